"""The reward that prices long silences and waiting."""

import gymnasium as gym
import numpy as np
import pytest

from gym_cv2x import InputError

FLEET = "CV2X-Mode4-Fleet-v0"


def rewards_on_one_subchannel(reward):
    """Of vehicle 0, once it has long shared a subchannel with 2. Vehicle 1 lies between them."""
    rows = np.array([(t, v, 50.0 * v, 0) for t in range(10) for v in range(3)])
    env = gym.make(
        FLEET, trace=rows, reward=reward, allow_keep=True, shadowing_std_db=0, warmup_s=0
    )
    env.reset(seed=0)
    rewards, is_over = [], False
    while not is_over:
        *_, is_over, info = env.step(np.array([7, 60, 7]))
        if info["finished"][0] and info["time_s"] > 6:
            rewards.append(info["reservation_reward"][0])
    return set(np.round(rewards, 9))


@pytest.mark.parametrize(
    ("reward", "expected"),
    [  # Of two links for each sender, it loses both and destroys both of the other's.
        ("timely_links:price=0", 1 - 4 / 2),
        ("timely_links", 1 - 4 * 1.5 / 2),
        ("timely_links:3", 1 - 4 * 4 / 2),
        ("timely_links:price=3,silence_s=20", 1 - 4 / 2),
    ],
)
def test_a_worked_example(reward, expected):
    assert rewards_on_one_subchannel(reward) == {expected}


@pytest.mark.parametrize("protocol", ["paper", "lte"])
def test_without_its_prices_it_is_added_links_less_what_no_choice_changes(protocol):
    def by_hand(counts):
        return 1 + (counts.decoded - counts.destroyed - counts.pairs) / max(
            counts.fleet_mean_pairs, 1
        )

    paid = []
    for reward in (by_hand, "timely_links:price=0,latency_price=0", "timely_links:1,silence_s=0.3"):
        env = gym.make("CV2X-Mode4-v0", protocol=protocol, reward=reward, n_vehicles=80)
        env.reset(seed=1)
        paid.append([env.step(env.unwrapped.action_masks().argmax())[1] for _ in range(8)])
    np.testing.assert_allclose(paid[0], paid[1])
    assert (np.array(paid[2]) <= paid[1]).all() and sum(paid[2]) < sum(paid[1]) - 0.1


def test_a_lone_vehicle_pays_only_for_its_waiting():
    fields = {"protocol": "lte", "n_vehicles": 1, "packet_bytes": 190}
    env = gym.make("CV2X-Mode4-v0", reward="timely_links:latency_price=5", **fields)
    env.reset(seed=0)
    for delay_ms in (10, 80, 33):
        assert env.step((delay_ms - 4) * 4)[1] == pytest.approx(1 - 5 * delay_ms / 1000)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reward": "timely_links:price=-1"}, "price must be a number from 0"),
        ({"reward": "timely_links:prize=1"}, "Unknown argument 'prize'"),
        ({"reward": "own_prr:2"}, "Unknown reward"),
        ({"reward": "timely_links", "n_vehicles": 10_001, "warmup_s": 0}, "at most 10,000"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(FLEET, **keywords)
