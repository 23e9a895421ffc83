import contextlib
import json
import os
import signal
import subprocess
import sys

import pytest
from helpers import (
    TINY,
    TINY_ON_TRACE,
    TINY_OPTIONS,
    Counting,
    cars,
    from_global_generator,
    run_files,
    snapshot,
    wait_until,
)

from gym_cv2x import Sweep, sweep
from gym_cv2x.cli import main

GATED = """
    import os, time
    from pathlib import Path
    from gym_cv2x.policies import TopK

    class Gated(TopK):
        '''Stands still from the moment that enough runs are stored, until it is let go.'''

        def choose(self, seen, rng):
            print("chatter")
            stored = len(list(Path("out").glob("runs/*/*.json")))
            while stored >= int(os.environ.get("STOP_AFTER", 999)):
                Path(f"waiting-{os.getpid()}").touch()
                time.sleep(0.05)
            return super().choose(seen, rng)
"""


@pytest.mark.slow
def test_processes_give_the_same_results_and_a_crash_sinks_only_its_own_run(write_module, capfd):
    write_module(
        "crashing",
        """
        import os
        from gym_cv2x.policies import TopK

        class Crash(TopK):
            def choose(self, seen, rng):
                print("chatter", flush=True)
                has_two_sub_bands = seen["unsensed"].sum(axis=1).max() == 2
                if rng.bit_generator.seed_seq.entropy == 1 and has_two_sub_bands:
                    os._exit(1)
                return super().choose(seen, rng)
        """,
    )
    sound = {"state": Counting(), "global": from_global_generator, "lambda": lambda _: 7}
    grid = {"trace": cars(), "sub_bands": [1, 2], "seeds": 2, **TINY_ON_TRACE}
    parallel = sweep(sound | {"crash": "crashing:Crash"}, jobs=2, **grid).to_dict()
    (failure,) = parallel["failures"]
    assert (failure["policy"], failure["sub_bands"], failure["seed"]) == ("crash", 2, 1)
    assert "process died" in failure["error"]
    survivors = [result for result in parallel["results"] if result["policy"] != "crash"]
    assert survivors == sweep(sound, **grid).to_dict()["results"]
    printed = capfd.readouterr()
    assert "chatter" in printed.err and not printed.out


def stop_midway(folder, arguments, stop_after, how):
    """Stops the command while both its workers are busy, and waits for all it started to end."""
    psutil = pytest.importorskip("psutil")
    with (folder / "errors").open("w") as errors:
        command = subprocess.Popen(
            [sys.executable, "-m", "gym_cv2x", *arguments, "--jobs", "2"],
            env=os.environ | {"STOP_AFTER": str(stop_after)},
            stderr=errors,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    children = []
    try:
        wait_until(lambda: len(list(folder.glob("waiting-*"))) == 2 or command.poll() is not None)
        children = psutil.Process(command.pid).children(recursive=True)
        assert len(children) >= 2
        # A terminal sends Ctrl-C to the whole group. kill -9 reaches only the parent.
        (os.killpg if how == signal.SIGINT else os.kill)(command.pid, how)
        status = command.wait(60)
        wait_until(lambda: all(map(is_gone, children)), 30)
    finally:
        command.kill()
        for child in children:
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()
    return status, (folder / "errors").read_text()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(
    tmp_path, write_module, no_figures, batches, capsys, how
):
    write_module("gated", GATED)
    arguments = ["sweep", "gated:Gated", "--seeds", "8", "--out", "out", "--json", *TINY_OPTIONS]
    status, errors = stop_midway(tmp_path, arguments, 4, signal.Signals[how])
    assert status == {"SIGINT": 130, "SIGKILL": -9}[how] and "Traceback" not in errors
    kept = snapshot(run_files(tmp_path / "out"))
    assert 4 <= len(kept) < 16 and not Sweep.load("out").complete

    assert main(arguments) == 0
    assert sum(len(policies) for policies, _ in batches) == 16 - len(kept) + 1  # one is replayed
    assert snapshot(kept) == kept
    assert json.loads(capsys.readouterr().out) == sweep("gated:Gated", seeds=8, **TINY).to_dict()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_compare_leaves_no_worker(tmp_path, write_module, how):
    write_module("gated", GATED)
    arguments = ["compare", "gated:Gated", *TINY_OPTIONS]
    status, errors = stop_midway(tmp_path, arguments, 0, signal.Signals[how])
    assert status == {"SIGINT": 130, "SIGKILL": -9}[how] and "Traceback" not in errors
