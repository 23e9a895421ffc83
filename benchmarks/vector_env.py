"""How many reservations a second the vector envs give a learner, on one core, after compilation.

    python benchmarks/vector_env.py [--rounds 3]

All other vehicles follow an untrained "MlpPolicy" in the ranked view. Needs the `rl` extra.
"""

import argparse
from typing import Any

# This comes first, since it limits the threads.
from speed import Workload, cpu_seconds_each, table_of

# isort: split
import numpy as np
from stable_baselines3 import PPO

from gym_cv2x.learning import make_fleet_vec_env

TASK: dict[str, Any] = {"task": "nr-highway"}
CASES: dict[str, dict[str, Any]] = {
    "The paper's protocol, default city": {},
    "The paper's protocol, highway": {"scenario": "highway"},
    "… with fleets=4": {"scenario": "highway", "fleets": 4},
    "nr-highway": TASK,
    "… with lookahead_ms=0": {**TASK, "lookahead_ms": 0},
    "… with num_envs=200, lookahead_ms=1000": {**TASK, "num_envs": 200, "lookahead_ms": 1000},
    "… with num_envs=800, lookahead_ms=1000, fleets=4": {
        **TASK,
        **{"num_envs": 800, "lookahead_ms": 1000, "fleets": 4},
    },
}


def reservations(**keywords: Any) -> Workload:
    envs = make_fleet_vec_env(action="rank", ranks=10, allow_keep=True, **keywords)
    envs.play(PPO("MlpPolicy", envs, seed=0))
    envs.reset()
    rng = np.random.default_rng(0)
    # Sixty steps span about an episode, warm-up included. Without a rehearsal, one takes seconds.
    steps = 1 if keywords.get("lookahead_ms") == 0 else 60

    def step() -> None:
        envs.step(rng.integers(envs.layout.actions, size=envs.num_envs))

    step()  # compiles
    return lambda: cpu_seconds_each(step, steps, envs.num_envs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds, figures = range(parser.parse_args().rounds), {}
    for name, keywords in CASES.items():
        seconds_each = reservations(**keywords)
        figures[name] = np.array([1 / seconds_each() for _ in rounds])
    print(table_of(figures.items()).text())
