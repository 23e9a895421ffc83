import itertools
import threading

import numpy as np
import pytest
from helpers import TINY, TINY_ON_TRACE, Broken, Counting, cars
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gym_cv2x import InputError, compare, sweep
from gym_cv2x.experiments.plan import RunId
from gym_cv2x.experiments.runner import MOST_RUNS_IN_BATCH, dispatch
from gym_cv2x.experiments.workers import Failure, Workers
from gym_cv2x.policies import TopK

POLICIES = ["greedy", "topk:3,keep=0.8"]


@pytest.mark.slow
def test_every_point_of_the_grid_is_what_compare_gives():
    axes = {"scenario": ["urban", "highway"], "sub_bands": [1, 3], "adoption": [0.5, 1]}
    result = sweep(POLICIES, seeds=[4, 9], **axes, **TINY)
    assert result.complete
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        expected = compare(POLICIES, seeds=[4, 9], **point, **TINY)
        assert result.comparison(**point).to_dict() == expected.to_dict()


def test_the_tables_are_tidy_and_the_intervals_are_students():
    result = sweep(["greedy", "topk:30"], sub_bands=np.arange(1, 3), seeds=4, **TINY)
    seeds, means = result.to_dataframe(by_seed=True), result.to_dataframe()
    assert list(seeds) == [
        *("scenario", "sub_bands", "policy", "may_keep", "centralised"),
        *("seed", "metric", "distance_m", "value"),
    ]
    assert not seeds.duplicated(["sub_bands", "policy", "seed", "metric", "distance_m"]).any()
    prr = seeds.query("metric == 'prr_service' and distance_m == 300 and sub_bands == 2")
    prr = prr.pivot(index="seed", columns="policy", values="value")
    low, high = stats.ttest_rel(prr["greedy"], prr["topk:30"]).confidence_interval()
    row = means.query(
        "metric == 'prr_service_difference' and distance_m == 300 and sub_bands == 2 "
        "and policy == 'greedy'"
    ).squeeze()
    assert prr.shape == (4, 2) and row["seeds"] == 4 and low < high
    assert [row["mean"] - row["ci95"], row["mean"] + row["ci95"]] == pytest.approx([low, high])


def test_traces_go_beside_scenarios_and_two_of_one_name_stay_apart():
    result = sweep("greedy", scenario="highway", trace=[cars(0), cars(1)], seeds=1, **TINY_ON_TRACE)
    names = list(result.to_dataframe()["scenario"].unique())
    assert names == ["highway", "DataFrame", "DataFrame (2)"]
    alone = compare("greedy", trace=cars(1), seeds=1, **TINY_ON_TRACE)
    assert result.comparison(scenario="DataFrame (2)").results == alone.results


def test_a_list_of_columns_is_one_trace():
    columns = [cars()[name].to_numpy() for name in ("time", "id", "x", "y")]
    assert len(sweep("greedy", trace=columns, seeds=1, **TINY_ON_TRACE).to_dict()["settings"]) == 1


def test_an_axis_may_change_the_distances():
    table = sweep("greedy", awareness_m=[100, 150], seeds=1, **TINY).to_dataframe()
    assert table.groupby("awareness_m")["distance_m"].max().to_dict() == {100: 100, 150: 150}


def test_policies_share_a_channel(batches):
    sweep(["greedy", "random"], seeds=2, **TINY)
    assert [(len(policies), seed) for policies, seed in batches] == [(3, 0), (3, 1)]


def test_no_state_of_a_policy_passes_from_run_to_run():
    policy = Counting()
    together = sweep([policy], seeds=3, **TINY).comparison().results[0]["runs"]
    assert together[2:] == sweep([policy], seeds=[2], **TINY).comparison().results[0]["runs"]
    assert policy.calls == 0


def test_a_policy_that_cannot_be_copied_runs_here_and_is_refused_elsewhere():
    policy = TopK(3)
    policy.lock = threading.Lock()
    assert sweep({"locked": policy}, seeds=1, **TINY).complete
    with pytest.raises(InputError, match="locked cannot be sent to another process"):
        sweep({"locked": policy}, jobs=2, **TINY)


