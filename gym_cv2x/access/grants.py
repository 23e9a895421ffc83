"""A vehicle's grant, from its choice to its end: TS 36.321 §5.14.1.1 and TS 38.321 §5.22.1."""

from typing import Any

import numpy as np

from gym_cv2x.access.pool import NEVER, Fleet, Pool
from gym_cv2x.access.selection import choose_by_rule, draw_among, draw_copy, exclude
from gym_cv2x.access.sensing import (
    EXCLUDED,
    RSSI,
    STATUS,
    UNKNOWN,
    UNMONITORED,
    Memory,
    look,
    reserved_rsrp,
)
from gym_cv2x.access.timers import KEPT, MADE, REPLACED
from gym_cv2x.compiling import bare, bare_inlined
from gym_cv2x.streams import draw_below, draw_bits

SHORTEST_COUNTER, LONGEST_COUNTER = 5, 15  # times C
UNUSED_MS = 1000  # after which a grant is given up
_RESOURCE, _COUNTER, _KEEP, _START, _COPY = range(5)
_DRAWS = 8  # for each vehicle and slot


@bare_inlined
def goes_on_grant(pool: Pool, car: Any) -> bool:
    """For a packet that has just come. If not, `car.own` says what the vehicle might keep."""
    car.own = -1
    if car.copies == 0 or pool.rri == 0:
        return False
    while car.slots[0] < car.born + pool.t1:  # past its last use, and those that went unused
        for copy in range(car.copies):
            car.slots[copy] += pool.rri
    is_usable = (
        car.width >= pool.widths[car.setting, car.size]
        and car.slots[car.copies - 1] <= car.born + pool.deadline
        and car.born - car.last_used - pool.rri < UNUSED_MS * pool.slots_per_ms
    )
    is_candidate = car.picks[0] + pool.widths[0, car.size] <= pool.subchannels
    if is_usable and is_candidate and car.slots[0] <= car.born + pool.t2:
        car.own = (car.slots[0] - car.born - pool.t1) * pool.starts + car.picks[0]
    return bool(is_usable and car.counter > 0)


@bare
def follow_rule(pool: Pool, fleet: Fleet, vehicle: int, view: np.ndarray, width: int) -> None:
    """`width` is that of the view's candidates."""
    car = fleet.cars[vehicle]
    bits = draw_bits(pool.choice_key, car.born, _DRAWS * vehicle + _RESOURCE)
    car.may_keep, car.picked_width = False, width
    _start_grant(
        pool, fleet, vehicle, view, choose_by_rule(pool, car, view, bits), car.rule_setting
    )


@bare
def follow_action(
    pool: Pool, fleet: Fleet, vehicle: int, view: np.ndarray, action: int, allow_keep: bool
) -> bool:
    """Returns whether the resource was forbidden, and replaced at random."""
    car, setting, resource = fleet.cars[vehicle], action // view.shape[1], action % view.shape[1]
    car.may_keep, car.keep, car.threshold = allow_keep, 0.0, pool.rsrp_threshold
    if allow_keep and resource == car.own:
        fleet.choices[MADE, vehicle] += 1
        fleet.choices[KEPT, vehicle] += 1
        _reshape_grant(pool, car, vehicle, view, setting)
        car.holding, car.counter = True, _draw_counter(pool, car, vehicle)
        send_packet(pool, fleet, vehicle)
        return False
    is_forbidden = view[RSSI, resource] == np.inf
    if is_forbidden:
        bits = draw_bits(pool.choice_key, car.born, _DRAWS * vehicle + _RESOURCE)
        resource = draw_among(view[RSSI], UNKNOWN, bits)
        fleet.choices[REPLACED, vehicle] += 1
    car.picked_width = pool.widths[0, car.size]
    _start_grant(pool, fleet, vehicle, view, resource, setting)
    return bool(is_forbidden)


@bare
def _start_grant(
    pool: Pool, fleet: Fleet, vehicle: int, view: np.ndarray, resource: int, setting: int
) -> None:
    car = fleet.cars[vehicle]
    fleet.choices[MADE, vehicle] += 1
    car.copies, car.setting, car.chosen_power = 0, setting, view[RSSI, resource]
    car.width, car.is_doubtful = pool.widths[setting, car.size], False
    car.holding, car.chosen_at, car.last_used = True, car.born, car.born
    _add_copy(pool, car, view, car.born, resource)
    _fill_copies(pool, car, vehicle, view, car.born, pool.copies[setting])
    car.counter = _draw_counter(pool, car, vehicle)
    is_first, car.is_fresh = car.is_fresh, False
    send_packet(pool, fleet, vehicle)
    # An episode's first grant stands for one that has long been running, so it is not re-evaluated.
    if not is_first:
        _plan_check(pool, fleet, vehicle, car.born)


@bare
def _reshape_grant(pool: Pool, car: Any, vehicle: int, view: np.ndarray, setting: int) -> None:
    """Of a vehicle that keeps its place. It stays wide enough for what it carried."""
    if setting != car.setting:
        wanted = pool.widths[setting, car.size]
        for size in range(pool.widths.shape[1]):
            if pool.widths[car.setting, size] <= car.width:
                wanted = max(wanted, pool.widths[setting, size])
        car.setting, car.width, car.copies = setting, wanted, min(car.copies, pool.copies[setting])
        _fill_copies(pool, car, vehicle, view, car.born, pool.copies[setting])


