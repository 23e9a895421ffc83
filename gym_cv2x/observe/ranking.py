"""The ranked view: the quietest subchannels in order, so that an action means the same anywhere."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.access.scales import POWER_SCALE_DB
from gym_cv2x.config import Config, checked_number
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.kernels.compiling import kernel
from gym_cv2x.kernels.streams import draw_bits
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.seen import Seen
from gym_cv2x.observe.selection import Listed, no_resources

ACTIONS = ("subchannel", "rank")
HALF_SCALE_DB = 10.0  # a power this far above the noise reads as 0.5
_FEW_RANKS = 24  # which are found sooner than all are sorted


@dataclasses.dataclass(frozen=True)
class RankedLayout(Layout):
    """A column for each candidate: its own subchannel if it `keeps`, then the `ranks` quietest."""

    ranks: int = 99
    keeps: bool = False
    is_ranked: ClassVar[bool] = True
    # The quietest lie within a few dB of the noise, where a plain network would see no change.
    _half_scale_of_powers: ClassVar[float] = HALF_SCALE_DB / POWER_SCALE_DB

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.traits.has_resources:
            raise InputError(
                f'action="rank" orders resources, and protocol={self.protocol!r} has none.'
            )
        ranks = checked_number("ranks", self.ranks, 1, self.subchannels, whole=True)
        object.__setattr__(self, "ranks", ranks)

    @property
    def columns(self) -> int:
        return self.ranks + self.keeps

    @property
    def view(self) -> dict[str, Any]:
        return {"action": "rank", "ranks": self.ranks}

    def _shown(self, access: Access, vehicles: np.ndarray, sensors: Any) -> np.ndarray:
        """[vehicle, column]: the candidates."""
        power, unsensed = sensors.sensed_power(), sensors.unsensed()
        keys = _sort_keys(power, unsensed, vehicles, access.tie_key, access.moment)
        order = _lowest(keys, self.ranks) if self.ranks <= _FEW_RANKS else keys.argsort(axis=1)
        own = access.own(vehicles) if self.keeps else vehicles  # which is then not read
        return _take_candidates(order, unsensed, own, bool(self.keeps), self.ranks)

    def _in_view(self, seen: Seen, shown: np.ndarray | None) -> Seen:
        assert shown is not None
        flat_indices = None
        for name, values in seen.items():
            feature = self.by_name[name]
            if feature.per_resource and not feature.shape:
                if flat_indices is None:
                    flat_indices = shown + values.shape[1] * np.arange(len(shown))[:, None]
                values = values.take(flat_indices)
            elif feature.per_resource:
                columns = shown.reshape(len(values), *[1] * len(feature.shape), self.columns)
                values = np.take_along_axis(values, columns, axis=-1)
            if feature.is_power:
                values = values / (values + self._half_scale_of_powers)
            seen[name] = values
        return seen

    def resolve(self, candidates: np.ndarray | None, actions: np.ndarray) -> np.ndarray:
        assert candidates is not None
        if not self.settings:
            return np.asarray(candidates[np.arange(len(actions)), actions], np.int64)
        setting, column = np.divmod(actions, self.columns)
        return np.asarray(setting * self.subchannels + candidates[np.arange(len(column)), column])

    def masks(self, access: Access, vehicles: np.ndarray) -> np.ndarray:
        return np.ones((len(vehicles), self.actions), bool)

    def check_serves(self, config: Config, learner: str) -> None:
        """Ranks mean the same under any protocol that has resources."""
        if not config.traits.has_resources:
            raise no_resources(f"{learner} ranks resources", config)
        self._check_settings(config, learner)

    def check_fits(self, subchannels: int, learner: str) -> None:
        """And among any number of resources."""


def make_layout(
    features: Iterable[Listed], subchannels: int, action: Any, ranks: Any, keeps: bool, **more: Any
) -> Layout:
    """The layout of the view that `action` and `ranks` name. `more` has its other fields."""
    if checked_action(action, ranks) == "subchannel":
        return Layout(tuple(features), subchannels, **more)
    ranks = max(1, subchannels - 1) if ranks is None else ranks
    return RankedLayout(tuple(features), subchannels, ranks, bool(keeps), **more)


def checked_action(action: Any, ranks: Any) -> str:
    if not isinstance(action, str) or action not in ACTIONS:
        raise unknown_name("action", action, ACTIONS)
    if ranks is not None and action != "rank":
        raise InputError('ranks needs action="rank".')
    return action


@kernel
def _sort_keys(
    power: np.ndarray, unsensed: np.ndarray, vehicles: np.ndarray, key: int, moment: int
) -> np.ndarray:
    """Sensed before unsensed, then by power, then by a draw that no other vehicle shares."""
    bits = power.view(np.int32)  # floats from 0 up sort as their bits do
    keys = np.empty(power.shape, np.int64)
    for row in range(len(vehicles)):
        for index in range(power.shape[1]):
            level = 2**31 - 1 if unsensed[row, index] else bits[row, index]
            draw = draw_bits(key, moment, vehicles[row] * power.shape[1] + index)
            keys[row, index] = (level << 32) + draw
    return keys


@kernel
def _lowest(keys: np.ndarray, count: int) -> np.ndarray:
    """The first `count` columns of `keys.argsort(axis=1)`, by insertion."""
    order = np.empty((len(keys), count + 1), np.int64)  # the last column takes what drops out
    for row in range(len(keys)):
        highest = 0
        for index in range(keys.shape[1]):
            if index < count or keys[row, index] < highest:
                place = min(index, count)
                while place and keys[row, order[row, place - 1]] > keys[row, index]:
                    order[row, place], place = order[row, place - 1], place - 1
                order[row, place] = index
                highest = keys[row, order[row, min(index, count - 1)]]
    return order


@kernel
def _take_candidates(
    order: np.ndarray, unsensed: np.ndarray, own: np.ndarray, keeps: bool, ranks: int
) -> np.ndarray:
    """[vehicle, column]: the resources."""
    resources = unsensed.shape[1]
    candidates = np.empty((len(order), ranks + keeps), np.int64)
    for row in range(len(order)):
        # A vehicle that sends on several sub-bands senses fewer. Its last places repeat.
        last = resources - 1
        for resource in range(resources):
            last -= unsensed[row, resource]
        for column in range(ranks + keeps):
            resource = order[row, min(max(column - keeps, 0), last)]
            # An arrival has nothing to keep, and so takes the quietest.
            resource = own[row] if keeps and column == 0 and own[row] >= 0 else resource
            candidates[row, column] = resource
    return candidates
