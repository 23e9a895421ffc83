"""A packet log as users read it."""

import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gym_cv2x.errors import DamagedFileError, InputError
from gym_cv2x.files import make_folder
from gym_cv2x.measure.log import parquet
from gym_cv2x.measure.log.columns import TABLES, Columns, Tables, as_frame, joined, row_bytes
from gym_cv2x.measure.log.cut import refuse_too_large

if TYPE_CHECKING:
    import pandas as pd


class PacketLog:
    """Every packet of one run. `record` returns one, and your own metrics are given one.

    Attributes:
        policy: Its label.
        seed: Of the run.
        scenario: The name of the scenario or the trace.
        config: Every field of `Config`, as a dict.
        vehicle_ids: The id of each row that `sender` and `receiver` name.
        vehicle_classes: The name of each row's class, as an array.
        cut: The `senders`, `within_m` and `time_s` that it was cut to; None for no limit.
        metrics: The run's metrics, as `compare` has them for this seed. None until it has ended.
    """

    def __init__(self, about: Mapping[str, Any], source: Tables | Path) -> None:
        self._about, self._source = dict(about), source
        self.policy, self.seed, self.scenario = about["policy"], about["seed"], about["scenario"]
        self.config, self.vehicle_ids = about["config"], about["vehicle_ids"]
        self.vehicle_classes = np.array(about["vehicle_classes"])
        self.cut, self.metrics = about["cut"], about["metrics"]

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open the `folder` of one run's log. A table is read when it is first used."""
        path = Path(folder).expanduser().absolute()
        return cls(parquet.read_about(path), path)

    @functools.cached_property
    def packets(self) -> "pd.DataFrame":
        """A row for each packet: when it arrived, where its sender was, and its copies."""
        return as_frame(self._columns("packets"))

    @functools.cached_property
    def transmissions(self) -> "pd.DataFrame":
        """A row for each copy that went on the air."""
        return as_frame(self._columns("transmissions"))

    @functools.cached_property
    def receptions(self) -> "pd.DataFrame":
        """A row for each link: one packet, at one receiver within the awareness distance."""
        return as_frame(self._columns("receptions"))

    def chunks(self) -> Iterator["PacketLog"]:
        """The log in parts that fit in memory, in order of time. Each holds whole windows."""
        return (PacketLog(self._about, tables) for tables in self._chunks_of_columns())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write it as Parquet, in a `folder` that holds no log yet."""
        writer = parquet.LogWriter(new_log_folder(folder))
        try:
            for tables in self._chunks_of_columns():
                writer.add(tables)
            writer.finish(self._about)
        finally:
            writer.close()

    def __repr__(self) -> str:
        rows = ", ".join(f"{self._rows(table):,} {table}" for table in TABLES)
        return f"PacketLog({self.policy!r}, seed {self.seed}: {rows})"

    def _rows(self, table: str) -> int:
        if isinstance(self._source, Path):
            return int(self._about["rows"][table])
        return len(self._source[table]["packet"])

    def _columns(self, table: str) -> Columns:
        if not isinstance(self._source, Path):
            return self._source[table]
        refuse_too_large(self._rows(table) * row_bytes(table), "Read it through log.chunks().")
        return joined(table, list(parquet.read_chunks(self._source, table, self._rows(table))))

    def _chunks_of_columns(self) -> Iterator[Tables]:
        if not isinstance(self._source, Path):
            yield self._source
            return
        readers = [parquet.read_chunks(self._source, table, self._rows(table)) for table in TABLES]
        while any(parts := [next(reader, None) for reader in readers]):
            if not all(parts):
                raise DamagedFileError(f"The tables in {self._source} are not of one log.")
            yield {table: part or {} for table, part in zip(TABLES, parts, strict=True)}


def new_log_folder(given: str | os.PathLike[str]) -> Path:
    folder = Path(given).expanduser().absolute()
    make_folder(folder)
    if parquet.holds_a_log(folder):
        raise InputError(f"{folder} holds a packet log already. Choose another folder.")
    return folder


class LogInMemory:
    """Gathers chunks, up to the limit."""

    def __init__(self, way_out: str) -> None:
        self._chunks: list[Tables] = []
        self._size_bytes, self._way_out = 0, way_out

    def add(self, chunk: Tables) -> None:
        self._size_bytes += sum(len(chunk[table]["packet"]) * row_bytes(table) for table in TABLES)
        refuse_too_large(self._size_bytes, self._way_out)
        self._chunks.append(copied(chunk))  # which leaves out the room that a chunk did not fill

    def tables(self) -> Tables:
        """Once."""
        return {table: joined(table, [chunk[table] for chunk in self._chunks]) for table in TABLES}


def copied(tables: Tables) -> Tables:
    return {
        table: {name: c.copy() for name, c in columns.items()} for table, columns in tables.items()
    }
