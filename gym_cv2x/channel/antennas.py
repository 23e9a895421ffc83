"""Corrects the links' powers for vehicles whose antenna or power is not the config's.

It is a pass of its own after `propagate`, so that a fleet of one kind pays nothing for it.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gym_cv2x.channel.levels import (
    DRAW_BITS,
    OCTAVES_PER_DB,
    Propagation,
    StateTables,
    behind_vehicle,
    corner_level,
    level_at,
    octaves_of,
    open_level,
    table_entry,
)
from gym_cv2x.channel.tiles import Tiles, draw_keys, squared_m
from gym_cv2x.config import Config
from gym_cv2x.config.path_loss import LinkState
from gym_cv2x.config.vehicle_class import VEHICLE_TYPES
from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lane_math import exp2, scrambled
from gym_cv2x.kernels.lanes import (
    LANES,
    Lanes,
    gather,
    load,
    maximum,
    minimum,
    multiply_add,
    spread,
    store,
    to_floats,
    where,
)
from gym_cv2x.mobility.membership import Radios

B1_DB_PER_DECADE_OF_HEIGHT = 17.3  # for each end, beyond the breakpoint
# TR 37.885 §6.2.1: the loss behind a vehicle that is higher than both antennas.
HIGH_BLOCKER_MEAN_DB, HIGH_BLOCKER_STD_DB = 9.0, 4.5
_GAIN, _B1_LIFT, _HEIGHT_M = range(3)
_SHARES = (np.arange(2**DRAW_BITS) + 0.5) / 2**DRAW_BITS


class Antennas(NamedTuple):
    by_vehicle: np.ndarray  # [(_GAIN, _B1_LIFT, _HEIGHT_M), vehicle]. The lift is in octaves
    has_gains: bool
    has_b1: bool
    # By the value of a link's draw; empty unless heights decide the blockage:
    blocker_heights_m: np.ndarray
    high_blocker_octaves: np.ndarray  # the loss behind a high one, less the mean behind another


def antennas_of(config: Config, radios: Radios) -> Antennas | None:
    """None where there is nothing to correct. The sidelink applies powers packet by packet."""
    gain = 10 ** ((radios.power_dbm - config.tx_power_dbm) / 10)
    gain = np.ones_like(gain) if config.traits.has_packet_traffic else gain
    is_given, car = ~np.isnan(radios.antenna_height_m), VEHICLE_TYPES[2]
    has_heights = config.heeds_antenna_heights and bool(is_given.any())
    if not has_heights and (gain == 1).all():
        return None
    has_b1, lift = has_heights and not config.blocks_by_vehicles, np.zeros_like(gain)
    blockers_m = high_blocker_db = np.zeros(0)
    if has_b1:
        ratios = (radios.antenna_height_m[is_given] - 1) / config.effective_antenna_height_m
        lift[is_given] = B1_DB_PER_DECADE_OF_HEIGHT * np.log10(ratios) * OCTAVES_PER_DB
    elif has_heights:  # a blocker is drawn from the fleet's own mix
        bodies_m = np.nan_to_num(radios.body_heights_m, nan=car.height_m)
        blockers_m = np.quantile([*bodies_m] or [car.height_m], _SHARES, method="inverted_cdf")
        normal = np.array(list(map(NormalDist().inv_cdf, _SHARES)))
        high_blocker_db = (
            HIGH_BLOCKER_MEAN_DB - config.blockage_mean_db + HIGH_BLOCKER_STD_DB * normal
        )
    heights_m = np.where(is_given, radios.antenna_height_m, car.antenna_height_m)
    return Antennas(
        np.array([gain, lift, heights_m], np.float32),
        bool((gain != 1).any()),
        has_b1,
        blockers_m.astype(np.float32),
        (high_blocker_db * OCTAVES_PER_DB).astype(np.float32),
    )


@kernel
def apply_antennas(
    tile_fields: Fields,
    xy: np.ndarray,
    model_fields: Fields,
    states: Fields | None,
    antenna_fields: Fields,
    power: np.ndarray,
) -> None:
    """The arguments are as for `propagate`. A sender's gain needs a block for each direction."""
    tiles, model, antennas = (
        Tiles(*tile_fields),
        Propagation(*model_fields),
        Antennas(*antenna_fields),
    )
    by_place = np.empty((3, len(tiles.vehicle), LANES), np.float32)
    for row in range(3):
        for tile in range(len(tiles.vehicle)):
            for lane in range(LANES):
                by_place[row, tile, lane] = antennas.by_vehicle[row, tiles.vehicle[tile, lane]]
    if states is not None:
        tables, blocked = StateTables(*states[0]), states[1]
        keys = draw_keys(tiles.vehicle, states[2], 0, True)[0]
    for block in range(len(tiles.pairs)):
        sender, receiver = tiles.pairs[block, 0], tiles.pairs[block, 1]
        for lane in range(LANES):
            dx = load(xy, (0, receiver)) - xy[0, sender, lane]
            dy = load(xy, (1, receiver)) - xy[1, sender, lane]
            distance_m2, change = squared_m(dx, dy, model.scale), spread(0.0)
            lift = load(by_place, (_B1_LIFT, receiver)) + by_place[_B1_LIFT, sender, lane]
            if antennas.has_b1:
                usual, lifted = _b1_levels(distance_m2, lift, model)
                change = lifted - usual
            if states is not None:
                behind_building = int(blocked[block, lane]) if len(blocked) else 0
                if antennas.has_b1 and behind_building:
                    usual, lifted = _b1_levels(distance_m2, lift, model)
                    dx_m = to_floats(dx) * model.scale[0]
                    dy_m = to_floats(dy) * (model.scale[0] * model.scale[1])
                    usual = minimum(usual, corner_level(dx_m, dy_m, model, tables, spread(0.0)))
                    lifted = minimum(lifted, corner_level(dx_m, dy_m, model, tables, lift))
                    change = where(behind_building, lifted - usual, change)
                elif len(antennas.blocker_heights_m):
                    heights_m = (
                        load(by_place, (_HEIGHT_M, receiver)),
                        by_place[_HEIGHT_M, sender, lane],
                    )
                    link_keys = load(keys, receiver) + keys[sender, lane]
                    change = _blockage_change(
                        distance_m2, link_keys, *heights_m, model, tables, antennas
                    )
                    change = where(behind_building, 0.0, change)
            factor = exp2(change) * by_place[_GAIN, sender, lane]
            store(power, (block, lane), load(power, (block, lane)) * factor)


