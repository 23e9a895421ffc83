"""What the vector envs' rehearsal costs stock PPO on `nr-highway`, and what it gains.

    python benchmarks/rehearsal.py [--reservations 24000] [--seeds 3]

Each setting trains on the same number of reservations, in rollouts of about the same size. The
longer the lookahead, the less true are the observations. Scores are on the task's seeds.
"""

import argparse
import time

import numpy as np
from stock_ppo import gain_pp, new_model

from gym_cv2x.report.table import Table

SETTINGS = (
    {"num_envs": 64, "lookahead_ms": 50},
    {"num_envs": 64, "lookahead_ms": 300},
    {"num_envs": 200, "lookahead_ms": 1000},
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reservations", type=int, default=24_000)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    new_model(0).learn(1)  # compiles
    rows = []
    for setting in SETTINGS:
        gains, spent_s = [], []
        for seed in range(args.seeds):
            began_s = time.process_time()
            model = new_model(seed, **setting).learn(args.reservations)
            spent_s.append(time.process_time() - began_s)
            gains.append(gain_pp(model)[0])
        rows.append([*map(str, setting.values()), f"{np.median(spent_s):.0f} s", *gains])
    seeds = [f"Seed {seed}" for seed in range(args.seeds)]
    print(Table(["Sub-envs", "Lookahead (ms)", "Training time", *seeds], rows).markdown())
