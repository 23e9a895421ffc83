"""What a feature is: a function of a vehicle's sensors. `features.py` has the built-in ones."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from gym_cv2x.access.base import Sensors
from gym_cv2x.access.needs import Declared
from gym_cv2x.access.protocols import ACCESSES


@dataclasses.dataclass(frozen=True)
class Feature:
    """Values from 0 to 1, with a row for each vehicle.

    Attributes:
        function: Of `seen`, where `seen[name]` reads a sensor. None passes on its one sensor.
        needs: The sensors that it reads: methods of a protocol's `Sensors`.
        per_resource: Whether its last axis has a value for each resource.
        shape: Its other axes, after the vehicle's.
        is_power: Whether it is on the scale of `scaled_power`, which networks stretch.
    """

    function: Callable[[Declared], np.ndarray] | None
    name: str
    needs: tuple[str, ...]
    per_resource: bool = False
    shape: tuple[int, ...] = ()
    is_power: bool = False

    @property
    def values_per_resource(self) -> int:
        return math.prod(self.shape) if self.per_resource else 0

    def shape_on(self, resources: int) -> tuple[int, ...]:
        """Of one vehicle's values."""
        return (*self.shape, resources) if self.per_resource else self.shape

    def is_offered_by(self, protocol: str) -> bool:
        return ACCESSES[protocol].sensors_offered().issuperset(self.needs)

    def measure(self, sensors: Sensors) -> np.ndarray:
        if self.function is None:
            return getattr(sensors, self.needs[0])()
        return self.function(Declared(functools.partial(_read, sensors), self.needs, self.name))


def _read(sensors: Sensors, name: str) -> np.ndarray:
    return getattr(sensors, name)()
