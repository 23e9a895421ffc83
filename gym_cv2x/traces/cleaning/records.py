"""Turns rows into numbers, and keeps those inside the cut."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from gym_cv2x.errors import InputError
from gym_cv2x.traces import limits
from gym_cv2x.traces.cleaning import messages
from gym_cv2x.traces.cleaning.columns import plain_field
from gym_cv2x.traces.cleaning.days import Days
from gym_cv2x.traces.cleaning.road_users import RoadUsers
from gym_cv2x.traces.cleaning.rows import (
    INVALID_POSITIONS,
    NOT_VEHICLES,
    RowError,
    Rows,
    about_columns,
)
from gym_cv2x.traces.cleaning.scale import Scale
from gym_cv2x.traces.cleaning.values import (
    ValueReader,
    are_not_finite,
    as_text,
    distinct_values,
    loose_numbers,
)
from gym_cv2x.traces.cleaning.vehicle_types import FirstTypes
from gym_cv2x.traces.options import ReadOptions

SUMO_INVALID = -(2.0**30)  # its position for a vehicle that is on no road, as in a teleport
_NEAR_ORIGIN_DEGREES = 0.5


@dataclass(frozen=True)
class Records:
    """Vehicle records in the source's order and coordinates. `vehicles` indexes `ids`."""

    ids: list[str]
    types: list[str]  # one for each id, or none
    vehicles: np.ndarray
    times_s: np.ndarray
    xy: np.ndarray
    places: np.ndarray
    speeds: np.ndarray  # as the source gives them, or NaN


class Hindsight(NamedTuple):
    """What shows only at the end of a source. If it changes, the source is read again."""

    day_start: datetime | None = None
    joins_dates: bool = False
    needs_lane: bool = True
    keeps_origin: bool = False  # whether (0°, 0°) is a place of this traffic, and no missing fix