def test_failing_policies_are_reported_and_sink_nothing(caplog, batches):
    policies = {"greedy": "greedy", "broken": Broken(5), "quits": lambda _: exit(3)}
    result = sweep(policies, seeds=3, **TINY)
    assert not result.complete
    assert [(f["policy"], f["seed"], f["error"]) for f in result.failures] == [
        (policy, seed, error)
        for seed in range(3)
        for policy, error in [("broken", "ZeroDivisionError: no luck"), ("quits", "SystemExit: 3")]
    ]
    assert "in choose" in result.failures[0]["traceback"]
    assert caplog.text.count("no luck") == 1
    assert "6 of 12 runs failed" in str(result)
    assert (["TopK(1)", "TopK(30)"], 2) in batches  # the sound ones share a channel again
    assert result.comparison().results == compare("greedy", seeds=3, **TINY).results


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sub_band": [1, 2]}, "Did you mean 'sub_bands'"),
        ({"sub_bands": [1, 4]}, "sub_bands must be a whole number from 1 to 3, not 4"),
        ({"sub_bands": []}, "sub_bands must list from 1"),
        ({"sub_bands": [2, 2.0]}, "one setting twice"),
        ({"sub_bands": "1,2"}, "sub_bands must be a whole number"),
        ({"noise_dbm": itertools.count()}, "noise_dbm must list from 1 to 10,000"),
        ({"noise_dbm": range(-200, 0), "tx_power_dbm": range(60)}, "12,000 settings"),
        ({"seeds": 5000, "distance_step_m": 2}, "1,500,000 distance bins"),
        ({"seeds": 60_000}, "120,000 runs"),
        ({"scenario": ["urban", "hiway"]}, "Did you mean 'highway'"),
        ({"scenario": ["urban", "urban"]}, "each once"),
        ({"scenario": ["urban", "highway"], "density_per_km2": 50}, "does not apply to .*highway"),
        ({"trace": [cars(), cars()], "warmup_s": 1}, "one setting twice"),
        ({"trace": []}, "trace must list"),
        ({"adoption": [0.5, 2]}, "adoption must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"jobs": 2, "scheduler": object()}, "not both"),
    ],
)
def test_a_mistake_is_refused_before_any_work(keywords, message, batches, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep("greedy", out=tmp_path / "out", **keywords)
    assert not batches and not (tmp_path / "out").exists()


def test_a_comparison_needs_exactly_one_setting():
    result = sweep("greedy", sub_bands=[1, 2], seeds=1, **TINY)
    for where, message in [
        ({}, "give a value for sub_bands"),
        ({"sub_bands": 3}, "no setting with sub_bands=3"),
        ({"subbands": 1}, "Did you mean 'sub_bands'"),
    ]:
        with pytest.raises(InputError, match=message):
            result.comparison(**where)


class Unreliable(Workers):
    """Ends batches in any order. `bad` runs always fail, and `unlucky` ones lose one worker."""

    def __init__(self, n_slots, bad, unlucky, random):
        self.n_slots, self.bad, self.unlucky, self.random = n_slots, bad, unlucky, random
        self.running = []

    def slots(self):
        return self.n_slots

    def start(self, batch):
        assert len({(run.setting, run.seed) for run in batch}) == 1
        assert len(batch) <= MOST_RUNS_IN_BATCH and len(self.running) < self.n_slots
        self.running.append(batch)

    def finished(self):
        batch = self.running.pop(self.random.randrange(len(self.running)))
        if self.unlucky & set(batch):
            self.unlucky -= set(batch)
            return batch, Failure("killed", worker_died=True)
        if self.bad & set(batch):
            return batch, Failure("bad", worker_died=self.random.random() < 0.5)
        return batch, list(batch)


RUNS = [RunId(s, policy, seed) for seed in range(2) for s in range(2) for policy in range(11)]
SOME_RUNS = st.sets(st.sampled_from(RUNS))


@pytest.mark.slow
@given(st.integers(1, 50), SOME_RUNS, SOME_RUNS, st.randoms(use_true_random=False))
def test_each_run_ends_once_and_only_the_guilty_fail(n_slots, bad, unlucky, random):
    workers = Unreliable(n_slots, bad, unlucky, random)
    ended = [item for batch in dispatch(RUNS, workers) for item in batch.items()]
    assert sorted(run for run, _ in ended) == sorted(RUNS)
    for run, outcome in ended:
        assert outcome.get("error") == "bad" if run in bad else outcome["metrics"] == run
