"""What became of each link of one window, as a few bits a link in 16 × 16 blocks."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.events import Links
from gym_cv2x.access.reception import outcome_at
from gym_cv2x.channel.tiles import IN_REACH, OUTGOING, TILE, Scale, Tiles, squared_distances_m
from gym_cv2x.kernels.compiling import Fields, kernel
from gym_cv2x.kernels.lane_math import has_lane, lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import LANES, sqrt, store

# The rows of `Marks.bits`: whether the link counts, the low and the high bit of its `Outcome`, and
# from `COPIES` on whether each copy was decoded. A link is lost if either bit is set.
IN_RANGE, LOW, HIGH, COPIES = range(4)


class Marks(NamedTuple):
    """There is a block for each ordered pair of tiles that may have a link in range."""

    first_block: np.ndarray  # [sender's tile]: its blocks run from here to the next tile's first
    receivers_tile: np.ndarray  # [block]
    reference: np.ndarray  # [block]: to the channel's block of the same links
    bits: np.ndarray  # [block, row, sender's lane]: a bit for each receiver's lane


def marks_for(tiles: Tiles, bands: int) -> Marks:
    entries = np.flatnonzero(tiles.near[:, IN_REACH])
    bits = np.zeros((len(entries), COPIES + bands, LANES), np.uint16)
    first_block = np.searchsorted(entries, tiles.near_start)
    return Marks(first_block, tiles.near[entries, TILE], tiles.near[entries, OUTGOING], bits)


@kernel
def list_marked(
    vehicle: np.ndarray, xy: np.ndarray, scale: Scale, marks: Marks, link_fields: Fields
) -> None:
    """Fill the rest of a `Links`, whose `pairs` are known. `vehicle` is `Tiles.vehicle`."""
    links, bits, link = Links(*link_fields), marks.bits, np.uint64(0)  # unsigned is quicker
    receiver, distance_m, outcome, copies = links[3:]
    distances_m = np.empty((1, LANES), np.float32)
    for tile in range(len(vehicle)):
        for lane in range(LANES):
            if vehicle[tile, lane] >= 0:
                links.first[vehicle[tile, lane]] = link
            for block in range(marks.first_block[tile], marks.first_block[tile + 1]):
                other, in_range = marks.receivers_tile[block], int(bits[block, IN_RANGE, lane])
                store(distances_m, 0, sqrt(squared_distances_m(xy, scale, tile, lane, other)))
                low, high = bits[block, LOW, lane], bits[block, HIGH, lane]
                while in_range:
                    its_lane, in_range = lowest_bit(in_range), without_lowest_bit(in_range)
                    receiver[link] = vehicle[np.uint32(other), np.uint32(its_lane)]
                    distance_m[link] = distances_m[0, np.uint32(its_lane)]
                    outcome[link], copies[link] = outcome_at(low, high, its_lane), 0
                    for row in range(COPIES, bits.shape[1]):
                        copies[link] += has_lane(bits[block, row, lane], its_lane)
                    link += np.uint64(1)
