"""5G-LENA's PRR by distance with one to four blind copies, and its stated settings."""

from typing import Any

import numpy as np

from gym_cv2x.measure.log.packet_log import PacketLog
from gym_cv2x.measure.own_metrics import Metric
from gym_cv2x.studies.validation.cases import Case

CREDIT = (
    "Brady and Roy, Opportunistic Retransmissions: their runs of a modified 5G-LENA, as stored in "
    "that paper's repository"
)
# PRR in % at each multiple of the spacing up to 160 m, by that spacing in m and the copies. The
# three heaviest of their twelve curves are left out.
_PRR = {
    (20, 1): (98.24, 95.16, 77.55, 48.67, 25.23, 11.54, 4.98, 2.1),
    (20, 2): (99.54, 98.5, 91.1, 67.47, 38.69, 18.38, 7.96, 3.32),
    (20, 3): (99.88, 99.5, 96.12, 78.72, 48.34, 23.49, 9.99, 3.95),
    (20, 4): (99.94, 99.68, 97.64, 83.96, 53.78, 25.91, 10.34, 3.92),
    (10, 1): (
        *(98.13, 96.95, 95.53, 92.45, 85.59, 74.26, 60.19, 46.02, 33.46, 23.29, 16.06),
        *(10.65, 7.06, 4.62, 2.96, 1.9),
    ),
    (10, 2): (
        *(99.6, 99.08, 98.19, 96.74, 93.41, 86.51, 75.31, 60.97, 46.19, 33.12, 22.53),
        *(15.08, 9.52, 6.07, 3.82, 2.4),
    ),
    (10, 3): (
        *(99.87, 99.63, 99.12, 98.19, 96.01, 90.87, 81.08, 66.67, 50.2, 35.2, 23.02),
        *(14.2, 8.61, 5.02, 2.96, 1.81),
    ),
    (5, 1): (
        *(97.72, 96.05, 94.15, 92.58, 90.59, 88.59, 86.58, 83.81, 80.56, 76.24, 70.84),
        *(65.0, 58.52, 52.01, 45.93, 39.58, 33.77, 28.77, 23.92, 19.82, 16.46, 13.36),
        *(11.02, 8.97, 7.46, 6.0, 4.76, 3.86, 3.15, 2.55, 2.02, 1.58),
    ),
    (5, 2): (
        *(99.57, 98.83, 98.1, 96.95, 95.81, 94.38, 92.44, 90.21, 87.35, 83.96, 79.23),
        *(73.75, 67.38, 60.5, 53.0, 45.87, 38.83, 32.71, 26.93, 22.03, 17.7, 14.44),
        *(11.49, 8.88, 7.16, 5.69, 4.4, 3.38, 2.61, 2.12, 1.66, 1.32),
    ),
}
_IN_A_LANE, _LANES_APART_M, _MARGIN_M, _LAST_M = 150, 4.0, 300.0, 160.0
_WARMUP_S, _DURATION_S = 3, 5
_RADIO = {
    **{"protocol": "nr", "pool_subchannels": 4, "subchannel_rbs": 50, "in_band_emission": False},
    **{"packet_bytes": 200, "mcs": 14, "t1_ms": 2, "t2_ms": 33, "reevaluation": False},
    **{"tx_power_dbm": 15, "antenna_gain_db": 0, "carrier_ghz": 5.89, "noise_dbm": -104.5},
    **{"path_loss": "tr37885_highway", "vehicle_blockage": False},
    **{"shadowing_std_db": 0, "fading_std_db": 3},
    **{"sensitivity_dbm": -70.9, "sinr_threshold_db": 9.2, "data_needs_control": True},
}


class LinksToTheMiddle(Metric):
    """By distance bin, the links to receivers that are far from both ends; or the decoded ones."""

    def __init__(self, spacing_m: float, only_decoded: bool) -> None:
        self._spacing_m, self._only_decoded = spacing_m, only_decoded
        self._counts = np.zeros(round(2 * _LAST_M / spacing_m) + 1)

    def update(self, log: PacketLog) -> None:
        along_m = np.array(log.vehicle_ids, int) % _IN_A_LANE * self._spacing_m
        counts = np.minimum(along_m, along_m.max() - along_m) >= _MARGIN_M
        links = log.receptions
        weights = counts[links.receiver] & (links.decoded.to_numpy() | (not self._only_decoded))
        bins = np.ceil(links.distance_m.to_numpy() / (self._spacing_m / 2)).astype(int) - 1
        self._counts += np.bincount(bins, weights, len(self._counts))

    def result(self) -> np.ndarray:
        return self._counts


def _case(spacing_m: int, copies: int) -> Case:
    """Two lanes of vehicles that stand side by side. Their bins are centred on the spacing's."""
    time_s, vehicle = np.mgrid[: _WARMUP_S + _DURATION_S + 2, : 2 * _IN_A_LANE].reshape(2, -1)
    lane, place = np.divmod(vehicle, _IN_A_LANE)
    rows = {
        "time": time_s,
        "id": vehicle,
        "x": 1000.0 + spacing_m * place,
        "y": _LANES_APART_M * lane,
    }
    counted = {"links": False, "decoded": True}
    keywords: dict[str, Any] = {
        **_RADIO,
        **{"copies": copies, "combining": "chase" if copies > 1 else "none"},
        **{"awareness_m": _LAST_M + spacing_m / 2, "distance_step_m": spacing_m / 2},
        **{"trace": rows, "warmup_s": _WARMUP_S, "duration_s": _DURATION_S},
        "metrics": {name: LinksToTheMiddle(spacing_m, only) for name, only in counted.items()},
    }
    points = np.arange(1, len(_PRR[spacing_m, copies]) + 1)
    return Case(
        name=f"NR, {spacing_m} m apart, {copies} cop{'ies' if copies > 1 else 'y'}",
        credit=CREDIT,
        policy="3gpp",
        keywords=keywords,
        bins=[[2 * point - 1, 2 * point] for point in points.tolist()],
        distances_m=1.0 * spacing_m * points,
        prr=np.array(_PRR[spacing_m, copies]) / 100,
        judged_to_m=_LAST_M,
        tolerance=(0.025, 0.06),
        is_weak=True,
    )


COPIES_CASES = tuple(_case(*setting) for setting in _PRR)
