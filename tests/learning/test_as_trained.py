"""A model is scored as it was trained, or the user is told why it cannot be."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common import vec_env
from stable_baselines3.common.env_util import make_vec_env

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.learning import FleetPPO
from gym_cv2x.policies import FunctionPolicy, ModelPolicy, Policy

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:.*assumed")]
SMALL = {"n_vehicles": 60, "duration_s": 2}
OTHER = {"features": ["mean_power", "unsensed", "own"], "allow_keep": True}


def single(**arguments):
    return gym.make("CV2X-Mode4-v0", **SMALL, **arguments)


def decisive(env, algorithm=PPO, policy="MlpPolicy", **options):
    """An untrained model whose choices depend strongly on what it sees."""
    model = algorithm(policy, env, n_steps=64, seed=0, **options)
    with torch.no_grad():
        model.policy.action_net.weight.mul_(3000)
    return model


def by_hand(model, observe=lambda rows: rows, act=lambda actions: actions, **arguments):
    def choose(rows):
        return act(model.predict(observe(rows))[0])

    return FunctionPolicy(choose, batched=True, **arguments)


def agree(*policies, **keywords):
    first, *others = gym_cv2x.compare(policies, seeds=2, **SMALL, **keywords).results
    return [other["runs"] == first["runs"] for other in others]


class Shifted(gym.ActionWrapper):
    def action(self, action):
        return (action + 7) % 100


class PowerOnly(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Dict(power=gym.spaces.Box(0, 1, (100,)))

    def observation(self, observation):
        return {"power": self.unwrapped.layout.split(observation)["sensed_power"]}


class Bonus(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest, info = self.env.step(action)
        return observation, reward + info["windows"], *rest, info


class Sorting(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return np.sort(observation), *rest


class Smoothing(gym.ObservationWrapper):
    mean = 0

    def observation(self, observation):
        self.mean = (self.mean + observation) / 2
        return self.mean


class Peeking(gym.ObservationWrapper):
    def observation(self, observation):
        return observation * self.unwrapped.action_masks().mean(dtype=np.float32)


class VecScaled(vec_env.VecEnvWrapper):
    def __init__(self, venv, factor):
        super().__init__(venv)
        self.factor = factor

    def reset(self):
        return self.factor * self.venv.reset()

    def step_wait(self):
        observations, rewards, *rest = self.venv.step_wait()
        return self.factor * observations, 2 * rewards, *rest


def flipped(env):
    return wrappers.TransformObservation(env, lambda seen: 1 - seen, env.observation_space)


@pytest.mark.parametrize("jobs", [1, 2])
def test_observation_and_action_wrappers_are_applied_in_order(jobs):
    env = wrappers.TransformObservation(Bonus(Shifted(flipped(single()))), np.square, None)
    model = decisive(env)
    right = by_hand(model, lambda rows: np.square(1 - rows), lambda actions: (actions + 7) % 100)
    if jobs == 1:
        assert agree(model, right, by_hand(model)) == [True, False]
    else:
        here, there = (gym_cv2x.compare([model], seeds=2, jobs=n, **SMALL) for n in (1, jobs))
        assert here == there


def test_a_wrapper_may_change_the_space():
    model = decisive(PowerOnly(single()), policy="MultiInputPolicy")
    assert agree(model, by_hand(model, lambda rows: {"power": rows[:, :100]})) == [True]


def test_a_wrapper_of_the_fleet_env_is_applied():
    model = decisive(flipped(gym.make("CV2X-Mode4-Fleet-v0", **SMALL)), FleetPPO, batch_size=64)
    assert agree(model, by_hand(model, lambda rows: 1 - rows), by_hand(model)) == [True, False]


def test_gymnasiums_normalisation_is_applied_frozen():
    env = wrappers.NormalizeObservation(single())
    model = decisive(env).learn(64)
    mean, variance = env.obs_rms.mean.copy(), env.obs_rms.var.copy()
    right = by_hand(model, lambda rows: np.float32((rows - mean) / np.sqrt(variance + 1e-8)))
    assert agree(model, right, by_hand(model)) == [True, False]
    assert (env.obs_rms.mean == mean).all() and env.update_running_mean


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (lambda env: wrappers.FrameStackObservation(env, 2), "FrameStackObservation"),
        (lambda env: wrappers.DelayObservation(env, 1), "DelayObservation"),
        (lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 9)), "TimeAware.*"),
        (lambda env: wrappers.StickyAction(env, 0.3), "StickyAction"),
        (lambda env: Shifted(Sorting(env)), "Sorting"),
        (Smoothing, "Smoothing"),
        (Peeking, "Peeking"),
        (lambda env: vec_env.VecFrameStack(make_vec_env(lambda: env), 2), "VecFrameStack"),
        (lambda env: VecScaled(make_vec_env(lambda: env), 5), "VecScaled"),
    ],
)
def test_what_cannot_be_applied_is_refused_with_the_way_out(wrap, name):
    with pytest.raises(InputError, match=rf"behind {name}, .*ModelPolicy.*initial_memory"):
        gym_cv2x.compare([decisive(wrap(single()))])


def test_wrappers_that_change_only_the_reward_are_passed_over():
    model = decisive(VecScaled(make_vec_env(lambda: Bonus(single())), 1))
    assert agree(model, by_hand(model)) == [True]


def test_masks_must_be_the_envs_own():
    usual = ActionMasker(single(), lambda env: env.unwrapped.action_masks())
    assert ModelPolicy(decisive(usual, MaskablePPO)).assumed is None
    with pytest.raises(InputError, match="behind ActionMasker"):
        ModelPolicy(decisive(ActionMasker(single(), lambda _: np.arange(100) < 50), MaskablePPO))


def test_a_loaded_model_knows_its_features_and_rule_and_says_what_it_assumes(tmp_path):
    model = decisive(single(**OTHER))
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match=r"no wrapper.*ModelPolicy\("):
        comparison = gym_cv2x.compare([PPO.load(tmp_path / "model"), model], out=tmp_path, **SMALL)
    loaded, held = gym_cv2x.Comparison.load(tmp_path).results
    assert loaded["runs"] == held["runs"] and loaded["allow_keep"]
    assert list(comparison.assumptions) == ["PPO"]
    assert "PPO: As its env cannot be read" in str(gym_cv2x.Comparison.load(tmp_path))


def test_a_model_that_says_nothing_is_assumed_to_be_the_default_until_told(tmp_path):
    model = decisive(single(**OTHER))
    model.env = None
    del model.observation_space.gym_cv2x, model.action_space.gym_cv2x  # as release 1.0 saved it
    with pytest.warns(UserWarning, match="observe sensed_power, unsensed, own and to have to move"):
        gym_cv2x.sweep([model], seeds=1, out=tmp_path, **SMALL)
    assert "assumed to observe" in " ".join(str(gym_cv2x.Sweep.load(tmp_path)).split())
    told = ModelPolicy(model, OTHER["features"], keeps=True)
    assert agree(told, ModelPolicy(model, env=single(**OTHER))) == [True]
    with pytest.raises(InputError, match="Name its features"):
        gym_cv2x.compare([ModelPolicy(model, ["speed"], keeps=True)])
    with pytest.raises(InputError, match="one of gym-cv2x's envs"):
        ModelPolicy(model, env=gym.make("CartPole-v1"))


def test_a_model_that_has_lost_its_normalisation_is_refused_until_given_it(tmp_path):
    env = vec_env.VecNormalize(make_vec_env(single))
    model = decisive(env).learn(64)
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    with pytest.raises(InputError, match="no longer holds it"):
        gym_cv2x.compare([loaded])
    right = by_hand(model, env.normalize_obs)
    assert agree(right, model, ModelPolicy(loaded, env=env), by_hand(model)) == [True, True, False]


def test_envs_in_other_processes():
    def remote(wrap):
        return vec_env.SubprocVecEnv([lambda: wrap(gym.make("gym_cv2x:CV2X-Mode4-v0", **OTHER))])

    plain, wrapped = remote(lambda env: env), remote(flipped)
    try:
        policy, model = ModelPolicy(decisive(plain)), decisive(wrapped)
        assert (list(policy.features), policy.keeps) == tuple(OTHER.values())
        with pytest.raises(InputError, match="TransformObservation, in other processes"):
            ModelPolicy(model)
    finally:
        plain.close(), wrapped.close()
    right = by_hand(model, lambda rows: 1 - rows, features=OTHER["features"], keeps=True)
    assert agree(ModelPolicy(model, env=flipped(single(**OTHER))), right) == [True]


def test_a_model_is_read_through_supersuit():
    supersuit = pytest.importorskip("supersuit")

    def through(wrap):
        env = supersuit.pettingzoo_env_to_vec_env_v1(wrap(gym_cv2x.parallel_env(**SMALL, **OTHER)))
        return PPO("MlpPolicy", supersuit.concat_vec_envs_v1(env, 1, 0, "stable_baselines3"))

    for wrap in (lambda env: env, supersuit.black_death_v3):
        policy = ModelPolicy(through(wrap))
        assert (list(policy.features), policy.keeps) == tuple(OTHER.values())
    with pytest.raises(InputError, match="cannot be applied"):
        ModelPolicy(through(lambda env: supersuit.observation_lambda_v0(env, lambda o, _: o / 2)))


def test_a_recurrent_model_has_a_state_for_each_vehicle():
    options = {"policy_kwargs": {"lstm_hidden_size": 8, "n_lstm_layers": 2}, "batch_size": 64}
    model = decisive(single(), RecurrentPPO, "MlpLstmPolicy", **options)
    with torch.no_grad():
        model.policy.action_net.weight.mul_(1e4)  # so that sampling takes the argmax

    class OneByOne(Policy):
        def initial_memory(self):
            return [None]

        def choose(self, seen, rng):
            actions, rows = [], np.hstack([seen[name] for name in self.features])
            for row, own in zip(rows, seen["memory"], strict=True):
                action, own[0] = model.predict(row, own[0], deterministic=True)
                actions.append(action)
            return np.array(actions)

    assert agree(model, OneByOne(), by_hand(model)) == [True, False]
