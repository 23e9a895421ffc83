"""Who decodes whom in a window: the paper's equation (2), as `access/reception.py` arranges it."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.paper.marks import COPIES, HIGH, IN_RANGE, LOW, Marks
from gym_cv2x.access.paper.receiver import Receiver
from gym_cv2x.access.paper.spectrum import Spectrum
from gym_cv2x.access.reception import outcome_bits
from gym_cv2x.channel.thresholds import draw_inverse_threshold, draw_inverse_thresholds
from gym_cv2x.channel.tiles import (
    INCOMING,
    TILE,
    Scale,
    Tiles,
    block_index,
    column_of,
    draw_keys,
    is_transposed,
    lane_of,
    length_m,
    squared_distances_m,
    tile_of,
)
from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lane_math import has_lane, lowest_bit, scratch_block, without_lowest_bit
from gym_cv2x.kernels.lanes import (
    LANES,
    copy_transposed,
    count_bits,
    gather,
    load,
    prefetch,
    spread,
    store,
)

NOISE = 1.0  # the unit of every power


class Signals(NamedTuple):
    """All that reception in one window depends on, but for an error curve's draws."""

    tiles: Fields  # of `Tiles`
    power: np.ndarray  # `Channel.power`
    xy: np.ndarray  # `Channel.xy`
    scale: Scale
    spectrum: Fields  # of `Spectrum`
    receiver: Fields  # of `Receiver`
    squared_range_m: np.ndarray  # [tile, lane]: within which a sender's links count
    receives: np.ndarray  # [vehicle]


class Overheard(NamedTuple):
    """[listener, subchannel]: the strongest sender decoded there."""

    sender: np.ndarray  # −1 where there is none
    power: np.ndarray  # then 0
    distance_m: np.ndarray  # then infinite


@inlined
def own_share(emission: np.ndarray, subframe: np.ndarray, tile: int, lane: int, band: int) -> float:
    """How much of a sender's power is in the total of one of its copies: it and its emissions."""
    share = 0.0
    for other in range(len(emission)):
        if subframe[tile, other, lane] == subframe[tile, band, lane]:
            share += emission[band, other]
    return share


@kernel
def decode(
    signal_fields: Fields,
    curve: Fields | None,
    present: np.ndarray,
    only_sender: int,
    mark_fields: Fields,
    pairs: np.ndarray,
    decoded: np.ndarray,
) -> None:
    """Fill the marks, and the counts of `Links`, for every sender, or `only_sender` unless −1.

    `curve` is None for the receiver's one threshold, or else as `draw_inverse_threshold` takes it.
    """
    signals, marks = Signals(*signal_fields), Marks(*mark_fields)
    tiles, receiver = Tiles(*signals.tiles), Receiver(*signals.receiver)
    vehicle, place, power, bits = tiles.vehicle, tiles.place, signals.power, marks.bits
    total, sending, subframe = Spectrum(*signals.spectrum)
    bands, silence = total.shape[1], total.shape[2] - 1
    present_lanes = np.zeros(len(vehicle), np.int64)
    for member in range(len(place)):
        pairs[member] = decoded[member] = 0
        if present[member] and signals.receives[member]:
            present_lanes[tile_of(place[member])] |= 1 << lane_of(place[member])

    transposed = scratch_block(np.float32)
    # By band and sender: the most total power under which a copy is decoded, over its own power.
    most_total = np.empty((3, LANES), np.float32)
    if curve is not None:
        keys = draw_keys(vehicle, curve[1], curve[2], False)
    for tile in range(len(vehicle)):
        if only_sender >= 0 and tile != tile_of(place[only_sender]):
            continue
        senders = 0
        for lane in range(LANES):
            is_wanted = only_sender < 0 or vehicle[tile, lane] == only_sender
            senders |= (is_wanted and subframe[tile, 0, lane] != silence) << lane
            for band in range(bands):
                share = own_share(receiver.emission, subframe, tile, lane, band)
                # With a curve, each link adds its own 1 / γ below.
                most_total[band, lane] = (
                    1 / receiver.sinr_threshold + share if curve is None else share
                )
        for block in range(marks.first_block[tile], marks.first_block[tile + 1]):
            other, reference = marks.receivers_tile[block], marks.reference[block]
            coming, with_receivers = min(block + 2, len(marks.reference) - 1), 0
            for lane in range(LANES):
                prefetch(power, (block_index(marks.reference[coming]), lane))
                prefetch(total, (marks.receivers_tile[coming], 0, subframe[tile, 0, lane]))
                distance_m2 = squared_distances_m(signals.xy, signals.scale, tile, lane, other)
                in_range = present_lanes[other] & ~(
                    distance_m2 > signals.squared_range_m[tile, lane]
                )
                in_range &= ~((other == tile) << lane)  # not itself
                in_range &= -has_lane(senders, lane)  # all bits, or none
                bits[block, IN_RANGE, lane] = in_range
                with_receivers |= (in_range != 0) << lane
            for row in range(LOW, bits.shape[1]):
                for lane in range(LANES):
                    bits[block, row, lane] = 0
            if with_receivers and is_transposed(reference):
                copy_transposed(power, block_index(reference), transposed, 0)

            # One sender at a time, to 16 receivers. Each of the names below has a bit for each.
            while with_receivers:
                lane = lowest_bit(with_receivers)
                with_receivers = without_lowest_bit(with_receivers)
                if is_transposed(reference):
                    signal = load(transposed, (0, lane))
                else:
                    signal = load(power, (block_index(reference), lane))
                in_range = np.int64(bits[block, IN_RANGE, lane])
                audible = in_range & ~(spread(receiver.sensitivity) > signal)
                served, always_sending, strong = 0, -1, 0
                for band in range(bands):
                    its_subframe = np.uint32(subframe[tile, band, lane])
                    also_sending = np.int64(sending[other, its_subframe])
                    factor = spread(most_total[band, lane])
                    if curve is not None:
                        link_keys = load(keys, (1, other)) + keys[0, tile, lane]
                        inverse_threshold = draw_inverse_thresholds(curve[0], link_keys, band)
                        factor = factor + inverse_threshold
                        strong |= (signal * inverse_threshold > NOISE) & ~also_sending
                    is_clear = signal * factor > load(total, (other, band, its_subframe)) + NOISE
                    bits[block, COPIES + band, lane] = is_clear & audible & ~also_sending
                    served |= is_clear & audible & ~also_sending
                    always_sending &= int(also_sending)
                strong = audible & ((signal > receiver.sinr_threshold) if curve is None else strong)
                low, high = outcome_bits(int(in_range & ~served), always_sending, strong)
                bits[block, LOW, lane], bits[block, HIGH, lane] = low, high
                pairs[np.uint32(vehicle[tile, lane])] += count_bits(in_range)
                decoded[np.uint32(vehicle[tile, lane])] += count_bits(served)


