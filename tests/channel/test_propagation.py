"""Path loss and shadowing against their closed forms."""

import math

import numpy as np
import pytest
import reference
from reference import links_of, losses_db
from scipy import stats

from gym_cv2x import Config
from gym_cv2x.channel.channel import WINDOWS_PER_EXACT_TILING


def shadowing_in_sigmas(vehicles, speed_mps, windows, **fields):
    """[window, sender, receiver], for a convoy all on one point."""
    trace = reference.driving(np.zeros((vehicles, 2)), (speed_mps, 0), 20)
    simulator = reference.simulator_on(trace, **fields)
    return np.array([reference.path_loss_db(0) - losses_db(simulator) for _ in range(windows)]) / 7


def test_the_check_values_of_the_path_loss():
    trace = reference.driving([(x, 0) for x in (0, 10, 50, 100, 200, 300)])
    losses = losses_db(reference.simulator_on(trace, shadowing_std_db=0))
    assert losses[0, 1:] == pytest.approx([67.8, 88.0, 100.1, 112.1, 119.1], abs=0.051)


def test_path_loss_from_one_point_to_kilometres():
    distances_m = [0, *np.geomspace(0.5, 8000, 60)]
    trace = reference.driving([(x, 0) for x in [0, *distances_m]])
    losses = losses_db(reference.simulator_on(trace, shadowing_std_db=0))
    assert losses[0, 1:] == pytest.approx(
        [reference.path_loss_db(d) for d in distances_m], abs=0.001
    )


def test_free_space_is_friis():
    simulator = reference.simulator_on(
        reference.driving([(0, 0), (300, 400)]), shadowing_std_db=0, path_loss="free_space"
    )
    assert losses_db(simulator)[0, 1] == pytest.approx(
        20 * math.log10(4 * math.pi * 500 * 5.9 / 0.2998), abs=0.05
    )


@pytest.mark.parametrize("scenario", ["urban", "highway"])
@pytest.mark.parametrize("wrap_around", [True, False])
def test_distances_go_the_short_way_round_only_on_a_torus(scenario, wrap_around):
    simulator = reference.simulator_on(
        scenario=scenario, n_vehicles=50, shadowing_std_db=0, wrap_around=wrap_around
    )
    losses = losses_db(simulator)
    positions_m, side_m = simulator.channel.positions_m, simulator.channel.traffic.bounds_m[2]
    offsets_m = abs(positions_m[:, None] - positions_m)
    offsets_m = np.minimum(offsets_m, side_m - offsets_m) if wrap_around else offsets_m
    expected = np.vectorize(reference.path_loss_db)(np.linalg.norm(offsets_m, axis=2))
    assert links_of(losses) == pytest.approx(links_of(expected), abs=0.001)


def test_the_derived_constants():
    config = Config()
    assert config.sinr_threshold_db == pytest.approx(2.75, abs=0.01)
    thermal_dbm = 10 * math.log10(1.380649e-23 * 290 * 32 * 180e3 * 1000)
    assert config.noise_dbm == pytest.approx(thermal_dbm + 9, abs=0.005)


@pytest.mark.slow
def test_shadowing_is_normal_into_its_tails():
    draws = links_of(shadowing_in_sigmas(500, 10, 40, shadowing_correlation_m=0.001)).ravel()
    assert abs(draws.mean()) < 4 / math.sqrt(draws.size)
    assert draws.std() == pytest.approx(1, abs=0.002)
    assert stats.kstest(draws[:200_000], "norm").pvalue > 0.001
    for sigmas in (1, 2, 3, 4, 4.5):
        expected = draws.size * stats.norm.sf(sigmas)
        for count in ((draws > sigmas).sum(), (draws < -sigmas).sum()):
            assert abs(count - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize("speed_mps", [5, 20])
def test_shadowing_decorrelates_with_the_distance_that_both_drive(speed_mps):
    links = links_of(shadowing_in_sigmas(200, speed_mps, 11))
    assert links.std(axis=1) == pytest.approx(1, abs=0.025)  # from the first window on
    for lag in (1, 3, 10):
        expected = math.exp(-2 * speed_mps * 0.1 * lag / 10)
        assert np.corrcoef(links[0], links[lag])[0, 1] == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("symmetric", [True, False])
def test_standing_vehicles_keep_their_shadowing_when_the_tiles_change(symmetric):
    rng = np.random.default_rng(0)
    velocity_mps = rng.normal(0, 15, (60, 2)) * (np.arange(60) >= 30)[:, None]
    trace = reference.driving(rng.uniform(0, 300, (60, 2)), velocity_mps, 20)
    simulator = reference.simulator_on(trace, symmetric_shadowing=symmetric)
    first, slots = losses_db(simulator), simulator.channel.tiles.place
    for _ in range(WINDOWS_PER_EXACT_TILING):
        simulator.advance()
    standing = np.flatnonzero(simulator.channel.speeds_mps(np.arange(60)) == 0)
    among_them = np.ix_(standing, standing)
    np.testing.assert_array_equal(losses_db(simulator)[among_them], first[among_them])
    assert len(standing) == 30
    assert (simulator.channel.tiles.place[standing] != slots[standing]).any()


def test_links_are_independent():
    shadowing = shadowing_in_sigmas(400, 10, 12, shadowing_correlation_m=0.001)
    block = shadowing[:, :200, 200:]
    corners = [block[:, ::2, ::2], block[:, 1::2, ::2], block[:, ::2, 1::2], block[:, 1::2, 1::2]]
    samples = np.array([corner.ravel() for corner in corners])
    limit = 4 / math.sqrt(samples.shape[1])
    for values in (samples, samples**2):
        assert abs(links_of(np.corrcoef(values))).max() < limit
    # Four links round a square share their vehicles' keys.
    assert abs(samples.prod(axis=0).mean()) < limit
    # No vehicle is lucky on all its links.
    assert block.mean(axis=2).std() == pytest.approx(200**-0.5, rel=0.06)


def test_shadowing_is_symmetric_unless_asked_otherwise():
    both_ways = shadowing_in_sigmas(100, 10, 3)[-1]
    np.testing.assert_array_equal(both_ways, both_ways.T)
    one_way = shadowing_in_sigmas(100, 10, 3, symmetric_shadowing=False)[-1]
    assert abs(np.corrcoef(links_of(one_way), links_of(one_way.T))[0, 1]) < 0.06


def test_an_arrival_starts_with_full_shadowing_and_no_power_before():
    trace = reference.driving(np.zeros((200, 2)))
    trace = trace[(trace[:, 1] < 100) | (trace[:, 0] >= 1)]
    simulator = reference.simulator_on(trace)
    before = [losses_db(simulator) for _ in range(10)][-1]
    assert np.isinf(before[100:]).all()
    assert losses_db(simulator)[100:, :100].std() == pytest.approx(7, rel=0.03)
