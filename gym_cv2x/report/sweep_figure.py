"""The figures of a sweep: one dimension along x, one as series, and the others as panels."""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.experiments.plan import assignments, shown
from gym_cv2x.experiments.results import Results
from gym_cv2x.report import style
from gym_cv2x.report.columns import label
from gym_cv2x.report.quantities import quantity_of
from gym_cv2x.report.style import LABEL_CHARACTERS, PANEL_IN, PANELS_IN_A_ROW

MAX_PANELS = 24
MAX_SERIES = len(style.COLOURS) * len(style.DASHES)
MAX_CATEGORIES = 100
MOST_TICKS = 8
LOG_AXIS_RATIO = 30  # values that span more than this are spread logarithmically


class Estimate(NamedTuple):
    """A mean and its interval. `at` holds its policy, its distance and its value on each axis."""

    at: dict[str, Any]
    mean: float
    half_width: float
    seeds: int


@style.styled()
def plot_sweep(
    results: Results, metric: str, x: str | None, distance_m: float | None, where: Mapping[str, Any]
) -> Figure:
    plan = results.plan
    settings = plan.settings_where(where)
    if x is not None and x not in (known := [*plan.axes, "policy", "distance_m"]):
        raise unknown_name("x", x, known)
    quantity = quantity_of(metric, plan.reference)
    points = _points(results, set(settings), metric, quantity.scale, x == "distance_m", distance_m)
    varying = plan.varying_axes(settings)
    x = x or _default_x(points, varying)
    dimensions = [each for each in ["policy", *varying] if each != x] or ["scenario"]
    if len(plan.policies) == 1 and "protocol" in dimensions:  # then the radios are what is compared
        dimensions = [
            "protocol",
            *(each for each in dimensions if each not in ("policy", "protocol")),
        ]
    series, *across_panels = dimensions
    panels: dict[str, list[Estimate]] = collections.defaultdict(list)
    for point in points:
        panels[assignments({axis: point.at[axis] for axis in across_panels})].append(point)
    x_values, series_values = _distinct(points, x), _distinct(points, series)
    _check_size(len(panels), len(series_values), x_values)

    names = [style.as_text(assignments({series: v}), LABEL_CHARACTERS) for v in series_values]
    figure, grid = _frame(len(panels), names, x_values)
    for axes, (title, in_panel) in zip(grid, panels.items(), strict=True):
        for index, value in enumerate(series_values):
            line = [point for point in in_panel if point.at[series] == value]
            _draw(axes, line, x, x_values, index, len(series_values))
        if metric.endswith("_difference"):
            axes.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
        axes.set_title(style.as_text(title, LABEL_CHARACTERS))
        _mark_x(axes, x, x_values, by_bin=metric.endswith("_by_bin"))
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(style.as_text(quantity.label, LABEL_CHARACTERS))
    figure.supxlabel(_basis(points, x), fontsize=8, color=style.GREY)
    return figure


def _points(
    results: Results,
    settings: set[int],
    metric: str,
    scale: float,
    every_distance: bool,
    distance_m: float | None,
) -> list[Estimate]:
    plan = results.plan
    points, metrics = [], {}
    for group in (group for group in results.groups if group.setting in settings):
        # An axis over allow_keep says who may keep, so that a policy stays one series.
        keeps = plan.policies[group.policy].keeps if "allow_keep" in plan.axes else group.may_keep
        at = plan.labels(group.setting) | {"policy": label(group.label, keeps, group.centralised)}
        distances_m = plan.settings[group.setting].distances_m
        for name, within_m, _, mean, half_width in group:
            metrics[name] = within_m is not None
            wanted_m = distances_m[-1] if distance_m is None else distance_m
            if name == metric and (every_distance or within_m in (None, wanted_m)):
                y, bar = (math.nan if v is None else scale * v for v in (mean, half_width))
                points.append(Estimate(at | {"distance_m": within_m}, y, bar, len(group.seeds)))
    if not metrics:
        raise InputError("There is nothing to plot: no run has finished.")
    if metric not in metrics:
        if metric in results.groups[0].shapes:
            parts = ", ".join(results.groups[0].rows_of(metric))
            raise InputError(f"{metric} has parts. Plot one of them: {parts}.")
        raise unknown_name("metric", metric, metrics)
    if not metrics[metric] and (every_distance or distance_m is not None):
        raise InputError(f"{metric} does not go by distance.")
    if every_distance and distance_m is not None:
        raise InputError('Give distance_m or x="distance_m", not both.')
    if not points:
        known_m = sorted({d for index in settings for d in plan.settings[index].distances_m})
        raise InputError(f"distance_m must be one of {', '.join(map(shown, known_m))}.")
    return points


