"""The one place where a parameter gets its default, its range and its meaning."""

import dataclasses
from typing import Any

from gym_cv2x.config.classes import checked_classes
from gym_cv2x.config.csma_fields import CsmaFields
from gym_cv2x.config.error_curves import checked_curve
from gym_cv2x.config.fields import checked_by, choice, flag, number
from gym_cv2x.config.path_loss import checked_path_loss
from gym_cv2x.config.sidelink import SidelinkFields
from gym_cv2x.errors import unknown_name

MAX_VEHICLES = 50_000
MAX_SUBCHANNELS = 1000
DROPS = ("A", "B", "C")


def _checked_drop(given: Any) -> str:
    if not isinstance(given, str) or given.upper() not in DROPS:
        raise unknown_name("drop", given, DROPS)
    return given.upper()


@dataclasses.dataclass(frozen=True, kw_only=True)
class ConfigFields(CsmaFields, SidelinkFields):
    """Those of `Config`, after the sidelink's and 802.11p's."""

    # Traffic.
    n_vehicles: int | None = number(
        None,
        0,
        MAX_VEHICLES,
        "The vehicles in a built-in scenario. By default the scenario's own number.",
        whole=True,
    )
    equipped_share: float = number(1.0, 0, 1, "The share of the vehicles that has a radio.")
    density_per_km2: float | None = number(
        None,
        1,
        2000,
        "The density of `urban`, `paper` and `manhattan`. By default the scenario's own.",
    )
    density_per_km: float | None = number(
        None, 1, 800, "The density of `highway`, over all lanes. By default 100."
    )
    speed_kmh: float | None = number(
        None,
        0,
        300,
        "The city's speed limit, or the speed on `highway` and `manhattan`. By default the "
        "scenario's own.",
    )
    wrap_around: bool = flag(
        True,
        "Whether distances go round a built-in scenario's edge, as its vehicles do. Traces never "
        "wrap.",
    )
    drop: str | None = checked_by(
        _checked_drop,
        None,
        "TR 37.885's highway drop `A`, `B` or `C`, which sets the vehicles' types, speeds and gaps "
        "on `highway`. `C` has platoons of trucks.",
    )
    classes: Any = checked_by(
        checked_classes,
        None,
        "Kinds of vehicle that differ from the rest: a dict of `VehicleClass` or of plain dicts, "
        "or a TOML file.",
    )

    # Time.
    duration_s: float | None = number(
        None,
        0.001,
        1e7,
        "The measured time. By default 40 s, or what the trace has after the warm-up.",
    )
    warmup_s: float = number(
        3.0,
        0,
        1e4,
        "The time before anything counts. Give policies that keep their subchannel about 15 s to "
        "settle.",
    )

    # Scheduling.
    subchannels: int = number(
        100, 4, MAX_SUBCHANNELS, "The subchannels in a window, one in each subframe.", whole=True
    )
    subframe_s: float = number(0.001, 1e-4, 0.01, "The length of a subframe.")
    sub_bands: int = number(
        1,
        1,
        3,
        "The paper's F: the primary sub-band, and up to two that carry blind copies.",
        whole=True,
    )
    allow_keep: bool = flag(False, "Whether a vehicle may choose its own subchannel again.")
    reservation_min_windows: int = number(
        5, 1, 1000, "The shortest reservation. Lengths are drawn uniformly.", whole=True
    )
    reservation_max_windows: int = number(15, 1, 1000, "The longest reservation.", whole=True)

    # Propagation.
    tx_power_dbm: float = number(23.0, -40, 60, "The transmit power.")
    antenna_gain_db: float = number(3.0, -20, 20, "The gain of the antenna at each end of a link.")
    carrier_ghz: float = number(5.9, 0.4, 100, "The carrier frequency.")
    path_loss: Any = checked_by(
        checked_path_loss,
        "winner_b1",
        "`winner_b1`, `free_space`, `tr36885_urban`, `tr37885_urban`, `tr37885_highway`, or your "
        "own function of distance.",
    )
    effective_antenna_height_m: float = number(
        0.5, 0.1, 30, "The antenna height in WINNER+ B1, which is the real height less 1 m."
    )
    min_distance_m: float = number(
        3.0,
        0.1,
        100,
        "Shorter links count as this long, since real traces put vehicles on one point.",
    )
    shadowing_std_db: float = number(
        None,
        0,
        20,
        "The spread of the shadowing where no building is in the way. By default 7, or 3 under "
        "3GPP's models.",
    )
    shadowing_correlation_m: float = number(
        None,
        0.001,
        1e6,
        "The distance over which the shadowing decorrelates. By default 10, or 25 under "
        "`tr37885_highway`.",
    )
    shadowing_driver: str = choice(
        "displacement",
        "link_length",
        meaning="What renews a link's shadowing: the distances that both ends drive, or "
        "the change in its length.",
    )
    symmetric_shadowing: bool = flag(
        True, "Whether both directions of a link share one value of the shadowing."
    )
    fading_std_db: float = number(
        0.0,
        0,
        20,
        "The spread of a normal loss in dB that is drawn anew for each transmission and receiver.",
    )
    channel: str = choice(
        "auto",
        "exact",
        "far_field",
        meaning="Whether every link is computed, or distant ones are approximated. `auto` "
        "decides by the number of vehicles and how thin the traffic is.",
    )

    # Blocked links.
    nlos_shadowing_std_db: float = number(
        4.0, 0, 20, "The spread of the shadowing behind a building."
    )
    vehicle_blockage: bool | None = flag(
        None,
        "Whether links can be blocked by other vehicles. By default they can under TR 37.885's "
        "models.",
    )
    blockage_mean_db: float = number(5.0, 0, 50, "The mean loss that a vehicle in the way adds.")
    blockage_std_db: float = number(
        4.0, 0, 20, "The spread of the loss that a vehicle in the way adds."
    )
    retrace_m: float = number(
        5.0, 0, 100, "How far a vehicle moves before its links are checked for buildings again."
    )

    # Reception.
    noise_dbm: float = number(
        None,
        -200,
        0,
        "The noise on one subchannel, or under 802.11p on the whole channel. By default thermal "
        "noise with a noise figure of 9 dB, which is −97.37 on the paper's protocol.",
    )
    sensitivity_dbm: float = number(
        -103.4,
        -200,
        0,
        "A weaker message is not decoded. At the defaults the noise is the tighter limit.",
    )
    sensing: str = choice(
        "ungated",
        "gated_senders",
        "gated_total",
        meaning="`gated_senders` leaves senders below the sensitivity out of sensing, and "
        "needs the exact channel. `gated_total` reads a subchannel below it as empty.",
    )
    throughput_bps_per_hz: float = number(
        0.916, 0.01, 8, "The paper's ρ, which sets the SINR threshold."
    )
    throughput_loss_coefficient: float = number(
        0.6, 0.2, 1, "The paper's λ, which sets the SINR threshold."
    )
    decoding: str = choice(
        "threshold",
        "bler",
        meaning="Whether a message is decoded above an SINR threshold, or by a block error curve.",
    )
    sinr_threshold_db: float = number(
        None,
        -100,
        150,
        "The SINR above which a message is decoded. By default it follows from ρ and λ, as 2.74, "
        "or from the MCS or the data rate.",
    )
    bler_curve: Any = checked_by(
        checked_curve, None, "The name of a fitted block error curve, or your own table."
    )
    bler_sinr_db: float | None = number(
        None, -40, 60, "The SINR at which the error curve loses half of the packets."
    )
    bler_slope_per_db: float | None = number(None, 0.05, 1000, "The steepness of the error curve.")
    emission_adjacent_db: float = number(
        -30.0, -200, 0, "The share of a sender's power that leaks into the next sub-band."
    )
    emission_second_db: float = number(
        -40.0, -200, 0, "The share that leaks into the sub-band beyond the next."
    )
    resource_blocks: int = number(
        32,
        1,
        275,
        "The resource blocks in a subchannel. They set only the RSRP, so change `noise_dbm` with "
        "them.",
        whole=True,
    )
    control_threshold_db: float = number(
        0.0, -30, 40, "The SINR above which a control message is decoded."
    )
    neighbour_expiry_s: float = number(
        1.5, 0.001, 10, "How old a packet may be for its sender to stay in a neighbour table."
    )

    # Metrics.
    awareness_m: float = number(300.0, 1, 5000, "Receivers within this distance of a sender count.")
    distance_step_m: float = number(50.0, 1, 5000, "The width of a distance bin in the metrics.")
    busy_threshold_dbm: float = number(
        None,
        -200,
        0,
        "The power, with the noise, above which a subchannel counts towards the channel busy "
        "ratio. By default −94, or −85 under 802.11p, but at least 3 dB above the noise.",
    )
