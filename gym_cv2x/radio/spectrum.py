"""The power that every vehicle receives on every subchannel: the sum in the paper's equation (1)."""

import math
from typing import NamedTuple

import numpy as np

from gym_cv2x.compiling import inlined, kernel
from gym_cv2x.radio.lane_math import exp2, standard_normal
from gym_cv2x.radio.lanes import (
    LANES,
    above,
    aligned_zeros,
    copy_transposed,
    load,
    maximum,
    multiply_add,
    spread,
    store,
)
from gym_cv2x.radio.tiles import Tiles
from gym_cv2x.streams import draw_bits

FAR_SHADOWING_WINDOWS = 5  # how long a far draw holds: about its correlation time in a city


class Spectrum(NamedTuple):
    """Each has one subframe more than a window: the last, where silent lanes send."""

    total: np.ndarray  # [tile, band, subframe, lane]: all senders and their emissions, no noise
    sending: np.ndarray  # [tile, subframe]: a bit for each lane that sends, and so is deaf
    subframe: np.ndarray  # [tile, band, lane]: where each lane sends


def empty_spectrum(tiles: int, bands: int, subchannels: int) -> Spectrum:
    return Spectrum(
        aligned_zeros((tiles, bands, subchannels + 1, LANES)),
        np.zeros((tiles, subchannels + 1), np.uint16),
        np.zeros((tiles, bands, LANES), np.int32),
    )


@kernel
def add_up(
    tiles: Tiles,
    power: np.ndarray,
    far_power: np.ndarray,
    subframes: np.ndarray,
    emission: np.ndarray,
    gate: float,
    far_draws: tuple[int, int, float],
    spectrum: Spectrum,
) -> None:
    """Fill `spectrum` from `subframes` [vehicle, band]. Senders at or below `gate` are left out."""
    total, sending, subframe = spectrum
    vehicle, block, near_start, near = tiles.vehicle, tiles.block, tiles.near_start, tiles.near
    bands, silent = total.shape[1], total.shape[2] - 1
    for tile in range(len(vehicle)):
        for index in range(silent + 1):
            sending[tile, index] = 0
        for band in range(bands):
            for lane in range(LANES):
                member = vehicle[tile, lane]
                sends = member >= 0 and subframes[member, band] >= 0
                subframe[tile, band, lane] = subframes[member, band] if sends else silent
                sending[tile, subframe[tile, band, lane]] |= 1 << lane

    flipped = np.empty((1, LANES, LANES), np.float32)
    unmixed = np.empty((bands, LANES), np.float32)
    far = np.empty((bands, silent + 1, 2, LANES), np.float32)
    for tile in range(len(vehicle)):
        if len(far_power) == 0:
            for band in range(bands):
                for index in range(silent + 1):
                    store(total, (tile, band, index), spread(0.0))
        else:
            if tile % LANES == 0:
                _sum_far_senders(far_power, tile // LANES, subframe, len(vehicle), far)
            _shadow_far_senders(far, vehicle, tile, gate, far_draws, total)

        for entry in range(near_start[tile], near_start[tile + 1]):
            sender = near[entry]
            stored = block[sender, tile]
            if stored & 1:
                copy_transposed(power, stored >> 1, flipped, 0)
            for band in range(bands):
                for lane in range(LANES):
                    received = (
                        load(flipped, (0, lane)) if stored & 1 else load(power, (stored >> 1, lane))
                    )
                    at = (tile, band, subframe[sender, band, lane])
                    store(total, at, load(total, at) + above(received, gate))

        for index in range(silent if bands > 1 else 0):
            for band in range(bands):
                store(unmixed, band, load(total, (tile, band, index)))
            for band in range(bands):
                mixed = spread(0.0)
                for other in range(bands):
                    mixed = multiply_add(load(unmixed, other), emission[band, other], mixed)
                store(total, (tile, band, index), mixed)


@inlined
def _sum_far_senders(
    far_power: np.ndarray, group: int, subframe: np.ndarray, tiles: int, far: np.ndarray
) -> None:
    """For 16 receiving tiles at once: the sum and the greatest of the far senders' median powers."""
    for band in range(far.shape[0]):
        for index in range(far.shape[1]):
            store(far, (band, index, 0), spread(0.0))
            store(far, (band, index, 1), spread(0.0))
        for sender in range(tiles):
            median = load(far_power, (group, sender))
            for lane in range(LANES):
                index = subframe[sender, band, lane]
                store(far, (band, index, 0), load(far, (band, index, 0)) + median)
                store(far, (band, index, 1), maximum(load(far, (band, index, 1)), median))


@inlined
def _shadow_far_senders(
    far: np.ndarray,
    vehicle: np.ndarray,
    tile: int,
    gate: float,
    draws: tuple[int, int, float],
    total: np.ndarray,
) -> None:
    """Start a tile's totals with its far field.

    The strongest far sender on a subchannel gets a shadowing draw for each receiver, and the rest
    their mean. With the mean alone neighbours would agree on the quietest subchannel too often.
    """
    key, window, shadowing_octaves = draws
    epoch = window // FAR_SHADOWING_WINDOWS
    mean_over_median = math.exp((shadowing_octaves * math.log(2)) ** 2 / 2) if gate == 0 else 0.0
    keys = np.empty((1, LANES), np.int32)
    for lane in range(LANES):
        keys[0, lane] = draw_bits(key, epoch, vehicle[tile, lane])
    for band in range(far.shape[0]):
        for index in range(far.shape[1]):
            normal = standard_normal(load(keys, 0) + (band * far.shape[1] + index) * 0x9E3779B1)
            store(total, (tile, band, index), normal)
        for index in range(far.shape[1]):
            strongest = far[band, index, 1, tile % LANES]
            rest = (far[band, index, 0, tile % LANES] - strongest) * mean_over_median
            shadowed = exp2(load(total, (tile, band, index)) * shadowing_octaves) * strongest
            store(total, (tile, band, index), above(shadowed, gate) + rest)


@kernel
def sense(
    spectrum: Spectrum,
    slot: np.ndarray,
    vehicles: np.ndarray,
    power: np.ndarray,
    unsensed: np.ndarray,
) -> None:
    """Equation (1) on the primary sub-band for present `vehicles`, one row each."""
    total, sending, _ = spectrum
    for row in range(len(vehicles)):
        tile, lane = slot[vehicles[row]] >> 4, slot[vehicles[row]] & 15
        for index in range(power.shape[1]):
            is_deaf = sending[tile, index] >> lane & 1
            unsensed[row, index] = is_deaf
            power[row, index] = np.inf if is_deaf else total[tile, 0, index, lane]
