"""Picks the reader of a map from its content."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

from gym_cv2x.errors import InputError, MissingFileError
from gym_cv2x.maps import geojson, gis, sumo
from gym_cv2x.maps.outlines import Outlines, Projection
from gym_cv2x.traces.cleaning.rows import RowError
from gym_cv2x.traces.formats import parquet
from gym_cv2x.traces.formats.opening import open_bytes, peek, text_blocks

MAX_CHARACTERS = 500_000_000
_SUMO_ROOTS = ("additional", "add", "shapes", "polygons")


def read_outlines(path: Path) -> Outlines:
    with _named(path):
        if layer := gis.layer_in_archive(path):
            return gis.read_with_gdal(*layer)
        with open_bytes(path, progress=False) as (stream, _):
            return _outlines_in(stream, path)


def read_projection(network: Path) -> Projection:
    """The one in the <location> of a SUMO network."""
    with _named(network), open_bytes(network, progress=False) as (stream, _):
        return sumo.projection_in(sumo.elements(_text_of(stream)[1]))


def _outlines_in(stream: IO[bytes], path: Path) -> Outlines:
    first_bytes = peek(stream)
    if first_bytes.startswith(parquet.MAGIC):
        return gis.read_geoparquet(io.BytesIO(_bytes_of(stream)))
    if first_bytes.startswith(gis.SHAPEFILE_MARK):
        return gis.read_shapefile(path, first_bytes)
    for mark, form in gis.BY_FIRST_BYTES.items():
        if first_bytes.startswith(mark):
            return gis.read_with_gdal(_bytes_of(stream), form)
    if b"OSMHeader" in first_bytes[:32]:
        raise InputError(
            "this is OpenStreetMap's PBF. Export its buildings as GeoJSON, as with osmium."
        )
    head, blocks = _text_of(stream)
    if head.startswith(("{", "[")):
        text = "".join(blocks)
        try:
            return geojson.outlines_of_geojson(geojson.parsed_json(text))
        except geojson.EsriJsonError:
            return gis.read_with_gdal(text.encode(), gis.ESRI_JSON)
    if not head.startswith("<"):
        raise InputError(
            "this is neither a SUMO polygon file nor GeoJSON, nor another format of maps that is "
            "read: KML, Esri JSON, a shapefile, GeoPackage, FlatGeobuf or GeoParquet."
        )
    found = sumo.elements(blocks)
    root = next(found)[0]
    if root.rpartition(":")[2] == "kml":
        for _ in found:  # which refuses damage, since GDAL may read on past it
            pass
        return gis.read_with_gdal(_bytes_of(stream), gis.KML)
    outlines = sumo.outlines_in(root, found)
    if not (outlines.shapes or +outlines.left_out or root in _SUMO_ROOTS):
        raise InputError(
            f"this is XML with the root <{root:.60}>, and has none of SUMO's polygons. If it is "
            "GML, convert it with ogr2ogr map.geojson FILE."
        )
    return outlines


@contextmanager
def _named(path: Path) -> Iterator[None]:
    """Puts the file's name in any error."""
    if not path.is_file():
        raise MissingFileError(f"{path}: no such file.")
    try:
        yield
    except RowError as error:
        raise InputError(f"{path}, line {error.place}: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _bytes_of(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    content = stream.read(MAX_CHARACTERS + 1)
    if len(content) > MAX_CHARACTERS:
        raise InputError(f"it is past the limit of {MAX_CHARACTERS:,} bytes. Cut it.")
    return content


def _text_of(stream: IO[bytes]) -> tuple[str, Iterator[str]]:
    """Its first block, and all blocks."""
    blocks = _limited(block for _, block in text_blocks(stream))
    head = next(blocks, "").lstrip()
    if not head:
        raise InputError("the file is empty.")
    return head, chain([head], blocks)


def _limited(blocks: Iterable[str]) -> Iterator[str]:
    characters = 0
    for block in blocks:
        characters += len(block)
        if characters > MAX_CHARACTERS:
            raise InputError(f"it is past the limit of {MAX_CHARACTERS:,} characters. Cut it.")
        yield block
