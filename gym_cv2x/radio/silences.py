"""How long each receiver has gone without a message from each sender, for rewards that price it."""

import numpy as np

from gym_cv2x.compiling import bare, kernel
from gym_cv2x.errors import InputError
from gym_cv2x.radio.lane_math import lowest_bit
from gym_cv2x.radio.lanes import LANES
from gym_cv2x.radio.marks import HIGH, IN_RANGE, LOW, Marks

MAX_VEHICLES = 10_000  # a pair takes 8 bytes
_SINCE, _LISTED = range(2)


def check_silences_fit(vehicles: int) -> None:
    if vehicles > MAX_VEHICLES:
        raise InputError(
            f"timely_links can follow at most {MAX_VEHICLES:,} vehicles, not {vehicles:,}."
        )


def new_silences(vehicles: int) -> np.ndarray:
    """[sender, receiver, (since when, when last in range)]. Its own entry is its last message."""
    silences = np.full((vehicles, vehicles, 2), -1, np.int32)
    silences[np.arange(vehicles), np.arange(vehicles)] = -2  # so that nobody was in range of it
    return silences


@bare
def silent_for(row: np.ndarray, sender: int, receiver: int, now: int, is_decoded: bool) -> int:
    """Note one link in the sender's row. A silence begins anew when a pair comes into range."""
    if is_decoded or row[receiver, _LISTED] != row[sender, _LISTED]:
        row[receiver, _SINCE] = now
    row[receiver, _LISTED] = now
    return int(now - row[receiver, _SINCE])


@bare
def end_message(row: np.ndarray, sender: int, now: int) -> None:
    """After all of its links."""
    row[sender, _LISTED] = now


@kernel
def mark_overdue(
    silences: np.ndarray, vehicle: np.ndarray, marks: Marks, now: int, long: int, overdue: Marks
) -> np.ndarray:
    """Note a window of the paper's protocol, in which links are overdue after `long` windows.

    It marks those alone as lost in `overdue`, and returns how many each sender has.
    """
    counts, bits = np.zeros(len(silences), np.int64), marks.bits
    for slot in range(len(vehicle) * LANES):
        tile, lane = slot >> 4, slot & 15
        sender = vehicle[tile, lane]
        for block in range(marks.start[tile], marks.start[tile + 1]):
            in_range, late = np.int64(bits[block, IN_RANGE, lane]), 0
            lost = bits[block, LOW, lane] | bits[block, HIGH, lane]
            while in_range:
                bit, in_range = lowest_bit(in_range), in_range & (in_range - 1)
                receiver, is_decoded = vehicle[marks.tile[block], bit], not lost >> bit & 1
                if silent_for(silences[sender], sender, receiver, now, is_decoded) >= long:
                    late |= 1 << bit
                    counts[sender] += 1
            overdue.bits[block, LOW, lane] = late
    for sender in range(len(silences)):
        end_message(silences[sender], sender, now)
    return counts
