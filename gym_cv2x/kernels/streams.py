"""Independent random streams from one seed, so that policies meet the same traffic and channel."""

import enum

import numpy as np

from gym_cv2x.kernels.compiling import inlined

# Seeds that an env draws for itself start here, clear of those that people type and report on.
FIRST_DRAWN_SEED = 2**32


class Stream(enum.IntEnum):
    """The values are part of every seeded result: add to them, never renumber."""

    MOBILITY = 0
    EQUIPMENT = 1
    SHADOWING = 2
    TIMERS = 3
    RETRANSMISSIONS = 4
    FALLBACK = 5
    POLICY = 6
    ADOPTION = 7
    FAR_FIELD = 8
    LEARNER = 9
    GLOBAL_GENERATORS = 10
    TIES = 11
    BLOCKAGE = 12
    DECODING = 13
    PACKETS = 14
    FEATURES = 15
    CLASSES = 16
    FADING = 17
    SOURCE_IDS = 18
    BACKOFF = 19
    FLEETS = 20


def generator(seed: int, stream: Stream, *substream: int) -> np.random.Generator:
    """A NumPy generator for one stream."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *substream)))


def stream_key(seed: int, stream: Stream) -> int:
    """The key of one stream, for `draw_bits` and `draw_below`."""
    return (
        int(np.random.SeedSequence(seed, spawn_key=(stream,)).generate_state(1, np.uint64)[0]) >> 1
    )


@inlined
def _scramble(value: np.uint64) -> np.uint64:
    """The SplitMix64 output function (Steele, Lea and Flood, 2014)."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inlined
def draw_bits(key: int, window: int, item: int) -> int:
    """32 random bits that depend on the arguments alone, not on what was drawn before."""
    step = np.uint64(0x9E3779B97F4A7C15)
    of_window = _scramble(np.uint64(key) + np.uint64(window) * step)
    return np.int64(_scramble(of_window + np.uint64(item) * step) >> np.uint64(32))  # type: ignore[return-value]


@inlined
def draw_below(key: int, window: int, item: int, limit: int) -> int:
    """A uniform whole number from 0 to limit − 1."""
    return (draw_bits(key, window, item) * limit) >> 32
