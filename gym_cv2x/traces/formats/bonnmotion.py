"""Reads BonnMotion's own format: a line for each node, of waypoints `time x y` or `time x y z`."""

from collections.abc import Iterable

import numpy as np

from gym_cv2x.traces.cleaning.rows import RowError, Rows, quoted
from gym_cv2x.traces.cleaning.values import number_or_nan
from gym_cv2x.traces.formats.opening import numbered_lines
from gym_cv2x.traces.formats.waypoints import Path, refuse_too_many_corners, rows_of_paths
from gym_cv2x.traces.options import ReadOptions

LINES_LOOKED_AT = 2000


def waypoint_size(head: str) -> int | None:
    """How many numbers make a waypoint. None if this is not BonnMotion's format."""
    texts = head.split("\n", LINES_LOOKED_AT)[:LINES_LOOKED_AT]
    lines = [words for text in texts if (words := text.split()) and not words[0].startswith("#")]
    lengths = set(map(len, lines))
    if max(lengths, default=0) < 6:
        return None
    # In a table of time, id, x, y and more, the rows are alike, times go on and ids recur.
    starts_together = len({words[0] for words in lines}) == 1 and number_or_nan(lines[0][0]) == 0
    seconds_differ = len({tuple(words[1:2]) for words in lines}) > 0.9 * len(lines)
    if not (
        len(lengths) > 2 or starts_together or (seconds_differ and len(texts) < LINES_LOOKED_AT)
    ):
        return None
    for size in (4,) if head.lstrip().startswith("#3D") else (3, 4):
        if np.mean([_fault(words, size) is None for words in lines[:50]]) > 0.6:
            return size if max(lengths) >= 2 * size else None
    return None


def read_bonnmotion(blocks: Iterable[tuple[int, str]], size: int, options: ReadOptions) -> Rows:
    paths: list[Path] = []
    n_corners = 0
    for number, line in numbered_lines(blocks):
        if fault := _fault(words := line.split(), size):
            raise RowError(number, fault)
        paths.append(Path(str(len(paths)), number, _numbers(words).reshape(-1, size)[:, :3]))
        refuse_too_many_corners(n_corners := n_corners + len(words) // size)
    return rows_of_paths("BonnMotion", paths, options)


def _numbers(words: list[str]) -> np.ndarray:
    return np.array([number_or_nan(word, ".") for word in words])


def _fault(words: list[str], size: int) -> str | None:
    numbers = _numbers(words)
    if not (finite := np.isfinite(numbers)).all():
        return f"{quoted(words[finite.argmin()])} is not a finite number."
    if len(words) % size:
        return f"there are {len(words)} numbers, but each of BonnMotion's waypoints has {size}."
    if (np.diff(numbers[::size]) < 0).any():
        return "the times of BonnMotion's waypoints go backwards."
    return None
