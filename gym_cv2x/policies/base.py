"""What every policy is."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.features import DEFAULT_FEATURES, Layout, measure
from gym_cv2x.simulator import Simulator


class Policy:
    """Chooses subchannels. To write one, set `features` and implement `choose`.

    Attributes:
        features: The observation features that it reads.
        keeps: Whether it may keep its subchannel. If so it is run with `allow_keep`.
        centralised: Whether it reads more than a vehicle could measure.
    """

    features: tuple[str, ...] = DEFAULT_FEATURES
    keeps: bool = False
    centralised: bool = False
    _layout: Layout | None = None
    _rng: np.random.Generator | None = None

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """One subchannel for each row of the features in `seen`. Draw from `rng` alone."""
        raise NotImplementedError(f"{type(self).__name__} must implement choose(seen, rng).")

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Stable-Baselines3's interface, for one observation or a batch.

        `deterministic` is ignored. Randomness is the policy: a fleet that takes the argmax herds.
        """
        observation = np.atleast_1d(np.asarray(observation, np.float32))
        seen = self._split(observation.reshape(-1, observation.shape[-1]))
        if self._rng is None:
            self._rng = np.random.default_rng()
        return np.asarray(self.choose(seen, self._rng)).reshape(observation.shape[:-1])[()], state

    def seed(self, seed: int | None) -> Self:
        """Seed the draws of `predict`. Inside an episode, its seed does that."""
        self._rng = np.random.default_rng(seed)
        return self

    def on(self, env: Any) -> Self:
        """A copy whose `predict` reads the observations of `env`, whatever its features."""
        layout = env.unwrapped.layout
        missing = [name for name in self.features if name not in layout.features]
        if missing:
            raise InputError(
                f"{self!r} reads {', '.join(missing)}, which this env does not observe. "
                f"Make the env with features={self.features!r}."
            )
        if self.keeps and not env.unwrapped.config.allow_keep:
            raise InputError(
                f"{self!r} may keep its subchannel: make the env with allow_keep=True."
            )
        self.check_fits(layout.subchannels)
        bound = copy.copy(self)
        bound._layout, bound._rng = layout, copy.deepcopy(self._rng)
        return bound

    def check_fits(self, subchannels: int) -> None:
        """Raise an `InputError` if the policy cannot run on that many subchannels."""

    def _decide(self, simulator: Simulator, vehicles: np.ndarray, rng: np.random.Generator) -> Any:
        return self.choose(measure(simulator, self.features, vehicles), rng)

    def _split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        if self._layout is not None:
            return self._layout.split(observations)
        layout = Layout(self.features)
        if observations.shape[-1] == layout.size:
            seen = layout.split(observations)
            flags = [seen[name] for name in ("unsensed", "own") if name in seen]
            if all(((flag == 0) | (flag == 1)).all() for flag in flags):
                return seen
        raise InputError(
            f"{self!r} expects the {layout.size} values of features={self.features!r} on 100 "
            "subchannels, and this observation is something else. Use policy.on(env).predict(...)."
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
