"""Reads SUMO's floating car data (--fcd-output) from XML."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np
import pandas as pd

from gym_cv2x.traces.cleaning.rows import (
    NOT_VEHICLES,
    Columns,
    RowError,
    Rows,
    quoted,
)
from gym_cv2x.traces.cleaning.values import TIME_FORMS, is_time
from gym_cv2x.traces.formats.foreign import BY_XML_ROOT, RUN_SUMO
from gym_cv2x.traces.limits import MAX_LINE_CHARACTERS, MAX_XML_DEPTH
from gym_cv2x.traces.options import ROLES
from gym_cv2x.traces.units import DEGREES

# SUMO copies its options into a comment at the top, which is all that tells degrees from metres.
GEO_OPTION = re.compile(r"""<fcd-output\.geo\s+value=["'](true|1|yes|on|x|t)["']""", re.IGNORECASE)


def read_sumo_xml(head: str, more_blocks: Iterable[tuple[int, str]]) -> Rows:
    says_degrees = GEO_OPTION.search(head.partition("<fcd-export")[0]) is not None
    document = head.lstrip()  # XML allows nothing before its declaration, but editors add it
    parser = _FcdParser(head.count("\n", 0, len(head) - len(document)))
    units = dict.fromkeys("xy", DEGREES) if says_degrees else {}
    columns = Columns(units=units, type_drops_rows=False)  # the tag tells what is a vehicle
    return Rows("SUMO XML", parser.batches(document, more_blocks), columns, dropped=parser.dropped)


class _FcdParser:
    def __init__(self, skipped_lines: int) -> None:
        self.dropped: Counter[str] = Counter()
        self._skipped_lines = skipped_lines
        self._expat = expat.ParserCreate("utf-8")  # whatever the file was in, it is decoded by now
        self._expat.StartElementHandler = self._open_element
        self._expat.EndElementHandler = self._close_element
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype
        self._n_bytes = 0
        self._depth = 0
        self._time: str | None = None
        self._rows: list[tuple[str, str, str, str, str]] = []
        self._lines: list[int] = []
        self._time_of_run: dict[int, str | None] = {}  # by its first line

    def batches(self, head: str, more: Iterable[tuple[int, str]]) -> Iterator[pd.DataFrame]:
        self._parse(head.encode())  # so a small file waits for no compiler
        yield self._take_batch()
        for first_line, block in more:
            if block.endswith("\n") and not self._bytes_held_back():
                yield self._scanned_batch(first_line, block)
            else:
                self._parse(block.encode())
            if self._rows:  # a scan seldom leaves any, and even an empty batch takes time
                yield self._take_batch()
        self._parse(b"", is_final=True)
        yield self._take_batch()

    def _scanned_batch(self, first_line: int, block: str) -> pd.DataFrame:
        from gym_cv2x.traces.formats.vehicle_lines import scan

        rest, lines, ids, xy, type_codes, types = scan(block)
        lines, starts_run = lines + first_line, np.diff(lines, prepend=-2) > 1
        self._time_of_run = dict.fromkeys(lines[starts_run].tolist())
        self._parse(rest)
        time_codes, times = pd.factorize(np.array([*self._time_of_run.values()], object))
        self._time_of_run, time_codes = {}, time_codes[starts_run.cumsum() - 1]
        distinct_codes, distinct_types = pd.factorize(np.array(types, object))
        columns = {
            "time": pd.Categorical.from_codes(time_codes, times),
            "id": pd.Categorical.from_codes(*pd.factorize(np.array(ids, object))),
            "type": pd.Categorical.from_codes(distinct_codes[type_codes], distinct_types),
        }
        batch = pd.DataFrame(columns | {"x": xy[:, 0], "y": xy[:, 1]}, lines, copy=False)
        counts = time_codes >= 0
        return batch if counts.all() else batch[counts]

    def _bytes_held_back(self) -> int:
        # Modulo, because the index is a 32-bit number on Windows.
        return (self._n_bytes - self._expat.CurrentByteIndex) % 2**32

    def _take_batch(self) -> pd.DataFrame:
        batch = pd.DataFrame(self._rows, self._lines, [*ROLES, "type"], dtype=object)
        self._rows, self._lines = [], []
        return batch

    def _parse(self, block: bytes, is_final: bool = False) -> None:
        self._n_bytes += len(block)
        try:
            self._expat.Parse(block, is_final)
        except expat.ExpatError as error:
            cause = (
                "the file is truncated: it ends before </fcd-export>. Was SUMO still running?"
                if is_final
                else f"the XML is damaged ({expat.ErrorString(error.code)})."
            )
            raise RowError(error.lineno + self._skipped_lines, cause) from None
        if not is_final and self._bytes_held_back() > MAX_LINE_CHARACTERS:
            self._fail(f"a tag is past the limit of {MAX_LINE_CHARACTERS:,} characters.")

    def _open_element(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 1 and tag != "fcd-export":
            kind = BY_XML_ROOT.get(tag, f"XML with the root {quoted(tag)}, {RUN_SUMO}")
            self._fail(f"this is {kind}.")
        if self._depth > MAX_XML_DEPTH:
            self._fail(f"elements are nested past the limit of {MAX_XML_DEPTH}.")
        try:
            if tag == "vehicle":
                self._add_vehicle(attributes)
            elif tag in ("person", "container"):
                self.dropped[NOT_VEHICLES] += 1
            elif tag == "timestep":
                self._time = attributes["time"]
                if not is_time(self._time.strip()):
                    self._fail(f"time is {quoted(self._time)}, which is not {TIME_FORMS}.")
        except KeyError as error:
            self._fail(f"a <{tag}> has no attribute {error}.")

    def _add_vehicle(self, attributes: dict[str, str]) -> None:
        if self._time is None:
            self._fail("a <vehicle> is outside any <timestep>.")
        line = self._expat.CurrentLineNumber + self._skipped_lines
        if line in self._time_of_run:
            self._time_of_run[line] = self._time
        else:
            id_, x, y = attributes["id"], attributes["x"], attributes["y"]
            self._rows.append((self._time, id_, x, y, attributes.get("type", "")))
            self._lines.append(line)

    def _close_element(self, tag: str) -> None:
        self._depth -= 1
        if tag == "timestep":
            self._time = None

    def _refuse_doctype(self, *_: Any) -> None:
        self._fail("a DOCTYPE is refused: it can declare XML entities, and SUMO writes none.")

    def _fail(self, cause: str) -> NoReturn:
        raise RowError(self._expat.CurrentLineNumber + self._skipped_lines, cause)
