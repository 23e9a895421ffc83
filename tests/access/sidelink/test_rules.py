"""Each rule of the sidelink on a case that can be worked out on paper, and its closed forms."""

import contextlib
import itertools

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gym_cv2x
from gym_cv2x import Config, InputError
from gym_cv2x.access.base import TRANSMISSIONS, Rule
from gym_cv2x.access.sidelink.emission import power_shares
from gym_cv2x.access.sidelink.mac import sensing
from gym_cv2x.access.standard import MONITORED
from gym_cv2x.access.tally import PACKETS, TallyRequest
from gym_cv2x.config.sidelink.widths import PacketWidths
from gym_cv2x.measure.metrics import range_m

PLAIN = {"protocol": "lte", "packet_bytes": 190, "in_band_emission": False, "shadowing_std_db": 0}


def parked(vehicles, apart_m=0, seconds=40):
    return reference.driving([(apart_m * index, 0) for index in range(vehicles)], 0, seconds)


PACKET = [("born", int), ("slots", int, 3), ("starts", int, 3), ("width", int), ("announces", bool)]


def packets_of(simulator, windows, rule=Rule()):  # noqa: B008
    """Each vehicle's packets as they were sent, in order. A slot is 1 ms."""
    simulator.delegate(np.ones(simulator.scenario.n_radios, bool), rule)
    simulator.switch_on([TRANSMISSIONS])
    found = [{} for _ in simulator.present]
    for _ in range(windows):
        simulator.advance()
        for sender, born, slot, copy, start, width, reserves in zip(
            *simulator.transmissions()[:7], strict=True
        ):
            packet = found[sender].setdefault(born, (born, [-1] * 3, [-1] * 3, width, reserves))
            packet[1][copy], packet[2][copy] = slot, start
    return [np.array(list(own.values()), PACKET) for own in found]


def result_of(policy, trace, seeds=1, **fields):
    return gym_cv2x.compare([policy], trace=trace, seeds=seeds, **fields)[policy]


def test_the_check_values_of_the_packet_widths():
    widths = [
        [PacketWidths("lte", 10).fewest(mcs, size) for mcs in (4, 5, 6, 7, 9, 11)]
        for size in (190, 300, 350)
    ]
    assert widths == [[3, 2, 2, 2, 2, 2], [4, 4, 3, 3, 2, 2], [5, 4, 4, 3, 2, 2]]
    assert PacketWidths("nr", 10).fewest(4, 350) == 5  # 44 RBs in WiLabV2Xsim


def test_the_check_values_of_the_in_band_emission():
    shares = power_shares("lte", 2, 5, 10, True)[1, 0]
    assert 10 * np.log10(shares) == pytest.approx([0, -23.2, -27.3, -33.2, -27.5], abs=0.06)


@pytest.mark.parametrize(
    ("mcs", "middle_db"), [(3, -2.49), (4, -1.58), (5, -0.63), (7, 2.08), (11, 5.2)]
)
def test_the_default_curve_of_an_mcs_is_near_wilabv2xsims(mcs, middle_db):
    curve = Config(protocol="lte", mcs=mcs, packet_bytes=190, decoding="bler").error_curve
    assert curve.sinr_db == pytest.approx(middle_db, abs=0.6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "shortest", "longest"),
    [({}, 5, 15), ({"period_ms": 50}, 10, 30), ({"protocol": "nr", "period_ms": 60}, 10, 30)],
)
def test_a_grant_carries_as_many_packets_as_its_counter_says(fields, shortest, longest):
    simulator = reference.simulator_on(parked(60), **PLAIN | fields)
    lengths = []
    for packets in packets_of(simulator, 300):
        ends = np.flatnonzero(~packets["announces"])
        lengths += np.diff(ends).tolist()
        steps = np.diff(packets["slots"][:, 0])[packets["announces"][:-1]]
        assert (steps == simulator.config.rri_ms).all()
    counts = np.bincount(lengths)
    assert np.flatnonzero(counts).tolist() == list(range(shortest, longest + 1))
    assert stats.chisquare(counts[shortest:]).pvalue > 0.001


