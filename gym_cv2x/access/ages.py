"""The age of each sender's information at the receivers in its range, for rewards that price it.

A receiver's age grows from the arrival, at the sender, of the last packet that it decoded. A
sender's receivers are those of its latest packet. Times are in the protocol's ticks.
"""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.silences import LAST_IN_RANGE, NO_MESSAGE, SILENT_SINCE, new_silences
from gym_cv2x.kernels.compiling import kernel, subroutine

# The columns of `Ages.sums`. The first two give the receivers' total age at any time. The next two
# are integrals, up to `_UNTIL`, of that total and of the number of receivers.
_RECEIVERS, _ARRIVAL_SUM, _AGE_INTEGRAL, _PAIR_TICKS, _UNTIL = range(5)


class Ages(NamedTuple):
    """Empty unless a reward needs them."""

    pairs: np.ndarray  # as `new_silences` makes it; a silence begins at a packet's arrival
    sums: np.ndarray  # [sender, column]


def new_ages(vehicles: int, last_tick: int = 0) -> Ages:
    return Ages(new_silences(vehicles, last_tick), np.zeros((vehicles, 5)))


def forget_senders(ages: Ages, vehicles: np.ndarray) -> None:
    """For vehicles that have just arrived: nobody has been waiting for them."""
    ages.sums[vehicles, :_AGE_INTEGRAL] = 0
    ages.pairs[vehicles, vehicles, LAST_IN_RANGE] = NO_MESSAGE


def restart_means(ages: Ages, vehicles: np.ndarray | slice, now: float) -> None:
    ages.sums[vehicles, _AGE_INTEGRAL:] = 0, 0, now


@kernel
def mean_ages(sums: np.ndarray, vehicles: np.ndarray, until: np.ndarray) -> np.ndarray:
    """Over time and receivers, since `restart_means`. It is 0 where nobody was in range."""
    means = np.zeros(len(vehicles))
    for row in range(len(vehicles)):
        own = sums[vehicles[row]]
        _integrate(own, until[row])
        means[row] = own[_AGE_INTEGRAL] / own[_PAIR_TICKS] if own[_PAIR_TICKS] else 0.0
    return means


@subroutine
def _integrate(sums: np.ndarray, now: float) -> None:
    elapsed = max(now - sums[_UNTIL], 0.0)
    middle = sums[_UNTIL] + elapsed / 2  # the ages grow in a straight line
    sums[_AGE_INTEGRAL] += elapsed * (sums[_RECEIVERS] * middle - sums[_ARRIVAL_SUM])
    sums[_PAIR_TICKS] += elapsed * sums[_RECEIVERS]
    sums[_UNTIL] += elapsed


@subroutine
def begin_packet(sums: np.ndarray, sent: float) -> None:
    """With the sender's row of `Ages.sums`, at the end of the packet's first copy.

    Then call `note_link` for each of its links, and `silences.end_message` with its arrival.
    """
    _integrate(sums, sent)
    sums[_RECEIVERS] = sums[_ARRIVAL_SUM] = 0


@subroutine
def note_link(
    pairs: np.ndarray,
    sums: np.ndarray,
    sender: int,
    receiver: int,
    arrival: int,
    period: int,
    decoded_after: int,
) -> None:
    """With the sender's rows of `Ages`. `decoded_after` counts from the end of the first copy, and
    is negative for a link that is lost.

    As in the metric, a pair that comes into range starts as if it had decoded the packet before.
    """
    before = pairs[sender, LAST_IN_RANGE]
    if pairs[receiver, LAST_IN_RANGE] != before:
        pairs[receiver, SILENT_SINCE] = arrival - period if before == NO_MESSAGE else before
    if decoded_after >= 0:  # until then, the receiver still had the older packet
        sums[_AGE_INTEGRAL] += decoded_after * (arrival - pairs[receiver, SILENT_SINCE])
        pairs[receiver, SILENT_SINCE] = arrival
    pairs[receiver, LAST_IN_RANGE] = arrival
    sums[_RECEIVERS] += 1
    sums[_ARRIVAL_SUM] += pairs[receiver, SILENT_SINCE]
