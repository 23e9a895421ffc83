"""The search of the centralised policy: place vehicles one by one where most links are decoded."""

import numpy as np

from gym_cv2x.access.timers import SILENT
from gym_cv2x.access.windows import WindowSimulator
from gym_cv2x.compiling import bare, bare_inlined, kernel
from gym_cv2x.radio.lane_math import lowest_bit
from gym_cv2x.radio.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    larger,
    load,
    maximum,
    ones_above,
    spread,
    store,
    sum_of,
    where,
)
from gym_cv2x.radio.marks import squared_lengths_m
from gym_cv2x.radio.receiver import Receiver
from gym_cv2x.radio.spectrum import add_up, empty_spectrum
from gym_cv2x.radio.tiles import IN_REACH, OUTGOING, TILE, Scale, Tiles, column_of, wrapped


def best_subchannels(
    simulator: WindowSimulator, vehicles: np.ndarray, allow_keep: bool, rng: np.random.Generator
) -> np.ndarray:
    """A subchannel for each of `vehicles`, which choose in the order given."""
    channel, subchannels = simulator.channel, simulator.config.subchannels
    reserved = np.where(simulator.remaining_windows > 0, simulator.subchannel, SILENT)
    reserved[vehicles] = SILENT
    # Less than one link, so it only breaks ties.
    gains = rng.random((len(vehicles), subchannels)) / 2
    gains[~simulator.allowed(vehicles, allow_keep)] = -np.inf
    geometry = (channel.tiles, channel.power, channel.place, channel.model.scale)
    total = _total_power(simulator, reserved)
    scratch = aligned_zeros(total.shape), aligned_zeros((2, len(total), LANES))
    return _place(*geometry, simulator.radio, reserved, total, *scratch, vehicles, gains)


def _total_power(simulator: WindowSimulator, reserved: np.ndarray) -> np.ndarray:
    """[tile, subchannel, lane]: noise and the power of the running reservations, far ones too."""
    channel, subchannels = simulator.channel, simulator.config.subchannels
    spectrum = empty_spectrum(len(channel.tiles.vehicle), 1, subchannels)
    no_emission = np.ones((1, 1), np.float32)
    powers = (tuple(channel.tiles), channel.power, tuple(channel.far_field))
    add_up(*powers, reserved.reshape(-1, 1), no_emission, 0.0, simulator.window, tuple(spectrum))
    total = spectrum.total[:, 0]
    return np.add(total, 1, out=total)


@bare_inlined
def _in_range(place: np.ndarray, scale: Scale, awareness_m: float, own: int, tile: int) -> int:
    """A bit for each lane of the tile. At the very edge, double precision decides."""
    apart = squared_lengths_m(place, scale, own >> 4, own & 15, tile)
    inside = spread(0.9999 * awareness_m**2) > apart
    doubtful = (spread(1.0001 * awareness_m**2) > apart) & ~inside
    while doubtful:
        lane, doubtful = lowest_bit(doubtful), doubtful & (doubtful - 1)
        dx = wrapped(place[0, own >> 4, own & 15] - place[0, tile, lane])
        dy = wrapped(place[1, own >> 4, own & 15] - place[1, tile, lane])
        inside |= ((dx * dx + (dy * scale[1]) ** 2) * scale[0] ** 2 <= awareness_m**2) << lane
    return inside


