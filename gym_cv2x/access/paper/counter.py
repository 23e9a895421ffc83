"""The totals of the paper's protocol, for the metrics."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_cv2x.access.paper.link_counts import LinkCounts
from gym_cv2x.access.paper.spectrum import count_busy
from gym_cv2x.access.totals import BusyTotals, Counter, GapTotals, Histogram, LinkTotals

if TYPE_CHECKING:
    from gym_cv2x.access.paper.access import PaperAccess


class PaperCounter(Counter):
    """The links and their gaps come from one table, so either costs as much as both."""

    def __init__(self, access: "PaperAccess", needs: Collection[str]) -> None:
        self._access, config = access, access.config
        self._counts_links, self._counts_busy = "links" in needs or "gaps" in needs, "busy" in needs
        self._links = LinkCounts(len(config.distances_m), config.distance_step_m)
        self._pairs, self._decoded = np.zeros((2, access.scenario.n_radios), np.int64)
        self._busy = np.zeros(2, np.int64)

    def record(self) -> None:
        access, channel = self._access, self._access.channel
        if self._counts_links:
            links = access.decode()
            self._pairs += links.pairs
            self._decoded += links.decoded
            self._links.record(access.marks, channel.tiles, channel.xy, channel.model.scale)
        if self._counts_busy:
            threshold = access.config.over_noise(access.config.busy_threshold_dbm) - 1  # less noise
            self._busy += count_busy(
                access.spectrum, channel.tiles.vehicle, access.present, threshold
            )

    def totals(self) -> dict[str, Any]:
        config = self._access.config
        outcomes, copies, gaps, (age_windows, windows) = self._links.sums()
        sent_copies = outcomes.sum(axis=1) * config.sub_bands
        histogram = Histogram(gaps, config.window_s * np.arange(gaps.shape[1]))
        return {
            "links": LinkTotals(outcomes, copies, sent_copies, self._pairs, self._decoded),
            "gaps": GapTotals(histogram, config.window_s * age_windows, windows),
            "busy": BusyTotals(*self._busy.tolist()),
        }
