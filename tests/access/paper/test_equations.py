"""The kernels against the literal reading of the paper, on the same gains and allocations."""

import math

import numba
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import NOISE_MW

from gym_cv2x.access.events import Outcome
from gym_cv2x.access.tally import DESTROYED, TallyRequest
from gym_cv2x.channel.thresholds import DRAW_BITS, draw_inverse_threshold
from gym_cv2x.kernels.streams import Stream, stream_key

CASES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**32),
        "vehicles": st.integers(1, 40),
        "subchannels": st.sampled_from([4, 9, 100]),
        "symmetric_shadowing": st.booleans(),
        "sensitivity_dbm": st.sampled_from([-103.4, -85]),
        "decoding": st.sampled_from(["threshold", "bler"]),
        "windows": st.sampled_from([1, 11, 21]),  # in 11 and 21, arrivals are listening
    }
)


def window_of(sub_bands, seed, vehicles, windows, before_last=lambda simulator: None, **fields):
    trace = reference.coming_and_going(vehicles, 6, seed)
    simulator = reference.simulator_on(trace, seed, sub_bands=sub_bands, **fields)
    rng = np.random.default_rng(seed)
    for window in range(windows):
        if window == windows - 1:
            before_last(simulator)
        choices = rng.integers(fields["subchannels"], size=len(simulator.due))
        simulator.apply(simulator.due, choices, False)
        simulator.advance()
    return simulator, simulator.channel.power_matrix().astype(float) * NOISE_MW


@numba.njit
def drawn(curve, sender, receiver, band):
    return draw_inverse_threshold(curve, sender, receiver, band)


def by_curve(simulator):
    """A copy is lost if its uniform draw lies below the default curve's BLER at its SINR."""
    if simulator.config.decoding == "threshold":
        return None
    key = stream_key(simulator.channel.seed, Stream.DECODING)
    uniform = ((np.arange(2**DRAW_BITS) + 0.5) / 2**DRAW_BITS, key, simulator.window)

    def decodes(sinr, *copy):
        return drawn(uniform, *copy) > 1 / (1 + math.exp(0.8 * (10 * math.log10(sinr) - 3)))

    return decodes


def expected_receptions(simulator, power_mw, subframes):
    sensitivity_mw = 10 ** (simulator.config.sensitivity_dbm / 10)
    where = (simulator.channel.positions_m, simulator.present)
    return reference.all_receptions(
        power_mw, subframes, *where, sensitivity_mw, by_curve(simulator)
    )


@pytest.mark.slow
@pytest.mark.parametrize("sub_bands", [1, 2, 3])
@given(case=CASES)
def test_sensing_is_equation_1(sub_bands, case):
    simulator, power_mw = window_of(sub_bands, **case)
    vehicles = np.flatnonzero(simulator.present)
    expected = np.array(
        [
            [
                reference.sensed_mw(power_mw, simulator.subframes, vehicle, at)
                for at in range(case["subchannels"])
            ]
            for vehicle in vehicles
        ]
    )
    power, unsensed = simulator.sensed_power(vehicles)
    np.testing.assert_allclose(power.astype(float) * NOISE_MW, expected, rtol=1e-5)
    np.testing.assert_array_equal(unsensed, np.isinf(expected))
    np.testing.assert_array_equal(simulator.allowed(vehicles, False), np.isfinite(expected))


@pytest.mark.slow
@pytest.mark.parametrize("sub_bands", [1, 2, 3])
@given(case=CASES)
def test_decoding_is_equation_2(sub_bands, case):
    simulator, power_mw = window_of(sub_bands, **case)
    expected = expected_receptions(simulator, power_mw, simulator.subframes)
    counted = [array.copy() for array in simulator.decode()[:2]]
    links = simulator.window_links()[0]
    found = {
        (sender, links.receiver[link]): (Outcome(links.outcome[link]).name, links.copies[link])
        for sender, (first, pairs) in enumerate(zip(links.first, links.pairs, strict=True))
        for link in range(first, first + pairs)
    }
    assert found == expected
    for sender, counts in enumerate(zip(*counted, strict=True)):
        own = [fate for (source, _), (fate, _) in expected.items() if source == sender]
        assert counts == (len(own), own.count("DECODED"))


@pytest.mark.slow
@pytest.mark.parametrize("decoding", ["threshold", "bler"])
@pytest.mark.parametrize("sub_bands", [1, 2, 3])
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_destroyed_links_are_those_that_silence_would_restore(sub_bands, decoding, seed):
    tallies = []

    def start_tally(simulator):
        everyone = np.ones(simulator.scenario.n_radios, bool)
        tallies.append(simulator.start_tally(TallyRequest(everyone, blames=True)))

    fields = {"subchannels": 6, "decoding": decoding}
    simulator, power_mw = window_of(sub_bands, seed, 20, 3, start_tally, **fields)

    def decoded_of_others(subframes, vehicle):
        receptions = expected_receptions(simulator, power_mw, subframes)
        return sum(
            fate == "DECODED" for (sender, _), (fate, _) in receptions.items() if sender != vehicle
        )

    expected = []
    for vehicle in range(len(simulator.subframes)):
        silenced = simulator.subframes.copy()
        silenced[vehicle] = -1
        expected.append(
            decoded_of_others(silenced, vehicle) - decoded_of_others(simulator.subframes, vehicle)
        )
    assert tallies[0][DESTROYED].tolist() == expected
    assert sum(expected) > 0


