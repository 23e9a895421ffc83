"""The kernels that turn positions into received power: path loss and shadowing."""

import math

import numpy as np

from gym_cv2x.channel.levels import (
    MAX_OCTAVES,
    Propagation,
    StateTables,
    behind_vehicle,
    bounded,
    corner_level,
    is_in_street,
    level_at,
    median_level,
    octaves_of,
    open_level,
    table_entry,
)
from gym_cv2x.channel.sender_rows import RowFilling, copy_to_rows
from gym_cv2x.channel.tiles import Tiles, draw_keys, length_m, link_value, squared_m
from gym_cv2x.config.path_loss import LinkState
from gym_cv2x.kernels.compiling import Fields, array_maker, inlined, kernel
from gym_cv2x.kernels.lane_math import (
    exp2,
    has_lane,
    normal_of,
    scrambled,
    scratch_block,
    standard_normal,
    tail_root,
)
from gym_cv2x.kernels.lanes import (
    LANES,
    PREFETCH_BLOCKS,
    gather,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    spread,
    sqrt,
    store,
    to_floats,
    where,
)

_ALL_LANES = 2**LANES - 1


@kernel
def propagate(
    tile_fields: Fields,
    track: np.ndarray,
    present: np.ndarray,
    row: int,
    model_fields: Fields,
    states: Fields | None,
    key: int,
    window: int,
    xy: np.ndarray,
    shadowing: np.ndarray,
    power: np.ndarray,
    row_filling: Fields | None,
) -> None:
    """Move to `track[row]`: update `xy` [2, tile, lane], `shadowing` (in σ) and `power`.

    `states` is None, or the fields of `StateTables`, `Sight.blocked` and the key of the blockage.
    With the fields of a `RowFilling`, each block is copied to its rows while it is in the cache.
    """
    tiles, model = Tiles(*tile_fields), Propagation(*model_fields)
    vehicle, pairs = tiles.vehicle, tiles.pairs
    is_there = np.zeros(vehicle.shape, np.float32)
    decay = np.zeros(vehicle.shape, np.float32)  # stays 0 for an arrival: its links start afresh
    xy_before = np.zeros_like(xy)
    for tile in range(len(vehicle)):
        for lane in range(LANES):
            member = vehicle[tile, lane]
            if member >= 0 and present[row, member]:
                is_there[tile, lane] = 1
                for axis in range(2):
                    xy[axis, tile, lane] = track[row, member, axis]
                    xy_before[axis, tile, lane] = track[row - 1, member, axis]
                if present[row - 1, member]:
                    dx = track[row, member, 0] - track[row - 1, member, 0]
                    dy = track[row, member, 1] - track[row - 1, member, 1]
                    moved_m = 0.0 if model.follows_length else length_m(dx, dy, model.scale)
                    decay[tile, lane] = math.exp(-min(moved_m / model.correlation_m, 20.0))
    keys = draw_keys(vehicle, key, window, model.symmetric)
    if states is not None:
        tables, blocked = StateTables(*states[0]), states[1]
        blockage_keys = draw_keys(vehicle, states[2], 0, True)[0]
        streets = _streets_of(xy, model)

    random_bits = scratch_block(np.int32)[0]
    for block in range(len(pairs)):
        sender_tile, receiver_tile = pairs[block, 0], pairs[block, 1]
        # Short loops: the processor overlaps their iterations, but not those of one long loop.
        # Between them, `power[block]` holds the last one's result. First, a normal draw for each
        # link.
        receiver_keys = load(keys, (1, receiver_tile))
        for lane in range(LANES):
            prefetch(shadowing, (block + PREFETCH_BLOCKS, lane))
            store(random_bits, lane, scrambled(receiver_keys + keys[0, sender_tile, lane]))
        for lane in range(LANES):
            store(power, (block, lane), tail_root(load(random_bits, lane)))
        for lane in range(LANES):
            store(
                power, (block, lane), normal_of(load(power, (block, lane)), load(random_bits, lane))
            )
        receiver_decay, x, y = (
            load(decay, receiver_tile),
            load(xy, (0, receiver_tile)),
            load(xy, (1, receiver_tile)),
        )
        for lane in range(LANES):
            # TR 36.885 A.1.4: S ← r S + √(1 − r²) N, with r = exp(−Δ / correlation).
            distance_m2 = squared_m(
                x - xy[0, sender_tile, lane], y - xy[1, sender_tile, lane], model.scale
            )
            correlation = receiver_decay * decay[sender_tile, lane]
            if model.follows_length:
                dx = load(xy_before, (0, receiver_tile)) - xy_before[0, sender_tile, lane]
                dy = load(xy_before, (1, receiver_tile)) - xy_before[1, sender_tile, lane]
                change_m = sqrt(distance_m2) - sqrt(squared_m(dx, dy, model.scale))
                octaves = maximum(change_m, 0.0 - change_m) * (
                    -1 / math.log(2) / model.correlation_m
                )
                correlation = correlation * where(
                    spread(-1e-5) > octaves, exp2(maximum(octaves, -30.0)), 1.0
                )
            innovation = sqrt(1.0 - correlation * correlation) * load(power, (block, lane))
            store(
                shadowing,
                (block, lane),
                multiply_add(correlation, load(shadowing, (block, lane)), innovation),
            )
            prefetch(power, (block + PREFETCH_BLOCKS, lane))
            store(power, (block, lane), distance_m2)
        # Then, from the squared distance, the level: path loss and shadowing in octaves.
        if states is None:
            for lane in range(LANES):
                store(power, (block, lane), octaves_of(load(power, (block, lane)), model))
            for lane in range(LANES):
                level = level_at(load(power, (block, lane)), model)
                level = multiply_add(load(shadowing, (block, lane)), model.shadowing_octaves, level)
                store(power, (block, lane), bounded(level))
        else:
            by_vehicle = (xy, blockage_keys, streets)
            _levels_by_state(
                block,
                sender_tile,
                receiver_tile,
                model,
                tables,
                blocked,
                by_vehicle,
                shadowing,
                power,
            )
        # Last, the power, which is zero to or from an absent vehicle.
        receiver_is_there = load(is_there, receiver_tile)
        for lane in range(LANES):
            both_are_there = receiver_is_there * is_there[sender_tile, lane]
            store(power, (block, lane), exp2(load(power, (block, lane))) * both_are_there)
        if sender_tile == receiver_tile:
            for lane in range(LANES):
                power[block, lane, lane] = 0
        if row_filling is not None:
            copy_to_rows(RowFilling(*row_filling), power, block)


