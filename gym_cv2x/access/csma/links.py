"""From a frame's fate at the tiles' lanes to its links, the neighbour tables, and the blame."""

from gym_cv2x.access.csma.reception import inverse_threshold, power_at
from gym_cv2x.access.csma.state import (
    DECODED,
    LINKED,
    NOTICE_US,
    OCCUPIED,
    SENDING,
    STRONG,
    CsmaNetwork,
    Frame,
    Rules,
)
from gym_cv2x.access.events import Outcome
from gym_cv2x.access.neighbours import NeighbourTables, note_decoded
from gym_cv2x.access.packets.addressing import address_packet
from gym_cv2x.access.packets.channel_view import ChannelView
from gym_cv2x.access.packets.receptions import Receptions, list_receivers
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.packets.scoring import Scoring, note_blame
from gym_cv2x.channel.tiles import IN_REACH, TILE, lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lane_math import has_lane, lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import Lanes, where


@subroutine
def make_links(
    network: CsmaNetwork,
    view: ChannelView,
    receptions: Receptions,
    scoring: Scoring,
    vehicle: int,
    packet: Packet,
) -> None:
    """For a packet that is dropped, or just after `begin_frame`."""
    packet.n_links = packet.n_blames = 0
    if scoring.only_sender >= 0 and scoring.only_sender != vehicle:
        return
    list_receivers(view, receptions, view.place[vehicle], packet)
    address_packet(network.stations, network.members, view, receptions, vehicle, packet)
    for index in range(packet.first_link, packet.first_link + packet.n_links * packet.copies):
        link = receptions.links[index]
        tile, lane = tile_of(view.place[link.receiver]), lane_of(view.place[link.receiver])
        is_occupied = has_lane(network.bits[tile, OCCUPIED], lane)
        link.outcome = Outcome.RECEIVER_BUSY.value if is_occupied else Outcome.INTERFERENCE.value
        if len(receptions.sinr):
            receptions.sinr[index] = network.sinr[tile, lane]


@subroutine
def settle_links(
    network: CsmaNetwork, view: ChannelView, receptions: Receptions, frame: Frame, packet: Packet
) -> None:
    """Just after `end_frame`. A loss takes the first cause that applies: half duplex, propagation,
    a busy receiver, interference. It fills LINKED and OCCUPIED of `network.bits`."""
    bits, own_tile = network.bits, tile_of(view.place[frame.sender])
    for entry in range(view.near_start[own_tile], view.near_start[own_tile + 1]):
        bits[view.near[entry, TILE], LINKED] = bits[view.near[entry, TILE], OCCUPIED] = 0
    # A frame that spans two tilings may have receivers that have left, or are no longer near.
    spans_windows = frame.start_us < network.window_start_us
    for index in range(packet.first_link, packet.first_link + packet.n_links):
        link = receptions.links[index]
        tile, lane = tile_of(view.place[link.receiver]), lane_of(view.place[link.receiver])
        if spans_windows and (tile < 0 or view.entry_of[own_tile, tile] < 0):
            link.outcome = Outcome.PROPAGATION.value
            continue
        bits[tile, LINKED] |= 1 << lane
        bits[tile, OCCUPIED] |= (link.outcome == Outcome.RECEIVER_BUSY.value) << lane
        link.decoded_copies = has_lane(bits[tile, DECODED], lane)
        outcome = link.outcome if has_lane(bits[tile, STRONG], lane) else Outcome.PROPAGATION.value
        outcome = Outcome.HALF_DUPLEX.value if has_lane(bits[tile, SENDING], lane) else outcome
        link.outcome = Outcome.DECODED.value if link.decoded_copies else outcome
        if len(receptions.sinr) and (
            network.sinr[tile, lane] or outcome == Outcome.HALF_DUPLEX.value
        ):
            receptions.sinr[index] = network.sinr[tile, lane]


@subroutine
def note_neighbours(
    network: CsmaNetwork, view: ChannelView, tables: NeighbourTables, frame: Frame
) -> None:
    """Just after `settle_links`. The frame's whole power stands in for the RSRP."""
    place = view.place[frame.sender]
    for entry in range(view.near_start[tile_of(place)], view.near_start[tile_of(place) + 1]):
        tile = view.near[entry, TILE]
        decoded = network.bits[tile, DECODED] & network.bits[tile, LINKED]
        if decoded and view.near[entry, IN_REACH]:
            power = power_at(view, frame, tile, entry)
            known = (frame.arrival_us - tables.first_tick, power, -1)
            note_decoded(
                tables.entries, tables.block[tile_of(place), tile], lane_of(place), decoded, *known
            )


@subroutine
def blame_frames(
    rules: Rules,
    network: CsmaNetwork,
    view: ChannelView,
    scoring: Scoring,
    frame: Frame,
    packet: Packet,
) -> None:
    """Just after `settle_links`: blame each lost link on the one frame that sufficed to lose it.

    Where several did, or none, no sender's silence alone would have saved it. What a sender's
    silence would change in the others' timing is not followed.
    """
    bits, place, frames = network.bits, view.place[frame.sender], network.frames
    first = packet.frame
    while first and frames[first - 1].start_us + rules.longest_frame_us > frame.start_us:
        first -= 1
    for entry in range(view.near_start[tile_of(place)], view.near_start[tile_of(place) + 1]):
        tile = view.near[entry, TILE]
        lost = bits[tile, LINKED] & bits[tile, STRONG] & ~bits[tile, DECODED]
        if not lost:
            continue
        signal = power_at(view, frame, tile, entry)
        tolerable = signal * inverse_threshold(rules, network, place, frame, tile) - 1.0
        catchable = max(rules.sensitivity, rules.preamble_sinr)
        holding = where(signal > rules.carrier_sense, rules.carrier_sense, catchable)
        once = twice = 0
        for other in frames[first : network.n_frames[0]]:
            fatal = lost & _is_fatal(network, view, frame, other, tile, tolerable, holding)
            once, twice = once | fatal, twice | (once & fatal)
        for other in frames[first : network.n_frames[0] * (once != twice)]:
            blamed = (
                lost & ~twice & _is_fatal(network, view, frame, other, tile, tolerable, holding)
            )
            while blamed:
                receiver, blamed = (
                    view.vehicle[tile, lowest_bit(blamed)],
                    without_lowest_bit(blamed),
                )
                note_blame(scoring.blames[frame.sender], packet, receiver, other.sender)


@inlined
def _is_fatal(
    network: CsmaNetwork,
    view: ChannelView,
    frame: Frame,
    other: Frame,
    tile: int,
    tolerable: Lanes,
    holding: Lanes,
) -> int:
    """A bit for each lane where the `other` frame is too loud, held it, or is its own."""
    place = view.place[other.sender]
    overlaps = (
        other.end_us > frame.start_us + NOTICE_US and other.start_us + NOTICE_US < frame.end_us
    )
    if (
        not overlaps
        or other.sender == frame.sender
        or place < 0
        or view.entry_of[tile_of(place), tile] < 0
    ):
        return 0
    power = power_at(view, other, tile, view.entry_of[tile_of(place), tile])
    held = (
        network.bits[tile, OCCUPIED] & (power > holding) if other.start_us <= frame.start_us else 0
    )
    return int((power > tolerable) | held | (tile == tile_of(place)) << lane_of(place))
