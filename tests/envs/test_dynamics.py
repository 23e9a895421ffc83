"""What the actions do, and what the observations and rewards mean."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import data_equivalence
from helpers import features_of

from gym_cv2x import InputError
from gym_cv2x.episode import Episode
from gym_cv2x.policies import TopK

LINE = reference.driving([(0, 0), (100, 0), (200, 0), (1000, 0)], (10, 0), 30)


def single(**arguments):
    return gym.make("CV2X-Mode4-v0", **arguments).unwrapped


def fleet(**arguments):
    return gym.make("CV2X-Mode4-Fleet-v0", **arguments).unwrapped


def settled(actions, **arguments):
    """The fleet on LINE once every vehicle has held its action for a whole reservation."""
    env = fleet(trace=LINE, shadowing_std_db=0, allow_keep=True, **arguments)
    env.reset(seed=0)
    rewards = np.full(4, np.nan)
    for _ in range(60):
        observation, prr, _, _, info = env.step(actions)
        rewards[info["finished"]] = info["reservation_reward"][info["finished"]]
    return env.layout.split(observation), prr, info, rewards


@pytest.mark.parametrize("sub_bands", [1, 3])
@pytest.mark.parametrize("allow_keep", [False, True])
def test_exactly_the_masked_actions_are_replaced(sub_bands, allow_keep):
    env = single(
        n_vehicles=10, subchannels=5, sub_bands=sub_bands, allow_keep=allow_keep, duration_s=100
    )
    observation, _ = env.reset(seed=0)
    replaced = []
    for step in range(60):
        seen, mask, action = env.layout.split(observation), env.action_masks(), step * step % 5
        np.testing.assert_array_equal(
            mask, (seen["unsensed"] == 0) | (allow_keep & (seen["own"] == 1))
        )
        observation, _, _, _, info = env.step(action)
        assert info["replaced"] == (not mask[action]) == (info["subchannel"] != action)
        assert mask[info["subchannel"]]
        assert env.layout.split(observation)["own"].argmax() == info["subchannel"]
        replaced.append(info["replaced"])
    assert any(replaced) == (sub_bands > 1 or not allow_keep)


def test_a_keeping_background_does_not_let_the_learner_keep():
    env = single(n_vehicles=20, background="topk:1,keep=1")
    observation, _ = env.reset(seed=0)
    before = env.simulator.subchannel.copy()
    info = env.step(env.layout.split(observation)["own"].argmax())[4]
    assert info["replaced"]
    assert np.flatnonzero(before != env.simulator.subchannel).tolist() == [info["vehicle"]]


@pytest.mark.parametrize("reward", ["own_prr", "neighbourhood_prr", "added_links"])
def test_the_two_envs_are_views_of_one_simulation(reward):
    """The others keep for ever, so the fleet env can replay the single env's episode."""
    arguments = {
        "n_vehicles": 60,
        "subchannels": 20,
        "allow_keep": True,
        "background": "topk:1,keep=1",
        "reward": reward,
    }
    one, everyone = single(**arguments), fleet(**arguments)
    observation, first_info = one.reset(seed=4)
    observations, info = everyone.reset(seed=4)
    learner = first_info["vehicle"]
    for action in (3, 3, 17, 8):
        np.testing.assert_array_equal(observation, observations[learner])
        observation, earned, _, _, own_info = one.step(action)
        actions = info["subchannel"]
        actions[learner] = action
        counts = np.zeros(2, int)
        for _ in range(own_info["windows"]):
            observations, _, _, _, info = everyone.step(actions)
            counts += info["pairs"][learner], info["decoded"][learner]
        assert info["due"][learner] and info["time_s"] == own_info["time_s"]
        assert counts.tolist() == [own_info["pairs"], own_info["decoded"]]
        assert earned == info["reservation_reward"][learner]


def test_the_rewards_of_a_collision_worked_by_hand():
    """The outer two share a subchannel: they are deaf to each other and jam the middle one."""
    actions = np.array([5, 6, 5, 7])
    _, prr, info, own = settled(actions)
    assert (info["pairs"].tolist(), info["decoded"].tolist()) == ([2, 2, 2, 0], [0, 2, 0, 0])
    assert prr == pytest.approx(2 / 6)
    assert own.tolist() == [0, 1, 0, 1]  # the last has nobody in range
    assert settled(actions, reward="neighbourhood_prr")[3] == pytest.approx([1 / 3] * 3 + [1])
    # Each outer one destroys both links of the other. The average sender has 1.5 pairs.
    assert settled(actions, reward="added_links")[3] == pytest.approx(
        np.array([-2, 2, -2, 0]) / 1.5
    )
    per_window = settled(
        actions, reward=lambda r: (r.destroyed + r.neighbourhood_pairs) / r.windows
    )
    assert per_window[3].tolist() == [8, 6, 8, 0]


def test_a_reward_function_must_return_a_number():
    env = single(n_vehicles=5, reward=lambda reservation: float("nan"))
    env.reset(seed=0)
    with pytest.raises(InputError, match="finite number"):
        env.step(0)


