"""What is not traffic is refused with the way out, and odd traffic is not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_cv2x.errors import InputError
from gym_cv2x.traces import load_trace


def traffic(step_s=0.1, top_m_s=30, steps=40, vehicles=5, noise_m=0, seed=0):
    """Vehicles that speed up, slow down and bend, with their true speeds."""
    rng = np.random.default_rng(seed)
    times_s = step_s * np.arange(steps)[:, None]
    phase, heading = rng.uniform(0, 6, (2, vehicles))
    speed = top_m_s * rng.uniform(0.3, 1, vehicles) * (0.8 + 0.2 * np.sin(phase + times_s / 20))
    velocity = speed * np.exp(1j * (heading + times_s / 100))
    place = (velocity * step_s).cumsum(axis=0) + rng.uniform(500, 1500, vehicles) * (1 + 1j)
    columns = {"time": times_s + 0 * speed, "id": np.arange(vehicles) + 0 * speed}
    for axis, values in (("x", place.real), ("y", place.imag)):
        columns[axis] = (values + rng.normal(0, noise_m, values.shape)).round(2)
    return pd.DataFrame({name: each.ravel() for name, each in (columns | {"speed": speed}).items()})


GOOD = traffic()
BARE = GOOD.drop(columns="speed")
TICKS = (10 * GOOD.time).round()
SLOW = traffic(step_s=1).drop(columns="speed")
WRONG = {
    "milliseconds": (BARE.assign(time=100 * TICKS), "--time-unit ms", {"time_unit": "ms"}),
    "microseconds": (BARE.assign(time=1e5 * TICKS), "--time-unit us", {"time_unit": "us"}),
    "minutes": (SLOW.assign(time=SLOW.time / 60), "--time-unit min", {"time_unit": "min"}),
    "frames by the speeds": (GOOD.assign(time=TICKS), "--frame-rate 10", {"frame_rate_hz": 10}),
    "frames by the name": (
        BARE.assign(time=TICKS).rename(columns={"time": "timestep"}),
        "--frame-rate HZ",
        {"frame_rate_hz": 10},
    ),
    "feet by the speeds": (
        GOOD.assign(x=GOOD.x / 0.3048, y=GOOD.y / 0.3048),
        "3.28 times.*--length-unit ft",
        {"length_unit": "ft"},
    ),
    "centimetres": (BARE.assign(x=100 * BARE.x, y=100 * BARE.y), "unit cm", {"length_unit": "cm"}),
    "id first": (
        SLOW[["id", "time", "x", "y"]].to_numpy(),
        "--columns id=0,time=1",
        {"columns": {"id": 0, "time": 1}},
    ),
    "id first at 10 Hz": (
        BARE[["id", "time", "x", "y"]].to_numpy(),
        "--columns id=0,time=1",
        {"columns": {"id": 0, "time": 1}},
    ),
    "row numbers as ids": (
        BARE.assign(taxi=BARE.id, id=BARE.index),
        "hardly recur.*--columns",
        {"columns": {"id": "taxi"}},
    ),
    "row numbers first": (
        np.column_stack([np.arange(len(SLOW)), SLOW]),
        "Without a header.*--columns",
        {"columns": {"time": 1, "id": 2, "x": 3, "y": 4}},
    ),
}


@pytest.mark.filterwarnings("ignore:.*mostly absent")
@pytest.mark.parametrize(("source", "evidence", "mend"), WRONG.values(), ids=WRONG)
def test_a_misreading_is_refused_with_the_option_that_mends_it(source, evidence, mend):
    with pytest.raises(InputError, match=f"not look like traffic.*{evidence}.*--no-check"):
        load_trace(source)
    info = load_trace(source, **mend).describe()
    assert info["median_speed_m_s"] == pytest.approx(GOOD.speed.median(), rel=0.25)
    assert load_trace(source, check=False).n_records == len(source)


def test_a_trace_that_lasts_no_time_is_refused_but_a_cut_of_one_instant_is_not():
    with pytest.raises(InputError, match="lasts no time"):
        load_trace(GOOD[GOOD.time == 0])
    assert load_trace(GOOD, end_s=0).n_records == 5


def test_milliseconds_with_thousands_separators_are_not_taken_for_fractions():
    rows = BARE.drop(columns="time").assign(time_ms=(100 * TICKS).map("{:,.0f}".format))
    with pytest.raises(InputError, match="thousands separators"):
        load_trace(rows)


def test_a_coordinate_that_stands_still_is_not_taken_for_an_id():
    rows = SLOW.assign(x=SLOW.x.where(SLOW.id > 1, 500 + SLOW.id))
    with pytest.raises(InputError, match=r"one row only.*Without a header"):
        load_trace(rows[["time", "x", "y", "id"]].to_numpy())


def test_a_clock_without_colons_is_not_taken_for_seconds():
    with pytest.raises(InputError, match="HHMMSS"):
        load_trace(SLOW.assign(time=70_040 + SLOW.time + 40 * (SLOW.time >= 20)))


def test_a_clock_that_passes_midnight_needs_dates():
    with pytest.raises(InputError, match="midnight"):
        load_trace(SLOW.assign(time=(SLOW.time - 20) % 86_400))


def ending_in(name, summary):
    return [*SLOW.itertuples(index=False), (summary.time, name, summary.x, summary.y)]


@pytest.mark.parametrize(
    ("name", "summary"),
    [("Total", SLOW.sum()), ("Gesamt", SLOW.sum().round()), ("Average:", SLOW.mean())],
)
def test_a_spreadsheets_summary_row_is_not_taken_for_a_vehicle(name, summary, write):
    rows = pd.DataFrame(ending_in(name, summary), columns=SLOW.columns)
    with pytest.raises(InputError, match=f"'{name}' in line {len(SLOW) + 2} sums up"):
        load_trace(write(rows.to_csv(index=False)))


ODD = {
    "a vehicle that enters in the last row": ending_in("late", SLOW.max()),
    "a vehicle called Total": SLOW.assign(id=SLOW.id.map(lambda k: "Total" if k == 4 else k)),
    "a jam": traffic(1, top_m_s=0.5).drop(columns="speed"),
    "a jam counted in steps": traffic(1, top_m_s=1).rename(columns={"time": "timestep"}),
    "a jam under a constant speed column": traffic(1, top_m_s=1.25).assign(speed=12.5),
    "parked": traffic(1, top_m_s=0),
    "parked, by GPS": traffic(60, top_m_s=0, noise_m=1).drop(columns="speed"),
    "half parked": pd.concat([SLOW, traffic(1, 0).assign(id=lambda rows: rows.id + 9)]),
    "teleports": SLOW.assign(x=SLOW.x + 3000 * (SLOW.time // 7)),
    "km/h": GOOD.assign(speed=3.6 * GOOD.speed),
    "mph": GOOD.assign(speed=GOOD.speed / 0.44704),
    "a speed column of words": GOOD.assign(speed="fast"),
    "fixes held for a second": traffic(1).pipe(
        lambda rows: pd.concat([rows.assign(time=rows.time + t / 10) for t in range(10)])
    ),
    "a platoon with SUMO's ids": [
        (t, f"0.{k}", 500 + 30 * t - 20 * k, 0) for t in range(20) for k in range(8)
    ],
}


@pytest.mark.parametrize("source", ODD.values(), ids=ODD)
def test_odd_traffic_passes(source):
    assert load_trace(source).n_records == len(source)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    step_s=st.sampled_from([0.04, 0.1, 1, 5, 30]),
    top_m_s=st.floats(0.5, 70),
    steps=st.integers(2, 40),
    vehicles=st.integers(1, 8),
    noise_m=st.sampled_from([0, 0.05, 1, 3]),
    seed=st.integers(0, 1000),
)
def test_true_traffic_passes_at_any_rate_and_noise(**arguments):
    rows = traffic(**arguments)
    assert load_trace(rows).n_records == len(rows)
