"""How wide a grant a packet takes, and at which MCS it goes on a grant of some width."""

import bisect
import functools
import math
from typing import NamedTuple, Self

from gym_cv2x.config.fields import numbers_in
from gym_cv2x.config.sidelink.declared import WINDOW_MS, SidelinkFields
from gym_cv2x.config.sidelink.mcs import HIGHEST
from gym_cv2x.config.sidelink.transport_blocks import (
    SECOND_STAGE_BITS,
    SECOND_STAGE_BITS_WITH_RANGE,
    lte_block_bits,
    nr_block_bits,
)
from gym_cv2x.errors import InputError

DEFAULT_MCS, DEFAULT_HIGHEST_MCS = 7, 11
DOES_NOT_FIT = -1  # in place of an MCS
_WIDTHS = range(1, 10_000)


class PacketWidths(NamedTuple):
    """Widths are in subchannels."""

    protocol: str
    subchannel_rbs: int
    pool_subchannels: int = 5
    given_width: int | None = None
    schemes: range | None = None  # that each packet chooses among
    # TS 38.214 §8.1.3.2. If only some slots end with feedback, blocks are sized for the others.
    every_slot_has_feedback: bool = False
    second_stage_bits: int = SECOND_STAGE_BITS

    @classmethod
    def of(cls, given: SidelinkFields) -> Self:
        has_range = given.feedback == "nack" and given.feedback_range_m is not None
        is_per_packet = given.mcs_selection == "per_packet"
        return cls(
            *(given.protocol, given.subchannel_rbs, given.pool_subchannels),
            given.packet_subchannels,
            range(given.lowest_mcs or 0, (given.highest_mcs or 0) + 1) if is_per_packet else None,
            given.feedback_period_slots == 1,
            SECOND_STAGE_BITS_WITH_RANGE if has_range else SECOND_STAGE_BITS,
        )

    def block_bits(self, mcs: int, width: int) -> float:
        rbs = width * self.subchannel_rbs
        if self.protocol == "lte":
            return lte_block_bits(mcs, rbs)
        return nr_block_bits(mcs, rbs, self.every_slot_has_feedback, self.second_stage_bits)

    def fewest(self, mcs: int, size_bytes: int) -> int:
        """That hold the packet and its control message."""
        return _fewest(self, mcs, size_bytes)

    def of_new_grant(self, mcs: int, size_bytes: int) -> int:
        """A packet that fits no grant is refused."""
        widest, limit = self.given_width or self.pool_subchannels, "the pool has"
        if widest > self.pool_subchannels:
            raise InputError(
                f"packet_subchannels={widest} is wider than the pool of {self.pool_subchannels}."
            )
        if self.schemes is None and self.given_width:
            return self.given_width
        if self.schemes is not None and mcs not in self.schemes:
            raise InputError(
                f"mcs={mcs} must lie from lowest_mcs={self.schemes.start} to "
                f"highest_mcs={self.schemes.stop - 1}."
            )
        name, highest = ("mcs", mcs) if self.schemes is None else ("highest_mcs", self.schemes[-1])
        if highest > HIGHEST[self.protocol]:
            raise InputError(
                f"{name} must not exceed {HIGHEST[self.protocol]} under this protocol."
            )
        if (least := self.fewest(highest, size_bytes)) > widest:
            limit = "packet_subchannels is" if self.given_width else limit
            raise InputError(
                f"A packet of {size_bytes:g} bytes takes {least} subchannels at MCS {highest}, and "
                f"{limit} {widest}. Raise {name} or pool_subchannels, or lower packet_bytes."
            )
        return self.given_width or max(least, min(self.fewest(mcs, size_bytes), widest))

    def scheme_on(self, width: int, mcs: int, size_bytes: int) -> int:
        """TS 38.321 §5.22.1.1: the most robust that fits. `mcs` is that of the grant's setting."""
        if self.schemes is None:
            return mcs if width >= self.of_new_grant(mcs, size_bytes) else DOES_NOT_FIT
        fitting = (each for each in self.schemes if self.fewest(each, size_bytes) <= width)
        return next(fitting, DOES_NOT_FIT)


@functools.lru_cache(maxsize=4096)
def _fewest(fit: PacketWidths, mcs: int, size_bytes: int) -> int:
    return 1 + bisect.bisect_left(
        _WIDTHS, 8.0 * size_bytes, key=functools.partial(fit.block_bits, mcs)
    )


def report_bytes(given: SidelinkFields) -> int:
    """A reception report has a bit for each subchannel of each slot in 100 ms."""
    cells = WINDOW_MS * given.subcarrier_khz // 15 * given.pool_subchannels
    return math.ceil(cells / 8) * given.reception_reports


def default_sizes(packets: str) -> str:
    """TR 37.885 §6.1.5: aperiodic model 1, and periodic model 1."""
    sizes = range(200, 2001, 200) if packets == "aperiodic" else (300, 190, 190, 190, 190)
    return "/".join(map(str, sizes))


def sizes_of(given: SidelinkFields) -> tuple[int, ...]:
    return tuple(int(size) + report_bytes(given) for size in numbers_in(given.packet_bytes))


def default_schemes(given: SidelinkFields) -> dict[str, int]:
    """For fields whose pool and sizes are filled in."""
    fit, largest = PacketWidths.of(given), max(sizes_of(given))
    widest, top = given.packet_subchannels or given.pool_subchannels, HIGHEST[given.protocol]
    fitting = (mcs for mcs in range(DEFAULT_MCS, top + 1) if fit.fewest(mcs, largest) <= widest)
    if fit.schemes is None:
        return {"mcs": DEFAULT_MCS if given.packet_subchannels else next(fitting, top)}
    named = [given.mcs or 0, given.lowest_mcs or 0, *numbers_in(given.mcs_choices or 0)]
    highest = int(max(DEFAULT_HIGHEST_MCS, next(fitting, top), *named))
    usual = max(DEFAULT_MCS, given.lowest_mcs or 0)
    usual = usual if given.highest_mcs is None else min(usual, given.highest_mcs)
    return {"mcs": usual, "lowest_mcs": 0, "highest_mcs": highest}
