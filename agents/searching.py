"""The one search that tunes a task's baselines and finishes its agents."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.config.tasks import Task
from gym_cv2x.experiments.run import Adoption, RunOptions, run_seed
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import Policy, make_policy

Point = dict[str, Any]
FIRST_SEED = 1_000_000  # results are reported on the seeds from 0
MOST_PASSES = 3
GAP_MARGIN = 0.97  # of a task's bound, so that other seeds keep it too


class Trial(NamedTuple):
    """Means over the tuning seeds."""

    worth: float
    score: float
    gap_s: float  # its 99.9th percentile
    others_prr: float  # of the vehicles that do not learn, if there are any


def measured(task: Task, policies: Sequence[Policy], seeds: int, **changes: Any) -> list[Trial]:
    trace, buildings = (changes.pop(name, None) for name in ("trace", "buildings"))
    scenario = make_scenario(None, trace, changes, buildings, task)
    options = RunOptions(Adoption(1.0, task.learner_class, make_policy(task.standard)))
    runs = [run_seed(scenario, policies, FIRST_SEED + seed, options) for seed in range(seeds)]
    found = [[_numbers(run) for run in each] for each in runs]
    return [Trial(worth_of(task, score), score, *more) for score, *more in np.mean(found, axis=0)]


def worth_of(task: Task, score: float) -> float:
    """The score; for a cost, minus its logarithm, so that 0.01 is 1% everywhere."""
    return float(-np.log(score) if task.score.is_cost else score)


def _numbers(run: dict[str, Any]) -> list[float]:
    others = run.get("classes", {}).get("default", run)
    return [run["score"], run["gap_p999_s"][-1], others["prr_service"][-1]]


def excess(task: Task, trial: Trial, standard: Trial, tuned: Trial | None) -> float:
    """By how much a trial breaks the task's bounds. A search takes that from its worth."""
    over = 0.0
    if task.longest_gap:
        over += max(trial.gap_s / standard.gap_s - GAP_MARGIN * task.longest_gap, 0)
    if task.others_may_lose and tuned:
        over += 10 * max(tuned.others_prr - trial.others_prr - task.others_may_lose / 2, 0)
    return over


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
