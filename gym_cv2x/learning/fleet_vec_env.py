"""The fleet as a Stable-Baselines3 `VecEnv`, on which a stock algorithm trains a shared policy."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gym_cv2x.config import checked_number
from gym_cv2x.config.keywords import with_keywords_of
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.config.tasks import task_or_none
from gym_cv2x.envs.base import Mode4Env
from gym_cv2x.envs.learners import LearningFleet
from gym_cv2x.envs.rehearsing import RehearsingFleet
from gym_cv2x.errors import InputError
from gym_cv2x.learning.live_network import without_torch
from gym_cv2x.measure.rewards import fleet_reward_for
from gym_cv2x.mobility.crowding import met_in
from gym_cv2x.observe.spaces import mark_met, vehicle_spaces
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.idle_options import warn_of_idle_options
from gym_cv2x.policies.names import make_policy
from gym_cv2x.policies.scheduler import checked_choices

MAX_SUB_ENVS = 4096
VEHICLES_PER_SUB_ENV = 12.5  # a tenth of them are due in the average window
CITY_VEHICLES = (200, 1000)
LOOKAHEAD_MS, MAX_LOOKAHEAD_MS = 300, 1000
TASK_DURATION_S = 80  # in a task's own, a third of the time or more would go to its warm-ups
FEW_SUB_ENVS = 8  # which a few fleets can fill even on the sidelink


@with_keywords_of(Mode4Env.__init__)
def make_fleet_vec_env(
    num_envs: int = 64,
    *,
    seed: int | None = None,
    variants: Iterable[Mapping[str, Any]] = ({},),
    lookahead_ms: float | None = None,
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
        reward: By default the task's, or "added_links".

    The other arguments are those of `VehicleEnv`. The default city is made large enough to fill
    the sub-envs, which is the fastest. A model may fail in a much smaller one, which is quieter,
    and `compare` warns of that. Train on `variants`, or give `compare` the same `n_vehicles`.
    """
    num_envs = checked_number("num_envs", num_envs, 1, MAX_SUB_ENVS, whole=True)
    is_listed = isinstance(variants, Iterable) and not isinstance(variants, str | Mapping)
    listed = list(itertools.islice(variants, num_envs + 1)) if is_listed else []
    if not (1 <= len(listed) <= num_envs and all(isinstance(each, Mapping) for each in listed)):
        raise InputError(
            f"variants must list from 1 to num_envs = {num_envs} dicts of changes, such as "
            "[{'n_vehicles': 200}, {'n_vehicles': 800}]."
        )
    filled = (_filled({**arguments, **variant}, num_envs) for variant in listed)
    return FleetVecEnv(num_envs, seed, *filled, lookahead_ms=lookahead_ms)


def _filled(arguments: dict[str, Any], num_envs: int) -> dict[str, Any]:
    traffic = ("task", "scenario", "trace", "n_vehicles")
    is_default_city = all(arguments.get(name) is None for name in traffic)
    if is_default_city and not traits_of(arguments).has_selection_window:
        arguments["n_vehicles"] = int(np.clip(VEHICLES_PER_SUB_ENV * num_envs, *CITY_VEHICLES))
    return arguments | {"reward": fleet_reward_for(arguments)}


