from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest

import gym_cv2x
from gym_cv2x.access.paper.access import PaperAccess
from gym_cv2x.channel.channel import Channel
from gym_cv2x.experiments.run import Run
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import TopK

CROWDED = {"n_vehicles": 30, "subchannels": 8, "subframe_s": 0.01, "duration_s": 4, "warmup_s": 1}


@pytest.mark.parametrize(("seed", "sub_bands"), [(0, 1), (1, 2), (2, 3)])
def test_gaps_age_and_worst_prr_against_each_pairs_own_history(seed, sub_bands):
    fields = CROWDED | {"sub_bands": sub_bands, "speed_kmh": 200, "awareness_m": 200}
    world = make_scenario("highway", None, fields | {"density_per_km": 40})
    run = Run(Channel(world, seed), TopK(2, keep=0.5))
    heard = defaultdict(dict)
    for window in range(world.windows):
        run.episode.run_window()
        links = run.episode.access.window_links()[0]
        for sender in range(30 if window >= world.warmup_windows else 0):
            for link in range(links.first[sender], links.first[sender] + links.pairs[sender]):
                heard[sender, links.receiver[link]][window] = links.outcome[link] == 0

    lengths, ages, by_sender, partings = [], [], defaultdict(list), 0
    for (sender, _), by_window in heard.items():
        for window, is_heard in by_window.items():
            missed = 0
            while not by_window.get(window - missed - 1, True):
                missed += 1
            ages.append(0.5 if is_heard else missed + 1.5)
            by_sender[sender].append(is_heard)
            if is_heard:
                lengths.append(missed + 1)
            elif window + 1 not in by_window:
                lengths.append(missed + 2)
                partings += window + 1 < world.windows
    assert partings > 10

    metrics, lengths_s = run.metrics(), 0.08 * np.array(lengths)
    assert metrics["gap_mean_s"][-1] == pytest.approx(lengths_s.mean())
    for name, share in (("gap_p99_s", 0.99), ("gap_p999_s", 0.999)):
        expected = np.quantile(lengths_s, share, method="inverted_cdf")
        assert metrics[name][-1] == pytest.approx(expected)
    assert metrics["age_of_information_s"][-1] == pytest.approx(0.08 * np.mean(ages))
    worst = sorted(map(np.mean, by_sender.values()))[:2]
    assert metrics["prr_worst_5_percent"] == pytest.approx(np.mean(worst))


def test_busy_ratio_against_the_power_of_every_link():
    world = make_scenario("urban", None, CROWDED | {"sub_bands": 3, "busy_threshold_dbm": -70})
    run = Run(Channel(world, 0), TopK(2))
    leak = np.array([[1, 1e-3, 1e-4], [1e-3, 1, 1e-3], [1e-4, 1e-3, 1]])
    busy = []
    for window in range(world.windows):
        run.episode.run_window()
        sends = run.episode.access.subframes[..., None] == np.arange(8)  # [vehicle, band, subframe]
        rssi = (
            np.einsum("sr,sbk,bf->rkf", run.episode.access.channel.power_matrix(), sends, leak) + 1
        )
        if window >= world.warmup_windows:
            busy += list((10 * np.log10(rssi[~sends.any(axis=1)]) - 97.37 > -70).flat)
    assert 0.05 < np.mean(busy) < 0.95
    assert run.metrics()["channel_busy_ratio"] == pytest.approx(np.mean(busy), abs=1e-4)


def test_keeping_raises_the_mean_prr_and_lengthens_the_worst_gaps():
    policies = ["topk:30", "topk:3,keep=0.8"]
    moving, keeping = gym_cv2x.compare(policies, seeds=1, warmup_s=15, duration_s=20).results
    assert keeping["prr_service"][-1] > moving["prr_service"][-1]
    assert keeping["gap_p999_s"][-1] > 1.2 * moving["gap_p999_s"][-1]


@pytest.mark.parametrize("name", ["CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"])
def test_training_computes_no_metrics(name, monkeypatch):
    calls = []
    for method in ("counter", "window_links"):
        monkeypatch.setattr(PaperAccess, method, lambda *arguments: calls.append(arguments))
    env = gym.make(name, **CROWDED)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert not calls
