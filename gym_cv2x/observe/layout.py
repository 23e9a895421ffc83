"""How features lie in a flat observation, and what an action means."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from gym_cv2x.access.base import Access, Sensors
from gym_cv2x.access.protocols import ACCESSES
from gym_cv2x.config import AnySetting, Config, checked_number, setting_of
from gym_cv2x.config.protocols import DEFAULT_PROTOCOL, ProtocolTraits, traits_of
from gym_cv2x.config.sidelink import MAX_RESOURCES
from gym_cv2x.errors import InputError
from gym_cv2x.observe.feature import Feature
from gym_cv2x.observe.features import DEFAULT_FEATURES
from gym_cv2x.observe.from_table import copy_from_table, plan_copies
from gym_cv2x.observe.measuring import measure
from gym_cv2x.observe.seen import Seen
from gym_cv2x.observe.selection import Listed, checked_features, feature_of, name_of


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where each feature lies in a flat observation: one after the other, in the order named.

    An env's is `env.unwrapped.layout`.

    Attributes:
        features: The names of the built-in ones, and your own `Feature`s.
        subchannels: How many subchannels there are or, on the sidelink, resources. Under 802.11p
            it is 1.
        protocol: As in `Config`.
        settings: The combinations of power, rate and the like that an action chooses among.
        is_dict: Whether an env gives a dict by feature in place of the flat observation.
    """

    features: tuple[Listed, ...] = DEFAULT_FEATURES
    subchannels: int = 100
    protocol: str = dataclasses.field(default=DEFAULT_PROTOCOL, kw_only=True)
    settings: tuple[AnySetting, ...] = dataclasses.field(default=(), kw_only=True)
    is_dict: bool = dataclasses.field(default=False, kw_only=True)
    is_ranked: ClassVar[bool] = False
    _half_scale_of_powers: ClassVar[float] = 0.0  # as in `from_table.py`

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", checked_features(self.features))
        subchannels = checked_number("subchannels", self.subchannels, 1, MAX_RESOURCES, whole=True)
        object.__setattr__(self, "subchannels", subchannels)
        settings = tuple(setting_of(self.protocol, values) for values in self.settings)
        object.__setattr__(self, "settings", settings)

    @property
    def columns(self) -> int:
        """The resources that an action chooses among. Most features have one value for each."""
        return self.subchannels

    @property
    def actions(self) -> int:
        """How many there are. An action is (the index of its setting) × `columns` + its column."""
        return self.columns * max(1, len(self.settings))

    @functools.cached_property
    def by_name(self) -> dict[str, Feature]:
        """Internal: the features, in order."""
        return {name_of(each): feature_of(each) for each in self.features}

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest value of each entry."""
        bounds = np.empty((2, self.size), np.float32)
        for name, feature in self.by_name.items():
            bounds[:, self.slices[name]] = [[feature.low], [feature.high]]
        return bounds[0], bounds[1]

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        """Each feature's entries."""
        slices, start = {}, 0
        for name, feature in self.by_name.items():
            width = math.prod(feature.shape_on(self.columns))
            slices[name] = slice(start, start + width)
            start += width
        return slices

    @functools.cached_property
    def size(self) -> int:
        """The length of one observation."""
        return self.slices[name_of(self.features[-1])].stop

    def split(self, observation: Any) -> dict[str, np.ndarray]:
        """Views of one `observation` or a batch, by feature: [..., subchannel] for most."""
        observation = self.flat(observation)
        if observation.shape[-1:] != (self.size,):
            raise InputError(
                f"An observation of {', '.join(self.by_name)} on {self.columns} subchannels "
                f"has {self.size} values; this one has shape {tuple(observation.shape)}."
            )
        views = {}
        for name, entries in self.slices.items():
            shape = self.by_name[name].shape_on(self.columns)
            views[name] = observation[..., entries if shape else entries.start]
            if len(shape) > 1:
                views[name] = views[name].reshape(*observation.shape[:-1], *shape)
        return views

    def join(self, features: Mapping[str, np.ndarray]) -> np.ndarray:
        """The flat float32 observations [vehicle, size] of a batch of features."""
        rows = len(features[name_of(self.features[0])])
        parts = [features[name].reshape(rows, width) for name, width in self._widths]
        return np.concatenate(parts, axis=1, dtype=np.float32, casting="unsafe")

    @functools.cached_property
    def _widths(self) -> list[tuple[str, int]]:
        return [(name, entries.stop - entries.start) for name, entries in self.slices.items()]

    def as_given(self, flat: np.ndarray) -> Any:
        """Internal: flat observations as an env gives them. In a dict, one number has an axis."""
        if not self.is_dict:
            return flat
        return {
            name: flat[..., self.slices[name]].reshape(*flat.shape[:-1], *shape).copy()
            for name, shape in self._shapes_in_dict().items()
        }

    def flat(self, observation: Any) -> np.ndarray:
        """One `observation` or a batch as a flat array, if it is a dict."""
        if not isinstance(observation, Mapping):
            return observation
        parts = []
        for name, shape in self._shapes_in_dict().items():
            values = np.asarray(observation.get(name), np.float32)
            if values.shape[-len(shape) :] != shape:
                raise InputError(f"The observation must hold {name}, of shape {shape}.")
            parts.append(values.reshape(*values.shape[: -len(shape)], math.prod(shape)))
        return np.concatenate(parts, axis=-1)

    def _shapes_in_dict(self) -> dict[str, tuple[int, ...]]:
        return {name: each.shape_on(self.columns) or (1,) for name, each in self.by_name.items()}

    # What another view overrides. The envs and the schedulers need nothing else of a view.

    @property
    def traits(self) -> ProtocolTraits:
        return traits_of({"protocol": self.protocol})

    @property
    def is_scored_by_resource(self) -> bool:
        """Internal: whether `train` uses the scoring network. If not, it uses a plain one."""
        return self.traits.has_resources and not self.is_ranked

    @property
    def view(self) -> dict[str, Any]:
        """The `action` and `ranks` that give this layout."""
        return {"action": "subchannel", "ranks": None}

    def measure(self, access: Access, vehicles: np.ndarray) -> tuple[Seen, np.ndarray | None]:
        """The features of present `vehicles`, and what `resolve` needs to read their actions."""
        sensors = access.sense(vehicles)
        shown = self._shown(access, vehicles, sensors)
        return self._in_view(measure(access, self.features, vehicles, sensors), shown), shown

    def observe(self, access: Access, vehicles: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """As `measure`, but with the features joined into one flat row for each vehicle."""
        sensors = access.sense(vehicles)
        shown = self._shown(access, vehicles, sensors)
        if sensors.table is None:
            seen = measure(access, self.features, vehicles, sensors)
            return self.join(self._in_view(seen, shown)), shown
        (copies, others), flat = self._from_table, np.empty((len(vehicles), self.size), np.float32)
        copy_from_table(*sensors.table, copies, shown, flat)
        if others:
            seen = measure(access, others, vehicles, sensors)
            for name, values in self._in_view(seen, shown).items():
                entries = flat[:, self.slices[name]]
                entries[:] = values.reshape(entries.shape)
        return flat, shown

    def _shown(self, access: Access, vehicles: np.ndarray, sensors: Sensors) -> np.ndarray | None:
        """[vehicle, column]: the resource of each column. None if all are shown in order."""
        return None

    def _in_view(self, seen: Seen, shown: np.ndarray | None) -> Seen:
        """From features that have a value for every resource."""
        return seen

    @functools.cached_property
    def _from_table(self) -> tuple[np.ndarray, list[Listed]]:
        """What to copy from the table of its protocol's sensors, and the features that remain."""
        sensors = ACCESSES[self.protocol].sensors
        copies, names = plan_copies(sensors, self.by_name, self.slices, self._half_scale_of_powers)
        return copies, [each for each in self.features if name_of(each) not in names]

    def resolve(self, candidates: np.ndarray | None, actions: np.ndarray) -> np.ndarray:
        """The actions of `Access.apply` that these stand for."""
        return actions

    def masks(self, access: Access, vehicles: np.ndarray) -> np.ndarray:
        """[vehicle, action]: whether it is allowed."""
        allowed = access.allowed(vehicles, access.config.allow_keep)
        return np.tile(allowed, len(self.settings)) if self.settings else allowed

    def check_serves(self, config: Config, learner: str) -> None:
        """Raise if what was learned on this layout means nothing under that config."""
        kinds = {
            (each.has_selection_window, each.has_resources) for each in (self.traits, config.traits)
        }
        if len(kinds) > 1:
            raise InputError(
                f"{learner} was trained under protocol={self.protocol!r}, and cannot run under "
                f"{config.protocol!r}."
            )
        self._check_settings(config, learner)

    def check_fits(self, subchannels: int, learner: str) -> None:
        """The same for another number of resources."""
        if subchannels != self.subchannels:
            raise InputError(
                f"{learner} was trained on {self.subchannels} {self.traits.resource_noun}, not "
                f"{subchannels}."
            )

    def _check_settings(self, config: Config, learner: str) -> None:
        if self.settings and self.settings != config.settings:
            raise InputError(
                f"{learner} chooses among {_described(self.settings)}. Give the power_choices_dbm "
                "and the other choices that it was trained with."
            )


def _described(settings: tuple[AnySetting, ...]) -> str:
    by_field = zip(settings[0]._fields, zip(*settings, strict=True), strict=True)
    return ", ".join(
        f"{name} {'/'.join(f'{v:g}' for v in dict.fromkeys(values))}" for name, values in by_field
    )


def access_of(source: Config | Layout) -> dict[str, Any]:
    """The protocol and the settings to choose among, as plain data. Empty for the default."""
    if source.protocol == DEFAULT_PROTOCOL:
        return {}
    return {"protocol": source.protocol, "settings": [list(each) for each in source.settings]}
