"""The outlines of buildings in a SUMO polygon file or in GeoJSON, as the file has them."""

import collections
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np
import shapely

from gym_cv2x.errors import InputError, MissingFileError
from gym_cv2x.traces.cleaning.rows import RowError, quoted
from gym_cv2x.traces.formats.opening import open_bytes, peek, text_blocks

MAX_CHARACTERS = 500_000_000
_KIND_KEYS = ("type", "kind", "class", "fclass")
# OpenStreetMap's keys and values, and SUMO's types, for areas that radio crosses.
_OPEN_GROUND = {
    *("amenity", "boundary", "highway", "landuse", "leisure", "natural", "place", "tourism"),
    *("water", "waterway", "farm", "farmland", "forest", "grass", "meadow", "park", "parking"),
    *("pitch", "wood", "woods", "road", "poi"),
}


class Projection(NamedTuple):
    """From longitude and latitude to metres: PROJ's name for it, and then an offset."""

    definition: str
    offset_m: tuple[float, float] = (0.0, 0.0)


class Outlines(NamedTuple):
    shapes: list[Any]
    projection: Projection | None  # that the file names
    others: collections.Counter[str]  # the kinds of what is no building


def read_outlines(path: Path) -> Outlines:
    def read(head: str, blocks: Iterator[str]) -> Outlines:
        if head.startswith("<"):
            return _read_sumo(blocks)
        if head.startswith(("{", "[")):
            return outlines_of_geojson(_parsed_json("".join(blocks)))
        raise InputError("this is neither a SUMO polygon file nor GeoJSON.")

    outlines: Outlines = _read_text(path, read)
    return outlines


def read_projection(network: Path) -> Projection:
    """The one in the <location> of a SUMO network."""

    def read(_: str, blocks: Iterator[str]) -> Projection:
        for tag, attributes, _line in _elements(blocks):
            if tag == "location" and (projection := _projection(attributes)):
                return projection
            if tag in ("location", "edge"):
                break
        raise InputError("it has no <location> with a projection, so it is not tied to the globe.")

    projection: Projection = _read_text(network, read)
    return projection


