"""A frame at its receivers: who locks on its preamble, its SINR, and who decodes it.

A receiver stays on the first preamble that it catches, and later frames only interfere. There are
three exceptions: a stronger frame that starts within `NOTICE_US`; one that is `capture_db`
stronger; and one above the carrier-sense level, if the first was below that. The standard obliges
a station to sense such a frame, whatever weak one it was listening to.
"""

from gym_cv2x.access.csma.backoff import sense_carrier
from gym_cv2x.access.csma.state import (
    DECODED,
    EXTRA_WAIT,
    LOCKED_AT,
    LOCKED_ON,
    NOTICE_US,
    OCCUPIED,
    SENDING,
    SENDS_UNTIL,
    SIGNAL,
    SIGNAL_NOW,
    STRONG,
    WORST,
    CsmaNetwork,
    Frame,
    Rules,
)
from gym_cv2x.access.packets.channel_view import ChannelView, power_from
from gym_cv2x.channel.far_field import DRAW_ROWS, HOLD_WINDOWS, FarField, FarSenders
from gym_cv2x.channel.thresholds import draw_inverse_thresholds
from gym_cv2x.channel.tiles import IN_REACH, TILE, group_of, lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lanes import (
    Lanes,
    add_to_wide,
    load,
    maximum,
    spread,
    store,
    where,
    wide_plus,
)
from gym_cv2x.kernels.streams import draw_below


@inlined
def power_at(view: ChannelView, frame: Frame, tile: int, entry: int) -> Lanes:
    place = view.place[frame.sender]
    return power_from(view, place, tile, entry, frame.number) * frame.power


@inlined
def locked_on(network: CsmaNetwork, tile: int, sender: int) -> int:
    """A bit for each lane."""
    locks = load(network.radios, (tile, LOCKED_ON))
    return int((locks > sender + 0.5) & ~(locks > sender + 1.5))


@inlined
def inverse_threshold(
    rules: Rules, network: CsmaNetwork, place: int, frame: Frame, tile: int
) -> Lanes:
    """1 / the SINR that each receiver of a tile needs for this frame."""
    inverse = spread(rules.inverse_thresholds[0])
    if len(rules.inverse_thresholds) > 1:
        keys = (
            load(network.draw_keys, (1, tile))
            + network.draw_keys[0, tile_of(place), lane_of(place)]
        )
        inverse = draw_inverse_thresholds(rules.inverse_thresholds, keys, frame.number)
    return inverse * rules.gains[frame.mcs]


@inlined
def add_far(network: CsmaNetwork, far_senders: FarSenders, place: int, power: float) -> None:
    """Add a sender to the far field or, with a negative `power`, take it away."""
    network.on_air[0] += power
    for entry in range(far_senders.first[tile_of(place)], far_senders.first[tile_of(place) + 1]):
        group, median = far_senders.group[entry], load(far_senders.median, entry)
        store(
            network.far_total, group, maximum(load(network.far_total, group) + median * power, 0.0)
        )


@inlined
def _noise_and_far(network: CsmaNetwork, field: FarField, tile: int, first_row: int) -> Lanes:
    """Few far frames overlap, so each receiver draws the shadowing of a single sender for them."""
    if len(field.listed) == 0:
        return spread(1.0)
    group, lane = group_of(tile), lane_of(tile)
    floor = field.floor[group, lane] * network.on_air[0] / len(network.total)
    shadowing = load(field.draws, (0, (first_row + 101 * tile) % DRAW_ROWS))
    return shadowing * (network.far_total[group, lane] + floor) + 1.0


@inlined
def follow_interference(network: CsmaNetwork, tile: int, noise: Lanes) -> None:
    """After the total has risen. A frame is decoded by its worst SINR."""
    radios = network.radios
    interference = wide_plus(network.total, tile, 0.0 - load(radios, (tile, SIGNAL_NOW)))
    ratio = (interference + noise) / load(radios, (tile, SIGNAL))
    store(radios, (tile, WORST), maximum(ratio, load(radios, (tile, WORST))))


