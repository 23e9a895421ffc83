"""What trainers and recorders rely on: steady keys, a global state, options and a stored spec."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.envs.registration import EnvSpec

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.policies import make_policy

SINGLE, FLEET = "CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"
TRACE = reference.coming_and_going()
both = pytest.mark.parametrize("name", [SINGLE, FLEET])


@both
def test_reset_and_step_give_the_same_keys_and_kinds(name):
    env = gym.make(name, trace=TRACE)
    infos = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    first, second = (
        {
            key: (type(value), np.asarray(value).dtype, np.shape(value))
            for key, value in info.items()
        }
        for info in infos
    )
    assert first == second


def test_positions_and_the_state_are_those_of_the_trace():
    env = gym.make(FLEET, trace=TRACE, duration_s=5).unwrapped
    env.reset(seed=0, options={"start_s": 1})
    for _ in range(21):
        info = env.step(np.arange(len(env.action_space.nvec)))[4]
    rows = {str(int(vehicle)): (x, y) for time_s, vehicle, x, y in TRACE if time_s == 6}
    expected = np.full((len(info["due"]), 2), np.nan)
    for row, name in enumerate(env.vehicle_ids()):
        expected[row] = rows.get(name, np.nan)
    np.testing.assert_allclose(env.positions_m(), expected)

    assert env.state() in env.state_space and 0 < info["present"].mean() < 1
    x, y, present, subchannel, remaining, _ = env.state().reshape(-1, 6).T
    low_m, high_m = TRACE[:, 2:].min(axis=0), TRACE[:, 2:].max(axis=0)
    scaled = np.nan_to_num((expected - low_m) / (high_m - low_m))
    np.testing.assert_allclose(np.c_[x, y], scaled, atol=1e-6)
    np.testing.assert_array_equal(present, info["present"])
    np.testing.assert_array_equal(np.rint(100 * subchannel) - 1, info["subchannel"])
    np.testing.assert_array_equal((remaining == 0) & info["present"], info["due"])


def test_a_built_in_scenario_starts_later_by_driving_on():
    early, late = (gym.make(FLEET, scenario="highway").unwrapped for _ in range(2))
    early.reset(seed=3), late.reset(seed=3, options={"start_s": 2})
    for _ in range(20):
        early.step(early.action_space.sample())
    np.testing.assert_allclose(late.positions_m(), early.positions_m())


def test_the_learner_is_named_by_its_row_or_its_id():
    env = gym.make(SINGLE, trace=TRACE).unwrapped
    for row in (0, 7, 20):
        observation, info = env.reset(seed=0, options={"learner": row})
        assert info["vehicle"] == row and env.step(3)[4]["windows"] > 0
        by_id = env.reset(seed=0, options={"learner": env.vehicle_ids()[row]})
        assert by_id[1] == info and (by_id[0] == observation).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learner": "nobody"}, "not an equipped vehicle"),
        ({"learner": 400}, "learner must be a whole number from 0"),
        ({"learner": 1}, "makes no choice"),
        ({"start_s": 9}, "start_s must be a number from 0 to 2, not 9"),
        ([1], "must be a dict"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    pair = reference.driving([(0, 0), (50, 0)])
    env = gym.make(SINGLE, trace=pair[(pair[:, 1] == 0) | (pair[:, 0] < 3)], duration_s=5)
    with pytest.raises(InputError, match=message):
        env.reset(seed=0, options={"start_s": 0} | options if type(options) is dict else options)


@both
def test_an_unknown_option_gets_a_warning(name):
    with pytest.warns(UserWarning, match="Did you mean 'start_s'"):
        gym.make(name).reset(options={"start": 3})


@pytest.mark.slow
@pytest.mark.parametrize("action", ["subchannel", "rank"])
@pytest.mark.parametrize("last_s", [4.6, 5.2, 7.7, 11.8, 11.9, 12.0])  # tiles change at 12 s
def test_a_learner_that_leaves_ends_on_what_it_last_observed(last_s, action):
    rows = reference.driving([(10 * x, 0) for x in range(30)], 0, 150) * [0.1, 1, 1, 1]
    trace = rows[(rows[:, 1] != 5) | (rows[:, 0] <= last_s + 0.01)]
    arguments = {"trace": trace, "action": action, "background": lambda _: 60}
    env, fleet = gym.make(SINGLE, **arguments).unwrapped, gym.make(FLEET, **arguments).unwrapped
    observation, info = env.reset(seed=3, options={"learner": 5})
    while not info["left"]:
        episode = copy.deepcopy(env.running())
        observation, _, terminated, truncated, info = env.step(9)
    assert truncated and not terminated and observation.any()

    # The last step again, window by window.
    fleet.reset(seed=3)
    fleet._episode = episode
    expected = fleet._observe(np.array([5]))[0]
    episode.apply(np.array([5]), np.array([info["subchannel"]]))
    while episode.advance() or episode.access.present[5]:
        expected = fleet._observe(np.array([5]))[0]
    np.testing.assert_array_equal(observation, expected)


def from_file(tmp_path):
    np.savetxt(tmp_path / "cars.tr", TRACE)
    return gym_cv2x.load_trace(tmp_path / "cars.tr", end_s=9, bbox=(0, 0, 1400, 9999))


@pytest.mark.parametrize(
    "make_trace",
    [
        from_file,
        lambda folder: from_file(folder) and folder / "cars.tr",
        lambda folder: gym_cv2x.load_trace(from_file(folder), start_s=2),
        lambda _: TRACE,
    ],
    ids=["cut file", "path", "cut of a cut", "array"],
)
def test_an_env_on_a_trace_is_made_again_from_json(make_trace, tmp_path):
    env = gym.make(SINGLE, trace=make_trace(tmp_path), features=("speed", "sensed_power"))
    expected = env.reset(seed=0)[0]
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert (again.reset(seed=0)[0] == expected).all()
    assert again.unwrapped.vehicle_ids() == env.unwrapped.vehicle_ids()


def test_paths_and_numpys_values_are_stored_in_json_too(tmp_path):
    corners = [[1100, 1100], [1300, 1100], [1300, 1300], [1100, 1300], [1100, 1100]]
    (tmp_path / "map.json").write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    (tmp_path / "curve.csv").write_text("0,1\n10,0\n")
    env = gym.make(
        "CV2X-Mode4-v0",
        **{"trace": reference.coming_and_going(), "path_loss": "tr37885_urban"},
        **{"buildings": tmp_path / "map.json", "bler_curve": tmp_path / "curve.csv"},
        **{"decoding": "bler", "protocol": "nr", "copies": np.int64(2)},
        **{"packet_bytes": np.array([190, 300]), "features": make_policy("3gpp").features},
    )
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.config == env.unwrapped.config
    assert again.unwrapped.scenario.buildings == env.unwrapped.scenario.buildings
    assert (again.reset(seed=0)[0] == env.reset(seed=0)[0]).all()


def test_a_spec_needs_its_file_only_once_it_is_json_and_notices_a_change(tmp_path):
    env = gym.make(SINGLE, trace=from_file(tmp_path))
    stored = EnvSpec.from_json(env.spec.to_json())
    np.savetxt(tmp_path / "cars.tr", TRACE + np.array([0, 0, 1, 0]))
    for spec in (env.spec, pickle.loads(pickle.dumps(env)).spec):
        assert (gym.make(spec).reset(seed=0)[0] == env.reset(seed=0)[0]).all()
    with pytest.raises(InputError, match=r"cars\.tr has changed"):
        gym.make(stored)
