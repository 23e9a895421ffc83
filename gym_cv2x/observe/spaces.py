"""One vehicle's spaces, marked with what they mean.

A model keeps its spaces through saving and loading, and most wrappers pass them on. So the mark
says what a model observes even where its env is gone. It is plain data, which loads anywhere.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from gym_cv2x.observe.layout import Layout, access_of
from gym_cv2x.observe.ranking import make_layout

_STAMP = "gym_cv2x"


def vehicle_spaces(layout: Layout, allow_keep: bool) -> tuple[spaces.Box, Any]:
    """The observation space and the action space."""
    pair = spaces.Box(0, 1, (layout.size,), np.float32), spaces.Discrete(layout.actions)
    stamp = {"features": layout.features, "subchannels": layout.subchannels, "keeps": allow_keep}
    stamp |= layout.view | access_of(layout)
    for space in pair:
        setattr(space, _STAMP, stamp)
    return pair


def stamp_on(space: Any) -> tuple[Layout, bool] | None:
    """The layout and `allow_keep` that a space was made for, if it is one of ours."""
    stamp = getattr(space, _STAMP, None)
    return None if stamp is None else (make_layout(**stamp), stamp["keeps"])
