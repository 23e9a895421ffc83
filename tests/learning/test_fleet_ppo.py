"""`FleetPPO` among Stable-Baselines3's tools: wrappers, logs, callbacks and saved models."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import (
    EvalCallback,
    StopTrainingOnMaxEpisodes,
    StopTrainingOnRewardThreshold,
)
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.envs import FleetCollector
from gym_cv2x.learning import FleetEvalCallback, FleetPPO, ScorerPolicy, make_fleet_vec_env
from gym_cv2x.policies import TopK

SMALL = {"n_vehicles": 60, "duration_s": 3, "warmup_s": 0.5}
BRIEF = {"n_steps": 128, "batch_size": 64, "n_epochs": 1, "seed": 0}


def fleet(**arguments):
    return gym.make("CV2X-Mode4-Fleet-v0", observe="due", **SMALL | arguments)


def test_reward_wrappers_are_applied_to_each_reservation_in_order():
    plain = FleetCollector(fleet(), seed=0).collect(TopK(), 200).reward
    wrapped = wrappers.ClipReward(wrappers.TransformReward(fleet(), lambda r: 10 * r), 0, 9)
    found = FleetCollector(wrappers.RecordEpisodeStatistics(wrapped), seed=0).collect(TopK(), 200)
    np.testing.assert_allclose(found.reward, np.minimum(10 * plain, 9))
    model = FleetPPO(ScorerPolicy, wrappers.TransformReward(fleet(), lambda _: -100.0), **BRIEF)
    assert model.learn(128).rollout_buffer.rewards.mean() == -100


class Penalty(gym.Wrapper):
    def __init__(self, env, of_reservations):
        super().__init__(env)
        self.of_reservations = of_reservations

    def step(self, action):
        observation, reward, *ends, info = self.env.step(action)
        info["reservation_reward"] -= 5 * self.of_reservations
        return observation, reward - 5, *ends, info


def test_a_wrapper_that_changes_only_the_reward_of_the_step_is_refused():
    with pytest.raises(InputError, match=r"Penalty changes the reward .* reward="):
        FleetPPO(ScorerPolicy, Penalty(fleet(), False), **BRIEF).learn(128)
    model = FleetPPO(ScorerPolicy, Penalty(fleet(), True), **BRIEF).learn(128)
    assert model.rollout_buffer.rewards.max() <= -4


def widened(env):
    rows, size = env.observation_space.shape
    space = gym.spaces.Box(0, 1, (rows, size + 1), np.float32)
    return wrappers.TransformObservation(env, lambda x: np.hstack([x, x[:, :1] ** 2]), space)


def test_wrappers_that_widen_the_observation_and_narrow_the_action_train_and_are_compared():
    env = widened(fleet(action="rank", ranks=5, allow_keep=True))
    env = wrappers.TransformAction(env, lambda a: a + 1, gym.spaces.MultiDiscrete([3] * 60))
    model = FleetPPO("MlpPolicy", env, **BRIEF).learn(128)
    assert (model.observation_space.shape, model.action_space.n) == ((19,), 3)
    assert gym_cv2x.compare([model], seeds=1, **SMALL)["FleetPPO"]["kept_share"] == 0


@pytest.mark.parametrize(
    ("policy", "wrap", "message"),
    [
        ("MlpPolicy", wrappers.NormalizeObservation, "use VecNormalize"),
        ("MlpPolicy", wrappers.NormalizeReward, "as reward="),
        ("MlpPolicy", wrappers.FlattenObservation, "one row of values"),
        ("MlpPolicy", lambda env: wrappers.FrameStackObservation(env, 2), "one row of values"),
        (ScorerPolicy, widened, 'use "MlpPolicy"'),
    ],
)
def test_a_wrapper_that_cannot_be_applied_is_refused_before_training(policy, wrap, message):
    with pytest.raises(InputError, match=message):
        FleetPPO(policy, wrap(fleet()))


def test_a_wrapper_that_only_compare_cannot_apply_is_warned_of_before_training():
    rng = np.random.default_rng(0)
    noisy = wrappers.TransformObservation(fleet(), lambda x: x * rng.random(), None)
    with pytest.warns(UserWarning, match="compare will refuse"):
        FleetPPO("MlpPolicy", noisy, **BRIEF).learn(128)


def test_an_episode_is_the_fleets_for_callbacks_and_the_log(tmp_path):
    counted = wrappers.RecordEpisodeStatistics(fleet(reward=lambda _: 0.25))
    model = FleetPPO(ScorerPolicy, counted, **BRIEF)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(100_000, StopTrainingOnMaxEpisodes(4))
    assert counted.episode_count == len(model.ep_info_buffer) == 4
    # 60 vehicles choose about once a second, for 3 s.
    assert [episode["l"] for episode in model.ep_info_buffer] == pytest.approx([180] * 4, rel=0.15)
    logged = pd.read_csv(tmp_path / "progress.csv")["rollout/ep_rew_mean"]
    assert len(logged) > 2 and (logged == 0.25).all()


def test_a_loaded_model_goes_on_with_new_episodes(tmp_path):
    model = FleetPPO(ScorerPolicy, fleet(), **BRIEF).learn(128)
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match=r"load\(path, env="):
        FleetPPO.load(tmp_path / "model").learn(128)
    with pytest.raises(InputError, match="allow_keep=False"):
        FleetPPO.load(tmp_path / "model", fleet(allow_keep=True))
    for env in (fleet(), [fleet(), fleet(n_vehicles=30)]):
        loaded = FleetPPO.load(tmp_path / "model", env).learn(128, reset_num_timesteps=False)
        assert loaded.num_timesteps == 256
        assert (loaded.policy.parameters_to_vector() != model.policy.parameters_to_vector()).any()
        seeds = [each.fleets[0].unwrapped.simulator.channel.seed for each in (model, loaded)]
        assert seeds[0] != seeds[1]
    assert FleetPPO.load(tmp_path / "model", model.get_env()).fleets == model.fleets


def test_the_stock_evaluation_of_a_fleet_is_refused_with_what_to_use():
    with pytest.raises(InputError, match="FleetEvalCallback"):
        FleetPPO(ScorerPolicy, fleet(), **BRIEF).learn(128, [EvalCallback(fleet())])


def on_slots():
    slots = VecNormalize(make_fleet_vec_env(8, action="rank", ranks=5, **SMALL), norm_obs=False)
    return PPO("MlpPolicy", slots, **BRIEF | {"n_steps": 16, "learning_rate": 0.01})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*assumed to have no wrapper")
@pytest.mark.parametrize("make", [lambda: FleetPPO(ScorerPolicy, fleet(), **BRIEF), on_slots])
def test_the_fleets_evaluation_keeps_the_model_that_compare_scores_best(make, tmp_path):
    model = make()
    evaluation = FleetEvalCallback(eval_freq=120, seeds=2, best_model_save_path=tmp_path / "best")
    model.learn(384, evaluation)
    assert list(evaluation.scores) == [120, 240, 360] and len({*evaluation.scores.values()}) == 3
    best = type(model).load(tmp_path / "best" / "best_model")
    result = gym_cv2x.compare({"best": best}, seeds=[2**32 - 1, 2**32 - 2], **SMALL)["best"]
    assert result["prr_service"][-1] == pytest.approx(max(evaluation.scores.values()))
    unwatched = make().learn(384).policy.parameters_to_vector()
    assert (model.policy.parameters_to_vector() == unwatched).all()


def test_the_fleets_evaluation_takes_another_env_and_can_stop_the_training():
    crowded = gym.make("CV2X-Mode4-v0", scenario="highway", duration_s=0.5, density_per_km=400)
    stop = StopTrainingOnRewardThreshold(0.1)
    evaluation = FleetEvalCallback(crowded, eval_freq=70, seeds=[5], callback_on_new_best=stop)
    assert FleetPPO(ScorerPolicy, fleet(), **BRIEF).learn(512, evaluation).num_timesteps == 70
    assert 0.1 < evaluation.best_mean_reward < 0.5
