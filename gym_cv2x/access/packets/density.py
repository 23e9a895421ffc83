"""SAE J2945/1's rate by density.

A vehicle counts those that it has heard within 100 m in the last second, and smooths that count
every 100 ms. Its time between packets is 100 ms for every 25 of them, from 100 to 600 ms.
"""

import numpy as np

from gym_cv2x.access.neighbours import (
    ARRIVAL,
    SENDER,
    NeighbourKeeper,
    NeighbourTables,
    list_entries,
)
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.tiles import Scale, length_m
from gym_cv2x.kernels.compiling import Fields, kernel

WITHIN_M, HEARD_WINDOWS, SMOOTHING = 100.0, 10, 0.05
VEHICLES_PER_100_MS, SHORTEST_MS, LONGEST_MS = 25, 100, 600


class Density:
    def __init__(self, channel: Channel, ticks_per_window: int) -> None:
        self._channel, self._ticks_per_window = channel, ticks_per_window
        self._smoothed = np.zeros(channel.scenario.n_radios)
        self._windows_there = np.zeros(channel.scenario.n_radios, np.int64)

    def update(self, keeper: NeighbourKeeper, follows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At a window's start: the present ones among those flagged, and their intervals in ms."""
        channel = self._channel
        self._windows_there = (self._windows_there + 1) * (channel.present & follows)
        vehicles = np.flatnonzero(self._windows_there)
        clock = (channel.window, self._ticks_per_window, keeper.most_entries)
        heard = _count_near(
            tuple(keeper.tables), keeper.track, channel.model.scale, *clock, vehicles
        )
        # In its first second a vehicle has no count to smooth from.
        weight = np.where(self._windows_there[vehicles] <= HEARD_WINDOWS, 1, SMOOTHING)
        self._smoothed[vehicles] += weight * (heard - self._smoothed[vehicles])
        wanted_ms = SHORTEST_MS * self._smoothed[vehicles] / VEHICLES_PER_100_MS
        return vehicles, wanted_ms.clip(SHORTEST_MS, LONGEST_MS)


@kernel
def _count_near(
    table_fields: Fields,
    track: np.ndarray,
    scale: Scale,
    window: int,
    window_ticks: int,
    most_entries: int,
    vehicles: np.ndarray,
) -> np.ndarray:
    tables, counts = NeighbourTables(*table_fields), np.zeros(len(vehicles))
    now_row, listed = (
        window - tables.first_tick // window_ticks,
        np.empty((most_entries, 4), np.float32),
    )
    for row, vehicle in enumerate(vehicles):
        x, y = track[now_row, vehicle, 0], track[now_row, vehicle, 1]
        for entry in range(list_entries(tables, vehicle, window * window_ticks, listed)):
            then, sender = int(listed[entry, ARRIVAL] / window_ticks), int(listed[entry, SENDER])
            distance_m = length_m(track[then, sender, 0] - x, track[then, sender, 1] - y, scale)
            counts[row] += then >= now_row - HEARD_WINDOWS and distance_m <= WITHIN_M
    return counts