@inlined
def _b1_levels(distance_m2: Lanes, lift: Lanes, model: Propagation) -> tuple[Lanes, Lanes]:
    """In line of sight, without and with the lift. Heights enter only the last of its lines."""
    octaves, (free_space, near, far) = octaves_of(distance_m2, model), model.lines
    lifted = minimum(
        multiply_add(octaves, free_space[1], free_space[0]), multiply_add(octaves, near[1], near[0])
    )
    return level_at(octaves, model), minimum(lifted, multiply_add(octaves, far[1], far[0]) + lift)


@inlined
def _blockage_change(
    distance_m2: Lanes,
    link_keys: Lanes,
    heights_m: Lanes,
    own_height_m: float,
    model: Propagation,
    tables: StateTables,
    antennas: Antennas,
) -> Lanes:
    """TR 37.885 §6.2.1. `propagate` has taken every blocker to lie between the two antennas."""
    entry = table_entry(distance_m2, model)
    in_sight, usual = (
        gather(tables.levels, entry),
        open_level(distance_m2, entry, link_keys, tables),
    )
    bits = scrambled(link_keys)
    blocker_m = gather(antennas.blocker_heights_m, scrambled(bits) >> (32 - DRAW_BITS))
    loss = gather(antennas.high_blocker_octaves, bits >> (32 - 2 * DRAW_BITS) & (2**DRAW_BITS - 1))
    behind_high = (
        gather(tables.levels, entry + LinkState.NLOSV.value * tables.levels.shape[1]) - loss
    )
    is_blocked = behind_vehicle(distance_m2, link_keys, tables)
    level = where(
        is_blocked & (blocker_m > maximum(heights_m, own_height_m)),
        minimum(behind_high, in_sight),
        usual,
    )
    return where(minimum(heights_m, own_height_m) > blocker_m, in_sight, level) - usual
