"""Reads traces that are already in memory: arrays, DataFrames and other traces."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning.columns import columns_by_name, columns_by_position
from gym_cv2x.traces.cleaning.rows import BATCH_ROWS, Rows
from gym_cv2x.traces.options import ReadOptions
from gym_cv2x.traces.trace import Trace

ACCEPTED = (
    "Give a path, a DataFrame, an array with the columns time, id, x, y, "
    "or a tuple or dict of those columns."
)


def read_rows(source: Any, options: ReadOptions) -> Rows:
    frame = _as_frame(source)
    names = list(frame.columns)
    if names == list(range(len(names))):
        columns = columns_by_position(len(names), options)
    else:
        columns = columns_by_name(names, options)
    format_ = "DataFrame" if isinstance(source, pd.DataFrame) else "arrays"
    return Rows(format_, _batches(frame, columns.positions), columns, "row")


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, Trace):
        content = source.content
        ids = pd.Categorical.from_codes(content.vehicles, content.ids)
        x_m, y_m = content.xy_m.T
        return pd.DataFrame({"time": content.times_s, "id": ids, "x": x_m, "y": y_m})
    if isinstance(source, pd.DataFrame):
        levels = [name for name in source.index.names if name is not None and name not in source]
        from_index = {str(name): source.index.get_level_values(name) for name in levels}
        return source.assign(**from_index)
    if isinstance(source, np.ma.MaskedArray) and source.dtype.names is None:
        source = np.where(source.mask, np.nan, source.data.astype(object))
    if isinstance(source, np.ndarray) and source.ndim != (1 if source.dtype.names else 2):
        raise InputError(f"an array of shape {source.shape} is not a table. {ACCEPTED}")
    try:
        if isinstance(source, Mapping):
            return pd.DataFrame({name: _as_column(column) for name, column in source.items()})
        if isinstance(source, tuple | list) and _holds_columns(source):
            return pd.DataFrame(dict(enumerate(map(_as_column, source))))
        if isinstance(source, np.ndarray | tuple | list):
            return pd.DataFrame(source)
    except (ValueError, TypeError) as error:
        raise InputError(f"these values are not a table ({error}). {ACCEPTED}") from error
    raise InputError(f"this is not a trace. {ACCEPTED}")


def _holds_columns(items: tuple[Any, ...] | list[Any]) -> bool:
    """Whether the items are time, id, x, y and perhaps speed, and not rows."""
    are_arrays = all(isinstance(item, np.ndarray | pd.Series) for item in items)
    return len(items) <= 5 and (are_arrays or isinstance(items, tuple))


def _as_column(values: Any) -> Any:
    """pandas would align Series by their labels, which mean nothing here."""
    return values.array if isinstance(values, pd.Series) else values


def _batches(frame: pd.DataFrame, positions: Mapping[str, int]) -> Iterator[pd.DataFrame]:
    frame = frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)
    frame = frame.reset_index(drop=True)
    for first_row in range(0, len(frame), BATCH_ROWS):
        yield frame.iloc[first_row : first_row + BATCH_ROWS]
