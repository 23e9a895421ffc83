"""When each vehicle's packets come, and how large they are. Only its interval can change that."""

import math

import numpy as np

from gym_cv2x.access.sidelink.pool import APERIODIC, CAM, Pool
from gym_cv2x.access.sidelink.state import NEVER, Fleet, Ue
from gym_cv2x.channel.tiles import Scale, offset_m
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.compiling import Fields, inlined_subroutine, kernel, subroutine
from gym_cv2x.kernels.streams import draw_below, draw_bits

# EN 302 637-2 §6.1.3. A vehicle checks them once in each window.
CAM_MOVE_M, CAM_SPEED_MPS, CAM_TURN_DEGREES = 4.0, 0.5, 4.0
CAM_LONGEST_WINDOWS, CAM_REPEATS = 10, 3
_STAGGERED_WINDOWS = 12  # vehicles of one speed would otherwise all send in the same windows
_STANDING_MPS = 0.1  # slower than this, a vehicle keeps its heading
# A random draw is named by a time and by _DRAWS × vehicle + its purpose.
_PHASE, _GAP, _SIZE, _STAGGER, _DRAWS = range(5)


def cams_per_s(speeds_mps: np.ndarray) -> np.ndarray:
    """On a straight road, at a steady speed."""
    step_m = np.maximum(speeds_mps, _STANDING_MPS) * WINDOW_MS / 1000
    windows = np.minimum(CAM_MOVE_M // step_m + 1, CAM_LONGEST_WINDOWS)
    return np.asarray(1000 / (WINDOW_MS * windows))


@inlined_subroutine
def generate_packet(pool: Pool, ue: Ue, vehicle: int) -> bool:
    """At `ue.next_arrival_slot`: set the next such time. Returns whether a packet has come."""
    now, gap, draws = ue.next_arrival_slot, ue.packet_period, _DRAWS * vehicle
    sizes, key = ue.n_sizes, pool.traffic_key
    if ue.traffic == APERIODIC:  # TR 37.885 §6.1.5: half of the mean is fixed
        uniform = (draw_bits(key, ue.packets_so_far, draws + _GAP) + 0.5) / 2**32
        exponential = -math.log(uniform) * (ue.packet_period - ue.shortest_gap)
        gap = ue.shortest_gap + int(0.5 + exponential)
    ue.next_arrival_slot += gap
    if ue.traffic == CAM and not ue.is_cam_triggered:
        return False
    if ue.traffic == APERIODIC:
        ue.size_index = draw_below(key, ue.packets_so_far, draws + _SIZE, sizes)
    else:  # the sizes go round in order, from a random one
        ue.size_index = (ue.packets_so_far + draw_below(key, 0, draws + _SIZE, sizes)) % sizes
    ue.packets_so_far, ue.arrival_slot = ue.packets_so_far + 1, now
    return True


@kernel
def follow_vehicles(
    pool_fields: Fields,
    fleet_fields: Fields,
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
        elif is_present and ue.traffic == CAM:
            _check_cam_triggers(ue, track[0, vehicle], track[1, vehicle], scale)
    return newcomers[:count]


@subroutine
def _switch_on(pool: Pool, ue: Ue, vehicle: int, window: int) -> None:
    """Those there from the start choose blindly at first. A later one listens for a window."""
    draws, ue.is_starting = _DRAWS * vehicle, window == 0
    first_slot = (window + (window > 0)) * pool.window_slots + pool.sensing_delay
    phase = draw_below(pool.traffic_key, window, draws + _PHASE, ue.packet_period)
    ue.next_arrival_slot, ue.reevaluation_slot, ue.own_resource = first_slot + phase, NEVER, -1
    ue.busy_ratio, ue.chosen_rssi, ue.rri = 0.0, np.inf, pool.settings[ue.first_setting].rri
    stagger = draw_below(pool.traffic_key, 0, draws + _STAGGER, _STAGGERED_WINDOWS)
    ue.windows_since_cam, ue.cam_interval = -stagger * ue.is_starting, 0
    ue.is_cam_triggered = False


@subroutine
def _check_cam_triggers(ue: Ue, xy_before: np.ndarray, xy: np.ndarray, scale: Scale) -> None:
    """EN 302 637-2 §6.1.3: whether it has moved, turned or changed speed since its last CAM."""
    dx_m, dy_m = offset_m(xy[0] - xy_before[0], xy[1] - xy_before[1], scale)
    speed_mps = math.hypot(dx_m, dy_m) * 1000 / WINDOW_MS
    if speed_mps > _STANDING_MPS:
        ue.heading_degrees = math.degrees(math.atan2(dy_m, dx_m))
    dx_m, dy_m = offset_m(xy[0] - ue.cam_x, xy[1] - ue.cam_y, scale)
    has_changed = (
        math.hypot(dx_m, dy_m) > CAM_MOVE_M + 1e-3  # positions are rounded
        or abs(speed_mps - ue.cam_speed_mps) > CAM_SPEED_MPS + 1e-3
        or abs((ue.heading_degrees - ue.cam_heading_degrees + 180) % 360 - 180) > CAM_TURN_DEGREES
    )
    ue.windows_since_cam += 1
    is_time = ue.windows_since_cam >= ue.cam_interval
    ue.is_cam_triggered = ue.windows_since_cam > 0 and (has_changed or is_time)
    if not ue.is_cam_triggered:
        return
    if ue.cam_interval == 0:  # its first
        ue.cam_interval, ue.cam_repeats = CAM_LONGEST_WINDOWS, 0
    elif has_changed:
        ue.cam_interval, ue.cam_repeats = ue.windows_since_cam, 0
    else:
        ue.cam_repeats += 1
        if ue.cam_repeats >= CAM_REPEATS:
            ue.cam_interval = CAM_LONGEST_WINDOWS
    ue.windows_since_cam, ue.cam_x, ue.cam_y = 0, xy[0], xy[1]
    ue.cam_speed_mps, ue.cam_heading_degrees = speed_mps, ue.heading_degrees
