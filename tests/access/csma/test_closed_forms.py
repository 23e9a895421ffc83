"""802.11p against check values, closed forms and worked examples."""

import numpy as np
import pandas as pd
import pytest
import reference

import gym_cv2x
from gym_cv2x import Config
from gym_cv2x.access import tally
from gym_cv2x.access.base import Rule
from gym_cv2x.access.csma.congestion import ADAPTIVE, REACTIVE, CongestionControl
from gym_cv2x.access.csma.state import EIFS_OVER_AIFS_US
from gym_cv2x.config.csma.rates import frame_us
from gym_cv2x.config.error_curves import CURVES

CLEAR = {"protocol": "80211p", "shadowing_std_db": 0, "path_loss": "free_space"}


def at(x_m, seconds):
    positions_m = np.column_stack([1000.0 + np.array(x_m), np.zeros(len(x_m))])
    return reference.driving(positions_m, np.zeros_like(positions_m), seconds)


def result(x_m, duration_s, policy="standard", warmup_s=0.5, **fields):
    times = {
        "trace": at(x_m, int(warmup_s + duration_s) + 2),
        "warmup_s": warmup_s,
        "duration_s": duration_s,
    }
    return gym_cv2x.compare([policy], reference=policy, seeds=1, **times, **CLEAR | fields)[policy]


@pytest.mark.parametrize(
    ("size", "mbps", "us"),
    [(300, 6, 448), (338, 6, 496), (338, 3, 952), (338, 12, 272), (14, 3, 88)],
)
def test_frame_durations(size, mbps, us):
    assert frame_us(size, mbps) == us and EIFS_OVER_AIFS_US + 58 == 178


def test_on_an_idle_channel_a_packet_takes_its_frames_time():
    found = result([0, 50], 2, packet_bytes=300)
    assert found["prr_service"][-1] == 1 and found["latency_mean_s"][-1] == pytest.approx(
        496e-6, rel=0.01
    )
    assert found["airtime_share"] == pytest.approx(10 * 496e-6)
    assert found["channel_busy_ratio"] == pytest.approx(10 * (496e-6 + 492e-6))
    assert found["energy_j_per_s"] == pytest.approx(10 * 496e-6 * 10**2.3 / 1000)
    assert found["age_of_information_s"][-1] == pytest.approx(0.0505, abs=1e-4)


@pytest.mark.parametrize(("stations", "window"), [(2, 15), (3, 15), (5, 15), (5, 63)])
def test_saturated_broadcast_is_as_bianchi_has_it(stations, window):
    """All are on one spot, so that no frame of a collision is the stronger. It knows no EIFS."""
    fields = {"period_ms": 4, "packet_bytes": 1600, "data_rate_mbps": 3, "eifs": False}
    found = result([0] * stations, 120, contention_window=window, **fields)
    survives = found["prr_service"][-1] / (1 - found["dropped_share"])
    assert found["dropped_share"] > 0.4
    assert survives == pytest.approx((1 - 2 / (window + 2)) ** (stations - 1), abs=0.01)


def test_hidden_senders_collide_as_in_aloha():
    """The middle one only listens. A frame survives if the other's does not overlap it."""
    fields = {"packets": "aperiodic", "period_ms": 20, "packet_bytes": 1000, "awareness_m": 1500}
    listener = {"middle": {"ids": [1], "listens_only": True}}
    found = result([0, 1400, 2800], 200, classes=listener, **fields)
    overlap = frame_us(1038, 6) / 20_000
    assert found["loss"]["receiver_busy"] == pytest.approx(overlap, abs=0.006)
    assert found["loss"]["interference"] == pytest.approx(overlap, abs=0.006)


def test_blame_falls_on_the_one_other_sender():
    fields = CLEAR | {
        "packets": "aperiodic",
        "period_ms": 20,
        "packet_bytes": 1000,
        "awareness_m": 1500,
    }
    access = reference.simulator_on(
        at([0, 1400, 2800], 9), classes={"b": {"ids": [1], "listens_only": True}}, **fields
    )
    counts = access.start_tally(tally.TallyRequest(np.ones(3, bool), blames=True))
    access.delegate(np.ones(3, bool), Rule())
    for _ in range(80):
        access.advance()
    lost = counts[tally.PAIRS] - counts[tally.DECODED]
    assert lost[0] > 20 and counts[tally.DESTROYED].tolist() == lost[::-1].tolist()


@pytest.mark.parametrize(("mbps", "middle_db", "slope"), [(3, -1.99, 1.21), (12, 6.94, 1.08)])
def test_a_lone_link_follows_the_error_curve(mbps, middle_db, slope):
    received_dbm = 23 + 6 - (20 * np.log10(100 * 5.9e9 * 4 * np.pi / 299_792_458))
    fields = {"decoding": "bler", "data_rate_mbps": mbps, "period_ms": 10, "preamble_sinr_db": -50}
    found = result([0, 100], 40, noise_dbm=received_dbm - middle_db - 1, **fields)
    assert found["prr_service"][-1] == pytest.approx(1 / (1 + np.exp(-slope)), abs=0.02)


def test_the_curves_are_the_fitted_ones(shared):
    fits = pd.read_csv(shared / "reference" / "per_80211p_logistic_fits.csv")
    ours = [tuple(curve) for name, curve in CURVES.items() if name.startswith("80211p")]
    assert ours == list(zip(fits.sinr50_db, fits.slope_per_db, strict=True))
    for mbps in (3, 6, 12):
        default = Config(protocol="80211p", decoding="bler", data_rate_mbps=mbps).error_curve
        assert default == CURVES[f"80211p_350b_{mbps}mbps_highway"]


