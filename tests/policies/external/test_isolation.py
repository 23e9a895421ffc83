"""Each episode starts from the policy as it was passed, wherever the policy keeps its state."""

import functools
import itertools
import threading

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, Counting

from gym_cv2x import InputError, compare
from gym_cv2x.policies import Policy, TopK

CALLS = 0
GENERATOR = np.random.default_rng(0)
RANK = 0


def in_global(observation):
    global CALLS
    CALLS += 1
    return CALLS % 40


def in_global_generator(observation):
    return GENERATOR.integers(40)


def in_default(observation, history=[]):  # noqa: B006
    history.append(0)
    return len(history) % 40


def in_attribute(observation):
    in_attribute.calls = getattr(in_attribute, "calls", 0) + 1
    return in_attribute.calls % 40


def in_closure():
    calls = 0

    def choose(observation):
        nonlocal calls
        calls += 1
        return calls % 40

    return choose


def in_aliased_list():
    written = read = []
    return lambda _: written.append(0) or len(read) % 40


def counted(counter, observation):
    counter["calls"] += 1
    return counter["calls"] % 40


class InClass(Policy):
    calls = 0

    def choose(self, seen, rng):
        InClass.calls += 1
        return (InClass.calls + np.arange(len(seen["own"]))) % 40


class InNumpy(Policy):
    def choose(self, seen, rng):
        return np.random.randint(40, size=len(seen["own"]))  # noqa: NPY002


def with_lock():
    policy = Counting()
    policy.lock = threading.Lock()
    return policy


STATEFUL = {
    "object": Counting(),
    "global": in_global,
    "generator": in_global_generator,
    "default": in_default,
    "attribute": in_attribute,
    "closure": in_closure(),
    "alias": in_aliased_list(),
    "partial": functools.partial(counted, {"calls": 0}),
    "class": InClass(),
    "numpy": InNumpy(),
}


@pytest.mark.slow
@pytest.mark.parametrize("policy", [*STATEFUL.values(), with_lock()], ids=[*STATEFUL, "lock"])
def test_a_run_depends_neither_on_earlier_seeds_nor_on_its_neighbour(policy):
    first, second = compare([policy, policy], seeds=3, **TINY).results
    (alone,) = compare([policy], seeds=[2], **TINY).results
    assert first["runs"] == second["runs"] and first["runs"][2:] == alone["runs"]
    assert (CALLS, InClass.calls, STATEFUL["object"].calls) == (0, 0, 0)


def test_the_state_lasts_through_an_episode():
    def from_scratch(observation, calls=itertools.count(1)):  # noqa: B008
        return next(calls) % 40

    results = compare([in_global, in_closure(), from_scratch, lambda _: 1], seeds=1, **TINY).results
    assert results[0]["runs"] == results[1]["runs"] == results[2]["runs"] != results[3]["runs"]


def by_rank(observation):
    return observation[:40].argsort()[RANK]


@pytest.mark.slow
def test_jobs_change_nothing(monkeypatch):
    monkeypatch.setitem(globals(), "RANK", 25)  # a worker's own import would give 0
    policies = STATEFUL | {"changed global": by_rank}
    assert compare(policies, seeds=3, jobs=2, **TINY) == compare(policies, seeds=3, **TINY)


@pytest.mark.parametrize("name", ["object", "closure"])
def test_an_env_repeats_its_episode_whatever_its_background_keeps(name):
    env = gym.make("CV2X-Mode4-v0", background=STATEFUL[name], **TINY | {"warmup_s": 2})
    np.testing.assert_array_equal(env.reset(seed=0)[0], env.reset(seed=0)[0])


def test_a_list_that_is_only_added_to_stays_the_users():
    log = []

    def logging(observation):
        log.append(observation)
        return 5

    compare([logging], seeds=1, **TINY)
    count = len(log)
    compare([logging], seeds=1, **TINY)
    assert len(log) == 2 * count > 0


def test_a_generator_is_refused_unless_each_episode_makes_its_own():
    class Cycling(TopK):
        ks = None

        def choose(self, seen, rng):
            self.ks = self.ks or (1 + step % 9 for step in itertools.count())
            self.k = next(self.ks)
            return super().choose(seen, rng)

    assert compare([Cycling()], seeds=2, **TINY) == compare([Cycling()], seeds=2, **TINY)
    begun = Cycling()
    begun.ks = (k for k in range(1, 999))
    with pytest.raises(InputError, match="holds a generator"):
        compare([begun], seeds=2, **TINY)


class FakeAccelerator:
    """As much of `torch.cuda` as holds its generators, for a machine with no GPU."""

    state = "the user's"

    def is_initialized(self):
        return True

    def get_rng_state_all(self):
        return self.state

    def set_rng_state_all(self, state):
        self.state = state

    manual_seed_all = set_rng_state_all


@pytest.mark.parametrize("backend", ["cuda", "xpu"])
def test_a_gpus_generators_are_seeded_by_the_episode_and_then_restored(backend, monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(torch, backend, FakeAccelerator())

    def draws_on_the_gpu(observation):
        return getattr(torch, backend).state % 40

    first, again = (compare([draws_on_the_gpu], seeds=2, **TINY).results[0] for _ in range(2))
    assert first == again and getattr(torch, backend).state == "the user's"
