"""What the neighbour table and the packet log cost, on one core.

    python benchmarks/own_study.py [--rounds 9]

Every round times every workload once, in CPU time, so that a ratio's two sides meet the same
machine. A window is one of `compare`, with all its metrics. Needs Linux or macOS, and 2 GB of disk.
"""

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

# This comes first, since it limits the threads.
from speed import Workload, cpu_seconds_each, env_steps, table_of

# isort: split
import numpy as np
from memory import in_new_process, own_peak_mb

import gym_cv2x
from gym_cv2x.observe.features import DEFAULT_FEATURES
from gym_cv2x.policies import TopK

FLEETS: dict[str, dict[str, Any]] = {
    "paper, 3,000": {"scenario": "paper", "duration_s": 12},
    "paper, 200": {"duration_s": 100},
    "LTE, 3,000": {"scenario": "paper", "protocol": "lte", "duration_s": 2},
    "NR, 200": {"scenario": "highway", "protocol": "nr", "duration_s": 10},
}
WITH_TABLE = (*DEFAULT_FEATURES, "neighbours")


class InPython(TopK):
    """K = 30, but asked as a user's policy is: its features are measured for each choice."""

    def choose(self, seen: Any, rng: np.random.Generator) -> np.ndarray:
        return super().choose(seen, rng)


class Rows(gym_cv2x.Metric):
    rows = 0

    def update(self, log: gym_cv2x.PacketLog) -> None:
        self.rows += len(log.receptions)

    def result(self) -> int:
        return self.rows


def reading(policy: TopK) -> TopK:
    policy.features = WITH_TABLE
    return policy


def workloads_of(fleet: dict[str, Any]) -> dict[str, Workload]:
    fleet = fleet | {"warmup_s": 0}

    def compared(policy: TopK, **more: Any) -> Workload:
        keywords = {"reference": "mine", "seeds": 1, **fleet, **more}
        return lambda: cpu_seconds_each(lambda: gym_cv2x.compare({"mine": policy}, **keywords), 1)

    def written() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return cpu_seconds_each(lambda: gym_cv2x.record(out=folder, **fleet), 1)

    return {
        "plain": compared(TopK(30)),
        "kept": compared(reading(TopK(30))),  # the kernels choose, so nobody reads the table
        "in Python": compared(InPython(30)),
        "read": compared(reading(InPython(30))),
        "fed": compared(TopK(30), metrics=[Rows]),
        "written": written,
    }


def streamed() -> tuple[float, float, float]:
    """Peak memory, receptions and size of a log of 3,000 vehicles for 40 s."""
    logging.getLogger("gym_cv2x").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        log = gym_cv2x.record(scenario="paper", out=folder)
        size_mb = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
        return own_peak_mb(), log.metrics["pairs"][-1] / 1e6, size_mb


def timed(workloads: dict[str, Workload], rounds: int) -> dict[str, np.ndarray]:
    times_s = [[work() for work in workloads.values()] for _ in range(1 + rounds)][1:]
    return dict(zip(workloads, np.transpose(times_s), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    rounds, figures = parser.parse_args().rounds, {}
    logging.getLogger("gym_cv2x").setLevel(logging.ERROR)
    for name, fleet in FLEETS.items():
        s = timed(workloads_of(fleet), rounds)
        figures |= {
            f"{name}: a window (ms)": 100 * s["plain"] / fleet["duration_s"],
            f"{name}: with the table kept, over that": s["kept"] / s["plain"],
            f"{name}: a Python policy that reads it, over one that does not": s["read"]
            / s["in Python"],
            f"{name}: with the log fed to a metric": s["fed"] / s["plain"],
            f"{name}: with the log written as Parquet": s["written"] / s["plain"],
        }
    s = timed({"plain": env_steps(), "read": env_steps(features=WITH_TABLE)}, rounds)
    figures["A step of CV2X-Mode4-v0 that observes neighbours, over the default"] = (
        s["read"] / s["plain"]
    )
    names = ("peak memory (MB)", "receptions (millions)", "on disk (MB)")
    for name, value in zip(names, in_new_process(streamed), strict=True):
        figures[f"A streamed log of 3,000 vehicles for 40 s: {name}"] = np.array([value])
    print(table_of(figures.items()).text())
