"""From nothing to an environment with the real SUMO: a network, trips, a trace, an episode.

Needs `pip install "gym-cv2x[sumo]"`. For your own city, start from its network and routes.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import sumo

import gym_cv2x
from gym_cv2x.policies import TopK

SUMO_HOME = Path(sumo.SUMO_HOME)


def simulate_city(folder: Path) -> Path:
    """Drive random trips on a grid of 5 by 5 junctions, and return the floating car data."""

    def run(*program: str | Path, options: str) -> None:
        command = [*program, *options.split()]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)

    run(
        SUMO_HOME / "bin/netgenerate",
        options="--grid --grid.number 5 --grid.length 200 --default.lanenumber 2 -o city.net.xml",
    )
    run(
        sys.executable,
        SUMO_HOME / "tools/randomTrips.py",
        options="-n city.net.xml --end 120 --period 0.4 --seed 1 -o city.trips.xml",
    )
    run(
        SUMO_HOME / "bin/sumo",
        options="-n city.net.xml -r city.trips.xml --end 120 --fcd-output city.fcd.xml.gz",
    )
    return folder / "city.fcd.xml.gz"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # The streets are still filling in the first minute.
        trace = gym_cv2x.load_trace(simulate_city(Path(folder)), start_s=60)
    print(trace)

    env = gym.make("CV2X-Mode4-v0", trace=trace, duration_s=20)
    policy = TopK(30)
    observation, _ = env.reset(seed=0)
    rewards, truncated = [], False
    while not truncated:
        action, _ = policy.predict(observation)
        observation, reward, _, truncated, _ = env.step(action)
        rewards.append(float(reward))
    print(f"{len(rewards)} reservations, mean reward {sum(rewards) / len(rewards):.3f}")


if __name__ == "__main__":
    main()
