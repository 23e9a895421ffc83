"""What the senders did in one window: in sums, and on request copy by copy."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.events import Transmissions
from gym_cv2x.access.packets import usage
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.sidelink.pool import Pool, all_settings
from gym_cv2x.config import Config
from gym_cv2x.config.fields import MAX_LISTED
from gym_cv2x.kernels.compiling import inlined

COPY = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("sender", "arrival_slot", "slot", "number", "start", "width", "reserves"),
            *("setting", "size_index", "mcs"),
        )
    ]
)


class AirtimeLog(NamedTuple):
    sums: np.ndarray  # as in `packets/usage.py`
    n_copies: np.ndarray  # [1]
    copies: np.ndarray  # COPY; empty unless switched on


def new_airtime_log(classes: int, most_copies: int) -> AirtimeLog:
    return AirtimeLog(
        np.zeros((classes, usage.COLUMNS)), np.zeros(1, np.int64), np.zeros(most_copies, COPY)
    )


@inlined
def log_copy(pool: Pool, log: AirtimeLog, vehicle: int, packet: Packet) -> None:
    """Note the packet's next copy, which goes on the air now."""
    if len(log.copies):
        number, copy = packet.copies_sent, log.copies[log.n_copies[0]]
        copy.sender, copy.arrival_slot, copy.number = vehicle, packet.arrival_slot, number
        copy.slot, copy.start, copy.width = (
            packet.slots[number],
            packet.starts[number],
            packet.width,
        )
        copy.reserves, copy.setting = packet.reserves, packet.setting
        copy.size_index, copy.mcs = packet.size_index, packet.mcs
        log.n_copies[0] += 1
    log.sums[packet.vehicle_class, usage.COPIES] += 1
    log.sums[packet.vehicle_class, usage.TICKS] += 1
    log.sums[packet.vehicle_class, usage.SUBCHANNEL_TICKS] += packet.width
    log.sums[packet.vehicle_class, usage.POWER_TICKS] += pool.settings[packet.setting].power


def transmissions_in(log: AirtimeLog, config: Config) -> Transmissions:
    grid, sizes = config.grid, [np.resize(each.sizes, MAX_LISTED) for each in config.grids]
    copies = log.copies[: log.n_copies[0]].copy()
    power_dbm = np.array([each.power_dbm for each in all_settings(config)], float)[
        copies["setting"]
    ]
    return Transmissions(
        sender=copies["sender"],
        arrival_ms=copies["arrival_slot"] / grid.slots_per_ms,
        start_ms=copies["slot"] / grid.slots_per_ms,
        copy=copies["number"],
        subchannel=copies["start"],
        width=copies["width"],
        reserves=copies["reserves"].astype(bool),
        power_dbm=power_dbm,
        mcs=copies["mcs"],
        size_bytes=np.array(sizes)[copies["setting"] // len(grid.settings), copies["size_index"]],
    )
