"""Users' wrappers as plain functions, and trials on copies that show whether they are."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space

TRIAL_STEPS = 32


class _Shell(gym.Env[Any, Any]):
    """What a wrapper may read of its env where there is no episode to read."""

    def __init__(self, inner: Any, core: Any) -> None:
        self.observation_space, self.action_space = inner.observation_space, inner.action_space
        self.layout, self.config = core.layout, core.config


@dataclasses.dataclass(frozen=True)
class _Step:
    """A wrapper's `observation` or `action`, for one vehicle."""

    wrapper: Any
    method: str
    takes_rows: bool  # it wrapped the fleet env

    def __call__(self, value: Any) -> Any:
        apply = getattr(self.wrapper, self.method)
        return _row_of(apply(_row_of(value, None)), 0) if self.takes_rows else apply(value)

    def of_env(self, value: Any) -> Any:
        """For all that the env gives or takes in a step."""
        if not self.takes_rows:
            return self(value)
        count = len(next(iter(value.values())) if isinstance(value, dict) else value)
        rows = [self(_row_of(value, row)) for row in range(count)]
        if isinstance(rows[0], dict):
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return np.array(rows)


def _row_of(value: Any, row: int | None) -> Any:
    """Of an array, or of each in a dict. None adds an axis of rows instead."""
    if isinstance(value, dict):
        return {name: np.asarray(part)[row] for name, part in value.items()}
    return np.asarray(value)[row]


def as_functions(wrapper: Any, core: Any) -> tuple[_Step | None, _Step | None]:
    """What it would do to an observation and to an action, if it kept no state."""
    frozen = _clone(wrapper, "env", _Shell(wrapper.env, core))
    takes_rows = bool(core.action_space.shape)
    observe, act = (_Step(frozen, method, takes_rows) for method in ("observation", "action"))
    return (
        observe if isinstance(wrapper, gym.ObservationWrapper) else None,
        act if isinstance(wrapper, gym.ActionWrapper) else None,
    )


def acts_as(
    observe: _Step | None, act: _Step | None, core: Any, layers: Sequence[Any], with_masks: bool
) -> bool:
    """Whether the last of the wrappers around `core` does no more than these functions do."""
    wrapped, bare = _rebuilt(core, layers), _rebuilt(core, layers[:-1])
    space = copy.deepcopy(wrapped.action_space)
    space.seed(0)
    steps, is_over = [], True  # each is a function, what it was given and what it must give
    try:
        for seed in range(TRIAL_STEPS):
            if is_over:
                outer, inner = (env.reset(seed=seed) for env in (wrapped, bare))
            else:
                action = space.sample()
                passed = act.of_env(action) if act else action
                outer, inner = wrapped.step(action), bare.step(passed)
                steps.append((act, action, passed))
            is_over = any(outer[2:4])
            steps.append((observe, *copy.deepcopy((inner[0], outer[0]))))
            if with_masks and not np.array_equal(_masks_of(wrapped), _masks_of(bare)):
                return False
        # Backwards, so that a function that remembers anything gives other values.
        return all(
            data_equivalence(step.of_env(given) if step else given, result, exact=True)
            for step, given, result in reversed(steps)
        )
    except Exception:  # such as a function that reads the episode, which its shell lacks
        return False


def parallel_wrappers_change_nothing(wrapped: Any) -> bool:
    """For PettingZoo's wrappers, which have no common form that could be applied."""
    envs = [copy.deepcopy(env) for env in (wrapped, wrapped.unwrapped)]
    outer, inner = (env.reset(seed=0)[0] for env in envs)
    spaces = [env.action_space(env.agents[0]) for env in envs]
    spaces[1].seed(0)
    for _ in range(TRIAL_STEPS):
        there = envs[1].agents
        if spaces[0] != spaces[1] or not all(_are_equal(outer[a], inner[a]) for a in there):
            return False
        if there:
            actions = {agent: spaces[1].sample() for agent in there}
            outer, inner = (env.step(dict(actions))[0] for env in envs)
    return True


class _Echo:
    """A vector env that gives random observations, and notes the actions that reach it."""

    def __init__(self, like: Any) -> None:
        self.num_envs, self._space = like.num_envs, copy.deepcopy(like.observation_space)

    def reset(self) -> Any:
        self.observations = batch_space(self._space, self.num_envs).sample()
        return copy.deepcopy(self.observations)

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> tuple[Any, ...]:
        zeros = np.zeros(self.num_envs)
        return self.reset(), zeros, zeros.astype(bool), [{} for _ in zeros]


def vec_wrapper_changes_nothing(wrapper: Any) -> bool:
    """For a Stable-Baselines3 `VecEnvWrapper`."""
    names = ("observation_space", "action_space")
    if any(getattr(wrapper, name) != getattr(wrapper.venv, name) for name in names):
        return False
    echo, space = _Echo(wrapper.venv), copy.deepcopy(wrapper.action_space)
    clone = _clone(wrapper, "venv", echo)
    clone.reset()
    for _ in range(TRIAL_STEPS):
        actions = np.array([space.sample() for _ in range(echo.num_envs)])
        passed = (clone.step(actions.copy())[0], echo.actions)
        if not all(map(_are_equal, passed, (echo.observations, actions))):
            return False
    return True


def _are_equal(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_are_equal(one[k], other[k]) for k in one)
    return np.array_equal(one, other)


def _masks_of(env: gym.Env[Any, Any]) -> np.ndarray:
    masks: Callable[[], Any] = env.get_wrapper_attr("action_masks")
    return np.asarray(masks(), bool)


def _rebuilt(core: Any, layers: Sequence[Any]) -> Any:
    env = copy.deepcopy(core)
    env.render_mode = None
    for wrapper in layers:
        env = _clone(wrapper, "env", env)
    return env


def _clone(wrapper: Any, name_of_inner: str, inner: Any) -> Any:
    """A copy of the wrapper around something else, with any running normalisation frozen."""
    clone = object.__new__(type(wrapper))
    copies = {id(wrapper): clone, id(vars(wrapper)[name_of_inner]): inner}
    for name, value in vars(wrapper).items():
        try:
            vars(clone)[name] = copy.deepcopy(value, copies)
        except Exception:  # a file, a lock or the like
            vars(clone)[name] = value
    if hasattr(type(clone), "update_running_mean"):
        clone.update_running_mean = False
    return clone
