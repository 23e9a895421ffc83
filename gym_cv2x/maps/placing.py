"""Puts buildings in the frame of the traffic, and keeps those that lie near it."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np
import shapely

from gym_cv2x.errors import InputError
from gym_cv2x.maps.buildings import Buildings
from gym_cv2x.maps.outlines import Projection
from gym_cv2x.traces import Trace
from gym_cv2x.traces.cleaning.degrees import earth_centred_m, on_tangent_plane_m

MARGIN_M = 100.0  # buildings beside the outermost street are kept for the pictures
MOST_SAMPLED_RECORDS = 2000
MOST_SHARE_INDOORS = 0.01  # maps that fit their traffic have up to 0.002
MOST_STRETCH = 0.02  # UTM and national grids stay within 0.005
Bounds = tuple[float, float, float, float]


@functools.lru_cache(maxsize=4)
def placed_on(buildings: Buildings, trace: Trace) -> Buildings:
    """In the metres of the trace."""
    placed = _cut_to(
        _in_metres(buildings, trace.content.centre_m),
        trace.extent_m,
        _way_to_meet(buildings, trace),
    )
    sampled_m = trace.content.xy_m[:: trace.n_records // MOST_SAMPLED_RECORDS + 1]
    indoors, _ = shapely.STRtree(placed.polygons).query(shapely.points(sampled_m), "within")
    if (share := len(np.unique(indoors)) / len(sampled_m)) > MOST_SHARE_INDOORS:
        warnings.warn(
            f"{share:.1%} of the positions in {trace.name} lie inside a building of "
            f"{buildings.name}, which blocks all their links. A map that fits has under "
            f"{MOST_SHARE_INDOORS:.0%}. Is this one shifted, mirrored or of another place?",
            stacklevel=2,
        )
    return placed


def near(buildings: Buildings, bounds_m: Bounds) -> Buildings:
    """For a built-in scenario."""
    if buildings.in_degrees:
        raise InputError(f"{buildings.name} is in degrees, and a built-in scenario is in metres.")
    return _cut_to(_in_metres(buildings, None), bounds_m, "Move the buildings into that area.")


def _way_to_meet(buildings: Buildings, trace: Trace) -> str:
    if trace.content.centre_m is not None:
        return "Are they of one place, and is the longitude first in both?"
    if buildings.projection is None or buildings.network is not None:
        return "Give both in one frame, as from one SUMO network."
    return (
        f"The map is in {buildings.projection.definition:.60}. If the traffic is in the metres "
        "of a SUMO network, name that: --network FILE, or load_buildings(..., network=FILE). If "
        "it is in the map's frame, and that counts feet, read it with --length-unit ft."
    )


def _cut_to(buildings: Buildings, bounds_m: Bounds, way_to_meet: str) -> Buildings:
    margin_m = MARGIN_M * np.array([-1, -1, 1, 1])
    is_near = shapely.intersects(buildings.polygons, shapely.box(*(bounds_m + margin_m)))
    if not is_near.any():
        raise InputError(
            f"{buildings.name} misses the traffic: its buildings lie in "
            f"{_box(shapely.total_bounds(buildings.polygons))}, and the vehicles in "
            f"{_box(bounds_m)}. {way_to_meet}"
        )
    return Buildings(buildings.name, buildings.polygons[is_near])


def blocks(corners_m: np.ndarray) -> Buildings:
    """From rows of x_min, y_min, x_max and y_max."""
    return Buildings("blocks", shapely.box(*corners_m.T))


def _box(bounds_m: Any) -> str:
    x_min, y_min, x_max, y_max = bounds_m
    return f"x {x_min:.0f} to {x_max:.0f} m, y {y_min:.0f} to {y_max:.0f} m"


def _in_metres(buildings: Buildings, centre_m: Any) -> Buildings:
    """`centre_m` is where a trace in degrees was projected. Any other is in a network's metres."""
    own, network = buildings.projection, buildings.network
    if not buildings.in_degrees and centre_m is None and (None in (own, network) or own == network):
        return _in_true_metres(buildings, own or network)
    are_both_degrees = buildings.in_degrees and centre_m is not None
    if not (are_both_degrees or own or network):
        units = ("degrees", "metres") if buildings.in_degrees else ("metres", "degrees")
        raise _no_way_between(buildings, *units)

    def convert(points: np.ndarray) -> np.ndarray:
        if not buildings.in_degrees:
            points = _projected(points, own or network, buildings, "INVERSE")
        if (np.abs(points) > (360, 90)).any():
            raise InputError(f"{buildings.name} does not hold longitudes and then latitudes.")
        if centre_m is not None:
            return on_tangent_plane_m(earth_centred_m(points), np.array(centre_m))
        return _projected(points, network or own, buildings, "FORWARD")

    polygons = shapely.transform(buildings.polygons, convert)
    converted = dataclasses.replace(buildings, polygons=polygons, in_degrees=False)
    return converted if centre_m is not None else _in_true_metres(converted, network or own)


def _in_true_metres(buildings: Buildings, frame: Projection | None) -> Buildings:
    """From a frame that the traffic shares. Feet are converted, and a stretched one is refused."""
    if frame is None:
        return buildings
    import pyproj

    try:
        system = pyproj.CRS(frame.definition)
    except pyproj.exceptions.ProjError:  # SUMO has short names of its own, all for true metres
        return buildings
    if not system.is_projected:
        return buildings
    unit_m = system.axis_info[0].unit_conversion_factor
    x, y = shapely.total_bounds(buildings.polygons).reshape(2, 2).mean(axis=0) - frame.offset_m
    to_degrees = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
    longitudes, latitudes = to_degrees.transform([x, x + 100, x], [y, y, y + 100])
    for end in (1, 2):
        true_m = pyproj.Geod(ellps="WGS84").line_length(longitudes[::end][:2], latitudes[::end][:2])
        if true_m > 0 and abs((stretch := 100 * unit_m / true_m) - 1) > MOST_STRETCH:
            raise InputError(
                f"{buildings.name} is in {system.name}, whose lengths here are {stretch:.2f} times "
                "the true ones, as in Web Mercator. Traffic in that frame would be as wrong. Give "
                "the trace in degrees, or name its SUMO network with --network FILE, or project "
                "both to UTM."
            )
    in_metres = shapely.transform(buildings.polygons, lambda points: points * unit_m)
    return dataclasses.replace(buildings, polygons=in_metres)


def _projected(points: np.ndarray, projection: Any, buildings: Buildings, way: str) -> np.ndarray:
    import pyproj

    assert isinstance(projection, Projection)
    try:
        system = pyproj.CRS(projection.definition)
        if not system.is_projected:  # a GeoJSON that only confirms its degrees
            raise _no_way_between(buildings, "degrees", "metres")
        transformer = pyproj.Transformer.from_crs("OGC:CRS84", system, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{buildings.name}: the projection is not known ({error}).") from None
    offset_m = np.array(projection.offset_m)
    given = points - offset_m if way == "INVERSE" else points
    found = np.column_stack(transformer.transform(given[:, 0], given[:, 1], direction=way))
    if not np.isfinite(found).all():
        raise InputError(f"{buildings.name} lies outside its projection {projection.definition}.")
    return found if way == "INVERSE" else found + offset_m


def _no_way_between(buildings: Buildings, map_unit: str, trace_unit: str) -> InputError:
    return InputError(
        f"{buildings.name} is in {map_unit} and the trace in {trace_unit}, and nothing says how "
        "they relate. Name the SUMO network: --network FILE, or load_buildings(..., network=FILE)."
    )
