"""802.11p's loop over events, which runs for one window: the 100 ms for which the channel holds.

A packet arrives, passes the gate of congestion control, and contends for the channel. When its
backoff ends, its frame starts. The others notice that `NOTICE_US` later, and hear it until it ends.
Each of these is an event at a whole microsecond.
"""

from typing import NamedTuple

from gym_cv2x.access.csma import agenda, links
from gym_cv2x.access.csma.backoff import contend, draw_backoff, sense_carrier
from gym_cv2x.access.csma.reception import add_far, begin_frame, end_frame, release
from gym_cv2x.access.csma.state import (
    BUSY,
    CONTENDS,
    DROPPING,
    EXTRA_WAIT,
    NO_BACKOFF,
    NOTICE_US,
    ON_AIR,
    QUIET_FROM,
    SENDS_UNTIL,
    WINDOW_US,
    CsmaNetwork,
    Rules,
    Station,
)
from gym_cv2x.access.neighbours import NeighbourTables
from gym_cv2x.access.packets import usage
from gym_cv2x.access.packets.arrivals import gap_to_next, take_packet
from gym_cv2x.access.packets.channel_view import ChannelView
from gym_cv2x.access.packets.receptions import FirstCopy, Receptions
from gym_cv2x.access.packets.records import NEVER, ON_DEMAND, Packet
from gym_cv2x.access.packets.scoring import Scoring, score_packet
from gym_cv2x.channel.far_field import FarField, FarSenders
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import Fields, inlined, kernel, subroutine
from gym_cv2x.kernels.lanes import spread, wide_plus
from gym_cv2x.kernels.streams import draw_below

LONGEST_GATE_US = 1_000_000  # TS 102 687 annex B


class CsmaState(NamedTuple):
    """Each is the plain tuple of the type that its name says."""

    rules: Fields
    network: Fields
    channel_view: Fields
    far_field: Fields
    far_senders: Fields
    receptions: Fields
    scoring: Fields
    neighbour_tables: Fields


@kernel
def run_events(state_fields: Fields, window: int) -> None:
    """Those of one window. `windows.start_window` must have run."""
    state = CsmaState(*state_fields)
    rules, network, view = (
        Rules(*state.rules),
        CsmaNetwork(*state.network),
        ChannelView(*state.channel_view),
    )
    field, far_senders = FarField(*state.far_field), FarSenders(*state.far_senders)
    receptions, scoring = Receptions(*state.receptions), Scoring(*state.scoring)
    tables = NeighbourTables(*state.neighbour_tables)
    scoring.step_links[:] = 0
    _run(rules, network, view, field, far_senders, receptions, scoring, tables, window)


@subroutine
def _run(
    rules: Rules,
    network: CsmaNetwork,
    view: ChannelView,
    field: FarField,
    far_senders: FarSenders,
    receptions: Receptions,
    scoring: Scoring,
    tables: NeighbourTables,
    window: int,
) -> None:
    while True:
        now_us, kind, vehicle = agenda.next_event(network.agenda)
        if now_us >= network.window_start_us + WINDOW_US:
            return
        station, place, packet = (
            network.stations[vehicle],
            view.place[vehicle],
            network.packets[vehicle, ON_AIR],
        )
        frame = network.frames[packet.frame]
        if kind == agenda.PACKET_ARRIVES:
            _arrive(rules, network, view, receptions, scoring, vehicle, now_us)
        elif kind == agenda.GATE_OPENS:
            _pass_gate(rules, network, place, vehicle, now_us)
        elif kind == agenda.BACKOFF_ENDS:
            station.backoff_slots, station.access_us = NO_BACKOFF, NEVER
            network.radios[tile_of(place), CONTENDS, lane_of(place)] = 0
            if station.is_past_gate and now_us - station.arrival_us > station.deadline_us:
                _drop(network, view, receptions, scoring, vehicle, now_us)
                station.has_packet = station.is_past_gate = False
            elif station.is_past_gate:
                _send(rules, network, view, vehicle, now_us)
        elif kind == agenda.FRAME_NOTICED:
            station.noticed_us, packet.copies_sent = NEVER, 1
            add_far(network, far_senders, place, frame.power)
            begin_frame(rules, network, view, field, frame, window)
            links.make_links(network, view, receptions, scoring, vehicle, packet)
        else:
            station.end_us = NEVER
            add_far(network, far_senders, place, -frame.power)
            end_frame(rules, network, view, frame)
            links.settle_links(network, view, receptions, frame, packet)
            if len(tables.entries):
                links.note_neighbours(network, view, tables, frame)
            if len(scoring.blames):
                links.blame_frames(rules, network, view, scoring, frame, packet)
            energy_j = (
                rules.watts * frame.power * (frame.end_us - frame.start_us) / scoring.ticks_per_s
            )
            _finish(
                network,
                receptions,
                scoring,
                vehicle,
                packet,
                FirstCopy(frame.arrival_us, frame.start_us, frame.end_us),
                energy_j,
            )
        agenda.enter(network.agenda, station, vehicle)


