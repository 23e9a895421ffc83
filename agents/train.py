"""Train one agent: PPO, after imitation if its recipe has any, and then a direct search.

    python agents/train.py lte-highway [--seed 0] [--work DIR]

It replaces the agent's stored weights. After a kill, the same command resumes from DIR.
"""

import argparse
import dataclasses
import functools
import itertools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from recipes import (
    FIRST_OFFSETS,
    GAP_BOUNDED,
    RECIPES,
    RESULTS,
    STANDARD_SIGNALS,
    TASK_RECIPES,
    VARIANTS,
    near_the_task,
    path_of,
)
from searching import GAP_MARGIN, Point, Trial, climb, excess, measured, worth_of

import gym_cv2x
from gym_cv2x.config import setting_of
from gym_cv2x.config.tasks import Task
from gym_cv2x.learning import train
from gym_cv2x.policies import Agent, Policy, make_policy
from gym_cv2x.policies.agents.checkpoint import Checkpoint, read_checkpoint

SEARCH_SEEDS = [1_000_000, 1_000_001, 1_000_002]
SHARPNESS = (1, 3)
KEEP_OFFSETS = (0, -3, -1.5, 1.5)
_KEEP_OFFSETS = (-8, -6, -4, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3)
_SHARPNESS = (0.7, 1, 1.5, 2.5, 5, 12)
_TILTS = (-8, -4, -2, -1, 0, 1, 2, 4, 8)
# What the logit of a setting gains for each unit of a tilt.
_TILTED: dict[str, Callable[[Any], float]] = {
    "rri_ms": np.log2,
    "data_rate_mbps": np.log2,
    "power_dbm": lambda value: value / 10,
    "copies": float,
}
TASK_SEEDS = 2
LONGEST_GAP = 1.05  # over that of `3gpp`, on the tasks of one density


def adjusted(checkpoint: Checkpoint, **search: float) -> Agent:
    """The agent with its scores multiplied, and numbers added to its logits.

    `keep_offset` is added to that of keeping. A name of `_TILTED` favours its higher values.
    """
    arrays, description = dict(checkpoint.arrays), checkpoint.description
    arrays["actor.score.weight"] = arrays["actor.score.weight"] * search["sharpness"]
    if search.get("keep_offset"):
        arrays["actor.keep.bias"] = arrays["actor.keep.bias"] + search["keep_offset"]
    if settings := _settings_of(checkpoint):
        head = "actor.setting" if "actor.setting.bias" in arrays else "actor.score"
        tilted = _TILTED.keys() & search.keys()
        tilts = [
            sum(_TILTED[field](getattr(each, field)) * search[field] for field in tilted)
            for each in settings
        ]
        sharpness = search.get("setting_sharpness", search["sharpness"])
        arrays[f"{head}.weight"] = checkpoint.arrays[f"{head}.weight"] * sharpness
        arrays[f"{head}.bias"] = (arrays[f"{head}.bias"] + np.float32(tilts)) * sharpness
    return Agent(Checkpoint(description | {"search": search}, arrays))


def _settings_of(checkpoint: Checkpoint) -> list[Any]:
    access = checkpoint.description.get("access", {})
    return [setting_of(access["protocol"], each) for each in access.get("settings", ())]


def grid_for(checkpoint: Checkpoint) -> dict[str, tuple[float, ...]]:
    grid: dict[str, tuple[float, ...]] = {"sharpness": _SHARPNESS}
    settings, arrays = _settings_of(checkpoint), checkpoint.arrays
    grid |= {"keep_offset": _KEEP_OFFSETS} if "actor.keep.bias" in arrays else {}
    grid |= {"setting_sharpness": _SHARPNESS} if "actor.setting.bias" in arrays else {}
    chosen = [field for field in _TILTED if len({getattr(each, field, 1) for each in settings}) > 1]
    return grid | dict.fromkeys(chosen if "task" in checkpoint.description else (), _TILTS)


def searched(checkpoint: Checkpoint) -> Agent:
    """PPO's reward leaves out how others react to a choice. The fleet's PRR does not."""
    keeps = checkpoint.description["allow_keep"]
    grid = itertools.product(SHARPNESS, KEEP_OFFSETS if keeps else [0])
    candidates = [adjusted(checkpoint, sharpness=one, keep_offset=other) for one, other in grid]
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


def searched_on(task: Task, checkpoint: Checkpoint, changes: dict[str, Any]) -> Agent:
    """The best score within the task's bounds, or with silences about as long as the standard's."""
    if task.name in GAP_BOUNDED:
        task = dataclasses.replace(task, longest_gap=LONGEST_GAP / GAP_MARGIN)
    seeds = 1 if task.densities and task.longest_gap else TASK_SEEDS

    def trial_of(policy: Policy) -> Trial:
        each = [
            measured(task, [policy], seeds, **near | changes)[0]
            for near in near_the_task(task.name)
        ]
        mean = Trial(*np.mean(each, axis=0))
        return mean._replace(worth=worth_of(task, mean.score))

    rivals = [trial_of(make_policy(name, task)) for name in (task.standard, task.tuned_standard)]

    @functools.cache
    def worth(**point: float) -> float:
        trial = trial_of(adjusted(checkpoint, **point))
        over = excess(task, trial, *rivals)
        print(
            f"{point}: {task.score.scale * trial.score:.2f}, {over:.2f} past its bounds", flush=True
        )
        return trial.worth - over

    grid = grid_for(checkpoint)
    start: Point = {
        name: 2.5 if "sharpness" in name and task.densities else int("sharpness" in name)
        for name in grid
    }
    for name, offsets in FIRST_OFFSETS.get(task.name, {}).items():
        start = max((start | {name: offset} for offset in offsets), key=lambda p: worth(**p))
    best, _ = climb(grid, start, lambda points: [worth(**p) for p in points], 1)
    run_s = len(near_the_task(task.name)) * (task.fields["warmup_s"] + task.fields["duration_s"])
    print(f"The search simulated {worth.cache_info().currsize * seeds * run_s:,} s.")
    return adjusted(checkpoint, **best)


def trained(recipe: dict[str, Any], seed: int, folder: Path) -> Agent:
    """After both stages."""
    warnings.filterwarnings("ignore", "This is no longer the task")  # the recipes mean that
    train(folder, seed=seed, **recipe)
    task, checkpoint = gym_cv2x.TASKS.get(recipe.get("task", "")), read_checkpoint(folder)
    changes = {name: recipe[name] for name in STANDARD_SIGNALS if name in recipe}
    return searched_on(task, checkpoint, changes) if task else searched(checkpoint)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agent", choices=RECIPES | TASK_RECIPES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--work", type=Path, default=Path("runs"), help="default: runs")
    args = parser.parse_args()
    folder = args.work / f"{args.agent}-seed-{args.seed}"
    agent = trained((RECIPES | TASK_RECIPES)[args.agent], args.seed, folder)
    RESULTS.mkdir(exist_ok=True)
    agent.save(path_of(args.agent, args.seed))
    print(f"{args.agent}: {agent.description['search']}, in {time.process_time():.0f} s")
