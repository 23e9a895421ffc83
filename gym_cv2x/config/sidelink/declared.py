"""The fields of `Config` that LTE and NR add, each with its default, range and meaning."""

import dataclasses
from typing import Any

import numpy as np

from gym_cv2x.config.fields import checked_by, choice, flag, number, several
from gym_cv2x.config.protocols import PROTOCOLS
from gym_cv2x.errors import InputError

WINDOW_MS = 100  # positions and link powers are renewed this often
PRIORITIES = 8


def _checked_congestion_control(given: Any) -> bool | str:
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if not (isinstance(given, str) and given in ("j2945", "reactive", "adaptive")):
        raise InputError(
            "congestion_control must be true or false, or 'j2945', or under 802.11p 'reactive' or "
            f"'adaptive', not {given!r}."
        )
    return given


@dataclasses.dataclass(frozen=True, kw_only=True)
class SidelinkFields:
    """The fields of `Config` that LTE and NR add. None stands for the protocol's own value."""

    protocol: str = choice(
        *PROTOCOLS,
        meaning="The paper's idealised access, LTE-V2X mode 4, NR-V2X mode 2, or IEEE 802.11p.",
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
        "between packets, up to 100; under 802.11p, 1,000.",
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
        "packet fits. With `mcs_selection=per_packet` it only sets the width of a new grant.",
        whole=True,
    )
    mcs_selection: str = choice(
        "fixed",
        "per_packet",
        meaning="Whether all packets go at `mcs`, or each at the most robust scheme that fits its "
        "grant.",
    )
    lowest_mcs: int = number(
        None, 0, 28, "The lowest scheme that a packet may take. By default 0.", whole=True
    )
    highest_mcs: int = number(
        None,
        0,
        28,
        "The highest. By default 11, or the lowest at which the largest packet fits.",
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
        4,
        "How often each packet is sent, at most: 1 by default, and up to 2 in LTE and 4 in NR.",
        whole=True,
    )
    combining: str = choice(
        "none",
        "chase",
        meaning="Whether a receiver decodes each copy by itself, or adds up their SINRs.",
    )
    data_needs_control: bool | None = flag(
        None,
        "Whether a copy is lost if its control message is. By default only with `feedback`, which "
        "needs that.",
    )
    control_boost: bool = flag(
        False, "Whether LTE's control message is sent 3 dB stronger than the data."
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
        "vehicle's rate by how many others it hears. In place of true, 802.11p has ETSI's "
        "`reactive` and `adaptive`.",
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
        4,
        "The numbers of copies that an action chooses among, beginning with `copies`.",
        whole=True,
    )
    rri_choices_ms: Any = several(
        "rri_choices_ms",
        1,
        1000,
        "The reservation intervals that an action chooses among. The first is `rri_ms`. Under "
        "802.11p they are the times between packets.",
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
    feedback: str = choice(
        "none",
        "nack",
        "ack",
        meaning="NR's HARQ. With `nack`, whoever misses a packet asks for the next copy. With "
        "`ack`, each member of a class's group, or its destination, confirms the packet.",
    )
    feedback_range_m: float | None = number(
        None,
        1,
        5000,
        "Only receivers within this distance send a NACK. By default all within `awareness_m` do.",
    )
    feedback_zone_m: int = number(
        None,
        5,
        50,
        "The side of the zones by which that distance is known. By default the smallest whose "
        "numbers do not repeat within range.",
        whole=True,
    )
    feedback_period_slots: int = number(
        None, 1, 4, "Every so many slots end with feedback: 1, 2 or, by default, 4.", whole=True
    )
    feedback_gap_slots: int = number(
        2, 2, 3, "The least time from a copy to its feedback.", whole=True
    )
    feedback_shift_pairs: int = number(
        6, 1, 6, "The feedbacks that share one RB by cyclic shifts: 1, 2, 3 or 6.", whole=True
    )
    feedback_threshold_db: float = number(
        0.0, -100, 100, "The SINR on its RB above which a feedback is detected."
    )
    conflict_warnings: bool = flag(
        False,
        "Whether NR's vehicles warn a sender whose next resource is in conflict (Release 17's "
        "scheme 2).",
    )
    conflict_rsrp_dbm: float = number(
        -128.0, -160, 0, "The RSRP above which another's reservation makes such a conflict."
    )
    reception_reports: bool = flag(
        False,
        "Whether each packet also says which resources its sender decoded in the last 100 ms. "
        "This goes beyond the standard.",
    )


SIDELINK_FIELDS = tuple(field.name for field in dataclasses.fields(SidelinkFields))
# Those that 802.11p has too.
OF_ALL_PACKETS = (
    *("protocol", "packets", "period_ms", "deadline_ms", "packet_bytes", "congestion_control"),
    *("power_choices_dbm", "rri_ms", "rri_choices_ms"),
)
