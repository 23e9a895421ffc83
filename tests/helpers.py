import time

import numpy as np
import pandas as pd

from gym_cv2x.observe.features import FEATURES
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.selection import offered_by
from gym_cv2x.policies import TopK
from gym_cv2x.policies.agents.agent import PREFIX, layer_sizes
from gym_cv2x.policies.agents.checkpoint import Checkpoint

# Crowded enough for policies to differ, in a few milliseconds a run.
TINY = {"n_vehicles": 60, "subchannels": 40, "duration_s": 0.6, "warmup_s": 0.2}
TINY_ON_TRACE = {name: value for name, value in TINY.items() if name != "n_vehicles"}
TINY_OPTIONS = ["--set", *(f"{name}={value}" for name, value in TINY.items())]


class Counting(TopK):
    """Its choices depend on how often it has chosen, so state that leaks between runs shows."""

    calls = 0

    def choose(self, seen, rng):
        self.calls += 1
        self.k = 1 + self.calls % 7
        return super().choose(seen, rng)


class Broken(TopK):
    def choose(self, seen, rng):
        raise ZeroDivisionError("no luck")


def from_global_generator(observation):
    return np.random.randint(40)  # noqa: NPY002


def cars(seed=0, vehicles=50, seconds=3):
    rng = np.random.default_rng(seed)
    start_m = rng.uniform(0, 600, (vehicles, 2))
    rows = [(t, v, x + 10 * t, y) for t in range(seconds + 1) for v, (x, y) in enumerate(start_m)]
    return pd.DataFrame(rows, columns=["time", "id", "x", "y"])


def run_files(folder):
    return sorted(folder.glob("runs/*/*.json"))


def snapshot(paths):
    """Changes if a file is written again, even with the same content."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


def wait_until(condition, patience_s=120):
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def write_checkpoint(path, seed):
    """An untrained agent."""
    rng, layout = np.random.default_rng(seed), Layout(subchannels=TINY["subchannels"])
    arrays = {}
    for layer, (inputs, outputs) in layer_sizes(layout, 4, False).items():
        arrays[f"{PREFIX}{layer}.weight"] = rng.standard_normal((outputs, inputs), np.float32)
        arrays[f"{PREFIX}{layer}.bias"] = np.zeros(outputs, np.float32)
    description = {"features": layout.features, "config": TINY, "allow_keep": False, "width": 4}
    Checkpoint(description, arrays).write(path)


def features_of(protocol):
    return list(offered_by(protocol, FEATURES))


def without_later_metrics(found):
    """A run that an earlier release stored has no value for these."""
    if isinstance(found, dict):
        kept = (key for key in found if not key.startswith("transmissions_per_packet"))
        return {key: without_later_metrics(found[key]) for key in kept}
    return list(map(without_later_metrics, found)) if isinstance(found, list) else found
