"""Reads text tables: koln.tr, WiLabV2Xsim, spreadsheets, and SUMO's CSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pandas as pd

from gym_cv2x.traces.cleaning.rows import RowError, Rows
from gym_cv2x.traces.formats.opening import refuse_long_lines
from gym_cv2x.traces.formats.table_layout import (
    COMMENT_MARKS,
    SPACES,
    TableLayout,
    find_layout,
    is_record,
    split_line,
    starts_comment,
)
from gym_cv2x.traces.options import ROLES, ReadOptions

NUMERIC_ROLES = ("time", "x", "y", "speed", "vx", "vy", "length", "size")
DECIMALS = re.compile(r"\.(\d+)$")
ROWS_THAT_SHOW_PRECISION = 20


def read_table(head: str, more_blocks: Iterable[tuple[int, str]], options: ReadOptions) -> Rows:
    refuse_long_lines(1, head)
    layout = find_layout(head, options)
    data = "".join(head.split("\n", layout.first_line - 1)[layout.first_line - 1 :])
    batches = _batches(chain([(layout.first_line, data)], more_blocks), layout)
    return Rows("SUMO CSV" if layout.columns.from_sumo else "table", batches, layout.columns)


def _batches(blocks: Iterator[tuple[int, str]], layout: TableLayout) -> Iterator[pd.DataFrame]:
    regular = _RegularBlockParser(layout)
    ends_in_value = any(layout.columns.positions[role] == layout.n_fields - 1 for role in ROLES)
    for first_line, block in blocks:
        refuse_long_lines(first_line, block)
        if layout.separator == SPACES:
            block = block.replace("\t", " ")
        if not block.endswith("\n") and ends_in_value:
            _refuse_shortened_last_number(first_line, block)
        batch = regular.parse(first_line, block)
        yield _parse_line_by_line(first_line, block, blocks, layout) if batch is None else batch


def _refuse_shortened_last_number(first_line: int, block: str) -> None:
    """A file that was cut in its last field shows it only if numbers have a fixed precision."""
    *earlier, last = block.rsplit("\n", ROWS_THAT_SHOW_PRECISION + 1)[1:] or [""]
    decimals = {len(found[1]) if (found := DECIMALS.search(row)) else 0 for row in earlier}
    if len(earlier) < ROWS_THAT_SHOW_PRECISION or len(decimals) > 1 or min(decimals) < 2:
        return
    ending = DECIMALS.search(last)
    if (
        last[-1:].isdigit()
        and not starts_comment(last)
        and (len(ending[1]) if ending else 0) < min(decimals)
    ):
        raise RowError(
            first_line + block.count("\n"),
            "the file seems truncated: its last number is shorter than those above, and no line "
            "end follows. If it is whole, end the line.",
        )


class _RegularBlockParser:
    """The fast way, for a block in which each line is empty or one full row."""

    def __init__(self, layout: TableLayout) -> None:
        self._layout = layout
        self._decimal_mark: str | None = None

    def parse(self, first_line: int, block: str) -> pd.DataFrame | None:
        """The block's rows, or None if anything in it needs a closer look."""
        layout, positions = self._layout, self._layout.columns.positions
        content = block.encode() + b"\n" * (not block.endswith("\n"))
        lines = _lines_of_rows(content, layout)
        if lines is None or not len(lines):
            return None
        if self._decimal_mark is None:
            has_decimal_commas = layout.separator != "," and content.count(b",") > content.count(
                b"."
            )
            self._decimal_mark = "," if has_decimal_commas else "."
        numeric = [place for role, place in positions.items() if role in NUMERIC_ROLES]
        frame = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if layout.separator == SPACES else layout.separator,
            header=None,
            usecols=list(positions.values()),
            dtype={place: object for place in positions.values() if place not in numeric},
            decimal=self._decimal_mark,
            keep_default_na=False,
            na_values={place: [""] for place in numeric},
            low_memory=False,
        )
        are_numbers = all(frame[positions[axis]].dtype.kind in "iuf" for axis in "xy")
        if not are_numbers or len(frame) != len(lines):
            return None
        frame.index = first_line + lines
        return frame.rename(columns={place: role for role, place in positions.items()})


