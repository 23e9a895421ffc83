"""The channels of TR 36.885 and TR 37.885, and a user's own, against their formulas."""

import math

import numpy as np
import pytest
import reference
import shapely
from reference import links_of, losses_db
from scipy import stats

import gym_cv2x
from gym_cv2x import Config, InputError, LinkState
from gym_cv2x.channel.channel import WINDOWS_PER_EXACT_TILING
from gym_cv2x.mobility.manhattan import PITCH_M

STILL = {"shadowing_std_db": 0}
STILL_IN_TOWN = {"shadowing_std_db": 0, "nlos_shadowing_std_db": 0}
WALL = shapely.box(1002, 900, 1004, 1100)  # just east of the first vehicle of `reference.driving`


def states_of(simulator):
    return simulator.channel.link_states(np.arange(simulator.scenario.n_radios))


def two_groups(apart_m, each=150, speed_mps=0):
    start_m = [(0, 0)] * each + [(apart_m, 0)] * each
    return reference.driving(start_m, (0, speed_mps), 20), np.ix_(
        range(each), range(each, 2 * each)
    )


@pytest.mark.parametrize(
    ("model", "buildings", "expected_db"),
    [
        ("tr37885_highway", None, [66.3794, 86.3794, 106.3794]),
        ("tr37885_urban", None, [68.1913, 84.8913, 101.5913]),
        ("tr37885_urban", WALL, [80.0605, 110.0605, 140.0605]),
    ],
)
def test_the_check_values_of_tr_37_885_at_5_ghz(model, buildings, expected_db):
    trace = reference.driving([(x, 0) for x in (0, 10, 100, 1000)])
    fields = {
        "carrier_ghz": 5,
        "vehicle_blockage": False,
        **(STILL_IN_TOWN if buildings else STILL),
    }
    simulator = reference.simulator_on(trace, buildings=buildings, path_loss=model, **fields)
    assert losses_db(simulator)[0, 1:] == pytest.approx(expected_db, abs=0.01)


def test_the_check_values_round_a_corner():
    legs_m = [(20, 20), (50, 20), (50, 50), (100, 30), (100, 100), (200, 50)]
    expected_db = [93.12, 104.07, 119.66, 119.21, 138.87, 135.80]
    found = [reference.round_corner_db(*legs) for legs in legs_m]
    assert found == pytest.approx(expected_db, abs=0.03)  # and the next test holds us to that


@pytest.mark.parametrize("wrap_around", [True, False])
def test_every_link_of_the_manhattan_grid_is_b1_straight_on_or_round_one_corner(wrap_around):
    fields = {"n_vehicles": 120, "wrap_around": wrap_around, "retrace_m": 0, **STILL_IN_TOWN}
    simulator = reference.simulator_on(scenario="manhattan", **fields)
    losses, xy_m = losses_db(simulator), simulator.channel.positions_m
    size_m = 3 * np.array(PITCH_M)
    half_m = np.array([-206.5, -115, 206.5, 115])
    blocks = shapely.union_all(
        [
            shapely.box(*(np.tile(np.multiply(at, PITCH_M), 2) + half_m))
            for at in np.array(list(np.ndindex(8, 8))) - 2
        ]
    )
    in_street = abs(xy_m % PITCH_M - np.divide(PITCH_M, 2)) <= 10
    kinds = set()
    for a, b in zip(*np.triu_indices(120, 1), strict=True):
        offset_m = xy_m[b] - xy_m[a]
        offset_m -= wrap_around * size_m * np.round(offset_m / size_m)
        expected_db, kind = reference.path_loss_db(math.hypot(*offset_m)), "straight"
        if blocks.intersects(shapely.LineString([xy_m[a], xy_m[a] + offset_m])):
            kind = "corner" if (in_street[a] & in_street[b, ::-1]).any() else "parallel"
            expected_db = max(expected_db, reference.round_corner_db(*abs(offset_m)))
        kinds.add(kind)
        if kind == "parallel":
            assert losses[a, b] > 300
        else:
            assert losses[a, b] == pytest.approx(expected_db, abs=0.03)
    assert len(kinds) == 3