@bare
def _draw_counter(pool: Pool, car: Any, vehicle: int) -> int:
    shortest, longest = SHORTEST_COUNTER * pool.counter_scale, LONGEST_COUNTER * pool.counter_scale
    if pool.rri == 0:
        return 1
    item, choices = _DRAWS * vehicle + _COUNTER, longest - shortest + 1
    if not car.is_fresh:
        return shortest + draw_below(pool.choice_key, car.born, item, choices)
    # In the steady state, what is left is as likely as a counter of at least that.
    left, ticket = (
        0,
        draw_below(pool.choice_key, car.born, item, choices * (shortest + longest) // 2),
    )
    while ticket >= 0:
        left += 1
        ticket -= min(choices, longest - left + 1)
    return left


@bare
def _add_copy(pool: Pool, car: Any, view: np.ndarray, now: int, resource: int) -> None:
    slot, at = now + pool.t1 + resource // pool.starts, car.copies
    while at > 0 and car.slots[at - 1] > slot:
        _move_copy(car, at - 1, at)
        at -= 1
    car.slots[at], car.picks[at] = slot, resource % pool.starts
    car.was_free[at] = view[EXCLUDED, resource] == 0
    car.is_doubtful |= view[STATUS, resource] == UNMONITORED
    car.copies += 1


@bare
def _move_copy(car: Any, source: int, target: int) -> None:
    car.slots[target], car.picks[target] = car.slots[source], car.picks[source]
    car.was_free[target] = car.was_free[source]


@bare
def _fill_copies(pool: Pool, car: Any, vehicle: int, view: np.ndarray, now: int, most: int) -> None:
    while car.copies < most:
        bits = draw_bits(pool.choice_key, now, _DRAWS * vehicle + _COPY + car.copies)
        resource = draw_copy(pool, car, view, now + pool.t1, bits)
        if resource < 0:
            return
        _add_copy(pool, car, view, now, resource)


@bare_inlined
def send_packet(pool: Pool, fleet: Fleet, vehicle: int) -> None:
    """Put the packet that has just come on the grant's next occasion."""
    car = fleet.cars[vehicle]
    packet = fleet.packets[vehicle, car.number & 1]
    packet.born, packet.width, packet.setting = car.born, car.width, car.setting
    packet.copies, packet.is_waiting = car.copies, True
    packet.sent, packet.pairs, packet.blamed = 0, 0, 0
    car.last_used, car.counter = car.born, car.counter - 1
    uniform = draw_bits(pool.choice_key, car.born, _DRAWS * vehicle + _KEEP) / 2**32
    if car.counter == 0 and pool.rri and uniform < car.keep:
        car.counter = _draw_counter(pool, car, vehicle + len(fleet.cars))
        fleet.choices[MADE, vehicle] += 1
        fleet.choices[KEPT, vehicle] += 1
    packet.announces = pool.rri > 0 and (car.counter > 0 or car.may_keep)
    _aim(pool, fleet, vehicle)


@bare_inlined
def _aim(pool: Pool, fleet: Fleet, vehicle: int) -> None:
    car = fleet.cars[vehicle]
    packet = fleet.packets[vehicle, car.number & 1]
    room, picked_room = pool.subchannels - car.width, pool.subchannels - car.picked_width
    for copy in range(car.copies):
        packet.slots[copy] = car.slots[copy]
        # Another MCS has another width. It then lies within its candidate, or covers it.
        if picked_room:
            start = (2 * car.picks[copy] * room + picked_room) // (2 * picked_room)
            packet.starts[copy] = min(start, room)  # a copy may have joined with a smaller packet
        else:
            item = _DRAWS * vehicle + _START
            packet.starts[copy] = draw_below(pool.choice_key, car.chosen_at, item, room + 1)
    packet.copies = min(packet.copies, car.copies)
    plan_airing(fleet, vehicle)


@bare_inlined
def plan_airing(fleet: Fleet, vehicle: int) -> None:
    fleet.airs_at[vehicle] = NEVER
    for parity in range(2):
        packet = fleet.packets[vehicle, parity]
        if packet.is_waiting:
            fleet.airs_at[vehicle] = min(fleet.airs_at[vehicle], packet.slots[packet.sent])


@bare
def _plan_check(pool: Pool, fleet: Fleet, vehicle: int, now: int) -> None:
    """Not while the choice is itself still being processed."""
    car = fleet.cars[vehicle]
    at = car.slots[0] - pool.reevaluation_lead
    car.checks_at = at if pool.reevaluation_lead and at >= now + pool.t1 else NEVER
    fleet.wakes_at[vehicle] = min(car.arrives_at, car.checks_at)


@bare
def reevaluate(
    pool: Pool, fleet: Fleet, memory: Memory, vehicle: int, place: int, view: np.ndarray
) -> None:
    """TS 38.321 §5.22.1.2a: just before it is announced, replace what has since been excluded."""
    car = fleet.cars[vehicle]
    now, width, wanted, highest = car.checks_at, car.picked_width, car.copies, 0.0
    car.checks_at = NEVER
    for copy in range(wanted):
        for slot in range(car.slots[copy], now + pool.t2 + pool.copy_span, pool.rri or NEVER):
            if slot == car.slots[copy] or slot < now + pool.copy_span:
                rsrp = reserved_rsrp(pool, memory, place, slot, car.picks[copy], width)
                highest = max(highest, rsrp)
    if highest <= car.threshold and not car.is_doubtful:  # as mostly
        return
    last = car.born + pool.t2
    look(pool, memory, fleet.packets, vehicle, place, now, last, width, False, view)
    exclude(view, car.threshold, car.percent)
    car.copies = 0
    for copy in range(wanted):
        resource = (car.slots[copy] - now - pool.t1) * pool.starts + car.picks[copy]
        if not (car.was_free[copy] and view[EXCLUDED, resource]):
            _move_copy(car, copy, car.copies)
            car.copies += 1
    if car.copies < wanted:
        _fill_copies(pool, car, vehicle, view, now, wanted)
        _aim(pool, fleet, vehicle)
        _plan_check(pool, fleet, vehicle, now)
