"""A plain rule for the rate, the power and the data rate, by how crowded the road is."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from gym_cv2x.config import AnySetting, Config, checked_number
from gym_cv2x.config.keywords import with_keywords_of
from gym_cv2x.errors import InputError
from gym_cv2x.observe.features import COUNT_SCALE
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.centralised import WholeFleet
from gym_cv2x.policies.rules.central import Central
from gym_cv2x.policies.rules.cheapest import Cheapest
from gym_cv2x.policies.rules.table import named

USUAL_NEIGHBOURS = 30
_DB_PER_E_FOLD = 10  # so that powers are as far apart as periods and data rates are
_LIMITS = {
    **{"usual_ms": (1, 1000), "ms_exponent": (0, 10), "dither": (0, 10)},
    **{"usual_dbm": (-40, 60), "db_per_decade": (-100, 100)},
    **{"usual_mbps": (3, 27), "mbps_exponent": (-10, 10)},
}


@dataclasses.dataclass
class Pace:
    """The setting that a number of neighbours calls for. `Paced` describes the fields."""

    usual_ms: float = 50.0
    ms_exponent: float = 0.7
    usual_dbm: float = 23.0
    db_per_decade: float = 0.0
    usual_mbps: float = 6.0
    mbps_exponent: float = 0.0
    dither: float = 0.0

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            setattr(self, name, checked_number(name, getattr(self, name), *limits))

    def nearest(
        self, choices: Mapping[str, np.ndarray], counts: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """For each of these values of `neighbour_count`, the index of a setting."""
        crowding = (COUNT_SCALE * counts[:, None] + 1) / USUAL_NEIGHBOURS
        period_ms = self.usual_ms * crowding**self.ms_exponent
        period_ms = period_ms * np.exp(self.dither * rng.standard_normal(crowding.shape))
        power_dbm = self.usual_dbm + self.db_per_decade * np.log10(crowding)
        misfit = abs(np.log(choices["rri_ms"] / period_ms))
        misfit += abs(choices["power_dbm"] - power_dbm) / _DB_PER_E_FOLD
        if "data_rate_mbps" in choices:
            rate_mbps = self.usual_mbps * crowding**self.mbps_exponent
            misfit += abs(np.log(choices["data_rate_mbps"] / rate_mbps))
        return np.asarray(misfit.argmin(axis=1))

    def arguments(self) -> list[str]:
        """Those that differ from the defaults, as in a call."""
        usual = vars(Pace())
        return [f"{name}={value:g}" for name, value in vars(self).items() if value != usual[name]]


def _by_field(settings: Sequence[AnySetting]) -> dict[str, np.ndarray]:
    return dict(zip(settings[0]._fields, np.transpose(settings), strict=True))


def _check_has_rates(policy: Policy, config: Config) -> None:
    if len({setting.rri_ms for setting in config.settings}) < 2:
        raise InputError(f"{policy!r} chooses among rri_choices_ms. Give some, such as 100/50/200.")


@named("paced")
class Paced(Cheapest):
    """Takes the setting that is nearest to what its number of neighbours calls for.

    The *crowding* c is (its neighbours + 1) / 30. On the sidelink it chooses its resource as
    `Cheapest` does. The other arguments are those of `Cheapest`.

    Args:
        usual_ms: The period that it wants at a crowding of 1.
        ms_exponent: That period is multiplied by c to this power.
        usual_dbm: The power that it wants at a crowding of 1.
        db_per_decade: What is added to that for each factor of ten in c.
        usual_mbps: Under 802.11p, the data rate that it wants at a crowding of 1.
        mbps_exponent: That data rate is multiplied by c to this power.
        dither: The spread of a random factor on the period, as a natural logarithm. Under 802.11p
            a change of period parts two hidden senders whose frames collide every time.
    """

    _choices: Mapping[str, np.ndarray] = {}  # by field, once it knows its config

    @with_keywords_of(Pace.__init__, Cheapest.__init__)
    def __init__(self, **arguments: Any) -> None:
        self.pace = Pace(**{name: arguments.pop(name) for name in _LIMITS if name in arguments})
        super().__init__(**arguments)
        self.features = (*self.features, "neighbour_count")

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        if not self._choices:
            raise InputError(f"{self!r} must know the env's settings: use policy.on(env).")
        settings = self.pace.nearest(self._choices, seen["neighbour_count"], rng)
        if "own" not in self.features:  # 802.11p has no resources
            return settings
        return np.asarray(settings * seen["own"].shape[1] + super().choose(seen, rng))

    def for_protocol(self, config: Config) -> Self:
        features = self.features if config.traits.has_resources else ("neighbour_count",)
        return self._copy_with(features=features, _choices=_by_field(config.settings))

    def on(self, env: Any) -> Self:
        self.check_runs(env.unwrapped.config)
        return Policy.on(self.for_protocol(env.unwrapped.config), env)

    def check_runs(self, config: Config) -> None:
        _check_has_rates(self, config)

    def __repr__(self) -> str:
        costs = self._changes_from(Cheapest())
        return f"Paced({', '.join(self.pace.arguments() + costs)})"


@named("central-paced")
class CentralPaced(Central):
    """Centralised: the resources of `Central`, with the period and power that `Paced` takes.

    The other arguments are those of `Paced`.

    Args:
        keep: 1 lets a vehicle keep its resource where that is best.
    """

    features = ("own", "neighbour_count")

    @with_keywords_of(Pace.__init__)
    def __init__(self, keep: int = 0, **pace: Any) -> None:
        super().__init__(keep)
        self.pace = Pace(**pace)

    def _settings_of(
        self, fleet: WholeFleet, vehicles: np.ndarray, rng: np.random.Generator
    ) -> Any:
        counts = fleet.measured(vehicles, "neighbour_count")
        return self.pace.nearest(_by_field(fleet.config.settings), counts, rng)

    def check_runs(self, config: Config) -> None:
        super().check_runs(config)
        _check_has_rates(self, config)

    def __repr__(self) -> str:
        return f"CentralPaced({', '.join(['keep=1'] * self.keeps + self.pace.arguments())})"
