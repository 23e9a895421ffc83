"""Keeps the type of each vehicle's earliest record, whatever the order of the rows."""

import re

import numpy as np
import pandas as pd

from gym_cv2x.traces.cleaning.values import as_text, is_blank

# A column of whole numbers is saved with decimals if it has a blank.
WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0+")
# How R, spreadsheets, databases and NumPy write a blank.
MISSING = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "\\N", "NaN", "nan"})


class FirstTypes:
    def __init__(self) -> None:
        self._type_of_vehicle: dict[int, str] = {}
        self._first_s = np.empty(0)

    def add(
        self, column: pd.Series, kept: np.ndarray, vehicles: np.ndarray, times_s: np.ndarray
    ) -> None:
        """`vehicles` and `times_s` are those of the column's rows for which `kept` is true."""
        if (n_new := vehicles.max() + 1 - len(self._first_s)) > 0:
            self._first_s = np.append(self._first_s, np.full(n_new, np.inf))
        earlier = np.flatnonzero(times_s < self._first_s[vehicles])
        if not len(earlier):
            return
        earlier = earlier[np.argsort(times_s[earlier], kind="stable")]
        changed, places = np.unique(vehicles[earlier], return_index=True)
        first = earlier[places]
        self._first_s[changed] = times_s[first]
        values = column.array[np.flatnonzero(kept)[first]].tolist()
        self._type_of_vehicle.update(zip(changed.tolist(), map(_type_text, values), strict=True))

    def of_all(self, n_vehicles: int) -> list[str]:
        return [self._type_of_vehicle.get(vehicle, "") for vehicle in range(n_vehicles)]


def _type_text(value: object) -> str:
    text = "" if is_blank(value) else as_text(value)
    whole = WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else "" if text in MISSING else text
