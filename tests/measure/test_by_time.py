"""Rewards that are weighted by time, whose return does not pay for choosing often."""

import gymnasium as gym
import numpy as np
import pytest
import reference

from gym_cv2x import InputError
from gym_cv2x.envs import FleetCollector
from gym_cv2x.policies import TopK

every_protocol = pytest.mark.parametrize("protocol", ["paper", "lte", "nr"])


def episode(reward, **arguments):
    """The rewards, and how long each step took."""
    env = gym.make("CV2X-Mode4-v0", reward=reward, warmup_s=0.5, duration_s=6, **arguments)
    times_s, rewards, is_over = [env.reset(seed=0)[1]["time_s"]], [], False
    while not is_over:
        _, earned, _, is_over, info = env.step(len(rewards))
        times_s, rewards = [*times_s, info["time_s"]], [*rewards, earned]
    return np.array(rewards), np.diff(times_s)


@every_protocol
@pytest.mark.parametrize(
    ("plain", "weighted"),
    [("own_prr", "own_prr:by_time"), ("timely_links:price=2", "timely_links:by_time,price=2")],
)
def test_it_is_the_plain_reward_times_the_seconds_of_the_step(protocol, plain, weighted):
    rewards, steps_s = episode(plain, protocol=protocol)
    np.testing.assert_allclose(episode(weighted, protocol=protocol)[0], rewards * steps_s)


def test_shorter_reservations_earn_more_of_the_plain_reward_and_no_more_of_this():
    alone, short = {"n_vehicles": 1}, {"reservation_min_windows": 2, "reservation_max_windows": 2}
    assert episode("own_prr", **alone, **short)[0].sum() > 3 * episode("own_prr", **alone)[0].sum()
    for fields in (alone, alone | short):
        rewards, steps_s = episode("own_prr:by_time", **fields)
        assert rewards.sum() == pytest.approx(steps_s.sum()) and 4.5 <= steps_s.sum() <= 6


def test_in_a_fleet_an_arrival_and_a_leaver_count_only_the_windows_that_they_sent():
    world = {"trace": reference.coming_and_going(), "observe": "due", "warmup_s": 0.5}
    plain, weighted = (
        FleetCollector(gym.make("CV2X-Mode4-Fleet-v0", reward=name, **world), 0).collect(
            TopK(), 300
        )
        for name in ("own_prr", "own_prr:by_time")
    )
    assert plain.truncated.any()
    np.testing.assert_allclose(weighted.reward, plain.reward * plain.windows / 10)


def test_a_misspelt_weight_is_named():
    with pytest.raises(InputError, match="Did you mean 'own_prr:by_time'"):
        gym.make("CV2X-Mode4-v0", reward="own_prr:bytime")
