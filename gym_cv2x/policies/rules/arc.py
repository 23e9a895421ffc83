"""A rule by which vehicles that reselect together keep out of each other's way."""

from collections.abc import Mapping

import numpy as np

from gym_cv2x.access.scales import POWER_SCALE_DB
from gym_cv2x.config import MAX_SUBCHANNELS, checked_number
from gym_cv2x.observe.features import DEFAULT_FEATURES
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.table import named
from gym_cv2x.policies.rules.top_k import among_quietest


@named("arc")
class Arc(Policy):
    """Takes the quietest subchannel between its own and the next one that is being released.

    Neighbours that reselect in the same window hear each other's releases. Their own subchannels
    cut the circle of subchannels into arcs, one each, so they can all be greedy without herding.

    Args:
        span: The longest arc, since not every release is heard.
        released_db: What a released subchannel is taken to hold once its sender has left, as power
            plus noise over noise. Not used with `move_rank`.
        move_rank: If given, it stays put unless its choice is among this many quietest.
    """

    features = (*DEFAULT_FEATURES, "released")

    def __init__(
        self, span: int = 25, released_db: float = 5.0, move_rank: int | None = None
    ) -> None:
        self.span: int = checked_number("span", span, 3, MAX_SUBCHANNELS, whole=True)
        self.released_db: float = checked_number("released_db", released_db, 0, POWER_SCALE_DB)
        self.keeps = move_rank is not None
        self.move_rank: int | None = None
        if move_rank is not None:
            self.move_rank = checked_number("move_rank", move_rank, 1, MAX_SUBCHANNELS, whole=True)

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        own, released, power = seen["own"], seen["released"] > 0, seen["sensed_power"]
        subchannels = own.shape[1]
        start = np.where(
            own.any(axis=1), own.argmax(axis=1), rng.integers(subchannels, size=len(own))
        )
        steps = (np.arange(subchannels) - start[:, None] - 1) % subchannels
        last_step = np.where(released, steps, subchannels).min(axis=1, keepdims=True)
        in_arc = (steps <= np.minimum(last_step, self.span - 1)) & (seen["unsensed"] == 0)
        if not self.keeps:  # where vehicles may keep, most that announce a release then stay
            power = np.where(released, np.minimum(power, self.released_db / POWER_SCALE_DB), power)
        choices = among_quietest(np.where(in_arc, power, np.inf).astype(np.float32), 1, rng)
        if self.move_rank is None:
            return choices
        quieter = (power < np.take_along_axis(power, choices[:, None], axis=1)).sum(axis=1)
        return np.where((quieter < self.move_rank) | ~own.any(axis=1), choices, start)

    def __repr__(self) -> str:
        rule = f"move_rank={self.move_rank}" if self.keeps else f"released_db={self.released_db:g}"
        return f"Arc({self.span}, {rule})"
