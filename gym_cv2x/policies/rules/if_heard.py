"""A plain rule that uses feedback."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gym_cv2x.access.scales import POWER_SCALE_DB
from gym_cv2x.config import Config, checked_number
from gym_cv2x.config.feedback import OF_FEEDBACK
from gym_cv2x.config.keywords import with_keywords_of
from gym_cv2x.errors import InputError
from gym_cv2x.observe.selection import AnyProtocolFeatures, offered_by
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.cheapest import Cheapest
from gym_cv2x.policies.rules.table import named

_TUNED_COSTS: dict[str, Any] = {
    "k": 25,
    "reserved_db": 3,
    "late_db": 30,
    "middle_db": 10,
    "near_db": 20,
    "ahead_s": 0.5,
}


@named("if-heard")
class KeepIfHeard(Cheapest):
    """Keeps its resource while it seems to be heard, and else moves as `Cheapest` does.

    It uses whichever of NACKs, conflict warnings and reception reports the config has. Its
    defaults and its costs for moving were tuned for the task nr-highway. Warnings miss most
    collisions, so with those alone give it a lower `keep`.
    The other arguments are those of `Cheapest`.

    Args:
        keep: The probability of keeping a resource against which nothing speaks.
        least_prr: It moves if fewer of its neighbours' reports than this have confirmed its copies.
        most_nack_db: It moves if the NACKs for its first copies were on average so far above the
            noise. Loud ones come from near receivers, or from many.
        most_warned: It moves if a greater share of its reservations got a conflict warning.
        used_db: The cost of a resource on which all its neighbours report a packet.
        most_nacked: It moves if a greater share of its first copies got a NACK, or lacked an ACK.
    """

    @with_keywords_of(Cheapest.__init__)
    def __init__(
        self,
        keep: float = 1.0,
        least_prr: float = 0.92,
        most_nack_db: float = 50.0,
        most_warned: float = 0.5,
        used_db: float = 5.0,
        most_nacked: float = 1.0,
        **costs: Any,
    ) -> None:
        super().__init__(1, **_TUNED_COSTS | costs)
        self.most_nacked: float = checked_number("most_nacked", most_nacked, 0, 1)
        self.keep = checked_number("keep", keep, 0, 1)
        self.least_prr: float = checked_number("least_prr", least_prr, 0, 1)
        self.most_nack_db: float = checked_number("most_nack_db", most_nack_db, 0, POWER_SCALE_DB)
        self.most_warned: float = checked_number("most_warned", most_warned, 0, 1)
        self.used_db: float = checked_number("used_db", used_db, -1000, 1000)
        self.features = AnyProtocolFeatures((*map(str, self.features), *OF_FEEDBACK))

    def check_runs(self, config: Config) -> None:
        if not offered_by(config, OF_FEEDBACK):
            raise InputError(
                f"{self!r} needs to learn whether it is heard. On the sidelink, set "
                "reception_reports=True or, under NR, feedback='nack' or conflict_warnings=True."
            )

    def on(self, env: Any) -> Self:
        return Policy.on(
            self._copy_with(features=offered_by(env.unwrapped.config, self.features)), env
        )

    def _cost_db(self, seen: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.asarray(super()._cost_db(seen) + self.used_db * seen.get("reported_use", 0))

    def _is_worth_keeping(self, seen: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.asarray(
            super()._is_worth_keeping(seen)
            & (seen.get("reported_prr", 1) >= self.least_prr)
            & (POWER_SCALE_DB * seen.get("nack_power", 0) <= self.most_nack_db)
            & (seen.get("nack_share", 0) <= self.most_nacked)
            & (seen.get("warned_share", 0) <= self.most_warned)
        )

    def __repr__(self) -> str:
        return f"KeepIfHeard({', '.join(self._changes_from(KeepIfHeard()))})"
