"""The parameters of the standard's sidelink, and the grid of slots that follows from them."""

from gym_cv2x.config.sidelink.declared import (
    PRIORITIES,
    SIDELINK_FIELDS,
    WINDOW_MS,
    SidelinkFields,
)
from gym_cv2x.config.sidelink.grid import MAX_RESOURCES, Grid, check_resources, filled_in, grid_of
from gym_cv2x.config.sidelink.settings import (
    MOST_COPIES,
    AnySetting,
    Setting,
    SettingWithRate,
    setting_of,
)
from gym_cv2x.config.sidelink.times import interval_cautions, intervals_ms_of

__all__ = [
    "MAX_RESOURCES",
    "MOST_COPIES",
    "PRIORITIES",
    "SIDELINK_FIELDS",
    "WINDOW_MS",
    "AnySetting",
    "Grid",
    "Setting",
    "SettingWithRate",
    "SidelinkFields",
    "check_resources",
    "filled_in",
    "grid_of",
    "interval_cautions",
    "intervals_ms_of",
    "setting_of",
]
