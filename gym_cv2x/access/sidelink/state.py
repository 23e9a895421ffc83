"""What each vehicle's radio, its UE, holds: its traffic, its grant and its packets."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.access.packets.records import (
    FLAG,
    NEVER,
    PACKET_FIELDS,
    REAL,
    SOURCE_FIELDS,
    TRAFFIC,
    WHOLE,
    record_type,
)
from gym_cv2x.access.sidelink.pool import CR_WINDOW_MS, Pool
from gym_cv2x.access.standard import DEFAULT_PERCENT
from gym_cv2x.config import Config
from gym_cv2x.config.class_grids import by_priority
from gym_cv2x.config.sidelink import MOST_COPIES
from gym_cv2x.config.vehicle_class import DEFAULT_PRIORITY
from gym_cv2x.kernels.compiling import inlined
from gym_cv2x.mobility.membership import Radios

MAX_COPIES = max(MOST_COPIES.values())
_BY_COPY = (np.int64, MAX_COPIES)

Ue: TypeAlias = Any
UE = record_type(
    **SOURCE_FIELDS,
    # What else its class gives it.
    t2=WHOLE,
    deadline=WHOLE,
    priority=WHOLE,
    own_percent=WHOLE,  # NR's X for that priority
    first_setting=WHOLE,  # its settings are those of `Pool` from here on
    arrival_slot=WHOLE,  # of its latest packet
    next_arrival_slot=WHOLE,
    # Its grant: one resource for each copy, in order of time, which repeat after every RRI.
    grant_copies=WHOLE,  # 0 until its first choice
    grant_slots=_BY_COPY,  # of the latest use; the next packet moves them on
    candidate_starts=_BY_COPY,  # the first subchannel of the candidate that was chosen
    was_allowed=_BY_COPY,  # whether the standard's procedure had left that candidate
    candidate_width=WHOLE,  # in subchannels
    grant_width=WHOLE,  # which differs from that if the setting has another MCS
    setting=WHOLE,
    rri=WHOLE,  # before its first grant, that of its first setting
    wanted_rri=WHOLE,  # by SAE J2945/1, in place of its setting's; else 0
    plane=WHOLE,  # of `Pool.planes`, for the grant's next use
    copy_plane=WHOLE,  # and for a packet's later copies
    reselection_counter=WHOLE,  # the packets that the grant may still carry
    selected_slot=WHOLE,  # when it was chosen
    decided_slot=WHOLE,  # or, after that, kept by a policy
    warned_slot=WHOLE,  # of the latest resource that it must give up for a conflict
    last_used_slot=WHOLE,  # when the last packet for it arrived
    reevaluation_slot=WHOLE,  # or that of the check for pre-emption
    chosen_rssi=REAL,  # what it had sensed there
    # The `Rule` that it follows. Re-evaluation uses the threshold and the share in any case.
    rule_k=WHOLE,
    rule_setting=WHOLE,
    min_percent=WHOLE,
    keep_probability=REAL,
    rsrp_threshold=REAL,
    # While it is due:
    candidates_row=WHOLE,  # where its candidates are kept
    own_resource=WHOLE,  # the candidate that would keep its grant, or −1
    follows_density=FLAG,  # by its rule
    heeds_warnings=FLAG,  # as the standard's procedure does
    is_announced=FLAG,  # whether others know its grant, which can then only be pre-empted
    is_due=FLAG,  # it waits for Python to choose
    is_holding=FLAG,  # from one choice until it is due again
    is_delegated=FLAG,  # it follows its rule without ever being due
    is_starting=FLAG,  # it was there at the episode's start, and has had no grant yet
    may_keep=FLAG,  # whether a policy may keep the grant when the counter has run out
    has_unmonitored_slot=FLAG,  # in its grant, or it may have
)

PACKET = record_type(
    **PACKET_FIELDS,
    arrival_slot=WHOLE,
    slots=_BY_COPY,
    starts=_BY_COPY,  # first subchannels
    width=WHOLE,
    setting=WHOLE,
    size_index=WHOLE,
    mcs=WHOLE,
    vehicle_class=WHOLE,  # these four are as in `UE`, when the packet arrived
    rri=WHOLE,
    plane=WHOLE,
    copy_plane=WHOLE,
    reserves=FLAG,  # whether its control message announces the grant's next use
)
RECENT_USE = record_type(slot=WHOLE, width=WHOLE)


class Fleet(NamedTuple):
    """Every array has a row for each vehicle, but `choices`, which has a column."""

    ues: np.ndarray  # UE
    # [vehicle, 2] PACKET. A packet may still be waiting in the slot in which the next arrives.
    packets: np.ndarray
    # The slots of its next events, in arrays of their own so that the loop can scan them quickly:
    next_mac_slot: np.ndarray  # a packet's arrival, or a re-evaluation
    next_transmission_slot: np.ndarray
    may_choose_next: np.ndarray  # whether its next packet is likely to need a grant; only a hint
    choices: np.ndarray  # as in `Access`
    recent_uses: np.ndarray  # [vehicle, entry] RECENT_USE, in no order; for congestion control
    scratch: np.ndarray  # for a list of vehicles


def new_fleet(pool: Pool, config: Config, radios: Radios) -> Fleet:
    vehicles = len(radios.vehicle_class)
    most_packets = CR_WINDOW_MS * pool.slots_per_ms // pool.shortest_gap + 2
    most_uses = most_packets * int(pool.settings["copies"].max()) if pool.controls_congestion else 0
    recent_uses = np.zeros((vehicles, most_uses), RECENT_USE)
    recent_uses["slot"] = -NEVER
    return Fleet(
        ues=_new_ues(config, radios),
        packets=np.zeros((vehicles, 2), PACKET),
        next_mac_slot=np.full(vehicles, NEVER),
        next_transmission_slot=np.full(vehicles, NEVER),
        may_choose_next=np.zeros(vehicles, bool),
        choices=np.zeros((3, vehicles), np.int64),
        recent_uses=recent_uses,
        scratch=np.zeros(vehicles, np.int64),
    )


def _new_ues(config: Config, radios: Radios) -> np.ndarray:
    of_class = np.zeros(len(config.grids), UE)
    for index, (kind, grid) in enumerate(
        zip(config.vehicle_classes.values(), config.grids, strict=True)
    ):
        priority = kind.priority or DEFAULT_PRIORITY
        fields = {
            **{"vehicle_class": index, "traffic": TRAFFIC.index(grid.packets), "rri": grid.rri},
            **{"packet_period": grid.period, "shortest_gap": grid.gap, "n_sizes": len(grid.sizes)},
            **{"t2": grid.t2, "deadline": grid.deadline, "has_packets": kind.sends},
            "priority": priority,
            "own_percent": by_priority(config.percent_by_priority, priority) or DEFAULT_PERCENT,
            "first_setting": index * len(grid.settings),
            "setting": index * len(grid.settings),
            "squared_range_m": (kind.awareness_m or config.awareness_m) ** 2,
        }
        for name, value in fields.items():
            of_class[name][index] = value
    return of_class[radios.vehicle_class]


@inlined
def latest_packet_index(ue: Ue) -> int:
    """Which of its two `Fleet.packets` arrived last. They take turns."""
    return int(ue.packets_so_far & 1)
