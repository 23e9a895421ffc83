"""`Config`: how the parameters fit together, and what follows from them."""

import dataclasses
import functools
import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from gym_cv2x.config import class_grids, feedback, sidelink
from gym_cv2x.config.classes import ONE_CLASS, check_fits
from gym_cv2x.config.csma import rates, stations
from gym_cv2x.config.csma_fields import CSMA_FIELDS
from gym_cv2x.config.declared import MAX_VEHICLES, ConfigFields
from gym_cv2x.config.error_curves import CURVES, DEFAULT_CURVE, SOURCES, WILAB, ErrorTable, Logistic
from gym_cv2x.config.fields import (
    checked_value,
    derived,
    documented,
)
from gym_cv2x.config.path_loss import MODELS, LinkState, LossTable, check_table
from gym_cv2x.config.protocols import PROTOCOLS, ProtocolTraits
from gym_cv2x.config.sidelink import mcs
from gym_cv2x.config.unused import OF_THE_THROUGHPUT, cautions, changed, refuse_unused
from gym_cv2x.config.vehicle_class import VehicleClass
from gym_cv2x.errors import InputError, unknown_name, warn_user

MAX_DISTANCE_BINS = 200
MAX_VEHICLE_SUBCHANNELS = 100 * MAX_VEHICLES
MAX_VEHICLE_CELLS = 1000 * MAX_VEHICLES  # subchannels × slots in 100 ms; about 60 bytes each
# On the sidelink the far field begins 10 dB below the noise, not 16, on the narrowest packet.
SIDELINK_FAR_FIELD_SLACK = 4.0
PAPER_NOISE_DBM = -97.37  # kT at 290 K over 32 × 180 kHz, plus 9 dB
BUSY_THRESHOLD_DBM = -94.0  # TS 103 574 §5.2, which is for subchannels of 1.8 MHz
LEAST_BUSY_OVER_NOISE_DB = 3.0  # there the signal equals the noise
# The sidelink's default error curve lies this far below its threshold, and is this steep.
CURVE_MIDDLE_DB, CURVE_SLOPE_PER_DB = -2.0, 1.15
_OF_WHOLE_RUNS = {
    "metrics": "measure whole runs. An env and train compute only their reward",
    "reference": "pair each policy's runs with those of another",
    "adopters": "give a policy to some of the vehicles. An env has a background",
    "log": "write the packet log of each run. For one run, use gym_cv2x.record",
}
# The fields that what release 1.0 stored does not have.
LATER_FIELDS = (
    *("shadowing_driver", "nlos_shadowing_std_db", "vehicle_blockage", "retrace_m"),
    *("blockage_mean_db", "blockage_std_db", "decoding", "sinr_threshold_db"),
    *("bler_curve", "bler_sinr_db", "bler_slope_per_db", "neighbour_expiry_s"),
    *("drop", "classes", "fading_std_db"),
    *sidelink.SIDELINK_FIELDS,
    *CSMA_FIELDS,
)
AnySetting: TypeAlias = sidelink.AnySetting | stations.CsmaSetting


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ConfigFields):
    """The parameters of traffic, radio and measurement. The defaults are the paper's.

    Each is a keyword of the envs, `compare`, `sweep` and `train`, and a `--set NAME=VALUE`. A name
    ends in its unit. A value of None is filled in from the scenario or the other parameters.
    """

    def __post_init__(self) -> None:
        self._complete()
        for caution in cautions(self):
            warn_user(caution)

    def _complete(self) -> None:
        """Check every field, and fill in those that follow from others."""
        for field in dataclasses.fields(self):
            object.__setattr__(
                self, field.name, checked_field(field.name, getattr(self, field.name))
            )
        refuse_unused(self)
        self._derive()
        for name, kind in self.vehicle_classes.items():
            check_fits(name, kind, self)
        if isinstance(self.path_loss, LossTable):
            check_table(self.path_loss, self.min_distance_m)
        if self.reservation_min_windows > self.reservation_max_windows:
            raise InputError("reservation_min_windows must not exceed reservation_max_windows.")
        if self.sensing == "gated_senders" and self.channel == "far_field":
            raise InputError("sensing='gated_senders' needs every link: use channel='exact'.")
        if self.fading_std_db and self.sub_bands > 1:
            raise InputError(
                "Under the paper's protocol, fading_std_db needs sub_bands=1: a link has one power "
                "in a window, so its copies could not fade apart."
            )
        if self.duration_s is not None and self.windows_in(self.duration_s) < 1:
            raise InputError(f"duration_s must be at least one window, {self.window_s:g} s.")
        if self.awareness_m / self.distance_step_m > MAX_DISTANCE_BINS:
            raise InputError(
                f"distance_step_m={self.distance_step_m:g} cuts awareness_m={self.awareness_m:g} "
                f"into more than {MAX_DISTANCE_BINS} bins."
            )

    def _derive(self) -> None:
        model = MODELS.get(self.path_loss, MODELS["winner_b1"])
        self._fill_in(shadowing_std_db=model.shadowing_std_db)
        self._fill_in(shadowing_correlation_m=model.correlation_m)
        if self.protocol == "paper":
            self._fill_in(noise_dbm=PAPER_NOISE_DBM)
        elif self.protocol == "80211p":
            self._fill_in(**stations.filled_in(self))
            _ = self.station_kinds  # which checks them
        else:
            self._fill_in(**feedback.filled_in(self.vehicle_classes, self, self.awareness_m))
            self._fill_in(t1_ms=class_grids.shared_t1_ms(self.vehicle_classes, self))
            self._fill_in(**sidelink.filled_in(self))
            _ = self.grid  # which checks them
            feedback.check_group_sizes(self.vehicle_classes, self)
        above_noise_dbm = self.noise_dbm + LEAST_BUSY_OVER_NOISE_DB
        self._fill_in(busy_threshold_dbm=max(BUSY_THRESHOLD_DBM, above_noise_dbm))
        threshold_db, curve = self.needed_sinr_db(self.mcs), self.error_curve
        if curve is not None:  # where a single threshold is needed, the curve's middle serves
            threshold_db = min(curve.threshold_db(np.array([0.5]))[0], 150)
        is_free = curve is None and not changed(self, *OF_THE_THROUGHPUT)
        if not is_free and self.sinr_threshold_db not in (None, threshold_db):
            other = "decoding='bler'" if curve else " and ".join(changed(self, *OF_THE_THROUGHPUT))
            raise InputError(f"sinr_threshold_db does not go with {other}.")
        self._fill_in(sinr_threshold_db=float(threshold_db))

    def _fill_in(self, **defaults: Any) -> None:
        for name, value in defaults.items():
            if getattr(self, name) is None and value is not None:
                object.__setattr__(self, name, derived(value))

    def replace(self, **changes: Any) -> Self:
        """A copy with the fields in `changes` changed. A misspelt name is an error."""
        refuse_unknown(changes)
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        copy = object.__new__(type(self))  # since `__init__` would repeat this one's warnings
        vars(copy).update(values | changes)
        Config._complete(copy)
        for caution in cautions(copy):
            if caution not in cautions(self):
                warn_user(caution)
        return copy

    @property
    def window_s(self) -> float:
        """The message period: one subframe for each subchannel."""
        return self.subchannels * self.subframe_s

    @functools.cached_property
    def grid(self) -> sidelink.Grid:
        """The slots and subchannels of the sidelink."""
        if not self.traits.has_selection_window:
            raise AttributeError(
                f"protocol={self.protocol!r} has no grid, which is the sidelink's."
            )
        return class_grids.grid_of_pool(self.grids)

    @functools.cached_property
    def grids(self) -> tuple[sidelink.Grid, ...]:
        """Internal: that of each of `vehicle_classes`."""
        return class_grids.grids_of(self.vehicle_classes, self, self.tx_power_dbm)

    @functools.cached_property
    def station_kinds(self) -> tuple[stations.StationKind, ...]:
        """Internal: the same under 802.11p."""
        return stations.kinds_of(self)

    @property
    def vehicle_classes(self) -> Mapping[str, VehicleClass]:
        """By name. The first is "default", which holds the vehicles of no other."""
        return ONE_CLASS if self.classes is None else self.classes.by_name

    @property
    def kinds_of_feedback(self) -> set[str]:
        """Internal: those of "nack" and "ack" that some class has."""
        return feedback.kinds_of_feedback(self.vehicle_classes, self)

    @property
    def needs_control(self) -> bool:
        """Internal: `data_needs_control`, or its default."""
        return bool(self.data_needs_control or self.kinds_of_feedback)

    @property
    def has_addressees(self) -> bool:
        """Internal: whether some class has a group or a destination."""
        return any(kind.has_addressees for kind in self.vehicle_classes.values())

    @property
    def remarks(self) -> list[str]:
        """Internal: what a reader of its results should know."""
        if not self.traits.has_selection_window:
            return []
        said = class_grids.remarks_on_schemes(self.vehicle_classes, self)
        return said + ["Reception reports go beyond the standard."] * self.reception_reports

    @property
    def loudest_dbm(self) -> float:
        """Internal: the highest power that any vehicle may send with."""
        powers_dbm = [kind.tx_power_dbm for kind in self.vehicle_classes.values()]
        powers_dbm += [setting.power_dbm for setting in self.settings]
        return max([self.tx_power_dbm, *(dbm for dbm in powers_dbm if dbm is not None)])

    @property
    def longest_latency_s(self) -> float:
        """Internal: from a packet's arrival to the end of the last slot that may carry it."""
        if self.protocol == "paper":
            return self.window_s
        if self.protocol == "80211p":
            return max(
                kind.deadline_ms / 1000 + kind.longest_frame_us(self.header_bytes) / 1e6
                for kind in self.station_kinds
            )
        return (self.grid.deadline + 1) / (1000 * self.grid.slots_per_ms)

    @property
    def resources(self) -> int:
        """How many a vehicle chooses among: subchannels, or candidates. 802.11p has one."""
        if self.protocol == "80211p":
            return 1
        return self.subchannels if self.protocol == "paper" else self.grid.resources

    @property
    def settings(self) -> tuple[AnySetting, ...]:
        """The combinations of power, rate and the like that an action chooses among, if any."""
        if self.protocol == "80211p":
            return self.station_kinds[0].settings
        has_choice = self.protocol != "paper" and len(self.grid.settings) > 1
        return self.grid.settings if has_choice else ()

    @property
    def traits(self) -> ProtocolTraits:
        """Internal: what the protocol offers."""
        return PROTOCOLS[self.protocol]

    @property
    def far_field_slack(self) -> float:
        """Internal: how many times as loud as on the paper's protocol a far sender may be."""
        if self.protocol == "paper":
            return 1.0
        if self.protocol == "80211p":  # a far sender makes no channel busy
            return min(
                1.0, *map(self.over_noise, (self.carrier_sense_dbm, self.energy_detection_dbm))
            )
        return SIDELINK_FAR_FIELD_SLACK * min(min(grid.widths[0]) for grid in self.grids)

    @property
    def most_vehicles(self) -> tuple[int, str]:
        """Internal: the limit of an episode, and the rest of the sentence that explains it."""
        if self.protocol == "80211p":
            return MAX_VEHICLES, "under any protocol. Use fewer vehicles or a shorter time."
        if self.protocol != "paper":
            cells = sidelink.WINDOW_MS * self.grid.slots_per_ms * self.pool_subchannels
            limit = MAX_VEHICLE_CELLS // max(cells, self.resources)
            if limit < MAX_VEHICLES:
                return limit, "on a grid of this size. Use fewer vehicles, subchannels or slots."
        limit = min(MAX_VEHICLES, MAX_VEHICLE_SUBCHANNELS // self.subchannels)
        return limit, f"with {self.subchannels} subchannels. Use fewer vehicles or a shorter time."

    @property
    def reserves_nothing(self) -> bool:
        """Whether no control message names a later resource: dynamic scheduling with one copy."""
        return (
            self.rri_ms == 0
            and self.traits.has_selection_window
            and all(
                not any(grid.intervals) and all(setting.copies == 1 for setting in grid.settings)
                for grid in self.grids
            )
        )

    def needed_sinr_db(self, scheme: int | None) -> float:
        """By the paper's formula: for the MCS `scheme`, or with None for its own throughput.

        Under 802.11p it is that of the data rate.
        """
        if self.protocol == "80211p":
            return rates.ERROR_CURVES[self.data_rate_mbps].sinr_db - CURVE_MIDDLE_DB
        bits = self.throughput_bps_per_hz
        if scheme is not None:
            bits = mcs.bits_per_element(self.protocol, scheme)
        return mcs.threshold_db(bits, self.throughput_loss_coefficient)

    @property
    def has_nlos(self) -> bool:
        """Whether the path loss takes account of buildings."""
        if isinstance(self.path_loss, LossTable):
            return self.path_loss.differs_in(LinkState.NLOS)
        return MODELS[self.path_loss].has_nlos

    @property
    def blocks_by_vehicles(self) -> bool:
        """Whether TR 37.885's NLOSv state is drawn."""
        if self.vehicle_blockage is not None:
            return self.vehicle_blockage
        return self.path_loss in MODELS and MODELS[self.path_loss].los_probability is not None

    @property
    def heeds_antenna_heights(self) -> bool:
        """Internal: whether a class's antenna height changes its links."""
        has_b1 = self.path_loss in ("winner_b1", "tr36885_urban")
        return has_b1 or (self.path_loss in MODELS and self.blocks_by_vehicles)

    @property
    def error_curve(self) -> Logistic | ErrorTable | None:
        """The block error curve, or None where decoding is by a threshold."""
        if self.decoding != "bler" or isinstance(self.bler_curve, ErrorTable):
            return self.bler_curve
        fitted = CURVES[self.bler_curve or DEFAULT_CURVE]
        if self.bler_curve is None and self.protocol == "80211p":
            fitted = rates.ERROR_CURVES[self.data_rate_mbps]
        elif self.bler_curve is None and self.protocol != "paper":
            fitted = Logistic(self.needed_sinr_db(self.mcs) + CURVE_MIDDLE_DB, CURVE_SLOPE_PER_DB)
        sinr_db = fitted.sinr_db if self.bler_sinr_db is None else self.bler_sinr_db
        return Logistic(sinr_db, self.bler_slope_per_db or fitted.slope_per_db)

    @property
    def decoding_source(self) -> str | None:
        """Internal: whose results its error curve or threshold follows. None for the paper's."""
        if self.protocol == "paper":
            return None
        own = changed(self, "sinr_threshold_db", "bler_sinr_db", *OF_THE_THROUGHPUT)
        if own or isinstance(self.bler_curve, ErrorTable):
            return f"your own {own[0] if own else 'bler_curve'}"
        radio = (self.bler_curve or self.protocol).partition("_")[0]
        return SOURCES.get(self.bler_curve, WILAB) + f"'s curve for {radio}" * (
            radio != self.protocol
        )

    @property
    def distances_m(self) -> tuple[float, ...]:
        """The upper edges of the distance bins; the last is the awareness distance."""
        bins = math.ceil(self.awareness_m / self.distance_step_m - 1e-9)
        return (*(self.distance_step_m * edge for edge in range(1, bins)), self.awareness_m)

    def windows_in(self, time_s: float) -> int:
        """The whole number of windows that is nearest to `time_s`."""
        return round(time_s / self.window_s)

    def over_noise(self, power_dbm: float) -> float:
        """`power_dbm` as a multiple of the noise, the unit that the radio computes in."""
        return float(10 ** ((power_dbm - self.noise_dbm) / 10))


Config.__doc__ = f"{inspect.getdoc(Config)}\n\nArgs:\n{documented(dataclasses.fields(Config))}"


def without_later_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stored config, less those later fields that change nothing: the same in any release."""
    unchanged = {name: Config.__dataclass_fields__[name].default for name in LATER_FIELDS}
    if "sinr_threshold_db" in stored:
        unchanged["sinr_threshold_db"] = mcs.threshold_db(
            *map(stored.__getitem__, OF_THE_THROUGHPUT)
        )
    return {name: value for name, value in stored.items() if value != unchanged.get(name, ...)}


def setting_of(protocol: str, values: Sequence[Any]) -> AnySetting:
    """From its stored form."""
    return stations.CsmaSetting(*values) if protocol == "80211p" else sidelink.setting_of(values)


def make_config(fields: Mapping[str, Any]) -> Config:
    """The defaults with `fields` changed."""
    return Config().replace(**fields)


def refuse_unknown(names: Iterable[str], *takers: Callable[..., Any]) -> None:
    """Refuse a keyword that is no config field. The hint may be a parameter of `takers`."""
    fields = list(inspect.signature(Config).parameters)
    for name in names:
        if name not in fields:
            parameters = (inspect.signature(taker).parameters.values() for taker in takers)
            others = [p.name for p in itertools.chain(*parameters) if p.kind != p.VAR_KEYWORD]
            if name in _OF_WHOLE_RUNS and name not in others:
                raise InputError(
                    f"{name} belongs to compare and sweep, which {_OF_WHOLE_RUNS[name]}."
                )
            if name == "fleets":
                raise InputError(
                    "fleets belongs to CV2X-Mode4-Fleet-v0, the vector envs and train, which learn "
                    "from many vehicles. To score more fleets, give more seeds."
                )
            raise unknown_name("parameter", name, [*fields, *others])


def checked_field(name: str, value: Any) -> Any:
    """The value as a config holds it, if that field can take it."""
    return checked_value(Config.__dataclass_fields__[name], value)
