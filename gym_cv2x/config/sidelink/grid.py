"""The defaults that follow from what was given, and the grid of slots that follows from both."""

import math
from typing import Any, NamedTuple

from gym_cv2x.config.fields import numbers_in
from gym_cv2x.config.protocols import NR_PERCENTS
from gym_cv2x.config.sidelink.declared import PRIORITIES, SIDELINK_FIELDS, SidelinkFields
from gym_cv2x.config.sidelink.settings import AnySetting, settings_of
from gym_cv2x.config.sidelink.times import checked_gap_ms, intervals_ms_of, longest_interval_ms
from gym_cv2x.config.sidelink.widths import PacketWidths, default_schemes, default_sizes, sizes_of
from gym_cv2x.errors import InputError

MAX_RESOURCES = 8000
NOISE_DBM_PER_HZ = -173.975 + 9  # kT at 290 K, and TR 36.885's noise figure
# By subcarrier spacing. TS 38.214 tables 8.1.4-1 and -2; TS 38.101-1 table 5.3.2-1 for 40 MHz.
_NR_SENSING_DELAY_SLOTS = {15: 1, 30: 1, 60: 2}
_NR_SELECTION_DELAY_SLOTS = {15: 3, 30: 5, 60: 9}
_NR_MOST_RBS = {15: 216, 30: 106, 60: 51}


class Grid(NamedTuple):
    """Times are in slots. A resource is a delay and a first subchannel: delay × starts + start."""

    slots_per_ms: int
    t1: int
    t2: int
    deadline: int  # the last slot in which a packet may go, counted from its arrival
    gap: int  # the shortest time between two packets
    rri: int  # 0 for dynamic scheduling
    sensing_delay: int
    t3: int  # how long before a resource NR checks it again
    reevaluation_lead: int  # the same, or 0 without re-evaluation
    sizes: tuple[int, ...]  # in bytes, with any reception report
    fit: PacketWidths
    settings: tuple[AnySetting, ...]  # the first is the config's own
    widths: tuple[tuple[int, ...], ...]  # [setting, size], in subchannels
    starts: int
    packets: str
    period: int  # the mean time between two packets, at the first setting
    intervals: tuple[int, ...]  # all that it may use
    rate_by_density: bool
    feedback: str
    feedback_range_m: float | None

    @property
    def resources(self) -> int:
        return (self.t2 - self.t1 + 1) * self.starts


