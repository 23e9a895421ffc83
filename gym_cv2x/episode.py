"""The one loop: advance, tell the observers, ask who is due, apply."""

from collections.abc import Callable

import numpy as np

from gym_cv2x.access.base import RunAhead
from gym_cv2x.access.protocols import access_on
from gym_cv2x.channel.channel import Channel
from gym_cv2x.measure.observer import Observer
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.names import policies_of_classes
from gym_cv2x.policies.scheduler import Scheduler


class Episode:
    """A protocol on a channel, and the policies that choose for its vehicles.

    It moves from stop to stop. At each, the caller may `apply` actions of its own for some of the
    due vehicles. The policies choose for all the others before it goes on.

    Attributes:
        access: The protocol, which holds all state.
        observers: Each is told of every stop.
        has_own_policy: Flags for the vehicles whose class has a policy.
    """

    def __init__(self, channel: Channel) -> None:
        self.access, self.scenario = access_on(channel), channel.scenario
        self.observers: list[Observer] = []
        self._schedulers: list[Scheduler] = []
        self._served: list[np.ndarray] = []  # for each scheduler, its vehicles' flags
        self._stops_for = np.zeros(self.scenario.n_radios, bool)
        self._have_chosen = True
        self._policies_of_classes = policies_of_classes(self.scenario.config, self.scenario.task)
        self.has_own_policy = np.zeros(self.scenario.n_radios, bool)
        for name in self._policies_of_classes:
            self.has_own_policy |= channel.radios.of_class(name)

    def hand_to(
        self, policy: Policy, vehicles: np.ndarray | None = None, *, is_live: bool = False
    ) -> None:
        """Let a policy choose for all vehicles or, after that, for these flagged ones instead.

        It runs as a copy of its own, unless it `is_live`. A class that has a policy keeps that.
        """
        if vehicles is not None:
            self._serve(policy, vehicles & ~self.has_own_policy, is_live)
        else:
            self._schedulers, self._served = [], []
            self._serve(policy, np.ones(self.scenario.n_radios, bool), is_live)
            for name, own in self._policies_of_classes.items():
                self._serve(own, self.access.radios.of_class(name), False)
        self._delegate()

    def stop_for(self, vehicles: np.ndarray | slice) -> None:
        """Stop whenever one of these is due. The protocol may serve the others without a stop."""
        self._stops_for[:] = False
        self._stops_for[vehicles] = True
        self._delegate()

    @property
    def windows_left(self) -> int:
        return self.scenario.windows - 1 - self.access.window

    @property
    def is_over(self) -> bool:
        return self.access.window >= self.scenario.windows - 1 and self.access.is_window_over

    def apply(self, vehicles: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The caller's actions for some due vehicles. Returns whose was forbidden."""
        due = self.access.due
        if len(vehicles) < len(due):
            is_left_to_policy = np.ones(self.scenario.n_radios, bool)
            is_left_to_policy[vehicles] = False
            self._schedule(due[is_left_to_policy[due]])
        replaced = self.access.apply(vehicles, actions, self.scenario.config.allow_keep)
        self._close_choices()
        return replaced

    def choose(self) -> None:
        """Let the policies choose for the due vehicles, unless this stop's choices are made."""
        if not self._have_chosen:
            self._schedule(self.access.due)
            self._close_choices()

    def advance(self, watched: int | None = None) -> None:
        """Go on to the next stop.

        With a `watched` vehicle, the kernels may pass all stops until its reservation ends or it
        is about to leave. They do if nobody observes, and if they can follow the policy.
        """
        self.choose()
        self.access.advance(None if watched is None else self._run_ahead(watched))
        self._have_chosen = False
        for observer in self.observers:
            observer.after_advance()

    def run(self, until: Callable[[], object], watched: int | None = None) -> None:
        """Advance until a stop at which `until()` is true, or the last. This stop counts."""
        while not (self.is_over or until()):
            self.advance(watched)

    def run_window(self) -> None:
        """Run through the next window, and the choices at its end."""
        self.advance()
        self.run(until=lambda: self.access.is_window_over)
        self.choose()

    def _serve(self, policy: Policy, vehicles: np.ndarray, is_live: bool) -> None:
        scheduler = Scheduler(policy, self.access, len(self._schedulers), is_live=is_live)
        self._served = [*(served & ~vehicles for served in self._served), vehicles]
        self._schedulers.append(scheduler)

    def _schedule(self, vehicles: np.ndarray) -> None:
        if len(self._schedulers) == 1:
            self._schedulers[0].schedule(vehicles)
            return
        for scheduler, served in zip(self._schedulers, self._served, strict=True):
            scheduler.schedule(vehicles[served[vehicles]])

    def _close_choices(self) -> None:
        self._have_chosen = True
        for observer in self.observers:
            observer.after_choices()

    def _delegate(self) -> None:
        self.access.delegate(self._stops_for, None)
        for scheduler, served in zip(self._schedulers, self._served, strict=True):
            self.access.delegate(served & ~self._stops_for, scheduler.rule)

    def _run_ahead(self, watched: int) -> RunAhead | None:
        scheduler = self._schedulers[0]
        if self.observers or len(self._schedulers) > 1 or scheduler.rule is None:
            return None
        return RunAhead(self.windows_left, watched, scheduler.rule, scheduler.rng)
