"""From a vehicle's candidates to a resource: by the standard's procedure, or by top-K."""

import numpy as np

from gym_cv2x.access.sidelink.mac.sensing import EXCLUDED, MEAN_RSSI, RSRP, RSSI, STATUS
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Ue
from gym_cv2x.access.standard import (
    NO_CANDIDATE,
    UNMONITORED,
    candidates_needed,
    exclude_candidates,
    exclude_loudest,
    limit_of_quietest,
)
from gym_cv2x.kernels.compiling import subroutine
from gym_cv2x.kernels.ranks import count_up_to, draw_up_to


@subroutine
def mark_excluded(
    candidates: np.ndarray, rsrp_threshold: float, min_percent: int
) -> tuple[int, float]:
    """Steps 5 to 7: fill the row `EXCLUDED`. Returns how many had to remain, and the threshold."""
    status = candidates[STATUS]
    needed = candidates_needed(min_percent, count_up_to(status, UNMONITORED))
    rsrp, excluded = candidates[RSRP], candidates[EXCLUDED]
    return needed, exclude_candidates(status, rsrp, rsrp_threshold, needed, excluded)


@subroutine
def draw_resource(pool: Pool, ue: Ue, candidates: np.ndarray, random_bits: int) -> int:
    """By the vehicle's rule. The row `EXCLUDED` is left with what its copies may not take."""
    needed, _ = mark_excluded(candidates, ue.rsrp_threshold, ue.min_percent)
    excluded = candidates[EXCLUDED]
    if ue.is_starting:  # it has sensed nothing, so any candidate will do
        for resource in range(len(excluded)):
            excluded[resource] = candidates[STATUS, resource] == NO_CANDIDATE
    elif ue.rule_k:
        rssi = candidates[RSSI]
        return draw_up_to(rssi, limit_of_quietest(rssi, ue.rule_k), random_bits)
    elif pool.is_lte:
        exclude_loudest(candidates[MEAN_RSSI], needed, excluded)
    return draw_up_to(excluded, 0.0, random_bits)


@subroutine
def draw_resource_for_copy(
    pool: Pool, ue: Ue, candidates: np.ndarray, first_slot: int, replaced: int, random_bits: int
) -> int:
    """One that is not excluded, apart from the grant's copies but near them; or −1.

    Of the copy that it `replaced`, it only keeps out of the slot.
    """
    excluded, low, high = candidates[EXCLUDED], 0, candidates.shape[1]
    for copy in range(ue.grant_copies):
        delay = ue.grant_slots[copy] - first_slot
        gap = 1 if copy == replaced else pool.copy_gap
        if copy != replaced:
            low = max(low, (delay - pool.copy_span) * pool.n_starts)
            high = min(high, max(0, delay + pool.copy_span + 1) * pool.n_starts)
        excluded[max(0, delay - gap + 1) * pool.n_starts : max(0, delay + gap) * pool.n_starts] = 1
    found = draw_up_to(excluded[low:high], 0.0, random_bits)
    return found + low if found >= 0 else found
