"""A trained network, run with NumPy alone."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.errors import InputError
from gym_cv2x.observe.layout import access_of
from gym_cv2x.observe.ranking import checked_action
from gym_cv2x.observe.selection import Listed, from_stored_form, stored_form, with_their_code
from gym_cv2x.policies.agents.checkpoint import Checkpoint, digest, read_checkpoint
from gym_cv2x.policies.agents.network import PREFIX, layer_sizes, network_for
from gym_cv2x.policies.base import Policy, layout_of

SHIPPED_FOLDER = Path(__file__).with_name("shipped")


class Agent(Policy):
    """Scores every subchannel with the same small network, and samples from the scores.

    One that may keep has a second head, which sees where it would move and decides whether to.
    A third chooses the power, MCS and copies, where there is a choice.
    One for the ranked view or for 802.11p is a plain network with two hidden layers instead.
    Get one from `Agent.load`, from `gym_cv2x.learning.train`, or as "ppo" or "ppo-keep".

    Attributes:
        description: Its features, its rule (`allow_keep`) and the config that it was trained on.
        sha256: Changes with its behaviour.
    """

    def __init__(
        self, checkpoint: Checkpoint, name: str = "Agent", features: Iterable[Listed] = ()
    ) -> None:
        self._name = name
        self.description: dict[str, Any] = checkpoint.description
        self._weights = {
            key: array for key, array in checkpoint.arrays.items() if key.startswith(PREFIX)
        }
        try:
            self.features = from_stored_form(self.description["features"])
            self.keeps = self.description["allow_keep"] is True
            self.ranks = self.description.get("ranks")
            self.action = checked_action(self.description.get("action", self.action), self.ranks)
            resources = (
                self.description.get("resources") or self.description["config"]["subchannels"]
            )
            self._trained = layout = layout_of(
                self, resources, **self.description.get("access", {})
            )
            sizes = layer_sizes(layout, self.description["width"], self.keeps)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{name} does not describe an agent: {error}") from None
        shapes: dict[str, tuple[int, ...]] = {}
        for layer, (inputs, outputs) in sizes.items():
            shapes |= {
                f"{PREFIX}{layer}.weight": (outputs, inputs),
                f"{PREFIX}{layer}.bias": (outputs,),
            }
        if shapes != {key: array.shape for key, array in self._weights.items()}:
            raise InputError(f"The weights of {name} do not fit its features and its rule.")
        if not all(np.isfinite(array).all() for array in self._weights.values()):
            raise InputError(f"The weights of {name} are not all finite.")
        how = "Agent.load(path, features=[...]), or --features module:attribute"
        self.features = with_their_code(self.features, features, name, how)
        self._network = network_for(self._weights, layout)
        shape = (
            stored_form(layout.features),
            layout.subchannels,
            *filter(None, [self.ranks, access_of(layout)]),
        )
        behaviour = f"{shape}{digest(self._weights)}"
        self.sha256 = hashlib.sha256(behaviour.encode()).hexdigest()

    @classmethod
    def load(cls, path: str | os.PathLike[str], features: Iterable[Listed] = ()) -> Self:
        """Read a checkpoint.

        Args:
            path: Its file, or the folder of a training run.
            features: Your own `Feature`s that it was trained on. It holds only their names, shapes
                and bounds.
        """
        return cls(read_checkpoint(Path(path).expanduser()), os.fspath(path), features)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the agent alone to `path`, without what training needs to resume."""
        Checkpoint(self.description, self._weights).write(Path(path).expanduser())

    def probabilities(self, seen: Mapping[str, np.ndarray]) -> np.ndarray:
        """[vehicle, action]: the chance of each choice, given the features in `seen`."""
        return self._network.chances(seen).of_actions()

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        return self._network.choose(seen, rng)

    def met_in_training(self) -> Any:
        return self.description.get("crowding")

    def check_runs(self, config: Config) -> None:
        self._trained.check_serves(config, repr(self))
        super().check_runs(config)

    def check_fits(self, subchannels: int) -> None:
        if not self._trained.traits.has_selection_window:  # else its inputs serve any window
            self._trained.check_fits(subchannels, repr(self))

    def __repr__(self) -> str:
        return self._name


def shipped(name: str, file: str | None = None) -> Agent:
    return Agent(read_checkpoint(SHIPPED_FOLDER / f"{file or name}.safetensors"), name)
