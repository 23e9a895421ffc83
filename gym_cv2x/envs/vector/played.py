"""A learner's own function as the policy of the whole fleet."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.observe.layout import Layout
from gym_cv2x.policies.external.function import (
    FunctionPolicy,
    check_shows_masks,
    has_parameter,
    masks_from,
)


class PlayedFunction(FunctionPolicy):
    """It gets the observations of the due vehicles, and their masks, as the env gives its own."""

    def __init__(self, function: Callable[..., Any], layout: Layout, keeps: bool) -> None:
        if layout.is_dict:
            raise InputError(
                "A function is given flat observations. Make the env without observation_type, "
                "and name the features with layout.split; or play a Policy."
            )
        super().__init__(function, layout.features, keeps=keeps, batched=True, **layout.view)
        self._learner_layout, self._takes_masks = layout, has_parameter(function, "action_masks")
        self._allows_all = layout.is_ranked or not layout.traits.has_resources
        if self._takes_masks and not self._allows_all:
            check_shows_masks(self.features, "function")

    def _choose_flat(
        self, observations: np.ndarray, seen: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        keywords: dict[str, Any] = {"rng": rng} if self._takes_rng else {}
        if self._takes_masks and self._allows_all:
            keywords["action_masks"] = np.ones(
                (len(observations), self._learner_layout.actions), bool
            )
        elif self._takes_masks:
            keywords["action_masks"] = masks_from(seen, self.keeps, self._learner_layout)
        actions = np.asarray(self.function(observations, **keywords))
        if actions.shape != (len(observations),):
            raise InputError(
                f"{self!r} must return one action for each row of its observations, and returned "
                f"the shape {actions.shape} for {len(observations)} rows. There is a row for each "
                "vehicle that must choose, so their number varies."
            )
        return actions
