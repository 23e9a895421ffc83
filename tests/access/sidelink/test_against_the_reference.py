"""The sidelink's kernels against its literal reading, packet by packet and link by link."""

import numpy as np
import pytest
import reference
from sidelink_reference import Sidelink, fate_of, overdue_counts

from gym_cv2x.access.base import Rule
from gym_cv2x.access.events import Outcome
from gym_cv2x.access.sidelink.mac import sensing
from gym_cv2x.access.standard import NOT_MEASURED
from gym_cv2x.access.tally import DESTROYED, DESTROYED_OVERDUE, OVERDUE, WAITED_S, TallyRequest

# A small pool and short periods, so that few vehicles crowd it and every rule comes into play.
LTE = {"protocol": "lte", "period_ms": 20, "pool_subchannels": 4}
NR = {"protocol": "nr", "period_ms": 20, "pool_subchannels": 4}
APERIODIC = {"packets": "aperiodic", "period_ms": 40, "packet_bytes": [100, 190, 300]}
CHOICES = {"power_choices_dbm": [23, 10], "mcs_choices": [7, 15, 6], "copies_choices": [1, 2]}
CONGESTED = {"congestion_control": True, "busy_threshold_dbm": -98}
# Whether a loud sender's silence would save a link can turn on 1e-8 of the total power, which
# float32 cannot hold. Processors round such a case differently.
CLOSE_BLAMES = 2
BY_RULE = {
    "lte": (LTE, Rule()),
    "lte at 10 Hz": (
        {"protocol": "lte", "t1_ms": 1, "t2_ms": 2, "pool_subchannels": 3},
        Rule(keep=0.4, rsrp_dbm=-128),
    ),
    "lte with a copy": (LTE | {"copies": 2, "decoding": "bler"}, Rule()),
    "lte, aperiodic": (LTE | APERIODIC | {"t2_ms": 15}, Rule(keep=0.8)),
    "lte, congested": (LTE | CONGESTED, Rule()),
    "nr, congested, with copies": (NR | CONGESTED | {"copies": 3, "subcarrier_khz": 30}, Rule()),
    "lte, top 5": (LTE | {"in_band_emission": False, "sensitivity_dbm": -85}, Rule(k=5)),
    "nr": (NR, Rule(percent=35)),
    "nr with copies": (NR | {"copies": 3, "subcarrier_khz": 30}, Rule()),
    "nr, dynamic": (NR | APERIODIC | {"rri_ms": 0, "copies": 2, "t1_ms": 1}, Rule(percent=50)),
    "nr at 60 kHz": (NR | {"subcarrier_khz": 60, "period_ms": 10}, Rule(keep=0.5)),
}