@array_maker
def _streets_of(xy: np.ndarray, model: Propagation) -> np.ndarray:
    """[axis, tile]: a bit for each lane whose x or y is that of a street of the Manhattan grid."""
    streets = np.zeros(xy.shape[:2], np.int64)
    for axis in range(2):
        unit_m = model.scale[0] * (model.scale[1] if axis else 1.0)
        for tile in range(xy.shape[1]):
            for lane in range(LANES):
                streets[axis, tile] |= is_in_street(xy[axis, tile, lane], unit_m, axis) << lane
    return streets


@inlined
def _levels_by_state(
    block: int,
    sender_tile: int,
    receiver_tile: int,
    model: Propagation,
    tables: StateTables,
    blocked: np.ndarray,
    by_vehicle: Fields,
    shadowing: np.ndarray,
    power: np.ndarray,
) -> None:
    """Turn the squared lengths in `power[block]` into levels, with each state's shadowing."""
    xy, blockage_keys, streets = by_vehicle
    for lane in range(LANES):
        distance_m2, behind_building = (
            load(power, (block, lane)),
            int(blocked[block, lane]) if len(blocked) else 0,
        )
        entry = table_entry(distance_m2, model)
        level = spread(-MAX_OCTAVES)
        if not tables.has_corners:
            if behind_building:
                level = gather(tables.levels, entry + LinkState.NLOS.value * tables.levels.shape[1])
        elif behind_building:  # a signal goes round one corner only, so their streets must cross
            crossing = -has_lane(streets[0, sender_tile], lane) & streets[1, receiver_tile]
            crossing |= -has_lane(streets[1, sender_tile], lane) & streets[0, receiver_tile]
            if crossing:
                dx_m = (
                    to_floats(load(xy, (0, receiver_tile)) - xy[0, sender_tile, lane])
                    * model.scale[0]
                )
                dy_m = (
                    to_floats(load(xy, (1, receiver_tile)) - xy[1, sender_tile, lane])
                    * model.scale[0]
                )
                round_corner = corner_level(dx_m, dy_m * model.scale[1], model, tables, spread(0.0))
                level = where(
                    crossing, minimum(round_corner, median_level(distance_m2, model)), level
                )
        if behind_building != _ALL_LANES:
            link_keys = load(blockage_keys, receiver_tile) + blockage_keys[sender_tile, lane]
            level = where(behind_building, level, open_level(distance_m2, entry, link_keys, tables))
        spread_octaves = where(
            behind_building, tables.nlos_shadowing_octaves, model.shadowing_octaves
        )
        shadow = load(shadowing, (block, lane))
        store(power, (block, lane), bounded(multiply_add(shadow, spread_octaves, level)))


