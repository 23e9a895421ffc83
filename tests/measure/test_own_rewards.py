"""What a `Reservation` says of time, energy, age and latency, against the packet log."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import reference

import gym_cv2x
from gym_cv2x import InputError, Reward
from gym_cv2x.envs import FleetCollector, Reservation
from gym_cv2x.policies import Policy

NEEDS = ["age", "energy", "latency"]
LOSSY = {"scenario": "highway", "n_vehicles": 40, "tx_power_dbm": 12, "warmup_s": 0}
SETTINGS = {"paper": {"sub_bands": 2}, "nr": {"protocol": "nr", "copies": 2, "period_ms": 50}}


class First(Policy):
    """It draws nothing, so an env that is stepped with it makes the run that `record` makes."""

    features = ("sensed_power",)

    def choose(self, seen, rng):
        return seen["sensed_power"].argmin(axis=1)


def reservations(**keywords):
    """(vehicle, end, `Reservation`) of each, in the fleet env, and the log of the same run."""
    held, found = [], []
    reward = Reward(lambda one: held.append(one) or 0, NEEDS)
    env = gym.make("CV2X-Mode4-Fleet-v0", reward=reward, background=First(), **keywords)
    (observation, _), policy, is_over = env.reset(seed=1), First().on(env), False
    while not is_over:
        observation, _, _, is_over, info = env.step(policy.predict(observation)[0])
        ended = np.flatnonzero(info["finished"])
        found += [(v, info["time_s"], one) for v, one in zip(ended, held, strict=False)]
        held.clear()
    return found, gym_cv2x.record(First(), seed=1, **keywords)


def mean_age_s(links, start_s, end_s, step_s):
    """Sampled in the middle of each slot."""
    ages_s = []
    for now_s in np.arange(start_s + step_s / 2, end_s, step_s):
        latest = links.packet[links.sent_s < now_s].max()
        known_s = links[links.known_s < now_s].groupby("receiver").arrival_s.max()
        ages_s += (now_s - known_s.reindex(links.receiver[links.packet == latest])).tolist()
    return np.mean(ages_s)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_each_value_is_what_the_log_says(name):
    fields = LOSSY | SETTINGS[name] | {"duration_s": 5, "speed_kmh": 0, "awareness_m": 100}
    found, log = reservations(**fields)
    links = log.receptions.merge(log.packets[["packet", "arrival_s"]])
    links["sent_s"] = links.arrival_s if name == "paper" else links.time_s + 0.001
    links["known_s"] = links.arrival_s + links.latency_s * (name != "paper")
    ages_s = []
    for vehicle, end_s, held in [each for each in found if 3 < each[1] < 4.8][::4]:
        start_s = end_s - held.duration_s
        during = f"sender == {vehicle} and {start_s - 1e-7} <= time_s < {end_s - 1e-7}"
        own, copies = links.query(during), log.transmissions.query(during)
        assert (held.pairs, held.decoded) == (len(own), own.decoded.sum())
        assert held.packets == copies.packet.nunique() and held.vehicle_class == "default"
        assert held.energy_j == pytest.approx(len(copies) * 0.001 * 10**1.2 / 1000)
        assert held.mean_latency_s == pytest.approx(own.latency_s.mean())
        step_s = 0.1 if name == "paper" else 0.001
        if len(ages_s) < (20 if name == "paper" else 2):
            expected_s = mean_age_s(links[links.sender == vehicle], start_s, end_s, step_s)
            if not np.isnan(expected_s):  # else some receiver has never heard it
                assert held.mean_age_s == pytest.approx(expected_s)
                ages_s.append(expected_s)
    assert len(set(np.round(ages_s, 6))) > 1


@pytest.mark.parametrize("fields", [{}, {"protocol": "lte"}, {"protocol": "nr", "rri_ms": 0}])
def test_the_fleets_age_is_about_the_metric_as_vehicles_come_and_go(fields):
    found, log = reservations(trace=reference.coming_and_going(30, 8), warmup_s=0, **fields)
    ages_s, pairs = np.transpose([(held.mean_age_s, held.pairs) for _, _, held in found])
    expected_s = log.metrics["age_of_information_s"][-1]
    assert np.average(ages_s, weights=pairs) == pytest.approx(expected_s, rel=0.04)


def test_age_does_not_pay_for_silence_as_prr_does():
    def mean_reward(reward, period_ms):
        keywords = {"protocol": "nr", "scenario": "highway", "n_vehicles": 60, "warmup_s": 1}
        env = gym.make("CV2X-Mode4-Fleet-v0", reward=reward, period_ms=period_ms, **keywords)
        return FleetCollector(env, seed=0).collect(First(), 150).reward[60:].mean()

    assert mean_reward("own_prr", 500) > mean_reward("own_prr", 100)
    assert mean_reward("age", 500) < 2 * mean_reward("age", 100) < 0


def test_a_reward_is_the_same_one_at_a_time_in_a_batch_and_by_name(write_module):
    write_module(
        "prices", "from gym_cv2x import Reward\nage = Reward(lambda h: -h.mean_age_s, 'age')"
    )

    def returns(reward):
        env = gym.make("CV2X-Mode4-v0", reward=reward, **LOSSY)
        env.reset(seed=0)
        steps = [env.step(action) for action in range(4)]
        return np.array([(step[1], step[4]["windows"] / 10) for step in steps]).T

    (expected, durations_s), age = returns("age"), lambda held: -held.mean_age_s
    for reward in (Reward(age, ["age"]), Reward(age, ["age"], batched=True), "prices:age"):
        np.testing.assert_array_equal(returns(reward)[0], expected)
    for reward in (Reward(age, ["age"], by_time=True), "age:by_time"):
        np.testing.assert_allclose(returns(reward)[0], expected * durations_s)


def test_a_reservation_without_time_is_not_divided_by_it():
    reward = Reward(lambda held: held.energy_j / held.duration_s, ["energy"])
    env = gym.make("CV2X-Mode4-v0", reward=reward, n_vehicles=0)
    env.reset(seed=0)
    env.unwrapped.episode.run(until=lambda: False)
    assert env.step(0)[1] == 0


def test_a_reservation_is_still_a_tuple_of_seven():
    held = Reservation(*range(1, 8), duration_s=0.3)
    assert tuple(held) == tuple(range(1, 8)) and held._asdict()["destroyed"] == held.destroyed == 4
    assert pickle.loads(pickle.dumps(held)).duration_s == 0.3 and held.packets == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Reward(lambda held: 0, ["ages"]), "Did you mean 'age'"),
        (lambda: Reward("age"), "takes a function"),
        (lambda: Reward(lambda held: np.nan, name="mine"), "reward mine must return a finite"),
        (lambda: Reward(lambda held: 0, batched=True), "must return 1 finite numbers"),
        (lambda: lambda held: held.mean_age_s, "must have 'age' among its needs"),
        (lambda: "math:pi", "not a Reward or a function"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(InputError, match=message):
        env = gym.make("CV2X-Mode4-v0", reward=make(), **LOSSY)
        env.reset(seed=0)
        env.step(0)
