"""HARQ, conflict warnings and reception reports, against closed forms and worked cases."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import check_env
from scipy import stats

import gym_cv2x
from gym_cv2x import Config, InputError
from gym_cv2x.policies import make_policy

NR = {"protocol": "nr", "packet_bytes": 190, "shadowing_std_db": 0, "warmup_s": 0.5}
ALL_ON = {
    "protocol": "nr",
    "feedback": "nack",
    "conflict_warnings": True,
    "reception_reports": True,
}
FEATURES = ["nack_share", "nack_power", "warned_share", "reported_prr", "reported_use"]


def lossy(places_m, loss=0.3, sender=None, **fields):
    """One sender, and listeners who each lose a copy with that probability, but no control."""
    classes = {"ears": {"ids": range(1, len(places_m) + 1), "listens_only": True}}
    classes |= {"sender": {"ids": [0], **sender}} if sender else {}
    trace = reference.driving([(0, 0), *((x, 0) for x in places_m)], 0, 250)
    curve = {-90: 1, -80: loss, 90: loss, 99: 0}
    fields = {"decoding": "bler", "bler_curve": curve, "copies": 4, "duration_s": 240} | fields
    fields |= {"feedback_period_slots": 1, "trace": trace, "classes": classes}
    return gym_cv2x.record("3gpp", **NR | fields).metrics


@pytest.mark.slow
@pytest.mark.parametrize(
    ("receivers", "sender", "transmissions"),
    [
        (1, {"feedback": "nack"}, 1.417),
        (10, {"feedback": "nack"}, 2.822),
        (1, {"feedback": "ack", "destination": 1}, 1.417),
        (1, {"feedback": "ack", "destination": "ears"}, 1.417),
    ],
)
def test_the_closed_forms_of_ideal_feedback(receivers, sender, transmissions):
    result = lossy([50] * receivers, sender=sender)
    assert result["transmissions_per_packet"] == pytest.approx(transmissions, abs=0.05)
    assert result["prr_service"][-1] == pytest.approx(0.9919, abs=0.005)


@pytest.mark.slow
def test_a_group_gets_copies_until_all_have_confirmed():
    """Its six members all send, rarely enough to seldom meet in a slot."""
    trace = reference.driving([(5 * n, 0) for n in range(6)] + [(10, 5)], 0, 250)
    classes = {"platoon": {"group": [range(6)]}, "ear": {"ids": [6], "listens_only": True}}
    fields = {"decoding": "bler", "bler_curve": {-90: 1, -80: 0.3, 90: 0.3, 99: 0}}
    fields |= {"feedback": "ack", "feedback_period_slots": 1, "copies": 4, "period_ms": 1000}
    log = gym_cv2x.record("3gpp", trace=trace, classes=classes, duration_s=240, **NR | fields)
    expected = sum(1 - (1 - 0.3**k) ** 5 for k in range(4))
    assert log.metrics["transmissions_per_packet"] == pytest.approx(expected, abs=0.07)
    assert log.metrics["group_delivery_share"] == pytest.approx((1 - 0.3**4) ** 5, abs=0.015)
    by_packet = log.receptions.groupby("packet").decoded
    assert log.metrics["group_delivery_share"] == by_packet.all().mean()
    assert set(by_packet.size()) == {5}


@pytest.mark.parametrize(
    ("fields", "transmissions"),
    [
        ({"sender": {"feedback": "nack"}}, 4),
        ({"sender": {"feedback": "nack", "feedback_range_m": 80}}, 1),
        ({"sender": {"feedback": "nack", "feedback_range_m": 120}}, 4),
        ({"sender": {"feedback": "nack"}, "control_threshold_db": 40}, 1),
        ({"sender": {"feedback": "nack"}, "feedback_threshold_db": 60}, 1),
        ({"sender": {"feedback": "ack", "destination": 1}, "control_threshold_db": 40}, 4),
        ({"sender": {"feedback": "ack", "destination": 1}, "loss": 0}, 1),
        (
            {
                "sender": {"feedback": "ack", "destination": 1},
                "loss": 0,
                "feedback_threshold_db": 60,
            },
            4,
        ),
    ],
)
def test_silence_means_success_among_nacks_and_failure_among_acks(fields, transmissions):
    result = lossy([100], **{"loss": 1, "duration_s": 5} | fields)
    assert result["transmissions_per_packet"] == pytest.approx(transmissions, abs=0.15)


def test_copies_leave_room_for_their_feedback():
    fields = {"copies": 3, "feedback": "nack", "feedback_gap_slots": 3, "n_vehicles": 80}
    sent = gym_cv2x.record("3gpp", protocol="nr", duration_s=2, **fields).transmissions
    slots = np.rint(1000 * sent.time_s)
    occasion = np.ceil((slots + 3) / 4) * 4  # the warm-up is a whole number of periods
    following = slots.groupby(sent.packet).shift(-1)
    assert (following - occasion).min() == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keep", "mean_packets", "squares"),
    [(0, 10, [0.2975, 0.0301]), (0.4, 16.67, [0.5141, 0.2161]), (0.8, 50, [0.8135, 0.6520])],
)
def test_the_closed_form_of_keeping_and_long_silences(keep, mean_packets, squares):
    """Two vehicles in one slot are deaf to each other, and stay so with the probability U(n)²."""
    fields = NR | {"trace": reference.driving([(0, 0)] * 60, 0, 130), "duration_s": 120}
    fields |= {"period_ms": 100, "packet_bytes": 50, "reevaluation": False}
    sent = gym_cv2x.record(f"random:keep={keep}", within_m=0, **fields).transmissions
    phases = [
        np.rint(1000 * own.time_s.to_numpy())[:1190] % 100 for _, own in sent.groupby("sender")
    ]
    moves = np.cumsum(np.diff(phases) != 0, axis=1)
    for n, square in zip((5, 10), squares, strict=True):
        stays = np.mean(moves[:, n - 1 :] == moves[:, : 1 - n])  # that n packets share a resource
        # The table has 1 + E[L] where a count by packets has E[L].
        assert stays**2 == pytest.approx(square * (1 + 1 / mean_packets) ** 2, rel=0.05, abs=0.003)


def in_conflict(policy, **fields):
    """Two hidden senders of different intervals, and a listener between them."""
    classes = {"ear": {"ids": [1], "listens_only": True}, "fast": {"ids": [2], "period_ms": 21}}
    trace = reference.driving([(0, 0), (250, 0), (500, 0)], 0, 40)
    fields = NR | {"trace": trace, "classes": classes, "period_ms": 20, "mcs": 2} | fields
    fields |= {
        "packet_bytes": 190,
        "duration_s": 30,
        "sensitivity_dbm": -92,
        "sinr_threshold_db": 3,
    }
    return gym_cv2x.record(policy, **fields).metrics["loss"]["interference"]


def test_warnings_let_the_standard_part_two_hidden_senders():
    unwarned = in_conflict("3gpp")
    assert unwarned == pytest.approx(1 / 20.5, rel=0.2)
    assert (
        in_conflict("3gpp", conflict_warnings=True) < 0.7 * unwarned
    )  # near its deadline it cannot
    assert in_conflict("topk:30", conflict_warnings=True) > 0.8 * unwarned
    assert in_conflict("3gpp", conflict_warnings=True, conflict_rsrp_dbm=-60) > 0.8 * unwarned


def test_a_report_is_paid_for():
    sizes = Config(protocol="nr", reception_reports=True, packet_bytes=[190, 200]).grid
    assert (sizes.sizes, sizes.widths) == ((253, 263), ((2, 3),))
    assert Config(protocol="nr", subcarrier_khz=30, reception_reports=True).grid.sizes[0] == 425


@pytest.mark.slow
def test_reports_let_a_vehicle_estimate_its_own_prr():
    fields = {"scenario": "highway", "features": ["reported_prr"], "observe": "due"}
    env = gym.make("CV2X-Mode4-Fleet-v0", protocol="lte", reception_reports=True, **fields)
    rng = np.random.default_rng(0)
    batch = gym_cv2x.envs.FleetCollector(env, seed=0).collect(
        lambda o: rng.integers(388, size=len(o)), 600
    )
    assert stats.pearsonr(batch.next_observation[:, 0], batch.reward).statistic > 0.6


@pytest.mark.slow
def test_the_rule_gains_by_reports():
    fields = {"task": "nr-highway", "baselines": False, "seeds": [50, 51], "duration_s": 4}
    with pytest.warns(UserWarning, match="no longer the task"):
        gym.make("CV2X-NR-Highway-v0", reception_reports=True)
    result = gym_cv2x.compare(
        ["if-heard"], reference="rule-tuned", reception_reports=True, **fields
    )
    assert result["if-heard"]["prr_service_difference"][-1] > 0.02
    assert "go beyond the standard" in " ".join(str(result).split())


@pytest.mark.slow
def test_every_env_takes_the_features_and_the_rule(tmp_path):
    small = ALL_ON | {"n_vehicles": 40, "duration_s": 3, "warmup_s": 1, "allow_keep": True}
    check_env(
        gym.make("CV2X-Mode4-v0", features=FEATURES, **small).unwrapped, skip_render_check=True
    )
    rule = make_policy("if-heard")
    env = gym.make(
        "CV2X-Mode4-v0", features=rule.features, background=rule, **small | {"feedback": "none"}
    )
    assert env.step(rule.on(env).predict(env.reset(seed=0)[0])[0])[4]["pairs"] > 0
    learning = pytest.importorskip("gym_cv2x.learning", exc_type=ImportError)
    features = ["sensed_power", "unsensed", "own", *FEATURES]
    learning.train(tmp_path, features=features, reservations=64, rollout=64, **small)
    assert gym_cv2x.compare([tmp_path], seeds=1, **small).results[0]["pairs"][-1] > 0
    with pytest.raises(InputError, match="nack_share, which needs feedback='nack' or 'ack'"):
        gym_cv2x.compare([tmp_path], protocol="nr")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"protocol": "lte", "feedback": "nack"}, "no meaning with protocol='lte'"),
        ({"protocol": "lte", "conflict_warnings": True}, "no meaning with protocol='lte'"),
        ({"protocol": "paper", "reception_reports": True}, "no meaning with protocol='paper'"),
        ({"feedback": "ack"}, "needs a class with a group or a destination"),
        ({"feedback": "nack", "data_needs_control": False}, "feedback needs data_needs_control"),
        ({"feedback": "nack", "feedback_range_m": 400}, "exceeds its awareness_m=300"),
        ({"feedback": "nack", "feedback_period_slots": 3}, "one of 1, 2, 4"),
        ({"feedback_range_m": 100}, "no meaning with no feedback='nack'"),
        ({"feedback_gap_slots": 3}, "no meaning with no feedback"),
        ({"classes": {"a": {"share": 0.5, "feedback": "ack"}}}, "needs a group or a destination"),
        (
            {"classes": {"a": {"share": 0.5, "group": 13}}, "feedback": "ack"},
            "than the 12 feedback",
        ),
        ({"classes": {"a": {"share": 0.5, "group": 3, "destination": 1}}}, "not both"),
        ({"classes": {"a": {"share": 0.5, "destination": "rsu"}}}, "is no class and no id"),
        ({"classes": {"a": {"group": [[1, 2], [2, 3]]}}}, "in two of its groups"),
        ({"classes": {"a": {"ids": [1, 2, 3], "group": [1, 2]}}}, "'3' must be both"),
        ({"features": ["reported_prr"]}, "which needs reception_reports=True"),
        ({"background": "if-heard"}, "needs to learn whether it is heard"),
    ],
)
def test_what_does_not_fit_together_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        gym.make("CV2X-Mode4-v0", **{"protocol": "nr"} | fields)
