"""The standard's selection, at the rate that SAE J2945/1 sets by the density."""

from collections.abc import Mapping

import numpy as np

from gym_cv2x.access.standard import DEFAULT_RSRP_DBM
from gym_cv2x.config import Config
from gym_cv2x.errors import InputError
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.contention import RateAndPower
from gym_cv2x.policies.rules.release14 import Release14
from gym_cv2x.policies.rules.table import named


@named("j2945")
class RateByDensityRule(Release14):
    """`3gpp`, with that one of `rri_choices_ms` which is nearest to J2945/1's time between packets.

    It acts every 100 ms, and not only when a vehicle is due, so it cannot step an env. Under
    802.11p it is CSMA/CA with J2945/1's rate and power, which need be none of the choices.
    """

    def __init__(self, keep: float = 0.0, rsrp_dbm: float | None = DEFAULT_RSRP_DBM) -> None:
        super().__init__(keep, rsrp_dbm)

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        raise InputError(
            f"{self!r} runs only inside the simulator: in compare, or as a background."
        )

    def for_protocol(self, config: Config) -> Policy:
        return self if config.traits.has_resources else RateAndPower()

    def check_runs(self, config: Config) -> None:
        if not config.traits.has_resources and vars(self) == vars(RateByDensityRule()):
            RateAndPower().check_runs(config)
            return
        if config.traits.has_resources and config.rri_choices_ms is None:
            raise InputError(
                f"{self!r} chooses among rri_choices_ms, so give some, such as 100/200/400/600. "
                "To put every policy under that rule, set congestion_control='j2945' instead."
            )
        super().check_runs(config)

    def __repr__(self) -> str:
        return super().__repr__().replace("Release14", "J2945")
