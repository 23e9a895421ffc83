"""`compare` and `sweep` with a user's metrics, reference, background, adopters and logs."""

import json

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, TINY_ON_TRACE, TINY_OPTIONS, cars, run_files, snapshot
from scipy import stats

import gym_cv2x
from gym_cv2x import Comparison, InputError, Metric, PacketLog, Sweep
from gym_cv2x.cli import main

pytestmark = pytest.mark.usefixtures("no_figures")


def heard_nearby(log):
    return log.receptions.query("distance_m <= 100").decoded.mean()


class Lost(Metric):
    def __init__(self, sign=1):
        self.sign, self.lost, self.chunks = sign, 0, 0

    def update(self, log):
        self.lost, self.chunks = self.lost + (~log.receptions.decoded).sum(), self.chunks + 1
        log.receptions["decoded"] = False  # which no other metric may see

    def result(self):
        return {"links": self.sign * self.lost, "chunks": self.chunks}


OWN = {
    "lost": Lost(-1),
    "heard_nearby": heard_nearby,
    "by seed <&>": lambda log: {str(log.seed): 1, "none": np.nan},
    "rings": lambda log: np.histogram(log.receptions.distance_m, 6, (0, 300))[0].cumsum(),
}


@pytest.fixture(scope="module")
def study():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gym_cv2x.measure.log.recorder.CHUNK_ROWS", 2000)
        keywords = {"reference": "central", "metrics": OWN, "seeds": 3}
        return gym_cv2x.compare(["random", "greedy"], **keywords, **TINY)


def test_own_metrics_agree_with_the_built_in_ones(study):
    result = study["random"]
    assert result["heard_nearby"] == pytest.approx(result["prr_service"][1])
    assert result["heard_nearby_ci95"] == pytest.approx(result["prr_service_ci95"][1])
    assert result["rings"] == result["pairs"] and result["lost"]["chunks"] > 1
    for run in result["runs"]:
        assert run["lost"]["links"] == round(run["pairs"][-1] * (run["prr_service"][-1] - 1))
    assert result["by seed <&>"] == {"0": 1, "none": None, "1": 1, "2": 1}
    assert OWN["lost"].chunks == 0


def test_every_metric_is_paired_with_the_reference(study):
    reference, result = gym_cv2x.compare(["central"], seeds=3, **TINY)["central"], study["greedy"]
    for name in result["runs"][0]:
        assert {f"{name}_difference", f"{name}_difference_ci95"} <= result.keys()
    for read in (
        lambda found, end="": found[f"age_of_information_s{end}"][-1],
        lambda found, end="": found[f"loss{end}"]["interference"],
        lambda found, end="": found[f"prr_worst_5_percent{end}"],
    ):
        ours, theirs = ([read(run) for run in each["runs"]] for each in (result, reference))
        low, high = stats.ttest_rel(ours, theirs).confidence_interval()
        assert read(result, "_difference") == pytest.approx((low + high) / 2)
        assert read(result, "_difference_ci95") == pytest.approx((high - low) / 2)
    assert "K = 30" not in repr(study) and "central (reference) (centralised)" in repr(study)


@pytest.mark.slow
def test_it_is_stored_whole_and_each_panel_names_its_metric(study, tmp_path):
    study.save(tmp_path)
    stored = Comparison.load(tmp_path)
    assert stored.to_dict() == study.to_dict() and repr(stored) == repr(study)
    assert study.to_dict()["format_version"] == 3
    assert r"heard\_nearby & vs central" in (tmp_path / "tables.tex").read_text("utf-8")
    assert "heard_nearby_difference" in (tmp_path / "results.csv").read_text("utf-8")
    figure = stored.plot("difference", "age_difference", "rings", "heard_nearby_difference", "lost")
    labels = [" ".join(f"{a.get_xlabel()}|{a.get_ylabel()}".split()) for a in figure.axes]
    assert labels == [
        "Within distance (m)|PRR service: difference to central (pp)",
        "Within distance (m)|Age of information: difference to central (ms)",
        "Distance (m)|rings",
        "heard_nearby: difference to central|",
        "lost_links|",
        "lost_chunks|",
    ]
    with pytest.raises(InputError, match="has no latency_mean_s"):
        stored.plot("latency")
    nr = gym_cv2x.compare(["3gpp"], protocol="nr", n_vehicles=20, duration_s=1, seeds=1)
    latency, energy = nr.plot("latency", "energy").axes
    assert latency.get_ylabel() == "Mean latency (ms)"
    assert energy.lines[0].get_xdata() == pytest.approx(1000 * nr["3gpp"]["energy_j_per_s"])


