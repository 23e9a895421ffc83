"""The fields that a protocol's own records of a vehicle and of a packet begin with.

These are NumPy records, whose fields a kernel reads and writes as attributes. Times are in the
protocol's ticks.
"""

from typing import Any, TypeAlias

import numpy as np

NEVER = 2**62  # in place of a time
WHOLE, REAL, FLAG = np.int64, np.float64, np.bool_
TRAFFIC = ("periodic", "aperiodic", "cam", "on_demand")
PERIODIC, APERIODIC, CAM, ON_DEMAND = range(4)


def record_type(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


Source: TypeAlias = Any
SOURCE_FIELDS = {
    # What its class gives it.
    "vehicle_class": WHOLE,
    "traffic": WHOLE,  # an index into TRAFFIC
    "packet_period": WHOLE,  # the mean time between its packets
    "shortest_gap": WHOLE,  # between two of them
    "n_sizes": WHOLE,
    "squared_range_m": REAL,  # within which its links count
    "packets_so_far": WHOLE,
    "size_index": WHOLE,  # of the latest, among its class's sizes
    # What triggers its CAMs. Times are in windows, and positions in the channel's units.
    "windows_since_cam": WHOLE,
    "cam_interval": WHOLE,
    "cam_repeats": WHOLE,
    "cam_x": WHOLE,
    "cam_y": WHOLE,
    "cam_speed_mps": REAL,
    "cam_heading_degrees": REAL,
    "heading_degrees": REAL,
    "is_cam_triggered": FLAG,
    "has_packets": FLAG,
}

Packet: TypeAlias = Any
PACKET_FIELDS = {
    "copies": WHOLE,  # 0 if it is dropped
    "copies_sent": WHOLE,  # which is also the index of the next
    "addressees": WHOLE,  # the others in its group, or its destination; 0 for a broadcast
    "unconfirmed": WHOLE,  # a bit for each of them whose ACK has yet to come, by its member ID
    "squared_range_m": REAL,  # its sender's
    "period": WHOLE,  # the mean time since the packet before
    "first_link": WHOLE,  # its receivers are the entries of `Receptions.links` from here
    "n_links": WHOLE,
    "n_blames": WHOLE,  # its entries in `Scoring.blames`
    "is_waiting": FLAG,  # until its last copy has gone
}
