"""Means and intervals over seeds. None stands for a value that does not exist; there is no NaN."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any

from scipy.special import stdtrit

CONFIDENCE = 0.95


def mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None


def half_width(values: Sequence[float | None]) -> float | None:
    """Of the 95% Student-t interval of the mean. It needs two values."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return None
    t = float(stdtrit(len(known) - 1, (1 + CONFIDENCE) / 2))
    return t * statistics.stdev(known) / math.sqrt(len(known))


def difference(pair: Sequence[float | None]) -> float | None:
    first, second = pair
    return None if first is None or second is None else first - second


def across(items: Sequence[Any], combine: Callable[[Sequence[Any]], Any]) -> Any:
    """`combine` the items entry by entry, where each is a number, or a list or dict of them."""
    if isinstance(items[0], dict):
        return {key: across([item[key] for item in items], combine) for key in items[0]}
    if isinstance(items[0], list):
        return [across(entries, combine) for entries in zip(*items, strict=True)]
    return combine(items)
