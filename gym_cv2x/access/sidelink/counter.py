"""The totals of the sidelink, for the metrics."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_cv2x.access.events import Links, Outcome
from gym_cv2x.access.scales import watts
from gym_cv2x.access.sidelink.gaps import Gaps
from gym_cv2x.access.sidelink.phy import airtime
from gym_cv2x.access.totals import (
    BusyTotals,
    Counter,
    GapTotals,
    Histogram,
    LinkTotals,
    UsageTotals,
)
from gym_cv2x.kernels.compiling import kernel

if TYPE_CHECKING:
    from gym_cv2x.access.sidelink.access import SidelinkAccess

S_PER_MS = 0.001


class SidelinkCounter(Counter):
    def __init__(
        self, access: "SidelinkAccess", needs: Collection[str], vehicle_class: int | None
    ) -> None:
        self._access, self._needs = access, needs
        self._classes = slice(None) if vehicle_class is None else [vehicle_class]
        self._members = (
            None if vehicle_class is None else access.radios.vehicle_class == vehicle_class
        )
        vehicles, bins = access.scenario.n_radios, len(access.config.distances_m)
        self._links = LinkTotals(
            outcomes=np.zeros((bins, len(Outcome)), np.int64),
            decoded_copies=np.zeros(bins, np.int64),
            sent_copies=np.zeros(bins),
            pairs_by_sender=np.zeros(vehicles, np.int64),
            decoded_by_sender=np.zeros(vehicles, np.int64),
        )
        self._gaps = Gaps(vehicles, bins)
        self._latencies = np.zeros((bins, access.pool.deadline + 2), np.int64)  # by slots
        self._busy, self._usage = np.zeros(2, np.int64), np.zeros(len(UsageTotals._fields))

    def record(self) -> None:
        if any(need in self._needs for need in ("links", "gaps", "latency")):
            self._record_links()
        if "busy" in self._needs:
            self._busy += self._access.busy_counts(
                self._those_present(self._access.radios.receives)
            )
        if "usage" in self._needs:
            self._usage += self._usage_in_window()

    def totals(self) -> dict[str, Any]:
        gaps, (age_integral_ms, covered_ms) = self._gaps.counts(), self._gaps.ages
        histogram = Histogram(gaps, S_PER_MS * np.arange(gaps.shape[1]))
        slots_per_s = 1000 * self._access.pool.slots_per_ms
        return {
            "links": self._links,
            "gaps": GapTotals(histogram, S_PER_MS * age_integral_ms, covered_ms),
            "busy": BusyTotals(*self._busy.tolist()),
            "latency": Histogram(
                self._latencies, np.arange(self._latencies.shape[1]) / slots_per_s
            ),
            "usage": UsageTotals(*self._usage),
        }

    def _record_links(self) -> None:
        outcomes, decoded_copies, sent_copies, pairs, decoded = self._links
        for links, timing in self._access.timed_links(self._members):
            pairs += links.pairs
            decoded += links.decoded
            bins = _count_links(
                links, self._access.config.distance_step_m, outcomes, decoded_copies
            )
            sent_copies += np.bincount(bins, timing.copies.repeat(links.pairs), len(sent_copies))
            if "gaps" in self._needs:
                self._gaps.record(links, bins, timing, self._access.present)
            if "latency" in self._needs:
                _count_latencies(links, timing.latency_slots, bins, self._latencies)

    def _those_present(self, flags: np.ndarray) -> np.ndarray:
        flags = flags & self._access.present
        return flags if self._members is None else flags & self._members

    def _usage_in_window(self) -> UsageTotals:
        access, sums = self._access, self._access.airtime_sums[self._classes].sum(axis=0)
        seconds = sums / (1000 * access.pool.slots_per_ms)
        return UsageTotals(
            packets=sums[airtime.PACKETS],
            dropped=sums[airtime.DROPPED],
            airtime_s=seconds[airtime.SLOTS],
            occupancy_s=seconds[airtime.SUBCHANNEL_SLOTS] / access.pool.subchannels,
            energy_j=seconds[airtime.POWER_SLOTS] * watts(access.config.tx_power_dbm),
            vehicle_s=access.config.window_s
            * np.count_nonzero(self._those_present(access.radios.sends)),
        )


@kernel
def _count_links(
    links: Links, step_m: float, outcomes: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """Count the links into distance bins, each closed at its upper edge. Returns their bins."""
    bin_of_link = np.empty(links.pairs.sum(), np.uint8)
    distance_m, outcome, decoded_copies = links.distance_m, links.outcome, links.copies
    for link in range(len(bin_of_link)):
        bin_of_link[link] = min(max(np.ceil(distance_m[link] / step_m) - 1, 0), len(copies) - 1)
    for link in range(len(bin_of_link)):
        outcomes[bin_of_link[link], outcome[link]] += 1
        copies[bin_of_link[link]] += decoded_copies[link]
    return bin_of_link


@kernel
def _count_latencies(
    links: Links, latency_slots: np.ndarray, bin_of_link: np.ndarray, counts: np.ndarray
) -> None:
    """Add the decoded links to `counts` [distance bin, latency in slots]."""
    outcome = links.outcome
    for link in range(len(bin_of_link)):
        counts[bin_of_link[link], latency_slots[link]] += outcome[link] == Outcome.DECODED.value
