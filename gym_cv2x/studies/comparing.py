"""`compare`, `sweep` and `benchmark`: policies on identical traffic and channels."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gym_cv2x.config import Config, refuse_unknown
from gym_cv2x.config.tasks import TASKS, Task, task_named, task_or_none
from gym_cv2x.errors import InputError, WriteError
from gym_cv2x.experiments import planning
from gym_cv2x.experiments.own_study import with_measures, with_others
from gym_cv2x.experiments.planning import DEFAULT_SEEDS, Point, checked_seeds, labelled_policies
from gym_cv2x.experiments.runner import Runner, saved
from gym_cv2x.experiments.store import Store, labels_stored_in
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies.base import Policy
from gym_cv2x.report.benchmark import Benchmark
from gym_cv2x.report.comparison import Comparison
from gym_cv2x.report.folder import move_keeping_earlier
from gym_cv2x.report.sweep import Sweep

DEFAULT_RULES = ("topk:30", "greedy", "random")
SHIPPED_AGENTS = ("ppo", "ppo-keep")
CONGESTION_CONTROLS = ("dcc-reactive", "dcc-adaptive", "j2945")


def compare(
    policies: Any = None,
    *,
    task: str | None = None,
    baselines: bool = True,
    scenario: str | None = None,
    trace: Any = None,
    buildings: Any = None,
    seeds: int | Iterable[int] | None = None,
    first_seed: int = 0,
    adoption: float = 1.0,
    adopters: Iterable[str | int] | None = None,
    background: Any = None,
    reference: Any = None,
    metrics: Any = None,
    log: bool | Mapping[str, Any] = False,
    jobs: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **config: Any,
) -> Comparison:
    """Run each policy on every vehicle, and compare it with a reference seed by seed.

    Args:
        policies: A list of anything that `make_policy` takes, or a dict of them by label. By
            default K = 30, greedy, random and, on 100 subchannels, the shipped agents; on the
            sidelink, "3gpp" in their place. Under 802.11p, "standard" and its congestion controls.
        task: The name of one of `TASKS`. It gives the setting and the seeds, and adds its baselines
            and agents to `policies`. Other keywords change it, and the result then says so.
        baselines: False leaves out those of the task.
        scenario: "urban" (the default), "highway", "paper" or "manhattan".
        trace: Instead of a scenario, anything that `load_trace` takes.
        buildings: Anything that `load_buildings` takes. They need a `path_loss` that heeds them.
        seeds: How many seeds, counted from `first_seed`; or the seeds themselves. By default 5, or
            as many as the task has.
        first_seed: Where a number of `seeds` begins. Tune on other seeds than you report.
        adoption: The share of the vehicles that runs the policy. The rest run `background`.
        adopters: In place of a share, the vehicles themselves: their ids in the trace, their
            numbers in a built-in scenario, or the name of their class.
        background: The policy of the others. By default K = 30, or what is standard in the task.
        reference: The policy that every difference is taken against: the label of one of
            `policies`, or anything that `make_policy` takes. By default K = 30, or "standard"
            where 802.11p is among the protocols.
        metrics: Your own, by name. Each is a function of a run's `PacketLog`, or a `Metric`.
        log: Whether to write each run's packet log in `out`, as Parquet. A dict cuts it, by
            `senders`, `within_m` and `time_s` as `record` takes them.
        jobs: Local processes to run in. The results do not depend on it.
        scheduler: Run on Dask instead: a scheduler's address or file, a client or a cluster.
        out: A folder to save the results in. After an interruption, the same call resumes.
        progress: Whether to show a progress bar. By default, only on a terminal.
        **config: Any field of `Config`.

    Returns:
        Every metric of every policy. Print it for a table.

    Raises:
        OSError: The results cannot be saved. The error's `result` is the comparison.
    """
    refuse_unknown(config, compare)
    runner, named = Runner(jobs, scheduler, progress), task_or_none(task)
    seed_list = _seeds(seeds, first_seed, named)
    labelled = None if policies is None else labelled_policies(policies, named)
    points = [planning.point_of(make_scenario(scenario, trace, config, buildings, named), adoption)]
    points, others = with_others(points, adopters, background, seed_list)
    work = planning.make_work(
        _to_run(labelled, baselines, points), points, seed_list, (), reference
    )
    work = with_measures(dataclasses.replace(work, background=others), metrics, log, out)
    return runner.run_whole(work, lambda ran: Comparison.of(ran, 0), out, move_keeping_earlier)


def sweep(
    policies: Any = None,
    *,
    task: str | None = None,
    baselines: bool = True,
    scenario: str | Iterable[str] | None = None,
    trace: Any = None,
    buildings: Any = None,
    seeds: int | Iterable[int] | None = None,
    first_seed: int = 0,
    adoption: float | Iterable[float] = 1.0,
    adopters: Iterable[str | int] | None = None,
    background: Any = None,
    reference: Any = None,
    metrics: Any = None,
    log: bool | Mapping[str, Any] = False,
    jobs: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **config: Any,
) -> Sweep:
    """`compare` over a grid: every list of values is an axis, as in `sub_bands=[1, 2, 3]`.

    A run that fails does not stop the others. It is logged, and listed in `Sweep.failures`.
    The other arguments are those of `compare`.

    Args:
        scenario: A name, or a list of them.
        trace: Anything that `load_trace` takes, or a list of paths, traces or tables.
        adoption: A share, or a list of them.
        out: A folder that gets each run as it ends, and then the tables and figures. The same
            call resumes from it, and may add seeds. Any other change is refused.
        **config: Any field of `Config`, with a value or a list of values.

    Returns:
        Every metric of every setting and policy. Print it for a table.
    """
    refuse_unknown(config, sweep)
    runner, named = Runner(jobs, scheduler, progress), task_or_none(task)
    seed_list = _seeds(seeds, first_seed, named)
    folder = None if out is None else Path(out).expanduser()
    if policies is None and not named and folder and labels_stored_in(folder) == DEFAULT_RULES:
        policies = DEFAULT_RULES  # release 1.0 began it, and its default had no agents
    labelled = None if policies is None else labelled_policies(policies, named)
    points, axes = planning.grid(scenario, trace, buildings, config | {"adoption": adoption}, named)
    points, others = with_others(points, adopters, background, seed_list)
    to_run = _to_run(labelled, baselines, points)
    work = planning.make_work(to_run, points, seed_list, axes, reference)
    work = with_measures(dataclasses.replace(work, background=others), metrics, log, out)
    planning.check_sweep_size(work.plan)
    if folder is None:
        return Sweep(work.plan, runner.run(work))
    return saved(Sweep(work.plan, runner.run(work, Store.resuming(folder, work.plan))), folder)


def benchmark(
    policies: Any = None,
    *,
    tasks: str | Iterable[str] = tuple(TASKS),
    seeds: int | Iterable[int] | None = None,
    first_seed: int = 0,
    jobs: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Benchmark:
    """Every task's baselines and agents, and any `policies` beside them, in one table.

    Args:
        policies: Your own, as for `compare`.
        tasks: The names of the tasks to run. By default all, which can take an hour on one core.
        out: A folder for the table and the figure, and for each task's comparison.

    The other arguments are those of `compare`.

    Returns:
        The table. `result["lte-city"]` is that task's `Comparison`.
    """
    runner, works = Runner(jobs, scheduler, progress), {}
    for task in map(task_named, [tasks] if isinstance(tasks, str) else tasks):
        points = [planning.point_of(make_scenario(None, None, {}, None, task))]
        points, _ = with_others(points, None, None, [])  # for a task that one class learns
        labelled = None if policies is None else labelled_policies(policies, task)
        to_run, seed_list = _to_run(labelled, True, points), _seeds(seeds, first_seed, task)
        works[task.name] = planning.make_work(to_run, points, seed_list)
    if not works:
        raise InputError("tasks must name at least one task.")
    comparisons = {}
    for name, work in works.items():
        folder = None if out is None else Path(out, name)
        try:
            comparisons[name] = runner.run_whole(work, lambda ran: Comparison.of(ran, 0), folder)
        except WriteError as error:  # the other tasks go on, and saving is tried again below
            comparisons[name] = error.result
    return saved(Benchmark(comparisons), out)


def _seeds(seeds: int | Iterable[int] | None, first_seed: int, task: Task | None) -> list[int]:
    usual = DEFAULT_SEEDS if task is None else len(task.seeds)
    return checked_seeds(usual if seeds is None else seeds, first_seed)


def _to_run(
    given: dict[str, Policy] | None, baselines: bool, points: Sequence[Point]
) -> dict[str, Policy]:
    if not isinstance(baselines, bool):
        raise InputError(f"baselines must be true or false, not {baselines!r}.")
    if not (given or baselines):
        raise InputError("Without the baselines, give at least one policy.")
    if task := points[0].scenario.task:
        return planning.under_task(given or {}, task, points, baselines)
    if given:
        return given
    configs = [point.scenario.config for point in points]
    if not all(config.traits.has_resources for config in configs):
        controls = labelled_policies(CONGESTION_CONTROLS)
        fitting = [name for name, policy in controls.items() if _runs_uncontrolled(policy, configs)]
        return labelled_policies(["standard", *fitting])
    standards = dict.fromkeys(filter(None, (config.traits.standard_policy for config in configs)))
    if standards:
        return labelled_policies((*DEFAULT_RULES, *standards))
    agents_fit = all(config.subchannels == Config().subchannels for config in configs)
    return labelled_policies(DEFAULT_RULES + SHIPPED_AGENTS * agents_fit)


def _runs_uncontrolled(policy: Policy, configs: Sequence[Config]) -> bool:
    try:
        for config in configs:
            policy.check_runs(config)
    except InputError:
        return False
    return not any(config.congestion_control for config in configs)
