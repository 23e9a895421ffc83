"""NR's second look at a grant, just before its use: TS 38.321 §5.22.1.2a, TS 38.214 §8.1.4.

*Re-evaluation* is of a grant that has not been announced. It replaces what has since been excluded,
but a resource that top-K or a policy took although it was excluded stays. *Pre-emption* is of one
that has been. It replaces only what a vehicle of higher priority has reserved.
"""

import numpy as np

from gym_cv2x.access.sidelink.history import SensingHistory, reserved_rsrp
from gym_cv2x.access.sidelink.mac.grants import (
    add_copies,
    copy_grant_to_packet,
    move_copy,
    plan_check,
)
from gym_cv2x.access.sidelink.mac.intervals import fold_reservations
from gym_cv2x.access.sidelink.mac.selection import mark_excluded
from gym_cv2x.access.sidelink.mac.sensing import EXCLUDED, sense_candidates
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import MAX_COPIES, NEVER, Fleet, Ue
from gym_cv2x.kernels.compiling import subroutine


@subroutine
def check_grant(
    pool: Pool,
    fleet: Fleet,
    history: SensingHistory,
    vehicle: int,
    place: int,
    now: int,
    candidates: np.ndarray,
) -> None:
    ue = fleet.ues[vehicle]
    copies, last_slot = ue.grant_copies, ue.arrival_slot + ue.t2
    ue.reevaluation_slot, of_higher_priority = NEVER, history.scratch[4, :MAX_COPIES]
    # Most grants meet no reservation above even the first threshold, and need no second sensing.
    highest = np.inf
    if ue.is_announced:
        highest = _rsrp_of_higher_priority(pool, history, ue, place, now, of_higher_priority)
    elif len(pool.planes) == 1 and not ue.has_unmonitored_slot:
        highest = _highest_rsrp(pool, history, ue, place, now)
    if highest <= ue.rsrp_threshold:
        return

    wanted = (now, last_slot, ue.candidate_width, ue.rri, ue.priority, False)
    sense_candidates(pool, history, fleet.packets, vehicle, place, *wanted, candidates)
    _, threshold = mark_excluded(candidates, ue.rsrp_threshold, ue.min_percent)
    ue.grant_copies = 0
    for copy in range(copies):
        if ue.is_announced:
            must_go = of_higher_priority[copy] > np.float32(threshold)
        else:
            delay = ue.grant_slots[copy] - now - pool.t1
            resource = delay * pool.n_starts + ue.candidate_starts[copy]
            is_in_window = ue.grant_slots[copy] <= last_slot
            must_go = is_in_window and ue.was_allowed[copy] and candidates[EXCLUDED, resource] > 0
        if not must_go:
            move_copy(ue, copy, ue.grant_copies)
            ue.grant_copies += 1
    if ue.grant_copies < copies:
        add_copies(pool, ue, vehicle, candidates, now, copies)
        copy_grant_to_packet(pool, fleet, vehicle)
        if not ue.is_announced:
            plan_check(pool, fleet, vehicle, now, False)


@subroutine
def _highest_rsrp(pool: Pool, history: SensingHistory, ue: Ue, place: int, now: int) -> float:
    """On any resource of the grant, in a pool of one plane."""
    highest = 0.0
    for copy in range(ue.grant_copies):
        first_use, start = ue.grant_slots[copy], ue.candidate_starts[copy]
        for slot in range(first_use, now + ue.t2 + pool.copy_span, ue.rri or NEVER):
            if slot == first_use or slot < now + pool.copy_span:  # as `_reserved_rsrp` explains
                rsrp = reserved_rsrp(pool, history, place, slot, start, ue.candidate_width)
                highest = max(highest, rsrp)
    return highest


@subroutine
def _rsrp_of_higher_priority(
    pool: Pool, history: SensingHistory, ue: Ue, place: int, now: int, by_copy: np.ndarray
) -> float:
    """Fill `by_copy`, and return its highest. A resource past the selection window has none."""
    last_slot, by_cell, highest = ue.arrival_slot + ue.t2, history.scratch[1], 0.0
    by_copy[:] = 0
    if len(pool.planes) == 1 or ue.grant_slots[0] > last_slot:
        return highest
    cells = (last_slot - now - pool.t1 + 1) * pool.subchannels
    window, priorities = (now, last_slot, ue.rri), (ue.priority, ue.priority)
    fold_reservations(pool, history.reserved, place, *window, priorities, by_cell[:cells])
    for copy in range(ue.grant_copies):
        delay = ue.grant_slots[copy] - now - pool.t1
        first = delay * pool.subchannels + ue.candidate_starts[copy]
        for cell in range(first, min(first + ue.candidate_width, cells)):
            by_copy[copy] = max(by_copy[copy], by_cell[cell])
        highest = max(highest, by_copy[copy])
    return highest
