"""Modulation and coding schemes: what each carries, and the SINR that it needs."""

import math

# TS 36.213 table 7.1.7.2.1-1: the transport block in 50 RBs, for MCS 0 to 20 of table 8.6.1-1.
LTE_BITS_IN_50_RBS = (
    *(1384, 1800, 2216, 2856, 3624, 4392, 5160, 6200, 6968, 7992, 8760),
    *(8760, 9912, 11448, 12960, 14112, 15264, 16416, 18336, 19848, 21384),
)
# TS 38.214 table 5.1.3.1-1: the code rate × 1024.
NR_RATES = (
    *(120, 157, 193, 251, 308, 379, 449, 526, 602, 679, 340, 378, 434, 490, 553, 616, 658),
    *(438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
)
HIGHEST = {"lte": len(LTE_BITS_IN_50_RBS) - 1, "nr": len(NR_RATES) - 1}
# Resource elements for data in one RB and subframe, without reference signals and guard symbols.
_LTE_DATA_ELEMENTS = 9 * 12


def bits_per_symbol(protocol: str, mcs: int) -> int:
    last_of_qpsk, last_of_16qam = (10, HIGHEST["lte"]) if protocol == "lte" else (9, 16)
    return 2 if mcs <= last_of_qpsk else 4 if mcs <= last_of_16qam else 6


def bits_per_element(protocol: str, mcs: int) -> float:
    if protocol == "lte":
        return LTE_BITS_IN_50_RBS[mcs] / 50 / _LTE_DATA_ELEMENTS
    return bits_per_symbol(protocol, mcs) * NR_RATES[mcs] / 1024


def threshold_db(bits: float, loss_coefficient: float) -> float:
    """The paper's γ_T = 10 log(2^(ρ/λ) − 1)."""
    return 10 * math.log10(2 ** (bits / loss_coefficient) - 1)
