"""What the standards of CAMs and BSMs fix about their logs: ETSI TS 102 894-2 and SAE J2735."""

import numpy as np

# Their fields that we read, without case or punctuation. A decoder may put a path before each.
STATION_ID, STATION_TYPE = "stationid", "stationtype"
CLOCK_PERIODS_S = {"generationdeltatime": 65.536, "secmark": 60.0}  # they count ms, and start again
FIELDS = (STATION_ID, STATION_TYPE, *CLOCK_PERIODS_S, "latitude", "longitude", "lat", "long")

UNAVAILABLE_SEC_MARK_S = 65.535
TICKS_A_DEGREE = 1e7
# A pedestrian, a cyclist, a light vehicle of a vulnerable road user, an animal, a roadside unit.
OTHER_STATION_TYPES = ("1", "2", "12", "13", "15")
_UNAVAILABLE_LATITUDE, _UNAVAILABLE_LONGITUDE = 900_000_001, 1_800_000_001


def are_unavailable(xy: np.ndarray) -> np.ndarray:
    """Of [2, row], in degrees or in their ticks. Rounding may have moved the mark to the pole."""
    longitude, latitude = xy
    marks = [np.isin(latitude, (90, 91))]
    for values, mark in ((latitude, _UNAVAILABLE_LATITUDE), (longitude, _UNAVAILABLE_LONGITUDE)):
        marks += [values == mark, abs(values - mark / TICKS_A_DEGREE) < 1e-9]
    return np.asarray(np.any(marks, axis=0))


def advice_on_ticks(xy: np.ndarray) -> str:
    """A sentence if these values, which are no degrees, could be ticks; else nothing."""
    could_be = (xy == xy.round()).all() and 1e6 < abs(xy).max() <= _UNAVAILABLE_LONGITUDE
    return (
        " If they are degrees × 10^7, as in CAMs and BSMs, give --coordinates degrees-e7."
        * bool(could_be)
    )
