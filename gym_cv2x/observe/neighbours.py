"""The nearest entries of some vehicles' neighbour tables, as features and policies read them."""

import functools
import math

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.access.neighbours import (
    ARRIVAL,
    CELL,
    NOT_SAVED,
    RSRP,
    SENDER,
    NeighbourTables,
    list_entries,
)
from gym_cv2x.access.scales import RSRP_FLOOR_DBM
from gym_cv2x.channel.tiles import Scale, offset_m
from gym_cv2x.kernels.compiling import Fields, kernel

MAX_NEIGHBOURS = 1000  # that can be asked for at once
# What `_nearest` finds of each. Two of them take an x and a y.
_VEHICLE, _DISTANCE_M, _OFFSET_M, _, _VELOCITY_M_S, _, _RSRP_DBM, _AGE_S, _ARRIVAL, _CELL = range(
    10
)


class Neighbours:
    """What `seen.neighbours(k)` gives: arrays [vehicle, k], nearest first.

    Each neighbour is as the last packet that the vehicle decoded from it says. It is forgotten when
    that packet is older than `neighbour_expiry_s`.

    Attributes:
        heard: Whether the place holds a neighbour.
        vehicle: Its row; −1 in an empty place.
        distance_m: From where the vehicle is now to `position_m`; infinite in an empty place.
        position_m: [vehicle, k, 2], in the traffic's coordinates. Where the world wraps round, it
            is the image that is nearest to the vehicle. An empty place has the vehicle's own.
        velocity_m_s: [vehicle, k, 2]; zero in an empty place.
        rsrp_dbm: Of that packet; −160 in an empty place.
        age_s: The time since that packet was made; `neighbour_expiry_s` in an empty place.
        resource: The vehicle's number for the resource on which the neighbour is to be expected.
            It is −1 if that is none of those that the vehicle chooses among.
        count: [vehicle]: how many neighbours the whole table holds.
    """

    def __init__(self, access: Access, vehicles: np.ndarray, k: int) -> None:
        keeper, config = access.neighbours, access.config
        assert keeper is not None, "switch the tables on first"
        self._access, self._vehicles = access, vehicles
        self._now_ticks = access.choice_ticks(vehicles)
        self._own_m = access.channel.positions_m  # of this window, even if it is read later
        self._found, self.count = _nearest(
            tuple(keeper.tables),
            (keeper.track, keeper.presence, access.channel.model.scale),
            (access.window, access.ticks_per_window, config.window_s, config.noise_dbm),
            keeper.most_entries,
            vehicles,
            self._now_ticks,
            k,
        )
        self.distance_m, self.age_s = self._found[..., _DISTANCE_M], self._found[..., _AGE_S]
        self.rsrp_dbm = self._found[..., _RSRP_DBM]
        self.velocity_m_s = self._found[..., _VELOCITY_M_S : _VELOCITY_M_S + 2]

    @functools.cached_property
    def heard(self) -> np.ndarray:
        return np.asarray(self._found[..., _VEHICLE] >= 0)

    @functools.cached_property
    def vehicle(self) -> np.ndarray:
        return self._found[..., _VEHICLE].astype(np.int64)

    @property
    def offset_m(self) -> np.ndarray:
        """[vehicle, k, 2]: `position_m`, less the vehicle's own."""
        return self._found[..., _OFFSET_M : _OFFSET_M + 2]

    @functools.cached_property
    def position_m(self) -> np.ndarray:
        return np.asarray(self._own_m[self._vehicles, None] + self.offset_m)

    @functools.cached_property
    def resource(self) -> np.ndarray:
        arrivals, cells = (self._found[..., each].astype(np.int64) for each in (_ARRIVAL, _CELL))
        return self._access.reserved_resources(self._now_ticks[:, None], arrivals, cells)


@kernel
def _nearest(
    table_fields: Fields,
    motion: tuple[np.ndarray, np.ndarray, Scale],
    clock: tuple[int, int, float, float],
    most_entries: int,
    vehicles: np.ndarray,
    now_ticks: np.ndarray,
    k: int,
) -> tuple[np.ndarray, np.ndarray]:
    """[vehicle, k, what is found], and how many entries each vehicle has."""
    tables, (track, presence, scale) = NeighbourTables(*table_fields), motion
    window, ticks_per_window, window_s, noise_dbm = clock
    now_row, tick_s = window - tables.first_tick // ticks_per_window, window_s / ticks_per_window
    found, counts = np.zeros((len(vehicles), k, 10)), np.empty(len(vehicles), np.int64)
    scratch = np.empty((most_entries, 4), np.float32)
    # The nearest so far, in order. The last place takes whoever falls out.
    nearest, nearest_m2 = np.empty(k + 1, np.int64), np.empty(k + 1)
    for row in range(len(vehicles)):
        vehicle, (first, end) = vehicles[row], tables.saved_span[vehicles[row]]
        if first == NOT_SAVED:
            listed = scratch[: list_entries(tables, vehicle, now_ticks[row], scratch)]
        else:
            listed = tables.saved[first:end]
        x, y = track[now_row, vehicle, 0], track[now_row, vehicle, 1]
        counts[row], nearest_m2[:] = len(listed), np.inf
        for entry in range(len(listed) if k else 0):
            then, sender = (
                int(listed[entry, ARRIVAL] / ticks_per_window),
                int(listed[entry, SENDER]),
            )
            dx_m, dy_m = offset_m(track[then, sender, 0] - x, track[then, sender, 1] - y, scale)
            distance_m2, place = dx_m * dx_m + dy_m * dy_m, min(entry, k)
            while place > 0 and distance_m2 < nearest_m2[place - 1]:
                nearest[place], nearest_m2[place] = nearest[place - 1], nearest_m2[place - 1]
                place -= 1
            nearest[place], nearest_m2[place] = entry, distance_m2

        for place in range(k):
            one = found[row, place]
            one[_DISTANCE_M] = math.sqrt(nearest_m2[place])
            if place >= len(listed):
                one[_VEHICLE], one[_CELL], one[_RSRP_DBM] = -1, -1, RSRP_FLOOR_DBM
                one[_AGE_S] = tables.expiry_ticks * tick_s
                continue
            packet = listed[nearest[place]]
            then, sender = int(packet[ARRIVAL] / ticks_per_window), int(packet[SENDER])
            its_x, its_y = track[then, sender, 0], track[then, sender, 1]
            one[_OFFSET_M], one[_OFFSET_M + 1] = offset_m(its_x - x, its_y - y, scale)
            if presence[then - 1, sender]:
                before = track[then - 1, sender]
                dx_m, dy_m = offset_m(its_x - before[0], its_y - before[1], scale)
                one[_VELOCITY_M_S], one[_VELOCITY_M_S + 1] = dx_m / window_s, dy_m / window_s
            one[_VEHICLE], one[_CELL] = sender, packet[CELL]
            one[_ARRIVAL] = int(packet[ARRIVAL]) + tables.first_tick
            one[_AGE_S] = (now_ticks[row] - one[_ARRIVAL]) * tick_s
            one[_RSRP_DBM] = noise_dbm + 10 * math.log10(packet[RSRP])
    return found, counts
