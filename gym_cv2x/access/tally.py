"""What a protocol counts for each vehicle's running reservation, so that it can be rewarded."""

from typing import NamedTuple

import numpy as np

# The rows of a tally, which has a column for each vehicle.
PAIRS = 0  # its packets times the receivers in range
DECODED = 1  # those of its links that were decoded
PACKETS = 2
DESTROYED = 3  # the others' links that are blamed on it
NEIGHBOURHOOD_PAIRS = 4  # its own links, and those of the vehicles in its range
NEIGHBOURHOOD_DECODED = 5
FLEET_MEAN_PAIRS = 6  # the links that the average sender had for as many packets
OVERDUE = 7  # its lost links whose receiver had not heard it for long
DESTROYED_OVERDUE = 8
WAITED_S = 9  # from each packet's arrival to its first copy
ENERGY_J = 10  # that it has sent
LATENCY_S = 11  # of its decoded links, from each packet's arrival to the first decoded copy's end
# These need packet traffic:
AGE_CAUSED_S2 = 12  # what the links that it destroyed add to the others' ages, times the time
DELIVERED = 13  # its packets that all their addressees decoded
TALLY_ROWS = 14

# The rows of `Access.choices`.
MADE, KEPT, REPLACED = range(3)


class TallyRequest(NamedTuple):
    """Which rows must be right, and for whom. A protocol skips the work for the others."""

    watched: np.ndarray  # [vehicle]: flags, which the caller may clear as it goes
    only_sender: int = -1  # if not −1, no other vehicle's packets need be decoded
    blames: bool = False
    counts_neighbourhoods: bool = False
    long_silence_s: float | None = None  # after which a lost link is overdue
    counts_latency: bool = False
    follows_ages: bool = False  # in `Access.ages`
