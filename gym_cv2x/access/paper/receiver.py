"""A config's receiver constants as the kernels want them, with powers in multiples of the noise."""

from typing import NamedTuple, Self

import numpy as np

from gym_cv2x.access.scales import SUBCARRIERS_PER_RB
from gym_cv2x.config import Config

_SUB_BANDS_IN_USE = {1: [0], 2: [0, 2], 3: [0, 1, 2]}  # two keep as far apart as they can


class Receiver(NamedTuple):
    emission: np.ndarray  # [band, band]: the paper's I, the share of power that leaks across
    sinr_threshold: float
    sensitivity: float
    awareness_m: float
    resource_elements: int  # across a subchannel

    @classmethod
    def of(cls, config: Config) -> Self:
        bands = np.array(_SUB_BANDS_IN_USE[config.sub_bands])
        mask_db = np.array([0, config.emission_adjacent_db, config.emission_second_db])
        return cls(
            (10 ** (mask_db[abs(bands[:, None] - bands)] / 10)).astype(np.float32),
            10 ** (config.sinr_threshold_db / 10),
            config.over_noise(config.sensitivity_dbm),
            config.awareness_m,
            SUBCARRIERS_PER_RB * config.resource_blocks,
        )
