"""What a vehicle measures in a window of the paper's protocol."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from gym_cv2x.access.base import Sensors
from gym_cv2x.access.paper.decoding import Overheard
from gym_cv2x.access.scales import (
    RECENT_PERIODS,
    RSRP_FLOOR_DBM,
    RSRP_SCALE_DB,
    scaled_power,
)

if TYPE_CHECKING:
    from gym_cv2x.access.paper.access import PaperAccess


@functools.lru_cache(maxsize=4)
def _flags_by_own(subchannels: int) -> np.ndarray:
    """[own subchannel, subchannel]. The last row is for −1, which stands for none."""
    return np.eye(subchannels + 1, subchannels, dtype=bool)


class PaperSensors(Sensors["PaperAccess"]):
    """Each measurement is made at most once."""

    def __init__(self, access: "PaperAccess", vehicles: np.ndarray) -> None:
        super().__init__(access, vehicles)
        self._power, self._unsensed = access.sensed_power(vehicles)
        self._scaled_power: np.ndarray | None = None

    def sensed_power(self) -> np.ndarray:
        if self._scaled_power is None:
            self._scaled_power = scaled_power(self._power)
        return self._scaled_power

    def unsensed(self) -> np.ndarray:
        return self._unsensed

    def own(self) -> np.ndarray:
        return _flags_by_own(self._power.shape[1]).take(self._access.own(self._vehicles), axis=0)

    def recent_power(self) -> np.ndarray:
        return scaled_power(self._access.history(self._vehicles)[:, 1 : 1 + RECENT_PERIODS])

    def mean_power(self) -> np.ndarray:
        return scaled_power(self._access.mean_power(self._vehicles))

    def rsrp(self) -> np.ndarray:
        """TS 36.214 §5.1.29: the mean power of one resource element."""
        config = self._access.config
        rsrp = self._control_messages.power / self._access.receiver.resource_elements
        heard = np.flatnonzero(rsrp > 0)  # the logarithm is most of the work
        rsrp_dbm = config.noise_dbm + 10 * np.log10(rsrp.take(heard))
        rsrp.put(heard, np.minimum(np.maximum((rsrp_dbm - RSRP_FLOOR_DBM) / RSRP_SCALE_DB, 0), 1))
        return rsrp

    def released(self) -> np.ndarray:
        """Where a decoded control message says that its sender's reservation ends with it.

        TS 36.213 table 14.2.1-2: the resource reservation field is 0 in the last message.
        """
        ends = np.zeros(self._access.scenario.n_radios + 1, bool)  # the last is for "no sender"
        ends[self._access.due] = True
        return ends.take(self._control_messages.sender)

    def slot_phase(self) -> np.ndarray:
        subchannels = self._power.shape[1]
        return np.tile(np.arange(subchannels) / subchannels, (len(self._vehicles), 1))

    def sender_distance_m(self) -> np.ndarray:
        return self._access.overhear(self._vehicles).distance_m

    def held_windows(self) -> np.ndarray:
        return self._access.held_windows[self._vehicles]

    def chosen_rssi(self) -> np.ndarray:
        """What it sensed on its subchannel when it moved there."""
        assert self._access.chosen_rssi is not None, "switch it on first"
        return self._access.chosen_rssi[self._vehicles]

    @functools.cached_property
    def _control_messages(self) -> Overheard:
        return self._access.overhear(self._vehicles, self._access.config.control_threshold_db)
