"""The standard's procedure on the paper's protocol, where the window is its one period."""

from typing import NamedTuple, Self

import numpy as np

from gym_cv2x.access.base import SILENT, Rule
from gym_cv2x.access.paper.decoding import Signals, overhear
from gym_cv2x.access.paper.spectrum import mean_of_history, sense_subchannels
from gym_cv2x.access.scales import RSRP_FLOOR_DBM, RSRP_SCALE_DB, SUBCARRIERS_PER_RB
from gym_cv2x.access.standard import choose_from_features
from gym_cv2x.channel.tiles import Tiles
from gym_cv2x.config import Config
from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lanes import LANES


class Procedure(NamedTuple):
    """A `Rule` of the standard's kind, with the constants that it needs."""

    keep: float
    rsrp_threshold_dbm: float  # infinite if nothing is excluded by its RSRP
    percent: int
    control_threshold: float  # the SINR at which a control message is decoded
    noise_dbm: float
    resource_elements: int  # across one subchannel

    @classmethod
    def of(cls, rule: Rule, config: Config) -> Self:
        return cls(
            float(rule.keep),
            np.inf if rule.rsrp_dbm is None else float(rule.rsrp_dbm),
            rule.percent,
            10 ** (config.control_threshold_db / 10),
            float(config.noise_dbm),
            SUBCARRIERS_PER_RB * config.resource_blocks,
        )


def draws_per_choice(rule: Rule) -> int:
    """The uniform numbers that one choice takes: a rank, a tie and, if it may keep, that."""
    return 2 + (rule.keep > 0)


@kernel
def choose_by_standard(
    signal_fields: Fields,
    history: np.ndarray,
    window: int,
    subframes: np.ndarray,
    due: np.ndarray,
    vehicles: np.ndarray,
    procedure_fields: Fields,
    uniform: np.ndarray,
) -> np.ndarray:
    """The subchannel of each of `vehicles`, which are among the `due`.

    Powers are rounded as the features are, so the policy chooses alike from an observation.
    """
    signals, procedure = Signals(*signal_fields), Procedure(*procedure_fields)
    count, subchannels = len(vehicles), signals.spectrum[0].shape[2] - 1
    # The standard draws before the last message, so only those who will move release.
    moves = np.zeros(len(subframes) + 1, np.bool_)  # the last is for "no sender"
    for vehicle in due:
        moves[vehicle] = True
    for row in range(count if procedure.keep > 0 else 0):
        if uniform[row] < procedure.keep and subframes[vehicles[row], 0] != SILENT:
            moves[vehicles[row]] = False

    shape = (count, subchannels)
    sender, heard = np.empty(shape, np.int32), np.zeros(shape, np.float32)
    mean_power, unsensed = np.empty(shape, np.float32), np.empty(shape, np.bool_)
    unread = mean_power  # until the mean is known, it takes the outputs that are not needed
    if procedure.rsrp_threshold_dbm < np.inf:
        control_messages = (sender, heard, unread)
        overhear(signal_fields, procedure.control_threshold, None, vehicles, control_messages)
    sense_subchannels(signals.spectrum, Tiles(*signals.tiles).place, vehicles, unread, unsensed)
    means = np.empty((count, history.shape[2], LANES), np.float32)
    mean_of_history(history, vehicles, window, means)
    rsrp, padded_means = np.zeros(shape), means.reshape(count, history.shape[2] * LANES)
    for row in range(count):
        for subchannel in range(subchannels):
            mean_power[row, subchannel] = padded_means[row, subchannel]
            if heard[row, subchannel] > 0 and not moves[sender[row, subchannel]]:
                rsrp[row, subchannel] = _scaled_rsrp(heard[row, subchannel], procedure)

    exclusion = (procedure.rsrp_threshold_dbm, procedure.percent, subchannels)
    draws = uniform[len(uniform) - 2 * count :].reshape(count, 2)
    chosen = choose_from_features(unsensed, rsrp, mean_power, True, *exclusion, True, draws)
    for row in range(count):
        if not moves[vehicles[row]]:
            chosen[row] = subframes[vehicles[row], 0]
    return chosen


@inlined
def _scaled_rsrp(power: float, procedure: Procedure) -> float:
    """TS 36.214 §5.1.29: the mean power of one resource element."""
    over_noise_db = np.float32(10) * np.log10(power / np.float32(procedure.resource_elements))
    above_floor_db = np.float32(procedure.noise_dbm) + over_noise_db - np.float32(RSRP_FLOOR_DBM)
    return min(max(float(above_floor_db / np.float32(RSRP_SCALE_DB)), 0), 1)
