"""Path-loss models. Each is a few straight lines over log distance, and the greatest applies."""

from collections.abc import Callable
from math import log10
from typing import NamedTuple


class Line(NamedTuple):
    """Loss in dB = at_1_m_db + db_per_decade × log10(distance in metres)."""

    at_1_m_db: float
    db_per_decade: float


def free_space(carrier_ghz: float, height_m: float) -> list[Line]:
    """Free space, in the WINNER form."""
    return [Line(46.4 + 20 * log10(carrier_ghz / 5), 20)]


def winner_b1(carrier_ghz: float, height_m: float) -> list[Line]:
    """The paper's max(free space, WINNER+ B1 line of sight).

    B1's two slopes meet at its breakpoint 4 h'² f / c to within 0.03 dB, so the greater is B1.
    """
    return [
        *free_space(carrier_ghz, height_m),
        Line(27 + 20 * log10(carrier_ghz), 22.7),
        Line(7.56 - 34.6 * log10(height_m) + 2.7 * log10(carrier_ghz), 40),
    ]


MODELS: dict[str, Callable[[float, float], list[Line]]] = {
    "winner_b1": winner_b1,
    "free_space": free_space,
}
