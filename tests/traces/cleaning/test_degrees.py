import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from traces.forms import fcd_xml, table

from gym_cv2x.errors import InputError
from gym_cv2x.traces import load_trace

GEO = '<fcd-output.geo value="true"/>'
ROWS = [(t, id_, 6.95 + t * 1e-4, lat) for t in range(3) for id_, lat in (("a", 50), ("b", 50.01))]


def metres_per_degree(latitude):
    """East and north on WGS 84, from the usual cosine series."""
    cos = np.cos(np.arange(6) * np.radians(latitude))
    east_m = 111412.84 * cos[1] - 93.5 * cos[3] + 0.118 * cos[5]
    return east_m, 111132.92 - 559.82 * cos[2] + 1.175 * cos[4]


@given(longitude=st.floats(-180, 180) | st.just(179.999), latitude=st.floats(-80, 80))
def test_distances_are_true_anywhere_on_earth(longitude, latitude):
    east = (longitude + 0.01 + 180) % 360 - 180
    rows = [(0, "o", longitude, latitude), (0, "e", east, latitude)]
    rows.append((0, "n", longitude, latitude + 0.01))
    trace = load_trace(rows, coordinates="degrees")
    origin, *others = trace.positions_m([0], [trace.ids.index(id_) for id_ in "oen"])[0][0]
    expected_m = np.diag(metres_per_degree(latitude)) * 0.01
    np.testing.assert_allclose(np.array(others) - origin, expected_m, atol=0.15)


@pytest.mark.parametrize(
    "text",
    [
        fcd_xml(ROWS, comment=GEO),
        table(ROWS, ("time", "id", "Longitude", "Latitude")),
        table([(t, id_, y, x) for t, id_, x, y in ROWS], ("t", "id", "lat", "lon")),
        table(ROWS, ("t", "id", "x (deg)", "y (deg)")),
    ],
    ids=["xml", "names", "latitude first", "units"],
)
def test_a_file_that_says_degrees_is_projected(write, text):
    info = load_trace(write(text)).describe()
    assert info["coordinates"] == "degrees"
    assert info["height_m"] == pytest.approx(metres_per_degree(50)[1] * 0.01, abs=0.1)
    with pytest.raises(InputError, match="cannot be read as metres"):
        load_trace(write(text), coordinates="metres")


@pytest.mark.parametrize("text", [fcd_xml(ROWS), table(ROWS), table(ROWS[:2])])
def test_a_file_that_only_looks_like_degrees_needs_the_option(write, text):
    path = write(text)
    with pytest.raises(InputError, match="--coordinates degrees"):
        load_trace(path)
    assert load_trace(path, coordinates="degrees").describe()["height_m"] > 1000
    assert load_trace(path, coordinates="metres").describe()["height_m"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("east", "north", "coordinates"),
    [
        ("lon", "lat", "auto"),
        ("lon_deg", "lat_deg", "auto"),
        ("gps_lon", "gps_lat", "degrees"),
        ("posLongitude", "posLatitude", "degrees"),
        ("GPS east", "GPS north", "degrees"),
    ],
)
def test_degrees_that_the_names_show_to_be_swapped_are_refused(write, east, north, coordinates):
    path = write(table(ROWS, ("t", "id", east, north), ","))
    right = load_trace(path, columns={"x": east, "y": north}, coordinates=coordinates)
    assert right.describe()["height_m"] == pytest.approx(metres_per_degree(50)[1] * 0.01, abs=0.1)
    with pytest.raises(InputError, match="x must be the longitude"):
        load_trace(path, columns={"x": north, "y": east}, coordinates=coordinates)


def test_lateral_and_longitudinal_metres_may_come_in_either_order():
    columns = {"t": [0, 1], "id": ["a", "a"], "pos_lat": [3, 3], "pos_long": [500, 510]}
    trace = load_trace(columns, columns={"x": "pos_lat", "y": "pos_long"})
    assert trace.extent_m == (3, 500, 3, 510)


@pytest.mark.parametrize("speed_m_s", [0, 0.5, 14])
def test_a_small_map_in_metres_needs_no_option(speed_m_s):
    rows = [(t, id_, 20.5 * id_ + speed_m_s * t, 3.2) for t in range(3) for id_ in range(2)]
    assert load_trace(rows).describe()["width_m"] == 20.5 + 2 * speed_m_s


def test_sumo_writes_metres_despite_its_geo_option_if_the_network_has_no_projection(write):
    path = write(fcd_xml([(0, "a", 500, 900), (1, "a", 510, 900)], comment=GEO))
    with pytest.raises(InputError, match="--coordinates metres"):
        load_trace(path)
    assert load_trace(path, coordinates="metres").extent_m == (500, 900, 510, 900)


def test_a_continent_is_refused_until_it_is_cut():
    rows = [*ROWS, (0, "far", -3.7, 40.4)]
    with pytest.raises(InputError, match="--bbox"):
        load_trace(rows, coordinates="degrees")
    assert load_trace(rows, coordinates="degrees", bbox=(6, 49, 8, 51)).ids == ("a", "b")
