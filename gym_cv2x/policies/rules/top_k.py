"""The paper's scheduler, and its two extremes."""

from collections.abc import Mapping

import numpy as np

from gym_cv2x.config import MAX_SUBCHANNELS, checked_number
from gym_cv2x.config.sidelink import MAX_RESOURCES
from gym_cv2x.errors import InputError
from gym_cv2x.kernels.ranks import draw_among_lowest
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.ranking import RankedLayout
from gym_cv2x.policies.base import Policy, chooses_as
from gym_cv2x.policies.rules.table import named


@named("topk")
class TopK(Policy):
    """Picks uniformly among the `k` quietest sensed subchannels. Ties break at random.

    Args:
        k: How many of the quietest it picks among: the paper's K.
        keep: The probability of keeping its own subchannel instead.
    """

    def __init__(self, k: int = 30, keep: float = 0.0) -> None:
        self.k: int = checked_number("k", k, 1, MAX_SUBCHANNELS, whole=True)
        self.keep: float = checked_number("keep", keep, 0, 1)
        self.keeps = self.keep > 0

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        if isinstance(self._layout, RankedLayout):  # from `on`
            count = len(next(iter(seen.values())))
            places = self._layout.keeps + rng.integers(
                min(self.among, self._layout.ranks), size=count
            )
            return np.where(rng.random(count) < self.keep, 0, places)
        power = np.where(seen["unsensed"], np.float32(np.inf), seen["sensed_power"])
        choices = among_quietest(power, self.among, rng)
        return kept_at_random(choices, seen["own"], self.keep, rng) if self.keeps else choices

    def _check_view(self, layout: Layout) -> None:
        """Top-K is also the first K places of the ranked view, with equal chances."""
        if not isinstance(layout, RankedLayout) or not chooses_as(self, TopK):
            super()._check_view(layout)
        elif layout.ranks < min(self.k, layout.subchannels - 1):
            raise InputError(f"{self!r} needs more than ranks={layout.ranks}.")

    @property
    def reads_raw_power(self) -> bool:
        """Whether an episode may skip making the feature, which ranks as the raw power does."""
        return not self.keeps and chooses_as(self, TopK)

    @property
    def among(self) -> int:
        """How many of the quietest it picks among, however many resources there are."""
        return self.k

    def __repr__(self) -> str:
        return f"TopK({self.k}, keep={self.keep:g})" if self.keeps else f"TopK({self.k})"


@named("greedy")
class Greedy(TopK):
    """Takes the quietest subchannel: K = 1.

    Args:
        keep: The probability of keeping its own subchannel instead.
    """

    def __init__(self, keep: float = 0.0) -> None:
        super().__init__(1, keep)


@named("random")
class Random(TopK):
    """Takes any sensed subchannel.

    Args:
        keep: The probability of keeping its own subchannel instead.
    """

    def __init__(self, keep: float = 0.0) -> None:
        super().__init__(MAX_SUBCHANNELS, keep)

    @property
    def among(self) -> int:
        return MAX_RESOURCES

    def __repr__(self) -> str:
        return f"Random(keep={self.keep:g})" if self.keeps else "Random()"


def among_quietest(power: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """For each row, one of its k smallest finite entries."""
    return draw_among_lowest(
        np.ascontiguousarray(power, np.float32), k, rng.random((len(power), 2))
    )


def kept_at_random(
    choices: np.ndarray, own: np.ndarray, keep: float, rng: np.random.Generator
) -> np.ndarray:
    """The choices, each replaced with probability `keep` by its own subchannel if it has one."""
    stays = (rng.random(len(choices)) < keep) & own.any(axis=1)
    return np.where(stays, own.argmax(axis=1), choices)
