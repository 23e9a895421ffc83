"""The parameters of the standard's sidelink, and the grid of slots that follows from them."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.config import mcs as schemes
from gym_cv2x.config.fields import checked_by, choice, flag, number, numbers_in, several
from gym_cv2x.config.protocols import NR_PERCENTS, PROTOCOLS
from gym_cv2x.errors import InputError

WINDOW_MS = 100  # positions and link powers are renewed this often
MAX_RESOURCES = 8000
MAX_SETTINGS = 256
LTE_INTERVALS_MS = (20, 50, *range(100, 1001, 100))
NR_INTERVALS_MS = (*range(100), *range(100, 1001, 100))
NOISE_DBM_PER_HZ = -173.975 + 9  # kT at 290 K, and TR 36.885's noise figure
DEFAULT_MCS = 7
LONGEST_CAM_GAP_MS = 1000  # EN 302 637-2 §6.1.3
# By subcarrier spacing. TS 38.214 tables 8.1.4-1 and -2; TS 38.101-1 table 5.3.2-1 for 40 MHz.
_NR_SENSING_DELAY_SLOTS = {15: 1, 30: 1, 60: 2}
_NR_SELECTION_DELAY_SLOTS = {15: 3, 30: 5, 60: 9}
_NR_MOST_RBS = {15: 216, 30: 106, 60: 51}


J2945_INTERVALS_MS = tuple(range(100, 601, 100))
PRIORITIES = 8


def _checked_congestion_control(given: Any) -> bool | str:
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if not (isinstance(given, str) and given == "j2945"):
        raise InputError(f"congestion_control must be true or false, or 'j2945', not {given!r}.")
    return given


@dataclasses.dataclass(frozen=True, kw_only=True)
class SidelinkFields:
    """The fields of `Config` that LTE and NR add. None stands for the protocol's own value."""

    protocol: str = choice(
        *PROTOCOLS,
        meaning="The paper's idealised access, LTE-V2X mode 4, or NR-V2X mode 2.",
    )
    pool_subchannels: int = number(
        None, 1, 27, "The subchannels in each slot. By default 5.", whole=True
    )
    subchannel_rbs: int = number(
        None, 4, 100, "The resource blocks in a subchannel. By default 10.", whole=True
    )
    subcarrier_khz: int = number(
        None,
        15,
        60,
        "The subcarrier spacing: 15 by default, and in NR also 30 or 60, for slots of 0.5 and "
        "0.25 ms.",
        whole=True,
    )
    packets: str = choice(
        "periodic",
        "aperiodic",
        "cam",
        "on_demand",
        meaning="When a vehicle's packets arrive: at a fixed period, at random, as its motion "
        "triggers them, or fresh for each reserved use, so that the interval is the rate.",
    )
    period_ms: int = number(
        None, 4, 1000, "The mean time between a vehicle's packets. By default 100.", whole=True
    )
    deadline_ms: int = number(
        None,
        2,
        1000,
        "The longest wait from a packet's arrival to the start of a slot that carries it. Latency "
        "runs to that slot's end, so it can be one slot longer. By default the shortest time "
        "between packets, up to 100.",
        whole=True,
    )
    packet_bytes: Any = several(
        "packet_bytes",
        1,
        100_000,
        "One size or several, as a list or as text such as `300/190/190`. By default 300 and then "
        "four of 190, or 200 to 2,000 for aperiodic packets. In a sweep a list is an axis, so "
        "use the text there.",
        whole=True,
    )
    mcs: int = number(
        None,
        0,
        28,
        "The modulation and coding scheme. By default 7, or the lowest at which the largest "
        "packet fits.",
        whole=True,
    )
    packet_subchannels: int | None = number(
        None,
        1,
        27,
        "A packet's width, in place of the one that follows from its size and MCS.",
        whole=True,
    )
    t1_ms: float = number(
        None,
        0.25,
        100,
        "The start of the selection window. By default the most that the standard allows: 4 in "
        "LTE, and 3, 2.5 or 2.25 in NR.",
    )
    t2_ms: float = number(
        None,
        0.25,
        1000,
        "The end of the selection window, which is at most the deadline and the reservation "
        "interval. By default the deadline, up to 100.",
    )
    rri_ms: int = number(
        None,
        0,
        1000,
        "The resource reservation interval. By default the shortest time between packets, rounded "
        "down to an allowed value. In NR, 0 schedules each packet by itself.",
        whole=True,
    )
    copies: int = number(
        None,
        1,
        3,
        "How often each packet is sent: 1 by default, and up to 2 in LTE and 3 in NR.",
        whole=True,
    )
    in_band_emission: bool = flag(
        True, "Whether a packet leaks into the other subchannels of its slot."
    )
    reevaluation: bool | None = flag(
        None, "Whether a choice is checked again before it is announced. By default it is in NR."
    )
    congestion_control: Any = checked_by(
        _checked_congestion_control,
        False,
        "True lets a busy channel limit how much each vehicle may send. `j2945` sets each "
        "vehicle's rate by how many others it hears.",
    )
    power_choices_dbm: Any = several(
        "power_choices_dbm",
        -40,
        60,
        "The powers that an action chooses among, beginning with `tx_power_dbm`.",
    )
    mcs_choices: Any = several(
        "mcs_choices",
        0,
        28,
        "The schemes that an action chooses among, beginning with `mcs`.",
        whole=True,
    )
    copies_choices: Any = several(
        "copies_choices",
        1,
        3,
        "The numbers of copies that an action chooses among, beginning with `copies`.",
        whole=True,
    )
    rri_choices_ms: Any = several(
        "rri_choices_ms",
        1,
        1000,
        "The reservation intervals that an action chooses among. The first is `rri_ms`.",
        whole=True,
    )
    preemption: bool = flag(
        False, "Whether a vehicle gives up a reserved resource to one of higher priority. NR only."
    )
    rsrp_offsets_db: Any = several(
        "rsrp_offsets_db",
        -200,
        200,
        "What is added to the RSRP threshold for each pair of priorities: 8 rows by the vehicle's "
        "own priority, of 8 values by that of the reservation.",
    )
    percent_by_priority: Any = several(
        "percent_by_priority",
        20,
        50,
        "NR's X for each of the 8 priorities: the share of the candidates that must remain.",
        whole=True,
    )
    least_t2_ms: Any = several(
        "least_t2_ms",
        1,
        20,
        "For each of the 8 priorities, the least end of the selection window, where `t2_ms` is "
        "shorter. A shorter deadline wins.",
    )


