"""Each protocol's own procedure, under one name."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.contention import Contention
from gym_cv2x.policies.rules.release14 import Release14
from gym_cv2x.policies.rules.table import named
from gym_cv2x.policies.rules.top_k import TopK


@named("standard")
class Standard(Policy):
    """K = 30 on the paper's protocol, `3gpp` under LTE and NR, and CSMA/CA under 802.11p."""

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Without an env, an observation is taken to be of the paper's protocol."""
        return TopK().choose(seen, rng)

    def for_protocol(self, config: Config) -> Policy:
        if not config.traits.has_resources:
            return Contention()
        return Release14() if config.traits.has_selection_window else TopK()

    def on(self, env: Any) -> Any:
        own = self.for_protocol(env.unwrapped.config)
        return own._copy_with(_rng=copy.deepcopy(self._rng)).on(env)  # noqa: SLF001

    def check_runs(self, config: Config) -> None:
        """It runs under all."""
