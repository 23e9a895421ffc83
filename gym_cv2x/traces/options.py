"""What the user asks of a trace, checked before any file is opened."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.traces.units import METRES, TICKS_A_SECOND

ROLES = ("time", "id", "x", "y")
MORE_ROLES = ("date", "type", "speed")
COORDINATES = ("auto", "metres", "degrees")
DEGREES_E7 = "degrees-e7"  # degrees × 10^7, as CAMs and BSMs carry them


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `load_trace` that change its result, as plain values."""

    start_s: float | None = None
    end_s: float | None = None
    bbox: tuple[float, ...] | None = None
    columns: tuple[tuple[str, str | int], ...] = ()
    coordinates: str = "auto"
    max_gap_s: float | None = None
    time_unit: str | None = None
    frame_rate_hz: float | None = None
    length_unit: str | None = None
    check: bool = True

    @property
    def chosen(self) -> dict[str, str | int]:
        return dict(self.columns)


def checked_options(
    *,
    start_s: Any,
    end_s: Any,
    bbox: Any,
    columns: Any,
    coordinates: Any,
    max_gap_s: Any,
    time_unit: Any,
    frame_rate_hz: Any,
    length_unit: Any,
    check: Any,
) -> ReadOptions:
    start_s = None if start_s is None else _finite("start_s", start_s)
    end_s = None if end_s is None else _finite("end_s", end_s)
    if start_s is not None and end_s is not None and end_s < start_s:
        raise InputError(f"The cut ends ({end_s:.15g} s) before it starts ({start_s:.15g} s).")
    coordinates = checked_coordinates(coordinates, (*COORDINATES, DEGREES_E7))
    if time_unit is not None and frame_rate_hz is not None:
        raise InputError("Give a time unit or a frame rate, not both.")
    if length_unit is not None and coordinates.startswith("degrees"):
        raise InputError("Positions in degrees have no length unit. Leave one of the two out.")
    if check not in (True, False):
        raise InputError(f"check must be True or False, not {check!r}.")
    return ReadOptions(
        start_s,
        end_s,
        _box(bbox),
        _columns(columns),
        coordinates,
        _positive("max_gap_s", max_gap_s),
        _unit("time unit", time_unit, TICKS_A_SECOND),
        _positive("frame_rate_hz", frame_rate_hz),
        _unit("length unit", length_unit, METRES),
        bool(check),
    )


def checked_coordinates(coordinates: Any, known: tuple[str, ...] = COORDINATES) -> str:
    coordinates = "metres" if coordinates == "meters" else coordinates
    if coordinates not in known:
        raise unknown_name("coordinates", coordinates, known)
    return str(coordinates)


def _unit(kind: str, unit: Any, units: Mapping[str, float]) -> str | None:
    if unit is not None and not (isinstance(unit, str) and unit in units):
        raise unknown_name(kind, unit, units)
    return unit


def _positive(name: str, value: Any) -> float | None:
    if value is not None and _finite(name, value) <= 0:
        raise InputError(f"{name} must be above 0, not {value:g}.")
    return None if value is None else float(value)


def _finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _box(bbox: Any) -> tuple[float, ...] | None:
    if bbox is None:
        return None
    if hasattr(bbox, "__len__") and len(bbox) == 4:
        x_min, y_min, x_max, y_max = (_finite("Each value of bbox", value) for value in bbox)
        if x_min <= x_max and y_min <= y_max:
            return x_min, y_min, x_max, y_max
    raise InputError(f"bbox must be x_min, y_min, x_max, y_max, in that order, not {bbox!r}.")


def _columns(columns: Any) -> tuple[tuple[str, str | int], ...]:
    if columns is None:
        return ()
    if not isinstance(columns, Mapping):
        raise InputError(f"columns must be a dict such as {{'id': 'plate'}}, not {columns!r}.")
    checked: dict[str, str | int] = {}
    for role, column in columns.items():
        if role not in ROLES + MORE_ROLES:
            raise unknown_name("column role", role, ROLES + MORE_ROLES)
        if isinstance(column, str):
            checked[role] = column
        elif isinstance(column, Integral) and int(column) >= 0:
            checked[role] = int(column)
        else:
            raise InputError(f"Column {role} must be a name or a position from 0, not {column!r}.")
    return tuple(sorted(checked.items()))
