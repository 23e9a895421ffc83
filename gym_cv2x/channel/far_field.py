"""Interference from senders too far away to be worth a link of their own.

Each still adds power on the subchannel that it uses, taken from tile centre to tile centre. The
very farthest form a floor, shared among the subchannels as the whole fleet is. Each receiver then
draws its own shadowing for each subchannel's sum, from the distribution of a sum of that many
senders. Mean shadowing would not do: neighbours would agree far too often on the quietest
subchannel, and greedy would lose several points of PRR to herding that is not there.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gym_cv2x.channel.levels import (
    OCTAVES_PER_DB,
    Propagation,
    StateTables,
    median_level,
    power_of,
    table_entry,
)
from gym_cv2x.channel.tiles import TILE, Tiles, group_of, lane_of, squared_m, tile_of
from gym_cv2x.config.path_loss import TABLE_DISTANCES_M, LinkState
from gym_cv2x.kernels.compiling import inlined, kernel, subroutine
from gym_cv2x.kernels.lane_math import log2
from gym_cv2x.kernels.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    gather,
    load,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
)
from gym_cv2x.kernels.streams import Stream, draw_below, stream_key

FAR_BELOW_NOISE_DB = 16.0  # a sender is far where its median power is this much below the noise
FLOOR_BELOW_NOISE_DB = 30.0
HOLD_WINDOWS = 5  # how long a draw holds: about the shadowing's correlation time in a city
DRAW_ROWS = 512
DRAW_LEVELS = 15  # level l is for 2^(l/2) equally strong senders


class FarField(NamedTuple):
    """Receiving tiles come in groups of 16, one to a lane. No groups means no far field."""

    listed: np.ndarray  # [group]: how many sending tiles are listed for it
    sender: np.ndarray  # [group, entry]
    median: np.ndarray  # [group, entry, lane]: the power of one of its vehicles; 0 if it is near
    floor: np.ndarray  # [group, lane]: the same, summed over the tiles that are not listed
    draws: np.ndarray  # [level, row, lane]: shadowing draws, as factors
    key: int


class FarLaw(NamedTuple):
    """Where the far field begins, and the state that its links are taken to be in."""

    near_m: float
    in_sight_m: float  # tiles that no building parts stay near up to here
    levels: np.ndarray | None  # by table entry; None for the model's straight lines
    shadowing_octaves: float
    floor_below: float = 10 ** (-FLOOR_BELOW_NOISE_DB / 10)  # a sender's median, over the noise

    def for_thin_traffic(self, reach_m: float) -> "FarLaw":
        """Links are computed out to `reach_m`, and no sender is left to the floor."""
        return self._replace(near_m=max(self.near_m, reach_m), floor_below=0.0)


def far_law(
    model: Propagation, tables: StateTables | None, has_buildings: bool, slack: float
) -> FarLaw:
    """A far sender may be `slack` times as loud as FAR_BELOW_NOISE_DB says."""
    if tables is None:
        level = _faint_level(model.shadowing_octaves, slack)
        near_m = min(2 ** ((level - at_1_m) / slope / 2) for at_1_m, slope in model.lines)
        return FarLaw(near_m, 0.0, None, model.shadowing_octaves)
    levels, spread_octaves = tables.levels[LinkState.LOS], model.shadowing_octaves
    open_m = _reach_m(levels, spread_octaves, slack)
    if len(tables.clear_squared_m):  # from afar, some vehicle is always in the way
        levels = tables.levels[LinkState.NLOSV]
        spread_octaves = math.hypot(spread_octaves, tables.blockage_octaves.std())
        clear_m = min(open_m, math.sqrt(tables.clear_squared_m.max()))
        open_m = max(_reach_m(levels, spread_octaves, slack), clear_m)
    if not has_buildings:
        return FarLaw(open_m, 0.0, levels, spread_octaves)
    levels, spread_octaves = tables.levels[LinkState.NLOS], tables.nlos_shadowing_octaves
    near_m = open_m if tables.has_corners else _reach_m(levels, spread_octaves, slack)
    return FarLaw(near_m, open_m, levels, spread_octaves)


def _faint_level(shadowing_octaves: float, slack: float) -> float:
    # More shadowing than the paper's lifts more far links above the noise: keep their share down.
    margin = max(0.0, shadowing_octaves - 7 * OCTAVES_PER_DB) * 2
    return -FAR_BELOW_NOISE_DB * OCTAVES_PER_DB - margin + math.log2(slack)


def _reach_m(levels: np.ndarray, shadowing_octaves: float, slack: float) -> float:
    return float(TABLE_DISTANCES_M[levels > _faint_level(shadowing_octaves, slack)].max(initial=0))


def empty_far_field(law: FarLaw, seed: int, *, with_draws: bool) -> FarField:
    return FarField(
        np.zeros(0, np.int32),
        np.zeros((0, 0), np.int32),
        np.zeros((0, 0, LANES), np.float32),
        np.zeros((0, LANES), np.float32),
        _shadowing_draws(law.shadowing_octaves)
        if with_draws
        else np.zeros((0, 0, LANES), np.float32),
        stream_key(seed, Stream.FAR_FIELD),
    )


@functools.lru_cache(maxsize=4)
def _shadowing_draws(shadowing_octaves: float) -> np.ndarray:
    """Samples of the mean shadowing factor of 1, 1.4, 2, 2.8 ... senders."""
    senders = 2 ** (np.arange(DRAW_LEVELS) / 2)
    # The square gives a fractional sender about the weight that `sum_for_group` reads it as.
    weights = np.clip(senders[:, None] - np.arange(senders[-1]), 0, 1) ** 2
    normal = np.random.default_rng(0).standard_normal((weights.shape[1], DRAW_ROWS * LANES))
    means = (
        np.einsum("ls,sd->ld", weights, np.exp2(shadowing_octaves * normal))
        / weights.sum(axis=1)[:, None]
    )
    return means.reshape(DRAW_LEVELS, DRAW_ROWS, LANES).astype(np.float32)


def for_tiles(
    field: FarField, tiles: Tiles, centre: np.ndarray, model: Propagation, law: FarLaw
) -> FarField:
    """The far field of a new tiling."""
    listed, sender, median, floor = _list_senders(tiles, centre, model, law.levels, law.floor_below)
    return field._replace(listed=listed, sender=sender, median=median, floor=floor)


@kernel
def _list_senders(
    tiles: Tiles,
    centre: np.ndarray,
    model: Propagation,
    levels: np.ndarray | None,
    floor_below: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first four fields of a `FarField`."""
    near_start, near = tiles.near_start, tiles.near
    groups = (len(centre) + LANES - 1) // LANES
    listed = np.zeros(groups, np.int32)
    sender = np.empty((groups, len(centre)), np.int32)
    median = np.empty((groups, len(centre), LANES), np.float32)
    floor = np.zeros((groups, LANES), np.float32)
    receivers = np.empty((2, LANES), np.int32)
    median_from = np.empty((len(centre), LANES), np.float32)
    for group in range(groups):
        for lane in range(LANES):
            tile = min(group * LANES + lane, len(centre) - 1)
            receivers[0, lane], receivers[1, lane] = centre[tile, 0], centre[tile, 1]
        x, y = load(receivers, 0), load(receivers, 1)
        for tile in range(len(centre)):
            distance_m2 = squared_m(x - centre[tile, 0], y - centre[tile, 1], model.scale)
            if levels is None:
                store(median_from, tile, power_of(median_level(distance_m2, model)))
            else:
                store(median_from, tile, power_of(gather(levels, table_entry(distance_m2, model))))
        for lane in range(LANES):
            tile = min(group * LANES + lane, len(centre) - 1)
            for entry in range(near_start[tile], near_start[tile + 1]):
                median_from[near[entry, TILE], lane] = 0
        for tile in range(len(centre)):
            if load(median_from, tile) > floor_below:
                sender[group, listed[group]] = tile
                store(median, (group, listed[group]), load(median_from, tile))
                listed[group] += 1
            else:
                store(floor, group, load(floor, group) + load(median_from, tile))
    return listed, sender, median, floor


