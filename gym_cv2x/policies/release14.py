"""The standard's sensing-based selection: TS 36.213 §14.1.1.6 and TS 38.214 §8.1.4."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gym_cv2x.access.pool import DEFAULT_PERCENT, SUBCARRIERS_PER_RB, Rule
from gym_cv2x.access.standard_choice import Procedure, exclude_reserved
from gym_cv2x.access.windows import WindowSimulator
from gym_cv2x.config import Config, checked_number
from gym_cv2x.errors import InputError
from gym_cv2x.features import RSRP_FLOOR_DBM, AnyProtocolFeatures, Layout, measure
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.top_k import among_quietest, kept_at_random
from gym_cv2x.simulator import Simulator

MAX_KEEP = 0.8  # the largest probResourceKeep that the standard allows
NR_PERCENTS = (20, 35, 50)


class Release14(Policy):
    """The procedure of the protocol in use, named `3gpp`. On the paper's protocol it is LTE's.

    1. Exclude the resources in whose slot the vehicle was sending (step 5).
    2. Exclude those reserved by a decoded control message whose RSRP is above `rsrp_dbm` (step 6).
    3. While fewer than 20% of all resources remain, raise that threshold by 3 dB (step 7).
    4. Except in NR, take the 20% of all with the lowest linear mean RSSI over 1 s (steps 8 and 9).
    5. Pick one of them at random, or with probability `keep` stay where it is.

    On the paper's protocol there is one period, the window. So steps 5 and 6 reach back one window,
    and the selection window is the whole next one. The last control message before a vehicle moves
    reserves nothing.

    Args:
        keep: The probability of keeping its resource when the counter ends, from 0 to 0.8.
        rsrp_dbm: The first threshold, per resource element. None turns steps 6 and 7 off.
        percent: NR's X in place of the 20%: 20, 35 or 50.
    """

    percent = DEFAULT_PERCENT

    def __init__(
        self, keep: float = 0.0, rsrp_dbm: float | None = -110, percent: int = DEFAULT_PERCENT
    ) -> None:
        self.keep: float = checked_number("keep", keep, 0, MAX_KEEP)
        self.keeps = self.keep > 0
        self.rsrp_dbm: float | None = None
        self.features = ("mean_power", "unsensed", "own")
        if rsrp_dbm is not None:
            self.rsrp_dbm = checked_number("rsrp_dbm", rsrp_dbm, RSRP_FLOOR_DBM, 0)
            self.features = AnyProtocolFeatures(
                ("mean_power", "rsrp", "unsensed", "own", "released")
            )
        if percent not in NR_PERCENTS:
            raise InputError(f"percent must be 20, 35 or 50, not {percent!r}.")
        if percent != DEFAULT_PERCENT:
            self.percent = int(percent)

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        # An observation does not say which of those who are due will keep. Most then do.
        choices = self._move(seen, None if self.keeps else seen.get("released"), rng)
        return kept_at_random(choices, seen["own"], self.keep, rng) if self.keeps else choices

    def choose_in_simulator(
        self, simulator: Simulator, vehicles: np.ndarray, rng: np.random.Generator
    ) -> Any:
        if not isinstance(simulator, WindowSimulator):
            return self.choose(measure(simulator, self._basic(), vehicles), rng)
        if procedure := self.window_rule(simulator.config):
            return simulator.choose_by_standard(vehicles, procedure, rng)
        seen = measure(simulator, self.features, vehicles)
        if not (self.keeps and self._chooses_as(Release14)):
            return self.choose(seen, rng)
        own = simulator.own(vehicles)  # the draw to keep comes first, as it does with steps 6 and 7
        stays = (rng.random(len(vehicles)) < self.keep) & (own >= 0)
        return np.where(stays, own, self._move(seen, None, rng))

    def window_rule(self, config: Config) -> Procedure | None:
        if self.rsrp_dbm is None or not self._chooses_as(Release14):
            return None
        return Procedure(
            float(self.keep),
            float(self.rsrp_dbm),
            self._needed(config.subchannels),
            10 ** (config.control_threshold_db / 10),
            float(config.noise_dbm),
            SUBCARRIERS_PER_RB * config.resource_blocks,
        )

    def check_runs(self, config: Config) -> None:
        if self.percent != DEFAULT_PERCENT and config.protocol != "nr":
            raise InputError(f"{self!r}: percent is NR's, and is 20 under any other protocol.")
        self.check_fits(config.resources)

    def sidelink_rule(self, config: Config) -> Rule | None:
        rule = Rule(0, self.keep, self.rsrp_dbm, self.percent)
        return rule if self._chooses_as(Release14) else None

    def on(self, env: Any) -> Self:
        """It does without `released` where the env has none."""
        is_missing = "released" not in env.unwrapped.layout.features
        return Policy.on(self._copy_with(features=self._basic()) if is_missing else self, env)

    def _split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        if self._layout is None and observations.shape[-1] == Layout(self._basic()).size:
            return Policy._split(self._copy_with(features=self._basic()), observations)  # noqa: SLF001
        return super()._split(observations)

    def _basic(self) -> tuple[str, ...]:
        return tuple(name for name in self.features if name != "released")

    def _needed(self, candidates: int) -> int:
        return max(1, -(-self.percent * candidates // 100))

    def _move(
        self, seen: Mapping[str, np.ndarray], released: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        remaining = seen["unsensed"] == 0
        protocol = "paper" if self._layout is None else self._layout.protocol
        # The sidelink's resources that the packet does not fit read as unsensed too.
        candidates = remaining.shape[1] if protocol == "paper" else remaining.sum(axis=1).min()
        needed = self._needed(int(candidates))
        if self.rsrp_dbm is not None:
            rsrp = np.array(seen["rsrp"], float)
            if released is not None:
                rsrp *= released == 0
            exclude_reserved(remaining, rsrp, float(self.rsrp_dbm), needed)
        power = np.where(remaining, seen["mean_power"], np.float32(np.inf))
        return among_quietest(power, power.shape[1] if protocol == "nr" else needed, rng)

    def __repr__(self) -> str:
        threshold = "None" if self.rsrp_dbm is None else f"{self.rsrp_dbm:g}"
        percent = f", percent={self.percent}" * (self.percent != DEFAULT_PERCENT)
        return f"Release14(keep={self.keep:g}, rsrp_dbm={threshold}{percent})"
