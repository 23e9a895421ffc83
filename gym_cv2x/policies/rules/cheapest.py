"""A hand-written rule for the sidelink, from all that its agents can see."""

from collections.abc import Mapping

import numpy as np

from gym_cv2x.access.scales import POWER_SCALE_DB, RECENT_PERIODS
from gym_cv2x.config import checked_number
from gym_cv2x.config.sidelink import MAX_RESOURCES
from gym_cv2x.observe.features import (
    APPROACH_SCALE_MPS,
    DEFAULT_FEATURES,
    DISTANCE_SCALE_M,
)
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.table import named
from gym_cv2x.policies.rules.top_k import kept_at_random

NEAREST_M = 10.0


@named("cheapest")
class Cheapest(Policy):
    """Adds up a cost in dB for each resource, and takes the cheapest.

    Args:
        keep: The probability of keeping a resource, unless that was chosen without sensing.
        periods: The cost starts from the RSSI this many periods before. CAMs every 300 ms need 3.
        mean_share: How much of that is replaced by the mean RSSI over 1 s.
        k: The quietest so many all cost the same, so that not everyone is drawn to one hole.
        reserved_db: For a resource that a decoded control message has reserved.
        late_db: For the last slot before the deadline. Vehicles that all choose early keep out of
            each other's way, since their packets come at different times.
        middle_db: For a resource at neither edge of the band, which leaves little room beside it.
        near_db: For each factor of ten by which the vehicle that holds it is nearer than 1 km.
        ahead_s: That distance is the one that it will have after this time.
        unknown_m: The distance to assume where no message was decoded.
        spread_db: The scale of the Gumbel noise that keeps neighbours from choosing alike.
        heading_db: For a slot in that half of the period which is left to the oncoming traffic.
        slot_share: How much of the whole slot's power is added. A vehicle cannot hear a sender in
            its own slot, and a loud slot holds a near one.
    """

    # An object holds these only where they are used, so that stored digests of the rule hold.
    heading_db = slot_share = 0.0

    def __init__(
        self,
        keep: float = 0.0,
        periods: int = 1,
        mean_share: float = 0.0,
        k: int = 1,
        reserved_db: float = 0.0,
        late_db: float = 10.0,
        middle_db: float = 3.0,
        near_db: float = 0.0,
        ahead_s: float = 2.0,
        unknown_m: float = 500.0,
        spread_db: float = 1.0,
        heading_db: float = 0.0,
        slot_share: float = 0.0,
    ) -> None:
        self.keep: float = checked_number("keep", keep, 0, 1)
        self.periods: int = checked_number("periods", periods, 1, 1 + RECENT_PERIODS, whole=True)
        self.mean_share: float = checked_number("mean_share", mean_share, 0, 1)
        self.k: int = checked_number("k", k, 1, MAX_RESOURCES, whole=True)
        self.reserved_db: float = checked_number("reserved_db", reserved_db, -1000, 1000)
        self.late_db: float = checked_number("late_db", late_db, -1000, 1000)
        self.middle_db: float = checked_number("middle_db", middle_db, -1000, 1000)
        self.near_db: float = checked_number("near_db", near_db, 0, 1000)
        self.ahead_s: float = checked_number("ahead_s", ahead_s, 0, 100)
        self.unknown_m: float = checked_number("unknown_m", unknown_m, 0, DISTANCE_SCALE_M)
        self.spread_db: float = checked_number("spread_db", spread_db, 0.001, 1000)
        self.keeps = self.keep > 0
        self.features = (*DEFAULT_FEATURES, "mean_power", "rsrp", "delay", "band_position")
        self.features += ("recent_power",) * (self.periods > 1) + ("chosen_power",) * self.keeps
        self.features += ("sender_distance", "sender_approach") * (self.near_db > 0)
        if heading_db:
            self.heading_db = checked_number("heading_db", heading_db, 0, 1000)
            self.features += ("slot_phase", "heading")
        if slot_share:
            self.slot_share = checked_number("slot_share", slot_share, 0, 100)
            self.features += ("slot_power",)

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        cost_db = self._cost_db(seen)
        cost_db += self.spread_db * np.log(
            rng.standard_exponential(cost_db.shape, np.float32) + 1e-30
        )
        choices = np.where(seen["unsensed"], np.inf, cost_db).argmin(axis=1)
        if not self.keeps:
            return np.asarray(choices)
        could_keep = seen["own"] * self._is_worth_keeping(seen)[:, None]
        return kept_at_random(choices, could_keep, self.keep, rng)

    def _cost_db(self, seen: Mapping[str, np.ndarray]) -> np.ndarray:
        power, band = seen["sensed_power"], seen["band_position"]
        if self.periods > 1:
            power = seen["recent_power"][:, self.periods - 2]
        cost_db = POWER_SCALE_DB * (power + self.mean_share * (seen["mean_power"] - power))
        last = min(self.k, power.shape[1]) - 1
        cost_db = np.maximum(cost_db, np.partition(cost_db, last)[:, last, None])
        cost_db += np.float32(self.reserved_db) * (seen["rsrp"] > 0) + self.late_db * seen["delay"]
        cost_db += np.float32(self.middle_db) * ((band > 0) & (band < 1))
        if self.near_db:
            closer_m = self.ahead_s * APPROACH_SCALE_MPS * (seen["sender_approach"] - 0.5)
            distance_m = DISTANCE_SCALE_M * seen["sender_distance"] - closer_m
            distance_m[seen["sender_distance"] == 1] = self.unknown_m
            cost_db -= self.near_db * np.log10(np.maximum(distance_m, NEAREST_M))
        if self.heading_db:
            is_oncoming_half = (seen["slot_phase"] < 0.5) == (seen["heading"][:, :1] < 0.5)
            cost_db += self.heading_db * is_oncoming_half
        if self.slot_share:
            cost_db += self.slot_share * POWER_SCALE_DB * seen["slot_power"]
        return np.asarray(cost_db)

    def _is_worth_keeping(self, seen: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.asarray(seen["chosen_power"] < 1)

    def __repr__(self) -> str:
        return f"Cheapest({', '.join(self._changes_from(Cheapest()))})"

    def _changes_from(self, default: Policy) -> list[str]:
        usual = vars(default) | {"heading_db": 0.0, "slot_share": 0.0}
        names = [name for name in usual if name not in ("keeps", "features")]
        changed = [name for name in names if getattr(self, name) != usual[name]]
        return [f"{name}={getattr(self, name):g}" for name in changed]
