import gymnasium as gym
import numpy as np
import pytest

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.access.protocols import access_on
from gym_cv2x.channel.channel import Channel
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import Central, TopK, make_policy
from gym_cv2x.policies.scheduler import Scheduler

SMALL = {"n_vehicles": 60, "subchannels": 12, "duration_s": 0.6, "warmup_s": 0.2}


def decoded_links(simulator, subchannel):
    """Equation (2) on the primary sub-band, pair by pair. −1 is silent."""
    config, present = simulator.config, simulator.present
    power = simulator.channel.power_matrix().astype(float)
    positions_m = simulator.channel.positions_m
    links = 0
    for sender in np.flatnonzero(subchannel >= 0):
        together = subchannel == subchannel[sender]
        sinr = power[sender] / (power[together].sum(axis=0) - power[sender] + 1)
        in_range = np.hypot(*(positions_m - positions_m[sender]).T) <= config.awareness_m
        is_clear = sinr > 10 ** (config.sinr_threshold_db / 10)
        is_audible = power[sender] >= config.over_noise(config.sensitivity_dbm)
        links += np.count_nonzero(present & in_range & ~together & is_clear & is_audible)
    return links


def comings_and_goings():
    rng = np.random.default_rng(0)
    rows = []
    for vehicle, (x_m, y_m) in enumerate(rng.uniform(0, 600, (60, 2))):
        first = 0 if vehicle < 30 else rng.integers(1, 20)
        last = rng.integers(10, 90) if vehicle < 15 else 90
        rows += [(step * 0.012, vehicle, x_m, y_m) for step in range(first, last)]
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.parametrize("allow_keep", [False, True])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"sub_bands": 3},
        {"symmetric_shadowing": False},
        {"sensitivity_dbm": -85},
        {"n_vehicles": 200, "awareness_m": 100, "subchannels": 6},  # most tiles are out of reach
        "trace",
    ],
    ids=str,
)
def test_each_choice_is_the_best_of_all_that_are_allowed(fields, allow_keep):
    if fields == "trace":
        world = make_scenario(None, comings_and_goings(), SMALL | {"n_vehicles": None})
    else:
        world = make_scenario("urban", None, SMALL | fields | {"wrap_around": False})
    simulator = access_on(Channel(world, 0))
    others, rng, checked = Scheduler(TopK(4), simulator), np.random.default_rng(0), 0
    for window in range(16):
        simulator.advance()
        due = simulator.due
        if window % 5 == 0:
            choices = simulator.best_actions(due, 0 * due, allow_keep, rng)
            plan = simulator.subchannel.copy()
            plan[due] = -1
            masks = simulator.allowed(due, allow_keep)
            for vehicle, choice, mask in zip(due, choices, masks, strict=True):
                worth = {}
                for subchannel in np.flatnonzero(mask):
                    plan[vehicle] = subchannel
                    worth[subchannel] = decoded_links(simulator, plan)
                assert worth[choice] == max(worth.values())
                plan[vehicle] = choice
                checked += len(set(worth.values())) > 1
        others.schedule(due)
    assert checked >= 8


@pytest.mark.parametrize("channel", ["exact", "far_field"])
def test_it_beats_k_30_and_is_labelled(channel):
    policies = ["central", "central:keep=1"]
    moving, keeping = gym_cv2x.compare(
        policies, seeds=1, n_vehicles=400, duration_s=1, channel=channel
    ).results
    for result in (moving, keeping):
        assert result["centralised"] and result["replaced_share"] == 0
        assert result["prr_service_difference"][-1] > 0.05
        assert result["prr_service"][-1] < result["prr_no_interference"][-1]
    assert moving["kept_share"] == 0 < keeping["kept_share"]


def test_allow_keep_lets_it_keep():
    assert gym_cv2x.compare("central", seeds=1, allow_keep=True, **SMALL)["central"]["kept_share"]


def test_ties_break_at_random():
    env = gym.make("CV2X-Mode4-v0", n_vehicles=1, subchannels=5)
    observation, _ = env.reset(seed=0)
    policy = Central().seed(0).on(env)
    chosen = {int(policy.predict(observation)[0]) for _ in range(60)}
    assert chosen == set(np.flatnonzero(env.unwrapped.action_masks()))


def mean_reward(env, policy):
    policy, rewards = policy.seed(0).on(env), []
    for seed in range(3):
        observation, is_over = env.reset(seed=seed)[0], False
        while not is_over:
            action, _ = policy.predict(observation)
            assert env.action_space.contains(action)
            observation, reward, _, is_over, info = env.step(action)
            assert not np.any(info["replaced"])
            rewards.append(reward)
        policy.predict(observation)  # as an evaluation loop may, after the end
    return np.mean(rewards)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("CV2X-Mode4-v0", {"reward": "added_links", "duration_s": 4}),
        ("CV2X-Mode4-Fleet-v0", {"subchannels": 40, "duration_s": 1.2}),
    ],
)
def test_predict_on_an_env(name, keywords):
    env = gym.make(name, **SMALL | keywords)
    assert mean_reward(env, Central()) > mean_reward(env, TopK(4)) + 0.03


def test_it_needs_no_features():
    env = gym.make("CV2X-Mode4-v0", features=["speed"], **SMALL)
    observation, _ = env.reset(seed=0)
    assert Central().on(env).predict(observation[None])[0].shape == (1,)


def test_misuse_is_named():
    env = gym.make("CV2X-Mode4-v0", **SMALL)
    with pytest.raises(gym.error.ResetNeeded):
        Central().on(env).predict(env.observation_space.sample())
    observation, _ = env.reset(seed=0)
    with pytest.raises(InputError, match=r"policy\.on\(env\)"):
        Central().predict(observation)
    with pytest.raises(InputError, match="one step of its env"):
        Central().on(env).predict(np.stack([observation] * 2))
    with pytest.raises(InputError, match="allow_keep=True"):
        Central(keep=True).on(env)
    with pytest.raises(InputError, match=r"one env from gym\.make"):
        Central().on(gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="keep must be a whole number from 0 to 1"):
        make_policy("central:keep=0.8")
