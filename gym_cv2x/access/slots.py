"""The sidelink's loop over slots, and the other ways from Python into its kernels.

Choosing runs ahead of the air by the sensing delay, so a vehicle knows nothing newer than that.
"""

from typing import Any

import numpy as np

from gym_cv2x.access.air import Air, add_senders, announce
from gym_cv2x.access.arrivals import take_packet
from gym_cv2x.access.congestion import admit_copy
from gym_cv2x.access.grants import (
    follow_action,
    follow_rule,
    goes_on_grant,
    plan_airing,
    reevaluate,
    send_packet,
)
from gym_cv2x.access.pool import DEFAULT_PERCENT, Fleet, Pool
from gym_cv2x.access.receptions import (
    Receptions,
    Scoring,
    decode_copy,
    introduce,
    list_receivers,
    settle,
)
from gym_cv2x.access.selection import exclude
from gym_cv2x.access.sensing import Memory, deafen, look, look_back, remember
from gym_cv2x.compiling import Fields, bare, bare_inlined, kernel
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.radio.far_field import FarField, FarSenders, start_slot_totals
from gym_cv2x.radio.lane_math import find_equal

# What is counted of the senders: their slots, those times their width and their power, and packets.
AIRTIME, OCCUPANCY, ENERGY, DROPPED, PACKETS = range(5)


