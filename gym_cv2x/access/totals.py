"""What a protocol counts over the measured windows of an episode. The metrics are made of these."""

import abc
import functools
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.config import Config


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


class PacketTotals(NamedTuple):
    packets: int  # the dropped ones too
    copies: int  # that went on the air
    to_groups: int  # those that were for a group or a destination
    delivered: int  # of these, to every member


class Counter(abc.ABC):
    """Adds up one episode. It is told what is needed: some of `Access.totals_offered`."""

    def __init__(self, config: Config) -> None:
        self.n_classes, self.n_bins = len(config.vehicle_classes), len(config.distances_m)

    @abc.abstractmethod
    def record(self) -> None:
        """Add the window that has just ended."""

    @abc.abstractmethod
    def totals_of(self, vehicle_class: int) -> dict[str, Any]:
        """By name: "links", "gaps", "busy", "packets", "latency" (a `Histogram`) and "usage"."""

    def totals(self) -> dict[str, Any]:
        """The same for the whole fleet."""
        return functools.reduce(_added, map(self.totals_of, range(self.n_classes)))

    def bins_of(self, vehicle_class: int) -> slice:
        """Counts by distance hold the bins of one class of senders after those of another."""
        return slice(vehicle_class * self.n_bins, (vehicle_class + 1) * self.n_bins)


def _added(one: Any, other: Any) -> Any:
    """The totals of two classes together."""
    if isinstance(one, dict):
        return {name: _added(one[name], other[name]) for name in one}
    if isinstance(one, Histogram):
        return one._replace(counts=one.counts + other.counts)
    return type(one)(*map(_added, one, other)) if isinstance(one, tuple) else one + other
