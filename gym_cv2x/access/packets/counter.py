"""The totals of a protocol with packet traffic, for the metrics."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_cv2x.access.events import Links, Outcome
from gym_cv2x.access.packets import usage
from gym_cv2x.access.packets.gaps import Gaps
from gym_cv2x.access.scales import watts
from gym_cv2x.access.totals import (
    BusyTotals,
    Counter,
    GapTotals,
    Histogram,
    LinkTotals,
    PacketTotals,
    UsageTotals,
)
from gym_cv2x.kernels.compiling import Fields, kernel

if TYPE_CHECKING:
    from gym_cv2x.access.packets.access import PacketAccess

S_PER_MS = 0.001
# Latencies are counted tick by tick up to the first of these, and then in so many longer steps.
EXACT_TICKS, LONGER_STEPS = 8192, 4096


class PacketCounter(Counter):
    def __init__(self, access: "PacketAccess", needs: Collection[str]) -> None:
        super().__init__(access.config)
        self._access, self._needs, self._classes = access, needs, access.radios.vehicle_class
        vehicles, bins = access.scenario.n_radios, self.n_classes * self.n_bins
        self._links = LinkTotals(
            outcomes=np.zeros((bins, len(Outcome)), np.int64),
            decoded_copies=np.zeros(bins, np.int64),
            sent_copies=np.zeros(bins, np.int64),
            pairs_by_sender=np.zeros(vehicles, np.int64),
            decoded_by_sender=np.zeros(vehicles, np.int64),
        )
        self._gaps = Gaps(vehicles, bins)
        longest_ticks = round(access.config.longest_latency_s * access.ticks_per_s)
        self._latency_step = 1 + longest_ticks // LONGER_STEPS
        later = np.arange(EXACT_TICKS, longest_ticks + self._latency_step, self._latency_step)
        exact = np.arange(min(EXACT_TICKS, longest_ticks + 1))
        self._latencies_s = np.append(exact, later) / access.ticks_per_s
        self._latencies = np.zeros((bins, len(self._latencies_s)), np.int64)
        self._busy = np.zeros((2, vehicles))
        self._usage = np.zeros((len(UsageTotals._fields), self.n_classes))
        self._packets = np.zeros((len(PacketTotals._fields), self.n_classes))
        self._has_groups = "packets" in needs and access.config.has_addressees

    def record(self) -> None:
        if self._has_groups or any(need in self._needs for need in ("links", "gaps", "latency")):
            self._record_links()
        if "busy" in self._needs:
            self._busy += self._access.busy_counts() * self._access.present
        if "usage" in self._needs:
            self._usage += self._usage_in_window()
        if "packets" in self._needs:
            self._packets[0] += self._access.usage_sums[:, usage.PACKETS]
            self._packets[1] += self._access.usage_sums[:, usage.COPIES]

    def totals_of(self, vehicle_class: int) -> dict[str, Any]:
        bins, is_member = self.bins_of(vehicle_class), self._classes == vehicle_class
        gaps, (age_integral_ms, covered_ms) = self._gaps.counts()[bins], self._gaps.ages[:, bins]
        histogram = Histogram(gaps, S_PER_MS * np.arange(gaps.shape[1]))
        by_bin, by_sender = self._links[:3], self._links[3:]
        busy = self._busy[:, is_member & self._access.radios.receives].sum(axis=1)
        return {
            "links": LinkTotals(*(b[bins] for b in by_bin), *(s * is_member for s in by_sender)),
            "gaps": GapTotals(histogram, S_PER_MS * age_integral_ms, covered_ms),
            "busy": BusyTotals(*map(int, busy)),
            "packets": PacketTotals(*map(int, self._packets[:, vehicle_class])),
            "latency": Histogram(self._latencies[bins], self._latencies_s),
            "usage": UsageTotals(*self._usage[:, vehicle_class]),
        }

    def _record_links(self) -> None:
        binning = (self._classes, self.n_bins, self._access.config.distance_step_m)
        for links, timing in self._access.timed_links():
            bins = _count_links(links, timing.copies, *binning, tuple(self._links))
            if "gaps" in self._needs:
                self._gaps.record(links, bins, timing, self._access.present)
            if "latency" in self._needs:
                _count_latencies(
                    links, timing.latency_ticks, self._latency_step, bins, self._latencies
                )
            if self._has_groups:
                is_to_group = timing.addressees > 0
                is_delivered = is_to_group & (links.decoded == timing.addressees)
                self._packets[2] += np.bincount(self._classes, is_to_group, self.n_classes)
                self._packets[3] += np.bincount(self._classes, is_delivered, self.n_classes)

    def _usage_in_window(self) -> UsageTotals:
        """With an array by class in place of each number."""
        access, sums = self._access, self._access.usage_sums.T
        seconds = sums / access.ticks_per_s
        senders: Any = np.bincount(
            self._classes, access.present & access.radios.sends, self.n_classes
        )
        return UsageTotals(
            packets=sums[usage.PACKETS],
            dropped=sums[usage.DROPPED],
            airtime_s=seconds[usage.TICKS],
            occupancy_s=seconds[usage.SUBCHANNEL_TICKS] / access.band_subchannels,
            energy_j=seconds[usage.POWER_TICKS] * watts(access.config.tx_power_dbm),
            vehicle_s=access.config.window_s * senders,
        )


@kernel
def _count_links(
    links: Links,
    copies: np.ndarray,
    classes: np.ndarray,
    n_bins: int,
    step_m: float,
    total_fields: Fields,
) -> np.ndarray:
    """Count the links into distance bins, each closed at its upper edge. Returns their bins."""
    totals, bin_of_link = LinkTotals(*total_fields), np.empty(links.pairs.sum(), np.uint16)
    distance_m, outcome, decoded_copies = links.distance_m, links.outcome, links.copies
    for link in range(len(bin_of_link)):
        bin_of_link[link] = min(max(np.ceil(distance_m[link] / step_m) - 1, 0), n_bins - 1)
    for sender in range(len(classes)):
        first, first_bin = links.first[sender], classes[sender] * n_bins
        totals.pairs_by_sender[sender] += links.pairs[sender]
        totals.decoded_by_sender[sender] += links.decoded[sender]
        for link in range(np.uint64(first), np.uint64(first + links.pairs[sender])):
            bin_of_link[link] += first_bin
            totals.outcomes[bin_of_link[link], outcome[link]] += 1
            totals.decoded_copies[bin_of_link[link]] += decoded_copies[link]
            totals.sent_copies[bin_of_link[link]] += copies[sender]
    return bin_of_link


@kernel
def _count_latencies(
    links: Links, latency_ticks: np.ndarray, step: int, bin_of_link: np.ndarray, counts: np.ndarray
) -> None:
    """Add the decoded links to `counts` [distance bin, latency]."""
    outcome = links.outcome
    for link in range(len(bin_of_link)):
        index = latency_ticks[link]
        if index > EXACT_TICKS:
            index = EXACT_TICKS + (index - EXACT_TICKS + step // 2) // step
        if outcome[link] == Outcome.DECODED.value:
            counts[bin_of_link[link], index] += 1
