"""Who decodes a copy's data, by the rule of `access/reception.py`, over its whole width."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.neighbours import NeighbourTables, note_decoded
from gym_cv2x.access.packets.channel_view import power_from
from gym_cv2x.access.packets.receptions import Receptions
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.packets.scoring import Scoring
from gym_cv2x.access.reception import excess_interference, outcome_at, outcome_bits
from gym_cv2x.access.sidelink.phy.air import (
    Air,
    control_column,
    control_share,
    least_power_for_control,
    rsrp_share,
)
from gym_cv2x.access.sidelink.phy.scoring import CONTROL_EXCESS, DATA_EXCESS, blame_senders
from gym_cv2x.access.sidelink.pool import DATA, Pool
from gym_cv2x.channel.thresholds import draw_inverse_thresholds
from gym_cv2x.channel.tiles import OUTGOING, TILE, lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined, inlined_subroutine, subroutine
from gym_cv2x.kernels.lane_math import has_lane
from gym_cv2x.kernels.lanes import Lanes, load, maximum, spread, store, where

_SINR, _COMBINED, _COMBINED_ALONE = range(2, 5)  # rows of `Scoring.scratch`


class Thresholds(NamedTuple):
    """The SINR that data needs at the config's MCS."""

    inverses: np.ndarray  # 1 / γ: one, or with an error curve one for each value of a draw
    draw_keys: np.ndarray  # of this window's draws, as `tiles.draw_keys` gives them


class DataPowers(NamedTuple):
    """At the 16 receivers of a tile, over the RBs that carry a copy's data."""

    link: Lanes  # as `power_from` gives it
    signal: Lanes
    total: Lanes  # of signal, interference and noise
    noise: float
    inverse: Lanes  # 1 / the SINR threshold of the config's MCS
    gain: float  # that threshold, over the one of this copy
    audible: int  # a bit for each lane at which the packet reaches the sensitivity


@inlined
def _powers_at(
    pool: Pool,
    air: Air,
    thresholds: Thresholds,
    place: int,
    packet: Packet,
    tile: int,
    block_reference: int,
) -> DataPowers:
    """Of the packet's next copy."""
    slot, start = packet.slots[packet.copies_sent], packet.starts[packet.copies_sent]
    link = power_from(air, place, tile, block_reference, slot)
    signal, inverse = link * pool.settings[packet.setting].power, spread(thresholds.inverses[0])
    audible = ~(spread(pool.sensitivity) > signal)
    if len(thresholds.inverses) > 1:
        own_key = thresholds.draw_keys[0, tile_of(place), lane_of(place)]
        link_keys = load(thresholds.draw_keys, (1, tile)) + own_key
        inverse = draw_inverse_thresholds(thresholds.inverses, link_keys, slot % pool.window_slots)
    noise, total = float(packet.width), spread(packet.width)  # 1 of noise on each subchannel
    for subchannel in range(start, start + packet.width):
        total = total + load(air.total, (tile, subchannel))
    if pool.control_part:
        noise -= pool.control_part
        signal = signal * (pool.densities[packet.width, DATA] * noise / packet.width)
        on_control = load(air.total, (tile, control_column(pool, packet))) + 1.0
        total = total - on_control * pool.control_part
    has_occasion = pool.feedback_period > 0 and slot % pool.feedback_period == 0
    gain = pool.schemes[packet.mcs].gain[int(has_occasion)]
    return DataPowers(link, signal, total, noise, inverse, gain, audible)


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
    later_slots = packet.slots[packet.copies_sent] - packet.slots[0]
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
            signal, total, sending = powers.signal, powers.total, air.sending_lanes[tile]
            run = (packet.first_link + start, packet.first_link + end)
            # The interference and noise that the copy tolerates; and the same had there been no
            # interference on its earlier copies, which tells the cause of a loss.
            tolerable = if_alone = signal * powers.inverse * powers.gain
            if len(receptions.combined):
                _load_combined(receptions, place_of, *run, scoring.scratch)
                tolerable = _with_earlier(tolerable, load(scoring.scratch, _COMBINED), powers)
                if_alone = _with_earlier(if_alone, load(scoring.scratch, _COMBINED_ALONE), powers)
            has_control = has_control_alone = wanted & powers.audible
            if pool.needs_control:
                on_control = load(air.total, (tile, control_column(pool, packet)))
                own = powers.link * control_share(pool, packet)
                has_control &= powers.link > least_power_for_control(pool, packet, on_control)
                has_control_alone &= own > pool.control_threshold
                excess = excess_interference(on_control + 1.0, own, own / pool.control_threshold)
                store(scoring.scratch, CONTROL_EXCESS, excess)
            is_clear = has_control & (signal + tolerable > total)
            strong = has_control_alone & (if_alone > powers.noise)
            decoded = is_clear & strong & ~sending
            if len(scoring.blames) and strong & ~decoded:
                store(scoring.scratch, DATA_EXCESS, excess_interference(total, signal, tolerable))
                lost = (strong & sending & is_clear, strong & ~sending & ~is_clear)
                blame_senders(pool, air, scoring, sender, senders, packet, tile, *lost)
            if len(tables.entries) and decoded:
                _note_neighbour(pool, tables, place, packet, tile, decoded, powers.link)
            if len(receptions.sinr) or len(receptions.combined):
                sinr = where(sending, 0.0, signal) / maximum(total - signal, powers.noise)
                store(scoring.scratch, _SINR, sinr)
                usable = (has_control & ~sending, has_control_alone & ~sending)
                _add_combined(powers, sinr, *usable, decoded, scoring.scratch)
                _store_links(receptions, place_of, *run, scoring.scratch)

        low, high = outcome_bits(~decoded, sending, strong)
        for index in range(np.uint64(start), np.uint64(end)):
            link = links[index]
            lane = lane_of(place_of[np.uint32(link.receiver)])
            if link.decoded_copies == 0:
                worst_cause = max(link.outcome, outcome_at(low, high, lane))
                link.outcome = worst_cause * has_lane(~decoded, lane)  # DECODED is 0
                link.later_ticks = later_slots
            link.decoded_copies += has_lane(decoded, lane)


