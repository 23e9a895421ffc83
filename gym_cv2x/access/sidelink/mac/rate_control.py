"""SAE J2945/1's rate by density, on the sidelink as J3161/1 has it: in whole intervals."""

import numpy as np

from gym_cv2x.access.neighbours import NeighbourKeeper
from gym_cv2x.access.packets.density import Density
from gym_cv2x.channel.channel import Channel
from gym_cv2x.config.sidelink import WINDOW_MS

HYSTERESIS = 0.05  # so that a count on the border between two intervals does not swing between them


class RateByDensity:
    def __init__(self, channel: Channel) -> None:
        grids = channel.scenario.config.grids
        most = max(len(grid.intervals) for grid in grids)
        self._slots_per_ms = grids[0].slots_per_ms
        self._intervals = np.array([np.resize(grid.intervals, most) for grid in grids])
        self._density = Density(channel, WINDOW_MS * self._slots_per_ms)

    def update(self, keeper: NeighbourKeeper, ues: np.ndarray, follows: np.ndarray) -> None:
        """At a window's start, set each vehicle's `wanted_rri`: the nearest that it may use."""
        vehicles, wanted_ms = self._density.update(keeper, follows)
        wanted = wanted_ms[:, None] * self._slots_per_ms
        allowed = self._intervals[ues["vehicle_class"][vehicles]]
        is_in_use = allowed == ues["wanted_rri"][vehicles, None]
        nearest = (abs(allowed - wanted) - 2 * HYSTERESIS * wanted * is_in_use).argmin(axis=1)
        ues["wanted_rri"] = 0
        ues["wanted_rri"][vehicles] = allowed[np.arange(len(vehicles)), nearest]