@pytest.mark.parametrize("edit", [{"metrics": None}, {"reference": 3}, {"metrics": ["other"]}])
def test_a_damaged_one_is_refused(study, edit, tmp_path):
    (tmp_path / "results.json").write_text(json.dumps(study.to_dict() | edit))
    with pytest.raises(InputError, match="damaged"):
        Comparison.load(tmp_path)


def test_a_reference_among_the_policies_runs_once(batches):
    for reference in ("old", "3gpp"):
        result = gym_cv2x.compare(
            {"a": "random", "old": "3gpp"}, reference=reference, seeds=1, **TINY
        )
        assert result.reference == "old" and result["old"]["prr_service_difference"][-1] == 0
    assert [len(policies) for policies, _ in batches] == [2, 2]
    assert "old: It starts from an RSRP threshold of -110 dBm" in repr(result)
    assert "RSRP" not in repr(gym_cv2x.compare(["3gpp:rsrp_dbm=-128"], seeds=1, **TINY))


def test_the_adopters_run_the_policy_and_the_others_the_background():
    def on(subchannel):
        return gym_cv2x.policies.FunctionPolicy(lambda _: subchannel, keeps=True)

    def senders(log):
        last = log.transmissions.groupby("sender").subchannel.last()
        return {log.vehicle_ids[sender]: subchannel for sender, subchannel in last.items()}

    trace = cars(vehicles=6).assign(id=lambda rows: "car" + rows.id.astype(str))
    keywords = TINY_ON_TRACE | {"trace": trace, "duration_s": 1.2, "metrics": [senders], "seeds": 1}
    result = gym_cv2x.compare({"a": on(5)}, adopters=["car4", "car1"], background=on(9), **keywords)
    assert result["a"]["senders"] == {f"car{n}": 5 if n in (1, 4) else 9 for n in range(6)}
    assert "2 of the vehicles, the adopters, run the policy, and the others run <lambda>" in repr(
        result
    )
    assert result["a"]["prr_adopters_difference"] is not None
    with pytest.raises(InputError, match="lists 4, but the vehicles are named as in the trace"):
        gym_cv2x.compare(adopters=[4], **keywords)


@pytest.mark.slow
def test_a_sweep_resumes_with_them_in_any_process(tmp_path):
    keywords = TINY | {"sub_bands": [1, 2], "adoption": 0.5, "background": "greedy", "seeds": 1}
    keywords |= {
        "metrics": {"near": lambda log: heard_nearby(log), "lost": Lost},
        "reference": "3gpp",
    }
    gym_cv2x.sweep(["random"], out=tmp_path, jobs=2, **keywords)
    before = snapshot(run_files(tmp_path))
    resumed = gym_cv2x.sweep(["random"], out=tmp_path, **keywords | {"seeds": 2})
    assert snapshot(before) == before
    whole = gym_cv2x.sweep(["random"], **keywords | {"seeds": 2})
    assert resumed.to_dict() == whole.to_dict() == Sweep.load(tmp_path).to_dict()
    assert "near" in repr(whole) and "vs 3gpp" in repr(whole.comparison(sub_bands=2))
    assert "near: difference to 3gpp" in whole.plot("near_difference").axes[0].get_ylabel()
    for change, message in (
        ({"metrics": None}, "its metrics were near, lost and are now none"),
        ({"metrics": {"near": lambda log: 1, "lost": Lost}}, "the metric near has changed"),
        ({"background": "random"}, "background was greedy"),
    ):
        with pytest.raises(InputError, match=message):
            gym_cv2x.sweep(["random"], out=tmp_path, **keywords | {"seeds": 2} | change)


def test_a_metric_that_fails_can_be_mended(tmp_path):
    keywords = TINY | {"seeds": 1, "out": tmp_path}
    failed = gym_cv2x.sweep(["random"], metrics={"a": lambda log: log.links}, **keywords)
    assert "no attribute 'links'" in failed.failures[0]["error"]
    assert gym_cv2x.sweep(["random"], metrics={"a": heard_nearby}, **keywords).complete


def test_a_metric_that_reads_a_changed_file_is_found_out(tmp_path):
    (weight := tmp_path / "weight").write_text("1")
    keywords = TINY | {"metrics": {"w": lambda log: int(weight.read_text())}, "out": tmp_path / "s"}
    gym_cv2x.sweep(["random"], seeds=1, **keywords)
    weight.write_text("2")
    with pytest.raises(InputError, match="or a metric"):
        gym_cv2x.sweep(["random"], seeds=2, **keywords)


