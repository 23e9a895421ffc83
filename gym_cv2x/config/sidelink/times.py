"""Reservation intervals, and how they fit the time between packets."""

from gym_cv2x.config.fields import numbers_in
from gym_cv2x.config.sidelink.declared import SidelinkFields
from gym_cv2x.errors import InputError

LTE_INTERVALS_MS = (20, 50, *range(100, 1001, 100))
NR_INTERVALS_MS = (*range(100), *range(100, 1001, 100))
J2945_INTERVALS_MS = tuple(range(100, 601, 100))
LONGEST_CAM_GAP_MS = 1000  # EN 302 637-2 §6.1.3


def intervals_ms_of(given: SidelinkFields) -> list[int]:
    """All that a vehicle may reserve with, beginning with `rri_ms`."""
    if given.congestion_control == "j2945":
        return [given.rri_ms, *J2945_INTERVALS_MS[1:]]
    choices_ms = [] if given.rri_choices_ms is None else numbers_in(given.rri_choices_ms)
    return [given.rri_ms, *map(int, choices_ms[1:])]


def longest_interval_ms(protocol: str, gap_ms: int) -> int:
    """The longest allowed one that is no longer than the gap between two packets, if any is."""
    intervals_ms = LTE_INTERVALS_MS if protocol == "lte" else NR_INTERVALS_MS
    return max((ms for ms in intervals_ms if ms <= gap_ms), default=LTE_INTERVALS_MS[0])


def interval_cautions(given: SidelinkFields) -> list[str]:
    """What happens where the reservation interval does not match the traffic."""
    if given.packets == "on_demand":
        return []
    rri_ms, gap_ms = given.rri_ms, checked_gap_ms(given)
    # No interval matches irregular packets, so there it need only lie among their usual gaps.
    shortest_ms = longest_interval_ms(given.protocol, gap_ms)
    shortest_ms = gap_ms if given.packets == "periodic" else shortest_ms
    longest_ms = LONGEST_CAM_GAP_MS if given.packets == "cam" else given.period_ms
    if 0 < rri_ms < shortest_ms:
        return [
            f"rri_ms={rri_ms} is shorter than the {gap_ms} ms that pass between two packets. Each "
            "packet announces a use that stays empty, and the use that follows is not announced. "
            "So the standard's procedure avoids the wrong resources, and can do worse than random."
        ]
    if rri_ms > longest_ms:
        return [
            f"rri_ms={rri_ms} is longer than period_ms={given.period_ms}. A packet that cannot "
            "wait for its grant's next use gets a new grant, so vehicles choose anew for most "
            "packets, and announce reservations that they do not use."
        ]
    return []


def checked_gap_ms(given: SidelinkFields) -> int:
    """The shortest time between two packets, if the other times fit it."""
    intervals_ms, period_ms = intervals_ms_of(given), given.period_ms or 100
    for index, rri_ms in enumerate(intervals_ms):
        name = "Each of rri_choices_ms" if index else "rri_ms"
        if given.protocol == "lte" and rri_ms not in LTE_INTERVALS_MS:
            raise InputError(f"{name} is 20, 50 or a multiple of 100 under LTE, not {rri_ms}.")
        if rri_ms not in NR_INTERVALS_MS:
            raise InputError(f"{name} is below 100 or a multiple of it, not {rri_ms}.")
    gap_ms = period_ms // 2 if given.packets == "aperiodic" else period_ms
    if given.packets == "on_demand":
        gap_ms = min(intervals_ms)
        if gap_ms < 4:
            raise InputError("packets='on_demand' needs reservation intervals of at least 4 ms.")
    if given.congestion_control == "j2945":
        is_at_10_hz = given.packets in ("periodic", "on_demand") and gap_ms == given.rri_ms == 100
        if not is_at_10_hz or given.rri_choices_ms is not None:
            raise InputError(
                "congestion_control='j2945' starts from periodic packets and an interval of 100 "
                "ms, and takes no rri_choices_ms. Among your own choices, use the policy j2945."
            )
    if given.deadline_ms > gap_ms:
        raise InputError(
            f"deadline_ms={given.deadline_ms} is longer than the {gap_ms} ms after which the next "
            "packet may come. Packets are not queued."
        )
    if given.t2_ms > given.deadline_ms:
        raise InputError(f"t2_ms={given.t2_ms:g} is past the deadline of {given.deadline_ms} ms.")
    for rri_ms in intervals_ms:
        if 0 < rri_ms < given.t2_ms:
            raise InputError(f"t2_ms={given.t2_ms:g} must not exceed rri_ms={rri_ms}.")
    return int(gap_ms)
