"""A vehicle's grant, from its choice to its end: TS 36.321 §5.14.1.1 and TS 38.321 §5.22.1.

Whatever selects or keeps a grant here also puts the packet that has just come on it.
"""

from typing import Any

import numpy as np

from gym_cv2x.access.packets.records import NEVER, ON_DEMAND
from gym_cv2x.access.sidelink.mac.selection import (
    draw_resource,
    draw_resource_for_copy,
)
from gym_cv2x.access.sidelink.mac.sensing import EXCLUDED, RSSI, STATUS
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Fleet, Ue, latest_packet_index
from gym_cv2x.access.standard import NOT_MEASURED, UNMONITORED
from gym_cv2x.access.tally import KEPT, MADE, REPLACED
from gym_cv2x.config.sidelink.widths import DOES_NOT_FIT
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.ranks import draw_up_to
from gym_cv2x.kernels.streams import draw_below, draw_bits

SHORTEST_COUNTER, LONGEST_COUNTER = 5, 15  # times `counter_scale`
UNUSED_MS = 1000  # after which a grant is given up
# A random draw is named by a slot and by _DRAWS × vehicle + its purpose. Each copy has its own.
_RESOURCE, _COUNTER, _KEEP, _START, _COPY = range(5)
_DRAWS = 8
NO_COPY = -1


@inlined
def advance_grant(pool: Pool, ue: Ue) -> bool:
    """For a packet that has just come: move the grant to its next use. Returns whether it serves.

    `ue.own_resource` is then the candidate by which a policy could keep the grant, or −1.
    """
    ue.own_resource, now = -1, ue.arrival_slot
    if ue.grant_copies == 0 or ue.rri == 0:
        return False
    while ue.grant_slots[0] < now + pool.t1:  # past its last use, and those that went unused
        for copy in range(ue.grant_copies):
            ue.grant_slots[copy] += ue.rri
    unused_slots = now - ue.last_used_slot - ue.rri  # since the first use that it missed
    is_usable = (
        pool.mcs_on[ue.setting, ue.size_index, ue.grant_width] != DOES_NOT_FIT
        and ue.grant_slots[ue.grant_copies - 1] <= now + ue.deadline
        and (ue.wanted_rri == 0 or ue.wanted_rri == ue.rri)  # another interval takes another grant
        and unused_slots < UNUSED_MS * pool.slots_per_ms
    )
    fits_band = (
        ue.candidate_starts[0] + pool.widths[ue.first_setting, ue.size_index] <= pool.subchannels
    )
    if is_usable and fits_band and ue.grant_slots[0] <= now + ue.t2:
        delay = ue.grant_slots[0] - now - pool.t1
        ue.own_resource = delay * pool.n_starts + ue.candidate_starts[0]
    return bool(is_usable and ue.reselection_counter > 0)


@subroutine
def select_by_rule(
    pool: Pool, fleet: Fleet, vehicle: int, candidates: np.ndarray, width: int
) -> None:
    """Start a grant by the vehicle's rule. `width` is that at which the candidates were sensed."""
    ue = fleet.ues[vehicle]
    random_bits = draw_bits(pool.choice_key, ue.arrival_slot, _DRAWS * vehicle + _RESOURCE)
    ue.may_keep, ue.candidate_width = False, width
    ue.heeds_warnings = ue.rule_k == 0 and (ue.is_delegated or not ue.is_starting)
    resource = draw_resource(pool, ue, candidates, random_bits)
    _start_grant(pool, fleet, vehicle, candidates, resource, ue.first_setting + ue.rule_setting)


