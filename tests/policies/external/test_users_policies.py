import random

import gymnasium as gym
import numpy as np
import pytest

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.policies import FunctionPolicy, Policy, make_policy

SMALL = {"n_vehicles": 200, "duration_s": 2, "warmup_s": 2, "seeds": 2}


def quietest(observation):
    return int(np.argmin(observation[:100]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("topk", "TopK(30)"),
        ("topk:7", "TopK(7)"),
        ("topk:3,keep=0.8", "TopK(3, keep=0.8)"),
        ("topk: keep = 0.5, k = 2", "TopK(2, keep=0.5)"),
        ("greedy", "TopK(1)"),
        ("random", "Random()"),
        ("3gpp:keep=0.8,rsrp_dbm=-100", "Release14(keep=0.8, rsrp_dbm=-100)"),
        ("gym_cv2x.policies:Random", "Random()"),
    ],
)
def test_names(text, expected):
    assert repr(make_policy(text)) == expected


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("top-k:30", "Did you mean 'topk'"),
        ("ppo_keep", "Did you mean 'ppo-keep'"),
        ("", "Unknown policy"),
        ("duration_s=2.5", "a parameter, not a policy. Give it after --set"),
        ("topk:0", "k must be a whole number from 1"),
        ("topk:2.5", "k must be a whole number"),
        ("topk:many", "k must be a number"),
        ("topk:3,kep=0.8", "Did you mean 'keep'"),
        ("topk:3,keep=80", "keep must be a number from 0 to 1"),
        ("topk:3,k=4", "given twice"),
        ("greedy:1", "name it"),
        ("topk:3,0.8", "name it"),
        ("ppo:1", "no argument"),
        ("no_such_module:policy", "No module named 'no_such_module'"),
        ("math:sine", "Did you mean 'sin'"),
        ("math:pi", "is not a policy"),
        ("runs/agent.safetensors", "does not exist"),
        (30, "is not a policy"),
    ],
)
def test_a_wrong_policy_is_named(given, message):
    with pytest.raises(InputError, match=message):
        make_policy(given)


def test_a_function_a_batched_function_and_a_class_agree():
    class Quietest(Policy):
        def choose(self, seen, rng):
            return seen["sensed_power"].argmin(axis=1)

    batched = FunctionPolicy(
        lambda seen: seen[:, 1:].argmin(axis=1), ["speed", "sensed_power"], batched=True
    )
    result = gym_cv2x.compare([quietest, batched, Quietest], **SMALL)
    assert list(result) == ["quietest", "<lambda>", "Quietest()"]
    assert result.results[0]["runs"] == result.results[1]["runs"] == result.results[2]["runs"]


@pytest.mark.parametrize(
    "function",
    [
        lambda _, rng: rng.integers(100),
        lambda _: np.random.randint(100),  # noqa: NPY002
        lambda _: random.randrange(100),
    ],
)
def test_a_function_that_draws_is_repeatable_and_leaves_the_global_generators_alone(function):
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    first, second = (gym_cv2x.compare([function], **SMALL).results[0] for _ in range(2))
    assert first == second
    assert first["replaced_share"] == pytest.approx(0.01, abs=0.012)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


def test_a_function_can_be_the_background():
    env = gym.make(
        "CV2X-Mode4-v0", background=FunctionPolicy(lambda _: 7, keeps=True), n_vehicles=30
    )
    observation, _ = env.reset(seed=0)
    assert np.flatnonzero(observation[:100]).tolist() == [7]


@pytest.mark.parametrize("answer", [100, -1, 1.5, None, (3, None), [1, 2]])
def test_a_function_that_returns_no_subchannel_is_named(answer):
    def broken(observation):
        return answer

    with pytest.raises(InputError, match="broken must"):
        gym_cv2x.compare([broken], **SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["paper", "lte"])
@pytest.mark.parametrize("name", ["topk:30", "3gpp"])
def test_a_choose_that_is_set_on_a_built_in_policy_is_the_one_that_runs(name, protocol):
    def first_sensed(seen, rng):
        return np.argmin(seen["unsensed"], axis=1)

    class FirstSensed(Policy):
        def choose(self, seen, rng):
            return first_sensed(seen, rng)

    changed = make_policy(name)
    changed.choose = first_sensed
    policies = {"changed": changed, "written": FirstSensed()}
    result = gym_cv2x.compare(policies, protocol=protocol, **SMALL | {"n_vehicles": 40})
    assert result["changed"]["runs"] == result["written"]["runs"]
