"""The ranked view against the subchannel view of the same episode, sorted by hand."""

import functools

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import check_env
from helpers import features_of
from scipy import stats

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.envs import FleetCollector
from gym_cv2x.observe.ranking import RankedLayout
from gym_cv2x.policies import FunctionPolicy, Policy, TopK, make_policy

SINGLE, FLEET = "CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"


def make(name, **arguments):
    return gym.make(name, **arguments).unwrapped


@pytest.mark.slow
@pytest.mark.parametrize("allow_keep", [False, True])
@pytest.mark.parametrize(("ranks", "sub_bands"), [(10, 1), (None, 1), (None, 3)])
def test_it_shows_and_takes_the_quietest_in_order(ranks, sub_bands, allow_keep):
    shared = {"features": features_of("paper"), "sub_bands": sub_bands, "allow_keep": allow_keep}
    shared |= {"n_vehicles": 1000, "warmup_s": 0.5}  # so many that no two subchannels tie
    ranked, plain = make(SINGLE, action="rank", ranks=ranks, **shared), make(SINGLE, **shared)
    assert ranked.action_space.n == (ranks or 99) + allow_keep
    (observation, _), (whole, _) = ranked.reset(seed=0), plain.reset(seed=0)
    for action in (0, 1, 7, ranked.action_space.n - 1):
        seen, all_seen = ranked.layout.split(observation), plain.layout.split(whole)
        order = [s for s in np.argsort(all_seen["sensed_power"]) if not all_seen["unsensed"][s]]
        order = (order + order[-1:] * 2)[: ranks or 99]
        order = [all_seen["own"].argmax()] * allow_keep + order
        for name, values in all_seen.items():
            expected = values[..., order] if values.shape[-1:] == (100,) else values
            if name.endswith("_power"):
                expected = 100 * expected / (100 * expected + 10)
            np.testing.assert_allclose(seen[name], expected, rtol=1e-5)
        assert ranked.action_masks().all() and observation in ranked.observation_space
        observation, reward, *_, info = ranked.step(action)
        whole, same_reward, *_ = plain.step(order[action])
        assert (info["subchannel"], info["replaced"], reward) == (order[action], False, same_reward)


def test_ties_break_at_random_and_apart_for_each_vehicle():
    far_apart = reference.driving([(1e5 * vehicle, 0) for vehicle in range(4)], 0, 300)
    env = make(
        FLEET, trace=far_apart, action="rank", ranks=1, duration_s=290, sensing="gated_total"
    )
    info, chosen, together = env.reset(seed=0)[1], [], []
    for _ in range(2800):
        due, info = info["due"], env.step(np.zeros(4, int))[4]
        chosen += list(info["subchannel"][due])
        together += [len(set(info["subchannel"][due])) == 1] * int(due.sum() == 2)
    assert stats.chisquare(np.bincount(chosen, minlength=100)).pvalue > 0.01
    assert len(together) > 50 and np.mean(together) < 0.1


@pytest.mark.parametrize("allow_keep", [False, True])
def test_no_action_is_forbidden_not_even_to_an_arrival(allow_keep):
    arguments = {"action": "rank", "sub_bands": 3, "allow_keep": allow_keep, "observe": "due"}
    env = make(FLEET, trace=reference.coming_and_going(), **arguments)
    rng = np.random.default_rng(0)
    batch = FleetCollector(env, seed=0).collect(
        lambda rows: rng.choice([0, 1, 97, 98], len(rows)), 1000
    )
    assert not batch.replaced.any()
    if allow_keep:
        assert 0 < env.layout.split(batch.observation)["own"][:, 0].mean() < 1


@pytest.mark.parametrize("text", ["topk:30", "topk:3,keep=0.8"])
def test_top_k_is_uniform_over_the_first_k(text):
    policy = make_policy(text)
    env = make(SINGLE, action="rank", ranks=40, allow_keep=policy.keeps, features=TopK.features)
    actions = policy.seed(0).on(env).predict(np.tile(env.reset(seed=0)[0], (20_000, 1)))[0]
    expected = [policy.keep] * policy.keeps + [(1 - policy.keep) / policy.k] * policy.k
    assert np.bincount(actions) / len(actions) == pytest.approx(expected, abs=0.01)


def test_a_policy_of_the_ranked_view_in_compare_is_its_twin_of_the_subchannel_view():
    class Fifth(Policy):
        action, ranks = "rank", 8

        def choose(self, seen, rng):
            assert seen["sensed_power"].shape[1] == 8
            return np.full(len(seen["own"]), 4)

    function = FunctionPolicy(lambda _: 4, action="rank")
    policies = [lambda seen: seen[:100].argsort()[4], Fifth(), function]
    results = gym_cv2x.compare(
        policies, seeds=1, n_vehicles=1000, warmup_s=0, duration_s=0.3
    ).results
    assert results[0]["runs"] == results[1]["runs"] == results[2]["runs"]


def test_a_subclass_may_use_the_name_action_for_itself():
    class Fixed(Policy):
        action = ranks = 7

        def choose(self, seen, rng):
            return np.full(len(seen["own"]), self.action)

    results = gym_cv2x.compare([Fixed(), lambda _: 7], seeds=1, duration_s=1).results
    assert results[0]["runs"] == results[1]["runs"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [SINGLE, FLEET])
def test_gymnasiums_checks(name):
    env = make(name, action="rank", ranks=5, allow_keep=True, n_vehicles=20)
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: make(SINGLE, action="ranks"), "Did you mean 'rank'"),
        (lambda: make(SINGLE, ranks=10), 'ranks needs action="rank"'),
        (lambda: make(SINGLE, action="rank", ranks=101), "ranks must be a whole number from 1"),
        (lambda: TopK(30).on(make(SINGLE, action="rank", ranks=10)), "more than ranks=10"),
        (lambda: make_policy("central").on(make(SINGLE, action="rank")), "another view"),
        (lambda: FunctionPolicy(int).on(make(SINGLE, action="rank")), "action='subchannel'"),
        (lambda: FunctionPolicy(int, action="rank").on(make(SINGLE)), "action='rank', ranks=99"),
        (
            lambda: gym_cv2x.compare([FunctionPolicy(lambda _: 5, action="rank", ranks=5)]),
            "from 0 to 4, not 5",
        ),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("protocol", ["paper", "nr"])
def test_a_few_ranks_are_the_first_of_all(protocol):
    """Few are found by insertion, and all by sorting."""
    access = reference.simulator_on(protocol=protocol, n_vehicles=60)
    while access.window < 12 or len(access.due) == 0:
        if len(access.due):
            access.apply(access.due, np.zeros(len(access.due), np.int64), False)
        access.advance()
    resources, vehicles = access.config.resources, np.arange(60)
    view = functools.partial(RankedLayout, subchannels=resources, protocol=protocol)
    everything = view(ranks=resources).measure(access, vehicles)[1]
    for ranks in (1, 2, 24):
        assert (view(ranks=ranks).measure(access, vehicles)[1] == everything[:, :ranks]).all()
