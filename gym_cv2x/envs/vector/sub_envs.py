"""Many sub-envs on a few fleets, for the vector envs of Gymnasium and of Stable-Baselines3."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gym_cv2x.config import checked_number
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.config.tasks import task_or_none
from gym_cv2x.envs.vector.learners import LearningFleet
from gym_cv2x.envs.vector.rehearsing import RehearsingFleet
from gym_cv2x.errors import InputError, warn_user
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
RESERVATIONS_BEFORE_WARNING = 5000  # of a forgotten play(); a short trial stays silent


def arguments_by_variant(
    num_envs: int, variants: Iterable[Mapping[str, Any]], arguments: dict[str, Any]
) -> list[dict[str, Any]]:
    """Those of each variant's fleets, with the defaults that suit a shared policy."""
    num_envs = checked_number("num_envs", num_envs, 1, MAX_SUB_ENVS, whole=True)
    is_listed = isinstance(variants, Iterable) and not isinstance(variants, str | Mapping)
    listed = list(itertools.islice(variants, num_envs + 1)) if is_listed else []
    if not (1 <= len(listed) <= num_envs and all(isinstance(each, Mapping) for each in listed)):
        raise InputError(
            f"variants must list from 1 to num_envs = {num_envs} dicts of changes, such as "
            "[{'n_vehicles': 200}, {'n_vehicles': 800}]."
        )
    return [_filled({**arguments, **variant}, num_envs) for variant in listed]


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


class SubEnvs:
    """Each sub-env is one reservation of one vehicle. Call `start`, and then `step`.

    Attributes:
        fleets: By variant. As many run as it takes to fill the sub-envs.
        spaces: The observation space and the action space of one sub-env.
        played: What all other vehicles follow; None for `background`.
    """

    def __init__(self, count: int, variants: Sequence[dict[str, Any]], lookahead_ms: Any) -> None:
        if any(each.get("render_mode") is not None for each in variants):
            raise InputError("A vector env is not drawn. Render CV2X-Mode4-Fleet-v0 instead.")
        self.count = checked_number("num_envs", count, 1, MAX_SUB_ENVS, whole=True)
        self.lookahead_ms = _checked_lookahead_ms(lookahead_ms, count, variants[0])
        self._variants, firsts = variants, [self._new_fleet(each) for each in variants]
        self.fleets = [[first] for first in firsts]
        if len({(first.layout, first.config.allow_keep) for first in firsts}) > 1:
            raise InputError("The variants must share their features, actions and allow_keep.")
        self.layout, self.config, self.task = firsts[0].layout, firsts[0].config, firsts[0].task
        self.spaces = vehicle_spaces(self.layout, self.config.allow_keep)
        mark_met(self.spaces[1], met_in(first.scenario for first in firsts))
        self.played: Policy | None = None
        self._reservations = 0
        self._rng = np.random.default_rng()
        self._offers: dict[LearningFleet, np.ndarray] = {}

    def checked_policy(self, model: Any) -> Policy:
        """What `model` stands for, if it runs on all the fleets."""
        policy = make_policy(model, self.task)
        for first, *_ in self.fleets:
            policy.check_runs(first.config)
        warn_of_idle_options(policy, self.config)
        return policy

    def play(self, policy: Policy) -> None:
        self.played = policy
        for fleet in itertools.chain(*self.fleets):
            fleet.play(policy)

    def start(self, seed: int | None, options: Mapping[str, Any] | None) -> None:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        for fleets in self.fleets:
            del fleets[1:]
            fleets[0].start(self._rng.spawn(1)[0], options)
        self._offer(options)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """The rewards, and whose action was forbidden. Other vehicles then fill the sub-envs."""
        actions = checked_choices(actions, (self.count,), self.layout.actions)
        offers = self._started_offers()
        shares = np.split(actions, np.cumsum(list(map(len, offers.values())))[:-1])
        ran = [fleet.run(share) for fleet, share in zip(offers, shares, strict=True)]
        rewards, replaced = map(np.concatenate, zip(*ran, strict=True))
        self._offer(None)
        if self._reservations <= RESERVATIONS_BEFORE_WARNING < self._reservations + self.count:
            self._warn_if_nobody_follows()
        self._reservations += self.count
        return rewards, replaced

    def observations(self) -> np.ndarray:
        """[sub-env, value]. The array is new."""
        return np.concatenate(list(self._started_offers().values()))

    def action_masks(self) -> np.ndarray:
        return np.concatenate([fleet.action_masks() for fleet in self._started_offers()])

    def _warn_if_nobody_follows(self) -> None:
        if self.played is None and all(each.get("background") is None for each in self._variants):
            warn_user(
                "play() was never called, so the other vehicles do not follow your policy, and it "
                "may learn to exploit them. Call play(model) before training. To train against a "
                "fixed policy on purpose, name it as background=."
            )

    def _started_offers(self) -> dict[LearningFleet, np.ndarray]:
        if not self._offers:
            raise InputError("Call reset() before step().")
        return self._offers

    def _offer(self, options: Mapping[str, Any] | None) -> None:
        """Actions come all at once, so a fleet gives only vehicles due at about one time."""
        self._offers = {}
        for variant, fleets in enumerate(self.fleets):
            missing, used = len(range(variant, self.count, len(self.fleets))), 0
            while missing:
                if used == len(fleets):
                    fleets.append(fleet := self._new_fleet(self._variants[variant]))
                    fleet.start(self._rng.spawn(1)[0], options)
                    if self.played is not None:
                        fleet.play(self.played)
                offer = self._offers[fleets[used]] = fleets[used].offer(missing)
                missing, used = missing - len(offer), used + 1

    def _new_fleet(self, arguments: dict[str, Any]) -> LearningFleet:
        if not self.lookahead_ms:
            return LearningFleet(**arguments)
        fleet = RehearsingFleet(**arguments)
        if fleet.task and fleet.scenario.trace is None and "duration_s" not in arguments:
            with warnings.catch_warnings():  # of the user's own changes, that one has warned
                warnings.filterwarnings("ignore", "This is no longer the task")
                fleet = RehearsingFleet(**arguments, duration_s=TASK_DURATION_S)
        fleet.lookahead_ms = self.lookahead_ms
        return fleet
