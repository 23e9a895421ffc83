"""Lays features out straight from a protocol's `SensorTable`, in one call for all that it holds."""

from collections.abc import Mapping

import numpy as np

from gym_cv2x.access.base import Sensors
from gym_cv2x.kernels.compiling import kernel_in_place
from gym_cv2x.observe.feature import BuiltInFeature, Feature

_COPY = np.dtype(
    [
        ("reading", np.int32),
        ("per_resource", np.int32),
        ("first_entry", np.int32),  # in the flat observation
        ("full_scale", np.float32),  # these two are as in `BuiltInFeature`
        ("offset", np.float32),
        ("half_scale", np.float32),  # unless it is 0, a value v becomes v / (v + this)
    ]
)


def plan_copies(
    sensors: type[Sensors],
    features: Mapping[str, Feature],
    slices: Mapping[str, slice],
    half_scale_of_powers: float,
) -> tuple[np.ndarray, set[str]]:
    """For `copy_from_table`, and the names of the features that it will fill."""
    copies = {}
    for name, feature in features.items():
        if isinstance(feature, BuiltInFeature) and feature.full_scale is not None:
            readings = sensors.by_resource if feature.per_resource else sensors.by_vehicle
            if feature.sensors[0] in readings:
                source = (readings.index(feature.sensors[0]), feature.per_resource)
                scale = (
                    feature.full_scale,
                    feature.offset,
                    half_scale_of_powers * feature.is_power,
                )
                copies[name] = (*source, slices[name].start, *scale)
    return np.array(list(copies.values()), _COPY), set(copies)


@kernel_in_place
def copy_from_table(
    by_resource: np.ndarray,
    by_vehicle: np.ndarray,
    copies: np.ndarray,
    shown: np.ndarray | None,
    flat: np.ndarray,
) -> None:
    """The first two are a `SensorTable`. `flat` is [vehicle, entry].

    `shown` [vehicle, column] has the resource of each column, unless all are shown in order.
    """
    for row in range(len(flat)):
        for copy in copies:
            entries = flat[row, copy.first_entry :]
            if not copy.per_resource:
                readings = by_vehicle[copy.reading, row : row + 1]
            elif shown is None:
                readings = by_resource[copy.reading, row]
            else:
                readings = entries[: shown.shape[1]]
                for column in range(len(readings)):
                    readings[column] = by_resource[copy.reading, row, shown[row, column]]
            full_scale, offset = copy.full_scale, copy.offset
            for index in range(len(readings)):
                value = readings[index] / full_scale + offset
                entries[index] = min(max(value, np.float32(0)), np.float32(1))
            for index in range(len(readings) if copy.half_scale else 0):
                entries[index] /= entries[index] + copy.half_scale
