"""Stable-Baselines3's algorithms on the envs, and the fleet's PPO."""

import gymnasium as gym
import numpy as np
import pytest
import reference
import torch
from helpers import features_of
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import (
    CheckpointCallback,
    EvalCallback,
    StopTrainingOnRewardThreshold,
)
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.learning import FleetPPO, ScorerPolicy, make_fleet_vec_env
from gym_cv2x.learning.fleet_ppo import advantages_along
from gym_cv2x.learning.snapshot import arrays_of
from gym_cv2x.policies import Agent, TopK
from gym_cv2x.policies.agents.checkpoint import Checkpoint

pytestmark = pytest.mark.slow

SMALL = {"n_vehicles": 60, "duration_s": 3}


def fleet(**arguments):
    return gym.make("CV2X-Mode4-Fleet-v0", observe="due", **arguments)


@pytest.mark.parametrize(
    ("algorithm", "policy", "options"),
    [
        (PPO, "MlpPolicy", {"n_steps": 64, "n_epochs": 1}),
        (PPO, ScorerPolicy, {"n_steps": 64, "n_epochs": 1}),
        (MaskablePPO, "MlpPolicy", {"n_steps": 64, "n_epochs": 1}),
        (MaskablePPO, ScorerPolicy, {"n_steps": 64, "n_epochs": 1}),
        (DQN, "MlpPolicy", {"buffer_size": 200, "learning_starts": 32}),
    ],
)
def test_stock_algorithms_train_and_can_be_compared(algorithm, policy, options, tmp_path):
    model = algorithm(policy, gym.make("CV2X-Mode4-v0", **SMALL), seed=0, **options)
    before = model.policy.parameters_to_vector()
    model.learn(64)
    assert (model.policy.parameters_to_vector() != before).any()
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match="assumed to have no wrapper"):
        result = gym_cv2x.compare([model, algorithm.load(tmp_path / "model")], seeds=1, **SMALL)
    assert result.results[0]["runs"] == result.results[1]["runs"]
    if algorithm is MaskablePPO or policy is ScorerPolicy:
        assert result.results[0]["replaced_share"] == 0
    with pytest.raises(InputError, match="load it yourself"):
        gym_cv2x.compare([str(tmp_path / "model.zip")])


def test_a_model_is_sampled_not_argmaxed():
    model = PPO("MlpPolicy", gym.make("CV2X-Mode4-v0"), seed=0)
    with torch.no_grad():
        model.policy.action_net.weight.zero_()  # its argmax is one subchannel for everyone
    result = gym_cv2x.compare([model, "random"], seeds=2, duration_s=5)
    assert result["PPO"]["prr_service"][-1] == pytest.approx(
        result["random"]["prr_service"][-1], abs=0.03
    )


def test_a_normalised_model_with_open_log_files_runs_in_other_processes(tmp_path):
    model = PPO(
        "MlpPolicy",
        VecNormalize(make_vec_env("CV2X-Mode4-v0", env_kwargs=SMALL)),
        n_steps=64,
        seed=0,
    )
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(64)
    one, two = (gym_cv2x.compare([model], seeds=2, jobs=jobs, **SMALL) for jobs in (1, 2))
    assert one.to_dict() == two.to_dict()
    assert model.get_env() is not None


def test_a_short_run_from_scratch_beats_random_clearly():
    model = FleetPPO(ScorerPolicy, fleet(reward="added_links"), n_steps=2048, seed=0)
    untrained = gym_cv2x.compare([model, "random"], seeds=2, duration_s=5)
    trained = gym_cv2x.compare([model.learn(16_000)], seeds=2, duration_s=5)
    random_prr = untrained["random"]["prr_service"][-1]
    assert untrained["FleetPPO"]["prr_service"][-1] < random_prr + 0.03
    assert trained["FleetPPO"]["prr_service"][-1] > random_prr + 0.07


def test_the_scorer_learns_behind_a_normaliser_and_picks_nothing_forbidden():
    env = VecNormalize(make_fleet_vec_env(32))
    model = PPO(ScorerPolicy, env, n_steps=32, batch_size=256, learning_rate=3e-3, seed=0)
    env.play(model)
    result = gym_cv2x.compare([model.learn(4096), "random"], seeds=2, duration_s=5)
    assert result["PPO"]["replaced_share"] == 0
    assert result["PPO"]["prr_service"][-1] > result["random"]["prr_service"][-1] + 0.05


def test_the_scorer_obeys_narrower_masks():
    model = MaskablePPO(ScorerPolicy, gym.make("CV2X-Mode4-v0"), seed=0)
    observations, masks = np.zeros((200, 300), np.float32), np.tile(np.arange(100) < 3, (200, 1))
    assert set(model.predict(observations, action_masks=masks)[0]) == {0, 1, 2}
    assert len(set(model.predict(observations)[0])) > 50


def test_the_scorer_takes_its_features_and_its_rule_from_the_env():
    features = ["own", "speed", "unsensed", "sensed_power"]
    env = gym.make("CV2X-Mode4-v0", features=features, allow_keep=True, **SMALL)
    result = gym_cv2x.compare([PPO(ScorerPolicy, env, seed=0)], seeds=1, **SMALL)["PPO"]
    assert result["kept_share"] == pytest.approx(0.5, abs=0.15) and result["replaced_share"] == 0


