"""What a feature or a policy is shown of some vehicles."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError
from gym_cv2x.observe.neighbours import MAX_NEIGHBOURS, Neighbours

NEIGHBOURS = "neighbours"  # the feature whose readers may also ask for `Seen.neighbours`
OWN_STATE = ("time_s", "position_m", "velocity_m_s", "vehicle_class")


class Seen(dict[str, Any]):
    """What some vehicles know. Every array has a row for each of them.

    `seen["rsrp"]` is a feature, by its name. It must be among a policy's `features`, or a feature's
    `needs`. The attributes below need no declaring, and can be read only during the call.
    """

    __slots__ = ("_access", "_declared", "_moment", "_reader", "_vehicles")

    def about(
        self, access: Access, vehicles: np.ndarray, reader: object, declared: Collection[str]
    ) -> "Seen":
        """Internal: says whose features these are, who reads them, and what that has declared."""
        self._access, self._vehicles, self._moment = access, vehicles, access.moment
        self._reader, self._declared = reader, declared
        return self

    @property
    def time_s(self) -> np.ndarray:
        """Since the warm-up ended, so negative in it. On the sidelink, of its packet's arrival."""
        access = self._source("time_s")
        windows = access.choice_ticks(self._vehicles) / access.ticks_per_window
        return np.round((windows - access.scenario.warmup_windows) * access.config.window_s, 9)

    @property
    def position_m(self) -> np.ndarray:
        """[vehicle, 2], in the traffic's coordinates."""
        return np.asarray(self._source("position_m").channel.positions_m[self._vehicles])

    @property
    def velocity_m_s(self) -> np.ndarray:
        """[vehicle, 2], over the last window. It is zero for a vehicle that has just arrived."""
        return self._source("velocity_m_s").channel.velocities_mps(self._vehicles)

    @property
    def vehicle_class(self) -> np.ndarray:
        """The name of each one's class."""
        return self._source("vehicle_class").class_names(self._vehicles)

    @property
    def map_bounds_m(self) -> np.ndarray:
        """The lowest x and y of the traffic, and then the highest: [2, 2]."""
        return np.reshape(self._source("map_bounds_m").channel.traffic.bounds_m, (2, 2))

    @property
    def config(self) -> Any:
        """The episode's `Config`."""
        return self._source("config").config

    @property
    def rng(self) -> np.random.Generator:
        """A seeded generator for features that draw, such as an error of measurement."""
        return self._source("rng").features_rng

    def neighbours(self, k: int) -> Neighbours:
        """The `k` nearest in each vehicle's neighbour table. It needs "neighbours" declared."""
        access = self._source("neighbours(k)")
        if NEIGHBOURS not in self._declared:
            raise self._undeclared(NEIGHBOURS)
        k = checked_number("The k of neighbours(k)", k, 0, MAX_NEIGHBOURS, whole=True)
        return Neighbours(access, self._vehicles, k)

    def __missing__(self, name: str) -> Any:
        if name in OWN_STATE:
            return getattr(self, name)
        raise self._undeclared(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Seen, (dict(self),)  # a copy has no use for the whole episode

    def _undeclared(self, name: str) -> Exception:
        return UnlistedFeatureError(
            f"{getattr(self, '_reader', 'The policy')} reads {name!r}, so it must list that in its "
            "features."
        )

    def _source(self, name: str) -> Access:
        if not hasattr(self, "_access"):
            raise InputError(
                f"seen.{name} is no part of an observation. Use policy.on(env).predict with the "
                "observation that this env has just given, or pass the policy to compare."
            )
        if self._access.moment != self._moment:
            raise InputError(
                f"seen.{name} was read after the episode had gone on. Copy it at once."
            )
        return self._access


class SeenInObservation(Seen):
    """For `Policy.predict`. Only if more than the features is read does it ask whose they are."""

    __slots__ = ("_locate",)

    def __init__(
        self, features: Mapping[str, Any], locate: Callable[[], Any], reader: object
    ) -> None:
        super().__init__(features)
        self._locate, self._reader = locate, reader

    def _source(self, name: str) -> Access:
        if not hasattr(self, "_access") and (found := self._locate()):
            access, vehicles = found
            self.about(access, vehicles, self._reader, self.keys())
        return super()._source(name)


class UnlistedFeatureError(InputError, KeyError):
    """A policy reads a feature that it does not list. Its `seen` is a dict, so this is both."""

    __str__ = InputError.__str__
