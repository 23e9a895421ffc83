"""What the pictures show, read from an episode without changing it."""

import math
from typing import NamedTuple

import numpy as np

from gym_cv2x.access.base import SILENT, Access
from gym_cv2x.channel.channel import Channel
from gym_cv2x.measure.observer import Observer

RECENT_WINDOWS = 10
MAX_TIME_STEPS = 400


class Recording(Observer):
    """Receptions so far, in memory that does not grow with the episode."""

    def __init__(
        self, access: Access, learner: int | None = None, began_late: bool = False
    ) -> None:
        self.access, self.learner = access, learner
        self.power_when_chosen = math.nan  # what the learner sensed on its subchannel
        self.began_late, self.has_resources = began_late, access.config.traits.has_resources
        self._last_window = self._last_moment = -1
        self._sensed_when_due: np.ndarray | None = None
        scenario = access.scenario
        # The last axis of each is (decoded, pairs).
        self._recent = np.zeros((RECENT_WINDOWS, scenario.n_radios, 2), np.int32)
        self._windows_per_step = math.ceil(scenario.measured_windows / MAX_TIME_STEPS)
        steps = math.ceil(scenario.measured_windows / self._windows_per_step)
        self._fleet, self._own = np.zeros((2, steps, 2), np.int64)

    def is_of(self, access: Access, learner: int | None) -> bool:
        return access is self.access and learner == self.learner

    def after_choices(self) -> None:
        """As an observer, it starts early enough for `recent_prr` to cover its whole time."""
        if self.access.window > self.access.scenario.warmup_windows - RECENT_WINDOWS:
            self.record()

    def record(self) -> None:
        """Add the window that has ended, unless it is in already."""
        access = self.access
        if self.has_resources and self.learner is not None and access.present[self.learner]:
            self._follow_choice(self.learner)
        if access.window == self._last_window or not access.is_window_over:
            return
        self._last_window = access.window
        batches = [(links.decoded, links.pairs) for links in access.window_links()]
        counts = np.sum(batches, axis=0).T
        self._recent[access.window % RECENT_WINDOWS] = counts
        step = (access.window - access.scenario.warmup_windows) // self._windows_per_step
        if 0 <= step < len(self._fleet):
            self._fleet[step] += counts.sum(axis=0)
            self._own[step] += 0 if self.learner is None else counts[self.learner]

    @property
    def time_s(self) -> float:
        """Measured time, as in the environments' `info`."""
        windows = self.access.elapsed_windows - self.access.scenario.warmup_windows
        return windows * self.access.config.window_s

    @property
    def times_s(self) -> np.ndarray:
        """Where each step of `fleet_prr` and `learner_prr` ends."""
        steps = np.arange(1, len(self._fleet) + 1)
        windows = np.minimum(steps * self._windows_per_step, self.access.scenario.measured_windows)
        return windows * self.access.config.window_s

    def fleet_prr(self) -> np.ndarray:
        return _prr(self._fleet)

    def learner_prr(self) -> np.ndarray:
        return _prr(self._own)

    def recent_prr(self) -> np.ndarray:
        """Of each vehicle's messages in the last `RECENT_WINDOWS`."""
        return _prr(self._recent.sum(axis=0))

    def _follow_choice(self, learner: int) -> None:
        access = self.access
        if access.moment == self._last_moment:
            return
        self._last_moment = access.moment
        if self._sensed_when_due is not None:
            self.power_when_chosen = float(self._sensed_when_due[access.subchannel[learner]])
        self._sensed_when_due = access.spectrum_of(learner) if learner in access.due else None


class WindowLinks(NamedTuple):
    """One entry for each message and receiver within the awareness distance."""

    sender: np.ndarray
    receiver: np.ndarray
    distance_m: np.ndarray
    outcome: np.ndarray


def window_links(access: Access) -> WindowLinks:
    """Of each vehicle's first message in the last window, between vehicles that are still there."""
    links = access.window_links()[0]
    senders = np.flatnonzero(links.pairs)
    senders = senders[np.argsort(links.first[senders])]
    sender = np.repeat(senders.astype(np.int32), links.pairs[senders])
    listed = np.flatnonzero(access.present[sender] & access.present[links.receiver[: len(sender)]])
    return WindowLinks(
        sender[listed], links.receiver[listed], links.distance_m[listed], links.outcome[listed]
    )


class Sharing(NamedTuple):
    """Pairs of vehicles, in range of each other, that hold the same subchannel."""

    pairs: np.ndarray  # [pair, 2]
    is_herd: np.ndarray  # the two moved there in the same window, unaware of each other

    @property
    def herded(self) -> np.ndarray:
        """The vehicles that are in a herd."""
        return np.unique(self.pairs[self.is_herd])


def sharing(access: Access) -> Sharing:
    links, subchannel = window_links(access), access.subchannel
    shares = subchannel[links.sender] == subchannel[links.receiver]
    shares &= access.config.traits.has_resources  # else all share the one channel
    both_ways = np.stack([links.sender[shares], links.receiver[shares]], axis=1)
    pairs = np.unique(np.sort(both_ways, axis=1), axis=0)
    held_windows = access.held_windows[pairs]
    return Sharing(pairs, held_windows[:, 0] == held_windows[:, 1])


def holders_by_subchannel(access: Access, vehicles: np.ndarray) -> np.ndarray:
    subchannel = access.subchannel[vehicles]
    return np.bincount(subchannel[subchannel != SILENT], minlength=access.period_resources)


def offsets_m(channel: Channel, origins: np.ndarray | int, targets: np.ndarray) -> np.ndarray:
    """From vehicles to vehicles by the shortest way, which may cross the edge of a torus."""
    offsets = channel.positions_m[targets] - channel.positions_m[origins]
    if channel.period_m is None:
        return offsets
    period_m = np.array(channel.period_m)
    return (offsets + period_m / 2) % period_m - period_m / 2


def extent_m(channel: Channel) -> tuple[float, float]:
    x_min, y_min, x_max, y_max = channel.traffic.bounds_m
    return x_max - x_min, y_max - y_min


def _prr(counts: np.ndarray) -> np.ndarray:
    """NaN, which is not drawn, where nobody was in range."""
    decoded, pairs = counts[..., 0], counts[..., 1]
    return np.divide(decoded, pairs, out=np.full(pairs.shape, np.nan), where=pairs > 0)
