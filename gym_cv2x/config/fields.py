"""How a parameter is declared, and how its value is checked."""

import dataclasses
import functools
import numbers
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gym_cv2x.errors import InputError, unknown_name

MAX_LISTED = 64


class Derived:
    """A value that was not given but follows from others, and so follows them into a copy."""


class _DerivedFloat(Derived, float): ...


class _DerivedInt(Derived, int): ...


class _DerivedText(Derived, str): ...


def derived(value: float | str) -> Any:
    if isinstance(value, str):
        return _DerivedText(value)
    return _DerivedInt(value) if isinstance(value, int) else _DerivedFloat(value)


def _field(default: Any, meaning: str, **rules: Any) -> Any:
    return dataclasses.field(default=default, metadata={"meaning": meaning, **rules})


def number(
    default: float | None, low: float, high: float, meaning: str, *, whole: bool = False
) -> Any:
    return _field(default, meaning, range=(low, high), whole=whole)


def choice(*choices: str, meaning: str) -> Any:
    return _field(choices[0], meaning, choices=choices)


def flag(default: bool | None, meaning: str) -> Any:
    return _field(default, meaning)


def checked_by(check: Callable[[Any], Any], default: Any, meaning: str) -> Any:
    return _field(default, meaning, check=check)


def several(name: str, low: float, high: float, meaning: str, *, whole: bool = False) -> Any:
    """One number or more. They are held as text such as "300/190", which results can store."""
    check = functools.partial(_checked_several, name, low, high, whole)
    return _field(None, meaning, check=check, range=(low, high))


def values_of(field: dataclasses.Field[Any]) -> str:
    """What a field can take, in a few words. Empty where its meaning says so."""
    if "range" in field.metadata:
        return "{:,.12g} to {:,.12g}".format(*field.metadata["range"])
    return ", ".join(field.metadata.get("choices", ()))


def documented(fields: Iterable[dataclasses.Field[Any]]) -> str:
    """The entries under a docstring's `Args`, from what the fields declare."""
    entries = [
        f"{field.name}: {field.metadata['meaning']} {f'({values})' if values else ''}"
        for field in fields
        for values in [values_of(field)]
    ]
    indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    return "\n".join(textwrap.fill(entry, 92, **indents) for entry in entries)


def numbers_in(held: float | str) -> list[float]:
    """Those of a field that was declared with `several`."""
    return [float(part) for part in str(held).split("/")]


def checked_number(name: str, value: Any, low: float, high: float, *, whole: bool = False) -> Any:
    """`value` as a plain int or float, if it is a number in the closed range."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or (whole and value != int(value)):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {low:.12g} to {high:.12g}, not {value!r}.")
    return int(value) if whole else float(value)


def checked_value(field: dataclasses.Field[Any], value: Any) -> Any:
    """The value as a config holds it, if that field can take it."""
    if field.default is None and (value is None or isinstance(value, Derived)):
        return None
    if "check" in field.metadata:
        return field.metadata["check"](value)
    if "range" in field.metadata:
        low, high = field.metadata["range"]
        return checked_number(field.name, value, low, high, whole=field.metadata["whole"])
    if "choices" in field.metadata:
        if not isinstance(value, str) or value not in field.metadata["choices"]:
            raise unknown_name(field.name, value, field.metadata["choices"])
        return value
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{field.name} must be true or false, not {value!r}.")
    return bool(value)


def _checked_several(name: str, low: float, high: float, whole: bool, given: Any) -> float | str:
    if isinstance(given, str):
        try:
            given = [float(part) for part in re.split(r"/|,(?!0\d)", given)]
        except ValueError:
            raise InputError(f"{name} must be numbers such as 3/2/1, not {given!r}.") from None
    is_list = isinstance(given, Iterable) and not isinstance(given, Mapping | set | bytes)
    values = list(given) if is_list and getattr(given, "ndim", 1) != 0 else [given]
    if all(np.ndim(row) == 1 for row in values):  # a table, row by row
        values = [value for row in values for value in row]
    if not 1 <= len(values) <= MAX_LISTED:
        raise InputError(f"{name} must list from 1 to {MAX_LISTED} numbers.")
    values = [checked_number(name, value, low, high, whole=whole) for value in values]
    return values[0] if len(values) == 1 else "/".join(f"{value:.12g}" for value in values)
