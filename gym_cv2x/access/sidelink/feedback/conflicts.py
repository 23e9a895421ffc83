"""Release 17's conflict warnings, scheme 2 of inter-UE coordination: TS 38.213 §16.3.0.

A control message's receivers warn its sender if the next resource that it reserves overlaps another
that they know of, or lies in a slot in which they will be sending themselves. They do so in the
last occasion that leaves it T3 to react.
"""

import math

import numpy as np

from gym_cv2x.access.packets.channel_view import is_receiving, power_from
from gym_cv2x.access.packets.records import NEVER, Packet
from gym_cv2x.access.sidelink.feedback.psfch import add_signal, add_wait, resource_among, sinr_on
from gym_cv2x.access.sidelink.feedback.records import (
    NACK,
    WARNING_RANK,
    Feedback,
    Wait,
    evidence_of,
)
from gym_cv2x.access.sidelink.phy.air import Air, rsrp_share
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Fleet, Ue
from gym_cv2x.channel.tiles import lane_of, length_m, tile_of
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lane_math import find_equal, has_lane
from gym_cv2x.mobility.groups import NOBODY

_MOST_DRIVEN_M = 250.0  # by three vehicles together, in the longest interval


@subroutine
def note_announcement(
    pool: Pool, feedback: Feedback, air: Air, links: np.ndarray, vehicle: int, packet: Packet
) -> None:
    """Of the copy on the air. It takes the place of the vehicle's earlier one."""
    announced, copy = feedback.announcements[vehicle], packet.copies_sent
    announced.sent_slot, announced.arrival_slot = packet.slots[copy], packet.arrival_slot
    announced.slot = packet.slots[copy] + packet.rri if packet.reserves else NEVER
    announced.start, announced.width = packet.starts[copy], packet.width
    if copy + 1 < packet.copies:
        announced.slot, announced.start = packet.slots[copy + 1], packet.starts[copy + 1]
    occasion = (announced.slot - pool.t3) // pool.feedback_period * pool.feedback_period
    is_in_time = announced.slot != NEVER and occasion >= announced.sent_slot + feedback.gap
    feedback.warning_occasion[vehicle] = occasion if is_in_time else NEVER
    place, least_power = air.place[vehicle], feedback.conflict_rsrp / rsrp_share(pool, packet)
    listeners, count, last_tile, has_control, is_loud = feedback.listeners[vehicle], 0, -1, 0, 0
    for link in links[: len(links) * is_in_time]:
        its_place = air.place[link.receiver]
        if tile_of(its_place) != last_tile:  # the links to one tile lie together
            last_tile, has_control = tile_of(its_place), 0
            entry = air.entry_of[tile_of(place), last_tile] if last_tile >= 0 else -1
            if entry >= 0:
                power = power_from(air, place, last_tile, entry, announced.sent_slot)
                has_control, is_loud = air.control_lanes[last_tile], power > least_power
        listeners[count] = 2 * link.receiver + has_lane(is_loud, lane_of(its_place))
        count += has_lane(has_control, lane_of(its_place))
    announced.n_listeners = count


@subroutine
def find_conflicts(pool: Pool, feedback: Feedback, fleet: Fleet, air: Air, slot: int) -> None:
    """Add the warnings of this occasion, and who waits for one."""
    peers, period = feedback.peers, pool.feedback_period
    vehicles = fleet.scratch[: find_equal(feedback.warning_occasion, slot, fleet.scratch)]
    for vehicle in vehicles:
        if not is_receiving(air, vehicle):
            continue
        announced, rank = feedback.announcements[vehicle], peers[vehicle].priority + WARNING_RANK
        among_resources = announced.slot - pool.t3 - slot + announced.start * period
        after_harq = period * pool.subchannels * feedback.harq_rbs
        first_rb = after_harq + among_resources * feedback.conflict_rbs
        add_wait(feedback, slot, vehicle, rank, first_rb).arrival_slot = announced.arrival_slot
        number = peers[vehicle].source_id
        resource = resource_among(feedback, first_rb, feedback.conflict_rbs, number)

        # Each listener has a mark of this vehicle and occasion until it has given its warning.
        mark = slot * len(peers) + vehicle
        listeners = feedback.listeners[vehicle, : announced.n_listeners]
        for entry in listeners:
            if _will_send(pool, feedback, fleet, entry >> 1, announced.slot, slot):
                add_signal(feedback, slot, entry >> 1, resource, NACK, rank)
            else:
                peers[entry >> 1].mark = mark
        for other in vehicles:
            if not _must_yield(feedback, air, vehicle, other):
                continue
            if _are_far_apart(fleet, air, vehicle, other):
                continue
            for entry in feedback.listeners[other, : feedback.announcements[other].n_listeners]:
                if entry & 1 and peers[entry >> 1].mark == mark:
                    peers[entry >> 1].mark = NOBODY
                    add_signal(feedback, slot, entry >> 1, resource, NACK, rank)


@inlined
def _will_send(
    pool: Pool, feedback: Feedback, fleet: Fleet, vehicle: int, slot: int, now: int
) -> bool:
    """By what it has announced, or by its next copy once the choice of that has been processed."""
    return bool(
        feedback.announcements[vehicle].slot == slot
        or (
            fleet.next_transmission_slot[vehicle] == slot
            and fleet.ues[vehicle].arrival_slot + pool.t1 <= now + pool.sensing_delay
        )
    )


@inlined
def _must_yield(feedback: Feedback, air: Air, vehicle: int, other: int) -> bool:
    """If their resources overlap. Of two with one priority, the one that announced it last does."""
    own, its = feedback.announcements[vehicle], feedback.announcements[other]
    if own.slot != its.slot or own.start >= its.start + its.width:
        return False
    if its.start >= own.start + own.width or not is_receiving(air, other):
        return False
    own_claim = (feedback.peers[vehicle].priority, own.sent_slot, vehicle)
    return bool(own_claim > (feedback.peers[other].priority, its.sent_slot, other))


@inlined
def _are_far_apart(fleet: Fleet, air: Air, vehicle: int, other: int) -> bool:
    """So that they can have no receiver in common, which saves looking for one."""
    own = air.xy[:, tile_of(air.place[vehicle]), lane_of(air.place[vehicle])]
    its = air.xy[:, tile_of(air.place[other]), lane_of(air.place[other])]
    apart_m = length_m(own[0] - its[0], own[1] - its[1], air.scale) - _MOST_DRIVEN_M
    own_m2, its_m2 = fleet.ues[vehicle].squared_range_m, fleet.ues[other].squared_range_m
    return bool(apart_m > math.sqrt(own_m2) + math.sqrt(its_m2))


@subroutine
def read_warning(
    feedback: Feedback, air: Air, jammers: tuple[int, int], ue: Ue, wait: Wait
) -> bool:
    """Whether the vehicle has been warned."""
    peer = feedback.peers[wait.vehicle]
    if peer.signals_sent:
        return False
    resource = resource_among(feedback, wait.first_rb, feedback.conflict_rbs, peer.source_id)
    is_warned = sinr_on(feedback, air, jammers, wait, resource, NACK) > feedback.threshold
    if wait.arrival_slot >= ue.decided_slot:
        evidence = evidence_of(feedback, wait.vehicle, ue)
        evidence.announcements += 1
        evidence.warned += is_warned
    return is_warned
