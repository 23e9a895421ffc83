"""In-band emission: TS 36.101 §6.5.2A.3, with the offsets of TR 36.885 A.1.1 for LTE."""

import numpy as np

_EVM = {2: 0.175, 4: 0.125, 6: 0.08}  # by bits per symbol
_OFFSETS_DB = {"lte": (3, 6, 3, 3), "nr": (0, 0, 0, 0)}  # W, X, Y and Z


def power_shares(
    protocol: str, bits_per_symbol: int, subchannels: int, subchannel_rbs: int, leaks: bool
) -> np.ndarray:
    """[width, start, subchannel]: the share of a packet's power. Those in the packet sum to 1."""
    w_db, x_db, y_db, z_db = _OFFSETS_DB[protocol]
    rbs = np.arange(subchannels * subchannel_rbs)
    is_centre = abs(rbs - rbs[::-1]) <= 1
    shares = np.zeros((subchannels + 1, subchannels, subchannels), np.float32)
    for width in range(1, subchannels + 1):
        for start in range(subchannels - width + 1):
            first, length = start * subchannel_rbs, width * subchannel_rbs
            outside_rbs = np.maximum(first - rbs, rbs - (first + length - 1))
            is_own = outside_rbs <= 0
            floor_db = -25 - 10 * np.log10(len(rbs) / length) - x_db
            slope_db = 20 * np.log10(_EVM[bits_per_symbol]) - 3 - 5 * (outside_rbs - 1) / length
            leaked = 10 ** (np.maximum(floor_db, slope_db - w_db) / 10)
            leaked += is_own[::-1] * 10 ** ((-25 - y_db) / 10)  # the IQ image
            leaked += is_centre * 10 ** ((-25 - z_db) / 10)  # the carrier
            by_rb = np.where(is_own, 1, leaked * leaks) / length
            shares[width, start] = by_rb.reshape(subchannels, -1).sum(axis=1)
    return shares
