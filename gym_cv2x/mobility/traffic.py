"""What the radio needs to know about moving vehicles."""

from typing import Protocol

import numpy as np


class Traffic(Protocol):
    """The vehicles of one episode."""

    n_vehicles: int
    bounds_m: tuple[float, float, float, float]  # x_min, y_min, x_max, y_max
    wraps: bool  # whether the world repeats with the period of its longer side

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions in metres [count, vehicles, 2] and presence [count, vehicles]."""
        ...
