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
    ]
)


def plan_copies(
    sensors: type[Sensors], features: Mapping[str, Feature], slices: Mapping[str, slice]
) -> tuple[np.ndarray, set[str]]:
    """For `copy_from_table`, and the names of the features that it will fill."""
    copies = {}
    for name, feature in features.items():
        if isinstance(feature, BuiltInFeature) and feature.full_scale is not None:
            readings = sensors.by_resource if feature.per_resource else sensors.by_vehicle
            if feature.sensors[0] in readings:
                source = (readings.index(feature.sensors[0]), feature.per_resource)
                copies[name] = (*source, slices[name].start, feature.full_scale, feature.offset)
    return np.array(list(copies.values()), _COPY), set(copies)


@kernel_in_place
def copy_from_table(
    by_resource: np.ndarray, by_vehicle: np.ndarray, copies: np.ndarray, flat: np.ndarray
) -> None:
    """The first two are a `SensorTable`. `flat` is [vehicle, entry]."""
    for row in range(len(flat)):
        for copy in copies:
            if copy.per_resource:
                readings = by_resource[copy.reading, row]
            else:
                readings = by_vehicle[copy.reading, row : row + 1]
            entries, full_scale, offset = (
                flat[row, copy.first_entry :],
                copy.full_scale,
                copy.offset,
            )
            for index in range(len(readings)):
                value = readings[index] / full_scale + offset
                entries[index] = min(max(value, np.float32(0)), np.float32(1))
