"""The fleet as a stock VecEnv, and stock learners on the ranked view."""

import gymnasium as gym
import numpy as np
import pytest
import reference
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.learning import FleetPPO, ScorerPolicy, make_fleet_vec_env
from gym_cv2x.policies import FunctionPolicy, ModelPolicy, TopK

SMALL = {"n_vehicles": 60, "duration_s": 3}
KEEPING = {"action": "rank", "ranks": 10, "allow_keep": True}


def gains_over_random(model):
    result = gym_cv2x.compare({"mine": model, "random": "random"}, seeds=2, duration_s=5)
    return result["mine"]["prr_service"][-1] - result["random"]["prr_service"][-1]


@pytest.mark.slow
def test_stock_ppo_beats_random_by_6_pp_from_level_with_it():
    fleet = make_fleet_vec_env(32, action="rank")
    model = PPO("MlpPolicy", fleet, n_steps=32, batch_size=256, learning_rate=3e-3, seed=0)
    fleet.play(model)
    assert abs(gains_over_random(model)) < 0.025
    assert gains_over_random(model.learn(10_000)) > 0.06


@pytest.mark.slow
def test_fleet_ppo_learns_with_a_plain_network_on_the_ranked_view():
    env = gym.make("CV2X-Mode4-Fleet-v0", observe="due", reward="added_links", action="rank")
    model = FleetPPO("MlpPolicy", env, n_steps=1024, n_epochs=6, seed=0).learn(16_000)
    assert gains_over_random(model) > 0.06


def test_each_reward_is_that_of_its_own_slots_action():
    """The others sit on subchannel 50, so a slot is heard only where it goes elsewhere."""
    trace = reference.driving([(x, 0) for x in range(40)], 0, 30)
    fleet = make_fleet_vec_env(7, seed=0, trace=trace, reward="own_prr", allow_keep=True)
    fleet.play(FunctionPolicy(lambda _: 50, keeps=True))
    fleet.reset()
    rng = np.random.default_rng(0)
    for _ in range(30):
        joins = rng.random(7) < 0.5
        _, rewards, dones, infos = fleet.step(np.where(joins, 50, np.arange(7)))
        assert (rewards[joins] < 0.2).all() and (rewards[~joins] > 0.9).all() and dones.all()
        assert not any(info["TimeLimit.truncated"] or info["replaced"] for info in infos)


def test_the_rest_follow_the_model_as_it_changes():
    fleet = make_fleet_vec_env(2, n_vehicles=100, **KEEPING)
    model = PPO("MlpPolicy", fleet, seed=0)
    fleet.play(model)
    fleet.reset()
    held = []
    for bias in (-100, 100):
        with torch.no_grad():
            model.policy.action_net.bias[0] = bias
        for _ in range(4):
            fleet.step(np.zeros(2, int))
        held.append(np.median(fleet.get_attr("simulator", 0)[0].held_windows))
    assert held[0] < 15 and held[1] > 30


def test_a_seed_repeats_it_on_episodes_that_nobody_reports_on():
    fleet = make_fleet_vec_env(5, trace=reference.coming_and_going(), action="rank")
    rollouts = []
    for seed in (1, 1, 2):
        fleet.seed(seed)
        steps = [fleet.reset(), *(fleet.step(np.arange(5))[0] for _ in range(12))]
        rollouts.append(np.array(steps))
        assert fleet.get_attr("simulator", 0)[0].channel.seed >= 2**32
    assert (rollouts[0] == rollouts[1]).all() and (rollouts[0] != rollouts[2]).any()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("algorithm", "options", "view", "normalises"),
    [
        (A2C, {}, KEEPING, False),
        (DQN, {"buffer_size": 500, "learning_starts": 16}, KEEPING, False),
        (PPO, {"n_steps": 8}, KEEPING, True),
        (MaskablePPO, {"n_steps": 8}, KEEPING, False),
        (MaskablePPO, {"n_steps": 8}, {}, False),
    ],
)
def test_any_algorithm_trains_and_is_compared_in_its_view(algorithm, options, view, normalises):
    fleet = make_fleet_vec_env(8, **view, **SMALL)
    fleet = VecNormalize(fleet) if normalises else fleet
    model = algorithm("MlpPolicy", fleet, seed=0, **options)
    fleet.play(model)
    before = model.policy.parameters_to_vector()
    assert (model.learn(128).policy.parameters_to_vector() != before).any()
    (result,) = gym_cv2x.compare([model], seeds=1, **SMALL).results
    assert (result["allow_keep"], result["replaced_share"]) == (bool(view), 0)
    assert np.isfinite(evaluate_policy(model, fleet, 8)[0])


@pytest.mark.slow
def test_a_recurrent_model_is_warned_of_and_runs_without_the_memory_that_it_never_trained(tmp_path):
    slots = make_fleet_vec_env(8, **KEEPING, **SMALL)
    small = {"policy_kwargs": {"lstm_hidden_size": 8}, "n_steps": 8, "batch_size": 64}
    model = RecurrentPPO("MlpLstmPolicy", slots, seed=0, **small)
    with pytest.warns(UserWarning, match="memory is never trained"):
        slots.play(model)
    model.learn(64).save(tmp_path / "model")
    with torch.no_grad():  # a carried state would now change every choice
        model.policy.lstm_actor.weight_hh_l0.normal_(std=100)
    with pytest.warns(UserWarning):
        both = {"changed": model, "loaded": RecurrentPPO.load(tmp_path / "model")}
        result = gym_cv2x.compare(both, seeds=1, **SMALL)
    assert result["changed"]["runs"] == result["loaded"]["runs"]


def test_options_serve_the_next_reset_of_every_fleet():
    slots = make_fleet_vec_env(12, seed=0, trace=reference.coming_and_going(), duration_s=2)
    slots.set_options({"start_s": 1.5})
    for start_s in (1.5, None):
        slots.reset()
        assert len(slots._sub_envs.fleets[0]) > 1
        assert {fleet.simulator.scenario.start_s for fleet in slots._sub_envs.fleets[0]} == {
            start_s
        }
    with pytest.raises(InputError, match="the same options"):
        slots.set_options([{"start_s": index} for index in range(12)])


def test_a_saved_model_knows_its_view(tmp_path):
    model = PPO("MlpPolicy", gym.make("CV2X-Mode4-v0", **KEEPING), seed=0)
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    told = ModelPolicy(loaded, TopK.features, keeps=True, action="rank", ranks=10)
    with pytest.warns(UserWarning, match="no wrapper"):
        results = gym_cv2x.sweep([model, loaded, told], seeds=1, **SMALL).comparison().results
    assert results[0]["runs"] == results[1]["runs"] == results[2]["runs"]
    assert results[0]["kept_share"] == pytest.approx(1 / 11, abs=0.05)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: make_fleet_vec_env(0), "num_envs must be"),
        (lambda: make_fleet_vec_env(rank=3), "Did you mean 'ranks'"),
        (lambda: make_fleet_vec_env(n_vehicles=0, duration_s=1).reset(), "No vehicle makes"),
        (lambda: make_fleet_vec_env(2).step(np.zeros(2, int)), r"reset\(\) before"),
        (lambda: make_fleet_vec_env(2, **KEEPING).step(np.full(2, 11)), "from 0 to 10"),
        (lambda: make_fleet_vec_env(subchannels=50).play("ppo"), "trained on 100"),
        (lambda: PPO(ScorerPolicy, make_fleet_vec_env(**KEEPING)), 'use "MlpPolicy"'),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
