"""What every reader hands over: batches of rows that are not yet checked."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning.data_sets import NO_DATA_SET, DataSet

BATCH_ROWS = 100_000
NOT_VEHICLES, INVALID_POSITIONS = "not_vehicles", "invalid_positions"


@dataclass(frozen=True)
class Columns:
    """Where each role is in a row, and what the source says of it.

    A format that is not a table has no positions, and defines its own units.
    """

    positions: Mapping[str, int] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)  # none without a header
    units: Mapping[str, str] = field(default_factory=dict)
    data_set: DataSet = NO_DATA_SET
    from_sumo: bool = False
    starts_with_vehicle: bool = False  # SUMO names the columns after its first record's kind
    guessed: bool = False  # neither a header nor the user gave their order
    type_drops_rows: bool = True  # if it names a pedestrian or the like
    unused: tuple[str | int, ...] = ()  # their names, or their positions without a header


@dataclass(frozen=True)
class Rows:
    """A source, opened.

    Each batch has a column for each role, as text or as numbers: time, id, x, y and perhaps more.
    Its index is the line, or the row where the source has no lines.
    """

    format: str
    batches: Iterable[pd.DataFrame]
    columns: Columns = field(default_factory=Columns)
    counted_in: Literal["line", "row"] = "line"
    max_gap_s: float | None = None  # if the reader knows it
    dropped: Counter[str] = field(default_factory=Counter)  # rows by cause, as they are read


class RowError(InputError):
    """A fault at one line or row. `reading` adds the name of the source and the place."""

    def __init__(self, place: int, cause: str) -> None:
        super().__init__(cause)
        self.place = int(place)


def quoted(value: object) -> str:
    """A value from the file, short and printable enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def about_columns(columns: Columns) -> str:
    """What to add to an error that the wrong columns may have caused."""
    if columns.guessed:
        return (
            " Without a header the columns were taken as time, id, x, y. Give their positions "
            "from 0 with --columns, such as id=0,time=1. A file that holds one vehicle has no id "
            "column: join such files, and add one."
        )
    if not columns.names:
        return ""
    taken = ", ".join(f"{role}={quoted(columns.names[role])}" for role in ("time", "id", "x", "y"))
    return f" The columns taken were {taken}; --columns names others."
