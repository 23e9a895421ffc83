"""Turns the fleet env's windows into completed reservations. It needs no RL library."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from gym_cv2x.config import checked_number
from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.envs.followed import EpisodeEnd, FollowedFleet
from gym_cv2x.envs.rows import as_batch
from gym_cv2x.envs.transitions import GrowingBatch, SpareMemory, Transitions
from gym_cv2x.errors import InputError
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.names import make_policy
from gym_cv2x.policies.scheduler import checked_choices

MAX_BATCH_BYTES = 8 * 2**30
_Env = gym.Env[Any, Any]


class FleetCollector:
    """Steps a `CV2X-Mode4-Fleet-v0`, asking the policy only about vehicles that are due.

    Reservations still running when `collect` returns are completed by the next call. Episodes
    restart by themselves. Make the env with `observe="due"` for speed.

    Args:
        env: A `CV2X-Mode4-Fleet-v0`, wrapped or not. A `gymnasium.RewardWrapper` is applied to
            each reservation's reward. With a list of them, a function is asked about the due
            vehicles of all in one call, which pays where a call is slow.
        seed: That of its first episode. Each further env has the next number.

    Attributes:
        episode_ends: For each episode that ended in the last `collect`: the batch's rows up to its
            end, its reservations, and their mean reward.
    """

    def __init__(self, env: _Env | Sequence[_Env], seed: int | None = None) -> None:
        envs = _checked_envs(env)
        self.env, self._actions = env, int(envs[0].action_space.nvec[0])
        self.episode_ends: list[EpisodeEnd] = []
        self._task = envs[0].unwrapped.task
        self._named: dict[str, Policy] = {}
        self._fleets: list[FollowedFleet] = []
        self._vehicles, self._memory = 0, SpareMemory()
        for index, each in enumerate(envs):
            own_seed = seed + index if index and seed is not None else seed
            self._fleets.append(fleet := FollowedFleet(each, own_seed, self._vehicles))
            self._vehicles += len(fleet.chosen_from)
        if len({(f.chosen_from.shape[1:], f.chosen_from.dtype) for f in self._fleets}) > 1:
            raise InputError("The collector's envs must be wrapped to give the same observations.")

    def collect(self, policy: Policy | str | Callable[[Any], Any], count: int) -> Transitions:
        """At least `count` reservations: it stops at the end of a window.

        Args:
            policy: A `Policy` or its name, or a function from observations [vehicle, value] to
                actions [vehicle]. The function may return `(actions, extra)`, where `extra` has a
                row of numbers for each vehicle, such as log-probabilities, to come back with the
                reward.
            count: How many reservations to collect.
        """
        example = self._fleets[0].chosen_from
        most = MAX_BATCH_BYTES // (2 * example[0].nbytes)
        count = checked_number("count", count, 1, most, whole=True)
        if isinstance(policy, str):
            policy = self._policy_named(policy)
        if isinstance(policy, type):
            raise InputError(f"collect takes an object, as in {policy.__name__}(), not its class.")
        if isinstance(policy, Policy):  # which may read more of its env than the observations
            askings = [(fleet.function_for(policy), [fleet]) for fleet in self._fleets]
        elif callable(policy):
            askings = [(policy, self._fleets)]
        else:
            raise InputError(f"collect takes a Policy, its name or a function, not {policy!r}.")
        batch, self.episode_ends = GrowingBatch(count + self._vehicles, example, self._memory), []
        while batch.size < count:
            for act, fleets in askings:
                self._decide(act, [fleet for fleet in fleets if len(fleet.due)])
            for fleet in self._fleets:
                if end := fleet.step(batch):
                    self.episode_ends.append(end)
        for fleet in self._fleets:
            fleet.fill_in_rewards(batch)
        return batch.transitions()

    def _policy_named(self, name: str) -> Policy:
        """The same object each time, so that its memory lasts from one call to the next."""
        if name not in self._named:
            self._named[name] = make_policy(name, self._task)
        return self._named[name]

    def _decide(self, act: Callable[[Any], Any], fleets: list[FollowedFleet]) -> None:
        if not fleets:
            return
        rows = [fleet.due_observations for fleet in fleets]
        observations = rows[0] if len(rows) == 1 else np.concatenate(rows)
        answer, shape = act(as_batch(observations)), (len(observations),)
        actions, extra = answer if isinstance(answer, tuple) else (answer, None)
        actions = checked_choices(actions, shape, self._actions)
        extra = np.empty((*shape, 0)) if extra is None else np.asarray(extra, float)
        if extra.shape[:1] != shape:
            raise InputError(f"extra must have {shape[0]} rows, not the shape {extra.shape}.")
        first = 0
        for fleet in fleets:
            own = slice(first, first := first + len(fleet.due))
            fleet.begin(actions[own], extra[own])


def _checked_envs(given: Any) -> list[Any]:
    envs = list(given) if isinstance(given, list | tuple) and given else [given]
    for env in envs:
        if not isinstance(getattr(env, "unwrapped", None), FleetEnv):
            raise InputError(f"The collector needs a CV2X-Mode4-Fleet-v0 env, not {env!r}.")
    cores = [env.unwrapped for env in envs]
    if len(set(map(id, cores))) < len(cores):
        raise InputError("The collector was given one env twice. Make a new one for each fleet.")
    if any(
        (core.layout, core.config.allow_keep) != (cores[0].layout, cores[0].config.allow_keep)
        for core in cores[1:]
    ):
        raise InputError("The collector's envs must share their features, actions and allow_keep.")
    return envs
