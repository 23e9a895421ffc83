"""The result of `benchmark`: one comparison for each task, shown together."""

import dataclasses
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gym_cv2x import formats
from gym_cv2x.config.tasks import TASKS
from gym_cv2x.errors import WriteError
from gym_cv2x.report import notes, tables
from gym_cv2x.report.comparison import Comparison
from gym_cv2x.report.folder import write_keeping_earlier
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
                for label in comparison:
                    found, look = comparison[label], style.line_style(labels.index(label))
                    gap_s, prr = (found[name][-1] for name in ("gap_p999_s", "prr_service"))
                    bars = [
                        found[f"{name}_ci95"][-1] or 0 for name in ("prr_service", "gap_p999_s")
                    ]
                    look |= {"linestyle": "none", "ms": 6, "elinewidth": 0.9}
                    axes.errorbar(gap_s, 100 * prr, 100 * bars[0], bars[1], **look)
                axes.set(title=task, xlabel="99.9th percentile of the gap (s)")
                axes.set_ylabel(f"PRR within {comparison.distances_m[-1]:g} m (%)")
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
        parts = [
            dataclasses.replace(
                tables.of_task(comparison.table),
                title=notes.task_heading(comparison.table.plan).strip(),
                notes=notes.on_task(comparison.table),
            )
            for comparison in self.comparisons.values()
        ]
        heading = (
            "PRR service in % when the whole fleet runs a policy, and paired differences of the "
            "score in pp. Means over the seeds, each ± the half-width of its 95% interval."
        )
        return Document(heading, [self._scores(), *parts])

    def _scores(self) -> Table:
        """A row for each policy, and a column for each task."""
        kinds: dict[str, str] = {}
        scores: dict[str, dict[str, str | None]] = {}
        for name, comparison in self.comparisons.items():
            for group in comparison.table.groups:
                kinds[group.label] = tables.kind_in(TASKS[name], group.label)
                scores.setdefault(group.label, {})[name] = tables.SCORE.cell(group)
        rows = [
            [label, kinds[label], *map(scores[label].get, self.comparisons)] for label in scores
        ]
        return Table(["policy", "kind", *self.comparisons], rows, "Scores", (), 2)
