"""What is counted for the rewards: each finished packet, and who is to blame for its losses."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access import tally as rows
from gym_cv2x.access.ages import begin_packet, note_link
from gym_cv2x.access.sidelink.phy.air import Air, control_column, power_from
from gym_cv2x.access.sidelink.phy.receptions import Receptions, note_finished
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Packet
from gym_cv2x.access.silences import end_message, silent_for
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined_subroutine, subroutine
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import LANES, load

_VEHICLE_BITS = 16  # a blame is one number: the receiver, and below it the vehicle that is blamed
_LOST, _OVERDUE = 1, 2
DATA_EXCESS, CONTROL_EXCESS = range(2)  # rows of `Scoring.scratch`


class Scoring(NamedTuple):
    """An array that is empty is not kept."""

    only_sender: int  # whose packets alone are decoded, or −1
    counts_neighbourhoods: bool
    counts_latency: bool
    tally: np.ndarray  # as in `access/tally.py`
    step_links: np.ndarray  # its first two rows, since the last stop
    fleet_totals: np.ndarray  # the links, and the packets, of the whole episode
    blames: np.ndarray  # [sender, entry], of its packet on the air; they count if it stays lost
    silences: np.ndarray  # as in `access/silences.py`
    long_silence_slots: int  # after which a lost link is overdue
    age_pairs: np.ndarray  # the two arrays of `Ages`
    age_sums: np.ndarray
    loss_at: np.ndarray  # [receiver], of the packet at hand: 0, _LOST or _OVERDUE
    scratch: np.ndarray  # [5, lane]


def new_scoring(vehicles: int) -> Scoring:
    return Scoring(
        only_sender=-1,
        counts_neighbourhoods=False,
        counts_latency=False,
        tally=np.zeros((rows.TALLY_ROWS, vehicles)),
        step_links=np.zeros((2, vehicles), np.int64),
        fleet_totals=np.zeros(2, np.int64),
        blames=np.zeros((0, 0), np.int64),
        silences=np.zeros((0, 0, 2), np.int32),
        long_silence_slots=0,
        age_pairs=np.zeros((0, 0, 2), np.int32),
        age_sums=np.zeros((0, 0)),
        loss_at=np.zeros(vehicles, np.uint8),
        scratch=np.zeros((5, LANES), np.float32),
    )


@subroutine
def blame_senders(
    pool: Pool,
    air: Air,
    scoring: Scoring,
    sender: int,
    senders: int,
    packet: Packet,
    tile: int,
    lost_by_sending: int,
    lost_by_interference: int,
) -> None:
    """Note who, by its silence alone, would let this copy through. Far senders never do.

    The last two arguments have a bit for each lane that lost it by that cause alone.
    `scoring.scratch` holds their excess interference.
    """
    own_place, start = air.sender_places[sender], packet.starts[packet.copies_sent]
    blames = scoring.blames[air.vehicle[tile_of(own_place), lane_of(own_place)]]
    while lost_by_sending:
        receiver = air.vehicle[tile, lowest_bit(lost_by_sending)]
        _note_blame(blames, packet, receiver, receiver)
        lost_by_sending = without_lowest_bit(lost_by_sending)
    for other in range(senders if lost_by_interference else 0):
        place, share = air.sender_places[other], 0.0
        reference = air.block[tile_of(place), tile]
        if other == sender or reference < 0:
            continue
        for offset in range(packet.width):
            share += air.power_shares[other, start + offset]
        on_control = air.power_shares[other, control_column(pool, packet)]
        share -= on_control * pool.control_part
        heard = power_from(air, place, tile, reference, packet.slots[packet.copies_sent])
        would_decode = lost_by_interference & (heard * share > load(scoring.scratch, DATA_EXCESS))
        if pool.needs_control:
            would_decode &= heard * on_control > load(scoring.scratch, CONTROL_EXCESS)
        suspect = air.vehicle[tile_of(place), lane_of(place)]
        while would_decode:
            _note_blame(blames, packet, air.vehicle[tile, lowest_bit(would_decode)], suspect)
            would_decode = without_lowest_bit(would_decode)


@subroutine
def _note_blame(blames: np.ndarray, packet: Packet, receiver: int, suspect: int) -> None:
    blame = receiver << _VEHICLE_BITS | suspect
    for earlier in range(packet.n_blames if packet.copies_sent else 0):  # a link counts once
        if blames[earlier] == blame:
            return
    if packet.n_blames < len(blames):
        blames[packet.n_blames] = blame
        packet.n_blames += 1


@inlined_subroutine
def finish_packet(
    pool: Pool, receptions: Receptions, scoring: Scoring, vehicle: int, packet: Packet
) -> None:
    """After a packet's last copy has been sent or dropped: add it to the window and the tally."""
    links = receptions.links[packet.first_link : packet.first_link + packet.n_links]
    tally, decoded, packet.is_waiting = scoring.tally, 0, False
    for link in links:
        decoded += link.decoded_copies > 0
    note_finished(receptions, vehicle, packet, decoded)

    for row, neighbourhood_row, count in (
        (rows.PAIRS, rows.NEIGHBOURHOOD_PAIRS, packet.n_links),
        (rows.DECODED, rows.NEIGHBOURHOOD_DECODED, decoded),
    ):
        scoring.step_links[row, vehicle] += count
        tally[row, vehicle] += count
        tally[neighbourhood_row, vehicle] += count
        for index in range(packet.n_links if scoring.counts_neighbourhoods else 0):
            tally[neighbourhood_row, links[index].receiver] += count
    scoring.fleet_totals[0] += packet.n_links
    scoring.fleet_totals[1] += 1
    tally[rows.FLEET_MEAN_PAIRS, vehicle] += scoring.fleet_totals[0] / scoring.fleet_totals[1]
    tally[rows.PACKETS, vehicle] += 1
    waited_slots = packet.slots[0] - packet.arrival_slot
    tally[rows.WAITED_S, vehicle] += waited_slots / (1000 * pool.slots_per_ms)
    tally[rows.ENERGY_J, vehicle] += packet.copies * pool.settings[packet.setting].copy_energy_j
    for index in range(packet.n_links if scoring.counts_latency else 0):
        latency_slots = links[index].latency_slots * (links[index].decoded_copies > 0)
        tally[rows.LATENCY_S, vehicle] += latency_slots / (1000 * pool.slots_per_ms)
    if len(scoring.age_sums):
        of_sender = (scoring.age_pairs[vehicle], scoring.age_sums[vehicle], vehicle)
        _follow_ages(*of_sender, packet, links)

    loss_at, now = scoring.loss_at, packet.arrival_slot
    if len(scoring.silences):
        silences = scoring.silences[vehicle]
        for link in links:
            slots = silent_for(silences, vehicle, link.receiver, now, link.decoded_copies > 0)
            is_overdue = slots >= scoring.long_silence_slots  # which only a lost link can be
            loss_at[link.receiver] = (link.decoded_copies == 0) + is_overdue
            tally[rows.OVERDUE, vehicle] += is_overdue
        end_message(silences, vehicle, now)
    elif packet.n_blames:
        for link in links:
            loss_at[link.receiver] = link.decoded_copies == 0
    for index in range(packet.n_blames):
        blame = scoring.blames[vehicle, index]
        receiver, suspect = blame >> _VEHICLE_BITS, blame & (2**_VEHICLE_BITS - 1)
        tally[rows.DESTROYED, suspect] += loss_at[receiver] >= _LOST
        tally[rows.DESTROYED_OVERDUE, suspect] += loss_at[receiver] >= _OVERDUE


@subroutine
def _follow_ages(
    pairs: np.ndarray,
    sums: np.ndarray,
    vehicle: int,
    packet: Packet,
    links: np.ndarray,
) -> None:
    arrival, first_end = packet.arrival_slot, packet.slots[0] + 1
    begin_packet(sums, float(first_end))
    for link in links:
        decoded_after = arrival + link.latency_slots - first_end if link.decoded_copies else -1
        note_link(pairs, sums, vehicle, link.receiver, arrival, packet.period, decoded_after)
    end_message(pairs, vehicle, arrival)