def test_keeping_lengthens_a_grant_by_one_over_the_chance_to_move():
    packets = np.hstack(
        packets_of(reference.simulator_on(parked(100), **PLAIN), 300, Rule(keep=0.6))
    )
    assert 1 / np.mean(~packets["announces"]) == pytest.approx(10 / 0.4, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(("khz", "t1_ms", "t2_ms"), [(15, 1, 20), (30, 2.5, 50), (60, 1, 10)])
def test_random_selection_has_the_closed_forms_of_half_duplex_collisions_and_latency(
    khz, t1_ms, t2_ms
):
    window = {"subcarrier_khz": khz, "t1_ms": t1_ms, "t2_ms": t2_ms, "rri_ms": 0}
    fields = PLAIN | window | {"protocol": "nr", "packet_subchannels": 1, "pool_subchannels": 2}
    result = result_of("random", parked(40), 12, duration_s=3, warmup_s=0.2, **fields)
    slots = 100 * khz // 15  # every other vehicle sends in one of them, on one of two subchannels
    assert result["loss"]["half_duplex"] == pytest.approx(1 / slots, rel=0.15)
    assert result["prr_service"][0] == pytest.approx(
        (1 - 1 / slots) * (1 - 0.5 / slots) ** 38, abs=0.01
    )
    mean_ms = (t1_ms + t2_ms) / 2 + 15 / khz  # to the end of the slot
    assert 1000 * result["latency_mean_s"][0] == pytest.approx(mean_ms, rel=0.02)
    assert result["airtime_share"] == pytest.approx(1 / slots, rel=0.01)
    assert result["channel_occupancy_ratio"] == pytest.approx(0.5 / slots, rel=0.01)
    assert result["energy_j_per_s"] == pytest.approx(0.1995 / slots, rel=0.01)


@pytest.mark.parametrize("period_ms", [20, 100, 500])
def test_the_age_of_a_lossless_pair_is_half_a_period_and_the_latency(period_ms):
    fields = PLAIN | {"period_ms": period_ms, "t1_ms": 7, "t2_ms": 7, "duration_s": 20}
    result = result_of("3gpp", parked(2, 20), **fields)
    assert result["prr_service"][0] == 1
    assert result["gap_mean_s"][0] == result["gap_p999_s"][0] == pytest.approx(period_ms / 1000)
    assert result["latency_mean_s"][0] == pytest.approx(0.008)
    assert result["age_of_information_s"][0] == pytest.approx(period_ms / 2000 + 0.008)


def test_the_age_of_a_lossy_pair_is_that_of_a_geometric_gap():
    curve = {"decoding": "bler", "bler_curve": {-50: 0.5, 100: 0.5}}
    fields = PLAIN | curve | {"period_ms": 50, "t1_ms": 7, "t2_ms": 7, "duration_s": 30}
    result = result_of("3gpp", parked(3, 10), **fields)
    prr = result["prr_service"][0]
    assert prr == pytest.approx(0.5, abs=0.02)
    assert result["gap_mean_s"][0] == pytest.approx(0.05 / prr, rel=0.01)
    assert result["age_of_information_s"][0] == pytest.approx(
        0.05 * (1 / prr - 0.5) + 0.008, rel=0.04
    )


def test_aperiodic_packets_come_as_tr_37_885_says_and_none_is_late():
    simulator = reference.simulator_on(parked(60), protocol="nr", packets="aperiodic")
    by_vehicle = packets_of(simulator, 200)
    gaps_ms = np.hstack([np.diff(packets["born"]) for packets in by_vehicle])
    assert gaps_ms.min() == 50
    assert np.quantile(gaps_ms, [0.25, 0.5, 0.9]) == pytest.approx(
        stats.expon(50, 50).ppf([0.25, 0.5, 0.9]), rel=0.03
    )
    packets = np.hstack(by_vehicle)
    waits_ms = packets["slots"][:, 0] - packets["born"]
    assert (waits_ms.min(), waits_ms.max()) == (3, 49)


@pytest.mark.slow
def test_a_larger_packet_ends_a_grant_and_a_smaller_one_does_not():
    simulator = reference.simulator_on(parked(40), protocol="lte")
    for packets in packets_of(simulator, 100):
        goes_on = np.diff(packets["slots"][:, 0]) == 100
        change, was_announced = np.diff(packets["width"]), packets["announces"][:-1]
        assert (goes_on[was_announced] == (change[was_announced] == 0)).mean() > 0.97
        assert (change[was_announced] >= 0).all()
        assert (packets["width"] == 3).mean() > 0.2


def cam_intervals_ms(track_m, after_s=2):
    rows = np.array(
        [(time_s, 0, *(1000 + np.array(track_m(time_s)))) for time_s in np.arange(0, 20, 0.1)]
    )
    simulator = reference.simulator_on(rows, protocol="lte", packets="cam", warmup_s=0.1)
    born = packets_of(simulator, 150)[0]["born"]
    return np.diff(born[born > 1000 * after_s]).tolist()


def test_cams_follow_the_vehicles_motion():
    assert set(cam_intervals_ms(lambda t: (0, 0))) == {1000}
    assert set(cam_intervals_ms(lambda t: (9 * t, 0))) == {500}  # more than 4 m
    assert set(cam_intervals_ms(lambda t: (45 * t, 0))) == {100}
    assert set(cam_intervals_ms(lambda t: (0.4 * t * t, 0))[:3]) == {700}  # more than 0.5 m/s
    assert set(cam_intervals_ms(lambda t: (5 * np.cos(t / 4), 5 * np.sin(t / 4)))) == {300}  # 4°
    stopping = cam_intervals_ms(lambda t: (45 * min(t, 5), 0), after_s=4)
    assert stopping[: stopping.index(1000)].count(100) >= 9 + 3  # the last interval repeats
    assert set(stopping) == {100, 1000}


def test_cams_of_vehicles_at_one_speed_do_not_come_together():
    simulator = reference.simulator_on(scenario="highway", protocol="lte", packets="cam")
    born = np.hstack(packets_of(simulator, 61))["born"]
    assert np.bincount(born // 100)[30:60] == pytest.approx([200 / 3] * 30, rel=0.3)


def views_of_a_listener(windows=40, **fields):
    """What vehicle 0 sees each time that it is due, with vehicle 1 sending 50 m away."""
    simulator = reference.simulator_on(parked(2, 50), **PLAIN | fields)
    simulator.delegate(np.array([False, True]), Rule())
    while simulator.window < windows:
        simulator.advance()
        if len(simulator.due) and simulator.window > 2:
            yield simulator, simulator.candidates(simulator.due)[0]
        simulator.apply_rule(simulator.due, Rule(), None)


def test_a_reservation_excludes_what_overlaps_it_at_its_rsrp_and_own_slots_are_unmonitored():
    checked = 0
    for simulator, view in views_of_a_listener(100):
        by_slot = view.reshape(sensing.CANDIDATE_ROWS, 97, 4)
        slots, starts = np.divmod(simulator.subchannel, 5)
        own_delay, delay = (slots - simulator.arrival_slots(simulator.due) - 4) % 100
        others_counter = round(15 * simulator.remaining_share[1])
        if not 1 < others_counter < 4 or max(delay, own_delay) > 95:
            continue
        overlaps = abs(np.arange(4) - starts[1]) < 2
        expected = np.zeros((97, 4), bool)
        expected[delay], expected[own_delay] = overlaps, True
        np.testing.assert_array_equal(by_slot[sensing.EXCLUDED], expected)
        rsrp_dbm = simulator.config.noise_dbm + 10 * np.log10(
            by_slot[sensing.RSRP, delay][overlaps]
        )
        assert rsrp_dbm == pytest.approx(
            29 - reference.path_loss_db(50) - 10 * np.log10(240), abs=0.01
        )
        assert np.isinf(by_slot[sensing.RSSI, own_delay]).all()
        checked += 1
    assert checked > 0


def test_where_all_is_reserved_the_threshold_rises_until_a_fifth_remains():
    fields = PLAIN | {"packet_subchannels": 1, "pool_subchannels": 1, "period_ms": 50, "t1_ms": 1}
    simulator = reference.simulator_on(parked(60, 4), control_threshold_db=-30, **fields)
    packets_of(simulator, 20)
    simulator.delegate(np.ones(60, bool), None)
    for view in simulator.candidates(np.arange(60)):
        rsrp = view[sensing.RSRP][view[sensing.STATUS] == MONITORED]
        thresholds = simulator.config.over_noise(-110) * 10 ** (0.3 * np.arange(40))
        remaining = (rsrp <= thresholds[:, None]).sum(axis=1)
        assert (view[sensing.EXCLUDED] == 0).sum() == remaining[remaining >= 10][0]


@pytest.mark.parametrize(("protocol", "copies", "span"), [("lte", 2, 15), ("nr", 3, 31)])
def test_copies_go_in_nearby_slots(protocol, copies, span):
    simulator = reference.simulator_on(
        parked(30), **PLAIN | {"protocol": protocol, "copies": copies}
    )
    slots = np.hstack(packets_of(simulator, 200))["slots"][:, :copies]
    slots = slots[slots[:, -1] >= 0]  # but for those still on their way
    assert np.diff(slots).min() == 1
    assert np.ptp(slots, axis=1).max() == span


def test_reevaluation_avoids_collisions_of_dynamic_grants():
    fields = PLAIN | {"protocol": "nr", "rri_ms": 0, "copies": 3, "duration_s": 3, "warmup_s": 0.5}
    raw = [
        result_of("3gpp", parked(25, 4), reevaluation=on, **fields)["prr_raw"][-1]
        for on in (False, True)
    ]
    assert raw[1] > raw[0] + 0.03


def test_congestion_control_drops_what_exceeds_the_limit_and_that_counts_as_lost():
    fields = PLAIN | {"period_ms": 20, "congestion_control": True, "duration_s": 4}
    result = result_of("random", parked(60, 1), busy_threshold_dbm=-120, **fields)  # always busy
    assert result["channel_occupancy_ratio"] == pytest.approx(14 / 5000, rel=0.02)  # within 0.003
    assert result["dropped_share"] == pytest.approx(1 - 7 / 50, abs=0.005)
    assert result["loss"]["dropped"] == pytest.approx(result["dropped_share"])
    assert result["prr_service"][-1] + sum(result["loss"].values()) == pytest.approx(1)


def test_the_range_at_which_the_prr_falls_to_90_percent():
    assert range_m([50, 100, 150, 200], [1, 0.95, None, 0.75], 0.9) == pytest.approx(100)
    assert [range_m([50, 100], prr, 0.9) for prr in ([1, 0.9], [0.8, 1], [None, None])] == [
        100,
        0,
        None,
    ]


@pytest.mark.slow
def test_the_far_field_is_within_0_4_pp_of_the_exact_channel():
    city = {"protocol": "lte", "n_vehicles": 2000, "seeds": 2, "duration_s": 3, "warmup_s": 2}
    exact, far = (gym_cv2x.compare(["topk:30"], channel=c, **city) for c in ("exact", "far_field"))
    prr = [result["topk:30"]["prr_service"][-1] for result in (exact, far)]
    assert 0 < abs(prr[1] - prr[0]) < 0.004


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"packet_bytes": 5000}, "5000 bytes takes 10 subchannels at MCS 20, and the pool has 5"),
        ({"packet_subchannels": 6}, "wider than the pool"),
        ({"t1_ms": 30, "t2_ms": 20}, "t1_ms=30 leaves no slot up to t2_ms=20"),
        ({"t1_ms": 1.5}, "no whole number of 1 ms slots"),
        ({"t2_ms": 60, "period_ms": 50}, "past the deadline of 50 ms"),
        ({"deadline_ms": 200}, "not queued"),
        ({"rri_ms": 0}, "20, 50 or a multiple of 100"),
        ({"rri_ms": 20, "t2_ms": 50}, "must not exceed rri_ms"),
        ({"subcarrier_khz": 30}, "15 under LTE"),
        ({"copies": 3}, "copies must not exceed 2"),
        ({"mcs": 25}, "mcs must not exceed 20"),
        ({"pool_subchannels": 11}, "more than the 100 RBs"),
        ({"power_choices_dbm": [10, 23]}, "first tx_power_dbm=23"),
        ({"packet_bytes": "1,000"}, "numbers such as"),
        ({"reevaluation": True}, "no meaning with protocol='lte'"),
        ({"sub_bands": 2}, "no meaning with protocol='lte'"),
        ({"packets": "cam", "period_ms": 200}, "no meaning with packets='cam'"),
        ({"protocol": "paper", "copies": 2}, "no meaning with protocol='paper'"),
    ],
)
def test_an_impossible_setting_is_refused_with_the_cause(fields, message):
    with pytest.raises(InputError, match=message):
        Config(**{"protocol": "lte", **fields})


