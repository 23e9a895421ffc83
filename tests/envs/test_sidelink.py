"""Every view, policy and report under the standard's protocols."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import check_env

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.access.base import Rule
from gym_cv2x.access.sidelink.access import SidelinkAccess
from gym_cv2x.envs import FleetCollector
from gym_cv2x.experiments.run import run_seed
from gym_cv2x.policies import FunctionPolicy, Release14, TopK, make_policy

SINGLE, FLEET = "CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"
SHORT = {"warmup_s": 0.5, "duration_s": 2}
SMALL = {"n_vehicles": 30, **SHORT}
FEATURES = ["sensed_power", "unsensed", "own", "mean_power", "rsrp", "excluded", "delay"]
FEATURES += ["busy_ratio", "packet_size", "held_time", "speed", "chosen_power"]
CHOICES = {"power_choices_dbm": [23, 3], "mcs_choices": [7, 11], "copies_choices": [1, 2]}
SETTINGS = {
    "lte": {"protocol": "lte", **SMALL},
    "ranked": {
        "protocol": "nr",
        "action": "rank",
        "ranks": 8,
        "allow_keep": True,
        **CHOICES,
        **SMALL,
    },
    "trace": {
        "protocol": "nr",
        "packets": "aperiodic",
        "copies": 2,
        "trace": reference.coming_and_going(),
        **SHORT,
    },
}
every_setting = pytest.mark.parametrize("setting", SETTINGS.values(), ids=SETTINGS)


@pytest.mark.slow
@every_setting
@pytest.mark.parametrize("env_id", [SINGLE, FLEET])
@pytest.mark.filterwarnings("error")
def test_the_envs_pass_the_checker_and_are_copied_in_mid_episode(env_id, setting):
    env = gym.make(env_id, features=FEATURES, reward="added_links", **setting).unwrapped
    check_env(env, skip_render_check=True)
    env.reset(seed=3)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    copies, is_over = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))], False
    while not is_over:
        action = env.action_space.sample()
        observation, *rest = step = env.step(action)
        assert observation in env.observation_space
        assert env.state() in env.state_space
        for other in copies:
            np.testing.assert_equal(other.step(action), step)
        is_over = rest[2]
    assert rest[3]["time_s"] == 2 or rest[3]["left"]


@pytest.mark.slow
@every_setting
@pytest.mark.parametrize("fixed_agents", [False, True])
def test_pettingzoo_passes_its_checker(setting, fixed_agents):
    testing = pytest.importorskip("pettingzoo.test")
    testing.parallel_api_test(gym_cv2x.parallel_env(fixed_agents=fixed_agents, **setting), 400)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [SINGLE, FLEET])
def test_rendering_changes_nothing(env_id):
    envs = [gym.make(env_id, render_mode=mode, **SETTINGS["trace"]) for mode in ("rgb_array", None)]
    steps = []
    for env in envs:
        env.reset(seed=0)
        first = env.render() if env.render_mode else None
        steps.append([env.step(np.full(env.action_space.shape, 5))])
        assert first is None or (env.render() != first).any()
    np.testing.assert_equal(*steps)


@pytest.mark.parametrize("policy", ["3gpp:keep=0.4", "topk:9", "random"])
@pytest.mark.parametrize("protocol", ["lte", "nr"])
def test_the_kernels_run_a_rule_as_python_would(policy, protocol, monkeypatch):
    fields = {"protocol": protocol, "copies": 2, "seeds": 1, "adoption": 0.5, **SMALL}
    inside = gym_cv2x.compare([policy], **fields).to_dict()
    monkeypatch.setattr(
        SidelinkAccess, "delegate", lambda self, at, rule: self._set_rule(at, rule or Rule())
    )
    assert gym_cv2x.compare([policy], **fields).to_dict() == inside


def test_the_fleets_steps_add_up_to_the_metrics_and_to_each_reservations_reward():
    policy = FunctionPolicy(lambda seen: seen[:, :388].argmin(axis=1), batched=True)
    counts = {"protocol": "lte", "reward": lambda counts: counts.decoded, **SMALL}
    env = gym.make(FLEET, background=policy, observe="due", **counts)
    observation, info = env.reset(seed=4)
    infos, rewards, is_over = [], [], False
    while not is_over:
        observation, reward, _, is_over, info = env.step(policy.on(env).predict(observation)[0])
        infos.append(info)
        rewards.append(reward)
    pairs, decoded, paid = (
        sum(i[key] for i in infos) for key in ("pairs", "decoded", "reservation_reward")
    )
    (metrics,) = run_seed(env.unwrapped.scenario, [policy], 4)
    assert (pairs.sum(), decoded.sum() / pairs.sum()) == (
        metrics["pairs"][-1],
        metrics["prr_service"][-1],
    )
    np.testing.assert_array_equal(paid, decoded)
    assert np.count_nonzero(rewards) == 20
    assert sum(rewards) / 20 == pytest.approx(metrics["prr_service"][-1], abs=0.01)


@pytest.mark.parametrize("t1_ms", [1, 3])
def test_each_dynamic_grant_is_paid_for_its_one_packet_however_late_it_goes(t1_ms):
    fields = {"protocol": "nr", "rri_ms": 0, "t1_ms": t1_ms, "reevaluation": False, **SMALL}
    env = gym.make(FLEET, observe="due", reward=lambda counts: counts.windows, **fields)
    size = env.unwrapped.layout.columns

    def latest(observations):
        return size - 1 - observations[:, size : 2 * size][:, ::-1].argmin(axis=1)

    batch = FleetCollector(env, seed=0).collect(latest, 400)
    assert set(batch.reward[~batch.truncated]) == {1}
    assert not batch.replaced.any()


@pytest.mark.parametrize("protocol", ["paper", "nr"])
def test_the_collector_gives_the_same_through_a_wrapper(protocol):
    batches = []
    for wrap in (lambda env: env, gym.Wrapper):
        env = gym.make(FLEET, protocol=protocol, trace=reference.coming_and_going(), **SHORT)
        batches.append(FleetCollector(wrap(env), seed=1).collect(TopK(5), 300))
    np.testing.assert_equal(*batches)
    assert batches[0].truncated.any()


@pytest.mark.parametrize("vehicles", [0, 1])
def test_a_road_with_nobody_to_hear(vehicles):
    env = gym.make(FLEET, protocol="nr", n_vehicles=vehicles, **SHORT)
    env.reset(seed=0)
    while not env.step(env.unwrapped.action_masks().argmax(axis=1))[3]:
        pass
    result = gym_cv2x.compare(["3gpp"], protocol="lte", n_vehicles=vehicles, seeds=2, **SHORT)
    assert result["3gpp"]["range_90_m"] is None
    assert "A dash" in str(result)


def test_a_forbidden_resource_is_replaced_and_its_own_is_kept_on_request():
    env = gym.make(
        SINGLE, protocol="lte", packet_bytes=190, allow_keep=True, **SMALL | {"duration_s": 9}
    )
    observation, before = env.reset(seed=0)
    own = env.unwrapped.layout.split(observation)["own"].argmax()
    assert env.unwrapped.action_masks()[own]
    observation, *_, info = env.step(own)
    assert (info["subchannel"], info["replaced"]) == (before["subchannel"], False)
    assert env.step(env.unwrapped.action_masks().argmin())[4]["replaced"]


def test_power_mcs_and_copies_show_in_what_a_policy_uses():
    def using(setting):
        return FunctionPolicy(
            lambda _, rng: 10 * setting + rng.integers(10), action="rank", ranks=10
        )

    policies = {"plain": using(0), "twice": using(1), "dense": using(2), "quiet": using(4)}
    fields = {"protocol": "lte", "packet_bytes": 300, **CHOICES, **SMALL, "warmup_s": 2}
    assert gym_cv2x.Config(**fields).settings[4] == (3, 7, 1)
    found = gym_cv2x.compare(policies, seeds=1, **fields)
    keys = ("airtime_share", "channel_occupancy_ratio", "energy_j_per_s")
    used = np.array([[found[name][key] for key in keys] for name in policies])
    np.testing.assert_allclose(used[1:] / used[0], [[2, 2, 2], [1, 2 / 3, 1], [1, 1, 0.01]], 0.03)
    prr = {name: found[name]["prr_service"][-1] for name in policies}
    assert prr["quiet"] + 0.1 < prr["plain"] < prr["twice"]
    assert "energy (mJ/s)" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["lte", "nr"])
def test_the_standards_procedure_also_runs_on_observations(protocol):
    fields = {"protocol": protocol, "scenario": "highway", "warmup_s": 2, "duration_s": 5}
    env = gym.make(FLEET, features=FEATURES, observe="due", background="3gpp", **fields)
    prr = {}
    for policy in (Release14(), make_policy("random")):
        batch = FleetCollector(env, seed=0).collect(policy, 1100)
        prr[policy.__class__.__name__] = batch.reward.mean()
    assert prr["Release14"] > prr["Random"] + 0.02


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: gym_cv2x.compare(["ppo"], protocol="lte"), "trained under protocol='paper'"),
        (lambda: gym_cv2x.compare(["arc"], protocol="nr"), "released, which protocol='nr'"),
        (lambda: gym_cv2x.compare(["ppo"], protocol="nr"), "cannot run under"),
        (lambda: gym_cv2x.compare(["3gpp:percent=35"], protocol="lte"), "percent is NR's"),
        (lambda: gym.make(SINGLE, features=["delay"]), "delay, which protocol='paper'"),
        (lambda: TopK().predict(gym.make(SINGLE, **SETTINGS["lte"]).reset()[0]), r"on\(env\)"),
        (lambda: gym.make(SINGLE, protocol="nr", subcarrier_khz=60, n_vehicles=30_000), "limit"),
    ],
)
def test_what_cannot_run_says_so(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.slow
def test_results_are_stored_and_swept_beside_the_papers(tmp_path):
    compared = gym_cv2x.compare(protocol="nr", seeds=2, out=tmp_path / "one", **SMALL)
    assert list(compared) == ["topk:30", "greedy", "random", "3gpp"]
    stored = gym_cv2x.Comparison.load(tmp_path / "one")
    assert (stored.to_dict(), str(stored)) == (compared.to_dict(), str(compared))
    assert stored.to_dict()["format_version"] == 2
    grid = {"protocol": ["paper", "lte", "nr"], "seeds": 2, "out": tmp_path / "two", **SMALL}
    swept = gym_cv2x.sweep(["3gpp"], jobs=2, **grid)
    assert swept.comparison(protocol="nr")["3gpp"] == compared["3gpp"]
    assert (
        gym_cv2x.sweep(["3gpp"], **grid).to_dict()
        == gym_cv2x.Sweep.load(tmp_path / "two").to_dict()
    )


@pytest.mark.slow
def test_stock_learners_and_train_work_and_know_what_they_chose_among(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_checker import check_env as check_sb3_env

    from gym_cv2x.learning import make_fleet_vec_env, train

    check_sb3_env(gym.make(SINGLE, **SETTINGS["lte"]).unwrapped)
    slots = make_fleet_vec_env(4, **SETTINGS["ranked"] | {"duration_s": 8})
    model = sb3.PPO("MlpPolicy", slots, n_steps=4, batch_size=16, seed=0)
    slots.play(model)
    small = {"reservations": 64, "rollout": 64}
    ranked = train(tmp_path / "ranked", **small, **SETTINGS["ranked"])
    plain = train(tmp_path / "plain", features=FEATURES, **small, **SETTINGS["lte"])
    learners = [model.learn(16), ranked]
    results = gym_cv2x.compare(learners, protocol="lte", seeds=1, **CHOICES, **SMALL).results
    assert all(result["airtime_share"] > 0.011 for result in results[:2])  # some send twice
    assert gym_cv2x.compare([plain], seeds=1, **SETTINGS["lte"]).results[0]["replaced_share"] == 0
    for learner in learners:
        with pytest.raises(InputError, match="chooses among power_dbm 23/3, mcs 7/11"):
            gym_cv2x.compare([learner], protocol="nr")
    narrow = gym_cv2x.compare([plain], seeds=1, t2_ms=20, **SETTINGS["lte"])
    assert narrow.results[0]["latency_p99_s"][-1] <= 0.021


@pytest.mark.slow
def test_the_scorer_and_its_twin_give_the_same_chances_to_resources_and_settings():
    torch = pytest.importorskip("torch")
    from gym_cv2x.learning import FleetPPO, ScorerPolicy

    features = [*FEATURES, "recent_power", "sender_distance"]
    fields = {"protocol": "nr", "allow_keep": True, **CHOICES, **SMALL, "duration_s": 9}
    env = gym.make(FLEET, observe="due", features=features, **fields)
    model = FleetPPO(ScorerPolicy, env, n_steps=256, learning_rate=0.05, seed=0).learn(512)
    batch, log_chances, values = model._play()
    ours = ~np.isin(np.arange(len(values)), np.unique(batch.vehicle, return_index=True)[1])
    with torch.no_grad():  # each vehicle's first was chosen before the last update
        found = model.policy.evaluate_actions(*map(torch.as_tensor, batch[:2]))
    np.testing.assert_allclose(found[0][ours, 0], values[ours], atol=1e-4)
    np.testing.assert_allclose(found[1][ours], log_chances[ours], atol=1e-3)
    chances = model.policy.twin().chances(env.unwrapped.layout.split(batch.observation))
    every = chances.of_actions()
    np.testing.assert_allclose(every.sum(axis=1), 1, 1e-4)
    np.testing.assert_allclose(found[2], -(every * np.log(every + 1e-30)).sum(axis=1), atol=1e-3)
    assert chances.settings.std(axis=1).min() > 0.01 and not batch.replaced.any()


@pytest.mark.parametrize("protocol", ["lte", "nr"])
def test_a_rule_with_a_fixed_setting_is_that_rule_in_a_fleet_that_has_no_other(protocol):
    fields = {"protocol": protocol, "seeds": 1, **SMALL, "n_vehicles": 60, "scenario": "highway"}
    choices = {"mcs": 14, "mcs_choices": [14, 7], "copies_choices": [1, 2]}
    fixed = gym_cv2x.compare(["3gpp:mcs=7,copies=2"], sinr_threshold_db=9, **choices, **fields)
    needed_db = gym_cv2x.Config(protocol=protocol).needed_sinr_db
    threshold_db = 9 + needed_db(7) - needed_db(14)
    only = gym_cv2x.compare(["3gpp"], mcs=7, copies=2, sinr_threshold_db=threshold_db, **fields)
    for key in ("prr_service", "channel_occupancy_ratio", "latency_mean_s"):
        assert fixed.results[0][key] == pytest.approx(only.results[0][key], 1e-4)


def test_a_fixed_setting_serves_any_rule_and_any_env_that_has_it():
    policy, fields = make_policy("topk:5,keep=0.5,power_dbm=3"), {"protocol": "lte", **SMALL}
    found = gym_cv2x.compare([policy], seeds=1, **CHOICES, **fields | {"warmup_s": 4}).results[0]
    assert found["energy_j_per_s"] == pytest.approx(10 * 0.001 * 10**-2.7, 0.05)
    env = gym.make(SINGLE, allow_keep=True, **CHOICES, **fields)
    assert policy.on(env).predict(env.reset(seed=0)[0])[0] // 388 == 4
    with pytest.raises(InputError, match="among the choices: power_choices_dbm"):
        gym_cv2x.compare([policy], **fields)


def test_two_vehicles_that_pass_each_other_see_where_the_other_is_and_how_it_nears():
    rows = [(t, 0, 20.0 * t, 0) for t in range(11)] + [(t, 1, 250 - 10.0 * t, 0) for t in range(11)]
    features = ["sensed_power", "sender_distance", "sender_approach", "slot_power", "band_position"]
    fields = {"protocol": "lte", "packet_bytes": 190, "warmup_s": 0.5, "shadowing_std_db": 0}
    env = gym.make(FLEET, trace=np.array(rows), features=features, background="3gpp", **fields)
    env.reset(seed=0)
    signs, is_over = set(), False
    while not is_over:
        observation, _, _, is_over, _ = env.step(env.unwrapped.action_masks().argmax(axis=1))
        seen, (ours, theirs) = (
            env.unwrapped.layout.split(observation[0]),
            env.unwrapped.positions_m(),
        )
        known, apart_m = seen["sender_distance"] < 1, theirs[0] - ours[0]
        if known.any() and abs(apart_m) > 3:
            assert known.sum() <= 3  # the resources that overlap its one
            np.testing.assert_allclose(1000 * seen["sender_distance"][known], abs(apart_m), 1e-3)
            approach_mps = 160 * (seen["sender_approach"] - 0.5)
            np.testing.assert_allclose(approach_mps, 30 * np.sign(apart_m) * known, atol=0.1)
            signs.add(np.sign(apart_m))
        power = np.where(seen["sensed_power"] < 1, seen["sensed_power"], 0).reshape(-1, 4)
        np.testing.assert_allclose(seen["slot_power"], power.max(axis=1).repeat(4), atol=1e-6)
        np.testing.assert_allclose(seen["band_position"], np.tile([0, 1 / 3, 2 / 3, 1], 97), 1e-6)
    assert signs == {-1, 1}


@pytest.mark.parametrize("protocol", ["paper", "lte", "nr"])
@pytest.mark.parametrize("name", ["3gpp", "3gpp:keep=0.8", "3gpp:rsrp_dbm=off", "topk:3"])
def test_an_env_is_made_from_a_policys_features_under_any_protocol(protocol, name):
    policy = make_policy(name)
    own = {"features": policy.features, "allow_keep": policy.keeps}
    env = gym.make("CV2X-Mode4-v0", protocol=protocol, n_vehicles=30, **own)
    assert not env.step(policy.on(env).predict(env.reset(seed=0)[0])[0])[-1]["replaced"]
    assert ("released" in env.unwrapped.layout.features) == (
        protocol == "paper" and "released" in policy.features
    )
