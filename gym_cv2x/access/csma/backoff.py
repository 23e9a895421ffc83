"""Channel access for a broadcast: IEEE 802.11 clause 10, and EN 302 663 annex C.

A packet goes as soon as the channel has been idle for AIFS. If it is busy, or turns busy before
then, the station draws a backoff. That counts down in the idle slots after AIFS, and is frozen in
between. After each of its own frames a station draws one too, even with nothing to send.
"""

from gym_cv2x.access.csma.agenda import enter
from gym_cv2x.access.csma.state import (
    BUSY,
    CONTENDS,
    EXTRA_WAIT,
    IS_LOUD,
    LOUD_US,
    NO_BACKOFF,
    QUIET_FROM,
    SENDS_UNTIL,
    SIGNAL,
    SLOT_US,
    CsmaNetwork,
    Rules,
    Station,
)
from gym_cv2x.access.packets.channel_view import ChannelView
from gym_cv2x.access.packets.records import NEVER
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined
from gym_cv2x.kernels.lane_math import has_lane, lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import Lanes, load, store, where
from gym_cv2x.kernels.streams import draw_below


@inlined
def draw_backoff(rules: Rules, station: Station, vehicle: int) -> None:
    values = station.contention_window + 1  # from 0 to CW
    station.backoff_slots = draw_below(rules.backoff_key, station.backoffs_drawn, vehicle, values)
    station.backoffs_drawn += 1


@inlined
def contend(rules: Rules, network: CsmaNetwork, place: int, vehicle: int, now_us: int) -> None:
    """For a packet that has just come to the MAC. A backoff that is running serves it."""
    station, tile, lane = network.stations[vehicle], tile_of(place), lane_of(place)
    if station.backoff_slots != NO_BACKOFF:
        return
    network.radios[tile, CONTENDS, lane], quiet_from = 1, network.radios[tile, QUIET_FROM, lane]
    if quiet_from == BUSY:
        draw_backoff(rules, station, vehicle)
    else:
        station.access_us = max(now_us, network.window_start_us + int(quiet_from) + station.aifs_us)


@inlined
def sense_carrier(
    rules: Rules, network: CsmaNetwork, view: ChannelView, tile: int, total: Lanes, now_us: int
) -> None:
    """After a change at a tile's receivers: freeze or resume their backoffs, and follow the CBR."""
    radios, now = network.radios, float(now_us - network.window_start_us)
    sending = load(radios, (tile, SENDS_UNTIL)) > now
    # EN 302 571 §4.2.10.1. A station's own frames count too.
    is_loud = where(sending | (total > rules.busy_threshold), 1.0, 0.0)
    turned_quiet = load(radios, (tile, IS_LOUD)) - is_loud
    store(radios, (tile, LOUD_US), load(radios, (tile, LOUD_US)) + turned_quiet * now)
    store(radios, (tile, IS_LOUD), is_loud)

    has_preamble = load(radios, (tile, SIGNAL)) > rules.carrier_sense
    busy = sending | has_preamble | (total > rules.energy_detection)
    quiet_from = load(radios, (tile, QUIET_FROM))
    changed = busy ^ (quiet_from > BUSY / 2)
    if not changed:
        return
    extra_wait, contending = load(radios, (tile, EXTRA_WAIT)), load(radios, (tile, CONTENDS)) > 0.0
    waiting = changed & contending
    while waiting:
        lane, waiting = lowest_bit(waiting), without_lowest_bit(waiting)
        vehicle = view.vehicle[tile, lane]
        station = network.stations[vehicle]
        if has_lane(busy, lane):
            _freeze(rules, station, vehicle, now_us)
        else:
            counts_from_us = now_us + int(radios[tile, EXTRA_WAIT, lane]) + station.aifs_us
            station.access_us = counts_from_us + SLOT_US * station.backoff_slots
        enter(network.agenda, station, vehicle)
    store(
        radios, (tile, QUIET_FROM), where(busy, BUSY, where(changed, extra_wait + now, quiet_from))
    )
    store(radios, (tile, EXTRA_WAIT), where(changed & ~busy, 0.0, extra_wait))


@inlined
def _freeze(rules: Rules, station: Station, vehicle: int, now_us: int) -> None:
    if station.backoff_slots == NO_BACKOFF:
        draw_backoff(rules, station, vehicle)
    else:  # a slot that has begun, but not ended, is still to count
        slots_left = (station.access_us - now_us + SLOT_US - 1) // SLOT_US
        station.backoff_slots = min(station.backoff_slots, slots_left)
    station.access_us = NEVER
