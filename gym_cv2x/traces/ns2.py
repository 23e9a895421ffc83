"""Reads ns-2 mobility files as SUMO's traceExporter writes them.

traceExporter writes one `setdest` for each vehicle and step, with the position at that time. Other
generators mean a far waypoint by it; their files are refused rather than misread.
"""

import math
import re
from collections.abc import Iterable, Iterator

import pandas as pd

from gym_cv2x.traces.opening import refuse_long_lines
from gym_cv2x.traces.options import ROLES
from gym_cv2x.traces.rows import RowError, Rows, quoted
from gym_cv2x.traces.values import number_or_nan

FIRST_COMMAND = re.compile(r"^[ \t]*\$(node_\(|ns_\s)", re.MULTILINE)
MOVE = re.compile(r'\$ns_\s+at\s+(\S+)\s+"\s*\$node_\((\S+)\)\s+setdest\s+(\S+)\s+(\S+)\s+\S+\s*"')
PLACE = re.compile(r"\$node_\((\S+)\)\s+set\s+([XYZ])_\s+(\S+)")
SAME_PLACE_M = 0.011  # coordinates are written to the centimetre


def is_ns2(head: str) -> bool:
    return FIRST_COMMAND.search(head) is not None


def read_ns2(blocks: Iterable[tuple[int, str]]) -> Rows:
    return Rows("ns-2", _batches(blocks))


def _batches(blocks: Iterable[tuple[int, str]]) -> Iterator[pd.DataFrame]:
    unmoved: dict[str, dict[str, float]] = {}  # the nodes that are placed but have no record yet
    placed_in_line: dict[str, int] = {}
    for first_line, block in blocks:
        refuse_long_lines(first_line, block)
        rows, lines = [], []
        for number, text in enumerate(block.split("\n"), first_line):
            line = text.strip()
            if move := MOVE.fullmatch(line):
                _, node, x, y = move.groups()
                if node in unmoved:
                    _check_first_move(unmoved.pop(node), {"X": x, "Y": y}, number)
                    del placed_in_line[node]
                rows.append(move.groups())
                lines.append(number)
            elif place := PLACE.fullmatch(line):
                node, axis, value = place.groups()
                if not math.isfinite(number_or_nan(value)):
                    raise RowError(number, f"{axis}_ is {quoted(value)}, not a finite number.")
                unmoved.setdefault(node, {})[axis] = number_or_nan(value)
                placed_in_line.setdefault(node, number)
            elif line and not line.startswith("#"):
                raise RowError(
                    number,
                    f"{quoted(line)} is not a whole 'set X_' or 'setdest' command. The file is "
                    "truncated, or is not the ns-2 mobility output of SUMO's traceExporter.",
                )
        yield pd.DataFrame(rows, lines, list(ROLES), dtype=object)
    for node, number in placed_in_line.items():
        raise RowError(number, f"node {quoted(node)} has no 'setdest'. Is the file truncated?")


def _check_first_move(start_m: dict[str, float], target: dict[str, str], number: int) -> None:
    for axis, value in target.items():
        if axis in start_m and abs(number_or_nan(value) - start_m[axis]) > SAME_PLACE_M:
            raise RowError(
                number,
                "the node's first 'setdest' is not where it was placed, so these are waypoints. "
                "Only ns-2 files from SUMO's traceExporter, which lists positions, can be read.",
            )
