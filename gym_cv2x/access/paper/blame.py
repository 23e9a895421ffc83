"""The links that each vehicle destroys in a window, and those that are lost in a long silence."""

import numpy as np

from gym_cv2x.access.paper.decoding import NOISE, Signals
from gym_cv2x.access.paper.marks import HIGH, IN_RANGE, LOW, Marks
from gym_cv2x.access.paper.receiver import Receiver
from gym_cv2x.access.paper.spectrum import Spectrum
from gym_cv2x.access.reception import excess_interference
from gym_cv2x.access.silences import end_message, silent_for
from gym_cv2x.channel.thresholds import draw_inverse_threshold
from gym_cv2x.channel.tiles import Tiles, lane_of, link_value, tile_of
from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lane_math import has_lane, lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import LANES

_BAND_BITS = 2  # a copy is numbered vehicle × 4 + sub-band


@inlined
def _share_in(
    emission: np.ndarray, subframes: np.ndarray, vehicle: int, band: int, subframe: int
) -> float:
    """How much of a vehicle's power falls on one sub-band of one subframe."""
    share = 0.0
    for own_band in range(subframes.shape[1]):
        share += emission[band, own_band] * (subframes[vehicle, own_band] == subframe)
    return share


@kernel
def add_destroyed(
    signal_fields: Fields,
    curve: Fields | None,
    subframes: np.ndarray,
    mark_fields: Fields,
    suspects: np.ndarray,
    destroyed: np.ndarray,
) -> None:
    """Add to `destroyed` [vehicle] for those that `suspects` flags. Needs every sender's marks.

    Far senders are never blamed.
    """
    signals, marks = Signals(*signal_fields), Marks(*mark_fields)
    tiles, (total, sending, _) = Tiles(*signals.tiles), Spectrum(*signals.spectrum)
    emission, threshold, sensitivity = Receiver(*signals.receiver)[:3]
    vehicle, power, blocks, bits = tiles.vehicle, signals.power, tiles.block, marks.bits
    vehicles, bands = subframes.shape

    # For each subframe, a linked list of the copies that suspects send in it.
    first_copy = np.full(total.shape[2], -1, np.int64)
    next_copy = np.empty(vehicles << _BAND_BITS, np.int64)
    for member in range(vehicles):
        for band in range(bands):
            subframe, copy = subframes[member, band], (member << _BAND_BITS) + band
            if subframe >= 0 and suspects[member]:
                next_copy[copy], first_copy[subframe] = first_copy[subframe], copy

    last_blamed_for = np.full(vehicles, -1, np.int64)  # one link counts once, whatever its copies
    link = 0
    for place in range(len(vehicle) * LANES):
        tile, lane = tile_of(place), lane_of(place)
        sender, meets_a_suspect = vehicle[tile, lane], False
        for band in range(bands if sender >= 0 else 0):
            copy = first_copy[subframes[sender, band]]
            meets_a_suspect |= copy >= 0 and (copy >> _BAND_BITS != sender or next_copy[copy] >= 0)
        if not meets_a_suspect:
            continue
        for block in range(marks.first_block[tile], marks.first_block[tile + 1]):
            other = marks.receivers_tile[block]
            lost = np.int64(bits[block, LOW, lane] | bits[block, HIGH, lane])
            while lost:
                its_lane, lost, link = lowest_bit(lost), without_lowest_bit(lost), link + 1
                receiver, its_place = vehicle[other, its_lane], other * LANES + its_lane
                signal = link_value(power, blocks, place, its_place, 0.0)
                for band in range(bands):
                    if curve is not None:
                        threshold = 1 / draw_inverse_threshold(curve, sender, receiver, band)
                    if signal <= threshold or signal < sensitivity:  # lost in any case
                        continue
                    subframe = subframes[sender, band]
                    is_sending = has_lane(sending[other, subframe], its_lane)
                    excess = excess_interference(
                        total[other, band, subframe, its_lane] + NOISE,
                        signal * _share_in(emission, subframes, sender, band, subframe),
                        signal / threshold,
                    )
                    copy = first_copy[subframe]
                    while copy >= 0:
                        suspect, copy = copy >> _BAND_BITS, next_copy[copy]
                        # Where the receiver is sending, only its own silence could help.
                        if suspect == sender or (is_sending and suspect != receiver):
                            continue
                        heard = link_value(power, blocks, tiles.place[suspect], its_place, 0.0)
                        heard *= _share_in(emission, subframes, suspect, band, subframe)
                        if heard > excess and last_blamed_for[suspect] != link:
                            last_blamed_for[suspect] = link
                            destroyed[suspect] += 1


@kernel
def mark_overdue(
    silences: np.ndarray,
    vehicle: np.ndarray,
    marks: Marks,
    window: int,
    long_windows: int,
    overdue: Marks,
) -> np.ndarray:
    """Note a window in `silences`, and mark its overdue links, and no others, as lost in `overdue`.

    Returns how many each sender has.
    """
    counts, bits = np.zeros(len(silences), np.int64), marks.bits
    for place in range(len(vehicle) * LANES):
        tile, lane = tile_of(place), lane_of(place)
        sender = vehicle[tile, lane]
        for block in range(marks.first_block[tile], marks.first_block[tile + 1]):
            in_range, are_overdue = np.int64(bits[block, IN_RANGE, lane]), 0
            lost = bits[block, LOW, lane] | bits[block, HIGH, lane]
            while in_range:
                its_lane, in_range = lowest_bit(in_range), without_lowest_bit(in_range)
                receiver = vehicle[marks.receivers_tile[block], its_lane]
                is_decoded = not has_lane(lost, its_lane)
                windows = silent_for(silences[sender], sender, receiver, window, is_decoded)
                if windows >= long_windows:
                    are_overdue |= 1 << its_lane
                    counts[sender] += 1
            overdue.bits[block, LOW, lane] = are_overdue
    for sender in range(len(silences)):
        end_message(silences[sender], sender, window)
    return counts
