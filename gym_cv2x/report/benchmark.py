"""The result of `benchmark`: one comparison for each task, shown together."""

import dataclasses
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gym_cv2x import formats
from gym_cv2x.errors import WriteError
from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.report import notes
from gym_cv2x.report.comparison import Comparison
from gym_cv2x.report.folder import write_keeping_earlier
from gym_cv2x.report.standings import SUMMARY_HEADER, Standings
from gym_cv2x.report.table import Document, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark:
    """Print it for the table. `benchmark["lte-city"]` is that task's `Comparison`."""

    comparisons: dict[str, Comparison]

    def __getitem__(self, task: str) -> Comparison:
        return self.comparisons[task]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        stored = {name: comparison.to_dict() for name, comparison in self.comparisons.items()}
        return {**formats.BENCHMARK.header(), "comparisons": stored}

    def plot(self) -> "Figure":
        """For each task, every policy's score against the length of its longest silences."""
        from gym_cv2x.report import style

        labels = list(dict.fromkeys(label for each in self.comparisons.values() for label in each))
        columns = min(len(self.comparisons), style.PANELS_IN_A_ROW)
        rows = math.ceil(len(self.comparisons) / columns)
        names = [style.as_text(label, style.LABEL_CHARACTERS) for label in labels]
        with style.styled():
            size_in = (columns * style.PANEL_IN[0], rows * style.PANEL_IN[1])
            figure = style.with_legend(*size_in, names, linestyle="none", ms=6)
            for index, (task, comparison) in enumerate(self.comparisons.items()):
                axes = figure.add_subplot(rows, columns, index + 1)
                standings = Standings(comparison.table)
                score = standings.task.score
                for group in comparison.table.groups:
                    scores = standings.scores(group)
                    gap = group.classes.get(score.vehicle_class or "", group).rows["gap_p999_s"][-1]
                    height, bar = (score.scale * (of(scores) or 0) for of in (mean, half_width))
                    look = style.line_style(labels.index(group.label))
                    look |= {"linestyle": "none", "ms": 6, "elinewidth": 0.9}
                    axes.errorbar(gap.mean or 0, height, bar, gap.ci95 or 0, **look)
                axes.set(title=task, xlabel="99.9th percentile of the gap (s)")
                axes.set_ylabel(f"{score.heading} within {comparison.distances_m[-1]:g} m")
                axes.yaxis.set_inverted(score.is_cost)
            said = "Up and to the left is better. Bars: 95% intervals over the seeds"
            figure.supxlabel(said, fontsize=8, color=style.GREY)
        return figure

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables and the figure, and each task's comparison in a folder of its name."""
        from gym_cv2x.report.style import figure_files

        failures = []
        for task, comparison in self.comparisons.items():
            try:
                comparison.save(Path(folder, task))
            except WriteError as error:  # a file that is held open must not cost the other tasks
                failures.append(error)
        makers: dict[str, Callable[[], str | bytes]] = {
            "tables.md": lambda: self._document().markdown(),
            "tables.tex": lambda: self._document().latex(),
            **figure_files("figure", self.plot),
        }
        write_keeping_earlier(Path(folder).expanduser(), makers)
        if failures:
            raise failures[0]

    def __repr__(self) -> str:
        return self._document().text()

    def _document(self) -> Document:
        rows, parts = [], []
        for comparison in self.comparisons.values():
            standings = Standings(comparison.table)
            rows += standings.summary_rows()
            first, *more = standings.tables()
            title = notes.task_heading(comparison.table.plan) + first.title
            said = [*first.notes, *notes.on_task(comparison.table)]
            parts += [dataclasses.replace(first, title=title, notes=said), *more]
        heading = (
            "Each task's score when all its learners run a policy. Means over the seeds, each ± "
            "the half-width of its 95% interval."
        )
        said = [
            "Learning is level with the best rule while the interval of their paired difference "
            "holds 0. The way to central is the agent's, from the standard."
        ]
        summary = Table(SUMMARY_HEADER, rows, "Where learning pays", said, 2)
        return Document(heading, [summary, *parts])
