import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from sweep.helpers import TINY, TINY_ON_TRACE, Broken, cars, run_files, snapshot, write_checkpoint

from gym_cv2x import InputError, Sweep, load_trace, sweep
from gym_cv2x.experiments import sweep_plan
from gym_cv2x.policies import TopK

pytestmark = pytest.mark.usefixtures("no_figures")
GRID = {"policies": ["greedy", "topk:30"], "sub_bands": [1, 2], "seeds": 2, **TINY}


@pytest.fixture
def stored(tmp_path, no_figures):
    sweep(**GRID, out=tmp_path)
    return tmp_path


def test_a_finished_sweep_loads_and_repeats_without_simulating(stored, batches):
    before = snapshot([*run_files(stored), stored / "results.csv"])
    loaded, repeated = Sweep.load(stored), sweep(**GRID, out=stored)
    assert not batches and snapshot(before) == before and len(before) == 9
    assert loaded.to_dict() == repeated.to_dict() == sweep(**GRID).to_dict()


def test_the_order_of_policies_and_values_plays_no_part(stored, batches):
    reordered = GRID | {"policies": ["topk:30", "greedy"], "sub_bands": [2, 1]}
    resumed = sweep(**reordered, out=stored)
    assert not batches
    assert resumed.to_dict() == sweep(**reordered).to_dict()


def test_seeds_can_be_added(stored, batches):
    more = sweep(**GRID | {"seeds": 3}, out=stored)
    assert {seed for _, seed in batches} == {2}
    assert more.to_dict() == Sweep.load(stored).to_dict() == sweep(**GRID | {"seeds": 3}).to_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise_dbm": -90}, "noise_dbm was -97.37 and is now -90"),
        ({"sub_bands": [1, 2, 3]}, "sub_bands was 1, 2 and is now 1, 2, 3"),
        ({"sub_bands": 1}, "sub_bands was 1, 2 and is now 1"),
        ({"scenario": "highway"}, "scenario was urban and is now highway"),
        ({"adoption": 0.5}, "adoption was 1 and is now 0.5"),
        ({"seeds": 1}, r"seeds that are now left out \(1\)"),
        ({"first_seed": 1}, r"seeds that are now left out \(0\)"),
        ({"policies": ["greedy"]}, "policies were greedy, topk:30 and are now greedy"),
        (
            {"policies": {"greedy": TopK(2), "topk:30": TopK(30)}},
            "arguments of greedy have changed",
        ),
    ],
)
def test_another_sweep_is_refused_and_nothing_is_touched(stored, batches, change, message):
    before = snapshot(stored.rglob("*"))
    with pytest.raises(InputError, match=message):
        sweep(**GRID | change, out=stored)
    assert not batches and snapshot(stored.rglob("*")) == before


def test_another_version_may_load_a_sweep_but_not_add_to_it(stored, monkeypatch):
    monkeypatch.setattr(sweep_plan, "__version__", "99.0")
    with pytest.raises(InputError, match=r"is now 99\.0"):
        sweep(**GRID, out=stored)
    assert Sweep.load(stored).complete


def test_a_trace_counts_by_its_content(tmp_path, batches):
    def on(trace):
        return sweep("greedy", trace=trace, seeds=1, out=tmp_path / "out", **TINY_ON_TRACE)

    path = tmp_path / "cars.csv"
    cars(0).to_csv(path, index=False)
    on(path)
    assert on(shutil.copy(path, tmp_path / "moved.csv")).complete and len(batches) == 1
    with pytest.raises(InputError, match=r"trace was moved\.csv"):
        on(load_trace(path, end_s=2))
    cars(1).to_csv(path, index=False)
    with pytest.raises(InputError, match=r"is now cars\.csv"):
        on(path)


def test_a_checkpoint_counts_by_its_weights(tmp_path, batches):
    path = tmp_path / "agent.safetensors"
    for _ in range(2):
        write_checkpoint(path, seed=0)
        assert sweep([path], seeds=1, out=tmp_path, **TINY).complete and len(batches) == 1
    write_checkpoint(path, seed=1)
    with pytest.raises(InputError, match=r"agent\.safetensors have changed"):
        sweep([path], seeds=1, out=tmp_path, **TINY)


def test_a_policy_that_never_finished_may_be_mended(tmp_path, batches):
    sweep({"mine": Broken()}, seeds=2, out=tmp_path, **TINY)
    assert len(Sweep.load(tmp_path).failures) == 2
    batches.clear()
    sweep({"mine": TopK(4)}, seeds=2, out=tmp_path, **TINY)
    assert batches == [(["TopK(4)"], 0), (["TopK(4)"], 1)]
    assert Sweep.load(tmp_path).complete


