"""802.11p in the envs, the studies and the command; and what it refuses."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import check_env

import gym_cv2x
from gym_cv2x import Config, InputError
from gym_cv2x.cli import main
from gym_cv2x.envs import FleetCollector
from gym_cv2x.policies import make_policy

ROAD = {"scenario": "highway", "n_vehicles": 60, "warmup_s": 0.5, "duration_s": 3}
CSMA = ROAD | {"protocol": "80211p"}
CHOICES = {"power_choices_dbm": [23, 10], "data_rate_choices_mbps": [6, 12]}
CHOICES |= {"contention_window_choices": [15, 3], "rri_choices_ms": [100, 50, 250]}


@pytest.mark.parametrize("env_id", ["CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"])
@pytest.mark.parametrize("on_trace", [False, True])
def test_the_checker_passes(env_id, on_trace):
    fields = {"protocol": "80211p", "trace": reference.coming_and_going()} if on_trace else CSMA
    check_env(gym.make(env_id, **fields).unwrapped, skip_render_check=True)


def test_pettingzoos_passes():
    test = pytest.importorskip("pettingzoo.test")
    test.parallel_api_test(gym_cv2x.parallel_env(**CSMA | {"n_vehicles": 12}), num_cycles=40)


def test_an_action_is_a_setting_for_one_interval():
    def energy(held):
        return held.energy_j

    reward = gym_cv2x.Reward(energy, ["energy"])
    fields = CSMA | CHOICES | {"packet_bytes": 300, "decision_interval_ms": 500, "duration_s": 9}
    env = gym.make("CV2X-Mode4-v0", reward=reward, features=["setting", "waiting_time"], **fields)
    settings, (_, before) = env.unwrapped.config.settings, env.reset(seed=0)
    for wanted, places, packets, frame_s in [
        ((10, 12, 3, 50), [0, 1, 0, 0], 10, 272e-6),
        ((23, 6, 15, 250), [1, 0, 1, 1], 2, 496e-6),
    ]:
        observation, joules, _, _, info = env.step(settings.index(wanted))
        assert observation[:4].tolist() == places and 0 <= observation[4] < 0.3
        assert joules == pytest.approx(packets * frame_s * 10 ** (wanted[0] / 10 - 3))
        assert info["time_s"] - before["time_s"] == pytest.approx(0.5)
        before = info


def test_the_reward_age_is_the_metric():
    fields = CSMA | {
        "duration_s": 10,
        "n_vehicles": 150,
        "packets": "aperiodic",
        "packet_bytes": 300,
    }
    env = gym.make("CV2X-Mode4-Fleet-v0", **fields)
    batch = FleetCollector(env, 0).collect(make_policy("standard"), 1300)
    found = gym_cv2x.compare(["standard"], seeds=1, **fields)["standard"]["age_of_information_s"][
        -1
    ]
    assert -batch.reward.mean() == pytest.approx(found, rel=0.03)


def test_a_function_sees_what_the_env_gives_and_a_name_fixes_a_setting():
    shapes = set()

    def slowly(observation):
        shapes.add(observation.shape)
        return 2

    policies = [slowly, "standard:rri_ms=250", "standard:data_rate_mbps=12,contention_window=3"]
    found = gym_cv2x.compare(policies, seeds=1, **CSMA | CHOICES | {"warmup_s": 1.5})
    usual = gym_cv2x.compare(["standard"], seeds=1, **CSMA | {"warmup_s": 1.5})["standard"]
    shares = [each["airtime_share"] / usual["airtime_share"] for each in found.results]
    assert shares == pytest.approx([0.4, 0.4, 0.555], abs=0.02) and "vs standard" in str(found)
    assert shapes == {gym.make("CV2X-Mode4-v0", **CSMA).observation_space.shape}


@pytest.mark.parametrize(
    ("protocol", "own"), [("paper", "topk:30"), ("lte", "3gpp"), ("nr", "3gpp")]
)
def test_standard_is_each_protocols_own_procedure(protocol, own):
    found = gym_cv2x.compare(["standard", own], seeds=1, protocol=protocol, **ROAD)
    assert found["standard"]["runs"] == found[own]["runs"]


@pytest.mark.parametrize(
    "policy", ["topk:30", "random", "3gpp", "cheapest", "arc", "j2945:keep=0.5"]
)
def test_a_policy_that_chooses_resources_is_refused_with_the_reason(policy):
    with pytest.raises(InputError, match=r"none to choose: vehicles contend.*standard"):
        gym_cv2x.compare([policy], **CSMA)


@pytest.mark.parametrize("policy", ["ppo", "central", "if-heard"])
def test_so_are_those_that_need_more(policy):
    with pytest.raises(InputError, match=r"80211p|sidelink"):
        gym_cv2x.compare([policy], **CSMA)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        *(
            ({name: 2}, f"{name} has no meaning")
            for name in ("mcs", "copies", "t1_ms", "sub_bands")
        ),
        ({"allow_keep": True}, "allow_keep has no meaning"),
        ({"protocol": "nr", "data_rate_mbps": 6}, "data_rate_mbps has no meaning"),
        ({"protocol": "lte", "congestion_control": "adaptive"}, "is 802.11p's"),
        ({"protocol": "nr", "classes": {"a": {"share": 1, "aifs_slots": 2}}}, "aifs_slots has no"),
        ({"classes": {"a": {"share": 1, "mcs": 2}}}, "mcs has no meaning"),
        ({"classes": {"a": {"share": 1, "jams": "loudest"}}}, "no reservations to follow"),
        ({"congestion_control": True}, "'reactive', 'adaptive' or 'j2945'"),
        ({"data_rate_mbps": 7}, "are 3, 4.5, 6"),
        ({"data_rate_mbps": 6, "data_rate_choices_mbps": [12, 6]}, "first data_rate_mbps=6"),
        ({"packet_bytes": 5000}, "does not fit a frame"),
        ({"packet_bytes": 3500, "congestion_control": "reactive"}, "up to 4 ms"),
        ({"rri_ms": 50}, "reserves nothing"),
        ({"packets": "on_demand", "rri_ms": 0}, "at least 4 ms apart"),
        ({"packets": "cam", "rri_choices_ms": [100, 200]}, "sets the period"),
        ({"packets": "cam", "congestion_control": "j2945"}, "cannot take packets='cam'"),
        ({"decision_interval_ms": 250}, "multiple of 100"),
        ({"action": "rank"}, "orders resources"),
        ({"features": ["rsrp"]}, "none to choose"),
    ],
)
def test_what_has_no_meaning_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        gym.make("CV2X-Mode4-v0", **CSMA | fields)


def test_priorities_are_access_categories():
    classes = {str(priority): {"share": 0.1, "priority": priority} for priority in (1, 4, 5, 8)}
    kinds = Config(protocol="80211p", classes=classes).station_kinds[1:]
    found = [(kind.aifs_slots, kind.settings[0].contention_window) for kind in kinds]
    assert found == [(2, 3), (3, 7), (6, 15), (9, 15)]


def test_a_group_counts_only_its_members():
    classes = {"platoon": {"ids": list(range(4)), "group": 4}}
    trace = reference.driving(
        np.column_stack([1000 + 20.0 * np.arange(9), np.zeros(9)]), np.zeros((9, 2)), 3
    )
    log = gym_cv2x.record(trace=trace, protocol="80211p", warmup_s=0.1, classes=classes)
    assert set(log.receptions.query("sender < 4").receiver) == set(range(4))
    assert log.metrics["classes"]["platoon"]["group_delivery_share"] > 0.9


def test_the_log_and_the_stored_result_have_the_fifth_cause(tmp_path):
    fields = CSMA | {"n_vehicles": 200, "duration_s": 1}
    found = gym_cv2x.compare(seeds=1, out=tmp_path, **fields)
    assert [each["policy"] for each in found.results] == [
        "standard",
        "dcc-reactive",
        "dcc-adaptive",
        "j2945",
    ]
    assert gym_cv2x.Comparison.load(tmp_path).to_dict() == found.to_dict()
    links, loss = gym_cv2x.record(**fields).receptions, found["standard"]["loss"]
    assert loss == pytest.approx(links.cause.value_counts(normalize=True).drop("decoded").to_dict())
    assert loss["receiver_busy"] > 0.01 and (links.sinr_db[links.decoded] > 3.08).all()
    assert links.sinr_db.isna().equals(links.cause == "half_duplex")
    assert links.latency_s.mean() == pytest.approx(
        found["standard"]["latency_mean_s"][-1], rel=0.01
    )


@pytest.mark.filterwarnings("error")
def test_one_command_draws_the_three_radios(tmp_path, capsys):
    fields = [
        "protocol=lte,nr,80211p",
        "density_per_km=50,200",
        "n_vehicles=60",
        "duration_s=1",
        "warmup_s=0.5",
    ]
    assert (
        main(
            [
                "sweep",
                "standard",
                "--scenario",
                "highway",
                "--seeds",
                "1",
                "--out",
                str(tmp_path),
                "--set",
                *fields,
            ]
        )
        == 0
    )
    assert "warning: The radios" not in capsys.readouterr().err
    assert {"age.png", "distance.png"} <= {path.name for path in tmp_path.iterdir()}
    (axes,) = gym_cv2x.Sweep.load(tmp_path).plot("age_of_information_s").axes
    assert axes.get_xlabel() == "density_per_km" and len(axes.containers) == 3


@pytest.mark.parametrize(
    "fields",
    [
        {"sinr_threshold_db": 5},
        *(
            {"decoding": "bler", "bler_curve": name}
            for name in ("lte_190b_qpsk_0.5", "lte_350b_mcs7_highway")
        ),
    ],
)
def test_curves_that_are_not_each_radios_own_from_one_source_are_warned_of(fields):
    with pytest.warns(UserWarning, match="one source"):
        found = gym_cv2x.sweep(["standard"], protocol=["lte", "80211p"], seeds=1, **ROAD, **fields)
    assert "one source" in " ".join(str(found).split())


@pytest.mark.parametrize("env_id", ["CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"])
def test_it_is_drawn(env_id):
    env = gym.make(env_id, render_mode="rgb_array", **CSMA)
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.sample())
    assert (env.render() != before).any()
