"""How far stock PPO gets on `nr-highway` in a few minutes, on one core, after compilation.

    python benchmarks/stock_ppo.py [--minutes 1 3] [--seed 0] [--lookahead-ms 300] [--tuning]

The lines of training are the README's. After each time, the model is scored on the task's seeds,
or with --tuning on three that are not reported.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import argparse
import time
from typing import Any

from stable_baselines3 import PPO

import gym_cv2x
from gym_cv2x.learning import make_fleet_vec_env

TASK, TUNING_SEEDS = "nr-highway", range(1_000_000, 1_000_003)
ROLLOUT = 1024  # reservations


def new_model(seed: int, **keywords: Any) -> PPO:
    fleet = make_fleet_vec_env(task=TASK, action="rank", ranks=10, allow_keep=True, **keywords)
    steps = ROLLOUT // fleet.num_envs
    batch = steps * fleet.num_envs // 4
    model = PPO("MlpPolicy", fleet, n_steps=steps, batch_size=batch, learning_rate=2e-3, seed=seed)
    fleet.play(model)
    return model


def gain_pp(model: PPO, is_tuning: bool = False) -> tuple[str, float]:
    """Its PRR above that of `3gpp-tuned`, ± the 95% interval; and the share of choices it keeps."""
    rivals: dict[str, Any] = {"reference": "3gpp-tuned", "baselines": False}
    rivals |= {"seeds": TUNING_SEEDS} if is_tuning else {}
    result = gym_cv2x.compare({"stock": model}, task=TASK, **rivals)["stock"]
    gain, interval = 100 * result["score_difference"], 100 * result["score_difference_ci95"]
    return f"{gain:+.1f} ±{interval:.1f}", result["kept_share"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", nargs="+", type=float, default=[1, 3])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lookahead-ms", type=float)
    parser.add_argument("--tuning", action="store_true")
    args = parser.parse_args()
    new_model(args.seed).learn(1)  # compiles
    began_s = time.process_time()
    model = new_model(args.seed, lookahead_ms=args.lookahead_ms)
    for minutes in args.minutes:
        while time.process_time() - began_s < 60 * minutes:
            model.learn(1, reset_num_timesteps=False)  # one rollout
        scoring_began_s = time.process_time()
        gain, kept_share = gain_pp(model, args.tuning)
        print(
            f"After {minutes:g} min and {model.num_timesteps:,} reservations: {gain} pp over "
            f"3gpp-tuned, keeping {100 * kept_share:.0f}% of the time",
            flush=True,
        )
        began_s += time.process_time() - scoring_began_s
