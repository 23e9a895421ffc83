"""What happened on the air, in the forms that every protocol gives."""

import enum
from typing import NamedTuple

import numpy as np


class Outcome(enum.IntEnum):
    """What became of one packet at one receiver. If all copies are lost, the highest counts."""

    DECODED = 0
    HALF_DUPLEX = 1  # the receiver was sending
    PROPAGATION = 2  # too weak even without interference
    INTERFERENCE = 3
    DROPPED = 4  # never sent
    RECEIVER_BUSY = 5  # it was locked on another frame


class Links(NamedTuple):
    """At most one packet of each vehicle, to the receivers within the awareness distance.

    Sender v's links are the entries first[v] to first[v] + pairs[v] of the last four arrays, which
    may be longer than they need.
    """

    pairs: np.ndarray  # [vehicle]: receivers in range
    decoded: np.ndarray  # [vehicle]: those that decoded some copy
    first: np.ndarray
    receiver: np.ndarray
    distance_m: np.ndarray
    outcome: np.ndarray
    copies: np.ndarray  # how many were decoded


def empty_links(vehicles: int, capacity: int) -> Links:
    per_vehicle = (np.zeros(vehicles, np.int64) for _ in range(3))
    per_link = (np.empty(capacity, kind) for kind in (np.int32, np.float32, np.uint8, np.uint8))
    return Links(*per_vehicle, *per_link)


class LinkDetails(NamedTuple):
    """What the packet log adds to a `Links`. Times count from the episode's start."""

    arrival_ms: np.ndarray  # [vehicle]: of its packet; NaN if it has none here
    start_ms: np.ndarray  # [vehicle]: of the first copy, or of the last that was dropped
    copies: np.ndarray  # [vehicle]: how many were sent
    sinr: np.ndarray  # [link]: the highest of the copies that the receiver listened to, or 0
    latency_ticks: np.ndarray  # [link]: to the end of the first decoded copy, if there is one
    ticks_per_s: float


class Transmissions(NamedTuple):
    """One entry for each copy that went on the air. Times count from the episode's start."""

    sender: np.ndarray
    arrival_ms: np.ndarray  # of its packet
    start_ms: np.ndarray
    copy: np.ndarray  # from 0
    subchannel: np.ndarray  # the first that it occupies
    width: np.ndarray  # in subchannels
    reserves: np.ndarray  # whether it announced that the sender uses the resource again
    power_dbm: np.ndarray
    mcs: np.ndarray  # −1 where the protocol has none
    size_bytes: np.ndarray  # likewise
