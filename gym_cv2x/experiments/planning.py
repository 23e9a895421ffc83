"""From what a user passes to a plan, with every part checked before anything runs."""

import dataclasses
import itertools
import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x._version import __version__
from gym_cv2x.config import checked_number
from gym_cv2x.config.error_curves import WILAB
from gym_cv2x.config.tasks import CEILING, Task
from gym_cv2x.errors import InputError, warn_user
from gym_cv2x.experiments.plan import (
    DEFAULT_REFERENCE,
    MAX_RUNS,
    UNLISTED,
    Contender,
    Plan,
    RunId,
    RunSetting,
    assignments,
)
from gym_cv2x.experiments.run import BASELINE_K, Adoption, Run, RunOptions
from gym_cv2x.maps import load_buildings
from gym_cv2x.measure.log.cut import MAX_BYTES_IN_MEMORY, LogCut, expected_size, refuse_too_large
from gym_cv2x.measure.own_metrics import WAY_OUT, is_fed_in_chunks
from gym_cv2x.mobility.crowding import how_far_from
from gym_cv2x.mobility.scenario import TRAFFIC_FIELDS, Scenario, make_scenario
from gym_cv2x.observe.selection import checked_features, name_of
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.external.function import is_built_in
from gym_cv2x.policies.external.model import ModelPolicy
from gym_cv2x.policies.external.state import State
from gym_cv2x.policies.idle_options import warn_of_idle_options
from gym_cv2x.policies.names import label_of, make_policy, policies_of_classes
from gym_cv2x.policies.rules.release14 import remark_on
from gym_cv2x.policies.rules.top_k import TopK
from gym_cv2x.traces import Trace, load_trace

DEFAULT_SEEDS = 5
MAX_SEEDS = 100_000
MAX_SEED = 2**63 - 1
MAX_SETTINGS = 10_000
MAX_BINS_OF_ALL_RUNS = 1_000_000  # each is twenty rows of a table that is held in memory


class Point(NamedTuple):
    """A setting, and the scenario that it describes."""

    setting: RunSetting
    scenario: Scenario


