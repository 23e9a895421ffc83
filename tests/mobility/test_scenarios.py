import numpy as np
import pytest
import reference
from scipy.spatial import KDTree

from gym_cv2x import InputError
from gym_cv2x.mobility.scenario import make_scenario

COLOGNE_NEIGHBOURS = [7, 16, 26, 37, 50, 62]


def traffic(name=None, seed=0, trace=None, **fields):
    return make_scenario(name, trace, fields).traffic(seed)


def speeds_mps(vehicles, windows):
    side_m = vehicles.bounds_m[2]
    moved_m = (
        np.diff(vehicles.next_windows(windows)[0], axis=0) + side_m / 2
    ) % side_m - side_m / 2
    return np.linalg.norm(moved_m, axis=2) * 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vehicles", "tolerance"),
    [(200, 0.08), (3000, 0.08), (300, 0.2), (400, 0.2), (500, 0.2), (1300, 0.2)],
)
def test_the_city_has_about_the_neighbours_of_cologne(vehicles, tolerance):
    counts = []
    for seed in range(1 + 4000 // vehicles):
        city = traffic("urban", seed, n_vehicles=vehicles)
        for positions_m in city.next_windows(400)[0][::100]:
            tree = KDTree(positions_m % city.bounds_m[2], boxsize=city.bounds_m[2])
            counts.append(tree.count_neighbors(tree, np.arange(50, 301, 50)) / city.n_vehicles - 1)
    assert np.mean(counts, axis=0) == pytest.approx(COLOGNE_NEIGHBOURS, rel=tolerance, abs=1)


def test_city_vehicles_queue_at_signals_and_drive_on():
    speeds = speeds_mps(traffic("urban"), 1500)
    assert 0.05 < (speeds < 0.3).mean() < 0.4
    assert speeds.max() <= 1.15 * 50 / 3.6
    assert speeds.mean(axis=0).min() > 1


@pytest.mark.parametrize("density_per_km2", [145, 2000])
def test_city_vehicles_keep_their_distance_in_a_lane(density_per_km2):
    city = traffic("urban", density_per_km2=density_per_km2)
    city.next_windows(1000)
    cars = city._cars
    ahead_m = (cars.along_m[cars.leader] - cars.along_m) % city.bounds_m[2]
    assert ahead_m[cars.leader != np.arange(200)].min() > 7.49


def test_the_highway():
    road = traffic("highway")
    assert road.bounds_m == (0, 0, 2000, 24)
    assert speeds_mps(road, 50) == pytest.approx(70 / 3.6)
    assert set(road.next_windows(1)[0][0, :, 1]) == {2, 6, 10, 14, 18, 22}


def test_n_vehicles_changes_the_area_and_keeps_the_density():
    assert traffic("urban", n_vehicles=800).bounds_m[2] == pytest.approx(
        2 * traffic("urban").bounds_m[2]
    )
    assert traffic("highway", n_vehicles=800).bounds_m[2] == 8000


@pytest.mark.parametrize("name", ["urban", "highway"])
def test_traffic_does_not_depend_on_how_it_is_asked_for(name):
    whole, pieces = traffic(name), traffic(name)
    joined = np.concatenate([pieces.next_windows(count)[0] for count in (1, 30, 9)])
    np.testing.assert_allclose(whole.next_windows(40)[0], joined, atol=1e-6)


def test_each_seed_equips_another_share():
    trace = reference.driving([(10 * x, 0) for x in range(100)])
    chosen = [
        set(traffic(None, seed, trace, equipped_share=0.6).next_windows(1)[0][0, :, 0])
        for seed in (0, 0, 1)
    ]
    assert [len(places) for places in chosen] == [60, 60, 60]
    assert chosen[0] == chosen[1] != chosen[2]


def test_episodes_start_at_seeded_offsets_inside_a_long_trace():
    trace = reference.driving([(0, 0)], (1, 0), 100)
    starts_s = []
    for seed in range(40):
        positions_m, present = traffic(None, seed, trace, duration_s=7).next_windows(100)
        assert present.all()
        starts_s.append(positions_m[0, 0, 0] - 1000)
    assert min(starts_s) < 15 < 75 < max(starts_s) <= 90


def test_the_default_duration_is_40_s_or_what_the_trace_has():
    durations_s = [
        make_scenario(None, reference.driving([(0, 0)], 0, seconds), {}).config.duration_s
        for seconds in (10, 100)
    ]
    assert durations_s == [7, 40]


@pytest.mark.parametrize(
    ("name", "trace", "fields", "message"),
    [
        ("urbn", None, {}, "Did you mean 'urban'"),
        (None, None, {"subbands": 2}, "Did you mean 'sub_bands'"),
        (None, None, {"sub_bands": 4}, "sub_bands must be a whole number from 1 to 3"),
        (None, None, {"sub_bands": True}, "sub_bands must be"),
        (None, None, {"equipped_share": 60}, "equipped_share must be a number from 0 to 1"),
        (None, None, {"noise_dbm": float("nan")}, "noise_dbm must be"),
        (None, None, {"allow_keep": "no"}, "allow_keep must be true or false"),
        (None, None, {"duration_s": 0.01}, "at least one window"),
        (None, None, {"reservation_min_windows": 16}, "must not exceed"),
        (None, None, {"n_vehicles": 10**9}, "n_vehicles must be a whole number from 0 to 50000"),
        (None, None, {"n_vehicles": 30_000, "channel": "exact"}, "at most 10,000"),
        (None, None, {"n_vehicles": 30_000, "subchannels": 1000}, "the limit is 5,000"),
        (None, None, {"sensing": "gated_senders", "channel": "far_field"}, "needs every link"),
        ("highway", None, {"density_per_km2": 9}, "does not apply to scenario 'highway'"),
        ("urban", "koln.tr", {}, "not both"),
        (None, "missing.tr", {}, "missing.tr"),
        (None, "koln.tr", {"n_vehicles": 9}, "n_vehicles does not apply to a trace"),
        (None, reference.driving([(0, 0)]), {"duration_s": 7.1}, "lasts 10 s: too short"),
        (None, reference.driving([(0, 0)]), {"warmup_s": 10}, "lasts 10 s: too short"),
    ],
)
def test_mistakes_are_named(name, trace, fields, message):
    with pytest.raises(InputError, match=message):
        make_scenario(name, trace, fields)


def test_a_fleet_too_dense_to_store_is_refused():
    simulator = reference.simulator_on(reference.driving(np.zeros((15_000, 2)), 0, 1), warmup_s=0)
    with pytest.raises(InputError, match="too close together"):
        simulator.advance()
