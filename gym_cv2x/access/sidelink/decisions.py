"""Between two runs of the slot loop: what Python reads of the vehicles, and what it tells them."""

import numpy as np

from gym_cv2x.access.sidelink.history import SensingHistory, add_staged_rssi
from gym_cv2x.access.sidelink.mac.grants import select_by_action, select_by_rule
from gym_cv2x.access.sidelink.mac.selection import mark_excluded
from gym_cv2x.access.sidelink.mac.sensing import sense_candidates, sense_earlier_periods
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.slots import MacState
from gym_cv2x.access.sidelink.state import Fleet
from gym_cv2x.kernels.compiling import Fields, kernel, kernel_in_place

BY_RULE = -1  # in place of an action


@kernel
def candidates_of(
    mac_fields: Fields, place_of: np.ndarray, slot: int, of_due: np.ndarray, vehicles: np.ndarray
) -> np.ndarray:
    """[vehicle, row, resource]. For a due vehicle, what `run_slots` kept for it in `of_due`. For
    another, what it would sense if a packet came now."""
    mac = MacState(*mac_fields)
    pool, fleet, history = Pool(*mac.pool), Fleet(*mac.fleet), SensingHistory(*mac.sensing_history)
    found = np.zeros((len(vehicles), *of_due.shape[1:]), np.float32)
    for row in range(len(vehicles)):
        vehicle, ue, candidates = vehicles[row], fleet.ues[vehicles[row]], found[row]
        if ue.is_due:
            source, target = of_due[ue.candidates_row].reshape(-1), candidates.reshape(-1)
            for index in range(len(source)):
                target[index] = source[index]
            continue
        now, place = slot + pool.sensing_delay, max(0, place_of[vehicle])
        width = pool.widths[ue.first_setting, ue.size_index]
        window = (now, now + ue.t2, width, ue.rri, ue.priority, True)
        sense_candidates(pool, history, fleet.packets, vehicle, place, *window, candidates)
        mark_excluded(candidates, pool.rsrp_threshold, ue.own_percent)
    return found


@kernel
def earlier_rssi_of(
    mac_fields: Fields, place_of: np.ndarray, slot: int, vehicles: np.ndarray, found: np.ndarray
) -> None:
    """Fill [vehicle, period, resource] with the RSSI before that of `candidates_of`."""
    mac = MacState(*mac_fields)
    pool, fleet, history = Pool(*mac.pool), Fleet(*mac.fleet), SensingHistory(*mac.sensing_history)
    for row in range(len(vehicles)):
        vehicle, ue = vehicles[row], fleet.ues[vehicles[row]]
        now = ue.arrival_slot if ue.is_due else slot + pool.sensing_delay
        ring = history.rssi[vehicle].reshape(-1)
        add_staged_rssi(pool, history, max(0, place_of[vehicle]), slot - 1, ring)
        sense_earlier_periods(pool, ring, now, ue, found[row])


@kernel_in_place
def apply_actions(
    mac_fields: Fields,
    of_due: np.ndarray,
    vehicles: np.ndarray,
    actions: np.ndarray,
    allow_keep: bool,
    replaced: np.ndarray,
) -> None:
    """Give due vehicles their grants, and flag in `replaced` whose action was forbidden."""
    mac = MacState(*mac_fields)
    pool, fleet = Pool(*mac.pool), Fleet(*mac.fleet)
    for row in range(len(vehicles)):
        vehicle, action, ue = vehicles[row], actions[row], fleet.ues[vehicles[row]]
        ue.is_due, candidates = False, of_due[ue.candidates_row]
        if action == BY_RULE:
            select_by_rule(
                pool, fleet, vehicle, candidates, pool.widths[ue.first_setting, ue.size_index]
            )
        else:
            replaced[row] = select_by_action(pool, fleet, vehicle, candidates, action, allow_keep)
