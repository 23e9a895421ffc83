"""The constants of the resource pool, as the kernels want them."""

import functools
from typing import NamedTuple

import numpy as np

from gym_cv2x.access.scales import SUBCARRIERS_PER_RB, watts
from gym_cv2x.access.sidelink.emission import boosted_densities, power_shares
from gym_cv2x.access.standard import DEFAULT_RSRP_DBM
from gym_cv2x.config import Config
from gym_cv2x.config.feedback import bits_in_occasion, least_copy_gap
from gym_cv2x.config.fields import numbers_in
from gym_cv2x.config.sidelink import PRIORITIES, WINDOW_MS, AnySetting, mcs
from gym_cv2x.config.sidelink.transport_blocks import LTE_CONTROL_RBS
from gym_cv2x.config.sidelink.widths import PacketWidths
from gym_cv2x.config.vehicle_class import DEFAULT_PRIORITY
from gym_cv2x.kernels.streams import Stream, stream_key

SENSING_MS = 1000
CBR_WINDOW_MS, CR_WINDOW_MS = 100, 1000  # TS 36.214 §5.1.30 and §5.1.31
# How old the CBR is when it limits a transmission: TS 36.213 §14.1.1.4B, and by the slots in a ms,
# TS 38.214 table 8.1.6-1.
LTE_CBR_DELAY_SLOTS, NR_CBR_DELAY_SLOTS = 4, {1: 2, 2: 2, 4: 4}
# From a packet's first copy to its last, at most: as far as a control message can point.
LTE_COPY_SPAN_SLOTS, NR_COPY_SPAN_SLOTS = 15, 31
# A *plane* of the sensing history holds the reservations of one interval and one priority. Those
# of interval 0 are of single resources. A pool of one interval and one priority has one plane.
PLANE = np.dtype(
    [
        ("rri", np.int64),
        ("priority", np.int64),  # 0 if the pool does not heed priorities
        ("first_cell", np.int64),  # of its ring, in `SensingHistory.reserved`
        ("cells", np.int64),
        ("weights", np.float64, PRIORITIES + 1),  # by own priority: 1 over the threshold's offset
    ]
)
SETTING = np.dtype(
    [
        ("rri", np.int64),
        ("copies", np.int64),
        ("power", np.float64),  # over `tx_power_dbm`
        ("copy_energy_j", np.float64),
    ]
)
SCHEME = np.dtype(
    [
        ("modulation", np.int64),  # an index into MODULATIONS
        # The SINR threshold of the config's MCS over this one's: in a whole slot, and in one that
        # ends with feedback.
        ("gain", np.float64, 2),
    ]
)
MODULATIONS = (2, 4, 6)  # in bits per symbol
CONTROL, DATA = range(2)


class Pool(NamedTuple):
    """Times are in slots. Powers are multiples of the noise on one subchannel.

    A *resource* is a number in one vehicle's selection window: (its slot − the window's first)
    × `starts` + its first subchannel. A *setting* is an index into the settings of all
    classes, one class after the other. What else differs by class is in each vehicle's `UE`.
    """

    is_lte: bool
    subchannels: int
    n_starts: int  # how many first subchannels the narrowest packet can have
    slots_per_ms: int
    window_slots: int  # in the 100 ms for which the channel holds
    t1: int  # the selection window runs from this long after a packet's arrival
    t2: int  # to at most this long after it
    deadline: int  # the longest of any class
    rri: int  # the default class's resource reservation interval; 0 for dynamic scheduling
    sensing_delay: int  # NR's T_proc,0: a choice knows nothing of the last so many slots
    t3: int  # how long before a resource NR checks it again
    reevaluates: bool
    preempts: bool
    copy_span: int  # 0 if no setting has copies
    copy_gap: int  # the least time between two copies, which leaves room for feedback
    feedback_period: int  # 0 if no slot ends with feedback
    needs_control: bool  # whether data is lost with its control message
    shortest_gap: int  # between two packets of any vehicle
    controls_congestion: bool
    cbr_delay: int
    resource_elements: int  # across one subchannel
    rsrp_threshold: float  # that the standard starts from, unless a rule says otherwise
    control_threshold: float  # the SINR at which a control message is decoded
    sensitivity: float
    busy_threshold: float  # without the noise
    control_part: float  # of a subchannel, if control is boosted and so told from data; else 0
    # The keys of the random streams:
    traffic_key: int
    choice_key: int
    planes: np.ndarray  # PLANE
    settings: np.ndarray  # SETTING
    schemes: np.ndarray  # SCHEME, by MCS
    widths: np.ndarray  # [setting, size of packet]: of a new grant, in subchannels
    mcs_on: np.ndarray  # [setting, size of packet, width of the grant]; or DOES_NOT_FIT
    densities: np.ndarray  # [width, (CONTROL, DATA)]: the power on an RB, over an even spread's
    power_shares: np.ndarray  # [modulation, width, first subchannel, column], as in `emission.py`


def pool_of(config: Config, seed: int) -> Pool:
    traffic_key, choice_key = stream_key(seed, Stream.PACKETS), stream_key(seed, Stream.TIMERS)
    return _pool_of(config)._replace(traffic_key=traffic_key, choice_key=choice_key)


