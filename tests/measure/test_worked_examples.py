"""Each metric on a case small enough to work out on paper.

There is no shadowing. A link of 20 m is 52 dB above the noise, one of 300 m 7 dB, and one of 450 m
0.2 dB, which is below the SINR threshold of 2.75 dB.
"""

import json

import numpy as np
import pytest
import reference

from gym_cv2x.access.protocols import access_on
from gym_cv2x.channel.channel import Channel
from gym_cv2x.measure.meter import Meter
from gym_cv2x.mobility.scenario import make_scenario


def measured(x_m, subchannels_by_window, **fields):
    """The metrics of vehicles on a line that send as they are told. `x_m` may go by window."""
    plan = np.array(subchannels_by_window)
    x_m = np.broadcast_to(np.array(x_m, float), plan.shape)
    rows = [
        (window / 10, vehicle, x_m[np.clip(window - 1, 0, len(plan) - 1), vehicle], 0)
        for window in range(len(plan) + 2)  # just enough, so that the episode starts at 0 s
        for vehicle in range(plan.shape[1])
    ]
    fields |= {"shadowing_std_db": 0, "warmup_s": 0.1, "duration_s": len(plan) / 10}
    world = make_scenario(None, np.array(rows), fields)
    simulator = access_on(Channel(world, 0))
    meter = Meter(simulator)
    for subchannels in [plan[0], *plan]:
        reference.arrange(simulator, subchannels, 5)
        simulator.advance()
        meter.after_advance()
    return json.loads(json.dumps(meter.metrics(), allow_nan=False))


APART, TOGETHER = [0, 1], [0, 0]


def test_two_vehicles_that_always_hear_each_other():
    metrics = measured([0, 20], [APART] * 5)
    assert metrics["pairs"] == [10] * 6
    assert metrics["prr_service"] == metrics["prr_raw"] == [1] * 6
    assert metrics["prr_service_by_bin"] == [1, *[None] * 5]
    for name in ("gap_mean_s", "gap_p99_s", "gap_p999_s"):
        assert metrics[name] == pytest.approx([0.1] * 6)
    assert metrics["age_of_information_s"] == pytest.approx([0.05] * 6)


def test_the_example_in_the_docs():
    # Heard, lost, lost, heard, lost: gaps of 1 and 3 windows, and an open one of at least 2.
    metrics = measured([0, 20], [APART, TOGETHER, TOGETHER, APART, TOGETHER])
    assert metrics["prr_service"][-1] == pytest.approx(0.4)
    assert metrics["loss"] == {"half_duplex": 0.6, "propagation": 0, "interference": 0}
    assert metrics["gap_mean_s"][-1] == pytest.approx(0.2)
    assert metrics["gap_p99_s"][-1] == 0.3
    ages_s = [0.05, 0.15, 0.25, 0.05, 0.15]
    assert metrics["age_of_information_s"][-1] == pytest.approx(np.mean(ages_s))


def test_a_pair_that_is_deaf_to_the_end_still_counts():
    metrics = measured([0, 20], [TOGETHER] * 200)
    assert metrics["gap_mean_s"][-1] == metrics["gap_p999_s"][-1] == pytest.approx(20.1)
    assert metrics["age_of_information_s"][-1] == pytest.approx((0.15 + 20.05) / 2)


def test_percentiles_tell_one_in_a_hundred_from_one_in_a_thousand():
    # 1000 gaps each way: 989 of 1 window, one of 2, 8 of 3, one of 4 and one of 9.
    lengths = [9, 4, *[3] * 8, 2, *[1] * 989]
    plan = [sent for length in lengths for sent in [*[TOGETHER] * (length - 1), APART]]
    metrics = measured([0, 20], plan)
    assert (metrics["gap_p99_s"][-1], metrics["gap_p999_s"][-1]) == (0.2, 0.4)
    assert metrics["gap_mean_s"][-1] == pytest.approx(sum(lengths) / 10_000)


