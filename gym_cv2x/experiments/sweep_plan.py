"""What a sweep consists of, as plain data, and how the keywords of `sweep` become that."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gym_cv2x._version import __version__
from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.experiments.comparing import is_baseline
from gym_cv2x.experiments.comparison import REFERENCE_LABEL
from gym_cv2x.experiments.running import BASELINE_K
from gym_cv2x.experiments.sweep_fingerprint import Fingerprint
from gym_cv2x.mobility.scenario import Scenario, make_scenario
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.top_k import TopK
from gym_cv2x.traces import Trace, load_trace

MAX_RUNS = 100_000
MAX_SETTINGS = 10_000
MAX_BINS_OF_ALL_RUNS = 1_000_000  # each is ten rows of a table that is held in memory


class RunId(NamedTuple):
    """One policy in one setting on one seed. The first two are positions in the plan."""

    setting: int
    policy: int
    seed: int


# {"metrics": {...}} if the run finished, or {"error": "...", "traceback": "..."}.
Outcome = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Setting:
    """One point of the grid: all that a run depends on but its policy and its seed."""

    scenario: str
    trace_sha256: str | None
    adoption: float
    config: dict[str, Any]
    distances_m: list[float]

    def identity(self) -> dict[str, Any]:
        """A trace counts by its content, so that its file may move or change its name."""
        traffic = {"trace": self.trace_sha256} if self.trace_sha256 else {"scenario": self.scenario}
        return {**traffic, "adoption": self.adoption, **self.config}

    def value(self, axis: str) -> Any:
        return getattr(self, axis) if axis in ("scenario", "adoption") else self.config[axis]


@dataclasses.dataclass(frozen=True)
class Contender:
    """A policy of the sweep. K = 30 always runs, but is `listed` only if it was asked for."""

    label: str
    sha256: str
    keeps: bool
    centralised: bool
    is_baseline: bool
    listed: bool
    features: list[str] = dataclasses.field(default_factory=list)  # that it observes


@dataclasses.dataclass(frozen=True)
class Plan:
    """Every policy runs in every setting on every seed."""

    package_version: str
    axes: list[str]  # "scenario", then what else was given a list of values
    settings: list[Setting]
    policies: list[Contender]
    seeds: list[int]

    def runs(self) -> Iterator[RunId]:
        """Seed by seed, so that a sweep that stops early has covered the whole grid."""
        for seed, setting in itertools.product(self.seeds, range(len(self.settings))):
            yield from (RunId(setting, policy, seed) for policy in range(len(self.policies)))

    @functools.cached_property
    def baseline(self) -> int:
        return [policy.is_baseline for policy in self.policies].index(True)

    def labels(self, setting: int) -> dict[str, Any]:
        """A setting's value on each axis."""
        return {axis: self.settings[setting].value(axis) for axis in self.axes}

    def settings_where(self, where: Mapping[str, Any]) -> list[int]:
        """The settings that have these values on these axes."""
        for axis in where:
            if axis not in self.axes:
                raise unknown_name("axis", axis, self.axes)
        chosen = [
            index
            for index, setting in enumerate(self.settings)
            if all(setting.value(axis) == value for axis, value in where.items())
        ]
        if not chosen:
            raise InputError(f"This sweep has no setting with {assignments(where)}.")
        return chosen

    def varying_axes(self, settings: Iterable[int]) -> list[str]:
        """The axes that tell these settings apart."""
        chosen = [self.settings[index] for index in settings]
        return [axis for axis in self.axes if len({one.value(axis) for one in chosen}) > 1]

    def describe(self, run: RunId) -> str:
        setting = assignments(self.labels(run.setting))
        return f"{self.policies[run.policy].label} ({setting}, seed {run.seed})"


