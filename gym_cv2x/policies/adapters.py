"""Users' own functions and models as policies."""

import contextlib
import copy
import inspect
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.features import DEFAULT_FEATURES, FEATURES, Layout, checked_features
from gym_cv2x.policies.base import Policy


class _FlatPolicy(Policy):
    """Hands flat observations, as an env makes them, to code that is not ours."""

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        widths = [seen[name].shape[-1] for name in self.features if FEATURES[name].per_subchannel]
        layout = Layout(self.features, *widths[:1])
        with _global_generators_seeded(int(rng.integers(2**32))):
            return self._choose_flat(layout.join(seen), seen, rng)

    def _choose_flat(
        self, observations: np.ndarray, seen: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        raise NotImplementedError


class FunctionPolicy(_FlatPolicy):
    """A function from one vehicle's flat observation to its subchannel.

    A function with a parameter named `rng` is passed the episode's seeded NumPy generator.

    Args:
        function: `function(observation)` or `function(observation, rng)`.
        features: The features in the observation, in order.
        keeps: Whether it may choose its own subchannel.
        batched: Whether it takes [vehicle, value] and returns one subchannel a row: much faster.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        features: Iterable[str] = DEFAULT_FEATURES,
        *,
        keeps: bool = False,
        batched: bool = False,
    ) -> None:
        self.function, self.batched = function, batched
        self.features, self.keeps = checked_features(features), keeps
        self._takes_rng = _has_parameter(function, "rng")

    def _choose_flat(
        self, observations: np.ndarray, seen: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        keywords = {"rng": rng} if self._takes_rng else {}
        if self.batched:
            return np.asarray(self.function(observations, **keywords))
        choices = [self.function(observation, **keywords) for observation in observations]
        for choice in choices:
            if (
                isinstance(choice, tuple)
                or np.asarray(choice).dtype.kind not in "iu"
                or np.ndim(choice)
            ):
                raise InputError(f"{self!r} must return one whole number, not {choice!r}.")
        return np.array(choices)

    def __repr__(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))


class ModelPolicy(_FlatPolicy):
    """A model with Stable-Baselines3's `predict`. Its actions are sampled, not argmaxed.

    Args:
        model: Trained on `CV2X-Mode4-v0`. One that takes `action_masks` is given them.
        features: By default those of the model's env, or the default ones if it has no env.
        keeps: By default the `allow_keep` of the model's env.
    """

    def __init__(
        self, model: Any, features: Iterable[str] | None = None, *, keeps: bool | None = None
    ) -> None:
        layout, config = _trained_on(model, "layout"), _trained_on(model, "config")
        self.model = model
        self.features = checked_features(features or (layout or Layout()).features)
        self.keeps = bool(config and config.allow_keep) if keeps is None else keeps
        self._normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        self._takes_masks = _has_parameter(model.predict, "action_masks")
        if self._takes_masks and not {"unsensed", "own"} <= set(self.features):
            raise InputError("A model that takes action masks must observe unsensed and own.")

    def check_fits(self, subchannels: int) -> None:
        size = Layout(self.features, subchannels).size
        shape = getattr(getattr(self.model, "observation_space", None), "shape", (size,))
        if shape != (size,):
            raise InputError(
                f"{self!r} takes observations of shape {shape}, but features={self.features!r} "
                f"give ({size},). Name its features: ModelPolicy(model, features=[...])."
            )

    def _choose_flat(
        self, observations: np.ndarray, seen: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        keywords = {}
        if self._takes_masks:
            keywords["action_masks"] = (seen["unsensed"] == 0) | ((seen["own"] == 1) & self.keeps)
        if self._normaliser is not None:
            observations = self._normaliser.normalize_obs(observations)
        if hasattr(self.model, "exploration_rate"):
            return self._epsilon_greedy(observations, rng)
        return np.asarray(self.model.predict(observations, deterministic=False, **keywords)[0])

    def __getstate__(self) -> dict[str, Any]:
        """For other processes: without the model's envs, log files and buffers."""
        model = self.model
        if hasattr(model, "_excluded_save_params"):
            model = copy.copy(model)
            for name in set(model._excluded_save_params()) - {"policy", "device"}:
                setattr(model, name, None)
        return vars(self) | {"model": model}

    def _epsilon_greedy(self, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """DQN's own sampling tosses one coin for a whole batch, and cannot be seeded from here."""
        best = self.model.predict(observations, deterministic=True)[0]
        explores = rng.random(len(best)) < self.model.exploration_rate
        return np.where(explores, rng.integers(self.model.action_space.n, size=len(best)), best)

    def __repr__(self) -> str:
        return type(self.model).__name__


def _trained_on(model: Any, attribute: str) -> Any:
    """An attribute of the env that a Stable-Baselines3 model holds, or None."""
    try:
        return model.get_env().get_attr(attribute, 0)[0]
    except (AttributeError, EOFError, OSError):  # no env, or its processes are closed
        return None


def _has_parameter(function: Callable[..., Any], name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except ValueError:  # a built-in
        return False


@contextlib.contextmanager
def _global_generators_seeded(seed: int) -> Iterator[None]:
    """Makes code that draws from Python's, NumPy's or torch's global generator repeatable."""
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield
