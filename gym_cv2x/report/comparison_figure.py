"""The figures of a comparison."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gym_cv2x.config.protocols import traits_of
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.experiments.results import DIFFERENCE, Results
from gym_cv2x.measure.metric import CLASSES
from gym_cv2x.measure.metrics import METRICS
from gym_cv2x.report import style
from gym_cv2x.report.columns import label_of
from gym_cv2x.report.quantities import quantity_of
from gym_cv2x.report.style import LABEL_CHARACTERS, PANEL_IN, PANELS_IN_A_ROW
from gym_cv2x.report.tables import classes_with_links

MAX_MARKERS = 12


METRIC_OF_PANEL = {
    "prr": "prr_service",
    "prr_by_bin": "prr_service_by_bin",
    "difference": "prr_service" + DIFFERENCE,
    "gap": "gap_mean_s",
    "age": "age_of_information_s",
    "latency": "latency_mean_s",
    "energy": "energy_j_per_s",
}
MOST_OWN_PANELS = 9  # in the default figure
DEFAULT_PANELS = ("prr", "difference", "loss")
# Greys, since in these figures a colour means a policy.
CAUSE_GREYS = {
    "half_duplex": "#222222",
    "propagation": "#8C8C8C",
    "interference": "#D0D0D0",
    "dropped": "#555555",
    "receiver_busy": "#AEAEAE",
}


@style.styled()
def plot_comparison(
    results: Results, panels: Sequence[str], vehicle_class: str | None = None
) -> Figure:
    results = results.of_class(vehicle_class)
    own = [row for name in results.plan.metrics for row in results.groups[0].rows_of(name)]
    usual = [row for panel in DEFAULT_PANELS for row in _rows_of(results, panel, are_short=True)]
    panels = [row for panel in panels for row in _rows_of(results, panel)]
    left_out = 0 if panels else max(0, len(own) - MOST_OWN_PANELS)
    panels = panels or usual + [CLASSES] * bool(results.groups[0].classes) + own[:MOST_OWN_PANELS]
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
        elif panel == CLASSES:
            _draw_classes(axes, results)
        elif results.groups[0].rows[panel][0].distance_m is None:
            _draw_points(axes, results, panel)
        else:
            _draw_curves(axes, results, panel)
    seeds, adoption = len(results.plan.seeds), results.plan.settings[0].adoption
    basis = f"Bars: 95% intervals over {seeds} seeds" if seeds > 1 else "One seed: no intervals"
    if adoption < 1:
        basis += f"; {100 * adoption:g}% adoption"
    basis += f"; the class {vehicle_class}" if vehicle_class else ""
    basis += f"; {left_out} more of your metrics can be plotted by name" if left_out else ""
    figure.supxlabel(style.as_text(basis, 150), fontsize=8, color=style.GREY)
    return figure


def _rows_of(results: Results, panel: str, are_short: bool = False) -> list[str]:
    """The tidy table's metrics that a panel's name stands for: one for each part of a metric.

    A user's own metric goes before a short name, unless the names `are_short`.
    """
    group = results.groups[0]
    if panel == "loss" or (panel == CLASSES and group.classes):
        return [panel]
    name = str(panel).removesuffix(DIFFERENCE)
    ending = DIFFERENCE * (name != panel)
    metric = name if name in group.shapes and not are_short else METRIC_OF_PANEL.get(name, name)
    rows = [row + ending for row in (group.rows_of(metric) if metric in group.shapes else [metric])]
    if all(row in group.rows for row in rows):
        return rows
    if metric in METRICS:
        raise InputError(f"This comparison has no {metric}: see docs/metrics.md for what does.")
    raise unknown_name("panel", panel, [*METRIC_OF_PANEL, *group.shapes])


def _draw_points(axes: Axes, results: Results, metric: str) -> None:
    """Of a metric that is one number: a row for each policy."""
    quantity = quantity_of(metric, results.plan.reference)
    for index, group in enumerate(results.groups):
        (row,), look = group.rows[metric], style.line_style(index)
        look |= {"linestyle": "none", "ms": 6}
        value, half_width = quantity.scale * np.array([row.mean, row.ci95], float)
        axes.errorbar(value, index, xerr=half_width, elinewidth=0.9, **look)
    if metric.endswith(DIFFERENCE):
        axes.axvline(0, color=style.GREY, linewidth=0.8, zorder=1)
    axes.set(yticks=[], ylim=(len(results.groups) - 0.5, -0.5))
    axes.locator_params("x", nbins=5)
    axes.set_xlabel(style.as_text(quantity.label, LABEL_CHARACTERS))


def _draw_classes(axes: Axes, results: Results) -> None:
    names = classes_with_links(results.groups[0])
    for index, group in enumerate(results.groups):
        rows = [group.classes[name].rows["prr_service"][-1] for name in names]
        means, half_widths = (
            100 * np.array([(row.mean, row.ci95) for row in rows], float).reshape(-1, 2).T
        )
        aside = 0.6 * ((index + 0.5) / len(results.groups) - 0.5)  # so that no bar covers another
        look = style.line_style(index)
        look |= {"linestyle": "none", "elinewidth": 0.9}
        axes.errorbar(np.arange(len(names)) + aside, means, half_widths, **look)
    axes.set_xticks(range(len(names)), [style.as_text(name, 12) for name in names])
    axes.set(xlabel="Class of the sender", ylabel="PRR service in its range (%)")
    axes.grid(False, axis="x")


def _draw_curves(axes: Axes, results: Results, metric: str) -> None:
    quantity = quantity_of(metric, results.plan.reference)
    distances_m = results.plan.settings[0].distances_m
    every = math.ceil(len(distances_m) / MAX_MARKERS)
    for index, group in enumerate(results.groups):
        estimates = np.array([(row.mean, row.ci95) for row in group.rows[metric]], float)
        axes.errorbar(
            distances_m,
            *quantity.scale * estimates.T,  # None has become NaN, which is not drawn
            markevery=every,
            errorevery=every,
            elinewidth=0.9,
            **style.line_style(index),
        )
    x_label = "End of distance bin (m)" if "_by_bin" in metric else "Within distance (m)"
    is_own = metric.removesuffix(DIFFERENCE) in results.plan.metrics
    axes.set(xlabel="Distance (m)" if is_own else x_label, xlim=(0, 1.05 * distances_m[-1]))
    axes.set_ylabel(style.as_text(quantity.label, LABEL_CHARACTERS))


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
