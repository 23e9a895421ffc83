"""NR's second look at a grant, just before its use: TS 38.321 §5.22.1.2a, TS 38.214 §8.1.4.

*Re-evaluation* is of a grant that has not been announced. It replaces what has since been excluded,
but a resource that top-K or a policy took although it was excluded stays. *Pre-emption* is of one
that has been. It replaces only what a vehicle of higher priority has reserved. A *conflict warning*
replaces the resource that it is about (§5.22.1.2b).
"""

import numpy as np

from gym_cv2x.access.packets.records import NEVER
from gym_cv2x.access.sidelink.history import SensingHistory
from gym_cv2x.access.sidelink.mac.grants import (
    NO_COPY,
    add_copies,
    add_to_grant,
    copy_grant_to_packet,
    draw_copy,
    move_copy,
    plan_check,
)
from gym_cv2x.access.sidelink.mac.intervals import ANY_PRIORITY, rsrp_on_copy
from gym_cv2x.access.sidelink.mac.selection import mark_excluded
from gym_cv2x.access.sidelink.mac.sensing import EXCLUDED, sense_candidates
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import MAX_COPIES, Fleet, latest_packet_index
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
    ue.reevaluation_slot, rsrp, highest = NEVER, history.scratch[4, :MAX_COPIES], 0.0
    below_priority = ue.priority if ue.is_announced else ANY_PRIORITY
    for copy in range(copies):
        rsrp[copy] = 0
        if ue.grant_slots[copy] <= last_slot:
            rsrp[copy] = rsrp_on_copy(pool, history.reserved, place, now, ue, copy, below_priority)
        highest = max(highest, rsrp[copy])
    # Most grants meet no reservation above even the first threshold, and need no second sensing.
    if highest <= np.float32(ue.rsrp_threshold) and (
        ue.is_announced or not ue.has_unmonitored_slot
    ):
        return

    wanted = (now, last_slot, ue.candidate_width, ue.rri, ue.priority, False)
    sense_candidates(pool, history, fleet.packets, vehicle, place, *wanted, candidates)
    _, threshold = mark_excluded(candidates, ue.rsrp_threshold, ue.min_percent)
    ue.grant_copies = 0
    for copy in range(copies):
        if ue.is_announced:
            must_go = rsrp[copy] > np.float32(threshold)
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
        copy_grant_to_packet(pool, fleet, vehicle, now)
        if not ue.is_announced:
            plan_check(pool, fleet, vehicle, now, False)


@subroutine
def heed_warning(
    pool: Pool,
    fleet: Fleet,
    history: SensingHistory,
    vehicle: int,
    place: int,
    now: int,
    candidates: np.ndarray,
) -> None:
    """Move the waiting packet's copy out of `ue.warned_slot`, if it has one there and can."""
    ue, warned = fleet.ues[vehicle], NO_COPY
    packet, last_slot = fleet.packets[vehicle, latest_packet_index(ue)], ue.arrival_slot + ue.t2
    for copy in range(ue.grant_copies):
        warned = copy if ue.grant_slots[copy] == ue.warned_slot else warned
    if warned == NO_COPY or ue.is_due or not packet.is_waiting or now + pool.t1 > last_slot:
        return
    wanted = (now, last_slot, ue.candidate_width, ue.rri, ue.priority, False)
    sense_candidates(pool, history, fleet.packets, vehicle, place, *wanted, candidates)
    mark_excluded(candidates, ue.rsrp_threshold, ue.min_percent)
    resource = draw_copy(pool, ue, vehicle, candidates, now, warned)
    if resource >= 0:
        ue.grant_copies, ue.reevaluation_slot = ue.grant_copies - 1, NEVER
        for copy in range(warned, ue.grant_copies):
            move_copy(ue, copy + 1, copy)
        add_to_grant(pool, ue, candidates, now, resource)
        copy_grant_to_packet(pool, fleet, vehicle, now)
        fleet.next_mac_slot[vehicle] = ue.next_arrival_slot
