"""A parsed trace, and where its vehicles are at any time."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gym_cv2x.traces.continuity import TIME_TOLERANCE_S, find_breaks

NEIGHBOUR_RANGES_M = (100, 300)
MOST_SAMPLED_TIMES = 50
CAUSES = {"not_vehicles": "not a vehicle", "invalid_positions": "invalid position"}


@dataclass(frozen=True)
class Content:
    """All that a trace is made from. Records are sorted by vehicle, then time."""

    name: str
    format: str
    centre_m: list[float] | None  # where it was projected, if it was in degrees
    max_gap_s: float | None
    ids: tuple[str, ...]
    vehicles: np.ndarray
    times_s: np.ndarray
    xy_m: np.ndarray
    origin: dict[str, Any] | None = None  # the arguments of `load_trace`, if it read a file
    taken: dict[str, Any] = field(default_factory=dict)  # the columns and units, and what was not
    types: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


class Trace:
    """Vehicle positions over time, as `load_trace` returns them. It never changes.

    Vehicles are numbered in order of first appearance. A vehicle is present from a record to its
    next one, both included, unless a gap or a teleport lies between them.

    Attributes:
        name: The file's name, or the kind of Python object that was read.
        start_s: The time of the first record.
        end_s: The time of the last record.
        n_records: How many records the cut holds.
        n_vehicles: How many vehicles they are of.
        ids: The source's id of each vehicle, as text.
        types: The type of each vehicle in `ids`, as text, from its earliest record in the cut. It
            is "" where that is blank. The tuple is empty if the source has no types.
        extent_m: `(x_min, y_min, x_max, y_max)`.
        sha256: A digest of times, positions and absences. Form, ids and types play no part.
    """

    name: str
    start_s: float
    end_s: float
    n_records: int
    n_vehicles: int
    ids: tuple[str, ...]
    types: tuple[str, ...]
    extent_m: tuple[float, float, float, float]
    sha256: str

    def __init__(self, content: Content) -> None:
        vehicles, times_s, xy_m = content.vehicles, content.times_s, content.xy_m
        self.content = content
        self._tick_times_s, ticks = np.unique(times_s, return_inverse=True)
        # One sorted key for (vehicle, time) lets a single binary search serve all vehicles.
        self._keys = vehicles * len(self._tick_times_s) + ticks
        gap, teleport = find_breaks(vehicles, times_s, ticks, xy_m, content.max_gap_s)
        self._n_gaps, self._n_teleports = int(gap.sum()), int(teleport.sum())
        self.drives_on = np.append(vehicles[1:] == vehicles[:-1], False) & ~gap & ~teleport

        # A stay is a stretch of time for which one vehicle is present without a break.
        last = np.flatnonzero(~self.drives_on)
        self._stay_vehicles = vehicles[last]
        self._stay_starts_s = times_s[np.append(0, last[:-1] + 1)] - TIME_TOLERANCE_S
        self._stay_ends_s = times_s[last] + TIME_TOLERANCE_S

        digest = hashlib.sha256()
        for array in (vehicles, times_s, xy_m, self.drives_on):
            array.flags.writeable = False
            digest.update(np.ascontiguousarray(array).data)
        self.name, self.ids, self.types = content.name, content.ids, content.types
        self.start_s, self.end_s = self._tick_times_s[[0, -1]].tolist()
        self.n_records, self.n_vehicles = len(times_s), len(content.ids)
        x_m, y_m = xy_m.T
        self.extent_m = (float(x_m.min()), float(y_m.min()), float(x_m.max()), float(y_m.max()))
        self.sha256 = digest.hexdigest()  # set last: it seals the object

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, "sha256"):
            raise AttributeError("A Trace cannot be changed. Cut a new one with load_trace.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[type["Trace"], tuple[Content]]:
        return Trace, (self.content,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Trace":
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and (self.sha256, self.ids) == (other.sha256, other.ids)

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __repr__(self) -> str:
        span = f"{self.start_s:.15g} to {self.end_s:.15g} s"
        return f"<Trace {self.name}: {self.n_vehicles} vehicles, {span}>"

    @property
    def is_mostly_breaks(self) -> bool:
        """Whether more of its steps are gaps or teleports than are driven."""
        return bool(self.drives_on.sum() < self._n_gaps + self._n_teleports)

    @property
    def left_out(self) -> str:
        """How many of the source's rows were dropped, and why, in words. Empty if none was."""
        dropped = self.content.taken.get("dropped", {})
        return " and ".join(
            f"{count:,} row{'s' * (count > 1)} ({CAUSES[cause]})"
            for cause, count in dropped.items()
            if count
        )

    def vehicles_between(self, t0_s: float, t1_s: float) -> np.ndarray:
        """The sorted numbers of the vehicles that are present at some time in `[t0_s, t1_s]`."""
        overlaps = (self._stay_starts_s <= t1_s) & (self._stay_ends_s >= t0_s)
        return np.unique(self._stay_vehicles[overlaps])

    def most_vehicles_within(self, span_s: float) -> int:
        """The most vehicles that `vehicles_between` gives for any span of `span_s`."""
        # A span meets a stay if it starts in [stay start - span, stay end]. Joining such
        # intervals of one vehicle makes it count once.
        opens_s = self._stay_starts_s - span_s - TIME_TOLERANCE_S
        closes_s = self._stay_ends_s
        apart = (np.diff(self._stay_vehicles) != 0) | (opens_s[1:] > closes_s[:-1])
        opens_s = np.sort(opens_s[np.append(True, apart)])
        closes_s = np.sort(closes_s[np.append(apart, True)])
        return int((np.arange(1, len(opens_s) + 1) - np.searchsorted(closes_s, opens_s)).max())

    def positions_m(self, times_s: ArrayLike, vehicles: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Positions `[time, vehicle, 2]` and presence `[time, vehicle]`.

        Positions are interpolated between records. An absent vehicle is given the place where it
        was last seen, or else where it will first be seen.

        Args:
            times_s: Any times on the trace's clock.
            vehicles: Their numbers, which index `ids`.
        """
        content = self.content
        when_s = np.asarray(times_s, np.float64).reshape(1, -1)
        who = np.asarray(vehicles, np.int64).reshape(-1, 1)
        if who.size and not 0 <= who.min() <= who.max() < self.n_vehicles:
            raise IndexError(f"Vehicles are numbered from 0 to {self.n_vehicles - 1}.")
        ticks = np.searchsorted(self._tick_times_s, when_s + TIME_TOLERANCE_S, side="right") - 1
        ticks, tick_of_time = np.unique(ticks, return_inverse=True)  # many windows share a tick
        first_keys = who * len(self._tick_times_s)
        latest = np.searchsorted(self._keys, first_keys + ticks, side="right") - 1
        record = np.maximum(latest, np.searchsorted(self._keys, first_keys))
        record = record.T[tick_of_time.ravel()]

        since_s = when_s.T - content.times_s[record]
        driving = self.drives_on[record] & (since_s > 0)
        following = record + driving
        step_s = content.times_s[following] - content.times_s[record]
        share = np.divide(since_s, step_s, out=np.zeros_like(since_s), where=driving)
        from_m, to_m = content.xy_m.take(record, axis=0), content.xy_m.take(following, axis=0)
        recorded_s = content.times_s[record]
        on_record = (recorded_s - TIME_TOLERANCE_S <= when_s.T) & (
            recorded_s + TIME_TOLERANCE_S >= when_s.T
        )
        return from_m + share[..., None] * (to_m - from_m), driving | on_record

    def sampled_positions_m(self) -> Iterator[np.ndarray]:
        """The positions of those present, at up to 50 evenly spread recorded times."""
        n_times = min(len(self._tick_times_s), MOST_SAMPLED_TIMES)
        sampled = np.linspace(0, len(self._tick_times_s) - 1, n_times).round().astype(int)
        for time_s in self._tick_times_s[sampled]:
            xy_m, present = self.positions_m([time_s], self.vehicles_between(time_s, time_s))
            yield xy_m[present]

    def describe(self) -> dict[str, Any]:
        """What `gym-cv2x trace info` prints. Crowding is sampled at up to 50 recorded times."""
        from scipy.spatial import KDTree

        n_present = []
        neighbours: dict[int, list[int]] = {range_m: [] for range_m in NEIGHBOUR_RANGES_M}
        for xy_m in self.sampled_positions_m():
            tree = KDTree(xy_m)
            n_present.append(tree.n)
            for range_m, counts in neighbours.items():
                counts.extend(tree.query_ball_point(tree.data, range_m, return_length=True) - 1)
        x_min, y_min, x_max, y_max = self.extent_m
        steps_s = np.diff(self.content.times_s)[self.drives_on[:-1]]
        moved_m = np.hypot(*np.diff(self.content.xy_m, axis=0).T)[self.drives_on[:-1]]
        speeds_m_s = moved_m / steps_s
        return {
            "name": self.name,
            "format": self.content.format,
            "coordinates": "degrees" if self.content.centre_m else "metres",
            **self.content.taken,
            "records": self.n_records,
            "vehicles": self.n_vehicles,
            "types": dict(Counter(self.types).most_common()),
            "start_s": self.start_s,
            "end_s": self.end_s,
            "step_s": round(float(np.median(steps_s)), 6) if len(steps_s) else None,
            "median_speed_m_s": float(np.median(speeds_m_s)) if len(steps_s) else None,
            "top_speed_m_s": float(speeds_m_s.max()) if len(steps_s) else None,
            "extent_m": list(self.extent_m),
            "width_m": x_max - x_min,
            "height_m": y_max - y_min,
            "vehicles_at_a_time": {
                "mean": float(np.mean(n_present)),
                "max": self.most_vehicles_within(0),
            },
            "neighbours": [
                {"range_m": range_m, "mean": float(np.mean(counts)), "max": int(max(counts))}
                for range_m, counts in neighbours.items()
            ],
            "gaps": self._n_gaps,
            "teleports": self._n_teleports,
            "sha256": self.sha256,
        }
