"""Reads the formats of geographic information systems, through GDAL and Arrow."""

import collections
import json
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import shapely

from gym_cv2x.errors import InputError, MissingExtraError, import_extra
from gym_cv2x.maps.geojson import outlines_of_geojson
from gym_cv2x.maps.outlines import Outlines, Projection
from gym_cv2x.traces.formats.opening import ARCHIVE_LITTER

SHAPEFILE, KML, ESRI_JSON = "a shapefile", "KML", "Esri JSON"
BY_FIRST_BYTES = {
    b"SQLite format": "a GeoPackage",
    b"fgb\x03": "FlatGeobuf",
}
SHAPEFILE_MARK = b"\0\0\x27\x0a"
MAX_FEATURES = 2_000_000


def layer_in_archive(path: Path) -> tuple[str, str] | None:
    """GDAL's name for the shapefile or the KML in a zip archive, and its format."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not ARCHIVE_LITTER.search(name)]
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return None  # whatever opens the file next says what is wrong with it
    for suffix, form in ((".shp", SHAPEFILE), (".kml", KML)):
        if found := [name for name in names if name.lower().endswith(suffix)]:
            return f"/vsizip/{{{path.resolve()}}}/{_of_buildings(found, 'files')}", form
    return None


def _of_buildings(names: list[str], what: str) -> str:
    """The only one, or the only one that is named after buildings."""
    fitting = [name for name in names if "building" in name.lower()] or names
    if len(fitting) > 1:
        raise InputError(
            f"it holds {len(names)} {what} ({', '.join(names):.200}), and their names do not say "
            "which has the buildings. Save that one alone, or pass it as a GeoDataFrame."
        )
    return fitting[0]


def read_shapefile(path: Path, first_bytes: bytes) -> Outlines:
    """By its path, since more files lie beside it. GDAL would read a part of one without a word."""
    if path.stat().st_size < 2 * int.from_bytes(first_bytes[24:28]):  # its length, in words
        raise InputError("the shapefile is truncated, or compressed without its other files.")
    return read_with_gdal(str(path), SHAPEFILE)


def read_with_gdal(source: str | bytes, form: str) -> Outlines:
    try:
        pyogrio = import_extra("pyogrio", "gis")
    except MissingExtraError:
        raise MissingExtraError(
            f"The map is {form}. To read it, pip install 'gym-cv2x[gis]'. Or convert it with "
            "ogr2ogr map.geojson FILE."
        ) from None
    faults = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of unclosed rings and heights, which do no harm
            return _of_layers(pyogrio, source, form)
    except InputError:
        raise
    except (*faults, shapely.errors.GEOSException) as error:
        raise InputError(f"this is {form}, but it is damaged or incomplete ({error}).") from None


def _of_layers(pyogrio: Any, source: str | bytes, form: str) -> Outlines:
    layers = pyogrio.list_layers(source).tolist()
    names = [
        name
        for name, kind in layers
        if kind and not kind.startswith(("Point", "Line", "MultiPoint", "MultiLine"))
    ]
    # KML's layers are mere folders.
    wanted = names if form == KML or not names else [_of_buildings(names, "layers")]
    shapes: list[Any] = []
    properties, system = [], None
    left_out: collections.Counter[str] = collections.Counter()
    for index, (name, _) in enumerate(layers):  # one in memory has another name each time
        count = pyogrio.read_info(source, layer=index, force_feature_count=True)["features"]
        if name not in wanted:
            left_out[f"layer {name}"] += count
            continue
        _refuse_too_many(len(shapes) + count)
        about, _, geometries, columns = pyogrio.raw.read(
            source, layer=index, force_2d=True, datetime_as_string=True
        )
        shapes += list(shapely.from_wkb(geometries, on_invalid="fix"))
        properties += [
            {field: column[row] for field, column in zip(about["fields"], columns, strict=True)}
            for row in range(len(geometries))
        ]
        system = about["crs"]
    found = _of_features(shapes, properties, system)
    return found._replace(left_out=found.left_out + left_out)


def read_geoparquet(stream: IO[bytes]) -> Outlines:
    try:
        parquet = import_extra("pyarrow.parquet", "gis")
    except MissingExtraError:
        raise MissingExtraError(
            "The map is GeoParquet. To read it, pip install 'gym-cv2x[gis]'."
        ) from None
    from pyarrow import ArrowException

    try:
        file = parquet.ParquetFile(stream)
        _refuse_too_many(file.metadata.num_rows)
        about = json.loads((file.metadata.metadata or {})[b"geo"])
        name = about["primary_column"]
        column, rows = about["columns"][name], file.read().to_pylist()
        shapes = shapely.from_wkb([row.pop(name) for row in rows], on_invalid="fix")
    except InputError:
        raise
    except (
        ArrowException,
        OSError,
        LookupError,
        TypeError,
        ValueError,
        shapely.errors.GEOSException,
    ) as error:
        raise InputError(
            f"this is Parquet, but not whole GeoParquet with its outlines as WKB ({error!r:.200})."
        ) from None
    return _of_features(list(shapes), rows, column.get("crs") and json.dumps(column["crs"]))


def _refuse_too_many(features: int) -> None:
    if features > MAX_FEATURES:
        raise InputError(
            f"it holds {features:,} features, and the limit is {MAX_FEATURES:,}. Cut it to the "
            "area of the traffic."
        )


def _of_features(shapes: list[Any], properties: list[Any], system: str | None) -> Outlines:
    features = [
        {"geometry": None if shape is None else shape.__geo_interface__, "properties": said}
        for shape, said in zip(shapes, properties, strict=True)
    ]
    return outlines_of_geojson(features)._replace(projection=Projection(system) if system else None)
