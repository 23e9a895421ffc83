"""Every parameter of a simulation: frozen, validated, with its unit in its name."""

from gym_cv2x.config.declared import MAX_SUBCHANNELS, MAX_VEHICLES
from gym_cv2x.config.fields import checked_number
from gym_cv2x.config.parameters import (
    LATER_FIELDS,
    AnySetting,
    Config,
    checked_field,
    make_config,
    refuse_unknown,
    setting_of,
    without_later_defaults,
)

__all__ = [
    "LATER_FIELDS",
    "MAX_SUBCHANNELS",
    "MAX_VEHICLES",
    "AnySetting",
    "Config",
    "checked_field",
    "checked_number",
    "make_config",
    "refuse_unknown",
    "setting_of",
    "without_later_defaults",
]