@inlined
def _arrive(
    rules: Rules,
    network: CsmaNetwork,
    view: ChannelView,
    receptions: Receptions,
    scoring: Scoring,
    vehicle: int,
    now_us: int,
) -> None:
    station = network.stations[vehicle]
    if station.traffic == ON_DEMAND and station.gate_opens_us > now_us:
        station.next_arrival_us = station.gate_opens_us
        return
    station.next_arrival_us += gap_to_next(rules.traffic_key, station, vehicle)
    if station.jitter_us:  # drawn for a row past the fleet's, so apart from any backoff
        draw = (rules.backoff_key, station.packets_so_far, vehicle + len(network.stations))
        station.next_arrival_us += draw_below(*draw, 2 * station.jitter_us + 1) - station.jitter_us
    if not take_packet(rules.traffic_key, station, vehicle):
        return  # nothing has triggered a CAM
    if station.has_packet:  # the new one takes its place in the queue
        _drop(network, view, receptions, scoring, vehicle, now_us)
    station.has_packet, station.arrival_us = True, now_us
    if not station.is_past_gate and station.gate_opens_us <= now_us:
        _pass_gate(rules, network, view.place[vehicle], vehicle, now_us)


@inlined
def _airtime_us(rules: Rules, station: Station) -> int:
    return int(rules.frame_us[station.vehicle_class, station.size_index, station.mcs])


@inlined
def gate_gap_us(rules: Rules, station: Station) -> int:
    """How long its latest packet shuts the gate for. It is 0 without DCC."""
    by_airtime_us = min(_airtime_us(rules, station) * station.gap_per_airtime, LONGEST_GATE_US)
    return int(max(station.least_gap_us, by_airtime_us))


@inlined
def _pass_gate(rules: Rules, network: CsmaNetwork, place: int, vehicle: int, now_us: int) -> None:
    station = network.stations[vehicle]
    station.is_past_gate, station.gate_opens_us = True, now_us + gate_gap_us(rules, station)
    contend(rules, network, place, vehicle, now_us)


@inlined
def _send(rules: Rules, network: CsmaNetwork, view: ChannelView, vehicle: int, now_us: int) -> None:
    station, packet = network.stations[vehicle], network.packets[vehicle, ON_AIR]
    _take_from_queue(network, station, packet, 1)
    packet.frame, airtime_us = network.n_frames[0], _airtime_us(rules, station)
    network.n_frames[0] += 1
    frame = network.frames[packet.frame]
    frame.sender, frame.number, frame.size_index = (
        vehicle,
        station.packets_so_far,
        station.size_index,
    )
    frame.arrival_us, frame.start_us, frame.end_us = station.arrival_us, now_us, now_us + airtime_us
    frame.mcs, frame.power = station.mcs, station.power
    station.has_packet = station.is_past_gate = False
    station.noticed_us, station.end_us = now_us + NOTICE_US, frame.end_us

    sums = network.usage[station.vehicle_class]
    sums[usage.COPIES] += 1
    sums[usage.TICKS] += airtime_us
    sums[usage.SUBCHANNEL_TICKS] += airtime_us
    sums[usage.POWER_TICKS] += airtime_us * station.power

    # It hears nothing while it sends, and then backs off.
    radios, tile, lane = network.radios, tile_of(view.place[vehicle]), lane_of(view.place[vehicle])
    release(network, tile, 1 << lane)
    radios[tile, SENDS_UNTIL, lane] = frame.end_us - network.window_start_us
    radios[tile, QUIET_FROM, lane], radios[tile, EXTRA_WAIT, lane], radios[tile, CONTENDS, lane] = (
        BUSY,
        0,
        1,
    )
    draw_backoff(rules, station, vehicle)
    sense_carrier(rules, network, view, tile, wide_plus(network.total, tile, spread(0.0)), now_us)


@subroutine
def _drop(
    network: CsmaNetwork,
    view: ChannelView,
    receptions: Receptions,
    scoring: Scoring,
    vehicle: int,
    now_us: int,
) -> None:
    """The packet in the queue is lost to everyone in range."""
    station, packet = network.stations[vehicle], network.packets[vehicle, DROPPING]
    _take_from_queue(network, station, packet, 0)
    links.make_links(network, view, receptions, scoring, vehicle, packet)
    _finish(
        network,
        receptions,
        scoring,
        vehicle,
        packet,
        FirstCopy(station.arrival_us, now_us, now_us),
        0.0,
    )


@inlined
def _take_from_queue(network: CsmaNetwork, station: Station, packet: Packet, copies: int) -> None:
    packet.copies, packet.copies_sent, packet.is_waiting = copies, 0, True
    packet.squared_range_m, packet.period = station.squared_range_m, station.packet_period
    network.usage[station.vehicle_class, usage.PACKETS] += 1
    network.usage[station.vehicle_class, usage.DROPPED] += 1 - copies


@subroutine
def _finish(
    network: CsmaNetwork,
    receptions: Receptions,
    scoring: Scoring,
    vehicle: int,
    packet: Packet,
    times: FirstCopy,
    energy_j: float,
) -> None:
    station = network.stations[vehicle]
    station.waited_us += times.start - times.arrival
    station.packets_ended += 1
    score_packet(receptions, scoring, vehicle, packet, times, energy_j)
