"""Which station's event comes next: a tournament tree over each one's earliest.

An entry is one number that sorts by time, then by the kind of event, and then by vehicle. The
second half of the array holds each vehicle's. Entry n is the lesser of entries 2n and 2n + 1, so
entry 1 is the next of all.
"""

import numpy as np

from gym_cv2x.access.csma.state import Station
from gym_cv2x.access.packets.records import NEVER
from gym_cv2x.kernels.compiling import inlined

# The kinds, in the order in which those of one moment happen.
FRAME_ENDS, FRAME_NOTICED, PACKET_ARRIVES, GATE_OPENS, BACKOFF_ENDS = range(5)
_KIND_BITS, _VEHICLE_BITS = 3, 16
_LATEST_US = NEVER >> (_KIND_BITS + _VEHICLE_BITS)


@inlined
def _event(time_us: int, kind: int) -> int:
    return min(time_us, _LATEST_US) << _KIND_BITS | kind


@inlined
def enter(agenda: np.ndarray, station: Station, vehicle: int) -> None:
    """Call it whenever one of the station's times has changed."""
    is_at_gate = station.has_packet and not station.is_past_gate
    event = min(
        _event(station.end_us, FRAME_ENDS),
        _event(station.noticed_us, FRAME_NOTICED),
        _event(station.next_arrival_us, PACKET_ARRIVES),
        _event(station.gate_opens_us if is_at_gate else NEVER, GATE_OPENS),
        _event(station.access_us, BACKOFF_ENDS),
    )
    node, entry = len(agenda) // 2 + vehicle, event << _VEHICLE_BITS | vehicle
    while node and agenda[node] != entry:
        agenda[node] = entry
        node, entry = node // 2, min(entry, agenda[node ^ 1])


@inlined
def next_event(agenda: np.ndarray) -> tuple[int, int, int]:
    """Its time, its kind and its vehicle."""
    event, vehicle = agenda[1] >> _VEHICLE_BITS, agenda[1] & (2**_VEHICLE_BITS - 1)
    return event >> _KIND_BITS, event & (2**_KIND_BITS - 1), vehicle
