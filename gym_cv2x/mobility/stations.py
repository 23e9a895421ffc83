"""Fixed stations, such as roadside units, as the last rows of some traffic."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_cv2x.config.classes import in_class
from gym_cv2x.config.vehicle_class import VehicleClass
from gym_cv2x.mobility.traffic import Traffic


def station_ids(classes: Mapping[str, VehicleClass]) -> list[str]:
    return [
        f"{name}-{n}" for name, kind in classes.items() for n in range(len(kind.positions_m or ()))
    ]


def check_stations(classes: Mapping[str, VehicleClass], bounds_m: Any, reach_m: float) -> None:
    low_m, high_m = np.reshape(bounds_m, (2, 2))
    for name, kind in classes.items():
        for x_m, y_m in kind.positions_m or ():
            if np.hypot(*(np.clip((x_m, y_m), low_m, high_m) - (x_m, y_m))) > reach_m:
                raise in_class(
                    name,
                    f"Its station at ({x_m:g}, {y_m:g}) is over {reach_m:g} m from the traffic, "
                    f"whose x runs from {low_m[0]:.0f} to {high_m[0]:.0f} and y from "
                    f"{low_m[1]:.0f} to {high_m[1]:.0f}.",
                )


class WithStations:
    def __init__(self, vehicles: Traffic, classes: Mapping[str, VehicleClass]) -> None:
        self._vehicles = vehicles
        self._points_m = np.array(
            [point for c in classes.values() for point in c.positions_m or ()]
        )
        self.n_vehicles = vehicles.n_vehicles + len(self._points_m)
        self.wraps, self.aspect, self.streets_m = (
            vehicles.wraps,
            vehicles.aspect,
            vehicles.streets_m,
        )
        self.bounds_m = vehicles.bounds_m
        if not self.wraps:  # else the bounds are the world's period
            corners_m = np.vstack([np.reshape(vehicles.bounds_m, (2, 2)), self._points_m])
            (x_min, y_min), (x_max, y_max) = corners_m.min(axis=0), corners_m.max(axis=0)
            self.bounds_m = (float(x_min), float(y_min), float(x_max), float(y_max))

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        positions_m, present = self._vehicles.next_windows(count)
        fixed_m = np.tile(self._points_m, (count, 1, 1))
        return np.hstack([positions_m, fixed_m]), np.hstack(
            [present, np.ones(fixed_m.shape[:2], bool)]
        )
