"""Fading: a normal value in dB that is drawn anew for each transmission and receiver."""

import numpy as np

from gym_cv2x.channel.thresholds import PER_COPY
from gym_cv2x.kernels.compiling import inlined, kernel
from gym_cv2x.kernels.lane_math import exp2, standard_normal
from gym_cv2x.kernels.lanes import LANES, Lanes, load, store


@inlined
def faded(power: Lanes, link_keys: Lanes, slot: int, std_octaves: float) -> Lanes:
    """For the links whose keys are these sums of `draw_keys`."""
    return power * exp2(standard_normal(link_keys + slot * PER_COPY) * std_octaves)


@kernel
def fade_window(pairs: np.ndarray, keys: np.ndarray, std_octaves: float, power: np.ndarray) -> None:
    """Where each vehicle sends once in a window. It needs a block for each direction."""
    for block in range(len(pairs)):
        for lane in range(LANES):
            link_keys = load(keys, (1, pairs[block, 1])) + keys[0, pairs[block, 0], lane]
            store(
                power, (block, lane), faded(load(power, (block, lane)), link_keys, 0, std_octaves)
            )
