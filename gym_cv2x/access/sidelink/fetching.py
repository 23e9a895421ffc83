"""Fetches from memory what the next slot will read, while this slot is worked on.

A slot reads a few hundred kB of a state that fits no cache, in pieces that the processor cannot
foresee. So they are listed a slot ahead, and fetched a few at a time. No result depends on it.
"""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.sidelink.history import SensingHistory
from gym_cv2x.access.sidelink.phy.air import Air
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Fleet
from gym_cv2x.access.tally import MADE
from gym_cv2x.channel.tiles import tile_of
from gym_cv2x.kernels.compiling import inlined
from gym_cv2x.kernels.lane_math import find_equal
from gym_cv2x.kernels.lanes import CACHE_LINE_BYTES, prefetch_address

_PIECE_BYTES = 8 * CACHE_LINE_BYTES
_PIECES_AT_ONCE = 3  # a processor ignores requests beyond about so many
_MOST_PIECES = 1024  # more would push each other out of the cache before they are read
_FEW_VEHICLES = 512  # among more, a sender reads too little of its row of silences
_LISTED, _FETCHED = range(2)


class FetchList(NamedTuple):
    addresses: np.ndarray  # of the pieces
    counts: np.ndarray  # [(_LISTED, _FETCHED)]


def new_fetch_list() -> FetchList:
    return FetchList(np.zeros(_MOST_PIECES, np.int64), np.zeros(2, np.int64))


@inlined
def list_fetches(
    fetches: FetchList,
    pool: Pool,
    fleet: Fleet,
    history: SensingHistory,
    air: Air,
    silences: np.ndarray,
    slot: int,
) -> None:
    """What `slot` will read, as far as that is known by now."""
    fetches.counts[_LISTED] = fetches.counts[_FETCHED] = 0
    n_sending = find_equal(fleet.next_transmission_slot, slot, fleet.scratch)
    for vehicle in fleet.scratch[:n_sending]:
        place = air.place[vehicle]
        first, end = air.near_start[tile_of(place)], air.near_start[tile_of(place) + 1]
        _add(fetches, fleet.packets, vehicle, 1)
        _add(fetches, air.power, air.first_row[place] + first, end - first)
        _add(fetches, silences, vehicle, 0 < len(silences) <= _FEW_VEHICLES)
    n_served = find_equal(fleet.next_mac_slot, slot + pool.sensing_delay, fleet.scratch)
    for vehicle in fleet.scratch[:n_served]:
        _add(fetches, fleet.ues, vehicle, 1)
        _add(fetches, fleet.packets, vehicle, 1)
    for vehicle in fleet.scratch[:n_served]:
        if fleet.may_choose_next[vehicle]:
            prefetch_address(fleet.choices[MADE, vehicle:].ctypes.data)
            _add(fetches, history.reserved, tile_of(air.place[vehicle]), 1)
            _add(fetches, history.rssi, vehicle, pool.is_lte)  # whose rule reads all of it


@inlined
def fetch_next(fetches: FetchList) -> None:
    """Call it between jobs of a few hundred cycles."""
    first = fetches.counts[_FETCHED]
    fetches.counts[_FETCHED] = end = min(first + _PIECES_AT_ONCE, fetches.counts[_LISTED])
    for address in fetches.addresses[first:end]:
        for offset in range(0, _PIECE_BYTES, CACHE_LINE_BYTES):
            prefetch_address(address + offset)


@inlined
def _add(fetches: FetchList, array: np.ndarray, first_row: int, rows: int) -> None:
    start = np.int64(array.ctypes.data) + first_row * array.strides[0]
    listed = fetches.counts[_LISTED]
    size = min(rows * array.strides[0], (_MOST_PIECES - listed) * _PIECE_BYTES)
    for address in range(start, start + size, _PIECE_BYTES):
        fetches.addresses[np.uint64(listed)] = address
        listed += 1
    fetches.counts[_LISTED] = listed