def test_a_scorer_that_release_1_1_saved_without_its_head_for_keeping_loads(tmp_path):
    env = gym.make("CV2X-Mode4-v0", allow_keep=True, **SMALL)
    model = PPO(ScorerPolicy, env, n_steps=64, policy_kwargs={"allow_keep": False}).learn(64)
    model.policy_kwargs = {}  # which then meant the same
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model", env)
    assert (loaded.policy.parameters_to_vector() == model.policy.parameters_to_vector()).all()
    assert loaded.learn(64).num_timesteps == 64


def test_callbacks_fire_as_often_as_they_are_set_to(tmp_path):
    one = Monitor(gym.make("CV2X-Mode4-v0", **SMALL))
    evaluation = EvalCallback(one, n_eval_episodes=1, eval_freq=200, log_path=tmp_path, verbose=0)
    model = FleetPPO(ScorerPolicy, fleet(**SMALL), n_steps=256, seed=0)
    model.learn(512, [CheckpointCallback(100, tmp_path), evaluation])
    saved = sorted(int(path.name.split("_")[2]) for path in tmp_path.glob("*.zip"))
    assert saved == [100, 200, 300, 400, 500] and evaluation.evaluations_timesteps == [200, 400]
    stop = StopTrainingOnRewardThreshold(0)
    model.learn(512, EvalCallback(one, stop, n_eval_episodes=1, eval_freq=70, verbose=0))
    assert model.num_timesteps == 70


@pytest.mark.parametrize("allow_keep", [False, True])
def test_the_numpy_agent_of_the_ranked_view_equals_the_torch_network(allow_keep):
    arguments = {
        "features": features_of("paper"),
        "allow_keep": allow_keep,
        "action": "rank",
        "ranks": 6,
    }
    env = gym.make("CV2X-Mode4-Fleet-v0", **arguments, **SMALL)
    model = FleetPPO("MlpPolicy", env, seed=0)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.25)
    observations, _ = env.reset(seed=0)
    description = {**arguments, "width": 64, "config": {"subchannels": 100}}
    found = Agent(Checkpoint(description, arrays_of(model))).probabilities(
        env.unwrapped.layout.split(observations)
    )
    expected = model.policy.get_distribution(torch.tensor(observations)).distribution.probs.detach()
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-6)


def test_imitation_copies_the_teachers_keeping():
    model = FleetPPO(ScorerPolicy, fleet(allow_keep=True), n_steps=2048, seed=0)
    model.imitate(TopK(3, keep=0.8), 8000)
    assert gym_cv2x.compare([model], seeds=1, duration_s=5)["FleetPPO"][
        "kept_share"
    ] == pytest.approx(0.8, abs=0.07)


def test_fleet_ppo_takes_an_mlp_a_discount_and_arrivals(tmp_path):
    envs = [fleet(trace=reference.coming_and_going()), fleet(**SMALL)]
    model = FleetPPO("MlpPolicy", envs, n_steps=256, gamma=0.9, seed=0).learn(512)
    assert model.num_timesteps == 512
    assert model.rollout_buffer.returns.mean() > 1.5 * model.rollout_buffer.rewards.mean()
    model.save(tmp_path / "model")
    loaded = FleetPPO.load(tmp_path / "model")
    np.testing.assert_array_equal(
        loaded.policy.parameters_to_vector(), model.policy.parameters_to_vector()
    )


def test_advantages_follow_each_vehicles_own_chain():
    advantages = advantages_along(np.array([1, 10, 2, 20, 4]), np.array([2, 3, 4, -1, -1]), 0.5)
    assert advantages.tolist() == [1 + 0.5 * (2 + 0.5 * 4), 10 + 0.5 * 20, 2 + 0.5 * 4, 20, 4]


@pytest.mark.parametrize("allow_keep", [False, True])
def test_the_numpy_agent_equals_the_torch_network(allow_keep):
    arguments = {"features": features_of("paper"), "allow_keep": allow_keep, "sub_bands": 2}
    env = gym.make(
        "CV2X-Mode4-Fleet-v0", trace=reference.coming_and_going(), warmup_s=3.1, **arguments
    )
    model = FleetPPO(ScorerPolicy, env, seed=0)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.25)
    observations, info = env.reset(seed=0)
    observations = observations[info["present"]]
    seen = env.unwrapped.layout.split(observations)
    assert not seen["own"].any(axis=1).all()  # an arrival is among them
    agent = Agent(
        Checkpoint({**arguments, "width": 32, "config": {"subchannels": 100}}, arrays_of(model))
    )
    expected = model.policy.get_distribution(torch.tensor(observations)).distribution.probs.detach()
    np.testing.assert_allclose(agent.probabilities(seen), expected, rtol=1e-3, atol=1e-6)
    assert not agent.probabilities(seen)[~env.unwrapped.action_masks()[info["present"]]].any()


def test_mistakes_are_named():
    with pytest.raises(InputError, match="needs CV2X-Mode4-Fleet-v0"):
        FleetPPO(ScorerPolicy, gym.make("CV2X-Mode4-v0"))
    with pytest.raises(InputError, match="must share"):
        FleetPPO(ScorerPolicy, [fleet(), fleet(allow_keep=True)])
    with pytest.raises(InputError, match="Leave features out"):
        reordered = {"features": ["own", "unsensed", "sensed_power"]}
        PPO(ScorerPolicy, gym.make("CV2X-Mode4-v0"), policy_kwargs=reordered)
    with pytest.raises(InputError, match="needs the features"):
        FleetPPO(ScorerPolicy, fleet(features=["mean_power"]))