def _distinct(points: Sequence[Estimate], dimension: str) -> list[Any]:
    return list(dict.fromkeys(point.at[dimension] for point in points))


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _default_x(points: Sequence[Estimate], varying: Sequence[str]) -> str:
    """The longest axis, and a numeric one if any; but the policies if colours would run out."""
    if not varying or len(_distinct(points, "policy")) > len(style.COLOURS):
        return "policy"
    values = {axis: _distinct(points, axis) for axis in varying}
    return max(varying, key=lambda axis: (_is_numeric(values[axis]), len(values[axis])))


def _check_size(panels: int, series: int, x_values: Sequence[Any]) -> None:
    categories = 0 if _is_numeric(x_values) else len(x_values)
    sizes = [
        ("panels", panels, MAX_PANELS),
        ("lines", series, MAX_SERIES),
        ("names along x", categories, MAX_CATEGORIES),
    ]
    for what, count, limit in sizes:
        if count > limit:
            raise InputError(
                f"The figure would have {count} {what}, and the limit is {limit}. "
                "Choose another x or fewer settings, as in Sweep.plot(x=..., sub_bands=1)."
            )


def _frame(panels: int, names: Sequence[str], x_values: Sequence[Any]) -> tuple[Figure, list[Axes]]:
    """A figure with its legend, and panels that share their y axis."""
    columns = 2 if panels == 4 else min(panels, PANELS_IN_A_ROW)
    rows = math.ceil(panels / columns)
    width_in, height_in = PANEL_IN
    if not _is_numeric(x_values):
        width_in = max(width_in, 1 + 0.25 * len(x_values))
        height_in += 0.035 * _slanted_characters(x_values)
    figure = style.with_legend(columns * width_in, rows * height_in, names, **_joining(x_values))
    first = figure.add_subplot(rows, columns, 1)
    others = [figure.add_subplot(rows, columns, n, sharey=first) for n in range(2, panels + 1)]
    return figure, [first, *others]


def _joining(x_values: Sequence[Any]) -> dict[str, Any]:
    """Nothing lies between two names, so no line joins them."""
    return {} if _is_numeric(x_values) else {"linestyle": "none"}


def _draw(
    axes: Axes, line: Sequence[Estimate], x: str, x_values: list[Any], index: int, n_series: int
) -> None:
    if _is_numeric(x_values):
        places = [point.at[x] for point in line]
    else:
        aside = 0.6 * ((index + 0.5) / n_series - 0.5)  # so that the bars do not cover each other
        places = [x_values.index(point.at[x]) + aside for point in line]
    rows = sorted((place, p.mean, p.half_width) for place, p in zip(places, line, strict=True))
    along, means, half_widths = np.reshape(rows, (-1, 3)).T
    axes.errorbar(along, means, half_widths, **style.line_style(index) | _joining(x_values))


def _slanted_characters(x_values: Sequence[Any]) -> int:
    """The length of the longest name, if the names do not fit side by side."""
    longest = min(max(len(shown(value)) for value in x_values), LABEL_CHARACTERS)
    return longest if (longest + 1) * len(x_values) > LABEL_CHARACTERS else 0


def _mark_x(axes: Axes, x: str, x_values: Sequence[Any], *, by_bin: bool) -> None:
    distance = "End of distance bin (m)" if by_bin else "Within distance (m)"
    axes.set_xlabel(style.as_text({"distance_m": distance, "policy": ""}.get(x, x)))
    names = [style.as_text(shown(value), LABEL_CHARACTERS, 1) for value in x_values]
    if not _is_numeric(x_values):
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        text: dict[str, Any] = slant if _slanted_characters(x_values) else {}
        axes.set_xticks(range(len(names)), names, **text)
        axes.set_xlim(-0.5, len(names) - 0.5)
        axes.grid(False, axis="x")
        return
    spread = np.sort(x_values)
    if x != "distance_m" and 0 < LOG_AXIS_RATIO * spread[0] < spread[-1] and len(spread) > 2:
        steps = np.diff(spread)
        if steps.max() > 2 * steps.min():
            axes.set_xscale("log")
            spread = np.log(spread)
    if len(spread) <= MOST_TICKS and (np.diff(spread) >= np.ptp(spread) / MOST_TICKS).all():
        axes.set_xticks(x_values, [f"{value:g}".replace("-", "−") for value in x_values])
        axes.minorticks_off()


def _basis(points: Sequence[Estimate], x: str) -> str:
    fewest, most = min(point.seeds for point in points), max(point.seeds for point in points)
    seeds = str(most) if fewest == most else f"{fewest} to {most}"
    bars = f"Bars: 95% intervals over {seeds} seeds" if most > 1 else "One seed: no intervals"
    first_m, *others_m = _distinct(points, "distance_m")
    if x == "distance_m" or first_m is None:
        return bars
    return f"At {'awareness_m' if others_m else f'{first_m:g} m'}. {bars}"
