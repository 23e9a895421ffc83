import csv
import json
import math
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.access.paper.access import PaperAccess
from gym_cv2x.cli import main
from gym_cv2x.experiments.results import Results
from gym_cv2x.experiments.run import run_seed
from gym_cv2x.experiments.runner import Runner
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import TopK
from gym_cv2x.studies.paper import figures as paper_plots
from gym_cv2x.studies.paper import records as paper_results
from gym_cv2x.studies.paper import values as paper_values
from gym_cv2x.studies.paper.claims import verdict
from gym_cv2x.studies.paper.plan import FIGURE_4_SCHEMES, SWEPT_KS, Experiment, Scheme
from gym_cv2x.studies.paper.tables import where

TINY = {"n_vehicles": 150, "duration_s": 1, "warmup_s": 1}
FIGURES = ("figure_3", "figure_4", "prr_against_k", "loss", "mild_shadowing")
BASELINES = Path(__file__).parents[2] / "baselines"


@pytest.fixture(scope="module")
def results():
    return gym_cv2x.reproduce(seeds=3, **TINY).to_dict()


@pytest.fixture
def one_figure(monkeypatch):
    """Drawing all five takes seconds."""
    monkeypatch.setattr(paper_plots, "FIGURES", {"loss": paper_plots.FIGURES["loss"]})


def test_the_typed_values_are_the_papers(shared):
    with (shared / "paper_prr.csv").open() as file:
        theirs = {tuple(row[:4]): float(row[4]) for row in list(csv.reader(file))[1:]}
    assert theirs == {
        tuple(map(str, (*curve, distance_m))): value
        for curve, values in paper_values.FIGURE_4.items()
        for distance_m, value in zip(paper_values.DISTANCES_M, values, strict=True)
    }


def compared(policies, **fields):
    return gym_cv2x.compare(policies, scenario="paper", seeds=3, **TINY, **fields).results


@pytest.mark.slow
def test_every_experiment_agrees_with_compare(results):
    for sub_bands in (1, 2, 3):
        chosen, other = compared(["topk:30", "topk:5"], sub_bands=sub_bands)
        for variant in ("service", "raw")[: min(sub_bands, 2)]:
            points = where(results["figure_4"], k=30, sub_bands=sub_bands, variant=variant)
            assert [at["prr"] for at in points] == chosen[f"prr_{variant}"]
            assert [at["prr_ci95"] for at in points] == chosen[f"prr_{variant}_ci95"]
        losses = where(results["loss"], sub_bands=sub_bands)
        assert {loss["cause"]: loss["share"] for loss in losses} == chosen["loss"]
        if sub_bands != 2:
            points = where(results["prr_against_k"], k=5, sub_bands=sub_bands)
            assert [at["over_k_30"] for at in points] == other["prr_service_difference"]

    greedy, random = compared(["greedy", "random"], shadowing_std_db=3)
    (claim,) = where(results["claims"], claim="Lead of random over greedy at 3 dB shadowing")
    lead = random["prr_service"][-1] - greedy["prr_service"][-1]
    assert claim["value"] == pytest.approx(100 * lead)
    assert where(results["mild_shadowing"], k=100)[-1]["over_greedy"] == pytest.approx(lead)


def test_the_mean_error_is_that_of_the_42_values(results):
    errors = [at["prr"] - at["paper"] for at in results["figure_4"]]
    assert [at["error"] for at in results["figure_4"]] == pytest.approx(errors)
    assert len(errors) == 42 and min(errors) < 0 < max(errors)
    assert results["mean_absolute_error"] == pytest.approx(np.abs(errors).mean())


def test_figure_3_is_the_power_that_a_policy_saw_where_it_chose(results, monkeypatch):
    seen_db, apply = [], PaperAccess.apply

    def watched(access, vehicles, actions, allow_keep):
        if access.window >= 10 and access.config.sub_bands == 3:
            power = access.sensed_power(vehicles)[0][np.arange(len(vehicles)), actions]
            seen_db.append((access.channel.seed, 10 * np.log10(1 + power)))
        return apply(access, vehicles, actions, allow_keep)

    monkeypatch.setattr(PaperAccess, "apply", watched)
    for seed in range(3):
        run_seed(make_scenario("paper", None, TINY | {"sub_bands": 3}), [TopK(20)], seed)
    by_seed = [np.concatenate([db for at, db in seen_db if at == seed]) for seed in range(3)]
    points = where(results["figure_3"], k=20)
    assert points[0]["power_pw"] == pytest.approx(0.1831, abs=2e-4)  # where the paper's axis starts
    for point in points[1::8]:
        level_db = 10 * math.log10(point["power_pw"] / points[0]["power_pw"])
        assert point["cdf"] == pytest.approx(np.mean([np.mean(db <= level_db) for db in by_seed]))


@pytest.mark.parametrize(("peak", "lead"), [(25, 0.010), (20, 0.005), (10, -0.010), (40, -0.005)])
def test_best_k(peak, lead):
    samples = {Scheme(k): {"service": np.full((2, 6), 1 - abs(k - peak) / 1000)} for k in SWEPT_KS}
    best, by_seed = paper_results.best_k(samples, 1, 300)
    assert best == peak
    assert by_seed == pytest.approx([lead, lead])


