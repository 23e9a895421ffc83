"""No parameter is taken and then ignored without a word, and odd settings are explained."""

import dataclasses
import warnings

import gymnasium as gym
import pytest

import gym_cv2x
from gym_cv2x import Config, InputError
from gym_cv2x.cli import main
from gym_cv2x.cli.options import config_fields

BRIEF = {"scenario": "highway", "n_vehicles": 80, "density_per_km": 80}
BRIEF |= {"warmup_s": 0.6, "duration_s": 0.6}
NR = {"protocol": "nr"}
SETTINGS = {
    "paper": {},
    "two sub-bands": {"sub_bands": 2},
    "free space": {"path_loss": "free_space"},
    "no shadowing": {"shadowing_std_db": 0},
    "TR 37.885": {"path_loss": "tr37885_highway"},
    "own curve": {"decoding": "bler", "bler_sinr_db": 3, "bler_slope_per_db": 1},
    "fixed width": {"protocol": "lte", "packet_subchannels": 1},
    "one subchannel": NR | {"pool_subchannels": 1, "subchannel_rbs": 50},
    "dynamic": NR | {"rri_ms": 0},
    "dynamic with copies": NR | {"rri_ms": 0, "copies": 3},
    "802.11p": {"protocol": "80211p", "period_ms": 20},
}
# For each parameter, a value that is far enough from its default to show.
OTHER_VALUES = {
    **{"pool_subchannels": 4, "subchannel_rbs": 12, "subcarrier_khz": 30, "packets": "cam"},
    **{"period_ms": 50, "deadline_ms": 4, "packet_bytes": 900, "mcs": 12, "packet_subchannels": 4},
    **{"t1_ms": 1, "t2_ms": 30, "rri_ms": 200, "copies": 2, "in_band_emission": False},
    **{"equipped_share": 0.5, "density_per_km2": 90, "speed_kmh": 200, "wrap_around": False},
    **{"subchannels": 50, "subframe_s": 0.002, "sub_bands": 3, "allow_keep": True},
    **{"reservation_min_windows": 1, "reservation_max_windows": 6, "tx_power_dbm": 0},
    **{"antenna_gain_db": -10, "carrier_ghz": 60, "effective_antenna_height_m": 2},
    **{"min_distance_m": 100, "shadowing_std_db": 12, "shadowing_correlation_m": 0.1},
    **{"shadowing_driver": "link_length", "symmetric_shadowing": False, "retrace_m": 50},
    **{"nlos_shadowing_std_db": 9, "blockage_mean_db": 20, "blockage_std_db": 15},
    **{"noise_dbm": -80, "sensitivity_dbm": -70, "throughput_bps_per_hz": 4},
    **{"throughput_loss_coefficient": 0.3, "sinr_threshold_db": 20, "bler_curve": {0: 1, 30: 0}},
    **{"bler_sinr_db": 15, "bler_slope_per_db": 0.1, "emission_adjacent_db": 0},
    **{"emission_second_db": 0, "resource_blocks": 275, "control_threshold_db": 40},
    **{"rsrp_offsets_db": 60, "percent_by_priority": 50, "least_t2_ms": 20, "preemption": True},
    **{"fading_std_db": 6, "mcs_selection": "per_packet", "lowest_mcs": 5, "highest_mcs": 8},
    **{"combining": "chase", "control_boost": True, "feedback_range_m": 50, "feedback_zone_m": 50},
    **{"feedback_period_slots": 1, "feedback_gap_slots": 3, "feedback_shift_pairs": 1},
    **{"feedback_threshold_db": 50, "conflict_rsrp_dbm": -20},
    **{"data_rate_mbps": 12, "header_bytes": 200, "access_category": "voice", "aifs_slots": 15},
    **{"contention_window": 255, "eifs": False, "carrier_sense_dbm": -70, "capture_db": 3},
    **{"energy_detection_dbm": -90, "preamble_sinr_db": 20},
    **{"awareness_m": 100, "distance_step_m": 100, "busy_threshold_dbm": -60},
}
# These set up the cases, or have values that may rightly change nothing in so small a run.
NOT_TRIED = {
    *("protocol", "n_vehicles", "density_per_km", "duration_s", "warmup_s", "path_loss", "channel"),
    *("decoding", "sensing", "reevaluation", "vehicle_blockage", "congestion_control"),
    *("power_choices_dbm", "mcs_choices", "copies_choices", "rri_choices_ms", "drop", "classes"),
    *("data_needs_control", "feedback", "conflict_warnings", "reception_reports"),
    *("decision_interval_ms", "data_rate_choices_mbps", "contention_window_choices"),
    "neighbour_expiry_s",  # which only a reader of the table meets
}
# These reach a result only where the RSRP changes a choice, as it need not in so small a run.
OF_THE_RSRP = {"resource_blocks", "control_threshold_db", "rsrp_offsets_db", "percent_by_priority"}


def keeps_if_it_may(observation):
    return observation[2 * len(observation) // 3 :].argmax()


def runs(**fields):
    policies = ["3gpp", keeps_if_it_may] if "allow_keep" in fields else ["3gpp"]
    policies = ["standard"] if fields.get("protocol") == "80211p" else policies
    comparison = gym_cv2x.compare(policies, seeds=1, **BRIEF | fields)
    return [result["runs"] for result in comparison.results]


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS)
def test_a_parameter_changes_the_result_or_is_refused_or_warned_of(setting):
    assert {field.name for field in dataclasses.fields(Config)} == OTHER_VALUES.keys() | NOT_TRIED
    fields, silent = SETTINGS[setting], []
    usual = runs(**fields, allow_keep=False)
    for name in OTHER_VALUES.keys() - fields.keys():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found = runs(**fields, **{name: OTHER_VALUES[name]})
            except InputError:
                continue
        is_same = found == usual[: len(found)]
        is_warned_of = any(f"{name} has no effect" in str(each.message) for each in caught)
        assert is_same or not is_warned_of, name
        silent += [name] * (is_same and not is_warned_of)
    assert set(silent) <= OF_THE_RSRP


