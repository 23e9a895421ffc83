"""This checkout's speed beside that of an earlier release, on one core.

    git worktree add ../release 81cbe76    # release 1.1
    python benchmarks/against_release.py ../release [--rounds 9] [--only WORD ...] [--compile]

Each side runs in a process of its own, with the workloads of its own `benchmarks` folder. They take
turns, in CPU time, so that a ratio's two sides meet the same machine. Needs Linux or macOS.
"""

import argparse
import inspect
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

TEN_TIMES = {"n_vehicles": 30_000}
RANKED = {"action": "rank", "ranks": 10}
FIRST_COMPARES = {
    "The first compare (s)": [],
    "The first compare under NR (s)": ["protocol=nr"],
}


def workloads() -> dict[str, Callable[[], Callable[[], float]]]:
    """How to make each. This runs in a side's process, and so imports that side's code."""
    import gymnasium as gym
    from city import AS_PAPER
    from sidelink import Slots
    from speed import Windows, cpu_seconds_each, env_steps

    from gym_cv2x.envs import FleetCollector, FleetEnv

    def collected(**keywords: Any) -> Callable[[], float]:
        if "fleets" not in inspect.signature(FleetEnv).parameters:  # that release steps one
            keywords.pop("fleets", None)
        env = gym.make("CV2X-Mode4-Fleet-v0", observe="due", **keywords)
        collector, count = FleetCollector(env, seed=0), 5400  # about one episode's
        columns = env.get_wrapper_attr("layout").columns
        rng = np.random.default_rng(0)

        def act(observations: np.ndarray) -> np.ndarray:
            power = observations[:, :columns]
            return (power + 0.1 * rng.random(power.shape, np.float32)).argmin(axis=1)

        return lambda: cpu_seconds_each(lambda: collector.collect(act, count), 1, count)

    return {
        "A window of the paper's protocol": Windows,
        "A window of LTE": lambda: Slots(protocol="lte"),
        "A window of NR": lambda: Slots(protocol="nr"),
        "A window of manhattan": lambda: Windows(**AS_PAPER),
        "LTE, ten times the fleet": lambda: Slots(protocol="lte", **TEN_TIMES),
        "NR, ten times the fleet": lambda: Slots(protocol="nr", **TEN_TIMES),
        "Manhattan, ten times the fleet": lambda: Windows(**AS_PAPER | TEN_TIMES),
        "A decision in the collector on nr-highway": lambda: collected(task="nr-highway"),
        "The same collector with four fleets": lambda: collected(task="nr-highway", fleets=4),
        "The same collector with eight fleets": lambda: collected(task="nr-highway", fleets=8),
        "The same collector in the ranked view": lambda: collected(task="nr-highway", **RANKED),
        "The collector on the paper's protocol": collected,
        "A step of the default env": env_steps,
        'A step with background="ppo"': lambda: env_steps(background="ppo"),
    }


RATIOS = {
    "LTE, ten times the fleet": "A window of LTE",
    "NR, ten times the fleet": "A window of NR",
    "Manhattan, ten times the fleet": "A window of manhattan",
    'A step with background="ppo"': "A step of the default env",
}


def serve(checkout: str) -> None:
    """List the workloads, and then time the one that each line of input names."""
    sys.path[:1] = [str(Path(checkout, "benchmarks")), checkout]
    makers, made = workloads(), {}
    print("|".join(makers), flush=True)
    for name in map(str.strip, sys.stdin):
        if name not in made:
            made[name] = makers[name]()
            made[name]()  # compiles, and fills the sensing history
        print(made[name](), flush=True)


class Side:
    def __init__(self, checkout: Path) -> None:
        self.checkout = checkout.resolve()
        self._environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, __file__, "--serve", str(self.checkout)]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process: Any = subprocess.Popen(command, env=self._environment, **pipes)
        self.names: list[str] = self._process.stdout.readline().strip().split("|")

    def ms_of(self, name: str) -> float:
        print(name, file=self._process.stdin, flush=True)
        return 1e3 * float(self._process.stdout.readline())

    def compiling_s(self, options: list[str]) -> float:
        """A short comparison with an empty cache, less the same with a full one."""
        short = ["--seeds", "1", "--set", "warmup_s=0.5", "duration_s=1"]
        command, spent_s = [sys.executable, "-m", "gym_cv2x", "compare", *short, *options], []
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with tempfile.TemporaryDirectory() as cache:
            environment = self._environment | {"GYM_CV2X_CACHE": cache}
            for _ in range(2):
                process = subprocess.Popen(command, cwd=self.checkout, env=environment, **quiet)
                _, process.returncode, usage = os.wait4(process.pid, 0)
                if process.returncode:
                    raise subprocess.CalledProcessError(process.returncode, command)
                spent_s.append(usage.ru_utime + usage.ru_stime)
        return spent_s[0] - spent_s[1]


def show(name: str, release: np.ndarray, now: np.ndarray) -> None:
    low, middle, high = np.percentile(release / now, [0, 50, 100])
    figures = f"{np.median(release):.3g} | {np.median(now):.3g}"
    print(f"| {name} | {figures} | {middle:.2f} ({low:.2f} to {high:.2f}) |", flush=True)


def main(args: argparse.Namespace) -> None:
    sides = [Side(args.release), Side(Path(__file__).parents[1])]
    names = [name for name in sides[1].names if any(word in name for word in args.only)]
    rounds = [[[side.ms_of(n) for side in sides] for n in names] for _ in range(args.rounds)]
    ms = {name: np.transpose([each[at] for each in rounds]) for at, name in enumerate(names)}
    print("| Work | Release | Now | Times as fast (range) |\n| --- | --: | --: | --: |")
    for name in names:
        show(f"{name} (ms)", *ms[name])
        if RATIOS.get(name) in ms:
            show(
                f"… over {RATIOS[name][0].lower()}{RATIOS[name][1:]}", *ms[name] / ms[RATIOS[name]]
            )
    for name, options in FIRST_COMPARES.items() if args.compile else ():
        with ThreadPoolExecutor() as both:  # at the same time, since a turn would be long
            show(name, *np.array([*both.map(Side.compiling_s, sides, [options] * 2)])[:, None])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of that release")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--only", nargs="+", default=[""], help="the rows with one of these words")
    parser.add_argument("--compile", action="store_true", help="time the compiling too, once")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(str(arguments.release))
    else:
        main(arguments)
