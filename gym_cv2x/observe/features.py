"""The built-in features, by name. docs/environments.md describes each."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gym_cv2x.access.scales import RECENT_PERIODS, RSRP_FLOOR_DBM, RSRP_SCALE_DB, scaled_power
from gym_cv2x.config import Config
from gym_cv2x.kernels.compiling import kernel
from gym_cv2x.observe.feature import BuiltInFeature
from gym_cv2x.observe.seen import NEIGHBOURS, Seen

FEATURES: dict[str, BuiltInFeature] = {}
DEFAULT_FEATURES = ("sensed_power", "unsensed", "own")
NEAREST = 8  # the neighbours in the feature of that name
STANDING_MPS = 0.1  # slower than this, a vehicle has no heading

# The measurement that each kind of feature reads as 1.
DISTANCE_SCALE_M = 1000.0
HELD_SCALE_WINDOWS = 200.0
SPEED_SCALE_MPS = 50.0
APPROACH_SCALE_MPS = 160.0  # from −80 to 80 m/s
COUNT_SCALE = 250.0  # neighbours
WAITING_UNIT_S, WAITING_DECADES = 1e-4, 4  # so a wait of 1 s

_Function = Callable[[Seen], np.ndarray]


def feature(sensors: Iterable[str] = (), **form: Any) -> Callable[[_Function], _Function]:
    """Adds a function to `FEATURES` under its name. `form` has the other fields of a feature."""

    def add(function: _Function) -> _Function:
        FEATURES[function.__name__] = BuiltInFeature(function, sensors=tuple(sensors), **form)
        return function

    return add


def _pass_on(sensor: str, **form: Any) -> None:
    """A sensor that reads from 0 to 1 is a feature as it is."""
    FEATURES[sensor] = BuiltInFeature.of_sensor(sensor, **form)


def _scale(name: str, sensor: str, full_scale: float, **form: Any) -> None:
    """A sensor that has a unit becomes a feature, in which `full_scale` reads as 1."""
    FEATURES[name] = BuiltInFeature.scaled(name, sensor, full_scale, **form)


_pass_on("sensed_power", per_resource=True, on_power_scale=True)
_pass_on("unsensed", per_resource=True)
_pass_on("own", per_resource=True)
_pass_on("recent_power", per_resource=True, shape=(RECENT_PERIODS,), on_power_scale=True)
_pass_on("mean_power", per_resource=True, on_power_scale=True)
_pass_on("slot_power", per_resource=True, on_power_scale=True)
_pass_on("rsrp", per_resource=True)
_pass_on("released", per_resource=True)
_pass_on("excluded", per_resource=True)
_pass_on("delay", per_resource=True)
_pass_on("band_position", per_resource=True)
_pass_on("slot_phase", per_resource=True)
_pass_on("busy_ratio")
_pass_on("packet_size")
_pass_on("nack_share")
_pass_on("nack_power", on_power_scale=True)
_pass_on("warned_share")
_pass_on("reported_prr")
_pass_on("reported_use", per_resource=True)
_scale("sender_distance", "sender_distance_m", DISTANCE_SCALE_M, per_resource=True)
_scale("sender_approach", "sender_approach_mps", APPROACH_SCALE_MPS, offset=0.5, per_resource=True)
_scale("held_time", "held_windows", HELD_SCALE_WINDOWS)
_scale("speed", "speed_mps", SPEED_SCALE_MPS)


@feature(sensors=["chosen_rssi"], on_power_scale=True)
def chosen_power(seen: Seen) -> np.ndarray:
    return scaled_power(seen["chosen_rssi"])


@feature(sensors=["waited_s"])
def waiting_time(seen: Seen) -> np.ndarray:
    return np.minimum(np.log10(1 + seen["waited_s"] / WAITING_UNIT_S) / WAITING_DECADES, 1)


@feature(sensors=["setting_index"], shape=(4,))
def setting(seen: Seen) -> np.ndarray:
    return _places_among_choices(seen.config)[seen["setting_index"]]


@functools.lru_cache(maxsize=4)
def _places_among_choices(config: Config) -> np.ndarray:
    """[setting, field]: from 0 for the lowest of that field's choices to 1 for the highest."""
    places = np.zeros((len(config.settings), 4), np.float32)
    for field, values in enumerate(zip(*config.settings, strict=True)):
        ranks = np.unique(values, return_inverse=True)[1]
        places[:, field] = ranks / max(ranks.max(), 1)
    return places


@feature(shape=(2,))
def position(seen: Seen) -> np.ndarray:
    low_m, high_m = seen.map_bounds_m
    return np.asarray((seen.position_m - low_m) / np.maximum(high_m - low_m, 1)).clip(0, 1)


@feature(shape=(2,))
def heading(seen: Seen) -> np.ndarray:
    velocity = seen.velocity_m_s
    speed_mps = np.hypot(velocity[:, :1], velocity[:, 1:])
    return np.asarray(0.5 + velocity / (2 * np.where(speed_mps > STANDING_MPS, speed_mps, np.inf)))


@feature(needs=[NEIGHBOURS])
def neighbour_count(seen: Seen) -> np.ndarray:
    return np.minimum(seen.neighbours(0).count / COUNT_SCALE, 1)


@feature(needs=[NEIGHBOURS], shape=(NEAREST, 8))
def neighbours(seen: Seen) -> np.ndarray:
    near, config = seen.neighbours(NEAREST), seen.config
    known = (near.distance_m, near.offset_m, near.velocity_m_s, near.rsrp_dbm, near.age_s)
    return _as_from_the_seat(
        *known, seen.velocity_m_s, config.awareness_m, config.neighbour_expiry_s
    )


@kernel
def _as_from_the_seat(
    distance_m: np.ndarray,
    offset_m: np.ndarray,
    velocity_mps: np.ndarray,
    rsrp_dbm: np.ndarray,
    age_s: np.ndarray,
    own_velocity_mps: np.ndarray,
    awareness_m: float,
    expiry_s: float,
) -> np.ndarray:
    """[vehicle, neighbour, value], ahead of and to the left of each vehicle. 0 where none is."""
    values = np.zeros((len(distance_m), distance_m.shape[1], 8), np.float32)
    for row in range(len(values)):
        own_x, own_y = own_velocity_mps[row, 0], own_velocity_mps[row, 1]
        speed_mps = math.hypot(own_x, own_y)
        is_moving = speed_mps > STANDING_MPS
        cos, sin = (own_x / speed_mps, own_y / speed_mps) if is_moving else (1.0, 0.0)
        for place in range(values.shape[1]):
            if distance_m[row, place] == np.inf:
                break
            x_m, y_m = offset_m[row, place, 0], offset_m[row, place, 1]
            x_mps, y_mps = velocity_mps[row, place, 0] - own_x, velocity_mps[row, place, 1] - own_y
            scaled = (
                1.0,
                distance_m[row, place] / awareness_m,
                0.5 + (cos * x_m + sin * y_m) / (2 * awareness_m),
                0.5 + (cos * y_m - sin * x_m) / (2 * awareness_m),
                0.5 + (cos * x_mps + sin * y_mps) / APPROACH_SCALE_MPS,
                0.5 + (cos * y_mps - sin * x_mps) / APPROACH_SCALE_MPS,
                (rsrp_dbm[row, place] - RSRP_FLOOR_DBM) / RSRP_SCALE_DB,
                age_s[row, place] / expiry_s,
            )
            for column, value in enumerate(scaled):
                values[row, place, column] = min(max(value, 0.0), 1.0)
    return values
