"""A street grid on a torus: a few busy arterials, quiet side streets, signals and queues.

Real cities put most of their vehicles on a few roads. An even grid of the same density has too few
near neighbours. Vehicles keep to their lane and do not turn.
"""

import math
from typing import NamedTuple

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.kernels.compiling import kernel
from gym_cv2x.kernels.streams import Stream, draw_bits, generator, stream_key
from gym_cv2x.mobility.traffic import grid_streets_m

ARTERIAL_SPACING_M = 1200.0
STREETS_PER_ARTERIAL = 4
ARTERIAL_SHARE = 0.8  # of all vehicles
MAX_ARTERIAL_SHARE = 0.95
SPACING_TOLERANCE_M = 70.0
MIN_SIDE_M = 100.0
LANE_WIDTH_M = 3.5
LANE_ROOM_M = 20.0  # a street gets another lane when a vehicle has less than this
SIGNAL_CYCLE_S = 70.0
ARTERIAL_GREEN_SHARE = 0.7  # where it crosses a side street
STOP_LINE_M = 10.0  # before the middle of the junction
SETTLING_S = 140  # driven before the episode, so that it starts with queues

# Krauss's car-following model, with the defaults of SUMO's passenger car.
SPACING_M = 7.5
ACCELERATION_MPS2 = 2.6
BRAKING_MPS2 = 4.5
REACTION_S = 1.0
DAWDLING = 0.5


class _Cars(NamedTuple):
    """One entry a vehicle."""

    along_m: np.ndarray  # in its direction of travel
    speed_mps: np.ndarray
    top_speed_mps: np.ndarray
    leader: np.ndarray
    axis: np.ndarray  # 0 drives along x, 1 along y
    forward: np.ndarray
    street: np.ndarray
    across_m: np.ndarray


