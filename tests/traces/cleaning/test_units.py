"""The same traffic, in other units and in the layouts of public data sets."""

import numpy as np
import pandas as pd
import pytest
from traces.forms import fcd_xml, frame, table

from gym_cv2x.errors import InputError
from gym_cv2x.traces import load_trace

FOOT_M = 0.3048
# 10 Hz for 3 s, at 9, 14 and 19 m/s.
ROWS = [(t / 10, k, 400 + (4 + 5 * k) * t / 10, 500 + 4 * k) for t in range(30) for k in (1, 2, 3)]
TRUE = frame(ROWS).assign(speed=lambda rows: 4.0 + 5 * rows.id)
TICKS = (10 * TRUE.time).round().astype(int)


def assert_is_true(trace, start_s=0, step_s=0.1):
    assert trace.n_records == len(ROWS)
    assert (trace.start_s, trace.end_s) == pytest.approx((start_s, start_s + 29 * step_s), abs=1e-6)
    np.testing.assert_allclose(trace.extent_m, (400, 504, 400 + 19 * 2.9, 512))


@pytest.mark.parametrize(
    ("name", "ticks_a_second"),
    [
        ("timestamp_ms", 1e3),
        ("Time [ms]", 1e3),
        ("timeInMillis", 1e3),
        ("t (µs)", 1e6),
        ("sim_time_ns", 1e9),
        ("Time (min)", 1 / 60),
    ],
)
@pytest.mark.parametrize("separator", [",", " "])
def test_a_name_gives_the_unit_of_time(write, name, ticks_a_second, separator):
    rows = [(t * ticks_a_second, *rest) for t, *rest in ROWS]
    text = separator.join([name, "id", "x", "y\n"]) + table(rows, None, separator)
    assert_is_true(load_trace(write(text)))


@pytest.mark.parametrize(("name", "metres"), [("{}_ft", FOOT_M), ("Pos {} [km]", 1e3)])
def test_a_name_gives_the_unit_of_length(name, metres):
    columns = {name.format(axis): TRUE[axis] / metres for axis in "xy"}
    assert_is_true(load_trace(TRUE.drop(columns=["x", "y"]).assign(**columns)))


@pytest.mark.parametrize(("units", "separator"), [("ms,,ft,ft", ","), ("# [ms] [ft] [ft]", " ")])
def test_a_row_gives_the_units(write, units, separator):
    rows = [(1000 * t, id_, x / FOOT_M, y / FOOT_M) for t, id_, x, y in ROWS]
    header, _, data = table(rows, delimiter=separator).partition("\n")
    assert_is_true(load_trace(write(f"{header}\n{units}\n{data}")))


