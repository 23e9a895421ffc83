"""What each vehicle has measured and decoded: the RSSI of the last second, and reservations.

A *cell* is one subchannel of one slot, numbered slot × subchannels + subchannel. The arrays are
rings, in which a cell's index is that number modulo the ring's length.
"""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.sidelink.pool import CBR_WINDOW_MS, SENSING_MS, Pool
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined, kernel, subroutine
from gym_cv2x.kernels.lanes import (
    LANES,
    aligned_zeros,
    copy_transposed,
    load,
    ones_above,
    prefetch,
    spread,
    store,
    store_for_later,
    where,
)

_ABOVE_THRESHOLD, _UNSENSED = range(2)
CACHED_BYTES = 2**21  # a history that is larger would only push other things out of the cache


class SensingHistory(NamedTuple):
    """A slot gives one value for each of 16 vehicles at a time, but a choice reads many cells of
    one vehicle. So new RSSI waits in `staged` until it has 16 cells, which move to `rssi` together.
    """

    # [vehicle, cell // 16, cell % 16], of the past. It leaves out the noise. Infinite where the
    # vehicle was sending, or had not arrived. It has no rows where no policy reads it.
    rssi: np.ndarray
    unmonitored: np.ndarray  # [vehicle, slot], a ring: whether it was sending, or had not arrived
    staged: np.ndarray  # [tile + 1, cell % 16, lane]; the last is scratch
    # [tile, cell, lane], of the future: the highest RSRP of the control messages that reserved it.
    # It has a ring for each of `Pool.planes`, one after the other.
    reserved: np.ndarray
    senders: np.ndarray  # as `reserved`: 1 + who did so, if the data was decoded too. May be empty
    busy_cells: np.ndarray  # [(_ABOVE_THRESHOLD, _UNSENSED), tile, lane], in this window
    scratch: np.ndarray  # [6, cell of a selection window]


def new_history(pool: Pool, vehicles: int, keeps_rssi: bool) -> SensingHistory:
    """For no tiles yet."""
    groups_of_cells = (SENSING_MS * pool.slots_per_ms + 1) * pool.subchannels // LANES + 3
    rssi = aligned_zeros((vehicles * keeps_rssi, groups_of_cells, LANES))
    # A second and two windows, so that a new window can be cleared as a whole.
    unmonitored = np.ones((vehicles, SENSING_MS * pool.slots_per_ms + 2 * pool.window_slots), bool)
    empty = np.zeros((0, pool.planes["cells"].sum(), LANES), np.float32)
    scratch = np.zeros((6, (pool.t2 + 3) * pool.subchannels), np.float32)
    return SensingHistory(rssi, unmonitored, empty, empty, empty, empty, scratch)


def start_history_window(
    pool: Pool, history: SensingHistory, window: int, newcomers: np.ndarray
) -> None:
    """Nobody has sent in this window yet, and those who come with it have sensed nothing."""
    if len(newcomers):
        history.unmonitored[newcomers] = True
        if len(history.rssi):
            history.rssi[newcomers] = np.inf
    first = window * pool.window_slots % history.unmonitored.shape[1]
    history.unmonitored[:, first : first + pool.window_slots] = False
    history.busy_cells[:] = 0


def on_new_tiles(
    history: SensingHistory, old_place: np.ndarray, vehicle: np.ndarray, with_senders: bool
) -> SensingHistory:
    """For the tiles `vehicle` [tile, lane]. `old_place` is each vehicle's place in the old ones."""
    reserved = aligned_zeros((len(vehicle) + 1, *history.reserved.shape[1:]))  # so never empty
    senders = aligned_zeros(reserved.shape) if with_senders else history.senders
    comes_from = np.where(vehicle >= 0, old_place[vehicle], -1)
    _move_lanes(history.reserved, comes_from, reserved)
    if len(history.senders):
        _move_lanes(history.senders, comes_from, senders)
    return history._replace(
        staged=aligned_zeros((len(vehicle) + 1, LANES, LANES)),
        reserved=reserved,
        senders=senders,
        busy_cells=aligned_zeros((2, *vehicle.shape)),
    )


@kernel
def _move_lanes(old: np.ndarray, comes_from: np.ndarray, new: np.ndarray) -> None:
    """Fill each lane of `new` [tile, cell, lane] from its place in `old`, unless that is −1."""
    for tile in range(len(comes_from)):
        for lane in range(LANES):
            place = comes_from[tile, lane]
            for cell in range(new.shape[1] if place >= 0 else 0):
                new[tile, cell, lane] = old[tile_of(place), cell, lane_of(place)]


@inlined
def cell_in(pool: Pool, plane: int, slot: int) -> int:
    """The index in `reserved` of a slot's first subchannel."""
    return int(pool.planes[plane].first_cell + slot * pool.subchannels % pool.planes[plane].cells)


