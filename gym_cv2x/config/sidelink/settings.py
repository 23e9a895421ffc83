"""The combinations of power, MCS, copies and interval that an action chooses among."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from gym_cv2x.config.fields import numbers_in
from gym_cv2x.config.sidelink.declared import SidelinkFields
from gym_cv2x.config.sidelink.mcs import HIGHEST
from gym_cv2x.errors import InputError

MAX_SETTINGS = 256
MOST_COPIES = {"lte": 2, "nr": 4}


class Setting(NamedTuple):
    """How a reservation's packets are sent."""

    power_dbm: float
    mcs: int
    copies: int

    @property
    def rri_ms(self) -> None:
        """The interval is no choice."""


class SettingWithRate(NamedTuple):
    """The same where there are `rri_choices_ms`."""

    power_dbm: float
    mcs: int
    copies: int
    rri_ms: int


AnySetting: TypeAlias = Setting | SettingWithRate


def setting_of(values: Sequence[Any]) -> AnySetting:
    return Setting(*values) if len(values) == len(Setting._fields) else SettingWithRate(*values)


def settings_of(
    given: SidelinkFields, tx_power_dbm: float, checks_first_choice: bool
) -> tuple[AnySetting, ...]:
    """A class's own value takes the place of the first choice."""
    options: list[list[Any]] = []
    for name, own_name, own, most in (
        ("power_choices_dbm", "tx_power_dbm", tx_power_dbm, math.inf),
        ("mcs_choices", "mcs", given.mcs, HIGHEST[given.protocol]),
        ("copies_choices", "copies", given.copies, MOST_COPIES[given.protocol]),
        ("rri_choices_ms", "rri_ms", given.rri_ms, math.inf),
    ):
        listed = getattr(given, name)
        values = [own] if listed is None else numbers_in(listed)
        if (checks_first_choice and values[0] != own) or len(set(values)) < len(values):
            raise InputError(
                f"{name} must list each value once, and first {own_name}={own:g}, which the "
                "built-in policies use."
            )
        if max(own, *values) > most:
            culprit = own_name if own > most else name
            raise InputError(f"{culprit} must not exceed {most} under this protocol.")
        options.append([own, *values[1:]])
    if math.prod(map(len, options)) > MAX_SETTINGS:
        raise InputError(f"The choices make more than {MAX_SETTINGS} combinations.")
    axes = options if len(options[3]) > 1 else options[:3]
    return tuple(setting_of([dbm, *map(int, rest)]) for dbm, *rest in itertools.product(*axes))
