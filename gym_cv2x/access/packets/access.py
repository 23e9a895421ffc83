"""The part of an `Access` that keeps its packets' links, and gives them to rewards and metrics."""

import abc
from collections.abc import Collection

import numpy as np

from gym_cv2x.access.ages import new_ages, restart_means
from gym_cv2x.access.base import Access
from gym_cv2x.access.events import LinkDetails, Links
from gym_cv2x.access.packets.counter import PacketCounter
from gym_cv2x.access.packets.receptions import (
    Timing,
    batches_of,
    carry_over,
    details_of,
    new_receptions,
    totals_of,
)
from gym_cv2x.access.packets.scoring import new_scoring
from gym_cv2x.access.silences import new_silences
from gym_cv2x.access.tally import TallyRequest
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.tiles import IN_REACH
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.lanes import LANES

MOST_BLAMES_PER_LINK = 8  # on average over a packet's links; in practice there is about one


class PacketAccess(Access):
    """Its `moment` is in ticks.

    Args:
        packets: Records with `PACKET_FIELDS`, which the protocol's kernels change.
        most_packets: Of one vehicle, that can end in one window.

    Attributes:
        band_subchannels: What a transmission's width is a share of.
    """

    totals_offered = frozenset({"links", "gaps", "busy", "packets", "latency", "usage"})
    band_subchannels: int

    def __init__(
        self, channel: Channel, ticks_per_ms: int, packets: np.ndarray, most_packets: int
    ) -> None:
        super().__init__(channel)
        self.ticks_per_ms, self.ticks_per_s = ticks_per_ms, 1000 * ticks_per_ms
        self.ticks_per_window = WINDOW_MS * ticks_per_ms
        self._packets, self._most_packets, vehicles = packets, most_packets, self.scenario.n_radios
        self._receptions = new_receptions(self.scenario, most_packets, 0, False, False)
        self._last_receptions, self._notes_sinr, self._only_sender = self._receptions, False, -1
        self._scoring = new_scoring(vehicles, self.ticks_per_s)
        self._tiles, self._blames = channel.tiles, False

    @property
    def elapsed_windows(self) -> float:
        return self.moment / self.ticks_per_window

    @property
    @abc.abstractmethod
    def usage_sums(self) -> np.ndarray:
        """[class, column] of this window, as in `usage.py`."""

    @abc.abstractmethod
    def busy_counts(self) -> np.ndarray:
        """[2, vehicle]: how much of this window it found busy, and how much it sensed."""

    @abc.abstractmethod
    def _pack_state(self) -> None:
        """As plain tuples, on which numba dispatches far faster. Call it when a part is new."""

    def start_tally(self, request: TallyRequest) -> np.ndarray:
        self._only_sender = request.only_sender
        pairs = (self.scenario.n_radios, self.scenario.windows * self.ticks_per_window)
        self._scoring = self._scoring._replace(
            keeps_tally=True,
            counts_neighbourhoods=request.counts_neighbourhoods,
            counts_latency=request.counts_latency,
        )
        if request.follows_ages:
            self.ages = ages = self.ages or new_ages(*pairs)
            self._scoring = self._scoring._replace(age_pairs=ages.pairs, age_sums=ages.sums)
            restart_means(ages, slice(None), self.moment)
        if request.long_silence_s is not None:
            silences = self._scoring.silences
            self._scoring = self._scoring._replace(
                silences=silences if len(silences) else new_silences(*pairs),
                long_silence_ticks=max(1, round(request.long_silence_s * self.ticks_per_s)),
            )
        if request.blames and not self._blames:
            self._blames = True
            self._make_room_for_blames()
        self._scoring.tally[:] = 0
        self._pack_state()
        return self._scoring.tally

    def step_links(self) -> tuple[np.ndarray, np.ndarray]:
        pairs, decoded = self._scoring.step_links
        return pairs, decoded

    def window_totals(self) -> tuple[int, int]:
        return totals_of(self._receptions)

    def window_links(self) -> list[Links]:
        return [links for links, _ in self.timed_links()]

    def timed_links(self) -> list[tuple[Links, Timing]]:
        """`window_links`, with when each packet was sent."""
        receptions = self._receptions if self.is_window_over else self._last_receptions
        return batches_of(receptions, self.ticks_per_ms)

    def detailed_links(self) -> list[tuple[Links, LinkDetails]]:
        assert len(self._receptions.sinr) == len(self._receptions.links), "switch them on first"
        return details_of(self._receptions, self.ticks_per_ms)

    def counter(self, needs: Collection[str]) -> PacketCounter:
        return PacketCounter(self, needs)

    def _start_receptions(self, may_span_windows: bool = True) -> None:
        """The last window's stay readable, so two buffers take turns."""
        new, old = self._last_receptions, self._receptions
        links_in_reach = len(self.channel.sender_rows.in_reach) * LANES**2
        room = self._most_packets * links_in_reach + int(old.links_used[0])
        if new is old or len(new.links) < room or (self._notes_sinr and not len(new.sinr)):
            sizes = (self.scenario, self._most_packets, room + room // 4)
            new = new_receptions(*sizes, self._notes_sinr, self.config.combining == "chase")
        new.finished[: new.packets_finished.max()], new.packets_finished[:] = 0, 0
        new.sinr[: new.links_used[0]], new.combined[: new.links_used[0]] = 0, 0
        new.links_used[0] = may_span_windows and carry_over(tuple(old), tuple(new), self._packets)
        self._receptions, self._last_receptions = new, old

    def _most_links(self) -> int:
        """Of one packet, on these tiles."""
        tiles = self._tiles
        senders_tile = np.repeat(np.arange(len(tiles.vehicle)), np.diff(tiles.near_start))
        return LANES * int(np.bincount(senders_tile, tiles.near[:, IN_REACH]).max(initial=0))

    def _make_room_for_blames(self) -> None:
        blames, most_links = self._scoring.blames, self._most_links() if self._blames else 0
        if MOST_BLAMES_PER_LINK * most_links > blames.shape[1]:
            grown = np.zeros((self.scenario.n_radios, MOST_BLAMES_PER_LINK * most_links), np.int64)
            if noted := int(self._packets["n_blames"].max()):
                grown[:, :noted] = blames[:, :noted]
            self._scoring = self._scoring._replace(blames=grown)
