"""Results by class, through `compare`, `sweep`, the stored files and the command."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cars

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.cli import main

SMALL = {"n_vehicles": 60, "duration_s": 1, "warmup_s": 0.5}
OF_THE_PAPER = {
    "quiet": {"share": 0.3, "tx_power_dbm": 10, "awareness_m": 150},
    "selfish": {"ids": [0, 1], "policy": "greedy"},
    "ear": {"share": 0.1, "listens_only": True},
    "jammer": {"positions_m": [[100, 100]], "jams": [3, 4]},
}
OF_NR = OF_THE_PAPER | {"fast": {"share": 0.2, "period_ms": 20, "copies": 2}}
FLEETS = {"paper": {"classes": OF_THE_PAPER}, "nr": {"protocol": "nr", "classes": OF_NR}}


def links(log):
    return len(log.receptions)


@pytest.mark.parametrize("fleet", FLEETS)
def test_each_classs_results_are_those_of_its_rows_in_the_log(fleet):
    fields = SMALL | FLEETS[fleet]
    result = gym_cv2x.compare(["3gpp"], seeds=[2], metrics=[links], **fields)["3gpp"]
    log = gym_cv2x.record("3gpp", seed=2, **fields)
    of_sender = np.array(log.vehicle_classes)[log.receptions.sender]
    assert set(of_sender) == {"default", *fields["classes"]} - {"ear", "jammer"}
    assert set(np.array(log.vehicle_classes)[log.receptions.receiver]) == {*of_sender, "ear"}
    for name, own in result["classes"].items():
        rows = log.receptions[of_sender == name]
        assert own["pairs"][-1] == own["links"] == len(rows)
        assert own["prr_service"][-1] == (rows.decoded.mean() if len(rows) else None)
        assert own.keys() == result.keys() - {"classes"}
    assert 100 < log.receptions.distance_m[of_sender == "quiet"].max() <= 150
    assert result["pairs"][-1] == len(log.receptions)


@pytest.mark.parametrize("protocol", ["paper", "lte", "nr"])
def test_classes_that_differ_in_nothing_change_no_result(protocol):
    alike = {"a": {"share": 0.3}, "b": {"ids": [4]}}
    plain, split = (
        gym_cv2x.record("3gpp", protocol=protocol, classes=classes, **SMALL).metrics
        for classes in (None, alike)
    )
    for name, value in plain.items():
        assert split[name] == pytest.approx(value, rel=1e-9), name


def test_a_class_keeps_its_own_policy_and_can_be_the_adopters():
    classes = {"still": {"share": 0.3, "policy": "random:keep=1"}, "new": {"share": 0.2}}
    fields = SMALL | {"classes": classes, "seeds": 1, "duration_s": 2}
    result = gym_cv2x.compare(["random:keep=1"], adopters="new", **fields).results[0]
    kept = {name: own["kept_share"] for name, own in result["classes"].items()}
    assert kept == {"default": 0, "still": 1, "new": 1}
    assert result["prr_adopters"] == result["classes"]["new"]["prr_service"][-1]


@pytest.mark.slow
def test_they_reach_the_tables_figures_and_files(tmp_path):
    made = gym_cv2x.compare(["3gpp"], seeds=2, jobs=2, out=tmp_path, **SMALL | FLEETS["nr"])
    stored = gym_cv2x.Comparison.load(tmp_path)
    assert stored.to_dict() == made.to_dict()
    assert made.results == gym_cv2x.compare(["3gpp"], seeds=2, **SMALL | FLEETS["nr"]).results
    table = stored.to_dataframe().query("policy == '3gpp' and metric == 'airtime_share'")
    airtime = dict(zip(table["class"], table["mean"], strict=True))
    assert [airtime["default"], airtime["fast"]] == pytest.approx([0.01, 0.1], rel=0.05)
    assert "fast" in (tmp_path / "tables.tex").read_text("utf-8")
    ticks = stored.plot("classes").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["default", "quiet", "selfish", "fast"]
    curve = stored.plot("prr", vehicle_class="fast").axes[0].lines[0].get_ydata()
    assert curve[-1] == pytest.approx(100 * made["3gpp"]["classes"]["fast"]["prr_service"][-1])

    damaged = json.loads((tmp_path / "results.json").read_text("utf-8"))
    del damaged["results"][0]["runs"][0]["classes"]["fast"]
    (tmp_path / "results.json").write_text(json.dumps(damaged), "utf-8")
    with pytest.raises(InputError, match="does not hold the classes of the config"):
        gym_cv2x.Comparison.load(tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_sweep_goes_over_classes_and_tells_traces_apart_by_their_types(tmp_path):
    loud = [{"bus": {"types": "bus", "tx_power_dbm": dbm}} for dbm in (0, 30)]
    traces = [cars().assign(type=lambda t, n=n: np.where(t.id < n, "bus", "car")) for n in (5, 25)]
    keywords = {"trace": traces, "classes": loud, "seeds": 1, "warmup_s": 1, "out": tmp_path}
    results = gym_cv2x.sweep(["topk:30"], jobs=2, **keywords).to_dict()["results"]
    (few, few_loud, many, _) = (result["classes"]["bus"] for result in results)
    assert many["pairs"][-1] > 3 * few["pairs"][-1]
    assert few_loud["prr_service"][-1] > few["prr_service"][-1] + 0.3
    assert gym_cv2x.Sweep.load(tmp_path).to_dict()["results"] == results
    with pytest.raises(InputError, match="the policy or the members of bus"):
        gym_cv2x.sweep(
            ["topk:30"], **keywords | {"trace": [traces[0], traces[0].assign(type="bus")]}
        )


@pytest.mark.slow
def test_one_command_compares_platoons_among_cars_with_a_roadside_unit(capsys):
    file = Path(__file__).parents[2] / "examples" / "platoons.toml"
    fields = "protocol=nr drop=C packets=cam path_loss=tr37885_highway preemption=true duration_s=1"
    main(["compare", "3gpp", "--scenario", "highway", "--seeds", "2", "--jobs", "1", "--set",
          *fields.split(), f"classes={file}"])  # fmt: skip
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    airtime = {row[0]: float(row[-2]) for row in rows if row[1:2] == ["3gpp"]}
    assert airtime == pytest.approx({"truck": 5, "rsu": 1, "default": 0.5}, rel=0.05)
