"""Works out a text table's separator, header and columns from its first lines."""

import csv
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning.columns import (
    columns_by_name,
    columns_by_position,
    positions_chosen,
    positions_without_header,
    roles_named,
)
from gym_cv2x.traces.cleaning.rows import Columns, RowError, quoted
from gym_cv2x.traces.cleaning.values import is_time, number_or_nan
from gym_cv2x.traces.options import ROLES, ReadOptions
from gym_cv2x.traces.units import WORDS_OF_ROLE, without_unit

SPACES = " "  # any run of spaces and tabs
SEPARATORS = (";", "\t", ",", "|", SPACES)  # a comma may be a decimal mark, so it comes late
COMMENT_MARKS = ("#", "%", "//")
SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|##+[,;\t]\S)")
OF_A_CLOCK = re.compile(r"h:mm|utc", re.IGNORECASE)  # in a row of units
MOST_LINES_ABOVE_DATA = 1000


@dataclass(frozen=True)
class TableLayout:
    separator: str
    n_fields: int
    first_line: int  # of the data
    columns: Columns
    header: list[str] | None


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [field.strip() for field in fields]


def starts_comment(text: str) -> bool:
    text = text.lstrip()
    return text.startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.match(text)


def is_record(fields: list[str], positions: Mapping[str, int]) -> bool:
    if len(fields) <= max(positions.values()) or not is_time(fields[positions["time"]]):
        return False
    return not any(math.isnan(number_or_nan(fields[positions[axis]])) for axis in "xy")


def find_layout(head: str, options: ReadOptions) -> TableLayout:
    lines = head.split("\n", MOST_LINES_ABOVE_DATA)[:MOST_LINES_ABOVE_DATA]
    if _starts_with_bounds(lines):
        lines[0] = ""
    return _with_units_row(_first_layout(lines, options), lines)


def _starts_with_bounds(lines: list[str]) -> bool:
    """The ONE's movement files start with the ranges of time, x, y and perhaps z."""
    first, *rows = (line.split() for line in lines[:4])
    bounds = list(map(number_or_nan, first))
    are_ranges = all(low <= high for low, high in zip(bounds[::2], bounds[1::2], strict=False))
    return len(first) in (6, 8) and are_ranges and {len(row) for row in rows if row} == {4}


def _with_units_row(layout: TableLayout, lines: list[str]) -> TableLayout:
    """Take the units from the row below the header, if that holds them."""
    below = [
        (n, line) for n, line in enumerate(lines, 1) if n >= layout.first_line and line.strip()
    ]
    if layout.header is None or not below:
        return layout
    number, line = below[0]
    fields, columns = split_line(line.lstrip("#% "), layout.separator), layout.columns
    if layout.separator == SPACES and len(fields) == layout.n_fields - 1:
        fields.insert(columns.positions["id"], "")  # which has no unit
    if len(fields) != layout.n_fields or any(map(is_time, fields)):
        return layout
    units = dict(columns.units)
    for role in WORDS_OF_ROLE.keys() & columns.positions.keys():
        text = fields[columns.positions[role]]
        stem, unit = without_unit(text, WORDS_OF_ROLE[role])
        if unit and stem in ("", "in"):
            units[role] = unit
        elif stem and role in ROLES and not (role == "time" and OF_A_CLOCK.search(text)):
            return layout  # a damaged record, or a unit that we do not know
    return replace(layout, first_line=number + 1, columns=replace(columns, units=units))


def _first_layout(lines: list[str], options: ReadOptions) -> TableLayout:
    positions = positions_without_header(options)
    n_named = len(ROLES - positions_chosen(options).keys())
    above: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t;,|"'):
            continue
        is_comment = starts_comment(line)
        for separator in SEPARATORS:
            names = _names(line, separator)
            if n_named and len(names) >= 4 and roles_named(names, options) == n_named:
                layout = _with_header(number, separator, names, options)
                if not is_comment or _fits_next_row(layout, lines[number:]):
                    return layout
        for separator in SEPARATORS:
            if is_record(fields := split_line(line, separator), positions):
                return _from_first_record(number, separator, fields, above, options)
        if not is_comment:
            above.append((number, line))
    raise _not_a_table(above, options)


def _names(line: str, separator: str) -> list[str]:
    if separator == SPACES:  # a unit in brackets belongs to the name before it
        line = re.sub(r"(?<=\w) (?=[(\[]\w*[)\]])", "", line)
        line = line.lstrip().lstrip("#%/")  # NumPy and MATLAB write the header as a comment
    return split_line(line, separator)


def _with_header(
    number: int, separator: str, names: list[str], options: ReadOptions
) -> TableLayout:
    try:
        return TableLayout(
            separator, len(names), number + 1, columns_by_name(names, options), names
        )
    except InputError as error:
        raise RowError(number, str(error)) from None


def _fits_next_row(layout: TableLayout, lines: list[str]) -> bool:
    """Whether a comment that holds the names is the header, and not prose about the columns."""
    rows = (line for line in lines if line.strip() and not starts_comment(line))
    fields = split_line(next(rows, ""), layout.separator)
    return len(fields) == layout.n_fields and is_record(fields, layout.columns.positions)


def _from_first_record(
    number: int,
    separator: str,
    fields: list[str],
    above: list[tuple[int, str]],
    options: ReadOptions,
) -> TableLayout:
    """The layout of a table whose data begin before any header that names all the columns."""
    first_line = number
    for earlier_number, line in reversed(above):
        earlier = split_line(line, separator)
        n_numbers = sum(map(is_time, earlier))
        if earlier and (is_time(earlier[0]) or n_numbers >= 2):
            first_line = earlier_number  # a damaged record, which must not pass for a title
        elif _is_header(earlier, len(fields), options):
            return _with_header(earlier_number, separator, earlier, options)
    if first_line == number and fields == [str(position) for position in range(len(fields))]:
        first_line += 1  # pandas names unnamed columns 0, 1, 2, 3
    return TableLayout(
        separator, len(fields), first_line, columns_by_position(len(fields), options), None
    )


def _is_header(names: list[str], n_fields: int, options: ReadOptions) -> bool:
    return sum(map(bool, names)) == n_fields or roles_named(names, options) >= 2


def _not_a_table(lines: list[tuple[int, str]], options: ReadOptions) -> InputError:
    """Blame the likeliest header, or else the first line."""
    if not lines:
        return InputError(f"there are no records in the first {MOST_LINES_ABOVE_DATA:,} lines.")
    number, line = lines[0]
    candidates = [(n, _names(text, mark)) for n, text in lines[:20] for mark in SEPARATORS]
    header_number, names = max(
        candidates, key=lambda pair: (roles_named(pair[1], options), len(pair[1]))
    )
    if len(names) >= 3 and len(lines) > 1 and not any(map(is_time, names)):
        try:
            columns_by_name(names, options)
        except InputError as error:
            return RowError(header_number, str(error))
    return RowError(
        number,
        f"{quoted(line)} is neither a header nor a record (time, id, x, y) of a vehicle trace. "
        "The formats are SUMO floating car data, tables, ns-2 mobility and BonnMotion. If the "
        "columns are in another order, give their positions from 0 with --columns.",
    )
