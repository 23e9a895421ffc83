"""Decoding by a block error curve. test_equations.py holds it to the literal reference."""

import csv

import numpy as np
import pytest
import reference

import gym_cv2x
from gym_cv2x import Config, InputError
from gym_cv2x.config.error_curves import CURVES

TABLE = {-2: 0.95, 2: 0.5, 6: 0.1, 10: 0.02}


def lost_share(snr_db, windows=6, **fields):
    """Of lone senders' copies, at receivers that are listening."""
    trace = reference.driving(np.zeros((100, 2)))
    tx_power_dbm = snr_db - 97.37 - 6 + reference.path_loss_db(0)
    fields |= {"tx_power_dbm": tx_power_dbm + 20, "noise_dbm": -77.37, "shadowing_std_db": 0}
    simulator = reference.simulator_on(trace, **fields)
    simulator.subchannel[:] = np.arange(100)
    decoded = []
    for _ in range(windows):
        simulator.advance()
        decoded.append(simulator.window_links()[0].outcome[:9900] == 0)
    return 1 - np.array(decoded)


@pytest.mark.parametrize("snr_db", [-3, 0, 3, 7, 14])
def test_the_share_of_lost_copies_is_the_curves(snr_db):
    by_name = lost_share(snr_db, decoding="bler", bler_curve="lte_190b_qpsk_0.7")
    assert by_name.mean() == pytest.approx(1 / (1 + np.exp(0.68 * (snr_db - 5.33))), abs=0.007)
    by_two = lost_share(snr_db, decoding="bler", bler_sinr_db=1, bler_slope_per_db=0.4)
    assert by_two.mean() == pytest.approx(1 / (1 + np.exp(0.4 * (snr_db - 1))), abs=0.007)
    by_table = lost_share(snr_db, decoding="bler", bler_curve=TABLE)
    expected = np.interp(snr_db, list(TABLE), list(TABLE.values()), left=1)
    assert by_table.mean() == pytest.approx(expected, abs=0.007)


def test_draws_are_independent_between_windows_and_the_same_for_a_seed():
    lost = lost_share(3, decoding="bler")
    assert abs(reference.links_of(np.corrcoef(lost))).max() < 0.04
    np.testing.assert_array_equal(lost_share(3, decoding="bler"), lost)
    assert (lost_share(5, decoding="bler") <= lost).all()  # so comparisons are paired


def test_the_threshold_can_be_set_directly():
    assert lost_share(6.1, 1, sinr_threshold_db=6).mean() == 0
    assert lost_share(5.9, 1, sinr_threshold_db=6).mean() == 1


def test_a_steep_curve_is_the_threshold():
    small = {"seeds": 2, "n_vehicles": 80, "duration_s": 1}
    curve = {"decoding": "bler", "bler_sinr_db": 2.744, "bler_slope_per_db": 1000}
    step, steep = (gym_cv2x.compare(["random"], **small, **more)["random"] for more in ({}, curve))
    assert steep["loss"] == pytest.approx(step["loss"], abs=2e-4)


def test_the_named_curves_are_the_published_fits(shared):
    files = (shared / "reference").glob("*_logistic_fits.csv")
    rows = [row for file in files for row in csv.DictReader(file.read_text().splitlines())]
    fits = np.array([(row["sinr50_db"], row["slope_per_db"]) for row in rows], float)
    for curve in CURVES.values():
        assert abs(fits - curve).max(axis=1).min() < 0.0051


@pytest.mark.parametrize(
    "text",
    [
        "sinr,bler\n-2,0.95\n2,0.5\n6,0.1\n10,0.02\n",
        "\ufeff# mine\r\n10;0,02\r\n-2;0,95\r\n2;0,5\r\n6;0,1",
        "−2\t0.95\n2\t.5\n\n6\t1e-1\n10\t0.02\n",
        "MCS 7 at 280 km/h\nBLER,note,SINR (dB)\n0.95,a,－2\n0.5,,2\n0.1,b,6\n0.02,c,10\n",  # noqa: RUF001
        "-2 0.95\n2  0.5\n6 0.1\n10 0.02\n",
        "Curve 7 for 300 bytes\n-2 0,95\n2 0,5\n6 0,1\n10 0,02\n",
        "mcs,snr,per\n7,-2,95e-2\n7,2,5e-1\n7,6,1e-1\n7,10,2e-2\n",
        "mcs SNR [dB] BLER (%)\n7 -2 95\n7 2 50\n7 6 10\n7 10 2\n",
        "Eb/N0;lost, in per cent\n-2;95\n2;50\n6;10\n10;2\n",
        '-2,95%\n2,"50,0 %"\n6,10%\n10,2%\n',
    ],
)
def test_a_table_is_read_from_a_file(text, tmp_path):
    (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
    from_file = Config(decoding="bler", bler_curve=tmp_path / "curve.csv")
    assert from_file == Config(decoding="bler", bler_curve=TABLE)
    assert from_file != Config(decoding="bler", bler_curve=TABLE | {6: 0.2})


@pytest.mark.parametrize("first", ["n/a", "(2)", "#REF!", "about -2"])
def test_a_damaged_first_row_is_not_taken_for_a_header(first, tmp_path):
    (tmp_path / "curve.csv").write_text(f"sinr,bler\n{first},0.95\n2,0.5\n6,0.1\n")
    with pytest.raises(InputError, match="line 2"):
        Config(decoding="bler", bler_curve=tmp_path / "curve.csv")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bler_curve": "lte_190b"}, "lte_190b_qpsk"),
        ({"bler_curve": "missing.csv"}, "does not exist"),
        ({"bler_curve": {0: 0.5}}, "two or more pairs"),
        ({"bler_curve": {0: 90, 4: 10}}, "from 0 to 1.*per cent"),
        ({"bler_curve": {0: 900, 4: 10}}, "counts of errors, divide"),
        ({"bler_curve": {0: 0.9, 2: np.nan, 4: 0.1}}, r"NaN or infinite \(2 dB"),
        ({"bler_curve": {0: 0.9, 2: 0.1, 3: 0.115, 4: 0.13}}, r"by more than 0.02 \(4 dB"),
        ({"bler_curve": {0: 0.1, 4: 0.9}}, "must not rise"),
        ({"bler_curve": TABLE, "bler_sinr_db": 3}, "bler_sinr_db has no meaning"),
        ({"sinr_threshold_db": 5}, "does not go with decoding='bler'"),
        ({"throughput_bps_per_hz": 2}, "has no meaning"),
        ({"decoding": "threshold", "bler_sinr_db": 3}, "has no meaning"),
    ],
)
def test_a_curve_that_makes_no_sense_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Config(**{"decoding": "bler", **fields})
