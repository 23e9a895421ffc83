"""What a protocol counts over the measured windows of an episode. The metrics are made of these."""

import abc
from typing import Any, NamedTuple

import numpy as np


class LinkTotals(NamedTuple):
    outcomes: np.ndarray  # [distance bin, Outcome]: links
    decoded_copies: np.ndarray  # [distance bin]
    sent_copies: np.ndarray  # [distance bin]: once for each receiver in range
    pairs_by_sender: np.ndarray  # [vehicle]
    decoded_by_sender: np.ndarray


class Histogram(NamedTuple):
    counts: np.ndarray  # [distance bin, length]
    lengths_s: np.ndarray


class GapTotals(NamedTuple):
    """Of the times between two packets that one vehicle decoded from another."""

    gaps: Histogram
    age_integral_s: np.ndarray  # [distance bin]: the pairs' ages, times `weight`
    weight: np.ndarray  # [distance bin]: the time that they cover, in any unit


class BusyTotals(NamedTuple):
    """TS 36.214 §5.1.30, over all vehicles."""

    busy: int
    sensed: int


class UsageTotals(NamedTuple):
    """Of all vehicles together."""

    packets: float
    dropped: float
    airtime_s: float
    occupancy_s: float  # the airtime, times the share of the band that it took
    energy_j: float
    vehicle_s: float  # for which they were present


class Counter(abc.ABC):
    """Adds up one episode. It is told what is needed: some of `Access.totals_offered`."""

    @abc.abstractmethod
    def record(self) -> None:
        """Add the window that has just ended."""

    @abc.abstractmethod
    def totals(self) -> dict[str, Any]:
        """By name: "links", "gaps", "busy", "latency" (a `Histogram`) and "usage"."""


def added(one: Any, other: Any) -> Any:
    """The totals of two groups of vehicles together."""
    if isinstance(one, dict):
        return {name: added(one[name], other[name]) for name in one}
    if isinstance(one, Histogram):
        shorter, longer = sorted((one, other), key=lambda each: len(each.lengths_s))
        counts = longer.counts.copy()
        counts[:, : len(shorter.lengths_s)] += shorter.counts
        return longer._replace(counts=counts)
    return type(one)(*map(added, one, other)) if isinstance(one, tuple) else one + other
