"""The rule of reception and of blame, which every protocol applies to its own powers.

A copy is decoded if S > γ (I + N): the paper's equation (2). The kernels know only the total power
T = S + I + N at a receiver, and subtracting S from it would lose a weak I to rounding. So they test
S + S / γ > T, where S / γ is the *tolerable interference*, with the noise.

A lost link is blamed on each other sender whose silence alone would have let the copy through.
"""

from typing import Any

from gym_cv2x.kernels.compiling import inlined
from gym_cv2x.kernels.lane_math import has_lane
from gym_cv2x.kernels.lanes import Lanes, where


@inlined
def outcome_bits(lost: int, sending: int, strong: int) -> tuple[int, int]:
    """The low and the high bit of the `Outcome` at 16 receivers. Each has a bit in each argument.

    A link is `strong` if it would be decoded without interference.
    """
    return lost & (sending | strong), lost & ~sending


@inlined
def outcome_at(low_bits: Any, high_bits: Any, lane: int) -> Any:
    """One receiver's `Outcome`, from what `outcome_bits` gave."""
    return has_lane(low_bits, lane) + 2 * has_lane(high_bits, lane)


@inlined
def outcome_lanes(low_bits: int, high_bits: int) -> Lanes:
    """The same for all 16."""
    return where(low_bits, 1.0, 0.0) + where(high_bits, 2.0, 0.0)


@inlined
def excess_interference(total: Any, own_power: Any, tolerable_interference: Any) -> Any:
    """What would have to go for a copy to be decoded. A sender who adds more is to blame."""
    return total - own_power - tolerable_interference
