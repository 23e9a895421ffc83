"""What the senders did in one window: in sums, and on request copy by copy."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.events import Transmissions
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Packet
from gym_cv2x.kernels.compiling import inlined_subroutine

# The entries of `AirtimeLog.sums`. The first three add up slots: as they are, times their width in
# subchannels, and times their power over the highest.
SLOTS, SUBCHANNEL_SLOTS, POWER_SLOTS, PACKETS, DROPPED = range(5)


class AirtimeLog(NamedTuple):
    sums: np.ndarray
    copies: np.ndarray  # [entry, field of `Transmissions`], in slots; empty unless switched on


def new_airtime_log(most_copies: int) -> AirtimeLog:
    return AirtimeLog(np.zeros(5), np.zeros((most_copies, len(Transmissions._fields)), np.int64))


@inlined_subroutine
def log_copy(pool: Pool, log: AirtimeLog, vehicle: int, packet: Packet) -> None:
    """Note the packet's next copy, which goes on the air now."""
    if len(log.copies):
        copy, entry = packet.copies_sent, log.copies[int(log.sums[SLOTS])]
        entry[0], entry[1], entry[2], entry[3] = (
            vehicle,
            packet.arrival_slot,
            packet.slots[copy],
            copy,
        )
        entry[4], entry[5], entry[6] = packet.starts[copy], packet.width, packet.reserves
    log.sums[SLOTS] += 1
    log.sums[SUBCHANNEL_SLOTS] += packet.width
    log.sums[POWER_SLOTS] += pool.power[packet.setting]


def transmissions_in(log: AirtimeLog, slots_per_ms: int) -> Transmissions:
    found = Transmissions(*log.copies[: int(log.sums[SLOTS])].T.copy())
    return found._replace(
        arrival_ms=found.arrival_ms / slots_per_ms,
        start_ms=found.start_ms / slots_per_ms,
        reserves=found.reserves.astype(bool),
    )
