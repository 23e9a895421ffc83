"""Reading, repairing and placing buildings."""

import gzip
import json

import numpy as np
import pyproj
import pytest
import reference
import shapely

import gym_cv2x
from gym_cv2x import InputError, load_buildings
from gym_cv2x.mobility.scenario import make_scenario

SQUARE = [(1010, 1010), (1030, 1010), (1030, 1030), (1010, 1030)]
ELSEWHERE = [(x + 50, y) for x, y in SQUARE]
UTM, OFFSET_M = "+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs", (-549e3, -5635e3)
LOCATION = f'<location netOffset="{OFFSET_M[0]},{OFFSET_M[1]}" projParameter="{UTM}"/>'
CARS_M = [(0, 20), (40, 20), (0, 60), (300, 300)]  # the square parts only the first two


def poly(corners, kind="building"):
    return f'<poly id="a" type="{kind}" shape="{" ".join(f"{x},{y}" for x, y in corners)}"/>'


def sumo(*elements):
    return f"<additional>{''.join(elements)}</additional>"


def feature(corners, **properties):
    geometry = {"type": "Polygon", "coordinates": [np.asarray(corners).tolist()]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def in_degrees(points_m):
    return np.column_stack(pyproj.Proj(UTM)(*np.subtract(points_m, OFFSET_M).T, inverse=True))


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="map", compress=bytes):
        (tmp_path / name).write_bytes(compress(text.encode()))
        return tmp_path / name

    return write_file


def placed(buildings, trace):
    return make_scenario(None, trace, {"path_loss": "tr37885_urban"}, buildings).buildings


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "text",
    [
        sumo(poly(SQUARE), poly(ELSEWHERE, "amenity.parking"), '<poi id="b" type="building"/>'),
        sumo(poly([*SQUARE, SQUARE[0]], "building.yes"), poly(ELSEWHERE, "natural.wood")),
        collection(feature(SQUARE, building="house"), feature(ELSEWHERE, name="A square")),
        collection(feature(SQUARE), feature(ELSEWHERE, landuse="forest")),
        collection(feature(SQUARE, type="building"), feature(ELSEWHERE, building="no")),
        json.dumps(feature(SQUARE)["geometry"]),
    ],
)
def test_only_buildings_are_read_whatever_the_form(text, compress, write):
    (found,) = load_buildings(write(text, compress=compress)).polygons
    assert found.equals(shapely.Polygon(SQUARE))


@pytest.mark.parametrize(
    ("corners", "area_m2"),
    [
        ([(0, 0), (10, 10), (10, 0), (0, 10)], 50),  # a bow tie
        ([(0, 0), (20, 0), (20, 10), (10, 10), (10, 20), (0, 20)], 300),  # concave, not closed
        # One ring that goes in, round a courtyard and out again, as SUMO writes it.
        ([(0, 0), (30, 0), (30, 30), (0, 30), (0, 0), (10, 10), (10, 20), (20, 20), (10, 10)], 850),
    ],
)
def test_outlines_are_repaired(corners, area_m2, write):
    polygons = load_buildings(write(sumo(poly(corners), poly(SQUARE[:2])))).polygons
    assert shapely.is_valid(polygons).all()
    assert shapely.area(polygons).sum() == area_m2


@pytest.mark.parametrize("trace_in_degrees", [False, True])
@pytest.mark.parametrize("map_in_degrees", [False, True])
@pytest.mark.parametrize("named_by", ["map", "network"])
def test_map_and_traffic_meet_in_metres_or_degrees(
    map_in_degrees, trace_in_degrees, named_by, write
):
    rows = reference.driving(CARS_M)
    if trace_in_degrees:
        rows[:, 2:] = in_degrees(rows[:, 2:])
    trace = gym_cv2x.load_trace(rows, coordinates="degrees" if trace_in_degrees else "metres")
    shape = poly(in_degrees(SQUARE) if map_in_degrees else SQUARE)
    if named_by == "map":
        buildings = write(sumo(LOCATION, shape))
    else:
        network = write(f"<net>{LOCATION}</net>", "net.xml")
        buildings = load_buildings(write(sumo(shape)), network=network)
    (polygon,) = placed(buildings, trace).polygons
    cars = shapely.points(trace.positions_m(np.zeros(1), np.arange(4))[0][0])
    expected_m = shapely.distance(shapely.Polygon(SQUARE), shapely.points(np.add(CARS_M, 1000)))
    assert sorted(shapely.distance(polygon, cars)) == pytest.approx(sorted(expected_m), rel=0.001)


def test_a_cut_trace_keeps_the_buildings_around_it():
    town = [shapely.Polygon(SQUARE), shapely.box(1280, 1280, 1290, 1290)]
    whole = gym_cv2x.load_trace(reference.driving(CARS_M))
    cut = gym_cv2x.load_trace(reference.driving(CARS_M), bbox=(990, 990, 1100, 1100))
    assert len(placed(town, whole)) == 2
    assert list(placed(town, cut).polygons) == list(load_buildings(town[0]).polygons)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x,y\n1,2", "neither a SUMO polygon file nor GeoJSON"),
        (sumo(poly(SQUARE, "amenity.parking")), "no building.*1 × 'amenity.parking'"),
        (sumo(poly(SQUARE))[:-5], "truncated"),
        (sumo(poly([(1, "a"), *SQUARE])), "line 1: the shape of"),
        (sumo(poly([(1, "nan"), *SQUARE])), "line 1: the shape of"),
        ("<osm></osm>", "polyconvert"),
        (collection(feature(SQUARE))[:-9], "damaged or truncated"),
        ('{"features": [3]}', "not valid GeoJSON"),
        (sumo(poly(np.add(SQUARE, 9000))), "misses the traffic.*x 10010 to 10030 m"),
        (collection(feature(in_degrees(SQUARE))), "in degrees and the trace in metres.*--network"),
    ],
)
def test_a_map_that_cannot_be_used_is_refused_with_the_cause(text, message, write):
    with pytest.raises(InputError, match=message):
        placed(write(text), reference.driving(CARS_M))


def test_a_map_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("gym_cv2x.maps.buildings.MAX_BUILDINGS", 2)
    with pytest.raises(InputError, match="holds 3 buildings"):
        load_buildings([shapely.Polygon(SQUARE)] * 3)


@pytest.mark.slow
def test_results_name_their_map_and_a_sweep_is_not_resumed_on_another(tmp_path, no_figures):
    trace = gym_cv2x.load_trace(reference.driving(CARS_M))
    common = {"trace": trace, "path_loss": "tr37885_urban", "seeds": 1, "duration_s": 1}
    square, other = shapely.Polygon(SQUARE), shapely.Polygon(ELSEWHERE)
    gym_cv2x.compare(["random"], buildings=square, out=tmp_path / "one", **common)
    stored = gym_cv2x.Comparison.load(tmp_path / "one").to_dict()["buildings"]
    assert stored == {"name": "Polygon", "count": 1, "sha256": placed(square, trace).sha256}
    gym_cv2x.sweep(["random"], buildings=square, out=tmp_path / "two", **common)
    with pytest.raises(InputError, match="buildings"):
        gym_cv2x.sweep(["random"], buildings=other, out=tmp_path / "two", **common)
