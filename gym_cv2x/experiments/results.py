"""The tidy table: a row for each setting, policy, metric and distance. All reports come from it."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.experiments.plan import UNLISTED, Plan, RunId, RunOutcome
from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.measure.metric import CLASSES

DIFFERENCE = "_difference"  # ends the name of a paired difference to the reference


class Row(NamedTuple):
    """One metric at one distance. None stands for a value that does not exist."""

    metric: str
    distance_m: float | None
    values: Sequence[float | None]  # by seed
    mean: float | None
    ci95: float | None


@dataclasses.dataclass(frozen=True)
class Group:
    """The rows of one policy in one setting, over the seeds that it finished."""

    setting: int
    policy: int
    label: str
    may_keep: bool
    centralised: bool
    seeds: list[int]
    runs: list[dict[str, Any]]  # the metrics of each seed
    reference_runs: list[dict[str, Any]]  # those of the reference; empty where it did not finish
    distances_m: list[float]
    shapes: dict[str, Any]  # of each metric in this setting: a value that it had, with all parts
    classes: dict[str, "Group"]  # the same for each class's packets; empty without classes

    @property
    def name(self) -> str:
        """The label, without the mark of a reference that is not among the policies."""
        return self.label.removesuffix(UNLISTED)

    @functools.cached_property
    def rows(self) -> dict[str, list[Row]]:
        """By metric, and then by distance. The paired differences come after all metrics."""
        ours, theirs = (list(map(self._flat, runs)) for runs in (self.runs, self.reference_runs))
        columns = {key: [run[key] for run in ours] for key in ours[0]}
        for name, distance_m in ours[0]:
            pairs = zip(
                columns[name, distance_m], (r[name, distance_m] for r in theirs), strict=True
            )
            differences = [None if None in (a, b) else a - b for a, b in pairs]
            columns[name + DIFFERENCE, distance_m] = differences
        rows: dict[str, list[Row]] = {}
        for (metric, distance_m), values in columns.items():
            row = Row(metric, distance_m, values, mean(values), half_width(values))
            rows.setdefault(metric, []).append(row)
        return rows

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain(*self.rows.values())

    def summary(self) -> dict[str, Any]:
        """The rows in the shape of a run: NAME is the mean and NAME_ci95 its half-width."""
        summary: dict[str, Any] = {
            "policy": self.label,
            "allow_keep": self.may_keep,
            "centralised": self.centralised,
        }
        for ending, (name, shape) in itertools.product(("", DIFFERENCE), self.shapes.items()):
            for key, field in ((name + ending, "mean"), (f"{name}{ending}_ci95", "ci95")):
                if isinstance(shape, dict):
                    rows = {part: self.rows[f"{name}_{part}{ending}"][0] for part in shape}
                    summary[key] = {part: getattr(row, field) for part, row in rows.items()}
                else:
                    values = [getattr(row, field) for row in self.rows[name + ending]]
                    summary[key] = values if isinstance(shape, list) else values[0]
        if self.classes:
            summary[CLASSES] = {name: each.summary() for name, each in self.classes.items()}
        return summary | {"runs": self.runs}

    def rows_of(self, metric: str) -> list[str]:
        """The names that it has among `rows`: one for each of its parts, if it has any."""
        shape = self.shapes.get(metric, {})
        return [f"{metric}_{part}" for part in shape] if isinstance(shape, dict) else [metric]

    def _flat(self, run: Mapping[str, Any]) -> dict[tuple[str, float | None], Any]:
        flat: dict[tuple[str, float | None], Any] = {}
        for name, shape in self.shapes.items():
            value = run.get(name)
            if isinstance(shape, list):
                values = value or [None] * len(self.distances_m)
                flat |= zip(((name, at_m) for at_m in self.distances_m), values, strict=True)
            elif isinstance(shape, dict):
                flat |= {(f"{name}_{part}", None): (value or {}).get(part) for part in shape}
            else:
                flat[name, None] = value
        return flat


class Results:
    """A plan, and what became of its runs. Some may have failed, or be still to do."""

    def __init__(self, plan: Plan, outcomes: Mapping[RunId, RunOutcome]) -> None:
        self.plan, self.outcomes = plan, dict(outcomes)
        self._by_class: dict[str, Results] = {}

    @functools.cached_property
    def is_complete(self) -> bool:
        return all(self.metrics(*run) for run in self.plan.runs())

    @functools.cached_property
    def groups(self) -> list[Group]:
        """Each policy in each setting, if it finished any seed there."""
        pairs = itertools.product(range(len(self.plan.settings)), range(len(self.plan.policies)))
        return [
            self._group(setting, policy, seeds)
            for setting, policy in pairs
            if (seeds := self.seeds_finished(setting, [policy]))
        ]

    def of_class(self, name: str | None) -> "Results":
        """The same for the packets of one class; or, with None, of all."""
        if name is None:
            return self
        if name not in self._by_class:
            of_runs = {run: self.metrics(*run).get(CLASSES, {}) for run in self.outcomes}
            outcomes = {run: {"metrics": own[name]} for run, own in of_runs.items() if name in own}
            if not outcomes:
                known = dict.fromkeys(each for own in of_runs.values() for each in own)
                raise (
                    unknown_name("class", name, known)
                    if known
                    else InputError("It has no classes.")
                )
            self._by_class[name] = Results(self.plan, outcomes)
        return self._by_class[name]

    def metrics(self, setting: int, policy: int, seed: int) -> dict[str, Any]:
        """Empty unless the run has finished."""
        metrics: dict[str, Any] = self.outcomes.get(RunId(setting, policy, seed), {}).get(
            "metrics", {}
        )
        return metrics

    def seeds_finished(self, setting: int, policies: Sequence[int]) -> list[int]:
        return [
            seed
            for seed in self.plan.seeds
            if all(self.metrics(setting, policy, seed) for policy in policies)
        ]

    def _group(self, setting: int, policy: int, seeds: list[int]) -> Group:
        place, contender = self.plan.settings[setting], self.plan.policies[policy]
        runs = [self.metrics(setting, policy, seed) for seed in seeds]
        references = [self.metrics(setting, self.plan.baseline, seed) for seed in seeds]
        lets_all_keep = bool(place.config.get("allow_keep")) and not place.task
        may_keep = contender.keeps or (contender.listed and lets_all_keep)
        identity = (contender.label, may_keep, contender.centralised)
        by_class = {name: self.of_class(name) for name in runs[0].get(CLASSES, ())}
        classes = {name: each._group(setting, policy, seeds) for name, each in by_class.items()}  # noqa: SLF001
        shapes = self._shapes[setting]
        return Group(
            setting, policy, *identity, seeds, runs, references, place.distances_m, shapes, classes
        )

    @functools.cached_property
    def _shapes(self) -> list[dict[str, Any]]:
        """By setting. A user's metric may have no value in some runs, or other parts."""
        found: list[dict[str, Any]] = [{} for _ in self.plan.settings]
        for run in self.plan.runs():
            shapes = found[run.setting]
            for name, value in self.metrics(*run).items():
                if name == CLASSES:
                    continue
                known = shapes.get(name)
                if None not in (known, value) and _kind_of(known) != _kind_of(value):
                    raise InputError(
                        f"The metric {name} gave {_kind_of(known)} in one run, and "
                        f"{_kind_of(value)} in another."
                    )
                if isinstance(known, dict):
                    shapes[name] = known | (value or {})
                elif known is None:
                    shapes[name] = value
        return found


def _kind_of(value: Any) -> str:
    return (
        "a list" if isinstance(value, list) else "a dict" if isinstance(value, dict) else "a number"
    )
