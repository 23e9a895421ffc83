"""Parameters that mean nothing beside the others, which are refused, or that change nothing."""

from typing import TYPE_CHECKING, Any

from gym_cv2x.config import class_grids, feedback, sidelink
from gym_cv2x.config.csma.stations import DCC
from gym_cv2x.config.csma_fields import CSMA_FIELDS
from gym_cv2x.config.error_curves import ErrorTable
from gym_cv2x.config.fields import Derived
from gym_cv2x.config.path_loss import MODELS, LossTable
from gym_cv2x.config.sidelink.declared import OF_ALL_PACKETS
from gym_cv2x.config.vehicle_class import DEFAULT_PRIORITY
from gym_cv2x.errors import InputError

if TYPE_CHECKING:
    from gym_cv2x.config.parameters import Config

_OF_THE_PAPER = (
    *("subchannels", "subframe_s", "sub_bands", "reservation_min_windows", "resource_blocks"),
    *("reservation_max_windows", "sensing", "emission_adjacent_db", "emission_second_db"),
    "throughput_bps_per_hz",
)
OF_THE_THROUGHPUT = ("throughput_bps_per_hz", "throughput_loss_coefficient")
_OF_THE_FEEDBACK_CHANNEL = (
    *("feedback_period_slots", "feedback_gap_slots", "feedback_shift_pairs"),
    "feedback_threshold_db",
)
_OF_RESERVATIONS = (
    *(name for name in sidelink.SIDELINK_FIELDS if name not in OF_ALL_PACKETS),
    *("allow_keep", "control_threshold_db", "throughput_loss_coefficient"),
)


def refuse_unused(config: "Config") -> None:
    is_own, model = isinstance(config.path_loss, LossTable), f"path_loss={str(config.path_loss)!r}"
    has_blockage = not is_own and MODELS[config.path_loss].los_probability is not None
    is_bler = config.decoding == "bler"
    decoding, curve = f"decoding={config.decoding!r}", ("bler_sinr_db", "bler_slope_per_db")
    protocol = f"protocol={config.protocol!r}"
    kinds, has_range = config.kinds_of_feedback, feedback.has_range(config.vehicle_classes, config)
    unused = [
        (config.protocol == "paper", protocol, sidelink.SIDELINK_FIELDS),
        (config.protocol != "paper", protocol, _OF_THE_PAPER),
        (config.protocol == "80211p", protocol, _OF_RESERVATIONS),
        (config.protocol != "80211p", protocol, CSMA_FIELDS),
        (config.protocol == "lte" and config.reevaluation, protocol, ["reevaluation"]),
        (config.protocol == "lte", protocol, ["preemption", "percent_by_priority"]),
        (config.protocol == "lte", protocol, ["feedback", "conflict_warnings"]),
        (config.protocol == "nr", protocol, ["control_boost"]),
        (config.mcs_selection == "fixed", "mcs_selection='fixed'", ["lowest_mcs", "highest_mcs"]),
        ("nack" not in kinds, "no feedback='nack'", ["feedback_range_m"]),
        (not has_range, "no feedback_range_m", ["feedback_zone_m"]),
        (not (kinds or config.conflict_warnings), "no feedback", _OF_THE_FEEDBACK_CHANNEL),
        (not config.conflict_warnings, "conflict_warnings=False", ["conflict_rsrp_dbm"]),
        (config.packets in ("cam", "on_demand"), f"packets={config.packets!r}", ["period_ms"]),
        (config.drop, f"drop={config.drop!r}, which sets the gaps", ["density_per_km"]),
        (config.drop == "B", "drop='B', which has a speed for each lane", ["speed_kmh"]),
        (config.packet_subchannels, "packet_subchannels", ["mcs_choices"]),
        (is_own, model, ["carrier_ghz"]),
        (is_own or has_blockage, model, ["effective_antenna_height_m"]),
        (not config.has_nlos, model, ["nlos_shadowing_std_db", "retrace_m"]),
        (not (is_own or has_blockage) and config.vehicle_blockage, model, ["vehicle_blockage"]),
        (not has_blockage, model, ["blockage_mean_db", "blockage_std_db"]),
        (not config.blocks_by_vehicles, "vehicle_blockage=False", ["blockage_mean_db"]),
        (not config.blocks_by_vehicles, "vehicle_blockage=False", ["blockage_std_db"]),
        (is_bler, decoding, OF_THE_THROUGHPUT),
        (not is_bler, decoding, ["bler_curve", *curve]),
        (isinstance(config.bler_curve, ErrorTable), "a table as bler_curve", curve),
    ]
    if config.congestion_control in DCC and config.traits.has_selection_window:
        raise InputError(
            f"congestion_control={config.congestion_control!r} is 802.11p's. With {protocol} it is "
            "true, false or 'j2945'."
        )
    for applies, cause, names in unused:
        for name in changed(config, *names) if applies else ():
            raise InputError(f"{name} has no meaning with {cause}.")