def _lines_of_rows(content: bytes, layout: TableLayout) -> np.ndarray | None:
    """Which lines, from 0, are not empty; None unless each of them is a full row.

    pandas pads short rows and, asked for some columns only, ignores the end of long ones.
    """
    characters = np.frombuffer(content, np.uint8)
    is_line_end = characters == ord("\n")
    is_boundary = is_line_end | (characters == ord(layout.separator))
    starts_field = np.append(True, is_boundary[:-1])
    if layout.separator == SPACES:
        starts_field &= ~is_boundary
    field_starts, line_ends = np.flatnonzero(starts_field), np.flatnonzero(is_line_end)
    if b'"' in content:
        quotes = np.flatnonzero(characters == ord('"'))
        if (
            (np.searchsorted(quotes, line_ends) % 2).any()
            or not starts_field[quotes[::2]].all()
            or not is_boundary[quotes[1::2] + 1].all()
        ):
            return None  # some quote does not simply enclose a field
        field_starts = field_starts[np.searchsorted(quotes, field_starts) % 2 == 0]
    n_fields = np.diff(np.searchsorted(field_starts, line_ends, side="right"), prepend=0)
    lines = np.flatnonzero(np.diff(line_ends, prepend=-1) > 1)
    if (n_fields[lines] != layout.n_fields).any():
        return None
    first_characters = characters[field_starts[np.cumsum(n_fields)[lines] - layout.n_fields]]
    may_be_comment = np.isin(first_characters, [ord(mark[0]) for mark in COMMENT_MARKS])
    return None if may_be_comment.any() else lines


def _parse_line_by_line(
    first_line: int, block: str, more_blocks: Iterator[tuple[int, str]], layout: TableLayout
) -> pd.DataFrame:
    """The careful way, for unusual quotes, comments and faults."""
    positions = layout.columns.positions
    rows, line_numbers = [], []
    for number, fields in _split_rows(first_line, block, more_blocks, layout):
        if len(fields) != layout.n_fields:
            fields = _without_trailing_comment(fields, layout.n_fields)
        if not "".join(fields).strip() or (
            layout.header and fields[-1] == layout.header[-1] and fields == layout.header
        ):
            continue  # an empty row, or the header again where two files were joined
        if len(fields) != layout.n_fields and not _is_padded_or_bare(fields, layout):
            hint = " Is the file truncated?" if len(fields) < layout.n_fields else ""
            raise RowError(number, f"expected {layout.n_fields} fields, found {len(fields)}.{hint}")
        rows.append([fields[place] if place < len(fields) else "" for place in positions.values()])
        line_numbers.append(number)
    return pd.DataFrame(rows, line_numbers, list(positions), dtype=object)


def _split_rows(
    first_line: int, block: str, more_blocks: Iterator[tuple[int, str]], layout: TableLayout
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not a comment, with the number of the line on which it starts."""
    separator = layout.separator
    lines = block.removesuffix("\n").split("\n")
    row_start = 0  # the index in `lines` of the row that is being read
    next_index = 0

    def feed() -> Iterator[str]:
        nonlocal row_start, next_index
        while True:
            if next_index == len(lines):
                # Only a quoted field that holds a line break makes a row run past its block.
                more = next(more_blocks, None) if row_start < next_index else None
                if more is None:
                    return
                refuse_long_lines(*more)
                lines.extend(more[1].removesuffix("\n").split("\n"))
            line = lines[next_index]
            next_index += 1
            if row_start == next_index - 1 and _is_comment(line, layout):
                row_start = next_index
            else:
                yield (line.replace("\t", " ").strip() if separator == SPACES else line) + "\n"

    try:
        for fields in csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True):
            yield first_line + row_start, fields
            row_start = next_index
    except csv.Error as error:
        raise RowError(
            first_line + row_start, f"a quote is misplaced or never closed ({error})."
        ) from None


def _is_comment(line: str, layout: TableLayout) -> bool:
    if not starts_comment(line):
        return False
    # Where ids come first, "#12,0,5,5" is vehicle #12, and "# 12,0,5,5" a row commented out.
    fields = split_line(line, layout.separator)
    may_be_id = layout.columns.positions["id"] == 0 and not line.lstrip("#%/").startswith(" ")
    return not (may_be_id and is_record(fields, layout.columns.positions))


def _without_trailing_comment(fields: list[str], n_fields: int) -> list[str]:
    is_comment = len(fields) > n_fields and starts_comment(fields[n_fields])
    return fields[:n_fields] if is_comment else fields


def _is_padded_or_bare(fields: list[str], layout: TableLayout) -> bool:
    """Whether the row differs in length only by empty fields at its end, or at the header's."""
    if len(fields) > layout.n_fields:
        return not "".join(fields[layout.n_fields :]).strip()
    return layout.header is not None and not "".join(layout.header[len(fields) :])
