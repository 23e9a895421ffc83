"""What a vehicle reports of each resource of its selection window, and of itself.

Only two or three vehicles are due together, so a NumPy call for each step would cost far more than
the work. One kernel therefore makes most of the readings at once.
"""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from gym_cv2x.access.base import Sensors
from gym_cv2x.access.scales import POWER_SCALE_DB, RECENT_PERIODS, RSRP_SCALE_DB
from gym_cv2x.access.sidelink.feedback.reports import reported_use
from gym_cv2x.access.sidelink.mac.sensing import EXCLUDED, MEAN_RSSI, RSRP, RSSI, SENDER
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.channel.tiles import Scale, length_m
from gym_cv2x.config import Config
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.compiling import Fields, inlined, kernel

if TYPE_CHECKING:
    from gym_cv2x.access.sidelink.access import SidelinkAccess

# The readings by resource. The first four start as ratios: 1 + power over noise, and the RSRP over
# its floor. `_to_scale` then turns them into values from 0 to 1.
_SENSED, _MEAN, _SLOT, _RSRP, _OWN, _DELAY, _BAND = range(7)
_SCALES_DB = np.array([POWER_SCALE_DB] * 3 + [RSRP_SCALE_DB])[:, None, None]
_SCALE_PER_LOGARITHM = (10 / math.log(10) / _SCALES_DB).astype(np.float32)
_HELD_WINDOWS, _SIZE_INDEX, _CHOSEN_RSSI = range(3)  # the readings by vehicle


def switches_lacking(config: Config) -> dict[str, str]:
    switches = {
        "choices, such as power_choices_dbm": (config.settings, ["setting_index"]),
        "feedback='nack' or 'ack'": (config.kinds_of_feedback, ["nack_share", "nack_power"]),
        "conflict_warnings=True": (config.conflict_warnings, ["warned_share"]),
        "reception_reports=True": (config.reception_reports, ["reported_prr", "reported_use"]),
    }
    return {name: what for what, (is_on, names) in switches.items() for name in names if not is_on}


class SidelinkSensors(Sensors["SidelinkAccess"]):
    """docs/environments.md describes each as a feature."""

    def __init__(self, access: "SidelinkAccess", vehicles: np.ndarray) -> None:
        super().__init__(access, vehicles)
        self._candidates = access.candidates(vehicles)
        self._by_resource, self._by_vehicle = _readings(
            *access.pool_and_ues, access.window, self._candidates, vehicles, access.rsrp_floor
        )
        _to_scale(self._by_resource[: len(_SCALE_PER_LOGARITHM)], _SCALE_PER_LOGARITHM)

    def sensed_power(self) -> np.ndarray:
        return self._by_resource[_SENSED]

    def unsensed(self) -> np.ndarray:
        return np.asarray(self._candidates[:, RSSI] == np.inf)

    def own(self) -> np.ndarray:
        return np.asarray(self._by_resource[_OWN] > 0)

    def recent_power(self) -> np.ndarray:
        earlier = self._access.earlier_rssi(self._vehicles, RECENT_PERIODS)
        return _to_scale(1 + earlier, _SCALE_PER_LOGARITHM[0])

    def mean_power(self) -> np.ndarray:
        return self._by_resource[_MEAN]

    def slot_power(self) -> np.ndarray:
        return self._by_resource[_SLOT]

    def rsrp(self) -> np.ndarray:
        return self._by_resource[_RSRP]

    def excluded(self) -> np.ndarray:
        return self._candidates[:, EXCLUDED]

    def delay(self) -> np.ndarray:
        return self._by_resource[_DELAY]

    def band_position(self) -> np.ndarray:
        return self._by_resource[_BAND]

    def slot_phase(self) -> np.ndarray:
        pool, now = self._access.pool, self._access.choice_ticks(self._vehicles)
        slots = now[:, None] + pool.t1 + np.arange(self._candidates.shape[2]) // pool.n_starts
        period = pool.rri or pool.window_slots
        return np.asarray(slots % period / period)

    def sender_distance_m(self) -> np.ndarray:
        return self._senders[0]

    def sender_approach_mps(self) -> np.ndarray:
        return self._senders[1]

    def held_windows(self) -> np.ndarray:
        return self._by_vehicle[_HELD_WINDOWS]

    def chosen_rssi(self) -> np.ndarray:
        return self._by_vehicle[_CHOSEN_RSSI]

    def busy_ratio(self) -> np.ndarray:
        return self._access.busy_ratios[self._vehicles]

    def packet_size(self) -> np.ndarray:
        classes = self._access.radios.vehicle_class[self._vehicles]
        return self._access.size_shares[classes, self._by_vehicle[_SIZE_INDEX].astype(int)]

    def setting_index(self) -> np.ndarray:
        ues = self._access.pool_and_ues[1]
        return np.asarray(ues["setting"][self._vehicles] - ues["first_setting"][self._vehicles])

    def nack_share(self) -> np.ndarray:
        return self._share("nacked", "first_copies")

    def nack_power(self) -> np.ndarray:
        return self._share("nack_power", "first_copies")

    def warned_share(self) -> np.ndarray:
        return self._share("warned", "announcements")

    def reported_prr(self) -> np.ndarray:
        return self._share("confirmed", "reports") + (self._evidence["reports"] == 0)

    def reported_use(self) -> np.ndarray:
        access, vehicles = self._access, self._vehicles
        assert access.feedback is not None and access.neighbours is not None, "switch them on"
        pool_fields, ues = access.pool_and_ues
        widths = access.pool.widths[ues["first_setting"][vehicles], ues["size_index"][vehicles]]
        known = (tuple(access.neighbours.tables), access.feedback.state.decoded_cells)
        when = (vehicles, access.choice_ticks(vehicles), widths)
        return reported_use(pool_fields, *known, access.neighbours.most_entries, *when)

    def _share(self, part: str, whole: str) -> np.ndarray:
        return np.asarray(self._evidence[part] / np.maximum(self._evidence[whole], 1), np.float32)

    @functools.cached_property
    def _evidence(self) -> np.ndarray:
        assert self._access.feedback is not None
        return self._access.feedback.evidence_of(self._vehicles)

    @functools.cached_property
    def _senders(self) -> np.ndarray:
        channel = self._access.channel
        return _senders_motion(self._candidates, self._vehicles, *channel.last_move)


