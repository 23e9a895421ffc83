"""What each class of vehicle sends under 802.11p, and the settings that it chooses among."""

import itertools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

from gym_cv2x.config.classes import DEFAULT_CLASS, in_class
from gym_cv2x.config.csma import rates
from gym_cv2x.config.csma_fields import ACCESS_CATEGORIES
from gym_cv2x.config.fields import Derived, numbers_in
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.config.sidelink.settings import MAX_SETTINGS
from gym_cv2x.config.sidelink.widths import default_sizes
from gym_cv2x.config.vehicle_class import VehicleClass
from gym_cv2x.errors import InputError

if TYPE_CHECKING:
    from gym_cv2x.config.parameters import Config

CATEGORY_BY_PRIORITY = ("voice", "video", "best_effort", "background")  # two priorities to each
DCC = ("reactive", "adaptive")
LONGEST_FRAME_UNDER_DCC_US = 4000  # EN 302 571 §4.2.10
SHORTEST_INTERVAL_MS, LONGEST_INTERVAL_MS = 4, 1000
BUSY_THRESHOLD_DBM = -85.0  # EN 302 571 §4.2.10.1
# For each field of a setting: the parameter with its choices, and that with the first of them.
_CHOICES = {
    "power_choices_dbm": "tx_power_dbm",
    "data_rate_choices_mbps": "data_rate_mbps",
    "contention_window_choices": "contention_window",
    "rri_choices_ms": "period_ms",
}


class CsmaSetting(NamedTuple):
    """How a vehicle sends until its next choice. `rri_ms` is the time between its packets."""

    power_dbm: float
    data_rate_mbps: float
    contention_window: int
    rri_ms: int


class StationKind(NamedTuple):
    packets: str
    sizes: tuple[int, ...]  # in bytes, without the headers
    deadline_ms: int
    aifs_slots: int
    settings: tuple[CsmaSetting, ...]  # the first is its own
    congestion_control: str | None

    @property
    def shortest_gap_ms(self) -> int:
        """Between two of its packets."""
        period_ms = min(setting.rri_ms for setting in self.settings)
        return period_ms // 2 if self.packets == "aperiodic" else period_ms

    def longest_frame_us(self, header_bytes: int) -> int:
        slowest_mbps = min(setting.data_rate_mbps for setting in self.settings)
        return rates.frame_us(max(self.sizes) + header_bytes, slowest_mbps)


def filled_in(config: "Config") -> dict[str, Any]:
    """The defaults that follow from what was given."""

    def first_of(listed: Any, otherwise: float) -> float:
        return otherwise if listed is None else numbers_in(listed)[0]

    aifs_slots, window = ACCESS_CATEGORIES[config.access_category]
    period_ms = int(
        first_of(config.rri_choices_ms, 100) if config.rri_ms is None else config.rri_ms
    )
    return {
        "data_rate_mbps": first_of(config.data_rate_choices_mbps, 6.0),
        "contention_window": int(first_of(config.contention_window_choices, window)),
        **{"header_bytes": 38, "aifs_slots": aifs_slots, "carrier_sense_dbm": -85.0},
        **{"period_ms": period_ms, "packet_bytes": default_sizes(config.packets)},
        "noise_dbm": rates.NOISE_DBM,
        "busy_threshold_dbm": max(BUSY_THRESHOLD_DBM, (config.noise_dbm or rates.NOISE_DBM) + 3),
    }


def kinds_of(config: "Config") -> tuple[StationKind, ...]:
    """For each of `vehicle_classes`. What does not fit together is refused."""
    if config.decision_interval_ms % WINDOW_MS:
        raise InputError(f"decision_interval_ms must be a multiple of {WINDOW_MS}.")
    if config.congestion_control is True:
        raise InputError("Under 802.11p, congestion_control is 'reactive', 'adaptive' or 'j2945'.")
    _check_interval(config.rri_ms, config.packets)
    other_choices, kinds = _other_choices(config), []
    for name, kind in config.vehicle_classes.items():
        try:
            kinds.append(_kind_of(kind, config, other_choices))
        except InputError as error:
            raise error if name == DEFAULT_CLASS else in_class(name, error) from None
    return tuple(kinds)


def check_control_fits(control: str | None, kind: StationKind, header_bytes: int) -> None:
    if control == "j2945" and kind.packets not in ("periodic", "on_demand"):
        raise InputError(f"J2945/1 sets the period, so it cannot take packets={kind.packets!r}.")
    if (
        control in DCC
        and (frame_us := kind.longest_frame_us(header_bytes)) > LONGEST_FRAME_UNDER_DCC_US
    ):
        raise InputError(
            f"ETSI's DCC allows frames of up to 4 ms, and one takes {frame_us / 1000:g} ms. Use "
            "smaller packets or a higher data rate."
        )


def _check_interval(rri_ms: int | None, packets: str) -> None:
    if rri_ms is not None and packets != "on_demand":
        raise InputError(
            "802.11p reserves nothing, so rri_ms needs packets='on_demand'. Use period_ms."
        )


