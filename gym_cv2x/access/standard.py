"""The standard's resource selection, for every protocol: TS 36.213 §14.1.1.6, TS 38.214 §8.1.4.

The steps are numbered as in LTE. NR has no steps 8 and 9, and has a step 5a.
"""

import math

import numpy as np

from gym_cv2x.access.scales import POWER_SCALE_DB, RSRP_FLOOR_DBM, RSRP_SCALE_DB
from gym_cv2x.kernels.compiling import inlined, kernel, subroutine
from gym_cv2x.kernels.ranks import count_up_to, draw_among_lowest, value_at_rank

DEFAULT_RSRP_DBM, DEFAULT_PERCENT = -110.0, 20
# A resource's status. An unmonitored slot lies one interval after one in which the vehicle was
# sending, so that a reservation of it would have gone unheard. No candidate is a resource that the
# packet does not fit, or that lies past its deadline.
MONITORED, UNMONITORED, NO_CANDIDATE = 0.0, 1.0, 2.0
NOT_MEASURED = 1e30  # the power of a resource that was not sensed, but may be taken all the same
THRESHOLD_STEP_DB = 3.0
THRESHOLD_STEP = 10 ** (THRESHOLD_STEP_DB / 10)
_TIED = 1 + 1e-5  # the emission mask makes powers that differ by rounding alone
_MOST_RAISES = math.ceil(RSRP_SCALE_DB / THRESHOLD_STEP_DB)
# By the raises that admit it: an RSRP in the middle of that step, over the first threshold.
_MIDDLE_OF_STEP = (THRESHOLD_STEP ** (np.arange(_MOST_RAISES + 1) - 0.5)).astype(np.float32)
_SCALE_PER_LOGARITHM = np.float32(10 / math.log(10) / POWER_SCALE_DB)


@inlined
def candidates_needed(percent: int, candidates: int) -> int:
    """How many must remain: 20% of all in LTE, and X% in NR, rounded up."""
    return (percent * candidates + 99) // 100


@inlined
def exclude_candidates(
    status: np.ndarray, rsrp: np.ndarray, threshold: float, needed: int, excluded: np.ndarray
) -> float:
    """Steps 5 to 7: set `excluded` to 1 or 0 for each resource, so that `needed` remain.

    Returns the threshold as it was raised.
    """
    # Step 5 excludes the unmonitored slots, unless that alone would leave too few (step 5a).
    worst_status = MONITORED if count_up_to(status, MONITORED) >= needed else UNMONITORED
    for resource in range(len(status)):
        excluded[resource] = rsrp[resource] if status[resource] <= worst_status else np.inf
    # Step 6 excludes what is reserved above the threshold. Step 7 raises that until enough remain.
    while count_up_to(excluded, threshold) < needed:
        threshold *= THRESHOLD_STEP
    for resource in range(len(status)):
        excluded[resource] = excluded[resource] > np.float32(threshold)
    return threshold


@subroutine
def limit_of_quietest(powers: np.ndarray, count: int) -> float:
    """The power that the `count` quietest do not exceed, nor those that tie with them."""
    return float(value_at_rank(powers, count - 1)) * _TIED


@inlined
def exclude_loudest(mean_rssi: np.ndarray, needed: int, excluded: np.ndarray) -> None:
    """Steps 8 and 9: of those that remain, leave the `needed` with the lowest mean RSSI."""
    for resource in range(len(excluded)):
        is_out = excluded[resource] > 0
        excluded[resource] = np.inf if is_out else min(mean_rssi[resource], NOT_MEASURED)
    limit = limit_of_quietest(excluded, needed)
    for resource in range(len(excluded)):
        excluded[resource] = excluded[resource] > limit


@kernel
def choose_from_features(
    unsensed: np.ndarray,
    rsrp: np.ndarray,
    mean_power: np.ndarray,
    is_mean_linear: bool,
    threshold_dbm: float,
    percent: int,
    candidates: int,
    ranks_by_rssi: bool,
    uniform: np.ndarray,
) -> np.ndarray:
    """The same steps on the features of those names, [vehicle, resource]: a choice for each row.

    With `is_mean_linear`, the mean is scaled here, and only where a resource remains.
    """
    resources, needed = unsensed.shape[1], max(1, candidates_needed(percent, candidates))
    status, over_threshold = np.empty(resources, np.float32), np.empty(resources, np.float32)
    ranked = np.empty(unsensed.shape, np.float32)
    for row in range(len(unsensed)):
        for resource in range(resources):
            status[resource] = UNMONITORED if unsensed[row, resource] else MONITORED
            above_db = RSRP_FLOOR_DBM + RSRP_SCALE_DB * rsrp[row, resource] - threshold_dbm
            raises = (
                math.ceil(min(above_db / THRESHOLD_STEP_DB, _MOST_RAISES)) if above_db > 0 else 0
            )
            over_threshold[resource] = _MIDDLE_OF_STEP[raises]
        # An action may not name an unsensed resource, so step 5a must not bring those back.
        to_remain = max(1, min(needed, count_up_to(status, MONITORED)))
        exclude_candidates(status, over_threshold, 1.0, to_remain, ranked[row])
        for resource in range(resources):
            power = mean_power[row, resource]
            if ranked[row, resource]:
                ranked[row, resource] = np.inf
            elif is_mean_linear:
                ranked[row, resource] = np.minimum(math.log1p(power) * _SCALE_PER_LOGARITHM, 1)
            else:
                ranked[row, resource] = power
    return draw_among_lowest(ranked, needed if ranks_by_rssi else resources, uniform)