@kernel
def _place(
    tiles: Tiles,
    power: np.ndarray,
    place: np.ndarray,
    scale: Scale,
    radio: Receiver,
    reserved: np.ndarray,
    total: np.ndarray,
    bearable: np.ndarray,
    offers: np.ndarray,
    vehicles: np.ndarray,
    gains: np.ndarray,
) -> np.ndarray:
    """Equation (2), as S (1 + 1/γ) > total, for the strongest sender in range of each receiver.

    `bearable` is like `total`, and becomes the total under which that sender is decoded.
    """
    slot, near_start, near = tiles.slot, tiles.near_start, tiles.near
    senders = (near_start, near, power, place, scale, radio)
    for sender in range(len(reserved)):
        own, at = slot[sender], reserved[sender]
        if at != SILENT:
            total[own >> 4, at, own & 15] = np.inf  # half duplex
            _offer(*senders, own, True, offers)
            for entry in range(near_start[own >> 4], near_start[(own >> 4) + 1]):
                if near[entry, IN_REACH]:
                    tile = near[entry, TILE]
                    limit = larger(load(bearable, (tile, at)), load(offers, (1, tile)))
                    store(bearable, (tile, at), limit)

    choices, subchannels = np.empty(len(vehicles), np.int64), gains.shape[1]
    links, worth = np.empty((subchannels, LANES), np.float32), np.empty(subchannels)
    scratch = (links, worth, np.empty(subchannels, np.bool_))
    for turn in range(len(vehicles)):
        own = slot[vehicles[turn]]
        around = near[near_start[own >> 4] : near_start[(own >> 4) + 1]]
        _offer(*senders, own, False, offers)
        choices[turn] = at = _best(around, total, bearable, offers, gains[turn], *scratch)
        for tile in around[:, TILE]:
            store(total, (tile, at), load(total, (tile, at)) + load(offers, (0, tile)))
            store(bearable, (tile, at), larger(load(bearable, (tile, at)), load(offers, (1, tile))))
    return choices


@bare
def _best(
    around: np.ndarray,
    total: np.ndarray,
    bearable: np.ndarray,
    offers: np.ndarray,
    gains: np.ndarray,
    links: np.ndarray,
    worth: np.ndarray,
    is_exact: np.ndarray,
) -> int:
    """The subchannel that adds most links. `around` is the sender's part of `Tiles.near`.

    Out of its reach it can only destroy links, so the tiles in reach give an upper bound. The
    others are counted for the best subchannel so far, until that stays the best.
    """
    for at in range(len(gains)):
        store(links, at, spread(0.0))
    for entry in range(len(around)):
        tile = around[entry, TILE]
        signal, limit = load(offers, (0, tile)), load(offers, (1, tile))
        for at in range(len(gains) if around[entry, IN_REACH] else 0):
            added = _added_links(total, bearable, tile, at, signal, limit)
            store(links, at, load(links, at) + added)
    for at in range(len(gains)):
        worth[at], is_exact[at] = gains[at] + sum_of(load(links, at)), False
    while True:
        best = int(worth.argmax())
        if is_exact[best]:
            return best
        added = load(links, best)
        for entry in range(len(around)):
            if not around[entry, IN_REACH]:
                tile = around[entry, TILE]
                signal, limit = load(offers, (0, tile)), load(offers, (1, tile))
                added = added + _added_links(total, bearable, tile, best, signal, limit)
        worth[best], is_exact[best] = gains[best] + sum_of(added), True


@bare
def _offer(
    near_start: np.ndarray,
    near: np.ndarray,
    power: np.ndarray,
    place: np.ndarray,
    scale: Scale,
    radio: Receiver,
    own: int,
    only_in_reach: bool,
    offers: np.ndarray,
) -> None:
    """[2, tile, lane]: a sender's power at each listener, and the total under which it decodes."""
    for entry in range(near_start[own >> 4], near_start[(own >> 4) + 1]):
        tile, stored = near[entry, TILE], near[entry, OUTGOING]
        if only_in_reach and not near[entry, IN_REACH]:
            continue
        wanted = _in_range(place, scale, radio.awareness_m, own, tile)
        signal = spread(0.0)  # as it is at an empty lane or an absent vehicle
        if wanted or not only_in_reach:
            signal = (
                column_of(power, stored >> 1, own & 15)
                if stored & 1
                else load(power, (stored >> 1, own & 15))
            )
        wanted &= ~(spread(radio.sensitivity) > signal)
        store(offers, (0, tile), signal)
        store(offers, (1, tile), where(wanted, signal * (1 + 1 / radio.sinr_threshold), 0.0))
    offers[0, own >> 4, own & 15] = np.inf  # half duplex


@bare_inlined
def _added_links(
    total: np.ndarray, bearable: np.ndarray, tile: int, at: int, signal: Lanes, own_limit: Lanes
) -> Lanes:
    """For each receiver: 1 if it decodes a message only with this sender, −1 if only without."""
    before, limit = load(total, (tile, at)), load(bearable, (tile, at))
    return ones_above(maximum(limit, own_limit), before + signal) - ones_above(limit, before)
