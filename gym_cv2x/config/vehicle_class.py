"""A kind of vehicle: who belongs to it, what it sends, and with which radio."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.config.csma_fields import CsmaFields
from gym_cv2x.config.fields import checked_number, checked_value
from gym_cv2x.config.sidelink import SidelinkFields
from gym_cv2x.errors import InputError

DEFAULT_PRIORITY, LOWEST_PRIORITY = 5, 8  # a CAM has 5, and 1 is the highest
MAX_LISTED = 50_000  # ids, types or stations of one class
LOUDEST = "loudest"
MEMBERSHIPS = ("share", "ids", "types", "positions_m")
OF_THE_TRAFFIC = ("packets", "period_ms", "packet_bytes", "deadline_ms", "rri_ms", "mcs", "copies")
OF_THE_FEEDBACK, ADDRESSEES = ("feedback", "feedback_range_m"), ("group", "destination")
OF_THE_CONTENTION = ("data_rate_mbps", "aifs_slots", "contention_window")
MAX_GROUP = 60


class VehicleType(NamedTuple):
    name: str  # as `types=` knows it under a drop
    length_m: float
    height_m: float
    antenna_height_m: float


VEHICLE_TYPES = {  # TR 37.885 §6.1.2
    1: VehicleType("low_antenna_car", 5.0, 1.6, 0.75),
    2: VehicleType("car", 5.0, 1.6, 1.6),
    3: VehicleType("truck", 13.0, 3.0, 3.0),
}
_RANGES = {  # the lowest and highest value, and whether it is whole
    "share": (0, 1, False),
    "priority": (1, LOWEST_PRIORITY, True),
    "tx_power_dbm": (-40, 60, False),
    "antenna_height_m": (0.1, 100, False),
    "vehicle_type": (1, len(VEHICLE_TYPES), True),
    "awareness_m": (1, 5000, False),
}


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class VehicleClass:
    """Some of the vehicles, and how they differ from the rest. Pass a dict of them as `classes=`.

    Give exactly one of `share`, `ids`, `types` and `positions_m`. Whatever else is left out is as
    the config has it. Vehicles of no class form the class "default".

    Args:
        share: Its share of all vehicles, drawn anew for each seed from those of no other class.
        ids: Its vehicles' ids in the trace, or their numbers in a built-in scenario.
        types: Values of the trace's `type` column. Under a `drop` they are "low_antenna_car", "car"
            and "truck".
        positions_m: The x and y of fixed stations, which are added to the traffic.
        packets: As in `Config`. So are the next nine, under the protocols that have them.
        period_ms: The mean time between its packets.
        packet_bytes: Their sizes.
        deadline_ms: Their longest wait.
        rri_ms: Its reservation interval.
        mcs: Its modulation and coding scheme.
        copies: How often it sends each packet.
        data_rate_mbps: Its data rate under 802.11p.
        aifs_slots: Its AIFSN.
        contention_window: Its longest backoff.
        priority: From 1, the highest, to 8. By default 5. Under 802.11p each two in turn are the
            access categories voice, video, best effort and background.
        group: Its packets are for the sender's group alone. It is a size, for
            so many members in a row, or a list of lists of ids, which then need no `ids`.
        destination: They are for one vehicle: that of this id, or the nearest of this class.
        feedback: Under NR, as in `Config`.
        feedback_range_m: Likewise.
        tx_power_dbm: Its transmit power.
        antenna_height_m: Above the ground. It enters WINNER+ B1 and TR 37.885's blockage.
        vehicle_type: TR 37.885's type 1, 2 or 3, which gives the heights of its antenna and body.
        awareness_m: The range within which its packets count, at most that of the config.
        policy: Anything that `make_policy` takes. The class runs it, whatever the others run.
        listens_only: Whether it has no packets. It still counts as a receiver, and gives feedback.
        jams: Makes it an interferer, which sends no packets and receives none. It is a list of
            subchannels to jam all the time, or "loudest" to follow the loudest reservation.
    """

    share: float | None = None
    ids: Any = None
    types: Any = None
    positions_m: Any = None
    packets: str | None = None
    period_ms: int | None = None
    packet_bytes: Any = None
    deadline_ms: int | None = None
    rri_ms: int | None = None
    mcs: int | None = None
    copies: int | None = None
    data_rate_mbps: float | None = None
    aifs_slots: int | None = None
    contention_window: int | None = None
    priority: int | None = None
    group: Any = None
    destination: Any = None
    feedback: str | None = None
    feedback_range_m: float | None = None
    tx_power_dbm: float | None = None
    antenna_height_m: float | None = None
    vehicle_type: int | None = None
    awareness_m: float | None = None
    policy: Any = None
    listens_only: bool = False
    jams: Any = None

    def __post_init__(self) -> None:
        vars(self).update({name: _checked(name, value) for name, value in self.given().items()})
        if isinstance(self.group, tuple) and self.given().keys().isdisjoint(MEMBERSHIPS):
            vars(self)["ids"] = tuple(dict.fromkeys(each for ids in self.group for each in ids))
        given = self.given()
        if len(members := [name for name in MEMBERSHIPS if name in given]) > 1:
            raise InputError(f"A class has its members by one of {' or '.join(members)}, not both.")
        if given.keys() >= set(ADDRESSEES):
            raise InputError("A class has a group or a destination, not both.")
        role = "listens_only" if self.listens_only else "jams" if self.jams else None
        of_packets = (
            *OF_THE_TRAFFIC,
            *OF_THE_FEEDBACK,
            *OF_THE_CONTENTION,
            *ADDRESSEES,
            "priority",
            "awareness_m",
            "policy",
        )
        idle = (*of_packets, "tx_power_dbm", "jams") if self.listens_only else of_packets
        for name in idle if role else ():
            if name in given:
                raise InputError(f"{name} has no meaning in a class with {role}.")

    @property
    def sends(self) -> bool:
        """Whether it has packets."""
        return not self.listens_only and self.jams is None

    @property
    def has_addressees(self) -> bool:
        """Whether its packets are for a group or a destination, and not for everyone."""
        return self.group is not None or self.destination is not None

    def given(self) -> dict[str, Any]:
        """The fields that are not left out."""
        return {
            n: value for n, value in vars(self).items() if value is not None and value is not False
        }

    def __repr__(self) -> str:
        return f"VehicleClass({', '.join(f'{n}={v!r}' for n, v in self.given().items())})"


def _checked(name: str, value: Any) -> Any:
    if name in _RANGES:
        low, high, whole = _RANGES[name]
        return checked_number(name, value, low, high, whole=whole)
    if name in (*OF_THE_TRAFFIC, *OF_THE_FEEDBACK):
        return checked_value(SidelinkFields.__dataclass_fields__[name], value)
    if name in OF_THE_CONTENTION:
        return checked_value(CsmaFields.__dataclass_fields__[name], value)
    if name in ("ids", "types"):
        return _checked_names(name, value)
    if name == "group":
        return _checked_group(value)
    if name == "destination":
        destination, *others = _checked_names(name, value)
        if others:
            raise InputError("destination is one id, or the name of one class. Else give a group.")
        return destination
    if name == "positions_m":
        return _checked_positions(value)
    if name == "jams" and not (isinstance(value, str) and value == LOUDEST):
        what = f"jams is {LOUDEST!r} or a list of subchannels, and each"
        return tuple(
            sorted({checked_number(what, s, 0, 999, whole=True) for s in _as_list(name, value)})
        )
    if name == "listens_only" and value is not True:
        raise InputError(f"listens_only must be true or false, not {value!r}.")
    return value


def _checked_names(name: str, value: Any) -> tuple[str, ...]:
    items = _as_list(name, value)
    if not all(isinstance(each, str | int | np.integer) and each is not True for each in items):
        raise InputError(f"{name} must list text or whole numbers, not {value!r:.60}.")
    return tuple(dict.fromkeys(map(str, items)))


def _checked_group(value: Any) -> Any:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return checked_number("The size of a group", value, 2, MAX_GROUP, whole=True)
    lists = _as_list("group", value)
    if all(isinstance(each, str) or not isinstance(each, Iterable) for each in lists):
        lists = [lists]  # one group
    groups = tuple(_checked_names("Each group", each) for each in lists)
    for members in groups:
        checked_number("The size of a group", len(members), 2, MAX_GROUP)
    return groups


def _as_list(name: str, value: Any) -> list[Any]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    items = list(value) if is_list else [value]
    if not 1 <= len(items) <= MAX_LISTED:
        raise InputError(f"{name} must list from 1 to {MAX_LISTED:,} values.")
    return items


def _checked_positions(value: Any) -> tuple[tuple[float, float], ...]:
    try:
        points_m = np.atleast_2d(np.asarray(value, float))
    except (TypeError, ValueError):
        points_m = np.zeros(0)
    if (
        points_m.shape[1:] != (2,)
        or not 1 <= len(points_m) <= MAX_LISTED
        or not np.isfinite(points_m).all()
    ):
        raise InputError(f"positions_m must list pairs of x and y in metres, not {value!r:.60}.")
    return tuple((x_m, y_m) for x_m, y_m in points_m.tolist())
