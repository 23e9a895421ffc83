"""Vehicles sorted into tiles of 16 neighbours, and which pairs of tiles are near each other.

A vehicle's *place* is tile × 16 + lane. One vector instruction serves the 16 lanes of a tile.
Links are stored and computed a *block* at a time: all 16 × 16 links between two near tiles.
Coordinates are 32-bit integers that span the world's period, so a difference wraps by itself.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.kernels.compiling import array_maker, inlined, kernel
from gym_cv2x.kernels.lanes import (
    LANES,
    Lanes,
    gather,
    load,
    multiply_add,
    to_floats,
)
from gym_cv2x.kernels.streams import draw_bits

MAX_BLOCKS = 400_000  # 2 kB each, and up to as much again for the sender rows
# The columns of `Tiles.near`: the other tile, the block references to and from it, and
# whether some link to it may be within the awareness distance.
TILE, OUTGOING, INCOMING, IN_REACH = range(4)
# The metres in one unit along x, and the length of a unit along y over that.
Scale: TypeAlias = tuple[float, float]
_ROW_STARTS = np.arange(0, LANES**2, LANES, dtype=np.int32)[None]


class Tiles(NamedTuple):
    """Where each vehicle's links are stored, for a few seconds.

    Where both directions of a link are equal, two tiles share one block, which one of them reads
    transposed. A *block reference* says both: see `block_index` and `is_transposed`.
    """

    vehicle: np.ndarray  # [tile, lane], −1 where the lane is empty
    place: np.ndarray  # [vehicle], −1 where it has none
    pairs: np.ndarray  # [block, 2]: the tiles of its rows (senders) and its columns (receivers)
    block: np.ndarray  # [sender's tile, receiver's tile]: a block reference; −1 if they are far
    near_start: np.ndarray  # near[near_start[t] : near_start[t + 1]] are the tiles near tile t
    near: np.ndarray  # [entry, (TILE, OUTGOING, INCOMING, IN_REACH)]


@inlined
def tile_of(place: int) -> int:
    return place >> 4


@inlined
def lane_of(place: int) -> int:
    return place & (LANES - 1)


@inlined
def group_of(tile: int) -> int:
    """Where one vector holds a value for each of 16 tiles, a tile has a group and a lane too."""
    return tile >> 4


@inlined
def block_index(block_reference: int) -> int:
    return block_reference >> 1


@inlined
def is_transposed(block_reference: int) -> int:
    return block_reference & 1


def make_tiles(
    track: np.ndarray,
    present: np.ndarray,
    scale: Scale,
    near_m: float,
    reach_m: float,
    symmetric: bool,
    also_near: Callable[[np.ndarray], np.ndarray] | None = None,
    fleets: int = 1,
) -> tuple[Tiles, np.ndarray]:
    """Tiles that hold for all windows of `track` [window, vehicle, 2], and their centres.

    `also_near` gives [tile, tile] flags from the tiles' vehicles, for pairs beyond `near_m`.
    The rows are shared equally among the `fleets`, and no tile is near one of another fleet.
    """
    unit_m, aspect = scale
    rows_of_fleets = np.arange(present.shape[1]).reshape(fleets, -1)
    vehicle = np.concatenate([_in_tiles(track, present, rows) for rows in rows_of_fleets])
    fleet_of_tile = vehicle[:, 0] // rows_of_fleets.shape[1]
    place = np.full(present.shape[1], -1, np.int32)
    place[vehicle[vehicle >= 0]] = np.flatnonzero(vehicle >= 0)
    centre, half_size = _boxes(track, present, vehicle)
    half_size[:, 1] *= aspect
    boxes = (centre, half_size, aspect)
    flags = np.zeros((0, 0), bool) if also_near is None else also_near(vehicle)
    nearness = (near_m / unit_m, flags, fleet_of_tile)
    block, near_start, blocks = _number_blocks(*boxes, *nearness, symmetric)
    if blocks > MAX_BLOCKS:
        raise InputError(
            f"The vehicles are too close together: {blocks * LANES**2:,} links would be stored, "
            f"and the limit is {MAX_BLOCKS * LANES**2:,}. Use fewer vehicles."
        )
    pairs, near = _list_near(block, near_start, blocks, *boxes, reach_m / unit_m)
    return Tiles(vehicle, place, pairs, block, near_start, near), centre


def _in_tiles(track: np.ndarray, present: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """[tile, lane]: those of these vehicles that are ever present, and then −1."""
    members = rows[present[:, rows].any(axis=0)]
    first_seen = track[present[:, members].argmax(axis=0), members]
    vehicle = np.full((math.ceil(len(members) / LANES), LANES), -1, np.int32)
    vehicle.flat[: len(members)] = members[_neighbours_together(first_seen)]
    return vehicle


def _neighbours_together(points: np.ndarray) -> np.ndarray:
    """The order of a k-d tree whose leaves are whole tiles, built one level at a time."""
    order = np.arange(len(points))
    for starts, sizes, keys in _tree_levels(len(points)):
        extents = np.maximum.reduceat(points, starts).astype(np.int64)
        wider_axis = (extents - np.minimum.reduceat(points, starts)).argmax(axis=1)
        along = np.where(wider_axis.repeat(sizes), points[:, 1], points[:, 0])
        # One sort of unique keys: by node, then along its wider axis, then by present order.
        moves = np.sort(keys + (along.astype(np.int64) << 16)) & 0xFFFF
        order, points = order[moves], points.take(moves, axis=0)
    return order


@functools.lru_cache(maxsize=4)
def _tree_levels(points: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Where each node starts and its size, and each point's key of its node and its position."""
    levels, starts = [], np.zeros(1, np.int64)
    while (sizes := np.diff(starts, append=points)).max() > LANES:
        node = np.repeat(np.arange(len(starts)), sizes)
        levels.append((starts, sizes, (node << 49) + np.arange(points)))
        starts = np.union1d(starts, starts + LANES * ((sizes + LANES - 1) // LANES // 2))
    return levels


@inlined
def wrapped(difference: int) -> float:
    """The shortest way round between two coordinates."""
    return float(np.int32(difference))


@inlined
def offset_m(dx_units: int, dy_units: int, scale: Scale) -> tuple[float, float]:
    return wrapped(dx_units) * scale[0], wrapped(dy_units) * scale[0] * scale[1]


@inlined
def length_m(dx_units: int, dy_units: int, scale: Scale) -> float:
    dx, dy = wrapped(dx_units), wrapped(dy_units) * scale[1]
    return scale[0] * math.sqrt(dx * dx + dy * dy)


@inlined
def squared_m(dx_units: Lanes, dy_units: Lanes, scale: Scale) -> Lanes:
    dx, dy = to_floats(dx_units), to_floats(dy_units) * scale[1]
    return multiply_add(dx, dx, dy * dy) * (scale[0] * scale[0])


@array_maker
def draw_keys(vehicle: np.ndarray, key: int, window: int, symmetric: bool) -> np.ndarray:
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
def draw_keys_of(vehicle: np.ndarray, key: int, window: int) -> np.ndarray:
    """The same for Python, with a draw for each direction."""
    return draw_keys(vehicle, key, window, False)


@inlined
def column_of(values: np.ndarray, block: int, lane: int) -> Lanes:
    """values[block, :, lane]."""
    return gather(values, load(_ROW_STARTS, 0) + (block * LANES**2 + lane))


@inlined
def squared_distances_m(xy: np.ndarray, scale: Scale, tile: int, lane: int, other: int) -> Lanes:
    """From one vehicle to those of the `other` tile. `xy` [axis, tile, lane] is `Channel.xy`."""
    dx = load(xy, (0, other)) - xy[0, tile, lane]
    dy = load(xy, (1, other)) - xy[1, tile, lane]
    return squared_m(dx, dy, scale)


@kernel
def _boxes(
    track: np.ndarray, present: np.ndarray, vehicle: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each tile, a box that its vehicles never leave."""
    centre = np.empty((len(vehicle), 2), np.int32)
    half_size = np.empty((len(vehicle), 2))
    for tile in range(len(vehicle)):
        for axis in range(2):
            origin = track[0, vehicle[tile, 0], axis]
            low, high = np.inf, -np.inf
            for window in range(len(track)):
                for lane in range(LANES):
                    member = vehicle[tile, lane]
                    if member >= 0 and present[window, member]:
                        offset = wrapped(track[window, member, axis] - origin)
                        low, high = min(low, offset), max(high, offset)
            centre[tile, axis] = origin + int((low + high) / 2)
            half_size[tile, axis] = (high - low) / 2 + 1
    return centre, half_size


@inlined
def _squared_gap(dx: int, dy: int, half_x: float, half_y: float, aspect: float) -> float:
    """Between two boxes, from the offset of their centres and the sums of their half sizes."""
    along_x, along_y = abs(wrapped(dx)) - half_x, abs(wrapped(dy)) * aspect - half_y
    return max(along_x, 0.0) ** 2 + max(along_y, 0.0) ** 2


@kernel
def _number_blocks(
    centre: np.ndarray,
    half_size: np.ndarray,
    aspect: float,
    near_units: float,
    also_near: np.ndarray,
    fleet_of_tile: np.ndarray,
    symmetric: bool,
) -> tuple[np.ndarray, np.ndarray, int]:
    """`Tiles.block` and `Tiles.near_start`, and how many blocks there are."""
    tiles = len(centre)
    x, y = centre[:, 0].copy(), centre[:, 1].copy()
    half_x, half_y = half_size[:, 0].copy(), half_size[:, 1].copy()
    is_near = np.empty(tiles, np.bool_)
    block = np.full((tiles, tiles), -1, np.int32)
    near_start = np.zeros(tiles + 1, np.int64)
    blocks = 0
    for tile in range(tiles):
        for other in range(tiles):
            # From closer than its own size, a tile does not look like a point.
            size = 2 * max(max(half_x[tile], half_y[tile]), max(half_x[other], half_y[other]))
            gap = _squared_gap(
                x[tile] - x[other],
                y[tile] - y[other],
                half_x[tile] + half_x[other],
                half_y[tile] + half_y[other],
                aspect,
            )
            is_near[other] = gap <= max(near_units, size) ** 2
        for other in range(len(also_near)):
            is_near[other] |= also_near[tile, other]
        near_start[tile + 1] = near_start[tile]
        for other in range(tiles):
            if is_near[other] and fleet_of_tile[other] == fleet_of_tile[tile]:
                near_start[tile + 1] += 1
                is_stored = not symmetric or other >= tile
                block[tile, other] = 2 * blocks if is_stored else block[other, tile] + 1
                blocks += is_stored
    return block, near_start, blocks


@kernel
def _list_near(
    block: np.ndarray,
    near_start: np.ndarray,
    blocks: int,
    centre: np.ndarray,
    half_size: np.ndarray,
    aspect: float,
    reach_units: float,
) -> tuple[np.ndarray, np.ndarray]:
    """`Tiles.pairs` and `Tiles.near`."""
    pairs = np.empty((blocks, 2), np.int32)
    near = np.empty((near_start[-1], 4), np.int32)
    entry = 0
    for tile in range(len(block)):
        for other in range(len(block)):
            if block[tile, other] >= 0:
                dx, dy = centre[tile, 0] - centre[other, 0], centre[tile, 1] - centre[other, 1]
                gap = _squared_gap(
                    dx,
                    dy,
                    half_size[tile, 0] + half_size[other, 0],
                    half_size[tile, 1] + half_size[other, 1],
                    aspect,
                )
                near[entry, TILE], near[entry, IN_REACH] = other, gap <= reach_units**2
                near[entry, OUTGOING], near[entry, INCOMING] = (
                    block[tile, other],
                    block[other, tile],
                )
                entry += 1
                if not is_transposed(block[tile, other]):
                    index = block_index(block[tile, other])
                    pairs[index, 0], pairs[index, 1] = tile, other
    return pairs, near


@inlined
def link_value(
    values: np.ndarray, block: np.ndarray, sender_place: int, receiver_place: int, if_far: float
) -> float:
    """One link's entry in `values` [block, lane, lane]. `block` is `Tiles.block`."""
    reference = block[tile_of(sender_place), tile_of(receiver_place)]
    if reference < 0:
        return if_far
    index, row, column = block_index(reference), lane_of(sender_place), lane_of(receiver_place)
    return values[index, column, row] if is_transposed(reference) else values[index, row, column]
