"""`sweep`: a grid over policies, config fields, scenarios and seeds that survives interruptions."""

import contextlib
import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from gym_cv2x.errors import InputError
from gym_cv2x.experiments.cluster import Cluster
from gym_cv2x.experiments.comparing import (
    DEFAULT_POLICIES,
    DEFAULT_SEEDS,
    checked_seeds,
    labelled_policies,
)
from gym_cv2x.experiments.processes import checked_jobs
from gym_cv2x.experiments.sweep_dispatch import dispatch
from gym_cv2x.experiments.sweep_plan import Outcome, RunId, make_plan
from gym_cv2x.experiments.sweep_result import Sweep
from gym_cv2x.experiments.sweep_store import Store
from gym_cv2x.experiments.sweep_workers import LocalProcesses, ThisProcess, Work, Workers
from gym_cv2x.experiments.tables import one_line

__all__ = ["Sweep", "sweep"]

_log = logging.getLogger("gym_cv2x")


def sweep(
    policies: Any = DEFAULT_POLICIES,
    *,
    scenario: str | Iterable[str] | None = None,
    trace: Any = None,
    seeds: int | Iterable[int] = DEFAULT_SEEDS,
    first_seed: int = 0,
    adoption: float | Iterable[float] = 1.0,
    jobs: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **config: Any,
) -> Sweep:
    """`compare` over a grid: every list of values is an axis, as in `sub_bands=[1, 2, 3]`.

    A run that fails does not stop the others. It is logged, and listed in `Sweep.failures`.

    Args:
        policies: A list of anything that `make_policy` takes, or a dict of them by label.
        scenario: "urban" (the default), "highway" or "paper", or a list of them.
        trace: Anything that `load_trace` takes, or a list of paths, traces or tables.
        seeds: How many seeds, counted from `first_seed`; or the seeds themselves.
        first_seed: See `seeds`.
        adoption: The share of the vehicles that runs the policy, or a list of shares.
        jobs: Local processes to run in. The results do not depend on it.
        scheduler: Run on Dask instead: a scheduler's address or file, a client or a cluster.
        out: A folder that gets each run as it ends, and then the tables and figures. The same
            call resumes from it, and may add seeds. Any other change is refused.
        progress: Whether to show a progress bar. By default, only on a terminal.
        **config: Any field of `Config`, with a value or a list of values.
    """
    jobs = checked_jobs(jobs)
    if jobs > 1 and scheduler is not None:
        raise InputError("Give jobs or a scheduler, not both: a cluster uses all its workers.")
    labelled, seed_list = labelled_policies(policies), checked_seeds(seeds, first_seed)
    work = Work(*make_plan(labelled, scenario, trace, config | {"adoption": adoption}, seed_list))
    store = None if out is None else Store.begin_or_resume(Path(out), work.plan)
    stored = {} if store is None else store.read(skip_damaged=True)
    outcomes = {run: outcome for run, outcome in stored.items() if "metrics" in outcome}
    to_do = [run for run in work.plan.runs() if run not in outcomes]

    if to_do:
        hidden = None if progress is None else not progress
        counts = {"initial": len(outcomes), "total": len(outcomes) + len(to_do)}
        reported: set[tuple[int, str]] = set()
        with (
            contextlib.closing(_workers(work, jobs, scheduler)) as workers,
            tqdm(**counts, unit="run", disable=hidden, leave=False) as bar,
        ):
            for ended in dispatch(to_do, workers):
                if store is not None:
                    _store_all(store, ended)
                outcomes |= ended
                _log_new_failures(work, ended, reported)
                bar.update(len(ended))
    result = Sweep(work.plan, outcomes)
    if store is not None:
        result._publish(store.folder)
    return result


def _workers(work: Work, jobs: int, scheduler: Any) -> Workers:
    if scheduler is not None:
        return Cluster(work, scheduler)
    return ThisProcess(work) if jobs == 1 else LocalProcesses(work, jobs)


def _store_all(store: Store, ended: dict[RunId, Outcome]) -> None:
    try:
        for run, outcome in ended.items():
            store.write(run, outcome)
    except KeyboardInterrupt:  # these runs are finished, so Ctrl-C waits for them
        _store_all(store, ended)
        raise


def _log_new_failures(
    work: Work, ended: dict[RunId, Outcome], reported: set[tuple[int, str]]
) -> None:
    """At once, since a sweep may go on for hours; but each policy's kind of error only once."""
    for run, outcome in ended.items():
        if "error" in outcome:
            kind = run.policy, outcome["error"].partition(":")[0]
            if kind not in reported:
                reported.add(kind)
                _log.warning(
                    "%s", one_line(f"{work.plan.describe(run)} failed: {outcome['error']}")
                )
