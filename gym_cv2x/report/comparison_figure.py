"""The figures of a comparison."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gym_cv2x.config.protocols import traits_of
from gym_cv2x.errors import unknown_name
from gym_cv2x.experiments.results import Results
from gym_cv2x.report import style
from gym_cv2x.report.style import LABEL_CHARACTERS, PANEL_IN, PANELS_IN_A_ROW
from gym_cv2x.report.tables import label_of

MAX_MARKERS = 12


class CurvePanel(NamedTuple):
    metric: str
    y_label: str
    scale: float = 100
    x_label: str = "Within distance (m)"


CURVES = {
    "prr": CurvePanel("prr_service", "PRR service (%)"),
    "prr_raw": CurvePanel("prr_raw", "PRR raw (%)"),
    "prr_by_bin": CurvePanel(
        "prr_service_by_bin", "PRR service (%)", 100, "End of distance bin (m)"
    ),
    "difference": CurvePanel("prr_service_difference", "Difference to K = 30 (pp)"),
    "gap": CurvePanel("gap_mean_s", "Mean inter-packet gap (ms)", 1000),
    "age": CurvePanel("age_of_information_s", "Age of information (ms)", 1000),
}
DEFAULT_PANELS = ("prr", "difference", "loss")
# Greys, since in these figures a colour means a policy.
CAUSE_GREYS = {
    "half_duplex": "#222222",
    "propagation": "#8C8C8C",
    "interference": "#D0D0D0",
    "dropped": "#555555",
}


@style.styled()
def plot_comparison(results: Results, panels: Sequence[str]) -> Figure:
    panels = panels or DEFAULT_PANELS
    for panel in panels:
        if panel not in (known := [*CURVES, "loss"]):
            raise unknown_name("panel", panel, known)
    columns = min(len(panels), PANELS_IN_A_ROW)
    rows = math.ceil(len(panels) / columns)
    names = [style.as_text(label_of(group), LABEL_CHARACTERS) for group in results.groups]
    panel_height_in = max(PANEL_IN[1], 1 + 0.17 * len(names))
    figure = style.with_legend(columns * PANEL_IN[0], rows * panel_height_in, names)
    figure.set_layout_engine("constrained", wspace=0.06)
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        if panel == "loss":
            _draw_losses(axes, results)
        else:
            _draw_curves(axes, results, CURVES[panel])
    seeds, adoption = len(results.plan.seeds), results.plan.settings[0].adoption
    basis = f"Bars: 95% intervals over {seeds} seeds" if seeds > 1 else "One seed: no intervals"
    if adoption < 1:
        basis += f"; {100 * adoption:g}% adoption"
    figure.supxlabel(basis, fontsize=8, color=style.GREY)
    return figure


def _draw_curves(axes: Axes, results: Results, curve: CurvePanel) -> None:
    distances_m = results.plan.settings[0].distances_m
    every = math.ceil(len(distances_m) / MAX_MARKERS)
    for index, group in enumerate(results.groups):
        estimates = np.array([(row.mean, row.ci95) for row in group.rows[curve.metric]], float)
        axes.errorbar(
            distances_m,
            *curve.scale * estimates.T,  # None has become NaN, which is not drawn
            markevery=every,
            errorevery=every,
            elinewidth=0.9,
            **style.line_style(index),
        )
    axes.set(xlabel=curve.x_label, ylabel=curve.y_label, xlim=(0, 1.05 * distances_m[-1]))


def _draw_losses(axes: Axes, results: Results) -> None:
    groups = results.groups
    rows, lost = np.arange(len(groups)), np.zeros(len(groups))
    causes = traits_of(results.plan.settings[0].config).causes_of_loss
    for cause in causes:
        share = 100 * np.array([group.rows[f"loss_{cause}"][0].mean for group in groups], float)
        axes.barh(rows, share, 0.65, lost, color=CAUSE_GREYS[cause], label=cause.replace("_", " "))
        lost = lost + share
    # The causes add up to 1 − PRR, so their total has the interval of the PRR.
    half_width = 100 * np.array([group.rows["prr_service"][-1].ci95 for group in groups], float)
    axes.errorbar(lost, rows, xerr=half_width, linestyle="none", color="black", elinewidth=0.9)
    beside = axes.get_yaxis_transform()
    for row in range(len(groups)):  # the legend's marker names each bar, however long its label
        axes.plot(-0.04, row, transform=beside, clip_on=False, ms=6, **style.line_style(row))
    axes.set(yticks=[], ylim=(len(groups) - 0.5, -0.5))
    axes.set_xlabel(f"Messages lost within {results.plan.settings[0].distances_m[-1]:g} m (%)")
    axes.set_xlim(left=0)
    spacing = {"handlelength": 0.9, "handletextpad": 0.4, "columnspacing": 0.8, "borderaxespad": 0}
    columns = 3 if len(causes) == 3 else 2
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, fontsize=8, **spacing)
