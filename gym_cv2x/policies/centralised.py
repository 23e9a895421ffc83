"""Policies that decide from the whole fleet's state, which no vehicle knows."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.errors import InputError
from gym_cv2x.observe.measuring import measure
from gym_cv2x.observe.selection import Listed, checked_features, needs_of, refuse_missing
from gym_cv2x.policies.base import Policy


class WholeFleet:
    """What a centralised policy reads. Vehicles are rows, and each array is a copy.

    Attributes:
        config: The episode's `Config`.
    """

    def __init__(self, access: Access, allow_keep: bool) -> None:
        self._access, self._allow_keep, self.config = access, allow_keep, access.config

    @property
    def present(self) -> np.ndarray:
        """[vehicle]: whether it is on the road."""
        return self._access.present.copy()

    @property
    def positions_m(self) -> np.ndarray:
        """[vehicle, 2], in the traffic's coordinates. NaN where absent."""
        if self._access.scenario.fleets > 1:
            raise InputError(
                "Positions would mislead a centralised policy, since several fleets share one map "
                "and never meet. Use fleets=1."
            )
        return self._access.positions_m

    @property
    def subchannel(self) -> np.ndarray:
        """[vehicle]: where it sends, as in the fleet env's `info`; −1 if it is silent."""
        return self._access.subchannel.copy()

    def allowed(self, vehicles: np.ndarray) -> np.ndarray:
        """[vehicle, resource]: what each of these due `vehicles` may take."""
        return self._access.allowed(vehicles, self._allow_keep)

    def measured(self, vehicles: np.ndarray, feature: str) -> np.ndarray:
        """A built-in `feature` of these due `vehicles`. List it in the policy's `features`."""
        features = checked_features([feature])
        refuse_missing(features, self.config, "A centralised policy")
        self._access.switch_on(needs_of(features))
        return measure(self._access, features, vehicles)[feature]

    def best_actions(
        self, vehicles: np.ndarray, rng: np.random.Generator, settings: Any = 0
    ) -> np.ndarray:
        """For each of these due `vehicles` in turn, the action with which the fleet decodes most.

        Ties are drawn from `rng`. `settings` is an index into `config.settings` for each vehicle,
        or one for all. 802.11p cannot tell.
        """
        if not self._access.can_plan:
            raise InputError(f"protocol={self.config.protocol!r} has no best_actions.")
        settings = np.full(len(vehicles), settings, np.int64)
        count = max(1, len(self.config.settings))
        if ((settings < 0) | (settings >= count)).any():
            raise InputError(f"settings must be from 0 to {count - 1}, not {settings}.")
        return self._access.best_actions(vehicles, settings, self._allow_keep, rng)


class CentralisedPolicy(Policy):
    """Reads the whole fleet. To write one, implement `choose_centrally`.

    Results label it as centralised. To step an env, call `policy.on(env).predict(observation)`.
    """

    features: tuple[Listed, ...] = ("own",)  # none is read
    centralised = True
    _env: Any = None

    def choose_centrally(
        self, fleet: WholeFleet, vehicles: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Choose for the vehicles that are due.

        Args:
            fleet: The state of all vehicles.
            vehicles: The rows of those that must choose.
            rng: The episode's seeded generator. Draw from it alone.

        Returns:
            One action for each of `vehicles`.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must implement choose_centrally(fleet, vehicles, rng)."
        )

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        raise self._unbound()

    def on(self, env: Any) -> Self:
        """A copy whose `predict` decides from the present state of `env`."""
        core: Any = getattr(env, "unwrapped", None)
        if not hasattr(core, "watched_vehicle"):
            raise InputError(f"{self!r} runs on one env from gym.make, not on {env!r}.")
        if self.keeps and not core.config.allow_keep:
            raise InputError(f"{self!r} needs an env made with allow_keep=True.")
        self.check_runs(core.config)
        self._check_view(core.layout)
        return self._copy_with(_env=core)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """The action for the next step of the env given to `on`. Only the shape of `observation`
        is read."""
        if self._env is None:
            raise self._unbound()
        if self._rng is None:
            self._rng = np.random.default_rng()
        access, learner, due = self._env.simulator, self._env.watched_vehicle(), self._env.due
        deciding = due if learner is None else due[due == learner]
        choices = np.zeros(len(access.subchannel), np.int64)
        fleet = WholeFleet(access, access.config.allow_keep)
        choices[deciding] = self.choose_centrally(fleet, deciding, self._rng)
        action = choices if learner is None else choices[[learner]]
        observation = self._env.layout.flat(observation)
        rows = np.shape(observation)[:-1]
        if np.prod(rows) != action.size:
            raise InputError(
                f"{self!r} decides for one step of its env, whose observations have shape "
                f"{self._env.observation_space.shape}, not {np.shape(observation)}."
            )
        return action.reshape(rows)[()], state

    def _unbound(self) -> InputError:
        return InputError(
            f"{self!r} is centralised and cannot decide from an observation. "
            "Use policy.on(env).predict(observation), or pass it to compare."
        )
