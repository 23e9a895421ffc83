"""What every policy is."""

import copy
import functools
import weakref
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.errors import InputError
from gym_cv2x.observe.features import DEFAULT_FEATURES
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.ranking import make_layout
from gym_cv2x.observe.seen import SeenInObservation
from gym_cv2x.observe.selection import Listed, checked_features, name_of, refuse_missing
from gym_cv2x.policies.memory import Memory


class _Locator:
    """Asks an env which vehicles an observation is of. A copy of the policy has no env."""

    def __init__(self, env: Any = None) -> None:
        self._env = weakref.ref(env) if hasattr(env, "vehicles_observed") else lambda: None

    def __call__(self, observation: np.ndarray) -> Any:
        env = self._env()
        return None if env is None else env.vehicles_observed(observation)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Locator, ()


class Policy:
    """Chooses subchannels. To write one, set `features` and implement `choose`.

    Attributes:
        features: What it reads: the names of built-in features, and your own `Feature`s. With
            "neighbours" it may call `seen.neighbours(k)`.
        keeps: Whether it may keep its subchannel. If so it is run with `allow_keep`.
        centralised: Whether it reads more than a vehicle could measure.
        action: "rank" if `choose` sees the ranked view and returns places in it.
        ranks: As for the envs, in the ranked view.

    Each episode runs a fresh copy of the policy, which serves all its vehicles. What belongs to one
    vehicle goes in its memory: see `initial_memory`.
    """

    features: tuple[Listed, ...] = DEFAULT_FEATURES
    keeps: bool = False
    centralised: bool = False
    action: str = "subchannel"
    ranks: int | None = None
    _layout: Layout | None = None
    _rng: np.random.Generator | None = None
    _locate = _Locator()  # of the env that was given to `on`

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Choose for the vehicles that are due.

        Args:
            seen: A `Seen`: each of `features` by name, with a row for each vehicle.
            rng: The episode's seeded generator. Draw from it alone.

        Returns:
            One action for each row.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement choose(seen, rng).")

    def initial_memory(self) -> Any:
        """What one vehicle remembers when it arrives or an episode starts. None is no memory.

        `choose` finds the memories in `seen["memory"]`, one row for each vehicle, and changes them
        in place or puts a new array there. Numbers and arrays are stacked. Anything else, such as
        a dict, comes in an array of objects.
        """
        return None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Stable-Baselines3's interface, for stepping an env.

        Args:
            observation: One observation, or a batch.
            state: The memory that the last call returned, for a policy that has one.
            episode_start: Flags that clear that memory.
            deterministic: Ignored. Randomness is the policy: a fleet that takes the argmax herds.

        Returns:
            The action or actions, and the memory.
        """
        if isinstance(observation, Mapping):
            observation = (self._layout or layout_of(self, Layout.subchannels)).flat(observation)
        observation = np.atleast_1d(np.asarray(observation, np.float32))
        flat = observation.reshape(-1, observation.shape[-1])
        seen = SeenInObservation(self._split(flat), functools.partial(self._locate, flat), self)
        if self._rng is None:
            self._rng = np.random.default_rng()
        rows = np.arange(observation[..., 0].size)
        memory = Memory(self.initial_memory, len(rows), state)
        if memory.rows is not None:
            memory.clear(rows[np.broadcast_to(np.asarray(episode_start, bool), rows.shape)])
            state = memory.rows
        choices = memory.choose(self.choose, seen, rows, self._rng)
        return np.asarray(choices).reshape(observation.shape[:-1])[()], state

    def seed(self, seed: int | None) -> Self:
        """Set the `seed` of the draws of `predict`. Inside an episode, its seed does that."""
        self._rng = np.random.default_rng(seed)
        return self

    def on(self, env: Any) -> Self:
        """A copy whose `predict` reads the observations of `env`, whatever its features."""
        layout = env.unwrapped.layout
        features = checked_features(self.features)
        missing = [name_of(each) for each in features if each not in layout.features]
        if missing:
            raise InputError(
                f"{self!r} reads {', '.join(missing)}, which this env does not observe. "
                f"Make the env with features={self.features!r}."
            )
        if self.keeps and not env.unwrapped.config.allow_keep:
            raise InputError(
                f"{self!r} may keep its subchannel: make the env with allow_keep=True."
            )
        self.check_runs(env.unwrapped.config)
        self._check_view(layout)
        return self._copy_with(_layout=layout, _locate=_Locator(env.unwrapped))

    def for_protocol(self, config: Config) -> "Policy":
        """Internal: what runs in its place under the protocol of `config`. For most, itself."""
        return self

    def met_in_training(self) -> Any:
        """Internal: how crowded the traffic was that it was trained on; or None."""
        return None

    def check_fits(self, subchannels: int) -> None:
        """Raise an `InputError` if the policy cannot run on that many `subchannels`."""

    def check_runs(self, config: Config) -> None:
        """Raise an `InputError` if the policy cannot run under the protocol of `config`."""
        refuse_missing(checked_features(self.features), config, repr(self))
        self.check_fits(config.resources)

    def _check_view(self, layout: Layout) -> None:
        own = layout_of(self, layout.subchannels)
        if (own.view, own.columns) != (layout.view, layout.columns):
            keywords = own.view | {"allow_keep": self.keeps}
            wanted = ", ".join(f"{name}={value!r}" for name, value in keywords.items())
            raise InputError(f"{self!r} acts in another view: make the env with {wanted}.")

    def _copy_with(self, **attributes: Any) -> Self:
        bound = copy.copy(self)
        vars(bound).update({"_rng": copy.deepcopy(self._rng)} | attributes)
        return bound

    def _split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        if self._layout is not None:
            return self._layout.split(observations)
        layout = layout_of(self, Layout.subchannels)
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


def chooses_as(policy: Policy, kind: type[Policy]) -> bool:
    """Whether neither a subclass nor the user has replaced that kind's `choose`."""
    return type(policy).choose is kind.choose and "choose" not in vars(policy)


def layout_of(policy: Policy, subchannels: int, **access: Any) -> Layout:
    """How the policy sees that many subchannels."""
    # A user's subclass may have a use of its own for these two names.
    is_ranked = isinstance(policy.action, str) and policy.action == "rank"
    view = ("rank", policy.ranks) if is_ranked else ("subchannel", None)
    return make_layout(
        checked_features(policy.features), subchannels, *view, policy.keeps, **access
    )
