"""The stored links once more, sender by sender, for protocols that send one packet at a time.

In the blocks, one sender's links are spread over dozens of pages of memory, and finding those takes
the processor longer than using them. Here they lie together.
"""

from typing import NamedTuple

import numpy as np

from gym_cv2x.channel.tiles import OUTGOING, TILE, Tiles, block_index, is_transposed
from gym_cv2x.kernels.compiling import kernel_in_place
from gym_cv2x.kernels.lanes import (
    LANES,
    PREFETCH_BLOCKS,
    aligned_zeros,
    copy_transposed,
    load,
    prefetch,
    store,
)


class SenderRows(NamedTuple):
    """A *row* is one sender's links to a tile's 16 receivers. An *entry* is of `Tiles.near`."""

    entry_of: np.ndarray  # [sender's tile, receiver's tile]; −1 if they are far
    first_row: np.ndarray  # [sender's place]: add an entry of its tile to get that row
    power: np.ndarray  # [row, lane]


def rows_for(tiles: Tiles, earlier: SenderRows | None) -> SenderRows:
    """Not yet filled. They take over the memory of those of the `earlier` tiles, if it suffices."""
    n_near, entries = np.diff(tiles.near_start), np.arange(len(tiles.near))
    entry_of = np.full(tiles.block.shape, -1, np.int32)
    entry_of[np.repeat(np.arange(len(n_near)), n_near), tiles.near[:, TILE]] = entries
    first_row = (LANES - 1) * tiles.near_start[:-1, None] + np.arange(LANES) * n_near[:, None]
    rows = LANES * len(entries)
    if earlier is not None and len(earlier.power) > rows:
        return SenderRows(entry_of, first_row.ravel(), earlier.power)
    return SenderRows(entry_of, first_row.ravel(), aligned_zeros((rows + rows // 8 + 1, LANES)))


@kernel_in_place
def fill_rows(
    near_start: np.ndarray,
    near: np.ndarray,
    blocks: np.ndarray,
    first_row: np.ndarray,
    rows: np.ndarray,
    turned: np.ndarray,
) -> None:
    """From `blocks`, which are `Channel.power`. `turned` is scratch, for one block."""
    for tile in range(len(near_start) - 1):
        first, n_near = first_row[LANES * tile], near_start[tile + 1] - near_start[tile]
        for entry in range(near_start[tile], near_start[tile + 1]):
            coming = block_index(near[min(entry + PREFETCH_BLOCKS, len(near) - 1), OUTGOING])
            source, block = blocks, block_index(near[entry, OUTGOING])
            if is_transposed(near[entry, OUTGOING]):
                copy_transposed(blocks, block, turned, 0)
                source, block = turned, 0
            for lane in range(LANES):
                prefetch(blocks, (coming, lane))
                prefetch(rows, first + lane * n_near + entry + PREFETCH_BLOCKS)
                store(rows, first + lane * n_near + entry, load(source, (block, lane)))
