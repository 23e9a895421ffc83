import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.policies import Arc, Greedy, Random, TopK

DRAWS = 20_000


def observation(power, unsensed=(), own=None, released=None):
    flags = [np.isin(np.arange(100), marked) for marked in (unsensed, own)]
    flags += [] if released is None else [np.isin(np.arange(100), released)]
    return np.concatenate([power, *flags]).astype(np.float32)


def frequencies(policy, seen):
    return np.bincount(policy.seed(0).predict(np.tile(seen, (DRAWS, 1)))[0], minlength=100)


def is_uniform_on(counts, expected):
    return (
        set(np.flatnonzero(counts)) == set(expected)
        and stats.chisquare(counts[list(expected)]).pvalue > 1e-3
    )


@pytest.mark.slow
@given(k=st.integers(2, 120), seed=st.integers(0, 1000))
def test_top_k_takes_each_of_the_k_quietest_sensed_subchannels(k, seed):
    rng = np.random.default_rng(seed)
    power, unsensed = rng.random(100), rng.choice(100, 3, replace=False)
    quietest = [at for at in np.argsort(power) if at not in unsensed][:k]
    counts = frequencies(TopK(k), observation(power, unsensed, unsensed[0]))
    assert set(np.flatnonzero(counts)) == set(quietest)
    assert stats.chisquare(counts[quietest]).pvalue > 1e-5


def test_ties_break_at_random():
    power = np.repeat([0.0, 0.5], 50)
    assert is_uniform_on(frequencies(Greedy(), observation(power, [7], 7)), set(range(50)) - {7})
    power[:10] = np.linspace(0.01, 0.1, 10)
    power[10:50] = 0.2  # 40 tie for the last 20 of the 30 places
    shares = frequencies(TopK(30), observation(power)) / DRAWS
    assert shares == pytest.approx([1 / 30] * 10 + [1 / 60] * 40 + [0] * 50, abs=0.005)


def test_random_takes_any_sensed_subchannel():
    assert is_uniform_on(
        frequencies(Random(), observation(np.linspace(0, 1, 100), [0, 1], 0)), range(2, 100)
    )


def test_keeping():
    power = np.linspace(0, 1, 100)
    assert frequencies(TopK(3, keep=0.8), observation(power, [50], 50))[
        50
    ] / DRAWS == pytest.approx(0.8, abs=0.01)
    assert is_uniform_on(frequencies(TopK(3, keep=0.8), observation(power)), range(3))  # an arrival


def test_the_shortcut_inside_an_episode_chooses_as_the_observation_does():
    class FromFeatures(TopK):
        def choose(self, seen, rng):
            return super().choose(seen, rng)

    result = gym_cv2x.compare(
        {"short": TopK(5), "long": FromFeatures(5)}, seeds=1, duration_s=3, sub_bands=2
    )
    assert result["short"]["runs"] == result["long"]["runs"]


@pytest.mark.parametrize(
    ("own", "released", "expected"),
    [(10, [], 35), (10, [5, 20, 30], 19), (10, [11], 11), (95, [3], 99), (40, [60], 60)],
)
def test_arc_takes_the_quietest_up_to_the_next_release(own, released, expected):
    power = np.linspace(0.04, 0.01, 100)  # the later, the quieter
    power[40:60], power[released] = 0.3, 0.5
    assert Arc(25, 5).predict(observation(power, [own], own, released))[0] == expected


def test_arc_with_a_move_rank_moves_only_to_one_of_the_quietest():
    power = np.full(100, 0.1)
    power[[70, 80, 15]] = 0.01, 0.02, 0.03
    seen = observation(power, [10], 10, [])
    assert [Arc(25, move_rank=rank).predict(seen)[0] for rank in (2, 3)] == [10, 15]


def test_predict_takes_one_observation_or_any_batch():
    seen = observation(np.linspace(1, 0, 100), [99], 99)
    action, state = Greedy().predict(seen)
    assert (action, np.ndim(action), state) == (98, 0, None)
    for shape in [(0,), (1,), (2, 5)]:
        np.testing.assert_array_equal(
            Greedy().predict(np.tile(seen, (*shape, 1)))[0], np.full(shape, 98), strict=True
        )


@pytest.mark.parametrize(
    "arguments",
    [
        {"features": ["own", "unsensed", "sensed_power"]},
        {"features": ["speed", *TopK.features]},
        {"subchannels": 200},
    ],
)
def test_another_layout_is_refused_until_the_policy_is_bound(arguments):
    env = gym.make("CV2X-Mode4-v0", **arguments)
    seen, _ = env.reset(seed=0)
    with pytest.raises(InputError, match=r"\.on\(env\)"):
        Greedy().predict(seen)
    power = env.unwrapped.layout.split(seen)["sensed_power"]
    assert power[Greedy().on(env).predict(seen)[0]] == power.min()


def test_binding_names_what_the_env_lacks():
    env = gym.make("CV2X-Mode4-v0")
    with pytest.raises(InputError, match="reads released"):
        Arc().on(env)
    with pytest.raises(InputError, match="allow_keep=True"):
        TopK(3, keep=0.5).on(env)


@pytest.mark.slow
def test_stable_baselines_can_evaluate_a_policy():
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    top_k, random = (
        evaluate_policy(policy.seed(0), make_vec_env("CV2X-Mode4-v0", seed=0), 6)[0]
        for policy in (TopK(30), Random())
    )
    assert top_k > 1.05 * random
