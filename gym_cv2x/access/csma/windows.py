"""Between two windows: vehicles come, go and move, while some frames are still on the air."""

import numpy as np

from gym_cv2x.access.csma import agenda
from gym_cv2x.access.csma.backoff import sense_carrier
from gym_cv2x.access.csma.loop import CsmaState, gate_gap_us
from gym_cv2x.access.csma.reception import (
    add_far,
    follow_interference,
    locked_on,
    power_at,
    release,
)
from gym_cv2x.access.csma.state import (
    BUSY,
    FRAME,
    IS_LOUD,
    LOCKED_AT,
    LONG_AGO,
    LOUD_US,
    NO_BACKOFF,
    ON_AIR,
    QUIET_FROM,
    RADIO_ROWS,
    SENDS_UNTIL,
    SIGNAL_NOW,
    WINDOW_US,
    CsmaNetwork,
    Frame,
    Rules,
)
from gym_cv2x.access.packets.arrivals import check_cam_triggers, start_traffic
from gym_cv2x.access.packets.channel_view import ChannelView
from gym_cv2x.access.packets.records import CAM, NEVER
from gym_cv2x.channel.far_field import FarSenders
from gym_cv2x.channel.tiles import TILE, Scale, Tiles, lane_of, tile_of
from gym_cv2x.kernels.compiling import Fields, kernel, subroutine
from gym_cv2x.kernels.lanes import (
    LANES,
    add_to_wide,
    aligned_zeros,
    load,
    spread,
    store,
    where,
    wide_plus,
)

_TIMES = (LOCKED_AT, SENDS_UNTIL, QUIET_FROM)


def on_new_tiles(network: CsmaNetwork, old_place: np.ndarray, tiles: Tiles) -> CsmaNetwork:
    count = len(tiles.vehicle)
    radios, stayed = (
        aligned_zeros((count, RADIO_ROWS, LANES)),
        (old_place >= 0) & (tiles.place >= 0),
    )
    (tile, lane), (old_tile, old_lane) = (
        np.divmod(p[stayed], LANES) for p in (tiles.place, old_place)
    )
    radios[tile, :, lane] = network.radios[old_tile, :, old_lane]
    return network._replace(
        radios=radios,
        total=aligned_zeros((count, LANES), np.float64),
        far_total=aligned_zeros((-(-count // LANES), LANES)),
        bits=np.zeros((count, network.bits.shape[1]), np.int64),
        sinr=aligned_zeros((count, LANES)),
    )


def loud_us(network: CsmaNetwork, place: np.ndarray) -> np.ndarray:
    """At a window's end, [vehicle]: for how long in it each one found the channel busy."""
    by_place = network.radios[:, LOUD_US] + WINDOW_US * network.radios[:, IS_LOUD]
    return np.append(by_place, 0.0)[place]


@kernel
def start_window(
    state_fields: Fields, window: int, track: np.ndarray, presence: np.ndarray, scale: Scale
) -> None:
    """On the new channel. `track` and `presence` are [(last window, this one), vehicle]."""
    state = CsmaState(*state_fields)
    rules, network, view = (
        Rules(*state.rules),
        CsmaNetwork(*state.network),
        ChannelView(*state.channel_view),
    )
    far_senders, radios = FarSenders(*state.far_senders), network.radios
    for tile in range(len(radios)):
        for row in _TIMES:
            times = load(radios, (tile, row))
            earlier = where(times > LONG_AGO, times - WINDOW_US, times)
            store(radios, (tile, row), where(times > BUSY / 2, BUSY, earlier))
        store(radios, (tile, LOUD_US), spread(0.0))
        store(radios, (tile, SIGNAL_NOW), spread(0.0))
    for vehicle in range(len(network.stations)):
        station = network.stations[vehicle]
        if presence[0, vehicle] != presence[1, vehicle]:
            _switch(rules, network, view.place[vehicle], vehicle, window, presence[1, vehicle])
        elif presence[1, vehicle] and station.traffic == CAM:
            least_windows = max(1, -(-gate_gap_us(rules, station) // WINDOW_US))
            check_cam_triggers(station, track[0, vehicle], track[1, vehicle], scale, least_windows)
        agenda.enter(network.agenda, station, vehicle)

    _forget_old_frames(rules, network)
    network.total[:], network.far_total[:], network.on_air[:], network.usage[:] = 0, 0, 0, 0
    for frame in network.frames[: network.n_frames[0]]:
        station = network.stations[frame.sender]
        if station.end_us == frame.end_us and station.noticed_us == NEVER:
            _add_again(network, view, far_senders, frame)
    jamming = np.zeros(1, FRAME)[0]
    for jammer in network.jammers:
        jamming["sender"], jamming["power"] = jammer, network.stations[jammer].power
        if presence[1, jammer]:
            _add_again(network, view, far_senders, jamming)
    for tile in range(len(radios)):
        release(network, tile, ~(load(radios, (tile, SIGNAL_NOW)) > 0.0))  # its sender has left
        follow_interference(network, tile, spread(1.0))
        total = wide_plus(network.total, tile, spread(0.0))
        sense_carrier(rules, network, view, tile, total, network.window_start_us)


@subroutine
def _switch(
    rules: Rules, network: CsmaNetwork, place: int, vehicle: int, window: int, is_on: bool
) -> None:
    """A vehicle that leaves takes its packets with it."""
    station = network.stations[vehicle]
    station.next_arrival_us = station.access_us = station.noticed_us = station.end_us = NEVER
    station.has_packet = station.is_past_gate = network.packets[vehicle, ON_AIR].is_waiting = False
    station.backoff_slots, station.arrival_us, station.gate_opens_us = NO_BACKOFF, -1, 0
    station.waited_us = station.packets_ended = 0
    for row in range(RADIO_ROWS if place >= 0 else 0):
        network.radios[tile_of(place), row, lane_of(place)] = 0
    for row in _TIMES:
        if place >= 0:
            network.radios[tile_of(place), row, lane_of(place)] = LONG_AGO
    if is_on and station.has_packets:
        station.next_arrival_us = start_traffic(
            rules.traffic_key, station, vehicle, window, WINDOW_US
        )


@subroutine
def _forget_old_frames(rules: Rules, network: CsmaNetwork) -> None:
    """Those stay that are on the air, or may overlap one that is."""
    frames, count, old = network.frames, network.n_frames[0], 0
    while (
        old < count and frames[old].start_us + 2 * rules.longest_frame_us < network.window_start_us
    ):
        old += 1
    for index in range(old, count):
        frames[index - old] = frames[index]
    for vehicle in range(len(network.packets)):
        packet = network.packets[vehicle, ON_AIR]
        packet.frame = max(0, packet.frame - old)
    network.n_frames[0] = count - old


@subroutine
def _add_again(
    network: CsmaNetwork, view: ChannelView, far_senders: FarSenders, frame: Frame
) -> None:
    place = view.place[frame.sender]
    add_far(network, far_senders, place, frame.power)
    for entry in range(view.near_start[tile_of(place)], view.near_start[tile_of(place) + 1]):
        tile = view.near[entry, TILE]
        power = power_at(view, frame, tile, entry)
        add_to_wide(network.total, tile, power)
        own = where(
            locked_on(network, tile, frame.sender), power, load(network.radios, (tile, SIGNAL_NOW))
        )
        store(network.radios, (tile, SIGNAL_NOW), own)
