import csv

import numpy as np
import pandas as pd
import pytest
from helpers import TINY, Broken
from PIL import Image

from gym_cv2x import InputError, Sweep, sweep
from gym_cv2x.report import sweep_figure as sweep_plots

pytestmark = pytest.mark.slow

AWKWARD = r"=$\bad_{|}$/../<b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    policies = {"greedy": "greedy", AWKWARD: "topk:3,keep=0.8"}
    sweep(policies, scenario=["urban", "highway"], sub_bands=[3, 1, 2], seeds=3, out=folder, **TINY)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return Sweep.load(folder)


def test_the_figures_are_written_in_both_formats(folder):
    for name in ("figure", "difference", "distance"):
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        pixels = np.asarray(Image.open(folder / f"{name}.png").convert("RGB"))
        assert (pixels == (0x00, 0x72, 0xB2)).all(axis=-1).sum() > 500  # the first policy's blue


def test_the_csv_files_hold_the_tables_in_full(folder, result):
    for name, by_seed in [("results.csv", False), ("seeds.csv", True)]:
        written = pd.read_csv(folder / name)
        written["policy"] = written["policy"].str.removeprefix("'")
        pd.testing.assert_frame_equal(
            written, result.to_dataframe(by_seed=by_seed), rtol=1e-12, atol=0
        )


def test_text_markdown_and_latex_show_the_estimates(folder, result):
    greedy = result.comparison(scenario="highway", sub_bands=2)["greedy"]
    mean, half = (f"{100 * greedy[key][-1]:.1f}" for key in ("prr_service", "prr_service_ci95"))
    assert f"highway 2 greedy {mean} ±{half}" in " ".join(str(result).split())
    assert f"| highway | 2 | greedy | {mean} ±{half} |" in (folder / "tables.md").read_text()
    assert rf"highway & 2 & greedy & {mean} $\pm${half} &" in (folder / "tables.tex").read_text()


def test_a_label_stays_text(folder):
    with (folder / "seeds.csv").open() as file:
        assert f"'{AWKWARD}" in {row["policy"] for row in csv.DictReader(file)}
    assert r"\$\\bad\_{\|}\$/../\<b\> (may keep)" in (folder / "tables.md").read_text()
    assert r"\$\textbackslash{}bad\_" in (folder / "tables.tex").read_text()
    assert len(list(folder.glob("runs/*/*.json"))) == 54


def test_a_figure_shows_the_means_and_intervals_of_the_table(result):
    figure = result.plot("prr_service", distance_m=100)
    assert [axes.get_title() for axes in figure.axes] == ["urban", "highway"]
    assert figure.get_supxlabel() == "At 100 m. Bars: 95% intervals over 3 seeds"
    rows = result.to_dataframe().query(
        "scenario == 'highway' and policy == 'greedy' and metric == 'prr_service' "
        "and distance_m == 100"
    )
    x, mean, half = rows.sort_values("sub_bands")[["sub_bands", "mean", "ci95"]].to_numpy().T
    line, _, (bars,) = figure.axes[1].containers[0]
    np.testing.assert_allclose(line.get_xydata(), np.c_[x, 100 * mean])
    ends = np.array(bars.get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, 100 * np.c_[mean - half, mean + half])


def test_any_dimension_goes_along_x(result, tmp_path):
    by_policy = result.plot(
        "loss_interference", x="policy", scenario="urban", out=tmp_path / "a.pdf"
    )
    legend = [text.get_text() for text in by_policy.legends[0].get_texts()]
    assert legend == ["sub_bands=3", "sub_bands=1", "sub_bands=2"]
    assert by_policy.axes[0].get_xticklabels()[0].get_text() == "greedy"
    assert (tmp_path / "a.pdf").exists()
    (axes,) = result.plot(x="distance_m", scenario="urban", sub_bands=1).axes
    assert list(axes.containers[0][0].get_xdata()) == [50, 100, 150, 200, 250, 300]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"metric": "prr_servce"}, "Did you mean 'prr_service'"),
        ({"x": "sub_band"}, "Did you mean 'sub_bands'"),
        ({"distance_m": 120}, "one of 50, 100, 150"),
        ({"metric": "kept_share", "x": "distance_m"}, "does not go by distance"),
        ({"x": "distance_m", "distance_m": 100}, "not both"),
        ({"scenario": "paper"}, "no setting with paper"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(result, keywords, message):
    with pytest.raises(InputError, match=message):
        result.plot(**keywords)


def test_too_many_panels_cost_only_that_figure(result, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(sweep_plots, "MAX_PANELS", 1)
    result.save(tmp_path)
    assert "No distance.png was drawn. The figure would have 6 panels" in caplog.text
    assert Sweep.load(tmp_path).complete and (tmp_path / "tables.tex").exists()


def test_one_seed_an_empty_road_and_a_failure_are_shown_as_they_are(tmp_path):
    odd = TINY | {"n_vehicles": [1, 60]}
    result = sweep({"broken": Broken(), "greedy": "greedy"}, seeds=1, out=tmp_path, **odd)
    assert "1 greedy 1 – –" in " ".join(str(result).split())
    assert result.plot().get_supxlabel().endswith("One seed: no intervals")
    assert "runs failed" in (tmp_path / "tables.md").read_text()
