"""Each step of TS 36.213 §14.1.1.6, and the whole against its text and another simulator."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.access.scales import scaled_power
from gym_cv2x.policies import Release14, make_policy
from gym_cv2x.policies.scheduler import Scheduler

NOTHING_DBM = -160.0
RISING = np.arange(1.0, 101)  # subchannel 0 is the quietest


def choices(policy, power=RISING, rsrp_dbm=None, unsensed=(), own=None, released=(), draws=3000):
    """What many vehicles that all measure the same would choose."""
    index = np.arange(len(power))
    rsrp = np.full(len(power), NOTHING_DBM)
    for subchannel, value in (rsrp_dbm or {}).items():
        rsrp[subchannel] = value
    seen = {
        "mean_power": scaled_power(np.array(power, np.float32)),
        "rsrp": (rsrp + 160) / 160,
        "unsensed": np.isin(index, unsensed),
        "own": index == own,
        "released": np.isin(index, released),
    }
    batch = {name: np.tile(np.float32(seen[name]), (draws, 1)) for name in policy.features}
    return policy.choose(batch, np.random.default_rng(0))


def candidates(*arguments, **keywords):
    return set(choices(*arguments, **keywords).tolist())


def test_step_5_excludes_unmonitored_subframes_however_quiet():
    assert candidates(Release14(), unsensed=[0, 7]) == set(range(22)) - {0, 7}


def test_step_6_excludes_only_reservations_above_the_threshold():
    rsrp_dbm = {1: -109.9, 2: -110, 3: -110.1}
    assert candidates(Release14(), rsrp_dbm=rsrp_dbm) == set(range(21)) - {1}
    assert candidates(Release14(rsrp_dbm=-100), rsrp_dbm=rsrp_dbm) == set(range(20))


def test_step_6_leaves_a_released_subchannel_alone():
    rsrp_dbm = {1: -60, 2: -60}
    assert candidates(Release14(), rsrp_dbm=rsrp_dbm, released=[2]) == set(range(21)) - {1}


@pytest.mark.slow
@pytest.mark.parametrize("keep", [0, 0.5])
def test_only_a_vehicle_that_moves_releases(keep):
    """Subchannel 3 is the quietest for vehicle 0, and the only one on which it decodes anything."""
    places = [(0, 0), (100, 0), (0, 20), (0, -20), (20, 0), (-20, 0)]
    chosen = []
    for seed in range(120):
        simulator = reference.simulator_on(
            reference.driving(places),
            seed,
            subchannels=4,
            shadowing_std_db=0,
            control_threshold_db=3,
        )
        scheduler = Scheduler(Release14(keep), simulator)
        reference.arrange(simulator, [0, 3, 1, 1, 2, 2], [1, 1, 9, 9, 9, 9])
        simulator.advance()
        scheduler.schedule(simulator.due)
        chosen.append(simulator.subchannel[:2])
    first, second = np.transpose(chosen)
    np.testing.assert_array_equal(first[first != 0] == 3, second[first != 0] != 3)
    assert np.mean(second != 3) == pytest.approx(1 - keep, abs=0.12)


@pytest.mark.parametrize("world", [{}, {"sub_bands": 2, "subchannels": 21}, {"decoding": "bler"}])
def test_the_kernel_chooses_as_the_policy_does_from_its_features(world):
    class FromFeatures(Release14):
        def choose(self, seen, rng):
            return super().choose(seen, rng)

    policies = [Release14(rsrp_dbm=-120), FromFeatures(rsrp_dbm=-120)]
    compiled, measured = gym_cv2x.compare(
        policies, seeds=1, n_vehicles=80, duration_s=2, **world
    ).results
    np.testing.assert_array_equal(compiled["prr_service"], measured["prr_service"])


def test_it_still_reads_an_observation_without_released():
    env = gym.make("CV2X-Mode4-v0", features=["mean_power", "rsrp", "unsensed", "own"])
    observation, _ = env.reset(seed=0)
    policy = Release14().seed(0)
    action = policy.on(env).predict(observation)[0]
    assert action == policy.predict(observation)[0]
    assert env.unwrapped.action_masks()[action]


def test_step_6_can_be_turned_off():
    policy = make_policy("3gpp:rsrp_dbm=off")
    assert "rsrp" not in policy.features
    assert candidates(policy, rsrp_dbm={1: -50}) == set(range(20))


def test_step_7_raises_the_threshold_by_3_db_until_20_percent_remain():
    # 19 remain at −110 and at −107. At −104 come 10 and 11, and the 20 quietest drop 99.
    rsrp_dbm = dict.fromkeys(range(81), -60) | {9: -103.9, 10: -104.1, 11: -106.9}
    assert candidates(Release14(), rsrp_dbm=rsrp_dbm) == {10, 11, *range(81, 99)}


def test_step_7_does_not_raise_it_when_exactly_20_percent_remain():
    assert candidates(Release14(), rsrp_dbm=dict.fromkeys(range(80), -109)) == set(range(80, 100))


def test_step_7_does_not_count_unmonitored_subframes_as_remaining():
    rsrp_dbm = dict.fromkeys(range(80), -109)
    assert candidates(Release14(), rsrp_dbm=rsrp_dbm, unsensed=[99]) == set(range(20))


def test_step_8_ranks_by_the_linear_mean_over_one_second():
    features = ("sensed_power", "unsensed", "own", "mean_power")
    env = gym.make("CV2X-Mode4-Fleet-v0", n_vehicles=40, features=features, duration_s=2)
    observation, _ = env.reset(seed=0)
    policy, history = Release14(rsrp_dbm=None).seed(0).on(env), []
    for _ in range(12):
        observation = env.step(policy.predict(observation)[0])[0]
        seen = env.unwrapped.layout.split(observation)
        linear = 10 ** (10 * seen["sensed_power"].astype(float))
        history.append(np.ma.array(linear, mask=seen["unsensed"]))
    mean = np.where(seen["unsensed"], np.inf, np.ma.stack(history[-10:]).mean(axis=0))
    chosen = np.array([policy.predict(observation)[0] for _ in range(100)])
    twentieth = np.sort(mean)[:, 19]
    assert (mean[np.arange(40), chosen] <= twentieth * (1 + 1e-5)).all()


@pytest.mark.parametrize(("subchannels", "kept"), [(100, 20), (15, 3), (21, 5), (4, 1)])
def test_step_9_takes_at_least_20_percent_of_all(subchannels, kept):
    assert candidates(Release14(), RISING[:subchannels]) == set(range(kept))


def test_the_pick_is_uniform_and_ties_break_at_random():
    counts = np.bincount(choices(Release14(), draws=20_000))
    assert counts == pytest.approx(np.full(20, 1000), rel=0.12)
    assert candidates(Release14(), np.zeros(100)) == set(range(100))


@pytest.mark.parametrize("keep", [0, 0.4, 0.8])
def test_keep_probability(keep):
    chosen = choices(Release14(keep), unsensed=[50], own=50)
    assert np.mean(chosen == 50) == pytest.approx(keep, abs=0.03)
    assert Release14(keep).keeps == (keep > 0)


def test_a_new_vehicle_has_nothing_to_keep():
    assert candidates(Release14(0.8), RISING[::-1]) == set(range(80, 100))


@given(st.integers(0, 10**6), st.integers(4, 60), st.floats(0, 1), st.integers(-128, -60))
def test_candidates_are_those_of_the_standard_step_by_step(seed, total, reserved, first_dbm):
    rng = np.random.default_rng(seed)
    power = rng.permutation(total) + 1.0
    unsensed = rng.choice(total, 3, replace=False)
    rsrp_dbm = {y: rng.integers(-130, -40) + 0.5 for y in range(total) if rng.random() < reserved}

    threshold_dbm = first_dbm
    while True:
        set_a = [y for y in range(total) if y not in unsensed]
        set_a = [y for y in set_a if not (y in rsrp_dbm and rsrp_dbm[y] > threshold_dbm)]
        if 5 * len(set_a) >= total:
            break
        threshold_dbm += 3
    set_b = set()
    while 5 * len(set_b) < total:
        set_b.add(min(set(set_a) - set_b, key=lambda y: power[y]))

    policy = Release14(rsrp_dbm=first_dbm)
    assert candidates(policy, power, rsrp_dbm, unsensed, draws=300) == set_b


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("3gpp:keep=0.9", "keep must be a number from 0 to 0.8"),
        ("3gpp:rsrp_dbm=110", "rsrp_dbm"),
        ("3gpp:0.4", "name it: keep=0.4"),
        ("3gpp:keep=0.4,-90", "name it: rsrp_dbm=-90"),
    ],
)
def test_arguments_out_of_range(name, cause):
    with pytest.raises(InputError, match=cause):
        make_policy(name)


def test_it_never_makes_a_forbidden_choice():
    policies = ["3gpp", "3gpp:keep=0.8"]
    results = gym_cv2x.compare(policies, seeds=1, n_vehicles=100, duration_s=5, sub_bands=3).results
    assert [result["replaced_share"] for result in results] == [0, 0]
    assert [result["kept_share"] for result in results] == pytest.approx([0, 0.8], abs=0.06)


WILAB_PRR = np.array([0.973, 0.928, 0.842, 0.736, 0.634, 0.553])


def on_wilabs_highway(warmup_s):
    """[seed, distance bin]."""
    (result,) = gym_cv2x.compare(
        "3gpp:rsrp_dbm=off",
        scenario="highway",
        seeds=12,
        wrap_around=False,
        resource_blocks=16,
        noise_dbm=-100.4,
        shadowing_std_db=3,
        shadowing_correlation_m=25,
        duration_s=9,
        warmup_s=warmup_s,
    ).results
    return np.array([run["prr_service_by_bin"] for run in result["runs"]])


def test_the_settled_procedure_is_within_2_pp_of_wilabv2xsim():
    assert on_wilabs_highway(warmup_s=3).mean(axis=0) == pytest.approx(WILAB_PRR, abs=0.02)


def test_from_a_cold_start_it_is_within_3_pp_of_wilabv2xsim():
    # That is how its single run was made. One run has a standard deviation of up to 1.5 pp.
    assert on_wilabs_highway(warmup_s=0).mean(axis=0) == pytest.approx(WILAB_PRR, abs=0.03)


def test_where_few_resources_can_be_taken_it_takes_no_other():
    unsensed = np.tile(np.arange(100) >= 5, (200, 1))
    seen = {"unsensed": unsensed, "mean_power": 0.5 * ~unsensed, "rsrp": 0.9 * ~unsensed}
    assert set(Release14().choose(seen, np.random.default_rng(0))) == set(range(5))
