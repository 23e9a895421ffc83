"""The result of `compare`: every seed's metrics, and their means and intervals."""

import copy
import dataclasses
import functools
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from gym_cv2x.errors import unknown_name
from gym_cv2x.experiments import comparison_tables as tables
from gym_cv2x.experiments.comparison_folder import write_keeping_earlier
from gym_cv2x.experiments.comparison_format import FORMAT, FORMAT_VERSION, JSON_NAME, read_stored
from gym_cv2x.experiments.statistics import across, difference, half_width, mean

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PAIRED_METRICS = ("prr_service", "prr_adopters", "prr_others")
REFERENCE_LABEL = "K = 30 (reference)"
Record = TypeVar("Record", bound="Entry | Comparison")


@dataclasses.dataclass(frozen=True)
class Entry:
    """One policy, and its metrics for each seed."""

    policy: str
    allow_keep: bool
    centralised: bool
    runs: list[dict[str, Any]]


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """Print it for a table. `comparison["greedy"]` is that policy's entry in `results`."""

    scenario: str
    trace_sha256: str | None
    config: dict[str, Any]
    distances_m: list[float]
    seeds: list[int]
    adoption: float
    package_version: str
    entries: list[Entry]
    baseline_runs: list[dict[str, Any]]  # K = 30 on the same seeds
    trace_cut: dict[str, Any] | None = None  # what the hash covers: times, extent and records
    features: dict[str, list[str]] | None = None  # what each policy observed

    @functools.cached_property
    def results(self) -> list[dict[str, Any]]:
        """For each policy, each metric's mean over the seeds.

        `NAME_ci95` is the half-width of its 95% interval, and `NAME_difference` is the paired
        difference to K = 30.
        """
        return [self._summary(entry) for entry in self.entries]

    def __getitem__(self, policy: str) -> dict[str, Any]:
        for result in self.results:
            if result["policy"] == policy:
                return result
        raise unknown_name("policy", policy, [entry.policy for entry in self.entries])

    def __iter__(self) -> Iterator[str]:
        """The policies' labels."""
        return (entry.policy for entry in self.entries)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and `save` stores."""
        stored = dataclasses.asdict(self)
        del stored["entries"]
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "results": copy.deepcopy(self.results),
            **stored,
        }

    def to_dataframe(self, *, by_seed: bool = False) -> "pd.DataFrame":
        """One row for each policy, metric and distance; with `by_seed`, for each seed too."""
        import pandas as pd

        table = tables.tidy_seeds(self) if by_seed else tables.tidy_means(self)
        numbers = [name for name in ("distance_m", "mean", "ci95", "value") if name in table.header]
        frame = pd.DataFrame(table.rows, columns=table.header)
        return frame.astype(dict.fromkeys(numbers, float))

    def plot(self, *panels: str, out: str | os.PathLike[str] | None = None) -> "Figure":
        """A matplotlib figure, with 95% intervals.

        Args:
            *panels: Any of "prr", "prr_raw", "prr_by_bin", "difference", "gap", "age" and "loss".
                By default "prr", "difference" and "loss".
            out: A .png or .pdf file to write it to.
        """
        from gym_cv2x.plots.comparison import plot_comparison, write_figure

        figure = plot_comparison(self, panels)
        if out is not None:
            write_figure(figure, Path(out).expanduser())
        return figure

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON, CSV, tables and figures. What they would replace moves to earlier/N."""
        from gym_cv2x.plots.style import figure_bytes

        # The JSON is first: whatever goes wrong after it, the rest can be made again.
        makers: dict[str, Callable[[], str | bytes]] = {
            JSON_NAME: lambda: json.dumps(self.to_dict(), allow_nan=False, indent=1) + "\n",
            "results.csv": lambda: tables.tidy_means(self).csv(),
            "seeds.csv": lambda: tables.tidy_seeds(self).csv(),
            "tables.md": lambda: tables.as_markdown(self),
            "tables.tex": lambda: tables.as_latex(self),
            "figure.png": lambda: figure_bytes(self.plot(), "png"),
            "figure.pdf": lambda: figure_bytes(self.plot(), "pdf"),
        }
        write_keeping_earlier(Path(folder).expanduser(), makers)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a folder that `save` wrote, its results.json, or what `--json` printed."""
        stored = read_stored(Path(path).expanduser())
        stored["entries"] = [_from_keys(Entry, result) for result in stored["results"]]
        return _from_keys(cls, stored)

    def __repr__(self) -> str:
        return tables.as_text(self)

    @functools.cached_property
    def _shown(self) -> list[dict[str, Any]]:
        """`results`, then K = 30 if it is not among them: what tables and figures show."""
        if any(entry.runs == self.baseline_runs for entry in self.entries):
            return self.results
        reference = Entry(REFERENCE_LABEL, False, False, self.baseline_runs)
        return [*self.results, self._summary(reference)]

    def _summary(self, entry: Entry) -> dict[str, Any]:
        samples = {name: [run[name] for run in entry.runs] for name in entry.runs[0]}
        for name in PAIRED_METRICS:
            if name in samples:
                pairs = zip(entry.runs, self.baseline_runs, strict=True)
                samples[f"{name}_difference"] = [
                    across([run[name], baseline[name]], difference) for run, baseline in pairs
                ]
        summary: dict[str, Any] = {
            "policy": entry.policy,
            "allow_keep": entry.allow_keep,
            "centralised": entry.centralised,
        }
        for name, by_seed in samples.items():
            summary[name] = across(by_seed, mean)
            summary[f"{name}_ci95"] = across(by_seed, half_width)
        return summary | {"runs": entry.runs}


def _from_keys(kind: type[Record], stored: dict[str, Any]) -> Record:
    names = [field.name for field in dataclasses.fields(kind)]
    return kind(**{name: stored[name] for name in names if name in stored})
