"""The learning curve of a training run."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_cv2x.config.protocols import traits_of
from gym_cv2x.experiments.plan import reference_name
from gym_cv2x.files import write_atomically
from gym_cv2x.report.style import FIGURE_FORMATS, GREY, line_style, new_figure, styled, write_figure
from gym_cv2x.report.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("reservations", "prr", "baseline_prr")


def curve_writers(description: dict[str, Any]) -> dict[str, Callable[[Path], Any]]:
    """By its name, what writes each of curve.csv, curve.png and curve.pdf."""
    rows = [[point[name] for name in COLUMNS] for point in description["curve"]]
    baseline = reference_name(traits_of(description["config"]).usual_policy)
    write_picture = functools.partial(write_figure, _plot(rows, baseline))
    return {
        "curve.csv": functools.partial(write_atomically, content=Table(COLUMNS, rows).csv()),
        **{f"curve.{file_format}": write_picture for file_format in FIGURE_FORMATS},
    }


@styled()
def _plot(rows: list[list[Any]], baseline: str) -> "Figure":
    reservations, prr, baseline_prr = np.array(rows, float).T
    figure = new_figure(5, 3.2)
    axes = figure.subplots()
    axes.plot(reservations / 1000, 100 * prr, label="Agent, on every vehicle", **line_style(0))
    axes.axhline(100 * baseline_prr[0], color=GREY, linestyle="--", label=baseline)
    axes.set_xlabel("Reservations trained on (thousands)")
    axes.set_ylabel("PRR service, one held-out episode (%)")
    axes.legend()
    return figure
