"""A user's `Feature` in the envs and in policies, flat and as a dict."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import check_env

import gym_cv2x
from gym_cv2x import Feature, InputError
from gym_cv2x.envs import FleetCollector
from gym_cv2x.policies import FunctionPolicy, Policy, TopK

SINGLE, FLEET = "CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"
SMALL = {"n_vehicles": 30, "warmup_s": 0.5, "duration_s": 3}
every_protocol = pytest.mark.parametrize("protocol", ["paper", "nr"])


def nearest(seen):
    return seen.neighbours(4).distance_m.clip(max=1000) / 1000


def twice(seen):
    power = seen["sensed_power"]
    power += 2  # which must not reach the observation
    return np.stack([power, power + 1], axis=1)


NEAREST = Feature(nearest, shape=(4,), needs=["neighbours"])
TWICE = Feature(twice, (2,), per_resource=True, needs=["sensed_power"], low=2, high=4)
FEATURES = ["sensed_power", "unsensed", "own", NEAREST, TWICE, "speed"]


@every_protocol
@pytest.mark.parametrize("observation_type", ["flat", "dict"])
@pytest.mark.parametrize("env_id", [SINGLE, FLEET])
def test_the_checker_passes(env_id, observation_type, protocol):
    keywords = {"observation_type": observation_type, "protocol": protocol, "warmup_s": 0.5}
    env = gym.make(env_id, features=FEATURES, trace=reference.coming_and_going(9, 5), **keywords)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.reset(seed=1)[0] in env.observation_space


@every_protocol
@pytest.mark.parametrize("action", ["subchannel", "rank"])
def test_its_values_are_in_the_observation_in_the_order_of_the_actions(action, protocol):
    env = gym.make(SINGLE, features=FEATURES, action=action, protocol=protocol, **SMALL)
    seen = env.unwrapped.layout.split(env.reset(seed=0)[0])
    power = seen["twice"][0] - 2
    expected = power / (power + 0.1) if action == "rank" else power
    np.testing.assert_allclose(seen["sensed_power"], expected, atol=1e-5)
    assert seen["nearest"][0] < 0.3 and (np.diff(seen["nearest"]) >= 0).all()


def test_a_dict_holds_what_the_flat_observation_does_in_the_collector_and_pettingzoo():
    envs = [
        gym.make(FLEET, features=FEATURES, observation_type=t, **SMALL) for t in ("flat", "dict")
    ]
    envs += [gym.wrappers.RecordEpisodeStatistics(envs[1])]
    flat, *as_dicts = (FleetCollector(env, seed=0).collect(TopK(5), 40) for env in envs)
    for batch in as_dicts:
        assert batch.observation["speed"].shape == (len(flat.reward), 1)
        for name in ("observation", "next_observation"):
            found = envs[1].unwrapped.layout.flat(getattr(batch, name))
            np.testing.assert_array_equal(found, getattr(flat, name))
    tests = pytest.importorskip("pettingzoo.test")
    parallel = gym_cv2x.parallel_env(features=FEATURES, observation_type="dict", **SMALL)
    tests.parallel_api_test(parallel, num_cycles=5)
    first = parallel.reset(seed=0)[0]["vehicle_3"]
    np.testing.assert_array_equal(first["nearest"], envs[1].reset(seed=0)[0]["nearest"][3])


def test_seen_says_when_and_where_each_vehicle_is():
    def state(seen):
        assert (seen.vehicle_class == "default").all()
        return np.column_stack([seen.time_s, seen["position_m"], seen.velocity_m_s])

    own = Feature(state, 5, low=-np.inf, high=np.inf)
    trace = reference.driving([(0, 0), (50, 9)], [(3, -4), (0, 0)])
    env = gym.make(FLEET, features=[own, "position", "heading"], trace=trace)
    env.reset(seed=0)
    observation, *_, info = env.step(np.zeros(2, int))
    seen = env.unwrapped.layout.split(observation)
    expected = np.column_stack(
        [[info["time_s"]] * 2, env.unwrapped.positions_m(), [(3, -4), (0, 0)]]
    )
    np.testing.assert_allclose(seen["state"], expected, atol=1e-3)
    np.testing.assert_allclose(seen["heading"], [(0.8, 0.1), (0.5, 0.5)], atol=1e-4)
    np.testing.assert_allclose(seen["position"], env.unwrapped.state().reshape(2, 6)[:, :2])


def test_a_feature_reads_another_and_may_take_a_built_in_name():
    doubled = Feature(lambda seen: 2 * seen["speed"], needs=["speed"], high=2, name="speed")
    again = Feature(lambda seen: 2 * seen["speed"], needs=[doubled], high=4)
    own, built_in = (gym.make(SINGLE, features=f, **SMALL) for f in ([doubled, again], ["speed"]))
    np.testing.assert_array_equal(own.reset(seed=0)[0], built_in.reset(seed=0)[0] * [2, 4])


class Avoiding(Policy):
    """Takes the resource after its nearest neighbour's."""

    features = ("neighbours", NEAREST, "unsensed")

    def choose(self, seen, rng):
        near = seen.neighbours(4)
        np.testing.assert_allclose(seen["nearest"], near.distance_m.clip(max=1000) / 1000, 1e-6)
        return (near.resource[:, 0] + 1) % seen["unsensed"].shape[1]


