"""The tasks' agents, and the rules that they are compared with."""

import subprocess
import sys

import numpy as np
import pytest

import gym_cv2x
from gym_cv2x import TASKS
from gym_cv2x.access.scales import POWER_SCALE_DB
from gym_cv2x.mobility.scenario import TRAFFIC_FIELDS, make_scenario
from gym_cv2x.observe.features import APPROACH_SCALE_MPS, DISTANCE_SCALE_M
from gym_cv2x.policies import Cheapest, make_policy

OF_SIDELINK = [name for name, task in TASKS.items() if task.earlier_agents]
RESOURCES = 6


def alike(vehicles=1, **features):
    """Resources that differ only in the features given."""
    usual = dict.fromkeys(["sensed_power", "mean_power", "rsrp", "delay", "band_position"], 0.0)
    usual |= {"sender_distance": 1.0, "sender_approach": 0.5, "unsensed": False, "own": False}
    seen = {
        name: np.broadcast_to(value, (vehicles, RESOURCES)).copy()
        for name, value in (usual | features).items()
    }
    return seen | {"chosen_power": np.zeros(vehicles)}


def cheapest_of(seen, **keywords):
    return Cheapest(spread_db=0.001, **keywords).choose(seen, np.random.default_rng(0))[0]


def test_the_rule_trades_power_against_delay():
    seen = alike(sensed_power=np.array([9, 3, 9, 9, 9, 0]) / POWER_SCALE_DB)
    seen["delay"][:] = np.linspace(0, 1, RESOURCES)
    assert cheapest_of(seen, late_db=3.7) == 5  # 0.8 × 3.75 dB makes up for 3 dB
    assert cheapest_of(seen, late_db=3.8) == 1
    seen["unsensed"][0, 1] = True
    assert cheapest_of(seen, late_db=3.8) == 5


def test_the_rule_shares_with_the_vehicle_that_will_be_farthest():
    seen = alike(
        sender_distance=np.array([50, 300, 280, 50, 50, 50]) / DISTANCE_SCALE_M,
        sender_approach=0.5 + np.array([0, 20, -20, 0, 0, 0]) / APPROACH_SCALE_MPS,
    )
    assert cheapest_of(seen, near_db=10, ahead_s=0.4) == 1
    assert cheapest_of(seen, near_db=10, ahead_s=0.6) == 2


def test_the_rule_takes_its_own_half_of_the_period_and_a_quiet_slot():
    phases, slot_power = np.arange(RESOURCES) / RESOURCES, np.array([3, 1, 2, 3, 2, 1]) / 10
    for east, expected in ((1.0, 1), (0.0, 5)):
        seen = alike(slot_phase=phases, slot_power=slot_power) | {
            "heading": np.array([[east, 0.5]])
        }
        assert cheapest_of(seen, heading_db=30, slot_share=0.1) == expected


def test_the_rules_noise_gives_a_softmax():
    powers_db = np.arange(RESOURCES, dtype=float)
    seen = alike(20_000, sensed_power=powers_db / POWER_SCALE_DB)
    choices = Cheapest(k=2, spread_db=2).choose(seen, np.random.default_rng(0))
    weights = np.exp(-np.maximum(powers_db, 1) / 2)
    assert np.bincount(choices) / len(choices) == pytest.approx(weights / weights.sum(), abs=0.01)


def test_the_rule_keeps_only_what_it_chose_by_sensing():
    seen = alike(2, own=np.arange(RESOURCES) == 3, sensed_power=np.arange(RESOURCES) / 10)
    seen["chosen_power"][1] = 1
    assert list(Cheapest(keep=1, spread_db=0.001).choose(seen, np.random.default_rng(0))) == [3, 0]


@pytest.mark.parametrize("rule", ["3gpp", "cheapest"])
def test_a_fixed_setting_is_used(rule):
    labels = [rule, f"{rule}:power_dbm=3", f"{rule}:copies=2"]
    brief = {"n_vehicles": 30, "density_per_km": 30, "warmup_s": 3, "duration_s": 1}
    result = gym_cv2x.compare(labels, task="nr-congested", baselines=False, seeds=1, **brief)
    usual, faint, twice = (result[label]["energy_j_per_s"] for label in labels)
    assert (faint / usual, twice / usual) == pytest.approx((0.01, 2), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", OF_SIDELINK)
def test_an_agent_beats_the_tuned_standard(name):
    policies = ["3gpp-tuned", "ppo"]
    result = gym_cv2x.compare(policies, task=name, baselines=False, seeds=[77], duration_s=5)
    standard, agent = (result[label]["prr_service"][-1] for label in policies)
    assert agent > standard + 0.01
    assert result["ppo"]["replaced_share"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_an_agent_began_from_random_weights_and_elsewhere(name):
    task = TASKS[name]
    agent = make_policy("ppo-scratch" if name == "paper-city" else "ppo", task)
    assert agent.description["recipe"]["imitate"] is None
    assert not agent.centralised
    own = make_scenario(None, None, {}, None, task)
    reported = {
        tuple(getattr(each.config, field) for field in TRAFFIC_FIELDS)
        for each in own.densities or [own]
    }
    trained = {tuple(env[field] for field in TRAFFIC_FIELDS) for env in agent.description["envs"]}
    assert len(trained) >= 4
    assert not trained & reported


@pytest.mark.slow
def test_the_highways_agent_holds_at_half_its_density():
    half = {"n_vehicles": 137, "density_per_km": 68.5, "seeds": [77], "duration_s": 5}
    result = gym_cv2x.compare(
        ["ppo"], task="nr-highway", baselines=False, reference="3gpp-tuned", **half
    )
    assert result["ppo"]["score_difference"] > 0


@pytest.mark.slow
def test_the_agents_need_no_torch():
    program = """
import sys, gym_cv2x
gym_cv2x.compare(task="nr-congested", seeds=1, n_vehicles=40, warmup_s=1, duration_s=1)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
