import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    TINY,
    TINY_ON_TRACE,
    Broken,
    Counting,
    cars,
    run_files,
    snapshot,
    without_later_metrics,
    write_checkpoint,
)

from gym_cv2x import InputError, Sweep, compare, load_trace, sweep
from gym_cv2x.experiments import planning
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


@pytest.mark.slow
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
    monkeypatch.setattr(planning, "__version__", "99.0")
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
        ({"format_version": 99}, "Upgrade gym-cv2x"),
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
    found = loaded.to_dataframe()
    found = found[found.metric.isin(written.metric)]  # it had fewer paired differences
    pd.testing.assert_frame_equal(found.reset_index(drop=True), written)


def quietest(observation):
    return int(observation[:40].argmin())


def test_a_sweep_of_release_1_0_resumes_with_its_policy_and_no_other(tmp_path, batches):
    folder = shutil.copytree(Path(__file__).parent / "resumable_1", tmp_path / "out")
    kept = snapshot(run_files(folder))

    def resume(mine, seeds, out=folder):
        policies = {"mine": mine, "topk:30": "topk:30"}
        return sweep(policies, sub_bands=[1, 2], seeds=seeds, out=out, **TINY)

    before = snapshot(folder.rglob("*"))
    with pytest.raises(InputError, match=r"mine .* now gives other numbers"):
        resume(lambda _: 3, 2)
    assert snapshot(folder.rglob("*")) == before
    for seeds in (2, 3):
        resumed = resume(quietest, seeds).to_dict()
        assert resumed == Sweep.load(folder).to_dict()
        fresh = resume(quietest, seeds, None).to_dict()
        assert without_later_metrics(resumed) == without_later_metrics(fresh)
    assert snapshot(kept) == kept


def test_a_sweep_of_release_1_0_can_be_saved_elsewhere(tmp_path):
    loaded = Sweep.load(Path(__file__).parent / "format_1")
    for _ in range(2):
        loaded.save(tmp_path)
        assert Sweep.load(tmp_path).to_dict() == loaded.to_dict()


def test_the_default_policies_are_those_of_compare_unless_the_folder_has_the_rules_alone(tmp_path):
    small = {"n_vehicles": 20, "duration_s": 0.2, "seeds": 1}
    assert list(sweep(**small).comparison()) == list(compare(**small))
    rules = sweep(["topk:30", "greedy", "random"], out=tmp_path, **small)
    assert sweep(out=tmp_path, **small).to_dict() == rules.to_dict()


def by_table(rank):
    table = pd.DataFrame({"rank": [rank]})
    return lambda observation: observation[:40].argsort()[table["rank"].iloc[0]]


def by_generator(seed):
    generator = np.random.default_rng(seed)
    return lambda observation: generator.integers(40)


def by_rare_entry(rank):
    """The entry is read only in episodes far longer than these."""
    ranks = pd.Series([0, rank])
    return lambda observation: observation[:40].argsort()[ranks[int(observation.sum() > 1e6)]]


@pytest.mark.parametrize("make", [by_table, by_generator, by_rare_entry])
def test_a_policy_counts_by_all_its_state(tmp_path, make):
    sweep({"mine": make(1)}, seeds=1, out=tmp_path, **TINY)
    with pytest.raises(
        InputError, match=r"arguments of mine have changed\. Choose another folder, or delete"
    ):
        sweep({"mine": make(20)}, seeds=2, out=tmp_path, **TINY)
    resumed = sweep({"mine": make(1)}, seeds=2, out=tmp_path, **TINY)
    assert resumed.to_dict() == sweep({"mine": make(1)}, seeds=2, **TINY).to_dict()


def from_environment(observation):
    return observation[:40].argsort()[int(os.environ["RANK_TO_TAKE"])]


def by_iterator(rank):
    ranks = (rank for _ in itertools.count())
    return lambda observation: observation[:40].argsort()[next(ranks)]


def test_what_no_digest_can_see_is_found_by_making_a_run_again(tmp_path, monkeypatch):
    monkeypatch.setenv("RANK_TO_TAKE", "0")
    sweep([from_environment], seeds=2, out=tmp_path / "a", **TINY)
    sweep([by_iterator(0)], seeds=1, out=tmp_path / "b", **TINY)
    monkeypatch.setenv("RANK_TO_TAKE", "20")
    before = snapshot(tmp_path.rglob("*"))
    for policy, seeds, folder in [(from_environment, 2, "a"), (by_iterator(20), 1, "b")]:
        with pytest.raises(InputError, match=r"now gives other numbers.*delete"):
            sweep([policy], seeds=seeds, out=tmp_path / folder, **TINY)
    with pytest.raises(InputError, match="now gives other numbers"):
        sweep([from_environment], seeds=2, **TINY).save(tmp_path / "a")
    assert snapshot(tmp_path.rglob("*")) == before


def test_a_policy_that_states_its_digest_is_not_run_again(tmp_path, batches):
    for k in (3, 4):
        policy = Counting(k)
        policy.sha256 = "mine"
        sweep({"mine": policy}, seeds=1, out=tmp_path, **TINY)
    assert len(batches) == 1


def test_a_sweep_keeps_the_cut_of_its_trace(tmp_path):
    keywords = {"trace": load_trace(cars(), start_s=1), "seeds": 1, **TINY_ON_TRACE}
    sweep("greedy", out=tmp_path, **keywords)
    stored = Sweep.load(tmp_path).comparison()
    assert stored.trace_cut["start_s"] == 1 and stored == compare("greedy", **keywords)


class Interrupted(TopK):
    def choose(self, seen, rng):
        if str(rng.bit_generator.seed_seq.entropy) == os.environ["STOP_AT_SEED"]:
            raise KeyboardInterrupt
        self.k = int(os.environ["K_TO_TAKE"])
        return super().choose(seen, rng)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "seeds_run"), [("3", [0, 2]), ("9", [0, 0, 1, 2])])
def test_a_comparison_resumes_too_and_starts_a_changed_policy_anew(
    tmp_path, monkeypatch, batches, k, seeds_run
):
    monkeypatch.setenv("STOP_AT_SEED", "2")
    monkeypatch.setenv("K_TO_TAKE", "3")
    with pytest.raises(KeyboardInterrupt):
        compare([Interrupted()], seeds=3, out=tmp_path, **TINY)
    monkeypatch.setenv("STOP_AT_SEED", "never")
    monkeypatch.setenv("K_TO_TAKE", k)
    batches.clear()
    resumed = compare([Interrupted()], seeds=3, out=tmp_path, **TINY)
    assert [seed for _, seed in batches] == seeds_run
    assert resumed == compare([Interrupted()], seeds=3, **TINY)
    assert all(path.is_file() for path in tmp_path.iterdir())


def test_a_sweep_that_goes_on_says_how_many_runs_it_reuses(stored, caplog):
    assert "reused" not in "".join(record.message for record in caplog.get_records("setup"))
    sweep(**GRID | {"seeds": 3}, out=stored)
    assert "already holds 8 of the 12 runs" in caplog.text
