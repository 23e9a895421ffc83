"""In-band emission: TS 36.101 §6.5.2A.3, with the offsets of TR 36.885 A.1.1 for LTE."""

import numpy as np

from gym_cv2x.config.sidelink.transport_blocks import LTE_CONTROL_RBS, lte_data_rbs

_EVM = {2: 0.175, 4: 0.125, 6: 0.08}  # by bits per symbol
CONTROL_BOOST = 10**0.3  # TS 36.213 §14.1.1.5
_OFFSETS_DB = {"lte": (3, 6, 3, 3), "nr": (0, 0, 0, 0)}  # W, X, Y and Z


def boosted_densities(rbs: int) -> tuple[float, float]:
    """The power on an RB of LTE's control and of its data, over that of an even spread."""
    data_share = lte_data_rbs(rbs) / (lte_data_rbs(rbs) + LTE_CONTROL_RBS * CONTROL_BOOST)
    return (1 - data_share) * rbs / LTE_CONTROL_RBS, data_share * rbs / (rbs - LTE_CONTROL_RBS)


def power_shares(
    protocol: str,
    bits_per_symbol: int,
    subchannels: int,
    subchannel_rbs: int,
    leaks: bool,
    boosts_control: bool = False,
) -> np.ndarray:
    """[width, start, subchannel]: the share of a packet's power. Those in the packet sum to 1.

    With `boosts_control`, the subchannels come a second time: for the two RBs at their start, where
    control messages lie. Those shares are scaled up to a whole subchannel.
    """
    w_db, x_db, y_db, z_db = _OFFSETS_DB[protocol]
    rbs = np.arange(subchannels * subchannel_rbs)
    is_centre = abs(rbs - rbs[::-1]) <= 1
    shares = np.zeros(
        (subchannels + 1, subchannels, subchannels * (1 + boosts_control)), np.float32
    )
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
            by_subchannel = by_rb.reshape(subchannels, -1)
            if boosts_control:
                of_control, of_data = boosted_densities(length)
                by_rb[is_own] *= np.where(np.arange(length) < LTE_CONTROL_RBS, of_control, of_data)
                on_control_rbs = by_subchannel[:, :LTE_CONTROL_RBS].mean(axis=1)
                shares[width, start, subchannels:] = on_control_rbs * subchannel_rbs
            shares[width, start, :subchannels] = by_subchannel.sum(axis=1)
    return shares
