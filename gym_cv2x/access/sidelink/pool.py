"""The constants of the resource pool, as the kernels want them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gym_cv2x.access.scales import SUBCARRIERS_PER_RB, watts
from gym_cv2x.access.sidelink.emission import power_shares
from gym_cv2x.access.standard import DEFAULT_RSRP_DBM
from gym_cv2x.config import Config, mcs
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.streams import Stream, stream_key

SENSING_MS = 1000
CBR_WINDOW_MS, CR_WINDOW_MS = 100, 1000  # TS 36.214 §5.1.30 and §5.1.31
# How old the CBR is when it limits a transmission: TS 36.213 §14.1.1.4B, and by the slots in a ms,
# TS 38.214 table 8.1.6-1.
LTE_CBR_DELAY_SLOTS, NR_CBR_DELAY_SLOTS = 4, {1: 2, 2: 2, 4: 4}
# From a packet's first copy to its last, at most: as far as a control message can point.
LTE_COPY_SPAN_SLOTS, NR_COPY_SPAN_SLOTS = 15, 31
PERIODIC, APERIODIC, CAM = range(3)


class Pool(NamedTuple):
    """Times are in slots. Powers are multiples of the noise on one subchannel.

    A *resource* is a number in one vehicle's selection window: (its slot − the window's first)
    × `starts` + its first subchannel. A *setting* is an index into `Config.grid.settings`.
    """

    is_lte: bool
    subchannels: int
    n_starts: int  # how many first subchannels the narrowest packet can have
    slots_per_ms: int
    window_slots: int  # in the 100 ms for which the channel holds
    t1: int  # the selection window runs from this long after a packet's arrival
    t2: int  # to this long after it
    deadline: int
    rri: int  # the resource reservation interval; 0 for dynamic scheduling
    sensing_delay: int  # NR's T_proc,0: a choice knows nothing of the last so many slots
    reevaluation_lead: int  # NR's T3; 0 without re-evaluation
    copy_span: int  # 0 if no setting has copies
    counter_scale: int  # the C of TS 38.321 §5.22.1.1
    traffic: int  # PERIODIC, APERIODIC or CAM
    packet_period: int  # the mean time between a vehicle's packets
    shortest_gap: int  # between two of them
    controls_congestion: bool
    cbr_delay: int
    resource_elements: int  # across one subchannel
    rsrp_threshold: float  # that the standard starts from, unless a rule says otherwise
    control_threshold: float  # the SINR at which a control message is decoded
    sensitivity: float
    busy_threshold: float  # without the noise
    awareness_m: float
    # The keys of the random streams:
    traffic_key: int
    choice_key: int
    # By setting:
    widths: np.ndarray  # [setting, size of packet], in subchannels
    copies: np.ndarray
    power: np.ndarray  # over `tx_power_dbm`
    copy_energy_j: np.ndarray
    mcs_gain: np.ndarray  # the first setting's SINR threshold, over this one's
    # [setting, width, first subchannel, subchannel]: the share of a packet's power that falls on
    # each subchannel, with in-band emission, times `power`.
    power_shares: np.ndarray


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
    copy_span = LTE_COPY_SPAN_SLOTS if is_lte else NR_COPY_SPAN_SLOTS
    return Pool(
        is_lte=is_lte,
        subchannels=int(config.pool_subchannels),
        n_starts=int(grid.starts),
        slots_per_ms=grid.slots_per_ms,
        window_slots=WINDOW_MS * grid.slots_per_ms,
        t1=grid.t1,
        t2=grid.t2,
        deadline=grid.deadline,
        rri=grid.rri,
        sensing_delay=grid.sensing_delay,
        reevaluation_lead=grid.reevaluation_lead,
        copy_span=copy_span if copies.max() > 1 else 0,
        counter_scale=math.ceil(100 / max(20, config.rri_ms)),
        traffic=("periodic", "aperiodic", "cam").index(config.packets),
        packet_period=(config.period_ms or WINDOW_MS) * grid.slots_per_ms,
        shortest_gap=grid.gap,
        controls_congestion=config.congestion_control,
        cbr_delay=LTE_CBR_DELAY_SLOTS if is_lte else NR_CBR_DELAY_SLOTS[grid.slots_per_ms],
        resource_elements=SUBCARRIERS_PER_RB * config.subchannel_rbs,
        rsrp_threshold=config.over_noise(DEFAULT_RSRP_DBM),
        control_threshold=10 ** (config.control_threshold_db / 10),
        sensitivity=config.over_noise(config.sensitivity_dbm),
        busy_threshold=config.over_noise(config.busy_threshold_dbm) - 1,
        awareness_m=config.awareness_m,
        traffic_key=0,
        choice_key=0,
        widths=np.array(grid.widths),
        copies=copies.astype(np.int64),
        power=power,
        copy_energy_j=watts(power_dbm) / (1000 * grid.slots_per_ms),
        mcs_gain=10 ** ((needed_db[0] - needed_db) / 10),
        power_shares=(np.array(shares) * power[:, None, None, None]).astype(np.float32),
    )