@pytest.mark.parametrize("ticks_a_second", [10**3, 10**6, 10**9])
def test_a_unix_time_gives_its_unit_by_its_size(write, ticks_a_second):
    rows = TRUE.assign(time=(16_500_000_000 + TICKS) * (ticks_a_second // 10))
    in_utc = rows.rename(columns={"time": "timestamp_utc"})
    for source in (rows, in_utc, rows.astype({"time": str}), write(rows.to_csv(index=False))):
        assert_is_true(load_trace(source), 1_650_000_000)


def test_the_options_overrule_a_name_and_the_cut_is_in_seconds_and_the_files_lengths():
    rows = TRUE.assign(time=TICKS, x=TRUE.x / FOOT_M, y=TRUE.y / FOOT_M)
    rows = rows.rename(columns={"time": "time_ms", "x": "x_m", "y": "y_m"})
    options = {"frame_rate_hz": 10, "length_unit": "ft"}
    assert_is_true(load_trace(rows, **options))
    cut = load_trace(rows, start_s=2, bbox=(0, 0, 1e4, 506 / FOOT_M), **options)
    assert (cut.ids, cut.n_records) == (("1",), 10)


@pytest.mark.parametrize("text", [fcd_xml([(0, "a", 500, 1)]), "07:00:00 a 500 1\n"])
def test_a_unit_that_can_have_no_meaning_is_refused(write, text):
    with pytest.raises(InputError, match="Leave out --time-unit"):
        load_trace(write(text), time_unit="ms")


def ngsim(unit_m):
    columns = {"Vehicle_ID": TRUE.id, "Frame_ID": TICKS, "Global_Time": 1118846980000 + 100 * TICKS}
    columns |= {"Local_X": TRUE.x / unit_m, "Local_Y": TRUE.y / unit_m}
    return pd.DataFrame(columns | {"v_Length": 4.5 / unit_m, "v_Vel": TRUE.speed / unit_m})


def test_ngsim_is_in_feet_unless_its_cars_would_be_toys():
    assert_is_true(load_trace(ngsim(FOOT_M)), 1118846980)
    assert_is_true(load_trace(ngsim(FOOT_M).drop(columns="Global_Time")))
    with pytest.raises(InputError, match=r"1\.4 m long.*--length-unit m"):
        load_trace(ngsim(1))
    assert_is_true(load_trace(ngsim(1), length_unit="m"), 1118846980)


def test_highd_and_ind_have_25_frames_a_second_and_ind_gives_walkers_no_size():
    moving = {"frame": TICKS, "xVelocity": 2.5 * TRUE.speed, "yVelocity": 0}
    highd = TRUE[["id", "x", "y"]].assign(frontSightDistance=9, precedingId=0, **moving)
    assert_is_true(load_trace(highd), step_s=0.04)
    ind = pd.DataFrame({"trackId": TRUE.id, "xCenter": TRUE.x, "yCenter": TRUE.y, "width": 1.8})
    ind = ind.assign(recordingId=0, trackLifetime=TICKS, **moving)
    trace = load_trace(pd.concat([ind, ind[:1].assign(trackId=9, width=0)]))
    assert_is_true(trace, step_s=0.04)
    assert trace.describe()["data_set"] == "inD"


def test_vissim_is_read_if_it_has_separate_coordinates(write):
    header = "$VISION\n* File: a.inpx\n*\n$VEHICLE:SIMSEC;NO;COORDFRONTX;COORDFRONTY\n"
    assert_is_true(load_trace(write(header + table(ROWS, None, ";"))))


@pytest.mark.parametrize(
    ("kinds", "stay"),
    [
        ("Pedestrian PED VRU static pedestrian/bicycle TYPE_CYCLIST vehicle.bicycle", False),
        ("human.pedestrian.adult movable_object.barrier riderless_bicycle cyclists", False),
        ("car truck_bus bus motorcyclist MotorBike AGENT OTHERS 7 moped static_vehicle nan", True),
    ],
)
def test_only_vehicles_stay_and_the_rest_are_counted(kinds, stay, caplog):
    others = frame([(0, kind, 9, 9) for kind in kinds.split()]).assign(agent_type=kinds.split())
    trace = load_trace(pd.concat([TRUE.assign(agent_type="car"), others]))
    assert trace.n_vehicles == 3 + stay * len(others)
    assert trace.describe()["dropped"]["not_vehicles"] == (not stay) * len(others)
    assert (f"left out {len(others)} rows" in caplog.text) == (not stay)


@pytest.mark.parametrize("dates", [("2019-06-30", "2019-07-01"), ("30.6.2019", "1.7.2019")])
@pytest.mark.parametrize("times", [("23:59:59", "00:00:01"), (86399, 1)])
def test_a_date_is_joined_to_a_time_of_day_in_any_order(write, dates, times):
    rows = [(date, time, "a", x, 0) for date, time, x in zip(dates, times, (500, 520), strict=True)]
    for ordered in (rows, rows[::-1]):
        trace = load_trace(write(table(ordered, ("date", "time", "id", "x", "y"))))
        assert (trace.start_s, trace.end_s) == (86399, 86401)


def test_a_date_that_adds_nothing_is_left_alone(write):
    counts_on = "date,time,id,x,y\n2019-06-30,7,a,500,0\n2019-07-01,9,a,520,0\n"
    assert load_trace(write(counts_on)).end_s == 9
    one_day = "date,time,id,x,y\n01/02/2019,23:59:58,a,500,0\n01/02/2019,23:59:59,a,510,0\n"
    assert load_trace(write(one_day)).end_s == 86399
    with pytest.raises(InputError, match="line 2: the date is '01/02/2019'"):
        load_trace(write(one_day + "02/02/2019,00:00:00,a,520,0\n"))
