"""Who decodes a copy's data, by the rule of `access/reception.py`, over its whole width."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.neighbours import NeighbourTables, note_decoded
from gym_cv2x.access.reception import excess_interference, outcome_at, outcome_bits
from gym_cv2x.access.sidelink.phy.air import Air
from gym_cv2x.access.sidelink.phy.receptions import Receptions
from gym_cv2x.access.sidelink.phy.scoring import Scoring, blame_senders
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Packet
from gym_cv2x.channel.thresholds import draw_inverse_thresholds
from gym_cv2x.channel.tiles import OUTGOING, TILE, lane_of, links_from, tile_of
from gym_cv2x.kernels.compiling import inlined, inlined_subroutine, subroutine
from gym_cv2x.kernels.lane_math import has_lane
from gym_cv2x.kernels.lanes import Lanes, load, maximum, spread, store, where


class Thresholds(NamedTuple):
    """The SINR that data needs under the first setting."""

    inverses: np.ndarray  # 1 / γ: one, or with an error curve one for each value of a draw
    draw_keys: np.ndarray  # of this window's draws, as `tiles.draw_keys` gives them


@inlined
def _powers_at(
    pool: Pool,
    air: Air,
    thresholds: Thresholds,
    place: int,
    packet: Packet,
    tile: int,
    block_reference: int,
) -> tuple[Lanes, Lanes, Lanes]:
    """At the 16 receivers of a tile, over the subchannels of the packet's next copy: its signal,
    the interference and noise that it tolerates, and the total of signal, interference and noise.
    """
    signal = links_from(air.power, air.transposed_power, block_reference, lane_of(place))
    signal, inverse = signal * pool.power[packet.setting], spread(thresholds.inverses[0])
    if len(thresholds.inverses) > 1:
        own_key = thresholds.draw_keys[0, tile_of(place), lane_of(place)]
        link_keys = load(thresholds.draw_keys, (1, tile)) + own_key
        slot_in_window = packet.slots[packet.copies_sent] % pool.window_slots
        inverse = draw_inverse_thresholds(thresholds.inverses, link_keys, slot_in_window)
    start, total = packet.starts[packet.copies_sent], spread(packet.width)  # 1 of noise on each
    for subchannel in range(start, start + packet.width):
        total = total + load(air.total, (tile, subchannel))
    return signal, signal * inverse * pool.mcs_gain[packet.setting], total


@inlined_subroutine
def decode_data(
    pool: Pool,
    air: Air,
    thresholds: Thresholds,
    scoring: Scoring,
    receptions: Receptions,
    tables: NeighbourTables,
    sender: int,
    senders: int,
    packet: Packet,
) -> None:
    """Update the packet's links with its next copy. `sender` counts among the slot's `senders`."""
    place, place_of = air.sender_places[sender], air.place
    links, end = receptions.links[packet.first_link : packet.first_link + packet.n_links], 0
    latency_slots = packet.slots[packet.copies_sent] + 1 - packet.arrival_slot
    while end < len(links):
        # The next run of links whose receivers share a tile, with a bit for each in `wanted`.
        start, tile, wanted = end, tile_of(place_of[links[end].receiver]), 0
        while end < len(links):
            its_place = place_of[np.uint32(links[np.uint64(end)].receiver)]
            if tile_of(its_place) != tile:
                break
            wanted, end = wanted | 1 << lane_of(its_place), end + 1

        # Each of these has a bit for each lane too. A receiver with no tile has left the road.
        decoded = sending = strong = 0
        reference = air.block[tile_of(place), tile] if tile >= 0 else -1
        if reference >= 0:
            powers = _powers_at(pool, air, thresholds, place, packet, tile, reference)
            signal, tolerable, total = powers
            is_clear, sending = signal + tolerable > total, air.sending_lanes[tile]
            # Strong enough against the noise alone, which is 1 on each subchannel.
            strong = wanted & (tolerable > packet.width) & ~(spread(pool.sensitivity) > signal)
            decoded = is_clear & strong & ~sending
            if len(scoring.blames) and strong & ~decoded:
                store(scoring.scratch, 0, excess_interference(total, signal, tolerable))
                lost = (strong & sending & is_clear, strong & ~sending & ~is_clear)
                blame_senders(air, scoring, sender, senders, packet, tile, *lost)
            if len(tables.entries) and decoded:
                _note_neighbour(pool, tables, place, packet, tile, decoded, signal)
            if len(receptions.sinr):
                store(scoring.scratch, 0, where(sending, 0.0, signal))
                store(scoring.scratch, 1, maximum(total - signal, packet.width))
                run = (packet.first_link + start, packet.first_link + end)
                _note_sinr(receptions, place_of, *run, scoring.scratch)

        low, high = outcome_bits(~decoded, sending, strong)
        for index in range(np.uint64(start), np.uint64(end)):
            link = links[index]
            lane = lane_of(place_of[np.uint32(link.receiver)])
            if link.decoded_copies == 0:
                worst_cause = max(link.outcome, outcome_at(low, high, lane))
                link.outcome = worst_cause * has_lane(~decoded, lane)  # DECODED is 0
                link.latency_slots = latency_slots
            link.decoded_copies += has_lane(decoded, lane)


@inlined
def _note_neighbour(
    pool: Pool,
    tables: NeighbourTables,
    place: int,
    packet: Packet,
    tile: int,
    decoded: int,
    signal: Lanes,
) -> None:
    """An entry's cell counts from the slot of the packet's arrival. It is −1 for no reservation.

    Its plane, which gives its interval, is in the lowest digit.
    """
    block, copy = tables.block[tile_of(place), tile], packet.copies_sent
    if block >= 0:
        cell = (packet.slots[copy] - packet.arrival_slot) * pool.subchannels + packet.starts[copy]
        cell = cell * len(pool.planes) + packet.plane
        rsrp = signal * (1 / (packet.width * pool.resource_elements))
        known = (packet.arrival_slot - tables.first_tick, rsrp, cell if packet.reserves else -1)
        note_decoded(tables.entries, block, lane_of(place), decoded, *known)


@subroutine
def _note_sinr(
    receptions: Receptions, place_of: np.ndarray, first: int, end: int, powers: np.ndarray
) -> None:
    """For links to one tile. `powers` is [(signal, interference and noise), lane]."""
    for link in range(first, end):
        lane = lane_of(place_of[receptions.links[link].receiver])
        receptions.sinr[link] = max(receptions.sinr[link], powers[0, lane] / powers[1, lane])


@subroutine
def note_sender(
    pool: Pool,
    air: Air,
    thresholds: Thresholds,
    senders: np.ndarray,
    place: int,
    packet: Packet,
    cells: int,
) -> None:
    """Each vehicle that decodes the data, in any near tile, learns from it who has reserved the
    first `cells` of `air.announced_cells`. `senders` is that of `SensingHistory`.

    Where several reserve one cell, the latest replaces the others, even if it is weaker.
    """
    name = spread(air.vehicle[tile_of(place), lane_of(place)] + 1)
    for entry in range(air.near_start[tile_of(place)], air.near_start[tile_of(place) + 1]):
        tile, reference = air.near[entry, TILE], air.near[entry, OUTGOING]
        signal, tolerable, total = _powers_at(pool, air, thresholds, place, packet, tile, reference)
        decoded = (signal + tolerable > total) & ~(spread(pool.sensitivity) > signal)
        for index in range(cells if decoded else 0):
            cell = (tile, air.announced_cells[index])
            store(senders, cell, where(decoded, name, load(senders, cell)))
