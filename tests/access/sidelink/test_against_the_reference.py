"""The sidelink's kernels against its literal reading, packet by packet and link by link."""

import os

import numpy as np
import pytest
import reference
from feedback_reference import WithFeedback
from sidelink_reference import Sidelink, fate_of, overdue_counts

from gym_cv2x.access.base import Rule
from gym_cv2x.access.events import Outcome
from gym_cv2x.access.packets import density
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
RANDOM_FLEETS = int(os.environ.get("GYM_CV2X_RANDOM_FLEETS", "4"))  # of each kind
OF_FEEDBACK = ("nack_share", "nack_power", "warned_share", "reported_prr", "reported_use")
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


def assert_reads(literal, moment, name, found):
    if name == "reported_use":
        grid, now = literal.grid, moment[1]
        found = found[
            [(at - now - grid.t1) * grid.starts + s for at, s in literal.views[moment][0]]
        ]
    assert found == pytest.approx(literal.readings[moment][name], abs=1e-5), (moment, name)
    literal.counted[name] += bool(np.any((found > 0) & (found < 1)))


def run(fields, rule, act=None, windows=22, seed=1):
    """Both, and the kernels' links by (sender, slot of arrival)."""
    # The tiles change after window 7, and vehicles arrive and leave every 5.
    trace = reference.coming_and_going(20, 12, seed) * [0.5, 1, 1, 1]
    # No sender is so near that float32 would lose another beside it.
    fields = {"warmup_s": 0, "duration_s": 5.9, "min_distance_m": 30, **fields}
    simulator = reference.simulator_on(trace, seed, **fields)
    literal = WithFeedback(simulator.scenario, seed, rule, *[act] * bool(act)).run(windows)
    everyone = np.ones(simulator.scenario.n_radios, bool)
    simulator.delegate(everyone, None if act else rule)
    sensors = [
        name for name in OF_FEEDBACK if name not in simulator.switches_lacking(simulator.config)
    ]
    simulator.switch_on(["sender_distance_m", *sensors])
    counter = simulator.counter(["packets", "usage"])
    tally = simulator.start_tally(TallyRequest(everyone, blames=True, long_silence_s=0.06))
    links, views, per_ms = {}, {}, simulator.config.grid.slots_per_ms
    while simulator.elapsed_windows < windows:
        simulator.advance()
        due = simulator.due
        moments = list(zip(due, simulator.arrival_slots(due), strict=True))
        seen = np.concatenate([simulator.earlier_rssi(due, 4), simulator.candidates(due)], axis=1)
        views |= dict(zip(moments, seen, strict=True))
        for name in sensors if len(due) else ():
            for moment, found in zip(moments, getattr(simulator.sense(due), name)(), strict=True):
                assert_reads(literal, moment, name, found)
        if simulator.is_window_over:
            counter.record()
        actions = np.array([act(*moment) for moment in moments], np.int64)
        simulator.apply(due, actions, simulator.config.allow_keep)
        for batch, timing in simulator.timed_links() if simulator.is_window_over else ():
            for sender in np.flatnonzero(timing.sent_ms >= 0):
                rows = range(batch.first[sender], batch.first[sender] + batch.pairs[sender])
                links[sender, timing.sent_ms[sender], timing.waited_ms[sender]] = {
                    batch.receiver[row]: (
                        Outcome(batch.outcome[row]).name,
                        batch.copies[row],
                        timing.latency_ticks[row] if batch.copies[row] else None,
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
    assert overdue[0].sum() > 5
    waited_slots = sum(p.resources[0][0] - p.born for p in literal.ended)
    assert tally[WAITED_S].sum() == pytest.approx(waited_slots / per_ms / 1000)
    to_groups = [packet for packet in literal.ended if packet.wanted]
    have_it = [{v for v, fates in p.fates.items() if "DECODED" in fates} for p in to_groups]
    delivered = sum(len(p.wanted) == len(v) for p, v in zip(to_groups, have_it, strict=True))
    totals = counter.totals()
    assert totals["packets"][1:] == (
        sum(map(len, literal.sent_copies.values())),
        len(to_groups),
        delivered,
    )
    on_air_slots = totals["packets"].copies + literal.counted["occasions sent in"] / 7
    assert totals["usage"].airtime_s == pytest.approx(on_air_slots / per_ms / 1000)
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


def random_fleet(seed):
    """Three more classes of sender, and at random a listener, a station and a jammer."""
    rng = np.random.default_rng([24, seed])

    def one_of(*options):
        return options[rng.integers(len(options))]

    is_nr = seed % 3 > 0
    periods_ms = (10, 20, 30, 50, 100) if is_nr else (20, 50, 100, 200)
    classes = {}
    for name, priority in zip("abc", rng.permutation([1, 3, 7]).tolist(), strict=True):
        period_ms = one_of(*periods_ms)
        traffic = one_of(
            {"period_ms": period_ms},
            {"period_ms": period_ms, "copies": 2},
            {"packets": "on_demand", "rri_ms": period_ms},
            {"packets": "aperiodic", "period_ms": 40} | {"rri_ms": one_of(0, 20) if is_nr else 20},
        )
        radio = {"tx_power_dbm": one_of(13, 23, 28), "antenna_height_m": one_of(1.5, 3)}
        sizes = {"packet_bytes": one_of(100, [190, 300]), "mcs": one_of(7, 11)}
        members = {"share": 0.2, "priority": priority, "awareness_m": one_of(150, 300)}
        classes[name] = members | traffic | radio | sizes
    others = {
        "listener": {"share": 0.1, "listens_only": True},
        "station": {"positions_m": [[1250, 1250]], "period_ms": 50},
        "jammer": {"ids": [0], "jams": one_of([1], [0, 3], "loudest"), "tx_power_dbm": 10},
    }
    classes |= {name: kind for name, kind in others.items() if rng.random() < 0.6}
    fields = (NR if is_nr else LTE) | {"classes": classes, "decoding": one_of("threshold", "bler")}
    fields |= one_of({}, CONGESTED) | {"rsrp_offsets_db": rng.integers(-20, 20, 64).tolist()}
    if is_nr:
        fields |= {"preemption": True, "percent_by_priority": [50, 50, 35, 35, 20, 20, 20, 20]}
        fields |= one_of({}, {"t2_ms": 8, "least_t2_ms": [1, 5, 5, 10, 10, 10, 20, 20]})
    return fields


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(RANDOM_FLEETS))
def test_a_random_mixed_fleet(seed):
    rule = Rule(keep=0.5, rsrp_dbm=-120, k=4 * (seed % 4 == 3))
    literal, _, fates = run(random_fleet(seed), rule, windows=14, seed=seed)
    assert fates >= {"DECODED", "INTERFERENCE"}
    assert len({packet.setting for packet in literal.ended}) > 1


@pytest.mark.slow
def test_a_fleet_with_preemption():
    urgent = {"share": 0.4, "priority": 1, "period_ms": 30, "copies": 2}
    fields = NR | {"classes": {"urgent": urgent}, "preemption": True}
    assert run(fields, Rule(), windows=14)[0].preemptions > 5


@pytest.mark.slow
@pytest.mark.parametrize("protocol", [LTE, NR], ids=["lte", "nr"])
def test_a_fleet_that_chooses_its_rate(protocol):
    fields = protocol | {"packets": "on_demand", "period_ms": None, "rri_choices_ms": [50, 20, 100]}
    fields |= {"allow_keep": True, "classes": {"loud": {"share": 0.3, "tx_power_dbm": 30}}}
    actions = 3 * reference.simulator_on(**fields).config.resources

    def act(vehicle, slot):
        return int(np.random.default_rng([vehicle, slot]).integers(actions))

    literal, views, _ = run(fields, Rule(), act)
    assert {packet.rri for packet in literal.ended} == {20, 50, 100}
    grid = literal.grid
    for (vehicle, now), (last, _, rsrp, excluded) in literal.views.items():
        view = views[vehicle, now][4:, [(at - now - grid.t1) * grid.starts + s for at, s in last]]
        np.testing.assert_allclose(view[sensing.RSRP], list(rsrp.values()), 1e-4)
        assert view[sensing.EXCLUDED].tolist() == [each in excluded for each in last]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "rule"),
    [
        ({"protocol": "lte", "congestion_control": "j2945"}, Rule()),
        (
            {"protocol": "nr", "packets": "on_demand", "rri_choices_ms": [100, 200, 400]},
            Rule(congestion_control="j2945"),
        ),
    ],
    ids=["for all", "as a policy"],
)
def test_a_fleet_whose_rate_follows_the_density(fields, rule, monkeypatch):
    monkeypatch.setattr(density, "VEHICLES_PER_100_MS", 0.7)  # since the fleet is so small
    monkeypatch.setattr(Sidelink, "vehicles_per_100_ms", 0.7)
    literal, _, _ = run(fields | {"t2_ms": 10, "pool_subchannels": 3}, rule, windows=45)
    assert len({packet.rri for packet in literal.ended}) >= 3


