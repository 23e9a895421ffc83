"""The figures of a comparison."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.experiments.comparison_tables import label
from gym_cv2x.files import make_folder, write_atomically
from gym_cv2x.plots import style

if TYPE_CHECKING:
    from gym_cv2x.experiments.comparison import Comparison

PANEL_IN = (3.5, 2.7)  # one column of a two-column paper
PANELS_IN_A_ROW = 3
LABEL_CHARACTERS = 36
MAX_MARKERS = 12


class Curve(NamedTuple):
    metric: str
    y_label: str
    scale: float = 100
    x_label: str = "Within distance (m)"


CURVES = {
    "prr": Curve("prr_service", "PRR service (%)"),
    "prr_raw": Curve("prr_raw", "PRR raw (%)"),
    "prr_by_bin": Curve("prr_service_by_bin", "PRR service (%)", 100, "End of distance bin (m)"),
    "difference": Curve("prr_service_difference", "Difference to K = 30 (pp)"),
    "gap": Curve("gap_mean_s", "Mean inter-packet gap (ms)", 1000),
    "age": Curve("age_of_information_s", "Age of information (ms)", 1000),
}
DEFAULT_PANELS = ("prr", "difference", "loss")
# Greys, since in these figures a colour means a policy.
CAUSE_GREYS = {"half_duplex": "#222222", "propagation": "#8C8C8C", "interference": "#D0D0D0"}


@style.styled()
def plot_comparison(comparison: "Comparison", panels: Sequence[str]) -> Figure:
    panels = panels or DEFAULT_PANELS
    for panel in panels:
        if panel not in (known := [*CURVES, "loss"]):
            raise unknown_name("panel", panel, known)
    columns = min(len(panels), PANELS_IN_A_ROW)
    rows = math.ceil(len(panels) / columns)
    names = [style.as_text(label(result), LABEL_CHARACTERS) for result in comparison._shown]
    longest = max(len(line) for name in names for line in name.split("\n"))
    legend_columns = max(1, min(len(names), int(columns * PANEL_IN[0] / (0.7 + 0.075 * longest))))
    legend_lines = math.ceil(len(names) / legend_columns) * max(n.count("\n") + 1 for n in names)
    panel_height_in = max(PANEL_IN[1], 1 + 0.17 * len(names))
    figure = style.new_figure(columns * PANEL_IN[0], rows * panel_height_in + 0.2 * legend_lines)

    figure.set_layout_engine("constrained", wspace=0.06)
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        if panel == "loss":
            _draw_losses(axes, comparison)
        else:
            _draw_curves(axes, comparison, CURVES[panel])
    handles = [Line2D([], [], **style.line_style(index)) for index in range(len(names))]
    figure.legend(handles, names, loc="outside upper center", ncols=legend_columns)
    seeds = len(comparison.seeds)
    basis = f"Bars: 95% intervals over {seeds} seeds" if seeds > 1 else "One seed: no intervals"
    if comparison.adoption < 1:
        basis += f"; {100 * comparison.adoption:g}% adoption"
    figure.supxlabel(basis, fontsize=8, color=style.GREY)
    return figure


def write_figure(figure: Figure, path: Path) -> None:
    file_format = path.suffix.lower().removeprefix(".")
    if file_format not in style.FIGURE_FORMATS or path.is_dir():
        raise InputError(f"out must name a .png or .pdf file, not {path}.")
    make_folder(path.parent)
    write_atomically(path, style.figure_bytes(figure, file_format))


def _draw_curves(axes: Axes, comparison: "Comparison", curve: Curve) -> None:
    distances_m = comparison.distances_m
    every = math.ceil(len(distances_m) / MAX_MARKERS)
    for index, result in enumerate(comparison._shown):
        axes.errorbar(
            distances_m,
            curve.scale * _numbers(result[curve.metric]),
            curve.scale * _numbers(result[f"{curve.metric}_ci95"]),
            markevery=every,
            errorevery=every,
            elinewidth=0.9,
            **style.line_style(index),
        )
    axes.set(xlabel=curve.x_label, ylabel=curve.y_label, xlim=(0, 1.05 * distances_m[-1]))


def _draw_losses(axes: Axes, comparison: "Comparison") -> None:
    results = comparison._shown
    rows, lost = np.arange(len(results)), np.zeros(len(results))
    for cause, grey in CAUSE_GREYS.items():
        share = 100 * _numbers([result["loss"][cause] for result in results])
        axes.barh(rows, share, 0.65, lost, color=grey, label=cause.replace("_", " "))
        lost = lost + share
    # The causes add up to 1 − PRR, so their total has the interval of the PRR.
    half_width = 100 * _numbers([result["prr_service_ci95"][-1] for result in results])
    axes.errorbar(lost, rows, xerr=half_width, linestyle="none", color="black", elinewidth=0.9)
    beside = axes.get_yaxis_transform()
    for row in range(len(results)):  # the legend's marker names each bar, however long its label
        axes.plot(-0.04, row, transform=beside, clip_on=False, ms=6, **style.line_style(row))
    axes.set(yticks=[], ylim=(len(results) - 0.5, -0.5))
    axes.set_xlabel(f"Messages lost within {comparison.distances_m[-1]:g} m (%)")
    axes.set_xlim(left=0)
    spacing = {"handlelength": 0.9, "handletextpad": 0.4, "columnspacing": 0.8, "borderaxespad": 0}
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=8, **spacing)


def _numbers(values: Sequence[Any]) -> np.ndarray:
    """None becomes NaN, which is not drawn."""
    return np.array(values, float)
