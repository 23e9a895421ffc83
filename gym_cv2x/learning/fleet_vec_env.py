"""The fleet as a Stable-Baselines3 `VecEnv`, on which a stock algorithm trains a shared policy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gym_cv2x.config import checked_number
from gym_cv2x.config.keywords import with_keywords_of
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.envs.base import Mode4Env
from gym_cv2x.envs.learners import LearningFleet
from gym_cv2x.errors import InputError
from gym_cv2x.observe.spaces import vehicle_spaces
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.idle_options import warn_of_idle_options
from gym_cv2x.policies.names import make_policy
from gym_cv2x.policies.scheduler import checked_choices

MAX_SUB_ENVS = 4096
VEHICLES_PER_SUB_ENV = 12.5  # a tenth of them are due in the average window
CITY_VEHICLES = (200, 1000)


@with_keywords_of(Mode4Env.__init__)
def make_fleet_vec_env(
    num_envs: int = 64, *, seed: int | None = None, **arguments: Any
) -> "FleetVecEnv":
    """A `VecEnv` in which each sub-env is one reservation of one vehicle.

    Call `play(model)` on it, so that all other vehicles follow the model as it learns. Until then
    they run `background`.

    A sub-env's next observation is another vehicle's. So every step ends an episode, nothing is
    bootstrapped, and `gamma` has no effect: the model learns the reward of one reservation.

    Args:
        num_envs: The number of sub-envs. As many fleets run as it takes to fill them.
        seed: Of the episodes. A model's `seed` replaces it.
        reward: By default the task's, or "added_links".

    The other arguments are those of `VehicleEnv`. The default city is made large enough to fill
    the sub-envs, which is the fastest. A model may fail in a much smaller one, which is quieter:
    give `compare` the same `n_vehicles`, which is `config.n_vehicles` of the result.
    """
    num_envs = checked_number("num_envs", num_envs, 1, MAX_SUB_ENVS, whole=True)
    traffic = ("task", "scenario", "trace", "n_vehicles")
    is_default_city = all(arguments.get(name) is None for name in traffic)
    if is_default_city and not traits_of(arguments).has_selection_window:
        arguments["n_vehicles"] = int(np.clip(VEHICLES_PER_SUB_ENV * num_envs, *CITY_VEHICLES))
    if arguments.get("reward") is None and arguments.get("task") is None:
        arguments["reward"] = traits_of(arguments).usual_fleet_reward
    return FleetVecEnv(num_envs, seed, arguments)


class FleetVecEnv(VecEnv):
    """What `make_fleet_vec_env` returns: Stable-Baselines3's `VecEnv`, with `play`."""

    ends_every_step = True

    def __init__(self, num_envs: int, seed: int | None, arguments: dict[str, Any]) -> None:
        if arguments.get("render_mode") is not None:
            raise InputError("The fleet's VecEnv is not drawn. Render CV2X-Mode4-Fleet-v0 instead.")
        first = LearningFleet(**arguments)
        self._fleets, self._arguments = [first], arguments
        self.layout, self.config, self.render_mode = first.layout, first.config, None
        self._played: Policy | None = None
        self._rng, self._next_seed = np.random.default_rng(), seed
        self._offers: list[np.ndarray] = []  # by fleet
        super().__init__(num_envs, *vehicle_spaces(self.layout, self.config.allow_keep))

    def play(self, model: Any) -> None:
        """Let every vehicle outside the sub-envs follow `model`, or any policy, as it changes."""
        policy = make_policy(model, self._fleets[0].task)
        policy.check_runs(self.config)
        warn_of_idle_options(policy, self.config)
        self._played = policy
        for fleet in self._fleets:
            fleet.play(policy)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the `seed` of the next `reset`. The episodes draw seeds of 2³² or more from it."""
        self._next_seed = seed
        return [seed] * self.num_envs

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Set the `options` of the episodes that the next `reset` starts, such as "start_s"."""
        if isinstance(options, list) and (not options or options != options[:1] * len(options)):
            raise InputError("The sub-envs share their fleets, so all must get the same options.")
        super().set_options(options)

    def reset(self) -> Any:
        if self._next_seed is not None:
            self._rng, self._next_seed = np.random.default_rng(self._next_seed), None
        del self._fleets[1:]
        options = self._options[0]
        self._reset_options()  # as in Stable-Baselines3, they serve one reset
        self._fleets[0].start(self._rng.spawn(1)[0], options)
        return self._offer(options)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = checked_choices(actions, (self.num_envs,), self.layout.actions)

    def step_wait(self) -> VecEnvStepReturn:
        if not self._offers:
            raise InputError("Call reset() before step().")
        shares = np.split(self._actions, np.cumsum([len(offer) for offer in self._offers])[:-1])
        ran = [fleet.run(share) for fleet, share in zip(self._fleets, shares, strict=False)]
        rewards, replaced = map(np.concatenate, zip(*ran, strict=True))
        infos = [
            {
                "episode": {"r": float(reward), "l": 1},
                "replaced": bool(was_replaced),
                "terminal_observation": self.layout.as_given(
                    observation
                ),  # never bootstrapped from
                "TimeLimit.truncated": False,
            }
            for reward, was_replaced, observation in zip(
                rewards, replaced, np.concatenate(self._offers), strict=True
            )
        ]
        return self._offer(), rewards.astype(np.float32), np.ones(self.num_envs, bool), infos

    def action_masks(self) -> np.ndarray:
        """[sub-env, action]."""
        return np.concatenate([fleet.action_masks() for fleet in self._fleets[: len(self._offers)]])

    def _offer(self, options: dict[str, Any] | None = None) -> Any:
        """Actions come all at once, so each fleet gives only vehicles that are due together."""
        self._offers, missing = [], self.num_envs
        while missing:
            if len(self._offers) == len(self._fleets):
                self._fleets.append(fleet := LearningFleet(**self._arguments))
                fleet.start(self._rng.spawn(1)[0], options)
                if self._played is not None:
                    fleet.play(self._played)
            self._offers.append(self._fleets[len(self._offers)].offer(missing))
            missing -= len(self._offers[-1])
        return self.layout.as_given(np.concatenate(self._offers))

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._fleets[0], attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError("The sub-envs share their fleets, so none has attributes to set.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"A sub-env has action_masks, but no method {method_name!r}.")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """It reports episodes as a `Monitor` does."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
