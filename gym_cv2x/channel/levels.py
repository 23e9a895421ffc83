"""A link's level before shadowing: from straight lines, or from tables by its state.

A level is log2(power / noise).
"""

import math
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from gym_cv2x.channel.tiles import Scale
from gym_cv2x.config import Config, path_loss
from gym_cv2x.config.path_loss import MODELS, TABLE_DISTANCES_M, TABLE_FIRST, TABLE_SHIFT, LinkState
from gym_cv2x.kernels.compiling import inlined
from gym_cv2x.kernels.lane_math import exp2, log2, scrambled
from gym_cv2x.kernels.lanes import Lanes, bits_of, gather, maximum, minimum, multiply_add, where
from gym_cv2x.mobility.manhattan import PITCH_M, STREET_WIDTH_M

OCTAVES_PER_DB = math.log2(10) / 10
MAX_OCTAVES = 100.0  # keeps sums of powers finite in float32
MIN_LEG_M = 10.0  # B1's formula round a corner holds for legs this long or longer
DRAW_BITS = 12
_MAX_SQUARED_M = float(TABLE_DISTANCES_M[-1] ** 2)
_SHARES = (np.arange(2**DRAW_BITS) + 0.5) / 2**DRAW_BITS


def _budget_db(config: Config) -> float:
    return config.tx_power_dbm + 2 * config.antenna_gain_db - config.noise_dbm


class Propagation(NamedTuple):
    """A config's constants as the kernels want them."""

    lines: tuple[tuple[float, float], ...]  # level = min(first + second × log2(distance_m²))
    min_squared_m: float
    shadowing_octaves: float
    correlation_m: float
    scale: Scale  # of the integer coordinates
    symmetric: bool
    follows_length: bool  # shadowing changes with a link's length, not with the distances driven

    @classmethod
    def of(cls, config: Config, scale: Scale) -> Self:
        model = MODELS.get(config.path_loss, MODELS["winner_b1"])  # a user's has tables instead
        lines = [
            ((_budget_db(config) - line.at_1_m_db) * OCTAVES_PER_DB, -line.db_per_decade / 20)
            for line in model.los(config.carrier_ghz, config.effective_antenna_height_m)
        ]
        return cls(
            tuple(lines + lines[:1] * (3 - len(lines))),  # one length, one compilation
            config.min_distance_m**2,
            config.shadowing_std_db * OCTAVES_PER_DB,
            config.shadowing_correlation_m,
            scale,
            config.symmetric_shadowing,
            config.shadowing_driver == "link_length",
        )


class StateTables(NamedTuple):
    """For a path loss that depends on a link's state, or that is a user's."""

    levels: np.ndarray  # [state, entry]; for NLOSv, before the spread of its extra loss
    nlos_shadowing_octaves: float
    # For each value of a link's draws: the squared length up to which no vehicle is in the way, and
    # the extra loss about its mean. Both are empty where vehicles block nothing.
    clear_squared_m: np.ndarray
    blockage_octaves: np.ndarray
    most_nlosv_gain: float  # over line of sight: none in TR 37.885, and any in a user's function
    has_corners: bool  # NLOS is B1 round a corner of the Manhattan grid, and has no table
    corner_octaves: float  # its constant loss

    @classmethod
    def of(cls, config: Config) -> Self | None:
        """None where straight lines are all there is."""
        model = MODELS.get(config.path_loss)
        if model is not None and not model.has_nlos:
            return None
        levels = (_budget_db(config) - _losses_db(config)) * OCTAVES_PER_DB
        clear_squared_m = blockage_octaves = np.zeros(0)
        if config.blocks_by_vehicles:
            probability = (model and model.los_probability) or path_loss.urban_los_probability
            # It never rises but for a step of 0.3% on the highway, which this levels.
            falling = np.minimum.accumulate(probability(TABLE_DISTANCES_M))
            clear_squared_m = TABLE_DISTANCES_M[np.searchsorted(-falling, -_SHARES)] ** 2
            spread_db = config.blockage_std_db if model else 0
            normal = np.array(list(map(NormalDist().inv_cdf, _SHARES)))
            blockage_octaves = normal * spread_db * OCTAVES_PER_DB
        return cls(
            np.nan_to_num(levels).clip(-MAX_OCTAVES, MAX_OCTAVES).astype(np.float32),
            config.nlos_shadowing_std_db * OCTAVES_PER_DB,
            clear_squared_m.astype(np.float32),
            blockage_octaves.astype(np.float32),
            0.0 if model else 2 * MAX_OCTAVES,
            config.path_loss == "tr36885_urban",
            (17.3 + 3 * math.log10(config.carrier_ghz)) * OCTAVES_PER_DB,
        )


