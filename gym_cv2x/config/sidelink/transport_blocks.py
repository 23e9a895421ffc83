"""How many bits a packet of some width can carry."""

import bisect
import math

from gym_cv2x.config.sidelink.mcs import LTE_BITS_IN_50_RBS, NR_RATES, bits_per_element

LTE_CONTROL_RBS = 2
_LTE_DATA_RBS = sorted(2**i * 3**j * 5**k for i in range(7) for j in range(5) for k in range(3))
# TS 36.213 table 7.1.7.2.1-1, as WiLabV2Xsim has it: by MCS, for 1 to 5 subchannels of 10 RBs.
_LTE_TABLED_RBS = (8, 18, 27, 36, 48)
_LTE_BITS = {
    3: (440, 1032, 1544, 2088, 2792),
    4: (552, 1288, 1928, 2600, 3496),
    5: (680, 1544, 2344, 3112, 4264),
    6: (808, 1864, 2792, 3752, 4968),
    7: (968, 2216, 3368, 4392, 5992),
    9: (1256, 2856, 4264, 5736, 7480),
    11: (1384, 3112, 4776, 6200, 8504),
    18: (2856, 6456, 9912, 12960, 17568),
    20: (3496, 7736, 11448, 15264, 20616),
}

# For data in one RB, by whether the slot ends with feedback. That takes 3 of the 12 symbols, and
# leaves room for 18 elements of reference signal in place of 24.
NR_DATA_ELEMENTS = {False: 12 * 12 - 24, True: 12 * 9 - 18}
_NR_FIRST_STAGE_ELEMENTS = 3 * 10 * 12  # of the control message: 3 symbols of 10 RBs
SECOND_STAGE_BITS, SECOND_STAGE_BITS_WITH_RANGE = 35, 48  # its formats 2-A and 2-B
_CRC_BITS, _BETA = 24, 1.125
_NR_SMALL_BLOCKS = (  # TS 38.214 table 5.1.3.2-1
    *(*range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32)),
    *(808, 848, 888, 928, 984, 1032, 1064, *range(1128, 1353, 32), *range(1416, 1929, 64)),
    *(*range(2024, 2281, 64), *range(2408, 2857, 64), 2976, 3104, 3240, 3368, 3496, 3624, 3752),
    3824,
)


def lte_data_rbs(rbs: int) -> int:
    """TS 36.213 §14.1.1.4C: the largest product of 2, 3 and 5 that fits beside the control."""
    return int(_LTE_DATA_RBS[bisect.bisect(_LTE_DATA_RBS, rbs - LTE_CONTROL_RBS) - 1])


def lte_block_bits(mcs: int, rbs: int) -> float:
    """From the standard's table where we have it, and else in proportion to its 50 RBs."""
    data_rbs = lte_data_rbs(rbs)
    if mcs in _LTE_BITS and data_rbs in _LTE_TABLED_RBS:
        return _LTE_BITS[mcs][_LTE_TABLED_RBS.index(data_rbs)]
    return LTE_BITS_IN_50_RBS[mcs] * data_rbs / 50


def nr_block_bits(
    mcs: int, rbs: int, has_feedback: bool = False, second_stage_bits: int = SECOND_STAGE_BITS
) -> int:
    """TS 38.214 §8.1.3.2 and §5.1.3.2, with the second stage of TS 38.212 §8.4.4."""
    code_rate = NR_RATES[mcs] / 1024
    second_stage = math.ceil((second_stage_bits + _CRC_BITS) * _BETA / (2 * code_rate))
    elements = NR_DATA_ELEMENTS[has_feedback] * rbs - _NR_FIRST_STAGE_ELEMENTS - second_stage
    bits = elements * bits_per_element("nr", mcs)
    if bits < _NR_SMALL_BLOCKS[0]:
        return 0
    if bits <= _NR_SMALL_BLOCKS[-1]:
        step = 2 ** max(3, math.floor(math.log2(bits)) - 6)
        return _NR_SMALL_BLOCKS[bisect.bisect_left(_NR_SMALL_BLOCKS, bits // step * step)]
    step = 2 ** (math.floor(math.log2(bits - _CRC_BITS)) - 5)
    rounded = max(3840, step * math.floor((bits - _CRC_BITS) / step + 0.5))
    if code_rate <= 1 / 4:
        code_blocks = math.ceil((rounded + _CRC_BITS) / 3816)
    else:
        code_blocks = math.ceil((rounded + _CRC_BITS) / 8424) if rounded > 8424 else 1
    return int(8 * code_blocks * math.ceil((rounded + _CRC_BITS) / (8 * code_blocks)) - _CRC_BITS)
