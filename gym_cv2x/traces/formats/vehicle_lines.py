"""Reads SUMO's plain `<vehicle .../>` lines several times faster than an XML parser can.

It takes only lines that are well-formed beyond doubt, and leaves all else to the parser. For each
run of such lines the parser gets one empty `<vehicle/>` and as many line ends. So it still sees
every fault at its own line, and it decides whether a run counts: one inside a comment does not.
"""

from typing import NamedTuple

import numpy as np

from gym_cv2x.kernels.compiling import inlined, kernel

STAND_IN = np.frombuffer(b"<vehicle/>", np.uint8)
SHORTEST_LINE = len('<vehicle id="a" x="1" y="1"/>')
MOST_ATTRIBUTES = 64
MOST_DIGITS = 15  # then digits over a power of ten round as float() does
LINE_END, TAB, SPACE, QUOTE, MINUS, POINT, SLASH, ZERO, EQUALS, CLOSE = b'\n\t "-./0=>'
ID, X, Y, TYPE = (int.from_bytes(name) for name in (b"id", b"x", b"y", b"type"))
TYPE_SLOTS = 1024
_BYTES = [bytes([byte]) for byte in range(256)]
IN_NAME = np.array([byte.isalpha() or byte == b"_" for byte in _BYTES])
# 0xEF starts two characters that XML forbids.
IN_VALUE = np.array([byte >= b" " and byte not in b'"<>&\xef' for byte in _BYTES])


class Scanned(NamedTuple):
    rest: bytes  # for the parser
    lines: np.ndarray  # of each vehicle, from 0
    ids: list[str]
    xy: np.ndarray
    type_codes: np.ndarray  # which index `types`
    types: list[str]  # one may be there twice


def scan(block: str) -> Scanned:
    """The block must end with a line end."""
    content = block.encode()
    text = np.frombuffer(content, np.uint8)
    most = len(text) // SHORTEST_LINE + 1
    rest, ids = np.empty_like(text), np.empty_like(text)
    lines, xy = np.empty(most, np.int64), np.empty((most, 2))
    names, type_spans = np.empty(MOST_ATTRIBUTES, np.int64), np.empty((most, 2), np.int64)
    n_rest, n_ids, count = _scan(text, rest, ids, lines, xy, type_spans, names)
    type_codes, slots = np.empty(count, np.int64), np.full(TYPE_SLOTS, -1, np.int64)
    n_types = _number_types(text, type_spans, type_codes, slots)
    types = [content[start:end].decode() for start, end in type_spans[:n_types].tolist()]
    id_texts = ids[:n_ids].tobytes().decode().split("\n")[:-1]
    return Scanned(rest[:n_rest].tobytes(), lines[:count], id_texts, xy[:count], type_codes, types)


@inlined
def _decimal(text: np.ndarray, start: int, end: int) -> float:
    """NaN for anything but a few digits, with perhaps a sign and a point."""
    is_negative = text[start] == MINUS
    digits, n_digits, divisor = 0.0, 0, 0.0
    for at in range(start + is_negative, end):
        if ZERO <= text[at] <= ZERO + 9:
            digits, n_digits, divisor = 10 * digits + (text[at] - ZERO), n_digits + 1, 10 * divisor
        elif text[at] == POINT and divisor == 0:
            divisor = 1.0
        else:
            return np.nan
    if not 0 < n_digits <= MOST_DIGITS:
        return np.nan
    return (-digits if is_negative else digits) / max(divisor, 1.0)


@inlined
def _vehicle(
    text: np.ndarray, at: int, names: np.ndarray
) -> tuple[int, int, int, int, int, float, float]:
    """The line's end, or 0 if there is any doubt; the id's and the type's start and end; x, y."""
    doubt = (0, 0, 0, 0, 0, 0.0, 0.0)
    while text[at] == SPACE or text[at] == TAB:
        at += 1
    for offset in range(len(STAND_IN) - 2):
        if text[at + offset] != STAND_IN[offset]:
            return doubt
    at += len(STAND_IN) - 2
    id_start, id_end, x, y, n_names = 0, 0, np.nan, np.nan, 0
    type_start, type_end = 0, 0
    while text[at] == SPACE:
        at += 1
        if not IN_NAME[text[at]]:
            continue
        name = 0
        while IN_NAME[text[np.uint64(at)]]:
            name, at = name << 8 | text[np.uint64(at)], at + 1
        if text[at] != EQUALS or text[at + 1] != QUOTE or n_names == len(names):
            return doubt
        for earlier in range(n_names):
            if names[earlier] == name:
                return doubt
        names[n_names], n_names = name, n_names + 1
        start = at = at + 2
        while IN_VALUE[text[np.uint64(at)]]:
            at += 1
        if text[at] != QUOTE:
            return doubt
        if name == ID:
            id_start, id_end = start, at
        elif name == X:
            x = _decimal(text, start, at)
        elif name == Y:
            y = _decimal(text, start, at)
        elif name == TYPE:
            type_start, type_end = start, at
        at += 1
    if text[at] != SLASH or text[at + 1] != CLOSE or text[at + 2] != LINE_END:
        return doubt
    if id_end == id_start or np.isnan(x + y):
        return doubt
    return at + 2, id_start, id_end, type_start, type_end, x, y


@kernel
def _number_types(text: np.ndarray, spans: np.ndarray, codes: np.ndarray, slots: np.ndarray) -> int:
    """Fills `codes`, and moves the spans that they index to the front. Returns how many those are.

    A string for each line would slow the reading, so a hash finds the types that were just seen.
    """
    n_types = 0
    for line in range(len(codes)):
        start, end, slot = spans[line, 0], spans[line, 1], 0
        for at in range(start, end):
            slot = (31 * slot + text[np.uint64(at)]) & (TYPE_SLOTS - 1)
        code = slots[slot]
        is_known = code >= 0 and spans[code, 1] - spans[code, 0] == end - start
        if is_known:
            shift = spans[code, 0] - start
            for at in range(start, end):
                is_known &= text[np.uint64(at)] == text[np.uint64(at + shift)]
        if not is_known:
            code, n_types = n_types, n_types + 1
            slots[slot], spans[code, 0], spans[code, 1] = code, start, end
        codes[line] = code
    return n_types


@kernel
def _scan(
    text: np.ndarray,
    rest: np.ndarray,
    ids: np.ndarray,
    lines: np.ndarray,
    xy: np.ndarray,
    type_spans: np.ndarray,
    names: np.ndarray,
) -> tuple[int, int, int]:
    at, line, n_rest, n_ids, count = 0, 0, 0, 0, 0
    while at < len(text):
        end, id_start, id_end, type_start, type_end, x, y = _vehicle(text, at, names)
        if end:
            if count == 0 or lines[count - 1] != line - 1:
                for byte in STAND_IN:
                    rest[n_rest], n_rest = byte, n_rest + 1
            for inside in range(id_start, id_end):
                ids[n_ids], n_ids = text[inside], n_ids + 1
            ids[n_ids], n_ids = LINE_END, n_ids + 1
            lines[count], xy[count, 0], xy[count, 1] = line, x, y
            type_spans[count, 0], type_spans[count, 1] = type_start, type_end
            at, count = end, count + 1
        while text[at] != LINE_END:
            rest[n_rest], n_rest, at = text[at], n_rest + 1, at + 1
        rest[n_rest], n_rest, at, line = LINE_END, n_rest + 1, at + 1, line + 1
    return n_rest, n_ids, count
