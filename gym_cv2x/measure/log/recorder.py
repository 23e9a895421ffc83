"""Follows the measured windows of an episode, and hands on their rows in chunks."""

from collections.abc import Callable

import numpy as np

from gym_cv2x.access.base import LINK_DETAILS, TRANSMISSIONS, Access
from gym_cv2x.access.events import LinkDetails, Links, Outcome
from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.measure.log.columns import Columns, Tables, empty_columns, joined
from gym_cv2x.measure.log.cut import LogCut
from gym_cv2x.measure.observer import Observer

CHUNK_ROWS = 2**19  # of receptions, or one window's if those are more


class Recorder(Observer):
    """It logs what the meter counts: the copies sent in a measured window, and the links of the
    packets that end in one. `take` gets whole windows, and may keep them. Call `flush` at the end.
    """

    def __init__(
        self,
        access: Access,
        cut: LogCut,
        take: Callable[[Tables], None],
        senders: np.ndarray | None = None,
    ) -> None:
        access.switch_on([TRANSMISSIONS, LINK_DETAILS])
        self._access, self._cut, self._take, scenario = access, cut, take, access.scenario
        self._is_logged = np.ones(scenario.n_radios, bool) if senders is None else senders.copy()
        if cut.senders is not None:
            self._is_logged &= scenario.flags_of(cut.senders, access.channel.seed)
        self._warmup_ms = 1000 * scenario.warmup_windows * access.config.window_s
        self._start_chunk(0)

    def after_advance(self) -> None:
        access, (start_s, end_s) = self._access, self._cut.span_s
        if not access.is_window_over or access.window < access.scenario.warmup_windows:
            return
        config = access.config
        now_s = (access.window + 1 - access.scenario.warmup_windows) * config.window_s
        if now_s < start_s or now_s - config.window_s - config.longest_latency_s > end_s:
            return
        batches = access.detailed_links()
        most_rows = sum(int(links.pairs.sum()) for links, _ in batches)
        is_full = self._rows + most_rows > len(self._receptions["packet"])
        if is_full or self._small_rows > CHUNK_ROWS:
            self.flush()
            self._start_chunk(max(CHUNK_ROWS, most_rows))
        self._add_transmissions()
        for links, details in batches:
            self._add_packets(links, details)

    def flush(self) -> None:
        if not self._transmissions:
            return
        receptions = {name: column[: self._rows] for name, column in self._receptions.items()}
        sinr = receptions["sinr_db"]
        np.log10(sinr, out=sinr)
        sinr *= 10
        chunk = {
            "packets": joined("packets", self._packets),
            "transmissions": joined("transmissions", self._transmissions),
            "receptions": receptions,
        }
        self._start_chunk(0)
        self._take(chunk)

    def _start_chunk(self, rows: int) -> None:
        self._receptions, self._rows, self._small_rows = empty_columns("receptions", rows), 0, 0
        self._packets: list[Columns] = []
        self._transmissions: list[Columns] = []

    def _add_transmissions(self) -> None:
        sent = self._access.transmissions()
        time_s = self._seconds(sent.start_ms)
        columns = {
            "packet": self._numbers(sent.sender, sent.arrival_ms),
            "time_s": time_s,
            "bytes": sent.size_bytes,
            **{name: getattr(sent, name) for name in ("copy", "sender", "subchannel", "width")},
            **{name: getattr(sent, name) for name in ("power_dbm", "mcs")},
        }
        rows = self._kept_in_order(sent.sender, time_s)
        self._transmissions.append({name: column[rows] for name, column in columns.items()})
        self._small_rows += len(rows)

    def _add_packets(self, links: Links, details: LinkDetails) -> None:
        senders = np.flatnonzero(~np.isnan(details.arrival_ms))
        senders = senders[self._kept_in_order(senders, self._seconds(details.start_ms[senders]))]
        numbers = self._numbers(senders, details.arrival_ms[senders])
        time_s, positions_m = self._seconds(details.start_ms[senders]), self._access.positions_m
        self._packets.append(
            {
                **{"packet": numbers, "time_s": time_s, "sender": senders},
                "arrival_s": self._seconds(details.arrival_ms[senders]),
                "copies": details.copies[senders],
                **{"x_m": positions_m[senders, 0], "y_m": positions_m[senders, 1]},
            }
        )
        of_links = (details.sinr, details.latency_ticks, float(details.ticks_per_s))
        columns = tuple(column[self._rows :] for column in self._receptions.values())
        rows = _fill_receptions((senders, numbers, time_s), tuple(links), of_links, columns)
        if self._cut.within_m is not None:
            distance_m = self._receptions["distance_m"][self._rows : self._rows + rows]
            near = np.flatnonzero(distance_m <= self._cut.within_m)
            for column in columns:
                column[: len(near)] = column[near]
            rows = len(near)
        self._rows += rows

    def _kept_in_order(self, senders: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """The indices of those that the cut keeps, in order of time."""
        start_s, end_s = self._cut.span_s
        kept = np.flatnonzero(self._is_logged[senders] & (start_s <= time_s) & (time_s < end_s))
        return kept[np.argsort(time_s[kept], kind="stable")]

    def _seconds(self, since_start_ms: np.ndarray) -> np.ndarray:
        return np.round((since_start_ms - self._warmup_ms) / 1000, 9)

    def _numbers(self, senders: np.ndarray, arrival_ms: np.ndarray) -> np.ndarray:
        """A packet's number follows from its sender and its arrival, so no cut changes it."""
        access = self._access
        ticks = np.rint(arrival_ms * access.ticks_per_window / (1000 * access.config.window_s))
        return np.asarray(ticks.astype(np.int64) * access.scenario.n_radios + senders)


@kernel
def _fill_receptions(packets: Fields, link_fields: Fields, details: Fields, columns: Fields) -> int:
    """Fill the columns from their start, and return how many rows that took.

    The SINR is left as a ratio. Each loop is kept so simple that it is vectorised.
    """
    links, (senders, numbers, times_s) = Links(*link_fields), packets
    link_sinr, latency_ticks, ticks_per_s = details
    packet, time_s, sender, receiver, distance_m, sinr, decoded, cause, latency_s, copies = columns
    row = 0
    for index in range(len(senders)):
        first, count = links.first[senders[index]], links.pairs[senders[index]]
        rows, own = slice(row, row + count), slice(first, first + count)
        packet[rows], time_s[rows], sender[rows] = numbers[index], times_s[index], senders[index]
        _copy(links.receiver[own], receiver[rows])
        _copy(links.distance_m[own], distance_m[rows])
        _copy(links.outcome[own], cause[rows])
        _copy(links.copies[own], copies[rows])
        _copy(link_sinr[own], sinr[rows])
        _copy(latency_ticks[own], latency_s[rows])
        row += count
    for link in range(row):
        is_decoded = decoded[link] = cause[link] == Outcome.DECODED.value
        latency_s[link] = latency_s[link] / ticks_per_s + (0.0 if is_decoded else np.nan)
        sinr[link] += np.float32(0 if sinr[link] > 0 else np.nan)
    return row


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
