"""Other simulators' PRR by distance, and their stated settings, of which none is fitted."""

from typing import Any, NamedTuple

import numpy as np

LTE_CREDIT = (
    "Gonzalez-Martín, Sepulcre, Molina-Masegosa and Gozalvez, IEEE Transactions on Vehicular "
    "Technology 68(2), 2019: their Veins simulations, as stored in msepulcre/C-V2X"
)
WILAB_CREDIT = (
    "One run of WiLabV2Xsim, by Todisco, Bartoletti, Campolo, Molinaro, Berthet and Bazzi, "
    "IEEE Access 9, 2021"
)

# PRR in % at 0, 25 ... 500 m, by vehicles/km, packets a second, power in dBm and subchannels.
_LTE = {
    (100, 10, 20, 2): (
        *(99.12, 98.44, 97.51, 96.70, 96.13, 95.54, 94.98, 94.41, 93.29, 91.80, 89.80),
        *(87.12, 84.00, 80.07, 75.19, 69.00, 61.43, 52.12, 42.60, 33.74, 28.35),
    ),
    (100, 10, 20, 4): (
        *(99.07, 98.84, 98.55, 98.19, 98.03, 97.74, 97.62, 97.29, 96.79, 95.96, 94.78),
        *(93.46, 91.62, 89.09, 85.04, 79.44, 71.49, 62.17, 50.81, 40.32, 33.06),
    ),
    (100, 10, 23, 4): (
        *(99.14, 98.85, 98.56, 98.24, 97.95, 97.77, 97.57, 97.38, 97.00, 96.51, 95.70),
        *(94.86, 93.68, 92.25, 90.68, 88.48, 85.57, 81.68, 76.37, 69.52, 64.42),
    ),
    (100, 20, 20, 4): (
        *(98.29, 97.79, 96.88, 96.50, 95.92, 95.58, 95.00, 94.17, 92.48, 90.14, 87.00),
        *(83.54, 79.46, 75.48, 70.60, 64.46, 57.11, 48.85, 39.21, 30.86, 25.00),
    ),
    (300, 10, 20, 4): (
        *(98.61, 96.91, 94.93, 93.61, 92.44, 91.25, 89.90, 87.95, 84.43, 80.39, 75.96),
        *(71.57, 67.32, 62.56, 57.59, 51.67, 45.11, 37.68, 30.31, 23.47, 19.66),
    ),
}
_NR = (
    *(99.58, 99.30, 98.85, 97.12, 94.62, 91.44, 88.93, 84.36, 81.33, 78.08, 72.42),
    *(66.78, 54.71, 45.19, 34.71, 25.22, 16.57, 8.76, 4.16, 4.95, 2.53),
)  # in bins of 25 m
_ONE_SUBCHANNEL = (97.3, 92.8, 84.2, 73.6, 63.4, 55.3)  # in bins of 50 m

# By subchannels: the noise on one, and the block error curve (3GPP R1-160284).
_LTE_NOISE_DBM = {4: -101.99, 2: -101.20}
_LTE_BLER = {
    4: dict(
        zip(range(0, 17, 2), (1, 0.9, 0.7, 0.4, 0.13, 0.045, 0.017, 0.007, 0.001), strict=True)
    ),
    2: dict(zip(range(-2, 13, 2), (1, 0.9, 0.7, 0.3, 0.09, 0.02, 0.002, 0.001), strict=True)),
}
_BLER_FLOOR = {20: 0.001, 20.01: 0.0001}


class Case(NamedTuple):
    name: str
    credit: str
    policy: str
    keywords: dict[str, Any]  # of `compare`
    bins: list[list[int]]  # ours that make up each of their points
    distances_m: np.ndarray
    prr: np.ndarray
    judged_to_m: float
    tolerance: tuple[float, float]  # of the mean difference, and of the largest
    is_weak: bool = False  # its source's simulator departs from the standard in ways that we do not
    busy_ratio: float | None = None  # theirs, if they give one


def _lte(density_per_km: int, rate_hz: int, power_dbm: int, subchannels: int) -> Case:
    """They do not state the road, its speed or the keep probability: those are the usual ones."""
    keywords = {
        **{
            "scenario": "highway",
            "n_vehicles": 3 * density_per_km,
            "density_per_km": density_per_km,
        },
        **{"protocol": "lte", "pool_subchannels": subchannels, "packet_subchannels": 1},
        "subchannel_rbs": 10 if subchannels == 4 else 12,
        **{"period_ms": 1000 // rate_hz, "t1_ms": 1, "in_band_emission": False},
        **{"tx_power_dbm": power_dbm, "antenna_gain_db": 0, "carrier_ghz": 5.91},
        **{
            "effective_antenna_height_m": 1.5,
            "shadowing_std_db": 3,
            "shadowing_correlation_m": 0.001,
        },
        **{"sensitivity_dbm": -90.5, "noise_dbm": _LTE_NOISE_DBM[subchannels]},
        **{"decoding": "bler", "bler_curve": _LTE_BLER[subchannels] | _BLER_FLOOR},
        **{"awareness_m": 512.5, "distance_step_m": 12.5, "duration_s": 10},
    }
    name = f"LTE, {density_per_km}/km, {rate_hz} Hz, {power_dbm} dBm, {subchannels} subch."
    bins = [[0], *([2 * point - 1, 2 * point] for point in range(1, 21))]
    prr = np.array(_LTE[density_per_km, rate_hz, power_dbm, subchannels]) / 100
    policy = "3gpp:rsrp_dbm=-128"  # every reservation that is heard
    return Case(
        name, LTE_CREDIT, policy, keywords, bins, 25.0 * np.arange(21), prr, 500, (0.03, 0.06)
    )


def _wilab(
    name: str, policy: str, keywords: dict[str, Any], percents: tuple[float, ...], step_m: float
) -> Case:
    road = {"scenario": "highway", "speed_kmh": 70, "wrap_around": False}
    shadowing = {
        "shadowing_std_db": 3,
        "shadowing_correlation_m": 25,
        "shadowing_driver": "link_length",
    }
    measured = {"awareness_m": step_m * len(percents), "distance_step_m": step_m}
    index = np.arange(len(percents))
    points = (index[:, None].tolist(), step_m * (index + 0.5), np.array(percents) / 100)
    everything = road | shadowing | measured | keywords
    return Case(
        name,
        WILAB_CREDIT,
        policy,
        everything,
        *points,
        min(400, measured["awareness_m"]),
        (0.025, 0.05),
    )


_NR_KEYWORDS = {
    **{"n_vehicles": 120, "density_per_km": 60, "warmup_s": 2, "duration_s": 7},
    **{"protocol": "nr", "packet_bytes": 350, "mcs": 4, "t1_ms": 1, "reevaluation": False},
    **{"noise_dbm": -95.99 - 10 * np.log10(5), "sinr_threshold_db": 2.11},
}
_ONE_SUBCHANNEL_KEYWORDS = {
    **{"n_vehicles": 200, "density_per_km": 100, "warmup_s": 0, "duration_s": 9},
    **{"resource_blocks": 16, "noise_dbm": -100.4},
}
SELECTION_CASES = (
    *(_lte(*setting) for setting in _LTE),
    _wilab("NR, 60/km, 350 bytes", "3gpp", _NR_KEYWORDS, _NR, 25),
    _wilab(
        "LTE, on the paper's protocol",
        "3gpp:rsrp_dbm=off",
        _ONE_SUBCHANNEL_KEYWORDS,
        _ONE_SUBCHANNEL,
        50,
    ),
)