@every_protocol
def test_a_policy_gets_the_same_in_compare_in_an_env_and_in_the_collector(protocol):
    keywords = SMALL | {"protocol": protocol}
    (run,) = gym_cv2x.compare([Avoiding()], seeds=1, **keywords)["Avoiding()"]["runs"]
    keywords |= {"features": Avoiding.features, "background": Avoiding(), "observe": "due"}
    env = gym.make(FLEET, **keywords)
    (observation, info), policy, decoded, is_over = env.reset(seed=0), Avoiding().on(env), 0, False
    while not is_over:
        actions = np.zeros(30, int)
        if info["due"].any():
            actions[info["due"]] = policy.predict(observation[info["due"]])[0]
        last = observation[info["due"]]
        observation, _, _, is_over, info = env.step(actions)
        decoded += info["decoded"].sum()
    assert decoded == round(run["pairs"][-1] * run["prr_service"][-1])
    with pytest.raises(InputError, match="no part of an observation"):
        policy.predict(np.vstack([last, observation[:1]]) / 2)
    assert len(FleetCollector(env, seed=0).collect(Avoiding(), 20).reward) >= 20


def test_a_noisy_feature_gives_the_same_results_every_time():
    def noise(seen):
        return (seen.rng.random(len(seen.time_s)) + np.random.random()) / 2  # noqa: NPY002

    policy = FunctionPolicy(lambda observation: int(99 * observation[0]), [Feature(noise)])
    first, second = (gym_cv2x.compare({"a": policy}, seeds=1, **SMALL)["a"] for _ in range(2))
    assert first == second


def giving(value, **form):
    return lambda: [Feature(lambda seen: value, name="mine", **form)]


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (giving([[0.5, 0.5]], shape=(3,)), r"mine must give numbers of shape \(1, 3\).*\(1, 2\)"),
        (giving(None), "mine must give numbers .* not None"),
        (giving(["a"]), "mine must give numbers"),
        (giving([np.nan]), "mine gave NaN"),
        (giving([np.inf], high=np.inf), "mine gave an infinity"),
        (giving([1.5]), "mine gave 1.5, outside its bounds of 0 to 1"),
        (giving([-3], low=-2), "mine gave -3, outside"),
        (giving([0], shape=(0,)), "mine: shape must be"),
        (giving([0], shape=(1000, 1000)), "mine: its number of values"),
        (giving([0], low=1), "mine: low=1 must be below"),
        (
            giving([0], needs=["neighbors"]),
            "mine: Unknown need 'neighbors'. Did you mean 'neighbours'",
        ),
        (lambda: [nearest], "nearest is a function. Say what it gives"),
        (lambda: [Feature(nearest, (4,))], "nearest reads neighbours, so it must have"),
        (lambda: [NEAREST, NEAREST], "each once"),
        (lambda: [Feature(nearest, name="own")], "cannot be named own"),
        (lambda: ["no_such_module:nearest"], "Cannot import"),
    ],
)
def test_a_mistake_names_the_feature(features, message):
    with pytest.raises(InputError, match=message):
        gym.make(SINGLE, features=features(), **SMALL).reset(seed=0)
