"""Each vehicle's neighbour table: the last packet that it decoded from each sender.

A protocol calls `note_decoded` for 16 receivers at a time, so the entries lie in blocks as the
channel's links do. When the channel sorts its vehicles anew, the old blocks stay until their
entries have expired. So no entry depends on the tiles, and a sender that has left lingers.

Times are in the protocol's *ticks*: see `Access.ticks_per_window`. `observe/neighbours.py` reads
the tables.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.tiles import IN_REACH, TILE
from gym_cv2x.errors import InputError
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import LANES, Lanes, aligned_zeros, load, store, where

MAX_BLOCKS = 200_000  # 3 kB each
# What is known of a packet: when it arrived at its sender, counted from `first_tick`; its RSRP
# over the noise; and where it was sent, as `Access.reserved_resources` reads that. A listed entry
# also names its sender.
ARRIVAL, RSRP, CELL, SENDER = range(4)
_STORED = 3
_FIRST_BLOCK, _END_BLOCK, _LANE = range(3)
NOT_SAVED = -1


class NeighbourTables(NamedTuple):
    """As the kernels want them. With no `entries`, no table is kept."""

    entries: np.ndarray  # [block, 3 × sender's lane + (ARRIVAL, RSRP, CELL), receiver's lane]
    senders: np.ndarray  # [block, lane]
    block: np.ndarray  # [sender's tile, receiver's tile] of the present tiling; −1 if out of reach
    blocks_of: np.ndarray  # [tiling, receiver, (_FIRST_BLOCK, _END_BLOCK, _LANE)], newest first
    end_ticks: np.ndarray  # [tiling]: when its last entry was written
    first_tick: int  # so long ago that an entry of zeros has expired
    expiry_ticks: float
    is_listed: np.ndarray  # [sender]: scratch
    # Lists of entries, for vehicles that must choose by what they knew before this stop:
    saved: np.ndarray  # [entry, (ARRIVAL, RSRP, CELL, SENDER)]
    saved_span: np.ndarray  # [vehicle, (first, end)], or NOT_SAVED


def no_tables() -> NeighbourTables:
    return NeighbourTables(
        entries=np.zeros((0, _STORED * LANES, LANES), np.float32),
        senders=np.zeros((0, LANES), np.int32),
        block=np.zeros((0, 0), np.int32),
        blocks_of=np.zeros((0, 0, 3), np.int64),
        end_ticks=np.zeros(0),
        first_tick=0,
        expiry_ticks=0.0,
        is_listed=np.zeros(0, bool),
        saved=np.zeros((0, 4), np.float32),
        saved_span=np.zeros((0, 2), np.int64),
    )


class NeighbourKeeper:
    """Keeps the tables in step with a channel. Call `follow_tiles` whenever that has moved on.

    Attributes:
        track, presence: As in `Channel`, from the window of `first_tick` on. A packet carries its
            sender's position and velocity in the window of its arrival.
        most_entries: In one vehicle's table.
    """

    def __init__(self, channel: Channel, ticks_per_window: int, saves_lists: bool) -> None:
        config, vehicles = channel.scenario.config, channel.scenario.n_radios
        self._channel, self._ticks_per_window = channel, ticks_per_window
        self._saves_lists, self._tiles, self._first_window = saves_lists, None, 0
        # No shorter than a window, or the paper's messages would expire before anyone chose.
        expiry_windows = max(1.0, round(config.neighbour_expiry_s / config.window_s, 9))
        self._kept_windows = math.floor(expiry_windows) + 1
        self.tables = no_tables()._replace(
            blocks_of=np.zeros((0, vehicles, 3), np.int64),
            expiry_ticks=expiry_windows * ticks_per_window,
            is_listed=np.zeros(vehicles, bool),
            saved_span=np.full((vehicles, 2), NOT_SAVED),
        )
        self.track, self.presence, self.most_entries = channel.track[:0], channel.presence[:0], 0
        self.follow_tiles()

    def follow_tiles(self) -> None:
        channel, old = self._channel, self.tables
        if channel.tiles is self._tiles:
            return
        self._tiles = channel.tiles  # type: ignore[assignment]
        self._extend_track()
        first_tick = self._first_window * self._ticks_per_window
        now_tick = channel.window * self._ticks_per_window
        block, senders, blocks_of = _blocks_in_reach(channel)

        end_ticks = np.minimum(old.end_ticks, now_tick)
        tilings = np.count_nonzero(end_ticks >= now_tick - old.expiry_ticks)  # that stay
        old_blocks_of = old.blocks_of[:tilings]
        new, kept = len(senders), old_blocks_of[..., _END_BLOCK].max(initial=0)
        entries = aligned_zeros((new + kept + 1, _STORED * LANES, LANES))  # so never empty
        entries[new:-1] = old.entries[:kept]
        entries[new:-1, ARRIVAL::_STORED] -= first_tick - old.first_tick
        blocks_of = np.concatenate([blocks_of[None], old_blocks_of + np.array([new, new, 0])])
        entries_of = LANES * (blocks_of[..., _END_BLOCK] - blocks_of[..., _FIRST_BLOCK]).sum(axis=0)
        self.most_entries = int(entries_of.max())
        self.tables = old._replace(
            entries=entries,
            senders=np.concatenate([senders, old.senders[:kept]]),
            block=block,
            blocks_of=blocks_of,
            end_ticks=np.append(np.inf, end_ticks[:tilings]),
            first_tick=first_tick,
            saved=np.empty((entries_of.sum() * self._saves_lists, 4), np.float32),
        )

    def _extend_track(self) -> None:
        """The channel's own begins one window before its tiling."""
        channel = self._channel
        first_window = channel.window - channel.row - self._kept_windows
        had = slice(max(0, first_window - self._first_window), -1)
        missing = self._kept_windows - len(self.track[had])
        self.track, self.presence = (
            np.concatenate([np.zeros((missing, *new.shape[1:]), new.dtype), old[had], new])
            for old, new in ((self.track, channel.track), (self.presence, channel.presence))
        )
        self._first_window = first_window


