"""Work spread over local processes, which never outlive the process that started them."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from gym_cv2x.config import checked_number

MAX_JOBS = 1024
_PARENT_CHECK_S = 0.2
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
Result = TypeVar("Result")


def checked_jobs(jobs: int) -> int:
    return int(checked_number("jobs", jobs, 1, MAX_JOBS, whole=True))


def in_processes(
    function: Callable[..., Result], calls: Sequence[tuple[Any, ...]], jobs: int
) -> Iterator[Result]:
    """`function(*arguments)` for each call, in order. Lambdas work, and no main guard is needed."""
    from joblib import Parallel, delayed  # slow to import

    pool = Parallel(
        min(jobs, len(calls)),
        return_as="generator",
        batch_size=1,
        max_nbytes=None,
        initializer=_become_worker,
        initargs=(os.getpid(),),
    )
    yield from pool(delayed(function)(*arguments) for arguments in calls)


def lone_process(jobs: int) -> Any:
    """An executor with one process, out of `jobs`. If it dies, it takes no other's work along."""
    from joblib import cpu_count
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
    os.dup2(2, 1)  # what a policy prints must not land in the parent's JSON
    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=_exit_once_orphaned, args=(parent_pid,), daemon=True).start()


def _exit_once_orphaned(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(_PARENT_CHECK_S)
    os._exit(1)
