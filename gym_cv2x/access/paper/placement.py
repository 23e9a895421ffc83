"""The search of the centralised policy: place vehicles one by one where most links are decoded."""

import numpy as np

from gym_cv2x.access.base import SILENT
from gym_cv2x.access.paper.receiver import Receiver
from gym_cv2x.access.paper.spectrum import add_up_spectrum, empty_spectrum
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.tiles import (
    IN_REACH,
    OUTGOING,
    TILE,
    Scale,
    Tiles,
    block_index,
    column_of,
    is_transposed,
    lane_of,
    squared_distances_m,
    tile_of,
    wrapped,
)
from gym_cv2x.kernels.compiling import inlined, kernel, subroutine
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import (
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

# The rows of a sender's `offer` [row, tile, lane]: its power at each receiver, and the most total
# power under which that receiver decodes it. The second is 0 at one that is out of range.
_POWER, _MOST_TOTAL = range(2)


def best_subchannels(
    channel: Channel,
    receiver: Receiver,
    reserved: np.ndarray,
    vehicles: np.ndarray,
    allowed: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """One of the `allowed` subchannels for each of `vehicles`, which choose in the order given.

    `reserved` [vehicle] has the subchannels of the running reservations.
    """
    tie_breaks = rng.random(allowed.shape) / 2  # less than one link
    tie_breaks[~allowed] = -np.inf
    geometry = (channel.tiles, channel.power, channel.xy, channel.model.scale)
    total = _total_power(channel, reserved, allowed.shape[1])
    scratch = aligned_zeros(total.shape), aligned_zeros((2, len(total), LANES))
    return _choose_in_turn(*geometry, receiver, reserved, total, *scratch, vehicles, tie_breaks)


def _total_power(channel: Channel, reserved: np.ndarray, subchannels: int) -> np.ndarray:
    """[tile, subchannel, lane]: noise and the power of the running reservations, far ones too."""
    spectrum = empty_spectrum(len(channel.tiles.vehicle), 1, subchannels)
    no_emission = np.ones((1, 1), np.float32)
    senders = (
        tuple(channel.tiles),
        channel.power,
        tuple(channel.far_field),
        reserved[:, None].copy(),
    )
    add_up_spectrum(*senders, no_emission, 0.0, channel.window, tuple(spectrum))
    total = spectrum.total[:, 0]
    return np.add(total, 1, out=total)


@inlined
def _in_range(xy: np.ndarray, scale: Scale, awareness_m: float, place: int, tile: int) -> int:
    """A bit for each lane of the tile. At the very edge, double precision decides."""
    distance_m2 = squared_distances_m(xy, scale, tile_of(place), lane_of(place), tile)
    inside = spread(0.9999 * awareness_m**2) > distance_m2
    at_the_edge = (spread(1.0001 * awareness_m**2) > distance_m2) & ~inside
    while at_the_edge:
        lane, at_the_edge = lowest_bit(at_the_edge), without_lowest_bit(at_the_edge)
        dx = wrapped(xy[0, tile_of(place), lane_of(place)] - xy[0, tile, lane])
        dy = wrapped(xy[1, tile_of(place), lane_of(place)] - xy[1, tile, lane])
        inside |= ((dx * dx + (dy * scale[1]) ** 2) * scale[0] ** 2 <= awareness_m**2) << lane
    return inside


@kernel
def _choose_in_turn(
    tiles: Tiles,
    power: np.ndarray,
    xy: np.ndarray,
    scale: Scale,
    receiver: Receiver,
    reserved: np.ndarray,
    total: np.ndarray,
    most_total: np.ndarray,
    offer: np.ndarray,
    vehicles: np.ndarray,
    tie_breaks: np.ndarray,
) -> np.ndarray:
    """Equation (2), as S (1 + 1/γ) > total, for the strongest sender in range of each receiver.

    `most_total` is like `total`, and becomes the total under which that sender is decoded.
    """
    place_of, near_start, near = tiles.place, tiles.near_start, tiles.near
    senders = (near_start, near, power, xy, scale, receiver)
    for sender in range(len(reserved)):
        place, subchannel = place_of[sender], reserved[sender]
        if subchannel != SILENT:
            total[tile_of(place), subchannel, lane_of(place)] = np.inf  # half duplex
            _fill_offer(*senders, place, True, offer)
            for entry in range(near_start[tile_of(place)], near_start[tile_of(place) + 1]):
                if near[entry, IN_REACH]:
                    tile = near[entry, TILE]
                    limit = larger(
                        load(most_total, (tile, subchannel)), load(offer, (_MOST_TOTAL, tile))
                    )
                    store(most_total, (tile, subchannel), limit)

    choices, subchannels = np.empty(len(vehicles), np.int64), tie_breaks.shape[1]
    links, worth = np.empty((subchannels, LANES), np.float32), np.empty(subchannels)
    scratch = (links, worth, np.empty(subchannels, np.bool_))
    for turn in range(len(vehicles)):
        place = place_of[vehicles[turn]]
        near_tiles = near[near_start[tile_of(place)] : near_start[tile_of(place) + 1]]
        _fill_offer(*senders, place, False, offer)
        choices[turn] = subchannel = _best_subchannel(
            near_tiles, total, most_total, offer, tie_breaks[turn], *scratch
        )
        for tile in near_tiles[:, TILE]:
            cell = (tile, subchannel)
            store(total, cell, load(total, cell) + load(offer, (_POWER, tile)))
            store(
                most_total, cell, larger(load(most_total, cell), load(offer, (_MOST_TOTAL, tile)))
            )
    return choices


@subroutine
def _best_subchannel(
    near_tiles: np.ndarray,
    total: np.ndarray,
    most_total: np.ndarray,
    offer: np.ndarray,
    tie_breaks: np.ndarray,
    links: np.ndarray,
    worth: np.ndarray,
    is_exact: np.ndarray,
) -> int:
    """The subchannel that adds most links. `near_tiles` is the sender's part of `Tiles.near`.

    Out of its reach it can only destroy links, so the tiles in reach give an upper bound. The
    others are counted for the best subchannel so far, until that stays the best.
    """
    for subchannel in range(len(tie_breaks)):
        store(links, subchannel, spread(0.0))
    for entry in range(len(near_tiles)):
        tile = near_tiles[entry, TILE]
        signal, limit = load(offer, (_POWER, tile)), load(offer, (_MOST_TOTAL, tile))
        for subchannel in range(len(tie_breaks) if near_tiles[entry, IN_REACH] else 0):
            added = _added_links(total, most_total, tile, subchannel, signal, limit)
            store(links, subchannel, load(links, subchannel) + added)
    for subchannel in range(len(tie_breaks)):
        worth[subchannel] = tie_breaks[subchannel] + sum_of(load(links, subchannel))
        is_exact[subchannel] = False
    while True:
        best = int(worth.argmax())
        if is_exact[best]:
            return best
        added = load(links, best)
        for entry in range(len(near_tiles)):
            if not near_tiles[entry, IN_REACH]:
                tile = near_tiles[entry, TILE]
                signal, limit = load(offer, (_POWER, tile)), load(offer, (_MOST_TOTAL, tile))
                added = added + _added_links(total, most_total, tile, best, signal, limit)
        worth[best], is_exact[best] = tie_breaks[best] + sum_of(added), True


@subroutine
def _fill_offer(
    near_start: np.ndarray,
    near: np.ndarray,
    power: np.ndarray,
    xy: np.ndarray,
    scale: Scale,
    receiver: Receiver,
    place: int,
    only_in_reach: bool,
    offer: np.ndarray,
) -> None:
    """For the sender at `place`."""
    for entry in range(near_start[tile_of(place)], near_start[tile_of(place) + 1]):
        tile, reference = near[entry, TILE], near[entry, OUTGOING]
        if only_in_reach and not near[entry, IN_REACH]:
            continue
        wanted = _in_range(xy, scale, receiver.awareness_m, place, tile)
        signal = spread(0.0)  # as it is at an empty lane or an absent vehicle
        if wanted or not only_in_reach:
            signal = (
                column_of(power, block_index(reference), lane_of(place))
                if is_transposed(reference)
                else load(power, (block_index(reference), lane_of(place)))
            )
        wanted &= ~(spread(receiver.sensitivity) > signal)
        store(offer, (_POWER, tile), signal)
        most_total = signal * (1 + 1 / receiver.sinr_threshold)
        store(offer, (_MOST_TOTAL, tile), where(wanted, most_total, 0.0))
    offer[_POWER, tile_of(place), lane_of(place)] = np.inf  # half duplex


@inlined
def _added_links(
    total: np.ndarray,
    most_total: np.ndarray,
    tile: int,
    subchannel: int,
    signal: Lanes,
    own_most_total: Lanes,
) -> Lanes:
    """For each receiver: 1 if it decodes a message only with this sender, −1 if only without."""
    before, limit = load(total, (tile, subchannel)), load(most_total, (tile, subchannel))
    return ones_above(maximum(limit, own_most_total), before + signal) - ones_above(limit, before)
