"""Counting, ranking and drawing among float32 values, without sorting them."""

import numpy as np

from gym_cv2x.kernels.compiling import inlined, kernel, subroutine
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import LANES, Lanes, count_bits, load_run, spread


@subroutine
def count_up_to(values: np.ndarray, limit: float) -> int:
    """How many values do not exceed the limit."""
    in_whole_runs, highest = len(values) // LANES * LANES, np.float32(limit)
    count = in_whole_runs
    for first in range(0, in_whole_runs, LANES):
        count -= count_bits(load_run(values, first) > highest)
    for index in range(in_whole_runs, len(values)):
        count += values[index] <= highest
    return count


@inlined
def _count_below(values: np.ndarray, limit: np.float32) -> int:
    in_whole_runs, count = len(values) // LANES * LANES, 0
    for first in range(0, in_whole_runs, LANES):
        count += count_bits(spread(limit) > load_run(values, first))
    for index in range(in_whole_runs, len(values)):
        count += values[index] < limit
    return count


@inlined
def _between(run: Lanes, low: np.float32, high: np.float32) -> int:
    return int((run > low) & (spread(high) > run))


@subroutine
def value_at_rank(values: np.ndarray, rank: int) -> np.float32:
    """sorted(values)[rank], or the highest finite value if there are too few.

    This is quickselect. It counts values and never moves them, since counting vectorises.
    """
    low, high = np.float32(-np.inf), np.float32(np.inf)
    in_whole_runs = len(values) // LANES * LANES
    for first in range(0, in_whole_runs, LANES):
        run = load_run(values, first)
        is_between = _between(run, low, high)
        while is_between:
            pivot = values[np.uint64(first + lowest_bit(is_between))]
            low, high = (low, pivot) if _count_below(values, pivot) > rank else (pivot, high)
            is_between = _between(run, low, high)
    for pivot in values[in_whole_runs:]:
        if low < pivot < high:
            low, high = (low, pivot) if _count_below(values, pivot) > rank else (pivot, high)
    return low


@subroutine
def draw_up_to(values: np.ndarray, limit: float, random_bits: int) -> int:
    """By 32 random bits, the index of a value that does not exceed the limit; −1 if none."""
    to_skip = random_bits * count_up_to(values, limit) >> 32
    first = 0
    while first + LANES <= len(values):  # sixteen at a time, as far as the run that holds it
        in_run = LANES - count_bits(load_run(values, first) > np.float32(limit))
        if in_run > to_skip:
            break
        first, to_skip = first + LANES, to_skip - in_run
    for index in range(first, len(values)):
        to_skip -= values[index] <= np.float32(limit)
        if to_skip < 0:
            return index
    return -1


@kernel
def draw_among_lowest(values: np.ndarray, k: int, uniform: np.ndarray) -> np.ndarray:
    """For each row, the index of one of its k lowest finite values.

    `uniform` [row, 2] draws a rank, and then one of the entries that tie at that rank.
    """
    drawn = np.zeros(len(values), np.int64)
    padded = np.full((values.shape[1] + LANES - 1) // LANES * LANES, np.inf, np.float32)
    for row in range(len(values)):
        for index in range(values.shape[1]):
            padded[index] = values[row, index]
        rank = int(uniform[row, 0] * min(k, _count_below(padded, np.float32(np.inf))))
        value = value_at_rank(padded, rank)
        ties = count_up_to(padded, float(value)) - _count_below(padded, value)
        to_skip = int(uniform[row, 1] * ties)
        for first in range(0, len(padded), LANES):
            run = load_run(padded, first)
            is_tied = (2**LANES - 1) & ~(run > value) & ~(spread(value) > run)
            while is_tied and to_skip >= 0:
                drawn[row] = first + lowest_bit(is_tied)
                is_tied, to_skip = without_lowest_bit(is_tied), to_skip - 1
    return drawn