@pytest.mark.slow
def test_the_command_writes_each_runs_log_and_loses_no_earlier_one(write_module, tmp_path, capsys):
    pytest.importorskip("pyarrow")
    write_module("mine", "def links(log):\n    return len(log.receptions)")
    command = ["compare", "random", "--reference", "greedy", "--metric", "mine:links", "--out", "r"]
    command += ["--adopters", "1,2", "--background", "3gpp", "--seeds", "1", *TINY_OPTIONS]
    assert main([*command, "--log"]) == 0 and "will have about" in capsys.readouterr().err
    logs = [PacketLog.load(folder) for folder in sorted(tmp_path.glob("r/packet_log/*/*"))]
    assert [log.policy for log in logs] == ["greedy (reference)", "random"]
    again = gym_cv2x.record("random", adopters=[1, 2], background="3gpp", **TINY)
    assert logs[1].receptions.equals(again.receptions)
    assert Comparison.load("r")["random"]["links"] == len(again.receptions)
    assert main([*command, "--log"]) == 0 and not (tmp_path / "r/earlier").exists()
    assert main([*command, "--log-senders", "1", "--log-time-s", "0,0.2"]) == 0
    assert set(PacketLog.load(next(tmp_path.glob("r/packet_log/random*/*"))).packets.sender) == {1}
    assert main([*command, "--first-seed", "1"]) == 0
    assert len(list(tmp_path.glob("r/earlier/*/packet_log/*/seed-0/log.json"))) == 4
    assert not (tmp_path / "r/packet_log").exists() and not list(tmp_path.glob("r/.*"))


def test_a_sweep_adds_the_logs_that_it_lacks(tmp_path):
    pytest.importorskip("pyarrow")
    keywords = TINY | {"sub_bands": [1, 2], "seeds": 1, "out": tmp_path}
    gym_cv2x.sweep(["topk:30"], **keywords)
    before = snapshot(run_files(tmp_path))
    gym_cv2x.sweep(["topk:30"], log=True, **keywords)
    logs = list(map(PacketLog.load, tmp_path.glob("packet_log/*/*")))
    assert sorted(log.transmissions["copy"].max() + 1 for log in logs) == [1, 2]
    before |= snapshot(tmp_path.glob("packet_log/*/*/*"))
    gym_cv2x.sweep(["topk:30"], log=True, **keywords)
    with pytest.raises(InputError, match="another cut"):
        gym_cv2x.sweep(["topk:30"], log={"within_m": 50}, **keywords)
    assert snapshot(before) == before


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"metrics": {"pairs": len}}, "has another 'pairs'"),
        ({"metrics": {"a_ci95": len}}, "must not end"),
        ({"metrics": [lambda log: 1]}, "A lambda has no name"),
        ({"metrics": ["prr_service"]}, "takes only your own"),
        ({"metrics": {"a": 3}}, "3 is not a metric"),
        ({"metrics": {"a": lambda log: "high"}}, "a must give a finite number"),
        ({"metrics": {"a": lambda log: np.inf}}, "a must give a finite number"),
        ({"metrics": {"a": lambda log: log.packets}}, "a must give a finite number"),
        ({"metrics": {"a": lambda log: [1, 2]}}, "one for each of the 6 distances_m"),
        ({"metrics": {"a": lambda log: {"b": 1} if log.seed else 1}}, "a number in one run"),
        ({"metrics": {"prr": lambda log: {"raw": 1}}}, "two metrics named prr_raw"),
        ({"metrics": [heard_nearby], "n_vehicles": 3000, "duration_s": 40}, "fed in chunks"),
        ({"background": "3gpp"}, "here all run the policy"),
        ({"adopters": [1], "adoption": 0.5}, "not both"),
        ({"reference": "3gp"}, "Did you mean '3gpp'"),
        ({"log": True}, "needs out="),
        ({"log": {"within": 3}, "out": "unused"}, "Did you mean 'within_m'"),
    ],
)
def test_a_mistake_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym_cv2x.compare(["random"], seeds=2, **TINY | keywords)


@pytest.mark.parametrize("name", ["background_", "metric", "logging", "foo"])
def test_a_name_that_is_not_close_gets_no_suggestion(name):
    with pytest.raises(InputError, match=r"The manual lists the \d+ that there are"):
        gym_cv2x.Config().replace(**{name: 1})
    with pytest.raises(InputError, match="metrics belongs to compare and sweep"):
        gym.make("CV2X-Mode4-v0", metrics={})
