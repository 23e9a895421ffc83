"""Arithmetic on lanes and their bits. Logarithms and the like are polynomials, fitted on import."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from gym_cv2x.kernels.compiling import array_maker, inlined
from gym_cv2x.kernels.lanes import (
    CACHE_LINE_BYTES,
    LANES,
    Lanes,
    bits_of,
    count_bits,
    equal_in_run,
    from_bits,
    multiply_add,
    spread,
    sqrt,
    to_floats,
)


def _fit(
    function: Callable[[float], float], low: float, high: float, degree: int
) -> tuple[np.float32, ...]:
    """Near-minimax coefficients, highest power first."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, domain=[low, high])
    return tuple(series.convert(kind=Polynomial).coef[::-1].astype(np.float32))


_LOG2 = _fit(np.log2, 1, 2, 5)  # error 2e-5
_EXP2 = _fit(np.exp2, -0.5, 0.5, 4)  # relative error 4e-6
# |z| against s = sqrt(1 − log2 P(|Z| > |z|)), which is nearly a straight line. Error 3e-4.
_HALF_NORMAL = _fit(lambda s: -NormalDist().inv_cdf(2 ** -(s * s)), 1, 32**0.5, 7)
_ROUNDER = np.float32(1.5 * 2**23)  # adding it leaves the nearest integer in the low bits


@inlined
def _polynomial(x: Lanes, coefficients: tuple[np.float32, ...]) -> Lanes:
    value = spread(coefficients[0])
    for power in range(1, len(coefficients)):
        value = multiply_add(value, x, coefficients[power])
    return value


@inlined
def log2(x: Lanes) -> Lanes:
    """For positive x."""
    bits = bits_of(x)
    mantissa = from_bits((bits & 0x007FFFFF) | 0x3F800000)
    return to_floats((bits >> 23) - 127) + _polynomial(mantissa, _LOG2)


@inlined
def exp2(x: Lanes) -> Lanes:
    """For x from −125 to 127."""
    rounded = x + _ROUNDER
    fraction = x - (rounded - _ROUNDER)
    return from_bits(bits_of(_polynomial(fraction, _EXP2)) + (bits_of(rounded) << 23))


@inlined
def scrambled(key: Lanes) -> Lanes:
    """A link's key is the sum of its two vehicles' keys. This hash hides that structure."""
    key = (key ^ (key >> 16)) * 0x7FEB352D
    return (key ^ (key >> 15)) * 0x046CA68B


@inlined
def scrambled_one(key: int) -> int:
    """The same for one key, as a number from 0 to 2³² − 1."""
    key &= 0xFFFFFFFF
    key = (key ^ (key >> 16)) * 0x7FEB352D & 0xFFFFFFFF
    return (key ^ (key >> 15)) * 0x046CA68B & 0xFFFFFFFF


@inlined
def standard_normal(key: Lanes) -> Lanes:
    """One N(0, 1) value for each 32-bit key, by inversion; the tails reach 6.2 σ."""
    bits = scrambled(key)
    return normal_of(tail_root(bits), bits)


@inlined
def tail_root(bits: Lanes) -> Lanes:
    """The first half of `standard_normal`, for loops that take it in steps."""
    tail = to_floats((bits & 0x7FFFFFFF) | 1)  # 2³¹ × P(|Z| > |z|)
    return sqrt(32.0 - log2(tail))


@inlined
def normal_of(root: Lanes, bits: Lanes) -> Lanes:
    return from_bits(bits_of(_polynomial(root, _HALF_NORMAL)) ^ (bits & -0x80000000))


@inlined
def lowest_bit(bits: Any) -> int:
    """The first lane that a comparison holds in. There must be one."""
    return count_bits((bits & -bits) - 1)


@inlined
def without_lowest_bit(bits: Any) -> Any:
    """With `lowest_bit`, this steps through the lanes that a comparison holds in."""
    return bits & (bits - 1)


@inlined
def has_lane(bits: Any, lane: int) -> Any:
    """1 if that lane's bit is set, and else 0."""
    return bits >> lane & 1


@array_maker
def scratch_rows(rows: int, dtype: Any) -> np.ndarray:
    """[row, lane] of 4-byte numbers, on a cache line: half of numba's arrays are not."""
    room = np.empty((rows + 1) * LANES, dtype)
    start = -np.int64(room.ctypes.data) % CACHE_LINE_BYTES // room.itemsize
    return room[start : start + rows * LANES].reshape(rows, LANES)


@array_maker
def scratch_block(dtype: Any) -> np.ndarray:
    """The same as [1, lane, lane]."""
    return scratch_rows(LANES, dtype).reshape(1, LANES, LANES)


@inlined
def find_equal(values: np.ndarray, value: int, found: np.ndarray) -> int:
    """Put the indices that hold the value into `found`. Returns how many they are."""
    whole, count = len(values) // LANES * LANES, 0
    for first in range(0, whole, LANES):
        bits = equal_in_run(values, first, value)
        while True:  # most runs have one or none, and no branch tells those two apart
            found[np.uint64(count)] = first + lowest_bit(bits)
            count, bits = count + (bits != 0), without_lowest_bit(bits)
            if not bits:
                break
    for index in range(whole, len(values)):
        found[count] = index
        count += values[index] == value
    return count