def make_plan(
    policies: Mapping[str, Policy],
    scenario: Any,
    trace: Any,
    fields: Mapping[str, Any],
    seeds: list[int],
) -> tuple[Plan, list[Scenario], list[Policy]]:
    """The plan, with the scenario of each of its settings and each of its policies.

    Every setting is checked here, before any of them runs. `fields` includes "adoption".
    """
    axes = {name: _values(name, given) for name, given in fields.items() if _is_list(given)}
    names, traces = _scenario_names(scenario, trace), _traces(trace)
    n_settings = (len(names) + len(traces)) * math.prod(map(len, axes.values()))
    contenders, to_run = _with_baseline(policies)
    n_runs = n_settings * len(to_run) * len(seeds)
    if n_settings > MAX_SETTINGS or n_runs > MAX_RUNS:
        raise InputError(
            f"This sweep has {n_settings:,} settings and {n_runs:,} runs. The limits are "
            f"{MAX_SETTINGS:,} and {MAX_RUNS:,}: split it."
        )

    sources: dict[str, Trace | None] = dict.fromkeys(names)
    for loaded in map(load_trace, traces):
        sources[_unused(loaded.name, sources)] = loaded
    settings, scenarios = [], []
    for name, *values in itertools.product(sources, *axes.values()):
        chosen = {**fields, **dict(zip(axes, values, strict=True))}
        setting, world = _setting(name, sources[name], chosen)
        for policy in to_run:
            policy.check_fits(world.config.subchannels)
        settings.append(setting)
        scenarios.append(world)
    n_bins = len(to_run) * len(seeds) * sum(len(setting.distances_m) for setting in settings)
    if n_bins > MAX_BINS_OF_ALL_RUNS:
        raise InputError(
            f"The runs of this sweep have {n_bins:,} distance bins in all. The limit is "
            f"{MAX_BINS_OF_ALL_RUNS:,}: split it, or raise distance_step_m."
        )
    plan = Plan(__version__, ["scenario", *axes], settings, contenders, seeds)
    _check_distinct(plan)
    return plan, scenarios, to_run


def assignments(values: Mapping[str, Any]) -> str:
    """Such as "urban, sub_bands=2"."""
    return ", ".join(
        shown(value) if name in ("scenario", "policy") else f"{name}={shown(value)}"
        for name, value in values.items()
    )


def shown(value: Any) -> str:
    """A value as one types it after --set."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _is_list(given: Any) -> bool:
    is_scalar = isinstance(given, str | bytes | Mapping) or getattr(given, "ndim", 1) == 0
    return isinstance(given, Iterable) and not is_scalar


def _values(name: str, given: Iterable[Any]) -> list[Any]:
    values = list(itertools.islice(given, MAX_SETTINGS + 1))
    if not 1 <= len(values) <= MAX_SETTINGS:
        raise InputError(f"{name} must list from 1 to {MAX_SETTINGS:,} values.")
    return values


def _scenario_names(scenario: Any, trace: Any) -> list[str]:
    if scenario is None:
        return ["urban"] if trace is None else []
    names = _values("scenario", scenario) if _is_list(scenario) else [scenario]
    for name in names:
        make_scenario(name, None, {})
        if not isinstance(name, str) or names.count(name) > 1:
            raise InputError(f"scenario must list names, each once, not {names!r}.")
    return names


def _traces(trace: Any) -> list[Any]:
    """A list may also be one trace, as its rows or its columns."""
    if isinstance(trace, list | tuple) and all(map(_is_whole_trace, trace)):
        return _values("trace", trace)
    return [] if trace is None else [trace]


def _is_whole_trace(item: Any) -> bool:
    is_table = isinstance(item, np.ndarray) and item.ndim == 2
    return is_table or isinstance(item, str | os.PathLike | Trace | pd.DataFrame)


def _unused(name: str, taken: Iterable[str]) -> str:
    numbered = (f"{name} ({copy})" for copy in itertools.count(2))
    return next(label for label in itertools.chain([name], numbered) if label not in taken)


def _with_baseline(policies: Mapping[str, Policy]) -> tuple[list[Contender], list[Policy]]:
    to_run = dict(policies)
    if not any(map(is_baseline, policies.values())):
        to_run[_unused(REFERENCE_LABEL, policies)] = TopK(BASELINE_K)
    contenders = [
        Contender(
            label=label,
            sha256=Fingerprint(policy).sha256,
            keeps=bool(policy.keeps),
            centralised=bool(policy.centralised),
            is_baseline=is_baseline(policy),
            listed=label in policies,
            features=list(policy.features),
        )
        for label, policy in to_run.items()
    ]
    return contenders, list(to_run.values())


def _setting(name: str, trace: Trace | None, fields: dict[str, Any]) -> tuple[Setting, Scenario]:
    adoption = checked_number("adoption", fields.pop("adoption"), 0, 1)
    world = make_scenario(name if trace is None else None, trace, fields)
    config = dataclasses.asdict(world.config)
    sha256 = None if trace is None else trace.sha256
    return Setting(name, sha256, adoption, config, list(world.config.distances_m)), world


def _check_distinct(plan: Plan) -> None:
    first_with: dict[tuple[Any, ...], int] = {}
    for index, setting in enumerate(plan.settings):
        first = first_with.setdefault(tuple(setting.identity().items()), index)
        if first != index:
            both = " and ".join(f"({assignments(plan.labels(i))})" for i in (first, index))
            raise InputError(f"The grid holds one setting twice: {both}.")
