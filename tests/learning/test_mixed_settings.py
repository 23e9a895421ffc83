"""Training on a mix of settings, and the warning for a model that is scored far from them."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.mobility.crowding import crowding_of
from gym_cv2x.mobility.scenario import make_scenario

learning = pytest.importorskip("gym_cv2x.learning", exc_type=ImportError)
PPO = pytest.importorskip("stable_baselines3").PPO
BRIEF = {"seeds": 1, "warmup_s": 0.2, "duration_s": 0.2}
RANKED = {"action": "rank", "ranks": 5}


def test_crowding_is_the_density_times_the_length_or_the_whole_fleet():
    road = make_scenario("highway", None, {"n_vehicles": 200, "density_per_km": 100})
    assert crowding_of(road) == pytest.approx([61, 200], rel=0.05)


def test_each_variant_gets_its_share_of_the_sub_envs():
    variants = [{"speed_kmh": speed} for speed in (18, 90)]
    features = ["sensed_power", "unsensed", "own", "speed"]
    fleet = learning.make_fleet_vec_env(
        7, scenario="highway", features=features, variants=variants, seed=0
    )
    for observations in (fleet.reset(), fleet.step(np.zeros(7, int))[0]):
        assert list(50 * observations[:, -1] > 12) == [False] * 4 + [True] * 3


@pytest.mark.parametrize(
    ("variants", "said"),
    [
        ([], "from 1 to"),
        ({"n_vehicles": 9}, "dicts of changes"),
        ([{}] * 5, "num_envs = 4"),
        ([{}, RANKED], "must share"),
    ],
)
def test_wrong_variants_are_refused(variants, said):
    with pytest.raises(InputError, match=said):
        learning.make_fleet_vec_env(4, variants=variants)


def test_a_saved_model_warns_only_far_from_what_it_has_met(tmp_path):
    fleet = learning.make_fleet_vec_env(
        2, variants=[{"n_vehicles": 400}, {"n_vehicles": 800}], **RANKED
    )
    PPO("MlpPolicy", fleet, n_steps=32).save(tmp_path / "model")
    model = PPO.load(tmp_path / "model")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*It was trained with")
        gym_cv2x.compare({"mine": model}, n_vehicles=600, **BRIEF)
    with pytest.warns(
        UserWarning,
        match=r"mine: It was trained with 400 to \d+ .* 1,500 m, and is scored with 200",
    ):
        result = gym_cv2x.compare({"mine": model}, **BRIEF)
    assert "It was trained with" in " ".join(str(result).split())


def test_a_model_of_one_vehicle_and_an_agent_warn_too(tmp_path):
    model = PPO("MlpPolicy", gym.make("CV2X-Mode4-v0", n_vehicles=40, **RANKED))
    agent = learning.train(tmp_path, n_vehicles=40, reservations=64, rollout=64, duration_s=3)
    for policy in (model, agent):
        with pytest.warns(UserWarning, match="and is scored with"):
            gym_cv2x.compare([policy], **BRIEF)
