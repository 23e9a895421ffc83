"""The result of `compare`: every seed's metrics, and their means and intervals."""

import copy
import dataclasses
import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from gym_cv2x import formats
from gym_cv2x.errors import InputError
from gym_cv2x.experiments.comparison_format import JSON_NAME, read_stored, version_for
from gym_cv2x.experiments.plan import (
    DEFAULT_REFERENCE,
    UNLISTED,
    Contender,
    Plan,
    RunId,
    RunSetting,
    reference_name,
)
from gym_cv2x.experiments.results import Results
from gym_cv2x.experiments.store import LOGS_FOLDER
from gym_cv2x.report import columns, tables
from gym_cv2x.report.folder import as_json, write_keeping_earlier

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Record = TypeVar("Record", bound="Entry | Comparison | RunSetting")


@dataclasses.dataclass(frozen=True)
class Entry:
    """One policy, and its metrics for each seed."""

    policy: str
    allow_keep: bool
    centralised: bool
    runs: list[dict[str, Any]]


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns and `Comparison.load` reads. Print it for a table.

    `comparison["greedy"]` is that policy's entry in `results`. The reference has one too, by its
    name, even if it was not among the policies.

    Attributes:
        scenario: The name of the scenario or the trace.
        config: Every field of `Config`, as it was run.
        distances_m: The distances that a metric's list goes by.
        seeds: Those that were run.
        adoption: The share of the vehicles that ran each policy.
        package_version: The gym-cv2x that ran it.
        reference: The policy that the differences are taken against.
        metrics: The names of your own metrics; or None.
    """

    scenario: str
    trace_sha256: str | None
    config: dict[str, Any]
    distances_m: list[float]
    seeds: list[int]
    adoption: float
    package_version: str
    entries: list[Entry]
    baseline_runs: list[dict[str, Any]]  # the reference on the same seeds
    trace_cut: dict[str, Any] | None = None  # what the hash covers: times, extent and records
    features: dict[str, list[str]] | None = None  # what each policy observed
    assumptions: dict[str, str] | None = None  # what had to be assumed about a policy
    buildings: dict[str, Any] | None = None  # the name, count and sha256 of those near the traffic
    task: dict[str, Any] | None = None  # its name and version, and the keywords that were changed
    adopters: list[str] | str | None = None  # their ids if they were named, or their class
    class_digests: dict[str, str] | None = None  # as in `RunSetting`
    notes: list[str] | None = None  # likewise
    background: dict[str, str] | None = None  # the others' policy and its sha256, if it was given
    reference: str = DEFAULT_REFERENCE
    reference_advantages: list[str] | None = None  # as in `columns.advantages`
    metrics: list[str] | None = None
    remarks: dict[str, str] | None = None  # what a reader of a policy's results should know

    @classmethod
    def of(cls, results: Results, setting: int) -> Self:
        """Internal: one setting, on the seeds that its policies and the reference all finished."""
        plan = results.plan
        groups = [g for g in results.groups if g.setting == setting]
        groups = [group for group in groups if plan.policies[group.policy].listed]
        seeds = results.seeds_finished(setting, [*(g.policy for g in groups), plan.baseline])
        if not groups or not seeds:
            raise InputError(
                f"In this setting, no seed is finished by the policies and {plan.reference}."
            )

        def runs(policy: int) -> list[dict[str, Any]]:
            # Those that an earlier release made have no value for a later metric.
            numbers = [name for name, shape in groups[0].shapes.items() if type(shape) is float]
            found = [copy.deepcopy(results.metrics(setting, policy, seed)) for seed in seeds]
            return [run | {name: None for name in numbers if name not in run} for run in found]

        contenders = [plan.policies[group.policy] for group in groups]
        reference = plan.policies[plan.baseline]
        return cls(
            **dataclasses.asdict(plan.settings[setting]),
            seeds=seeds,
            package_version=plan.package_version,
            entries=[Entry(g.label, g.may_keep, g.centralised, runs(g.policy)) for g in groups],
            baseline_runs=runs(plan.baseline),
            features={each.label: list(each.features) for each in contenders},
            assumptions={each.label: each.assumed for each in contenders if each.assumed} or None,
            reference=plan.reference,
            reference_advantages=columns.advantages(reference.keeps, reference.centralised) or None,
            metrics=list(plan.metrics) or None,
            remarks={each.label: each.remark for each in plan.policies if each.remark} or None,
        )

    @functools.cached_property
    def results(self) -> list[dict[str, Any]]:
        """For each policy, each metric's mean over the seeds.

        `NAME_ci95` is the half-width of its 95% interval, and `NAME_difference` is the paired
        difference to the reference.
        """
        return [group.summary() for group in self.table.groups[: len(self.entries)]]

    def __getitem__(self, policy: str) -> dict[str, Any]:
        for result in self.results:
            if result["policy"] == policy:
                return result
        if reference_name(policy) in (self.reference, self.reference + UNLISTED):
            return self.table.groups[self.table.plan.baseline].summary()
        # No close name is suggested: "topk:10" is not a slip of the finger for "topk:3".
        labels = dict.fromkeys([*self, self.reference])
        raise InputError(f"Unknown policy {policy!r}. Choose from: {', '.join(labels)}.")

    def __iter__(self) -> Iterator[str]:
        """The policies' labels."""
        return (entry.policy for entry in self.entries)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and `save` stores."""
        stored = dataclasses.asdict(self)
        del stored["entries"]
        return {
            **formats.COMPARISON.header(version_for(stored)),
            "results": copy.deepcopy(self.results),
            **stored,
        }

    def to_dataframe(self, *, by_seed: bool = False) -> "pd.DataFrame":
        """One row for each policy, metric and distance; with `by_seed`, for each seed too."""
        return tables.as_dataframe(tables.tidy(self.table, by_seed=by_seed, of_sweep=False))

    def plot(
        self,
        *panels: str,
        vehicle_class: str | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """A matplotlib figure, with 95% intervals.

        Args:
            *panels: Any of "prr", "prr_raw", "prr_by_bin", "difference", "gap", "age", "latency",
                "energy" and "loss", or the name of any metric. "_difference" after a name gives its
                paired difference. By default "prr", "difference", "loss" and your own metrics.
            vehicle_class: Draw only the packets of this class. The panel "classes" has the PRR of
                each, and is among the default ones.
            out: A .png or .pdf file to write it to.
        """
        from gym_cv2x.report.comparison_figure import plot_comparison
        from gym_cv2x.report.style import write_figure

        return write_figure(plot_comparison(self.table, panels, vehicle_class), out)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON, CSV, tables and figures in `folder`. Older ones move to earlier/N."""
        from gym_cv2x.report.style import figure_files

        table = self.table
        # The JSON is first: whatever goes wrong after it, the rest can be made again.
        makers: dict[str, Callable[[], str | bytes]] = {
            JSON_NAME: lambda: as_json(self.to_dict()),
            "results.csv": lambda: tables.tidy(table, by_seed=False, of_sweep=False).csv(),
            "seeds.csv": lambda: tables.tidy(table, by_seed=True, of_sweep=False).csv(),
            "tables.md": lambda: tables.of_comparison(table).markdown(),
            "tables.tex": lambda: tables.of_comparison(table).latex(),
            **figure_files("figure", self.plot),
        }
        write_keeping_earlier(Path(folder).expanduser(), makers, [LOGS_FOLDER])

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read `path`: a folder that `save` wrote, its results.json, or what `--json` printed."""
        stored = read_stored(Path(path).expanduser())
        stored["entries"] = [_from_keys(Entry, result) for result in stored["results"]]
        return _from_keys(cls, stored)

    def __repr__(self) -> str:
        return tables.of_comparison(self.table).text()

    @functools.cached_property
    def table(self) -> Results:
        """Internal: a sweep of one setting, with the reference unless a policy has its results."""
        entries = self.entries
        if not any(entry.runs == self.baseline_runs for entry in entries):
            has = [name in (self.reference_advantages or ()) for name in columns.ADVANTAGES]
            entries = [
                *entries,
                Entry(self.reference + UNLISTED, has[0], has[1], self.baseline_runs),
            ]
        contenders = [
            Contender(
                label=entry.policy,
                sha256="",
                keeps=entry.allow_keep,
                centralised=entry.centralised,
                is_baseline=entry.runs == self.baseline_runs,
                listed=index < len(self.entries),
                features=(self.features or {}).get(entry.policy, []),
                assumed=(self.assumptions or {}).get(entry.policy),
                remark=(self.remarks or {}).get(entry.policy),
            )
            for index, entry in enumerate(entries)
        ]
        outcomes = {
            RunId(0, index, seed): {"metrics": run}
            for index, entry in enumerate(entries)
            for seed, run in zip(self.seeds, entry.runs, strict=True)
        }
        setting = _from_keys(RunSetting, vars(self))
        plan = Plan(self.package_version, ["scenario"], [setting], contenders, self.seeds)
        own = dict.fromkeys(self.metrics or (), "")
        return Results(dataclasses.replace(plan, metrics=own, reference=self.reference), outcomes)


def _from_keys(kind: type[Record], stored: dict[str, Any]) -> Record:
    names = [field.name for field in dataclasses.fields(kind)]
    return kind(**{name: stored[name] for name in names if name in stored})