@inlined
def sum_for_group(
    field: FarField, group: int, subframe: np.ndarray, per_tile: np.ndarray, sums: np.ndarray
) -> None:
    """Fill `sums` [band, subframe, 2, lane] with the sum of the median powers, and its level.

    `per_tile` [band, subframe] is how many senders the average tile has there.
    """
    senders, medians, floor = field.sender, field.median, load(field.floor, group)
    for band in range(sums.shape[0]):
        for index in range(sums.shape[1]):
            store(sums, (band, index, 0), floor * per_tile[band, index])
            store(sums, (band, index, 1), spread(0.0))
        for entry in range(field.listed[group]):
            sender, median = senders[group, entry], load(medians, (group, entry))
            power_1_5 = median * sqrt(median)
            for lane in range(LANES):
                index = subframe[sender, band, lane]
                store(sums, (band, index, 0), load(sums, (band, index, 0)) + median)
                store(sums, (band, index, 1), load(sums, (band, index, 1)) + power_1_5)
        for index in range(sums.shape[1]):
            level = _level(load(sums, (band, index, 0)), load(sums, (band, index, 1)))
            store(sums, (band, index, 1), level)


@inlined
def _level(total: Lanes, power_1_5: Lanes) -> Lanes:
    """The level of `FarField.draws` for the effective number of senders, (Σ p)³ / (Σ p^1.5)².

    The usual (Σ p)² / Σ p² fits the tail of the sum. This fits its body, which decides the ranking.
    """
    level = (log2(maximum(total, 1e-30)) * 3.0 - log2(maximum(power_1_5, 1e-30)) * 2.0) * 2.0 + 0.5
    return minimum(maximum(level, 0.0), DRAW_LEVELS - 1)


