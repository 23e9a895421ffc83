"""Fleet envs as Stable-Baselines3 must see them: as the spaces of one vehicle."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.envs.reward_wrappers import RewardWrappers
from gym_cv2x.errors import InputError, warn_user
from gym_cv2x.mobility.crowding import met_in
from gym_cv2x.observe.spaces import mark_met, vehicle_spaces
from gym_cv2x.policies.external.trained_on import trained_on


class OneVehicle(gym.Env[Any, Any]):
    """It is never stepped. Making it checks that the fleets can be trained on together."""

    def __init__(self, fleets: Any) -> None:
        self.fleets: list[Any] = list(fleets) if isinstance(fleets, Sequence) else [fleets]
        cores: list[Any] = [getattr(fleet, "unwrapped", None) for fleet in self.fleets]
        if not cores or not all(isinstance(core, FleetEnv) for core in cores):
            raise InputError(f"FleetPPO needs CV2X-Mode4-Fleet-v0 envs, not {fleets!r}.")
        self.layout, self.config = cores[0].layout, cores[0].config
        self.observation_space, self.action_space = own = _spaces_of_a_row(self.fleets[0])
        self._nothing = np.zeros(spaces.flatdim(self.observation_space), np.float32)
        views = {(core.layout, core.config.allow_keep) for core in cores}
        if len(views) > 1 or any(_spaces_of_a_row(fleet) != own for fleet in self.fleets):
            raise InputError(
                "The envs must share their features, view, subchannels, allow_keep and wrappers."
            )
        for fleet in self.fleets:
            _check_wrappers(fleet)
        mark_met(self.action_space, met_in(core.scenario for core in cores))

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return spaces.unflatten(self.observation_space, self._nothing), {}


def _spaces_of_a_row(fleet: Any) -> tuple[Any, Any]:
    """A space that a wrapper has replaced carries no stamp, since it is no longer our layout."""
    core, seen, chosen = fleet.unwrapped, fleet.observation_space, fleet.action_space
    observation_space, action_space = vehicle_spaces(core.layout, core.config.allow_keep)
    rows = core.action_space.shape
    boxes = list(seen.values()) if isinstance(seen, spaces.Dict) else [seen]
    has_rows = all(
        isinstance(box, spaces.Box) and len(box.shape) > 1 and box.shape[:1] == rows
        for box in boxes
    )
    if not (has_rows and isinstance(chosen, spaces.MultiDiscrete) and chosen.shape == rows):
        raise InputError(
            f"FleetPPO needs one row of values and one action for each vehicle, but {fleet} has "
            f"the spaces {seen} and {chosen}. Wrap it so that each row stays a vehicle's."
        )
    if seen != core.observation_space:
        observation_space = _first_row(seen)
    if chosen != core.action_space:
        action_space = spaces.Discrete(chosen.nvec[0])
    return observation_space, action_space


def _first_row(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return spaces.Dict([(name, _first_row(box)) for name, box in space.items()])
    return spaces.Box(space.low[0], space.high[0], dtype=space.dtype.type)


def _check_wrappers(fleet: Any) -> None:
    """Now, and not when the model has been trained and is compared."""
    RewardWrappers(fleet)
    if fleet.has_wrapper_attr("obs_rms"):
        raise InputError(
            "NormalizeObservation keeps statistics for each row of the fleet, so it cannot be "
            "applied to one vehicle. The features already lie between 0 and 1. To normalise them "
            "further, use VecNormalize(make_fleet_vec_env(...)) with a stock algorithm."
        )
    try:
        trained_on(None, fleet, takes_masks=False)
    except InputError as error:
        warn_user(f"Training can use these wrappers, but compare will refuse the model. {error}")