def _blocks_in_reach(channel: Channel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`block`, `senders` and one row of `blocks_of`, for the channel's tiles."""
    tiles = channel.tiles
    near = np.flatnonzero(tiles.near[:, IN_REACH])
    if len(near) > MAX_BLOCKS:
        raise InputError(
            f"The neighbour tables would have room for {len(near) * LANES**2:,} entries, and the "
            f"limit is {MAX_BLOCKS * LANES**2:,}. Use fewer vehicles or a shorter awareness_m."
        )
    first_block, senders_tile = np.searchsorted(near, tiles.near_start), tiles.near[near, TILE]
    receivers_tile = np.repeat(np.arange(len(tiles.vehicle)), np.diff(first_block))
    block = np.full(tiles.block.shape, -1, np.int32)
    block[senders_tile, receivers_tile] = np.arange(len(near))
    blocks_of, has_place = np.zeros((len(tiles.place), 3), np.int64), tiles.place >= 0
    tile, lane = np.divmod(tiles.place[has_place], LANES)
    blocks_of[has_place] = np.column_stack([first_block[tile], first_block[tile + 1], lane])
    return block, tiles.vehicle[senders_tile], blocks_of


@inlined
def note_decoded(
    entries: np.ndarray,
    block: int,
    senders_lane: int,
    decoded: Any,
    arrival: float,
    rsrp: Lanes,
    cell: float,
) -> None:
    """Enter a packet at the receivers that have a bit in `decoded`. `arrival` is as stored."""
    row = _STORED * senders_lane
    for column, value in ((ARRIVAL, float(arrival)), (CELL, float(cell))):
        index = (block, row + column)
        store(entries, index, where(decoded, value, load(entries, index)))
    store(entries, (block, row + RSRP), where(decoded, rsrp, load(entries, (block, row + RSRP))))


@subroutine
def list_entries(tables: NeighbourTables, vehicle: int, now_tick: int, listed: np.ndarray) -> int:
    """Fill `listed` with the entries of a vehicle that have not expired. Returns their number."""
    entries, is_listed, count = tables.entries, tables.is_listed, 0
    oldest = np.float32(now_tick - tables.expiry_ticks - tables.first_tick)
    for tiling in range(len(tables.end_ticks)):
        if tables.end_ticks[tiling] < now_tick - tables.expiry_ticks:
            break
        blocks = tables.blocks_of[tiling, vehicle]
        lane = np.uint64(blocks[_LANE])  # unsigned indices spare numba its test for negative ones
        for block in range(np.uint64(blocks[_FIRST_BLOCK]), np.uint64(blocks[_END_BLOCK])):
            fresh = 0  # a bit for each sender; testing them one by one would be slower
            for senders_lane in range(LANES):
                arrival = entries[block, _STORED * senders_lane + ARRIVAL, lane]
                fresh |= (arrival >= oldest) << senders_lane
            while fresh:
                senders_lane, fresh = lowest_bit(fresh), without_lowest_bit(fresh)
                sender = np.uint32(tables.senders[block, np.uint64(senders_lane)])
                if not is_listed[sender]:  # else a newer tiling had a newer packet
                    for column in range(_STORED):
                        row = np.uint64(_STORED * senders_lane + column)
                        listed[np.uint64(count), column] = entries[block, row, lane]
                    listed[np.uint64(count), SENDER], is_listed[sender] = sender, True
                    count += 1
    for entry in range(count):
        is_listed[np.uint32(listed[entry, SENDER])] = False
    return count


@subroutine
def save_entries(tables: NeighbourTables, due: np.ndarray, first_new: int, now_tick: int) -> None:
    """For the due vehicles from `first_new` on, keep what they know now until they have chosen."""
    for index in range(first_new, len(due)):
        first = tables.saved_span[due[index - 1], 1] if index else 0
        count = list_entries(tables, due[index], now_tick, tables.saved[first:])
        tables.saved_span[due[index], 0], tables.saved_span[due[index], 1] = first, first + count
