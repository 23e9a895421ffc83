"""A fleet in which some of the due vehicles learn, for one reservation each."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_cv2x.envs.base import MAX_EMPTY_EPISODES, Mode4Env
from gym_cv2x.errors import InputError
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.scheduler import Scheduler
from gym_cv2x.rewards import Ledger
from gym_cv2x.simulator import Simulator


class LearningFleet(Mode4Env):
    """Call `offer`, then `run`, and repeat. Episodes restart by themselves."""

    _played: Policy | None = None
    _learners = np.zeros(0, np.int64)

    def start(self, rng: np.random.Generator, options: Mapping[str, Any] | None = None) -> None:
        """Draw all that follows from `rng`, beginning with a new episode that has these options."""
        self.np_random, self._is_over, self._next_options = rng, True, options

    def play(self, policy: Policy) -> None:
        """From now on the other vehicles follow this policy as it changes, not a copy of it."""
        self._played = policy
        if self._background is not None:
            self._background = self._scheduler(self.simulator)

    def offer(self, most: int) -> np.ndarray:
        """The observations of from 1 to `most` vehicles that are due in one window."""
        for _ in range(MAX_EMPTY_EPISODES):
            if self._is_over:
                options, self._next_options = self._next_options, None
                self._warm_up(None, options)
            simulator = self.simulator
            while len(simulator.due) == 0 and not self._time_is_up():
                simulator.advance()
            self._is_over = self._time_is_up()
            if not self._is_over:
                self._learners = self.np_random.permutation(simulator.due)[:most]
                return self._observe(self._learners)
        raise InputError("No vehicle makes a reservation in this env's episodes.")

    def action_masks(self) -> np.ndarray:
        return self._masks(self._learners)

    def run(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offered vehicles' rewards, and whose action was forbidden."""
        background, learners = self.running(), self._learners
        simulator = background.simulator
        background.schedule(np.setdiff1d(simulator.due, learners))
        choices = self._subchannels(learners, actions)
        replaced = simulator.assign(learners, choices, self.config.allow_keep)
        ledger = Ledger(simulator, self.reward_rule, learners)
        background.take_over(~ledger.watched)
        rewards = np.zeros(len(learners))
        while True:
            simulator.advance()
            ledger.record()
            is_done = ~simulator.holding[learners] | self._time_is_up()
            ends = ledger.watched[learners] & is_done
            if ends.any():
                rewards[ends] = ledger.settle(learners[ends])[0]
                ledger.watched[learners[ends]] = False
            if not ledger.watched.any():
                background.hand_back()
                self._is_over = self._windows_left() < self.config.reservation_max_windows
                return rewards, replaced
            background.schedule(simulator.due)

    def _scheduler(self, simulator: Simulator) -> Scheduler:
        if self._played is None:
            return super()._scheduler(simulator)
        return Scheduler(self._played, simulator, is_live=True)
