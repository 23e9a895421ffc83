"""Turns a column of text into numbers or seconds, and names the first value that is neither."""

import math
import re
import unicodedata
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable, is_scalar

from gym_cv2x.traces.cleaning.rows import RowError, quoted
from gym_cv2x.traces.cleaning.scale import Scale

# 07:00:00.50, SUMO's 1:07:00:00 after the first day, and pandas' "1 days 07:00:00".
CLOCK = re.compile(r"(?:(\d{1,6})(?::| days? ))?(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
TIME_FORMS = "seconds, a clock time such as 07:00:00.5 or an ISO time such as 2024-05-31T07:00:00"
_SPACE, _UNSEEN = re.compile(r"[^\S\0-\x7f]"), re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|inf(inity)?|1\.#(inf|ind|qnan)\d*)", re.IGNORECASE)
_NO_VALUE = ("", "na", "n/a", "null", "none", "unavailable")


def number_or_nan(text: str, decimal_mark: str = ",") -> float:
    if "_" in text:  # float() would read the id 12_3 as 123
        return math.nan
    try:
        return float(text.replace(decimal_mark, ".").replace("−", "-"))
    except ValueError:
        return math.nan


def clock_time_s(text: str) -> float | None:
    clock = CLOCK.fullmatch(text)
    if clock is None:
        return None
    days, hours, minutes, seconds = (number_or_nan(part or "0") for part in clock.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def iso_time(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text.removesuffix(" UTC") + "Z" * text.endswith(" UTC"))
    except ValueError:
        return None


def is_time(text: str) -> bool:
    is_number = not math.isnan(number_or_nan(text))
    return is_number or clock_time_s(text) is not None or iso_time(text) is not None


def is_blank(value: Any) -> bool:
    return not value.strip() if isinstance(value, str) else is_scalar(value) and pd.isna(value)


def as_text(value: object) -> str:
    """Texts that look alike give the same: any space is a plain one, and unseen marks go."""
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        if not value.isascii():
            value = _SPACE.sub(" ", _UNSEEN.sub("", unicodedata.normalize("NFC", value)))
        return str(value.strip())
    if isinstance(value, float | np.floating) and value.is_integer():  # arrays hold 7 as 7.0
        return str(int(value))
    return str(value)


def distinct_values(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's index into the column's distinct values, and those values, NaN included."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        place, value = next(item for item in column.items() if not is_hashable(item[1]))
        kind = type(value).__name__
        raise RowError(place, f"{column.name} is a {kind}, not a single value.") from None
    if (missing := codes < 0).any():
        return np.where(missing, len(distinct), codes), [*distinct.tolist(), math.nan]
    return codes, distinct.tolist()


def loose_numbers(column: pd.Series) -> np.ndarray:
    """For a column that is only evidence: NaN wherever it holds no number."""
    if column.dtype.kind not in "iuf":
        column = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
    return column.to_numpy(np.float64, na_value=np.nan)


def are_not_finite(column: pd.Series, blanks_too: bool) -> np.ndarray:
    """Where it says NaN or infinity, or perhaps nothing. Other text is a fault, and not this."""
    if column.dtype.kind in "iuf":
        return ~np.isfinite(column.to_numpy(np.float64, na_value=np.nan))
    texts = column.astype(object).where(column.notna(), "nan").astype(str).str.strip().str.lower()
    found = texts.str.fullmatch(_NOT_FINITE.pattern) | (texts.isin(_NO_VALUE) & blanks_too)
    return np.asarray(found, bool)


class ValueReader:
    """Reads the numbers and times of one source, and holds them to one convention.

    Dates count from `day_start`, by default the midnight before the first date that is seen. Times
    that are numbers are in `scale`'s unit.
    """

    def __init__(self, scale: Scale, day_start: datetime | None = None) -> None:
        self.scale = scale
        self.day_start = day_start
        self.earliest_day_start = day_start
        self.time_form: str | None = None
        self.saw_clock_times = False
        self._decimal_mark: str | None = None

    def numbers(self, column: pd.Series) -> np.ndarray:
        if column.dtype.kind in "iuf":
            numbers = column.to_numpy(np.float64, na_value=np.nan)
        else:
            numbers = self._numbers_from_text(column)
        if not (finite := np.isfinite(numbers)).all():
            bad = int(finite.argmin())
            value = column.iloc[bad]
            shown = "empty or NaN" if is_blank(value) else quoted(value)
            raise RowError(column.index[bad], f"{column.name} is {shown}, not a finite number.")
        return numbers

    def times_s(self, column: pd.Series) -> np.ndarray:
        if column.dtype.kind in "iuf":
            self._expect_time_form("seconds", column.index[0])
            times_s = self.scale.seconds(self.numbers(column))
        else:
            codes, distinct = distinct_values(column)
            places = column.index[np.unique(codes, return_index=True)[1]]
            texts = [str(value).strip() for value in distinct]
            times_s = np.array(list(map(self._time_s, texts, places)))[codes]
        # 07:00:00.10 and 25200.1 must be one time, whatever the arithmetic that led to them.
        with np.errstate(over="ignore"):
            return times_s.round(6)

    def _numbers_from_text(self, column: pd.Series) -> np.ndarray:
        texts = list(map(str, column.tolist()))
        joined = "".join(texts)
        if self._decimal_mark is None and ("." in joined or "," in joined):
            self._note_decimal_mark(next(text for text in texts if "." in text or "," in text))
        if self._decimal_mark != "," and "_" not in joined:
            try:
                return np.fromiter(map(float, texts), np.float64, len(texts))
            except ValueError:
                pass  # the slower way below finds the value at fault
        return np.array(list(map(self._number, texts, column.index)))

    def _note_decimal_mark(self, text: str) -> None:
        if self._decimal_mark is None and ("." in text or "," in text):
            self._decimal_mark = "." if "." in text else ","

    def _number(self, text: str, place: int) -> float:
        self._note_decimal_mark(text)
        number = number_or_nan(text)
        if ("." if self._decimal_mark == "," else ",") in text and not math.isnan(number):
            raise RowError(
                place,
                f"{quoted(text)} is ambiguous, because earlier numbers have {self._decimal_mark!r} "
                "as their decimal mark. Save the file without thousands separators.",
            )
        return number

    def _time_s(self, text: str, place: int) -> float:
        seconds = clock_time_s(text)
        if seconds is not None:
            self.saw_clock_times = True
            self.scale.expect_seconds("clock times")
        elif math.isfinite(number_or_nan(text)):
            seconds = float(self.scale.seconds(np.array([self._number(text, place)]))[0])
        if seconds is not None:
            self._expect_time_form("seconds", place)
            return seconds
        moment = iso_time(text)
        if moment is None:
            raise RowError(place, f"time is {quoted(text)}, which is not {TIME_FORMS}.")
        self._expect_time_form("a date with a zone" if moment.tzinfo else "a local date", place)
        self.scale.expect_seconds("dates")
        return self.since_day_start_s(moment)

    def since_day_start_s(self, moment: datetime) -> float:
        moment = moment.replace(tzinfo=moment.tzinfo or UTC)
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        self.day_start = self.day_start or midnight
        self.earliest_day_start = min(self.earliest_day_start or midnight, midnight)
        return (moment - self.day_start).total_seconds()

    def _expect_time_form(self, form: str, place: int) -> None:
        self.time_form = self.time_form or form
        if form != self.time_form:
            raise RowError(place, f"time is {form} here, but {self.time_form} in earlier rows.")
