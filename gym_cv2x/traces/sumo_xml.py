"""Reads SUMO's floating car data (--fcd-output) from XML."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NoReturn
from xml.parsers import expat

import pandas as pd

from gym_cv2x.traces.limits import MAX_LINE_CHARACTERS, MAX_XML_DEPTH
from gym_cv2x.traces.options import ROLES
from gym_cv2x.traces.rows import RowError, Rows, quoted
from gym_cv2x.traces.values import TIME_FORMS, is_time

# SUMO copies its options into a comment at the top, which is all that tells degrees from metres.
GEO_OPTION = re.compile(r"""<fcd-output\.geo\s+value=["'](true|1|yes|on|x|t)["']""", re.IGNORECASE)
OTHER_SUMO_FILES = {
    "net": "a SUMO network",
    "routes": "a SUMO route file",
    "additional": "a SUMO additional file",
    "configuration": "a SUMO configuration",
    "sumoConfiguration": "a SUMO configuration",
    "tripinfos": "SUMO's trip information",
    "netstate": "SUMO's network state dump",
    "osm": "an OpenStreetMap file",
}


def read_sumo_xml(head: str, more_blocks: Iterable[tuple[int, str]]) -> Rows:
    says_degrees = GEO_OPTION.search(head.partition("<fcd-export")[0]) is not None
    document = head.lstrip()  # XML allows nothing before its declaration, but editors add it
    parser = _FcdParser(skipped_lines=head.count("\n", 0, len(head) - len(document)))
    blocks = chain([document], (block for _, block in more_blocks))
    return Rows("SUMO XML", parser.batches(blocks), says_degrees)


class _FcdParser:
    def __init__(self, skipped_lines: int) -> None:
        self._skipped_lines = skipped_lines
        self._expat = expat.ParserCreate()
        self._expat.StartElementHandler = self._open_element
        self._expat.EndElementHandler = self._close_element
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype
        self._depth = 0
        self._time: str | None = None
        self._rows: list[tuple[str, str, str, str]] = []
        self._lines: list[int] = []

    def batches(self, blocks: Iterable[str]) -> Iterator[pd.DataFrame]:
        n_bytes = 0
        for block in blocks:
            self._parse(block, is_final=False)
            n_bytes += len(block.encode())
            # Modulo, because the index is a 32-bit number on Windows.
            if (n_bytes - self._expat.CurrentByteIndex) % 2**32 > MAX_LINE_CHARACTERS:
                self._fail(f"a tag is past the limit of {MAX_LINE_CHARACTERS:,} characters.")
            yield self._take_batch()
        self._parse("", is_final=True)
        yield self._take_batch()

    def _take_batch(self) -> pd.DataFrame:
        batch = pd.DataFrame(self._rows, self._lines, list(ROLES), dtype=object)
        self._rows, self._lines = [], []
        return batch

    def _parse(self, block: str, is_final: bool) -> None:
        try:
            self._expat.Parse(block, is_final)
        except expat.ExpatError as error:
            cause = (
                "the file is truncated: it ends before </fcd-export>. Was SUMO still running?"
                if is_final
                else f"the XML is damaged ({expat.ErrorString(error.code)})."
            )
            raise RowError(error.lineno + self._skipped_lines, cause) from None

    def _open_element(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 1 and tag != "fcd-export":
            kind = OTHER_SUMO_FILES.get(tag, f"XML with the root {quoted(tag)}")
            self._fail(f"this is {kind}, not a trace. SUMO writes one with --fcd-output FILE.")
        if self._depth > MAX_XML_DEPTH:
            self._fail(f"elements are nested past the limit of {MAX_XML_DEPTH}.")
        try:
            if tag == "vehicle":
                if self._time is None:
                    self._fail("a <vehicle> is outside any <timestep>.")
                self._rows.append((self._time, attributes["id"], attributes["x"], attributes["y"]))
                self._lines.append(self._expat.CurrentLineNumber + self._skipped_lines)
            elif tag == "timestep":
                self._time = attributes["time"]
                if not is_time(self._time.strip()):
                    self._fail(f"time is {quoted(self._time)}, which is not {TIME_FORMS}.")
        except KeyError as error:
            self._fail(f"a <{tag}> has no attribute {error}.")

    def _close_element(self, tag: str) -> None:
        self._depth -= 1
        if tag == "timestep":
            self._time = None

    def _refuse_doctype(self, *_: Any) -> None:
        self._fail("a DOCTYPE is refused: it can declare XML entities, and SUMO writes none.")

    def _fail(self, cause: str) -> NoReturn:
        raise RowError(self._expat.CurrentLineNumber + self._skipped_lines, cause)
