"""Against real Dask clusters, which these tests start on the loopback interface."""

import json
import os
import socket
import sys
import time
from pathlib import Path

import pytest
from helpers import (
    TINY,
    TINY_ON_TRACE,
    TINY_OPTIONS,
    Broken,
    Counting,
    cars,
    from_global_generator,
    wait_until,
    write_checkpoint,
)

from gym_cv2x import InputError, Sweep, compare, reproduce, sweep
from gym_cv2x.cli import main
from gym_cv2x.experiments import cluster, planning

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]


def loopback_cluster(folder, n_workers):
    return distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=n_workers,
        threads_per_worker=2,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
    )


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        loopback_cluster(tmp_path_factory.mktemp("dask"), 2) as running,
        distributed.Client(running, set_as_default=False) as client,
    ):
        yield client


def test_workers_need_none_of_the_users_files(client, write_module, tmp_path):
    write_module("mine", "SHIFT = 3\ndef choose(seen): return (seen[:40].argmin() + SHIFT) % 40")
    cars().to_csv("cars.csv", index=False)
    write_checkpoint(Path("agent.safetensors"), seed=0)
    for name in ("cars.csv", "mine.py", "agent.safetensors"):
        assert Path(name).exists()
        assert list(client.run(os.path.exists, name).values()) == [False, False]
    policies = ["mine:choose", "agent.safetensors", Counting(), from_global_generator, Broken(2)]
    grid = {"trace": "cars.csv", "sub_bands": [1, 2], "seeds": 3, **TINY_ON_TRACE}
    remote = sweep(policies, scheduler=client.scheduler.address, out="out", **grid)
    assert remote.to_dict()["results"] == sweep(policies, **grid).to_dict()["results"]
    assert [failure["error"] for failure in remote.failures] == ["ZeroDivisionError: no luck"] * 6
    assert Sweep.load("out").to_dict() == remote.to_dict()


def test_a_client_a_cluster_and_a_scheduler_file_all_serve(client, tmp_path, capsys):
    expected = sweep("greedy", seeds=2, **TINY).to_dict()
    for scheduler in (client, client.cluster):
        assert sweep("greedy", seeds=2, scheduler=scheduler, **TINY).to_dict() == expected
    path = str(tmp_path / "scheduler.json")
    Path(path).write_text(json.dumps({"address": client.scheduler.address}))
    assert main(["sweep", "greedy", "--seeds=2", "--json", "--scheduler", path, *TINY_OPTIONS]) == 0
    assert json.loads(capsys.readouterr().out) == expected
    assert client.status == "running"
    wait_until(lambda: not client.cluster.scheduler.tasks)  # nothing is left behind


def test_compare_and_reproduce_run_there_too(client):
    assert compare("greedy", scheduler=client, **TINY) == compare("greedy", **TINY)
    short = {"seeds": 1, "n_vehicles": 60, "duration_s": 1, "warmup_s": 0.5}
    assert reproduce(scheduler=client, **short).to_dict() == reproduce(**short).to_dict()


def test_every_worker_gets_work(client, tmp_path):
    def meet(observation):
        """Ends only if two processes run it at the same time."""
        (tmp_path / str(os.getpid())).touch()
        for _ in range(3000):
            if len(list(tmp_path.iterdir())) == 2:
                return 0
            time.sleep(0.02)
        raise TimeoutError

    assert sweep([meet], trace=cars(), seeds=2, scheduler=client, **TINY_ON_TRACE).complete


def test_workers_of_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr(planning, "__version__", "99.0")
    with pytest.raises(InputError, match=r"Dask worker cannot run this sweep: .* not 99\.0"):
        sweep("greedy", scheduler=client, **TINY)


@pytest.mark.parametrize("allowed_failures", [3, 0], ids=["Dask retries", "Dask gives up"])
def test_a_worker_killed_midway_costs_nothing(
    client, write_module, tmp_path, monkeypatch, allowed_failures
):
    write_module(
        "fatal",
        f"""
        import os, signal
        from pathlib import Path
        from gym_cv2x.policies import TopK

        class Fatal(TopK):
            def choose(self, seen, rng):
                marker = Path({str(tmp_path / "killed")!r})
                if rng.bit_generator.seed_seq.entropy == 3 and not marker.exists():
                    marker.write_text(str(os.getpid()))
                    os.kill(os.getpid(), signal.SIGKILL)
                return super().choose(seen, rng)
        """,
    )
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", allowed_failures)
    client.wait_for_workers(2)
    workers = client.run(os.getpid).values()
    grid = {"policies": ["fatal:Fatal", "greedy"], "trace": cars(), "seeds": 8, **TINY_ON_TRACE}
    remote = sweep(**grid, scheduler=client.scheduler.address)
    assert int((tmp_path / "killed").read_text()) in workers
    assert remote.complete and remote.to_dict() == sweep(**grid).to_dict()


def test_a_sweep_waits_for_workers_and_stops_when_the_scheduler_does(tmp_path, monkeypatch, caplog):
    with loopback_cluster(tmp_path, 0) as running:
        finished = cluster.Cluster.finished

        def close_first(self):
            running.close()
            return finished(self)

        monkeypatch.setattr(cluster.Cluster, "finished", close_first)
        monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 1)
        with pytest.raises(ConnectionError, match="Lost the Dask scheduler"):
            sweep("greedy", scheduler=running.scheduler_address, out=tmp_path / "out", **TINY)
    assert "no workers" in caplog.text
    assert not Sweep.load(tmp_path / "out").failures


def test_an_unreachable_scheduler_is_a_users_mistake(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # and never listens
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        assert main(["sweep", "--scheduler", address, *TINY_OPTIONS]) == 2
    assert f"Cannot reach the Dask scheduler {address}" in capsys.readouterr().err


@pytest.mark.parametrize("scheduler", ["", "8786", ":8786", "tcp://:8786", 4, "missing.json"])
def test_what_names_no_scheduler_never_reaches_dask(scheduler, monkeypatch):
    monkeypatch.setattr(distributed.Client, "__init__", lambda *_, **__: pytest.fail("connected"))
    with pytest.raises(InputError, match=r"scheduler must be|does not exist"):
        sweep("greedy", scheduler=scheduler, **TINY)


def test_without_dask_the_install_command_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"gym-cv2x\[cluster\]"):
        sweep("greedy", scheduler=object(), **TINY)
