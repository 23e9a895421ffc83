"""The figures of a comparison."""

import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest

from gym_cv2x import InputError
from gym_cv2x.report import style

PANELS = ("prr", "prr_raw", "prr_by_bin", "difference", "gap", "age")


def test_curves_and_their_intervals(made_up):
    last = [(72, 4.968), (62, 4.968), (52, 4.968), (2, 2.484), (142, 0), (207, 0)]
    for axes, (mean, half_width) in zip(made_up().plot(*PANELS).axes, last, strict=True):
        line, _, (bars,) = axes.containers[0]
        assert line.get_xydata()[-1] == pytest.approx([300, mean])
        ends = bars.get_segments()[-1][:, 1]
        assert ends == pytest.approx([mean - half_width, mean + half_width], abs=1e-3)


def test_losses_stack_up(made_up):
    bars = [cause[0] for cause in made_up().plot("loss").axes[0].containers[:3]]
    spans = [(bar.get_x(), bar.get_width()) for bar in bars]
    assert np.allclose(spans, [(0, 1), (1, 6), (7, 21)])


@pytest.mark.parametrize("panels", [(), ("prr",)])
def test_awkward_labels_stay_text_and_fit(made_up, panels):
    names = [r"$\nosuch{$", "_hidden", "a\nb", "runs/" * 60 + "last.zip", *"cdefgh"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = made_up(names).plot(*panels)
        figure.canvas.draw()
    (legend,) = figure.legends
    texts = [text.get_text() for text in legend.get_texts()]
    assert len(texts) == 11 and texts[1].endswith("_hidden")
    assert texts[3].replace("\n", "").endswith("last.zip")
    box = legend.get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1
    assert all(axes.bbox.y1 < box.y0 and axes.bbox.height > 150 for axes in figure.axes)


def test_series_differ_without_colour():
    looks = [style.line_style(index) for index in range(24)]
    assert len({(look["marker"], look["linestyle"]) for look in looks}) == 24


def test_the_users_settings_neither_change_nor_matter(made_up):
    plain = style.figure_bytes(made_up().plot("prr"), "png")
    theirs = {"text.usetex": True, "axes.facecolor": "red", "savefig.dpi": 20, "font.size": 30.0}
    with mpl.rc_context(theirs):
        assert made_up().plot("prr")._repr_png_() == plain
        assert {name: mpl.rcParams[name] for name in theirs} == theirs


@pytest.mark.slow
def test_pyplot_is_never_imported(tmp_path):
    stored = Path(__file__).with_name("comparison_v1.json")
    script = (
        "import sys, gym_cv2x; comparison = gym_cv2x.Comparison.load(sys.argv[1]); str(comparison);"
        "assert 'matplotlib' not in sys.modules; comparison.plot('prr', out=sys.argv[2]);"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, stored, tmp_path / "a" / "b.pdf"], check=True)
    assert (tmp_path / "a" / "b.pdf").read_bytes().startswith(b"%PDF")


def test_mistakes(made_up, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'loss'"):
        made_up().plot("losses")
    with pytest.raises(InputError, match=r"\.png or \.pdf"):
        made_up().plot("prr", out=tmp_path / "results.json")
    assert not list(tmp_path.iterdir())