@subroutine
def begin_frame(
    rules: Rules,
    network: CsmaNetwork,
    view: ChannelView,
    field: FarField,
    frame: Frame,
    window: int,
) -> None:
    """When it is noticed. It fills `network.sinr` and the OCCUPIED of `network.bits`."""
    radios, place, now_us = network.radios, view.place[frame.sender], frame.start_us + NOTICE_US
    now = float(now_us - network.window_start_us)
    first_row = draw_below(field.key, window // HOLD_WINDOWS, frame.sender, DRAW_ROWS)
    for entry in range(view.near_start[tile_of(place)], view.near_start[tile_of(place) + 1]):
        tile = view.near[entry, TILE]
        power, noise = (
            power_at(view, frame, tile, entry),
            _noise_and_far(network, field, tile, first_row),
        )
        interference = wide_plus(network.total, tile, noise)
        total = add_to_wide(network.total, tile, power)
        held = load(radios, (tile, SIGNAL))
        locked = held > 0.0
        if locked:
            follow_interference(network, tile, noise)

        is_simultaneous = load(radios, (tile, LOCKED_AT)) > now - NOTICE_US - 0.5
        must_be_sensed = (power > rules.carrier_sense) & ~(held > rules.carrier_sense)
        takes_over = (
            (is_simultaneous & (power > held)) | (power > held * rules.capture) | must_be_sensed
        )
        listening = view.present_lanes[tile] & ~(load(radios, (tile, SENDS_UNTIL)) > now)
        is_clear = (power > rules.sensitivity) & (power > interference * rules.preamble_sinr)
        caught = listening & is_clear & (~locked | takes_over)
        if caught:
            _set(network, tile, LOCKED_ON, caught, spread(frame.sender + 1))
            _set(network, tile, LOCKED_AT, caught, spread(now))
            _set(network, tile, SIGNAL, caught, power)
            _set(network, tile, SIGNAL_NOW, caught, power)
            _set(network, tile, WORST, caught, interference / power)
        if view.near[entry, IN_REACH]:
            network.bits[tile, OCCUPIED] = locked & ~takes_over
            store(network.sinr, tile, power / interference)
        sense_carrier(rules, network, view, tile, total, now_us)


@subroutine
def end_frame(rules: Rules, network: CsmaNetwork, view: ChannelView, frame: Frame) -> None:
    """It fills DECODED, SENDING and STRONG of `network.bits`, and `network.sinr` with the worst
    SINR of those who stayed on it, or else 0."""
    radios, place = network.radios, view.place[frame.sender]
    noticed = float(frame.start_us + NOTICE_US - network.window_start_us)
    for entry in range(view.near_start[tile_of(place)], view.near_start[tile_of(place) + 1]):
        tile = view.near[entry, TILE]
        power = power_at(view, frame, tile, entry)
        total = add_to_wide(network.total, tile, 0.0 - power)
        stayed = locked_on(network, tile, frame.sender)
        if stayed or view.near[entry, IN_REACH]:
            inverse, worst = (
                inverse_threshold(rules, network, place, frame, tile),
                load(radios, (tile, WORST)),
            )
            signal = where(stayed, load(radios, (tile, SIGNAL)), power)
            decoded = stayed & (inverse > worst) & view.present_lanes[tile]
            can_be_caught = signal > max(rules.sensitivity, rules.preamble_sinr)
            network.bits[tile, DECODED] = decoded
            network.bits[tile, STRONG] = (
                can_be_caught & (signal * inverse > 1.0) & view.present_lanes[tile]
            )
            network.bits[tile, SENDING] = load(radios, (tile, SENDS_UNTIL)) > noticed
            store(network.sinr, tile, where(stayed, 1.0 / worst, 0.0))
            was_sensed = stayed & (signal > rules.carrier_sense)
            _set(network, tile, EXTRA_WAIT, was_sensed, where(decoded, 0.0, rules.eifs_us))
            release(network, tile, stayed)
        sense_carrier(rules, network, view, tile, total, frame.end_us)


@inlined
def release(network: CsmaNetwork, tile: int, lanes: int) -> None:
    """These receivers are locked on nothing."""
    _set(network, tile, LOCKED_ON, lanes, spread(0.0))
    _set(network, tile, SIGNAL, lanes, spread(0.0))


@inlined
def _set(network: CsmaNetwork, tile: int, row: int, lanes: int, values: Lanes) -> None:
    store(network.radios, (tile, row), where(lanes, values, load(network.radios, (tile, row))))
