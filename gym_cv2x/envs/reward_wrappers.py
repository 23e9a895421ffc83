"""Users' wrappers of the fleet env's reward, carried over to the rewards of reservations.

A wrapper sees the step's reward, which is the whole fleet's PRR. A vehicle learns from another:
that of its own reservation, in `info["reservation_reward"]`.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from gym_cv2x.errors import InputError

_WITH_A_KNOWN_STEP = (gym.RewardWrapper, gym.ObservationWrapper, gym.ActionWrapper)


class RewardWrappers:
    """Each `gymnasium.RewardWrapper` is applied. Any other that changes the reward is refused."""

    def __init__(self, env: Any) -> None:
        self._fleet = env.unwrapped
        layers: list[Any] = []  # from the fleet outwards
        while env is not self._fleet:
            layers.insert(0, env)
            env = env.env
        self._functions = [each.reward for each in layers if isinstance(each, gym.RewardWrapper)]
        known_steps = [kind.step for kind in _WITH_A_KNOWN_STEP]
        self._others = [type(each) for each in layers if type(each).step not in known_steps]
        if gym.wrappers.NormalizeReward in self._others:
            raise _cannot_apply("NormalizeReward")
        self._others = [
            kind for kind in self._others if not kind.__module__.startswith("gymnasium")
        ]

    def apply(self, rewards: np.ndarray, step_reward: float) -> np.ndarray:
        """The `rewards` of the last step's reservations as wrapped. `step_reward` is as wrapped."""
        fleet_prr, unwrapped = self._fleet.last_rewards
        is_untouched = len(rewards) > 0 and np.array_equal(rewards, unwrapped)
        if self._others and is_untouched and step_reward != self._wrapped(fleet_prr):
            raise _cannot_apply(" or ".join(kind.__name__ for kind in self._others))
        if not self._functions:
            return rewards
        return np.array([self._wrapped(reward) for reward in rewards.tolist()], float)

    def _wrapped(self, reward: float) -> float:
        for function in self._functions:
            reward = float(function(reward))
        return reward


def _cannot_apply(wrapper: str) -> InputError:
    return InputError(
        f"{wrapper} changes the reward of the fleet's step, but vehicles learn from the rewards of "
        "their reservations. Give the env a function as reward=, or use a gymnasium.RewardWrapper "
        'such as TransformReward, or change info["reservation_reward"].'
    )