class Cut:
    """Gathers the records of a cut, batch by batch. Nothing outside the cut is remembered."""

    def __init__(self, rows: Rows, options: ReadOptions, known: Hindsight) -> None:
        self.rows, self.scale = rows, Scale(rows.columns, options)
        self.usual_length_m = np.nan  # of a vehicle, if the source gives it
        self.is_whole = (options.start_s, options.end_s, options.bbox) == (None, None, None)
        self.time_name = plain_field(rows.columns.names.get("time", ""))
        self._in_degrees = options.coordinates.startswith("degrees") or (
            self.scale.says_degrees and options.coordinates == "auto"
        )
        self._known, self._dropped_origin = known, False
        self._values = ValueReader(self.scale, known.day_start)
        self._days = Days(known.joins_dates)
        self._road_users = RoadUsers(rows, known.needs_lane)
        x_min, y_min, x_max, y_max = options.bbox or (-np.inf, -np.inf, np.inf, np.inf)
        start_s = -np.inf if options.start_s is None else round(options.start_s, 6)
        end_s = np.inf if options.end_s is None else round(options.end_s, 6)
        self._lower = np.array([[start_s], [x_min], [y_min]])
        self._upper = np.array([[end_s], [x_max], [y_max]])
        self._seen_lower, self._seen_upper = np.full(3, np.inf), np.full(3, -np.inf)
        self._vehicle_of_id: dict[str, int] = {}
        self._types = FirstTypes()
        self._parts: list[tuple[np.ndarray, ...]] = []
        self._n_records = 0

    @property
    def source_lasts_s(self) -> float:
        return float(self._seen_upper[0] - self._seen_lower[0])

    @property
    def source_span_s(self) -> tuple[float, float]:
        return float(self._seen_lower[0]), float(self._seen_upper[0])

    def add(self, batch: pd.DataFrame) -> None:
        batch = self._road_users.vehicles_of(batch)
        if batch.empty:
            return
        values = self._values
        times_s = values.times_s(batch["time"])
        if "date" in batch:
            times_s = self._days.added_s(batch["date"], times_s, values)
        batch, txy = self._with_positions(batch, times_s)
        self._refuse_huge_values(txy, batch.index)
        self._seen_lower = np.minimum(self._seen_lower, txy.min(axis=1, initial=np.inf))
        self._seen_upper = np.maximum(self._seen_upper, txy.max(axis=1, initial=-np.inf))
        if "length" in batch and np.isnan(self.usual_length_m):
            lengths = pd.Series(loose_numbers(batch["length"])).dropna()
            self.usual_length_m = lengths.median() * self.scale.metres

        inside = np.logical_and.reduce((txy >= self._lower) & (txy <= self._upper), axis=0)
        self._n_records += int(inside.sum())
        refuse_too_many(self._n_records)
        if inside.any():
            codes, ids = distinct_values(batch["id"][inside])
            known = self._vehicle_of_id
            vehicles = np.array([known.setdefault(as_text(id_), len(known)) for id_ in ids])
            kept = txy[:, inside] + 0.0  # -0.0 becomes 0.0
            places, speeds = batch.index[inside].values, _speeds(batch)[inside]
            vehicles = vehicles[codes]
            self._parts.append((vehicles, kept[0], kept[1:].T.copy(), places, speeds))
            if "type" in batch:
                self._types.add(batch["type"], inside, vehicles, kept[0])

    def _with_positions(
        self, batch: pd.DataFrame, times_s: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """The rows that have one, and their [(time, x, y), row]. The others are counted."""
        rows, numbers = len(batch), self._values.numbers
        try:
            txy = np.stack([times_s, numbers(batch["x"]), numbers(batch["y"])])
        except RowError:
            # A receiver may have no fix, and SUMO no road. Elsewhere a missing value is damage.
            if not (self._in_degrees or self.rows.format.startswith("SUMO")):
                raise
            lacks = np.any([are_not_finite(batch[axis], self._in_degrees) for axis in "xy"], axis=0)
            batch = batch[~lacks]
            txy = np.stack([times_s[~lacks], numbers(batch["x"]), numbers(batch["y"])])
        invalid = (txy[1:] == SUMO_INVALID).any(axis=0)
        if self._in_degrees:
            at_origin = ~txy[1:].any(axis=0) & (not self._known.keeps_origin)
            self._dropped_origin |= bool(at_origin.any())
            invalid |= at_origin | messages.are_unavailable(txy[1:])
        if self.time_name == "secmark":
            invalid |= txy[0] == messages.UNAVAILABLE_SEC_MARK_S
        if invalid.any():
            batch, txy = batch[~invalid], txy[:, ~invalid]
        self.rows.dropped[INVALID_POSITIONS] += rows - len(batch)
        return batch, txy

    def hindsight(self) -> Hindsight:
        known, values = self._known, self._values
        # In a mesoscopic run, vehicles have no lanes either.
        is_mesoscopic = self.rows.columns.starts_with_vehicle and self._saw_only_laneless_rows()
        moves_day = values.day_start != values.earliest_day_start
        reach = self.scale.ticks_a_degree * _NEAR_ORIGIN_DEGREES
        is_at_origin = (self._seen_lower[1:] < reach).all() and (
            self._seen_upper[1:] > -reach
        ).all()
        return Hindsight(
            values.earliest_day_start if moves_day else known.day_start,
            known.joins_dates or self._days.should_have_joined(values),
            known.needs_lane and not is_mesoscopic,
            known.keeps_origin or bool(self._dropped_origin and is_at_origin),
        )

    def records(self) -> Records:
        if self._saw_only_laneless_rows():
            raise InputError(
                "no record has a lane, so all are persons or containers. If this is a mesoscopic "
                "run, have SUMO write XML."
            )
        if not np.isfinite(self._seen_lower).all():
            others = self.rows.dropped[NOT_VEHICLES]
            only = f", only {others:,} of pedestrians, cyclists or objects" * (others > 0)
            if invalid := self.rows.dropped[INVALID_POSITIONS]:
                only = f", only {invalid:,} without a valid position"
            raise InputError(f"there are no vehicle records{only}.")
        if not self._parts:
            times, xs, ys = (
                f"{lower:.15g} to {upper:.15g}"
                for lower, upper in zip(
                    self._seen_lower.round(6), self._seen_upper.round(6), strict=True
                )
            )
            raise InputError(f"the cut is empty. The trace covers {times} s, x {xs} and y {ys}.")
        parts, self._parts = self._parts, []
        ids = list(self._vehicle_of_id)
        types = self._types.of_all(len(ids))
        has_types = "type" in self.rows.columns.positions or any(types)  # XML has no positions
        return Records(
            ids, types if has_types else [], *map(np.concatenate, zip(*parts, strict=True))
        )

    def _saw_only_laneless_rows(self) -> bool:
        return self._road_users.saw_laneless_rows and not np.isfinite(self._seen_lower).all()

    def _refuse_huge_values(self, txy: np.ndarray, places: pd.Index) -> None:
        metres = self.scale.metres / self.scale.ticks_a_degree
        of_length = (limits.MAX_COORDINATE_M, metres, "metres", "--length-unit")
        bounds = {"time": (limits.MAX_TIME_S, 1, "seconds", "--time-unit")}
        for values, (role, (limit, scale, unit, option)) in zip(
            txy, (bounds | {"x": of_length, "y": of_length}).items(), strict=True
        ):
            if (huge := np.abs(values) > limit / scale).any():
                ticks = messages.advice_on_ticks(txy[1:]) if role != "time" else ""
                if ticks and self._in_degrees:
                    raise RowError(
                        places[huge][0],
                        f"{role} is {values[huge][0]:.15g}, which is no number of degrees.{ticks}",
                    )
                raise RowError(
                    places[huge][0],
                    f"{role} is {values[huge][0]:.15g}, past the limit of {limit:,.0f} {unit}. "
                    f"If it is in another unit, give {option}.{ticks}"
                    + about_columns(self.rows.columns),
                )


def refuse_too_many(n_records: float) -> None:
    if n_records > limits.MAX_RECORDS:
        raise InputError(
            f"the cut is past the limit of {limits.MAX_RECORDS:,} records. Take less with "
            "--start, --end or --bbox (start_s=, end_s= and bbox= in Python)."
        )


def refuse_tiny_steps(records: Records) -> None:
    """Spreadsheets store dates as days, which look like seconds. Records must be sorted."""
    steps_s = np.diff(records.times_s)[np.diff(records.vehicles) == 0]
    if len(steps_s) and (usual_s := np.median(steps_s).round(6)) < limits.MIN_USUAL_STEP_S:
        raise InputError(
            f"the usual step is {usual_s:g} s, below the limit of {limits.MIN_USUAL_STEP_S:g} s. "
            "Are the times a spreadsheet's days? Save them as ISO times, or give --time-unit."
        )


def _speeds(batch: pd.DataFrame) -> np.ndarray:
    with np.errstate(over="ignore"):
        if "speed" in batch:
            return abs(loose_numbers(batch["speed"])).astype(np.float32)
        if "vx" in batch and "vy" in batch:
            velocity = (loose_numbers(batch[role]) for role in ("vx", "vy"))
            return np.hypot(*velocity).astype(np.float32)
    return np.full(len(batch), np.nan, np.float32)
