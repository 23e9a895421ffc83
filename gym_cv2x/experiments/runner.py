"""Makes the runs of a plan: in batches, wherever there are workers, and each only once."""

import collections
import contextlib
import dataclasses
import itertools
import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

from tqdm.auto import tqdm

from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError, WriteError, one_line
from gym_cv2x.experiments.cluster import Cluster
from gym_cv2x.experiments.logs import StoredLogs
from gym_cv2x.experiments.plan import RunId, RunOutcome
from gym_cv2x.experiments.planning import Work
from gym_cv2x.experiments.results import Results
from gym_cv2x.experiments.store import LOGS_FOLDER, Scratch, Store
from gym_cv2x.experiments.workers import Batch, Failure, LocalProcesses, ThisProcess, Workers
from gym_cv2x.files import make_folder
from gym_cv2x.policies.external.function import runs_users_code
from gym_cv2x.policies.external.state import stated_digest

MAX_JOBS = 1024
# Runs that share a channel save time, but end together: an interruption loses them all.
MOST_RUNS_IN_BATCH = 16
_BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


class _Saveable(Protocol):
    def save(self, folder: Path) -> None: ...


Report = TypeVar("Report", bound=_Saveable)


class Runner:
    """Runs in this process, in `jobs` local ones or on a Dask `scheduler`: the results agree."""

    def __init__(self, jobs: int = 1, scheduler: Any = None, progress: bool | None = None) -> None:
        self._jobs: int = checked_number("jobs", jobs, 1, MAX_JOBS, whole=True)
        if self._jobs > 1 and scheduler is not None:
            raise InputError("Give jobs or a scheduler, not both: a cluster uses all its workers.")
        self._scheduler, self._hidden = scheduler, None if progress is None else not progress

    def run(
        self, work: Work, store: Store | None = None, *, must_finish: bool = False
    ) -> dict[RunId, RunOutcome]:
        """The outcome of every run. With `must_finish`, the first failure is raised instead."""
        runs, most = list(work.plan.runs()), int(min(MOST_RUNS_IN_BATCH, work.most_runs_at_once()))
        if work.cuts and self._scheduler is not None:
            raise InputError(
                "A cluster's workers may not reach the folder of the packet log. Use jobs instead, "
                "or compute what you need of the log as a metric."
            )
        logs = StoredLogs(work, store)
        work = dataclasses.replace(work, log_folders=logs.unfinished_folders())
        windows = [scenario.windows_of_a_run for scenario in work.scenarios]
        total = sum(windows[run.setting] for run in runs)
        with contextlib.ExitStack() as stack:
            bar = tqdm(total=total, bar_format=_BAR, disable=self._hidden, leave=False)
            stack.enter_context(bar)
            stack.callback(logs.remove_unfinished)
            replays = [] if store is None else _to_replay(work, store, logs.missing)
            if store is not None and not replays and len(store.finished) == len(runs):
                _say_what_is_reused(len(runs), len(runs))
                return store.finished
            workers = stack.enter_context(contextlib.closing(self._workers(work, bar.update)))
            outcomes = {}
            if store is not None:
                for ended in dispatch(replays, workers, most_in_batch=most):
                    for run in ended:
                        if run in store.finished:  # unless another has shown it to be out of date
                            store.confirm(run, ended[run])
                    logs.keep(run for run in ended if run in store.finished)
                store.begin()
                outcomes = dict(store.finished)
            done = bar.initial = sum(windows[run.setting] for run in outcomes)
            bar.update(done - bar.n)
            logged: set[tuple[int, str]] = set()
            to_do = [run for run in runs if run not in outcomes]
            _say_what_is_reused(len(runs) - len(to_do), len(runs))
            for ended in dispatch(to_do, workers, must_finish, most):
                if store is not None:
                    logs.keep(run for run in ended if "metrics" in ended[run])
                    _store_all(store, ended)
                outcomes |= ended
                _log_new_failures(work, ended, logged)
                done += sum(windows[run.setting] for run in ended)
                bar.set_description_str(f"{len(outcomes):,} of {len(runs):,} runs", refresh=False)
                bar.update(done - bar.n)
        return outcomes

    def run_whole(
        self,
        work: Work,
        report_on: Callable[[Results], Report],
        out: str | os.PathLike[str] | None = None,
        take_logs: Callable[[Path, Path], None] | None = None,
    ) -> Report:
        """For an experiment that needs every run. `out` keeps them until its report is saved.

        `take_logs` is then given the folder of the packet logs, and where that belongs.
        """
        if out is None:
            return report_on(Results(work.plan, self.run(work, must_finish=True)))
        folder = Path(out).expanduser()
        make_folder(folder)  # before the work, not after it
        store = Scratch.inside(folder, work.plan)
        results = Results(work.plan, self.run(work, store, must_finish=True))
        report = saved(report_on(results), folder)
        if work.cuts and take_logs is not None:
            take_logs(store.folder / LOGS_FOLDER, folder / LOGS_FOLDER)
        store.remove()
        return report

    def _workers(self, work: Work, after_window: Callable[[int], object]) -> Workers:
        if self._scheduler is not None:
            return Cluster(work, self._scheduler)
        return (
            LocalProcesses(work, self._jobs) if self._jobs > 1 else ThisProcess(work, after_window)
        )