@inlined
def apply_half_duplex(
    pool: Pool, history: SensingHistory, total: np.ndarray, vehicle: int, place: int, slot: int
) -> None:
    """A vehicle that sends in this slot measures nothing. An infinite total power says so, and
    also keeps it from decoding any control message."""
    total[tile_of(place), :, lane_of(place)] = np.inf
    history.unmonitored[vehicle, slot % history.unmonitored.shape[1]] = True
    history.busy_cells[_UNSENSED, tile_of(place), lane_of(place)] += pool.subchannels


@subroutine
def record_slot(
    pool: Pool, history: SensingHistory, vehicle: np.ndarray, total: np.ndarray, slot: int
) -> None:
    """Store `total` [tile, subchannel, lane] as the slot's RSSI, and forget its reservations."""
    reserved, senders, busy_cells = history.reserved, history.senders, history.busy_cells
    subchannels, tiles = pool.subchannels, len(vehicle)
    threshold = np.float32(pool.busy_threshold)
    for tile in range(tiles):
        count = load(busy_cells, (_ABOVE_THRESHOLD, tile))
        for subchannel in range(subchannels):
            count = count + ones_above(load(total, (tile, subchannel)), threshold)
        store(busy_cells, (_ABOVE_THRESHOLD, tile), count)
    for plane in range(len(pool.planes)):
        first = cell_in(pool, plane, slot)
        for tile in range(tiles):
            for subchannel in range(subchannels):
                store(reserved, (tile, first + subchannel), spread(0.0))
                prefetch(reserved, (tile, first + subchannel + subchannels))
            for subchannel in range(subchannels if len(senders) else 0):
                store(senders, (tile, first + subchannel), spread(0.0))
    if len(history.rssi):
        _store_rssi(pool, history, vehicle, total, slot)


@inlined
def _store_rssi(
    pool: Pool, history: SensingHistory, vehicle: np.ndarray, total: np.ndarray, slot: int
) -> None:
    rssi, staged, subchannels, tiles = history.rssi, history.staged, pool.subchannels, len(vehicle)
    window_cells = pool.window_slots * subchannels
    skips_cache = rssi.nbytes > CACHED_BYTES and rssi.ctypes.data % 64 == 0
    windows_first_cell = slot // pool.window_slots * window_cells
    for subchannel in range(subchannels):
        cell = slot * subchannels + subchannel
        for tile in range(tiles):
            store(staged, (tile, cell % LANES), load(total, (tile, subchannel)))
        # The tiles may change with the window, so its last cells do not wait to be 16.
        if cell % LANES < LANES - 1 and cell + 1 < windows_first_cell + window_cells:
            continue
        group = cell // LANES % rssi.shape[1]
        # A bit for each cell of the group but those that the last window has already stored.
        are_new = -1 << max(0, windows_first_cell - cell // LANES * LANES)
        for tile in range(tiles):
            copy_transposed(staged, tile, staged, tiles)
            for lane in range(LANES):
                index, new = (vehicle[tile, lane], group), load(staged, (tiles, lane))
                if vehicle[tile, lane] < 0:
                    continue
                if are_new == -1 and skips_cache:
                    store_for_later(rssi, index, new)
                else:
                    store(rssi, index, where(are_new, new, load(rssi, index)))


@inlined
def add_staged_rssi(
    pool: Pool, history: SensingHistory, place: int, newest_slot: int, ring: np.ndarray
) -> None:
    """Complete one vehicle's flat row of `history.rssi` with the cells that are still staged."""
    end = (newest_slot + 1) * pool.subchannels
    window_cells = pool.window_slots * pool.subchannels
    for cell in range(max(end - end % LANES, end - end % window_cells), end):
        ring[cell % len(ring)] = history.staged[tile_of(place), cell % LANES, lane_of(place)]


def busy_cells_of(
    pool: Pool, history: SensingHistory, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """TS 36.214 §5.1.30, at a window's end: the cells that were busy, and all that were sensed."""
    above, unsensed = history.busy_cells.reshape(2, -1).take(places, 1)  # infinity is above
    return above - unsensed, pool.window_slots * pool.subchannels - unsensed


@subroutine
def sliding_busy_ratio(
    pool: Pool, history: SensingHistory, vehicle: int, place: int, slot: int
) -> float:
    """The CBR that limits a transmission in `slot`: over the 100 ms that ended a little before."""
    ring = history.rssi[vehicle].reshape(-1)
    add_staged_rssi(pool, history, place, slot - 1, ring)
    cells = CBR_WINDOW_MS * pool.slots_per_ms * pool.subchannels
    first = ((slot - pool.cbr_delay) * pool.subchannels - cells) % len(ring)
    threshold, above, unsensed = np.float32(pool.busy_threshold), 0, 0
    for part in (ring[first : first + cells], ring[: max(0, first + cells - len(ring))]):
        for cell in range(len(part)):  # in two parts where the ring goes round
            above += part[cell] > threshold
            unsensed += part[cell] == np.inf
    return (above - unsensed) / max(1, cells - unsensed)
