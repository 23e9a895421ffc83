"""Settles the units of one source, from what the user and the source say."""

import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning.messages import TICKS_A_DEGREE
from gym_cv2x.traces.cleaning.rows import Columns, quoted
from gym_cv2x.traces.options import DEGREES_E7, ReadOptions
from gym_cv2x.traces.units import (
    DEGREES,
    FRAMES,
    METRES,
    PIXELS,
    TICKS_A_SECOND,
    unit_of_unix_time,
)


class Scale:
    """The user's word comes first, then the source's, and then seconds and metres."""

    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        self._asked_for_time = options.time_unit or (options.frame_rate_hz and FRAMES)
        self.time_unit = self._asked_for_time or columns.units.get("time")  # None until a time
        self.frame_rate_hz = None
        if self.time_unit == FRAMES:
            self.frame_rate_hz = options.frame_rate_hz or columns.data_set.frame_rate_hz
            if not self.frame_rate_hz:
                raise InputError(
                    f"the time column {quoted(columns.names['time'])} counts frames. Say how many "
                    "make a second with --frame-rate HZ (frame_rate_hz= in Python)."
                )
        said = _length_unit(columns, options)
        self.says_degrees = said == DEGREES
        self.ticks_a_degree = TICKS_A_DEGREE if options.coordinates == DEGREES_E7 else 1.0
        self.length_unit = options.length_unit or (said if said in METRES else "m")
        self.is_length = options.length_unit is not None or said in METRES
        self.metres = METRES[self.length_unit]
        if not columns.positions and (self._asked_for_time not in (None, "s") or self.metres != 1):
            raise InputError(
                "this format is always in seconds and metres. Leave out --time-unit, --frame-rate "
                "and --length-unit."
            )

    @property
    def ticks_a_second(self) -> float:
        return self.frame_rate_hz or TICKS_A_SECOND[self.time_unit or "s"]

    def seconds(self, times: np.ndarray) -> np.ndarray:
        self.time_unit = self.time_unit or unit_of_unix_time(times[0])
        with np.errstate(over="ignore"):  # which the limit on times then reports
            return times / self.ticks_a_second

    def expect_seconds(self, form: str) -> None:
        if self._asked_for_time not in (None, "s"):
            raise InputError(
                f"the times are {form}, which have no other unit. Leave out --time-unit and "
                "--frame-rate."
            )
        self.time_unit, self.frame_rate_hz = "s", None


def _length_unit(columns: Columns, options: ReadOptions) -> str | None:
    of_x, of_y = (columns.units.get(axis) for axis in "xy")
    if (of_x or "m") != (of_y or "m") and (DEGREES in (of_x, of_y) or not options.length_unit):
        x_name, y_name = (quoted(columns.names[axis]) for axis in "xy")
        raise InputError(
            f"{x_name} is in {of_x or 'm'}, but {y_name} in {of_y or 'm'}. Name two columns of one "
            "unit with --columns x=NAME,y=NAME (columns= in Python)."
        )
    if of_x == PIXELS and not options.length_unit:
        raise InputError("the positions are pixels. Multiply them by the size of one in metres.")
    return of_x or of_y