@pytest.mark.parametrize("sub_bands", [1, 3])
@settings(max_examples=10)
@given(case=CASES)
def test_overhearing_finds_the_sender_decoded_on_the_primary_sub_band(sub_bands, case):
    simulator, power_mw = window_of(sub_bands, **case)
    listeners, subframes = np.flatnonzero(simulator.present), simulator.subframes
    heard = simulator.overhear(listeners)
    decodes = by_curve(simulator) or (lambda sinr, *_: sinr > reference.THRESHOLD)
    strongest_mw = np.zeros(heard.sender.shape)
    expected = np.full(heard.sender.shape, -1)
    for row, listener in enumerate(listeners):
        for sender in np.flatnonzero(subframes[:, 0] >= 0):
            at, signal = subframes[sender, 0], power_mw[sender, listener]
            others = reference.interference_mw(power_mw, subframes, listener, 0, at, [sender])
            is_audible = at not in subframes[listener] and signal >= 10 ** (
                case["sensitivity_dbm"] / 10
            )
            is_audible &= signal > strongest_mw[row, at]
            if is_audible and decodes(signal / (others + NOISE_MW), sender, listener, 0):
                expected[row, at], strongest_mw[row, at] = sender, signal
    np.testing.assert_array_equal(heard.sender, expected)
    rows, at = np.nonzero(expected >= 0)
    ends_m = simulator.channel.positions_m[[expected[rows, at], listeners[rows]]]
    apart_m = np.linalg.norm(ends_m[0] - ends_m[1], axis=1)
    assert heard.distance_m[rows, at] == pytest.approx(apart_m, abs=0.01)


@pytest.mark.parametrize("sensing", ["gated_senders", "gated_total"])
def test_gated_sensing_drops_what_is_below_the_sensitivity(sensing):
    fields = {"subchannels": 4, "sensitivity_dbm": -85, "sensing": sensing}
    simulator, power_mw = window_of(1, 3, 20, 2, **fields)
    vehicles, gate_mw = np.flatnonzero(simulator.present), 10**-8.5
    heard_mw = power_mw * (power_mw > gate_mw) if sensing == "gated_senders" else power_mw
    expected = np.array(
        [
            [reference.sensed_mw(heard_mw, simulator.subframes, v, at) for at in range(4)]
            for v in vehicles
        ]
    )
    expected[expected < gate_mw] = 0
    assert (expected == 0).any()
    np.testing.assert_allclose(
        simulator.sensed_power(vehicles)[0].astype(float) * NOISE_MW, expected, rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(("sub_bands", "fading_std_db"), [(1, 4), (3, 0)])
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32), jams=st.sampled_from([[2], [0, 5], "loudest"]))
def test_a_mixed_fleet_follows_both_equations(sub_bands, fading_std_db, seed, jams):
    classes = {
        "loud": {"share": 0.3, "tx_power_dbm": 30, "antenna_height_m": 3},
        "short": {"share": 0.3, "awareness_m": 120},
        "ear": {"share": 0.1, "listens_only": True},
        "jammer": {"positions_m": [[1250, 1250]], "jams": jams, "tx_power_dbm": 15},
    }
    fields, loudest = {"subchannels": 9, "classes": classes, "fading_std_db": fading_std_db}, []

    def find_loudest(simulator):
        power_mw = simulator.channel.power_matrix().astype(float)
        heard = [reference.sensed_mw(power_mw, simulator.subframes, -1, at) for at in range(9)]
        loudest.append(np.argmax(heard))

    simulator, power_mw = window_of(sub_bands, seed, 30, 3, find_loudest, **fields)
    # To the equations, a jammer is one more sender for each subchannel that it jams.
    jammed, radios, rows = loudest if jams == "loudest" else jams, simulator.radios, len(power_mw)
    power_mw = np.vstack([power_mw, *[power_mw[-1]] * len(jammed)])
    subframes = np.vstack([simulator.subframes, *([at] + [-1] * (sub_bands - 1) for at in jammed)])
    xy_m, receivers = simulator.channel.positions_m, np.flatnonzero(simulator.present)[:-1]
    expected = {
        (sender, receiver): reference.reception(power_mw, subframes, sender, receiver, 10**-10.34)
        for sender in np.flatnonzero(subframes[:rows, 0] >= 0)
        for receiver in receivers[receivers != sender]
        if math.dist(xy_m[sender], xy_m[receiver])
        <= (120 if radios.of_class("short")[sender] else 300)
    }
    links = simulator.window_links()[0]
    assert expected == {
        (sender, links.receiver[link]): (Outcome(links.outcome[link]).name, links.copies[link])
        for sender, (first, pairs) in enumerate(zip(links.first, links.pairs, strict=True))
        for link in range(first, first + pairs)
    }
    assert not links.pairs[radios.of_class("ear")].any()
    sensed = [
        [reference.sensed_mw(power_mw, subframes, v, at) for at in range(9)] for v in receivers
    ]
    np.testing.assert_allclose(simulator.sensed_power(receivers)[0] * NOISE_MW, sensed, rtol=1e-4)
