"""Counts the links of the paper's windows straight from their marks, without listing them.

Each link adds one to a single table, by how many windows its receiver has waited, its distance and
its outcome. The outcomes, gaps and ages are all sums over that table.
"""

import numpy as np

from gym_cv2x.access.events import Outcome
from gym_cv2x.access.paper.marks import COPIES, HIGH, IN_RANGE, LOW, Marks
from gym_cv2x.channel.tiles import Scale, Tiles, squared_distances_m
from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import (
    LANES,
    aligned_zeros,
    bits_of,
    equal_in_run,
    load,
    ones_above,
    prefetch,
    spread,
    store,
    where,
)

_OUTCOMES = 4
_LOST = slice(Outcome.DECODED + 1, _OUTCOMES)
_PARTED = 4  # beside the outcomes: a pair with an open gap that is no longer in range
_COLUMNS = 8
_BIN_BITS = 12  # for 200 distances of 16 classes
_BIN_MASK = 2**_BIN_BITS - 1
_AS_INTEGER = np.float32(2**23)  # a whole number that is added to it is then its low bits


class LinkCounts:
    """A gap that is open when its pair parts, or at the end, counts with its least length."""

    def __init__(self, bins: int, step_m: float, classes: np.ndarray, n_classes: int) -> None:
        self._edges_m2, self._first_bin = _squared_edges_m2(bins, step_m), classes * bins
        bins *= n_classes
        self._table = np.zeros((64, bins, _COLUMNS), np.int64)  # [windows waited, bin, outcome]
        self._copies = np.zeros(bins, np.int64)
        self._has_copies = False
        self._vehicle = np.zeros((0, LANES), np.int32)
        self._marks: Marks | None = None
        # By block and link: the windows waited, and then the last bin. 0 where no gap is open.
        self._open = np.zeros((0, LANES**2), np.uint32)
        self._is_open = np.zeros((0, 4), np.int64)  # the same as bits, in a block's four words

    def record(self, marks: Marks, tiles: Tiles, xy: np.ndarray, scale: Scale) -> None:
        if marks is not self._marks:
            self._carry_over(marks, tiles.vehicle, tiles.place)
        if self._table[-3, :, _LOST].any():  # a gap is about to outgrow it
            self._table = np.vstack([self._table, np.zeros_like(self._table)])
        self._has_copies = marks.bits.shape[1] > COPIES + 1
        blocks = (marks.first_block, marks.receivers_tile, marks.bits, marks.bits.view(np.int64))
        sums = (self._table, self._copies)
        _count_links(
            blocks, self._first_bins, xy, scale, self._edges_m2, self._is_open, self._open, *sums
        )

    def sums(self, bins: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For these bins: the outcomes, the decoded copies, the gaps by length, and the ages.

        The last is their sum and their number. Times are in windows.
        """
        outcomes = self._table[..., :_OUTCOMES].sum(axis=0)
        copies = self._copies if self._has_copies else outcomes[:, Outcome.DECODED]
        ended = self._table[..., Outcome.DECODED] + self._table[..., _PARTED]
        np.add.at(ended, _unpacked(self._open[self._open > 0]), 1)
        lost = self._table[..., _LOST].sum(axis=2)
        pairs = outcomes.sum(axis=1)
        # Just after a reception the age is 0, so on average over that window it is half of one.
        ages = np.array([np.arange(1, len(lost) + 1) @ lost + pairs / 2, pairs])
        gaps = np.pad(ended[:-1].T, ((0, 0), (1, 0)))
        return outcomes[bins], copies[bins], gaps[bins], ages[:, bins]

    def _carry_over(self, marks: Marks, vehicle: np.ndarray, place: np.ndarray) -> None:
        """Move the open gaps to their places in new tiles."""
        carried = aligned_zeros((len(marks.receivers_tile), LANES**2), np.uint32)
        if self._marks is not None:
            is_open = np.flatnonzero(self._open > 0)
            gaps, shape = self._open.ravel()[is_open], (len(self._open), LANES, LANES)
            block, senders_lane, receivers_lane = np.unravel_index(is_open, shape)
            sender = self._vehicle[_senders_tiles(self._marks)[block], senders_lane]
            receiver = self._vehicle[self._marks.receivers_tile[block], receivers_lane]
            senders_tile, senders_lane = np.divmod(place[sender], LANES)
            receivers_tile, receivers_lane = np.divmod(place[receiver], LANES)
            # The last row and column are for vehicles that have no tile now.
            block_of = np.full((len(vehicle) + 1,) * 2, -1, np.int32)
            block_of[_senders_tiles(marks), marks.receivers_tile] = np.arange(len(carried))
            block = block_of[senders_tile, receivers_tile].astype(np.int64)
            stays = block >= 0
            carried[block[stays], (senders_lane * LANES + receivers_lane)[stays]] = gaps[stays]
            np.add.at(self._table[..., _PARTED], _unpacked(gaps[~stays]), 1)
        self._vehicle, self._marks, self._open = vehicle, marks, carried
        self._first_bins = _AS_INTEGER + self._first_bin[vehicle].astype(np.float32)
        self._is_open = np.packbits(carried > 0, axis=1, bitorder="little").view(np.int64)


def _senders_tiles(marks: Marks) -> np.ndarray:
    return np.repeat(np.arange(len(marks.first_block) - 1), np.diff(marks.first_block))


def _unpacked(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return gaps >> _BIN_BITS, gaps & _BIN_MASK


def _squared_edges_m2(bins: int, step_m: float) -> np.ndarray:
    """For each bin but the last, the greatest squared length in it, as float32 rounds the root."""
    steps = np.arange(1, bins)
    nearest = ((steps * step_m) ** 2).astype(np.float32).view(np.int32)
    around = (nearest[:, None] + np.arange(-8, 9, dtype=np.int32)).view(np.float32)
    is_inside = np.sqrt(around).astype(float) / step_m <= steps[:, None]
    return np.asarray(np.where(is_inside, around, 0).max(axis=1))


@kernel
def _count_links(
    blocks: Fields,
    first_bins: np.ndarray,
    xy: np.ndarray,
    scale: Scale,
    edges_m2: np.ndarray,
    is_open: np.ndarray,
    open_gaps: np.ndarray,
    table: np.ndarray,
    copies: np.ndarray,
) -> None:
    """Finds each link's cell of the table 16 links at a time, and then counts them one by one.

    Unsigned indices spare numba its test for negative ones.
    """
    first_block, receivers_tile, bits, words = blocks
    bin_rows, cell_rows = np.empty((LANES, LANES), np.int32), np.empty((LANES, LANES), np.int32)
    bin_of, cell_of = bin_rows.reshape(-1), cell_rows.reshape(-1)
    cells, bins = table.reshape(-1), table.shape[1]
    counted = np.empty(LANES, np.uint16)  # by sender: the links that are in range or were open
    counted_words = counted.view(np.int64)
    gap_rows = open_gaps.view(np.int32).reshape(-1, LANES, LANES)
    for tile in range(len(first_block) - 1):
        for block in range(np.uint64(first_block[tile]), np.uint64(first_block[tile + 1])):
            for word in range(4):
                counted_words[word] = words[block, IN_RANGE, word] | is_open[block, word]
                is_open[block, word] = words[block, LOW, word] | words[block, HIGH, word]
            senders = equal_in_run(counted, 0, 0) ^ (2**LANES - 1)
            while senders:
                lane, senders = lowest_bit(senders), without_lowest_bit(senders)
                prefetch(gap_rows, (block + 2, lane))
                distance_m2 = squared_distances_m(xy, scale, tile, lane, receivers_tile[block])
                edges_passed = spread(first_bins[tile, lane])
                for edge in range(len(edges_m2)):
                    edges_passed = edges_passed + ones_above(distance_m2, edges_m2[np.uint64(edge)])
                gap, distance_bin = load(gap_rows, (block, lane)), bits_of(edges_passed) & _BIN_MASK
                store(bin_rows, lane, distance_bin)
                low, high = bits[block, LOW, lane], bits[block, HIGH, lane]
                row = (gap >> _BIN_BITS) * bins
                cell = (row + distance_bin) * _COLUMNS
                cell = where(low, cell + 1, cell)  # the two bits of its outcome
                cell = where(high, cell + 2, cell)
                if_parted = (row + (gap & _BIN_MASK)) * _COLUMNS + _PARTED
                store(cell_rows, lane, where(bits[block, IN_RANGE, lane], cell, if_parted))
                longer = (gap | _BIN_MASK) + 1 + distance_bin  # by one window, in this bin
                store(gap_rows, (block, lane), where(low | high, longer, 0))
            for word in range(4):
                _add_ones(cells, cell_of, word, counted_words[word])
                for copy in range(COPIES, words.shape[1] if words.shape[1] > COPIES + 1 else 0):
                    _add_ones(copies, bin_of, word, words[block, copy, word])


@inlined
def _add_ones(counts: np.ndarray, index_of: np.ndarray, word: int, links: int) -> None:
    """Count those of a block's links that have a bit in `links`, one of its four 64-bit words."""
    while links:
        counts[np.uint32(index_of[np.uint64(64 * word + lowest_bit(links))])] += 1
        links = without_lowest_bit(links)
