"""What every reader hands over: batches of rows that are not yet checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from gym_cv2x.errors import InputError

BATCH_ROWS = 100_000


@dataclass(frozen=True)
class Rows:
    """A source, opened.

    Each batch has the columns time, id, x and y, as text or as numbers, and perhaps SUMO's lane,
    edge and type. Its index is the line, or the row where the source has no lines.
    """

    format: str
    batches: Iterable[pd.DataFrame]
    says_degrees: bool = False
    counted_in: Literal["line", "row"] = "line"
    starts_with_vehicle: bool = False


class RowError(InputError):
    """A fault at one line or row. `reading` adds the name of the source and the place."""

    def __init__(self, place: int, cause: str) -> None:
        super().__init__(cause)
        self.place = int(place)


def quoted(value: object) -> str:
    """A value from the file, short and printable enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
