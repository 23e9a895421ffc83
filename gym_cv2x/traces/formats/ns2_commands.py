"""Parses the lines of an ns-2 mobility file. No Tcl is ever run."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gym_cv2x.traces.cleaning.rows import RowError, quoted
from gym_cv2x.traces.cleaning.values import number_or_nan
from gym_cv2x.traces.formats.opening import numbered_lines

FIRST_COMMAND = re.compile(r"^[ \t]*\$(node_?\(|ns_?\s)", re.MULTILINE)
COMMENT = re.compile(r"\s*(;\s*(#.*)?|\s#.*)$")
SCHEDULED = re.compile(r'\$ns_?\s+at\s+(\S+)\s+(?:"\s*(.*?)\s*"|\{\s*(.*?)\s*\}|(\$[^"{}]*))')
_PLAIN = r"\d{1,15}(?:\.\d*)?"
PLAIN_MOVE = re.compile(
    rf'\$ns_ at ({_PLAIN}) "\$node_\((\d+)\) setdest (-?{_PLAIN}) (-?{_PLAIN}) ({_PLAIN})"'
)
OF_NODE = re.compile(r"\\?\$node_?\((\S+)\)\s+(.*)")
VERBS = {
    ("set", "x_"): ("x", ("X_",)),
    ("set", "y_"): ("y", ("Y_",)),
    ("set", "z_"): ("z", ("Z_",)),
    ("setdest",): ("setdest", ("x", "y", "the speed")),
    ("switch", "on"): ("on", ()),
    ("switch", "off"): ("off", ()),
    ("on",): ("on", ()),
    ("off",): ("off", ()),
}
OF_NO_CONSEQUENCE = re.compile(r"(\$god_?\s|set god_?\s|\$node_?\(\S+\)\s+random-motion\s+0$)")


class Command(NamedTuple):
    line: int
    time_s: float | None  # None if it is carried out before the run
    node: str
    verb: str  # x, y, setdest, on or off
    values: tuple[float, ...]

    @property
    def is_scheduled(self) -> bool:
        return self.time_s is not None


def is_ns2(head: str) -> bool:
    return FIRST_COMMAND.search(head) is not None


def commands_of(blocks: Iterable[tuple[int, str]]) -> Iterator[Command]:
    for number, line in numbered_lines(blocks):
        if move := PLAIN_MOVE.fullmatch(line):  # nearly every line, and several times faster
            time, node, *numbers = move.groups()
            yield Command(number, float(time), node, "setdest", tuple(map(float, numbers)))
            continue
        text, time_s = COMMENT.sub("", line) if ";" in line or "#" in line else line, None
        if scheduled := SCHEDULED.fullmatch(text):
            time_s = _number(scheduled[1], "time", number)
            text = scheduled[scheduled.lastindex or 0]
        if OF_NO_CONSEQUENCE.match(text):
            continue
        of_node = OF_NODE.fullmatch(text)
        words = of_node[2].split() if of_node else []
        n_words = 2 if words[:1] in (["set"], ["switch"]) else 1
        verb, names = VERBS.get(tuple(map(str.lower, words[:n_words])), (None, ()))
        if of_node is None or verb is None or len(words) != n_words + len(names):
            raise RowError(number, _not_understood(line))
        values = tuple(map(_number, words[n_words:], names, [number] * len(names)))
        if verb == "setdest" and values[2] < 0:
            raise RowError(number, f"the speed is {values[2]:g}, below 0.")
        if verb != "z":
            yield Command(number, time_s, of_node[1], verb, values)


def _number(text: str, name: str, line: int) -> float:
    if not math.isfinite(value := number_or_nan(text)):
        raise RowError(line, f"{name} is {quoted(text)}, not a finite number.")
    return value


def _not_understood(line: str) -> str:
    if line.count('"') % 2:
        return f"{quoted(line)} ends inside its quotes. Is the file truncated?"
    return (
        f"{quoted(line)} is not one of ns-2's movements: set X_, set Y_, setdest, switch ON and "
        "switch OFF. Give the mobility file, and not the Tcl script or activity file beside it."
    )
