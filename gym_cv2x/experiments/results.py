"""The tidy table: a row for each setting, policy, metric and distance. All reports come from it."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from gym_cv2x.experiments.plan import Plan, RunId, RunOutcome
from gym_cv2x.experiments.statistics import half_width, mean

PAIRED_METRICS = ("prr_service", "prr_adopters", "prr_others")
DIFFERENCE = "_difference"  # ends the name of a paired difference to K = 30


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
    rows: dict[str, list[Row]]  # by metric, and then by distance

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain(*self.rows.values())

    def summary(self) -> dict[str, Any]:
        """The rows in the shape of a run: NAME is the mean and NAME_ci95 its half-width."""
        summary: dict[str, Any] = {
            "policy": self.label,
            "allow_keep": self.may_keep,
            "centralised": self.centralised,
        }
        shapes = self.runs[0] | {
            name + DIFFERENCE: self.runs[0][name] for name in PAIRED_METRICS if name in self.rows
        }
        for name, shape in shapes.items():
            for key, field in ((name, "mean"), (f"{name}_ci95", "ci95")):
                if isinstance(shape, dict):
                    summary[key] = {
                        part: getattr(self.rows[f"{name}_{part}"][0], field) for part in shape
                    }
                else:
                    values = [getattr(row, field) for row in self.rows[name]]
                    summary[key] = values if isinstance(shape, list) else values[0]
        return summary | {"runs": self.runs}


class Results:
    """A plan, and what became of its runs. Some may have failed, or be still to do."""

    def __init__(self, plan: Plan, outcomes: Mapping[RunId, RunOutcome]) -> None:
        self.plan, self.outcomes = plan, dict(outcomes)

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
        ours = [dict(_flat(run, place.distances_m)) for run in runs]
        columns = {key: [run[key] for run in ours] for key in ours[0]}
        baselines = [
            dict(_flat(self.metrics(setting, self.plan.baseline, seed), place.distances_m))
            for seed in seeds
        ]
        for name, key in itertools.product(PAIRED_METRICS, ours[0]):
            if key[0] == name:
                pairs = zip(columns[key], (run.get(key) for run in baselines), strict=True)
                differences = [None if None in (a, b) else a - b for a, b in pairs]
                columns[name + DIFFERENCE, key[1]] = differences
        rows: dict[str, list[Row]] = {}
        for (metric, distance_m), values in columns.items():
            row = Row(metric, distance_m, values, mean(values), half_width(values))
            rows.setdefault(metric, []).append(row)
        lets_all_keep = bool(place.config.get("allow_keep")) and not place.task
        may_keep = contender.keeps or (contender.listed and lets_all_keep)
        identity = (contender.label, may_keep, contender.centralised)
        return Group(setting, policy, *identity, seeds, runs, rows)


def _flat(
    metrics: Mapping[str, Any], distances_m: Sequence[float]
) -> Iterator[tuple[tuple[str, float | None], Any]]:
    for name, value in metrics.items():
        if isinstance(value, list):
            yield from zip(((name, at_m) for at_m in distances_m), value, strict=True)
        elif isinstance(value, dict):
            yield from (((f"{name}_{part}", None), item) for part, item in value.items())
        else:
            yield (name, None), value
