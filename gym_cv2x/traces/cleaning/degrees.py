"""Tells longitude and latitude from metres, and projects them."""

import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning.messages import advice_on_ticks
from gym_cv2x.traces.cleaning.records import Records
from gym_cv2x.traces.cleaning.rows import RowError
from gym_cv2x.traces.limits import MAX_PROJECTED_RADIUS_M

WGS84_RADIUS_M = 6_378_137.0
WGS84_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
FASTEST_DEGREES_PER_S = 0.005  # 500 m/s if degrees, and 5 mm/s if metres
WIDEST_CITY_DEGREES = 2.0


def is_in_degrees(records: Records, says_degrees: bool, coordinates: str) -> bool:
    """Settle the unit from what the user and the source say, and how the sorted records look."""
    if coordinates.startswith("degrees") or (says_degrees and coordinates == "auto"):
        return True
    if coordinates == "metres" and not says_degrees:
        return False
    if not _looks_like_degrees(records):
        return False
    if says_degrees:
        raise InputError(
            "the positions are marked as longitude and latitude, and look so too. "
            "They cannot be read as metres: leave out --coordinates and --length-unit."
        )
    raise InputError(
        "the positions look like degrees of longitude and latitude, but nothing says so. Settle "
        'it with --coordinates degrees or --coordinates metres (coordinates="degrees" in Python), '
        "or with --length-unit km."
    )


def _looks_like_degrees(records: Records) -> bool:
    xy = records.xy
    if np.abs(xy).max() > 360 or np.abs(xy).max(axis=0).min() > 90:
        return False
    if np.ptp(xy, axis=0).max() < WIDEST_CITY_DEGREES and (xy != xy.round()).any():
        return True
    moved = np.hypot(*np.diff(xy, axis=0).T)
    moving = (np.diff(records.vehicles) == 0) & (moved > 0)
    speeds = moved[moving] / np.diff(records.times_s)[moving]
    return bool(len(speeds) and np.median(speeds) < FASTEST_DEGREES_PER_S)


def project_to_metres(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """Metres east and north of the cut's centre, and that centre from the middle of the Earth."""
    impossible = (np.abs(records.xy) > (360, 90)).any(axis=1)
    if impossible.any():
        x, y = records.xy[impossible][0]
        raise RowError(
            records.places[impossible][0],
            f"({x:g}, {y:g}) is not a longitude and a latitude. If the positions are metres, "
            'use --coordinates metres (coordinates="metres" in Python).'
            + advice_on_ticks(records.xy),
        )
    points_m = earth_centred_m(records.xy)
    centre_m = (points_m.min(axis=0) + points_m.max(axis=0)) / 2
    if np.linalg.norm(points_m - centre_m, axis=1).max() > MAX_PROJECTED_RADIUS_M:
        raise InputError(
            f"read as degrees, positions lie past the limit of {MAX_PROJECTED_RADIUS_M / 1e3:g} km "
            "from their centre. Cut one area with --bbox or, if they are metres, use "
            "--coordinates metres (bbox= and coordinates= in Python)."
        )
    return on_tangent_plane_m(points_m, centre_m), centre_m


def earth_centred_m(degrees: np.ndarray) -> np.ndarray:
    """[point, 3], from longitudes and latitudes on the WGS 84 ellipsoid."""
    longitude, latitude = np.radians(degrees).T
    normal_m = WGS84_RADIUS_M / np.sqrt(1 - WGS84_ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    directions = [
        np.cos(latitude) * np.cos(longitude),
        np.cos(latitude) * np.sin(longitude),
        (1 - WGS84_ECCENTRICITY_SQUARED) * np.sin(latitude),
    ]
    return np.asarray(normal_m * np.stack(directions)).T


def on_tangent_plane_m(points_m: np.ndarray, centre_m: np.ndarray) -> np.ndarray:
    """East and north, on the plane that touches the ellipsoid at the centre."""
    offsets_m = points_m - centre_m
    up = centre_m / (1, 1, 1 - WGS84_ECCENTRICITY_SQUARED)
    centre_longitude = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(centre_longitude), np.cos(centre_longitude), 0])
    north = np.cross(up / np.linalg.norm(up), east)
    return np.stack([(offsets_m * axis).sum(axis=1) for axis in (east, north)], axis=1)
