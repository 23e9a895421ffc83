"""The totals of the paper's protocol, for the metrics."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_cv2x.access.paper.link_counts import LinkCounts
from gym_cv2x.access.paper.marks import Marks
from gym_cv2x.access.paper.spectrum import count_busy
from gym_cv2x.access.totals import BusyTotals, Counter, GapTotals, Histogram, LinkTotals

if TYPE_CHECKING:
    from gym_cv2x.access.paper.access import PaperAccess


class PaperCounter(Counter):
    """The links and their gaps come from one table, so either costs as much as both."""

    def __init__(
        self, access: "PaperAccess", needs: Collection[str], vehicle_class: int | None
    ) -> None:
        self._access, config = access, access.config
        self._members = (
            None if vehicle_class is None else access.radios.vehicle_class == vehicle_class
        )
        self._all_marks = self._marks = access.marks
        self._counts_links, self._counts_busy = "links" in needs or "gaps" in needs, "busy" in needs
        self._links = LinkCounts(len(config.distances_m), config.distance_step_m)
        self._pairs, self._decoded = np.zeros((2, access.scenario.n_radios), np.int64)
        self._busy = np.zeros(2, np.int64)

    def record(self) -> None:
        access, channel = self._access, self._access.channel
        if self._counts_links:
            links, is_member = access.decode(), True if self._members is None else self._members
            self._pairs += links.pairs * is_member
            self._decoded += links.decoded * is_member
            self._links.record(self._own_marks(), channel.tiles, channel.xy, channel.model.scale)
        if self._counts_busy:
            threshold = access.config.over_noise(access.config.busy_threshold_dbm) - 1  # less noise
            sensing = access.present
            if self._members is not None:
                sensing = sensing & self._members & access.radios.receives
            self._busy += count_busy(access.spectrum, channel.tiles.vehicle, sensing, threshold)

    def _own_marks(self) -> Marks:
        """Of the members' messages. It stays one object for as long as the tiles stay."""
        marks, tiles = self._access.marks, self._access.channel.tiles
        if self._members is None:
            return marks
        if marks is not self._all_marks or self._marks is marks:
            self._all_marks, self._marks = marks, marks._replace(bits=marks.bits.copy())
            by_tile = self._members[tiles.vehicle].astype(marks.bits.dtype)
            self._is_member = np.repeat(by_tile, np.diff(marks.first_block), axis=0)[:, None]
        np.multiply(marks.bits, self._is_member, out=self._marks.bits)
        return self._marks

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
