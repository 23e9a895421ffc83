"""Each vehicle's running reservation, and what it earns when it ends."""

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.measure.reward import Held, Reward


class Ledger:
    """Has the protocol count what a reward needs: for the vehicles in `only`, or for all.

    With `decodes_all`, the others' packets are decoded even if the reward does not need them.

    Attributes:
        watched: Flags for the vehicles whose counts must be right. Clear those that are done.
    """

    def __init__(
        self,
        access: Access,
        reward: Reward,
        only: np.ndarray | None = None,
        decodes_all: bool = False,
    ) -> None:
        self._access, self._reward = access, reward
        self._began_windows = np.full(access.scenario.n_radios, float(access.elapsed_windows))
        self.watched = np.zeros(access.scenario.n_radios, bool)
        self.watched[slice(None) if only is None else only] = True
        only_sender = -1 if decodes_all or only is None or len(only) != 1 else int(only[0])
        self._tally = access.start_tally(reward.request(self.watched, only_sender))

    def begin(self, vehicles: np.ndarray) -> None:
        """Note that these vehicles start a reservation now."""
        if self._reward.is_by_time:
            self._began_windows[vehicles] = self._access.elapsed_windows

    def settle(self, vehicles: np.ndarray) -> tuple[np.ndarray, Held]:
        """The rewards and counts of these vehicles, whose counts then start again."""
        reward, held = self._reward, Held(self._reward, self._tally[:, vehicles])
        self._tally[:, vehicles] = 0
        rewards = reward.function(held, **reward.options)
        if reward.is_by_time:
            rewards = rewards * self._windows_held(vehicles) * self._access.config.window_s
        return rewards, held

    def _windows_held(self, vehicles: np.ndarray) -> np.ndarray:
        access = self._access
        # One that is absent left when this window began.
        ended = np.where(access.present[vehicles], access.elapsed_windows, access.window)
        return np.maximum(ended - self._began_windows[vehicles], 0)
