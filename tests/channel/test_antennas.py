"""Antenna heights and powers by class, against the formulas."""

import math

import numpy as np
import pytest
import reference
from reference import losses_db
from scipy import stats

from gym_cv2x import Config, InputError
from gym_cv2x.mobility.scenario import make_scenario


def b1_db(d, one_m, other_m, f=5.9):
    """WINNER+ B1 between two real heights, and no less than free space."""
    effective = (one_m - 1) * (other_m - 1)
    near = 22.7 * math.log10(d) + 27 + 20 * math.log10(f)
    far = 40 * math.log10(d) + 7.56 - 17.3 * math.log10(effective) + 2.7 * math.log10(f)
    free_space = 20 * math.log10(d) + 46.4 + 20 * math.log10(f / 5)
    return max(free_space, near if d < 4 * effective * f * 1e9 / 3e8 else far)


def test_both_heights_enter_winner_b1():
    places_m, heights_m = [0, 30, 100, 400, 1500], [5, 1.5, 3, 1.5, 5]
    classes = {
        "mast": {"ids": [0, 4], "antenna_height_m": 5},
        "truck": {"ids": 2, "vehicle_type": 3},
    }
    trace = reference.driving([(x, 0) for x in places_m])
    found = losses_db(reference.simulator_on(trace, classes=classes, shadowing_std_db=0))
    for one, other in zip(*np.nonzero(~np.eye(5, dtype=bool)), strict=True):
        expected = b1_db(abs(places_m[one] - places_m[other]), heights_m[one], heights_m[other])
        assert found[one, other] == pytest.approx(expected, abs=0.15)


def test_under_the_papers_protocol_a_class_is_louder_in_one_direction_only():
    trace = reference.driving([(0, 0), (100, 0)])
    classes = {"loud": {"ids": [0], "tx_power_dbm": 30}}
    found = losses_db(reference.simulator_on(trace, classes=classes, shadowing_std_db=0))
    assert found[1, 0] == pytest.approx(reference.path_loss_db(100), abs=0.01)
    assert found[1, 0] - found[0, 1] == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize(
    ("one_m", "other_m", "mean_db", "std_db"),
    [(3, 3, None, None), (0.75, 0.75, 9, 4.5), (0.75, 3, 5, 4), (1.6, 1.6, 5, 4)],
)
def test_the_loss_behind_a_car_goes_by_the_two_heights(one_m, other_m, mean_db, std_db):
    """TR 37.885 §6.2.1. A car is 1.6 m high, and at 300 m the loss has no term of distance."""
    each = 120
    classes = {
        "one": {"ids": range(each), "antenna_height_m": one_m},
        "other": {"ids": range(each, 2 * each), "antenna_height_m": other_m},
    }
    trace = reference.driving([(0, 0)] * each + [(300, 0)] * each)
    fields = {"path_loss": "tr37885_highway", "shadowing_std_db": 0, "classes": classes}
    found = losses_db(reference.simulator_on(trace, **fields))[:each, each:]
    extra_db = found - reference.tr37885_db("tr37885_highway", "LOS", 300)
    if mean_db is None:
        assert abs(extra_db).max() < 0.05
        return
    blocked, z = 1 - (2.1013e-6 * 300**2 - 0.002 * 300 + 1.0193), mean_db / std_db
    mean_of_positive_part = mean_db * stats.norm.cdf(z) + std_db * stats.norm.pdf(z)
    assert extra_db.mean() == pytest.approx(blocked * mean_of_positive_part, rel=0.04)


def test_a_blocker_is_drawn_from_the_fleets_own_mix():
    """Antennas at 2 m clear every car, and lie below every truck, which a third of the fleet is."""
    classes = {
        "pair": {"ids": range(200), "antenna_height_m": 2},
        "truck": {"ids": range(200, 300), "vehicle_type": 3},
    }
    trace = reference.driving([(0, 0)] * 100 + [(300, 0)] * 200)
    fields = {"path_loss": "tr37885_highway", "shadowing_std_db": 0, "classes": classes}
    found = losses_db(reference.simulator_on(trace, **fields))[:100, 100:200]
    is_weaker = found > reference.tr37885_db("tr37885_highway", "LOS", 300) + 0.05
    assert is_weaker.mean() == pytest.approx(0.3916 / 3 * stats.norm.cdf(2), rel=0.08)


def test_what_cannot_heed_a_height_says_so():
    mast = {"mast": {"share": 0.1, "antenna_height_m": 5}}
    with pytest.warns(UserWarning, match="Antenna heights have no effect"):
        make_scenario(None, None, {"classes": mast, "path_loss": "free_space"})
    with pytest.raises(InputError, match="far field cannot take"):
        make_scenario(None, None, {"classes": mast, "channel": "far_field"})
    with pytest.raises(InputError, match="B1 counts antenna heights from 1 m"):
        make_scenario("highway", None, {"drop": "B"})
    with pytest.raises(InputError, match="density_per_km has no meaning"):
        Config(drop="A", density_per_km=10)
