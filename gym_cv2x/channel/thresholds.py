"""Decoding by a block error curve, as a SINR threshold that each copy of a message draws.

A copy is lost with the chance BLER(SINR) if its threshold is where the curve meets a uniform draw.
With the same draw, "would it be decoded without that interference?" has one answer.
"""

import functools

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.kernels.compiling import Fields, inlined
from gym_cv2x.kernels.lane_math import scrambled, scrambled_one
from gym_cv2x.kernels.lanes import Lanes, gather
from gym_cv2x.kernels.streams import draw_bits

DRAW_BITS = 14  # so a BLER is resolved to 6 in 100,000
PER_COPY = 0x2545F491


@functools.lru_cache(maxsize=4)
def inverse_thresholds(config: Config) -> np.ndarray | None:
    """1 / threshold for each value of a draw. None if there is one threshold for all."""
    if config.error_curve is None:
        return None
    shares = (np.arange(2**DRAW_BITS) + 0.5) / 2**DRAW_BITS
    threshold_db = np.maximum(config.error_curve.threshold_db(shares), -100)
    return np.asarray(10 ** (-threshold_db / 10), np.float32)


@inlined
def draw_inverse_thresholds(inverses: np.ndarray, link_keys: Lanes, copy: int) -> Lanes:
    """For the links whose keys are these sums of `draw_keys`.

    `copy` tells a link's draws in one window apart: it is a sub-band, or a slot.
    """
    return gather(inverses, scrambled(link_keys + copy * PER_COPY) >> (32 - DRAW_BITS))


@inlined
def draw_inverse_threshold(curve: Fields, sender: int, receiver: int, copy: int) -> float:
    """The same for one link. `curve` is the inverse thresholds, the stream's key and the window."""
    inverses, key, window = curve
    link_key = draw_bits(key, window, 2 * sender) + draw_bits(key, window, 2 * receiver + 1)
    return float(inverses[scrambled_one(link_key + copy * PER_COPY) >> (32 - DRAW_BITS)])
