"""What each vehicle's radio, its *station*, holds. Times are in µs, and powers over the noise."""

import functools
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.access.packets import usage
from gym_cv2x.access.packets.addressing import ADDRESS_FIELDS, enter_addressees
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
from gym_cv2x.access.scales import watts
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.thresholds import inverse_thresholds
from gym_cv2x.config import Config
from gym_cv2x.config.csma import rates
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.lanes import LANES
from gym_cv2x.kernels.streams import Stream, stream_key

US_PER_MS = 1000
WINDOW_US = WINDOW_MS * US_PER_MS
SLOT_US, SIFS_US = 13, 32  # IEEE 802.11 clause 17, at 10 MHz
EIFS_OVER_AIFS_US = SIFS_US + rates.frame_us(14, 3)  # time for an ACK at the lowest rate
NOTICE_US = 4  # until the others sense a frame. One that starts meanwhile collides with it
NO_BACKOFF = -1

Station: TypeAlias = Any
STATION = record_type(
    **SOURCE_FIELDS | ADDRESS_FIELDS,
    aifs_us=WHOLE,
    deadline_us=WHOLE,
    # How it sends, by its setting and by congestion control.
    power=REAL,  # over `tx_power_dbm`
    mcs=WHOLE,  # an index into DATA_RATES_MBPS
    contention_window=WHOLE,
    jitter_us=WHOLE,  # its period varies by up to so much either way
    # DCC's gate stays shut after a packet for the longer of a time, and a multiple of its airtime.
    least_gap_us=WHOLE,
    gap_per_airtime=REAL,
    gate_opens_us=WHOLE,
    # Its queue, which holds one packet.
    arrival_us=WHOLE,  # of its latest packet; −1 before the first
    next_arrival_us=WHOLE,
    has_packet=FLAG,
    is_past_gate=FLAG,  # whether that packet contends for the channel
    backoff_slots=WHOLE,  # that are left to count, or NO_BACKOFF
    backoffs_drawn=WHOLE,
    access_us=WHOLE,  # when it may send if the channel stays idle; NEVER while it is busy
    # Of its frame on the air, or else NEVER:
    noticed_us=WHOLE,
    end_us=WHOLE,
    # Since its last choice, for its sensors:
    waited_us=WHOLE,
    packets_ended=WHOLE,
)

Frame: TypeAlias = Any
_FRAME_FIELDS = {
    **dict.fromkeys(("sender", "number", "size_index", "mcs"), WHOLE),
    **dict.fromkeys(("arrival_us", "start_us", "end_us"), WHOLE),
    "power": REAL,
}
FRAME = record_type(**_FRAME_FIELDS)
CSMA_PACKET = record_type(**PACKET_FIELDS, frame=WHOLE)  # its index in `CsmaNetwork.frames`
ON_AIR, DROPPING = range(2)  # a station's two `CsmaNetwork.packets`

# The rows of `CsmaNetwork.radios`, which holds what a frame changes at all its receivers at once.
# Times count from this window's start, so that a float32 holds them exactly.
LOCKED_ON = 0  # 1 + the sender whose frame it is receiving; else 0
LOCKED_AT = 1
SIGNAL = 2  # that frame's power when its preamble was caught; else 0
SIGNAL_NOW = 3  # its part of the total, which differs once the channel has moved on
WORST = 4  # the highest (interference + noise) / signal during it
SENDS_UNTIL = 5
QUIET_FROM = 6  # AIFS counts from here; BUSY while the channel is
EXTRA_WAIT = 7  # for EIFS, when the channel next falls idle
CONTENDS = 8  # 1 while it has a backoff, or a packet that waits for AIFS to pass
IS_LOUD = 9  # 1 while the channel counts as busy for the CBR
LOUD_US = 10  # the ends of those spells, less their starts
RADIO_ROWS = 11
BUSY, LONG_AGO = 1e9, -1e6
# The rows of `CsmaNetwork.bits`, about the frame at hand.
OCCUPIED, DECODED, SENDING, STRONG, LINKED = range(5)


class Rules(NamedTuple):
    """The constants of an episode."""

    sensitivity: float
    preamble_sinr: float
    carrier_sense: float
    energy_detection: float
    busy_threshold: float  # of the CBR, without the noise
    capture: float  # a ratio of powers; infinite without capture
    eifs_us: float  # over AIFS; 0 without EIFS
    watts: float  # at `tx_power_dbm`
    traffic_key: int
    backoff_key: int
    frame_us: np.ndarray  # [class, size, MCS]
    longest_frame_us: int
    inverse_thresholds: np.ndarray  # 1 / the SINR that `data_rate_mbps` needs: one, or by a draw
    gains: np.ndarray  # [MCS]: that SINR, over the one that this needs


