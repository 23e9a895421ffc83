"""The real SUMO writes one run in each of its formats."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gym_cv2x.traces import load_trace

SUMO_HOME = Path(pytest.importorskip("sumo").SUMO_HOME)
# The walker sets off first, which makes SUMO call its columns person_*.
ROUTES = """<routes>
<vType id="walker" vClass="pedestrian"/>
<person id="p" depart="0" type="walker"><walk from="A0B0" to="B0C0"/></person>
<container id="c" depart="0"><tranship from="A0B0" to="B0C0"/></container>
<flow id="f" begin="2" end="20" number="6" from="A0B0" to="B1B2"/>
</routes>"""


def run(folder, *words):
    subprocess.run(words, cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sumo")
    grid = "--grid --grid.number 3 --sidewalks.guess -o net.xml"
    run(folder, SUMO_HOME / "bin/netgenerate", *grid.split())
    (folder / "routes.xml").write_text(ROUTES)
    return folder


def simulate(city, name, options=""):
    words = f"-n net.xml -r routes.xml -e 30 --step-length 0.5 --fcd-output {name} {options}"
    run(city, SUMO_HOME / "bin/sumo", *words.split())
    return load_trace(city / name)


def assert_same_positions(trace, reference):
    assert sorted(trace.ids) == [f"f.{number}" for number in range(6)]
    assert (trace.ids, trace.n_records) == (reference.ids, reference.n_records)
    times_s = np.arange(0, 30, 0.1)
    xy_m, present = trace.positions_m(times_s, range(6))
    expected_m, expected_present = reference.positions_m(times_s, range(6))
    np.testing.assert_array_equal(present, expected_present)
    np.testing.assert_allclose(xy_m, expected_m, atol=0.0051, rtol=0)  # text has two decimals


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fcd.xml.gz", "fcd.csv", "fcd.csv.gz", "fcd.parquet"])
@pytest.mark.parametrize("options", ["", "--human-readable-time --output.column-header plain"])
def test_every_format_gives_the_same_positions(city, name, options):
    assert_same_positions(simulate(city, name, options), simulate(city, "fcd.xml"))


def test_a_mesoscopic_run(city):
    options = "--mesosim --person-fcd-output persons.xml --fcd-output.skip-empty"
    assert_same_positions(simulate(city, "m.csv", options), simulate(city, "m.xml", options))


@pytest.mark.slow
def test_the_output_of_sumos_converters(city):
    reference = simulate(city, "fcd.xml")
    run(city, sys.executable, SUMO_HOME / "tools/xml/xml2csv.py", "fcd.xml", "-o", "flat.csv")
    assert_same_positions(load_trace(city / "flat.csv"), reference)
    export = "--fcd-input fcd.xml --ns2mobility-output moves.tcl"
    run(city, sys.executable, SUMO_HOME / "tools/traceExporter.py", *export.split())
    assert load_trace(city / "moves.tcl").sha256 == reference.sha256


@pytest.mark.slow
def test_the_example_goes_from_a_network_and_polygons_to_a_comparison():
    script = Path(__file__).parents[2] / "examples/sumo_city.py"
    printed = subprocess.check_output([sys.executable, script], encoding="utf-8")
    assert "15 outlines" in printed
    prr = dict(re.findall(r"^(topk:30|greedy) +(\d+\.\d)", printed, re.M)[:2])
    assert 50 < float(prr["greedy"]) < float(prr["topk:30"]) <= 100
