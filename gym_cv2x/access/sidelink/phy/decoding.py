"""Who decodes a copy's data, by the rule of `access/reception.py`, over its whole width."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.events import Outcome
from gym_cv2x.access.neighbours import NeighbourTables, note_decoded
from gym_cv2x.access.packets.channel_view import power_from
from gym_cv2x.access.packets.receptions import Receptions, list_runs
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.packets.scoring import Scoring
from gym_cv2x.access.reception import excess_interference, outcome_bits, outcome_lanes
from gym_cv2x.access.sidelink.phy.air import (
    Air,
    control_column,
    control_limits,
    control_share,
    least_power_for_control,
    rsrp_share,
)
from gym_cv2x.access.sidelink.phy.scoring import CONTROL_EXCESS, DATA_EXCESS, blame_senders
from gym_cv2x.access.sidelink.pool import DATA, Pool
from gym_cv2x.channel.thresholds import draw_inverse_thresholds
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lanes import LANES, Lanes, load, maximum, spread, store, where

_SINR, _COMBINED, _COMBINED_ALONE = range(2, 5)  # rows of `Scoring.scratch`


class Thresholds(NamedTuple):
    """The SINR that data needs at the config's MCS."""

    inverses: np.ndarray  # 1 / γ: one, or with an error curve one for each value of a draw
    draw_keys: np.ndarray  # of this window's draws, as `tiles.draw_keys` gives them


class Copy(NamedTuple):
    """What decoding needs of a packet's next copy, worked out once for all receivers."""

    place: int  # of its sender
    slot: int
    slot_in_window: int
    start: int
    width: int
    power: float  # over `tx_power_dbm`
    control_column: int
    noise: float  # over the RBs that carry its data, with 1 on each subchannel
    data_share: float  # of its power, on those RBs
    gain: float  # the SINR threshold of the config's MCS, over that of this copy


@inlined
def next_copy(pool: Pool, place: int, packet: Packet) -> Copy:
    slot, noise = packet.slots[packet.copies_sent], packet.width - pool.control_part
    has_occasion = pool.feedback_period > 0 and slot % pool.feedback_period == 0
    return Copy(
        place=place,
        slot=slot,
        slot_in_window=slot % pool.window_slots,
        start=packet.starts[packet.copies_sent],
        width=packet.width,
        power=pool.settings[packet.setting].power,
        control_column=control_column(pool, packet),
        noise=noise,
        data_share=pool.densities[packet.width, DATA] * noise / packet.width,
        gain=pool.schemes[packet.mcs].gain[int(has_occasion)],
    )


class DataPowers(NamedTuple):
    """At the 16 receivers of a tile, over the RBs that carry a copy's data."""

    link: Lanes  # as `power_from` gives it
    signal: Lanes
    total: Lanes  # of signal, interference and noise
    inverse: Lanes  # 1 / the SINR threshold of the config's MCS
    audible: int  # a bit for each lane at which the packet reaches the sensitivity


@inlined
def _powers_at(
    pool: Pool, air: Air, thresholds: Thresholds, copy: Copy, tile: int, entry: int
) -> DataPowers:
    link = power_from(air, copy.place, tile, entry, copy.slot)
    signal, inverse = link * copy.power, spread(thresholds.inverses[0])
    audible = ~(spread(pool.sensitivity) > signal)
    if len(thresholds.inverses) > 1:
        own_key = thresholds.draw_keys[0, tile_of(copy.place), lane_of(copy.place)]
        link_keys = load(thresholds.draw_keys, (1, tile)) + own_key
        inverse = draw_inverse_thresholds(thresholds.inverses, link_keys, copy.slot_in_window)
    total = spread(copy.width)  # the noise
    for subchannel in range(copy.start, copy.start + copy.width):
        total = total + load(air.total, (tile, subchannel))
    if pool.control_part:
        signal = signal * copy.data_share
        on_control = load(air.total, (tile, copy.control_column)) + 1.0
        total = total - on_control * pool.control_part
    return DataPowers(link, signal, total, inverse, audible)