@subroutine
def select_by_action(
    pool: Pool, fleet: Fleet, vehicle: int, candidates: np.ndarray, action: int, allow_keep: bool
) -> bool:
    """Keep the grant or start another. Returns whether the action was forbidden, and replaced."""
    ue, (setting, resource) = fleet.ues[vehicle], divmod(action, candidates.shape[1])
    # The policy decides whether to keep, so the standard's own draw must not.
    ue.may_keep, ue.keep_probability, ue.rsrp_threshold = allow_keep, 0.0, pool.rsrp_threshold
    setting, ue.heeds_warnings, ue.decided_slot = setting + ue.first_setting, False, ue.arrival_slot
    is_own = allow_keep and resource == ue.own_resource
    if is_own and rri_with(pool, ue, setting) == ue.rri:  # TS 38.321 §5.22.1.1
        fleet.choices[MADE, vehicle] += 1
        fleet.choices[KEPT, vehicle] += 1
        _change_setting(pool, ue, vehicle, candidates, setting)
        ue.is_holding, ue.reselection_counter = True, _draw_counter(pool, ue, vehicle)
        schedule_packet(pool, fleet, vehicle)
        plan_check(pool, fleet, vehicle, ue.arrival_slot, True)
        return False
    is_forbidden = candidates[RSSI, resource] == np.inf and not is_own
    if is_forbidden:
        random_bits = draw_bits(pool.choice_key, ue.arrival_slot, _DRAWS * vehicle + _RESOURCE)
        resource = draw_up_to(candidates[RSSI], NOT_MEASURED, random_bits)
        fleet.choices[REPLACED, vehicle] += 1
    ue.candidate_width = pool.widths[ue.first_setting, ue.size_index]
    _start_grant(pool, fleet, vehicle, candidates, resource, setting)
    return bool(is_forbidden)


@subroutine
def _start_grant(
    pool: Pool, fleet: Fleet, vehicle: int, candidates: np.ndarray, resource: int, setting: int
) -> None:
    ue = fleet.ues[vehicle]
    now = ue.arrival_slot
    fleet.choices[MADE, vehicle] += 1
    ue.grant_copies, ue.setting, ue.chosen_rssi = 0, setting, candidates[RSSI, resource]
    ue.grant_width = pool.widths[setting, ue.size_index]
    ue.has_unmonitored_slot = rri_with(pool, ue, setting) != ue.rri  # it may have sensed at that
    ue.is_holding, ue.warned_slot = True, -1
    ue.selected_slot = ue.decided_slot = ue.last_used_slot = now
    _set_interval(pool, ue, rri_with(pool, ue, setting))
    add_to_grant(pool, ue, candidates, now, resource)
    add_copies(pool, ue, vehicle, candidates, now, pool.settings[setting].copies)
    ue.reselection_counter = _draw_counter(pool, ue, vehicle)
    is_first, ue.is_starting = ue.is_starting, False
    schedule_packet(pool, fleet, vehicle)
    # An episode's first grant stands for one that has long been running, so it is not re-evaluated.
    if not is_first:
        plan_check(pool, fleet, vehicle, now, False)


@inlined
def rri_with(pool: Pool, ue: Ue, setting: int) -> int:
    return int(ue.wanted_rri or pool.settings[setting].rri)


@subroutine
def _set_interval(pool: Pool, ue: Ue, rri: int) -> None:
    """With the planes in which others will note the grant."""
    ue.rri, ue.plane, ue.copy_plane = rri, 0, 0
    for index in range(len(pool.planes)):
        plane = pool.planes[index]
        if plane.priority == 0 or plane.priority == ue.priority:
            ue.plane = index if plane.rri == rri else ue.plane
            ue.copy_plane = index if plane.rri == 0 else ue.copy_plane


