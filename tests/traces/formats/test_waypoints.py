"""ns-2 and BonnMotion, against positions that are worked out by hand or step by step."""

import math
import random

import numpy as np
import pytest
from traces.forms import ns2

from gym_cv2x.errors import InputError
from gym_cv2x.traces import limits, load_trace
from gym_cv2x.traces.formats import opening


def placed(node, x, y):
    return [f"$node_({node}) set X_ {x}", f"$node_({node}) set Y_ {y}", f"$node_({node}) set Z_ 0"]


def at(time_s, node, command):
    return [f'$ns_ at {time_s} "$node_({node}) {command}"']


def where(trace, node, *times_s):
    """Its positions, with None where it is absent."""
    xy_m, present = trace.positions_m(times_s, [trace.ids.index(str(node))])
    return [
        tuple(xy.round(6).tolist()) if there else None
        for xy, there in zip(xy_m[:, 0], present[:, 0], strict=True)
    ]


def test_a_node_waits_drives_is_turned_stopped_and_moved(write):
    lines = ["# made by hand", "$god_ set-dist 0 1 2", *placed(0, 500, 500), *placed(1, 0, 900)]
    lines += at(100, 0, "setdest 900 500 10") + at(110, 0, "setdest 600 900 20")
    lines += at(115, 0, "setdest 0 0 0") + at(120, 0, "set X_ 2000")
    lines += ['$ns_ at 125 "$god_ set-dist 0 1 1"', "$ns at 130 {$node(0) setdest 2000 700 4};"]
    trace = load_trace(write("\n".join(lines)))
    assert (trace.start_s, trace.end_s, trace.describe()["format"]) == (0, 155, "ns-2 waypoints")
    assert where(trace, 0, 50.5, 105.5, 112.5) == [(500, 500), (555, 500), (600, 550)]
    assert where(trace, 0, 119.9, 120, 155) == [(600, 600), (2000, 600), (2000, 700)]
    assert where(trace, 1, 0, 77.7, 155) == [(0, 900)] * 3


def test_a_node_is_there_while_it_is_on_or_from_its_first_position(write):
    lines = placed(0, 500, 0) + at(0, 0, "setdest 900 0 10")
    for time_s, state in ((5, "ON"), (10.5, "OFF"), (20, "ON"), (30, "OFF")):
        lines += at(time_s, 0, f"switch {state}")
    lines += at(12, 1, "set X_ 700") + at(12, 1, "set Y_ 5")
    trace = load_trace(write("\n".join(lines)))
    assert where(trace, 0, 4.9, 5, 10.5, 15) == [None, (550, 0), (605, 0), None]
    assert where(trace, 0, 25, 30.1) == [(750, 0), None]
    assert where(trace, 1, 11.9, 12, 40) == [None, (700, 5), (700, 5)]


@pytest.mark.parametrize("seed", range(8))
def test_any_order_of_lines_gives_what_small_steps_give(write, seed):
    rng, lines, paths = random.Random(seed), [], {}
    for node in range(3):
        here = goal = (rng.randint(400, 900), rng.randint(400, 900))
        orders = {
            tick: (rng.randint(400, 900), rng.randint(400, 900), rng.choice([0, 8, 25, 40]))
            for tick in rng.sample(range(600), 5)
        }
        lines += placed(node, *here)
        speed, paths[node] = 0, []
        for tick in range(600):
            paths[node].append(here)
            if tick in orders:
                *goal, speed = orders[tick]
                lines += at(tick / 10, node, "setdest {} {} {}".format(*orders[tick]))
            share = min(1, speed / 10 / max(math.dist(here, goal), 1e-12))
            here = tuple(a + share * (b - a) for a, b in zip(here, goal, strict=True))
    rng.shuffle(lines)
    trace = load_trace(write("\n".join(lines)), end_s=59.9)
    times_s = np.arange(int(10 * trace.end_s)) / 10
    for node, path in paths.items():
        np.testing.assert_allclose(where(trace, node, *times_s), path[: len(times_s)], atol=1e-3)


def test_a_cut_keeps_a_node_that_has_no_waypoint_inside_it(write):
    path = write("\n".join(placed(0, 0, 500) + at(0, 0, "setdest 10000 500 10")))
    assert where(load_trace(path, start_s=300.5, end_s=310), 0, 300.5) == [(3005, 500)]
    assert load_trace(path, bbox=(4000, 0, 4100, 1000)).extent_m == (4000, 500, 4100, 500)


def test_one_node_that_starts_with_a_pause_is_not_taken_for_a_list_of_positions(write):
    lines = placed(0, 400, 500) + at(0, 0, "setdest 400 500 0")
    lines += at(10, 0, "setdest 600 500 20") + at(20, 0, "setdest 600 800 15")
    assert where(load_trace(write("\n".join(lines))), 0, 10, 15) == [(400, 500), (500, 500)]


def test_a_switch_late_in_a_list_of_positions_makes_them_all_waypoints(write, monkeypatch):
    monkeypatch.setattr(opening, "BLOCK_CHARACTERS", 300)
    text = ns2([(t, "a", 500 + 10 * t, 0) for t in range(30)]).replace("0.00", "10")
    assert where(load_trace(write(text)), 0, 5) == [(550, 0)]
    assert where(load_trace(write(text + at(30, 0, "switch OFF")[0])), 0, 5) == [(540, 0)]


@pytest.mark.parametrize(
    "text",
    [
        "0 400 500 20 600 500 60 600 900\n0 900 900\n0.0 700 100 10 700 2.0E2\n",
        "#3D\n0 400 500 1 20 600 500 1 60 600 900 9\n0 900 900 0\n0 700 100 0 10 700 200 0\n",
    ],
)
def test_bonnmotion(write, text):
    trace = load_trace(write(text))
    assert trace.describe()["format"] == "BonnMotion"
    assert where(trace, 0, 10, 40.5) == [(500, 500), (600, 705)]
    assert where(trace, 1, 60) + where(trace, 2, 5, 60) == [(900, 900), (700, 150), (700, 200)]


def test_a_table_of_six_columns_is_not_bonnmotion(write):
    text = "".join(f"{t} {k} {400 + 9 * t} {500 + k} 9 90\n" for t in range(4) for k in range(3))
    assert load_trace(write(text)).describe()["format"] == "table"


def test_the_waypoints_of_a_file_are_limited(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WAYPOINTS", 3)
    with pytest.raises(InputError, match="limit of 3 waypoints"):
        load_trace(write("0 400 500 20 600 500\n0 900 900 20 800 900\n"))
