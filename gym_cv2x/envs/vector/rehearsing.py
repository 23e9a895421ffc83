"""A learning fleet for the sidelink, where only two or three vehicles are due together.

A `VecEnv` must show all its observations before it gets any action. So a copy of the episode first
runs ahead, as a *rehearsal*, and shows what the next vehicles to become due would see. The episode
itself then follows, and each of them takes its action when it is due. Its reward is the true one.
Its observation is not quite true, since in the rehearsal the learners before it chose otherwise.
"""

import copy
import math

import numpy as np

from gym_cv2x.envs.vector.learners import LearningFleet


class RehearsingFleet(LearningFleet):
    """It offers the vehicles that become due within `lookahead_ms`."""

    lookahead_ms = 0.0

    def _take_learners(self, most: int) -> np.ndarray:
        episode, shared = self.episode, (self.episode.scenario, self.config, self._played)
        rehearsal = copy.deepcopy(episode, {id(each): each for each in shared})
        access, is_free = rehearsal.access, self._learns.copy()
        last_windows = access.elapsed_windows + self._lookahead_windows
        learners, observations, masks = [], [], []
        while most and access.elapsed_windows <= last_windows and not rehearsal.is_over:
            if len(due := access.due[is_free[access.due]][:most]):
                rows, candidates = self.layout.observe(access, due)
                if candidates is not None:
                    self._candidates[due] = candidates
                learners.append(due)
                observations.append(rows)
                masks.append(self.layout.masks(access, due))
                is_free[due], most = False, most - len(due)
            rehearsal.advance()
        self._learners, self._masks = np.concatenate(learners), np.concatenate(masks)
        return np.concatenate(observations)

    def action_masks(self) -> np.ndarray:
        return self._masks

    def run(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        episode, learners, vehicles = self.running(), self._learners, self.n_rows
        access, ledger = episode.access, self._new_ledger(learners)
        action_of, rewards = np.zeros(vehicles, np.int64), np.zeros(vehicles)
        is_waiting, is_running, replaced = np.zeros((3, vehicles), bool)
        action_of[learners], is_waiting[learners], unfinished = actions, True, len(learners)
        episode.stop_for(learners)
        while unfinished and not episode.is_over:
            if len(due := access.due[is_waiting[access.due]]):
                ledger.close(due)  # what they have sent so far was not the learner's choice
                replaced[due] = episode.apply(due, self._resolve_now(due, action_of[due]))
                ledger.begin(due)
                is_waiting[due], is_running[due] = False, True
            episode.advance()
            ended = (is_running if episode.is_over else is_running > access.holding).nonzero()[0]
            if len(ended):
                rewards[ended], is_running[ended] = ledger.settle(ended)[0], False
                unfinished -= len(ended)
        episode.stop_for(self._learns)
        needed_windows = self.config.reservation_max_windows + math.ceil(self._lookahead_windows)
        self._is_over = episode.windows_left < needed_windows
        return rewards[learners], replaced[learners]

    @property
    def _lookahead_windows(self) -> float:
        return self.lookahead_ms / (1000 * self.config.window_s)

    def _resolve_now(self, vehicles: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """A rank stands for the resource that was shown there, if that is still among the ranks.

        If it is not, the rank counts as it is now. So no learner takes what a policy could not.
        """
        if not self.layout.is_ranked:
            return actions
        shown, now = self._candidates[vehicles], self.layout.observe(self.simulator, vehicles)[1]
        assert now is not None
        rows, columns = np.arange(len(vehicles)), actions % self.layout.columns
        is_still_there = (now == shown[rows, columns, None]).any(axis=1)
        is_keeping = (columns == 0) & self.config.allow_keep
        candidates = np.where((is_still_there & ~is_keeping)[:, None], shown, now)
        return self.layout.resolve(candidates, actions)