@inlined
def _note_neighbour(
    pool: Pool,
    tables: NeighbourTables,
    place: int,
    packet: Packet,
    tile: int,
    decoded: int,
    link_power: Lanes,
) -> None:
    """An entry's cell counts from the slot of the packet's arrival. It is −1 for no reservation.

    Its plane, which gives its interval, is in the lowest digit.
    """
    block, copy = tables.block[tile_of(place), tile], packet.copies_sent
    if block >= 0:
        cell = (packet.slots[copy] - packet.arrival_slot) * pool.subchannels + packet.starts[copy]
        cell = cell * len(pool.planes) + packet.plane
        rsrp = link_power * rsrp_share(pool, packet)
        known = (packet.arrival_slot - tables.first_tick, rsrp, cell if packet.reserves else -1)
        note_decoded(tables.entries, block, lane_of(place), decoded, *known)


@inlined
def _with_earlier(tolerable: Lanes, combined: Lanes, powers: DataPowers) -> Lanes:
    """Chase combining: this copy need only bring what the earlier ones lack to the threshold."""
    return tolerable / maximum(1.0 - combined * powers.inverse, 1e-9)


@inlined
def _add_combined(
    powers: DataPowers, sinr: Lanes, usable: int, usable_alone: int, decoded: int, rows: np.ndarray
) -> None:
    """A receiver keeps what it could not decode, and clears that once it has."""
    snr = powers.signal * (1 / powers.noise)
    combined = load(rows, _COMBINED) + where(usable, sinr * powers.gain, 0.0)
    alone = load(rows, _COMBINED_ALONE) + where(usable_alone, snr * powers.gain, 0.0)
    store(rows, _COMBINED, where(decoded, 0.0, combined))
    store(rows, _COMBINED_ALONE, alone)


@subroutine
def _load_combined(
    receptions: Receptions, place_of: np.ndarray, first: int, end: int, rows: np.ndarray
) -> None:
    """From the links to one tile, into their lanes."""
    for link in range(first, end):
        lane = lane_of(place_of[receptions.links[link].receiver])
        rows[_COMBINED, lane] = receptions.combined[link, 0]
        rows[_COMBINED_ALONE, lane] = receptions.combined[link, 1]


@subroutine
def _store_links(
    receptions: Receptions, place_of: np.ndarray, first: int, end: int, rows: np.ndarray
) -> None:
    """The other way, for whichever of the SINR and its sums is kept."""
    for link in range(first, end):
        lane = lane_of(place_of[receptions.links[link].receiver])
        if len(receptions.sinr):
            receptions.sinr[link] = max(receptions.sinr[link], rows[_SINR, lane])
        if len(receptions.combined):
            receptions.combined[link, 0] = rows[_COMBINED, lane]
            receptions.combined[link, 1] = rows[_COMBINED_ALONE, lane]


@inlined
def overheard_at(
    pool: Pool, air: Air, thresholds: Thresholds, place: int, packet: Packet, entry: int
) -> int:
    """A bit for each lane of one near tile, in range or not, that decodes this copy by itself.

    `decode_control` must have run.
    """
    tile, reference = air.near[entry, TILE], air.near[entry, OUTGOING]
    powers = _powers_at(pool, air, thresholds, place, packet, tile, reference)
    tolerable = powers.signal * powers.inverse * powers.gain
    has_control = air.control_lanes[tile] if pool.needs_control else -1
    return int((powers.signal + tolerable > powers.total) & powers.audible & has_control)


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
        tile = air.near[entry, TILE]
        decoded = overheard_at(pool, air, thresholds, place, packet, entry)
        for index in range(cells if decoded else 0):
            cell = (tile, air.announced_cells[index])
            store(senders, cell, where(decoded, name, load(senders, cell)))
