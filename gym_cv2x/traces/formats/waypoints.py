"""Turns paths that are given by their corners into records, which can be cut like any others."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gym_cv2x.errors import InputError
from gym_cv2x.traces import limits
from gym_cv2x.traces.cleaning.records import refuse_too_many
from gym_cv2x.traces.cleaning.rows import BATCH_ROWS, RowError, Rows
from gym_cv2x.traces.options import ReadOptions

STEP_S = 1.0
JUMP_S = 0.001


class Path(NamedTuple):
    """A node goes straight from corner to corner, and stays at the last until the trace ends."""

    id: str
    line: int
    corners: np.ndarray  # [corner, (time in s, x, y)]; two at one time are a jump
    stays_s: Sequence[tuple[float, float]] = ((-np.inf, np.inf),)  # when it is switched on


def rows_of_paths(format_: str, paths: list[Path], options: ReadOptions) -> Rows:
    switches_s = [s for path in paths for stay in path.stays_s for s in stay if np.isfinite(s)]
    for path in paths:
        if not (abs(path.corners[:, 0]) <= limits.MAX_TIME_S).all():
            raise RowError(path.line, f"a time is past the limit of {limits.MAX_TIME_S:,.0f} s.")
    start_s = min(path.corners[0, 0] for path in paths)
    end_s = max([*(path.corners[-1, 0] for path in paths), *switches_s])
    if end_s == start_s:
        raise InputError("no node ever moves, so the trace lasts no time.")
    from_s = start_s if options.start_s is None else max(start_s, options.start_s)
    to_s = end_s if options.end_s is None else min(end_s, options.end_s)
    if from_s > to_s:
        raise InputError(f"the cut is empty. The trace covers {start_s:.15g} to {end_s:.15g} s.")
    return Rows(format_, _batches(paths, from_s, to_s), max_gap_s=STEP_S)


def refuse_too_many_corners(count: int) -> None:
    if count > limits.MAX_WAYPOINTS:
        raise InputError(f"the file is past the limit of {limits.MAX_WAYPOINTS:,} waypoints.")


def _batches(paths: list[Path], from_s: float, to_s: float) -> Iterator[pd.DataFrame]:
    """A record at every corner and every whole second, so that nothing is approximated."""
    stays = [
        (path, first_s, last_s)
        for path in paths
        for on_s, off_s in path.stays_s
        if (first_s := max(on_s, from_s, path.corners[0, 0])) <= (last_s := min(off_s, to_s))
        and max(on_s, path.corners[0, 0]) < off_s
    ]
    parts, n_rows = [], 0
    for index, (path, first_s, last_s) in enumerate(stays):
        refuse_too_many((last_s - first_s) / STEP_S)
        corners_s = path.corners[:, 0].round(6)
        before_jumps_s = corners_s[1:][np.diff(corners_s) == 0] - JUMP_S
        ticks_s = np.arange(np.ceil(first_s), last_s, STEP_S)
        times_s = np.concatenate([corners_s, before_jumps_s, ticks_s, [first_s, last_s]])
        times_s = np.unique(times_s[(times_s >= first_s) & (times_s <= last_s)].round(6))
        x, y = (np.interp(times_s, corners_s, path.corners[:, axis]) for axis in (1, 2))
        lines = np.full(len(x), path.line)
        parts.append(pd.DataFrame({"time": times_s, "id": path.id, "x": x, "y": y}, lines))
        n_rows += len(x)
        if n_rows >= BATCH_ROWS or index == len(stays) - 1:
            yield pd.concat(parts)
            parts, n_rows = [], 0