def test_a_grant_is_given_up_after_a_second_unused_or_if_it_would_miss_the_deadline():
    fields = PLAIN | {"packets": "aperiodic", "period_ms": 1000, "rri_ms": 100, "t2_ms": 60}
    simulator = reference.simulator_on(parked(40), deadline_ms=70, **fields)
    seen = set()
    for packets in packets_of(simulator, 390):
        for before, after in itertools.pairwise(packets):
            occasion = after["born"] + 4 + (before["slots"][0] - after["born"] - 4) % 100
            is_late, is_stale = (
                occasion > after["born"] + 70,
                after["born"] - before["born"] >= 1100,
            )
            stays = (after["slots"][0], after["starts"][0]) == (occasion, before["starts"][0])
            seen |= {(is_late, is_stale, stays)} if before["announces"] and not is_stale else set()
            assert not (is_late and stays)
            if before["announces"] and is_stale and not is_late:
                seen.add(("stale", stays))
    assert {(False, False, True), (True, False, False), ("stale", False)} <= seen
    assert (False, False, False) not in seen


@pytest.mark.slow
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32))
def test_whatever_is_chosen_packets_lie_in_the_pool_and_meet_their_deadline(seed):
    rng = np.random.default_rng(seed)
    options = {
        "protocol": ["lte", "nr", "nr"],
        "subcarrier_khz": [15, 15, 15, 30, 60],
        "pool_subchannels": [3, 5, 5, 10],
        "packets": ["periodic", "aperiodic", "cam"],
        "period_ms": [None, None, 5, 20, 45, 300],
        "packet_bytes": [190, "50/300/120"],
        "rri_ms": [None, None, None, 0, 200],
        "t1_ms": [None, 1, 2],
        "congestion_control": [False, True],
        "decoding": ["threshold", "bler"],
        "mcs_choices": [None, "7/18/9"],
        "copies_choices": [None, "1/2"],
        "channel": ["exact", "far_field"],
    }
    simulator = None
    while simulator is None:
        fields = {name: values[rng.integers(len(values))] for name, values in options.items()}
        with contextlib.suppress(InputError):
            simulator = reference.simulator_on(reference.coming_and_going(25, 6), seed, **fields)
    config, grid = simulator.config, simulator.config.grid
    everyone = np.ones(simulator.scenario.n_radios, bool)
    tally = simulator.start_tally(TallyRequest(everyone, -1, True, True))
    simulator.switch_on([TRANSMISSIONS])
    counter = simulator.counter(["usage"])
    while simulator.elapsed_windows < 14:
        simulator.advance()
        due = simulator.due
        resources = rng.integers(config.resources, size=len(due))
        resources = np.where(
            (simulator.own(due) >= 0) & (resources % 2), simulator.own(due), resources
        )
        allowed = simulator.allowed(due, True)[np.arange(len(due)), resources]
        actions = resources + config.resources * rng.integers(len(grid.settings), size=len(due))
        np.testing.assert_array_equal(simulator.apply(due, actions, True), ~allowed)
        if simulator.is_window_over:
            counter.record()
            sent = simulator.transmissions()
            waits = np.rint((sent.start_ms - sent.arrival_ms) * grid.slots_per_ms)
            assert ((grid.t1 <= waits) & (waits <= grid.deadline)).all()
            assert (sent.subchannel + sent.width <= config.pool_subchannels).all()
            assert len({*zip(sent.sender, sent.start_ms, strict=True)}) == len(waits)
    begun = counter.totals()["usage"].packets
    assert 0 <= begun - tally[PACKETS].sum() <= 25  # all have ended, but for each vehicle's last
