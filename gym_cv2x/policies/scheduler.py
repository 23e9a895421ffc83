"""A policy at work in one episode."""

import dataclasses
from typing import Any

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.errors import InputError
from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.observe.layout import access_of
from gym_cv2x.observe.selection import needs_of, offered_by, own_among
from gym_cv2x.policies.agents.plain import PlainPolicy
from gym_cv2x.policies.base import Policy, layout_of
from gym_cv2x.policies.centralised import CentralisedPolicy, WholeFleet
from gym_cv2x.policies.external.function import is_built_in
from gym_cv2x.policies.external.isolation import Isolation
from gym_cv2x.policies.memory import Memory
from gym_cv2x.policies.rules.compiled import rule_of
from gym_cv2x.policies.rules.fixed_setting import FixedSetting


class Scheduler:
    """Shows a policy what it reads, and applies its choices. `substream` parts two in one episode.

    Attributes:
        rule: What the kernels follow in the policy's place, if they can.
    """

    def __init__(
        self, policy: Policy, access: Access, substream: int = 0, *, is_live: bool = False
    ) -> None:
        config, self._access = access.config, access
        if hasattr(policy, "choose_in_simulator"):
            raise InputError(
                f"{policy!r} has a choose_in_simulator, which nothing calls. Implement choose, or "
                "the choose_centrally of a CentralisedPolicy."
            )
        policy.check_runs(config)
        policy = policy.for_protocol(config)
        layout = layout_of(policy, config.resources, **access_of(config))
        # That check passed, so the policy can do without any feature that the protocol lacks.
        features = offered_by(config, layout.features) or layout.features
        self._layout = dataclasses.replace(layout, features=features)
        access.switch_on(needs_of(features))
        self.rule = None if layout.is_ranked else rule_of(policy, config)
        if isinstance(policy, FixedSetting):
            policy = policy.on_layout(self._layout)
        self._isolation = Isolation(policy, access.channel.seed, is_live=is_live)
        self.policy = self._isolation.policy
        if own_among(features):  # which may be objects with a state, and so have been copied too
            self._layout = dataclasses.replace(layout, features=self.policy.features)
        # A built-in policy that never keeps must not announce that it might.
        always_moves = access.announces_leave_to_keep and is_built_in(policy)
        self._allow_keep = policy.keeps or (config.allow_keep and not always_moves)
        self.rng = generator(access.channel.seed, Stream.POLICY, substream)
        with self._isolation.entered():
            self._memory = Memory(self.policy.initial_memory, access.scenario.n_radios)

    def schedule(self, vehicles: np.ndarray) -> None:
        """Start new reservations for these due vehicles."""
        if len(vehicles) == 0:
            return
        if self.rule is not None:
            self._access.apply_rule(vehicles, self.rule, self.rng)
            return
        with self._isolation.entered():
            actions, candidates = self._choose(vehicles)
        actions = checked_choices(actions, vehicles.shape, self._layout.actions, self.policy)
        self._access.apply(vehicles, self._layout.resolve(candidates, actions), self._allow_keep)

    def _choose(self, vehicles: np.ndarray) -> tuple[Any, np.ndarray | None]:
        """The policy's actions, and what the layout needs to resolve them."""
        access, policy, memory = self._access, self.policy, self._memory
        if isinstance(policy, CentralisedPolicy):
            fleet = WholeFleet(access, self._allow_keep)
            return policy.choose_centrally(fleet, vehicles.copy(), self.rng), None
        if isinstance(policy, PlainPolicy):
            observations, candidates = self._layout.observe(access, vehicles)
            return policy.choose_from(observations, self.rng), candidates
        seen, candidates = self._layout.measure(access, vehicles)
        seen.about(access, vehicles, policy, self._layout.by_name)
        if memory.rows is not None:
            memory.clear(vehicles[access.are_new(vehicles)])
        return memory.choose(policy.choose, seen, vehicles, self.rng), candidates


def checked_choices(
    choices: object, shape: tuple[int, ...], actions: int, policy: Policy | None = None
) -> np.ndarray:
    """The choices as int64, if they are below `actions` and in an array of that shape."""
    try:
        array = np.asarray(choices)
    except ValueError:  # ragged
        array = np.asarray(None)
    if array.dtype.kind in "iu" and array.shape == shape:
        array = array.astype(np.int64)
        unsigned = array.view(np.uint64)  # where a negative number reads as a huge one
        if unsigned.item(unsigned.argmax()) < actions:  # several times faster than max()
            return array
        found = str(array[(array < 0) | (array >= actions)].flat[0])
    else:
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else repr(choices)
    what = "An action" if policy is None else f"The choice of {policy!r}"
    count = f"an array of {shape[0]} whole numbers" if shape else "a whole number"
    raise InputError(f"{what} must be {count} from 0 to {actions - 1}, not {found}.")
