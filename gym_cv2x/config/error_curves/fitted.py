"""Logistic fits to published error curves, by name."""

from typing import NamedTuple

import numpy as np


class Logistic(NamedTuple):
    """BLER = 1 / (1 + exp(slope × (SINR − sinr_db)))."""

    sinr_db: float
    slope_per_db: float

    def threshold_db(self, bler: np.ndarray) -> np.ndarray:
        """The SINR at which the curve falls to `bler`."""
        return np.asarray(self.sinr_db + np.log(1 / bler - 1) / self.slope_per_db)


# Least-squares fits to other simulators' curves, which docs/channels.md credits.
CURVES = {
    "lte_190b_qpsk_0.5": Logistic(3.00, 0.80),
    "lte_190b_qpsk_0.7": Logistic(5.33, 0.68),
    "lte_190b_mcs5_highway": Logistic(-0.29, 1.08),
    "lte_350b_mcs7_highway": Logistic(2.08, 1.17),
    "lte_350b_mcs7_crossing": Logistic(5.11, 1.25),
    "lte_350b_mcs11_highway": Logistic(5.20, 1.05),
    "nr_190b_qpsk_0.7_los": Logistic(0.00, 1.81),
    "nr_190b_qpsk_0.7_nlosv": Logistic(1.29, 0.59),
    "nr_16qam_0.5": Logistic(0.90, 0.67),
    "nr_100b_mcs7_urban_nlos": Logistic(9.15, 0.50),
    "nr_control_los": Logistic(-12.62, 1.11),
    "nr_control_30khz": Logistic(-7.06, 0.77),
    "80211p_350b_3mbps_crossing": Logistic(0.81, 1.24),
    "80211p_350b_6mbps_crossing": Logistic(4.02, 1.21),
    "80211p_350b_12mbps_crossing": Logistic(10.39, 1.07),
    "80211p_190b_3mbps_highway": Logistic(-2.30, 1.18),
    "80211p_350b_3mbps_highway": Logistic(-1.99, 1.21),
    "80211p_550b_3mbps_highway": Logistic(-1.79, 1.19),
    "80211p_190b_6mbps_highway": Logistic(0.80, 1.14),
    "80211p_350b_6mbps_highway": Logistic(1.08, 1.15),
    "80211p_550b_6mbps_highway": Logistic(1.30, 1.17),
    "80211p_190b_12mbps_highway": Logistic(6.63, 1.08),
    "80211p_350b_12mbps_highway": Logistic(6.94, 1.08),
    "80211p_550b_12mbps_highway": Logistic(7.22, 1.10),
    "80211p_190b_3mbps_highway_nlos": Logistic(1.22, 1.20),
    "80211p_350b_3mbps_highway_nlos": Logistic(1.65, 1.27),
    "80211p_550b_3mbps_highway_nlos": Logistic(2.00, 1.31),
    "80211p_190b_6mbps_highway_nlos": Logistic(4.34, 1.13),
    "80211p_350b_6mbps_highway_nlos": Logistic(4.76, 1.15),
    "80211p_550b_6mbps_highway_nlos": Logistic(5.06, 1.21),
    "80211p_190b_12mbps_highway_nlos": Logistic(10.66, 0.99),
    "80211p_350b_12mbps_highway_nlos": Logistic(11.06, 0.99),
    "80211p_550b_12mbps_highway_nlos": Logistic(11.38, 0.99),
    "80211p_350b_3mbps_urban": Logistic(-1.26, 1.22),
    "80211p_350b_6mbps_urban": Logistic(1.88, 1.19),
    "80211p_350b_12mbps_urban": Logistic(7.93, 1.05),
    "80211p_100b_6mbps_urban_nlos": Logistic(12.02, 0.54),
    "80211p_1500b_6mbps_urban_nlos": Logistic(16.30, 0.34),
    "80211p_100b_24mbps_urban_nlos": Logistic(24.31, 0.47),
    "80211p_1500b_24mbps_urban_nlos": Logistic(43.94, 0.10),
}
WILAB = "WiLabV2Xsim"  # the source of the others, and of each radio's default
SOURCES = {
    **dict.fromkeys(("lte_190b_qpsk_0.5", "lte_190b_qpsk_0.7"), "3GPP R1-160284"),
    **dict.fromkeys(("nr_190b_qpsk_0.7_los", "nr_190b_qpsk_0.7_nlosv", "nr_16qam_0.5"), "MoReV2X"),
    **dict.fromkeys(("nr_control_los", "nr_control_30khz"), "MoReV2X"),
}
DEFAULT_CURVE = "lte_190b_qpsk_0.5"
