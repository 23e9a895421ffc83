"""The eight data rates of a 10 MHz channel: how long a frame takes, and the SINR that it needs."""

import math

from gym_cv2x.config.error_curves import Logistic

NOISE_DBM = -95.0  # kT at 290 K over 10 MHz, and the noise figure of 9 dB that LTE and NR have
PREAMBLE_US, SYMBOL_US = 40, 8  # the preamble includes the SIGNAL field
SERVICE_AND_TAIL_BITS = 22
MAX_FRAME_BYTES = 4095  # that the SIGNAL field can name
# By Mbit/s. Those at 3, 6 and 12 are fits to WiLabV2Xsim's curves for 350 bytes on a highway. Each
# other lies as far above the fit below it as that simulator's thresholds for a u-blox chip do.
ERROR_CURVES = {
    3.0: Logistic(-1.99, 1.21),
    4.5: Logistic(-1.99 + 1.5, 1.21),
    6.0: Logistic(1.08, 1.15),
    9.0: Logistic(1.08 + 2.5, 1.15),
    12.0: Logistic(6.94, 1.08),
    18.0: Logistic(6.94 + 3.8, 1.08),
    24.0: Logistic(6.94 + 8.2, 1.08),
    27.0: Logistic(6.94 + 10.3, 1.08),
}
DATA_RATES_MBPS = tuple(ERROR_CURVES)  # the index of one is its MCS


def frame_us(size_bytes: int, data_rate_mbps: float) -> int:
    """IEEE 802.11 clause 17, for a size with its headers."""
    symbols = math.ceil((SERVICE_AND_TAIL_BITS + 8 * size_bytes) / (SYMBOL_US * data_rate_mbps))
    return PREAMBLE_US + SYMBOL_US * symbols
