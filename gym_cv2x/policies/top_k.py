"""The paper's scheduler, and its two extremes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_cv2x.compiling import kernel
from gym_cv2x.config import MAX_SUBCHANNELS, checked_number
from gym_cv2x.policies.base import Policy
from gym_cv2x.simulator import Simulator


class TopK(Policy):
    """Picks uniformly among the `k` quietest sensed subchannels. Ties break at random.

    Args:
        k: The paper's K.
        keep: The probability of keeping its own subchannel instead.
    """

    def __init__(self, k: int = 30, keep: float = 0.0) -> None:
        self.k: int = checked_number("k", k, 1, MAX_SUBCHANNELS, whole=True)
        self.keep: float = checked_number("keep", keep, 0, 1)
        self.keeps = self.keep > 0

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        power = np.where(seen["unsensed"], np.float32(np.inf), seen["sensed_power"])
        choices = among_quietest(power, self.k, rng)
        return kept_at_random(choices, seen["own"], self.keep, rng) if self.keeps else choices

    def _decide(self, simulator: Simulator, vehicles: np.ndarray, rng: np.random.Generator) -> Any:
        if self.keeps or type(self).choose is not TopK.choose:
            return super()._decide(simulator, vehicles, rng)
        # The feature ranks as the raw power does, and making it would double the cost.
        return among_quietest(simulator.sense(vehicles)[0], self.k, rng)

    def __repr__(self) -> str:
        return f"TopK({self.k}, keep={self.keep:g})" if self.keeps else f"TopK({self.k})"


class Greedy(TopK):
    """Takes the quietest subchannel: K = 1."""

    def __init__(self, keep: float = 0.0) -> None:
        super().__init__(1, keep)


class Random(TopK):
    """Takes any sensed subchannel."""

    def __init__(self, keep: float = 0.0) -> None:
        super().__init__(MAX_SUBCHANNELS, keep)

    def __repr__(self) -> str:
        return f"Random(keep={self.keep:g})" if self.keeps else "Random()"


def among_quietest(power: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """For each row, one of its k smallest finite entries."""
    ordered = power.copy()
    ordered.sort()
    return _pick(power, ordered, k, rng.random((len(power), 2)))


def kept_at_random(
    choices: np.ndarray, own: np.ndarray, keep: float, rng: np.random.Generator
) -> np.ndarray:
    """The choices, each replaced with probability `keep` by its own subchannel if it has one."""
    stays = (rng.random(len(choices)) < keep) & own.any(axis=1)
    return np.where(stays, own.argmax(axis=1), choices)


@kernel
def _pick(power: np.ndarray, ordered: np.ndarray, k: int, uniform: np.ndarray) -> np.ndarray:
    """Draw a rank, then one of the entries that share its value."""
    choices = np.zeros(len(power), np.int64)
    for row in range(len(power)):
        candidates = min(k, power.shape[1])
        while candidates > 1 and ordered[row, candidates - 1] == np.inf:
            candidates -= 1
        value = ordered[row, int(uniform[row, 0] * candidates)]
        ties = 0
        for index in range(power.shape[1]):
            ties += power[row, index] == value
        skip = int(uniform[row, 1] * ties)
        for index in range(power.shape[1]):
            if power[row, index] == value:
                if skip == 0:
                    choices[row] = index
                    break
                skip -= 1
    return choices
