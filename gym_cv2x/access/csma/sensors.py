"""What a vehicle reports under 802.11p."""

from typing import TYPE_CHECKING

import numpy as np

from gym_cv2x.access.base import Sensors

if TYPE_CHECKING:
    from gym_cv2x.access.csma.access import CsmaAccess


class CsmaSensors(Sensors["CsmaAccess"]):
    """docs/environments.md describes the features that are made of these."""

    _access: "CsmaAccess"

    def busy_ratio(self) -> np.ndarray:
        return self._access.busy_ratios[self._vehicles]

    def waited_s(self) -> np.ndarray:
        """The mean of its packets since its last choice, until they were sent or dropped."""
        stations, vehicles = self._access.stations, self._vehicles
        packets = np.maximum(stations["packets_ended"][vehicles], 1)
        return np.asarray(stations["waited_us"][vehicles] / packets / self._access.ticks_per_s)

    def packet_size(self) -> np.ndarray:
        stations, sizes = self._access.stations[self._vehicles], self._access.sizes
        return np.asarray(sizes[stations["vehicle_class"], stations["size_index"]] / sizes.max())

    def setting_index(self) -> np.ndarray:
        return self._access.setting[self._vehicles]
