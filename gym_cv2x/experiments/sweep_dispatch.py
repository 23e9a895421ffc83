"""Hands a sweep's runs to workers in batches, and finds out which run made a batch fail."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence

from gym_cv2x.experiments.sweep_plan import Outcome, RunId
from gym_cv2x.experiments.sweep_workers import Batch, Failure, Workers

# Runs that share a channel save time, but end together: an interruption loses them all.
MOST_RUNS_IN_BATCH = 8


def dispatch(runs: Sequence[RunId], workers: Workers) -> Iterator[dict[RunId, Outcome]]:
    """The outcomes of the runs, batch by batch as they end."""
    waiting = collections.deque(runs)
    again: collections.deque[RunId] = collections.deque()
    failing_policies: set[int] = set()  # they run alone from then on
    lost_a_worker: set[RunId] = set()
    running = 0
    while waiting or again or running:
        slots = workers.slots()
        while (waiting or again) and running < slots:
            size = min(MOST_RUNS_IN_BATCH, math.ceil(len(waiting) / slots))  # work for every slot
            workers.start((again.popleft(),) if again else _take(waiting, size, failing_policies))
            running += 1
        if (ended := workers.finished()) is None:
            continue
        running -= 1
        batch, result = ended
        if not isinstance(result, Failure):
            yield {run: {"metrics": metrics} for run, metrics in zip(batch, result, strict=True)}
        elif len(batch) > 1:
            again.extend(batch)
        elif result.worker_died and batch[0] not in lost_a_worker:  # perhaps not its fault
            lost_a_worker.add(batch[0])
            again.append(batch[0])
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
