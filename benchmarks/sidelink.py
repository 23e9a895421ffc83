"""What the standard's sidelink costs, on one core, after compilation.

    python benchmarks/sidelink.py [--rounds 5]

Each window is timed beside one of the paper's protocol. Needs Linux or macOS.
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np
from speed import Windows, beside_the_paper, cpu_seconds_each

from gym_cv2x.envs import FleetCollector
from gym_cv2x.policies import Release14
from gym_cv2x.report.table import Table

CASES: dict[str, dict[str, Any]] = {
    "LTE, 3,000 vehicles": {"protocol": "lte"},
    "NR, 3,000 vehicles": {"protocol": "nr"},
    "LTE, 30,000 vehicles": {"protocol": "lte", "n_vehicles": 30_000},
    "NR, 30,000 vehicles": {"protocol": "nr", "n_vehicles": 30_000},
}
COLLECTED: dict[str, dict[str, Any]] = {
    "LTE, 200 vehicles": {"protocol": "lte"},
    "LTE, 1,000 vehicles": {"protocol": "lte", "n_vehicles": 1000},
    "LTE, 1,000 vehicles, ranks=10": {
        "protocol": "lte",
        "n_vehicles": 1000,
        "action": "rank",
        "ranks": 10,
    },
    "NR, 1,000 vehicles": {"protocol": "nr", "n_vehicles": 1000},
    "NR, dynamic, 200 vehicles": {"protocol": "nr", "rri_ms": 0},
}


class Slots(Windows):
    """Whole windows under `3gpp`: mobility, channel, sensing, selection and decoding."""

    def __init__(self, **fields: Any) -> None:
        super().__init__(**fields)
        self.episode.hand_to(Release14())

    def _window(self) -> None:
        self.episode.advance()


def decisions_a_second(fields: dict[str, Any], rounds: int) -> list[float]:
    env = gym.make("CV2X-Mode4-Fleet-v0", observe="due", duration_s=1e4, **fields)
    collector, columns = FleetCollector(env, seed=0), env.get_wrapper_attr("layout").columns

    def collect() -> None:
        collector.collect(lambda observations: observations[:, :columns].argmin(axis=1), 4000)

    return [1 / cpu_seconds_each(collect, 1, 4000) for _ in range(1 + rounds)][1:]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    print(beside_the_paper(Slots, CASES, args.rounds).text())
    rows = []
    for name, keywords in COLLECTED.items():
        rates = decisions_a_second(keywords, args.rounds)
        rows.append([name, f"{np.median(rates):,.0f}", f"{min(rates):,.0f} to {max(rates):,.0f}"])
    print(Table(["The collector", "Decisions a second", "Range"], rows).text())
