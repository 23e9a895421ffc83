"""What a vehicle reports of each resource of its selection window, and of itself."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from gym_cv2x.access.base import Sensors, SensorTable
from gym_cv2x.access.scales import RECENT_PERIODS
from gym_cv2x.access.sidelink import readings
from gym_cv2x.access.sidelink.feedback.reports import reported_use
from gym_cv2x.config import Config

if TYPE_CHECKING:
    from gym_cv2x.access.sidelink.access import SidelinkAccess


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

    table: SensorTable
    by_resource, by_vehicle = readings.BY_RESOURCE, readings.BY_VEHICLE

    def __init__(self, access: "SidelinkAccess", vehicles: np.ndarray) -> None:
        super().__init__(access, vehicles)
        are_due = vehicles is access.due
        candidates = access.candidates_of_due if are_due else access.candidates(vehicles)
        self.table = table = SensorTable(
            np.empty((len(self.by_resource), len(vehicles), candidates.shape[2]), np.float32),
            np.empty((len(self.by_vehicle), len(vehicles)), np.float32),
        )
        readings.take_readings(access.for_readings, vehicles, candidates, are_due, *table)
        readings.to_scale(table.by_resource[: readings.RSRP + 1])

    def sensed_power(self) -> np.ndarray:
        return self.table.by_resource[readings.SENSED]

    def unsensed(self) -> np.ndarray:
        return np.asarray(self.table.by_resource[readings.UNSENSED] > 0)

    def own(self) -> np.ndarray:
        return np.asarray(self.table.by_resource[readings.OWN] > 0)

    def recent_power(self) -> np.ndarray:
        earlier = self._access.earlier_rssi(self._vehicles, RECENT_PERIODS)
        return readings.to_scale(1 + earlier[None])[0]

    def mean_power(self) -> np.ndarray:
        return self.table.by_resource[readings.MEAN]

    def slot_power(self) -> np.ndarray:
        return self.table.by_resource[readings.SLOT]

    def rsrp(self) -> np.ndarray:
        return self.table.by_resource[readings.RSRP]

    def excluded(self) -> np.ndarray:
        return self.table.by_resource[readings.EXCLUDED]

    def delay(self) -> np.ndarray:
        return self.table.by_resource[readings.DELAY]

    def band_position(self) -> np.ndarray:
        return self.table.by_resource[readings.BAND]

    def slot_phase(self) -> np.ndarray:
        pool, now = self._access.pool, self._access.choice_ticks(self._vehicles)
        slots = now[:, None] + pool.t1 + np.arange(self._access.config.resources) // pool.n_starts
        period = pool.rri or pool.window_slots
        return np.asarray(slots % period / period)

    def sender_distance_m(self) -> np.ndarray:
        return self.table.by_resource[readings.DISTANCE]

    def sender_approach_mps(self) -> np.ndarray:
        return self.table.by_resource[readings.APPROACH]

    def held_windows(self) -> np.ndarray:
        return self.table.by_vehicle[readings.HELD_WINDOWS]

    def chosen_rssi(self) -> np.ndarray:
        return self.table.by_vehicle[readings.CHOSEN_RSSI]

    def busy_ratio(self) -> np.ndarray:
        return self.table.by_vehicle[readings.BUSY_RATIO]

    def packet_size(self) -> np.ndarray:
        return self.table.by_vehicle[readings.PACKET_SIZE]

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
