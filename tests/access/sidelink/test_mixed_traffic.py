"""Several intervals, priorities, rates and jammers, on cases that can be worked out on paper."""

from types import SimpleNamespace

import numpy as np
import pytest
import reference
from sidelink_reference import Message, Sidelink

import gym_cv2x
from gym_cv2x import Config, InputError
from gym_cv2x.access.base import Rule
from gym_cv2x.access.sidelink.mac import sensing

PLAIN = {"packet_bytes": 190, "in_band_emission": False, "shadowing_std_db": 0, "warmup_s": 1}
# The slot m in which a message was heard, its interval, the chooser's, T2, and the excluded slots.
CHECK_VALUES = [
    (-30, 100, 100, 100, [70], [70]),
    (-30, 500, 100, 100, [70], [70]),
    (-10, 20, 100, 100, [10, 30, 50, 70, 90], [10, 30, 50, 70, 90]),
    (-30, 20, 100, 100, [], []),
    (-30, 100, 50, 50, [20], [20]),
    (-30, 200, 300, 100, [], []),
    (-10, 20, 50, 50, [10, 20, 30, 40, 50], [10, 30, 50]),
]


def parked(vehicles, apart_m=0, seconds=20):
    return reference.driving([(apart_m * index, 0) for index in range(vehicles)], 0, seconds)


