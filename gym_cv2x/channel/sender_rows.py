"""The stored links once more, sender by sender, for protocols that send one packet at a time.

In the blocks, one sender's links are spread over dozens of pages of memory, and finding those takes
the processor longer than using them. Here they lie together.
"""

from typing import NamedTuple

import numpy as np

from gym_cv2x.channel.tiles import IN_REACH, OUTGOING, TILE, Tiles
from gym_cv2x.kernels.compiling import Fields, inlined, kernel_in_place
from gym_cv2x.kernels.lanes import (
    LANES,
    PREFETCH_BLOCKS,
    aligned_zeros,
    copy_transposed,
    load,
    prefetch,
    store,
)

_FIRST_ROW, _ROW_STEP = range(2)


class SenderRows(NamedTuple):
    """A *row* is one sender's links to a tile's 16 receivers. An *entry* is of `Tiles.near`."""

    near_tile: np.ndarray  # [entry]: that column of it, by itself and so in less of the cache
    in_reach_start: np.ndarray  # as `Tiles.near_start`, for the next
    in_reach: np.ndarray  # the entries that are `IN_REACH`
    entry_of: np.ndarray  # [sender's tile, receiver's tile]; −1 if they are far
    first_row: np.ndarray  # [sender's place]: add an entry of its tile to get that row
    power: np.ndarray  # [row, lane]


class RowFilling(NamedTuple):
    """Where the links of each block go."""

    # [block, (as it is, transposed), (_FIRST_ROW, _ROW_STEP)]. The step, from one sender to the
    # next, is 0 where the block is not read that way.
    targets: np.ndarray
    power: np.ndarray  # of the `SenderRows`
    turned: np.ndarray  # scratch, for one block


def rows_for(tiles: Tiles, earlier: RowFilling | None) -> tuple[SenderRows, RowFilling]:
    """Not yet filled. They take over the memory of those of the `earlier` tiles, if it suffices."""
    n_near, entries = np.diff(tiles.near_start), np.arange(len(tiles.near))
    own_tile, near_tile = np.repeat(np.arange(len(n_near)), n_near), tiles.near[:, TILE]
    entry_of = np.full(tiles.block.shape, -1, np.int32)
    entry_of[own_tile, near_tile] = entries
    first_row = (LANES - 1) * tiles.near_start[:-1, None] + np.arange(LANES) * n_near[:, None]
    in_reach = np.flatnonzero(tiles.near[:, IN_REACH])
    n_rows = LANES * len(entries)
    has_room = earlier is not None and len(earlier.power) > n_rows
    power = earlier.power if earlier and has_room else aligned_zeros((n_rows * 9 // 8 + 1, LANES))
    rows = SenderRows(
        near_tile=near_tile.astype(np.uint16),
        in_reach_start=np.searchsorted(in_reach, tiles.near_start),
        in_reach=in_reach.astype(np.uint32),
        entry_of=entry_of,
        first_row=first_row.ravel(),
        power=power,
    )
    # A block reference is also the index of its target, without the axes of block and direction.
    targets = np.zeros((2 * (len(tiles.pairs) + PREFETCH_BLOCKS), 2), np.int64)
    targets[tiles.near[:, OUTGOING]] = np.transpose(
        [first_row[own_tile, 0] + entries, n_near[own_tile]]
    )
    return rows, RowFilling(targets.reshape(-1, 2, 2), power, aligned_zeros((1, LANES, LANES)))


@inlined
def copy_to_rows(filling: RowFilling, blocks: np.ndarray, block: int) -> None:
    """From `blocks`, which are `Channel.power`."""
    targets, rows, turned = filling
    for is_transposed in range(2):
        first, step = (
            targets[block, is_transposed, _FIRST_ROW],
            targets[block, is_transposed, _ROW_STEP],
        )
        coming = targets[block + PREFETCH_BLOCKS, is_transposed]
        source, index = (turned, 0) if is_transposed else (blocks, block)
        if is_transposed and step:
            copy_transposed(blocks, block, turned, 0)
        for lane in range(LANES if step else 0):
            prefetch(rows, coming[_FIRST_ROW] + lane * coming[_ROW_STEP])
            store(rows, first + lane * step, load(source, (index, lane)))


@kernel_in_place
def fill_rows(filling_fields: Fields, blocks: np.ndarray, count: int) -> None:
    """For a channel that changes its blocks after `propagate`, which otherwise fills the rows."""
    for block in range(count):
        copy_to_rows(RowFilling(*filling_fields), blocks, block)
