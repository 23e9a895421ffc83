"""The built-in features, by name. docs/environments.md describes each."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.access.needs import Declared
from gym_cv2x.access.scales import RECENT_PERIODS, scaled_power
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.observe.feature import Feature

FEATURES: dict[str, Feature] = {}
DEFAULT_FEATURES = ("sensed_power", "unsensed", "own")

# The measurement that each kind of feature reads as 1.
DISTANCE_SCALE_M = 1000.0
HELD_SCALE_WINDOWS = 200.0
SPEED_SCALE_MPS = 50.0
APPROACH_SCALE_MPS = 160.0  # from −80 to 80 m/s

_Function = Callable[[Declared], np.ndarray]


def feature(needs: Iterable[str], **form: Any) -> Callable[[_Function], _Function]:
    """Adds a function to `FEATURES` under its name. `form` has the other fields of `Feature`."""

    def add(function: _Function) -> _Function:
        FEATURES[function.__name__] = Feature(function, function.__name__, tuple(needs), **form)
        return function

    return add


def _pass_on(sensor: str, **form: Any) -> None:
    """A sensor that reads from 0 to 1 is a feature as it is."""
    FEATURES[sensor] = Feature(None, sensor, (sensor,), **form)


_pass_on("sensed_power", per_resource=True, is_power=True)
_pass_on("unsensed", per_resource=True)
_pass_on("own", per_resource=True)
_pass_on("recent_power", per_resource=True, shape=(RECENT_PERIODS,), is_power=True)
_pass_on("mean_power", per_resource=True, is_power=True)
_pass_on("slot_power", per_resource=True, is_power=True)
_pass_on("rsrp", per_resource=True)
_pass_on("released", per_resource=True)
_pass_on("excluded", per_resource=True)
_pass_on("delay", per_resource=True)
_pass_on("band_position", per_resource=True)
_pass_on("busy_ratio")
_pass_on("packet_size")


@feature(needs=["sender_distance_m"], per_resource=True)
def sender_distance(seen: Declared) -> np.ndarray:
    return np.minimum(seen["sender_distance_m"] / DISTANCE_SCALE_M, 1)


@feature(needs=["sender_approach_mps"], per_resource=True)
def sender_approach(seen: Declared) -> np.ndarray:
    return np.minimum(np.maximum(seen["sender_approach_mps"] / APPROACH_SCALE_MPS + 0.5, 0), 1)


@feature(needs=["held_windows"])
def held_time(seen: Declared) -> np.ndarray:
    return np.minimum(seen["held_windows"] / HELD_SCALE_WINDOWS, 1)


@feature(needs=["speed_mps"])
def speed(seen: Declared) -> np.ndarray:
    return np.minimum(seen["speed_mps"] / SPEED_SCALE_MPS, 1)


@feature(needs=["chosen_rssi"], is_power=True)
def chosen_power(seen: Declared) -> np.ndarray:
    return scaled_power(seen["chosen_rssi"])


def checked_features(names: Iterable[str]) -> tuple[str, ...]:
    """The names as a tuple, if they are known and distinct."""
    if not isinstance(names, Iterable) or isinstance(names, set | frozenset):
        raise InputError(f"features must be a list of names, in order, not {names!r}.")
    names = (names,) if isinstance(names, str) else tuple(names)
    for name in names:
        if not isinstance(name, str) or name not in FEATURES:
            raise unknown_name("feature", name, FEATURES)
    if not names or len(set(names)) < len(names):
        raise InputError(f"features must name at least one feature, and each once, not {names!r}.")
    return names


class AnyProtocolFeatures(tuple[str, ...]):
    """The features of a policy that does without those which a protocol does not have."""


def offered_by(protocol: str, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in names if FEATURES[name].is_offered_by(protocol))


def features_under(protocol: str, names: Iterable[str]) -> tuple[str, ...]:
    """The checked names, less any that are only wanted under another protocol."""
    if isinstance(names, AnyProtocolFeatures):
        return offered_by(protocol, names)
    return checked_features(names)


def refuse_missing(names: Iterable[str], protocol: str, reader: str) -> None:
    for name in names:
        if not FEATURES[name].is_offered_by(protocol):
            raise InputError(
                f"{reader} reads the feature {name}, which protocol={protocol!r} does not have."
            )


def needs_of(names: Iterable[str]) -> set[str]:
    """For `Access.switch_on`."""
    return {need for name in names for need in FEATURES[name].needs}


def measure(access: Access, names: Iterable[str], vehicles: np.ndarray) -> dict[str, np.ndarray]:
    """Each feature for present `vehicles`, one row each."""
    sensors = access.sense(vehicles)
    return {name: FEATURES[name].measure(sensors) for name in names}
