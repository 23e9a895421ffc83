"""A rule that always sends with one of the settings that an agent could choose among."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from gym_cv2x.config import AnySetting, Config
from gym_cv2x.config.csma.stations import CsmaSetting
from gym_cv2x.config.sidelink import SettingWithRate
from gym_cv2x.errors import InputError
from gym_cv2x.observe.layout import Layout
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.rules.central import Central

SETTING_FIELDS = tuple(dict.fromkeys(SettingWithRate._fields + CsmaSetting._fields))


class FixedSetting(Policy):
    """`policy` with other values for some of `SETTING_FIELDS`, as in "3gpp:power_dbm=13"."""

    def __init__(self, policy: Policy, **changes: Any) -> None:
        self.policy, self.changes = policy, changes
        self.features, self.keeps, self.centralised = (
            policy.features,
            policy.keeps,
            policy.centralised,
        )

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        if self._layout is None:
            raise InputError(f"{self!r} must know the env's settings: use policy.on(env).")
        first = self.index_in(self._layout.settings) * self._layout.columns
        return first + self.policy.choose(seen, rng)

    def for_protocol(self, config: Config) -> Policy:
        inner = self.policy.for_protocol(config)
        if isinstance(inner, Central):  # which plans with the setting
            return inner.with_setting(self.index_in(config.settings))
        return self if inner is self.policy else FixedSetting(inner, **self.changes)

    def on_layout(self, layout: Layout) -> Self:
        """A copy that knows the settings of an episode."""
        return self._copy_with(_layout=layout)

    def on(self, env: Any) -> Any:
        self.check_runs(env.unwrapped.config)
        if isinstance(self.policy, Central):
            return self.for_protocol(env.unwrapped.config).on(env)
        bound = self.policy.on(env)
        return self._copy_with(policy=bound, features=bound.features, _layout=env.unwrapped.layout)

    def check_runs(self, config: Config) -> None:
        self.index_in(config.settings)
        self.policy.check_runs(config)

    def index_in(self, settings: Sequence[AnySetting]) -> int:
        are_choices = settings and self.changes.keys() <= set(settings[0]._fields)
        if are_choices and (wanted := settings[0]._replace(**self.changes)) in settings:
            return settings.index(wanted)
        raise InputError(
            f"{self!r} needs those values among the choices: power_choices_dbm and rri_choices_ms, "
            "the sidelink's mcs_choices and copies_choices, or 802.11p's data_rate_choices_mbps "
            "and contention_window_choices. To change them for every policy, set tx_power_dbm and "
            "its like."
        )

    def __repr__(self) -> str:
        changes = ", ".join(f"{name}={value}" for name, value in self.changes.items())
        return f"{self.policy!r} with {changes}"
