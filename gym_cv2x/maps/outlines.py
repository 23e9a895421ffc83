"""What every reader of maps hands over: outlines that are not yet repaired."""

import collections
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import shapely


class Projection(NamedTuple):
    """From longitude and latitude to metres: PROJ's name for it, and then an offset."""

    definition: str
    offset_m: tuple[float, float] = (0.0, 0.0)


class Outlines(NamedTuple):
    shapes: list[Any]
    projection: Projection | None  # that the source names
    left_out: collections.Counter[str]  # by the reason


def names_building(kind: str) -> bool:
    first, _, rest = kind.strip().lower().partition(".")
    return first == "building" and rest != "no"


def polygon_of(rings: Iterable[Any]) -> Any:
    """From an outline and its courtyards, closed or not."""
    corners = [np.array([point[:2] for point in ring], float) for ring in rings]
    if not all(np.isfinite(ring).all() for ring in corners):
        raise ValueError("a coordinate is not finite")
    if not corners or len(corners[0]) < 3:
        return shapely.Polygon()
    return shapely.Polygon(corners[0], [ring for ring in corners[1:] if len(ring) >= 3])
