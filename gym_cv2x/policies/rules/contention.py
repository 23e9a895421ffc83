"""802.11p's own procedure, in which a policy has nothing to choose, and its congestion control."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.config.csma.stations import check_control_fits
from gym_cv2x.errors import InputError
from gym_cv2x.observe.selection import Listed
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.table import named


class Contention(Policy):
    """CSMA/CA with the config's own power, data rate, contention window and period."""

    features: tuple[Listed, ...] = ("busy_ratio",)
    congestion_control: str | None = None

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        if self.congestion_control:
            raise InputError(
                f"{self!r} acts every 100 ms, so it runs only inside the simulator: in compare, or "
                "as a background."
            )
        return np.zeros(len(next(iter(seen.values()))), np.int64)

    def on(self, env: Any) -> Self:
        return Policy.on(self._copy_with(features=env.unwrapped.layout.features), env)

    def check_runs(self, config: Config) -> None:
        if config.traits.has_resources:
            raise InputError(
                f"{self!r} is 802.11p's, and cannot run under protocol={config.protocol!r}."
            )
        if self.congestion_control and config.congestion_control not in (
            False,
            self.congestion_control,
        ):
            raise InputError(
                f"{self!r} has a congestion control of its own, so it does not go with "
                f"congestion_control={config.congestion_control!r}."
            )
        for kind in config.station_kinds:
            check_control_fits(self.congestion_control, kind, config.header_bytes)


@named("dcc-reactive")
class ReactiveDcc(Contention):
    """ETSI TS 102 687 annex A: five states by the busy ratio, each with a least gap."""

    congestion_control = "reactive"


@named("dcc-adaptive")
class AdaptiveDcc(Contention):
    """ETSI TS 102 687 §5.4: a duty cycle that steers the busy ratio towards 68%."""

    congestion_control = "adaptive"


class RateAndPower(Contention):
    """SAE J2945/1: the rate by the density, and the power by the busy ratio."""

    congestion_control = "j2945"