def filled_in(given: SidelinkFields) -> dict[str, Any]:
    """Every field's value, and the noise, with the defaults that follow from what was given."""
    found = {name: getattr(given, name) for name in SIDELINK_FIELDS}

    def default(name: str, value: Any) -> Any:
        found[name] = value if found[name] is None else found[name]
        return found[name]

    khz, rbs = default("subcarrier_khz", 15), default("subchannel_rbs", 10)
    if khz not in (_NR_MOST_RBS if given.protocol == "nr" else (15,)):
        raise InputError(f"subcarrier_khz is 15 under LTE, and 15, 30 or 60 under NR; not {khz}.")
    default("pool_subchannels", 5)
    if given.rri_choices_ms is not None:
        default("rri_ms", int(numbers_in(given.rri_choices_ms)[0]))
    if given.packets == "on_demand":
        default("rri_ms", 100)
        period_ms = min(intervals_ms_of(SidelinkFields(**found)))
    else:
        period_ms = 100 if given.packets == "cam" else default("period_ms", 100)
    is_aperiodic = given.packets == "aperiodic"
    gap_ms = period_ms // 2 if is_aperiodic else period_ms
    default("packet_bytes", default_sizes(given.packets))
    for name, scheme in default_schemes(SidelinkFields(**found)).items():
        default(name, scheme)
    default("rri_ms", longest_interval_ms(given.protocol, gap_ms))
    rri_ms = min(intervals_ms_of(SidelinkFields(**found)))
    deadline_ms = default("deadline_ms", min(gap_ms, max(100, math.ceil(given.t2_ms or 0))))
    t2_ms = default("t2_ms", float(min(deadline_ms, rri_ms or deadline_ms, 100)))
    longest_t1_ms = 4.0 if given.protocol == "lte" else _NR_SELECTION_DELAY_SLOTS[khz] * 15 / khz
    default("t1_ms", min(longest_t1_ms, max(1.0, t2_ms // 2)))
    default("copies", 1)
    return found | {"noise_dbm": NOISE_DBM_PER_HZ + 10 * math.log10(rbs * 12 * khz * 1e3)}


def grid_of(given: SidelinkFields, tx_power_dbm: float, checks_first_choice: bool = True) -> Grid:
    """For fields that are filled in. A setting that is impossible is refused."""
    is_nr, khz = given.protocol == "nr", int(given.subcarrier_khz)
    per_ms, most_rbs = khz // 15, _NR_MOST_RBS[khz] if is_nr else 100
    if given.pool_subchannels * given.subchannel_rbs > most_rbs:
        raise InputError(
            f"pool_subchannels={given.pool_subchannels} of subchannel_rbs={given.subchannel_rbs} "
            f"are more than the {most_rbs} RBs of the widest channel at {khz} kHz."
        )
    if is_nr and given.subchannel_rbs < 10:
        raise InputError("subchannel_rbs is at least 10 under NR.")
    _check_priorities(given)
    gap_ms = checked_gap_ms(given)
    # A packet is sent before the next is scheduled, which the sensing delay brings forward.
    delay = _NR_SENSING_DELAY_SLOTS[khz] if is_nr else 0
    deadline = min(given.deadline_ms * per_ms, gap_ms * per_ms - delay)
    t1, t2 = (_in_slots(name, getattr(given, name), per_ms) for name in ("t1_ms", "t2_ms"))
    if t1 > min(t2, deadline):
        raise InputError(f"t1_ms={given.t1_ms:g} leaves no slot up to t2_ms={given.t2_ms:g}.")
    settings = settings_of(given, tx_power_dbm, checks_first_choice)
    sizes, fit = sizes_of(given), PacketWidths.of(given)
    widths = tuple(tuple(fit.of_new_grant(each.mcs, size) for size in sizes) for each in settings)
    grid = Grid(
        slots_per_ms=per_ms,
        t1=t1,
        t2=min(t2, deadline),
        deadline=deadline,
        gap=gap_ms * per_ms,
        rri=given.rri_ms * per_ms,
        sensing_delay=delay,
        t3=max(t1, _NR_SELECTION_DELAY_SLOTS[khz]),
        reevaluation_lead=max(t1, _NR_SELECTION_DELAY_SLOTS[khz])
        * (is_nr and given.reevaluation is not False),
        sizes=sizes,
        fit=fit,
        settings=settings,
        widths=widths,
        starts=given.pool_subchannels - min(widths[0]) + 1,
        packets=given.packets,
        period=(given.rri_ms if given.packets == "on_demand" else given.period_ms or 100) * per_ms,
        intervals=tuple(rri_ms * per_ms for rri_ms in intervals_ms_of(given)),
        rate_by_density=given.congestion_control == "j2945",
        feedback=given.feedback,
        feedback_range_m=given.feedback_range_m,
    )
    check_resources(grid)
    return grid


def check_resources(grid: Grid) -> None:
    if grid.resources > MAX_RESOURCES:
        raise InputError(
            f"The selection window holds {grid.resources:,} resources, and the limit is "
            f"{MAX_RESOURCES:,}. Lower t2_ms or pool_subchannels."
        )


def _check_priorities(given: SidelinkFields) -> None:
    counts = {"rsrp_offsets_db": PRIORITIES**2, "percent_by_priority": PRIORITIES}
    for name, count in (counts | {"least_t2_ms": PRIORITIES}).items():
        listed = getattr(given, name)
        if listed is not None and len(numbers_in(listed)) not in (1, count):
            raise InputError(f"{name} must list {count} values, not {len(numbers_in(listed))}.")
    if not set(numbers_in(given.percent_by_priority or 20)) <= set(NR_PERCENTS):
        raise InputError("Each of percent_by_priority is 20, 35 or 50.")


def _in_slots(name: str, time_ms: float, slots_per_ms: int) -> int:
    if time_ms * slots_per_ms % 1:
        raise InputError(f"{name}={time_ms:g} is no whole number of {1 / slots_per_ms:g} ms slots.")
    return int(time_ms * slots_per_ms)
