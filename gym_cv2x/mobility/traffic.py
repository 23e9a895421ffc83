"""What the radio needs to know about moving vehicles."""

from typing import Any, Protocol

import numpy as np


class Traffic(Protocol):
    """The vehicles of one episode."""

    n_vehicles: int
    bounds_m: tuple[float, float, float, float]  # x_min, y_min, x_max, y_max
    wraps: bool  # whether the world repeats
    aspect: float  # its period along y over that along x; 1 unless it is a torus that is not square
    streets_m: np.ndarray  # [street, end, 2], for pictures; empty for a trace

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions in metres [count, vehicles, 2] and presence [count, vehicles]."""
        ...


def world_period_m(traffic: Traffic) -> np.ndarray:
    """Along x and y. Where the world does not repeat, it is too long to shorten any distance."""
    x_min, y_min, x_max, y_max = traffic.bounds_m
    side_m = max(x_max - x_min, (y_max - y_min) / traffic.aspect, 1.0)
    return side_m * (np.array([1, traffic.aspect]) if traffic.wraps else np.full(2, 3.0))


def grid_streets_m(size_m: Any, counts: tuple[int, int]) -> np.ndarray:
    """Evenly spaced streets from edge to edge: so many across x, then so many across y."""
    width_m, height_m = size_m
    xs_m, ys_m = ((np.arange(n) + 0.5) * side / n for side, n in zip(size_m, counts, strict=True))
    return np.array(
        [[(x_m, 0), (x_m, height_m)] for x_m in xs_m] + [[(0, y_m), (width_m, y_m)] for y_m in ys_m]
    )