def counter_scale(rri: Any, slots_per_ms: int) -> Any:
    """The C of TS 38.321 §5.22.1.1: ⌈100 ms / the interval⌉, up to 5."""
    return -(-100 * slots_per_ms // np.maximum(20 * slots_per_ms, rri))


_counter_scale = inlined(counter_scale)


@subroutine
def _change_setting(pool: Pool, ue: Ue, vehicle: int, candidates: np.ndarray, setting: int) -> None:
    """Of a grant that is kept. It stays wide enough for every size that it could carry."""
    if setting == ue.setting:
        return
    width = pool.widths[setting, ue.size_index]
    for size_index in range(ue.n_sizes):
        if pool.widths[ue.setting, size_index] <= ue.grant_width:
            width = max(width, pool.widths[setting, size_index])
    ue.setting, ue.grant_width = setting, width
    ue.grant_copies = min(ue.grant_copies, pool.settings[setting].copies)
    add_copies(pool, ue, vehicle, candidates, ue.arrival_slot, pool.settings[setting].copies)


@subroutine
def _draw_counter(pool: Pool, ue: Ue, draw_row: int) -> int:
    """The reselection counter: uniform from 5 C to 15 C. `draw_row` names the random draw."""
    scale = _counter_scale(ue.rri, pool.slots_per_ms)
    shortest, longest = SHORTEST_COUNTER * scale, LONGEST_COUNTER * scale
    if ue.rri == 0:
        return 1
    draw, values = _DRAWS * draw_row + _COUNTER, longest - shortest + 1
    if not ue.is_starting:
        return shortest + draw_below(pool.choice_key, ue.arrival_slot, draw, values)
    # An episode starts in the steady state. There, the chance that a grant has n packets left is
    # proportional to the number of counters that are at least n.
    all_weights = values * (shortest + longest) // 2
    left, weight_to_pass = 0, draw_below(pool.choice_key, ue.arrival_slot, draw, all_weights)
    while weight_to_pass >= 0:
        left += 1
        weight_to_pass -= min(values, longest - left + 1)
    return left


@subroutine
def add_to_grant(pool: Pool, ue: Ue, candidates: np.ndarray, now: int, resource: int) -> None:
    """Insert one resource among the grant's copies, which stay in order of time."""
    slot, copy = now + pool.t1 + resource // pool.n_starts, ue.grant_copies
    while copy > 0 and ue.grant_slots[copy - 1] > slot:
        move_copy(ue, copy - 1, copy)
        copy -= 1
    ue.grant_slots[copy], ue.candidate_starts[copy] = slot, resource % pool.n_starts
    ue.was_allowed[copy] = candidates[EXCLUDED, resource] == 0
    ue.has_unmonitored_slot |= candidates[STATUS, resource] == UNMONITORED
    ue.grant_copies += 1


@subroutine
def move_copy(ue: Ue, source: int, target: int) -> None:
    ue.grant_slots[target] = ue.grant_slots[source]
    ue.candidate_starts[target] = ue.candidate_starts[source]
    ue.was_allowed[target] = ue.was_allowed[source]


@subroutine
def draw_copy(
    pool: Pool, ue: Ue, vehicle: int, candidates: np.ndarray, now: int, replaced: int
) -> int:
    """A resource for one more copy, or in place of the copy `replaced`; −1 if there is none."""
    others = ue.grant_copies - (replaced != NO_COPY)
    random_bits = draw_bits(pool.choice_key, now, _DRAWS * vehicle + _COPY + others)
    return draw_resource_for_copy(pool, ue, candidates, now + pool.t1, replaced, random_bits)


@subroutine
def add_copies(
    pool: Pool, ue: Ue, vehicle: int, candidates: np.ndarray, now: int, wanted: int
) -> None:
    """Draw resources until the grant has so many, or none is left near enough."""
    while ue.grant_copies < wanted:
        resource = draw_copy(pool, ue, vehicle, candidates, now, NO_COPY)
        if resource < 0:
            return
        add_to_grant(pool, ue, candidates, now, resource)


@inlined
def schedule_packet(pool: Pool, fleet: Fleet, vehicle: int) -> None:
    """Put the packet that has just come on the grant's next use, and count the counter down."""
    ue = fleet.ues[vehicle]
    packet = fleet.packets[vehicle, latest_packet_index(ue)]
    packet.arrival_slot, packet.width, packet.setting = ue.arrival_slot, ue.grant_width, ue.setting
    packet.size_index, packet.is_waiting = ue.size_index, True
    packet.vehicle_class, packet.squared_range_m = ue.vehicle_class, ue.squared_range_m
    packet.rri, packet.plane, packet.copy_plane = ue.rri, ue.plane, ue.copy_plane
    packet.period = ue.rri if ue.traffic == ON_DEMAND or ue.wanted_rri else ue.packet_period
    packet.copies_sent, packet.n_links, packet.n_blames = 0, 0, 0
    packet.mcs = pool.mcs_on[ue.setting, ue.size_index, ue.grant_width]
    ue.last_used_slot, ue.reselection_counter = ue.arrival_slot, ue.reselection_counter - 1
    # Before the last packet goes, the standard draws whether to keep the grant.
    uniform = draw_bits(pool.choice_key, ue.arrival_slot, _DRAWS * vehicle + _KEEP) / 2**32
    if ue.reselection_counter == 0 and ue.rri and uniform < ue.keep_probability:
        # A row past the fleet's, since this slot may have drawn a counter already.
        ue.reselection_counter = _draw_counter(pool, ue, vehicle + len(fleet.ues))
        fleet.choices[MADE, vehicle] += 1
        fleet.choices[KEPT, vehicle] += 1
    next_size = ue.size_index + 1 if ue.size_index + 1 < ue.n_sizes else 0
    will_not_fit = pool.mcs_on[ue.setting, next_size, ue.grant_width] == DOES_NOT_FIT
    fleet.may_choose_next[vehicle] = ue.reselection_counter == 0 or will_not_fit
    # A policy that may keep decides only when the next packet comes, so this one must reserve.
    packet.reserves = ue.rri > 0 and (ue.reselection_counter > 0 or ue.may_keep)
    copy_grant_to_packet(pool, fleet, vehicle, ue.arrival_slot)


@inlined
def copy_grant_to_packet(pool: Pool, fleet: Fleet, vehicle: int, now: int) -> None:
    """Give the latest packet the slots and subchannels of its copies that are still to come.

    A grant that is wider or narrower than its candidate keeps the candidate's relative position in
    the band. It then covers the candidate, or lies within it.
    """
    ue = fleet.ues[vehicle]
    packet = fleet.packets[vehicle, latest_packet_index(ue)]
    last_start = pool.subchannels - ue.grant_width
    last_candidate_start = pool.subchannels - ue.candidate_width
    packet.copies = packet.copies_sent
    for copy in range(ue.grant_copies):
        if ue.grant_slots[copy] < now - pool.sensing_delay:
            continue
        if last_candidate_start:
            scaled = 2 * ue.candidate_starts[copy] * last_start + last_candidate_start
            nearest = scaled // (2 * last_candidate_start)
            start = min(nearest, last_start)  # a copy may date from a smaller packet
        else:  # the candidate filled the band, so it has no position
            draw = _DRAWS * vehicle + _START
            start = draw_below(pool.choice_key, ue.selected_slot, draw, last_start + 1)
        packet.slots[packet.copies], packet.starts[packet.copies] = ue.grant_slots[copy], start
        packet.copies += 1
    update_next_transmission(fleet, vehicle)
    if ue.traffic == ON_DEMAND or ue.wanted_rri:  # the interval is the rate
        just_in_time = ue.grant_slots[0] - pool.t1  # for this use of the grant
        ue.next_arrival_slot = ue.rri + (
            just_in_time if ue.traffic == ON_DEMAND else ue.arrival_slot
        )
        fleet.next_mac_slot[vehicle] = min(ue.next_arrival_slot, ue.reevaluation_slot)


@inlined
def update_next_transmission(fleet: Fleet, vehicle: int) -> None:
    earliest = NEVER
    for index in range(2):
        packet = fleet.packets[vehicle, index]
        if packet.is_waiting:
            earliest = min(earliest, packet.slots[packet.copies_sent])
    fleet.next_transmission_slot[vehicle] = earliest


@subroutine
def plan_check(pool: Pool, fleet: Fleet, vehicle: int, now: int, is_announced: bool) -> None:
    """Of the grant's next use, T3 before it, unless the choice is then still being processed.

    The exception is this model's: until T1 has passed, a policy's choice may not be known yet.
    """
    ue = fleet.ues[vehicle]
    slot, is_checked = (
        ue.grant_slots[0] - pool.t3,
        pool.preempts if is_announced else pool.reevaluates,
    )
    ue.reevaluation_slot = slot if is_checked and slot >= now + pool.t1 else NEVER
    ue.is_announced = is_announced
    fleet.next_mac_slot[vehicle] = min(ue.next_arrival_slot, ue.reevaluation_slot)
