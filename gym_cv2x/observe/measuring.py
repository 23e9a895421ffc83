"""Computes features for some vehicles at one stop, and checks what users' own ones give."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gym_cv2x.access.base import Access, Sensors
from gym_cv2x.access.needs import undeclared
from gym_cv2x.errors import InputError
from gym_cv2x.observe.feature import BuiltInFeature, Feature
from gym_cv2x.observe.features import FEATURES
from gym_cv2x.observe.seen import OWN_STATE, Seen
from gym_cv2x.observe.selection import Listed, feature_of, name_of

# Most features are one of these, and take a shorter way than those that need others.
_SENSORS = {name for name, feature in FEATURES.items() if feature.is_a_sensor}
_MADE_OF_SENSORS = {name for name, feature in FEATURES.items() if not feature.needs}


def measure(
    access: Access, features: Iterable[Listed], vehicles: np.ndarray, sensors: Sensors | None = None
) -> Seen:
    """Each feature by its name, with a row for each of these present `vehicles`."""
    sensors, seen = sensors or access.sense(vehicles), Seen()
    readings, others = _Readings(sensors), None
    for listed in features:
        if isinstance(listed, str) and listed in _SENSORS:
            seen[listed] = getattr(sensors, listed)()
        elif isinstance(listed, str) and listed in _MADE_OF_SENSORS:
            built_in = FEATURES[listed]
            readings.about(access, vehicles, f"The feature {listed}", built_in.sensors)
            seen[listed] = built_in.function(readings)
        else:
            others, feature = others or _Measurement(access, sensors, vehicles), feature_of(listed)
            seen[feature.name] = others.values_of(feature)
    return seen


class _Readings(Seen):
    """Gives the sensors that a built-in feature has declared, by name."""

    __slots__ = ("_sensors",)

    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors

    def __missing__(self, name: str) -> Any:
        if name in self._declared:
            return getattr(self._sensors, name)()
        return super().__missing__(name)

    def _undeclared(self, name: str) -> Exception:
        return undeclared(str(self._reader), name, name)


class _Measurement:
    """Computes each feature once, however many others read it."""

    def __init__(self, access: Access, sensors: Sensors, vehicles: np.ndarray) -> None:
        self.access, self.sensors, self.vehicles = access, sensors, vehicles
        self._values: dict[int, np.ndarray] = {}

    def values_of(self, feature: Feature) -> np.ndarray:
        if id(feature) not in self._values:
            self._values[id(feature)] = self._compute(feature)
        return self._values[id(feature)]

    def _compute(self, feature: Feature) -> np.ndarray:
        needs = {name_of(need): need for need in feature.needs}
        seen = _SeenByFeature(self, feature, needs)
        seen.about(self.access, self.vehicles, f"The feature {feature.name}", needs)
        if isinstance(feature, BuiltInFeature):
            return feature.function(seen)
        shape = (len(self.vehicles), *feature.shape_on(self.access.config.resources))
        if len(self.vehicles) == 0:  # which users' code need not expect
            return np.zeros(shape, np.float32)
        is_warming_up = self.access.elapsed_windows < self.access.scenario.warmup_windows
        return _checked_values(feature, feature.function(seen), shape, is_warming_up)


class _SeenByFeature(Seen):
    """Computes what a feature needs when that is read."""

    __slots__ = ("_feature", "_measurement", "_needs")

    def __init__(
        self, measurement: _Measurement, feature: Feature, needs: dict[str, Listed]
    ) -> None:
        self._measurement, self._feature, self._needs = measurement, feature, needs

    def __missing__(self, name: str) -> Any:
        if isinstance(self._feature, BuiltInFeature) and name in self._feature.sensors:
            return getattr(self._measurement.sensors, name)()
        if name not in self._needs or self._needs[name] in OWN_STATE:
            return super().__missing__(name)
        self[name] = self._measurement.values_of(feature_of(self._needs[name])).copy()
        return self[name]  # a copy, since the observation must not change with it

    def _undeclared(self, name: str) -> Exception:
        return undeclared(str(self._reader), name, name)

    def __contains__(self, name: object) -> bool:
        return name in self._needs

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._needs else default


def _checked_values(
    feature: Feature, given: Any, shape: tuple[int, ...], is_warming_up: bool
) -> np.ndarray:
    try:
        values = np.asarray(given)
    except (ValueError, TypeError, RuntimeError):  # ragged, or a tensor with a gradient
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or values.shape != shape:
        found = f"{values.dtype} of shape {values.shape}" if values.ndim else f"{given!r:.60}"
        raise InputError(
            f"The feature {feature.name} must give numbers of shape {shape}, with a row for each "
            f"of {shape[0]} vehicles, not {found}."
        )
    values = values.astype(np.float32)
    low, high = np.float32(feature.low), np.float32(feature.high)
    lowest, highest = values.min(), values.max()
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        raise InputError(
            f"The feature {feature.name} gave {'NaN' if np.isnan(lowest) else 'an infinity'}. Its "
            "values must be finite: clip them, or fill in what is missing."
        )
    if lowest < low or highest > high:
        raise InputError(
            f"The feature {feature.name} gave {lowest if lowest < low else highest:.9g}, outside "
            f"its bounds of {low:g} to {high:g}. Clip it, or declare others with low= and high=."
            + " This was in the warm-up, when seen.time_s is negative."
            * is_warming_up
        )
    return values
