"""Joins a column of dates to a column of times of day."""

import re
from datetime import datetime

import numpy as np
import pandas as pd

from gym_cv2x.traces.cleaning.rows import RowError, quoted
from gym_cv2x.traces.cleaning.values import ValueReader, distinct_values, iso_time

DAY_S = 86_400
YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)")
DOTTED = re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})")
MOST_DATES = 10_000


class Days:
    """Watches whether the times start again on each date. Only then are the dates added."""

    def __init__(self, joins: bool) -> None:
        self.joins = joins
        self._span_s: dict[str, tuple[float, float]] = {}

    def added_s(self, dates: pd.Series, times_s: np.ndarray, values: ValueReader) -> np.ndarray:
        codes, distinct = distinct_values(dates)
        texts = [str(date).strip() for date in distinct]
        if not self.joins:
            spans_s = pd.Series(times_s).groupby(codes).agg(["min", "max"]).to_numpy()
            for text, (first_s, last_s) in zip(texts[:MOST_DATES], spans_s, strict=False):
                if len(self._span_s) < MOST_DATES:
                    low_s, high_s = self._span_s.get(text, (first_s, last_s))
                    self._span_s[text] = (min(low_s, first_s), max(high_s, last_s))
            return times_s
        places = dates.index[np.unique(codes, return_index=True)[1]]
        days_s = [
            values.since_day_start_s(_date(*each)) for each in zip(texts, places, strict=True)
        ]
        return (times_s + np.array(days_s)[codes]).round(6)

    def should_have_joined(self, values: ValueReader) -> bool:
        spans_s = self._span_s
        if len(spans_s) < 2 or values.time_form != "seconds":
            return False
        if max(last_s for _, last_s in spans_s.values()) >= DAY_S:
            return False
        if values.saw_clock_times:
            return True
        # Plain numbers may as well count on through midnight.
        dates = {text: _date_or_none(text) for text in spans_s}
        in_order_s = [spans_s[text] for text in sorted(dates, key=lambda t: (str(dates[t]), t))]
        return any(dates.values()) and bool((np.diff(np.ravel(in_order_s)) < 0).any())


def _date_or_none(text: str) -> datetime | None:
    if found := YEAR_FIRST.fullmatch(text) or DOTTED.fullmatch(text):
        text = f"{found['year']}-{found['month']:0>2}-{found['day']:0>2}"
    moment = iso_time(text)
    return None if moment is None else datetime(moment.year, moment.month, moment.day)


def _date(text: str, place: int) -> datetime:
    date = _date_or_none(text)
    if date is None:
        raise RowError(
            place,
            f"the date is {quoted(text)}. Write it as 2024-05-31, so that the day and the month "
            "cannot be confused.",
        )
    return date
