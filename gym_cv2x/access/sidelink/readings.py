"""The kernel that makes most of the sidelink's sensor readings at once.

Only two or three vehicles are due together, so a NumPy call for each step would cost far more than
the work.
"""

import math

import numpy as np

from gym_cv2x.access.scales import POWER_SCALE_DB, RSRP_SCALE_DB
from gym_cv2x.access.sidelink.mac import sensing
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Ue
from gym_cv2x.channel.tiles import Scale, length_m
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.compiling import Fields, inlined, kernel_in_place

# The sensors of a `SensorTable`, in its order. The first four are logarithmic.
BY_RESOURCE = (
    *("sensed_power", "mean_power", "slot_power", "rsrp", "unsensed", "own", "excluded"),
    *("delay", "band_position", "sender_distance_m", "sender_approach_mps"),
)
SENSED, MEAN, SLOT, RSRP, UNSENSED, OWN, EXCLUDED, DELAY, BAND, DISTANCE, APPROACH = range(11)
BY_VEHICLE = ("held_windows", "packet_size", "busy_ratio", "chosen_rssi")
HELD_WINDOWS, PACKET_SIZE, BUSY_RATIO, CHOSEN_RSSI = range(4)

_SCALES_DB = np.array([POWER_SCALE_DB] * 3 + [RSRP_SCALE_DB])
_SCALE_PER_LOGARITHM = (10 / math.log(10) / _SCALES_DB).astype(np.float32)


def to_scale(ratios: np.ndarray) -> np.ndarray:
    """In place, to values from 0 to 1. `ratios` is [reading, ...], of the first readings.

    They are 1 + the power over the noise, or the RSRP over its floor.
    """
    by_reading = ratios.reshape(len(ratios), ratios[0].size)
    np.log(by_reading, out=by_reading)  # several times quicker than log1p
    _scale_logarithms(by_reading)
    return ratios


@kernel_in_place
def _scale_logarithms(by_reading: np.ndarray) -> None:
    for reading in range(len(by_reading)):
        values, scale = by_reading[reading], _SCALE_PER_LOGARITHM[reading]
        for index in range(len(values)):
            values[index] = min(values[index] * scale, np.float32(1))


@kernel_in_place
def take_readings(
    sources: Fields,
    vehicles: np.ndarray,
    all_candidates: np.ndarray,
    are_of_due: bool,
    by_resource: np.ndarray,
    by_vehicle: np.ndarray,
) -> None:
    """Fill the two arrays of a `SensorTable`. The powers are left as ratios, for `to_scale`.

    With `are_of_due`, `all_candidates` is the slots' loop's own array, in which a vehicle's row is
    its `candidates_row`. Otherwise its rows are in the order of `vehicles`.
    """
    pool_fields, ues, window, rsrp_floor, size_shares, busy_ratios, last_move = sources
    pool, (track, presence, scale) = Pool(*pool_fields), last_move
    for row in range(len(vehicles)):
        vehicle, ue = vehicles[row], ues[vehicles[row]]
        candidates = all_candidates[ue.candidates_row if are_of_due else row]
        _read_powers(candidates, np.float32(rsrp_floor), by_resource, row)
        _read_places(pool, ue, by_resource, row)
        motion = (by_resource[DISTANCE, row], by_resource[APPROACH, row])
        _read_senders_motion(candidates[sensing.SENDER], vehicle, track, presence, scale, *motion)
        held_windows = max(window - ue.selected_slot // pool.window_slots, 0)
        by_vehicle[HELD_WINDOWS, row] = held_windows * (ue.grant_copies > 0)
        by_vehicle[PACKET_SIZE, row] = size_shares[ue.vehicle_class, ue.size_index]
        by_vehicle[BUSY_RATIO, row] = busy_ratios[vehicle]
        by_vehicle[CHOSEN_RSSI, row] = ue.chosen_rssi


@inlined
def _read_powers(
    candidates: np.ndarray, rsrp_floor: np.float32, readings: np.ndarray, row: int
) -> None:
    """A loop for each, since LLVM vectorises none that writes so many arrays."""
    one, resources = np.float32(1), range(candidates.shape[1])
    for resource in resources:
        readings[SENSED, row, resource] = one + candidates[sensing.RSSI, resource]
    for resource in resources:
        readings[UNSENSED, row, resource] = candidates[sensing.RSSI, resource] == np.inf
    for resource in resources:
        readings[MEAN, row, resource] = one + candidates[sensing.MEAN_RSSI, resource]
    for resource in resources:
        readings[RSRP, row, resource] = max(one, candidates[sensing.RSRP, resource] / rsrp_floor)
    for resource in resources:
        readings[EXCLUDED, row, resource] = candidates[sensing.EXCLUDED, resource]


@inlined
def _read_places(pool: Pool, ue: Ue, readings: np.ndarray, row: int) -> None:
    """What depends on where in the selection window each resource lies."""
    sensed, in_slot = readings[SENSED, row], readings[SLOT, row]
    delays, in_band, own = readings[DELAY, row], readings[BAND, row], readings[OWN, row]
    last_start = max(1, pool.subchannels - pool.widths[ue.first_setting, ue.size_index])
    starts = np.uint64(pool.n_starts)
    for start in range(starts):
        in_band[start] = min(1.0, start / last_start)
    for delay in range(pool.t2 - pool.t1 + 1):
        first, loudest = np.uint64(delay) * starts, np.float32(1)
        for start in range(starts):
            power = sensed[first + start]
            loudest = max(loudest, power if power < np.inf else np.float32(1))
        share_of_deadline = min(1.0, (pool.t1 + delay) / ue.deadline)
        for start in range(starts):
            in_slot[first + start], delays[first + start] = loudest, share_of_deadline
            in_band[first + start] = in_band[start]
    for resource in range(len(own)):
        own[resource] = ue.is_due and resource == ue.own_resource


@inlined
def _read_senders_motion(
    senders: np.ndarray,
    vehicle: int,
    track: np.ndarray,
    presence: np.ndarray,
    scale: Scale,
    distances_m: np.ndarray,
    approaches_mps: np.ndarray,
) -> None:
    """By resource; infinite and 0 for no sender.

    A decoded packet gives its sender's position and motion, which are taken to be exact.
    """
    last_sender, distance_m, approach_mps = -1, np.inf, 0.0
    for resource in range(len(senders)):
        sender = int(senders[resource]) - 1
        if sender != last_sender:
            last_sender, distance_m, approach_mps = sender, np.inf, 0.0
            if sender >= 0 and presence[1, sender]:
                distance_m = _distance_m(track[1], sender, vehicle, scale)
                if presence[0, sender] and presence[0, vehicle]:
                    before_m = _distance_m(track[0], sender, vehicle, scale)
                    approach_mps = (before_m - distance_m) * 1000 / WINDOW_MS
        distances_m[resource], approaches_mps[resource] = distance_m, approach_mps


@inlined
def _distance_m(xy: np.ndarray, one: int, other: int, scale: Scale) -> float:
    return length_m(xy[one, 0] - xy[other, 0], xy[one, 1] - xy[other, 1], scale)
