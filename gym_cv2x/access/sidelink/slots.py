"""The sidelink's loop over slots. Each turn runs the MAC of every vehicle, and then the air.

A choice made in slot n knows nothing of the `sensing_delay` slots before it (T_proc,0). The loop
gives that by running the MAC that many slots ahead of the air: while slot n is sent, packets arrive
in slot n + `sensing_delay`.

A vehicle that follows a `Rule`, which is the standard's procedure or top-K, chooses in the loop.
Any other becomes *due*: the loop keeps its candidates for a policy in Python, and goes on. That
choice cannot take effect before T1 has passed. So the loop returns just before the MAC's clock
reaches the first such arrival + T1, with everyone who has become due meanwhile. Asking each at once
would give the same choices. It also returns after every *window*: the 100 ms for which the channel
stands still. The slots that a vehicle chooses among are always called its *selection window*.
"""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.neighbours import NeighbourTables, save_entries
from gym_cv2x.access.packets.addressing import address_packet
from gym_cv2x.access.packets.receptions import Receptions, list_receivers, prefetch_finished
from gym_cv2x.access.packets.records import NEVER, Packet
from gym_cv2x.access.packets.scoring import Scoring
from gym_cv2x.access.packets.usage import DROPPED, PACKETS
from gym_cv2x.access.sidelink.feedback.records import Feedback
from gym_cv2x.access.sidelink.feedback.steps import follow_copy, run_occasion, save_evidence
from gym_cv2x.access.sidelink.fetching import FetchList, fetch_next, list_fetches
from gym_cv2x.access.sidelink.history import SensingHistory, apply_half_duplex, record_slot
from gym_cv2x.access.sidelink.mac.arrivals import generate_packet
from gym_cv2x.access.sidelink.mac.checks import check_grant, heed_warning
from gym_cv2x.access.sidelink.mac.congestion import admit_copy
from gym_cv2x.access.sidelink.mac.grants import (
    advance_grant,
    plan_check,
    rri_with,
    schedule_packet,
    select_by_rule,
    update_next_transmission,
)
from gym_cv2x.access.sidelink.mac.selection import mark_excluded
from gym_cv2x.access.sidelink.mac.sensing import sense_candidates
from gym_cv2x.access.sidelink.phy.air import (
    Air,
    add_near_sender,
    decode_control,
    list_announced_cells,
)
from gym_cv2x.access.sidelink.phy.airtime import AirtimeLog, log_copy
from gym_cv2x.access.sidelink.phy.decoding import Thresholds, decode_data, note_sender
from gym_cv2x.access.sidelink.phy.jamming import put_jammers_on_air
from gym_cv2x.access.sidelink.phy.scoring import finish_packet
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import Fleet
from gym_cv2x.channel.far_field import FarField, FarSenders, start_slot_totals
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import Fields, inlined, kernel_in_place, subroutine
from gym_cv2x.kernels.lane_math import find_equal


class MacState(NamedTuple):
    """All that choosing needs. Each is the plain tuple of the type that its name says."""

    pool: Fields
    fleet: Fields
    sensing_history: Fields


class PhyState(NamedTuple):
    """The same for sending and receiving in this window."""

    air: Fields
    far_field: Fields
    far_senders: Fields
    thresholds: Fields
    receptions: Fields
    scoring: Fields
    airtime_log: Fields
    neighbour_tables: Fields
    fetch_list: Fields
    jammers: np.ndarray


