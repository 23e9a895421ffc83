"""One of the collector's fleets: the reservation that each of its vehicles has running."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_cv2x.envs import transitions as note
from gym_cv2x.envs.base import MAX_EMPTY_EPISODES
from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.envs.reward_wrappers import RewardWrappers
from gym_cv2x.envs.rows import as_batch, as_rows
from gym_cv2x.envs.transitions import GrowingBatch
from gym_cv2x.errors import InputError
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.memory import Memory

_NOT_OURS = -1  # in place of when it began: none is running, or one that is left from the warm-up


class EpisodeEnd(NamedTuple):
    rows: int
    reservations: int
    mean_reward: float


class FollowedFleet:
    """Call `begin` with the actions of the due vehicles, then `step`, and repeat.

    On the sidelink that happens for every two or three vehicles, so each line here counts.

    Attributes:
        due: The vehicles that must choose.
        due_observations: Theirs, which the caller may change.
        chosen_from: [vehicle]: its observation when it was last due.
    """

    _notes: np.ndarray  # [note, vehicle], of the reservation that is running
    _extra: np.ndarray  # [vehicle, ...], likewise
    _has_chosen: np.ndarray  # [vehicle], since it arrived
    _owed: list[tuple[GrowingBatch, slice, np.ndarray]]  # rows without a reward, and their counts

    def __init__(self, env: gym.Env[Any, Any], seed: int | None, first_vehicle: int) -> None:
        self.env, self._first_vehicle = env, first_vehicle
        self._reward_wrappers, self._bare = RewardWrappers(env), _without_checkers(env)
        self._remembering: tuple[Policy, Memory] | None = None
        self._steps = self._empty_episodes = 0
        self._reset(seed)

    def function_for(self, policy: Policy) -> Callable[[Any], Any]:
        """From the observations of the due vehicles to their actions."""
        bound = policy.on(self.env).seed(int(self.env.np_random.integers(2**62)))
        if policy.centralised:  # it answers for the whole fleet
            return lambda _: bound.predict(as_batch(self._latest))[0][self.due]
        if self._remembering is None or self._remembering[0] is not policy:
            self._remembering = policy, Memory(bound.initial_memory, len(self.chosen_from))
        memory = self._remembering[1]

        def act(observations: np.ndarray) -> Any:
            if memory.rows is None:
                return bound.predict(observations)[0]
            due, is_new = self.due, ~self._has_chosen[self.due]
            actions, memory.rows[due] = bound.predict(observations, memory.rows[due], is_new)
            return actions

        return act

    def begin(self, actions: np.ndarray, extra: np.ndarray) -> None:
        """Note the reservations that the due vehicles start."""
        due = self.due
        if extra.shape[1:] != self._extra.shape[1:]:  # another policy has taken over
            self._extra = np.zeros((len(self._extra), *extra.shape[1:]))
            self._notes[note.BEGAN] = _NOT_OURS
        if extra.size:
            self._extra[due] = extra
        self._notes[note.ACTION][due], self._notes[note.BEGAN][due] = actions, self._steps
        self._has_chosen[due] = True

    def step(self, batch: GrowingBatch) -> EpisodeEnd | None:
        """Run to the next stop, and add what has ended to `batch`. Episodes restart here."""
        self._steps += 1
        is_over = self._step_wrapped(batch) if self._bare is None else self._step_bare(batch)
        if not is_over:
            return None
        self.fill_in_rewards(batch)
        rewards = np.concatenate([np.zeros(0), *self._episode_rewards])
        self._empty_episodes = 1 if len(rewards) else self._empty_episodes + 1
        self._reset(None)
        if self._empty_episodes > MAX_EMPTY_EPISODES:
            self._empty_episodes = 0
            raise InputError("No vehicle makes a reservation in this env's episodes.")
        return EpisodeEnd(batch.size, len(rewards), float(rewards.mean())) if len(rewards) else None

    def fill_in_rewards(self, batch: GrowingBatch) -> None:
        """Those that were left for later. Call it before the batch is read."""
        owed = [(rows, counts) for owner, rows, counts in self._owed if owner is batch]
        self._owed = []  # any others are of a batch that an error has cut off
        if owed and self._bare is not None:
            rows = np.concatenate([np.arange(each.start, each.stop) for each, _ in owed])
            counts = np.concatenate([each for _, each in owed], axis=1)
            self._pay(batch, rows, self._bare.ledger.rewards_of(counts))

    def _reset(self, seed: int | None) -> None:
        observation, info = self.env.reset(seed=seed)
        self._latest = self.chosen_from = as_rows(observation).copy()
        self.due = np.flatnonzero(info["due"])
        self.due_observations = self.chosen_from[self.due]
        self._episode_rewards: list[np.ndarray] = []
        self._owed = []
        vehicles = len(self.chosen_from)
        self._notes = np.zeros((note.NOTES, vehicles), np.int64)
        self._notes[note.VEHICLE] = self._first_vehicle + np.arange(vehicles)
        self._notes[note.BEGAN] = _NOT_OURS
        self._has_chosen = np.zeros(vehicles, bool)
        self._extra = np.zeros((vehicles, 0))

    def _step_bare(self, batch: GrowingBatch) -> bool:
        env, due = self._bare, self.due
        assert env is not None
        self._notes[note.REPLACED][due], finished = env.step_due(self._notes[note.ACTION][due])
        ledger = env.ledger
        earned = ledger.close(finished) if ledger.can_wait else ledger.settle(finished)[0]
        observed, observations, is_over = env.observe_due()
        ended, rows, earned = self._end(batch, finished, earned, env.simulator.present, is_over)
        self.due, self.due_observations = observed, as_rows(env.layout.as_given(observations))
        self.chosen_from[observed] = self.due_observations
        self.chosen_from.take(ended, 0, batch.next_observation[rows], "clip")
        if ledger.can_wait:
            self._owed.append((batch, rows, earned))
        else:
            self._pay(batch, rows, earned)
        return is_over

    def _step_wrapped(self, batch: GrowingBatch) -> bool:
        stepped = self.env.step(self._notes[note.ACTION].copy())
        observation, reward, terminated, truncated, info = stepped
        self._notes[note.REPLACED][self.due] = info["replaced"][self.due]
        finished, is_over = np.flatnonzero(info["finished"]), terminated or truncated
        rewards = self._reward_wrappers.apply(info["reservation_reward"][finished], float(reward))
        ended, rows, rewards = self._end(batch, finished, rewards, info["present"], is_over)
        self._latest, self.due = as_rows(observation), np.flatnonzero(info["due"])
        self.chosen_from[self.due] = self.due_observations = self._latest[self.due]
        batch.next_observation[rows] = self._latest[ended]
        self._pay(batch, rows, rewards)
        return is_over

    def _end(
        self,
        batch: GrowingBatch,
        finished: np.ndarray,
        earned: np.ndarray,
        present: np.ndarray,
        is_over: bool,
    ) -> tuple[np.ndarray, slice, np.ndarray]:
        """Add those of the finished reservations that count. `earned` has a column for each.

        Returns their vehicles, their rows in the batch, and their columns of `earned`.
        """
        notes = self._notes.take(finished, axis=1)
        self._notes[note.BEGAN][finished] = _NOT_OURS
        self._has_chosen &= present
        notes[note.ENDED], notes[note.LEFT] = self._steps, ~present[finished]
        if is_over:
            notes[note.TRUNCATED] = True
        if _NOT_OURS in notes[note.BEGAN].tolist() or 1 in notes[note.LEFT].tolist():
            has_run = notes[note.ENDED] - notes[note.BEGAN] > notes[note.LEFT]
            counts = (notes[note.BEGAN] != _NOT_OURS) & has_run
            finished, notes, earned = finished[counts], notes[:, counts], earned[..., counts]
        rows = batch.add(len(finished))
        if len(finished):
            batch.notes[rows] = notes.T
            batch.extra.append(self._extra.take(finished, axis=0))
            # With "clip", NumPy writes straight into the batch.
            self.chosen_from.take(finished, 0, batch.observation[rows], "clip")
        return finished, rows, earned

    def _pay(self, batch: GrowingBatch, rows: slice | np.ndarray, rewards: np.ndarray) -> None:
        batch.reward[rows] = rewards
        self._episode_rewards.append(rewards)


def _without_checkers(env: Any) -> FleetEnv | None:
    """The fleet itself, if nothing would miss its steps. It is then asked for less."""
    while type(env) in (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker):
        env = env.env
    return env if type(env) is FleetEnv and env.render_mode is None else None
