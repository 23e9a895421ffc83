"""Which rows of a packet log are kept, and how large it will be."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.access.protocols import ACCESSES
from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.measure.log.columns import row_bytes
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.mobility.traffic import world_period_m

MAX_BYTES_IN_MEMORY = 10**9
_SAMPLES = 8  # windows in which the links are counted
_MOST_WINDOWS_FOLLOWED = 1000  # so that a long episode is judged by its start


class LogCut(NamedTuple):
    """By default every row."""

    senders: list[str] | None = None  # their ids
    within_m: float | None = None
    time_s: list[float] | None = None  # from the first, and before the second

    @property
    def span_s(self) -> tuple[float, float]:
        """A start of 0 also keeps the packets that began just before the warm-up ended."""
        start_s, end_s = self.time_s or (0, math.inf)
        return start_s or -math.inf, end_s


def checked_cut(given: Mapping[str, Any], scenario: Scenario) -> LogCut:
    for name in given:
        if name not in LogCut._fields:
            raise unknown_name("option of the log", name, LogCut._fields)
    (senders, within_m, time_s), config = LogCut(**given), scenario.config
    if senders is not None:
        senders = scenario.checked_ids("senders", senders)
    if within_m is not None:  # no link beyond the awareness distance is simulated
        within_m = checked_number("within_m", within_m, 0, config.awareness_m)
    if time_s is not None:
        if np.shape(time_s) != (2,):
            raise InputError(f"time_s must be a start and an end, such as (5, 10), not {time_s!r}.")
        start_s = checked_number("The start of time_s", time_s[0], 0, config.duration_s or 0)
        time_s = [start_s, checked_number("The end of time_s", time_s[1], start_s, 1e9)]
    return LogCut(senders, within_m, time_s)


class LogSize(NamedTuple):
    packets: float
    links: float

    @property
    def bytes_in_memory(self) -> float:
        of_packet = row_bytes("packets") + row_bytes("transmissions")
        return self.packets * of_packet + self.links * row_bytes("receptions")


def expected_size(scenario: Scenario, seed: int, cut: LogCut) -> LogSize:
    """From the traffic alone, in a few windows."""
    from scipy.spatial import KDTree

    config, (start_s, end_s) = scenario.config, cut.span_s
    first = config.windows_in(max(start_s, 0))
    windows = min(scenario.measured_windows, math.ceil(min(end_s, 1e9) / config.window_s)) - first
    skipped = min(scenario.warmup_windows + first, _MOST_WINDOWS_FOLLOWED) - 1
    followed = max(1, min(windows, _MOST_WINDOWS_FOLLOWED))
    samples = np.unique(skipped + 1 + np.linspace(0, followed - 1, _SAMPLES).astype(int))
    traffic, radios, rates = scenario.traffic(seed), scenario.radios(seed), []
    counts = True if cut.senders is None else scenario.flags_of(cut.senders, seed)
    within_m = config.awareness_m if cut.within_m is None else cut.within_m
    period_m, positions_m = world_period_m(traffic), np.zeros((scenario.n_radios, 2))
    for window in range(samples[-1] + 1):
        before_m, ((positions_m,), (present,)) = positions_m, traffic.next_windows(1)
        if window not in samples:
            continue
        points_m = (positions_m - traffic.bounds_m[:2]) % period_m % period_m  # −0 gives the period
        tree = KDTree(points_m[present], boxsize=period_m)
        senders = present & counts & radios.sends
        receivers = tree.query_ball_point(points_m[senders], within_m, return_length=True) - 1
        speeds_mps = np.hypot(*(positions_m - before_m)[senders].T) / config.window_s
        per_s = ACCESSES[config.protocol].packets_per_s(
            config, speeds_mps, radios.vehicle_class[senders]
        )
        rates.append((per_s.sum(), per_s @ receivers))
    return LogSize(*np.mean(rates, axis=0) * max(windows, 0) * config.window_s)


def refuse_too_large(size_bytes: float, way_out: str) -> None:
    if size_bytes > MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"The packet log would take {in_words(size_bytes)} of memory or more, and the limit is "
            f"{in_words(MAX_BYTES_IN_MEMORY)}. {way_out}"
        )


def in_words(size_bytes: float) -> str:
    for unit, name in ((1e9, "GB"), (1e6, "MB")):
        if size_bytes >= unit:
            return f"{size_bytes / unit:,.1f} {name}"
    return f"{size_bytes / 1e3:,.0f} kB"
