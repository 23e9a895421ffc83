"""What a training run is asked to do. A checkpoint stores it, so that a resumed run is the same."""

import dataclasses
from typing import Any

from gym_cv2x.config import checked_number

_RANGES: dict[str, tuple[float, float]] = {
    "reservations": (1, 10**12),
    "checkpoint_every": (64, 10**12),
    "rollout": (64, 10**6),
    "imitation_reservations": (0, 10**12),
    "seed": (0, 2**32 - 1),
    "width": (1, 1024),
    "learning_rate": (1e-9, 1),
    "gamma": (0, 1),
    "entropy_bonus": (0, 10),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """The training options. docs/training.md explains each."""

    reservations: int = 500_000
    checkpoint_every: int = 50_000
    rollout: int = 8192
    imitation_reservations: int = 100_000
    seed: int = 0
    width: int = 32
    learning_rate: float = 3e-3
    gamma: float = 0.0
    entropy_bonus: float = 0.0

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            value = checked_number(field.name, value, *_RANGES[field.name], whole=field.type is int)
            object.__setattr__(self, field.name, value)


def split_options(options: dict[str, Any]) -> tuple[Recipe, dict[str, Any]]:
    """The recipe, and the options that are left for the env."""
    own = {name: value for name, value in options.items() if name in _RANGES}
    return Recipe(**own), {name: value for name, value in options.items() if name not in own}
