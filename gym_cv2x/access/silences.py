"""How long each receiver has gone without a message from each sender, for rewards that price it."""

from typing import Any

import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.kernels.compiling import subroutine

MAX_VEHICLES = 10_000  # a pair takes 8 bytes
SILENT_SINCE, LAST_IN_RANGE = range(2)
NO_MESSAGE = -2  # in place of the time of a sender's last one, so that nobody was in range of it


def check_silences_fit(vehicles: int, reward: str) -> None:
    if vehicles > MAX_VEHICLES:
        raise InputError(
            f"{reward} can follow at most {MAX_VEHICLES:,} vehicles, not {vehicles:,}."
        )


def new_silences(vehicles: int, last_tick: int = 0) -> np.ndarray:
    """[sender, receiver, (since when, when last in range)]. Its own entry is its last message."""
    silences = np.full((vehicles, vehicles, 2), -1, np.int32 if last_tick < 2**31 else np.int64)
    silences[np.arange(vehicles), np.arange(vehicles)] = NO_MESSAGE
    return silences


@subroutine
def silent_for(row: np.ndarray, sender: int, receiver: Any, now: int, is_decoded: bool) -> int:
    """Note one link in the sender's `row`, and return how long its receiver has heard nothing.

    A silence begins anew when a pair comes into range.
    """
    # The time since SILENT_SINCE if the link stayed in range and is lost, and otherwise 0. It is a
    # mask in place of branches, which a processor could not foresee.
    was_in_range = np.int64(row[receiver, LAST_IN_RANGE] == row[sender, LAST_IN_RANGE])
    silent = (now - row[receiver, SILENT_SINCE]) & -(was_in_range & ~np.int64(is_decoded))
    row[receiver, SILENT_SINCE], row[receiver, LAST_IN_RANGE] = now - silent, now
    return int(silent)


@subroutine
def end_message(row: np.ndarray, sender: int, now: int) -> None:
    """Call it after `silent_for` on all of a message's links."""
    row[sender, LAST_IN_RANGE] = now
