"""The learning curve of a training run."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_cv2x.config.protocols import traits_of
from gym_cv2x.config.tasks import TASKS
from gym_cv2x.config.tasks.task import PRR, Score
from gym_cv2x.experiments.plan import reference_name
from gym_cv2x.files import write_atomically
from gym_cv2x.report.style import FIGURE_FORMATS, GREY, line_style, new_figure, styled, write_figure
from gym_cv2x.report.table import Table, estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("reservations", "prr", "baseline_prr", "score", "baseline_score")


def baseline_of(description: dict[str, Any]) -> str:
    """The policy that a run is measured against."""
    task = TASKS.get(description.get("task", ""))
    return task.standard if task else traits_of(description["config"]).usual_policy


def score_column(point: dict[str, Any]) -> str:
    """Where a point of the curve has the run's score. Only a score other than the PRR is added."""
    return "score" if "score" in point else "prr"


def summary_of(description: dict[str, Any]) -> str:
    """The last point of the curve, as a sentence."""
    last, score = description["curve"][-1], _score_of(description)
    column = score_column(last)
    unit = score.unit if score.unit == "%" else f" {score.unit}"
    of_agent, of_baseline = (
        estimate(last[name], scale=score.scale, digits=score.digits) + unit
        for name in (column, f"baseline_{column}")
    )
    capitalised = score.name[0].upper() + score.name[1:]  # str.capitalize would give "Prr"
    baseline = reference_name(baseline_of(description))
    return f"{capitalised} on one held-out episode: {of_agent}; {baseline}: {of_baseline}."


def curve_writers(description: dict[str, Any]) -> dict[str, Callable[[Path], Any]]:
    """By its name, what writes each of curve.csv, curve.png and curve.pdf."""
    columns = [name for name in COLUMNS if name in description["curve"][0]]
    rows = [[point[name] for name in columns] for point in description["curve"]]
    figure = _plot(rows, reference_name(baseline_of(description)), _score_of(description))
    write_picture = functools.partial(write_figure, figure)
    return {
        "curve.csv": functools.partial(write_atomically, content=Table(columns, rows).csv()),
        **{f"curve.{file_format}": write_picture for file_format in FIGURE_FORMATS},
    }


def _score_of(description: dict[str, Any]) -> Score:
    return TASKS[description["task"]].score if "score" in description["curve"][0] else PRR


@styled()
def _plot(rows: list[list[Any]], baseline: str, score: Score) -> "Figure":
    reservations, *_, of_agent, of_baseline = np.array(rows, float).T
    figure = new_figure(5, 3.2)
    axes = figure.subplots()
    axes.plot(
        reservations / 1000,
        score.scale * of_agent,
        label="Agent, on every vehicle",
        **line_style(0),
    )
    axes.axhline(score.scale * of_baseline[0], color=GREY, linestyle="--", label=baseline)
    axes.set_xlabel("Reservations trained on (thousands)")
    axes.set_ylabel(f"{score.heading}, on one held-out seed")
    axes.legend()
    return figure
