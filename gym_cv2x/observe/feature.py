"""What a feature is. `features.py` has the built-in ones, and `measuring.py` computes them."""

import dataclasses
import functools
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np

from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError
from gym_cv2x.observe.seen import Seen

MAX_VALUES = 100_000  # of one vehicle, or of one of its resources
_LARGEST = float(np.finfo(np.float32).max)


@dataclasses.dataclass(frozen=True, repr=False)
class Feature:
    """A part of the observation. It goes wherever the name of a built-in feature goes.

    Args:
        function: `function(seen)` gives an array with a row for each vehicle. `seen` is a `Seen`.
        shape: Of one vehicle's values. By default it has one number.
        per_resource: Whether there is a last axis, after `shape`, with an entry for each resource.
            The ranked view then sorts it, and the scoring network reads it resource by resource.
        needs: The features that `function` reads, by name or as `Feature`s. With "neighbours" it
            may call `seen.neighbours(k)`.
        low: The lowest value that it can give. It may be −inf.
        high: The highest. It may be inf.
        name: By default that of `function`.
    """

    # Two features are equal if they fill an observation alike. A checkpoint knows no more.
    function: Callable[[Seen], Any] = dataclasses.field(compare=False)
    shape: tuple[int, ...] = ()
    _: dataclasses.KW_ONLY
    per_resource: bool = False
    needs: Iterable["str | Feature"] = dataclasses.field(default=(), compare=False)
    low: float = 0.0
    high: float = 1.0
    name: str = ""

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"A Feature takes a function of seen, not {self.function!r}.")
        name = self.name or getattr(self.function, "__name__", type(self.function).__name__)
        name = "unnamed" if name == "<lambda>" else name
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w -]{0,99}", name):
            raise InputError(f"A feature's name is up to 100 letters and digits, not {name!r}.")
        needs = self.needs
        needs = [needs] if isinstance(needs, str) or not isinstance(needs, Iterable) else needs
        try:
            checked = {"name": name, "needs": tuple(needs), **self._checked_form()}
        except InputError as error:
            raise InputError(f"The feature {name}: {error}") from None
        vars(self).update(checked)

    def _checked_form(self) -> dict[str, Any]:
        axes = self.shape if isinstance(self.shape, tuple | list) else [self.shape]
        shape = tuple(checked_number("shape", axis, 1, MAX_VALUES, whole=True) for axis in axes)
        checked_number("its number of values", math.prod(shape), 1, MAX_VALUES)
        low = checked_number("low", self.low, -math.inf, _LARGEST)
        high = checked_number("high", self.high, -_LARGEST, math.inf)
        if not low < high:
            raise InputError(f"low={low:g} must be below high={high:g}.")
        if not isinstance(self.per_resource, bool):
            raise InputError(f"per_resource must be true or false, not {self.per_resource!r}.")
        return {"shape": shape, "low": low, "high": high}

    @property
    def is_power(self) -> bool:
        """Internal: whether it is on the scale of `scaled_power`, which networks stretch."""
        return False

    @property
    def values_per_resource(self) -> int:
        """Internal."""
        return math.prod(self.shape) if self.per_resource else 0

    def shape_on(self, resources: int) -> tuple[int, ...]:
        """Of one vehicle's values, where it chooses among so many `resources`."""
        return (*self.shape, resources) if self.per_resource else self.shape

    def description(self) -> dict[str, Any]:
        """Internal: what is stored of it, as JSON can hold that."""
        bounds = [bound if math.isfinite(bound) else None for bound in (self.low, self.high)]
        form = {"shape": list(self.shape), "per_resource": self.per_resource, "bounds": bounds}
        return {"name": self.name, **form}

    def __repr__(self) -> str:
        form = (
            f", shape={self.shape}" * bool(self.shape) + ", per_resource=True" * self.per_resource
        )
        bounds = f", low={self.low:g}, high={self.high:g}" * ((self.low, self.high) != (0, 1))
        return f"Feature({self.name}{form}{bounds})"


class MissingCode:
    """The function of a feature that was stored, and has not been given again."""

    def __call__(self, seen: Seen) -> Any:
        raise InputError("A stored feature has no code. Pass the Feature itself.")


def from_description(stored: Mapping[str, Any]) -> Feature:
    low, high = stored["bounds"]
    return Feature(
        MissingCode(),
        stored["shape"],
        per_resource=stored["per_resource"],
        low=-math.inf if low is None else low,
        high=math.inf if high is None else high,
        name=stored["name"],
    )


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class BuiltInFeature(Feature):
    """Its values lie from 0 to 1 and are not checked. It may read a protocol's sensors too.

    Attributes:
        sensors: The methods of `Sensors` that it reads, as `seen[name]`.
        on_power_scale: See `is_power`.
        full_scale: With one, it is its sensor's reading over this, plus `offset`, within 0 to 1.
    """

    sensors: tuple[str, ...] = ()
    on_power_scale: bool = False
    full_scale: float | None = None
    offset: float = 0.0

    @property
    def is_power(self) -> bool:
        return self.on_power_scale

    @property
    def is_a_sensor(self) -> bool:
        """Whether it passes on the sensor of its own name."""
        return self.sensors == (self.name,)

    @classmethod
    def of_sensor(cls, sensor: str, **form: Any) -> Self:
        return cls(
            operator.itemgetter(sensor), name=sensor, sensors=(sensor,), full_scale=1, **form
        )

    @classmethod
    def scaled(
        cls, name: str, sensor: str, full_scale: float, offset: float = 0, **form: Any
    ) -> Self:
        function = functools.partial(_scaled, sensor, full_scale, offset)
        return cls(
            function, name=name, sensors=(sensor,), full_scale=full_scale, offset=offset, **form
        )


def _scaled(sensor: str, full_scale: float, offset: float, seen: Mapping[str, Any]) -> np.ndarray:
    values = seen[sensor] / full_scale  # only a reading that needs an offset can be negative
    return np.asarray(np.minimum(np.maximum(values + offset, 0) if offset else values, 1))
