"""TR 36.885's urban grid."""

import numpy as np
import pytest
import shapely

from gym_cv2x.mobility.scenario import make_scenario

SIZE_M = np.array([3 * 433, 3 * 250])


@pytest.fixture(scope="module")
def scenario():
    return make_scenario("manhattan", None, {})


@pytest.fixture(scope="module")
def positions_m(scenario):
    return scenario.traffic(0).next_windows(1200)[0]


def test_a_lane_has_a_vehicle_every_2_5_seconds(scenario):
    assert scenario.traffic(0).bounds_m[2:] == tuple(SIZE_M)
    lanes_m = 4 * 3 * SIZE_M.sum()
    assert lanes_m / scenario.n_radios == pytest.approx(2.5 * 60 / 3.6, rel=0.001)


@pytest.mark.slow
def test_vehicles_keep_to_the_right_lanes_and_out_of_the_blocks(scenario, positions_m):
    blocks = shapely.union_all(scenario.buildings.polygons)
    assert not shapely.contains_xy(blocks, *positions_m[::10].T).any()
    step_m = np.diff(positions_m, axis=0)
    step_m -= SIZE_M * np.round(step_m / SIZE_M)
    assert abs(step_m).sum(axis=2) == pytest.approx(np.full((1199, 590), 60 / 36))
    off_centre_m = positions_m[1:] % (433, 250) - (216.5, 125)
    eastwards, northwards = np.isclose(step_m, 60 / 36).transpose(2, 0, 1)
    assert set(off_centre_m[eastwards, 1].round(6)) == {-1.75, -5.25}
    assert set(off_centre_m[northwards, 0].round(6)) == {1.75, 5.25}


def test_at_a_crossing_half_go_on_and_a_quarter_turn_each_way(positions_m):
    in_crossing = (abs(positions_m % (433, 250) - (216.5, 125)) < 10).all(axis=2)
    turns = []
    for track_m, inside in zip(positions_m.swapaxes(0, 1), in_crossing.T, strict=True):
        heading = np.sign(np.diff(track_m, axis=0).round(6))
        enters, leaves = (np.flatnonzero(np.diff(1 * inside) == way) for way in (1, -1))
        for before, after in zip(enters, leaves[int(inside[0]) :], strict=False):
            turns.append(np.linalg.det(heading[[before, after]]))
    assert len(turns) > 3000
    shares = [np.isclose(turns, turn).mean() for turn in (-1, 0, 1)]
    assert shares == pytest.approx([0.25, 0.5, 0.25], abs=0.025)
