"""The one search that tunes a task's baselines and finishes its agents."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gym_cv2x.config.tasks import Task
from gym_cv2x.experiments.run import run_seed
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import Policy

Point = dict[str, Any]
FIRST_SEED = 1_000_000  # results are reported on the seeds from 0
MOST_PASSES = 3


def measured(task: Task, policies: Sequence[Policy], seeds: int) -> np.ndarray:
    """[policy, (score, 99.9th percentile of the gap in s)]: means over the tuning seeds."""
    scenario = make_scenario(None, None, {}, None, task)
    runs = [run_seed(scenario, policies, FIRST_SEED + seed) for seed in range(seeds)]
    found = [[[run["prr_service"][-1], run["gap_p999_s"][-1]] for run in each] for each in runs]
    return np.mean(found, axis=0)


def climb(
    grid: Mapping[str, Sequence[Any]],
    start: Point,
    worth: Callable[[list[Point]], Sequence[float]],
    reach: int,
) -> tuple[Point, int]:
    """Coordinate ascent: try each parameter's values within `reach` steps, until none is better.

    Returns the best point, and how many were tried.
    """
    best, known = start, {tuple(start.values()): worth([start])[0]}
    for _ in range(MOST_PASSES):
        before = best
        for name, values in grid.items():
            while True:
                at = values.index(best[name])
                near = [
                    best | {name: value} for value in values[max(0, at - reach) : at + reach + 1]
                ]
                if new := [point for point in near if tuple(point.values()) not in known]:
                    known.update(zip((tuple(p.values()) for p in new), worth(new), strict=True))
                better = max([best, *near], key=lambda point: known[tuple(point.values())])
                if better is best:
                    break
                best = better
        if best is before:
            break
    return best, len(known)