class Urban:
    """`n_vehicles` at `density_per_km2`, which together set the size of the torus."""

    def __init__(self, config: Config, seed: int) -> None:
        assert config.n_vehicles is not None and config.speed_kmh is not None
        assert config.density_per_km2 is not None
        rng = generator(seed, Stream.MOBILITY)
        self.n_vehicles = config.n_vehicles
        self.wraps, self.aspect = config.wrap_around, 1.0
        side_m = max(1000 * math.sqrt(self.n_vehicles / config.density_per_km2), MIN_SIDE_M)
        self.bounds_m = (0.0, 0.0, side_m, side_m)
        streets = STREETS_PER_ARTERIAL * max(1, round(side_m / ARTERIAL_SPACING_M))
        self.streets_m = grid_streets_m((side_m, side_m), (streets, streets))
        is_arterial = np.arange(streets) % STREETS_PER_ARTERIAL == STREETS_PER_ARTERIAL // 2
        self._cars = _place_cars(self.n_vehicles, side_m, is_arterial, config.speed_kmh / 3.6, rng)
        # [x-street, y-street]: where in its cycle each signal starts, and the x-street's share.
        self._phase = rng.random((streets, streets))
        priority = is_arterial[:, None].astype(float) - is_arterial
        self._green_share = 0.5 + (ARTERIAL_GREEN_SHARE - 0.5) * priority
        self._key = stream_key(seed, Stream.MOBILITY)
        self._window_s = config.window_s
        self._steps, self._time_s = 0, 0.0
        for _ in range(SETTLING_S // 10):
            self._drive(10, 1.0)

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return self._drive(count, self._window_s), np.ones((count, self.n_vehicles), bool)

    def _drive(self, steps: int, step_s: float) -> np.ndarray:
        positions_m = np.empty((steps, self.n_vehicles, 2))
        signals = (self._phase, self._green_share)
        clock = (self._steps, self._time_s, step_s)
        _follow(self._cars, signals, self.bounds_m[2], clock, self._key, positions_m)
        self._steps += steps
        self._time_s += steps * step_s
        return positions_m


def _place_cars(
    count: int, side_m: float, is_arterial: np.ndarray, speed_mps: float, rng: np.random.Generator
) -> _Cars:
    streets = len(is_arterial)
    # A torus holds a whole number of arterials. Where that puts them too close or too far apart,
    # shift traffic to or from the side streets, so that each stays about as busy.
    spacing_m = side_m / is_arterial.sum()
    error_m = np.clip(spacing_m - ARTERIAL_SPACING_M, -SPACING_TOLERANCE_M, SPACING_TOLERANCE_M)
    busy = min(ARTERIAL_SHARE * ((ARTERIAL_SPACING_M + error_m) / spacing_m), MAX_ARTERIAL_SHARE)
    share = np.where(is_arterial, busy, (1 - busy) / (STREETS_PER_ARTERIAL - 1))
    # A carriageway is one direction of one street; its number is (street, axis, forward).
    loads = rng.multinomial(count, np.repeat(share / share.sum() / 4, 4))
    carriageway = np.repeat(np.arange(4 * streets), loads)
    along_m, lane, leader = np.empty(count), np.empty(count), np.empty(count, np.int64)
    for first, load in zip(np.cumsum(loads) - loads, loads, strict=True):
        lanes = math.ceil(load * LANE_ROOM_M / side_m)
        for number in range(lanes):
            cars = np.arange(first + number, first + load, lanes)
            free_m = np.sort(rng.uniform(0, side_m - SPACING_M * len(cars), len(cars)))
            along_m[cars] = free_m + SPACING_M * np.arange(len(cars))
            leader[cars] = np.append(cars[1:], cars[0])
            lane[cars] = number
    street, axis, forward = carriageway // 4, carriageway // 2 % 2, carriageway % 2 == 1
    offset_m = np.where(forward, -1, 1) * (lane + 0.5) * LANE_WIDTH_M
    across_m = ((street + 0.5) * side_m / streets + offset_m) % side_m
    top_speed_mps = speed_mps * rng.uniform(0.85, 1.15, count)
    return _Cars(along_m, np.zeros(count), top_speed_mps, leader, axis, forward, street, across_m)


@kernel
def _follow(
    cars: _Cars,
    signals: tuple[np.ndarray, np.ndarray],
    side_m: float,
    clock: tuple[int, float, float],
    key: int,
    positions_m: np.ndarray,
) -> None:
    """Drive one step for each row of `positions_m`, and fill it."""
    along_m, speed_mps, top_speed_mps, leader, axis, forward, street, across_m = cars
    phase, green_share = signals
    first_step, start_s, step_s = clock
    streets = len(phase)
    block_m = side_m / streets
    for step in range(len(positions_m)):
        cycles = (start_s + step * step_s) / SIGNAL_CYCLE_S
        for car in range(len(along_m)):
            speed = speed_mps[car]
            ahead_m = along_m[leader[car]] - along_m[car]
            gap_m = (ahead_m if ahead_m > 0 else ahead_m + side_m) - SPACING_M
            ahead_mps = speed_mps[leader[car]]
            stopping_s = (speed + ahead_mps) / (2 * BRAKING_MPS2) + REACTION_S
            safe_mps = ahead_mps + (gap_m - ahead_mps * REACTION_S) / stopping_s

            junction = int((along_m[car] + STOP_LINE_M) / block_m + 0.5)
            to_line_m = (junction + 0.5) * block_m - STOP_LINE_M - along_m[car]
            junction -= streets * (junction >= streets)
            crossing = junction if forward[car] else streets - 1 - junction
            at = (street[car], crossing) if axis[car] == 0 else (crossing, street[car])
            in_cycle = cycles + phase[at] - int(cycles + phase[at])
            is_red = (in_cycle < green_share[at]) == (axis[car] == 1)
            if is_red and speed * speed <= 2 * BRAKING_MPS2 * to_line_m:  # else too late to stop
                to_stop_mps = (to_line_m - 0.5) / (speed / (2 * BRAKING_MPS2) + REACTION_S)
                safe_mps = min(safe_mps, to_stop_mps)

            gain_mps = ACCELERATION_MPS2 * step_s
            dawdle_mps = DAWDLING * gain_mps * draw_bits(key, first_step + step, car) / 2**32
            wanted_mps = min(top_speed_mps[car], speed + gain_mps, safe_mps, gap_m / step_s)
            speed_mps[car] = max(0.0, wanted_mps - dawdle_mps)
            moved_m = along_m[car] + speed_mps[car] * step_s
            along_m[car] = moved_m if moved_m < side_m else moved_m - side_m
            positions_m[step, car, axis[car]] = (
                along_m[car] if forward[car] else side_m - along_m[car]
            )
            positions_m[step, car, 1 - axis[car]] = across_m[car]
