"""One vehicle's spaces, marked with what they mean.

A model keeps its spaces through saving and loading, and most wrappers pass them on. So the mark
says what a model observes even where its env is gone. It is plain data, which loads anywhere.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from gym_cv2x.observe.layout import Layout, access_of
from gym_cv2x.observe.ranking import make_layout
from gym_cv2x.observe.selection import from_stored_form, stored_form

_STAMP, _MET = "gym_cv2x", "gym_cv2x_met"


def observation_space_of(layout: Layout, *rows: int) -> Any:
    """A `Box`, or a `Dict` of them. With `rows`, for so many vehicles."""
    low, high = (layout.as_given(np.tile(bound, (*rows, 1))) for bound in layout.bounds)
    if not layout.is_dict:
        return spaces.Box(low, high)
    return spaces.Dict([(name, spaces.Box(low[name], high[name])) for name in low])


def vehicle_spaces(layout: Layout, allow_keep: bool) -> tuple[Any, Any]:
    """The observation space and the action space."""
    pair = observation_space_of(layout), spaces.Discrete(layout.actions)
    stamp = {"features": stored_form(layout.features), "subchannels": layout.subchannels}
    stamp |= {"keeps": allow_keep, **layout.view, **access_of(layout)}
    stamp |= {"is_dict": True} if layout.is_dict else {}
    for space in pair:
        setattr(space, _STAMP, stamp)
    return pair


def stamp_on(space: Any) -> tuple[Layout, bool] | None:
    """The layout and `allow_keep` that a space was made for, if it is one of ours.

    A user's own features come without their code.
    """
    stamp = getattr(space, _STAMP, None)
    if stamp is None:
        return None
    return make_layout(**stamp | {"features": from_stored_form(stamp["features"])}), stamp["keeps"]


def mark_met(space: Any, met: Any) -> None:
    """Note on an action space how crowded the traffic is that a model with it trains on."""
    setattr(space, _MET, met)


def met_by(space: Any) -> Any:
    return getattr(space, _MET, None)
