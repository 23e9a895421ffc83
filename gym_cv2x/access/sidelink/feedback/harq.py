"""NR's HARQ feedback: TS 38.321 §5.22.1.3 and §5.22.2.2.2.

With NACKs only (groupcast option 1), all receivers share one resource, and silence means success.
With ACKs (option 2, and unicast), each has its own, and silence means failure. Either way, only a
receiver that has decoded the control message answers.
"""

import math

import numpy as np

from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.scales import POWER_SCALE_DB
from gym_cv2x.access.sidelink.feedback.psfch import add_signal, add_wait, resource_among, sinr_on
from gym_cv2x.access.sidelink.feedback.records import (
    ACK,
    ACK_OR_NACK,
    NACK,
    Feedback,
    Wait,
    evidence_of,
)
from gym_cv2x.access.sidelink.phy.air import Air, has_decoded_control
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Ue
from gym_cv2x.channel.tiles import lane_of, offset_m, tile_of
from gym_cv2x.config.feedback import ZONES_IN_A_ROW
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit
from gym_cv2x.mobility.groups import NOBODY


@subroutine
def answer_copy(
    pool: Pool, feedback: Feedback, air: Air, links: np.ndarray, vehicle: int, packet: Packet
) -> None:
    """Note what the receivers will say of the copy on the air, and that its sender waits."""
    peer, place, copy = feedback.peers[vehicle], air.place[vehicle], packet.copies_sent
    earliest, period = packet.slots[copy] + feedback.gap, pool.feedback_period
    occasion = -(-earliest // period) * period
    among_slots = period - 1 - (occasion - earliest)  # of those that this occasion answers
    first_rb = (among_slots + packet.starts[copy] * period) * feedback.harq_rbs
    wait = add_wait(feedback, occasion, vehicle, peer.priority, first_rb)
    wait.arrival_slot, wait.copy, wait.unconfirmed = packet.arrival_slot, copy, packet.unconfirmed
    for link in links:
        has_data, number = link.decoded_copies > 0, peer.source_id
        if has_data and peer.feedback != ACK_OR_NACK:
            continue
        if not has_decoded_control(air, place, link.receiver):
            continue
        if peer.feedback == ACK_OR_NACK:
            number += _member_id_of(feedback, vehicle, link.receiver)
        elif peer.squared_feedback_range_m:
            distance_m2 = _squared_m_to_zone(air, place, air.place[link.receiver], feedback.zone_m)
            if distance_m2 > peer.squared_feedback_range_m:
                continue
        resource = resource_among(feedback, first_rb, feedback.harq_rbs, number)
        add_signal(
            feedback, occasion, link.receiver, resource, ACK if has_data else NACK, wait.rank
        )


@inlined
def _squared_m_to_zone(air: Air, senders_place: int, place: int, zone_m: float) -> float:
    """From a receiver to the centre of the nearest zone with the number of the sender's."""
    its = air.xy[:, tile_of(senders_place), lane_of(senders_place)]
    own = air.xy[:, tile_of(place), lane_of(place)]
    dx_m, dy_m = offset_m(its[0] - own[0], its[1] - own[1], air.scale)
    x_m, y_m = np.uint32(its[0]) * air.scale[0], np.uint32(its[1]) * air.scale[0] * air.scale[1]
    return _to_centre_m(dx_m, x_m, zone_m) ** 2 + _to_centre_m(dy_m, y_m, zone_m) ** 2


@inlined
def _to_centre_m(to_sender_m: float, sender_m: float, zone_m: float) -> float:
    """Along one axis, on which the zones' numbers repeat."""
    to_centre_m, repeat_m = to_sender_m + zone_m / 2 - sender_m % zone_m, ZONES_IN_A_ROW * zone_m
    return (to_centre_m + repeat_m / 2) % repeat_m - repeat_m / 2


@subroutine
def read_answers(
    feedback: Feedback, air: Air, jammers: tuple[int, int], ue: Ue, wait: Wait
) -> bool:
    """Whether the sender takes the packet for delivered. It updates `wait.unconfirmed`."""
    peer, loudest_nack = feedback.peers[wait.vehicle], 0.0
    is_listening, wants_acks = peer.signals_sent == 0, peer.feedback == ACK_OR_NACK
    members = (wait.unconfirmed if wants_acks else 1) * is_listening
    while members:
        member_id, members = lowest_bit(members), without_lowest_bit(members)
        number = peer.source_id + member_id
        resource = resource_among(feedback, wait.first_rb, feedback.harq_rbs, number)
        nack = sinr_on(feedback, air, jammers, wait, resource, NACK)
        ack = sinr_on(feedback, air, jammers, wait, resource, ACK) if wants_acks else 0.0
        if ack > max(nack, feedback.threshold):
            wait.unconfirmed &= ~(1 << member_id)
        elif nack > feedback.threshold:
            loudest_nack = max(loudest_nack, nack)
    is_delivered = wait.unconfirmed == 0 if wants_acks else loudest_nack == 0
    if is_listening and wait.copy == 0 and wait.arrival_slot >= ue.decided_slot:
        evidence = evidence_of(feedback, wait.vehicle, ue)
        evidence.first_copies += 1
        evidence.nacked += not is_delivered
        evidence.nack_power += min(1.0, 10 * math.log10(1 + loudest_nack) / POWER_SCALE_DB)
    return bool(is_delivered)


@inlined
def _member_id_of(feedback: Feedback, sender: int, receiver: int) -> int:
    """It is 0 outside a group."""
    group = feedback.peers[sender].group
    for member_id in range(feedback.members.shape[1] if group != NOBODY else 0):
        if feedback.members[group, member_id] == receiver:
            return member_id
    return 0
