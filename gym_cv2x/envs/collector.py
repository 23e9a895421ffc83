"""Turns the fleet env's windows into completed reservations. It needs no RL library."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_cv2x.config import checked_number
from gym_cv2x.envs.base import MAX_EMPTY_EPISODES
from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.envs.reward_wrappers import RewardWrappers
from gym_cv2x.envs.rows import as_batch, as_rows
from gym_cv2x.errors import InputError
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.memory import Memory
from gym_cv2x.policies.scheduler import checked_choices

MAX_BATCH_BYTES = 8 * 2**30


class Transitions(NamedTuple):
    """Completed reservations in the order they ended, one row each.

    Attributes:
        observation: What the vehicle saw when it chose. With `observation_type="dict"` it is a
            dict of arrays, and so is `next_observation`.
        action: As the policy chose it.
        extra: What the policy returned beside its actions. It has no columns if that was nothing.
        replaced: Whether the action was forbidden, so that another was used.
        vehicle: Its row in the env.
        windows: How long the reservation ran.
        reward: What it earned.
        next_observation: At its end. For a vehicle that has left, `observation` again.
        truncated: Whether the vehicle left or the episode ended. Nothing terminates, so bootstrap.
        following: The row of the vehicle's next reservation, or −1 if it is not in this batch.
    """

    observation: Any
    action: np.ndarray
    extra: np.ndarray
    replaced: np.ndarray
    vehicle: np.ndarray
    windows: np.ndarray
    reward: np.ndarray
    next_observation: Any
    truncated: np.ndarray
    following: np.ndarray


def with_observations(batch: Transitions, convert: Callable[[Any], Any]) -> Transitions:
    return batch._replace(
        observation=convert(batch.observation), next_observation=convert(batch.next_observation)
    )


class EpisodeEnd(NamedTuple):
    rows: int
    reservations: int
    mean_reward: float


class FleetCollector:
    """Steps a `CV2X-Mode4-Fleet-v0`, asking the policy only about vehicles that are due.

    Reservations still running when `collect` returns are completed by the next call. Episodes
    restart by themselves. Make the env with `observe="due"` for speed.

    Args:
        env: A `CV2X-Mode4-Fleet-v0`, wrapped or not. A `gymnasium.RewardWrapper` is applied to
            each reservation's reward.
        seed: That of its first episode.

    Attributes:
        episode_ends: For each episode that ended in the last `collect`: the batch's rows up to its
            end, its reservations, and their mean reward.
    """

    def __init__(self, env: gym.Env[Any, Any], seed: int | None = None) -> None:
        if not isinstance(getattr(env, "unwrapped", None), FleetEnv):
            raise InputError(f"The collector needs a CV2X-Mode4-Fleet-v0 env, not {env!r}.")
        self.env = env
        self._actions = int(env.action_space.nvec[0])  # type: ignore[attr-defined]
        self._reward_wrappers = RewardWrappers(env)
        self.episode_ends: list[EpisodeEnd] = []
        self._bare = _without_checkers(env)
        self._remembering: tuple[Policy, Memory] | None = None
        self._reset(seed)

    def collect(self, policy: Policy | Callable[[Any], Any], count: int) -> Transitions:
        """At least `count` reservations: it stops at the end of a window.

        Args:
            policy: A `Policy`, or a function from observations [vehicle, value] to actions
                [vehicle]. The function may return `(actions, extra)`, where `extra` has a row of
                numbers for each vehicle, such as log-probabilities, to come back with the reward.
            count: How many reservations to collect.
        """
        most = MAX_BATCH_BYTES // (2 * self._observation[0].nbytes)
        count = checked_number("count", count, 1, most, whole=True)
        act = self._as_function(policy)
        parts: list[Transitions] = []
        end_windows: list[int] = []
        window, empty_episodes, self.episode_ends = 0, 0, []
        while len(end_windows) < count:
            window += 1
            self._decide(act)
            part, is_over = self._step()
            if len(part.reward):
                parts.append(part)
                end_windows += [window] * len(part.reward)
                empty_episodes = 0
                self._episode_rewards.append(part.reward)
            if is_over:
                if self._episode_rewards:
                    rewards = np.concatenate(self._episode_rewards)
                    end = EpisodeEnd(len(end_windows), len(rewards), float(rewards.mean()))
                    self.episode_ends.append(end)
                self._reset(None)
                empty_episodes += 1
                if empty_episodes > MAX_EMPTY_EPISODES:
                    raise InputError("No vehicle makes a reservation in this env's episodes.")
        batch = Transitions(*map(np.concatenate, zip(*parts, strict=True)))
        _link_reservations(batch, np.array(end_windows))
        return with_observations(batch, as_batch)

    def _as_function(self, policy: Any) -> Callable[[Any], Any]:
        if not isinstance(policy, Policy):
            if not callable(policy):
                raise InputError(f"collect takes a Policy or a function, not {policy!r}.")
            return policy
        bound = policy.on(self.env).seed(int(self.env.np_random.integers(2**62)))
        if policy.centralised:  # it answers for the whole fleet
            return lambda _: bound.predict(as_batch(self._observation))[0][self._due]
        if self._remembering is None or self._remembering[0] is not policy:
            self._remembering = policy, Memory(bound.initial_memory, len(self._observation))
        memory = self._remembering[1]

        def act(observations: np.ndarray) -> Any:
            if memory.rows is None:
                return bound.predict(observations)[0]
            due, is_new = self._due, ~self._has_chosen[self._due]
            actions, memory.rows[due] = bound.predict(observations, memory.rows[due], is_new)
            return actions

        return act

    def _reset(self, seed: int | None) -> None:
        observation, info = self.env.reset(seed=seed)
        self._observation = as_rows(observation)
        self._due = np.flatnonzero(info["due"])
        self._episode_rewards: list[np.ndarray] = []
        vehicles = len(self._observation)
        # By vehicle, the reservation that is running.
        self._is_ours = np.zeros(vehicles, bool)  # not one left from the warm-up
        self._has_chosen = np.zeros(vehicles, bool)  # since it arrived
        self._chosen_from = np.zeros_like(self._observation)
        self._action = np.zeros(vehicles, np.int64)
        self._extra = np.zeros((vehicles, 0))
        self._replaced = np.zeros(vehicles, bool)
        self._windows = np.zeros(vehicles, np.int64)

    def _decide(self, act: Callable[[Any], Any]) -> None:
        due = self._due
        if len(due) == 0:
            return
        self._chosen_from[due] = observations = self._observation[due]
        answer = act(as_batch(observations))
        actions, extra = answer if isinstance(answer, tuple) else (answer, None)
        self._action[due] = checked_choices(actions, due.shape, self._actions)
        extra = np.zeros((len(due), 0)) if extra is None else np.asarray(extra, float)
        if extra.shape[:1] != due.shape:
            raise InputError(f"extra must have {len(due)} rows, not the shape {extra.shape}.")
        if extra.shape[1:] != self._extra.shape[1:]:  # another policy has taken over
            self._extra = np.zeros((len(self._action), *extra.shape[1:]))
            self._is_ours[:] = False
        self._extra[due] = extra
        self._is_ours[due], self._has_chosen[due], self._windows[due] = True, True, 0

    def _step_env(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
        """Whose reservation has finished, its reward, who is present, and whether it is over."""
        due = self._due
        if self._bare is not None:
            self._replaced[due], finished, rewards = self._bare.step_due(self._action[due])
            observed, observations, is_over = self._bare.observe_due()
            self._observation[observed] = as_rows(self._bare.layout.as_given(observations))
            self._due = self._bare.due
            return finished, rewards, self._bare.simulator.present, is_over
        observation, reward, terminated, truncated, info = self.env.step(self._action)
        self._observation = as_rows(observation)
        self._replaced[due], self._due = info["replaced"][due], np.flatnonzero(info["due"])
        finished = np.flatnonzero(info["finished"])
        rewards = self._reward_wrappers.apply(info["reservation_reward"][finished], float(reward))
        return finished, rewards, info["present"], terminated or truncated

    def _step(self) -> tuple[Transitions, bool]:
        finished, rewards, present, is_over = self._step_env()
        self._windows += present
        counts = self._is_ours[finished] & (self._windows[finished] > 0)
        ended, self._is_ours[finished] = finished[counts], False
        self._has_chosen &= present
        left = ~present[ended]
        observation, next_observation = self._chosen_from[ended], self._observation[ended]
        if left.any():
            next_observation[left] = observation[left]
        part = Transitions(
            observation,
            self._action[ended],
            self._extra[ended],
            self._replaced[ended],
            ended,
            self._windows[ended],
            rewards[counts],
            next_observation,
            left | is_over,
            np.full(len(ended), -1),
        )
        return part, is_over


def _without_checkers(env: Any) -> FleetEnv | None:
    """The fleet itself, if nothing would miss its steps. It is then asked for less."""
    while type(env) in (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker):
        env = env.env
    return env if type(env) is FleetEnv and env.render_mode is None else None


def _link_reservations(batch: Transitions, end_windows: np.ndarray) -> None:
    """Fill `following` where a vehicle's next reservation starts as its last one ends."""
    by_vehicle = np.argsort(batch.vehicle, kind="stable")
    earlier, later = by_vehicle[:-1], by_vehicle[1:]
    goes_on = (batch.vehicle[earlier] == batch.vehicle[later]) & ~batch.truncated[earlier]
    goes_on &= end_windows[earlier] + batch.windows[later] == end_windows[later]
    batch.following[earlier[goes_on]] = later[goes_on]