@functools.lru_cache(maxsize=4)
def _pool_of(config: Config) -> Pool:
    grid, is_lte = config.grid, config.protocol == "lte"
    settings = all_settings(config)
    band = (config.pool_subchannels, config.subchannel_rbs, config.in_band_emission)
    shares = [power_shares(config.protocol, n, *band, config.control_boost) for n in MODULATIONS]
    has_copies = any(setting.copies > 1 for setting in settings)
    copy_span = (LTE_COPY_SPAN_SLOTS if is_lte else NR_COPY_SPAN_SLOTS) * has_copies
    sizes = max(len(each.sizes) for each in config.grids)
    widths = [np.resize(row, sizes) for each in config.grids for row in each.widths]
    densities = np.ones((config.pool_subchannels + 1, 2))
    for width in range(1, len(densities) * config.control_boost):
        densities[width] = boosted_densities(width * config.subchannel_rbs)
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
        t3=grid.t3,
        reevaluates=not is_lte and config.reevaluation is not False,
        preempts=config.preemption,
        copy_span=copy_span,
        copy_gap=least_copy_gap(config, grid) if config.kinds_of_feedback else 1,
        feedback_period=int(config.feedback_period_slots or 0),
        needs_control=config.needs_control,
        shortest_gap=grid.gap,
        controls_congestion=config.congestion_control is True,
        cbr_delay=LTE_CBR_DELAY_SLOTS if is_lte else NR_CBR_DELAY_SLOTS[grid.slots_per_ms],
        resource_elements=SUBCARRIERS_PER_RB * config.subchannel_rbs,
        rsrp_threshold=config.over_noise(DEFAULT_RSRP_DBM),
        control_threshold=10 ** (config.control_threshold_db / 10),
        sensitivity=config.over_noise(config.sensitivity_dbm),
        busy_threshold=config.over_noise(config.busy_threshold_dbm) - 1,
        control_part=LTE_CONTROL_RBS / config.subchannel_rbs * config.control_boost,
        traffic_key=0,
        choice_key=0,
        planes=_planes_of(config, copy_span),
        settings=_settings_of(config),
        schemes=_schemes_of(config),
        widths=np.array(widths),
        mcs_on=_mcs_on(config, sizes),
        densities=densities,
        power_shares=np.array(shares),
    )


def _settings_of(config: Config) -> np.ndarray:
    of_classes = [(grid, setting) for grid in config.grids for setting in grid.settings]
    settings = np.zeros(len(of_classes), SETTING)
    power_dbm = np.array([setting.power_dbm for _, setting in of_classes], float)
    settings["rri"] = [(s.rri_ms or 0) * grid.slots_per_ms or grid.rri for grid, s in of_classes]
    settings["copies"] = [setting.copies for _, setting in of_classes]
    settings["power"] = 10 ** ((power_dbm - config.tx_power_dbm) / 10)
    settings["copy_energy_j"] = watts(power_dbm) / (1000 * config.grid.slots_per_ms)
    return settings


def _schemes_of(config: Config) -> np.ndarray:
    protocol, schemes = config.protocol, np.zeros(mcs.HIGHEST[config.protocol] + 1, SCHEME)
    needed_db, loss = np.full((len(schemes), 2), np.inf), config.throughput_loss_coefficient
    for index in range(len(schemes)):
        schemes["modulation"][index] = MODULATIONS.index(mcs.bits_per_symbol(protocol, index))
        needed_db[index, 0] = mcs.threshold_db(mcs.bits_per_element(protocol, index), loss)
        if bits := bits_in_occasion(config, index):
            needed_db[index, 1] = mcs.threshold_db(bits, loss)
    schemes["gain"] = 10 ** ((needed_db[config.mcs, 0] - needed_db) / 10)
    return schemes


def _mcs_on(config: Config, sizes: int) -> np.ndarray:
    @functools.cache
    def by_width(fit: PacketWidths, scheme: int, size_bytes: int) -> list[int]:
        return [fit.scheme_on(w, scheme, size_bytes) for w in range(config.pool_subchannels + 1)]

    return np.array(
        [
            [
                by_width(grid.fit, setting.mcs, size)
                for size in np.resize(grid.sizes, sizes).tolist()
            ]
            for grid in config.grids
            for setting in grid.settings
        ]
    )


def all_settings(config: Config) -> list[AnySetting]:
    return [setting for grid in config.grids for setting in grid.settings]


def _planes_of(config: Config, copy_span: int) -> np.ndarray:
    grid, heeds_priority = config.grid, config.preemption or config.rsrp_offsets_db is not None
    kinds = {
        (rri, (kind.priority or DEFAULT_PRIORITY) * heeds_priority)
        for kind, own in zip(config.vehicle_classes.values(), config.grids, strict=True)
        for rri in (own.intervals if kind.sends else ())
    }
    is_mixed = len(kinds) > 1 or config.rsrp_offsets_db is not None
    if is_mixed:  # a copy of the packet at hand does not repeat
        kinds |= {(0, priority) for _, priority in kinds if copy_span or len(kinds) == 1}
    planes = np.zeros(len(kinds), PLANE)
    planes["rri"], planes["priority"] = np.transpose(sorted(kinds))
    ahead = (
        planes["rri"] + grid.sensing_delay
        if is_mixed
        else max(grid.rri, grid.t2 + grid.sensing_delay)
    )
    planes["cells"] = (ahead + copy_span + 2) * config.pool_subchannels
    planes["first_cell"] = planes["cells"].cumsum() - planes["cells"]
    offsets_db = np.zeros((PRIORITIES + 1, PRIORITIES + 1))  # [own, heard]
    offsets_db[1:, 1:] = np.resize(
        numbers_in(config.rsrp_offsets_db or 0), (PRIORITIES, PRIORITIES)
    )
    planes["weights"] = 10 ** (-offsets_db[:, planes["priority"]].T / 10)
    return planes
