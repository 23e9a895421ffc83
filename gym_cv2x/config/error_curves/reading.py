"""Reads the points of an error curve from a text file."""

import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gym_cv2x.errors import InputError

MAX_TABLE_BYTES = 1_000_000
DIVIDE = "If it holds counts of errors, divide each by its trials."
_SEPARATORS = (";", "\t", "|", ",", None)  # None is any run of spaces
_COMMENT = re.compile(r"\s*(#(?![A-Z/]+[!?0]?[!,;\t])|%|//)")  # but not #REF!
_PER_CENT = re.compile(r"%|per ?cent|pct", re.IGNORECASE)


class _CurveHeader(NamedTuple):
    columns: list[int] | None = None  # of the SINR and the BLER, if it names them
    in_per_cent: bool = False


def rows_in(path: Path) -> list[list[float]]:
    """Two columns of numbers, under any lines of text. A header may name them among others."""
    lines = list(_lines_of(path))
    # One for the whole file, since "2,1,7" alone could have a decimal comma.
    separator = max(_SEPARATORS, key=lambda each: sum(_fit(line, each) for _, line in lines))
    rows: list[list[float]] = []
    header = _CurveHeader()
    for number, line in lines:
        cells = _cells_of(line, separator)
        if not rows and _is_text(cells, separator, header):
            header = _header_of(cells) or header
            continue
        chosen = header.columns or [at for at, cell in enumerate(cells) if cell]
        row = [_number_or_none(cells[at]) if at < len(cells) else None for at in chosen]
        place = f"{path}, line {number}: {line[:60]!r}"
        if len(row) > 2 and None not in row:
            raise InputError(
                f"{place} has {len(row)} columns, and no header names one SINR and one BLER among "
                f"them. {DIVIDE}"
            )
        if len(row) != 2 or row[0] is None or row[1] is None:
            raise InputError(f"{place} is not a SINR and a BLER.")
        in_per_cent = header.in_per_cent or cells[chosen[1]].endswith("%")
        rows.append([row[0], round(row[1] / 100, 15) if in_per_cent else row[1]])
    return rows


def _lines_of(path: Path) -> Iterator[tuple[int, str]]:
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"{path} is larger than an error curve may be, 1 MB.")
    content = path.read_bytes()
    text = unicodedata.normalize("NFKC", content.decode(json.detect_encoding(content), "replace"))
    for number, line in enumerate(text.replace("−", "-").splitlines(), 1):
        if line.strip(" \t;,|\"'") and not _COMMENT.match(line):
            yield number, line


def _cells_of(line: str, separator: str | None) -> list[str]:
    if separator is None:  # a unit belongs to what comes before it
        line = re.sub(r"\s+(?=[(\[%])", "", line)
    marks = re.escape(separator) if separator else r"\s+"
    outside_quotes = r'(?=(?:[^"]*"[^"]*")*[^"]*$)' if '"' in line and len(line) < 1000 else ""
    cells = re.split(marks + outside_quotes, line if separator else line.strip())
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _fit(line: str, separator: str | None) -> int:
    """The numbers that the separator gives, less twice the cells that are pieces of numbers."""
    cells = _cells_of(line, separator)
    numbers = sum(_number_or_none(cell) is not None for cell in cells)
    pieces = sum(bool(re.fullmatch(r"[-+.\d]+[\s;|]+[-+.\d]+", cell)) for cell in cells)
    return numbers - 2 * pieces if numbers >= 2 else 0


def _is_text(cells: list[str], separator: str | None, header: _CurveHeader) -> bool:
    """Whether it is a title or a header. A damaged first row must not pass for one."""
    are_numbers = [_number_or_none(cell) is not None for cell in cells]
    is_sentence = separator is None and len(cells) > 2 and not are_numbers[0] and not header.columns
    return is_sentence or not any(are_numbers)


def _header_of(names: list[str]) -> _CurveHeader | None:
    found = [
        [at for at, name in enumerate(names) if re.match(pattern, name, re.IGNORECASE)]
        for pattern in (r"si?nr", r"bler|(per|fer)(?! ?cent)(?![a-z])")
    ]
    if all(len(each) == 1 for each in found):
        (of_sinr,), (of_bler,) = found
        return _CurveHeader([of_sinr, of_bler], bool(_PER_CENT.search(names[of_bler])))
    filled = list(filter(None, names))
    return _CurveHeader(None, bool(_PER_CENT.search(filled[1]))) if len(filled) == 2 else None


def _number_or_none(cell: str) -> float | None:
    """A comma that does not part the columns is a decimal one."""
    try:
        return None if "_" in cell else float(cell.removesuffix("%").replace(",", "."))
    except ValueError:
        return None
