"""The speed of a window and of an env's step, on one core, after compilation.

    python benchmarks/speed.py [--rounds 9] [--yardstick SCRIPT]

Every round times every workload once, in CPU time, so that a ratio's two sides meet the same
machine. SCRIPT replaces the NumPy baseline: `SCRIPT VEHICLES` must print seconds per window.
Needs Linux or macOS.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import argparse
import collections
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from memory import in_new_process, own_peak_mb
from numpy_baseline import NumpyWindow

from gym_cv2x.channel.channel import WINDOWS_PER_EXACT_TILING, WINDOWS_PER_TILING, Channel
from gym_cv2x.envs import FleetCollector
from gym_cv2x.episode import Episode
from gym_cv2x.experiments.run import run_seed
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import TopK
from gym_cv2x.report.table import Table

Workload = Callable[[], float]  # returns seconds for one unit of work
COLD_START = "import gymnasium; gymnasium.make('gym_cv2x:CV2X-Mode4-v0').reset(seed=0)"


def cpu_seconds_each(work: Callable[[], object], repeats: int, units: int = 1) -> float:
    started = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - started) / repeats / units


class Windows:
    """Whole windows of 3,000 vehicles: mobility, channel, sensing, decoding and K = 30."""

    def __init__(self, trace: Any = None, buildings: Any = None, **fields: Any) -> None:
        if trace is None:
            fields = {"scenario": "paper", "n_vehicles": 3000, "duration_s": 1e5, **fields}
        scenario = make_scenario(fields.pop("scenario", None), trace, fields, buildings)
        self.channel = Channel(scenario, 0)
        self.episode = Episode(self.channel)
        self.episode.hand_to(TopK(30))
        self.spent_s: dict[str, float] = collections.defaultdict(float)

    def __call__(self) -> float:
        tiling = WINDOWS_PER_EXACT_TILING if self.channel.is_exact else WINDOWS_PER_TILING
        return cpu_seconds_each(self._window, tiling)  # so that each round sorts the tiles once

    def _window(self) -> None:
        access = self.episode.access
        stages = {
            "mobility, tiles, path loss and shadowing": lambda: self.channel.advance_to(
                access.window + 1
            ),
            "summing the spectrum": self.episode.advance,
            "decoding": access.window_totals,
            "sensing and K = 30": self.episode.choose,
        }
        for name, stage in stages.items():
            self.spent_s[name] += cpu_seconds_each(stage, 1)


def baseline(vehicles: int, script: str | None) -> Workload:
    if script is not None:
        return lambda: float(subprocess.check_output([sys.executable, script, str(vehicles)]))
    window = NumpyWindow(vehicles)

    def warm_window_s() -> float:
        window()  # the first pays for fresh memory, which would flatter us
        return cpu_seconds_each(window, 2 if vehicles > 1000 else 200)

    return warm_window_s


def env_steps(**keywords: Any) -> Workload:
    env = gym.make("CV2X-Mode4-v0", **keywords)
    env.reset(seed=0)
    rng = np.random.default_rng(0)

    def step() -> None:
        if env.step(int(rng.random() * 100))[3]:
            env.reset()

    return lambda: cpu_seconds_each(step, 400)


def reservations() -> Workload:
    collector = FleetCollector(gym.make("CV2X-Mode4-Fleet-v0", observe="due"), seed=0)
    return lambda: cpu_seconds_each(lambda: collector.collect(TopK(30), 4000), 4, 4000)


def compared(policies: int) -> Workload:
    scenario = make_scenario("paper", None, {"warmup_s": 0, "duration_s": 3.9})
    return lambda: cpu_seconds_each(lambda: run_seed(scenario, [TopK(30)] * policies, 0), 1, 40)


def cold_start_s() -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", COLD_START], check=True)
    return time.perf_counter() - started


def peak_mb(kind: Callable[..., Workload], fields: dict[str, Any]) -> float:
    windows = kind(**fields)
    for _ in range(3):
        windows()
    return own_peak_mb()


def peak_mb_in_new_process(kind: Callable[..., Workload] = Windows, **fields: Any) -> np.ndarray:
    in_new_process(peak_mb, kind, fields)  # may compile, which would count towards the memory
    return np.array([in_new_process(peak_mb, kind, fields)])


def beside_the_paper(
    kind: Callable[..., Workload], cases: dict[str, dict[str, Any]], rounds: int
) -> Table:
    """The time and memory of each case, and its time over the paper's window in the same round."""
    # While this process is small: a child's peak starts from its parent's.
    memory_mb = [peak_mb_in_new_process(kind, **fields)[0] for fields in cases.values()]
    workloads = [Windows(), *(kind(**fields) for fields in cases.values())]
    paper_s, *cases_s = np.transpose(
        [[work() for work in workloads] for _ in range(1 + rounds)][1:]
    )
    rows = [["The paper's window", f"{1e3 * np.median(paper_s):.3g}", "", "", ""]]
    for name, case_s, peak in zip(cases, cases_s, memory_mb, strict=True):
        ratios = case_s / paper_s
        times = (f"{1e3 * np.median(case_s):.3g}", f"{np.median(ratios):.3g}")
        rows.append([name, *times, f"{ratios.min():.3g} to {ratios.max():.3g}", f"{peak:.0f}"])
    return Table(["100 ms of", "ms", "Over the paper's", "Range", "Peak memory (MB)"], rows)


