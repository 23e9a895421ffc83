"""Modulation and coding schemes: the width of a packet, and the SINR that it needs."""

import math

# TS 36.213 table 7.1.7.2.1-1: the transport block in 50 RBs, for MCS 0 to 20 of table 8.6.1-1.
_LTE_BITS_IN_50_RBS = (
    *(1384, 1800, 2216, 2856, 3624, 4392, 5160, 6200, 6968, 7992, 8760),
    *(8760, 9912, 11448, 12960, 14112, 15264, 16416, 18336, 19848, 21384),
)
# TS 38.214 table 5.1.3.1-1: the code rate × 1024.
_NR_RATES = (
    *(120, 157, 193, 251, 308, 379, 449, 526, 602, 679, 340, 378, 434, 490, 553, 616, 658),
    *(438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
)
HIGHEST = {"lte": len(_LTE_BITS_IN_50_RBS) - 1, "nr": len(_NR_RATES) - 1}
# Resource elements for data in one RB and slot, without reference signals, AGC and guard symbols.
_DATA_ELEMENTS = {"lte": 9 * 12, "nr": 12 * 12 - 24}
_LTE_CONTROL_RBS = 2
_LTE_DATA_RBS = {2**i * 3**j * 5**k for i in range(7) for j in range(5) for k in range(3)}
_NR_CONTROL_ELEMENTS = 3 * 10 * 12  # the first stage: 3 symbols of 10 RBs
_NR_SECOND_STAGE_BITS = 35 + 24  # in QPSK, at the data's code rate


def bits_per_symbol(protocol: str, mcs: int) -> int:
    last_of_qpsk, last_of_16qam = (10, HIGHEST["lte"]) if protocol == "lte" else (9, 16)
    return 2 if mcs <= last_of_qpsk else 4 if mcs <= last_of_16qam else 6


def bits_per_element(protocol: str, mcs: int) -> float:
    if protocol == "lte":
        return _LTE_BITS_IN_50_RBS[mcs] / 50 / _DATA_ELEMENTS[protocol]
    return bits_per_symbol(protocol, mcs) * _NR_RATES[mcs] / 1024


def subchannels_for(protocol: str, mcs: int, packet_bytes: float, subchannel_rbs: int) -> int:
    """The fewest that hold the packet and its control message."""
    elements = 8 * packet_bytes / bits_per_element(protocol, mcs)
    if protocol == "nr":
        elements += _NR_CONTROL_ELEMENTS + _NR_SECOND_STAGE_BITS / (2 * _NR_RATES[mcs] / 1024)
    rbs = math.ceil(elements / _DATA_ELEMENTS[protocol])
    if protocol == "lte":  # TS 36.213 §14.1.1.4C
        rbs = min((size for size in _LTE_DATA_RBS if size >= rbs), default=rbs) + _LTE_CONTROL_RBS
    return math.ceil(rbs / subchannel_rbs)


def threshold_db(bits: float, loss_coefficient: float) -> float:
    """The paper's γ_T = 10 log(2^(ρ/λ) − 1)."""
    return 10 * math.log10(2 ** (bits / loss_coefficient) - 1)
