"""Train one agent: imitation, then PPO, then a direct search on the fleet's PRR.

    python agents/train.py ppo-keep [--seed 0] [--work DIR]

It replaces the agent's stored weights. After a kill, the same command resumes from DIR.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from recipes import RECIPES, RESULTS, VARIANTS, path_of

import gym_cv2x
from gym_cv2x.learning import train
from gym_cv2x.policies import Agent
from gym_cv2x.policies.checkpoint import Checkpoint, read_checkpoint

SEARCH_SEEDS = [1_000_000, 1_000_001, 1_000_002]
SHARPNESS = (1, 3)
KEEP_OFFSETS = (0, -3, -1.5, 1.5)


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agent", choices=RECIPES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--work", type=Path, default=Path("runs"), help="default: runs")
    args = parser.parse_args()
    folder = args.work / f"{args.agent}-seed-{args.seed}"
    train(folder, seed=args.seed, **RECIPES[args.agent])
    RESULTS.mkdir(exist_ok=True)
    searched(read_checkpoint(folder)).save(path_of(args.agent, args.seed))