def _to_scale(ratios: np.ndarray, scale_per_logarithm: np.ndarray) -> np.ndarray:
    np.log(ratios, out=ratios)  # several times quicker than log1p
    ratios *= scale_per_logarithm
    return np.minimum(ratios, np.float32(1), out=ratios)


@kernel
def _readings(
    pool_fields: Fields,
    ues: np.ndarray,
    window: int,
    all_candidates: np.ndarray,
    vehicles: np.ndarray,
    rsrp_floor: float,
) -> tuple[np.ndarray, np.ndarray]:
    """[reading, vehicle, resource], and [reading, vehicle]."""
    pool, one = Pool(*pool_fields), np.float32(1)
    by_resource = np.zeros((7, len(vehicles), all_candidates.shape[2]), np.float32)
    by_vehicle = np.empty((3, len(vehicles)), np.float32)
    for row in range(len(vehicles)):
        ue, candidates, readings = ues[vehicles[row]], all_candidates[row], by_resource[:, row]
        for resource in range(candidates.shape[1]):
            readings[_SENSED, resource] = one + candidates[RSSI, resource]
            readings[_MEAN, resource] = one + candidates[MEAN_RSSI, resource]
            readings[_RSRP, resource] = max(
                one, candidates[RSRP, resource] / np.float32(rsrp_floor)
            )
        last_start = max(1, pool.subchannels - pool.widths[ue.first_setting, ue.size_index])
        for delay in range(pool.t2 - pool.t1 + 1):
            first, loudest = delay * pool.n_starts, one
            for resource in range(first, first + pool.n_starts):
                if readings[_SENSED, resource] < np.inf:
                    loudest = max(loudest, readings[_SENSED, resource])
            share_of_deadline = min(1.0, (pool.t1 + delay) / ue.deadline)
            for start in range(pool.n_starts):
                readings[_SLOT, first + start] = loudest
                readings[_DELAY, first + start] = share_of_deadline
                readings[_BAND, first + start] = min(1.0, start / last_start)
        if ue.is_due and ue.own_resource >= 0:
            readings[_OWN, ue.own_resource] = 1
        held_windows = max(window - ue.selected_slot // pool.window_slots, 0)
        by_vehicle[_HELD_WINDOWS, row] = held_windows * (ue.grant_copies > 0)
        by_vehicle[_SIZE_INDEX, row] = ue.size_index
        by_vehicle[_CHOSEN_RSSI, row] = ue.chosen_rssi
    return by_resource, by_vehicle


@kernel
def _senders_motion(
    candidates: np.ndarray,
    vehicles: np.ndarray,
    track: np.ndarray,
    presence: np.ndarray,
    scale: Scale,
) -> np.ndarray:
    """[(distance in m, speed of approach in m/s), vehicle, resource]; infinite and 0 for no sender.

    A decoded packet gives its sender's position and motion, which are taken to be exact.
    """
    found = np.zeros((2, len(vehicles), candidates.shape[2]), np.float32)
    found[0] = np.inf
    for row, vehicle in enumerate(vehicles):
        for resource in range(candidates.shape[2]):
            sender = int(candidates[row, SENDER, resource]) - 1
            if sender < 0 or not presence[1, sender]:
                continue
            if resource and candidates[row, SENDER, resource - 1] == sender + 1:  # the same again
                found[0, row, resource] = found[0, row, resource - 1]
                found[1, row, resource] = found[1, row, resource - 1]
                continue
            now_m = _distance_m(track[1], sender, vehicle, scale)
            found[0, row, resource] = now_m
            if presence[0, sender] and presence[0, vehicle]:
                before_m = _distance_m(track[0], sender, vehicle, scale)
                found[1, row, resource] = (before_m - now_m) * 1000 / WINDOW_MS
    return found


@inlined
def _distance_m(xy: np.ndarray, one: int, other: int, scale: Scale) -> float:
    return length_m(xy[one, 0] - xy[other, 0], xy[one, 1] - xy[other, 1], scale)
