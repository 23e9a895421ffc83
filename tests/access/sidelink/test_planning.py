"""`central` on the sidelink, and the rewards that price what a sender does to others."""

import gymnasium as gym
import pytest

import gym_cv2x
from gym_cv2x import InputError, Reward
from gym_cv2x.envs import FleetCollector
from gym_cv2x.policies import make_policy

ROAD = {"scenario": "highway", "n_vehicles": 60, "density_per_km": 200, "seeds": 1}
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("protocol", ["lte", "nr"])
def test_with_a_slot_for_everyone_central_loses_nothing_to_others(protocol):
    found = gym_cv2x.compare(
        ["central:keep=1", "3gpp"], protocol=protocol, warmup_s=4, duration_s=1, **ROAD
    )
    central, standard = (found[label]["loss"] for label in found)
    assert central["half_duplex"] == central["interference"] == 0 < standard["half_duplex"]
    assert found["central:keep=1"]["replaced_share"] == 0


@pytest.mark.filterwarnings("ignore:This is no longer the task")
@pytest.mark.parametrize("packets", ["periodic", "aperiodic", "cam"])
def test_central_is_above_the_best_rule_whenever_packets_come(packets):
    brief = {"n_vehicles": 80, "density_per_km": 80, "warmup_s": 4, "duration_s": 2, "seeds": 1}
    brief |= {"task": "nr-aperiodic", "packets": packets, "packet_bytes": 1000}
    found = gym_cv2x.compare(["central", "rule-tuned"], baselines=False, **brief)
    assert found["central"]["score"] > found["rule-tuned"]["score"]


def test_central_sends_with_the_setting_that_it_is_given():
    rates = {"packets": "on_demand", "rri_choices_ms": "100/50", "power_choices_dbm": "23/13"}
    labels = ["central", "central:power_dbm=13", "central-paced:usual_ms=10"]
    found = gym_cv2x.compare(labels, protocol="nr", warmup_s=4, duration_s=1, **ROAD, **rates)
    usual, faint, fast = (found[label]["energy_j_per_s"] for label in labels)
    assert (faint / usual, fast / usual) == pytest.approx((0.1, 2), rel=0.05)
    with pytest.raises(InputError, match="rri_choices_ms"):
        gym_cv2x.compare(["central-paced"], protocol="nr")


def collected(reward, **keywords):
    keywords = {"protocol": "nr", "scenario": "highway", "duration_s": 30} | keywords
    env = gym.make("CV2X-Mode4-Fleet-v0", reward=reward, observe="due", **keywords)
    return FleetCollector(env, seed=0).collect(make_policy("random"), 1500)


def test_the_age_that_senders_cause_is_the_age_that_losses_add():
    """With few collisions each has one culprit, and adds one period of age for one period."""
    road = {"n_vehicles": 60, "density_per_km": 200, "awareness_m": 100, "packets": "periodic"}
    caused, destroyed = (
        collected(Reward(function, needs=["age_caused", "destroyed"]), **road).reward
        for function in (lambda held: held.age_caused_s2, lambda held: held.destroyed)
    )
    assert ((caused > 0) == (destroyed > 0)).all() and destroyed.any()
    # The k-th loss in a row adds k of those, and a random grant lasts for ten packets.
    assert 0.1**2 < caused.sum() / destroyed.sum() < 10 * 0.1**2


def test_the_groups_reward_is_the_metrics_share():
    trucks = {"truck": {"types": "truck", "group": 6}}
    road = {"drop": "C", "n_vehicles": 72, "classes": trucks}
    rewards = collected("group_delivery", learner_class="truck", background="random", **road).reward
    result = gym_cv2x.compare(
        ["random"], protocol="nr", scenario="highway", seeds=2, duration_s=20, **road
    )
    assert rewards.mean() == pytest.approx(
        result["random"]["classes"]["truck"]["group_delivery_share"], abs=0.03
    )
    with pytest.raises(InputError, match="needs a class with a group"):
        gym.make("CV2X-Mode4-v0", protocol="nr", reward="group_delivery")
