"""Steps 5 and 6 among several intervals or priorities: TS 36.213 §14.1.1.6, TS 38.214 §8.1.4.

A candidate in slot y is excluded if y + j × its own interval, for any j ≥ 0, meets a reservation. A
reservation of interval P, heard no longer than P ago, is taken to repeat Q times. Each resource
that a control message names counts from its own slot.
"""

import numpy as np

from gym_cv2x.access.packets.records import NEVER
from gym_cv2x.access.sidelink.history import cell_in
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Ue
from gym_cv2x.access.standard import UNMONITORED
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined, subroutine

ANY_PRIORITY = 99


@inlined
def repetitions(pool: Pool, heard_rri: int, t2: int) -> int:
    """Q. LTE looks 100 ms ahead, and NR to the end of the selection window."""
    horizon = pool.window_slots if pool.is_lte else t2
    return -(-horizon // heard_rri) if 0 < heard_rri < horizon else 1


@inlined
def delay_that_meets(slot: int, first_slot: int, own_rri: int) -> int:
    """After `first_slot`, of the candidate whose grant would use `slot`; negative if none would."""
    delay = slot - first_slot
    return delay % own_rri if own_rri and delay > 0 else delay


@subroutine
def fold_reservations(
    pool: Pool,
    reserved: np.ndarray,
    place: int,
    now: int,
    last_slot: int,
    own_rri: int,
    own_priority: int,
    rsrp: np.ndarray,
) -> None:
    """Step 6: fill `rsrp`, by cell of the selection window, with the highest that meets each.

    Each RSRP is divided by its pair's offset, so that one threshold serves all priorities.
    """
    first_slot, heard = now + pool.t1, reserved[tile_of(place), :, lane_of(place)]
    rsrp[:] = 0
    for index in range(len(pool.planes)):
        plane = pool.planes[index]
        weight = np.float32(plane.weights[own_priority])
        repeats = repetitions(pool, plane.rri, last_slot - now)
        cell = cell_in(pool, index, now)
        for slot in range(now, now + plane.rri + pool.copy_span):
            for subchannel in range(pool.subchannels):
                power = heard[np.uint64(cell + subchannel)]
                for q in range(repeats if power > 0 else 0):
                    delay = delay_that_meets(slot + q * plane.rri, first_slot, own_rri)
                    if 0 <= delay <= last_slot - first_slot:
                        met = delay * pool.subchannels + subchannel
                        rsrp[met] = max(rsrp[met], power * weight)
            cell += pool.subchannels
            cell -= plane.cells * (cell == plane.first_cell + plane.cells)


@subroutine
def rsrp_on_copy(
    pool: Pool, reserved: np.ndarray, place: int, now: int, ue: Ue, copy: int, below_priority: int
) -> float:
    """What `fold_reservations` would give one resource of the grant, from far fewer cells."""
    heard, highest = reserved[tile_of(place), :, lane_of(place)], np.float32(0)
    for index in range(len(pool.planes)):
        plane = pool.planes[index]
        if plane.priority >= below_priority:
            continue
        weight, end = np.float32(plane.weights[ue.priority]), now + plane.rri + pool.copy_span
        for q in range(repetitions(pool, plane.rri, ue.arrival_slot + ue.t2 - now)):
            for slot in range(ue.grant_slots[copy] - q * plane.rri, end, ue.rri or NEVER):
                first = cell_in(pool, index, slot) + ue.candidate_starts[copy]
                for cell in range(first, first + ue.candidate_width * (slot >= now)):
                    highest = max(highest, heard[cell] * weight)
    return float(highest)


@subroutine
def mark_unheard(
    pool: Pool, deaf_slot: int, now: int, last_slot: int, own_rri: int, status: np.ndarray
) -> None:
    """Step 5: the vehicle was sending in `deaf_slot`, so it may have missed a reservation of any
    interval that the pool allows. Marks in `status` each delay that such a one would meet."""
    for plane in pool.planes:
        if plane.rri and now - deaf_slot <= plane.rri:
            for q in range(1, repetitions(pool, plane.rri, last_slot - now) + 1):
                delay = delay_that_meets(deaf_slot + q * plane.rri, now + pool.t1, own_rri)
                if 0 <= delay <= last_slot - now - pool.t1:
                    status[delay] = UNMONITORED
