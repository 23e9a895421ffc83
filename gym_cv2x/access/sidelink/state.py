"""What each vehicle's radio, its UE, holds: its traffic, its grant and its packets.

These are NumPy records, whose fields a kernel reads and writes as attributes.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.access.sidelink.pool import CR_WINDOW_MS, TRAFFIC, Pool
from gym_cv2x.access.standard import DEFAULT_PERCENT
from gym_cv2x.config import Config
from gym_cv2x.config.class_grids import by_priority
from gym_cv2x.config.sidelink import MOST_COPIES
from gym_cv2x.config.vehicle_class import DEFAULT_PRIORITY
from gym_cv2x.kernels.compiling import inlined
from gym_cv2x.mobility.membership import Radios

NEVER = 2**62  # in place of a slot
MAX_COPIES = max(MOST_COPIES.values())
_WHOLE, _REAL, _FLAG, _BY_COPY = np.int64, np.float64, np.bool_, (np.int64, MAX_COPIES)


def record_type(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


Ue: TypeAlias = Any
UE = record_type(
    # What its class gives it.
    vehicle_class=_WHOLE,
    traffic=_WHOLE,  # an index into `pool.TRAFFIC`
    packet_period=_WHOLE,  # the mean time between its packets
    shortest_gap=_WHOLE,  # between two of them
    n_sizes=_WHOLE,
    t2=_WHOLE,
    deadline=_WHOLE,
    priority=_WHOLE,
    own_percent=_WHOLE,  # NR's X for that priority
    first_setting=_WHOLE,  # its settings are those of `Pool` from here on
    squared_range_m=_REAL,  # within which its links count
    # Its traffic.
    packets_so_far=_WHOLE,
    arrival_slot=_WHOLE,  # of its latest packet
    size_index=_WHOLE,  # of that packet, in `Config.grid.sizes`
    next_arrival_slot=_WHOLE,
    # Its grant: one resource for each copy, in order of time, which repeat after every RRI.
    grant_copies=_WHOLE,  # 0 until its first choice
    grant_slots=_BY_COPY,  # of the latest use; the next packet moves them on
    candidate_starts=_BY_COPY,  # the first subchannel of the candidate that was chosen
    was_allowed=_BY_COPY,  # whether the standard's procedure had left that candidate
    candidate_width=_WHOLE,  # in subchannels
    grant_width=_WHOLE,  # which differs from that if the setting has another MCS
    setting=_WHOLE,
    rri=_WHOLE,  # before its first grant, that of its first setting
    wanted_rri=_WHOLE,  # by SAE J2945/1, in place of its setting's; else 0
    plane=_WHOLE,  # of `Pool.planes`, for the grant's next use
    copy_plane=_WHOLE,  # and for a packet's later copies
    reselection_counter=_WHOLE,  # the packets that the grant may still carry
    selected_slot=_WHOLE,  # when it was chosen
    decided_slot=_WHOLE,  # or, after that, kept by a policy
    warned_slot=_WHOLE,  # of the latest resource that it must give up for a conflict
    last_used_slot=_WHOLE,  # when the last packet for it arrived
    reevaluation_slot=_WHOLE,  # or that of the check for pre-emption
    chosen_rssi=_REAL,  # what it had sensed there
    # The `Rule` that it follows. Re-evaluation uses the threshold and the share in any case.
    rule_k=_WHOLE,
    rule_setting=_WHOLE,
    min_percent=_WHOLE,
    keep_probability=_REAL,
    rsrp_threshold=_REAL,
    # While it is due:
    candidates_row=_WHOLE,  # where its candidates are kept
    own_resource=_WHOLE,  # the candidate that would keep its grant, or −1
    busy_ratio=_REAL,  # over the last whole window, for the feature
    has_packets=_FLAG,
    follows_density=_FLAG,  # by its rule
    heeds_warnings=_FLAG,  # as the standard's procedure does
    is_announced=_FLAG,  # whether others know its grant, which can then only be pre-empted
    is_due=_FLAG,  # it waits for Python to choose
    is_holding=_FLAG,  # from one choice until it is due again
    is_delegated=_FLAG,  # it follows its rule without ever being due
    is_starting=_FLAG,  # it was there at the episode's start, and has had no grant yet
    may_keep=_FLAG,  # whether a policy may keep the grant when the counter has run out
    has_unmonitored_slot=_FLAG,  # in its grant, or it may have
    # What triggers its CAMs. Times are in windows, and positions in the channel's units.
    is_cam_triggered=_FLAG,
    windows_since_cam=_WHOLE,
    cam_interval=_WHOLE,
    cam_repeats=_WHOLE,
    cam_x=_WHOLE,
    cam_y=_WHOLE,
    cam_speed_mps=_REAL,
    cam_heading_degrees=_REAL,
    heading_degrees=_REAL,
)

Packet: TypeAlias = Any
PACKET = record_type(
    arrival_slot=_WHOLE,
    copies=_WHOLE,  # 0 if congestion control has dropped them all
    copies_sent=_WHOLE,  # which is also the index of the next
    slots=_BY_COPY,
    starts=_BY_COPY,  # first subchannels
    width=_WHOLE,
    setting=_WHOLE,
    size_index=_WHOLE,
    mcs=_WHOLE,
    addressees=_WHOLE,  # the others in its group, or its destination; 0 for a broadcast
    unconfirmed=_WHOLE,  # a bit for each of them whose ACK has yet to come, by its member ID
    vehicle_class=_WHOLE,
    squared_range_m=_REAL,  # these four are as in `UE`, when the packet arrived
    rri=_WHOLE,
    plane=_WHOLE,
    copy_plane=_WHOLE,
    period=_WHOLE,  # the mean time since the packet before
    first_link=_WHOLE,  # its receivers are the entries of `Receptions.links` from here
    n_links=_WHOLE,
    n_blames=_WHOLE,  # its entries in `Scoring.blames`
    is_waiting=_FLAG,  # until its last copy has gone
    reserves=_FLAG,  # whether its control message announces the grant's next use
)
RECENT_USE = record_type(slot=_WHOLE, width=_WHOLE)


class Fleet(NamedTuple):
    """Every array has a row for each vehicle, but `choices`, which has a column."""

    ues: np.ndarray  # UE
    # [vehicle, 2] PACKET. A packet may still be waiting in the slot in which the next arrives.
    packets: np.ndarray
    # The slots of its next events, in arrays of their own so that the loop can scan them quickly:
    next_mac_slot: np.ndarray  # a packet's arrival, or a re-evaluation
    next_transmission_slot: np.ndarray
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
