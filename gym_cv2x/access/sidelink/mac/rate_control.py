"""SAE J2945/1's rate by density, on the sidelink as J3161/1 has it.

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
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.compiling import Fields, kernel

WITHIN_M, HEARD_WINDOWS, SMOOTHING = 100.0, 10, 0.05
VEHICLES_PER_100_MS, SHORTEST_MS, LONGEST_MS = 25, 100, 600
HYSTERESIS = 0.05  # so that a count on the border between two intervals does not swing between them


class RateByDensity:
    def __init__(self, channel: Channel) -> None:
        self._channel, vehicles = channel, channel.scenario.n_radios
        self._smoothed, self._windows_there = np.zeros(vehicles), np.zeros(vehicles, np.int64)
        grids = channel.scenario.config.grids
        most = max(len(grid.intervals) for grid in grids)
        self._slots_per_ms = grids[0].slots_per_ms
        self._intervals = np.array([np.resize(grid.intervals, most) for grid in grids])

    def update(self, keeper: NeighbourKeeper, ues: np.ndarray, follows: np.ndarray) -> None:
        """At a window's start, set each vehicle's `wanted_rri`: the nearest that it may use."""
        channel = self._channel
        self._windows_there = (self._windows_there + 1) * (channel.present & follows)
        vehicles, window_slots = np.flatnonzero(self._windows_there), WINDOW_MS * self._slots_per_ms
        clock = (channel.window, window_slots, keeper.most_entries)
        heard = _count_near(
            tuple(keeper.tables), keeper.track, channel.model.scale, *clock, vehicles
        )
        # In its first second a vehicle has no count to smooth from.
        weight = np.where(self._windows_there[vehicles] <= HEARD_WINDOWS, 1, SMOOTHING)
        self._smoothed[vehicles] += weight * (heard - self._smoothed[vehicles])
        wanted_ms = SHORTEST_MS * self._smoothed[vehicles] / VEHICLES_PER_100_MS
        wanted = wanted_ms.clip(SHORTEST_MS, LONGEST_MS)[:, None] * self._slots_per_ms
        allowed = self._intervals[ues["vehicle_class"][vehicles]]
        is_in_use = allowed == ues["wanted_rri"][vehicles, None]
        nearest = (abs(allowed - wanted) - 2 * HYSTERESIS * wanted * is_in_use).argmin(axis=1)
        ues["wanted_rri"] = 0
        ues["wanted_rri"][vehicles] = allowed[np.arange(len(vehicles)), nearest]


@kernel
def _count_near(
    table_fields: Fields,
    track: np.ndarray,
    scale: Scale,
    window: int,
    window_slots: int,
    most_entries: int,
    vehicles: np.ndarray,
) -> np.ndarray:
    tables, counts = NeighbourTables(*table_fields), np.zeros(len(vehicles))
    now_row, listed = (
        window - tables.first_tick // window_slots,
        np.empty((most_entries, 4), np.float32),
    )
    for row, vehicle in enumerate(vehicles):
        x, y = track[now_row, vehicle, 0], track[now_row, vehicle, 1]
        for entry in range(list_entries(tables, vehicle, window * window_slots, listed)):
            then, sender = int(listed[entry, ARRIVAL] / window_slots), int(listed[entry, SENDER])
            distance_m = length_m(track[then, sender, 0] - x, track[then, sender, 1] - y, scale)
            counts[row] += then >= now_row - HEARD_WINDOWS and distance_m <= WITHIN_M
    return counts
