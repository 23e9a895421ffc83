"""The way in: from whatever the user has to a Trace."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gym_cv2x.errors import InputError, MissingFileError, say_once
from gym_cv2x.traces import cache
from gym_cv2x.traces.options import ReadOptions, checked_options
from gym_cv2x.traces.reference import arguments_of, is_reference
from gym_cv2x.traces.trace import Trace
from gym_cv2x.traces.unused import warn_of_unused_settings


def load_trace(
    source: Any,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    bbox: Sequence[float] | None = None,
    columns: Mapping[str, str | int] | None = None,
    coordinates: str = "auto",
    max_gap_s: float | None = None,
    time_unit: str | None = None,
    frame_rate_hz: float | None = None,
    length_unit: str | None = None,
    check: bool = True,
    progress: bool | None = None,
) -> Trace:
    """Read a vehicle trace, or a cut of one. A file is streamed once, and its cut is then cached.

    Args:
        source: The path of SUMO floating car data, a table, or an ns-2 or BonnMotion file; a
            DataFrame; an array with the columns time, id, x, y; a tuple or dict of such columns;
            or a Trace.
        start_s: Drop the records before this time on the source's clock, in seconds.
        end_s: Drop the records after this time, in seconds.
        bbox: Keep the records in `(x_min, y_min, x_max, y_max)`, in the source's own unit.
        columns: The name, or position from 0, of any of "time", "id", "x", "y", "date", "type"
            and "speed".
        coordinates: "metres", "degrees" (x is longitude), "degrees-e7" for those times 10⁷, or
            "auto" for what the source says.
        max_gap_s: A vehicle is absent between records that are further apart than this. By
            default that follows from the trace's own steps.
        time_unit: "s", "ms", "us", "ns", "min" or "h". By default, what the source says, or "s".
        frame_rate_hz: Take the times as frame numbers, with so many frames in a second.
        length_unit: "m", "ft", "km", "cm", "mm" or "mi". By default, what the source says, or "m".
        check: Refuse a source that does not look like road traffic.
        progress: Show a progress bar on standard error. By default only a terminal gets one.

    Returns:
        The records in seconds and metres, for the `trace` argument of an env or of `compare`.

    Raises:
        InputError: The source cannot be read. The message names it, the line and the cause.
    """
    if is_reference(source):
        source = _referred_to(source)
    options = checked_options(
        start_s=start_s,
        end_s=end_s,
        bbox=bbox,
        columns=columns,
        coordinates=coordinates,
        max_gap_s=max_gap_s,
        time_unit=time_unit,
        frame_rate_hz=frame_rate_hz,
        length_unit=length_unit,
        check=check,
    )
    is_whole = replace(options, coordinates="auto", check=True) == ReadOptions()
    if isinstance(source, Trace) and is_whole:
        return source
    if isinstance(source, str | os.PathLike):
        trace = _load_file(Path(source).expanduser(), options, progress)
    else:
        from gym_cv2x.traces.reading import read_object

        trace = read_object(source, options)
    if trace.is_mostly_breaks:
        warnings.warn(
            f"{trace.name}: most steps are gaps or teleports, so vehicles are mostly absent. "
            "Check the order of the columns, and that times are seconds and positions metres.",
            stacklevel=2,
        )
    if not isinstance(source, Trace):  # else it was said when that was read
        warn_of_unused_settings(trace.name, trace.content.taken["unused_columns"])
    if trace.left_out:
        say_once(f"{trace.name}: left out {trace.left_out}.")
    return trace


def _referred_to(reference: Any) -> Trace:
    trace = getattr(reference, "trace", None) or load_trace(**arguments_of(reference))
    if trace.sha256 != reference["sha256"]:
        raise InputError(f"{trace.name} has changed since the env that names it was stored.")
    types = tuple(reference.get("types", trace.types))
    if types != trace.types:
        if len(types) != trace.n_vehicles or not all(isinstance(each, str) for each in types):
            raise InputError("The stored trace is damaged: it needs one type for each vehicle.")
        trace = Trace(replace(trace.content, types=types))
    return trace


def _load_file(path: Path, options: ReadOptions, progress: bool | None) -> Trace:
    if not path.exists():
        raise MissingFileError(f"{path}: no such trace file.")
    if not path.is_file():
        raise InputError(
            f"{path}: a trace must be a regular file, not a folder or a pipe. If there is a file "
            "for each vehicle, join them into one table with an id column."
        )
    key = cache.key_of(path, options)
    trace = cache.fetch(key)
    if trace is None:
        from gym_cv2x.traces.reading import read_file  # pandas is slow to import

        trace = read_file(path, options, progress)
        if cache.key_of(path, options) == key:  # else it changed while it was being read
            cache.store(key, trace)
    return trace