SIDELINK_FIELDS = tuple(field.name for field in dataclasses.fields(SidelinkFields))


class Setting(NamedTuple):
    """How a reservation's packets are sent."""

    power_dbm: float
    mcs: int
    copies: int

    @property
    def rri_ms(self) -> None:
        """The interval is no choice."""


class SettingWithRate(NamedTuple):
    """The same where there are `rri_choices_ms`."""

    power_dbm: float
    mcs: int
    copies: int
    rri_ms: int


AnySetting: TypeAlias = Setting | SettingWithRate


def setting_of(values: Sequence[Any]) -> AnySetting:
    return Setting(*values) if len(values) == len(Setting._fields) else SettingWithRate(*values)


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
    sizes: tuple[int, ...]  # in bytes
    settings: tuple[AnySetting, ...]  # the first is the config's own
    widths: tuple[tuple[int, ...], ...]  # [setting, size], in subchannels
    starts: int
    packets: str
    period: int  # the mean time between two packets, at the first setting
    intervals: tuple[int, ...]  # all that it may use
    rate_by_density: bool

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
    pool = default("pool_subchannels", 5)
    if given.rri_choices_ms is not None:
        default("rri_ms", int(numbers_in(given.rri_choices_ms)[0]))
    if given.packets == "on_demand":
        default("rri_ms", 100)
        period_ms = min(intervals_ms_of(SidelinkFields(**found)))
    else:
        period_ms = 100 if given.packets == "cam" else default("period_ms", 100)
    is_aperiodic = given.packets == "aperiodic"
    gap_ms = period_ms // 2 if is_aperiodic else period_ms
    # TR 37.885 §6.1.5: aperiodic model 1, and periodic model 1.
    sizes = range(200, 2001, 200) if is_aperiodic else (300, 190, 190, 190, 190)
    largest = max(numbers_in(default("packet_bytes", "/".join(map(str, sizes)))))
    fitting = [
        mcs
        for mcs in range(DEFAULT_MCS, schemes.HIGHEST[given.protocol] + 1)
        if given.packet_subchannels
        or schemes.subchannels_for(given.protocol, mcs, largest, rbs) <= pool
    ]
    default("mcs", min(fitting, default=schemes.HIGHEST[given.protocol]))
    default("rri_ms", _longest_interval_ms(given.protocol, gap_ms))
    rri_ms = min(intervals_ms_of(SidelinkFields(**found)))
    deadline_ms = default("deadline_ms", min(gap_ms, max(100, math.ceil(given.t2_ms or 0))))
    t2_ms = default("t2_ms", float(min(deadline_ms, rri_ms or deadline_ms, 100)))
    longest_t1_ms = 4.0 if given.protocol == "lte" else _NR_SELECTION_DELAY_SLOTS[khz] * 15 / khz
    default("t1_ms", min(longest_t1_ms, max(1.0, t2_ms // 2)))
    default("copies", 1)
    return found | {"noise_dbm": NOISE_DBM_PER_HZ + 10 * math.log10(rbs * 12 * khz * 1e3)}


def intervals_ms_of(given: SidelinkFields) -> list[int]:
    """All that a vehicle may reserve with, beginning with `rri_ms`."""
    if given.congestion_control == "j2945":
        return [given.rri_ms, *J2945_INTERVALS_MS[1:]]
    choices_ms = [] if given.rri_choices_ms is None else numbers_in(given.rri_choices_ms)
    return [given.rri_ms, *map(int, choices_ms[1:])]


def _longest_interval_ms(protocol: str, gap_ms: int) -> int:
    """The longest allowed one that is no longer than the gap between two packets, if any is."""
    intervals_ms = LTE_INTERVALS_MS if protocol == "lte" else NR_INTERVALS_MS
    return max((ms for ms in intervals_ms if ms <= gap_ms), default=LTE_INTERVALS_MS[0])


def interval_cautions(given: SidelinkFields) -> list[str]:
    """What happens where the reservation interval does not match the traffic."""
    if given.packets == "on_demand":
        return []
    rri_ms, gap_ms = given.rri_ms, _checked_gap_ms(given)
    # No interval matches irregular packets, so there it need only lie among their usual gaps.
    shortest_ms = _longest_interval_ms(given.protocol, gap_ms)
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
    gap_ms = _checked_gap_ms(given)
    # A packet is sent before the next is scheduled, which the sensing delay brings forward.
    delay = _NR_SENSING_DELAY_SLOTS[khz] if is_nr else 0
    deadline = min(given.deadline_ms * per_ms, gap_ms * per_ms - delay)
    t1, t2 = (_in_slots(name, getattr(given, name), per_ms) for name in ("t1_ms", "t2_ms"))
    if t1 > min(t2, deadline):
        raise InputError(f"t1_ms={given.t1_ms:g} leaves no slot up to t2_ms={given.t2_ms:g}.")
    settings = _settings(given, tx_power_dbm, checks_first_choice)
    sizes = numbers_in(given.packet_bytes)
    widths = tuple(tuple(_width(given, each.mcs, size) for size in sizes) for each in settings)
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
        sizes=tuple(map(int, sizes)),
        settings=settings,
        widths=widths,
        starts=given.pool_subchannels - min(widths[0]) + 1,
        packets=given.packets,
        period=(given.rri_ms if given.packets == "on_demand" else given.period_ms or 100) * per_ms,
        intervals=tuple(rri_ms * per_ms for rri_ms in intervals_ms_of(given)),
        rate_by_density=given.congestion_control == "j2945",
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


def _checked_gap_ms(given: SidelinkFields) -> int:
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


def _in_slots(name: str, time_ms: float, slots_per_ms: int) -> int:
    if time_ms * slots_per_ms % 1:
        raise InputError(f"{name}={time_ms:g} is no whole number of {1 / slots_per_ms:g} ms slots.")
    return int(time_ms * slots_per_ms)


def _settings(
    given: SidelinkFields, tx_power_dbm: float, checks_first_choice: bool
) -> tuple[AnySetting, ...]:
    """A class's own value takes the place of the first choice."""
    options: list[list[Any]] = []
    for name, own_name, own, most in (
        ("power_choices_dbm", "tx_power_dbm", tx_power_dbm, math.inf),
        ("mcs_choices", "mcs", given.mcs, schemes.HIGHEST[given.protocol]),
        ("copies_choices", "copies", given.copies, 2 if given.protocol == "lte" else 3),
        ("rri_choices_ms", "rri_ms", given.rri_ms, math.inf),
    ):
        listed = getattr(given, name)
        values = [own] if listed is None else numbers_in(listed)
        if (checks_first_choice and values[0] != own) or len(set(values)) < len(values):
            raise InputError(
                f"{name} must list each value once, and first {own_name}={own:g}, which the "
                "built-in policies use."
            )
        if max(own, *values) > most:
            culprit = own_name if own > most else name
            raise InputError(f"{culprit} must not exceed {most} under this protocol.")
        options.append([own, *values[1:]])
    if math.prod(map(len, options)) > MAX_SETTINGS:
        raise InputError(f"The choices make more than {MAX_SETTINGS} combinations.")
    axes = options if len(options[3]) > 1 else options[:3]
    return tuple(setting_of([dbm, *map(int, rest)]) for dbm, *rest in itertools.product(*axes))


def _width(given: SidelinkFields, mcs: int, packet_bytes: float) -> int:
    pool = given.pool_subchannels
    if given.packet_subchannels is not None:
        if given.packet_subchannels > pool:
            raise InputError(
                f"packet_subchannels={given.packet_subchannels} is wider than the pool of {pool}."
            )
        return given.packet_subchannels
    width = schemes.subchannels_for(given.protocol, mcs, packet_bytes, given.subchannel_rbs)
    if width > pool:
        raise InputError(
            f"A packet of {packet_bytes:g} bytes takes {width} subchannels at MCS {mcs}, and the "
            f"pool has {pool}. Raise mcs or pool_subchannels, or lower packet_bytes."
        )
    return width