@pytest.mark.slow
@pytest.mark.parametrize("model", ["tr37885_urban", "tr37885_highway"])
def test_every_link_has_the_loss_of_its_state(model):
    simulator = reference.simulator_on(
        reference.coming_and_going(60),
        buildings=[shapely.box(1100, 1100, 1200, 1300), shapely.box(1300, 1000, 1350, 1200)],
        path_loss=model,
        blockage_std_db=0,
        **STILL_IN_TOWN,
    )
    for _ in range(25):
        losses = losses_db(simulator)
    states, xy_m = states_of(simulator), simulator.channel.positions_m
    links = np.argwhere(np.isfinite(losses))
    assert set(states[*links.T]) == set(LinkState)
    expected_db = [
        reference.tr37885_db(model, LinkState(states[a, b]).name, math.dist(xy_m[a], xy_m[b]))
        for a, b in links
    ]
    assert losses[*links.T] == pytest.approx(expected_db, abs=0.011)


@pytest.mark.parametrize(
    ("model", "apart_m", "probability"),
    [
        ("tr37885_urban", 4, 1.0),
        ("tr37885_urban", 100, 0.336),
        ("tr37885_urban", 300, 0.0343),
        ("tr37885_highway", 100, 0.840),
        ("tr37885_highway", 700, 0.315),
        ("tr37885_highway", 1100, 0.0),
    ],
)
def test_the_share_of_links_with_no_vehicle_in_the_way(model, apart_m, probability):
    trace, across = two_groups(apart_m)
    simulator = reference.simulator_on(trace, path_loss=model)
    simulator.advance()
    states = states_of(simulator)
    np.testing.assert_array_equal(states, states.T)
    assert (states[across] == LinkState.LOS).mean() == pytest.approx(probability, abs=0.01)


def test_a_vehicle_in_the_way_adds_a_normal_loss_that_is_never_a_gain():
    trace, across = two_groups(200)
    simulator = reference.simulator_on(trace, path_loss="tr37885_urban", **STILL)
    extra_db = losses_db(simulator)[across] - reference.tr37885_db("tr37885_urban", "LOS", 200)
    extra_db = extra_db[states_of(simulator)[across] == LinkState.NLOSV]
    shares = np.array([0.01, 0.2, 0.5, 0.8, 0.99])
    expected_db = stats.norm(5, 4).ppf(shares).clip(0)
    assert np.quantile(extra_db, shares) == pytest.approx(expected_db, abs=0.3)


def test_a_state_lasts_while_the_geometry_does():
    trace, across = two_groups(100, each=20, speed_mps=15)
    simulator = reference.simulator_on(trace, path_loss="tr37885_urban", **STILL)
    first = losses_db(simulator)[across]
    assert first.std() > 2
    for _ in range(WINDOWS_PER_EXACT_TILING + 1):
        np.testing.assert_allclose(losses_db(simulator)[across], first, atol=0.02)


def test_shadowing_has_the_spread_of_the_links_state():
    trace, across = two_groups(50)
    fields = {"path_loss": "tr37885_urban", "vehicle_blockage": False, "buildings": WALL}
    losses = losses_db(reference.simulator_on(trace, **fields))
    for links, state, apart_m, std_db in (
        (links_of(losses[:150, :150]), "LOS", 0, 3),
        (losses[across].ravel(), "NLOS", 50, 4),
    ):
        median_db = reference.tr37885_db("tr37885_urban", state, apart_m)
        assert stats.kstest(links, stats.norm(median_db, std_db).cdf).pvalue > 0.001


def test_shadowing_by_link_length_is_frozen_in_a_convoy_and_decorrelates_between_two():
    velocity_mps = np.repeat([(5, 0), (15, 0)], 120, axis=0)
    trace = reference.driving([(0, 0)] * 120 + [(50, 0)] * 120, velocity_mps)
    simulator = reference.simulator_on(trace, shadowing_driver="link_length")
    losses = np.array([losses_db(simulator) for _ in range(11)])
    np.testing.assert_array_equal(losses[10, :120, :120], losses[0, :120, :120])
    across = losses[:, :120, 120:].reshape(11, -1)
    assert across.std(axis=1) == pytest.approx(7, rel=0.03)
    for lag in (1, 10):  # the link grows by 1 m in a window, while its ends drive 2 m
        correlation = np.corrcoef(across[0], across[lag])[0, 1]
        assert correlation == pytest.approx(math.exp(-lag / 10), abs=0.025)


