"""What a release stored opens whole, and work that it began goes on."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import without_later_metrics
from release import stored
from release.checks import assert_has_keys, assert_holds

import gym_cv2x
from gym_cv2x.policies import Agent
from gym_cv2x.studies.validation import validating
from gym_cv2x.studies.validation.cases import SELECTION_CASES

FOLDER = Path(__file__).with_name("stored_1.1")  # never rewrite these
FOLDER_1_2 = FOLDER.with_name("stored_1.2")


def read(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


@pytest.mark.parametrize("version", [1, 2])
def test_a_comparison_opens_and_is_made_again(version):
    name = f"comparison_{version}"
    assert read(name)["format_version"] == version
    assert_holds(gym_cv2x.Comparison.load(FOLDER / f"{name}.json").to_dict(), read(name))
    again = json.dumps(stored.PRINTED[name]().to_dict()).replace("ppo-1.1", "ppo")
    assert_holds(json.loads(again), read(name))


def test_the_comparisons_of_a_benchmark_open(tmp_path):
    (comparison,) = read("benchmark")["comparisons"].values()
    (tmp_path / "results.json").write_text(json.dumps(comparison))
    assert_holds(gym_cv2x.Comparison.load(tmp_path).to_dict(), comparison)


@pytest.mark.parametrize("name", ["sweep_summary", "reproduction"])
def test_a_printed_format_is_printed_the_same(name):
    assert_holds(stored.PRINTED[name]().to_dict(), read(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["benchmark", "validation"])
def test_a_printed_format_with_corrected_numbers_keeps_its_keys(name, monkeypatch):
    if name == "validation":  # the cases that came later have the same keys
        monkeypatch.setattr(validating, "CASES", SELECTION_CASES)
    found = stored.PRINTED[name]().to_dict()
    for comparison in found.get("comparisons", {}).values():
        assert comparison["results"].pop()["policy"] == "central"  # which came later
    assert_has_keys(found, read(name))


@pytest.mark.parametrize("path", [*(FOLDER / name for name in stored.SWEEPS), FOLDER_1_2 / "sweep"])
def test_a_sweep_opens_with_the_table_that_it_wrote(path):
    found = gym_cv2x.Sweep.load(path).to_dataframe()
    written = pd.read_csv(path / "results.csv")
    both = written.merge(found, on=list(written.columns[: written.columns.get_loc("mean")]))
    assert len(both) == len(written)
    pd.testing.assert_series_equal(both["mean_x"], both["mean_y"], check_names=False)


@pytest.mark.usefixtures("no_figures")
def test_a_sweep_takes_more_seeds(tmp_path):
    shutil.copytree(FOLDER / "sweep", tmp_path / "sweep")
    keywords = stored.SWEEPS["sweep"] | {"seeds": 2}
    gym_cv2x.sweep(out=tmp_path / "sweep", **keywords)
    resumed, fresh = gym_cv2x.Sweep.load(tmp_path / "sweep"), gym_cv2x.sweep(**keywords)
    assert without_later_metrics(resumed.to_dict()) == without_later_metrics(fresh.to_dict())
    resumed.comparison(protocol="lte").save(tmp_path / "one")
    runs = gym_cv2x.Comparison.load(tmp_path / "one").results[0]["runs"]
    assert [run["transmissions_per_packet"] for run in runs] == [None, 1]


def test_a_sweep_whose_results_were_corrected_is_not_mixed_with_new_ones(tmp_path):
    shutil.copytree(FOLDER / "sweep_nr", tmp_path / "sweep")
    with pytest.raises(gym_cv2x.InputError, match=r"corrected since gym-cv2x 1\.1\.0"):
        gym_cv2x.sweep(out=tmp_path / "sweep", **stored.SWEEPS["sweep_nr"] | {"seeds": 2})
    assert gym_cv2x.Sweep.load(tmp_path / "sweep").to_dict()["seeds"] == [0]


@pytest.mark.parametrize("name", stored.RUNS)
def test_an_agent_opens_and_runs(name):
    agent = Agent.load(FOLDER / f"{name}.safetensors")
    assert agent.description["format_version"] == 2
    config = agent.description["config"] | {"duration_s": 1}
    assert gym_cv2x.compare({name: agent}, seeds=1, **config)[name]["kept_share"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", stored.RUNS)
def test_a_training_run_goes_on(name, tmp_path):
    train = pytest.importorskip("gym_cv2x.learning", exc_type=ImportError).train
    shutil.copy(FOLDER / f"{name}.safetensors", tmp_path / "agent.safetensors")
    before = Agent.load(tmp_path).description["curve"]
    after = train(tmp_path, **stored.RUNS[name] | {"reservations": 128}).description["curve"]
    assert after[:-1] == before and after[-1]["reservations"] == 128


def test_a_trace_reference_gives_its_trace():
    env = gym.make(EnvSpec.from_json((FOLDER / "trace_reference.json").read_text()))
    original = gym.make("CV2X-Mode4-v0", trace=stored.TRACE, warmup_s=0.3)
    assert (env.reset(seed=0)[0] == original.reset(seed=0)[0]).all()


def test_a_comparison_with_classes_and_an_own_metric_opens_and_is_made_again():
    path = FOLDER_1_2 / "comparison_3.json"
    written = json.loads(path.read_text())
    assert written["format_version"] == 3
    assert_holds(gym_cv2x.Comparison.load(path).to_dict(), written)
    assert_holds(gym_cv2x.compare(**stored.STUDY_1_2).to_dict(), written)


def test_a_packet_log_opens_with_the_rows_of_its_run():
    pytest.importorskip("pyarrow")
    log = gym_cv2x.PacketLog.load(FOLDER_1_2 / "packet_log")
    fresh = gym_cv2x.record("standard", seed=0, **stored.OF_1_2)
    for table in ("receptions", "transmissions", "packets"):
        written = getattr(log, table)
        assert len(written) > 100
        pd.testing.assert_frame_equal(getattr(fresh, table)[written.columns], written, atol=1e-3)


def test_an_agent_with_an_own_feature_opens_and_runs():
    agent = Agent.load(FOLDER_1_2 / "agent.safetensors", features=stored.OWN_FEATURES)
    assert agent.description["format_version"] == 3
    road = stored.ROAD | {"duration_s": 1}
    assert gym_cv2x.compare({"stored": agent}, seeds=1, **road)["stored"]["kept_share"] > 0
