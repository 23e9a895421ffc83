"""What the slot loop does for feedback: after each copy, and at the end of each occasion."""

import numpy as np

from gym_cv2x.access.packets.channel_view import is_receiving
from gym_cv2x.access.packets.receptions import Receptions
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.packets.scoring import Scoring
from gym_cv2x.access.sidelink.feedback.conflicts import (
    find_conflicts,
    note_announcement,
    read_warning,
)
from gym_cv2x.access.sidelink.feedback.harq import answer_copy, read_answers
from gym_cv2x.access.sidelink.feedback.psfch import close_occasion, send_signals
from gym_cv2x.access.sidelink.feedback.records import (
    NO_FEEDBACK,
    WAITS,
    WARNING_RANK,
    Feedback,
    evidence_of,
)
from gym_cv2x.access.sidelink.feedback.reports import note_copy, read_report
from gym_cv2x.access.sidelink.history import SensingHistory
from gym_cv2x.access.sidelink.mac.checks import heed_warning
from gym_cv2x.access.sidelink.mac.grants import update_next_transmission
from gym_cv2x.access.sidelink.phy.air import Air
from gym_cv2x.access.sidelink.phy.airtime import AirtimeLog
from gym_cv2x.access.sidelink.phy.decoding import Thresholds
from gym_cv2x.access.sidelink.phy.scoring import finish_packet
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Fleet
from gym_cv2x.kernels.compiling import subroutine


@subroutine
def follow_copy(
    pool: Pool,
    feedback: Feedback,
    fleet: Fleet,
    air: Air,
    thresholds: Thresholds,
    receptions: Receptions,
    vehicle: int,
    packet: Packet,
) -> None:
    """Once its data and its control message have been decoded."""
    links = receptions.links[packet.first_link : packet.first_link + packet.n_links]
    if feedback.peers[vehicle].feedback != NO_FEEDBACK:
        answer_copy(pool, feedback, air, links, vehicle, packet)
    if len(feedback.announcements):
        note_announcement(pool, feedback, air, links, vehicle, packet)
    if len(feedback.decoded_cells):
        note_copy(pool, feedback, air, thresholds, vehicle, packet)
        read_report(pool, feedback, fleet, links, vehicle, packet)


@subroutine
def run_occasion(
    pool: Pool,
    feedback: Feedback,
    fleet: Fleet,
    history: SensingHistory,
    air: Air,
    kept: tuple[Receptions, Scoring, AirtimeLog],
    jammers: tuple[int, int],
    slot: int,
    candidates: np.ndarray,
) -> None:
    """At the end of a slot that has one. `candidates` is scratch."""
    receptions, scoring, log = kept
    if len(feedback.announcements):
        find_conflicts(pool, feedback, fleet, air, slot)
    send_signals(pool, feedback, air, log, scoring.tally, slot)
    for wait in feedback.waits[: feedback.counts[WAITS]]:
        vehicle, ue = wait.vehicle, fleet.ues[wait.vehicle]
        if wait.occasion != slot or not is_receiving(air, vehicle):
            continue
        if wait.rank > WARNING_RANK:
            if read_warning(feedback, air, jammers, ue, wait) and ue.heeds_warnings:
                ue.warned_slot = feedback.announcements[vehicle].slot
                now = slot + 1 + pool.sensing_delay  # the MAC's next
                heed_warning(pool, fleet, history, vehicle, air.place[vehicle], now, candidates)
            continue
        is_delivered = read_answers(feedback, air, jammers, ue, wait)
        for packet in fleet.packets[vehicle]:
            if packet.is_waiting and packet.arrival_slot == wait.arrival_slot:
                packet.unconfirmed = wait.unconfirmed
                if is_delivered:  # its other copies are released, but stay in the grant
                    packet.copies = packet.copies_sent
                    finish_packet(pool, receptions, scoring, vehicle, packet)
                    update_next_transmission(fleet, vehicle)
    close_occasion(feedback, slot)


@subroutine
def save_evidence(feedback: Feedback, fleet: Fleet, due: np.ndarray) -> None:
    """Vehicles that have just become due choose by what they know now."""
    for vehicle in due:
        feedback.evidence_when_due[vehicle] = evidence_of(feedback, vehicle, fleet.ues[vehicle])