def _checked_lookahead_ms(given: Any, num_envs: int, arguments: dict[str, Any]) -> float:
    task = task_or_none(arguments.get("task"))
    is_sidelink = traits_of({**(task.fields if task else {}), **arguments}).has_selection_window
    if given is None:
        return LOOKAHEAD_MS if is_sidelink and num_envs > FEW_SUB_ENVS else 0
    lookahead_ms = checked_number("lookahead_ms", given, 0, MAX_LOOKAHEAD_MS)
    if lookahead_ms and not is_sidelink:
        raise InputError("lookahead_ms is for LTE and NR, where few vehicles are due together.")
    return float(lookahead_ms)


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
        variants = (arguments, *more)
        if any(each.get("render_mode") is not None for each in variants):
            raise InputError("The fleet's VecEnv is not drawn. Render CV2X-Mode4-Fleet-v0 instead.")
        self._lookahead_ms = _checked_lookahead_ms(lookahead_ms, num_envs, arguments)
        self._variants, firsts = variants, [self._new_fleet(each) for each in variants]
        self._fleets = [[first] for first in firsts]  # by variant
        if len({(first.layout, first.config.allow_keep) for first in firsts}) > 1:
            raise InputError("The variants must share their features, actions and allow_keep.")
        self.layout, self.config, self.render_mode = firsts[0].layout, firsts[0].config, None
        self._played: Policy | None = None
        self._rng, self._next_seed = np.random.default_rng(), seed
        self._offers: dict[LearningFleet, np.ndarray] = {}
        super().__init__(num_envs, *vehicle_spaces(self.layout, self.config.allow_keep))
        mark_met(self.action_space, met_in(first.scenario for first in firsts))

    def play(self, model: Any) -> None:
        """Let every vehicle outside the sub-envs follow `model`, or any policy, as it changes."""
        policy = make_policy(model, self._fleets[0][0].task)
        for first, *_ in self._fleets:
            policy.check_runs(first.config)
        warn_of_idle_options(policy, self.config)
        self._played = policy = without_torch(policy, self.layout) if self._lookahead_ms else policy
        for fleet in itertools.chain(*self._fleets):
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
        options = self._options[0]
        self._reset_options()  # as in Stable-Baselines3, they serve one reset
        for fleets in self._fleets:
            del fleets[1:]
            fleets[0].start(self._rng.spawn(1)[0], options)
        return self._offer(options)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = checked_choices(actions, (self.num_envs,), self.layout.actions)

    def step_wait(self) -> VecEnvStepReturn:
        if not self._offers:
            raise InputError("Call reset() before step().")
        shares = np.split(self._actions, np.cumsum(list(map(len, self._offers.values())))[:-1])
        ran = [fleet.run(share) for fleet, share in zip(self._offers, shares, strict=True)]
        rewards, replaced = map(np.concatenate, zip(*ran, strict=True))
        infos = [
            {
                "episode": {"r": float(reward), "l": 1},
                "replaced": bool(was_replaced),
                # Nothing is bootstrapped from it.
                "terminal_observation": self.layout.as_given(observation),
                "TimeLimit.truncated": False,
            }
            for reward, was_replaced, observation in zip(
                rewards, replaced, self._offered(), strict=True
            )
        ]
        return self._offer(), rewards.astype(np.float32), np.ones(self.num_envs, bool), infos

    def action_masks(self) -> np.ndarray:
        """[sub-env, action]."""
        return np.concatenate([fleet.action_masks() for fleet in self._offers])

    def _offer(self, options: dict[str, Any] | None = None) -> Any:
        """Actions come all at once, so a fleet gives only vehicles due at about one time."""
        self._offers = {}
        for variant, fleets in enumerate(self._fleets):
            missing, used = len(range(variant, self.num_envs, len(self._fleets))), 0
            while missing:
                if used == len(fleets):
                    fleets.append(fleet := self._new_fleet(self._variants[variant]))
                    fleet.start(self._rng.spawn(1)[0], options)
                    if self._played is not None:
                        fleet.play(self._played)
                offer = self._offers[fleets[used]] = fleets[used].offer(missing)
                missing, used = missing - len(offer), used + 1
        return self.layout.as_given(self._offered())

    def _new_fleet(self, arguments: dict[str, Any]) -> LearningFleet:
        if not self._lookahead_ms:
            return LearningFleet(**arguments)
        fleet = RehearsingFleet(**arguments)
        if fleet.task and fleet.scenario.trace is None and "duration_s" not in arguments:
            with warnings.catch_warnings():  # of the user's own changes, that one has warned
                warnings.filterwarnings("ignore", "This is no longer the task")
                fleet = RehearsingFleet(**arguments, duration_s=TASK_DURATION_S)
        fleet.lookahead_ms = self._lookahead_ms
        return fleet

    def _offered(self) -> np.ndarray:
        return np.concatenate(list(self._offers.values()))

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._fleets[0][0], attr_name) for _ in self._get_indices(indices)]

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
