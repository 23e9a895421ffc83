"""A rule by which vehicles that reselect together keep out of each other's way."""

from collections.abc import Mapping

import numpy as np

from gym_cv2x.config import MAX_SUBCHANNELS, checked_number
from gym_cv2x.features import DEFAULT_FEATURES, POWER_SCALE_DB
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.top_k import among_quietest, kept_at_random


class Arc(Policy):
    """Takes the quietest subchannel between its own and the next one that is being released.

    Neighbours that reselect in the same window hear each other's releases. Their own subchannels
    cut the circle of subchannels into arcs, one each, so they can all be greedy without herding.

    Args:
        span: The longest arc, since not every release is heard.
        released_db: What a released subchannel is taken to hold once its sender has left, as power
            plus noise over noise.
        keep: The probability of keeping its own subchannel instead.
    """

    features = (*DEFAULT_FEATURES, "released")

    def __init__(self, span: int = 25, released_db: float = 5.0, keep: float = 0.0) -> None:
        self.span: int = checked_number("span", span, 3, MAX_SUBCHANNELS, whole=True)
        self.released_db: float = checked_number("released_db", released_db, 0, POWER_SCALE_DB)
        self.keep: float = checked_number("keep", keep, 0, 1)
        self.keeps = self.keep > 0

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        own, released, power = seen["own"], seen["released"] > 0, seen["sensed_power"]
        subchannels = own.shape[1]
        start = np.where(
            own.any(axis=1), own.argmax(axis=1), rng.integers(subchannels, size=len(own))
        )
        steps = (np.arange(subchannels) - start[:, None] - 1) % subchannels
        last_step = np.where(released, steps, subchannels).min(axis=1, keepdims=True)
        in_arc = (steps <= np.minimum(last_step, self.span - 1)) & (seen["unsensed"] == 0)
        power = np.where(released, np.minimum(power, self.released_db / POWER_SCALE_DB), power)
        choices = among_quietest(np.where(in_arc, power, np.inf).astype(np.float32), 1, rng)
        return kept_at_random(choices, own, self.keep, rng) if self.keeps else choices

    def __repr__(self) -> str:
        return f"Arc({self.span}, released_db={self.released_db:g}, keep={self.keep:g})"
