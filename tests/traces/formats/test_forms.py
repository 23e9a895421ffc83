"""Every form of one trace reads the same, and no damage gives a traceback."""

import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from traces.forms import FORMS, ROWS, frame, iso, rows_of, sumo_frame, table, traces, with_times

from gym_cv2x.errors import InputError
from gym_cv2x.traces import load_trace
from gym_cv2x.traces.formats import opening

pytestmark = pytest.mark.filterwarnings("ignore:.*mostly absent")


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=8)
@given(rows=traces())
def test_any_trace_reads_back_the_same_from_any_form(write, form, rows):
    trace = load_trace(write(FORMS[form](rows)), check=False)
    clean = load_trace(frame(rows), check=False)
    assert (trace.n_records, trace.sha256) == (len(rows), clean.sha256)
    if form != "ns-2":  # which numbers its nodes
        assert trace.ids == clean.ids
        assert rows_of(trace) >= set(rows)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_block_boundaries_change_nothing(write, form, monkeypatch):
    rows = [(t / 2, id_, 500.5 + t, y) for t in range(40) for id_, y in (("a", 1.5), ("ü", 9))]
    monkeypatch.setattr(opening, "BLOCK_CHARACTERS", 157)
    assert load_trace(write(FORMS[form](rows))).sha256 == load_trace(rows).sha256


@pytest.mark.slow
@settings(max_examples=500)
@given(
    form=st.sampled_from(list(FORMS)),
    where=st.floats(0, 1),
    n_lost=st.sampled_from([0, 1, 7, 10**6]),
    junk=st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b",", b" ", b"<", b"e999", b"nan"]),
)
def test_damage_gives_a_trace_or_an_error_that_names_the_file(write, form, where, n_lost, junk):
    content = write(FORMS[form](ROWS)).read_bytes()
    start = int(where * len(content))
    path = write(content[:start] + junk + content[start + n_lost :])
    try:
        trace = load_trace(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite(trace.extent_m).all()


@pytest.mark.parametrize(
    "form", ["xml", "xml gzip", "gzip", "bzip2", "xz", "zstd", "zip", "sumo parquet"]
)
def test_formats_with_an_end_mark_never_hide_truncation(write, form):
    content = write(FORMS[form](ROWS)).read_bytes()
    for length in np.linspace(20, len(content) - 2, 12).astype(int):
        with pytest.raises(InputError, match="truncated"):
            load_trace(write(content[:length]))


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("koln", "table"),
        ("xml gzip", "SUMO XML"),
        ("xml2csv", "SUMO CSV"),
        ("sumo parquet", "SUMO Parquet"),
        ("ns-2", "ns-2"),
    ],
)
def test_the_format_is_told_from_the_content(write, form, name):
    assert load_trace(write(FORMS[form](ROWS))).describe()["format"] == name


def test_python_objects():
    rows = [(t, id_, 10.0 * t, 100.0 * id_) for t in range(3) for id_ in (4, 7)]
    array, named = np.array(rows), frame(rows)
    sources = [
        array,
        rows,
        list(array),
        tuple(array.T),
        dict(zip(["t", "id", "x", "y"], array.T, strict=True)),
        named.to_records(index=False),
        named.convert_dtypes(),
        named.set_index(["time", "id"]),
        named.astype({"id": "category"}),
        named.assign(time=pd.to_timedelta(named.time, unit="s")),
        named.assign(time=pd.to_datetime(named.time, unit="s", utc=True)),
    ]
    for source in sources:
        trace = load_trace(source)
        assert (trace.ids, trace.n_records) == (("4", "7"), 6)
        assert trace.positions_m([1.5], [1])[0].tolist() == [[[15, 700]]]


def test_columns_can_be_mapped_by_name_or_position(write):
    clean = load_trace(ROWS)
    german = write(table(ROWS, ("Zeit", "Kennung", "Ost", "Nord"), ";"))
    names = {"time": "zeit", "id": "Kennung", "x": "Ost", "y": 3}
    assert load_trace(german, columns=names) == clean
    assert load_trace(german, columns={"time": 0, "id": 1, "x": 2, "y": 3}) == clean
    id_first = write(table([(id_, t, x, y) for t, id_, x, y in ROWS], None))
    assert load_trace(id_first, columns={"id": 0, "time": 1}) == clean


def test_ids_may_start_like_comments(write):
    trace = load_trace(write("id,time,x,y\n#1,0,500,5\n# 2,0,600,5\n#1,1,505,5\n"))
    assert (trace.ids, trace.n_records) == (("#1",), 2)


def test_dates_count_from_the_earliest_day_in_any_order(write):
    rows = [(86401, "a", 520, 0), (86399, "a", 500, 0)]
    trace = load_trace(write(table(with_times(rows, iso))))
    assert (trace.start_s, trace.end_s) == (86399, 86401)


def test_clock_times_run_past_one_day(write):
    assert load_trace(write("1:07:00:00.50 a 500 0\n")).start_s == 86400 + 25200.5


def test_sumo_tables_with_plain_names_drop_persons_too():
    plain = sumo_frame(ROWS).rename(columns=lambda name: name.partition("_")[2])
    assert load_trace(plain) == load_trace(ROWS)


def test_mesoscopic_vehicles_have_no_lanes():
    meso = sumo_frame(ROWS).assign(vehicle_lane=None, vehicle_edge="e")
    assert load_trace(meso.replace("walker", "DEFAULT_PEDTYPE")) == load_trace(ROWS)


@pytest.mark.slow
def test_real_files_give_the_expected_answers(shared):
    folder = shared / "traces" / "forms"
    expected = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert expected
    for row in expected:
        name = row.pop("file")
        info = load_trace(folder / name).describe()
        assert {key: info[key] for key in row} == {k: float(v) for k, v in row.items()}, name
    with pytest.raises(InputError, match="one row for each vehicle and time"):
        load_trace(folder / "wide_json_flattened.csv")
