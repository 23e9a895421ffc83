"""Train one agent: PPO, after imitation if its recipe has any, and then a direct search.

    python agents/train.py lte-highway [--seed 0] [--work DIR]

It replaces the agent's stored weights. After a kill, the same command resumes from DIR.
"""

import argparse
import functools
import itertools
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from recipes import RECIPES, RESULTS, TASK_RECIPES, VARIANTS, path_of
from searching import Point, climb, measured

import gym_cv2x
from gym_cv2x.config.tasks import Task
from gym_cv2x.learning import train
from gym_cv2x.policies import Agent, make_policy
from gym_cv2x.policies.agents.checkpoint import Checkpoint, read_checkpoint

SEARCH_SEEDS = [1_000_000, 1_000_001, 1_000_002]
SHARPNESS = (1, 3)
KEEP_OFFSETS = (0, -3, -1.5, 1.5)
TASK_GRID: dict[str, tuple[float, ...]] = {
    "keep_offset": (-8, -6, -4, -3, -2, -1, -0.5, 0, 0.5, 1, 2),
    "sharpness": (0.7, 1, 1.5, 2.5),
}
TASK_SEEDS = 3
LONGEST_GAP = 1.05  # over that of `3gpp`. Each 1% beyond it costs the search 1 pp of PRR
FAR_TOO_LONG = 0.05


def adjusted(checkpoint: Checkpoint, sharpness: float, keep_offset: float) -> Agent:
    """The agent with its scores multiplied, and a number added to the logit of keeping."""
    arrays = dict(checkpoint.arrays)
    arrays["actor.score.weight"] = arrays["actor.score.weight"] * sharpness
    if keep_offset:
        arrays["actor.keep.bias"] = arrays["actor.keep.bias"] + keep_offset
    search = {"sharpness": sharpness, "keep_offset": keep_offset}
    return Agent(Checkpoint(checkpoint.description | {"search": search}, arrays))


def searched(checkpoint: Checkpoint) -> Agent:
    """PPO's reward leaves out how others react to a choice. The fleet's PRR does not."""
    keeps = checkpoint.description["allow_keep"]
    grid = itertools.product(SHARPNESS, KEEP_OFFSETS if keeps else [0])
    candidates = [adjusted(checkpoint, *point) for point in grid]
    episodes: dict[str, Any] = {
        "seeds": SEARCH_SEEDS,
        "warmup_s": 15 if keeps else 3,
        "duration_s": 10,
    }
    gains = [
        [
            result["prr_service_difference"][-1]
            for result in gym_cv2x.compare(candidates, **episodes, **variant).results
        ]
        for variant in VARIANTS
    ]
    for candidate, gain in zip(candidates, np.mean(gains, axis=0), strict=True):
        print(f"{candidate.description['search']}: {100 * gain:+.2f} pp")
    return candidates[np.mean(gains, axis=0).argmax()]


def searched_on(task: Task, checkpoint: Checkpoint) -> Agent:
    """The best score among those whose longest silences are about those of the standard."""
    standard_gap_s = measured(task, [make_policy(task.standard)], TASK_SEEDS)[0, 1]

    @functools.cache
    def trial(**point: float) -> tuple[float, float]:
        """The score, and by how much the gap is too long."""
        ((score, gap_s),) = measured(task, [adjusted(checkpoint, **point)], TASK_SEEDS)
        print(f"{point}: {100 * score:.2f}%, gap {gap_s:.2f} s against {standard_gap_s:.2f} s")
        return score, max(gap_s / standard_gap_s - LONGEST_GAP, 0)

    def worth(points: list[Point]) -> list[float]:
        return [score - excess for score, excess in (trial(**point) for point in points)]

    start: Point = {"keep_offset": 0, "sharpness": 1}
    # A small offset hardly moves an agent that is sure of keeping, so look farther for that one.
    reach = 5 if trial(**start)[1] > FAR_TOO_LONG else 1
    return adjusted(checkpoint, **climb(TASK_GRID, start, worth, reach)[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agent", choices=RECIPES | TASK_RECIPES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--work", type=Path, default=Path("runs"), help="default: runs")
    args = parser.parse_args()
    folder = args.work / f"{args.agent}-seed-{args.seed}"
    warnings.filterwarnings("ignore", "This is no longer the task")  # the recipes mean that
    train(folder, seed=args.seed, **(RECIPES | TASK_RECIPES)[args.agent])
    RESULTS.mkdir(exist_ok=True)
    task, trained = gym_cv2x.TASKS.get(args.agent), read_checkpoint(folder)
    agent = searched_on(task, trained) if task else searched(trained)
    agent.save(path_of(args.agent, args.seed))
    print(f"{args.agent}: {agent.description['search']}, in {time.process_time():.0f} s")
