"""A straight road with three lanes each way, as in 3GPP TR 36.885's freeway case."""

from typing import Any

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.mobility.drops import Drop
from gym_cv2x.mobility.traffic import grid_streets_m

LANES_EACH_WAY = 3
LANE_WIDTH_M = 4.0
MIN_LENGTH_M = 100.0


class Highway:
    """Vehicles placed at random or by a `Drop` keep their speed, and the road is a ring."""

    def __init__(self, config: Config, seed: int) -> None:
        assert config.n_vehicles is not None
        rng = generator(seed, Stream.MOBILITY)
        self.n_vehicles = config.n_vehicles
        self.wraps, self.aspect = config.wrap_around, 1.0
        if config.drop is None:
            assert config.speed_kmh is not None and config.density_per_km is not None
            self._length_m = max(1000 * self.n_vehicles / config.density_per_km, MIN_LENGTH_M)
            lane = rng.integers(2 * LANES_EACH_WAY, size=self.n_vehicles)
            self._start_m = rng.uniform(0, self._length_m, self.n_vehicles)
            speed_mps: Any = config.speed_kmh / 3.6
        else:
            drop = Drop(config, rng)
            self._length_m, self._start_m = drop.length_m, drop.start_m
            lane, speed_mps = drop.lane, drop.speed_mps
        self.bounds_m = (0.0, 0.0, self._length_m, 2 * LANES_EACH_WAY * LANE_WIDTH_M)
        self.streets_m = grid_streets_m(self.bounds_m[2:], (0, 2 * LANES_EACH_WAY))
        self._y_m = (lane + 0.5) * LANE_WIDTH_M
        self._step_m = np.where(lane < LANES_EACH_WAY, 1, -1) * speed_mps * config.window_s
        self._window = 0

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        windows = np.arange(self._window, self._window + count)[:, None]
        self._window += count
        positions_m = np.empty((count, self.n_vehicles, 2))
        positions_m[..., 0] = (self._start_m + windows * self._step_m) % self._length_m
        positions_m[..., 1] = self._y_m
        return positions_m, np.ones((count, self.n_vehicles), bool)
