"""Invented maps, error curves and message logs in the layouts of public files."""

import csv
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from gym_cv2x import Config, InputError
from gym_cv2x.cli import main

FOLDER = Path(__file__).parent / "awkward"
CASES = {
    row["file"]: row for row in csv.DictReader((FOLDER / "expected.csv").read_text().splitlines())
}
# What `expected.csv` allows to be refused, and is. Some then read with the options in the error.
REFUSED = dict.fromkeys(
    ["overpass.json", "town.sumocfg", "utm.geojson", "counts.csv", "wrapping_clock.csv"]
)
REFUSED |= {"tenth_microdegrees.csv": "--coordinates degrees-e7"}
REFUSED |= {"id_then_date.txt": "--columns id=0,time=1"}


def of_kind(*kinds):
    return pytest.mark.parametrize("name", [name for name in CASES if CASES[name]["kind"] in kinds])


@of_kind("map", "trace")
def test_a_file_is_read_right_or_refused_with_the_way_out(name, capsys, monkeypatch):
    if name in ("arcgis.json", "houses.kml"):
        pytest.importorskip("pyogrio")
    monkeypatch.chdir(FOLDER)
    case, expected = CASES[name], json.loads(CASES[name]["expected"])
    words = ["trace", "info", "--json", *case["options"].split()]
    words += ["--buildings", name] if case["kind"] == "map" else [name]
    if name in REFUSED:
        assert main(words) == 2
        message = capsys.readouterr().err.replace(name, "")
        assert re.search(case["may_refuse_naming"], message, re.IGNORECASE)
        if REFUSED[name] is None:
            return
        assert REFUSED[name] in message
        words += REFUSED[name].split()
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        assert not main(words)
    printed = capsys.readouterr()
    info, said = json.loads(printed.out), printed.err + " ".join(str(w.message) for w in warned)
    assert ("inside a building" in said) == bool(case["must_warn_naming"])
    if case["kind"] == "map":
        assert expected.items() <= info["buildings"].items()
    else:
        assert info["vehicles"] == expected["vehicles"]
        assert info["end_s"] - info["start_s"] == expected["span_s"]
        assert info["width_m"] == pytest.approx(expected["width_m"], abs=3)


@of_kind("curve")
def test_a_curve_is_read_right_or_refused_with_the_way_out(name, recwarn):
    if name in REFUSED:
        with pytest.raises(InputError, match=r"counts of errors, divide"):
            Config(decoding="bler", bler_curve=FOLDER / name)
        return
    curve = Config(decoding="bler", bler_curve=FOLDER / name).bler_curve
    np.testing.assert_array_equal(curve.sinr_db, np.arange(-6, 13, 2))
    assert curve.bler == pytest.approx([1, 1, 0.96, 0.8, 0.5, 0.2, 0.04, 0.004, 0, 0])
    assert any("sampling noise" in str(w.message) for w in recwarn) == ("noise" in name)
