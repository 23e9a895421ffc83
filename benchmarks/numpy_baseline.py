"""The baseline of the speed ratios: one window over all pairs, in plain vectorised NumPy.

It has shadowing, path loss, sensing and decoding in float32, and leaves out mobility and policy.
"""

import numpy as np

from gym_cv2x import Config
from gym_cv2x.config.path_loss import winner_b1

DENSITY_PER_KM2 = 145
SHADOWING_MEMORY = 0.85  # about what city speeds give


class NumpyWindow:
    def __init__(self, vehicles: int) -> None:
        config = Config()
        self.rng = np.random.default_rng(1)
        side_m = 1000 * np.sqrt(vehicles / DENSITY_PER_KM2)
        self.x_m, self.y_m = self.rng.uniform(0, side_m, (2, vehicles)).astype(np.float32)
        self.subchannel = self.rng.integers(config.subchannels, size=vehicles)
        self.sends_on = np.float32(self.subchannel[:, None] == np.arange(config.subchannels))
        self.shadowing = np.zeros((vehicles, vehicles), np.float32)
        budget_dbm = config.tx_power_dbm + 2 * config.antenna_gain_db
        square_law, _, fourth_law = winner_b1(config.carrier_ghz, config.effective_antenna_height_m)
        self.at_1_m = [
            config.over_noise(budget_dbm - law.at_1_m_db) for law in (square_law, fourth_law)
        ]
        self.nepers = float(config.shadowing_std_db * np.log(10) / 10)
        self.threshold = 10 ** (config.sinr_threshold_db / 10)

    def __call__(self) -> int:
        """The links decoded within 300 m."""
        apart_m2 = np.subtract.outer(self.x_m, self.x_m) ** 2
        apart_m2 += np.subtract.outer(self.y_m, self.y_m) ** 2
        apart_m2 = apart_m2.clip(min=3**2)
        lower = np.tril(self.rng.standard_normal(apart_m2.shape, np.float32), -1)
        innovation = (1 - SHADOWING_MEMORY**2) ** 0.5 * (lower + lower.T)
        self.shadowing = SHADOWING_MEMORY * self.shadowing + innovation
        median = np.minimum(self.at_1_m[0] / apart_m2, self.at_1_m[1] / apart_m2**2)
        received = median * np.exp(self.nepers * self.shadowing)
        np.fill_diagonal(received, 0)
        interference = (received @ self.sends_on).take(self.subchannel, axis=1) - received
        is_listening = np.not_equal.outer(self.subchannel, self.subchannel)
        is_decoded = is_listening & (received > self.threshold * (1 + interference))
        return int(np.count_nonzero(is_decoded & (apart_m2 <= 300**2)))
