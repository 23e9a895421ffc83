"""Picks the reader from a source's content, and turns its rows into a Trace."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from typing import IO, Any

import pandas as pd

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning import clocks, degrees, plausibility
from gym_cv2x.traces.cleaning.ordering import in_standard_order
from gym_cv2x.traces.cleaning.records import Cut, Hindsight, refuse_tiny_steps
from gym_cv2x.traces.cleaning.rows import INVALID_POSITIONS, NOT_VEHICLES, RowError, Rows
from gym_cv2x.traces.formats import bonnmotion, foreign, ns2, objects, parquet
from gym_cv2x.traces.formats.ns2_commands import is_ns2
from gym_cv2x.traces.formats.opening import open_bytes, peek, text_blocks
from gym_cv2x.traces.formats.sumo_xml import read_sumo_xml
from gym_cv2x.traces.formats.table import read_table
from gym_cv2x.traces.options import ReadOptions
from gym_cv2x.traces.trace import Content, Trace
from gym_cv2x.traces.units import DEGREES


def read_file(path: Path, options: ReadOptions, progress: bool | None) -> Trace:
    try:
        content = _read(str(path), lambda: _opened(path, options, progress, False), options)
    except ns2.NotPositionsError:
        content = _read(str(path), lambda: _opened(path, options, progress, True), options)
    origin = asdict(options) | {"source": str(path.resolve()), "columns": options.chosen}
    return Trace(replace(content, name=path.name, origin=origin))


def read_object(source: Any, options: ReadOptions) -> Trace:
    def open_rows() -> AbstractContextManager[Rows]:
        return nullcontext(objects.read_rows(source, options))

    if not isinstance(source, Trace):
        return Trace(_read(type(source).__name__, open_rows, options))
    whole = source.content
    max_gap_s = options.max_gap_s or whole.max_gap_s
    options = replace(options, columns=(), coordinates="metres", max_gap_s=max_gap_s, check=False)
    cut = _read(whole.name, open_rows, options)
    if whole.types:  # not as a column, by which a SUMO bicycle would now be left out
        type_of_id = dict(zip(whole.ids, whole.types, strict=True))
        cut = replace(cut, types=tuple(type_of_id[id_] for id_ in cut.ids))
    return Trace(replace(cut, format=whole.format, centre_m=whole.centre_m, taken=whole.taken))


@contextmanager
def _opened(
    path: Path, options: ReadOptions, progress: bool | None, as_waypoints: bool
) -> Iterator[Rows]:
    with open_bytes(path, progress) as (stream, show_progress), ExitStack() as cleanup:
        rows = _rows_of(stream, options, as_waypoints, cleanup)

        def batches() -> Iterator[pd.DataFrame]:
            for batch in rows.batches:
                show_progress()
                yield batch

        yield replace(rows, batches=batches())


def _rows_of(
    stream: IO[bytes], options: ReadOptions, as_waypoints: bool, cleanup: ExitStack
) -> Rows:
    magic = peek(stream)
    if magic.startswith(parquet.MAGIC):
        return parquet.read_parquet(stream, options, cleanup)
    foreign.refuse_by_first_bytes(magic)
    more_blocks = text_blocks(stream)
    _, head = next(more_blocks, (1, ""))
    blocks = chain([(1, head)], more_blocks)
    if not head.strip():
        raise InputError("the file is empty.")
    if head.lstrip().startswith("<"):
        return read_sumo_xml(head, more_blocks)
    foreign.refuse_by_text(head, foreign.BY_TEXT)
    if is_ns2(head):
        if not as_waypoints and ns2.lists_positions(head):
            return ns2.read_positions(blocks)
        return ns2.read_waypoints(blocks, options)
    if not options.columns and (size := bonnmotion.waypoint_size(head)):
        return bonnmotion.read_bonnmotion(blocks, size, options)
    try:
        return read_table(head, more_blocks, options)
    except InputError:
        foreign.refuse_by_text(head, foreign.IN_PLACE_OF_COLUMNS)
        raise


def _read(
    name: str, open_rows: Callable[[], AbstractContextManager[Rows]], options: ReadOptions
) -> Content:
    counted_in, known = "line", Hindsight(joins_dates="date" in options.chosen)
    try:
        while True:
            with open_rows() as rows:
                counted_in, cut = rows.counted_in, Cut(rows, options, known)
                for batch in rows.batches:
                    cut.add(batch)
            if cut.hindsight() == known:
                return _content(name, cut, options)
            known = cut.hindsight()
    except RowError as error:
        raise InputError(f"{name}, {counted_in} {error.place}: {error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _content(name: str, cut: Cut, options: ReadOptions) -> Content:
    rows, scale = cut.rows, cut.scale
    records = cut.records()
    if options.check:
        clocks.refuse_misread_clock(records, cut)
    records = in_standard_order(records, rows)
    if options.check:
        plausibility.refuse_without_paths(records, cut)
    refuse_tiny_steps(records)
    is_length = scale.is_length and options.coordinates == "auto"
    coordinates = "metres" if is_length else options.coordinates
    if degrees.is_in_degrees(records, scale.says_degrees, coordinates):
        xy_m, centre_m = degrees.project_to_metres(
            replace(records, xy=records.xy / scale.ticks_a_degree)
        )
    else:
        xy_m, centre_m = records.xy * scale.metres, None
    if options.check:
        plausibility.refuse_impossible_motion(records, xy_m, cut)
    columns = rows.columns
    return Content(
        name=name,
        format=rows.format,
        centre_m=None if centre_m is None else centre_m.tolist(),
        max_gap_s=options.max_gap_s or rows.max_gap_s,
        ids=tuple(records.ids),
        types=tuple(records.types),
        vehicles=records.vehicles,
        times_s=records.times_s,
        xy_m=xy_m,
        taken={
            "data_set": columns.data_set.name or None,
            "columns": dict(columns.names or columns.positions),
            "unused_columns": list(columns.unused),
            "time_unit": scale.time_unit,
            "frame_rate_hz": scale.frame_rate_hz,
            "length_unit": scale.length_unit if centre_m is None else DEGREES,
            "dropped": {cause: rows.dropped[cause] for cause in (NOT_VEHICLES, INVALID_POSITIONS)},
        },
    )
