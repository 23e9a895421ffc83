"""When each vehicle's packets come, and how large they are.

The draws depend on the seed alone, so every protocol and every policy meets the same traffic.
"""

import math

import numpy as np

from gym_cv2x.access.packets.records import APERIODIC, CAM, Source
from gym_cv2x.channel.tiles import Scale, offset_m
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.compiling import inlined, subroutine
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


@subroutine
def start_traffic(key: int, source: Source, vehicle: int, window: int, window_ticks: int) -> int:
    """For a vehicle that has just come. Returns when its first packet may.

    Those there from the start send at once. A later one first listens for a window.
    """
    draws = _DRAWS * vehicle
    stagger = draw_below(key, 0, draws + _STAGGER, _STAGGERED_WINDOWS)
    source.windows_since_cam, source.cam_interval = -stagger * (window == 0), 0
    source.is_cam_triggered = False
    phase = draw_below(key, window, draws + _PHASE, source.packet_period)
    return (window + (window > 0)) * window_ticks + phase


@inlined
def gap_to_next(key: int, source: Source, vehicle: int) -> int:
    """From this time at which a packet may come to the next. Ask before `take_packet`."""
    if source.traffic != APERIODIC:
        return int(source.packet_period)
    # TR 37.885 §6.1.5: half of the mean is fixed.
    uniform = (draw_bits(key, source.packets_so_far, _DRAWS * vehicle + _GAP) + 0.5) / 2**32
    exponential = -math.log(uniform) * (source.packet_period - source.shortest_gap)
    return int(source.shortest_gap + int(0.5 + exponential))


@inlined
def take_packet(key: int, source: Source, vehicle: int) -> bool:
    """Whether a packet has come. If so, `source.size_index` is its size."""
    draw, sizes, count = _DRAWS * vehicle + _SIZE, source.n_sizes, source.packets_so_far
    if source.traffic == CAM and not source.is_cam_triggered:
        return False
    if source.traffic == APERIODIC:
        source.size_index = draw_below(key, count, draw, sizes)
    else:  # the sizes go round in order, from a random one
        source.size_index = (count + draw_below(key, 0, draw, sizes)) % sizes
    source.packets_so_far += 1
    return True


@subroutine
def check_cam_triggers(
    source: Source, xy_before: np.ndarray, xy: np.ndarray, scale: Scale, least_windows: int
) -> None:
    """EN 302 637-2 §6.1.3: whether it has moved, turned or changed speed since its last CAM.

    No CAM follows the last sooner than `least_windows`.
    """
    dx_m, dy_m = offset_m(xy[0] - xy_before[0], xy[1] - xy_before[1], scale)
    speed_mps = math.hypot(dx_m, dy_m) * 1000 / WINDOW_MS
    if speed_mps > _STANDING_MPS:
        source.heading_degrees = math.degrees(math.atan2(dy_m, dx_m))
    dx_m, dy_m = offset_m(xy[0] - source.cam_x, xy[1] - source.cam_y, scale)
    has_changed = (
        math.hypot(dx_m, dy_m) > CAM_MOVE_M + 1e-3  # positions are rounded
        or abs(speed_mps - source.cam_speed_mps) > CAM_SPEED_MPS + 1e-3
        or abs((source.heading_degrees - source.cam_heading_degrees + 180) % 360 - 180)
        > CAM_TURN_DEGREES
    )
    source.windows_since_cam += 1
    is_time = source.windows_since_cam >= source.cam_interval
    source.is_cam_triggered = source.windows_since_cam >= least_windows and (has_changed or is_time)
    if not source.is_cam_triggered:
        return
    if source.cam_interval == 0:  # its first
        source.cam_interval, source.cam_repeats = CAM_LONGEST_WINDOWS, 0
    elif has_changed:
        source.cam_interval, source.cam_repeats = source.windows_since_cam, 0
    else:
        source.cam_repeats += 1
        if source.cam_repeats >= CAM_REPEATS:
            source.cam_interval = CAM_LONGEST_WINDOWS
    source.windows_since_cam, source.cam_x, source.cam_y = 0, xy[0], xy[1]
    source.cam_speed_mps, source.cam_heading_degrees = speed_mps, source.heading_degrees
