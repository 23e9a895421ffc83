"""Where runs are made: in this process, or in others that are sent all they need."""

import contextlib
import dataclasses
import hashlib
import logging
import os
import pickle
import queue
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any, NamedTuple

import cloudpickle

from gym_cv2x.errors import InputError, plain_warning
from gym_cv2x.experiments.plan import RunId
from gym_cv2x.experiments.planning import Work
from gym_cv2x.experiments.run import run_seed
from gym_cv2x.policies.external.state import State
from gym_cv2x.traces import Trace

Batch = tuple[RunId, ...]  # runs of one setting and seed, which share a channel
WAIT_S = 0.5
_PARENT_CHECK_S = 0.2
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# A user's policy may use globals, which the threads of a Dask worker share.
_one_batch_at_a_time = threading.Lock()
_last_trace: dict[str, Trace] = {}  # by digest; indexing a large one takes seconds


class Failure(NamedTuple):
    error: str
    traceback: str = ""
    worker_died: bool = False
    exception: BaseException | None = None  # where it could be sent back


Result = list[dict[str, Any]] | Failure  # the metrics of each run of a batch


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
    """`after_window` is told how many runs have each gone on by a window."""

    def __init__(self, work: Work, after_window: Callable[[int], object]) -> None:
        self._work, self._after_window = work, after_window

    def start(self, batch: Batch) -> None:
        self._batch = batch

    def finished(self) -> tuple[Batch, Result]:
        work, batch = self._work, self._batch
        setting, _, seed = batch[0]
        policies = [work.policies[run.policy] for run in batch]
        order = (work.scenarios[setting], policies, seed, work.options_for(batch))
        return batch, _attempt(
            lambda: run_seed(*order, lambda: self._after_window(len(batch)), work.run_kind)
        )


class Parcels:
    """The work as bytes, by value: a worker needs none of the user's files."""

    def __init__(self, work: Work) -> None:
        self._work = work
        # By all their bytes, since a trace's own digest leaves out its ids and types.
        traces = {id(world.trace): world.trace for world in work.scenarios if world.trace}
        packed = {key: pickle.dumps(trace) for key, trace in traces.items()}
        self._digests = {key: hashlib.sha256(each).hexdigest() for key, each in packed.items()}
        self.by_name = {self._digests[key]: each for key, each in packed.items()}
        for index, (policy, entry) in enumerate(
            zip(work.policies, work.plan.policies, strict=True)
        ):
            self.by_name[f"policy-{index}"] = _packed(policy, f"The policy {entry.label}")
        self.by_name["background"] = _packed(work.background, "The background")
        self.by_name["metrics"] = _packed(dict(work.metrics), "A metric")

    def arguments(self, batch: Batch, parcel: Callable[[str], Any]) -> tuple[Any, ...]:
        """For `run_packed`. `parcel` gives the bytes of a name, or a stand-in for them."""
        index, _, seed = batch[0]
        world, options = self._work.scenarios[index], self._work.options_for(batch)
        sha256 = self._digests.get(id(world.trace))
        # The user's code travels once, in parcels of its own.
        options = options._replace(adoption=options.adoption._replace(background=None), metrics={})
        order = (dataclasses.replace(world, trace=None), sha256, seed, options, self._work.run_kind)
        names = ["background", "metrics", *(f"policy-{run.policy}" for run in batch)]
        packed = _packed(order, "A class's policy") if world.config.classes else pickle.dumps(order)
        return packed, parcel(sha256) if sha256 else b"", *map(parcel, names)


class LocalProcesses(Workers):
    def __init__(self, work: Work, jobs: int) -> None:
        self._parcels, self._jobs = Parcels(work), jobs
        self._idle: list[Any] = []
        self._busy: dict[Batch, Any] = {}
        self._ended: queue.SimpleQueue[tuple[Batch, Any]] = queue.SimpleQueue()

    def slots(self) -> int:
        return self._jobs

    def start(self, batch: Batch) -> None:
        process = self._busy[batch] = self._idle.pop() if self._idle else _lone_process(self._jobs)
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


def run_packed(order: bytes, trace: bytes, *users_code: bytes) -> Result:
    """A batch, in a worker. These bytes come from the parent process, never from a file."""

    def unpack_and_run() -> list[dict[str, Any]]:
        world, sha256, seed, options, run_kind = pickle.loads(order)
        background, metrics, *policies = map(pickle.loads, users_code)
        adoption = options.adoption._replace(background=background)
        options = options._replace(adoption=adoption, metrics=metrics)
        if sha256 and sha256 not in _last_trace:
            _last_trace.clear()
            _last_trace[sha256] = pickle.loads(trace)
        world = dataclasses.replace(world, trace=_last_trace.get(sha256))
        return run_seed(world, policies, seed, options, None, run_kind)

    with _one_batch_at_a_time:
        result = _attempt(unpack_and_run)
    if isinstance(result, Failure):
        # The parent may lack a class of the user's, and an exception may hold anything.
        error = result.exception
        is_plain = type(error).__module__ in ("builtins", InputError.__module__)
        if error is None or not is_plain or not all(isinstance(a, str | int) for a in error.args):
            return result._replace(exception=None)
    return result


def worker_died(error: BaseException) -> Failure:
    return Failure("Its worker process died: a crash, or out of memory.", str(error), True)


def _attempt(run: Callable[[], list[dict[str, Any]]]) -> Result:
    try:
        return run()
    except (Exception, SystemExit) as error:
        summary = traceback.format_exception_only(error)[0].strip()
        return Failure(
            summary.removeprefix("gym_cv2x.errors."), traceback.format_exc(), False, error
        )


def _packed(users: Any, name: str) -> bytes:
    try:
        return _by_value(users)
    except Exception as error:  # what cannot be pickled raises all kinds
        raise InputError(
            f"{name} cannot be sent to another process: {error}. Run it with jobs=1 and no "
            "scheduler."
        ) from error


def _by_value(users: Any) -> bytes:
    """With the user's code and globals as they are now: a worker's import would give others."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [m for m in State(users).own_modules if m.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(users))
    except Exception as error:
        cause = error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    packed = bytes(cloudpickle.dumps(users))
    logging.getLogger("gym_cv2x").warning(
        "The workers import the code of %r themselves, with its globals as they start: %s.",
        *(users, cause),
    )
    return packed


def _lone_process(jobs: int) -> Any:
    """An executor with one process, out of `jobs`. If it dies, it takes no other's work along."""
    from joblib import cpu_count  # slow to import
    from joblib.externals.loky import ProcessPoolExecutor

    threads = str(max(1, cpu_count() // jobs))
    return ProcessPoolExecutor(
        1,
        initializer=_become_worker,
        initargs=(os.getpid(),),
        env={name: os.environ.get(name, threads) for name in _THREAD_LIMITS},
    )


def _become_worker(parent_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which ends us
    with contextlib.suppress(OSError):  # on Windows, a process without a console has neither
        os.dup2(2, 1)  # what a policy prints must not land in the parent's JSON
    warnings.formatwarning = plain_warning
    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=_exit_once_orphaned, args=(parent_pid,), daemon=True).start()


def _exit_once_orphaned(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(_PARENT_CHECK_S)
    os._exit(1)
