"""The power that each vehicle receives on each subchannel: the sum in the paper's equation (1)."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.channel.far_field import FarField, start_totals, sum_for_group
from gym_cv2x.channel.tiles import (
    INCOMING,
    TILE,
    Tiles,
    block_index,
    is_transposed,
    lane_of,
    tile_of,
)
from gym_cv2x.kernels.compiling import Fields, array_maker, inlined, kernel
from gym_cv2x.kernels.lane_math import has_lane, scratch_block
from gym_cv2x.kernels.lanes import (
    LANES,
    PREFETCH_BLOCKS,
    above,
    aligned_zeros,
    copy_transposed,
    load,
    multiply_add,
    ones_above,
    prefetch,
    spread,
    store,
    where,
)


class Spectrum(NamedTuple):
    """Each has one subframe more than a window: the last, where silent lanes send."""

    total: np.ndarray  # [tile, band, subframe, lane]: all senders and their emissions, no noise
    sending: np.ndarray  # [tile, subframe]: a bit for each lane that sends, and so cannot hear
    subframe: np.ndarray  # [tile, band, lane]: where each lane sends


def empty_spectrum(tiles: int, bands: int, subchannels: int) -> Spectrum:
    return Spectrum(
        aligned_zeros((tiles, bands, subchannels + 1, LANES)),
        np.zeros((tiles, subchannels + 1), np.uint16),
        np.zeros((tiles, bands, LANES), np.int32),
    )


@kernel
def add_up_spectrum(
    tile_fields: Fields,
    power: np.ndarray,
    far_fields: Fields,
    subframes: np.ndarray,
    emission: np.ndarray,
    gate: float,
    window: int,
    spectrum: Fields,
) -> None:
    """Fill `spectrum` from `subframes` [vehicle, band]. Senders at or below `gate` are left out."""
    tiles, far_field = Tiles(*tile_fields), FarField(*far_fields)
    total, sending, subframe = spectrum
    near_start, near = tiles.near_start, tiles.near
    bands, subframes_and_silence = total.shape[1], total.shape[2]
    senders_per_tile = _place_senders(tiles.vehicle, subframes, sending, subframe)
    transposed = scratch_block(np.float32)
    far_sums = np.empty((bands, subframes_and_silence, 2, LANES), np.float32)
    for tile in range(len(tiles.vehicle)):
        if len(far_field.listed) == 0:
            for band in range(bands):
                for index in range(subframes_and_silence):
                    store(total, (tile, band, index), spread(0.0))
        else:
            if tile % LANES == 0:
                sum_for_group(far_field, tile // LANES, subframe, senders_per_tile, far_sums)
            start_totals(far_field, far_sums, tile, window, total)

        for entry in range(near_start[tile], near_start[tile + 1]):
            ahead = block_index(near[min(entry + PREFETCH_BLOCKS, len(near) - 1), INCOMING])
            for lane in range(LANES):
                prefetch(power, (ahead, lane))
            sender, reference = near[entry, TILE], near[entry, INCOMING]
            if is_transposed(reference):
                copy_transposed(power, block_index(reference), transposed, 0)
                _add_block(transposed, 0, subframe, sender, gate, total, tile)
            else:
                _add_block(power, block_index(reference), subframe, sender, gate, total, tile)
        if bands > 1:
            _add_emissions(emission, total, tile)


@array_maker
def _place_senders(
    vehicle: np.ndarray, subframes: np.ndarray, sending: np.ndarray, subframe: np.ndarray
) -> np.ndarray:
    """Fill `sending` and `subframe`. Returns the senders [band, subframe] of the average tile."""
    bands, silent = subframe.shape[1], sending.shape[1] - 1
    senders_per_tile = np.zeros((bands, silent + 1), np.float32)
    for tile in range(len(vehicle)):
        for index in range(silent + 1):
            sending[tile, index] = 0
        for lane in range(LANES):
            member = vehicle[tile, lane]
            for band in range(bands):
                sends = member >= 0 and subframes[member, band] >= 0
                index = subframes[member, band] if sends else silent
                subframe[tile, band, lane] = index
                sending[tile, index] |= 1 << lane
                senders_per_tile[band, index] += 1 / len(vehicle)
    return senders_per_tile


@inlined
def _add_block(
    power: np.ndarray,
    block: int,
    subframe: np.ndarray,
    sender: int,
    gate: float,
    total: np.ndarray,
    tile: int,
) -> None:
    """Add the 16 vehicles of the tile `sender` to the totals of `tile`, each in its subframe."""
    for band in range(total.shape[1]):
        for lane in range(LANES):
            index = (tile, band, subframe[sender, band, lane])
            store(total, index, load(total, index) + above(load(power, (block, lane)), gate))


@inlined
def _add_emissions(emission: np.ndarray, total: np.ndarray, tile: int) -> None:
    """The sum over sub-bands, weighted with the paper's I, for two or three of them."""
    last = len(emission) - 1
    for index in range(total.shape[2]):
        first, second = load(total, (tile, 0, index)), load(total, (tile, 1, index))
        third = load(total, (tile, 2, index)) if last == 2 else spread(0.0)
        for band in range(last + 1):
            mixed = multiply_add(first, emission[band, 0], second * emission[band, 1])
            store(total, (tile, band, index), multiply_add(third, emission[band, last], mixed))