def test_the_features_worked_by_hand():
    seen, *_ = settled(np.array([5, 6, 7, 8]), features=features_of("paper"))
    received_dbm = np.array([29 - reference.path_loss_db(d) for d in (100, 200, 1000)])
    expected = np.zeros(100)
    expected[5], expected[6:9] = 1, np.log10(1 + 10 ** ((received_dbm + 97.37) / 10)) / 10
    for power in (seen["sensed_power"][0], seen["mean_power"][0], *seen["recent_power"][0]):
        assert power == pytest.approx(expected, rel=1e-3)
    assert np.flatnonzero(seen["unsensed"][0]) == np.flatnonzero(seen["own"][0]) == [5]
    assert seen["sender_distance"][0, 5:9] == pytest.approx([1, 0.1, 0.2, 1])
    rsrp_dbm = received_dbm[:2] - 10 * np.log10(32 * 12)
    assert seen["rsrp"][0, 5:9] == pytest.approx([0, *(rsrp_dbm / 160 + 1), 0], abs=1e-4)
    assert seen["speed"] == pytest.approx(10 / 50, abs=1e-4)
    assert ((seen["held_time"] * 200 >= 45) & (seen["held_time"] * 200 <= 60.01)).all()


def test_history_and_chosen_power_recall_earlier_observations():
    env = fleet(
        n_vehicles=30, features=["sensed_power", "recent_power", "chosen_power", "unsensed", "own"]
    )
    policy = TopK(80).on(env).seed(0)
    observation, info = env.reset(seed=0)
    past, chosen = [], {}
    for _ in range(20):
        actions = policy.predict(observation)[0]
        past.insert(0, env.layout.split(observation)["sensed_power"])
        chosen |= {
            vehicle: past[0][vehicle, actions[vehicle]] for vehicle in np.flatnonzero(info["due"])
        }
        observation, _, _, _, info = env.step(actions)
    seen = env.layout.split(observation)
    np.testing.assert_array_equal(seen["recent_power"], np.stack(past[:4], axis=1))
    assert dict(enumerate(seen["chosen_power"])) == chosen


def test_a_release_is_known_only_from_a_decoded_message():
    env = fleet(trace=LINE, shadowing_std_db=0, allow_keep=True, features=["released"])
    actions = np.array([5, 6, 7, 8])
    env.reset(seed=0)
    heard = 0
    for window in range(120):
        released, _, _, _, info = env.step(actions)
        if window > 40:
            expected = [actions[sender] for sender in (1, 2) if info["due"][sender]]
            assert np.flatnonzero(released[0]).tolist() == expected
            assert not released[3].any()  # it is too far away to decode anyone
            heard += len(expected)
    assert heard > 10


def test_float32_keeps_the_quietest_subchannels_apart():
    far_apart = reference.driving([(0, 0), *[(20_000 + 30 * x, 0) for x in range(12)]])
    env = fleet(trace=far_apart, shadowing_std_db=0)
    observation, info = env.reset(seed=0)
    power = env.layout.split(observation)["sensed_power"][0]
    used = set(info["subchannel"][1:]) - {info["subchannel"][0]}
    assert len({power[at] for at in used}) == len(used) > 8
    assert 0 < min(power[at] for at in used) < 1e-7


def test_the_learner_leaving_truncates_the_episode():
    trace = reference.driving([(0, 0), (50, 0), (9000, 0)], 0, 20)
    arrives_late = (trace[:, 1] == 2) & (trace[:, 0] >= 15)
    env = single(trace=trace[arrives_late | ((trace[:, 1] < 2) & (trace[:, 0] <= 6))])
    env.reset(seed=0)
    truncated = False
    while not truncated:
        observation, _, terminated, truncated, info = env.step(0)
    assert info["left"] and not terminated and observation.any()
    assert info["time_s"] == pytest.approx(3.2)


def test_the_fleet_uses_only_the_actions_of_due_vehicles():
    env = fleet(trace=reference.coming_and_going(), observe="due")
    observation, before = env.reset(seed=0)
    for window in range(80):
        observation, _, _, _, info = env.step(np.full(len(observation), window))
        stayed = before["present"] & info["present"]
        moved = stayed & (info["subchannel"] != before["subchannel"])
        np.testing.assert_array_equal(moved, before["due"] & stayed)
        assert (info["subchannel"][moved & ~info["replaced"]] == window).all()
        np.testing.assert_array_equal(observation.any(axis=1), info["due"])
        assert not info["pairs"][~info["present"]].any()
        before = info


def test_rows_can_be_traced_back_to_the_ids_of_the_trace():
    trace = reference.driving([(900 - 30 * number, 0) for number in range(20)])
    env = fleet(trace=trace, equipped_share=0.5)
    env.reset(seed=0)
    expected_m = [1900 - 30 * float(name) for name in env.vehicle_ids()]
    assert env.simulator.channel.positions_m[:, 0].tolist() == expected_m


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        {"duration_s": 15},
        {"n_vehicles": 700, "duration_s": 5, "channel": "far_field", "sub_bands": 2},
        {"trace": reference.coming_and_going(), "subchannels": 20, "duration_s": 6},
    ],
)
@pytest.mark.parametrize("rule", ["topk:5", "3gpp", "3gpp:keep=0.4"])
def test_the_compiled_loop_gives_the_same_episode_as_single_windows(rule, world, monkeypatch):
    episodes = []
    for is_single in (False, True):
        if is_single:
            monkeypatch.setattr(Episode, "_run_ahead", lambda *_: None)
        env, steps = single(background=rule, **world), []
        for seed in range(4):
            steps.append((env.reset(seed=seed), 0, False, False))
            while not steps[-1][3]:
                steps.append(env.step(len(steps) % 20))
        episodes.append(steps)
    assert data_equivalence(*episodes, exact=True)
