"""One episode cut from a recorded trace."""

import math

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.traces import Trace


def windows_available(trace: Trace, config: Config) -> int:
    """How many whole windows the trace spans."""
    return math.floor((trace.end_s - trace.start_s) / config.window_s + 1e-6)


class Replay:
    """`windows` windows from `start_s` or a seeded time, with the vehicles that appear in them."""

    def __init__(
        self, trace: Trace, config: Config, windows: int, seed: int, start_s: float | None
    ) -> None:
        spare_windows = windows_available(trace, config) - windows
        self._window = int(generator(seed, Stream.MOBILITY).integers(spare_windows + 1))
        if start_s is not None:
            self._window = config.windows_in(start_s - trace.start_s)
        self._trace, self._window_s = trace, config.window_s
        self.start_s = trace.start_s + self._window * config.window_s
        self.vehicles = trace.vehicles_between(
            self.start_s, self.start_s + windows * config.window_s
        )
        self.n_vehicles = len(self.vehicles)
        self.bounds_m = trace.extent_m
        self.wraps, self.aspect, self.streets_m = False, 1.0, np.zeros((0, 2, 2))

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        windows = np.arange(self._window, self._window + count)
        self._window += count
        return self._trace.positions_m(
            self._trace.start_s + windows * self._window_s, self.vehicles
        )
