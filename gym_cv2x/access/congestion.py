"""Congestion control: TS 36.213 §14.1.1.4B and TS 38.214 §8.1.6.

Just before each transmission, a vehicle looks up a limit for its channel occupancy ratio (CR) by
the channel busy ratio (CBR) that it has measured. Both ratios are over windows that slide.
"""

from typing import Any

from gym_cv2x.access.pool import CR_WINDOW_MS, Fleet, Pool
from gym_cv2x.access.sensing import Memory, sliding_busy_ratio
from gym_cv2x.compiling import bare

# TS 103 574 table 1, at a CAM's priority: above this CBR, at most this CR.
CR_LIMITS = ((0.3, 0.03), (0.65, 0.006), (0.8, 0.003))


@bare
def admit_copy(
    pool: Pool, fleet: Fleet, memory: Memory, vehicle: int, place: int, packet: Any
) -> bool:
    """Whether the packet's next copy may go on the air. If not, it is taken out of the packet."""
    slot, cr_limit = packet.slots[packet.sent], 1.0
    cbr = sliding_busy_ratio(pool, memory, vehicle, place, slot)
    for lowest_cbr, highest_cr in CR_LIMITS:
        if cbr > lowest_cbr:
            cr_limit = highest_cr

    # TS 36.214 §5.1.31, over the second that ends with this transmission.
    window_slots, transmissions = CR_WINDOW_MS * pool.slots_per_ms, fleet.transmissions[vehicle]
    used_subchannels, spare = packet.width, 0
    for entry in range(len(transmissions)):
        if transmissions[entry].slot > slot - window_slots:
            used_subchannels += transmissions[entry].width
        else:
            spare = entry
    if used_subchannels / (window_slots * pool.subchannels) <= cr_limit:
        transmissions[spare].slot, transmissions[spare].width = slot, packet.width
        return True

    packet.copies -= 1
    for copy in range(packet.sent, packet.copies):
        packet.slots[copy], packet.starts[copy] = packet.slots[copy + 1], packet.starts[copy + 1]
    return False
