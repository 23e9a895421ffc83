"""Follows the measured windows of one episode, and gives its metrics."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.access.needs import Declared
from gym_cv2x.measure.metric import ADOPTERS, CHOICES, CLASSES, BuiltInMetric
from gym_cv2x.measure.metrics import METRICS, prr_of
from gym_cv2x.measure.observer import Observer


class Meter(Observer):
    """Counts what `metrics` need: by default all the built-in ones that the protocol can give.

    `adopters` flags the vehicles that run the policy, where that is not all of them.
    """

    def __init__(
        self,
        access: Access,
        adopters: np.ndarray | None = None,
        metrics: Iterable[BuiltInMetric] | None = None,
    ) -> None:
        self._access, self._adopters = access, adopters
        offered = {*access.totals_offered, CHOICES, *[ADOPTERS] * (adopters is not None)}
        self._metrics = [
            metric
            for metric in (METRICS.values() if metrics is None else metrics)
            if offered.issuperset(metric.needs)
            and (metric.only_if is None or metric.only_if(access.config))
        ]
        needs = {need for metric in self._metrics for need in metric.needs}
        self._counter = access.counter(needs & access.totals_offered)
        self._warmup_windows = access.scenario.warmup_windows
        self._choices_in_warmup = access.choices.copy()

    def after_advance(self) -> None:
        if self._access.is_window_over and self._access.window >= self._warmup_windows:
            self._counter.record()

    def after_choices(self) -> None:
        if self._access.is_window_over and self._access.window == self._warmup_windows - 1:
            self._choices_in_warmup = self._access.choices.copy()

    def prr_of(self, senders: np.ndarray) -> float | None:
        """So far, of some vehicles' messages."""
        return prr_of(self._counter.totals()["links"], senders)

    def metrics(self) -> dict[str, Any]:
        """So far, as JSON can hold them."""
        radios = self._access.radios
        choosers = np.ones(len(radios.sends), bool) if self._adopters is None else self._adopters
        metrics = self._metrics_of(self._counter.totals(), choosers)
        if self._access.config.classes is not None:
            metrics[CLASSES] = {
                name: self._metrics_of(self._counter.totals_of(index), radios.of_class(name))
                for index, name in enumerate(radios.names)
            }
        return metrics

    def _metrics_of(self, totals: dict[str, Any], choosers: np.ndarray) -> dict[str, Any]:
        choices = (self._access.choices - self._choices_in_warmup)[:, choosers]
        totals = totals | {CHOICES: choices.sum(axis=1), ADOPTERS: self._adopters}
        return {
            metric.name: metric.function(
                Declared(totals.__getitem__, metric.needs, metric.name), self._access.config
            )
            for metric in self._metrics
        }
