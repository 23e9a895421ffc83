"""The tables of a packet log, as NumPy columns. docs/packet-log.md describes each."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gym_cv2x.access.events import Outcome

if TYPE_CHECKING:
    import pandas as pd

Columns: TypeAlias = dict[str, np.ndarray]
Tables: TypeAlias = dict[str, Columns]

TABLES = {
    "packets": {
        **{"packet": "i8", "time_s": "f8", "sender": "i4"},
        **{"arrival_s": "f8", "copies": "i1", "x_m": "f8", "y_m": "f8"},
    },
    "transmissions": {
        **{"packet": "i8", "copy": "i1", "time_s": "f8", "sender": "i4", "subchannel": "i4"},
        **{"width": "i4", "power_dbm": "f8", "mcs": "i4", "bytes": "i4"},
    },
    "receptions": {
        **{"packet": "i8", "time_s": "f8", "sender": "i4", "receiver": "i4", "distance_m": "f4"},
        **{"sinr_db": "f4", "decoded": "?", "cause": "i1", "latency_s": "f8"},
        "decoded_copies": "i1",
    },
}
CAUSES = [outcome.name.lower() for outcome in Outcome]  # the column `cause` holds an index
MAY_BE_MISSING = ("mcs", "bytes")  # where they hold −1


def empty_columns(table: str, rows: int = 0) -> Columns:
    return {name: np.empty(rows, kind) for name, kind in TABLES[table].items()}


def row_bytes(table: str) -> int:
    return sum(np.dtype(kind).itemsize for kind in TABLES[table].values())


def joined(table: str, parts: list[Columns]) -> Columns:
    """It empties the parts as it goes, so that only one column is ever held twice."""
    return {
        name: np.concatenate([np.empty(0, kind), *(part.pop(name) for part in parts)], dtype=kind)
        for name, kind in TABLES[table].items()
    }


def as_frame(columns: Mapping[str, np.ndarray]) -> "pd.DataFrame":
    import pandas as pd

    typed = dict(columns)
    if "cause" in typed:
        typed["cause"] = pd.Categorical.from_codes(typed["cause"], CAUSES)
    for name in typed.keys() & MAY_BE_MISSING:
        typed[name] = pd.arrays.IntegerArray(typed[name], typed[name] < 0)
    return pd.DataFrame(typed, copy=False)