def test_the_advice_for_a_changed_policy_works(stored, batches):
    changed = GRID | {"policies": {"greedy": TopK(2), "topk:30": TopK(30)}}
    with pytest.raises(InputError) as refusal:
        sweep(**changed, out=stored)
    (folder,) = [path for path in stored.glob("runs/*") if f"delete {path} " in str(refusal.value)]
    shutil.rmtree(folder)
    assert sweep(**changed, out=stored).complete
    assert [policies for policies, _ in batches] == [["TopK(2)"]] * 4


# The writes are the plan, then eight runs, then the tables.
@pytest.mark.parametrize("room", [0, 1, 4, 9, 10])
def test_a_full_disk_loses_no_stored_run(tmp_path, monkeypatch, batches, room):
    writes = iter(range(room))

    def fsync(_):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full, pytest.raises(OSError, match=r"No space.*same command"):
        full.setattr(os, "fsync", fsync)
        sweep(**GRID, out=tmp_path)
    kept = snapshot(run_files(tmp_path))
    assert len(kept) == min(max(room - 1, 0), 8) and not list(tmp_path.rglob("*.partial"))
    batches.clear()
    resumed = sweep(**GRID, out=tmp_path)
    assert sum(len(policies) for policies, _ in batches) == 8 - len(kept)
    assert snapshot(kept) == kept and resumed.to_dict() == sweep(**GRID).to_dict()


def test_ctrl_c_while_storing_keeps_the_whole_batch(tmp_path, monkeypatch):
    writes = iter(range(100))

    def fsync(_):
        if next(writes) == 1:  # the first run
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(KeyboardInterrupt):
        sweep(**GRID, out=tmp_path)
    assert "6 of 8 runs are still to do" in str(Sweep.load(tmp_path))


def test_a_difference_uses_only_the_seeds_that_both_finished(stored):
    runs = {e["policy"]: e["runs"] for e in Sweep.load(stored).comparison(sub_bands=1).results}
    for path in stored.glob("runs/topk-30-*/*-seed-0.json"):
        path.unlink()
    greedy = Sweep.load(stored).to_dict()["results"][0]
    assert greedy["seeds"] == [0, 1] and greedy["prr_service_difference_ci95"][-1] is None
    on_seed_1 = runs["greedy"][1]["prr_service"][-1] - runs["topk:30"][1]["prr_service"][-1]
    assert greedy["prr_service_difference"][-1] == on_seed_1


@pytest.mark.parametrize(
    "damage",
    [
        lambda text, _: text[: len(text) // 2],
        lambda text, _: "",
        lambda text, _: "[]",
        lambda text, _: text.replace('"prr_service": [0.', '"prr_service": [0.1'),
        lambda _, another_run: another_run,
    ],
)
def test_a_damaged_run_is_never_read_and_is_made_again(stored, batches, caplog, damage):
    first, second, *_ = run_files(stored)
    sound = first.read_text()
    first.write_text(damage(sound, second.read_text()))
    with pytest.raises(InputError, match=f"{first.name} is damaged"):
        Sweep.load(stored)
    sweep(**GRID, out=stored)
    assert first.read_text() == sound and len(batches) == 1 and first.name in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade gym-cv2x"),
        ({"format_version": "one"}, "damaged"),
        ({"format": "other"}, "its format is not"),
        ({"seeds": [0]}, "not as the sweep wrote it"),
        ({"axes": ["colour"]}, "not as the sweep wrote it"),
        ({"policies": None}, "damaged"),
    ],
)
def test_a_plan_that_cannot_be_read_is_refused(stored, change, message):
    path = stored / "sweep.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    for attempt in (lambda: Sweep.load(stored), lambda: sweep(**GRID, out=stored)):
        with pytest.raises(InputError, match=message):
            attempt()


def test_a_folder_of_other_things_is_not_overwritten(tmp_path):
    with pytest.raises(FileNotFoundError, match="not a sweep's folder"):
        Sweep.load(tmp_path)
    (tmp_path / "runs").mkdir()
    with pytest.raises(InputError, match="not a sweep's folder"):
        sweep(**GRID, out=tmp_path)
    (tmp_path / "runs").rmdir()
    (tmp_path / "results.csv").write_text("mine")
    sweep(**GRID, out=tmp_path)
    assert (tmp_path / "earlier/1/results.csv").read_text() == "mine"


def test_a_sweep_saved_later_is_the_same_folder(stored, tmp_path_factory):
    later = tmp_path_factory.mktemp("later")
    sweep(**GRID).save(later)
    contents = [
        {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}
        for folder in (stored, later)
    ]
    assert contents[0] == contents[1]


def test_a_folder_of_format_1_still_loads():
    folder = Path(__file__).parent / "format_1"
    loaded = Sweep.load(folder)
    assert [failure["error"] for failure in loaded.failures] == ["ZeroDivisionError: no luck"] * 4
    written = pd.read_csv(folder / "results.csv")
    pd.testing.assert_frame_equal(loaded.to_dataframe(), written)
