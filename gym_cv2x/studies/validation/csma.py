"""Veins' PRR by distance and its busy ratio under 802.11p, and its stated settings."""

import math
from typing import Any

import numpy as np

from gym_cv2x.config.csma.rates import frame_us
from gym_cv2x.studies.validation.cases import Case

CREDIT = (
    "Sepulcre, Gonzalez-Martín, Gozalvez, Molina-Masegosa and Coll-Perales, IEEE Transactions on "
    "Vehicular Technology 71(1), 2022: Veins, in msepulcre/IEEE802.11p-model"
)
# By vehicles/km, packets a second, power in dBm, bytes and Mbit/s: the channel busy ratio if they
# give one, and then the PRR in % at 0, 25 ... 500 m.
_RESULTS: dict[tuple[int, ...], tuple[Any, ...]] = {
    (60, 10, 15, 190, 6): (
        None,
        *(98.83, 98.7, 97.85, 96.87, 94.91, 89.39, 74.68, 48.3, 23.22, 8.81, 2.59),
        *(0.64, 0.15, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    ),
    (60, 10, 23, 190, 6): (
        0.103,
        *(98.33, 98.22, 97.63, 97.1, 96.27, 94.69, 92.78, 90.03, 85.19, 76.7, 62.81),
        *(45.81, 29.71, 17.42, 9.06, 4.38, 1.95, 0.81, 0.32, 0.12, 0.06),
    ),
    (60, 10, 23, 190, 18): (
        0.0443,
        *(99.13, 99.06, 98.69, 98.4, 97.71, 96.36, 93.64, 87.46, 76.67, 62.54, 46.47),
        *(31.21, 18.97, 10.65, 5.33, 2.48, 1.09, 0.46, 0.17, 0.06, 0.03),
    ),
    (60, 10, 23, 500, 6): (
        0.2311,
        *(96.67, 96.29, 95.19, 93.89, 91.97, 88.67, 84.64, 79.56, 72.51, 63.17, 50.32),
        *(35.73, 22.87, 13.12, 6.79, 3.24, 1.42, 0.58, 0.24, 0.08, 0.04),
    ),
    (60, 10, 23, 500, 18): (
        0.0899,
        *(98.5, 98.37, 97.75, 97.12, 95.84, 93.3, 89.23, 81.85, 70.58, 56.85, 41.79),
        *(27.66, 16.68, 9.3, 4.66, 2.2, 0.93, 0.38, 0.15, 0.06, 0.03),
    ),
    (60, 25, 23, 190, 18): (
        0.1081,
        *(97.95, 97.62, 97.13, 96.31, 94.76, 91.98, 87.4, 79.64, 68.16, 54.59, 39.83),
        *(26.22, 15.76, 8.79, 4.39, 2.02, 0.88, 0.36, 0.14, 0.05, 0.02),
    ),
    (60, 25, 23, 500, 18): (
        0.2145,
        *(96.31, 95.72, 94.67, 93.0, 89.85, 84.53, 77.31, 67.56, 55.37, 42.76, 30.34),
        *(19.46, 11.46, 6.25, 3.08, 1.45, 0.61, 0.24, 0.09, 0.03, 0.02),
    ),
    (120, 10, 23, 190, 6): (
        0.2004,
        *(97.19, 96.89, 96.27, 95.31, 93.7, 91.15, 87.59, 83.1, 76.69, 67.0, 53.71),
        *(38.71, 24.71, 14.2, 7.37, 3.46, 1.55, 0.64, 0.26, 0.09, 0.04),
    ),
    (120, 10, 23, 500, 18): (
        0.1755,
        *(97.48, 97.17, 96.47, 95.33, 92.99, 88.98, 82.78, 73.59, 61.49, 47.79, 34.43),
        *(22.58, 13.42, 7.27, 3.6, 1.65, 0.7, 0.29, 0.11, 0.04, 0.02),
    ),
    (120, 25, 23, 190, 6): (
        0.4431,
        *(91.94, 90.77, 88.5, 85.68, 81.11, 74.6, 66.19, 57.35, 48.09, 38.07, 28.14),
        *(19.04, 11.42, 6.21, 3.06, 1.39, 0.59, 0.23, 0.09, 0.03, 0.02),
    ),
    (120, 25, 23, 190, 18): (
        0.2081,
        *(96.1, 95.51, 94.5, 93.09, 90.22, 85.32, 77.99, 68.0, 55.78, 42.61, 30.2),
        *(19.58, 11.47, 6.14, 3.02, 1.38, 0.59, 0.24, 0.09, 0.03, 0.02),
    ),
    (120, 25, 23, 500, 6): (
        0.7799,
        *(80.93, 76.86, 69.73, 62.58, 52.37, 40.58, 29.07, 19.88, 12.97, 8.02, 4.8),
        *(2.66, 1.35, 0.63, 0.27, 0.11, 0.04, 0.02, 0.0, 0.0, 0.0),
    ),
    (120, 25, 23, 500, 18): (
        0.395,
        *(92.73, 91.28, 88.82, 85.54, 79.3, 70.07, 58.56, 46.49, 34.77, 24.3, 15.99),
        *(9.78, 5.38, 2.77, 1.32, 0.58, 0.24, 0.09, 0.03, 0.01, 0.01),
    ),
    (120, 25, 30, 190, 6): (
        None,
        *(86.85, 85.86, 83.83, 81.55, 78.17, 74.07, 68.85, 62.86, 56.3, 49.18, 42.54),
        *(36.31, 30.22, 24.67, 19.57, 15.17, 11.26, 7.9, 5.47, 3.53, 2.52),
    ),
}
# Here their own analytical model has a busy ratio above 0.46, and is up to 9 pp from Veins.
_HEAVY = {(120, 25, 23, 500, 6), (120, 25, 30, 190, 6)}
_FRAME_ERRORS = {5: 1, 10: 0.4, 15: 0.015, 20: 0.004, 25: 0.003, 30: 0.002, 35: 0.001}  # by Eb/N0
_THRESHOLD_DBM, _NOISE_DBM, _ROAD_KM = -85, -95, 5


def _case(density_per_km: int, rate_hz: int, power_dbm: int, size_bytes: int, mbps: int) -> Case:
    """They do not state the contention, which is taken to be plain DCF's."""
    setting = (density_per_km, rate_hz, power_dbm, size_bytes, mbps)
    busy_ratio, *percents = _RESULTS[setting]
    eb_n0_over_sinr_db = 10 * math.log10(10 / mbps)
    # Their frames are not rounded up to symbols. Ours get the headers that make them nearest.
    their_frame_us = 40 + 8 * (size_bytes + 30) / mbps
    header_bytes = min(
        range(60), key=lambda h: abs(frame_us(size_bytes + h, mbps) - their_frame_us)
    )
    keywords = {
        **{"scenario": "highway", "n_vehicles": _ROAD_KM * density_per_km},
        **{"density_per_km": density_per_km, "protocol": "80211p", "aifs_slots": 2},
        **{"period_ms": 1000 // rate_hz, "packet_bytes": size_bytes, "header_bytes": header_bytes},
        **{"data_rate_mbps": mbps, "tx_power_dbm": power_dbm, "antenna_gain_db": 0},
        **{"carrier_ghz": 5.89, "effective_antenna_height_m": 1.0},
        **{"shadowing_std_db": 0, "fading_std_db": 3},  # theirs is drawn for each frame
        # Their receiver locks on any frame above one threshold, which does not count the noise.
        **{"sensitivity_dbm": _THRESHOLD_DBM, "carrier_sense_dbm": _THRESHOLD_DBM},
        **{"preamble_sinr_db": -100, "noise_dbm": _NOISE_DBM},
        "busy_threshold_dbm": 10
        * math.log10(10 ** (_THRESHOLD_DBM / 10) + 10 ** (_NOISE_DBM / 10)),
        "decoding": "bler",
        "bler_curve": {db - eb_n0_over_sinr_db: lost for db, lost in _FRAME_ERRORS.items()},
        **{"awareness_m": 512.5, "distance_step_m": 12.5, "warmup_s": 0.5, "duration_s": 3},
    }
    return Case(
        name="11p, {}/km, {} Hz, {} dBm, {} B, {} Mb/s".format(*setting),
        credit=CREDIT,
        policy="standard",
        keywords=keywords,
        bins=[[0], *([2 * point - 1, 2 * point] for point in range(1, 21))],
        distances_m=25.0 * np.arange(21),
        prr=np.array(percents) / 100,
        judged_to_m=500,
        tolerance=(0.04, 0.08) if setting in _HEAVY else (0.02, 0.05),
        busy_ratio=busy_ratio,
    )


CSMA_CASES = tuple(_case(*setting) for setting in _RESULTS)