def _other_choices(config: "Config") -> list[list[float]]:
    """For each field of a setting, the values after the first."""
    is_periodic = config.packets in ("periodic", "on_demand")
    is_under_j2945 = config.congestion_control == "j2945"
    if is_under_j2945 and (config.rri_choices_ms is not None or config.period_ms != 100):
        raise InputError(
            "congestion_control='j2945' starts from a period of 100 ms, and takes no "
            "rri_choices_ms. Among your own choices, use the policy j2945."
        )
    if config.rri_choices_ms is not None and not is_periodic:
        raise InputError(f"rri_choices_ms sets the period, which packets={config.packets!r} lack.")
    if all(getattr(config, name) is None for name in _CHOICES):
        return _usual_choices(config, is_periodic and not is_under_j2945)
    found = []
    for name, own_name in _CHOICES.items():
        own, listed = getattr(config, own_name), getattr(config, name)
        values = [own] if listed is None else numbers_in(listed)
        if values[0] != own or len(set(values)) < len(values):
            raise InputError(
                f"{name} must list each value once, and first {own_name}={own:g}, which the "
                "built-in policies use."
            )
        found.append(values[1:])
    if math.prod(1 + len(values) for values in found) > MAX_SETTINGS:
        raise InputError(f"The choices make more than {MAX_SETTINGS} combinations.")
    return found


def _usual_choices(config: "Config", has_period: bool) -> list[list[float]]:
    """So that an env has actions. None is louder or more frequent than the config's own."""
    sizes = (_sizes_of(kind, config) for kind in config.vehicle_classes.values())
    largest = max(map(max, sizes)) + config.header_bytes
    fitting = [
        r for r in (3.0, 6.0, 12.0) if rates.frame_us(largest, r) <= LONGEST_FRAME_UNDER_DCC_US
    ]
    periods_ms = [times * config.period_ms for times in (2, 4)] * has_period
    return [
        [config.tx_power_dbm - 5, config.tx_power_dbm - 10],
        [rate for rate in fitting if rate != config.data_rate_mbps],
        [15 if config.contention_window == 63 else 63],
        [period_ms for period_ms in periods_ms if period_ms <= LONGEST_INTERVAL_MS],
    ]


def _kind_of(kind: VehicleClass, config: "Config", others: list[list[float]]) -> StationKind:
    packets = kind.packets or config.packets
    if kind.period_ms and not kind.packets and packets in ("cam", "on_demand"):
        packets = "periodic"
    if kind.period_ms and packets in ("cam", "on_demand"):
        raise InputError(f"period_ms has no meaning with packets={packets!r}.")
    _check_interval(kind.rri_ms, packets)
    own_period_ms = kind.period_ms if kind.rri_ms is None else kind.rri_ms
    period_ms = (
        100 if packets == "cam" else config.period_ms if own_period_ms is None else own_period_ms
    )
    aifs_slots, window = config.aifs_slots, config.contention_window
    if kind.priority:
        aifs_slots, window = ACCESS_CATEGORIES[CATEGORY_BY_PRIORITY[(kind.priority - 1) // 2]]
    firsts = (
        config.tx_power_dbm if kind.tx_power_dbm is None else kind.tx_power_dbm,
        kind.data_rate_mbps or config.data_rate_mbps,
        window if kind.contention_window is None else kind.contention_window,
        period_ms,
    )
    axes = [[first, *rest] for first, rest in zip(firsts, others, strict=True)]
    if packets not in ("periodic", "on_demand"):
        axes[3] = [period_ms] * len(axes[3])
    for rate in set(axes[1]) - set(rates.DATA_RATES_MBPS):
        listed = ", ".join(f"{each:g}" for each in rates.DATA_RATES_MBPS)
        raise InputError(f"The data rates of 802.11p are {listed} Mbit/s, and not {rate:g}.")
    if min(axes[3]) < SHORTEST_INTERVAL_MS:
        raise InputError(f"Packets must be at least {SHORTEST_INTERVAL_MS} ms apart.")
    has_own_times = bool(kind.packets or own_period_ms)
    is_exempt = config.congestion_control == "j2945" and has_own_times
    found = StationKind(
        packets=packets,
        sizes=_sizes_of(kind, config),
        deadline_ms=kind.deadline_ms
        or (None if has_own_times else config.deadline_ms)
        or LONGEST_INTERVAL_MS,
        aifs_slots=kind.aifs_slots or aifs_slots,
        settings=tuple(
            CsmaSetting(float(dbm), float(rate), int(slots), int(ms))
            for dbm, rate, slots, ms in itertools.product(*axes)
        ),
        congestion_control=None if is_exempt else config.congestion_control or None,
    )
    check_control_fits(found.congestion_control, found, config.header_bytes)
    return found


def _sizes_of(kind: VehicleClass, config: "Config") -> tuple[int, ...]:
    is_given = not isinstance(config.packet_bytes, Derived)
    usual = config.packet_bytes if is_given else default_sizes(kind.packets or config.packets)
    sizes = tuple(map(int, numbers_in(kind.packet_bytes or usual)))
    if max(sizes) + config.header_bytes > rates.MAX_FRAME_BYTES:
        raise InputError(
            f"A packet of {max(sizes):,} bytes does not fit a frame, which holds "
            f"{rates.MAX_FRAME_BYTES:,} with its headers."
        )
    return sizes
