"""Where a sweep's runs are made: in this process, or in others that are sent all they need."""

import copy
import dataclasses
import pickle
import queue
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, NamedTuple

import cloudpickle

from gym_cv2x.errors import InputError
from gym_cv2x.experiments.processes import lone_process
from gym_cv2x.experiments.running import run_seed
from gym_cv2x.experiments.sweep_plan import Plan, RunId
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.policies.base import Policy
from gym_cv2x.traces import Trace

Batch = tuple[RunId, ...]  # runs of one setting and seed, which share a channel
WAIT_S = 0.5

# A user's policy may draw from global generators, which the threads of a Dask worker share.
_one_batch_at_a_time = threading.Lock()
_last_trace: dict[str, Trace] = {}  # by digest; indexing a large one takes seconds


class Failure(NamedTuple):
    error: str
    traceback: str = ""
    worker_died: bool = False


Result = list[dict[str, Any]] | Failure  # the metrics of each run of a batch


@dataclasses.dataclass(frozen=True)
class Work:
    """A plan, with the scenario of each of its settings and each of its policies."""

    plan: Plan
    scenarios: Sequence[Scenario]
    policies: Sequence[Policy]


class Workers:
    """`start` up to `slots()` batches, and collect each from `finished`."""

    def slots(self) -> int:
        return 1

    def start(self, batch: Batch) -> None:
        raise NotImplementedError

    def finished(self) -> tuple[Batch, Result] | None:
        """The next batch to end, or None if none does for a while."""
        raise NotImplementedError

    def close(self) -> None:
        """Stop whatever still runs."""


class ThisProcess(Workers):
    def __init__(self, work: Work) -> None:
        self._work = work

    def start(self, batch: Batch) -> None:
        self._batch = batch

    def finished(self) -> tuple[Batch, Result]:
        work, batch = self._work, self._batch
        setting, _, seed = batch[0]
        policies = [_fresh(work.policies[run.policy]) for run in batch]
        adoption = work.plan.settings[setting].adoption
        return batch, _attempt(lambda: run_seed(work.scenarios[setting], policies, seed, adoption))


class Parcels:
    """The work as bytes, by value: a worker needs none of the user's files."""

    def __init__(self, work: Work, pack_policy: Callable[[Policy], bytes]) -> None:
        self._work = work
        traces = {world.trace.sha256: world.trace for world in work.scenarios if world.trace}
        self.by_name = {sha256: pickle.dumps(trace) for sha256, trace in traces.items()}
        for index, (policy, entry) in enumerate(
            zip(work.policies, work.plan.policies, strict=True)
        ):
            try:
                self.by_name[f"policy-{index}"] = pack_policy(policy)
            except Exception as error:  # what cannot be pickled raises all kinds
                raise InputError(
                    f"The policy {entry.label} cannot be sent to another process: {error}. "
                    "Run it with jobs=1 and no scheduler."
                ) from error

    def arguments(self, batch: Batch, parcel: Callable[[str], Any]) -> tuple[Any, ...]:
        """For `run_packed`. `parcel` gives the bytes of a name, or a stand-in for them."""
        index, _, seed = batch[0]
        setting, world = self._work.plan.settings[index], self._work.scenarios[index]
        sha256 = setting.trace_sha256
        order = (dataclasses.replace(world, trace=None), sha256, seed, setting.adoption)
        policies = [parcel(f"policy-{run.policy}") for run in batch]
        return pickle.dumps(order), parcel(sha256) if sha256 else b"", *policies


class LocalProcesses(Workers):
    def __init__(self, work: Work, jobs: int) -> None:
        self._parcels, self._jobs = Parcels(work, cloudpickle.dumps), jobs
        self._idle: list[Any] = []
        self._busy: dict[Batch, Any] = {}
        self._ended: queue.SimpleQueue[tuple[Batch, Any]] = queue.SimpleQueue()

    def slots(self) -> int:
        return self._jobs

    def start(self, batch: Batch) -> None:
        process = self._busy[batch] = self._idle.pop() if self._idle else lone_process(self._jobs)
        arguments = self._parcels.arguments(batch, self._parcels.by_name.__getitem__)
        try:
            future = process.submit(run_packed, *arguments)
        except BrokenExecutor:  # it died while it was idle
            return self.start(batch)
        future.add_done_callback(lambda future: self._ended.put((batch, future)))

    def finished(self) -> tuple[Batch, Result] | None:
        try:
            batch, future = self._ended.get(timeout=WAIT_S)
        except queue.Empty:
            return None
        try:
            result = future.result()
        except BrokenExecutor as error:
            self._busy.pop(batch).shutdown(kill_workers=True)
            return batch, worker_died(error)
        self._idle.append(self._busy.pop(batch))
        return batch, result

    def close(self) -> None:
        for process in [*self._busy.values(), *self._idle]:
            process.shutdown(kill_workers=True)


def run_packed(order: bytes, trace: bytes, *policies: bytes) -> Result:
    """A batch, in a worker. These bytes come from the sweep's own process, never from a file."""

    def unpack_and_run() -> list[dict[str, Any]]:
        world, sha256, seed, adoption = pickle.loads(order)
        if sha256 and sha256 not in _last_trace:
            _last_trace.clear()
            _last_trace[sha256] = pickle.loads(trace)
        world = dataclasses.replace(world, trace=_last_trace.get(sha256))
        return run_seed(world, list(map(pickle.loads, policies)), seed, adoption)

    with _one_batch_at_a_time:
        return _attempt(unpack_and_run)


def worker_died(error: BaseException) -> Failure:
    return Failure("Its worker process died: a crash, or out of memory.", str(error), True)


def _attempt(run: Callable[[], list[dict[str, Any]]]) -> Result:
    try:
        return run()
    except (Exception, SystemExit) as error:
        summary = traceback.format_exception_only(error)[0].strip()
        return Failure(summary.removeprefix("gym_cv2x.errors."), traceback.format_exc())


def _fresh(policy: Policy) -> Policy:
    """A copy, as another process would get: no state carries over from one run to the next."""
    try:
        return copy.deepcopy(policy)
    except Exception:  # it holds a lock, a file or the like
        return policy
