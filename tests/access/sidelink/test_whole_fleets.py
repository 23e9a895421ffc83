"""What the sidelink's rules come to for a whole fleet, through the public interface."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from scipy import stats

import gym_cv2x
from gym_cv2x.access.base import TRANSMISSIONS, Rule
from gym_cv2x.access.sidelink.mac import sensing


@pytest.mark.parametrize(
    "fields",
    [
        {"protocol": "lte"},
        {"protocol": "nr"},
        {"protocol": "nr", "subcarrier_khz": 30},
        {"protocol": "nr", "copies": 2, "period_ms": 50, "packet_bytes": 190},
    ],
)
def test_an_episode_starts_on_resources_that_are_uniform_over_the_period(fields):
    env = gym.make(
        "CV2X-Mode4-Fleet-v0", n_vehicles=1000, warmup_s=0.1, observe="due", **fields
    ).unwrapped
    places = env.reset(seed=0)[1]["subchannel"]
    places_in_period = env.config.grid.rri * env.config.pool_subchannels
    assert stats.chisquare(np.bincount(5 * places // places_in_period)).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This is no longer the task")
def test_keeping_a_random_start_forever_is_as_good_as_choosing_at_random():
    brief = {"task": "nr-congested", "baselines": False, "warmup_s": 0.2, "duration_s": 0.3}
    keeping, moving = gym_cv2x.compare(["random:keep=1", "random"], seeds=8, **brief).results
    assert keeping["prr_service"][-1] == pytest.approx(moving["prr_service"][-1], abs=0.01)


@pytest.mark.parametrize("protocol", ["lte", "nr"])
def test_congestion_control_does_not_make_the_fleet_drop_in_step(protocol):
    """With one fixed CBR window for all, the share dropped swings between 0 and a half."""
    road = {"scenario": "highway", "path_loss": "tr37885_highway", "congestion_control": True}
    simulator, dropped = reference.simulator_on(protocol=protocol, **road), []
    while simulator.window < 80:
        simulator.advance()
        simulator.apply_rule(simulator.due, Rule(), None)
        if simulator.is_window_over and simulator.window >= 20:
            counter = simulator.counter(["usage"])
            counter.record()
            usage = counter.totals()["usage"]
            dropped.append(usage.dropped / usage.packets)
    independent_std = np.sqrt(np.mean(dropped) * (1 - np.mean(dropped)) / 200)
    assert np.mean(dropped) > 0.05 and np.std(dropped) < 2 * independent_std


@pytest.mark.parametrize(("protocol", "khz"), [("lte", 15), ("nr", 15), ("nr", 60)])
def test_the_deadline_bounds_the_start_of_the_slot_and_latency_runs_to_its_end(protocol, khz):
    fields = {"protocol": protocol, "subcarrier_khz": khz, "deadline_ms": 10, "n_vehicles": 60}
    result = gym_cv2x.compare(["random"], seeds=1, duration_s=2, **fields)["random"]
    assert 1000 * result["latency_p99_s"][-1] == pytest.approx(10 + 15 / khz)


def excluded_by_the_standard(protocol, now, heard_slots, rri, t1, t2):
    """Step 6 of TS 36.213 §14.1.1.6 and of TS 38.214 §8.1.4, in slots of 1 ms."""
    excluded, scale = set(), 100 if protocol == "lte" else t2
    for heard in heard_slots:
        repeats = -(-scale // rri) if rri < scale and now - heard <= rri else 1  # Q
        reserved = {heard + q * rri for q in range(1, repeats + 1)}
        candidates = range(now + t1, now + t2 + 1)
        excluded |= {y for y in candidates if reserved & {y + j * rri for j in range(100)}}
    return excluded


@pytest.mark.filterwarnings("ignore:rri_ms=50 is shorter")
@pytest.mark.parametrize("protocol", ["lte", "nr"])
def test_with_half_the_period_as_interval_the_standard_itself_avoids_the_wrong_slot(protocol):
    """One vehicle listens to another, whose packets come every 100 ms and announce 50."""
    fields = {"protocol": protocol, "rri_ms": 50, "packet_subchannels": 5, "shadowing_std_db": 0}
    harmless = missed = 0
    for seed in range(12):
        trace = reference.driving([(0, 0), (50, 0)], 0, 20)
        simulator = reference.simulator_on(trace, seed, **fields)
        simulator.delegate(np.array([False, True]), Rule(keep=1))
        simulator.switch_on([TRANSMISSIONS])
        grid, sent_at = simulator.config.grid, []
        while not (len(simulator.due) and simulator.window > 2):
            if len(simulator.due):
                simulator.apply_rule(simulator.due, Rule(), None)
            simulator.advance()
            sent = simulator.transmissions()
            sent_at += sent.start_ms[sent.sender == 1].astype(int).tolist()
        now, sends_at = simulator.arrival_slots(simulator.due)[0], sent_at[-1]
        uses = range(sends_at % 100, now + 200, 100)
        heard = [slot for slot in uses if slot < now - grid.sensing_delay]
        rsrp = simulator.candidates(simulator.due)[0, sensing.RSRP]
        excluded = set(now + grid.t1 + np.flatnonzero(rsrp))
        assert excluded == excluded_by_the_standard(protocol, now, heard, 50, grid.t1, grid.t2)
        assert excluded.isdisjoint(uses)
        harmless += len(excluded)
        missed += any(now + grid.t1 <= slot <= now + grid.t2 for slot in uses)
    assert harmless > 2 and missed > 2


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"copies": 2, "period_ms": 20, "t2_ms": 15},
        {"subcarrier_khz": 30, "period_ms": 1000},
        {"classes": {"slow": {"share": 0.5, "period_ms": 1000, "rri_ms": 1000}}},
    ],
    ids=["plain", "short", "long", "mixed"],
)
def test_nrs_procedure_chooses_alike_whether_or_not_the_rssi_is_kept(fields):
    def resources_by_window(is_stepped):
        trace = reference.coming_and_going(40, 12, 0)
        brief = {"warmup_s": 0, "duration_s": 5}
        simulator = reference.simulator_on(trace, protocol="nr", **brief, **fields)
        simulator.delegate(np.ones(simulator.scenario.n_radios, bool), Rule())
        simulator.is_stepped = is_stepped
        held = [simulator.advance() or simulator.subchannel for _ in range(40)]
        assert (simulator._history.rssi.size > 0) == is_stepped
        return held

    np.testing.assert_array_equal(resources_by_window(False), resources_by_window(True))


@pytest.mark.parametrize("reader", ["top-K", "a policy", "congestion control"])
def test_the_rssi_is_kept_if_even_one_vehicle_reads_it(reader):
    controls = reader == "congestion control"
    simulator = reference.simulator_on(protocol="nr", n_vehicles=20, congestion_control=controls)
    simulator.delegate(np.ones(20, bool), Rule())
    simulator.delegate(np.arange(20) == 7, {"top-K": Rule(3), "a policy": None}.get(reader, Rule()))
    simulator.advance()
    assert len(simulator._history.rssi) == 20