def saved(report: Report, out: str | os.PathLike[str] | None) -> Report:
    """The report, once it is in `out`, if given. If it cannot be written, the error holds it."""
    try:
        if out is not None:
            report.save(Path(out))
    except WriteError as error:
        error.result = report
        raise
    return report


def dispatch(
    runs: Sequence[RunId],
    workers: Workers,
    must_finish: bool = False,
    most_in_batch: int = MOST_RUNS_IN_BATCH,
) -> Iterator[dict[RunId, RunOutcome]]:
    """The outcomes of the runs, batch by batch as they end. A batch that fails is split up."""
    waiting = collections.deque(runs)
    again: collections.deque[RunId] = collections.deque()
    failing_policies: set[int] = set()  # they run alone from then on
    lost_a_worker: set[RunId] = set()
    running = 0
    while waiting or again or running:
        slots = workers.slots()
        while (waiting or again) and running < slots:
            size = min(most_in_batch, math.ceil(len(waiting) / slots))  # work for every slot
            workers.start((again.popleft(),) if again else _take(waiting, size, failing_policies))
            running += 1
        if (ended := workers.finished()) is None:
            continue
        running -= 1
        batch, result = ended
        if not isinstance(result, Failure):
            yield {run: {"metrics": metrics} for run, metrics in zip(batch, result, strict=True)}
        elif must_finish and not result.worker_died:
            raise _as_exception(result)
        elif len(batch) > 1:
            again.extend(batch)
        elif result.worker_died and batch[0] not in lost_a_worker:  # perhaps not its fault
            lost_a_worker.add(batch[0])
            again.append(batch[0])
        elif must_finish:
            raise ChildProcessError(f"A run cannot be made. {result.error}")
        else:
            failing_policies.add(batch[0].policy)
            yield {batch[0]: {"error": result.error, "traceback": result.traceback}}


def _take(waiting: collections.deque[RunId], size: int, failing_policies: set[int]) -> Batch:
    """The first run, and those after it that can share its channel."""
    first = waiting.popleft()
    if first.policy in failing_policies:
        return (first,)
    channel = first.setting, first.seed
    beside = itertools.takewhile(lambda run: (run.setting, run.seed) == channel, waiting)
    sound = (run for run in beside if run.policy not in failing_policies)
    companions = list(itertools.islice(sound, size - 1))
    for run in companions:
        waiting.remove(run)
    return first, *companions


def _as_exception(failure: Failure) -> BaseException:
    error = failure.exception or RuntimeError(failure.error)
    if error.__traceback__ is None and not isinstance(error, InputError):
        error.add_note(f"In a worker:\n{failure.traceback}")
    return error


def _say_what_is_reused(stored: int, runs: int) -> None:
    if stored:
        message = f"The folder already holds {stored:,} of the {runs:,} runs, which are reused."
        logging.getLogger("gym_cv2x").warning("%s", message)


def _to_replay(work: Work, store: Store, without_log: set[RunId]) -> list[RunId]:
    """Stored runs to make again, as proof that the policies are still the same, or for their logs.

    An equal digest proves that only of our own code: a user's may read a file, or anything else.
    Where there is no digest to compare, each setting is tried.
    """
    chosen: dict[tuple[int, int | None], RunId] = {}
    # No digest covers the ids of a trace's adopters, nor all that a class's policy may read.
    has_ids = any(
        each.class_digests or (each.trace_sha256 and each.adopters) for each in work.plan.settings
    )
    if (
        work.metrics
        or has_ids
        or (work.background is not None and runs_users_code(work.background))
    ):
        mixed = [run for run in store.finished if work.plan.settings[run.setting].has_others]
        for run in (mixed or list(store.finished))[:1]:
            chosen[-1, None] = run  # for what all policies share
    for run in store.finished:
        policy = work.policies[run.policy]
        if run.policy in store.unproven:
            chosen.setdefault((run.policy, run.setting), run)
        elif runs_users_code(policy) and stated_digest(policy) is None:
            chosen.setdefault((run.policy, None), run)
    return [run for run in store.finished if run in without_log or run in chosen.values()]


def _store_all(store: Store, ended: dict[RunId, RunOutcome]) -> None:
    try:
        for run, outcome in ended.items():
            store.write(run, outcome)
    except KeyboardInterrupt:  # these runs are finished, so Ctrl-C waits for them
        _store_all(store, ended)
        raise


def _log_new_failures(
    work: Work, ended: dict[RunId, RunOutcome], logged: set[tuple[int, str]]
) -> None:
    """At once, since a sweep may go on for hours; but each policy's kind of error only once."""
    for run, outcome in ended.items():
        kind = run.policy, outcome.get("error", "").partition(":")[0]
        if "error" in outcome and kind not in logged:
            logged.add(kind)
            message = one_line(f"{work.plan.describe(run)} failed: {outcome['error']}")
            logging.getLogger("gym_cv2x").warning("%s", message)
