"""What is counted for the rewards: each finished packet, and who is to blame for its losses."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access import tally as rows
from gym_cv2x.access.ages import begin_packet, note_link
from gym_cv2x.access.packets.receptions import FirstCopy, Receptions, note_finished
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.silences import SILENT_SINCE, end_message, silent_for
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lanes import LANES

_VEHICLE_BITS = 16  # a blame is one number: the receiver, and below it the vehicle that is blamed
_LOST, _OVERDUE = 1, 2


class Scoring(NamedTuple):
    """An array that is empty is not kept."""

    ticks_per_s: int
    keeps_tally: bool
    only_sender: int  # whose packets alone are decoded, or −1
    counts_neighbourhoods: bool
    counts_latency: bool
    tally: np.ndarray  # as in `access/tally.py`
    step_links: np.ndarray  # its first two rows, since the last stop
    fleet_totals: np.ndarray  # the links, and the packets, of the whole episode
    blames: np.ndarray  # [sender, entry], of its packet on the air; they count if it stays lost
    silences: np.ndarray  # as in `access/silences.py`
    long_silence_ticks: int  # after which a lost link is overdue
    age_pairs: np.ndarray  # the two arrays of `Ages`
    age_sums: np.ndarray
    loss_at: np.ndarray  # [receiver], of the packet at hand: 0, _LOST or _OVERDUE
    scratch: np.ndarray  # [5, lane]


def new_scoring(vehicles: int, ticks_per_s: int) -> Scoring:
    return Scoring(
        ticks_per_s=ticks_per_s,
        keeps_tally=False,
        only_sender=-1,
        counts_neighbourhoods=False,
        counts_latency=False,
        tally=np.zeros((rows.TALLY_ROWS, vehicles)),
        step_links=np.zeros((2, vehicles), np.int64),
        fleet_totals=np.zeros(2, np.int64),
        blames=np.zeros((0, 0), np.int64),
        silences=np.zeros((0, 0, 2), np.int32),
        long_silence_ticks=0,
        age_pairs=np.zeros((0, 0, 2), np.int32),
        age_sums=np.zeros((0, 0)),
        loss_at=np.zeros(vehicles, np.uint8),
        scratch=np.zeros((5, LANES), np.float32),
    )


@subroutine
def note_blame(blames: np.ndarray, packet: Packet, receiver: int, suspect: int) -> None:
    blame = receiver << _VEHICLE_BITS | suspect
    for earlier in range(packet.n_blames if packet.copies_sent else 0):  # a link counts once
        if blames[earlier] == blame:
            return
    if packet.n_blames < len(blames):
        blames[packet.n_blames] = blame
        packet.n_blames += 1


@inlined
def score_packet(
    receptions: Receptions,
    scoring: Scoring,
    vehicle: int,
    packet: Packet,
    first_copy: FirstCopy,
    energy_j: float,
) -> None:
    """After a packet's last copy has been sent or dropped: add it to the window and the tally."""
    links = receptions.links[packet.first_link : packet.first_link + packet.n_links]
    tally, decoded, packet.is_waiting = scoring.tally, 0, False
    for link in links:
        decoded += link.decoded_copies > 0
    note_finished(receptions, vehicle, packet, first_copy, decoded)
    scoring.fleet_totals[0] += packet.n_links
    scoring.fleet_totals[1] += 1
    if not scoring.keeps_tally:
        return

    for row, neighbourhood_row, count in (
        (rows.PAIRS, rows.NEIGHBOURHOOD_PAIRS, packet.n_links),
        (rows.DECODED, rows.NEIGHBOURHOOD_DECODED, decoded),
    ):
        scoring.step_links[row, vehicle] += count
        tally[row, vehicle] += count
        tally[neighbourhood_row, vehicle] += count
        for index in range(packet.n_links if scoring.counts_neighbourhoods else 0):
            tally[neighbourhood_row, links[index].receiver] += count
    tally[rows.FLEET_MEAN_PAIRS, vehicle] += scoring.fleet_totals[0] / scoring.fleet_totals[1]
    tally[rows.PACKETS, vehicle] += 1
    if packet.addressees:
        tally[rows.DELIVERED, vehicle] += decoded == packet.addressees
    tally[rows.WAITED_S, vehicle] += (first_copy.start - first_copy.arrival) / scoring.ticks_per_s
    tally[rows.ENERGY_J, vehicle] += energy_j
    for link in links[: packet.n_links * scoring.counts_latency]:
        latency = first_copy.end - first_copy.arrival + link.later_ticks
        tally[rows.LATENCY_S, vehicle] += latency * (link.decoded_copies > 0) / scoring.ticks_per_s
    if len(scoring.age_sums):
        of_sender = (scoring.age_pairs[vehicle], scoring.age_sums[vehicle], vehicle)
        _follow_ages(*of_sender, first_copy, packet.period, links)

    loss_at, now = scoring.loss_at, first_copy.arrival
    if len(scoring.silences):
        silences, overdue = scoring.silences[vehicle], 0
        for link in links:
            receiver, is_lost = np.uint32(link.receiver), link.decoded_copies == 0
            silent_ticks = silent_for(silences, vehicle, receiver, now, not is_lost)
            is_overdue = silent_ticks >= scoring.long_silence_ticks  # which only a lost link can be
            loss_at[receiver], overdue = is_lost + is_overdue, overdue + is_overdue
        tally[rows.OVERDUE, vehicle] += overdue
        end_message(silences, vehicle, now)
    elif packet.n_blames:
        for link in links:
            loss_at[link.receiver] = link.decoded_copies == 0
    for index in range(packet.n_blames):
        blame = scoring.blames[vehicle, index]
        receiver, suspect = blame >> _VEHICLE_BITS, blame & (2**_VEHICLE_BITS - 1)
        tally[rows.DESTROYED, suspect] += loss_at[receiver] >= _LOST
        tally[rows.DESTROYED_OVERDUE, suspect] += loss_at[receiver] >= _OVERDUE
        if len(scoring.age_sums):  # for one more period, the receiver stays so far behind
            behind = first_copy.arrival - scoring.age_pairs[vehicle, receiver, SILENT_SINCE]
            tally[rows.AGE_CAUSED_S2, suspect] += behind * packet.period / scoring.ticks_per_s**2


@subroutine
def _follow_ages(
    pairs: np.ndarray,
    sums: np.ndarray,
    vehicle: int,
    first_copy: FirstCopy,
    period: int,
    links: np.ndarray,
) -> None:
    begin_packet(sums, float(first_copy.end))
    for link in links:
        decoded_after = link.later_ticks if link.decoded_copies else -1
        note_link(pairs, sums, vehicle, link.receiver, first_copy.arrival, period, decoded_after)
    end_message(pairs, vehicle, first_copy.arrival)
