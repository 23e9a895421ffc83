"""Congestion control: TS 36.213 §14.1.1.4B and TS 38.214 §8.1.6.

Just before each transmission, a vehicle looks up a limit for its channel occupancy ratio (CR) by
the channel busy ratio (CBR) that it has measured. Both ratios are over windows that slide.
"""

from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.sidelink.history import SensingHistory, sliding_busy_ratio
from gym_cv2x.access.sidelink.pool import CR_WINDOW_MS, Pool
from gym_cv2x.access.sidelink.state import Fleet
from gym_cv2x.kernels.compiling import subroutine

# TS 103 574 table 1: above this CBR, at most this CR for priorities 1 to 2, 3 to 5 and 6 to 8.
CR_LIMITS = ((0.3, (1.0, 0.03, 0.02)), (0.65, (0.02, 0.006, 0.004)), (0.8, (0.02, 0.003, 0.002)))


@subroutine
def admit_copy(
    pool: Pool, fleet: Fleet, history: SensingHistory, vehicle: int, place: int, packet: Packet
) -> bool:
    """Whether the packet's next copy may go on the air. If not, it is taken out of the packet."""
    slot, cr_limit = packet.slots[packet.copies_sent], 1.0
    cbr = sliding_busy_ratio(pool, history, vehicle, place, slot)
    for lowest_cbr, highest_cr in CR_LIMITS:
        if cbr > lowest_cbr:
            cr_limit = highest_cr[fleet.ues[vehicle].priority // 3]

    # TS 36.214 §5.1.31, over the second that ends with this transmission.
    cr_slots, recent_uses = CR_WINDOW_MS * pool.slots_per_ms, fleet.recent_uses[vehicle]
    used_subchannels, expired_entry = packet.width, 0
    for entry in range(len(recent_uses)):
        if recent_uses[entry].slot > slot - cr_slots:
            used_subchannels += recent_uses[entry].width
        else:
            expired_entry = entry
    if used_subchannels / (cr_slots * pool.subchannels) <= cr_limit:
        recent_uses[expired_entry].slot, recent_uses[expired_entry].width = slot, packet.width
        return True

    packet.copies -= 1
    for copy in range(packet.copies_sent, packet.copies):
        packet.slots[copy], packet.starts[copy] = packet.slots[copy + 1], packet.starts[copy + 1]
    return False
