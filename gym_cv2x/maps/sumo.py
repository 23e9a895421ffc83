"""Reads SUMO's polygon files, and the projection of its networks."""

import collections
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any
from xml.parsers import expat

import numpy as np
import shapely

from gym_cv2x.errors import InputError
from gym_cv2x.maps.outlines import Outlines, Projection, names_building, polygon_of
from gym_cv2x.traces.cleaning.rows import RowError, quoted

_FALSE = ("0", "false", "no", "off")
_INNER_RING = "inner"

Element = tuple[str, dict[str, str], int]  # its tag, its attributes and its line


def elements(blocks: Iterable[str]) -> Iterator[Element]:
    parser = expat.ParserCreate()
    found: list[Element] = []

    def refuse_doctype(*_: Any) -> None:
        raise RowError(parser.CurrentLineNumber, "a DOCTYPE is refused, since SUMO writes none.")

    def note(tag: str, attributes: dict[str, str]) -> None:
        found.append((tag, attributes, parser.CurrentLineNumber))

    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse_doctype, note
    for block in chain(blocks, [""]):
        try:
            parser.Parse(block, not block)
        except expat.ExpatError as error:
            fault = f"damaged ({expat.ErrorString(error.code)})" if block else "truncated"
            raise RowError(error.lineno, f"the XML is {fault}.") from None
        yield from found
        found.clear()


def projection_in(network: Iterable[Element]) -> Projection:
    for tag, attributes, _line in network:
        if tag == "location" and (projection := _projection(attributes)):
            return projection
        if tag in ("location", "edge"):
            break
    raise InputError("it has no <location> with a projection, so it is not tied to the globe.")


def _projection(location: Mapping[str, str]) -> Projection | None:
    definition = location.get("projParameter", "!")
    if definition.strip() in ("!", "-", ".", ""):  # SUMO's marks for "none" and "a simple one"
        return None
    try:
        x_m, y_m = map(float, location.get("netOffset", "0,0").split(","))
    except ValueError:
        raise InputError("the netOffset of its <location> is not two numbers.") from None
    return Projection(definition, (x_m, y_m))


def outlines_in(root: str, found: Iterable[Element]) -> Outlines:
    """Of the elements below the root."""
    _refuse_other_files(root, found)
    shapes, rings, projection = [], [], None
    left_out: collections.Counter[str] = collections.Counter()
    for tag, attributes, line in found:
        kind = attributes.get("type", "no type")
        if tag == "location":
            projection = _projection(attributes)
        elif tag == "poi":
            left_out["point of interest"] += 1
        elif tag == "poly" and kind.strip().lower() == _INNER_RING:
            rings.append(_shape_of(attributes, line))
        elif tag == "poly" and not names_building(kind):
            left_out[kind] += 1
        elif tag == "poly" and _is_open_line(attributes):
            left_out["open line"] += 1
        elif tag == "poly":
            shapes.append(_shape_of(attributes, line))
    buildings, courtyards = _with_courtyards(shapes, rings)
    left_out["inner ring of something else"] += (
        len(shapes) + len(rings) - len(buildings) - courtyards
    )
    return Outlines(buildings, projection, left_out)


def _refuse_other_files(root: str, found: Iterable[Element]) -> None:
    if root in ("osm", "net", "fcd-export", "routes"):
        raise InputError(
            f"this is XML with the root <{root}>, not a polygon file. SUMO's polyconvert makes "
            "one from OpenStreetMap."
        )
    if root in ("configuration", "sumoConfiguration"):
        listed = [each.get("value", "") for tag, each, _ in found if tag == "additional-files"]
        way = f"Give the one of its additional files that holds the polygons: {','.join(listed)}"
        way = way if listed else "It names none. SUMO's polyconvert makes one from OpenStreetMap"
        raise InputError(f"this is a SUMO configuration, not a polygon file. {way:.400}.")


def _shape_of(attributes: Mapping[str, str], line: int) -> Any:
    try:
        points = [point.split(",") for point in attributes["shape"].split()]
        return polygon_of([[[float(x), float(y)] for x, y, *_ in points]])
    except (KeyError, ValueError):
        name = quoted(attributes.get("id", ""))
        raise RowError(line, f"the shape of {name} is not a list of x,y.") from None


def _is_open_line(attributes: Mapping[str, str]) -> bool:
    """polyconvert fills only what is closed, so this is a wall or a part of an outline."""
    points = attributes.get("shape", "").split()
    return attributes.get("fill", "").lower() in _FALSE and points[:1] != points[-1:]


def _with_courtyards(shapes: list[Any], rings: list[Any]) -> tuple[list[Any], int]:
    """The buildings with their courtyards cut out, and how many outlines were courtyards.

    polyconvert writes an inner ring as a polygon of its own, which may have its building's type. So
    what lies wholly inside a building is a courtyard, and what stands in that is a building again.
    """
    given = np.array(shapes + rings, object)
    valid = shapely.make_valid(given, method="structure", keep_collapsed=False)
    is_ring = np.arange(len(given)) >= len(shapes)
    inner, outer = shapely.STRtree(valid).query(valid, "covered_by")
    # A part that shares its building's wall is no courtyard, and neither is a repeated outline.
    is_inside = shapely.contains_properly(valid[outer], valid[inner])
    is_inside |= is_ring[inner] & (shapely.area(valid[inner]) < shapely.area(valid[outer]))
    around = collections.defaultdict(list)
    for one, other in zip(inner[is_inside], outer[is_inside], strict=True):
        around[one].append(other)
    is_open, areas, courtyards = is_ring.copy(), shapely.area(valid), 0
    for one in sorted(around, key=lambda each: -areas[each]):  # from the outside in
        if is_open[min(around[one], key=areas.__getitem__)]:
            continue
        is_open[one], courtyards = True, courtyards + 1
        for other in around[one]:
            given[other] = valid[other] = shapely.difference(valid[other], valid[one])
    return list(given[~is_open]), courtyards