@pytest.mark.parametrize(
    ("value", "half_width", "expected"),
    [
        (8, 1, "holds"),
        (9.5, 1, "unclear"),
        (5.5, 1, "unclear"),
        (11.5, 1, "fails"),
        (4, 1, "fails"),
        (8, None, "unclear"),
    ],
)
def test_verdict(value, half_width, expected):
    assert verdict(value, half_width, 6, 10) == expected


@pytest.mark.slow
def test_a_short_run_of_the_paper_scenario_is_within_2_2_pp_of_figure_4_on_average():
    world = make_scenario("paper", None, {"duration_s": 1.5, "warmup_s": 2.5})
    experiment = Experiment(world, FIGURE_4_SCHEMES, [0])
    results = Results(experiment.work.plan, Runner().run(experiment.work))
    assert paper_results.absolute_error(experiment.samples(results))[0] < 0.022


def test_only_the_papers_schemes_are_run(batches):
    gym_cv2x.reproduce(seeds=1, **TINY)
    assert [len(policies) for policies, _ in batches] == [14, 1, 14, 3]


def test_a_shadowing_of_3_db_is_run_once():
    results = gym_cv2x.reproduce(seeds=1, shadowing_std_db=3, **TINY).to_dict()
    usual = where(results["figure_4"], k=1)
    assert [at["prr"] for at in where(results["mild_shadowing"], k=1)] == [a["prr"] for a in usual]


@pytest.mark.slow
def test_jobs_do_not_change_the_result(results):
    assert gym_cv2x.reproduce(seeds=3, jobs=2, **TINY).to_dict() == results


def test_the_keys_of_format_1_stay(results):
    stored = json.loads((Path(__file__).parent / "reproduction_v1_keys.json").read_text())
    assert results["format_version"] == 1
    for name, columns in stored.items():
        assert name in results
        assert all(column in results[name][0] for column in columns)


@pytest.mark.slow
def test_the_quick_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "reproduction"
    folder.mkdir()
    (folder / "results.json").write_text("a long run")
    assert main(["reproduce", "--quick", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads((folder / "results.json").read_text())
    assert (folder / "earlier" / "1" / "results.json").read_text() == "a long run"
    assert "not for publication" in (folder / "report.md").read_text(encoding="utf-8")
    assert len((folder / "figure_4.csv").read_text().splitlines()) == 43
    for name in FIGURES:
        with Image.open(folder / f"{name}.png") as picture:
            assert np.asarray(picture.convert("L")).std() > 10
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_one_seed_on_a_short_trace_with_an_awkward_name(tmp_path, capsys, one_figure):
    trace = tmp_path / "$x^$_[a].csv"
    rows = [f"{time_s},{vehicle},{20 * vehicle},0" for time_s in range(6) for vehicle in range(30)]
    trace.write_text("\n".join(["time,id,x,y", *rows]))
    out = tmp_path / "out"
    options = ["--trace", str(trace), "--seeds", "1", "--out", str(out)]
    assert main(["reproduce", "--quick", *options]) == 0
    assert "$x^$_[a].csv': 30 vehicles" in capsys.readouterr().out
    assert r"\$x^\$\_\[a\].csv" in (out / "report.md").read_text(encoding="utf-8")
    stored = json.loads((out / "results.json").read_text())
    assert stored["config"]["duration_s"] == 2
    assert {claim["verdict"] for claim in stored["claims"]} == {"unclear"}


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"sub_bands": 2}, "sets sub_bands"),
        ({"awareness_m": 500}, "sets awareness_m"),
        ({"scenario": "urban"}, "sets scenario"),
        ({"n_vehicles": 1}, "Too little traffic"),
        ({"equipped_share": 0}, "Too little traffic"),
        ({"seeds": 0}, "seeds must be"),
        ({"n_vehicle": 5}, "Did you mean 'n_vehicles'"),
    ],
)
def test_mistakes_are_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gym_cv2x.reproduce(quick=True, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("script", ["paper", "policies", "readings"])
def test_each_script_writes_what_is_published(script, tmp_path, monkeypatch, one_figure):
    monkeypatch.syspath_prepend(BASELINES)
    monkeypatch.setattr(sys, "argv", [script, "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(BASELINES / f"{script}.py"), run_name="__main__")
    written = [path.relative_to(tmp_path) for path in tmp_path.rglob("*.*")]
    assert written
    assert all((BASELINES / "results" / path).exists() for path in written)


def test_the_docs_give_the_published_verdicts():
    page = (BASELINES.parent / "docs" / "paper.md").read_text(encoding="utf-8").replace("**", "")
    for setting in ("paper", "cologne"):
        report = (BASELINES / "results" / setting / "report.md").read_text(encoding="utf-8")
        rows = [line.split(" | ") for line in report.splitlines() if " | order | " in line]
        rows += [line.split(" | ") for line in report.splitlines() if " | size | " in line]
        assert len(rows) == 22
        for claim, *_, ours, outcome in rows:
            (line,) = [line for line in page.splitlines() if line.startswith(f"{claim} | ")]
            assert f"{ours} | {outcome}" in line