@dataclasses.dataclass(frozen=True)
class Work:
    """A plan, with the scenario of each of its settings and each of its policies."""

    plan: Plan
    scenarios: Sequence[Scenario]
    policies: Sequence[Policy]
    run_kind: type[Run] = Run  # a subclass measures more
    background: Policy | None = None
    metrics: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # the user's own
    cuts: Sequence[LogCut] = ()  # by setting, if packet logs are written
    log_folders: Mapping[RunId, Path] = dataclasses.field(default_factory=dict)

    def options_for(self, batch: Sequence[RunId]) -> RunOptions:
        """For runs of one setting."""
        index = batch[0].setting
        setting = self.plan.settings[index]
        return RunOptions(
            Adoption(setting.adoption, setting.adopters, self.background),
            self.metrics,
            labels=[self.plan.policies[run.policy].label for run in batch],
            log_folders=[self.log_folders[run] for run in batch if self.cuts],
            cut=self.cuts[index] if self.cuts else LogCut(),
        )

    def most_runs_at_once(self) -> float:
        """A metric that is a function needs each run's whole log in memory."""
        if all(map(is_fed_in_chunks, self.metrics.values())):
            return math.inf
        worlds = [each for world in self.scenarios for each in world.densities or [world]]
        sizes = [expected_size(world, self.plan.seeds[0], LogCut()) for world in worlds]
        largest = max(size.bytes_in_memory for size in sizes)
        refuse_too_large(largest, WAY_OUT)
        largest *= (
            2 if any(world.config.classes for world in self.scenarios) else 1
        )  # once by class
        return max(1, MAX_BYTES_IN_MEMORY // max(largest, 1))


def make_work(
    policies: Mapping[str, Policy],
    points: Sequence[Point],
    seeds: list[int],
    axes: Sequence[str] = (),
    reference: Any = None,
) -> Work:
    """Every policy, and the reference, at every point on every seed."""
    task = points[0].scenario.task
    if reference is None and task and task.densities:  # K = 30 is no baseline of these
        reference = task.standard
    if reference is None and not all(p.scenario.config.traits.has_resources for p in points):
        reference = "standard"  # since K = 30 cannot run
    points = _with_note_on_sources(points)
    name, its_label, its_policy = _reference_among(policies, reference, task)
    to_run, contenders = {**policies, its_label: its_policy}, []
    task_keeps = any(p.scenario.task and p.scenario.config.allow_keep for p in points)
    for label, policy in to_run.items():
        contender = Contender(
            label=label,
            sha256=checked_digest(label, policy, points, seeds),
            keeps=bool(policy.keeps) or (task_keeps and not is_built_in(policy)),
            centralised=bool(policy.centralised),
            is_baseline=label == its_label,
            listed=label in policies,
            features=list(map(name_of, checked_features(policy.features))),
            assumed=policy.assumed if isinstance(policy, ModelPolicy) else None,
            remark=_far_from_training(label, policy, points)
            or (None if task else remark_on(policy)),
        )
        contenders.append(contender)
    settings, scenarios = zip(*points, strict=True)
    plan = Plan(__version__, ["scenario", *axes], list(settings), contenders, seeds, reference=name)
    _check_distinct(plan)
    return Work(plan, scenarios, list(to_run.values()))


def _far_from_training(label: str, policy: Policy, points: Sequence[Point]) -> str | None:
    """A remark on the first setting that is far from what a trained policy has met."""
    met = policy.met_in_training()
    # The settings of a large sweep mostly differ in other things than their traffic.
    by_traffic = {
        (p.setting.scenario, *map(p.setting.config.get, TRAFFIC_FIELDS)): p.scenario for p in points
    }
    remarks = (how_far_from(met, scenario) for scenario in by_traffic.values() if met)
    if remark := next(filter(None, remarks), None):
        warn_user(f"{label}: {remark}")
    return remark


def _with_note_on_sources(points: Sequence[Point]) -> Sequence[Point]:
    """Of a sweep over radios, whose error curves must have one source to be compared."""
    sources: dict[str, dict[str, None]] = {}  # by radio
    for config in (point.scenario.config for point in points):
        if config.decoding_source is not None:
            sources.setdefault(config.protocol, {})[config.decoding_source] = None
    if len(sources) < 2 or all(list(each) == [WILAB] for each in sources.values()):
        return points
    listed = "; ".join(f"{radio}: {', '.join(each)}" for radio, each in sources.items())
    note = (
        f"The radios are not each decoded by their own curve from one source ({listed}). Curves "
        "from different sources differ by up to 6 dB, which is more than the radios do."
    )
    warn_user(note)
    noted = [dataclasses.replace(p.setting, notes=[*(p.setting.notes or ()), note]) for p in points]
    return [point._replace(setting=each) for point, each in zip(points, noted, strict=True)]


def checked_digest(label: str, policy: Policy, points: Sequence[Point], seeds: list[int]) -> str:
    """Of a policy's state, if it can run at all these points."""
    for point in points:
        policy.check_runs(point.scenario.config)
        warn_of_idle_options(policy, point.scenario.config)
    state = State(policy)
    if state.has_iterator and len(points) * len(seeds) > 1:
        raise InputError(
            f"{label} holds a generator, which cannot be copied, so each episode would go on "
            "where the last one ended. Make the generator inside the policy, on first use."
        )
    return state.sha256


def _reference_among(
    policies: Mapping[str, Policy], given: Any, task: Task | None
) -> tuple[str, str, Policy]:
    """What headings call the reference, its label in the plan, and the policy."""
    if isinstance(given, str) and given in policies:
        return given, given, policies[given]
    policy = TopK(BASELINE_K) if given is None else make_policy(given, task)
    name = DEFAULT_REFERENCE if _is_top_30(policy) else label_of(given, policy)
    for label, listed in policies.items():
        if _is_top_30(policy) and _is_top_30(listed):
            return name, label, listed
        if given is not None and State(listed).sha256 == State(policy).sha256:
            return label, label, listed
    return name, _unused(name + UNLISTED, policies), policy


def point_of(scenario: Scenario, adoption: float = 1.0, name: str | None = None) -> Point:
    trace, config, task = scenario.trace, scenario.config, scenario.task
    changes, members = list(scenario.task_changes), scenario.members_in_trace()
    own_policies = policies_of_classes(config, task)
    class_digests = {
        name: State([own_policies.get(name), members.get(name)]).sha256
        for name in own_policies | members
    }
    setting = RunSetting(
        scenario=name or scenario.name,
        trace_sha256=None if trace is None else trace.sha256,
        adoption=checked_number("adoption", adoption, 0, 1),
        config=dataclasses.asdict(config) | {"classes": config.classes and str(config.classes)},
        class_digests=class_digests or None,
        notes=config.remarks or None,
        distances_m=list(config.distances_m),
        trace_cut=None if trace is None else _cut_of(trace),
        buildings=scenario.describe_buildings(),
        task={"name": task.name, "version": task.version, "changes": changes} if task else None,
    )
    return Point(setting, scenario)


def grid(
    scenario: Any, trace: Any, buildings: Any, fields: Mapping[str, Any], task: Task | None = None
) -> tuple[list[Point], list[str]]:
    """The points and the axes, where each list is an axis. `fields` includes "adoption"."""
    axes = {name: _values(name, given) for name, given in fields.items() if _is_list(given)}
    if task is not None and scenario is None and trace is None:
        scenario = task.scenario
    names, traces = _scenario_names(scenario, trace), _traces(trace)
    count = (len(names) + len(traces)) * math.prod(map(len, axes.values()))
    _check_limit(count, "settings", MAX_SETTINGS)
    sources: dict[str, Trace | None] = dict.fromkeys(names)
    for loaded in map(load_trace, traces):
        sources[_unused(loaded.name, sources)] = loaded
    points, buildings = [], None if buildings is None else load_buildings(buildings)
    for name, *values in itertools.product(sources, *axes.values()):
        chosen = {**fields, **dict(zip(axes, values, strict=True))}
        adoption, source = chosen.pop("adoption"), sources[name]
        world = make_scenario(name if source is None else None, source, chosen, buildings, task)
        points.append(point_of(world, adoption, name))
    return points, list(axes)


def check_sweep_size(plan: Plan) -> None:
    runs_per_setting = len(plan.policies) * len(plan.seeds)
    _check_limit(runs_per_setting * len(plan.settings), "runs", MAX_RUNS)
    bins = runs_per_setting * sum(len(setting.distances_m) for setting in plan.settings)
    _check_limit(bins, "distance bins over all its runs", MAX_BINS_OF_ALL_RUNS)


def labelled_policies(policies: Any, task: Task | None = None) -> dict[str, Policy]:
    """Policies by label. Two of one label become "name" and "name (2)"."""
    if isinstance(policies, dict):
        labelled = {str(label): make_policy(given, task) for label, given in policies.items()}
    else:
        labelled = {}
        is_one = isinstance(policies, str) or not isinstance(policies, Iterable)
        for given in [policies] if is_one else policies:
            policy = make_policy(given, task)
            labelled[_unused(label_of(given, policy), labelled)] = policy
    if not labelled:
        raise InputError("Give at least one policy.")
    return labelled


def under_task(
    policies: Mapping[str, Policy], task: Task, points: Sequence[Point], with_baselines: bool
) -> dict[str, Policy]:
    """The task's baselines and agents, and then these. No other policy gets one of their names."""
    names = (*task.rules, *task.agents, *[CEILING] * bool(task.ceiling))
    named = {name: make_policy(name, task) for name in names if with_baselines or name in policies}
    labelled = {}
    for name, policy in named.items() if with_baselines else ():
        try:
            for point in points:
                policy.check_runs(point.scenario.config)
            labelled[name] = policy
        except InputError as error:  # of a task that was changed
            logging.getLogger("gym_cv2x").warning("%s is left out. %s", name, error)
    for label, policy in policies.items():
        is_named = label in named and State(policy).sha256 == State(named[label]).sha256
        labelled[label if is_named else _unused(label, [*names, *labelled])] = policy
    return labelled


def checked_seeds(seeds: int | Iterable[int], first_seed: int = 0) -> list[int]:
    """The seeds as a list, from a count or from the seeds themselves."""
    first_seed = checked_number("first_seed", first_seed, 0, MAX_SEED, whole=True)
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        count = checked_number("seeds", seeds, 1, MAX_SEEDS, whole=True)
        return list(range(first_seed, first_seed + count))
    if first_seed:
        raise InputError("first_seed goes with a number of seeds, not with a list of them.")
    given = itertools.islice(seeds, MAX_SEEDS + 1)
    listed = [checked_number("A seed", seed, 0, MAX_SEED, whole=True) for seed in given]
    if not 1 <= len(listed) == len(set(listed)) <= MAX_SEEDS:
        raise InputError(f"seeds must list from 1 to {MAX_SEEDS:,} seeds, each once.")
    return listed


def _is_top_30(policy: Policy) -> bool:
    return type(policy) is TopK and (policy.k, policy.keep) == (BASELINE_K, 0)


def _cut_of(trace: Trace) -> dict[str, Any]:
    return {
        "start_s": trace.start_s,
        "end_s": trace.end_s,
        "extent_m": list(trace.extent_m),
        "records": trace.n_records,
    }


def _check_limit(count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(f"This sweep has {count:,} {what}, and the limit is {limit:,}: split it.")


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
    is_table = hasattr(item, "shape") and np.ndim(item) == 2  # an array or a DataFrame
    return is_table or isinstance(item, str | os.PathLike | Trace)


def _unused(name: str, taken: Iterable[str]) -> str:
    numbered = (f"{name} ({copy})" for copy in itertools.count(2))
    return next(label for label in itertools.chain([name], numbered) if label not in taken)


def _check_distinct(plan: Plan) -> None:
    first_with: dict[tuple[Any, ...], int] = {}
    for index, setting in enumerate(plan.settings):
        first = first_with.setdefault(tuple(setting.identity().items()), index)
        if first != index:
            both = " and ".join(f"({assignments(plan.labels(i))})" for i in (first, index))
            raise InputError(f"The grid holds one setting twice: {both}.")