def by_state(distance_m, state):
    return 40 + 25 * np.log10(distance_m) + 3 * np.sin(distance_m / 40) + (0, 6, 30)[state]


def test_a_users_function_gives_the_loss_of_each_link():
    fields = {"path_loss": by_state, "vehicle_blockage": True, **STILL_IN_TOWN}
    building = shapely.box(1100, 1100, 1200, 1300)
    simulator = reference.simulator_on(reference.coming_and_going(60), buildings=building, **fields)
    losses, states = losses_db(simulator), states_of(simulator)
    xy_m, links = simulator.channel.positions_m, np.argwhere(np.isfinite(losses))
    assert set(states[*links.T]) == set(LinkState)
    expected_db = [by_state(math.dist(xy_m[a], xy_m[b]), states[a, b]) for a, b in links]
    assert losses[*links.T] == pytest.approx(expected_db, abs=0.05)


@pytest.mark.slow
def test_a_users_function_works_through_jobs_sweeps_and_stored_results(tmp_path, no_figures):
    small = {"n_vehicles": 60, "duration_s": 1, "warmup_s": 0.3, "seeds": 2}
    losses = [lambda d: np.vectorize(reference.path_loss_db)(d), lambda d: 60 + 30 * np.log10(d)]
    built_in = gym_cv2x.compare(["greedy"], **small)["greedy"]["prr_service"]
    here = gym_cv2x.compare(["greedy"], path_loss=losses[0], out=tmp_path / "one", **small)
    assert here["greedy"]["prr_service"] == pytest.approx(built_in, abs=0.01)
    assert gym_cv2x.Comparison.load(tmp_path / "one").to_dict() == here.to_dict()

    swept = gym_cv2x.sweep(["greedy"], path_loss=losses, out=tmp_path / "two", jobs=2, **small)
    table = swept.to_dataframe().query("metric == 'prr_service' and distance_m == 300")
    same, steeper = table.query("policy == 'greedy'")["mean"]
    assert same == here["greedy"]["prr_service"][-1]
    assert steeper < same - 0.1
    assert table.path_loss.nunique() == 2  # though both are called <lambda>


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"path_loss": lambda d: math.log10(d)}, "must take an array"),
        ({"path_loss": lambda d: -20 * np.log10(d)}, "A loss in dB is 0 or more"),
        ({"path_loss": lambda d: np.log10(500 - d)}, "gives nan|gives -"),
        ({"path_loss": by_state, "carrier_ghz": 2}, "carrier_ghz has no meaning"),
        ({"vehicle_blockage": True}, "vehicle_blockage has no meaning"),
        ({"nlos_shadowing_std_db": 6}, "nlos_shadowing_std_db has no meaning"),
        ({"path_loss": "tr37885_urban", "effective_antenna_height_m": 1}, "has no meaning"),
        ({"path_loss": "tr37885_urban", "nlos_shadowing_std_db": 6}, "without buildings"),
        ({"path_loss": "tr36885_urban"}, "corners of scenario 'manhattan'"),
        ({"buildings": WALL}, "ignores buildings"),
        ({"buildings": WALL, "path_loss": lambda d: 40 + d}, "ignores buildings"),
        ({"scenario": "manhattan", "buildings": WALL}, "buildings of its own"),
    ],
)
def test_a_channel_that_makes_no_sense_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        reference.simulator_on(**fields)


def test_shadowing_follows_the_model_unless_it_is_given():
    highway = Config().replace(path_loss="tr37885_highway")
    assert (highway.shadowing_std_db, highway.shadowing_correlation_m) == (3, 25)
    assert highway.replace(path_loss="winner_b1") == Config()
    assert Config(shadowing_std_db=7).replace(path_loss="tr37885_urban").shadowing_std_db == 7