PER_PACKET = APERIODIC | {"mcs_selection": "per_packet", "packet_bytes": [50, 190, 300, 700]}
CHASE = {"copies": 2, "combining": "chase", "tx_power_dbm": 15}


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        LTE
        | CHASE
        | {"control_boost": True, "in_band_emission": False, "data_needs_control": True},
        NR | CHASE | PER_PACKET | {"copies": 4, "fading_std_db": 3, "decoding": "bler"},
    ],
    ids=["lte", "nr"],
)
def test_the_finer_models_of_the_link(fields):
    literal, _, _ = run(fields, Rule(), windows=14)
    assert (len({packet.mcs for packet in literal.ended}) > 3) == ("mcs_selection" in fields)


def fleet_with_feedback(seed):
    """Platoons, unicast and broadcast under NR, with a random feedback channel."""
    rng = np.random.default_rng([25, seed])

    def one_of(*options):
        return options[rng.integers(len(options))]

    classes = {
        "platoon": {"ids": range(1, 9), "group": one_of(4, 3), "feedback": one_of("ack", "nack")},
        "unicast": {"share": 0.2, "destination": one_of("default", "rsu-0"), "feedback": "ack"},
        "rsu": {"positions_m": [[1250, 1250]], "listens_only": True},
    }
    classes["platoon"] |= one_of({}, {"priority": 2, "packets": "on_demand", "rri_ms": 30})
    classes["unicast"] |= one_of({}, {"tx_power_dbm": 15, "copies": 3, "period_ms": 50})
    classes |= one_of({}, {"jammer": {"ids": [0], "jams": [1], "tx_power_dbm": 0}})
    fields = NR | {"period_ms": 30, "copies": 2, "classes": classes, "packet_bytes": [100, 190]}
    fields |= {"feedback_period_slots": one_of(1, 2, 4), "feedback_gap_slots": one_of(2, 3)}
    ranged = {"feedback": "nack", "feedback_range_m": 150, "feedback_zone_m": one_of(5, 50)}
    fields |= one_of({}, {"feedback": "nack"}, ranged)
    fields |= {"conflict_warnings": seed % 3 != 2, "reception_reports": seed % 4 != 2}
    fields |= one_of({}, {"combining": "chase"}) | one_of({}, {"mcs_selection": "per_packet"})
    fields |= one_of({}, {"fading_std_db": 4}, {"decoding": "bler"}) | one_of({}, {}, CONGESTED)
    if fields["conflict_warnings"]:
        fields |= one_of({}, {"conflict_rsrp_dbm": -110})
    return fields | {"preemption": "priority" in classes["platoon"]}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(RANDOM_FLEETS))