def test_a_gap_ends_when_the_pair_parts():
    # Within 20 m for two lost messages, out of range for two windows, then back and heard.
    x_m = [[0, 19], [0, 19], [0, 21], [0, 21], [0, 19]]
    metrics = measured(x_m, [TOGETHER] * 4 + [APART], awareness_m=20)
    assert metrics["pairs"] == [6]
    assert metrics["gap_mean_s"] == pytest.approx([(0.3 + 0.1) / 2])
    assert metrics["age_of_information_s"] == pytest.approx([(0.15 + 0.25 + 0.05) / 3])


def test_causes_of_loss_and_cumulative_against_binned():
    # A at 0 m and C at 240 m share a subchannel, and B is at 40 m. B decodes A, 28 dB above C.
    metrics = measured([0, 40, 240], [[0, 1, 0]])
    assert metrics["pairs"] == [2, 2, 2, 4, 6, 6]
    assert metrics["prr_service_by_bin"] == [1, None, None, 0.5, 0, None]
    assert metrics["prr_service"] == [1, 1, 1, 0.75, 0.5, 0.5]
    assert metrics["loss"] == {"half_duplex": 2 / 6, "propagation": 0, "interference": 1 / 6}
    assert metrics["prr_no_interference"] == [1, 1, 1, 1, 4 / 6, 4 / 6]
    assert metrics["gap_p99_s"] == [0.1, 0.1, 0.1, 0.2, 0.2, 0.2]


def test_a_link_too_weak_is_lost_to_propagation_unless_to_half_duplex():
    metrics = measured([0, 450], [APART, APART, APART, TOGETHER], awareness_m=500)
    assert metrics["loss"] == {"half_duplex": 0.25, "propagation": 0.75, "interference": 0}
    assert metrics["prr_no_interference"][-1] == 0


def test_raw_counts_each_copy_and_service_any():
    # The primaries always clash. In 2% of the windows the blind copy meets a deaf receiver too.
    metrics = measured([0, 20], [TOGETHER] * 300, sub_bands=2)
    assert metrics["prr_service"][-1] == pytest.approx(0.98, abs=0.02)
    assert metrics["prr_raw"][-1] == metrics["prr_raw_by_bin"][0] == metrics["prr_service"][-1] / 2


@pytest.mark.parametrize(("vehicles", "expected"), [(40, 0.25), (41, (0.25 + 0.25 + 1) / 3)])
def test_the_worst_5_percent_are_rounded_up_to_whole_vehicles(vehicles, expected):
    # All stand on one spot. In three windows of four, two share a subchannel and reach nobody.
    own = list(range(vehicles))
    metrics = measured([0] * vehicles, [own, *[[0, 0, *own[2:]]] * 3])
    assert metrics["prr_worst_5_percent"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("threshold_dbm", "busy"),
    # B hears A at −55 dBm and C at −83 dBm; A and C each hear B; the noise is −97.37 dBm.
    [(-94, 3), (-70, 2), (-40, 0), (-98, 3 * 99)],
)
def test_channel_busy_ratio(threshold_dbm, busy):
    metrics = measured([0, 40, 240], [[0, 1, 0]], busy_threshold_dbm=threshold_dbm)
    assert metrics["channel_busy_ratio"] == busy / (3 * 99)


def test_the_busy_threshold_counts_the_noise():
    # At 450 m the signal is −97.2 dBm, and with the noise −94.3 dBm.
    ratios = [measured([0, 450], [APART], busy_threshold_dbm=dbm) for dbm in (-95, -94)]
    assert [metrics["channel_busy_ratio"] for metrics in ratios] == [1 / 99, 0]


def test_a_vehicle_alone_has_no_prr():
    metrics = measured([0], [[0]] * 3)
    assert metrics["channel_busy_ratio"] == 0
    assert metrics["prr_worst_5_percent"] is None
    for name in ("prr_service", "gap_mean_s", "gap_p999_s", "age_of_information_s"):
        assert metrics[name] == [None] * 6
