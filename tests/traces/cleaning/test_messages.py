"""Logs of CAMs and BSMs, and rows without a position."""

import numpy as np
import pandas as pd
import pytest

from gym_cv2x import InputError, load_trace


def drive(lasts_s=20.0, origin=(9.71, 50.87)):
    """Three cars side by side at about 10 m/s, in the order of reception."""
    times_s, cars = (each.ravel() for each in np.mgrid[0 : lasts_s + 0.1 : 0.5, 0:3])
    position = {"longitude": origin[0] + 1.4e-4 * times_s, "latitude": origin[1] + 2e-4 * cars}
    return pd.DataFrame({"time": times_s, "id": 700 + cars.astype(int), **position}).round(7)


@pytest.fixture
def read(tmp_path):
    def from_file(frame, header=True, **options):
        frame.to_csv(tmp_path / "log.csv", index=False, header=header)
        return load_trace(tmp_path / "log.csv", **options)

    return from_file


ORDERS = {
    "received": lambda frame: frame,
    "by vehicle": lambda frame: frame.sort_values("id", kind="stable"),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("lasts_s", [20, 200])
@pytest.mark.parametrize(
    ("name", "period_ms"), [("cam.generationDeltaTime", 65_536), ("secMark", 60_000)]
)
def test_a_clock_that_wraps_is_refused(name, period_ms, lasts_s, order, read):
    frame = drive(lasts_s)
    frame[name] = (period_ms - 7000 + 1000 * frame.pop("time").round(3)).astype(int) % period_ms
    with pytest.raises(InputError, match="clock starts again"):
        read(ORDERS[order](frame))


@pytest.mark.parametrize("order", ["received", "by vehicle"])
def test_a_clock_of_any_name_and_period_is_refused_if_it_wraps(order, read):
    with pytest.raises(InputError, match="clock starts again"):
        read(ORDERS[order](drive().assign(time=lambda frame: (frame.time + 3590) % 3600)))


def test_rows_that_are_only_out_of_order_are_no_wrap(read):
    frame = drive()
    for rows in (pd.concat([frame[60:], frame[:60]]), frame[::-1], ORDERS["shuffled"](frame)):
        assert read(rows) == load_trace(frame)


def test_a_messages_clock_counts_milliseconds_and_yields_to_a_longer_one(read):
    frame = drive().assign(secMark=lambda frame: (1000 * frame.time).astype(int))
    assert read(frame.drop(columns="time")) == load_trace(drive())
    assert read(frame.assign(secMark=(frame.secMark + 55_000) % 60_000)) == load_trace(drive())
    frame.loc[30, "secMark"] = 65_535  # unavailable
    assert read(frame.drop(columns="time")) == load_trace(drive().drop(index=30))


@pytest.mark.parametrize(
    "column", ["stationType", "station_type", "cam.basicContainer.stationType"]
)
@pytest.mark.parametrize(
    "types",
    [(5, 1, 15), (8.0, 2.0, 13.0), ("passengerCar", "cyclist", "roadSideUnit"), ("bus", "RSU", 12)],
)
def test_only_the_stations_that_are_vehicles_stay(column, types, read):
    frame = drive().rename(columns={"id": "header.stationID"}).assign(type="CAM")
    frame[column] = list(types) * (len(frame) // 3)
    trace = read(frame)
    assert (trace.ids, trace.left_out) == (("700",), "82 rows (not a vehicle)")


@pytest.mark.parametrize(
    "no_fix",
    [
        (0, 0),
        (180.0000001, 90.0000001),
        (9.71, 90.0000001),
        (180.0, 90.0),
        (181, 91),
        (1_800_000_001, 900_000_001),
        (np.nan, np.nan),
        ("null", "unavailable"),
    ],
)
def test_rows_without_a_fix_are_dropped_and_counted(no_fix, read):
    frame = drive().astype({"longitude": object, "latitude": object})
    frame.loc[[0, 50], ["longitude", "latitude"]] = no_fix
    trace = read(frame)
    assert trace == load_trace(drive().drop(index=[0, 50]))
    assert trace.left_out == "2 rows (invalid position)"


def test_traffic_at_the_origin_keeps_its_rows_there(read):
    assert read(drive(origin=(0, 0))).n_records == len(drive())


def test_damage_is_not_taken_for_a_missing_fix(read):
    frame = drive().astype({"latitude": object})
    frame.loc[[7, 9], "latitude"] = [np.nan, "5O.87"]
    with pytest.raises(InputError, match=r"line 11: y is '5O\.87'"):
        read(frame)
    with pytest.raises(InputError, match="only 123 without a valid position"):
        read(drive().assign(longitude=0, latitude=0))


@pytest.mark.parametrize("origin", [(9.71, 50.87), (-83.7, 42.3), (3.4, 6.5)])
def test_tenths_of_microdegrees_are_named_and_then_read(origin, read):
    frame = drive(origin=origin)
    ticks = frame.assign(**(frame[["longitude", "latitude"]] * 1e7).round().astype(int))
    ticks.loc[4, ["longitude", "latitude"]] = 1_800_000_001, 900_000_001
    with pytest.raises(InputError, match="--coordinates degrees-e7"):
        read(ticks)
    assert read(ticks, coordinates="degrees-e7") == load_trace(frame.drop(index=4))


@pytest.mark.parametrize("form", ["date", "clock", "unix"])
def test_an_id_before_the_time_is_refused_without_a_header(form, read):
    frame = drive()[lambda rows: rows.time % 5 == 0]
    moments = pd.to_datetime(1_614_672_900 + frame.time, unit="s")
    times = {"date": moments, "clock": moments.dt.time, "unix": 1_614_672_900 + frame.time}[form]
    frame = frame.assign(time=times)[["id", "time", "longitude", "latitude"]]
    with pytest.raises(InputError, match="--columns id=0,time=1"):
        read(frame, header=False, coordinates="degrees")
    trace = read(frame, header=False, coordinates="degrees", columns={"id": 0, "time": 1})
    assert (trace.n_vehicles, trace.end_s - trace.start_s) == (3, 20)


@pytest.mark.parametrize(
    "spelled", ["é\u00a0700", "é\u202f700", "\u200bé 700", "e\u0301 700\u00a0"]
)
def test_ids_that_look_alike_are_one_vehicle(spelled, read):
    frame = drive().assign(id=lambda rows: "é " + rows.id.astype(str))
    frame.loc[30, "id"] = spelled
    assert read(frame).ids == ("é 700", "é 701", "é 702")


@pytest.mark.parametrize("value", ["nan", "-nan", "inf", "-nan(ind)", "1.#INF"])
def test_sumos_positions_that_are_no_numbers_are_dropped(value, tmp_path):
    steps = "".join(
        f'<timestep time="{t}">\n<vehicle id="a" x="{x}" y="5"/>\n</timestep>\n'
        for t, x in enumerate([0, 10, 20, value, 40, 50, 60, 70, 80])
    )
    (tmp_path / "fcd.xml").write_text(f"<fcd-export>\n{steps}</fcd-export>\n")
    trace = load_trace(tmp_path / "fcd.xml")
    assert (trace.n_records, trace.left_out) == (8, "1 row (invalid position)")


def test_dates_in_any_form_are_told_from_ids_and_addresses_are_not(read):
    frame = drive()[lambda rows: rows.time % 5 == 0]
    dated = frame.assign(time=frame.id, id=[f"02/03/2021 8:15:{t:02.0f}" for t in frame.time])
    with pytest.raises(InputError, match="look like times"):
        read(dated, header=False, coordinates="degrees")
    for address in ("10:20:30:40:50:", "10.0.0."):
        named = frame.assign(id=address + (frame.id % 100).astype(str))
        assert read(named, header=False, coordinates="degrees").n_vehicles == 3