@pytest.mark.parametrize(("stations", "cbr"), [(50, 0.537), (100, 0.600), (400, 0.658)])
def test_adaptive_dcc_settles_where_its_law_says(stations, cbr):
    control, frames_us = CongestionControl(1), np.array([496])
    for window in range(2000):
        per_airtime = control.gates(np.array([ADAPTIVE]), frames_us)[1]
        control.update(np.minimum(stations / per_airtime, 1), frames_us, window)
    assert stations / per_airtime == pytest.approx(cbr, abs=0.001)


def test_and_so_it_does_on_the_air():
    """Frames that collide share their airtime, so the busy ratio is a little below K δ."""
    fields = {"packets": "on_demand", "rri_ms": 10, "packet_bytes": 300}
    found = result(np.arange(50), 5, "dcc-adaptive", 30, **fields)
    cbr = found["channel_busy_ratio"]
    assert found["airtime_share"] == pytest.approx(0.0012 * (0.68 - cbr) / 0.016, rel=0.03)
    assert cbr == pytest.approx(0.537, abs=0.015) and found["dropped_share"] < 0.001


@pytest.mark.parametrize(
    ("frame", "cbr", "gaps_ms"),
    [
        (800, 0.29, [100] * 5),
        (800, 0.45, [200, 400, 400, 400, 400]),
        (800, 0.62, [200, 400, 500, 1000, 1000]),
        (500, 0.62, [100, 200, 250, 250, 250]),
        (500, 0.65, [100, 200, 250, 1000, 1000]),
    ],
)
def test_reactive_dcc_moves_one_state_at_a_time(frame, cbr, gaps_ms):
    control, found = CongestionControl(1), []
    for window in range(5):
        control.update(np.array([cbr]), np.array([frame]), window)
        gap_ms, per_airtime = control.gates(np.array([REACTIVE]), np.array([frame]))
        found += gap_ms.tolist()
    assert found == gaps_ms
    assert per_airtime == pytest.approx(1 / 0.03)


@pytest.mark.parametrize(
    ("packets", "drops"), [("periodic", True), ("on_demand", False), ("cam", False)]
)
def test_dcc_drops_periodic_packets_and_delays_the_others(packets, drops):
    """A jammer keeps the busy ratio at 1, below the level at which it would stop them sending."""
    jammer = {"jammer": {"positions_m": [2100, 1100], "jams": [0], "tx_power_dbm": 0}}
    fast = reference.driving(np.array([[1000.0, 0], [1010, 0]]), np.full((2, 2), [45.0, 0]), 6)
    fields = CLEAR | {
        "packets": packets,
        "congestion_control": "reactive",
        "busy_threshold_dbm": -92,
    }
    log = gym_cv2x.record(trace=fast, warmup_s=1, duration_s=4, classes=jammer, **fields)
    gaps_s = log.transmissions.groupby("sender").time_s.diff().dropna()
    np.testing.assert_allclose(gaps_s, 1, atol=0.002)
    assert len(gaps_s) >= 5 and (log.packets.copies == 0).any() == drops


@pytest.mark.parametrize(("others", "period_s"), [(10, 0.1), (50, 0.2), (100, 0.4)])
def test_j2945_sets_the_period_by_the_density(others, period_s):
    trace = at(np.linspace(0, 90, others + 1), 12)
    sent = gym_cv2x.record("j2945", trace=trace, warmup_s=8, duration_s=3, **CLEAR).transmissions
    gaps_s = sent.groupby("sender").time_s.diff().dropna()
    assert gaps_s.mean() == pytest.approx(period_s, rel=0.02) and 0.002 < gaps_s.std() < 0.005
    assert (sent.power_dbm == 20).all()


@pytest.mark.parametrize(("cbr", "power_dbm"), [(0.4, 20), (0.65, 15), (0.9, 10)])
def test_j2945_sets_the_power_by_the_busy_ratio(cbr, power_dbm):
    control = CongestionControl(1)
    for window in range(40):
        control.update(np.array([cbr]), np.array([496]), window)
    assert control.power_dbm == pytest.approx(power_dbm)


@pytest.mark.parametrize("scenario", ["urban", "highway"])
def test_the_far_field_gives_what_the_exact_channel_does(scenario):
    fields = {
        "protocol": "80211p",
        "scenario": scenario,
        "n_vehicles": 1200,
        "warmup_s": 0.2,
        "duration_s": 1,
    }
    exact, far = (
        gym_cv2x.compare(["standard"], seeds=1, channel=c, **fields)["standard"]
        for c in ("exact", "far_field")
    )
    assert far["prr_service"] == pytest.approx(exact["prr_service"], abs=0.005)
    assert far["prr_service"] != exact["prr_service"]


@pytest.mark.parametrize("packets", ["periodic", "aperiodic", "cam"])
def test_it_meets_the_traffic_that_lte_does(packets):
    fields = {
        "scenario": "highway",
        "n_vehicles": 20,
        "warmup_s": 0.1,
        "duration_s": 2,
        "packets": packets,
    }
    fields["packet_bytes"] = [100, 200, 300]
    logs = [gym_cv2x.record("standard", protocol=each, **fields) for each in ("lte", "80211p")]
    lte, csma = (
        log.packets.merge(log.transmissions[["packet", "bytes"]])
        .query("0.2 < arrival_s < 1.8")
        .sort_values("arrival_s")
        for log in logs
    )
    both = pd.merge_asof(
        csma, lte, on="arrival_s", by="sender", direction="nearest", tolerance=0.006
    )
    assert len(both) > 80 and (both.bytes_x == both.bytes_y).mean() > 0.98
