"""The standard's sensing-based selection: TS 36.213 §14.1.1.6 and TS 38.214 §8.1.4."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gym_cv2x.access.scales import RSRP_FLOOR_DBM
from gym_cv2x.access.standard import DEFAULT_PERCENT, choose_from_features
from gym_cv2x.config import Config, checked_number
from gym_cv2x.config.protocols import NR_PERCENTS
from gym_cv2x.errors import InputError
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.selection import AnyProtocolFeatures, Listed, no_resources
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.table import named
from gym_cv2x.policies.rules.top_k import kept_at_random

MAX_KEEP = 0.8  # the largest probResourceKeep that the standard allows
_DEFAULT_LAYOUT = Layout()


@named("3gpp")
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

    def check_runs(self, config: Config) -> None:
        if not config.traits.has_resources:
            raise no_resources(f"{self!r} chooses resources", config)
        if self.percent not in config.traits.percents:
            raise InputError(f"{self!r}: percent is NR's, and is 20 under any other protocol.")
        self.check_fits(config.resources)

    def on(self, env: Any) -> Self:
        """It does without `released` where the env has none."""
        is_missing = "released" not in env.unwrapped.layout.features
        return Policy.on(self._copy_with(features=self._basic()) if is_missing else self, env)

    def _split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        if self._layout is None and observations.shape[-1] == Layout(self._basic()).size:
            return Policy._split(self._copy_with(features=self._basic()), observations)  # noqa: SLF001
        return super()._split(observations)

    def _basic(self) -> tuple[Listed, ...]:
        return tuple(name for name in self.features if name != "released")

    def _move(
        self, seen: Mapping[str, np.ndarray], released: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        traits, unsensed = (
            (self._layout or _DEFAULT_LAYOUT).traits,
            np.asarray(seen["unsensed"] != 0),
        )
        candidates = unsensed.shape[1]
        if traits.has_selection_window:  # resources that the packet does not fit read as unsensed
            candidates -= int(unsensed.sum(axis=1).max())
        rsrp, threshold_dbm = np.zeros(unsensed.shape), np.inf
        if self.rsrp_dbm is not None:
            rsrp[:], threshold_dbm = seen["rsrp"], float(self.rsrp_dbm)
            if released is not None:
                rsrp *= released == 0
        return choose_from_features(
            unsensed,
            rsrp,
            np.ascontiguousarray(seen["mean_power"], np.float32),
            False,
            threshold_dbm,
            self.percent,
            candidates,
            traits.ranks_by_rssi,
            rng.random((len(unsensed), 2)),
        )

    def __repr__(self) -> str:
        threshold = "None" if self.rsrp_dbm is None else f"{self.rsrp_dbm:g}"
        percent = f", percent={self.percent}" * (self.percent != DEFAULT_PERCENT)
        return f"Release14(keep={self.keep:g}, rsrp_dbm={threshold}{percent})"


def remark_on(policy: Policy) -> str | None:
    """For the standard's procedure as it comes, which is weaker than a reviewer will expect."""
    if type(policy) is not Release14 or vars(policy) != vars(Release14()):
        return None
    return (
        f"It starts from an RSRP threshold of {policy.rsrp_dbm:g} dBm. On the highway with the "
        "default path loss, 3gpp:rsrp_dbm=-128 is 4 to 5 pp better under LTE and NR, and 6 under "
        "the paper's protocol."
    )
