"""One seed of several policies, each run by the whole fleet, on one shared channel."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.channel.channel import Channel
from gym_cv2x.episode import Episode
from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.measure.log.columns import Tables
from gym_cv2x.measure.log.cut import LogCut
from gym_cv2x.measure.log.parquet import LogWriter
from gym_cv2x.measure.log.recorder import Recorder
from gym_cv2x.measure.meter import Meter
from gym_cv2x.measure.metric import CLASSES, SCORE, SCORE_BY_DENSITY
from gym_cv2x.measure.own_metrics import OwnMeter
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.names import make_policy

BASELINE_K = 30
_DENSITIES = ("low", "middle", "high")


class Adoption(NamedTuple):
    """Who runs the policy: a random share of the vehicles, those with these ids, or one class."""

    share: float = 1.0
    ids: Sequence[str] | str | None = None  # text is the name of a class
    background: Policy | None = (
        None  # of the others; by default the task's or the protocol's usual one
    )

    def flags(self, channel: Channel) -> np.ndarray | None:
        """None where all do."""
        if isinstance(self.ids, str):
            return channel.radios.of_class(self.ids)
        if self.ids is not None:
            return channel.scenario.flags_of(self.ids, channel.seed)
        if self.share == 1:
            return None
        vehicles = channel.scenario.n_radios
        order = generator(channel.seed, Stream.ADOPTION).permutation(vehicles)
        return order < round(self.share * vehicles)


class RunOptions(NamedTuple):
    """What the runs of one batch share, beside their scenario and their seed."""

    adoption: Adoption = Adoption()
    metrics: Mapping[str, Any] = {}  # the user's own
    labels: Sequence[str] = ()  # of the policies, for their logs
    log_folders: Sequence[Path] = ()  # one for each policy, if their logs are written
    cut: LogCut = LogCut()  # of those


class Run:
    """One policy's measured episode."""

    def __init__(self, channel: Channel, policy: Policy, adoption: Adoption | None = None) -> None:
        adoption, task = adoption or Adoption(), channel.scenario.task
        self.episode, adopters = Episode(channel), adoption.flags(channel)
        self.episode.hand_to(policy)
        if adopters is not None:
            standard = make_policy(
                task.standard if task else channel.scenario.config.traits.usual_policy
            )
            self.episode.hand_to(adoption.background or standard, ~adopters)
            adopters &= ~self.episode.has_own_policy
        self.meter = Meter(self.episode.access, adopters)
        self.episode.observers.append(self.meter)
        self._recorders: list[Recorder] = []
        self._own_meters: dict[str | None, OwnMeter] = {}  # of the whole fleet, and by class

    def log_to(
        self, take: Callable[[Tables], None], cut: LogCut, senders: np.ndarray | None = None
    ) -> None:
        """Before the first window. `senders` has flags, and cuts it further."""
        self._recorders.append(Recorder(self.episode.access, cut, take, senders))
        self.episode.observers.append(self._recorders[-1])

    def add_metrics(self, metrics: Mapping[str, Any], label: str) -> None:
        """The user's own, before the first window."""
        access, about = self.episode.access, self.about(label, LogCut())
        for name in [None, *(access.radios.names if access.config.classes else ())]:
            meter = self._own_meters[name] = OwnMeter(
                metrics, about, len(access.config.distances_m)
            )
            self.log_to(meter.add, LogCut(), None if name is None else access.radios.of_class(name))

    def about(
        self, label: str, cut: LogCut, metrics: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        """What a packet log says of its run."""
        scenario, seed = self.episode.scenario, self.episode.access.channel.seed
        return {
            **{"policy": label, "seed": seed, "scenario": scenario.name, "cut": cut._asdict()},
            "config": dataclasses.asdict(scenario.config)
            | {"classes": scenario.config.classes and str(scenario.config.classes)},
            "vehicle_ids": scenario.vehicle_ids(seed),
            "vehicle_classes": self.episode.access.class_names(
                np.arange(scenario.n_radios)
            ).tolist(),
            "metrics": metrics,
        }

    def metrics(self) -> dict[str, Any]:
        """As JSON can hold them. With a log or own metrics, ask once, at the end."""
        for recorder in self._recorders:
            recorder.flush()
        metrics = self.meter.metrics()
        for name, meter in self._own_meters.items():
            (metrics if name is None else metrics[CLASSES][name]).update(meter.values())
        if task := self.episode.scenario.task:
            metrics[SCORE] = task.score.of(metrics)
        return metrics


def run_seed(
    scenario: Scenario,
    policies: Sequence[Policy],
    seed: int,
    options: RunOptions | None = None,
    after_window: Callable[[], object] | None = None,
    kind: type[Run] = Run,
) -> list[dict[str, Any]]:
    """Each policy's metrics. They are the same whichever other policies run beside it."""
    if scenario.densities:
        parts = [
            run_seed(each, policies, seed, options, after_window, kind)
            for each in scenario.densities
        ]
        return [
            _mean_of(runs)
            | {SCORE_BY_DENSITY: dict(zip(_DENSITIES, (run[SCORE] for run in runs), strict=True))}
            for runs in zip(*parts, strict=True)
        ]
    channel, options = Channel(scenario, seed), options or RunOptions()
    runs = [kind(channel, policy, options.adoption) for policy in policies]
    labels = options.labels or list(map(repr, policies))
    for run, label in zip(runs, labels, strict=True) if options.metrics else ():
        run.add_metrics(options.metrics, label)
    with contextlib.ExitStack() as files:
        writers = [LogWriter(folder) for folder in options.log_folders]
        for run, writer in zip(runs, writers, strict=False):
            files.callback(writer.close)
            run.log_to(writer.add, options.cut)
        for _ in range(scenario.windows):
            for run in runs:
                run.episode.run_window()
            if after_window is not None:
                after_window()
        metrics = [run.metrics() for run in runs]
        for run, writer, label, found in zip(runs, writers, labels, metrics, strict=False):
            writer.finish(run.about(label, options.cut, found))
    return metrics


def _mean_of(values: Sequence[Any]) -> Any:
    """Of numbers, or part by part of lists or dicts. Those that are None are left out."""
    values = [value for value in values if value is not None]
    if values and isinstance(values[0], dict):
        names = dict.fromkeys(name for value in values for name in value)
        return {name: _mean_of([value.get(name) for value in values]) for name in names}
    if values and isinstance(values[0], list):
        return [_mean_of(column) for column in zip(*values, strict=True)]
    return sum(values) / len(values) if values else None
