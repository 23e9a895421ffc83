"""Reads GeoJSON, and tells buildings from other features by their properties."""

import collections
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from gym_cv2x.errors import InputError, warn_user
from gym_cv2x.maps.outlines import Outlines, Projection, names_building, polygon_of

_KIND_KEYS = ("type", "kind", "class", "fclass")
# OpenStreetMap's keys for areas that radio crosses.
_GROUND_KEYS = ("boundary", "highway", "landuse", "natural", "water", "waterway")
# Its keys for a use, which a building may have as well. Their value decides.
_USE_KEYS = ("amenity", "leisure", "place", "tourism")
_GROUND_VALUES = {
    *("farm", "farmland", "forest", "grass", "meadow", "park", "parking", "pitch", "wood", "woods"),
    *("road", "poi", "garden", "playground", "square", "cemetery", "grave_yard", "swimming_pool"),
    *("lake", "pond", "river", "parking_space", "golf_course", "camp_site", "nature_reserve"),
}
_TAGGED, _TYPED, _PLAIN = "has a building tag", "has the type building", "says nothing"
_ESRI_KEYS = ("geometryType", "spatialReference", "fieldAliases")


class EsriJsonError(InputError):
    """It looks like GeoJSON, and needs another reader."""


def parsed_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        lines = text.splitlines()
        if len(lines) > 1 and lines[0].rstrip().endswith("}"):  # one feature on each line
            return [parsed_json(line) for line in lines if line.strip()]
        raise InputError(f"the JSON is damaged or truncated ({error}).") from None


def outlines_of_geojson(document: Any) -> Outlines:
    is_list = isinstance(document, list)
    if isinstance(document, Mapping):
        _refuse_other_json(document)
    try:
        features = document if is_list else document.get("features", [document])
        geometries = [feature.get("geometry", feature) for feature in features]
        reasons = reasons_to_leave_out(feature.get("properties") or {} for feature in features)
        shapes = [
            [] if reason else list(_polygons(geometry, _says_building(feature)))
            for feature, geometry, reason in zip(features, geometries, reasons, strict=True)
        ]
        system = None if is_list else (document.get("crs") or {}).get("properties", {}).get("name")
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"this is not valid GeoJSON ({error!r}).") from None
    left_out = collections.Counter(
        reason or ("point or open line" if geometry else "missing or damaged geometry")
        for reason, geometry, parts in zip(reasons, geometries, shapes, strict=True)
        if not parts
    )
    projection = Projection(str(system)) if system else None
    return Outlines([part for parts in shapes for part in parts], projection, left_out)


def _refuse_other_json(document: Mapping[str, Any]) -> None:
    if "elements" in document:
        raise InputError(
            "this is Overpass JSON, not GeoJSON. Export it as GeoJSON in overpass turbo, or "
            "convert it with osmtogeojson."
        )
    if document.get("type") == "Topology":
        raise InputError("this is TopoJSON. Convert it to GeoJSON, as with topo2geo.")
    if document.get("type") == "CityJSON":
        raise InputError("this is CityJSON. Export its buildings' footprints as GeoJSON.")
    features = document.get("features")
    first = features[0] if isinstance(features, list) and features else None
    has_attributes = isinstance(first, Mapping) and "attributes" in first and "type" not in first
    if has_attributes or ("type" not in document and any(key in document for key in _ESRI_KEYS)):
        raise EsriJsonError("this is Esri JSON, not GeoJSON. Give the path of its file.")


def reasons_to_leave_out(features: Iterable[Mapping[str, Any]]) -> list[str | None]:
    """For the properties of each feature; None for a building.

    An export of OpenStreetMap has a building tag on every building, so there the rest are none.
    Any other source is taken for footprints, less those that are marked as open ground.
    """
    said = list(map(_words_in, features))
    kinds = list(map(_kind_of, said))
    if _TAGGED in kinds:
        kinds = ["no building tag" if kind == _PLAIN else kind for kind in kinds]
    elif _TYPED in kinds:
        _warn_of_other_types(
            [words for words, kind in zip(said, kinds, strict=True) if kind == _PLAIN]
        )
    return [None if kind in (_TAGGED, _TYPED, _PLAIN) else kind for kind in kinds]


def _warn_of_other_types(others: Sequence[Mapping[str, str]]) -> None:
    types = collections.Counter(
        next((words[key] for key in _KIND_KEYS if key in words), "no type") for words in others
    )
    if types:
        listed = ", ".join(f"{count:,} × {name!r:.40}" for name, count in types.most_common(5))
        warn_user(
            f"Some features have the type building. The others are taken for buildings too: "
            f"{listed}{', ...' * (len(types) > 5)}. If they are none, remove them."
        )


def _words_in(properties: Mapping[str, Any]) -> dict[str, str]:
    """Those that say something, in lower case. A table's empty cell may be NaN, NA or NaT."""
    tags = properties.get("tags")
    words = {}
    for key, value in {**properties, **(tags if isinstance(tags, Mapping) else {})}.items():
        if isinstance(value, list | tuple | np.ndarray):  # as where OSMnx has merged several
            value = next(iter(np.ravel(value) if isinstance(value, np.ndarray) else value), None)
        if isinstance(value, str | Real | np.bool_) and value == value and str(value).strip():
            words[str(key).lower()] = str(value).strip().lower()
    return words


def _kind_of(said: Mapping[str, str]) -> str:
    if "building" in said:
        return "building=no" if said["building"] in ("no", "false", "0", "0.0") else _TAGGED
    types = [said[key] for key in _KIND_KEYS if key in said]
    if any(map(names_building, types)):
        return _TYPED
    ground = (*_GROUND_KEYS, *_USE_KEYS, *_GROUND_VALUES)  # SUMO has types such as leisure.park
    marks = [each for each in types if each.split(".")[0] in ground]
    marks += [key for key in _GROUND_KEYS if key in said]
    marks += [f"{key}={said[key]}" for key in _USE_KEYS if said.get(key) in _GROUND_VALUES]
    return marks[0] if marks else _PLAIN


def _says_building(feature: Mapping[str, Any]) -> bool:
    return _kind_of(_words_in(feature.get("properties") or {})) != _PLAIN


def _polygons(geometry: Any, rings_too: bool) -> Iterator[Any]:
    kind = None if geometry is None else geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, rings_too)
    elif kind == "MultiPolygon":
        yield from map(polygon_of, geometry["coordinates"])
    elif kind == "Polygon":
        yield polygon_of(geometry["coordinates"])
    elif kind == "LineString" and rings_too:  # as some exports give a closed way
        points = geometry["coordinates"]
        if list(points[:1]) == list(points[-1:]):
            yield polygon_of([points])
