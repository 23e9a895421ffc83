"""The way in: from whatever the user has to sound outlines."""

import collections
import dataclasses
import functools
import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gym_cv2x.errors import InputError, say_once
from gym_cv2x.traces.limits import MAX_COORDINATE_M
from gym_cv2x.traces.options import checked_coordinates

if TYPE_CHECKING:
    from gym_cv2x.maps.outlines import Outlines, Projection

MAX_BUILDINGS = 500_000
MAX_CORNERS = 5_000_000
MOST_REASONS = 8
WIDEST_BUILDING_DEGREES = 0.05  # 5 km if degrees, and 5 cm if metres


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Buildings:
    """Outlines that block radio, as `load_buildings` returns them. They never change.

    Attributes:
        name: The file's name, or the kind of Python object that was read.
        polygons: An array of valid Shapely polygons.
        in_degrees: Whether x and y are longitude and latitude, and not metres.
        left_out: How many of the source's outlines are no buildings, and why, in words.
    """

    name: str
    polygons: np.ndarray
    in_degrees: bool = False
    projection: "Projection | None" = None  # that the source names
    network: "Projection | None" = None  # of the traffic's metres, if the user gave it
    left_out: str = ""

    @functools.cached_property
    def sha256(self) -> str:
        """A digest of the outlines and of what places them. The file's form plays no part."""
        import shapely

        digest = hashlib.sha256(repr((self.in_degrees, self.projection, self.network)).encode())
        digest.update(shapely.get_coordinates(self.polygons).tobytes())
        digest.update(shapely.get_num_coordinates(self.polygons).tobytes())
        return digest.hexdigest()

    def __len__(self) -> int:
        return len(self.polygons)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Buildings) and (self.name, self.sha256) == (
            other.name,
            other.sha256,
        )

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<Buildings {self.name}: {len(self):,} outlines>"


def load_buildings(
    source: Any, *, coordinates: str = "auto", network: str | os.PathLike[str] | None = None
) -> Buildings:
    """Read the outlines of buildings, and repair them. The rest is left out, and counted.

    Args:
        source: The path of a SUMO polygon file, of GeoJSON or, with the extra `gis`, of a GIS's
            file; a GeoJSON dict or a GeoDataFrame; or Shapely polygons.
        coordinates: "metres", "degrees" (x is longitude), or "auto" to tell by the buildings' size.
        network: The SUMO network whose metres the traffic is in. It is needed where one of map and
            traffic is in degrees, the other is not, and the map does not name the projection.

    Raises:
        InputError: The source cannot be read, or holds no building. The message says why.
    """
    coordinates, is_loaded = checked_coordinates(coordinates), isinstance(source, Buildings)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        status = path.stat() if os.path.isfile(path) else None  # noqa: PTH113
        source = _from_file(path, status and (status.st_size, status.st_mtime_ns, status.st_ino))
    elif not is_loaded:
        source = _repaired(type(source).__name__, _outlines_of(source))
    if source.left_out and not is_loaded:
        say_once(f"{source.name}: left out {source.left_out}.")
    changes: dict[str, Any] = {}
    if coordinates != "auto":
        changes["in_degrees"] = coordinates == "degrees"
    if network is not None:
        from gym_cv2x.maps.reading import read_projection

        changes["network"] = read_projection(Path(network).expanduser())
    buildings: Buildings = dataclasses.replace(source, **changes) if changes else source
    return buildings


@functools.lru_cache(maxsize=2)
def _from_file(path: Path, state: object) -> Buildings:
    """`state` changes with the file, so that only an unchanged one is remembered."""
    from gym_cv2x.maps.reading import read_outlines  # Shapely and pandas are slow to import

    return _repaired(path.name, read_outlines(path))


def _outlines_of(source: Any) -> "Outlines":
    import shapely

    from gym_cv2x.maps.geojson import outlines_of_geojson
    from gym_cv2x.maps.outlines import Outlines, Projection

    if isinstance(source, Mapping):
        return outlines_of_geojson(source)
    if not isinstance(source, shapely.Geometry) and hasattr(source, "__geo_interface__"):
        system = getattr(source, "crs", None)  # of a GeoDataFrame
        outlines = outlines_of_geojson(source.__geo_interface__)
        return outlines._replace(projection=Projection(str(system)) if system else None)
    shapes = list(source) if isinstance(source, Iterable) else [source]
    if not all(isinstance(shape, shapely.Geometry) for shape in shapes):
        raise InputError(
            "buildings must be a path, GeoJSON, a GeoDataFrame or Shapely polygons, "
            f"not {source!r:.80}."
        )
    return Outlines(shapes, None, collections.Counter())


def _repaired(name: str, outlines: "Outlines") -> Buildings:
    import shapely

    shapes = np.array(outlines.shapes, object)
    corners = shapely.get_coordinates(shapes)
    if len(shapes) > MAX_BUILDINGS or len(corners) > MAX_CORNERS:
        raise InputError(
            f"{name} holds {len(shapes):,} buildings with {len(corners):,} corners. The limits are "
            f"{MAX_BUILDINGS:,} and {MAX_CORNERS:,}: cut it to the area of the traffic."
        )
    if not (np.abs(corners) <= MAX_COORDINATE_M).all():
        raise InputError(f"{name}: a coordinate is not a number within {MAX_COORDINATE_M:g} of 0.")
    parts = shapely.force_2d(shapes)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)  # first, since repair takes overlapping parts for holes
    parts = shapely.make_valid(parts, method="structure", keep_collapsed=False)
    parts = shapely.get_parts(shapely.get_parts(parts))
    polygons = shapely.orient_polygons(parts[shapely.area(parts) > 0])
    are_flat = shapely.area(shapely.convex_hull(shapes)) == 0
    left_out = _in_words(outlines.left_out + collections.Counter({"no area": int(are_flat.sum())}))
    if len(polygons) == 0:
        raise InputError(
            f"{name} holds no building with an area{left_out and f', only {left_out}'}. "
            "docs/maps.md says what counts as a building."
        )
    x_min, y_min, x_max, y_max = shapely.bounds(polygons).T
    are_tiny = np.median(np.maximum(x_max - x_min, y_max - y_min)) < WIDEST_BUILDING_DEGREES
    return Buildings(name, polygons, bool(are_tiny), outlines.projection, left_out=left_out)


def _in_words(left_out: collections.Counter[str]) -> str:
    total = left_out.total()
    reasons = [f"{count:,} × {why!r:.40}" for why, count in left_out.most_common(MOST_REASONS)]
    more = ", ..." * (len(left_out) > MOST_REASONS)
    return f"{total:,} outline{'s' * (total > 1)} ({', '.join(reasons)}{more})" if total else ""
