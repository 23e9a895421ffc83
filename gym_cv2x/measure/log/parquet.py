"""A packet log as a folder: a Parquet file for each table, and a JSON file that is written last."""

import contextlib
import json
import logging
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gym_cv2x import formats
from gym_cv2x.errors import DamagedFileError, InputError, MissingFileError, WriteError, import_extra
from gym_cv2x.files import write_atomically
from gym_cv2x.measure.log.columns import (
    CAUSES,
    MAY_BE_MISSING,
    TABLES,
    Columns,
    Tables,
    empty_columns,
)
from gym_cv2x.measure.log.cut import LogSize, in_words

ABOUT_FILE = "log.json"
MAX_ABOUT_BYTES = 2**27
BYTES_PER_LINK, BYTES_PER_PACKET = 14, 50  # about, once compressed
_ABOUT = {"policy": str, "seed": int, "scenario": str, "config": dict, "cut": dict}
_ABOUT |= {"vehicle_ids": list, "vehicle_classes": list, "metrics": dict | None, "rows": dict}  # type: ignore[dict-item]
_HARDLY_COMPRESSIBLE = ("distance_m", "sinr_db")


def announce(sizes: Iterable[LogSize], folder: Path) -> None:
    """Say how large the logs will be, and refuse them if the disk has no room."""
    import_extra("pyarrow.parquet", "parquet")
    packets, links = np.sum(list(sizes), axis=0)
    size, free = links * BYTES_PER_LINK + packets * BYTES_PER_PACKET, shutil.disk_usage(folder).free
    said = f"The packet log will have about {links:,.0f} receptions, and take {in_words(size)}"
    if size > free:
        raise InputError(f"{said}, but {folder} has {in_words(free)} free. Cut it.")
    logging.getLogger("gym_cv2x").warning("%s in %s.", said, folder)


class LogWriter:
    """`add` each chunk, and then `finish`. If it is closed before that, its files are removed."""

    def __init__(self, folder: Path) -> None:
        self._arrow = import_extra("pyarrow", "parquet")
        self._parquet = import_extra("pyarrow.parquet", "parquet")
        self._folder, self._rows, self._is_whole = folder, dict.fromkeys(TABLES, 0), False
        self._files: dict[str, Any] = {}

    def add(self, chunk: Tables) -> None:
        with self._reporting_failure():
            for name, columns in chunk.items():
                table = self._as_arrow(columns)
                if name not in self._files:
                    self._files[name] = self._open(name, table.schema)
                # One row group for each chunk, so that reading gives the same chunks back.
                self._files[name].write_table(table, max(1, len(table)))
                self._rows[name] += len(table)

    def finish(self, about: dict[str, Any]) -> None:
        if not self._files:
            self.add({name: empty_columns(name) for name in TABLES})
        with self._reporting_failure():
            for file in self._files.values():
                file.close()
        stored = {**formats.PACKET_LOG.header(), **about, "rows": self._rows}
        write_atomically(self._folder / ABOUT_FILE, json.dumps(stored, allow_nan=False) + "\n")
        self._is_whole = True

    def close(self) -> None:
        for name, file in () if self._is_whole else self._files.items():
            with contextlib.suppress(OSError):
                file.close()
            _path_of(self._folder, name).unlink(missing_ok=True)

    def _open(self, table: str, schema: Any) -> Any:
        self._folder.mkdir(parents=True, exist_ok=True)
        compression = {n: "none" if n in _HARDLY_COMPRESSIBLE else "snappy" for n in schema.names}
        options = {
            "use_dictionary": ["cause"],
            "write_statistics": False,
            "write_page_checksum": True,
        }
        path = _path_of(self._folder, table)
        return self._parquet.ParquetWriter(path, schema, compression=compression, **options)

    def _as_arrow(self, columns: Columns) -> Any:
        arrays = {}
        for name, values in columns.items():
            if name == "cause":
                arrays[name] = self._arrow.DictionaryArray.from_arrays(values, CAUSES, safe=False)
            else:
                is_missing = values < 0 if name in MAY_BE_MISSING else None
                arrays[name] = self._arrow.array(values, mask=is_missing)
        fields = [(name, array.type, name in MAY_BE_MISSING) for name, array in arrays.items()]
        schema = self._arrow.schema([self._arrow.field(*field) for field in fields])
        return self._arrow.table(arrays, schema=schema)

    @contextlib.contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise WriteError(error, self._folder) from None


