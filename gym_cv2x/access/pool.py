"""The sidelink's constants and each vehicle's state, as its kernels want them. Times are slots."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.access.emission import power_shares
from gym_cv2x.config import Config, mcs
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.streams import Stream, stream_key

NEVER = 2**62
MAX_COPIES = 3
SENSING_MS = 1000
CBR_WINDOW_MS, CR_WINDOW_MS = 100, 1000  # TS 36.214 §5.1.30 and §5.1.31
# By slots in a ms: how old the CBR is when it limits a transmission. TS 36.213 §14.1.1.4B, and
# TS 38.214 table 8.1.6-1.
LTE_CBR_DELAY_SLOTS, NR_CBR_DELAY_SLOTS = 4, {1: 2, 2: 2, 4: 4}
DEFAULT_RSRP_DBM, DEFAULT_PERCENT = -110.0, 20
SUBCARRIERS_PER_RB = 12
PERIODIC, APERIODIC, CAM = range(3)


class Rule(NamedTuple):
    """A way of choosing that the kernels can follow with no call to Python."""

    k: int = 0  # among this many quietest; 0 for the standard's procedure
    keep: float = 0.0
    rsrp_dbm: float | None = DEFAULT_RSRP_DBM
    percent: int = DEFAULT_PERCENT
    setting: int = 0


def _record(whole: str, flags: str, real: str = "", **arrays: int) -> np.dtype[np.void]:
    kinds = {np.int64: whole, np.float64: real, np.bool_: flags}
    fields: list[Any] = [(name, np.int64, (length,)) for name, length in arrays.items()]
    fields += [(name, kind, ()) for kind, names in kinds.items() for name in names.split()]
    return np.dtype(fields, align=True)


CAR = _record(
    whole=(
        # Its packets so far; when the latest came, its size's index, and when the next comes.
        "number born size arrives_at "
        # Its grant, beside `slots` and `picks`. `picked_width` is that of the candidates then.
        "copies width picked_width setting counter chosen_at last_used checks_at "
        # While it is due: its row of the views, and the resource that it may keep or −1.
        "row own "
        "k percent rule_setting "  # its rule
        "cam_waited cam_interval cam_repeats cam_x cam_y"
    ),
    real="keep threshold busy_ratio chosen_power cam_speed cam_heading heading",
    # `is_doubtful`: its grant has a resource in a slot that it could not monitor.
    flags="holding is_due may_keep is_automatic is_fresh is_triggered is_doubtful",
    slots=MAX_COPIES,  # of the grant's next occasion, in order
    picks=MAX_COPIES,  # the first subchannel of each copy's candidate
    was_free=MAX_COPIES,  # whether the standard allowed it when it was chosen
)
PACKET = _record(
    # No copies at all means that it is dropped. `first` and `pairs` say where its links are.
    whole="born copies sent width setting first pairs blamed",
    flags="is_waiting announces",
    slots=MAX_COPIES,
    starts=MAX_COPIES,
)
TRANSMISSION = _record(whole="slot width", flags="")


class Fleet(NamedTuple):
    cars: np.ndarray  # CAR
    packets: np.ndarray  # [vehicle, 2] PACKET: one may still be on the air when the next comes
    wakes_at: np.ndarray  # its next arrival or re-evaluation
    airs_at: np.ndarray  # its next transmission
    choices: np.ndarray  # [(made, kept, replaced), vehicle]
    found: np.ndarray  # scratch
    # [vehicle, entry] TRANSMISSION: all of its last second, in no order. For congestion control.
    transmissions: np.ndarray


class Pool(NamedTuple):
    """Powers are multiples of the noise on one subchannel. See also `config.sidelink.Grid`."""

    is_lte: bool
    subchannels: int
    starts: int
    slots_per_ms: int
    t1: int
    t2: int
    deadline: int
    gap: int
    rri: int
    sensing_delay: int
    reevaluation_lead: int
    copy_span: int  # from a packet's first copy to its last, at most
    counter_scale: int  # TS 38.321 §5.22.1.1's C
    packets: int
    period: int
    controls_congestion: bool
    cbr_delay: int
    elements: int  # resource elements across one subchannel
    rsrp_threshold: float  # that the standard starts from, unless a rule says otherwise
    control_threshold: float
    sensitivity: float
    busy_threshold: float
    awareness_m: float
    traffic_key: int
    choice_key: int
    # By setting:
    widths: np.ndarray  # [setting, size]
    copies: np.ndarray
    power: np.ndarray  # over `tx_power_dbm`
    ease: np.ndarray  # the config's SINR threshold over that of the setting's MCS
    shares: np.ndarray  # [setting, width, start, subchannel], times `power`


def new_fleet(pool: Pool, vehicles: int) -> Fleet:
    records = np.zeros(vehicles, CAR), np.zeros((vehicles, 2), PACKET)
    timers = np.full(vehicles, NEVER), np.full(vehicles, NEVER)
    counts = np.zeros((3, vehicles), np.int64), np.zeros(vehicles, np.int64)
    most_packets = CR_WINDOW_MS * pool.slots_per_ms // pool.gap + 2
    entries = most_packets * int(pool.copies.max()) if pool.controls_congestion else 0
    transmissions = np.zeros((vehicles, entries), TRANSMISSION)
    transmissions["slot"] = -NEVER
    return Fleet(*records, *timers, *counts, transmissions)


def pool_of(config: Config, seed: int) -> Pool:
    traffic_key, choice_key = stream_key(seed, Stream.PACKETS), stream_key(seed, Stream.TIMERS)
    return _pool_of(config)._replace(traffic_key=traffic_key, choice_key=choice_key)


@functools.lru_cache(maxsize=4)
def _pool_of(config: Config) -> Pool:
    grid, is_lte = config.grid, config.protocol == "lte"
    power_dbm, schemes, copies = np.array(grid.settings).T
    power = 10 ** ((power_dbm - config.tx_power_dbm) / 10)
    needed_db = np.array([config.needed_sinr_db(setting.mcs) for setting in grid.settings])
    band = (config.pool_subchannels, config.subchannel_rbs, config.in_band_emission)
    shares = [
        power_shares(config.protocol, mcs.bits_per_symbol(config.protocol, scheme), *band)
        for scheme in schemes
    ]
    return Pool(
        is_lte=is_lte,
        subchannels=int(config.pool_subchannels),
        starts=int(grid.starts),
        slots_per_ms=grid.slots_per_ms,
        t1=grid.t1,
        t2=grid.t2,
        deadline=grid.deadline,
        gap=grid.gap,
        rri=grid.rri,
        sensing_delay=grid.sensing_delay,
        reevaluation_lead=grid.reevaluation_lead,
        copy_span=(15 if is_lte else 31) if copies.max() > 1 else 0,
        counter_scale=math.ceil(100 / max(20, config.rri_ms)),
        packets=("periodic", "aperiodic", "cam").index(config.packets),
        period=(config.period_ms or WINDOW_MS) * grid.slots_per_ms,
        controls_congestion=config.congestion_control,
        cbr_delay=LTE_CBR_DELAY_SLOTS if is_lte else NR_CBR_DELAY_SLOTS[grid.slots_per_ms],
        elements=SUBCARRIERS_PER_RB * config.subchannel_rbs,
        rsrp_threshold=config.over_noise(DEFAULT_RSRP_DBM),
        control_threshold=10 ** (config.control_threshold_db / 10),
        sensitivity=config.over_noise(config.sensitivity_dbm),
        busy_threshold=config.over_noise(config.busy_threshold_dbm) - 1,  # an RSSI includes noise
        awareness_m=config.awareness_m,
        traffic_key=0,
        choice_key=0,
        widths=np.array(grid.widths),
        copies=copies.astype(np.int64),
        power=power,
        ease=10 ** ((needed_db[0] - needed_db) / 10),
        shares=(np.array(shares) * power[:, None, None, None]).astype(np.float32),
    )