@pytest.mark.filterwarnings("ignore:.*rri_ms=.* is shorter")
@pytest.mark.parametrize("protocol", ["lte", "nr"])
@pytest.mark.parametrize(("m", "heard_rri", "own_rri", "t2", "in_lte", "in_nr"), CHECK_VALUES)
def test_the_check_values_of_several_intervals(protocol, m, heard_rri, own_rri, t2, in_lte, in_nr):
    classes = {"other": {"ids": [1], "period_ms": heard_rri}, "third": {"ids": [2], "rri_ms": 1000}}
    classes["third"]["period_ms"] = 1000
    fields = {"period_ms": 400, "rri_ms": own_rri, "t1_ms": 3, "t2_ms": t2, "classes": classes}
    access = reference.simulator_on(parked(3), protocol=protocol, **PLAIN | fields)
    access.delegate(np.ones(3, bool), Rule())
    access.is_stepped = True
    access.advance()
    pool, reserved, place = access.pool, access._history.reserved, access.channel.tiles.place[0]
    now, (plane,) = 100 + pool.sensing_delay, pool.planes[pool.planes["rri"] == heard_rri]
    reserved[:] = 0
    if m + heard_rri >= 0:  # the history keeps only what is still to come
        cell = plane["first_cell"] + (now + m + heard_rri) * pool.subchannels % plane["cells"]
        reserved[place // 16, cell, place % 16] = 1
    rsrp = access.candidates(np.array([0]))[0, sensing.RSRP, :: pool.n_starts]
    expected = in_lte if protocol == "lte" else in_nr
    assert (np.flatnonzero(rsrp) + 3).tolist() == expected

    literal = Sidelink(access.scenario, 0, Rule())
    car = SimpleNamespace(priority=5, heard=[Message(m, 1, {(m, 0)}, heard_rri, 5)])
    cells = literal.reservations(car, 0, t2)
    assert [y for y in range(3, t2 + 1) if literal.rsrp(cells, y, 0, 1, own_rri)] == expected


@pytest.mark.slow
@pytest.mark.parametrize(("others", "period_ms"), [(10, 100), (50, 200), (100, 400), (170, 600)])
@pytest.mark.filterwarnings("ignore:packet_bytes has no effect")
def test_the_check_values_of_sae_j2945(others, period_ms):
    fields = PLAIN | {"protocol": "lte", "packet_subchannels": 1, "pool_subchannels": 10}
    fields |= {"trace": parked(others + 1, 0.1), "warmup_s": 12, "duration_s": 3}
    log = gym_cv2x.record("3gpp", congestion_control="j2945", senders=range(9), **fields)
    gaps_s = log.packets.sort_values("arrival_s").groupby("sender").arrival_s.diff()
    assert gaps_s.median() == pytest.approx(period_ms / 1000)


@pytest.mark.parametrize("rri_ms", [20, 100, 200])
def test_on_demand_the_interval_is_the_rate_and_a_packet_waits_only_for_t1(rri_ms):
    fields = PLAIN | {"protocol": "nr", "packets": "on_demand", "rri_choices_ms": [100, 20, 200]}
    log = gym_cv2x.record(f"random:keep=1,rri_ms={rri_ms}", trace=parked(4), duration_s=2, **fields)
    assert len(log.packets) == pytest.approx(4 * 2000 / rri_ms, abs=4)
    assert log.receptions.latency_s.dropna().to_numpy() == pytest.approx(0.003 + 0.001)


def test_a_vehicle_can_be_louder_than_the_built_in_policies():
    fields = PLAIN | {"protocol": "lte", "power_choices_dbm": [23, 33], "awareness_m": 600}
    sinr_db = [
        gym_cv2x.record(policy, trace=parked(2, 500), duration_s=1, **fields).receptions.sinr_db
        for policy in ("3gpp", "3gpp:power_dbm=33")
    ]
    assert sinr_db[1].median() - sinr_db[0].median() == pytest.approx(10, abs=0.01)


@pytest.mark.slow
def test_preemption_helps_the_higher_priority():
    urgent = {"share": 0.05, "priority": 1, "period_ms": 30, "policy": "random:keep=0.9"}
    fields = {"protocol": "nr", "scenario": "highway", "duration_s": 4, "seeds": 3}
    prr = [
        gym_cv2x.compare(["3gpp:keep=0.8"], classes={"urgent": urgent}, **fields, **heeding)
        .results[0]["classes"]["urgent"]["prr_service"][-1]
        for heeding in ({"rsrp_offsets_db": 0}, {"preemption": True})
    ]  # fmt: skip
    assert prr[1] > prr[0] + 0.03


def test_each_priority_has_its_limit_of_occupancy():
    classes = {f"p{p}": {"share": 0.25, "priority": p} for p in (2, 6)}
    fields = PLAIN | {"protocol": "lte", "period_ms": 20, "congestion_control": True}
    fields |= {"trace": parked(160, 0.5), "warmup_s": 2, "duration_s": 2, "classes": classes}
    result = gym_cv2x.record("3gpp", senders=[0], **fields).metrics
    assert result["channel_busy_ratio"] > 0.65
    used = {name: own["channel_occupancy_ratio"] for name, own in result["classes"].items()}
    assert used["p2"] == pytest.approx(0.02, rel=0.03)
    assert [used["default"], used["p6"]] == pytest.approx([0.006, 0.004], rel=0.1)


def test_the_least_t2_goes_by_priority_but_a_shorter_deadline_wins():
    classes = {
        "a": {"share": 0.1, "priority": 1},
        "b": {"share": 0.1, "priority": 8},
        "c": {"share": 0.1, "priority": 8, "deadline_ms": 12},
    }
    config = Config(protocol="nr", t2_ms=8, least_t2_ms="1/1/1/1/10/10/10/20", classes=classes)
    assert [grid.t2 for grid in config.grids] == [10, 8, 20, 12]


def test_a_constant_jammer_takes_its_subchannels_and_is_sensed_and_avoided():
    jammer = {"positions_m": [[1000, 1001]], "jams": [0, 1], "tx_power_dbm": 40}
    fields = PLAIN | {
        "protocol": "lte",
        "trace": parked(10),
        "warmup_s": 2,
        "classes": {"jammer": jammer},
    }
    blind = gym_cv2x.record("random", duration_s=3, **fields)
    links = blind.receptions.merge(blind.transmissions[["packet", "subchannel"]])
    assert not links.query("subchannel < 2").decoded.any()
    assert links.query("subchannel >= 2").decoded.mean() > 0.9
    assert 10 not in {*links.sender, *links.receiver}
    assert gym_cv2x.record("3gpp", duration_s=3, **fields).transmissions.subchannel.min() == 2


@pytest.mark.parametrize("protocol", ["lte", "paper"])
def test_a_jammer_that_follows_the_loudest_silences_a_lone_sender_between_its_moves(protocol):
    classes = {
        "jammer": {"positions_m": [[1050, 1001]], "jams": "loudest"},
        "listener": {"ids": [1], "listens_only": True},
    }
    fields = {"protocol": protocol, "shadowing_std_db": 0, "classes": classes, "duration_s": 16}
    log = gym_cv2x.record("random", trace=parked(2, 50), **fields)
    sent = log.transmissions
    has_moved = (sent.time_s.diff().round(4) != 0.1) | (sent.subchannel.diff() != 0)
    assert 5 < has_moved.sum() < 40
    assert log.receptions.decoded.tolist()[1:] == has_moved.tolist()[1:]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"protocol": "lte", "rri_choices_ms": [100, 30]}, "rri_choices_ms is 20, 50 or a mult"),
        ({"rri_choices_ms": [100, 150]}, "rri_choices_ms is below 100 or a multiple"),
        ({"rri_choices_ms": [100, 50], "rri_ms": 50}, "first rri_ms=50"),
        ({"classes": {"a": {"share": 0.1, "rri_ms": 150}}}, "class 'a': rri_ms is below 100"),
        ({"packets": "on_demand", "period_ms": 50}, "period_ms has no meaning"),
        ({"packets": "on_demand", "rri_ms": 0}, "at least 4 ms"),
        ({"protocol": "lte", "preemption": True}, "preemption has no meaning"),
        ({"rsrp_offsets_db": [1, 2]}, "must list 64 values"),
        ({"percent_by_priority": 30}, "20, 35 or 50"),
        ({"congestion_control": "j2945", "packets": "cam"}, "starts from periodic packets"),
        ({"rri_choices_ms": range(20, 40)}, "A pool allows 16 intervals"),
    ],
)
def test_what_the_pool_does_not_allow_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Config(**{"protocol": "nr"} | fields)
