"""Which links buildings block, against Shapely and a real town."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import reference
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import gym_cv2x
from gym_cv2x import LinkState
from gym_cv2x.channel.walls import are_blocked, walls_of
from gym_cv2x.cli import main

URBAN = {"path_loss": "tr37885_urban"}
HERSFELD_PAIRS = [595, 686, 1709, 2324, 6063]
HERSFELD_BLOCKED = [29, 255, 981, 2069, 5893]


def random_town(rng, count):
    """Concave, self-crossing and overlapping outlines, large and small, some with a courtyard."""
    shapes = []
    for centre_m in rng.uniform(1000, 1500, (count, 2)):
        size_m = rng.choice([4, 15, 60])
        outline = shapely.Polygon(centre_m + rng.normal(0, size_m, (rng.integers(3, 9), 2)))
        ring = shapely.Point(centre_m).buffer(size_m, 2).exterior.buffer(size_m / 5, 1)
        shapes.append(outline if rng.random() < 0.7 else ring)
    return gym_cv2x.load_buildings(shapes)


def touches(buildings, starts_m, ends_m):
    lines = shapely.linestrings(np.stack([starts_m, ends_m], axis=1))
    found = np.zeros(len(lines), bool)
    found[shapely.STRtree(buildings.polygons).query(lines, "intersects")[0]] = True
    return found


def hidden(simulator):
    vehicles = np.arange(simulator.scenario.n_radios)
    return simulator.channel.link_states(vehicles) == LinkState.NLOS


@pytest.mark.slow
@given(seed=st.integers(0, 2**32), count=st.sampled_from([1, 10, 150]))
def test_a_line_is_blocked_where_shapely_says_that_it_meets_a_building(seed, count):
    rng = np.random.default_rng(seed)
    buildings, starts_m = random_town(rng, count), rng.uniform(1000, 1500, (600, 2))
    offsets_m = rng.normal(0, 1, (600, 2)) * rng.choice([3, 40, 300], (600, 1))
    offsets_m[:50, 0] = offsets_m[50:100, 1] = 0
    starts_m[::7] = starts_m[::7] // 16 * 16 + 7  # on the corners of the cells
    ends_m = (starts_m + offsets_m).clip(1000, 1500)
    walls = tuple(walls_of(buildings, (1000, 1000, 1500, 1500)))
    found = are_blocked(walls, starts_m, ends_m)
    np.testing.assert_array_equal(found, touches(buildings, starts_m, ends_m))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*inside a building")
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), symmetric=st.booleans())
def test_the_channel_follows_vehicles_that_move_come_and_go(seed, symmetric):
    buildings = random_town(np.random.default_rng(seed), 25)
    fields = {"retrace_m": 0, "symmetric_shadowing": symmetric, **URBAN}
    trace = reference.coming_and_going(40, 14, seed)
    simulator = reference.simulator_on(trace, seed, buildings=buildings, **fields)
    for window in range(125):
        simulator.advance()
        if window % 10 in (0, 1):
            there, xy_m = simulator.present, simulator.channel.positions_m
            a, b = np.nonzero(there[:, None] & there & ~np.eye(len(there), dtype=bool))
            expected = touches(buildings, xy_m[a], xy_m[b])
            np.testing.assert_array_equal(hidden(simulator)[a, b], expected)


@pytest.mark.parametrize("channel", ["exact", "far_field"])
def test_a_state_is_at_most_retrace_m_out_of_date(channel):
    trace = reference.driving([(0, 0), (100, -50)], [(0, 0), (0, 10)])
    wall = shapely.box(1049, 999, 1051, 1100)  # hides the second from y = −2.04 m on
    simulator = reference.simulator_on(trace, buildings=wall, channel=channel, **URBAN)
    while simulator.window < 0 or not hidden(simulator)[0, 1]:
        simulator.advance()
    assert -2.04 <= simulator.channel.positions_m[1, 1] - 1000 <= -2.04 + 5 + 1


def test_courtyards_are_open_and_a_vehicle_indoors_is_hidden_from_all():
    block = shapely.box(980, 980, 1120, 1120).difference(shapely.box(990, 990, 1110, 1110))
    trace = reference.driving([(0, 0), (100, 100), (-15, 0), (-15, 30), (200, 0)])
    with pytest.warns(UserWarning, match=r"40\.0% of the positions"):
        simulator = reference.simulator_on(trace, buildings=block, **URBAN)
    simulator.advance()
    (in_sight,) = np.argwhere(np.triu(~hidden(simulator), 1))
    assert sorted(simulator.channel.positions_m[in_sight, 0]) == [1000, 1100]


@pytest.mark.slow
def test_the_blocked_pairs_of_hersfeld_in_trace_info_and_in_the_channel(shared, capsys):
    fcd, poly = (shared / "reference" / f"hersfeld.{kind}.xml.gz" for kind in ("fcd", "poly"))
    cut = ["--start", "200", "--end", "200.5"]
    assert main(["trace", "info", str(fcd), "--buildings", str(poly), "--json", *cut]) == 0
    report = json.loads(capsys.readouterr().out)["buildings"]
    assert [band["pairs"] for band in report["blocked"]] == HERSFELD_PAIRS
    assert [band["blocked"] for band in report["blocked"]] == HERSFELD_BLOCKED
    assert len(gym_cv2x.load_buildings(poly)) == 3159  # five more outlines are courtyards

    simulator = reference.simulator_on(fcd, buildings=poly, warmup_s=19, **URBAN)
    simulator.advance()
    there = np.flatnonzero(simulator.present)
    xy_m = simulator.channel.positions_m[there]
    apart_m = reference.links_of(np.linalg.norm(xy_m[:, None] - xy_m, axis=2))
    is_hidden = reference.links_of(hidden(simulator)[np.ix_(there, there)])
    counts = np.histogram(apart_m[is_hidden], [0, 50, 100, 200, 300, 500])[0]
    assert counts.tolist() == HERSFELD_BLOCKED


def test_an_env_among_buildings_is_copied_in_the_middle_of_an_episode():
    fields = {"scenario": "manhattan", "n_vehicles": 80, "decoding": "bler"}
    env = gym.make("CV2X-Mode4-v0", **fields, path_loss=lambda d, state: 50 + d / 5 + 9 * state)
    env.reset(seed=0)
    env.step(3)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env.unwrapped.simulator))]
    steps = [[each.step(action)[:2] for action in (5, 9)] for each in (env, copies[0])]
    np.testing.assert_equal(*steps)
    while copies[1].window < env.unwrapped.simulator.window:
        copies[1].advance()
    powers = [each.channel.power_matrix() for each in (copies[1], env.unwrapped.simulator)]
    np.testing.assert_array_equal(*powers)
