"""The sidelink's part in the tally: who is to blame for a lost copy, and when a packet went."""

from gym_cv2x.access.packets.channel_view import power_from
from gym_cv2x.access.packets.receptions import FirstCopy, Receptions
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.packets.scoring import Scoring, note_blame, score_packet
from gym_cv2x.access.sidelink.phy.air import Air, control_column
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import load

DATA_EXCESS, CONTROL_EXCESS = range(2)  # rows of `Scoring.scratch`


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
        note_blame(blames, packet, receiver, receiver)
        lost_by_sending = without_lowest_bit(lost_by_sending)
    for other in range(senders if lost_by_interference else 0):
        place, share = air.sender_places[other], 0.0
        entry = air.entry_of[tile_of(place), tile]
        if other == sender or entry < 0:
            continue
        for offset in range(packet.width):
            share += air.power_shares[other, start + offset]
        on_control = air.power_shares[other, control_column(pool, packet)]
        share -= on_control * pool.control_part
        heard = power_from(air, place, tile, entry, packet.slots[packet.copies_sent])
        would_decode = lost_by_interference & (heard * share > load(scoring.scratch, DATA_EXCESS))
        if pool.needs_control:
            would_decode &= heard * on_control > load(scoring.scratch, CONTROL_EXCESS)
        suspect = air.vehicle[tile_of(place), lane_of(place)]
        while would_decode:
            note_blame(blames, packet, air.vehicle[tile, lowest_bit(would_decode)], suspect)
            would_decode = without_lowest_bit(would_decode)


@inlined
def finish_packet(
    pool: Pool, receptions: Receptions, scoring: Scoring, vehicle: int, packet: Packet
) -> None:
    """After a packet's last copy has been sent or dropped."""
    first_copy = FirstCopy(packet.arrival_slot, packet.slots[0], packet.slots[0] + 1)
    energy_j = packet.copies * pool.settings[packet.setting].copy_energy_j
    score_packet(receptions, scoring, vehicle, packet, first_copy, energy_j)