def _read_text(path: Path, read: Callable[[str, Iterator[str]], Any]) -> Any:
    """`read(head, blocks)` on the uncompressed text, with the file's name in any error."""
    if not path.is_file():
        raise MissingFileError(f"{path}: no such file.")
    try:
        with open_bytes(path, progress=False) as (stream, _):
            if peek(stream).startswith((b"\0\0\x27\x0a", b"PK\x03\x04", b"SQLite")):
                raise InputError(
                    "this is a shapefile, GeoPackage or zip archive. Save it as GeoJSON."
                )
            blocks = _limited(block for _, block in text_blocks(stream))
            head = next(blocks, "").lstrip()
            if not head:
                raise InputError("the file is empty.")
            return read(head, chain([head], blocks))
    except RowError as error:
        raise InputError(f"{path}, line {error.place}: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _limited(blocks: Iterable[str]) -> Iterator[str]:
    characters = 0
    for block in blocks:
        characters += len(block)
        if characters > MAX_CHARACTERS:
            raise InputError(f"it is past the limit of {MAX_CHARACTERS:,} characters. Cut it.")
        yield block


def _elements(blocks: Iterable[str]) -> Iterator[tuple[str, dict[str, str], int]]:
    parser = expat.ParserCreate()
    found: list[tuple[str, dict[str, str], int]] = []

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


def _projection(location: Mapping[str, str]) -> Projection | None:
    definition = location.get("projParameter", "!")
    if definition.strip() in ("!", "-", ".", ""):  # SUMO's marks for "none" and "a simple one"
        return None
    try:
        x_m, y_m = map(float, location.get("netOffset", "0,0").split(","))
    except ValueError:
        raise InputError("the netOffset of its <location> is not two numbers.") from None
    return Projection(definition, (x_m, y_m))


def _read_sumo(blocks: Iterable[str]) -> Outlines:
    shapes, projection = [], None
    others: collections.Counter[str] = collections.Counter()
    for index, (tag, attributes, line) in enumerate(_elements(blocks)):
        if index == 0 and tag in ("osm", "net", "fcd-export", "routes"):
            raise InputError(
                f"this is XML with the root <{tag}>, not a polygon file. SUMO's polyconvert makes "
                "one from OpenStreetMap."
            )
        if tag == "location":
            projection = _projection(attributes)
        elif tag in ("poly", "poi"):
            kind = attributes.get("type", "no type") if tag == "poly" else "point of interest"
            if not _names_building(kind):
                others[kind] += 1
                continue
            try:
                points = [point.split(",") for point in attributes["shape"].split()]
                shapes.append(_polygon([[[float(x), float(y)] for x, y, *_ in points]]))
            except (KeyError, ValueError):
                name = quoted(attributes.get("id", ""))
                raise RowError(line, f"the shape of {name} is not a list of x,y.") from None
    return Outlines(shapes, projection, others)


def _parsed_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        lines = text.splitlines()
        if len(lines) > 1 and lines[0].rstrip().endswith("}"):  # one feature on each line
            return [_parsed_json(line) for line in lines if line.strip()]
        raise InputError(f"the JSON is damaged or truncated ({error}).") from None


def outlines_of_geojson(document: Any) -> Outlines:
    """If any feature says that it is a building, only those are. Otherwise all but open ground."""
    try:
        is_list = isinstance(document, list)
        features = document if is_list else document.get("features", [document])
        kinds = [_kind_of(feature.get("properties") or {}) for feature in features]
        wanted = "building" if "building" in kinds else "no kind"
        shapes = [
            shape
            for feature, kind in zip(features, kinds, strict=True)
            if kind == wanted
            for shape in _polygons(feature.get("geometry", feature), kind == "building")
        ]
        system = None if is_list else (document.get("crs") or {}).get("properties", {}).get("name")
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"this is not valid GeoJSON ({error!r}).") from None
    others = collections.Counter(kind for kind in kinds if kind != wanted)
    return Outlines(shapes, Projection(str(system)) if system else None, others)


def _kind_of(properties: Mapping[str, Any]) -> str:
    tags = properties.get("tags") if isinstance(properties.get("tags"), Mapping) else {}
    said = {
        str(key).lower(): str(value).strip().lower()
        for key, value in {**properties, **(tags or {})}.items()
        if value not in (None, "") and value == value  # a table's empty cell may be NaN
    }
    if "building" in said:
        return "building=no" if said["building"] in ("no", "false", "0") else "building"
    kinds = [said[key] for key in _KIND_KEYS if key in said]
    if any(map(_names_building, kinds)):
        return "building"
    return next((word for word in (*kinds, *said) if word.split(".")[0] in _OPEN_GROUND), "no kind")


def _names_building(kind: str) -> bool:
    first, _, rest = kind.strip().lower().partition(".")
    return first == "building" and rest != "no"


def _polygons(geometry: Any, lines_too: bool) -> Iterator[Any]:
    kind = None if geometry is None else geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, lines_too)
    elif kind == "MultiPolygon":
        yield from map(_polygon, geometry["coordinates"])
    elif kind == "Polygon":
        yield _polygon(geometry["coordinates"])
    elif kind == "LineString" and lines_too:  # as some exports give a closed way
        yield _polygon([geometry["coordinates"]])


def _polygon(rings: Iterable[Any]) -> Any:
    """From an outline and its courtyards, closed or not."""
    corners = [np.array([point[:2] for point in ring], float) for ring in rings]
    if not all(np.isfinite(ring).all() for ring in corners):
        raise ValueError("a coordinate is not finite")
    if not corners or len(corners[0]) < 3:
        return shapely.Polygon()
    return shapely.Polygon(corners[0], [ring for ring in corners[1:] if len(ring) >= 3])
