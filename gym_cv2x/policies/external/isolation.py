"""An episode's own copy of a policy, so that no episode inherits anything from another."""

import contextlib
import copy
import warnings
from collections.abc import Iterator
from typing import Any

from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.observe.selection import own_among
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.external.function import (
    FlatPolicy,
    global_generators_seeded,
    runs_users_code,
)
from gym_cv2x.policies.external.state import State, Variable


class Isolation:
    """Call `policy` inside `with isolation.entered():`.

    A function cannot be copied with its globals and closure. So their values are, and the copies
    stand in for the originals while the policy runs. A policy that `is_live` is left as it is.
    """

    def __init__(self, policy: Policy, seed: int, *, is_live: bool = False) -> None:
        self.policy, self._is_needed = policy, not is_live and runs_users_code(policy)
        self._variables: list[Variable] = []
        self._values: list[Any] = []
        if not self._is_needed:
            return
        self._seeds = generator(seed, Stream.GLOBAL_GENERATORS)
        state = State(policy)
        copies: dict[int, Any] = {id(value): value for value in state.shared}
        try:
            originals = [variable.get() for variable in state.variables]
            self.policy, self._values = copy.deepcopy((policy, originals), copies)
        except Exception as error:  # what cannot be copied raises all kinds
            warnings.warn(
                f"{policy!r} cannot be copied ({error}). Whatever it changes as it runs carries "
                "over from one episode to the next, and its results then depend on jobs.",
                stacklevel=2,
            )
            return
        # A log stays the user's own, unless the policy reads it under another name.
        logs = [log for log in state.logs if id(log.get()) in copies]
        self._variables = state.variables + logs
        self._values += [copies[id(log.get())] for log in logs]

    def entered(self) -> contextlib.AbstractContextManager[None]:
        return self._swapped() if self._is_needed else contextlib.nullcontext()

    @contextlib.contextmanager
    def _swapped(self) -> Iterator[None]:
        self._swap()
        try:
            if isinstance(self.policy, FlatPolicy) and not own_among(self.policy.features):
                # It seeds them itself.
                yield
            else:
                with global_generators_seeded(int(self._seeds.integers(2**32))):
                    yield
        finally:
            self._swap()

    def _swap(self) -> None:
        for index, variable in enumerate(self._variables):
            waiting, self._values[index] = self._values[index], variable.get()
            if waiting is not self._values[index]:
                variable.set(waiting)
