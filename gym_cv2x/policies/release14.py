"""The sensing-based selection of 3GPP Release 14: TS 36.213 §14.1.1.6, without partial sensing."""

import math
from collections.abc import Mapping

import numpy as np

from gym_cv2x.config import checked_number
from gym_cv2x.features import RSRP_FLOOR_DBM, RSRP_SCALE_DB
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.top_k import among_quietest, kept_at_random

CANDIDATE_PERCENT = 20
THRESHOLD_STEP_DB = 3.0
MAX_KEEP = 0.8  # the largest probResourceKeep that the standard allows


class Release14(Policy):
    """The standard's procedure, named `3gpp`.

    1. Exclude the subchannels in whose subframe the vehicle was sending (step 5).
    2. Exclude those reserved by a decoded control message whose RSRP is above `rsrp_dbm` (step 6).
    3. While fewer than 20% of all subchannels remain, raise that threshold by 3 dB (step 7).
    4. Of the rest, take the 20% of all with the lowest linear mean RSSI over 1 s (steps 8 and 9).
    5. Pick one of them at random, or with probability `keep` stay where it is.

    All vehicles have one priority and one period, the window, and no other period is allowed. So
    steps 5 and 6 reach back one window, and the selection window is the whole next one. Every
    control message announces a reservation, the last of a reservation too.

    Args:
        keep: The probability of keeping its subchannel when the counter ends, from 0 to 0.8.
        rsrp_dbm: The first threshold, per 15 kHz resource element. None turns steps 6 and 7 off.
    """

    def __init__(self, keep: float = 0.0, rsrp_dbm: float | None = -110) -> None:
        self.keep: float = checked_number("keep", keep, 0, MAX_KEEP)
        self.keeps = self.keep > 0
        self.rsrp_dbm: float | None = None
        self.features = ("mean_power", "unsensed", "own")
        if rsrp_dbm is not None:
            self.rsrp_dbm = checked_number("rsrp_dbm", rsrp_dbm, RSRP_FLOOR_DBM, 0)
            self.features = ("mean_power", "rsrp", "unsensed", "own")

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        remaining = seen["unsensed"] == 0
        needed = math.ceil(CANDIDATE_PERCENT * remaining.shape[1] / 100)
        if self.rsrp_dbm is not None:
            rsrp_dbm = RSRP_FLOOR_DBM + RSRP_SCALE_DB * seen["rsrp"].astype(float)
            remaining = _not_reserved(remaining, rsrp_dbm, self.rsrp_dbm, needed)
        power = np.where(remaining, seen["mean_power"], np.float32(np.inf))
        choices = among_quietest(power, needed, rng)
        return kept_at_random(choices, seen["own"], self.keep, rng) if self.keeps else choices

    def __repr__(self) -> str:
        threshold = "None" if self.rsrp_dbm is None else f"{self.rsrp_dbm:g}"
        return f"Release14(keep={self.keep:g}, rsrp_dbm={threshold})"


def _not_reserved(
    monitored: np.ndarray, rsrp_dbm: np.ndarray, first_threshold_dbm: float, needed: int
) -> np.ndarray:
    """Steps 6 and 7: what is monitored, and not above the first threshold that leaves enough."""
    raises = np.ceil(np.maximum(rsrp_dbm - first_threshold_dbm, 0) / THRESHOLD_STEP_DB)
    raises_to_admit = np.where(monitored, raises, np.inf)
    enough = np.partition(raises_to_admit, needed - 1)[:, needed - 1, None]
    return monitored & (raises_to_admit <= enough)
