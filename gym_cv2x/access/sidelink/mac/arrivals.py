"""Vehicles that come and go, and their packets' arrivals, in slots."""

import numpy as np

from gym_cv2x.access.packets.arrivals import (
    check_cam_triggers,
    gap_to_next,
    start_traffic,
    take_packet,
)
from gym_cv2x.access.packets.records import CAM, NEVER
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Fleet, Ue
from gym_cv2x.channel.tiles import Scale
from gym_cv2x.kernels.compiling import Fields, inlined, kernel, subroutine


@inlined
def generate_packet(pool: Pool, ue: Ue, vehicle: int) -> bool:
    """At `ue.next_arrival_slot`: set the next such time. Returns whether a packet has come."""
    now = ue.next_arrival_slot
    ue.next_arrival_slot += gap_to_next(pool.traffic_key, ue, vehicle)
    if not take_packet(pool.traffic_key, ue, vehicle):
        return False
    ue.arrival_slot = now
    return True


@kernel
def follow_vehicles(
    pool_fields: Fields,
    fleet_fields: Fields,
    has_cams: bool,
    window: int,
    track: np.ndarray,
    presence: np.ndarray,
    scale: Scale,
) -> np.ndarray:
    """Follow who comes, goes and moves, from the last window to this. Returns who has come.

    `track` and `presence` are [(last window, this one), vehicle].
    """
    pool, fleet = Pool(*pool_fields), Fleet(*fleet_fields)
    newcomers, count = np.empty(len(fleet.ues), np.int64), 0
    for vehicle in range(len(fleet.ues)):
        ue, was_present, is_present = fleet.ues[vehicle], presence[0, vehicle], presence[1, vehicle]
        if was_present and not is_present:
            ue.is_holding, ue.is_due, ue.grant_copies, ue.reselection_counter = False, False, 0, 0
            fleet.next_mac_slot[vehicle] = fleet.next_transmission_slot[vehicle] = NEVER
            fleet.packets[vehicle, 0].is_waiting = fleet.packets[vehicle, 1].is_waiting = False
        elif is_present and not was_present:
            _switch_on(pool, ue, vehicle, window)
            fleet.next_mac_slot[vehicle] = ue.next_arrival_slot if ue.has_packets else NEVER
            newcomers[count], count = vehicle, count + 1
        elif has_cams and is_present and ue.traffic == CAM:
            check_cam_triggers(ue, track[0, vehicle], track[1, vehicle], scale, 1)
    return newcomers[:count]


@subroutine
def _switch_on(pool: Pool, ue: Ue, vehicle: int, window: int) -> None:
    """Those there from the start choose blindly at first."""
    first_slot = start_traffic(pool.traffic_key, ue, vehicle, window, pool.window_slots)
    ue.next_arrival_slot, ue.is_starting = first_slot + pool.sensing_delay, window == 0
    ue.reevaluation_slot, ue.own_resource = NEVER, -1
    ue.chosen_rssi, ue.rri = np.inf, pool.settings[ue.first_setting].rri
