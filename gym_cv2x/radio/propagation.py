"""The kernels that turn positions into received power: path loss and shadowing."""

import math
from typing import NamedTuple, Self

import numpy as np

from gym_cv2x.compiling import Fields, inlined, kernel
from gym_cv2x.config import Config
from gym_cv2x.path_loss import MODELS
from gym_cv2x.radio.lane_math import exp2, log2, standard_normal
from gym_cv2x.radio.lanes import (
    LANES,
    PREFETCH_BLOCKS,
    Lanes,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    sqrt,
    store,
    to_floats,
)
from gym_cv2x.radio.tiles import Tiles, link_value, wrapped
from gym_cv2x.streams import draw_bits

OCTAVES_PER_DB = math.log2(10) / 10
MAX_OCTAVES = 100.0  # keeps sums of powers finite in float32


class Propagation(NamedTuple):
    """A config's constants as the kernels want them. A level is log2(power / noise)."""

    lines: tuple[tuple[float, float], ...]  # level = min(first + second × log2(distance_m²))
    min_squared_m: float
    shadowing_octaves: float
    correlation_m: float
    unit_m: float  # of the integer coordinates
    symmetric: bool

    @classmethod
    def of(cls, config: Config, unit_m: float) -> Self:
        budget_db = config.tx_power_dbm + 2 * config.antenna_gain_db - config.noise_dbm
        model = MODELS[config.path_loss](config.carrier_ghz, config.effective_antenna_height_m)
        lines = [
            ((budget_db - line.at_1_m_db) * OCTAVES_PER_DB, -line.db_per_decade / 20)
            for line in model
        ]
        return cls(
            tuple(lines + lines[:1] * (3 - len(lines))),  # one length, one compilation
            config.min_distance_m**2,
            config.shadowing_std_db * OCTAVES_PER_DB,
            config.shadowing_correlation_m,
            unit_m,
            config.symmetric_shadowing,
        )


@inlined
def squared_m(dx_units: Lanes, dy_units: Lanes, unit_m: float) -> Lanes:
    dx, dy = to_floats(dx_units), to_floats(dy_units)
    return multiply_add(dx, dx, dy * dy) * (unit_m * unit_m)


@inlined
def median_level(distance_squared_m: Lanes, model: Propagation) -> Lanes:
    octaves = log2(maximum(distance_squared_m, model.min_squared_m))
    level = multiply_add(octaves, model.lines[0][1], model.lines[0][0])
    for line in range(1, len(model.lines)):
        level = minimum(level, multiply_add(octaves, model.lines[line][1], model.lines[line][0]))
    return level


@inlined
def power_of(level: Lanes) -> Lanes:
    return exp2(minimum(maximum(level, -MAX_OCTAVES), MAX_OCTAVES))


@inlined
def _draw_keys(vehicle: np.ndarray, key: int, window: int, symmetric: bool) -> np.ndarray:
    """[2, tile, lane]: a link's draw comes from its sender's key 0 and its receiver's key 1."""
    keys = np.empty((2, len(vehicle), LANES), np.int32)
    for tile in range(len(vehicle)):
        for lane in range(LANES):
            first = draw_bits(key, window, 2 * vehicle[tile, lane])
            keys[0, tile, lane] = first
            keys[1, tile, lane] = (
                first if symmetric else draw_bits(key, window, 2 * vehicle[tile, lane] + 1)
            )
    return keys


@kernel
def propagate(
    tile_fields: Fields,
    track: np.ndarray,
    present: np.ndarray,
    row: int,
    model_fields: Fields,
    key: int,
    window: int,
    place: np.ndarray,
    shadowing: np.ndarray,
    power: np.ndarray,
) -> None:
    """Move to `track[row]`: update `place` [2, tile, lane], `shadowing` (in σ) and `power`."""
    tiles, model = Tiles(*tile_fields), Propagation(*model_fields)
    vehicle, pairs = tiles.vehicle, tiles.pairs
    is_there = np.zeros(vehicle.shape, np.float32)
    decay = np.zeros(vehicle.shape, np.float32)  # stays 0 for an arrival: its links start afresh
    for tile in range(len(vehicle)):
        for lane in range(LANES):
            member = vehicle[tile, lane]
            if member >= 0 and present[row, member]:
                is_there[tile, lane] = 1
                for axis in range(2):
                    place[axis, tile, lane] = track[row, member, axis]
                if present[row - 1, member]:
                    dx = wrapped(track[row, member, 0] - track[row - 1, member, 0])
                    dy = wrapped(track[row, member, 1] - track[row - 1, member, 1])
                    moved_m = model.unit_m * math.sqrt(dx * dx + dy * dy)
                    decay[tile, lane] = math.exp(-min(moved_m / model.correlation_m, 20.0))
    keys = _draw_keys(vehicle, key, window, model.symmetric)

    for block in range(len(pairs)):
        a, b = pairs[block, 0], pairs[block, 1]
        # Short loops: the processor overlaps their iterations, but not those of one long loop.
        receiver_keys = load(keys, (1, b))
        for lane in range(LANES):
            prefetch(shadowing, (block + PREFETCH_BLOCKS, lane))
            store(power, (block, lane), standard_normal(receiver_keys + keys[0, a, lane]))
        receiver_decay, x, y = load(decay, b), load(place, (0, b)), load(place, (1, b))
        for lane in range(LANES):
            # TR 36.885 A.1.4: S ← r S + √(1 − r²) N, with r = exp(−(Δi + Δj) / correlation).
            r = receiver_decay * decay[a, lane]
            fresh = sqrt(1.0 - r * r) * load(power, (block, lane))
            store(shadowing, (block, lane), multiply_add(r, load(shadowing, (block, lane)), fresh))
            prefetch(power, (block + PREFETCH_BLOCKS, lane))
            apart = squared_m(x - place[0, a, lane], y - place[1, a, lane], model.unit_m)
            store(power, (block, lane), median_level(apart, model))
        receiver_is_there = load(is_there, b)
        for lane in range(LANES):
            shadow, median = load(shadowing, (block, lane)), load(power, (block, lane))
            level = multiply_add(shadow, model.shadowing_octaves, median)
            store(power, (block, lane), power_of(level) * (receiver_is_there * is_there[a, lane]))
        if a == b:
            for lane in range(LANES):
                power[block, lane, lane] = 0


@kernel
def carry_shadowing(
    old: Tiles,
    old_shadowing: np.ndarray,
    new: Tiles,
    shadowing: np.ndarray,
    key: int,
    window: int,
    symmetric: bool,
) -> None:
    """Copy each link's shadowing to its place in the new tiles. A new link starts at N(0, 1)."""
    vehicle, pairs, old_block = new.vehicle, new.pairs, old.block
    old_slot = np.empty(vehicle.shape, np.int32)
    for tile in range(len(vehicle)):
        for lane in range(LANES):
            old_slot[tile, lane] = old.slot[vehicle[tile, lane]] if vehicle[tile, lane] >= 0 else -1
    keys = _draw_keys(vehicle, key, -1 - window, symmetric)
    for block in range(len(pairs)):
        a, b = pairs[block, 0], pairs[block, 1]
        for row in range(LANES):
            store(shadowing, (block, row), standard_normal(load(keys, (1, b)) + keys[0, a, row]))
            sender = old_slot[a, row]
            for column in range(LANES if sender >= 0 else 0):
                receiver, fresh = old_slot[b, column], shadowing[block, row, column]
                if receiver >= 0:
                    shadowing[block, row, column] = link_value(
                        old_shadowing, old_block, sender, receiver, fresh
                    )
