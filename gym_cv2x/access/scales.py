"""The range of the powers that a vehicle reports, as numbers from 0 to 1."""

import math
from typing import Any

import numpy as np

POWER_SCALE_DB = 100.0  # over the noise, reads as 1
RSRP_FLOOR_DBM = -160.0  # reads as 0, which also stands for "nothing decoded"
RSRP_SCALE_DB = 160.0
SUBCARRIERS_PER_RB = 12
RECENT_PERIODS = 4  # of which a vehicle reports the power, before the last


def scaled_power(over_noise: np.ndarray) -> np.ndarray:
    """10 log(1 + power / noise) / 100 dB, at most 1.

    Zero is the noise floor, where float32 is finest: in dBm the quietest subchannels would tie.
    """
    scaled = np.log1p(over_noise)
    scaled *= 10 / math.log(10) / POWER_SCALE_DB
    return np.minimum(scaled, 1, out=scaled)


def watts(power_dbm: Any) -> Any:
    return 10 ** (power_dbm / 10 - 3)
