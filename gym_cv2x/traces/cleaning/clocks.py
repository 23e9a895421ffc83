"""Signs that the time column is not a clock that runs on. They need the source's own order."""

import re

import numpy as np

from gym_cv2x.traces.cleaning import messages
from gym_cv2x.traces.cleaning.days import DAY_S
from gym_cv2x.traces.cleaning.plausibility import MOST_RECORDS_LOOKED_AT, refuse
from gym_cv2x.traces.cleaning.records import Cut, Records
from gym_cv2x.traces.cleaning.rows import quoted
from gym_cv2x.traces.cleaning.values import number_or_nan
from gym_cv2x.traces.units import TICKS_A_SECOND, unit_of_unix_time

_NEAR_THE_END_S = 5.0  # CAMs and BSMs come at least once a second
_USUAL_STEPS = 5.0  # a vehicle that drives on goes no farther than so many of its steps
_IDS_LOOKED_AT = 20
# A time of day or a date in any order, but neither a MAC address nor an IP address.
_MOMENT = re.compile(
    r"(^|[ T_])\d\d?:\d\d(:\d\d)?(?![\w:]*:)"
    r"|^(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})(?!\d)"
)
_RECENT_S = (1.1e9, 1.99e9)  # Unix times from 2004 to 2033, without ids that count from 10^9


def refuse_misread_clock(records: Records, cut: Cut) -> None:
    if cut.rows.columns.guessed and _are_moments(records.ids[:_IDS_LOOKED_AT], records.times_s[0]):
        refuse(
            f"its ids, such as {quoted(records.ids[0])}, look like times. Without a header the "
            "time is taken to come first. Try --columns id=0,time=1.",
            cut,
        )
    first_s, last_s = cut.source_span_s
    period_s = messages.CLOCK_PERIODS_S.get(cut.time_name, np.inf)
    meets_both_ends = first_s < _NEAR_THE_END_S and 0 <= period_s - last_s + 1 < _NEAR_THE_END_S
    if meets_both_ends or _runs_back_while_vehicles_drive_on(records):
        if last_s - first_s > 0.9 * DAY_S:
            refuse("its clock starts again at midnight. Add a column of dates.", cut)
        refuse(
            f"its clock starts again after {last_s:g} s, as those of CAMs and BSMs wrap. Name one "
            "that runs on, such as the time of reception, with --columns time=NAME.",
            cut,
        )


def _are_moments(ids: list[str], first_time: float) -> bool:
    """Dates or clock times; or Unix times, beside a first column that holds none."""
    if all(map(_MOMENT.search, ids)):
        return True
    numbers = np.array(list(map(number_or_nan, ids)))
    moments_s = np.sort(numbers) / TICKS_A_SECOND[unit_of_unix_time(numbers[0])]
    are_recent = _RECENT_S[0] < moments_s[0] and moments_s[-1] < _RECENT_S[1]
    are_close = len(ids) >= 4 and (np.diff(moments_s) <= 600).all()  # unlike random station ids
    return bool(are_recent and are_close and first_time < _RECENT_S[0])


def _runs_back_while_vehicles_drive_on(records: Records) -> bool:
    """Where two parts of a file were only joined in the wrong order, the vehicles jump too."""
    if not (np.diff(records.times_s) < 0).any():
        return False
    most = 1 + len(records.ids) * MOST_RECORDS_LOOKED_AT // len(records.vehicles)
    rows = np.flatnonzero(records.vehicles < most)
    rows = rows[records.vehicles[rows].argsort(kind="stable")]
    is_step, lasts_s = np.diff(records.vehicles[rows]) == 0, np.diff(records.times_s[rows])
    moved = np.hypot(*np.diff(records.xy[rows], axis=0).T)
    goes_on = is_step & (lasts_s > 0)
    runs_back = is_step & (lasts_s < -np.ptp(records.times_s) / 2)
    # Only a step with steps forward on both sides counts, which leaves out shuffled rows.
    between = np.flatnonzero(runs_back[1:-1] & goes_on[:-2] & goes_on[2:]) + 1
    if goes_on.sum() < 0.8 * is_step.sum():
        return False
    usual = np.maximum(moved[between - 1], moved[between + 1])
    usual_s = np.maximum(lasts_s[between - 1], lasts_s[between + 1])
    tells = (usual > 0) & (-lasts_s[between] > 2 * _USUAL_STEPS * usual_s)
    drives_on = moved[between] <= _USUAL_STEPS * usual
    return bool(drives_on[tells].sum() > tells.sum() / 2)