@kernel
def sense_subchannels(
    spectrum: Fields,
    place: np.ndarray,
    vehicles: np.ndarray,
    power: np.ndarray,
    unsensed: np.ndarray,
) -> None:
    """Equation (1) on the primary sub-band for present `vehicles`, one row each."""
    total, sending, _ = spectrum
    for row in range(len(vehicles)):
        tile, lane = tile_of(place[vehicles[row]]), lane_of(place[vehicles[row]])
        for index in range(power.shape[1]):
            is_sending = has_lane(sending[tile, index], lane)
            unsensed[row, index] = is_sending
            power[row, index] = np.inf if is_sending else total[tile, 0, index, lane]


@kernel
def add_to_history(
    spectrum: Fields, vehicle: np.ndarray, present: np.ndarray, window: int, history: np.ndarray
) -> None:
    """Put the sensed powers into the ring `history` [vehicle, window, part, subchannel of 16].

    An absent vehicle forgets everything.
    """
    total, sending, _ = spectrum
    transposed, now = np.empty((2, LANES, LANES), np.float32), window % history.shape[1]
    for tile in range(len(vehicle)):
        for part in range(history.shape[2]):
            for row in range(LANES):
                index = min(part * LANES + row, total.shape[2] - 1)
                sensed = where(
                    np.int64(sending[tile, index]), np.inf, load(total, (tile, 0, index))
                )
                store(transposed, (0, row), sensed)
            copy_transposed(transposed, 0, transposed, 1)
            for lane in range(LANES):
                if vehicle[tile, lane] >= 0:
                    store(history, (vehicle[tile, lane], now, part), load(transposed, (1, lane)))
    for member in range(len(present)):
        for earlier in range(0 if present[member] else history.shape[1]):
            for part in range(history.shape[2]):
                store(history, (member, earlier, part), spread(np.inf))


@kernel
def mean_of_history(
    history: np.ndarray, vehicles: np.ndarray, window: int, means: np.ndarray
) -> None:
    """Fill `means` [vehicle, part, subchannel] from the sensed windows; infinite without any."""
    counts, length = np.empty((1, 1, LANES), np.float32), history.shape[1]
    for row in range(len(vehicles)):
        for part in range(history.shape[2]):
            total = count = spread(0.0)
            for ago in range(length):
                power = load(history, (vehicles[row], (window + length - ago) % length, part))
                total = total + where(spread(np.inf) > power, power, 0.0)
                count = count + ones_above(np.inf, power)
            store(means, (row, part), where(count > 0.0, total, np.inf))
            store(counts, (0, 0), count)
            for lane in range(LANES):
                means[row, part, lane] /= counts[0, 0, lane]


@kernel
def count_busy(
    spectrum: Spectrum,
    vehicle: np.ndarray,
    present: np.ndarray,
    receives: np.ndarray,
    classes: np.ndarray,
    threshold: float,
    counts: np.ndarray,
) -> None:
    """TS 36.214 §5.1.30, on every sub-band. Adds to `counts` [class, (busy, sensed)]."""
    total, sending, _ = spectrum
    of_tile = np.empty((2, LANES), np.float32)
    for tile in range(len(vehicle)):
        busy, deaf = spread(0.0), spread(0.0)
        for band in range(total.shape[1]):
            for index in range(total.shape[2] - 1):
                is_sending = np.int64(sending[tile, index])
                is_busy = ones_above(load(total, (tile, band, index)), threshold)
                busy, deaf = (
                    busy + where(is_sending, 0.0, is_busy),
                    where(is_sending, deaf + 1, deaf),
                )
        store(of_tile, 0, busy)
        store(of_tile, 1, total.shape[1] * (total.shape[2] - 1) - deaf)
        for lane, member in enumerate(vehicle[tile]):
            for column in range(2 if member >= 0 and present[member] and receives[member] else 0):
                counts[classes[member], column] += int(of_tile[column, lane])
