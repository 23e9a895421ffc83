"""802.11p's kernels against a literal simulator: each frame's start, and each link's outcome."""

import collections

import numpy as np
import pytest
import reference
from csma_reference import Reference

from gym_cv2x.access.base import LINK_DETAILS, Rule
from gym_cv2x.access.csma.congestion import CongestionControl
from gym_cv2x.access.events import Outcome
from gym_cv2x.channel import channel

HEAVY = {"period_ms": 10, "packet_bytes": [900, 300], "tx_power_dbm": 15}
CASES = {
    "light": {"period_ms": 50},
    "heavy": HEAVY,
    "saturated": HEAVY | {"period_ms": 5, "data_rate_mbps": 3, "access_category": "voice"},
    "capture, no EIFS": HEAVY | {"capture_db": 6, "eifs": False, "aifs_slots": 2},
    "one threshold": HEAVY | {"sensitivity_dbm": -85, "preamble_sinr_db": -100},
    "by energy": HEAVY | {"carrier_sense_dbm": -60, "energy_detection_dbm": -88},
    "deadline": HEAVY | {"deadline_ms": 2, "contention_window": 127},
    "classes": HEAVY
    | {
        "classes": {
            "urgent": {"share": 0.2, "priority": 1, "tx_power_dbm": 26, "awareness_m": 150},
            "slow": {"share": 0.2, "period_ms": 30, "data_rate_mbps": 4.5, "aifs_slots": 9},
            "deaf": {"share": 0.1, "listens_only": True},
            "jammer": {"ids": [0], "jams": [0], "tx_power_dbm": -10},
        }
    },
}


def compared(fields, seed, windows, trace, mixes_settings=False, gate_ms=0):
    """How often each outcome came."""
    access = reference.simulator_on(trace, seed, protocol="80211p", warmup_s=0.1, **fields)
    access.switch_on([LINK_DETAILS])
    rows = access.scenario.n_radios
    settings = (
        np.random.default_rng(seed).integers(len(access.config.settings), size=rows)
        * mixes_settings
    )
    for row, setting in enumerate(settings):
        access.delegate(np.arange(rows) == row, Rule(setting=setting))
    literal, seen = Reference(access.channel, settings, 1000 * gate_ms), collections.Counter()
    for window in range(windows):
        access.advance()
        expected, loud_us = literal.run_window(window)
        found = {}
        for links, details in access.detailed_links():
            for sender in np.flatnonzero(links.pairs):
                times_us = (
                    round(1000 * details.arrival_ms[sender]),
                    round(1000 * details.start_ms[sender]),
                )
                for link in range(links.first[sender], links.first[sender] + links.pairs[sender]):
                    found[sender, *times_us, links.receiver[link]] = links.outcome[link]
        assert found == expected
        radios = access.present & access.radios.receives
        np.testing.assert_array_equal(access.busy_counts()[0, radios], loud_us[radios])
        seen.update(found.values())
    return seen


def standing(seed, vehicles=18):
    positions_m = np.random.default_rng(seed).uniform(0, [700, 30], (vehicles, 2))
    return reference.driving(positions_m, np.zeros((vehicles, 2)), 2)


@pytest.mark.parametrize("name", CASES)
def test_every_link_has_the_same_fate(name):
    seen = compared(CASES[name], len(name), 3, standing(len(name)))
    lost = {Outcome.PROPAGATION, Outcome.INTERFERENCE, Outcome.RECEIVER_BUSY, Outcome.HALF_DUPLEX}
    assert seen[Outcome.DECODED] > 200 and (name == "light" or lost <= seen.keys())
    assert (Outcome.DROPPED in seen) or name not in ("saturated", "deadline")


@pytest.mark.parametrize("seed", range(4))
def test_also_with_all_settings_at_once(seed):
    compared(HEAVY | {"period_ms": 8}, seed, 3, standing(seed), mixes_settings=True)


def test_also_behind_a_gate(monkeypatch):
    monkeypatch.setattr(CongestionControl, "gates", lambda *_: (13, 0))
    seen = compared(HEAVY | {"congestion_control": "reactive"}, 0, 3, standing(0), gate_ms=13)
    assert seen[Outcome.DROPPED] > 200


def test_also_while_vehicles_come_and_go_and_are_sorted_anew(monkeypatch):
    monkeypatch.setattr(channel, "WINDOWS_PER_EXACT_TILING", 3)
    fields = {"period_ms": 40, "packet_bytes": 1500, "data_rate_mbps": 3, "duration_s": 4.5}
    compared(fields, 1, 42, reference.coming_and_going(22, 5))
