"""The urban case of 3GPP TR 36.885 A.1.2: a grid of equal blocks, with vehicles that turn."""

import math

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.kernels.compiling import inlined, kernel
from gym_cv2x.kernels.streams import Stream, draw_below, generator, stream_key
from gym_cv2x.mobility.traffic import grid_streets_m

PITCH_M = (433.0, 250.0)  # from crossing to crossing, along x and along y
STREET_WIDTH_M = 20.0  # from wall to wall: four lanes and two pavements of 3 m
LANES_EACH_WAY = 2
LANE_WIDTH_M = 3.5
FEWEST_BLOCKS = 3  # along each side
_HEADINGS = ((1, 0), (0, 1), (-1, 0), (0, -1))  # each is a left turn from the one before


def blocks_of(config: Config) -> tuple[int, int]:
    """How many along x and along y: about a square that holds the vehicles at their density."""
    assert config.n_vehicles is not None and config.density_per_km2 is not None
    count = 1e6 * config.n_vehicles / config.density_per_km2 / math.prod(PITCH_M)
    columns = max(FEWEST_BLOCKS, round(math.sqrt(count * PITCH_M[1] / PITCH_M[0])))
    return columns, max(FEWEST_BLOCKS, round(count / columns))


def block_corners_m(config: Config) -> np.ndarray:
    """[block, (x_min, y_min, x_max, y_max)]. The map's edges cut the outermost blocks in half."""
    columns, rows = blocks_of(config)
    centres_m = np.array(list(np.ndindex(columns + 1, rows + 1))) * PITCH_M
    half_m = (np.array(PITCH_M) - STREET_WIDTH_M) / 2
    size_m = np.multiply((columns, rows), PITCH_M)
    return np.hstack([(centres_m - half_m).clip(0), np.minimum(centres_m + half_m, size_m)])


class Manhattan:
    """Vehicles placed at random keep one speed. At a crossing half go on, and half turn."""

    def __init__(self, config: Config, seed: int) -> None:
        assert config.n_vehicles is not None and config.speed_kmh is not None
        rng, blocks, count = generator(seed, Stream.MOBILITY), blocks_of(config), config.n_vehicles
        self.n_vehicles, self.wraps = count, config.wrap_around
        self._size_m = np.multiply(blocks, PITCH_M)
        self.bounds_m = (0.0, 0.0, float(self._size_m[0]), float(self._size_m[1]))
        self.aspect = float(self._size_m[1] / self._size_m[0]) if self.wraps else 1.0
        self.streets_m = grid_streets_m(self._size_m, blocks)
        # Each vehicle nears a crossing. It is `along_m` past it, and `right_m` off the centre line.
        self._heading = rng.choice(4, count, p=np.tile(PITCH_M, 2) / (2 * sum(PITCH_M)))
        self._crossing_m = (rng.integers(blocks, size=(count, 2)) + 0.5) * PITCH_M
        self._right_m = (rng.integers(LANES_EACH_WAY, size=count) + 0.5) * LANE_WIDTH_M
        self._along_m = -self._right_m - rng.random(count) * np.take(PITCH_M, self._heading % 2)
        self._passed = np.zeros(count, np.int64)
        self._step_m = config.speed_kmh / 3.6 * config.window_s
        self._key = stream_key(seed, Stream.MOBILITY)

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        positions_m = np.empty((count, self.n_vehicles, 2))
        cars = (self._heading, self._crossing_m, self._right_m, self._along_m, self._passed)
        _drive(*cars, self._step_m, self._key, positions_m)
        return positions_m % self._size_m, np.ones((count, self.n_vehicles), bool)


@inlined
def _turn_at(key: int, crossing: int, car: int) -> int:
    """−1 for right and 1 for left, each a quarter of the time, or 0 for straight on."""
    return (-1, 0, 0, 1)[draw_below(key, crossing, car, 4)]


@kernel
def _drive(
    heading: np.ndarray,
    crossing_m: np.ndarray,
    right_m: np.ndarray,
    along_m: np.ndarray,
    passed: np.ndarray,
    step_m: float,
    key: int,
    positions_m: np.ndarray,
) -> None:
    for step in range(len(positions_m)):
        for car in range(len(heading)):
            along_m[car] += step_m
            # It turns where its lane meets the same lane of the other street.
            while along_m[car] >= _turn_at(key, passed[car], car) * right_m[car]:
                turn = _turn_at(key, passed[car], car)
                heading[car] = (heading[car] + turn) % 4
                axis = heading[car] % 2
                crossing_m[car, axis] += _HEADINGS[heading[car]][axis] * PITCH_M[axis]
                along_m[car] -= 2 * turn * right_m[car] + PITCH_M[axis]
                passed[car] += 1
            east, north = _HEADINGS[heading[car]]
            positions_m[step, car, 0] = (
                crossing_m[car, 0] + east * along_m[car] + north * right_m[car]
            )
            positions_m[step, car, 1] = (
                crossing_m[car, 1] + north * along_m[car] - east * right_m[car]
            )
