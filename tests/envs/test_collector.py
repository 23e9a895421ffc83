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


@pytest.mark.parametrize("arguments", [{}, {"protocol": "nr", "reward": "own_prr:by_time"}])
def test_several_fleets_give_what_each_would_alone_in_fewer_calls(arguments):
    sizes, calls = (30, 50, 20), []
    arguments = arguments | {"observe": "due", "warmup_s": 0.5, "duration_s": 2.5}

    def act(observations):
        calls.append(len(observations))
        return loudest(observations), observations[:, :2]

    collector = FleetCollector([fleet(n_vehicles=size, **arguments) for size in sizes], seed=4)
    together, calls_together = collector.collect(act, 600), len(calls)
    assert collector.episode_ends
    for index, (size, first) in enumerate(zip(sizes, (0, 30, 80), strict=True)):
        own = np.flatnonzero((first <= together.vehicle) & (together.vehicle < first + size))
        env = fleet(n_vehicles=size, **arguments)
        alone = FleetCollector(env, seed=4 + index).collect(act, len(own))
        alone = alone._replace(
            vehicle=alone.vehicle + first,
            following=np.where(alone.following >= 0, own[alone.following], -1),
        )
        for name, column in alone._asdict().items():
            np.testing.assert_array_equal(getattr(together, name)[own], column, err_msg=name)
    assert 2 * calls_together < len(calls)  # those of the fleets alone were more


def test_a_policy_runs_several_fleets():
    envs = [fleet(n_vehicles=40), fleet(n_vehicles=40)]
    best, blind = (
        FleetCollector(envs, seed=0).collect(each, 300) for each in (Central(), Random())
    )
    assert set(best.vehicle) == set(range(80)) and best.reward.mean() > blind.reward.mean() + 0.03


def test_fleets_that_do_not_go_together_are_refused():
    one = fleet()
    flattened = gym.wrappers.TransformObservation(fleet(), lambda rows: rows[:, :5], None)
    for envs, message in (
        ([], "needs a CV2X-Mode4-Fleet-v0"),
        ([one, one], "one env twice"),
        ([one, fleet(action="rank")], "must share their features"),
        ([one, flattened], "the same observations"),
    ):
        with pytest.raises(InputError, match=message):
            FleetCollector(envs)


def test_it_goes_on_after_a_policy_has_failed():
    calls = iter(range(20))
    collector = FleetCollector(fleet(n_vehicles=40, observe="due"), seed=0)
    with pytest.raises(StopIteration):
        collector.collect(lambda observations: loudest(observations) + 0 * next(calls), 1000)
    batch = collector.collect(loudest, 100)
    assert ((batch.reward >= 0) & (batch.reward <= 1)).all() and (batch.windows >= 5).all()


def test_a_batchs_memory_is_reused_only_once_no_view_of_it_is_left():
    env = gym.make("CV2X-Mode4-Fleet-v0", n_vehicles=100, observe="due")
    collector = FleetCollector(env, seed=0)

    def collect():
        return collector.collect(lambda observations: observations[:, :100].argmin(axis=1), 1000)

    row = collect().observation[5, 10:]
    before = row.copy()
    addresses = [
        {batch.observation.ctypes.data, batch.next_observation.ctypes.data}
        for batch in (collect() for _ in range(6))
    ]
    np.testing.assert_array_equal(row, before)
    assert addresses[-1] == addresses[-3] and not addresses[-1] & addresses[-2]


def test_a_name_stands_for_its_policy_and_a_class_does_not():
    by_name, by_object = (
        FleetCollector(fleet(n_vehicles=40), seed=0).collect(policy, 100)
        for policy in ("topk:3", TopK(3))
    )
    np.testing.assert_array_equal(by_name.action, by_object.action)
    with pytest.raises(InputError, match=r"as in TopK\(\), not its class"):
        FleetCollector(fleet(n_vehicles=40)).collect(TopK, 100)
