"""Work spread over local processes."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from gym_cv2x.config import checked_number

MAX_JOBS = 1024
Result = TypeVar("Result")


def checked_jobs(jobs: int) -> int:
    return int(checked_number("jobs", jobs, 1, MAX_JOBS, whole=True))


def in_processes(
    function: Callable[..., Result], calls: Sequence[tuple[Any, ...]], jobs: int
) -> Iterator[Result]:
    """`function(*arguments)` for each call, in order. Lambdas work, and no main guard is needed."""
    from joblib import Parallel, delayed  # slow to import

    pool = Parallel(min(jobs, len(calls)), return_as="generator", batch_size=1, max_nbytes=None)
    yield from pool(delayed(function)(*arguments) for arguments in calls)