@kernel
def overhear(
    signal_fields: Fields,
    threshold: float,
    curve: Fields | None,
    listeners: np.ndarray,
    overheard_fields: Fields,
) -> None:
    """Fill an `Overheard`: what each listener decodes on the primary sub-band, from anywhere.

    The SINR `threshold` applies unless there is a `curve`.
    """
    signals = Signals(*signal_fields)
    tiles, receiver = Tiles(*signals.tiles), Receiver(*signals.receiver)
    vehicle, near, power, xy = tiles.vehicle, tiles.near, signals.power, signals.xy
    total, sending, subframe = Spectrum(*signals.spectrum)
    heard, strongest, distance_m = Overheard(*overheard_fields)
    silence, incoming_powers = total.shape[2] - 1, np.empty((1, LANES), np.float32)
    # A bound on the total power under which a sender is decoded, with room for rounding.
    most_total = 1.001 / threshold
    for band in range(len(receiver.emission)):
        most_total += 1.001 * receiver.emission[0, band]
    for row in range(len(listeners)):
        tile, lane = tile_of(tiles.place[listeners[row]]), lane_of(tiles.place[listeners[row]])
        for subchannel in range(silence):
            heard[row, subchannel], strongest[row, subchannel] = -1, 0
            distance_m[row, subchannel] = np.inf
        for entry in range(tiles.near_start[tile], tiles.near_start[tile + 1]):
            other, reference = near[entry, TILE], near[entry, INCOMING]
            if is_transposed(reference):
                incoming = load(power, (block_index(reference), lane))
            else:
                incoming = column_of(power, block_index(reference), lane)
            store(incoming_powers, 0, incoming)
            possible = incoming > 0.0
            if curve is None:  # the bound rules out most senders, 16 at a time
                first = (tile * total.shape[1] * (silence + 1)) * LANES + lane
                totals = gather(total, load(subframe, (other, 0)) * LANES + first)
                possible = incoming * most_total > totals + NOISE
            while possible:
                its_lane, possible = lowest_bit(possible), without_lowest_bit(possible)
                signal, sender = np.float64(incoming_powers[0, its_lane]), vehicle[other, its_lane]
                subchannel = subframe[other, 0, its_lane]
                if curve is not None:
                    threshold = 1 / draw_inverse_threshold(curve, sender, listeners[row], 0)
                if signal <= threshold or signal < receiver.sensitivity or subchannel == silence:
                    continue
                factor = 1 / threshold + own_share(receiver.emission, subframe, other, its_lane, 0)
                is_clear = signal * factor > total[tile, 0, subchannel, lane] + NOISE
                is_listening = not has_lane(sending[tile, subchannel], lane)
                if is_clear and is_listening and signal > strongest[row, subchannel]:
                    dx = xy[0, other, its_lane] - xy[0, tile, lane]
                    dy = xy[1, other, its_lane] - xy[1, tile, lane]
                    heard[row, subchannel], strongest[row, subchannel] = sender, signal
                    distance_m[row, subchannel] = length_m(dx, dy, signals.scale)
