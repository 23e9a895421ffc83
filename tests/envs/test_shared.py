"""The fleet as one of Gymnasium's vector envs."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.wrappers import vector

import gym_cv2x
from gym_cv2x import InputError

SHARED = "CV2X-Mode4-Shared-v0"
SMALL = {"n_vehicles": 60, "duration_s": 3}
KEEPING = {"action": "rank", "ranks": 10, "allow_keep": True}


@pytest.mark.parametrize("fleets", [1, 3])
def test_each_reward_is_that_of_its_own_sub_envs_action(fleets):
    """The others sit on subchannel 50, so a sub-env is heard only where it goes elsewhere."""
    trace = reference.driving([(x, 0) for x in range(40)], 0, 30)
    envs = gym.make_vec(SHARED, 7, trace=trace, reward="own_prr", allow_keep=True, fleets=fleets)
    envs.play(lambda observations: np.full(len(observations), 50))
    envs.reset(seed=0)
    for joins in np.random.default_rng(0).random((20, 7)) < 0.5:
        rewards = envs.step(np.where(joins, 50, np.arange(7)))[1]
        assert (rewards[joins] < 0.2).all() and (rewards[~joins] > 0.9).all()


@pytest.mark.parametrize(
    "arguments",
    [
        KEEPING,
        {"observation_type": "dict"},
        {"protocol": "nr", **KEEPING},
        {"protocol": "nr", "fleets": 3, **KEEPING},
        {"protocol": "80211p", "power_choices_dbm": "23/10"},
    ],
    ids=["ranked", "dict", "nr", "fleets", "80211p"],
)
def test_it_keeps_gymnasiums_contract_for_envs_that_reset_in_the_same_step(arguments):
    envs = vector.RecordEpisodeStatistics(gym.make_vec(SHARED, 10, **SMALL, **arguments))
    envs = vector.DictInfoToList(envs)
    observations, _ = envs.reset(seed=0)
    for _ in range(3):
        assert observations in envs.observation_space
        first = next(gym.vector.utils.iterate(envs.observation_space, observations))
        observations, rewards, terminated, truncated, infos = envs.step(envs.action_space.sample())
        assert terminated.all() and not truncated.any()
        np.testing.assert_equal(infos[0]["final_obs"], first)
        assert [(each["episode"]["r"], each["episode"]["l"]) for each in infos] == [
            (reward, 1) for reward in rewards
        ]


@pytest.mark.parametrize("protocol", ["paper", "lte"])
def test_several_fleets_fill_the_sub_envs_from_fewer_episodes(protocol):
    def episodes(fleets):
        envs = gym.make_vec(SHARED, 48, protocol=protocol, fleets=fleets, **SMALL)
        envs.reset(seed=0)
        assert envs.step(envs.action_masks().argmax(axis=1))[1].shape == (48,)
        return len(envs._sub_envs.fleets[0])

    assert episodes(4) <= episodes(1) / 2


@pytest.mark.parametrize("fleets", [0, 1.5, 65])
def test_a_wrong_number_of_fleets_is_refused(fleets):
    with pytest.raises(InputError, match="fleets must be"):
        gym.make_vec(SHARED, 4, fleets=fleets, **SMALL)


def test_forbidden_actions_are_those_that_the_masks_name():
    envs = gym.make_vec(SHARED, 8, **SMALL)
    envs.reset(seed=0)
    masks, is_wrong = envs.action_masks(), np.arange(8) % 2 == 0
    actions = np.where(is_wrong, masks.argmin(axis=1), masks.argmax(axis=1))
    np.testing.assert_array_equal(envs.step(actions)[4]["replaced"], is_wrong)


@pytest.mark.parametrize("protocol", ["paper", "nr"])
def test_it_steps_as_the_vec_env_of_stable_baselines3_does(protocol):
    pytest.importorskip("stable_baselines3")
    from gym_cv2x.learning import make_fleet_vec_env

    arguments = {"protocol": protocol, "variants": [{}, {"n_vehicles": 80}], **SMALL, **KEEPING}
    envs, stock = gym.make_vec(SHARED, 12, **arguments), make_fleet_vec_env(12, seed=3, **arguments)
    np.testing.assert_array_equal(envs.reset(seed=3)[0], stock.reset())
    for _ in range(3):
        ours, theirs = envs.step(np.arange(12) % 11), stock.step(np.arange(12) % 11)
        np.testing.assert_array_equal(ours[0], theirs[0])
        np.testing.assert_array_equal(ours[1].astype(np.float32), theirs[1])


def test_a_function_is_followed_as_it_changes_and_compared_in_its_view():
    envs, choice = gym.make_vec(SHARED, 4, **SMALL, **KEEPING), [3]
    widths = set()

    def act(observations):
        widths.add(observations.shape[1:])
        return np.full(len(observations), choice[0])

    policy, kept = envs.play(act), []
    envs.reset(seed=0)
    for choice[0] in (3, 0):
        envs.step(np.zeros(4, int))
        kept.append(gym_cv2x.compare({"mine": policy}, seeds=1, **SMALL)["mine"]["kept_share"])
    assert widths == {envs.single_observation_space.shape}
    assert kept == [0, 1]


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"allow_keep": True, "sub_bands": 3},
        {"protocol": "nr", "allow_keep": True, "power_choices_dbm": [23, 10]},
    ],
    ids=["paper", "keeping", "nr"],
)
def test_a_played_function_gets_the_masks_by_which_its_actions_are_judged(arguments):
    def allowed(observations, action_masks, rng):
        return (action_masks + rng.random(action_masks.shape)).argmax(axis=1)

    def forbidden(observations, action_masks, rng):
        return allowed(observations, ~action_masks, rng)

    envs = gym.make_vec(SHARED, 2, **SMALL, **arguments)
    policies = {each.__name__: envs.play(each) for each in (allowed, forbidden)}
    result = gym_cv2x.compare(policies, seeds=1, **SMALL, **arguments)
    assert [result[name]["replaced_share"] for name in policies] == [0, 1]


@pytest.mark.parametrize(
    "arguments", [KEEPING, {"protocol": "80211p", "power_choices_dbm": "23/10"}]
)
def test_where_nothing_is_forbidden_the_masks_allow_all(arguments):
    envs, given = gym.make_vec(SHARED, 2, **SMALL, **arguments), []

    def act(observations, action_masks):
        given.extend(action_masks)
        return np.zeros(len(observations), int)

    envs.play(act)
    envs.reset(seed=0)
    np.testing.assert_array_equal(np.unique(given, axis=0), envs.action_masks()[:1])


def test_a_function_for_one_vehicle_is_told_from_one_for_many():
    envs = gym.make_vec(SHARED, 2, **SMALL)
    envs.play(lambda observation: 3)
    with pytest.raises(InputError, match="one action for each row"):
        envs.reset(seed=0)
    with pytest.raises(InputError, match="batched=True") as refusal:
        gym_cv2x.compare([lambda observations: np.zeros(len(observations), int)], **SMALL)
    assert len(str(refusal.value)) < 400
    with pytest.raises(InputError, match="must observe unsensed and own"):
        gym.make_vec(SHARED, 2, features=["sensed_power"]).play(lambda rows, action_masks: 0)


def test_misuse_is_named():
    for make in (gym.make, lambda name: gym.make_vec(name, 2, vectorization_mode="sync")):
        with pytest.raises(InputError, match="is a vector env"):
            make(SHARED)
    with pytest.raises(InputError, match="num_envs"):
        gym.make_vec(SHARED, 0)
    envs = gym.make_vec(SHARED, 2, observation_type="dict", **SMALL)
    with pytest.raises(InputError, match=r"Call reset\(\)"):
        envs.step(np.zeros(2, int))
    with pytest.raises(InputError, match="one seed for all"):
        envs.reset(seed=[1, 2])
    with pytest.raises(InputError, match="flat observations"):
        envs.play(lambda observations: 0)
    envs.reset(seed=0)
    with pytest.raises(InputError, match="an array of 2 whole numbers from 0 to 99"):
        envs.step([0, 100])


def test_it_imports_no_torch():
    code = (
        "import sys, gymnasium\n"
        f"gymnasium.make_vec('gym_cv2x:{SHARED}', 2, n_vehicles=20).play('topk:30')\n"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("played", "background", "expected"),
    [(None, None, 1), ("greedy", None, 0), (None, "greedy", 0)],
)
def test_a_long_run_warns_once_if_play_was_forgotten(played, background, expected, recwarn):
    envs = gym.make_vec(SHARED, 250, background=background)
    if played:
        envs.play(played)
    envs.reset(seed=0)
    warnings_after = {}
    for step in range(1, 24):
        envs.step(np.zeros(250, int))
        warnings_after[250 * step] = sum("play() was never" in str(w.message) for w in recwarn)
    assert (warnings_after[5000], warnings_after[5250]) == (0, expected)
    assert warnings_after[5750] == expected