def figures(s: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """Each figure's name, and its value in each round."""
    yield "NumPy baseline, 3,000 vehicles (ms a window)", 1e3 * s["numpy 3000"]
    yield "3,000 vehicles, F = 1 (ms a window)", 1e3 * s["F = 1"]
    yield "… times faster than the baseline", s["numpy 3000"] / s["F = 1"]
    yield "… with the exact channel (ms a window)", 1e3 * s["exact"]
    yield "… with F = 3 (ms a window)", 1e3 * s["F = 3"]
    yield "30,000 vehicles (ms a window)", 1e3 * s["30000"]
    yield "compare, each further policy (ms a window)", 1e3 * (s["4 policies"] - s["1 policy"]) / 3
    yield "Collector with K = 30 (thousand reservations a second)", 1e-3 / s["reservation"]
    yield "New process to the first reset (s, wall)", s["cold start"]
    yield "Peak memory, 3,000 vehicles (MB)", s["memory 3000"]
    yield "Peak memory, 30,000 vehicles (MB)", s["memory 30000"]


def _rounded(value: float) -> str:
    """Three digits, but no exponent."""
    return f"{float(f'{value:.3g}'):,g}"


def table_of(figures: Iterable[tuple[str, np.ndarray]]) -> Table:
    rows = [
        [name, _rounded(np.median(values)), f"{_rounded(values.min())} to {_rounded(values.max())}"]
        for name, values in figures
    ]
    return Table(["Figure", "Median", "Range"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--yardstick", metavar="SCRIPT")
    args = parser.parse_args()
    # While this process is small: a child's peak starts from its parent's.
    memory = {
        f"memory {count}": peak_mb_in_new_process(n_vehicles=count) for count in (3000, 30_000)
    }
    paper = Windows()
    workloads: dict[str, Workload] = {
        "numpy 3000": baseline(3000, args.yardstick),
        "exact": Windows(channel="exact"),
        "F = 3": Windows(sub_bands=3),
        "F = 1": paper,
        "30000": Windows(n_vehicles=30_000),
        "1 policy": compared(1),
        "4 policies": compared(4),
        "reservation": reservations(),
        "cold start": cold_start_s,
    }
    rounds = [[work() for work in workloads.values()] for _ in range(1 + args.rounds)][1:]
    seconds = dict(zip(workloads, np.transpose(rounds), strict=True))
    print(table_of(figures(seconds | memory)).text())
    total_s = sum(paper.spent_s.values())
    for stage, spent_s in paper.spent_s.items():
        print(f"{spent_s / total_s:4.0%} of a window at 3,000 vehicles: {stage}")


if __name__ == "__main__":
    main()
