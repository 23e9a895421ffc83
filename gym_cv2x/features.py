"""What a vehicle can measure, by name, and how it is laid out in a flat observation."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.access import readings, sensing
from gym_cv2x.access.pool import SUBCARRIERS_PER_RB
from gym_cv2x.access.scales import POWER_SCALE_DB, RSRP_FLOOR_DBM, RSRP_SCALE_DB
from gym_cv2x.access.sidelink import SidelinkSimulator
from gym_cv2x.access.windows import WindowSimulator
from gym_cv2x.config import checked_number
from gym_cv2x.config.sidelink import MAX_RESOURCES, Setting
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.radio.decoding import Overheard
from gym_cv2x.simulator import Simulator

DEFAULT_FEATURES = ("sensed_power", "unsensed", "own")
POWERS = ("sensed_power", "recent_power", "mean_power", "chosen_power", "slot_power")

# The measurement that each kind of feature reads as 1.
DISTANCE_SCALE_M = 1000.0
HELD_SCALE_WINDOWS = 200.0
SPEED_SCALE_MPS = 50.0
APPROACH_SCALE_MPS = 160.0  # from −80 to 80 m/s

RECENT_WINDOWS = 4
_SIDELINK = ("lte", "nr")
# Of the sidelink's first four readings, which are ratios.
_SCALES_DB = np.array([POWER_SCALE_DB] * 3 + [RSRP_SCALE_DB])[:, None, None]
_PER_LOGARITHM = (10 / math.log(10) / _SCALES_DB).astype(np.float32)


def scaled_power(over_noise: np.ndarray) -> np.ndarray:
    """10 log(1 + power / noise) / 100 dB, at most 1.

    Zero is the noise floor, where float32 is finest: in dBm the quietest subchannels would tie.
    """
    scaled = np.log1p(over_noise)
    scaled *= 10 / math.log(10) / POWER_SCALE_DB
    return np.minimum(scaled, 1, out=scaled)


class _WindowSensors:
    """The features of some vehicles in one window. Each measurement is made at most once."""

    def __init__(self, simulator: WindowSimulator, vehicles: np.ndarray) -> None:
        self.simulator, self.vehicles = simulator, vehicles
        self._power, self._unsensed = simulator.sense(vehicles)
        self._heard: Overheard | None = None

    @property
    def _control_messages(self) -> Overheard:
        if self._heard is None:
            threshold_db = self.simulator.config.control_threshold_db
            self._heard = self.simulator.overhear(self.vehicles, threshold_db)
        return self._heard

    def sensed_power(self) -> np.ndarray:
        return scaled_power(self._power)

    def unsensed(self) -> np.ndarray:
        return self._unsensed

    def own(self) -> np.ndarray:
        subchannels = np.arange(self._power.shape[1])
        return np.asarray(self.simulator.own(self.vehicles)[:, None] == subchannels)

    def recent_power(self) -> np.ndarray:
        return scaled_power(self.simulator.history(self.vehicles)[:, 1 : 1 + RECENT_WINDOWS])

    def mean_power(self) -> np.ndarray:
        return scaled_power(self.simulator.mean_power(self.vehicles))

    def rsrp(self) -> np.ndarray:
        """TS 36.214 §5.1.29: the mean power of one resource element."""
        config = self.simulator.config
        rsrp = self._control_messages.power / (SUBCARRIERS_PER_RB * config.resource_blocks)
        heard = np.flatnonzero(rsrp > 0)  # the logarithm is most of the work
        rsrp_dbm = config.noise_dbm + 10 * np.log10(rsrp.take(heard))
        rsrp.put(heard, np.minimum(np.maximum((rsrp_dbm - RSRP_FLOOR_DBM) / RSRP_SCALE_DB, 0), 1))
        return rsrp

    def released(self) -> np.ndarray:
        """Where a decoded control message says that its sender's reservation ends with it.

        TS 36.213 table 14.2.1-2: the resource reservation field is 0 in the last message.
        """
        ends = np.zeros(self.simulator.scenario.n_radios + 1, bool)  # the last is for "no sender"
        ends[self.simulator.due] = True
        return ends.take(self._control_messages.sender)

    def sender_distance(self) -> np.ndarray:
        return np.minimum(self.simulator.overhear(self.vehicles).distance_m / DISTANCE_SCALE_M, 1)

    def held_time(self) -> np.ndarray:
        return np.minimum(self.simulator.held_windows[self.vehicles] / HELD_SCALE_WINDOWS, 1)

    def chosen_power(self) -> np.ndarray:
        assert self.simulator.chosen_power is not None
        return scaled_power(self.simulator.chosen_power[self.vehicles])


class _SidelinkSensors:
    """The same for each resource of the selection window."""

    def __init__(self, simulator: SidelinkSimulator, vehicles: np.ndarray) -> None:
        self.simulator, self.vehicles, self._view = simulator, vehicles, simulator.look(vehicles)
        floor = simulator.config.over_noise(RSRP_FLOOR_DBM)
        self._wide, self._narrow = simulator.readings(self._view, vehicles, floor)
        _to_scale(self._wide[: len(_PER_LOGARITHM)], _PER_LOGARITHM)

    def sensed_power(self) -> np.ndarray:
        return self._wide[readings.SENSED]

    def unsensed(self) -> np.ndarray:
        return np.asarray(self._view[:, sensing.RSSI] == np.inf)

    def own(self) -> np.ndarray:
        return np.asarray(self._wide[readings.OWN] > 0)

    def recent_power(self) -> np.ndarray:
        return _to_scale(
            1 + self.simulator.history(self.vehicles, RECENT_WINDOWS), _PER_LOGARITHM[0]
        )

    def mean_power(self) -> np.ndarray:
        return self._wide[readings.MEAN]

    def slot_power(self) -> np.ndarray:
        return self._wide[readings.SLOT]

    def rsrp(self) -> np.ndarray:
        return self._wide[readings.RSRP]

    @functools.cached_property
    def _senders(self) -> np.ndarray:
        return self.simulator.senders(self._view, self.vehicles)

    def sender_distance(self) -> np.ndarray:
        return np.minimum(self._senders[0] / DISTANCE_SCALE_M, 1)

    def sender_approach(self) -> np.ndarray:
        return np.minimum(np.maximum(self._senders[1] / APPROACH_SCALE_MPS + 0.5, 0), 1)

    def excluded(self) -> np.ndarray:
        return self._view[:, sensing.EXCLUDED]

    def delay(self) -> np.ndarray:
        return self._wide[readings.DELAY]

    def band_position(self) -> np.ndarray:
        return self._wide[readings.BAND]

    def held_time(self) -> np.ndarray:
        return np.minimum(self._narrow[readings.HELD_WINDOWS] / HELD_SCALE_WINDOWS, 1)

    def chosen_power(self) -> np.ndarray:
        return scaled_power(self._narrow[readings.CHOSEN_POWER])

    def busy_ratio(self) -> np.ndarray:
        return self._narrow[readings.BUSY_RATIO]

    def packet_size(self) -> np.ndarray:
        sizes = self.simulator.config.grid.sizes
        return np.take(sizes, self._narrow[readings.SIZE].astype(int)) / max(sizes)


def _to_scale(ratios: np.ndarray, per_logarithm: np.ndarray) -> np.ndarray:
    np.log(ratios, out=ratios)  # several times quicker than log1p
    ratios *= per_logarithm
    return np.minimum(ratios, np.float32(1), out=ratios)


def _speed(sensors: _WindowSensors | _SidelinkSensors) -> np.ndarray:
    return np.minimum(sensors.simulator.channel.speeds_mps(sensors.vehicles) / SPEED_SCALE_MPS, 1)


class Feature(NamedTuple):
    """Values from 0 to 1."""

    measure: Callable[[Any], np.ndarray]
    per_subchannel: int = 1  # values for each subchannel; 0 for one value in all
    prepare: Callable[[WindowSimulator], None] | None = None  # before the paper's first window
    protocols: tuple[str, ...] = ("paper", *_SIDELINK)


def _feature(name: str, *rest: Any) -> tuple[str, Feature]:
    """One that each protocol has whose sensors have a method of that name."""
    protocols = ("paper",) * hasattr(_WindowSensors, name)
    protocols += _SIDELINK * hasattr(_SidelinkSensors, name)
    return name, Feature(operator.methodcaller(name), *rest, protocols=protocols)  # type: ignore[misc]


ALL_FEATURES = dict(
    [
        *map(_feature, DEFAULT_FEATURES),
        _feature("recent_power", RECENT_WINDOWS, WindowSimulator.remember_sensing),
        _feature("mean_power", 1, WindowSimulator.remember_sensing),
        *map(_feature, ("rsrp", "released", "sender_distance")),
        _feature("held_time", 0),
        ("speed", Feature(_speed, 0)),
        _feature("chosen_power", 0, WindowSimulator.remember_choices),
        *map(_feature, ("excluded", "delay", "slot_power", "band_position", "sender_approach")),
        _feature("busy_ratio", 0),
        _feature("packet_size", 0),
    ]
)
FEATURES = {name: each for name, each in ALL_FEATURES.items() if "paper" in each.protocols}


def checked_features(names: Iterable[str]) -> tuple[str, ...]:
    """The names as a tuple, if they are known and distinct."""
    if not isinstance(names, Iterable) or isinstance(names, set | frozenset):
        raise InputError(f"features must be a list of names, in order, not {names!r}.")
    names = (names,) if isinstance(names, str) else tuple(names)
    for name in names:
        if not isinstance(name, str) or name not in ALL_FEATURES:
            raise unknown_name("feature", name, ALL_FEATURES)
    if not names or len(set(names)) < len(names):
        raise InputError(f"features must name at least one feature, and each once, not {names!r}.")
    return names


class AnyProtocolFeatures(tuple[str, ...]):
    """The features of a policy that does without those which a protocol does not have."""


def features_under(protocol: str, names: Iterable[str]) -> tuple[str, ...]:
    """The checked names, less any that are only wanted under another protocol."""
    if isinstance(names, AnyProtocolFeatures):
        return tuple(name for name in names if protocol in ALL_FEATURES[name].protocols)
    return checked_features(names)


def refuse_missing(names: Iterable[str], protocol: str, reader: str) -> None:
    for name in names:
        if protocol not in ALL_FEATURES[name].protocols:
            raise InputError(
                f"{reader} reads the feature {name}, which protocol={protocol!r} does not have."
            )


def prepare(simulator: Simulator, names: Iterable[str]) -> None:
    """Have a new simulator remember what these features need."""
    for name in names:
        if (remember := ALL_FEATURES[name].prepare) and isinstance(simulator, WindowSimulator):
            remember(simulator)
        elif name.startswith("sender_") and isinstance(simulator, SidelinkSimulator):
            simulator.remember_senders()


def measure(
    simulator: Simulator, names: Iterable[str], vehicles: np.ndarray
) -> dict[str, np.ndarray]:
    """Each feature for present `vehicles`, one row each."""
    is_paper = isinstance(simulator, WindowSimulator)
    kind: Any = _WindowSensors if is_paper else _SidelinkSensors
    sensors = kind(simulator, vehicles)
    return {name: ALL_FEATURES[name].measure(sensors) for name in names}


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where each feature lies in a flat observation: one after the other, in the order named.

    An env's is `env.unwrapped.layout`.

    Attributes:
        features: Their names.
        subchannels: How many subchannels there are or, on the sidelink, resources.
        protocol: As in `Config`.
        settings: The combinations of power, MCS and copies that an action chooses among, if any.
    """

    features: tuple[str, ...] = DEFAULT_FEATURES
    subchannels: int = 100
    protocol: str = dataclasses.field(default="paper", kw_only=True)
    settings: tuple[Setting, ...] = dataclasses.field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", checked_features(self.features))
        subchannels = checked_number("subchannels", self.subchannels, 1, MAX_RESOURCES, whole=True)
        object.__setattr__(self, "subchannels", subchannels)
        object.__setattr__(self, "settings", tuple(Setting(*each) for each in self.settings))

    @property
    def columns(self) -> int:
        """The resources that an action chooses among. Most features have one value for each."""
        return self.subchannels

    @property
    def actions(self) -> int:
        """How many there are. An action is (the index of its setting) × `columns` + its column."""
        return self.columns * max(1, len(self.settings))

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        """Each feature's entries."""
        slices, start = {}, 0
        for name in self.features:
            width = ALL_FEATURES[name].per_subchannel * self.columns or 1
            slices[name] = slice(start, start + width)
            start += width
        return slices

    @functools.cached_property
    def size(self) -> int:
        """The length of one observation."""
        return self.slices[self.features[-1]].stop

    def split(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        """Views of one `observation` or a batch, by feature: [..., subchannel] for most."""
        if observation.shape[-1:] != (self.size,):
            raise InputError(
                f"An observation of {', '.join(self.features)} on {self.columns} subchannels "
                f"has {self.size} values; this one has shape {tuple(observation.shape)}."
            )
        views = {}
        for name, entries in self.slices.items():
            depth = ALL_FEATURES[name].per_subchannel
            views[name] = observation[..., entries if depth else entries.start]
            if depth > 1:
                views[name] = views[name].reshape(*observation.shape[:-1], depth, self.columns)
        return views

    def join(self, features: Mapping[str, np.ndarray]) -> np.ndarray:
        """The flat float32 observations [vehicle, size] of a batch of features."""
        rows = len(features[self.features[0]])
        observations = np.empty((rows, self.size), np.float32)
        for name, entries in self.slices.items():
            values, width = features[name], entries.stop - entries.start
            observations[:, entries] = values if values.ndim == 2 else values.reshape(rows, width)
        return observations
