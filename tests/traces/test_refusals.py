"""Bad input gets an error that names the file, the line and the cause."""

import gzip
import sys

import numpy as np
import pytest
from traces.forms import FORMS, ROWS, fcd_xml, frame, sumo_frame, table

from gym_cv2x.errors import InputError, MissingExtraError
from gym_cv2x.traces import limits, load_trace
from gym_cv2x.traces.formats import opening

GOOD = "0 a 500 1 9\n1 a 510 1 9\n"
STEP = '<fcd-export>\n<timestep time="{}">\n{}\n</timestep></fcd-export>'
PLACED = "$node_(0) set X_ 500\n$node_(0) set Y_ 5\n"
FIXED_PRECISION = "".join(f"{t},a,500.00,123.45\n" for t in range(30))

FAULTS = {
    "word": (GOOD + "2 a east 1 9\n", 3, "x is 'east'"),
    "nan": (GOOD + "2 a 520 NaN 9\n", 3, "y is 'NaN'"),
    "infinity": (GOOD + "2 a inf 1 9\n", 3, "x is 'inf'"),
    "nan time": (GOOD + "nan a 520 1 9\n", 3, "time is 'nan'"),
    "empty cell": ("t,id,x,y\n0,a,500,\n", 2, "y is empty"),
    "truth values": ("t,id,x,y\n0,a,True,False\n", 2, "x is 'True'"),
    "underscore": (GOOD + "2 a 5_20 1 9\n", 3, "x is '5_20'"),
    "after comments": ("# c\n\n" + GOOD + "\n# c\n2 a ? 1 9\n", 7, "x is '?'"),
    "in the first record": ("0 a oops 1 9\n" + GOOD, 1, "x is 'oops'"),
    "all of the first record": ("? a ? ? ?\n" + GOOD, 1, "no column for time"),
    "spreadsheet error first": ("#DIV/0!,a,500,1\n1,a,510,1\n", 1, "'#DIV/0!'"),
    "spreadsheet error later": ("0,a,500,1\n#N/A,a,510,1\n", 2, "'#N/A'"),
    "short last row": (GOOD + "2 a 520 1", 3, "truncated"),
    "short last number": (FIXED_PRECISION[:-5], 30, "truncated"),
    "long row": ("t,id,x,y\n0,a,500,1\n1,a,510,5,1\n", 3, "expected 4 fields, found 5"),
    "open quote": ('t,id,x,y\n0,"a,500,1\n1,a,510,1\n', 2, "quote"),
    "no id": ("t,id,x,y\n0,,500,1\n", 2, "no vehicle id"),
    "two positions": (GOOD + "0 a 501 1 9\n", 3, "two positions at 0 s. The other is in line 1"),
    "thousands": ("t;id;x;y\n0;a;999,5;1\n1;a;1.005;1\n", 3, "ambiguous"),
    "day or month": ("t,id,x,y\n01/02/2024 07:00:00,a,500,1\n", 2, "ISO"),
    "zones mixed": ("2024-01-01T07:00Z,a,500,1\n2024-01-01T07:01,a,500,1\n", 2, "earlier rows"),
    "milliseconds": ("7000000000 a 500 1\n", 1, "--time-unit"),
    "days": ("45443.291667 a 500 1\n45443.291678 a 510 1\n", None, "spreadsheet's days"),
    "far away": (GOOD + "2 a 1e300 1 9\n", 3, "past the limit"),
    "unknown names": ("a,b,c,d\n0,1,500,1\n", 1, "--columns"),
    "column twice": ("t,id,x,X,y\n0,a,500,600,1\n", 1, "could both be x"),
    "wide table": ("time,v0_x,v0_y,v1_x,v1_y\n0,1,2,3,4\n", 1, "one row for each vehicle"),
    "three columns": ("0 500 1\n1 510 1\n", 1, "neither a header nor a record"),
    "json": ('{"time": 0, "id": 1, "x": 2, "y": 3}\n', None, "JSON"),
    "empty": ("\n", None, "empty"),
    "header only": ("t,id,x,y\n", None, "no vehicle records"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", 3, "binary"),
    "zip": (b"PK\x03\x04\0\0", None, "zip archive"),
    "long line": (gzip.compress(GOOD.encode() + b"9" * 9_000_000), 3, "past the limit"),
    "network": ('<?xml version="1.0"?>\n<net version="1.9"/>', 2, "SUMO network"),
    "routes": ('\n<routes><vehicle id="a"/></routes>', 2, "SUMO route file"),
    "entities": ('<!DOCTYPE a [<!ENTITY e "5">]>' + STEP.format("&e;", ""), 1, "entities"),
    "unknown entity": (STEP.format("&e;", ""), 2, "undefined entity"),
    "xml nan": (STEP.format(0, '<vehicle id="a" x="nan" y="1"/>'), None, "1 without a valid"),
    "xml word": (STEP.format(0, '<vehicle id="a" x="none" y="1"/>'), 3, "x is 'none'"),
    "xml time": (STEP.format("noon", '<vehicle id="a" x="500" y="1"/>'), 2, "time is 'noon'"),
    "xml without x": (STEP.format(0, '<vehicle id="a" lane="e_0"/>'), 3, "no attribute 'x'"),
    "xml persons only": (STEP.format(0, '<person id="a" x="5" y="1"/>'), None, "no vehicle"),
    "xml without step": ('<fcd-export><vehicle id="a" x="5" y="1"/>', 1, "outside any"),
    "xml nesting": ("<fcd-export>" + "<a>" * 50, 1, "nested"),
    "xml long tag": (gzip.compress(b'<fcd-export a="' + b"9" * 9_000_000), 1, "past the limit"),
    "csv persons only": (sumo_frame([], "person").to_csv(), None, "persons or containers"),
    "csv unknown kinds": ("timestep_time;person_id;person_x;person_y\n0;p;5;5\n", 1, "write XML"),
    "ns-2 half a line": (PLACED + '$ns_ at 0 "$node_(0) setdest 500', 3, "truncated"),
    "ns-2 never moved": (PLACED, None, "no node ever moves"),
    "ns-2 cut after placing": (FORMS["ns-2"](ROWS) + PLACED.replace("0)", "9)"), 22, "truncated"),
    "ns-2 script": ("set ns [new Simulator]\n" + PLACED, 1, "Tcl script"),
    "ns-2 expression": ("$node_(0) set X_ [exec]\n", 1, "not a finite number"),
    "ns-2 backwards": (PLACED + '$ns_ at 0 "$node_(0) setdest 9 5 -1"\n', 3, "below 0"),
    "ns-2 unplaced": (PLACED + '$ns_ at 0 "$node_(1) switch ON"\n', 3, "never gets"),
    "ns-2 for ever": (PLACED + '$ns_ at 0 "$node_(0) setdest 9 5 1e-6"\n', None, "--end"),
    "bonnmotion cut": ("0 1 2 9 1 5\n0 4 2 9 4 5\n0 7 2 9 7\n", 3, "5 numbers"),
    "frames": ("frame,id,x,y\n1,a,500,1\n", None, "--frame-rate"),
    "pixels": ("t,id,x [px],y [px]\n1,a,500,1\n", None, "pixels"),
    "two length units": ("t,id,x_ft,y_m\n1,a,500,1\n", None, "'x_ft' is in ft"),
    "unknown unit in a row": ("t,id,x,y\ns,,yd,yd\n1,a,500,1\n", 2, "no vehicle id"),
    "one vehicle": ("time,lat,lon\n0,50,7\n1,50,7\n", 1, "add an id column"),
    "walkers only": ("t,id,x,y,type\n0,a,500,1,pedestrian\n", None, "only 1 of pedestrians"),
    "scavetool": ("run,type,module,name,attrname,attrvalue,vectime,vecvalue\n", None, "OMNeT++"),
    "nmea": ("$GPGGA,123519,4807.038,N,01131.000,E,1,08\n", None, "NMEA"),
    "polylines": ('TAXI_ID,TIMESTAMP,POLYLINE\n1,13726368,"[[-8.6,41.1]]"\n', None, "whole path"),
}


@pytest.mark.parametrize(("content", "line", "cause"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named_with_its_file_and_line(write, content, line, cause):
    path = write(content)
    with pytest.raises(InputError) as caught:
        load_trace(path)
    place, _, message = str(caught.value).partition(": ")
    assert place == (f"{path}, line {line}" if line else str(path))
    assert cause in message


@pytest.mark.parametrize("form", ["csv", "empty rows", "note on two lines", "xml", "ns-2"])
def test_lines_are_counted_across_blocks(write, form, monkeypatch):
    monkeypatch.setattr(opening, "BLOCK_CHARACTERS", 100)
    text = FORMS[form]([(t, "a", 500 + t, "bad" if t == 37 else 1) for t in range(50)])
    line = text[: text.index("bad")].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: y is 'bad'"):
        load_trace(write(text))


def test_an_empty_cut_says_what_the_trace_covers(write):
    with pytest.raises(InputError, match=r"cut is empty.*25200 to 25201\.5 s"):
        load_trace(write(fcd_xml(ROWS)), end_s=40)


def test_the_record_limit_applies_to_the_cut(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECORDS", 6)
    path = write(table(ROWS))
    assert load_trace(path, end_s=25200.5).n_records == 6
    with pytest.raises(InputError, match=r"limit of 6 records.*--start"):
        load_trace(path)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (np.zeros((5, 3, 2)), "shape"),
        (np.zeros((5, 3)), "3 columns"),
        (np.array([[0, 1, 500, 1], [1, 1, np.nan, 1]]), "row 1: x is empty or NaN"),
        (np.ma.masked_equal([[0, 1, 500, 7]], 7), "row 0: y"),
        ((np.zeros(2), np.zeros(3), np.zeros(3), np.zeros(3)), "not a table"),
        (frame([(0, ["a"], 500, 1)]), "row 0: id is a list"),
        (frame([]), "no vehicle records"),
        (None, "not a trace"),
        ("no/such/file", "no such trace file"),
        (".", "regular file"),
    ],
)
def test_unusable_sources(source, cause):
    with pytest.raises(InputError, match=cause):
        load_trace(source)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start_s": 5, "end_s": 1}, "before it starts"),
        ({"start_s": float("nan")}, "finite number"),
        ({"bbox": (0, 10, 5, 5)}, "x_min, y_min, x_max, y_max"),
        ({"bbox": 3}, "x_min, y_min, x_max, y_max"),
        ({"columns": {"tme": "t"}}, "Did you mean 'time'"),
        ({"columns": {"x": 3}}, "used twice"),
        ({"columns": {"x": "east"}}, "no header"),
        ({"coordinates": "degree"}, "Did you mean 'degrees'"),
        ({"max_gap_s": 0}, "above 0"),
        ({"frame_rate_hz": -25}, "above 0"),
        ({"time_unit": "msec"}, "Did you mean 'ms'"),
        ({"length_unit": "yd"}, "length unit"),
        ({"time_unit": "s", "frame_rate_hz": 10}, "not both"),
        ({"length_unit": "m", "coordinates": "degrees"}, "no length unit"),
        ({"check": "no"}, "True or False"),
    ],
)
def test_unusable_options(options, cause):
    with pytest.raises(InputError, match=cause):
        load_trace(ROWS, **options)


def test_parquet_without_pyarrow_names_the_extra(write, monkeypatch):
    path = write(FORMS["sumo parquet"](ROWS))
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(MissingExtraError, match=r"gym-cv2x\[parquet\]"):
        load_trace(path)