@pytest.mark.parametrize(
    ("policy", "fields", "idle"),
    [
        ("3gpp:keep=0.8", {"copies": 2}, "keep"),
        ("topk:5,keep=0.8", {}, "keep"),
        ("3gpp:rsrp_dbm=-90", {}, "rsrp_dbm"),
        ("3gpp:percent=50", {}, "percent"),
    ],
)
def test_an_option_that_dynamic_scheduling_ignores_is_warned_of(policy, fields, idle):
    fields = NR | BRIEF | {"rri_ms": 0} | fields
    with pytest.warns(UserWarning, match=f"{idle} has no effect with rri_ms=0"):
        found = gym_cv2x.compare([policy, "3gpp"], seeds=1, **fields)
    assert found[policy]["runs"] == found["3gpp"]["runs"] or policy.startswith("topk")
    with pytest.warns(UserWarning, match=f"{idle} has no effect with rri_ms=0"):
        gym.make("CV2X-Mode4-v0", background=policy, **fields)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rri_ms": 50}, "rri_ms=50 is shorter than the 100 ms .* stays empty"),
        ({"period_ms": 30, "protocol": "lte"}, "rri_ms=20 is shorter than the 30 ms"),
        ({"period_ms": 20, "rri_ms": 100}, "longer than period_ms=20.* choose anew"),
        ({"period_ms": 10, "protocol": "lte"}, "rri_ms=20 is longer than period_ms=10"),
        ({"packets": "cam", "rri_ms": 50}, "shorter than the 100 ms"),
        ({"packets": "aperiodic", "rri_ms": 200}, "longer than period_ms=100"),
        ({"busy_threshold_dbm": -110}, "below the noise of -102.4 dBm"),
    ],
)
def test_an_odd_setting_is_explained_once_at_the_users_line(fields, message):
    with pytest.warns(UserWarning, match=message) as caught:
        gym.make("CV2X-Mode4-v0", **NR | fields)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fields",
    [
        *({"period_ms": 30}, {"period_ms": 500}, {"rri_ms": 0}, {"packets": "aperiodic"}),
        *({"packets": "cam", "rri_ms": 300}, {"packet_subchannels": 1}),
        {"packets": "aperiodic", "protocol": "lte", "period_ms": 70},
    ],
)
def test_an_ordinary_setting_gets_no_warning(fields):
    gym_cv2x.compare(["3gpp:percent=20"], seeds=1, **BRIEF | NR | fields)


def test_the_command_warns_once(capsys):
    settings = ["protocol=nr", "rri_ms=50", "duration_s=0.1", "warmup_s=0.1"]
    assert main(["compare", "3gpp", "--seeds", "2", "--set", *settings]) == 0
    assert capsys.readouterr().err.count("gym-cv2x: warning: rri_ms=50 is shorter") == 1


@pytest.mark.parametrize(
    ("fields", "threshold_dbm"),
    [
        ({}, -94),
        (NR, -94),
        (NR | {"subcarrier_khz": 30, "subchannel_rbs": 50, "pool_subchannels": 2}, -89.42),
        ({"noise_dbm": -90}, -87),
    ],
)
def test_an_empty_road_is_not_busy_whatever_the_noise(fields, threshold_dbm):
    assert Config(**fields).busy_threshold_dbm == pytest.approx(threshold_dbm, abs=0.01)
    alone, crowded = (runs(n_vehicles=count, **fields)[0][0] for count in (1, 80))
    assert alone["channel_busy_ratio"] == 0 and 0.1 < crowded["channel_busy_ratio"] < 0.9


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"packet_bytes": 3000, "conflict_warnings": True}, "At MCS 24 a copy is lost in every"),
        (
            {"classes": {"a": {"share": 0.5, "period_ms": 5, "copies": 3, "feedback": "nack"}}},
            "The class 'a': With feedback in the pool, copies lie at least 7 slots apart",
        ),
    ],
)
def test_feedback_that_cannot_work_is_explained(fields, message):
    with pytest.warns(UserWarning, match=message):
        Config(**NR | fields)


def test_a_fixed_interval_that_is_not_the_rate_is_warned_of():
    with pytest.warns(UserWarning, match="does not change how many packets come"):
        gym.make("CV2X-Mode4-v0", background="3gpp:rri_ms=400", rri_choices_ms=[100, 400], **NR)


def test_the_first_interval_of_a_class_follows_its_own_period():
    config = Config(**NR, rri_choices_ms=[100, 400], classes={"a": {"share": 0.2, "period_ms": 20}})
    assert [grid.intervals for grid in config.grids] == [(100, 400), (20, 400)]


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"a": {"share": 0.5, "destination": "j"}, "j": {"ids": [1], "jams": [0]}}, "jams"),
        ({"a": {"share": 0.5, "destination": 1}, "j": {"ids": [1], "jams": [0]}}, "jams"),
        ({"a": {"ids": [3], "destination": 3}}, "its own destination"),
    ],
)
def test_a_destination_that_can_receive_nothing_is_refused(classes, message):
    with pytest.raises(InputError, match=message):
        gym.make("CV2X-Mode4-v0", classes=classes, **NR)


def test_none_is_a_value_on_the_command_line_where_it_is_a_choice():
    found = config_fields(["feedback=none,nack", "combining=none", "mcs=none"], lists=True)
    assert found == {"feedback": ["none", "nack"], "combining": "none", "mcs": None}