@inlined
def start_totals(
    field: FarField, sums: np.ndarray, tile: int, window: int, total: np.ndarray
) -> None:
    """Set `total[tile]` to the far field."""
    draws, lane = field.draws, tile % LANES
    for band in range(sums.shape[0]):
        first_row = draw_below(field.key, window // HOLD_WINDOWS, 4 * tile + band, DRAW_ROWS)
        for index in range(sums.shape[1]):
            shadowing = load(
                draws, (int(sums[band, index, 1, lane]), (first_row + index) % DRAW_ROWS)
            )
            store(total, (tile, band, index), shadowing * sums[band, index, 0, lane])


class FarSenders(NamedTuple):
    """A far field's lists by sending tile, for protocols that go slot by slot."""

    first: np.ndarray  # [tile + 1]: its entries
    group: np.ndarray  # [entry]
    median: np.ndarray  # [entry, lane]
    sums: np.ndarray  # scratch: [group, subchannel, 2, lane]
    shares_1_5: np.ndarray  # scratch: [subchannel]


def by_sender(field: FarField, tiles: int, subchannels: int) -> FarSenders:
    group, entry = np.nonzero(np.arange(field.sender.shape[1]) < field.listed[:, None])
    order = np.argsort(field.sender[group, entry], kind="stable")
    group, entry = group[order], entry[order]
    first = np.searchsorted(field.sender[group, entry], np.arange(tiles + 1))
    sums = aligned_zeros((len(field.listed), subchannels, 2, LANES))
    median = aligned_zeros((len(group), LANES))
    median[:] = field.median[group, entry]
    return FarSenders(first, group, median, sums, np.zeros(subchannels, np.float32))


@subroutine
def start_slot_totals(
    field: FarField,
    lists: FarSenders,
    senders: np.ndarray,
    shares: np.ndarray,
    when: tuple[int, int],
    total: np.ndarray,
) -> None:
    """Set `total` [tile, subchannel, lane] to the far field of the senders at these places.

    `shares` [sender, subchannel] are of their power. `when` is the window and the slot in it.
    """
    sums, tiles, subchannels = lists.sums, total.shape[0], total.shape[1]
    for index in range(subchannels):
        on_air = 0.0
        for sender in range(len(senders)):
            on_air += shares[sender, index]
        for group in range(len(sums)):
            store(sums, (group, index, 0), load(field.floor, group) * (on_air / tiles))
            store(sums, (group, index, 1), spread(0.0))
    for sender in range(len(senders)):
        sender_tile = tile_of(senders[sender])
        for index in range(subchannels):
            lists.shares_1_5[index] = shares[sender, index] * math.sqrt(shares[sender, index])
        for entry in range(
            np.uint64(lists.first[sender_tile]), np.uint64(lists.first[sender_tile + 1])
        ):
            group, median = lists.group[entry], load(lists.median, entry)
            median_1_5 = median * sqrt(median)
            for index in range(subchannels):
                at, at_1_5 = (group, index, 0), (group, index, 1)
                store(sums, at, load(sums, at) + median * shares[sender, index])
                store(sums, at_1_5, load(sums, at_1_5) + median_1_5 * lists.shares_1_5[index])
    # Each receiver draws the shadowing of its sum, by how many senders make that up.
    for group in range(len(sums)):
        for index in range(subchannels):
            level = _level(load(sums, (group, index, 0)), load(sums, (group, index, 1)))
            store(sums, (group, index, 1), level)
    first_row = draw_below(field.key, when[0] // HOLD_WINDOWS, 0, DRAW_ROWS) + when[1]
    for tile in range(tiles):
        row, group, lane = (first_row + 101 * tile) % DRAW_ROWS, group_of(tile), lane_of(tile)
        for index in range(subchannels):
            power = spread(0.0)
            if len(sums):
                level = int(sums[group, index, 1, lane])
                power = load(field.draws, (level, row)) * sums[group, index, 0, lane]
            store(total, (tile, index), power)
