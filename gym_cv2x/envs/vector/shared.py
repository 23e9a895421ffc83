"""`CV2X-Mode4-Shared-v0`: Gymnasium's vector interface, for a policy that all vehicles share."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from gym_cv2x.config.keywords import with_keywords_of
from gym_cv2x.envs.base import Mode4Env
from gym_cv2x.envs.vector.played import PlayedFunction
from gym_cv2x.envs.vector.sub_envs import SubEnvs, arguments_by_variant
from gym_cv2x.errors import InputError
from gym_cv2x.policies.base import Policy


class SharedPolicyEnv(gym.vector.VectorEnv[Any, Any, Any]):
    """What `gym.make_vec("CV2X-Mode4-Shared-v0", 64)` gives. A sub-env is one reservation.

    Call `play`, so that all other vehicles follow your policy as it learns. Until then they run
    `background`. A sub-env's next observation is another vehicle's, so every step terminates all
    their episodes and resets them. It needs no RL library.

    Args:
        num_envs: The number of sub-envs. As many fleets run as it takes to fill them.
        variants: Changes to the other arguments, to train on a mix of settings.
        lookahead_ms: Under LTE and NR, how far a rehearsal looks ahead for the observations.
        fleets: How many fleets it steps in one compiled call.

    The other arguments are those of `VehicleEnv`, but the reward is by default the task's, or
    "added_links". `gym_cv2x.learning.make_fleet_vec_env` says more of all these.

    Attributes:
        layout: Where each feature lies in an observation.
    """

    metadata: dict[str, Any] = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}  # noqa: RUF012

    @with_keywords_of(Mode4Env.__init__)
    def __init__(
        self,
        num_envs: int = 1,
        *,
        variants: Iterable[Mapping[str, Any]] = ({},),
        lookahead_ms: float | None = None,
        fleets: int = 1,
        **arguments: Any,
    ) -> None:
        filled = arguments_by_variant(num_envs, variants, {"fleets": fleets, **arguments})
        self._sub_envs = sub_envs = SubEnvs(num_envs, filled, lookahead_ms)
        self.num_envs, self.layout, self.config = sub_envs.count, sub_envs.layout, sub_envs.config
        self.single_observation_space, self.single_action_space = sub_envs.spaces
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def play(self, policy: Any) -> Policy:
        """Let every vehicle outside the sub-envs follow `policy` as it changes.

        Args:
            policy: A function from any number of this env's observations to their actions, or
                anything else that `make_policy` takes. If the function has parameters named `rng`
                or `action_masks`, it gets a seeded generator or the masks of those observations.

        Returns:
            It as a `Policy` that knows what it observes, which you can give to `compare`.
        """
        is_function = callable(policy) and not isinstance(policy, type)
        if is_function and not hasattr(policy, "predict"):
            policy = PlayedFunction(policy, self.layout, self.config.allow_keep)
        checked = self._sub_envs.checked_policy(policy)
        self._sub_envs.play(checked)
        return checked

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes, and run their warm-ups.

        Args:
            seed: One for all sub-envs. The episodes draw seeds of 2³² or more from it.
            options: "start_s" is when the warm-up begins, on the traffic's clock.
        """
        if isinstance(seed, Iterable):
            raise InputError("The sub-envs share their fleets, so give one seed for all.")
        super().reset(seed=seed)
        self._sub_envs.start(seed, options)
        return self.layout.as_given(self._sub_envs.observations()), {}

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Run until each sub-env's reservation has ended.

        Returns:
            The next vehicles' observations, the rewards, all True, all False, and `info`. Its
            "replaced" flags the forbidden actions, and "final_obs" has what they were chosen from.
        """
        final = np.empty(self.num_envs, object)
        for index, observation in enumerate(self._sub_envs.observations()):
            final[index] = self.layout.as_given(observation)
        rewards, replaced = self._sub_envs.step(actions)
        info: dict[str, Any] = {"replaced": replaced, "final_obs": final, "final_info": {}}
        info |= {f"_{name}": np.ones(self.num_envs, bool) for name in info}  # who has that entry
        terminated, truncated = np.ones(self.num_envs, bool), np.zeros(self.num_envs, bool)
        observations = self.layout.as_given(self._sub_envs.observations())
        return observations, rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """[sub-env, action]: whether it is allowed."""
        return self._sub_envs.action_masks()


def refuse_one_env(**_: Any) -> NoReturn:
    raise InputError(
        'CV2X-Mode4-Shared-v0 is a vector env. Make it with gym.make_vec("CV2X-Mode4-Shared-v0", '
        "64), and no vectorization_mode."
    )