@kernel_in_place
def run_slots(
    mac_fields: Fields,
    phy_fields: Fields,
    feedback: Fields | None,
    slot: int,
    candidates: np.ndarray,
    due: np.ndarray,
) -> tuple[int, int]:
    """From `slot` to the window's end, or until a vehicle that is due must have chosen.

    Returns the next slot, and how many vehicles it has put in `due`. `candidates` has a row for
    each of them, in the same order. The row after theirs is scratch.

    `feedback` is the plain tuple of a `Feedback`. With None, numba leaves all of that out.
    """
    mac, phy = MacState(*mac_fields), PhyState(*phy_fields)
    pool, fleet, history = Pool(*mac.pool), Fleet(*mac.fleet), SensingHistory(*mac.sensing_history)
    air, far_field, far_senders = (
        Air(*phy.air),
        FarField(*phy.far_field),
        FarSenders(*phy.far_senders),
    )
    thresholds, receptions = Thresholds(*phy.thresholds), Receptions(*phy.receptions)
    scoring, log = Scoring(*phy.scoring), AirtimeLog(*phy.airtime_log)
    tables, fetches = NeighbourTables(*phy.neighbour_tables), FetchList(*phy.fetch_list)

    end, n_due = (slot // pool.window_slots + 1) * pool.window_slots, 0
    scoring.step_links[:] = 0
    while slot < end:
        mac_slot, n_due_before = slot + pool.sensing_delay, n_due
        n_due = _run_mac(pool, fleet, history, air.place, mac_slot, candidates, due, n_due)
        if len(tables.entries) and n_due > n_due_before:
            save_entries(tables, due[:n_due], n_due_before, mac_slot)
        if feedback is not None:
            save_evidence(Feedback(*feedback), fleet, due[n_due_before:n_due])
        if n_due:  # stop before the MAC reaches the first one's selection window
            end = min(end, fleet.ues[due[0]].arrival_slot + pool.t1 - pool.sensing_delay)

        n_senders = _put_on_air(pool, fleet, history, air, receptions, scoring, log, feedback, slot)
        n_on_air = n_senders
        if len(phy.jammers):
            n_on_air = put_jammers_on_air(pool, phy.jammers, history.reserved, air, slot, n_senders)
        places, when = air.sender_places[:n_on_air], divmod(slot, pool.window_slots)
        start_slot_totals(far_field, far_senders, places, air.power_shares, when, air.total)
        list_fetches(fetches, pool, fleet, history, air, scoring.silences, slot + 1)
        for sender in range(n_on_air):
            fetch_next(fetches)
            add_near_sender(air, sender, slot)
        kept = (scoring, receptions, tables)
        _receive(pool, fleet, history, air, thresholds, *kept, feedback, fetches, n_senders, slot)
        record_slot(pool, history, air.vehicle, air.total, slot)
        if feedback is not None and pool.feedback_period and slot % pool.feedback_period == 0:
            of_air = (air, (receptions, scoring, log), (n_senders, n_on_air), slot)
            run_occasion(pool, Feedback(*feedback), fleet, history, *of_air, candidates[n_due])
        slot += 1
    return slot, n_due


@subroutine
def _run_mac(
    pool: Pool,
    fleet: Fleet,
    history: SensingHistory,
    place_of: np.ndarray,
    now: int,
    all_candidates: np.ndarray,
    due: np.ndarray,
    n_due: int,
) -> int:
    """Serve each vehicle that re-evaluates, or gets a packet, in slot `now`. Returns `n_due`."""
    n_to_serve = find_equal(fleet.next_mac_slot, now, fleet.scratch)
    for vehicle in fleet.scratch[:n_to_serve]:
        ue, place, candidates = fleet.ues[vehicle], place_of[vehicle], all_candidates[n_due]
        if ue.reevaluation_slot == now:  # which is always before its next packet
            check_grant(pool, fleet, history, vehicle, place, now, candidates)
        elif not generate_packet(pool, ue, vehicle):
            pass  # nothing has triggered a CAM
        elif advance_grant(pool, ue):
            schedule_packet(pool, fleet, vehicle)
            if ue.warned_slot > now:
                heed_warning(pool, fleet, history, vehicle, place, now, candidates)
            if pool.preempts:
                plan_check(pool, fleet, vehicle, now, True)
                if ue.reevaluation_slot == NEVER:  # its use is too near to wait
                    check_grant(pool, fleet, history, vehicle, place, now, candidates)
        else:
            # A policy sees its candidates at the width of its first setting, and at the interval
            # that it has. A rule senses at its own interval, and its own width if that is greater.
            follows_rule, rri = ue.is_delegated or ue.is_starting, ue.wanted_rri or ue.rri
            width, setting = (
                pool.widths[ue.first_setting, ue.size_index],
                ue.first_setting + ue.rule_setting,
            )
            if follows_rule:
                width, rri = (
                    max(width, pool.widths[setting, ue.size_index]),
                    rri_with(pool, ue, setting),
                )
            ranks_by_mean_rssi = pool.is_lte and ue.rule_k == 0  # LTE's procedure, and not top-K
            needs_mean = ranks_by_mean_rssi or not follows_rule
            wanted = (now, now + ue.t2, width, rri, ue.priority, needs_mean)
            sense_candidates(pool, history, fleet.packets, vehicle, place, *wanted, candidates)
            if follows_rule:
                select_by_rule(pool, fleet, vehicle, candidates, width)
            else:
                ue.rsrp_threshold, ue.min_percent = pool.rsrp_threshold, ue.own_percent
                mark_excluded(candidates, ue.rsrp_threshold, ue.min_percent)
                ue.is_holding, ue.is_due, ue.candidates_row = False, True, n_due
                due[n_due] = vehicle
                n_due += 1
        fleet.next_mac_slot[vehicle] = min(ue.next_arrival_slot, ue.reevaluation_slot)
    return n_due


@inlined
def _put_on_air(
    pool: Pool,
    fleet: Fleet,
    history: SensingHistory,
    air: Air,
    receptions: Receptions,
    scoring: Scoring,
    log: AirtimeLog,
    feedback: Fields | None,
    slot: int,
) -> int:
    """List in `air` the copies that are sent in this slot. Returns how many they are."""
    n_senders = 0
    air.sending_lanes[:] = 0
    n_to_send = find_equal(fleet.next_transmission_slot, slot, fleet.scratch)
    for vehicle in fleet.scratch[:n_to_send]:
        place, packet = air.place[vehicle], _packet_to_send(fleet, vehicle)
        is_sent = not pool.controls_congestion or admit_copy(
            pool, fleet, history, vehicle, place, packet
        )
        is_dropped = packet.copies == 0  # the whole packet, and not just this copy
        # A packet is counted once: at its first copy that is sent, or when all have been dropped.
        if packet.copies_sent == 0 and (is_sent or is_dropped):
            log.sums[packet.vehicle_class, PACKETS] += 1
            log.sums[packet.vehicle_class, DROPPED] += is_dropped
        if not is_sent:
            if is_dropped:
                _make_links(air, receptions, scoring, feedback, vehicle, packet)
            _after_copy(pool, fleet, receptions, scoring, vehicle, packet)
            continue
        log_copy(pool, log, vehicle, packet)
        prefetch_finished(receptions, vehicle)
        air.sending_lanes[tile_of(place)] |= 1 << lane_of(place)
        air.sender_places[n_senders] = place
        modulation, power = pool.schemes[packet.mcs].modulation, pool.settings[packet.setting].power
        shares = pool.power_shares[modulation, packet.width, packet.starts[packet.copies_sent]]
        for column in range(len(shares)):
            air.power_shares[n_senders, column] = shares[column] * power
        n_senders += 1
    return n_senders


@inlined
def _receive(
    pool: Pool,
    fleet: Fleet,
    history: SensingHistory,
    air: Air,
    thresholds: Thresholds,
    scoring: Scoring,
    receptions: Receptions,
    tables: NeighbourTables,
    feedback: Fields | None,
    fetches: FetchList,
    n_senders: int,
    slot: int,
) -> None:
    """Decode the slot's data and control messages, once its powers have been added up."""
    # The data comes first. To blame a loss on an interferer, as some rewards do, takes the true
    # total power even at a vehicle that is sending, and half duplex overwrites that.
    for sender in range(n_senders):
        fetch_next(fetches)
        place = air.sender_places[sender]
        vehicle = air.vehicle[tile_of(place), lane_of(place)]
        packet = _packet_to_send(fleet, vehicle)
        n_runs = _make_links(air, receptions, scoring, feedback, vehicle, packet)
        fetch_next(fetches)
        if packet.n_links:
            kept = (scoring, receptions, tables)
            decode_data(pool, air, thresholds, *kept, sender, n_senders, packet, n_runs)
    for place in air.sender_places[:n_senders]:
        vehicle = air.vehicle[tile_of(place), lane_of(place)]
        apply_half_duplex(pool, history, air.total, vehicle, place, slot)
    for place in air.sender_places[:n_senders]:
        fetch_next(fetches)
        vehicle = air.vehicle[tile_of(place), lane_of(place)]
        packet = _packet_to_send(fleet, vehicle)
        n_cells = list_announced_cells(pool, packet, air.announced_cells)
        if n_cells or feedback is not None:
            decode_control(pool, air, history.reserved, place, packet, n_cells)
            if len(history.senders):
                note_sender(pool, air, thresholds, history.senders, place, packet, n_cells)
        if feedback is not None:
            of_air = (air, thresholds, receptions)
            follow_copy(pool, Feedback(*feedback), fleet, *of_air, vehicle, packet)
        fetch_next(fetches)
        packet.copies_sent += 1
        _after_copy(pool, fleet, receptions, scoring, vehicle, packet)


@inlined
def _make_links(
    air: Air,
    receptions: Receptions,
    scoring: Scoring,
    feedback: Fields | None,
    vehicle: int,
    packet: Packet,
) -> int:
    """List the packet's receivers, unless an earlier copy has done so.

    Returns how many entries of `receptions.runs` now describe them, or 0 if `decode_data` must
    fill those itself.
    """
    n_runs = 0
    if packet.copies_sent == 0:
        if scoring.only_sender < 0 or scoring.only_sender == vehicle:
            n_runs = list_receivers(air, receptions, air.place[vehicle], packet)
        if feedback is not None:
            state = Feedback(*feedback)
            address_packet(state.peers, state.members, air, receptions, vehicle, packet)
            n_runs = 0  # since it may have removed links
    return n_runs


@inlined
def _packet_to_send(fleet: Fleet, vehicle: int) -> Packet:
    """That of the vehicle's two packets whose copy goes next."""
    first = fleet.packets[vehicle, 0]
    next_slot = fleet.next_transmission_slot[vehicle]
    is_next = first.is_waiting and first.slots[first.copies_sent] == next_slot
    return fleet.packets[vehicle, 0 if is_next else 1]


@inlined
def _after_copy(
    pool: Pool, fleet: Fleet, receptions: Receptions, scoring: Scoring, vehicle: int, packet: Packet
) -> None:
    """Once a copy has been sent or dropped."""
    if packet.copies_sent == packet.copies:
        finish_packet(pool, receptions, scoring, vehicle, packet)
    update_next_transmission(fleet, vehicle)
