"""The totals of the paper's protocol, for the metrics."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_cv2x.access.paper.link_counts import LinkCounts
from gym_cv2x.access.paper.spectrum import count_busy
from gym_cv2x.access.totals import (
    BusyTotals,
    Counter,
    GapTotals,
    Histogram,
    LinkTotals,
    PacketTotals,
)

if TYPE_CHECKING:
    from gym_cv2x.access.paper.access import PaperAccess


class PaperCounter(Counter):
    """The links and their gaps come from one table, so either costs as much as both."""

    def __init__(self, access: "PaperAccess", needs: Collection[str]) -> None:
        super().__init__(access.config)
        self._access, self._classes = access, access.radios.vehicle_class
        self._counts_links, self._counts_busy = "links" in needs or "gaps" in needs, "busy" in needs
        self._links = LinkCounts(
            self.n_bins, access.config.distance_step_m, self._classes, self.n_classes
        )
        self._pairs, self._decoded = np.zeros((2, access.scenario.n_radios), np.int64)
        self._busy = np.zeros((self.n_classes, 2), np.int64)

    def record(self) -> None:
        access, channel = self._access, self._access.channel
        if self._counts_links:
            links = access.decode()
            self._pairs += links.pairs
            self._decoded += links.decoded
            self._links.record(access.marks, channel.tiles, channel.xy, channel.model.scale)
        if self._counts_busy:
            threshold = access.config.over_noise(access.config.busy_threshold_dbm) - 1  # less noise
            sensing = (access.present, access.radios.receives, self._classes)
            count_busy(access.spectrum, channel.tiles.vehicle, *sensing, threshold, self._busy)

    def totals_of(self, vehicle_class: int) -> dict[str, Any]:
        config, is_member = self._access.config, self._classes == vehicle_class
        outcomes, copies, gaps, (age_windows, windows) = self._links.sums(
            self.bins_of(vehicle_class)
        )
        sent_copies = outcomes.sum(axis=1) * config.sub_bands
        by_sender = (self._pairs * is_member, self._decoded * is_member)
        histogram = Histogram(gaps, config.window_s * np.arange(gaps.shape[1]))
        senders = int((is_member & self._access.radios.sends).sum())  # every window is alike
        return {
            "packets": PacketTotals(senders, senders * config.sub_bands, 0, 0),
            "links": LinkTotals(outcomes, copies, sent_copies, *by_sender),
            "gaps": GapTotals(histogram, config.window_s * age_windows, windows),
            "busy": BusyTotals(*self._busy[vehicle_class].tolist()),
        }
