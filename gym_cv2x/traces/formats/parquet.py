"""Reads Parquet tables, SUMO's among them, a batch at a time."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import pandas as pd

from gym_cv2x.errors import InputError, import_extra
from gym_cv2x.traces.cleaning.columns import columns_by_name
from gym_cv2x.traces.cleaning.rows import BATCH_ROWS, Rows
from gym_cv2x.traces.options import ReadOptions

MAGIC = b"PAR1"


def read_parquet(stream: IO[bytes], options: ReadOptions, cleanup: ExitStack) -> Rows:
    parquet = import_extra("pyarrow.parquet", "parquet")
    if not isinstance(stream, io.BufferedReader):  # Parquet is read out of order, so unpack it
        packed, stream = stream, cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(packed, stream)
    with _damage_reported():
        file = parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        names = file.schema_arrow.names
    columns = columns_by_name(names, options)
    batches = _batches(file, {role: names[place] for role, place in columns.positions.items()})
    format_ = "SUMO Parquet" if columns.from_sumo else "Parquet"
    return Rows(format_, batches, columns, "row")


def _batches(file: Any, name_of_role: dict[str, str]) -> Iterator[pd.DataFrame]:
    first_row = 0
    with _damage_reported():
        for batch in file.iter_batches(BATCH_ROWS, columns=list(name_of_role.values())):
            batch.validate(full=True)
            frame = pd.DataFrame(
                {role: batch[name].to_pandas() for role, name in name_of_role.items()}
            )
            yield frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame)))
            first_row += len(frame)


@contextmanager
def _damage_reported() -> Iterator[None]:
    from pyarrow import ArrowException

    try:
        yield
    except (ArrowException, OSError, UnicodeError, KeyError) as error:
        raise InputError(f"the Parquet file is truncated or damaged ({error}).") from error
