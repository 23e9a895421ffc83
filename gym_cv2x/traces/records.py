"""Checks rows, drops those that are not vehicles, and keeps those inside the cut."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gym_cv2x.errors import InputError
from gym_cv2x.traces import limits
from gym_cv2x.traces.options import ReadOptions
from gym_cv2x.traces.rows import RowError
from gym_cv2x.traces.values import ValueReader, distinct_values, is_blank

SUMO_NON_VEHICLE_TYPES = ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE")


@dataclass(frozen=True)
class Records:
    """Vehicle records in the source's order and coordinates. `vehicles` indexes `ids`."""

    ids: list[str]
    vehicles: np.ndarray
    times_s: np.ndarray
    xy: np.ndarray
    places: np.ndarray


class Cut:
    """Gathers the records of a cut, batch by batch. Nothing outside the cut is remembered.

    SUMO's CSV and Parquet put persons and containers in the vehicles' columns, with an edge but no
    lane. With `needs_lane`, such rows are dropped.
    """

    def __init__(self, options: ReadOptions, values: ValueReader, needs_lane: bool) -> None:
        self._needs_lane = needs_lane
        self._saw_laneless_rows = False
        x_min, y_min, x_max, y_max = options.bbox or (-np.inf, -np.inf, np.inf, np.inf)
        start_s = -np.inf if options.start_s is None else round(options.start_s, 6)
        end_s = np.inf if options.end_s is None else round(options.end_s, 6)
        self._lower = np.array([[start_s], [x_min], [y_min]])
        self._upper = np.array([[end_s], [x_max], [y_max]])
        self._seen_lower, self._seen_upper = np.full(3, np.inf), np.full(3, -np.inf)
        self._values = values
        self._vehicle_of_id: dict[str, int] = {}
        self._parts: list[tuple[np.ndarray, ...]] = []
        self._n_records = 0

    def add(self, batch: pd.DataFrame) -> None:
        batch = _vehicle_rows(batch)
        if self._needs_lane and "lane" in batch and "edge" in batch:
            laneless = _blanks(batch["lane"]) & ~_blanks(batch["edge"])
            self._saw_laneless_rows |= bool(laneless.any())
            batch = batch[~laneless]
        if batch.empty:
            return
        values = self._values
        txy = np.stack(
            [values.times_s(batch["time"]), values.numbers(batch["x"]), values.numbers(batch["y"])]
        )
        _refuse_huge_values(txy, batch.index)
        self._seen_lower = np.minimum(self._seen_lower, txy.min(axis=1))
        self._seen_upper = np.maximum(self._seen_upper, txy.max(axis=1))

        inside = ((txy >= self._lower) & (txy <= self._upper)).all(axis=0)
        self._n_records += int(inside.sum())
        if self._n_records > limits.MAX_RECORDS:
            raise InputError(
                f"the cut is past the limit of {limits.MAX_RECORDS:,} records. Take less with "
                "--start, --end or --bbox (start_s=, end_s= and bbox= in Python)."
            )
        if inside.any():
            codes, ids = distinct_values(batch["id"][inside])
            known = self._vehicle_of_id
            vehicles = np.array([known.setdefault(_as_text(id_), len(known)) for id_ in ids])
            kept = txy[:, inside] + 0.0  # -0.0 becomes 0.0
            self._parts.append((vehicles[codes], kept[0], kept[1:].T, batch.index[inside].values))

    def saw_only_laneless_rows(self) -> bool:
        return self._saw_laneless_rows and not np.isfinite(self._seen_lower).all()

    def records(self) -> Records:
        if self.saw_only_laneless_rows():
            raise InputError(
                "no record has a lane, so all are persons or containers. If this is a mesoscopic "
                "run, have SUMO write XML."
            )
        if not np.isfinite(self._seen_lower).all():
            raise InputError("there are no vehicle records.")
        if not self._parts:
            times, xs, ys = (
                f"{lower:.15g} to {upper:.15g}"
                for lower, upper in zip(
                    self._seen_lower.round(6), self._seen_upper.round(6), strict=True
                )
            )
            raise InputError(f"the cut is empty. The trace covers {times} s, x {xs} and y {ys}.")
        parts, self._parts = self._parts, []
        return Records(list(self._vehicle_of_id), *map(np.concatenate, zip(*parts, strict=True)))


def refuse_tiny_steps(records: Records) -> None:
    """Spreadsheets store dates as days, which look like seconds. Records must be sorted."""
    steps_s = np.diff(records.times_s)[np.diff(records.vehicles) == 0]
    if len(steps_s) and (usual_s := np.median(steps_s).round(6)) < limits.MIN_USUAL_STEP_S:
        raise InputError(
            f"the usual step is {usual_s:g} s, below the limit of {limits.MIN_USUAL_STEP_S:g} s. "
            "Are the times a spreadsheet's days? They must be seconds, clock times or ISO times."
        )


def _as_text(id_: object) -> str:
    if isinstance(id_, str):
        return id_.strip()
    if isinstance(id_, bytes):
        return id_.decode(errors="backslashreplace").strip()
    if isinstance(id_, float | np.floating) and id_.is_integer():  # arrays hold 7 as 7.0
        return str(int(id_))
    return str(id_)


def _blanks(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return column.isna().to_numpy()
    codes, distinct = distinct_values(column)
    return np.array(list(map(is_blank, distinct)), bool)[codes]


def _vehicle_rows(batch: pd.DataFrame) -> pd.DataFrame:
    dropped = _blanks(batch["id"])  # SUMO writes such a row for a step without vehicles
    if dropped.any():
        nameless = batch[dropped]
        placed = ~(_blanks(nameless["x"]) & _blanks(nameless["y"]))
        if placed.any():
            raise RowError(nameless.index[placed][0], "there is a position but no vehicle id.")
    if "type" in batch:
        dropped = dropped | batch["type"].isin(SUMO_NON_VEHICLE_TYPES).to_numpy()
    return batch[~dropped] if dropped.any() else batch


def _refuse_huge_values(txy: np.ndarray, places: pd.Index) -> None:
    bounds = {
        "time": (limits.MAX_TIME_S, "seconds"),
        "x": (limits.MAX_COORDINATE_M, "metres"),
        "y": (limits.MAX_COORDINATE_M, "metres"),
    }
    for values, (role, (limit, unit)) in zip(txy, bounds.items(), strict=True):
        if (huge := np.abs(values) > limit).any():
            raise RowError(
                places[huge][0],
                f"{role} is {values[huge][0]:.15g}, past the limit of {limit:,.0f} {unit}. "
                "Is it in another unit?",
            )
