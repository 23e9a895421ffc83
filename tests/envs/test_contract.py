"""What Gymnasium and Stable-Baselines3 ask of an env."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import features_of

from gym_cv2x import InputError

SINGLE, FLEET = "CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"
both_envs = pytest.mark.parametrize("env_id", [SINGLE, FLEET])
EVERYTHING = {
    "features": features_of("paper"),
    "sub_bands": 3,
    "allow_keep": True,
    "reward": "added_links",
}
WORLDS = {
    "city": {"n_vehicles": 40, "duration_s": 6},
    "far field": {"n_vehicles": 700, "duration_s": 2, "channel": "far_field"},
    "arrivals": {"trace": reference.coming_and_going(), "equipped_share": 0.8, **EVERYTHING},
    "nobody": {"n_vehicles": 0, "duration_s": 2, **EVERYTHING},
    "nobody equipped": {"equipped_share": 0, "duration_s": 2, "channel": "far_field"},
    "one": {"n_vehicles": 1, "duration_s": 3, **EVERYTHING},
    "two": {"scenario": "highway", "n_vehicles": 2, "duration_s": 3, "warmup_s": 0},
    "one point": {"trace": reference.driving(np.zeros((30, 2)), 0, 6), **EVERYTHING},
    "one window": {"n_vehicles": 5, "duration_s": 0.1},
    "extreme": {
        "n_vehicles": 40,
        "duration_s": 2,
        "tx_power_dbm": 60,
        "noise_dbm": -200,
        "antenna_gain_db": 20,
        "shadowing_std_db": 20,
        **EVERYTHING,
    },
}
every_world = pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)


def play(env, steps=10**6):
    env.action_space.seed(0)
    history = []
    while len(history) < steps and not (history and history[-1][3]):
        history.append(env.step(env.action_space.sample()))
    return history


@pytest.mark.slow
@both_envs
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("world", [{}, WORLDS["arrivals"]], ids=["defaults", "arrivals"])
def test_gymnasiums_checker(env_id, world):
    check_env(gym.make(env_id, **world).unwrapped)


@pytest.mark.filterwarnings("error")
def test_stable_baselines_checker():
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(gym.make(SINGLE))


@both_envs
@every_world
@pytest.mark.filterwarnings("error")
def test_whole_episodes_stay_in_their_spaces(env_id, world):
    env = gym.make(env_id, **world)
    for seed in range(2):
        assert env.reset(seed=seed)[0] in env.observation_space
        for observation, reward, terminated, truncated, info in play(env):
            assert observation in env.observation_space
            assert type(reward) is float and np.isfinite(reward)
            assert terminated is False and type(truncated) is bool
            assert all(np.isfinite(value).all() for value in info.values())
        assert env.unwrapped.action_masks().any(axis=-1).all()


@both_envs
def test_a_seed_gives_one_episode_and_the_next_reset_another(env_id):
    env = gym.make(env_id, **WORLDS["city"])
    episodes = [[env.reset(seed=seed), *play(env)] for seed in (3, None, 3, None, 4)]
    assert data_equivalence(episodes[:2], episodes[2:4], exact=True)
    assert not data_equivalence(episodes[0], episodes[1])
    assert not data_equivalence(episodes[0], episodes[4])


@pytest.mark.slow
@both_envs
@pytest.mark.parametrize("world", ["city", "far field", "arrivals"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(env_id, world, clone):
    env = gym.make(env_id, **WORLDS[world])
    env.reset(seed=2)
    play(env, 1)
    twin = clone(env)
    assert data_equivalence([play(twin), twin.reset()], [play(env), env.reset()], exact=True)


@both_envs
def test_sync_and_async_vector_envs_agree(env_id):
    histories = []
    for mode in ("sync", "async"):
        envs = gym.make_vec(env_id, 2, vectorization_mode=mode, n_vehicles=20, duration_s=1)
        envs.action_space.seed(0)
        envs.reset(seed=0)
        histories.append([envs.step(envs.action_space.sample())[:4] for _ in range(14)])
        assert len(envs.call("action_masks")) == 2
        envs.close()
    assert data_equivalence(*histories, exact=True)


@pytest.mark.slow
def test_subprocess_envs_of_stable_baselines():
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv

    envs = make_vec_env(f"gym_cv2x:{SINGLE}", 2, seed=7, vec_env_cls=SubprocVecEnv)
    alone = gym.make(SINGLE)
    np.testing.assert_array_equal(envs.reset()[0], alone.reset(seed=7)[0])
    np.testing.assert_array_equal(
        envs.env_method("action_masks")[0], alone.unwrapped.action_masks()
    )
    assert envs.step(np.array([1, 2]))[1][0] == pytest.approx(alone.step(1)[1])
    envs.close()


@both_envs
def test_a_step_needs_a_running_episode(env_id):
    env = gym.make(env_id, n_vehicles=5, duration_s=1).unwrapped
    with pytest.raises(gym.error.ResetNeeded, match="reset"):
        env.step(env.action_space.sample())
    with pytest.raises(gym.error.ResetNeeded, match="reset"):
        env.action_masks()
    env.reset(seed=0)
    play(env)
    with pytest.raises(gym.error.ResetNeeded, match="over"):
        env.step(env.action_space.sample())


@pytest.mark.parametrize(
    ("env_id", "action"),
    [
        (SINGLE, action)
        for action in (100, -1, 2.5, "7", None, True, [1, 2], 2**70, np.uint64(2**63))
    ]
    + [
        (FLEET, action)
        for action in (3, [1, 2], [1, 2, 100], [1, -2, 3], [1.0, 2.0, 3.0], [1, [2], 3])
    ],
)
def test_an_action_outside_the_space_is_refused_and_changes_nothing(env_id, action):
    env, twin = (gym.make(env_id, n_vehicles=3, disable_env_checker=True) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match="from 0 to 99"):
        env.step(action)
    assert data_equivalence(play(env, 12), play(twin, 12), exact=True)


@both_envs
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenaro": "urban"}, "Did you mean 'scenario'"),
        ({"n_vehicle": 3}, "Did you mean 'n_vehicles'"),
        ({"features": ["sensed_powr"]}, "Did you mean 'sensed_power'"),
        ({"features": []}, "at least one"),
        ({"features": {"own", "unsensed"}}, "in order"),
        ({"reward": "prr"}, "Did you mean 'own_prr'"),
        ({"background": "gready"}, "Did you mean 'greedy'"),
    ],
)
def test_a_wrong_argument_is_named(env_id, arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make(env_id, **arguments)


@pytest.mark.slow
def test_importing_and_stepping_load_nothing_heavy():
    script = f"""
import sys, gymnasium, gym_cv2x
assert "numba" not in sys.modules
env = gymnasium.make({SINGLE!r}, render_mode="rgb_array")
env.reset(), env.step(0)
print(*sys.modules)
"""
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"torch", "matplotlib", "pandas", "stable_baselines3"} & set(loaded.stdout.split())