def holds_a_log(folder: Path) -> bool:
    """Or any of its files."""
    paths = [folder / ABOUT_FILE, *(_path_of(folder, table) for table in TABLES)]
    return any(path.exists() for path in paths)


def read_about(folder: Path) -> dict[str, Any]:
    """The checked content of a log's JSON file."""
    path = folder / ABOUT_FILE
    if folder.is_file():
        raise MissingFileError(f"{folder} is a file. Give the log's folder, {folder.parent}.")
    if not path.is_file():
        inside = next((each.parent for each in folder.glob(f"*/*/*/{ABOUT_FILE}")), None)
        hint = f" Name the folder of one run, such as {inside}." if inside else ""
        raise MissingFileError(f"{folder} is no whole packet log: it has no {ABOUT_FILE}.{hint}")
    try:
        if path.stat().st_size > MAX_ABOUT_BYTES:
            raise ValueError(f"it is larger than {MAX_ABOUT_BYTES >> 20} MB")
        about = json.loads(path.read_bytes())
        if not formats.PACKET_LOG.is_named_by(about):
            raise ValueError(f"its format is not {formats.PACKET_LOG.name!r}")
        formats.PACKET_LOG.version_of(about, path)
        for name, kind in _ABOUT.items():
            if not isinstance(about.get(name, ...), kind):
                raise ValueError(f"{name!r} is missing, or not what it should be")
        if not all(type(about["rows"].get(table)) is int for table in TABLES):
            raise ValueError("'rows' does not count each table")
        if not all(
            isinstance(each, str) for each in about["vehicle_ids"] + about["vehicle_classes"]
        ):
            raise ValueError("the vehicles' ids and classes are not all text")
    except formats.VersionError:
        raise
    except (ValueError, RecursionError) as error:
        raise DamagedFileError(f"{path} is damaged: {error}.") from None
    return dict(about)


def read_chunks(folder: Path, table: str, rows: int) -> Iterator[Columns]:
    """As they were written. The file must hold so many `rows`."""
    arrow, path = import_extra("pyarrow", "parquet"), _path_of(folder, table)
    parquet = import_extra("pyarrow.parquet", "parquet")
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist, so the packet log is not whole.")
    try:
        with parquet.ParquetFile(path, page_checksum_verification=True) as file:
            if file.metadata.num_rows != rows or file.schema_arrow.names != list(TABLES[table]):
                raise ValueError(f"it does not have the columns and the {rows:,} rows of this log")
            for group in range(file.num_row_groups):
                part = file.read_row_group(group)
                yield {name: _as_numpy(part[name], table, name) for name in TABLES[table]}
    except (arrow.ArrowException, OSError, ValueError, TypeError) as error:
        raise DamagedFileError(f"{path} is damaged: {error}.") from None


def _as_numpy(column: Any, table: str, name: str) -> np.ndarray:
    column = (column.fill_null(-1) if name in MAY_BE_MISSING else column).combine_chunks()
    if column.null_count:
        raise ValueError(f"{name} has gaps")
    if name == "cause" and hasattr(column, "dictionary"):
        codes = np.array([CAUSES.index(cause) for cause in column.dictionary.to_pylist()], "i1")
        return codes[column.indices.to_numpy()]
    values = column.to_numpy(zero_copy_only=False, writable=True)
    if values.dtype != TABLES[table][name]:
        raise ValueError(f"{name} holds {values.dtype}")
    return np.asarray(values)


def _path_of(folder: Path, table: str) -> Path:
    return folder / f"{table}.parquet"
