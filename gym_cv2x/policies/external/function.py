"""Users' own functions as policies."""

import contextlib
import functools
import inspect
import random
import reprlib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.errors import InputError
from gym_cv2x.observe.features import DEFAULT_FEATURES
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.ranking import checked_action
from gym_cv2x.observe.selection import Listed, checked_features, feature_of, own_among
from gym_cv2x.policies.base import Policy

_flat_layout = functools.lru_cache(Layout)
_FOR_BATCHES = (
    " It is given one vehicle's observation. For a function of many, use FunctionPolicy(function, "
    "batched=True), or the policy that the vector env's play() returns."
)


class FlatPolicy(Policy):
    """Hands flat observations, as an env makes them, to code that is not ours."""

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        with global_generators_seeded(int(rng.integers(2**32))):
            return self._choose_flat(self._layout_of(seen).join(seen), seen, rng)

    def _layout_of(self, seen: Mapping[str, np.ndarray], is_dict: bool = False) -> Layout:
        """It serves to arrange values, and must not measure: its features may be another's."""
        features = map(feature_of, self.features)
        widths = [seen[each.name].shape[-1] for each in features if each.per_resource]
        return _flat_layout(tuple(self.features), *widths[:1], is_dict=is_dict)

    def _choose_flat(
        self, observations: np.ndarray, seen: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        raise NotImplementedError


class FunctionPolicy(FlatPolicy):
    """A function from one vehicle's flat observation to its action.

    A function with a parameter named `rng` is passed the episode's seeded NumPy generator.

    Args:
        function: `function(observation)` or `function(observation, rng)`.
        features: The features in the observation, in order. By default those of an env.
        keeps: Whether it may choose its own subchannel.
        batched: Whether it takes [vehicle, value] and returns one action a row: much faster.
        action: "subchannel", or "rank" if it acts in the ranked view.
        ranks: How many places that view has. By default all.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        features: Iterable[Listed] = DEFAULT_FEATURES,
        *,
        keeps: bool = False,
        batched: bool = False,
        action: str = "subchannel",
        ranks: int | None = None,
    ) -> None:
        self.function, self.batched = function, batched
        self.features, self.keeps = checked_features(features), keeps
        self.action, self.ranks = checked_action(action, ranks), ranks
        self._takes_rng = has_parameter(function, "rng")

    def for_protocol(self, config: Config) -> Policy:
        usual = config.traits.usual_features
        return (
            self._copy_with(features=usual) if self.features == DEFAULT_FEATURES != usual else self
        )

    def on(self, env: Any) -> Any:
        return Policy.on(self.for_protocol(env.unwrapped.config), env)

    def check_runs(self, config: Config) -> None:
        Policy.check_runs(self.for_protocol(config), config)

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
                hint = _FOR_BATCHES if isinstance(choice, np.ndarray) and choice.ndim else ""
                raise InputError(
                    f"{self!r} must return one whole number, not {reprlib.repr(choice)}.{hint}"
                )
        return np.array(choices)

    def __repr__(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))


def check_shows_masks(features: Iterable[Listed], taker: str) -> None:
    if not {"unsensed", "own"} <= set(features):
        raise InputError(f"A {taker} that takes action masks must observe unsensed and own.")


def masks_from(seen: Mapping[str, np.ndarray], keeps: bool, layout: Layout) -> np.ndarray:
    """[vehicle, action]: whether it is allowed, where the action is a resource's own number."""
    allowed = (seen["unsensed"] == 0) | ((seen["own"] == 1) & keeps)
    return np.tile(allowed, len(layout.settings) or 1)


def is_built_in(policy: Policy) -> bool:
    """Whether our code chooses, which keeps no state and reads only its own attributes."""
    is_ours = type(policy).__module__.startswith("gym_cv2x.") and "choose" not in vars(policy)
    return is_ours and not isinstance(policy, FlatPolicy)


def runs_users_code(policy: Policy) -> bool:
    return not is_built_in(policy) or bool(own_among(policy.features))


def has_parameter(function: Callable[..., Any], name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except ValueError:  # a built-in
        return False


@contextlib.contextmanager
def global_generators_seeded(seed: int) -> Iterator[None]:
    """Makes code that draws from Python's, NumPy's or torch's global generators repeatable."""
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
            for backend in (torch.cuda, getattr(torch, "xpu", None)):
                if backend is not None and backend.is_initialized():  # else it holds no model
                    restore.callback(backend.set_rng_state_all, backend.get_rng_state_all())
                    backend.manual_seed_all(seed)
            if torch.backends.mps.is_available():
                restore.callback(torch.mps.set_rng_state, torch.mps.get_rng_state())
                torch.mps.manual_seed(seed)
        yield