@kernel
def link_states(tiles: Tiles, xy: np.ndarray, model: Propagation, states: Fields) -> np.ndarray:
    """[block, sender's lane, receiver's lane]: the `LinkState` of each stored link."""
    tables, blocked = StateTables(*states[0]), states[1]
    blockage_keys = draw_keys(tiles.vehicle, states[2], 0, True)[0]
    found = np.empty((len(tiles.pairs), LANES, LANES), np.float32)
    for block in range(len(found)):
        sender_tile, receiver_tile = tiles.pairs[block, 0], tiles.pairs[block, 1]
        for lane in range(LANES):
            dx, dy = (
                load(xy, (0, receiver_tile)) - xy[0, sender_tile, lane],
                load(xy, (1, receiver_tile)) - xy[1, sender_tile, lane],
            )
            behind_other_vehicle, behind_building = (
                0,
                int(blocked[block, lane]) if len(blocked) else 0,
            )
            if len(tables.clear_squared_m):
                link_keys = load(blockage_keys, receiver_tile) + blockage_keys[sender_tile, lane]
                behind_other_vehicle = behind_vehicle(
                    squared_m(dx, dy, model.scale), link_keys, tables
                )
            state = where(behind_other_vehicle, LinkState.NLOSV.value, LinkState.LOS.value)
            store(found, (block, lane), where(behind_building, LinkState.NLOS.value, state))
    return found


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
    old_place = np.empty(vehicle.shape, np.int32)
    for tile in range(len(vehicle)):
        for lane in range(LANES):
            old_place[tile, lane] = (
                old.place[vehicle[tile, lane]] if vehicle[tile, lane] >= 0 else -1
            )
    keys = draw_keys(vehicle, key, -1 - window, symmetric)
    for block in range(len(pairs)):
        sender_tile, receiver_tile = pairs[block, 0], pairs[block, 1]
        for row in range(LANES):
            store(
                shadowing,
                (block, row),
                standard_normal(load(keys, (1, receiver_tile)) + keys[0, sender_tile, row]),
            )
            sender = old_place[sender_tile, row]
            for column in range(LANES if sender >= 0 else 0):
                receiver, if_new = old_place[receiver_tile, column], shadowing[block, row, column]
                if receiver >= 0:
                    shadowing[block, row, column] = link_value(
                        old_shadowing, old_block, sender, receiver, if_new
                    )
