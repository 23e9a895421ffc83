"""One class learns, among the others."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.envs import FleetCollector

CLASSES = {
    "truck": {"share": 0.25, "tx_power_dbm": 20},
    "own": {"share": 0.25, "policy": "greedy"},
    "ear": {"ids": [0], "listens_only": True},
}
ROAD = {"n_vehicles": 40, "duration_s": 3, "warmup_s": 0.3, "classes": CLASSES}
every_protocol = pytest.mark.parametrize("protocol", ["paper", "nr"])


@every_protocol
@pytest.mark.parametrize(
    ("learner_class", "expected"), [("truck", {"truck"}), (None, {"truck", "default"})]
)
def test_only_the_learners_are_ever_due(protocol, learner_class, expected):
    fields = ROAD | {"protocol": protocol, "learner_class": learner_class}
    single, learners = gym.make("CV2X-Mode4-v0", **fields).unwrapped, set()
    for seed in range(12):
        vehicle = single.reset(seed=seed)[1]["vehicle"]
        learners.add(single.vehicle_classes()[vehicle])
    fleet, due, finished = gym.make("CV2X-Mode4-Fleet-v0", **fields).unwrapped, set(), set()
    (_, info), is_over = fleet.reset(seed=0), False
    while not is_over:
        due |= set(fleet.vehicle_classes()[info["due"]])
        *_, is_over, info = fleet.step(np.zeros(40, int))
        finished |= set(fleet.vehicle_classes()[info["finished"]])
    assert learners == due == finished == expected
    assert (info["subchannel"] < 0).tolist() == [True] + [False] * 39  # but all others send


@every_protocol
def test_a_reward_and_a_feature_know_the_class(protocol):
    is_truck = gym_cv2x.Feature(lambda seen: seen.vehicle_class == "truck", name="is_truck")
    fields = ROAD | {"features": [is_truck], "reward": lambda held: held.vehicle_class == "truck"}
    env = gym.make("CV2X-Mode4-Fleet-v0", protocol=protocol, **fields)
    batch = FleetCollector(env, seed=0).collect(lambda rows: np.zeros(len(rows), int), 50)
    assert set(batch.reward) == {0, 1}
    assert batch.reward.tolist() == batch.observation[:, 0].tolist()


def test_the_checker_passes_with_a_choice_of_rate():
    fields = {
        "protocol": "nr",
        "packets": "on_demand",
        "rri_choices_ms": [100, 20],
        "reward": "age",
    }
    env = gym.make("CV2X-Mode4-v0", learner_class="truck", **ROAD | fields)
    check_env(env.unwrapped, skip_render_check=True)
    assert [setting.rri_ms for setting in env.unwrapped.layout.settings] == [100, 20]
    assert (
        gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).unwrapped.config
        == env.unwrapped.config
    )
    with pytest.warns(UserWarning, match="gains by silence"):
        gym.make("CV2X-Mode4-v0", **ROAD | fields | {"reward": "own_prr"})


@pytest.mark.parametrize(("name", "message"), [("truk", "'truck'"), ("ear", "nothing to learn")])
def test_a_class_that_cannot_learn_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        gym.make("CV2X-Mode4-v0", learner_class=name, **ROAD)


@pytest.mark.slow
def test_one_class_is_trained_among_the_others_and_then_compared(tmp_path):
    learning = pytest.importorskip("gym_cv2x.learning", exc_type=ImportError)
    fields = ROAD | {"protocol": "nr", "packets": "on_demand", "rri_choices_ms": [100, 20]}
    small = {"reservations": 64, "rollout": 64, "reward": "age", "background": "3gpp"}
    learning.train(tmp_path, learner_class="truck", **fields, **small)
    result = gym_cv2x.compare([tmp_path], adopters="truck", background="3gpp", seeds=1, **fields)
    airtime = {name: own["airtime_share"] for name, own in result.results[0]["classes"].items()}
    assert airtime["truck"] > 0.015 and airtime["default"] == pytest.approx(0.01, rel=0.1)
    with pytest.raises(InputError, match="learner_class"):
        learning.train(tmp_path, learner_class="default", **fields, **small)

    fleet = learning.make_fleet_vec_env(2, learner_class="truck", reward="age", **fields)
    fleet.reset()
    assert (fleet.step(np.zeros(2, int))[1] < 0).all()


@pytest.mark.filterwarnings("ignore:.*has no")
@pytest.mark.parametrize("seed", [None, 3])
def test_an_episode_without_the_learners_class_pays_no_reward(seed):
    few = {"n_vehicles": 5, "warmup_s": 0.1, "duration_s": 0.2}
    env = gym.make("CV2X-Mode4-v0", classes={"a": {"share": 0.001}}, learner_class="a", **few)
    with pytest.raises(InputError, match="No vehicle of the class 'a' chooses"):
        env.reset(seed=seed)
