"""The fleet as a Stable-Baselines3 `VecEnv`, on which a stock algorithm trains a shared policy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gym_cv2x.config.keywords import with_keywords_of
from gym_cv2x.envs.base import Mode4Env
from gym_cv2x.envs.vector.sub_envs import SubEnvs, arguments_by_variant
from gym_cv2x.errors import InputError
from gym_cv2x.learning.live_network import without_torch
from gym_cv2x.policies.scheduler import checked_choices


@with_keywords_of(Mode4Env.__init__)
def make_fleet_vec_env(
    num_envs: int = 64,
    *,
    seed: int | None = None,
    variants: Iterable[Mapping[str, Any]] = ({},),
    lookahead_ms: float | None = None,
    fleets: int = 1,
    **arguments: Any,
) -> "FleetVecEnv":
    """A `VecEnv` in which each sub-env is one reservation of one vehicle.

    Call `play(model)` on it, so that all other vehicles follow the model as it learns. Until then
    they run `background`.

    A sub-env's next observation is another vehicle's. So every step ends an episode, nothing is
    bootstrapped, and `gamma` has no effect: the model learns the reward of one reservation.

    Args:
        num_envs: The number of sub-envs. As many fleets run as it takes to fill them.
        seed: Of the episodes. A model's `seed` replaces it.
        variants: Changes to the other arguments, to train on a mix of settings, as in
            `[{"n_vehicles": 200}, {"n_vehicles": 800}]`. Each gets an equal share of the sub-envs.
        lookahead_ms: Under LTE and NR, a fleet fills sub-envs with the vehicles that become due
            within this time. Their observations come from a rehearsal of it, and so are not quite
            true. With 0 they are, but it is slow. By default 300, or 0 for up to 8 sub-envs.
            With a lookahead, a task's episodes last 80 s unless you give `duration_s`.
        fleets: How many independent fleets it steps in one compiled call. Where the sub-envs take
            several to fill, that is faster than one after the other.
        reward: By default the task's, or "added_links".

    The other arguments are those of `VehicleEnv`. The default city is made large enough to fill
    the sub-envs, which is the fastest. A model may fail in a much smaller one, which is quieter,
    and `compare` warns of that. Train on `variants`, or give `compare` the same `n_vehicles`.
    """
    filled = arguments_by_variant(num_envs, variants, {"fleets": fleets, **arguments})
    return FleetVecEnv(int(num_envs), seed, *filled, lookahead_ms=lookahead_ms)


class FleetVecEnv(VecEnv):
    """What `make_fleet_vec_env` returns: Stable-Baselines3's `VecEnv`, with `play`."""

    ends_every_step = True

    def __init__(
        self,
        num_envs: int,
        seed: int | None,
        arguments: dict[str, Any],
        *more: dict[str, Any],
        lookahead_ms: float | None = None,
    ) -> None:
        self._sub_envs = sub_envs = SubEnvs(num_envs, (arguments, *more), lookahead_ms)
        self.layout, self.config, self.render_mode = sub_envs.layout, sub_envs.config, None
        self._next_seed = seed
        super().__init__(num_envs, *sub_envs.spaces)

    def play(self, model: Any) -> None:
        """Let every vehicle outside the sub-envs follow `model`, or any policy, as it changes."""
        policy, is_rehearsed = self._sub_envs.checked_policy(model), self._sub_envs.lookahead_ms > 0
        self._sub_envs.play(without_torch(policy, self.layout) if is_rehearsed else policy)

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
        seed, options, self._next_seed = self._next_seed, self._options[0], None
        self._reset_options()  # as in Stable-Baselines3, they serve one reset
        self._sub_envs.start(seed, options)
        return self.layout.as_given(self._sub_envs.observations())

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = checked_choices(actions, (self.num_envs,), self.layout.actions)

    def step_wait(self) -> VecEnvStepReturn:
        chosen_from = self._sub_envs.observations()
        rewards, replaced = self._sub_envs.step(self._actions)
        infos = [
            {
                "episode": {"r": float(reward), "l": 1},
                "replaced": bool(was_replaced),
                # Nothing is bootstrapped from it.
                "terminal_observation": self.layout.as_given(observation),
                "TimeLimit.truncated": False,
            }
            for reward, was_replaced, observation in zip(
                rewards, replaced, chosen_from, strict=True
            )
        ]
        observations = self.layout.as_given(self._sub_envs.observations())
        return observations, rewards.astype(np.float32), np.ones(self.num_envs, bool), infos

    def action_masks(self) -> np.ndarray:
        """[sub-env, action]."""
        return self._sub_envs.action_masks()

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._sub_envs.fleets[0][0], attr_name) for _ in self._get_indices(indices)]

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
