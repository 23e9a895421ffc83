"""Reception reports, which go beyond the standard.

A packet carries a bit for each cell of the 100 ms that its sender knew of when it arrived: whether
the sender decoded a packet there. It does not say whose. The past does not change, so a report is
read from its sender's own record, by whoever has decoded the packet.
"""

import numpy as np

from gym_cv2x.access.neighbours import ARRIVAL, NOT_SAVED, SENDER, NeighbourTables, list_entries
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.sidelink.feedback.records import RECENT_COPIES, Feedback, evidence_of
from gym_cv2x.access.sidelink.phy.air import Air
from gym_cv2x.access.sidelink.phy.decoding import Thresholds, next_copy, overheard_at
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Fleet
from gym_cv2x.channel.tiles import TILE, tile_of
from gym_cv2x.kernels.compiling import Fields, inlined, kernel, subroutine
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit

FRESH_WINDOWS = 2  # an older report does not count in `reported_use`


def ring_slots(pool: Pool) -> int:
    """Whole windows: the one that is being written, and all that a report may still be read for."""
    windows_waited = max(FRESH_WINDOWS, -(-pool.deadline // pool.window_slots))
    return (windows_waited + 3) * pool.window_slots


@inlined
def _bits_of(start: int, width: int) -> int:
    return (1 << width) - 1 << start


@subroutine
def note_copy(
    pool: Pool, feedback: Feedback, air: Air, thresholds: Thresholds, vehicle: int, packet: Packet
) -> None:
    """The copy on the air: for its sender to look for, and for all who decode it to report."""
    slot, place = packet.slots[packet.copies_sent], air.place[vehicle]
    subchannels = _bits_of(packet.starts[packet.copies_sent], packet.width)
    recent, in_ring = feedback.recent_copies[vehicle], slot % feedback.decoded_cells.shape[1]
    for entry in range(RECENT_COPIES - 1, 0, -1):
        recent[entry] = recent[entry - 1]
    recent[0].slot, recent[0].subchannels = slot, subchannels
    copy = next_copy(pool, place, packet)
    for entry in range(air.near_start[tile_of(place)], air.near_start[tile_of(place) + 1]):
        tile = air.near[entry, TILE]
        if pool.needs_control and not air.control_lanes[tile]:
            continue
        lanes = overheard_at(pool, air, thresholds, copy, entry) & air.present_lanes[tile]
        while lanes:
            feedback.decoded_cells[air.vehicle[tile, lowest_bit(lanes)], in_ring] |= subchannels
            lanes = without_lowest_bit(lanes)


@subroutine
def read_report(
    pool: Pool, feedback: Feedback, fleet: Fleet, links: np.ndarray, vehicle: int, packet: Packet
) -> None:
    """Each receiver that has just decoded the packet looks for its own copies in the report."""
    end, cells = packet.arrival_slot - pool.sensing_delay, feedback.decoded_cells[vehicle]
    first, later_slots = end - pool.window_slots, packet.slots[packet.copies_sent] - packet.slots[0]
    first_in_ring = first % len(cells)
    for link in links:
        if link.decoded_copies == 0 or link.later_ticks != later_slots:
            continue
        ue = fleet.ues[link.receiver]
        for copy in feedback.recent_copies[link.receiver]:
            if copy.slot < max(first, ue.decided_slot):
                break
            if copy.slot < end:
                at = first_in_ring + copy.slot - first
                reported = cells[at - len(cells) * (at >= len(cells))]
                evidence = evidence_of(feedback, link.receiver, ue)
                evidence.reports += 1
                evidence.confirmed += reported & copy.subchannels == copy.subchannels


@kernel
def reported_use(
    pool_fields: Fields,
    table_fields: Fields,
    decoded_cells: np.ndarray,
    most_entries: int,
    vehicles: np.ndarray,
    now_slots: np.ndarray,
    widths: np.ndarray,
) -> np.ndarray:
    """[vehicle, resource]: the share of its neighbours' latest reports that have a packet on some
    part of the resource, a whole number of 100 ms before."""
    pool, tables = Pool(*pool_fields), NeighbourTables(*table_fields)
    period, ring = pool.window_slots, decoded_cells.shape[1]
    shares = np.zeros((len(vehicles), (pool.t2 - pool.t1 + 1) * pool.n_starts), np.float32)
    scratch = np.empty((most_entries, 4), np.float32)
    report, counts = np.empty(period, np.int32), np.empty((pool.n_starts, period), np.int32)
    for row, vehicle in enumerate(vehicles):
        (first, end), now, reports = tables.saved_span[vehicle], now_slots[row], 0
        listed, counts[:] = tables.saved[max(first, 0) : max(end, 0)], 0
        if first == NOT_SAVED:
            listed = scratch[: list_entries(tables, vehicle, now, scratch)]
        for entry in listed:
            arrival, cells = (
                int(entry[ARRIVAL]) + tables.first_tick,
                decoded_cells[int(entry[SENDER])],
            )
            if arrival < now - FRESH_WINDOWS * period:
                continue
            # By the slot's phase in its window. The report spans the end of one and the next.
            windows, phase = divmod(arrival - pool.sensing_delay, period)
            later, earlier = windows * period % ring, (windows - 1) * period % ring
            for slot in range(period):
                report[slot] = cells[np.uint64((later if slot < phase else earlier) + slot)]
            for start in range(pool.subchannels - widths[row] + 1):
                wanted, of_start = np.int32(_bits_of(start, widths[row])), counts[start]
                for slot in range(period):
                    of_start[slot] += report[slot] & wanted != 0
            reports += 1
        for delay in range(pool.t2 - pool.t1 + 1):
            for start in range(pool.n_starts):
                count = counts[start, (now + pool.t1 + delay) % period]
                shares[row, delay * pool.n_starts + start] = count / max(reports, 1)
    return shares