def _losses_db(config: Config) -> np.ndarray:
    """[state, entry]."""
    if isinstance(config.path_loss, path_loss.LossTable):
        return config.path_loss.loss_db
    lines = MODELS[config.path_loss].los(config.carrier_ghz, config.effective_antenna_height_m)
    los_db = np.max([line.loss_db(TABLE_DISTANCES_M) for line in lines], axis=0)
    if config.path_loss == "tr36885_urban":  # from far away, nothing comes round a corner
        return np.array([los_db, los_db, np.full_like(los_db, np.inf)])
    nlosv_db = los_db + path_loss.tr37885_blockage_db(TABLE_DISTANCES_M, config.blockage_mean_db)
    nlos_db = path_loss.tr37885_nlos(config.carrier_ghz).loss_db(TABLE_DISTANCES_M)
    return np.array([los_db, nlosv_db, nlos_db])


@inlined
def median_level(distance_squared_m: Lanes, model: Propagation) -> Lanes:
    return level_at(octaves_of(distance_squared_m, model), model)


@inlined
def octaves_of(distance_squared_m: Lanes, model: Propagation) -> Lanes:
    return log2(maximum(distance_squared_m, model.min_squared_m))


@inlined
def level_at(octaves: Lanes, model: Propagation) -> Lanes:
    level = multiply_add(octaves, model.lines[0][1], model.lines[0][0])
    for line in range(1, len(model.lines)):
        level = minimum(level, multiply_add(octaves, model.lines[line][1], model.lines[line][0]))
    return level


@inlined
def bounded(level: Lanes) -> Lanes:
    return minimum(maximum(level, -MAX_OCTAVES), MAX_OCTAVES)


@inlined
def power_of(level: Lanes) -> Lanes:
    return exp2(bounded(level))


@inlined
def table_entry(distance_squared_m: Lanes, model: Propagation) -> Lanes:
    within = minimum(maximum(distance_squared_m, model.min_squared_m), _MAX_SQUARED_M)
    return (bits_of(within) >> TABLE_SHIFT) - TABLE_FIRST


@inlined
def behind_vehicle(distance_squared_m: Lanes, link_keys: Lanes, tables: StateTables) -> int:
    """TR 37.885's NLOSv. A link draws once, and is clear while its P(LOS) exceeds that."""
    draw = scrambled(link_keys) >> (32 - DRAW_BITS)
    return distance_squared_m > gather(tables.clear_squared_m, draw)


@inlined
def open_level(
    distance_squared_m: Lanes, entry: Lanes, link_keys: Lanes, tables: StateTables
) -> Lanes:
    """Of links that no building blocks."""
    level = gather(tables.levels, entry)
    if len(tables.clear_squared_m) == 0:
        return level
    draw = scrambled(link_keys) >> (32 - 2 * DRAW_BITS) & (2**DRAW_BITS - 1)
    nlosv = gather(tables.levels, entry + LinkState.NLOSV.value * tables.levels.shape[1])
    nlosv = minimum(nlosv - gather(tables.blockage_octaves, draw), level + tables.most_nlosv_gain)
    return where(behind_vehicle(distance_squared_m, link_keys, tables), nlosv, level)


@inlined
def _round_corner(
    leg_m: Lanes, octaves: Lanes, other_octaves: Lanes, model: Propagation, lift: Lanes
) -> Lanes:
    """TR 36.885 A.1.4: B1(a) − 12.5 n + 10 n log b as a level; n = max(2.8 − 0.0024 a, 1.84)."""
    b1 = minimum(  # the first line is free space, which is no part of this formula
        multiply_add(octaves, 2 * model.lines[1][1], model.lines[1][0]),
        multiply_add(octaves, 2 * model.lines[2][1], model.lines[2][0]) + lift,
    )
    exponent = maximum(multiply_add(leg_m, -0.0024, 2.8), 1.84)
    return b1 - exponent * (other_octaves - 12.5 * OCTAVES_PER_DB)


@inlined
def corner_level(
    dx_m: Lanes, dy_m: Lanes, model: Propagation, tables: StateTables, lift: Lanes
) -> Lanes:
    """The better of the two ways to name the legs. `lift` is what higher antennas gain in B1."""
    a = maximum(maximum(dx_m, 0.0 - dx_m), MIN_LEG_M)
    b = maximum(maximum(dy_m, 0.0 - dy_m), MIN_LEG_M)
    log_a, log_b = log2(a), log2(b)
    best = maximum(
        _round_corner(a, log_a, log_b, model, lift), _round_corner(b, log_b, log_a, model, lift)
    )
    return best - tables.corner_octaves


@inlined
def is_in_street(units: int, unit_m: float, axis: int) -> bool:
    """Whether a coordinate lies between the walls of a street of the Manhattan grid."""
    from_middle_m = np.uint32(units) * unit_m % PITCH_M[axis] - PITCH_M[axis] / 2
    return bool(abs(from_middle_m) <= STREET_WIDTH_M / 2)