def cautions(config: "Config") -> list[str]:
    """What runs, but not as its user is likely to expect."""
    said = [
        f"{name} has no effect with {cause}."
        for applies, cause, names in _without_effect(config)
        for name in (changed(config, *names) if applies else ())
    ]
    if config.busy_threshold_dbm < config.noise_dbm:
        said.append(
            f"busy_threshold_dbm={config.busy_threshold_dbm:g} is below the noise of "
            f"{config.noise_dbm:.1f} dBm, so even an empty channel is always busy."
        )
    if config.protocol == "80211p":
        said += _csma_cautions(config)
    elif config.protocol != "paper":
        said += sidelink.interval_cautions(config)
        for name, kind in list(config.vehicle_classes.items())[1:]:
            fields = sidelink.SidelinkFields(**class_grids.fields_of(kind, config))
            cautions = sidelink.interval_cautions(fields)
            said += [f"The class {name!r}: {each}" for each in cautions if each not in said]
        said += _priority_cautions(config)
        said += feedback.cautions(config.vehicle_classes, config, config.grids)
    return said


def _csma_cautions(config: "Config") -> list[str]:
    curve, rate = str(config.bler_curve), f"{config.data_rate_mbps:g}"
    said = [f"bler_curve={curve!r} was fitted at another data rate than {rate} Mbit/s."] * (
        curve.startswith("80211p_") and f"_{rate}mbps" not in curve
    )
    if len(changed(config, "access_category", "aifs_slots", "contention_window")) == 3:
        said.append("access_category has no effect with both aifs_slots and contention_window.")
    return said


def _priority_cautions(config: "Config") -> list[str]:
    by_priority = ("preemption", "rsrp_offsets_db", "percent_by_priority", "least_t2_ms")
    is_heeded = changed(config, *by_priority) or config.congestion_control is True
    if is_heeded or not any(kind.priority for kind in config.vehicle_classes.values()):
        return []
    return [
        "A priority has no effect unless the pool heeds it. Set rsrp_offsets_db or "
        "congestion_control=True or, under NR, preemption=True or percent_by_priority."
    ]


def _without_effect(config: "Config") -> list[tuple[Any, str, list[str]]]:
    """Unlike those of `_refuse_unused`, a release took these, so they must go on running."""
    has_shadowing = config.shadowing_std_db > 0 or config.has_nlos or config.blocks_by_vehicles
    shadowing = ["shadowing_correlation_m", "shadowing_driver", "symmetric_shadowing"]
    has_own_curve = None not in (config.bler_sinr_db, config.bler_slope_per_db)
    unreserved = "rri_ms=0 and one copy, where nothing is reserved"
    priorities = {kind.priority or DEFAULT_PRIORITY for kind in config.vehicle_classes.values()}
    ignores_sizes = config.packet_subchannels and config.mcs_selection == "fixed"
    grids = config.grids if config.traits.has_selection_window else ()
    most_copies = max((each.copies for grid in grids for each in grid.settings), default=0)
    return [
        (len(priorities) == 1, "one priority for all vehicles", ["preemption"]),
        (not changed(config, "t2_ms"), "the longest selection window", ["least_t2_ms"]),
        (
            config.path_loss == "free_space",
            "path_loss='free_space'",
            ["effective_antenna_height_m"],
        ),
        (not has_shadowing, "shadowing_std_db=0", shadowing),
        (config.sub_bands == 1, "sub_bands=1", ["emission_adjacent_db", "emission_second_db"]),
        (config.sub_bands == 2, "sub_bands=2, which are not adjacent", ["emission_adjacent_db"]),
        (has_own_curve, "both bler_sinr_db and bler_slope_per_db", ["bler_curve"]),
        (ignores_sizes, "packet_subchannels, which sets the width", ["packet_bytes"]),
        (most_copies == 1, "one copy", ["combining"]),
        (config.pool_subchannels == 1, "pool_subchannels=1", ["in_band_emission"]),
        (
            config.rri_ms == 0 and not config.classes,
            "rri_ms=0, where no grant outlasts its packet",
            ["allow_keep"],
        ),
        (config.reserves_nothing, unreserved, ["reevaluation", "conflict_rsrp_dbm"]),
        (
            config.reserves_nothing and not config.needs_control,
            unreserved,
            ["control_threshold_db"],
        ),
        (config.reserves_nothing, unreserved, ["rsrp_offsets_db", "percent_by_priority"]),
    ]


def changed(config: "Config", *names: str) -> list[str]:
    """Those that were given, and not with their default."""
    fields = config.__dataclass_fields__
    given = [name for name in names if not isinstance(getattr(config, name), Derived)]
    return [name for name in given if getattr(config, name) != fields[name].default]
