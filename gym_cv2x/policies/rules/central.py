"""A centralised scheduler, to show how much room the decentralised ones leave."""

from typing import Any, Self

import numpy as np

from gym_cv2x.access.protocols import ACCESSES
from gym_cv2x.config import Config, checked_number
from gym_cv2x.observe.selection import no_resources
from gym_cv2x.policies.centralised import CentralisedPolicy, WholeFleet
from gym_cv2x.policies.rules.table import named


@named("central")
class Central(CentralisedPolicy):
    """Centralised: each due vehicle takes the subchannel with which the fleet decodes most links.

    It knows this window's power on every link and every running reservation, which no vehicle
    does. The due vehicles choose in a random order, and each sees the choices before it. A
    subchannel's worth is the vehicle's own links decoded there, less the links that it would
    destroy or, by half duplex, miss. Ties break at random. Timers and forbidden subchannels are as
    for any other policy.

    It is not an upper bound: it looks neither ahead nor back, and moves only who is due. It counts
    the primary sub-band alone, since the copies are blind, and one message for each receiver and
    subchannel, which is all there can be at an SINR threshold of 0 dB or more. It reads an error
    curve as a threshold where half of the messages are lost.

    On the sidelink it plans each grant's first copy, and weighs each link by a smooth chance of
    being decoded. A link within a group weighs as 30 others. It takes the first of any choices of
    power and the like, unless its name fixes another, as in "central:copies=2".

    It reads the simulator, not observations: call `Central().on(env).predict(observation)`.

    Args:
        keep: 1 lets a vehicle keep its subchannel where that is best, as `allow_keep` does.
    """

    _setting = 0

    def __init__(self, keep: int = 0) -> None:
        is_flag = isinstance(keep, bool | np.bool_)
        self.keeps = bool(keep if is_flag else checked_number("keep", keep, 0, 1, whole=True))

    def choose_centrally(
        self, fleet: WholeFleet, vehicles: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        order, choices = rng.permutation(len(vehicles)), np.empty(len(vehicles), np.int64)
        settings = self._settings_of(fleet, vehicles[order], rng)
        choices[order] = fleet.best_actions(vehicles[order], rng, settings)
        return choices

    def with_setting(self, index: int) -> Self:
        """Internal: a copy that sends with this one of the config's settings."""
        return self._copy_with(_setting=index)

    def _settings_of(
        self, fleet: WholeFleet, vehicles: np.ndarray, rng: np.random.Generator
    ) -> Any:
        return self._setting

    def check_runs(self, config: Config) -> None:
        if not ACCESSES[config.protocol].can_plan:
            raise no_resources(f"{self!r} plans resources", config)

    def __repr__(self) -> str:
        return "Central(keep=1)" if self.keeps else "Central()"