class CsmaNetwork(NamedTuple):
    """All that the events change."""

    stations: np.ndarray  # [vehicle] STATION
    packets: np.ndarray  # [vehicle, (ON_AIR, DROPPING)] CSMA_PACKET
    members: np.ndarray  # as in `Addressees`
    agenda: np.ndarray  # as in `agenda.py`
    frames: np.ndarray  # FRAME, in order of their starts: this window's, after the last few before
    n_frames: np.ndarray  # [1]
    usage: np.ndarray  # as in `packets/usage.py`
    jammers: np.ndarray  # their rows
    window_start_us: int
    draw_keys: np.ndarray  # of this window's thresholds, as `tiles.draw_keys` gives them
    # By the channel's tiles:
    radios: np.ndarray  # [tile, row, lane]
    # [tile, lane]: the power of all near frames. It is float64, since a loud frame that is added
    # and taken away again must leave the weak ones as they were.
    total: np.ndarray
    far_total: np.ndarray  # [group of tiles, lane]: the median power of the far frames
    on_air: np.ndarray  # [1]: the sum of all frames' `power`
    bits: np.ndarray  # [tile, row]: scratch, with a bit for each lane
    sinr: np.ndarray  # [tile, lane]: scratch


def rules_of(config: Config, seed: int) -> Rules:
    traffic_key, backoff_key = stream_key(seed, Stream.PACKETS), stream_key(seed, Stream.BACKOFF)
    return _rules_of(config)._replace(traffic_key=traffic_key, backoff_key=backoff_key)


@functools.lru_cache(maxsize=4)
def _rules_of(config: Config) -> Rules:
    inverses, kinds = inverse_thresholds(config), config.station_kinds
    if inverses is None:
        inverses = np.array([10 ** (-config.sinr_threshold_db / 10)], np.float32)
    frame_us = [
        [
            [rates.frame_us(size + config.header_bytes, r) for r in rates.DATA_RATES_MBPS]
            for size in sizes
        ]
        for sizes in sizes_of(config).tolist()
    ]
    middles_db = np.array([curve.sinr_db for curve in rates.ERROR_CURVES.values()])
    return Rules(
        sensitivity=config.over_noise(config.sensitivity_dbm),
        preamble_sinr=10 ** (config.preamble_sinr_db / 10),
        carrier_sense=config.over_noise(config.carrier_sense_dbm),
        energy_detection=config.over_noise(config.energy_detection_dbm),
        busy_threshold=config.over_noise(config.busy_threshold_dbm) - 1,
        capture=np.inf if config.capture_db is None else 10 ** (config.capture_db / 10),
        eifs_us=float(EIFS_OVER_AIFS_US * config.eifs),
        watts=watts(config.tx_power_dbm),
        traffic_key=0,
        backoff_key=0,
        frame_us=np.array(frame_us),
        longest_frame_us=max(kind.longest_frame_us(config.header_bytes) for kind in kinds),
        inverse_thresholds=inverses,
        gains=10 ** ((rates.ERROR_CURVES[config.data_rate_mbps].sinr_db - middles_db) / 10),
    )


def sizes_of(config: Config) -> np.ndarray:
    """[class, size], in bytes without the headers."""
    most = max(len(kind.sizes) for kind in config.station_kinds)
    return np.array([np.resize(kind.sizes, most) for kind in config.station_kinds])


def new_network(channel: Channel, most_packets: int) -> CsmaNetwork:
    """Before there are tiles. A station sends at most `most_packets` frames in a window."""
    config, radios = channel.scenario.config, channel.radios
    of_class = np.zeros(len(config.station_kinds), STATION)
    for index, (given, kind) in enumerate(
        zip(config.vehicle_classes.values(), config.station_kinds, strict=True)
    ):
        fields = {
            **{"traffic": TRAFFIC.index(kind.packets), "n_sizes": len(kind.sizes)},
            **{"shortest_gap": kind.shortest_gap_ms * US_PER_MS, "has_packets": given.sends},
            "squared_range_m": (given.awareness_m or config.awareness_m) ** 2,
            "aifs_us": SIFS_US + SLOT_US * kind.aifs_slots,
            "deadline_us": kind.deadline_ms * US_PER_MS,
            **dict.fromkeys(("next_arrival_us", "access_us", "noticed_us", "end_us"), NEVER),
        }
        for name, value in fields.items():
            of_class[name][index] = value
    stations, addressees = of_class[radios.vehicle_class], channel.scenario.addressees(channel.seed)
    enter_addressees(stations, addressees, radios.vehicle_class)
    by_lane = np.zeros((0, LANES), np.float32)
    return CsmaNetwork(
        stations=stations,
        packets=np.zeros((len(stations), 2), CSMA_PACKET),
        members=addressees.members,
        agenda=np.full(2 * len(stations), NEVER),
        frames=np.zeros(2 * most_packets * len(stations), FRAME),
        n_frames=np.zeros(1, np.int64),
        usage=np.zeros((len(of_class), usage.COLUMNS)),
        jammers=np.flatnonzero(~radios.receives),
        window_start_us=0,
        draw_keys=np.zeros((2, 0, LANES), np.int32),
        radios=np.zeros((0, RADIO_ROWS, LANES), np.float32),
        total=np.zeros((0, LANES)),
        far_total=by_lane,
        on_air=np.zeros(1),
        bits=np.zeros((0, 5), np.int64),
        sinr=by_lane,
    )
