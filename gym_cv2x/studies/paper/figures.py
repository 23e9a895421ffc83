"""The figures of `reproduce`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gym_cv2x.report.style import (
    BLACK,
    BLUE,
    GREY,
    PALE_GREY,
    as_text,
    figure_bytes,
    line_style,
    new_figure,
    styled,
)
from gym_cv2x.studies.paper import values as paper
from gym_cv2x.studies.paper.plan import SHADOWING_KS, SWEPT_SUB_BANDS
from gym_cv2x.studies.paper.records import Record
from gym_cv2x.studies.paper.tables import curve_name, method, where

_DISTANCE = "Awareness distance (m)"
_AS_PAPER: dict[str, Any] = {"linestyle": ":", "markerfacecolor": "white", "linewidth": 1.0}


def _column(records: Sequence[Record], name: str, scale: float = 1) -> np.ndarray:
    """A missing value is NaN, which is not drawn."""
    return scale * np.array([record[name] for record in records], float)


def _with_bars(axes: Axes, records: Sequence[Record], x: str, y: str, **style: Any) -> None:
    values, half_widths = _column(records, y, 100), _column(records, f"{y}_ci95", 100)
    axes.errorbar(_column(records, x), values, np.nan_to_num(half_widths), **style)


def _figure_4(records: Sequence[Record]) -> Figure:
    figure = new_figure(8.5, 7)
    service, raw, extremes, errors = figure.subplots(2, 2).flat
    for index, curve in enumerate(paper.FIGURE_4):
        points, style = where(records, **curve._asdict()), line_style(index)
        axes = raw if curve.variant == "raw" else service if curve.k == paper.CHOSEN_K else extremes
        _with_bars(axes, points, "distance_m", "prr", **style)
        axes.plot(paper.DISTANCES_M, _column(points, "paper", 100), **style | _AS_PAPER)
        error_pp = _column(points, "error", 100)
        errors.plot(paper.DISTANCES_M, error_pp, label=curve_name(*curve), **style)
    errors.axhline(0, color=GREY, linewidth=0.8)
    errors.plot([], color=GREY, marker="o", label="The paper", **_AS_PAPER)
    for axes, title in ((service, "service"), (raw, "raw"), (extremes, "greedy and random")):
        axes.set(title=f"Fig. 4: {title}", xlabel=_DISTANCE, ylabel="PRR (%)")
    title = f"Mean absolute error {abs(_column(records, 'error', 100)).mean():.2f} pp"
    errors.set(title=title, xlabel=_DISTANCE, ylabel="Ours less the paper's (pp)")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _figure_3(records: Sequence[Record]) -> Figure:
    figure = new_figure(8.5, 3.7)
    near, whole = figure.subplots(1, 2, sharey=True)
    for index, k in enumerate(paper.FIGURE_3_KS):
        points, style = where(records, k=k), line_style(index) | {"markevery": 0.15}
        power_pw, cdf = _column(points, "power_pw"), _column(points, "cdf")
        half_width = _column(points, "cdf_ci95")
        band = (np.maximum(cdf - half_width, 0), np.minimum(cdf + half_width, 1))
        for axes in (near, whole):
            axes.plot(power_pw, cdf, label=f"K = {k}" if axes is near else None, **style)
            axes.fill_between(power_pw, *band, color=style["color"], alpha=0.2, linewidth=0)
    noise_pw, label = records[0]["power_pw"], "Power sensed on the chosen subchannel (pW)"
    near.set(title="Fig. 3 (F = 3), on the paper's axis", xlabel=label, ylabel="CDF")
    near.set_xlim(noise_pw, max(paper.FIGURE_3_LAST_PW, 2 * noise_pw))
    whole.set(title="Up to 40 dB above the noise", xlabel=label, xscale="log")
    figure.legend(loc="outside lower center", ncols=len(paper.FIGURE_3_KS))
    return figure


def _prr_against_k(records: Sequence[Record]) -> Figure:
    figure = new_figure(9, 6.6)
    columns = figure.subplots(2, len(SWEPT_SUB_BANDS)).T
    for (whole, near), sub_bands in zip(columns, SWEPT_SUB_BANDS, strict=True):
        for index, distance_m in enumerate(paper.DISTANCES_M):
            points = where(records, sub_bands=sub_bands, distance_m=distance_m)
            style = line_style(index) | {"markersize": 3.5}
            _with_bars(whole, points, "k", "prr", label=f"{distance_m} m", **style)
            around_the_best = [point for point in points if 10 <= point["k"] <= 50]
            _with_bars(near, around_the_best, "k", "over_k_30", **style)
        for axes in (whole, near):
            axes.axvspan(*paper.BEST_K_RANGE, color=GREY, alpha=0.13, label="The paper's best K")
        whole.set(title=f"F = {sub_bands}", xlabel="K", ylabel="PRR service (%)")
        near.set(xlabel="K", ylabel="Paired difference to K = 30 (pp)")
    figure.legend(*columns[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


def _loss(records: Sequence[Record]) -> Figure:
    figure = new_figure(8.5, 3.3)
    panels = figure.subplots(1, len(paper.LOSS[1]))
    for axes, cause in zip(panels, paper.LOSS[1], strict=True):
        points = where(records, cause=cause)
        sub_bands, ours = _column(points, "sub_bands"), _column(points, "share", 100)
        half_widths = np.nan_to_num(_column(points, "share_ci95", 100))
        reported = _column(points, "paper", 100)
        axes.bar(sub_bands - 0.2, reported, 0.4, color=PALE_GREY, label="The paper, where given")
        axes.bar(sub_bands + 0.2, ours, 0.4, yerr=half_widths, color=BLUE, label="Ours")
        axes.set(title=cause.replace("_", " ").capitalize(), xlabel="Sub-bands F", xticks=sub_bands)
        axes.grid(axis="x", visible=False)
    panels[0].set(yscale="log", ylabel="Messages lost within 300 m (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _mild_shadowing(records: Sequence[Record]) -> Figure:
    figure = new_figure(8.5, 3.5)
    curves, lead = figure.subplots(1, 2)
    in_figure_4 = [curve.k if curve.sub_bands == 1 else None for curve in paper.FIGURE_4]
    for k in SHADOWING_KS:
        style = line_style(in_figure_4.index(k))
        _with_bars(curves, where(records, k=k), "distance_m", "prr", label=curve_name(k), **style)
    random = where(records, k=paper.RANDOM_K)
    _with_bars(lead, random, "distance_m", "over_greedy", **line_style(0))
    reported = 100 * paper.RANDOM_OVER_GREEDY_AT_MILD_SHADOWING
    point = (paper.DISTANCES_M[-1], reported)
    lead.plot(*point, "o", color=BLACK, markerfacecolor="white")
    lead.annotate("The paper", point, (-5, 4), textcoords="offset points", ha="right")
    lead.axhline(0, color=GREY, linewidth=0.8)
    curves.set(title="At 3 dB shadowing", xlabel=_DISTANCE, ylabel="PRR (%)")
    lead.set(title="Random less greedy", xlabel=_DISTANCE, ylabel="Paired difference (pp)")
    figure.legend(loc="outside lower center", ncols=len(SHADOWING_KS))
    return figure


# By the name of the records that each shows.
FIGURES = {
    "figure_4": _figure_4,
    "figure_3": _figure_3,
    "prr_against_k": _prr_against_k,
    "loss": _loss,
    "mild_shadowing": _mild_shadowing,
}


@styled()
def figure_file(results: Record, name: str, file_format: str) -> bytes:
    """One of `FIGURES`, under a line that says what was run."""
    figure = FIGURES[name](results[name])
    figure.suptitle(as_text(method(results), 130), fontsize=8, color=GREY)
    return figure_bytes(figure, file_format)
