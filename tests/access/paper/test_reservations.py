"""Timers, retransmissions and arrivals."""

import gc
import tracemalloc

import numpy as np
import pytest
import reference
from scipy import stats

import gym_cv2x
from gym_cv2x.experiments.run import Run
from gym_cv2x.policies import Greedy, TopK
from gym_cv2x.policies.scheduler import Scheduler


def due_by_window(policy, windows, **fields):
    simulator = reference.simulator_on(**fields)
    scheduler = Scheduler(policy, simulator)
    due = np.zeros((windows, simulator.scenario.n_radios), bool)
    for window in range(windows):
        simulator.advance()
        due[window, simulator.due] = True
        scheduler.schedule(simulator.due)
    return due


def test_reservations_last_5_to_15_windows_uniformly():
    due = due_by_window(TopK(), 330)
    lengths = np.concatenate([np.diff(np.flatnonzero(vehicle))[:20] for vehicle in due.T])
    assert set(lengths) == set(range(5, 16))
    assert stats.chisquare(np.bincount(lengths)[5:]).pvalue > 0.001


def test_timers_start_staggered():
    assert due_by_window(TopK(), 20, scenario="paper").mean(axis=1) == pytest.approx(0.1, abs=0.02)


def test_policies_meet_the_same_timers_retransmissions_and_channel():
    runs = [
        Run(reference.simulator_on(seed=5, sub_bands=3).channel, policy)
        for policy in (TopK(), Greedy(0.5))
    ]
    for _ in range(30):
        for run in runs:
            run.episode.run_window()
    first, second = (run.episode.access for run in runs)
    np.testing.assert_array_equal(first.remaining_share, second.remaining_share)
    np.testing.assert_array_equal(first.subframes[:, 1:], second.subframes[:, 1:])
    np.testing.assert_array_equal(first.channel.power_matrix(), second.channel.power_matrix())
    assert (first.subchannel != second.subchannel).mean() > 0.8


def test_retransmissions_are_uniform_and_independent():
    simulator = reference.simulator_on(sub_bands=3)
    copies = []
    for _ in range(100):
        simulator.advance()
        copies.append(simulator.subframes[:, 1:].copy())
    copies = np.array(copies)
    assert stats.chisquare(np.bincount(copies.ravel(), minlength=100)).pvalue > 0.001
    for axis in range(3):  # windows, vehicles, sub-bands
        assert (np.diff(copies, axis=axis) == 0).mean() == pytest.approx(0.01, abs=0.003)


def test_an_arrival_listens_for_one_window_then_decides():
    trace = reference.driving([(0, 0), (20, 0)])
    simulator = reference.simulator_on(
        trace[(trace[:, 1] == 0) | (trace[:, 0] >= 1)], shadowing_std_db=0
    )
    for _ in range(10):
        simulator.advance()
        assert 1 not in simulator.due
        assert simulator.decode().pairs.tolist() == [0, 0]
    simulator.advance()
    assert 1 in simulator.due
    assert simulator.decode().decoded.tolist() == [1, 0]
    assert not simulator.sensed_power(np.array([1]))[1].any()
    simulator.apply(np.array([1]), (simulator.subchannel[:1] + 1) % 100, False)
    simulator.advance()
    assert simulator.decode().decoded.tolist() == [1, 1]


def test_random_loses_1_percent_to_half_duplex():
    result = gym_cv2x.compare(["random"], seeds=3)["random"]
    assert result["loss"]["half_duplex"] == pytest.approx(0.01, abs=0.0005)
    assert sum(result["loss"].values()) + result["prr_service"][-1] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["exact", "far_field"])
def test_a_long_episode_does_not_grow(channel):
    run = Run(
        reference.simulator_on(n_vehicles=100, duration_s=1e6, channel=channel).channel, TopK()
    )

    def held_bytes_after(windows):
        for _ in range(windows):
            run.episode.run_window()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_bytes_after(50)
    tracemalloc.start()
    try:
        early, late = held_bytes_after(480), held_bytes_after(2400)
    finally:
        tracemalloc.stop()
    assert late - early < 100_000
