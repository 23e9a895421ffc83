"""What a training run is asked to do. It needs no torch, so the command's help can show it."""

import dataclasses
from typing import Any

from gym_cv2x.config import checked_number
from gym_cv2x.config.fields import number


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """The training options. A checkpoint stores them, so that a resumed run is the same."""

    reservations: int = number(500_000, 1, 10**12, "How many to train on, in whole rollouts.")
    checkpoint_every: int = number(50_000, 64, 10**12, "Reservations between checkpoints.")
    rollout: int = number(8192, 64, 10**6, "Reservations between updates.")
    imitation_reservations: int = number(
        100_000, 0, 10**12, "How many choices of the imitated policy to copy."
    )
    seed: int = number(
        0, 0, 2**32 - 1, "Of the weights and the episodes, whose own seeds are 2^32 or more."
    )
    width: int = number(32, 1, 1024, "Units in each hidden layer.")
    learning_rate: float = number(
        3e-3, 1e-9, 1, "At the start. It falls linearly to a twentieth of that."
    )
    gamma: float = number(0.0, 0, 1, "The discount for each reservation.")
    gae_lambda: float = number(
        0.95, 0, 1, "How far an advantage looks ahead, when gamma is above 0."
    )
    epochs: int = number(2, 1, 100, "Passes over each rollout.")
    entropy_bonus: float = number(0.0, 0, 10, "The weight of the policy's entropy in the loss.")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, limits = getattr(self, field.name), field.metadata["range"]
            value = checked_number(field.name, value, *limits, whole=field.type is int)
            object.__setattr__(self, field.name, value)


def split_options(options: dict[str, Any]) -> tuple[Recipe, dict[str, Any]]:
    """The recipe, and the options that are left for the env."""
    own = {name: value for name, value in options.items() if name in Recipe.__dataclass_fields__}
    return Recipe(**own), {name: value for name, value in options.items() if name not in own}
