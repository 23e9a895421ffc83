import gymnasium as gym
import numpy as np
import pytest
import reference

from gym_cv2x import InputError
from gym_cv2x.envs import FleetCollector
from gym_cv2x.policies import Central, Random, TopK


def fleet(**arguments):
    return gym.make("CV2X-Mode4-Fleet-v0", **arguments)


def loudest(observations):
    """Depends on the observation alone, and is sometimes forbidden."""
    return observations[:, :100].argsort(axis=1, kind="stable")[
        np.arange(len(observations)), -1 - (observations[:, 0] > 0)
    ]


def reservations_by_hand(env, seed):
    observation, info = env.reset(seed=seed)
    running, completed, is_over = {}, [], False
    while not is_over:
        actions = loudest(observation)
        for vehicle in np.flatnonzero(info["due"]):
            running[vehicle] = {
                "seen": observation[vehicle].tobytes(),
                "action": actions[vehicle],
                "counts": [],
            }
        observation, _, _, is_over, info = env.step(actions)
        for vehicle in sorted(running):
            counts = running[vehicle]["counts"]
            if info["present"][vehicle]:
                counts.append((info["pairs"][vehicle], info["decoded"][vehicle]))
            if info["due"][vehicle] or not info["present"][vehicle] or is_over:
                done = running.pop(vehicle)
                if counts:
                    pairs, decoded = np.sum(counts, axis=0)
                    prr = pytest.approx(decoded / pairs if pairs else 1)
                    completed.append((vehicle, done["seen"], done["action"], len(counts), prr))
    return completed


@pytest.mark.parametrize("observe", ["all", "due"])
def test_transitions_are_the_reservations_of_the_episode(observe):
    trace = reference.coming_and_going()
    expected = reservations_by_hand(fleet(trace=trace), seed=1)
    collector = FleetCollector(fleet(trace=trace, observe=observe), seed=1)
    batches = [collector.collect(loudest, 30) for _ in range(8)]
    found = [
        (vehicle, observation.tobytes(), action, windows, reward)
        for b in batches
        for vehicle, observation, action, windows, reward in zip(
            b.vehicle, b.observation, b.action, b.windows, b.reward, strict=True
        )
    ]
    assert len(found) > len(expected) > 100
    assert found[: len(expected)] == expected


def test_transitions_chain_and_carry_their_extras():
    collector = FleetCollector(fleet(trace=reference.coming_and_going(), observe="due"), seed=0)
    batch = collector.collect(lambda seen: (loudest(seen), seen[:, :2]), 500)
    np.testing.assert_array_equal(batch.extra, batch.observation[:, :2])
    np.testing.assert_array_equal(
        batch.replaced, batch.observation[np.arange(len(batch.action)), 100 + batch.action] == 1
    )
    chained = batch.following >= 0
    assert chained.mean() > 0.6 and batch.truncated.any() and batch.replaced.any()
    assert not (chained & batch.truncated).any()
    np.testing.assert_array_equal(
        batch.next_observation[chained], batch.observation[batch.following[chained]]
    )
    assert batch.next_observation.any(axis=1).all()
    assert set(batch.windows[~batch.truncated]) == set(range(5, 16))


def test_policies_collect_repeatably_and_earn_their_rank():
    rewards = [
        FleetCollector(fleet(observe="due"), seed=0).collect(policy, 1500).reward.mean()
        for policy in (Random(), TopK(), TopK(), Central())
    ]
    assert rewards[0] + 0.05 < rewards[1] == rewards[2] < rewards[3] - 0.03


def test_mistakes_are_named():
    with pytest.raises(InputError, match="Fleet"):
        FleetCollector(gym.make("CV2X-Mode4-v0"))
    with pytest.raises(InputError, match="No vehicle"):
        FleetCollector(fleet(n_vehicles=0, duration_s=0.1, warmup_s=0)).collect(TopK(), 1)
    with pytest.raises(InputError, match="from 0 to 99"):
        FleetCollector(fleet()).collect(lambda observations: 3, 1)
    with pytest.raises(InputError, match="count must be"):
        FleetCollector(fleet()).collect(TopK(), 10**9)