def run(fields, rule, act=None, windows=22, seed=1):
    """Both, and the kernels' links by (sender, slot of arrival)."""
    # The tiles change after window 7, and vehicles arrive and leave every 5.
    trace = reference.coming_and_going(20, 12, seed) * [0.5, 1, 1, 1]
    # No sender is so near that float32 would lose another beside it.
    fields = {"warmup_s": 0, "duration_s": 5.9, "min_distance_m": 30, **fields}
    simulator = reference.simulator_on(trace, seed, **fields)
    literal = Sidelink(simulator.scenario, seed, rule, *[act] * bool(act)).run(windows)
    everyone = np.ones(simulator.scenario.n_radios, bool)
    simulator.delegate(everyone, None if act else rule)
    simulator.switch_on(["sender_distance_m"])
    tally = simulator.start_tally(TallyRequest(everyone, blames=True, long_silence_s=0.06))
    links, views, per_ms = {}, {}, simulator.config.grid.slots_per_ms
    while simulator.elapsed_windows < windows:
        simulator.advance()
        due = simulator.due
        moments = list(zip(due, simulator.arrival_slots(due), strict=True))
        seen = np.concatenate([simulator.earlier_rssi(due, 4), simulator.candidates(due)], axis=1)
        views |= dict(zip(moments, seen, strict=True))
        actions = np.array([act(*moment) for moment in moments], np.int64)
        simulator.apply(due, actions, simulator.config.allow_keep)
        for batch, timing in simulator.timed_links() if simulator.is_window_over else ():
            for sender in np.flatnonzero(timing.sent_ms >= 0):
                rows = range(batch.first[sender], batch.first[sender] + batch.pairs[sender])
                links[sender, timing.sent_ms[sender], timing.waited_ms[sender]] = {
                    batch.receiver[row]: (
                        Outcome(batch.outcome[row]).name,
                        batch.copies[row],
                        timing.latency_slots[row] if batch.copies[row] else None,
                    )
                    for row in rows
                }
    expected = {
        (p.sender, p.resources[0][0] // per_ms, (p.resources[0][0] + 1 - p.born) / per_ms): {
            receiver: fate_of(p, receiver) for receiver in p.fates
        }
        for p in literal.ended
    }
    assert sorted(links, key=lambda key: key[1::-1]) == sorted(expected, key=lambda key: key[1::-1])
    for key, by_receiver in expected.items():
        assert links[key] == by_receiver, key
    assert abs(tally[DESTROYED] - literal.destroyed).sum() <= CLOSE_BLAMES
    overdue = overdue_counts(literal.ended, 60 * per_ms, tally.shape[1])
    np.testing.assert_array_equal(tally[OVERDUE], overdue[0])
    assert abs(tally[DESTROYED_OVERDUE] - overdue[1]).sum() <= CLOSE_BLAMES
    assert overdue[0].sum() > 10
    waited_slots = sum(p.resources[0][0] - p.born for p in literal.ended)
    assert tally[WAITED_S].sum() == pytest.approx(waited_slots / per_ms / 1000)
    return literal, views, {fate for by in links.values() for fate, *_ in by.values()}


@pytest.fixture(autouse=True)
def short_tilings(monkeypatch):
    monkeypatch.setattr("gym_cv2x.channel.channel.WINDOWS_PER_EXACT_TILING", 7)


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_RULE)
def test_a_fleet_that_follows_a_rule(name):
    literal, _, fates = run(*BY_RULE[name])
    assert fates >= {"DECODED", "PROPAGATION", "INTERFERENCE"}
    assert ("DROPPED" in fates) == ("congested" in name)
    if "congested, with copies" in name:  # a first copy was dropped alone, and so was a last
        assert {(0, 2), (2, 2)} <= literal.dropped_copies.keys()
    assert literal.replacements > 0 or name not in ("nr with copies", "nr, dynamic")


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        LTE | CHOICES,
        NR | CHOICES | APERIODIC,
        NR | {"rri_ms": 0, "t1_ms": 5},
        LTE | {"allow_keep": True, "t2_ms": 6},
    ],
    ids=["lte", "nr", "dynamic", "keeping"],
)
def test_a_fleet_that_is_asked_sees_and_does_the_same_as_if_each_were_asked_at_once(fields):
    config = reference.simulator_on(**fields).config
    actions, grid = config.resources * max(1, len(config.settings)), config.grid

    def act(vehicle, slot):
        return int(np.random.default_rng([vehicle, slot]).integers(actions))

    literal, views, _ = run(fields, Rule(), act)
    assert views.keys() == literal.views.keys()
    assert len(views) > 20
    assert any(map(any, literal.holders.values())) == bool(grid.rri)
    for (vehicle, now), (last, mean, rsrp, excluded) in literal.views.items():
        view = views[vehicle, now][:, [(at - now - grid.t1) * grid.starts + s for at, s in last]]
        history, view = view[:4], view[4:]
        np.testing.assert_allclose(history.T, literal.histories[vehicle, now], 1e-4)
        for sender, holders in zip(
            view[sensing.SENDER], literal.holders[vehicle, now], strict=True
        ):
            assert sender - 1 in (holders or {-1})
        assert np.isfinite(views[vehicle, now][4 + sensing.RSSI]).sum() <= len(last)
        found = view[[sensing.RSSI, sensing.MEAN_RSSI, sensing.RSRP]].astype(float)
        found[found > NOT_MEASURED / 2] = np.inf
        np.testing.assert_allclose(found, [list(row.values()) for row in (last, mean, rsrp)], 1e-4)
        assert view[sensing.EXCLUDED].tolist() == [each in excluded for each in last]