def test_a_random_fleet_with_feedback(seed):
    fields = fleet_with_feedback(seed)
    literal, _, _ = run(fields, Rule(keep=0.5), windows=12, seed=seed)
    assert literal.counted["released"] > 20


@pytest.mark.slow
def test_a_fleet_that_heeds_warnings():
    fields = NR | {
        "conflict_warnings": True,
        "copies": 2,
        "pool_subchannels": 6,
        "packet_bytes": 90,
    }
    fields |= {"classes": {"slow": {"share": 0.5, "period_ms": 31, "priority": 3}}}
    counted = run(fields | {"rsrp_offsets_db": 0}, Rule(), windows=14)[0].counted
    assert min(counted["overlap"], counted["half duplex"], counted["moved"]) > 10, counted


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        NR
        | {"feedback": "nack", "conflict_warnings": True, "reception_reports": True, "copies": 2},
        LTE | {"reception_reports": True, "classes": {"pair": {"group": [[1, 2], [3, 4, 5]]}}},
    ],
    ids=["nr", "lte"],
)
def test_what_a_vehicle_learns_from_feedback(fields):
    resources = reference.simulator_on(**fields).config.resources

    def act(vehicle, slot):
        return int(np.random.default_rng([vehicle, slot]).integers(resources))

    literal, _, _ = run(fields | {"allow_keep": True}, Rule(), act, windows=30)
    names = OF_FEEDBACK if "feedback" in fields else OF_FEEDBACK[-2:]
    assert all(literal.counted[name] > 5 for name in names), literal.counted
