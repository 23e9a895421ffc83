"""Maps as GIS tools and polyconvert write them."""

import json
import sys
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
import reference
import shapely
from maps.test_buildings import CARS_M, ELSEWHERE, SQUARE, feature, in_degrees, placed, poly, sumo

import gym_cv2x
from gym_cv2x import InputError, load_buildings

YARD = shapely.box(0, 0, 30, 30).difference(shapely.box(10, 10, 20, 20))


def read(*properties):
    squares = (np.add(SQUARE, 50 * index) for index in range(len(properties)))
    features = [feature(square, **said) for square, said in zip(squares, properties, strict=True)]
    return load_buildings({"features": features})


def test_a_use_or_a_type_does_not_hide_a_footprint():
    uses = [{"amenity": "school"}, {"tourism": "hotel"}, {"leisure": "sports_centre"}, {}]
    found = read(*uses, {"amenity": "parking"}, {"landuse": "grass"})
    assert (len(found), found.left_out) == (4, "2 outlines (1 × 'amenity=parking', 1 × 'landuse')")
    with pytest.warns(UserWarning, match="taken for buildings too: 2 × 'house', 1 × 'no type'"):
        found = read({"type": "building"}, *[{"type": "house"}] * 2, {}, {"type": "park"})
    assert (len(found), found.left_out) == (4, "1 outline (1 × 'park')")


def test_where_buildings_are_tagged_the_rest_is_counted_aloud(caplog):
    assert len(read({"building": "yes"}, *[{"amenity": "school"}] * 7)) == 1
    assert "left out 7 outlines (7 × 'no building tag')" in caplog.text


@pytest.mark.parametrize("odd", [np.arange(3), np.zeros(0), [], pd.NA, pd.NaT, np.nan, {"a": 1}])
def test_an_odd_property_does_not_matter(odd):
    assert len(read({"building": ["yes", "house"], "nodes": odd}, {"building": pd.NA})) == 1


def box(*bounds, kind="building"):
    return poly(shapely.box(*bounds).exterior.coords, kind)


@pytest.mark.parametrize(
    ("others", "area_m2"),
    [
        ([box(10, 10, 20, 20, kind="inner")], 800),
        ([box(10, 10, 20, 20)], 800),
        ([box(10, 10, 20, 20), box(10, 10, 20, 20, kind="inner")], 800),
        ([box(5, 5, 25, 25), box(10, 10, 20, 20)], 600),  # a house in the courtyard
        ([box(0, 10, 20, 20, kind="inner")], 700),
        ([box(0, 10, 20, 20), box(0, 0, 30, 30)], 900),  # a part, and the same outline again
        ([box(50, 50, 60, 60, kind="inner")], 900),  # an island in a lake
        (['<poly id="w" type="building" fill="0" shape="40,0 60,0 60,20"/>'], 900),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_polyconverts_courtyards_are_open_and_its_lines_no_buildings(
    others, area_m2, step, tmp_path
):
    (tmp_path / "map").write_text(sumo(*[box(0, 0, 30, 30), *others][::step]))
    assert shapely.union_all(load_buildings(tmp_path / "map").polygons).area == area_m2


def test_a_few_positions_indoors_are_warned_of():
    cars_m = [(0, 5 * row) for row in range(49)] + [(20, 20)]
    with pytest.warns(UserWarning, match=r"2\.0% of the positions"):
        placed(shapely.Polygon(SQUARE), reference.driving(cars_m))


def in_frame(system, corners):
    return {"features": [feature(corners)], "crs": {"properties": {"name": system}}}


def test_a_map_in_feet_meets_traffic_that_is_read_in_feet():
    rows, corner_ft = reference.driving(CARS_M), np.array([990_000, 200_000])  # in New York
    rows[:, 2:] = rows[:, 2:] / 0.3048 + corner_ft
    town = in_frame("EPSG:2263", np.divide(SQUARE, 0.3048) + corner_ft)
    (polygon,) = placed(town, gym_cv2x.load_trace(rows, length_unit="ft")).polygons
    assert polygon.area == pytest.approx(400, rel=1e-4)
    with pytest.raises(InputError, match="--length-unit ft"):
        placed(town, rows)


def test_web_mercator_is_projected_again_or_refused():
    mercator, rows = pyproj.Proj("EPSG:3857"), reference.driving(CARS_M)
    town = in_frame("EPSG:3857", np.column_stack(mercator(*in_degrees(SQUARE).T)))
    rows[:, 2:] = in_degrees(rows[:, 2:])
    (polygon,) = placed(town, gym_cv2x.load_trace(rows, coordinates="degrees")).polygons
    assert polygon.area == pytest.approx(400, rel=0.002)
    rows[:, 2:] = np.column_stack(mercator(*rows[:, 2:].T))
    with pytest.raises(InputError, match=r"1\.58 times the true ones"):  # 1 / cos 50.9°
        placed(town, rows)


def written(path, driver, layer="houses", **more):
    raw = pytest.importorskip("pyogrio.raw")
    shapes = [shapely.transform(YARD, in_degrees), shapely.Polygon(in_degrees(ELSEWHERE))]
    columns = [np.array(["school", "parking"], object)], ["amenity"]
    about = {"driver": driver, "layer": layer, "geometry_type": "Polygon", "crs": "EPSG:4326"}
    raw.write(path, shapely.to_wkb(shapes), *columns, **about, **more)
    return path


def assert_is_the_yard(path):
    (found,) = load_buildings(path).polygons
    assert found.hausdorff_distance(shapely.transform(YARD, in_degrees)) < 1e-9


@pytest.mark.parametrize(
    ("name", "driver"),
    [("a.shp", "ESRI Shapefile"), ("a.gpkg", "GPKG"), ("a.fgb", "FlatGeobuf"), ("a.kml", "KML")],
)
def test_a_gis_file_is_read_also_from_an_archive(name, driver, tmp_path):
    assert_is_the_yard(written(tmp_path / name, driver))
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, f"folder/{part.name}")
    assert_is_the_yard(tmp_path / "b.zip")
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[:-60])
    with pytest.raises(InputError, match=r"damaged|truncated"):
        load_buildings(tmp_path / name)


def test_of_several_layers_only_that_of_the_buildings_is_read(tmp_path):
    for layer in ("water", "fields"):
        written(tmp_path / "a.gpkg", "GPKG", layer)
    with pytest.raises(InputError, match=r"2 layers \(water, fields\)"):
        load_buildings(tmp_path / "a.gpkg")
    assert_is_the_yard(written(tmp_path / "a.gpkg", "GPKG", "osm_buildings"))


def test_geoparquet_is_read(tmp_path):
    pa, parquet = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))
    table = pa.table({"outline": [shapely.transform(YARD, in_degrees).wkb], "names": [[1, 2]]})
    about = {"primary_column": "outline", "columns": {"outline": {"encoding": "WKB"}}}
    parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(about)}), tmp_path / "a")
    assert_is_the_yard(tmp_path / "a")
    parquet.write_table(table, tmp_path / "b")
    with pytest.raises(InputError, match="not whole GeoParquet"):
        load_buildings(tmp_path / "b")


def test_without_the_extra_the_format_and_the_way_are_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    (tmp_path / "a").write_text("<kml></kml>")
    with pytest.raises(ImportError, match=r"KML.*gym-cv2x\[gis\].*ogr2ogr"):
        load_buildings(tmp_path / "a")
