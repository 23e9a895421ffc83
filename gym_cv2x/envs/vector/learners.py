"""A fleet in which some of the due vehicles learn, for one reservation each."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_cv2x.envs.base import MAX_EMPTY_EPISODES, Mode4Env
from gym_cv2x.episode import Episode
from gym_cv2x.errors import InputError
from gym_cv2x.policies.base import Policy


class LearningFleet(Mode4Env):
    """Call `offer`, then `run`, and repeat. Episodes restart by themselves.

    With `fleets`, its episodes hold so many independent fleets, as those of `FleetEnv` do.
    """

    _played: Policy | None = None
    _learners = np.zeros(0, np.int64)

    def __init__(self, *, fleets: int = 1, **arguments: Any) -> None:
        self.n_fleets = fleets
        super().__init__(**arguments)

    def start(self, rng: np.random.Generator, options: Mapping[str, Any] | None = None) -> None:
        """Draw all that follows from `rng`, beginning with a new episode that has these options."""
        self.np_random, self._is_over, self._next_options = rng, True, options

    def play(self, policy: Policy) -> None:
        """From now on the other vehicles follow this policy as it changes, not a copy of it."""
        self._played = policy
        if self._episode is not None:
            self._hand_to_background(self._episode)

    def offer(self, most: int) -> np.ndarray:
        """The observations of from 1 to `most` vehicles that are due in one window."""
        for _ in range(MAX_EMPTY_EPISODES):
            if self._is_over:
                options, self._next_options = self._next_options, None
                self._warm_up(None, options)
            self.episode.run(until=lambda: len(self.due))
            self._is_over = self.episode.is_over
            if not self._is_over:
                return self._take_learners(most)
        raise InputError("No vehicle makes a reservation in this env's episodes.")

    def _take_learners(self, most: int) -> np.ndarray:
        self._learners = self.np_random.permutation(self.due)[:most]
        return self._observe(self._learners)

    def action_masks(self) -> np.ndarray:
        return self.layout.masks(self.simulator, self._learners)

    def run(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offered vehicles' rewards, and whose action was forbidden."""
        episode, learners = self.running(), self._learners
        replaced = episode.apply(learners, self._resolve(learners, actions))
        ledger, rewards = self._new_ledger(learners), np.zeros(len(learners))
        episode.stop_for(learners)
        while ledger.watched.any():
            episode.advance()
            is_done = ~episode.access.holding[learners] | episode.is_over
            ends = ledger.watched[learners] & is_done
            if ends.any():
                rewards[ends] = ledger.settle(learners[ends])[0]
                ledger.watched[learners[ends]] = False
        episode.stop_for(self._learns)
        self._is_over = episode.windows_left < self.config.reservation_max_windows
        return rewards, replaced

    def _hand_to_background(self, episode: Episode) -> None:
        if self._played is None:
            super()._hand_to_background(episode)
        elif self.learner_class is None:
            episode.hand_to(self._played, is_live=True)
        else:
            super()._hand_to_background(episode)
            learners = episode.access.radios.of_class(self.learner_class)
            episode.has_own_policy &= ~learners  # it learns in place of that policy
            episode.hand_to(self._played, learners, is_live=True)