@inlined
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
    n_runs: int,
) -> None:
    """Update the packet's links with its next copy. `sender` counts among the slot's `senders`.

    `n_runs` is how many `receptions.runs` has of them, or 0 if they have yet to be listed.
    """
    place, place_of, outcomes = air.sender_places[sender], air.place, receptions.by_place
    links = receptions.links[packet.first_link : packet.first_link + packet.n_links]
    copy, first_link = next_copy(pool, place, packet), packet.first_link
    for run in receptions.runs[: n_runs or list_runs(air, place, links, receptions.runs)]:
        tile, entry, of_run = run.tile, run.entry, (first_link, packet.first_link + run.end)
        decoded = sending = strong = 0  # each has a bit for each lane
        if entry >= 0:
            powers = _powers_at(pool, air, thresholds, copy, tile, entry)
            signal, total, sending = powers.signal, powers.total, air.sending_lanes[tile]
            # The interference and noise that the copy tolerates; and the same had there been no
            # interference on its earlier copies, which tells the cause of a loss.
            tolerable = if_alone = signal * powers.inverse * copy.gain
            if len(receptions.combined):
                _load_combined(receptions, place_of, *of_run, scoring.scratch)
                tolerable = _with_earlier(tolerable, load(scoring.scratch, _COMBINED), powers)
                if_alone = _with_earlier(if_alone, load(scoring.scratch, _COMBINED_ALONE), powers)
            has_control = has_control_alone = run.lanes & powers.audible
            if pool.needs_control:
                on_control = load(air.total, (tile, copy.control_column))
                own = powers.link * control_share(pool, packet)
                limits = control_limits(pool, packet)
                has_control &= powers.link > least_power_for_control(limits, on_control)
                has_control_alone &= own > pool.control_threshold
                excess = excess_interference(on_control + 1.0, own, own / pool.control_threshold)
                store(scoring.scratch, CONTROL_EXCESS, excess)
            is_clear = has_control & (signal + tolerable > total)
            strong = has_control_alone & (if_alone > copy.noise)
            decoded = is_clear & strong & ~sending
            if len(scoring.blames) and strong & ~decoded:
                store(scoring.scratch, DATA_EXCESS, excess_interference(total, signal, tolerable))
                lost = (strong & sending & is_clear, strong & ~sending & ~is_clear)
                blame_senders(pool, air, scoring, sender, senders, packet, tile, *lost)
            if len(tables.entries) and decoded:
                _note_neighbour(pool, tables, place, packet, tile, decoded, powers.link)
            if len(receptions.sinr) or len(receptions.combined):
                sinr = where(sending, 0.0, signal) / maximum(total - signal, copy.noise)
                store(scoring.scratch, _SINR, sinr)
                usable = (has_control & ~sending, has_control_alone & ~sending)
                _add_combined(copy, signal, sinr, *usable, decoded, scoring.scratch)
                _store_links(receptions, place_of, *of_run, scoring.scratch)
        # Row 0 is for tile −1. After the tiles have changed, one can have several runs.
        new = outcome_lanes(*outcome_bits(run.lanes & ~decoded, sending, strong))
        store(outcomes, tile + 1, new + where(run.lanes, 0.0, load(outcomes, tile + 1)))
        first_link = of_run[1]
    _note_outcomes(links, place_of, outcomes, copy.slot - packet.slots[0])


@inlined
def _note_outcomes(
    links: np.ndarray, place_of: np.ndarray, outcomes: np.ndarray, later_slots: int
) -> None:
    """`outcomes` are this copy's, by place + 16. Of several causes of loss the highest counts."""
    for link in links:
        outcome = np.int64(outcomes.flat[np.uint64(place_of[np.uint32(link.receiver)] + LANES)])
        is_decoded = outcome == Outcome.DECODED.value
        if later_slots == 0:  # the first copy, and most often the only one
            link.outcome, link.decoded_copies = outcome, is_decoded
            continue
        if link.decoded_copies == 0:
            link.outcome = max(link.outcome, outcome) * (not is_decoded)
            link.later_ticks = later_slots
        link.decoded_copies += is_decoded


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
    copy: Copy,
    signal: Lanes,
    sinr: Lanes,
    usable: int,
    usable_alone: int,
    decoded: int,
    rows: np.ndarray,
) -> None:
    """A receiver keeps what it could not decode, and clears that once it has."""
    snr = signal * (1 / copy.noise)
    combined = load(rows, _COMBINED) + where(usable, sinr * copy.gain, 0.0)
    alone = load(rows, _COMBINED_ALONE) + where(usable_alone, snr * copy.gain, 0.0)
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
def overheard_at(pool: Pool, air: Air, thresholds: Thresholds, copy: Copy, entry: int) -> int:
    """A bit for each lane of one near tile, in range or not, that decodes this copy by itself.

    `decode_control` must have run.
    """
    tile = air.near_tile[entry]
    has_control = air.control_lanes[tile] if pool.needs_control else -1
    if not has_control:
        return 0
    powers = _powers_at(pool, air, thresholds, copy, tile, entry)
    tolerable = powers.signal * powers.inverse * copy.gain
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
    copy = next_copy(pool, place, packet)
    for entry in range(air.near_start[tile_of(place)], air.near_start[tile_of(place) + 1]):
        tile = air.near_tile[entry]
        decoded = overheard_at(pool, air, thresholds, copy, entry)
        for index in range(cells if decoded else 0):
            cell = (tile, air.announced_cells[index])
            store(senders, cell, where(decoded, name, load(senders, cell)))