@kernel
def run_slots(
    state: Fields, window: Fields, slot: int, views: np.ndarray, due: np.ndarray, usage: np.ndarray
) -> tuple[int, int]:
    """From `slot` to the window's end, or until a vehicle that is due could be on the air.

    Returns the next slot, and how many are `due`. Each has its row of `views`.
    """
    pool, fleet, memory = Pool(*state[0]), Fleet(*state[1]), Memory(*state[2])
    air, receptions, scoring = Air(*window[0]), Receptions(*window[1]), Scoring(*window[2])
    far = (FarField(*window[3]), FarSenders(*window[4]))
    window_slots = WINDOW_MS * pool.slots_per_ms
    end, count = (slot // window_slots + 1) * window_slots, 0
    scoring.step[:] = 0
    while slot < end:
        count = _wake(
            pool, fleet, memory, air.place_of, slot + pool.sensing_delay, views, due, count
        )
        if count:
            end = min(end, fleet.cars[due[0]].born - pool.sensing_delay + pool.t1)
        _send(pool, fleet, memory, air, far, receptions, scoring, slot, usage)
        slot += 1
    return slot, count


@bare
def _wake(
    pool: Pool,
    fleet: Fleet,
    memory: Memory,
    place_of: np.ndarray,
    now: int,
    views: np.ndarray,
    due: np.ndarray,
    count: int,
) -> int:
    wakes_at = fleet.wakes_at
    for vehicle in fleet.found[: find_equal(wakes_at, now, fleet.found)]:
        car, place, view = fleet.cars[vehicle], place_of[vehicle], views[count]
        if car.checks_at == now:
            reevaluate(pool, fleet, memory, vehicle, place, view)
        elif not take_packet(pool, car, vehicle):
            pass
        elif goes_on_grant(pool, car):
            send_packet(pool, fleet, vehicle)
        else:
            is_asked = not (car.is_automatic or car.is_fresh)
            with_mean = is_asked or (pool.is_lte and car.k == 0)
            last, width = now + pool.t2, pool.widths[0, car.size]
            if not is_asked:  # a rule that sends wider packets senses at their width
                width = max(width, pool.widths[car.rule_setting, car.size])
            look(pool, memory, fleet.packets, vehicle, place, now, last, width, with_mean, view)
            if is_asked:
                car.threshold, car.percent = pool.rsrp_threshold, DEFAULT_PERCENT
                exclude(view, car.threshold, car.percent)
                car.holding, car.is_due, car.row, due[count] = False, True, count, vehicle
                count += 1
            else:
                follow_rule(pool, fleet, vehicle, view, width)
        wakes_at[vehicle] = min(car.arrives_at, car.checks_at)
    return count


@bare
def _send(
    pool: Pool,
    fleet: Fleet,
    memory: Memory,
    air: Air,
    far: Fields,
    receptions: Receptions,
    scoring: Scoring,
    slot: int,
    usage: np.ndarray,
) -> None:
    count = 0
    air.sending[:] = 0
    for vehicle in fleet.found[: find_equal(fleet.airs_at, slot, fleet.found)]:
        place, packet = air.place_of[vehicle], _airing(fleet, vehicle)
        is_sent = not pool.controls_congestion or admit_copy(
            pool, fleet, memory, vehicle, place, packet
        )
        is_dropped = packet.copies == 0
        if packet.sent == 0 and (is_sent or is_dropped):
            usage[PACKETS] += 1
            usage[DROPPED] += is_dropped
            if scoring.only_sender < 0 or scoring.only_sender == vehicle:
                list_receivers(pool, air, receptions, place, packet, scoring.lanes)
        if not is_sent:
            if packet.sent == packet.copies:
                settle(pool, receptions, scoring, vehicle, packet)
            plan_airing(fleet, vehicle)
            continue
        air.sending[place >> 4] |= 1 << (place & 15)
        air.senders[count] = place
        shares = pool.shares[packet.setting, packet.width, packet.starts[packet.sent]]
        for subchannel in range(pool.subchannels):
            air.shares[count, subchannel] = shares[subchannel]
        usage[AIRTIME] += 1
        usage[OCCUPANCY] += packet.width
        usage[ENERGY] += pool.power[packet.setting]
        count += 1

    when = divmod(slot, WINDOW_MS * pool.slots_per_ms)
    start_slot_totals(far[0], far[1], air.senders[:count], air.shares, when, air.total)
    add_senders(air, count)
    for sender in range(count):
        packet = _airing(fleet, air.vehicle.reshape(-1)[air.senders[sender]])
        if packet.pairs:
            decode_copy(pool, air, receptions.links, scoring, sender, count, packet)
    for sender in range(count):
        deafen(memory, air.total, air.senders[sender])
    for place in air.senders[:count]:
        vehicle = air.vehicle[place >> 4, place & 15]
        packet = _airing(fleet, vehicle)
        cells = announce(pool, air, memory.reserved, place, packet)
        if cells and len(memory.senders):
            introduce(pool, air, scoring, memory.senders, place, packet, cells)
        packet.sent += 1
        if packet.sent == packet.copies:
            settle(pool, receptions, scoring, vehicle, packet)
        plan_airing(fleet, vehicle)
    remember(pool, memory, air.vehicle, air.total, slot)


@bare_inlined
def _airing(fleet: Fleet, vehicle: int) -> Any:
    """That of the vehicle's two packets which goes next."""
    first = fleet.packets[vehicle, 0]
    is_next = first.is_waiting and first.slots[first.sent] == fleet.airs_at[vehicle]
    return fleet.packets[vehicle, 0 if is_next else 1]


@kernel
def views_of(
    state: Fields,
    place_of: np.ndarray,
    slot: int,
    views: np.ndarray,
    vehicles: np.ndarray,
) -> np.ndarray:
    """For a due vehicle what it saw when its packet came. For another, as if one came now."""
    pool, fleet, memory = Pool(*state[0]), Fleet(*state[1]), Memory(*state[2])
    found = np.zeros((len(vehicles), *views.shape[1:]), np.float32)
    for row in range(len(vehicles)):
        vehicle, car, view = vehicles[row], fleet.cars[vehicles[row]], found[row]
        if car.is_due:
            source, target = views[car.row].reshape(-1), view.reshape(-1)
            for index in range(len(source)):
                target[index] = source[index]
            continue
        now, width = slot + pool.sensing_delay, pool.widths[0, car.size]
        place = max(0, place_of[vehicle])
        look(
            pool, memory, fleet.packets, vehicle, place, now, now + pool.t2, width, slot >= 0, view
        )
        exclude(view, pool.rsrp_threshold, DEFAULT_PERCENT)
    return found


@kernel
def history_of(
    state: Fields, place_of: np.ndarray, slot: int, vehicles: np.ndarray, found: np.ndarray
) -> None:
    """Fill [vehicle, period, resource] with the RSSI of the periods before that of `views_of`."""
    pool, fleet, memory = Pool(*state[0]), Fleet(*state[1]), Memory(*state[2])
    for row in range(len(vehicles)):
        vehicle, car = vehicles[row], fleet.cars[vehicles[row]]
        now = car.born if car.is_due else slot + pool.sensing_delay
        place, width = max(0, place_of[vehicle]), pool.widths[0, car.size]
        look_back(pool, memory, vehicle, place, now, slot - 1, width, found[row])


@kernel
def take_actions(
    state: Fields, views: np.ndarray, vehicles: np.ndarray, actions: np.ndarray, allow_keep: bool
) -> np.ndarray:
    """For due vehicles. An action of −1 follows the vehicle's rule. Returns which were replaced."""
    pool, fleet = Pool(*state[0]), Fleet(*state[1])
    replaced = np.zeros(len(vehicles), np.bool_)
    for row in range(len(vehicles)):
        vehicle, view = vehicles[row], views[fleet.cars[vehicles[row]].row]
        fleet.cars[vehicle].is_due = False
        if actions[row] < 0:
            follow_rule(pool, fleet, vehicle, view, pool.widths[0, fleet.cars[vehicle].size])
        else:
            replaced[row] = follow_action(pool, fleet, vehicle, view, actions[row], allow_keep)
    return replaced
