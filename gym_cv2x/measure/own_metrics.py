"""Users' own metrics, which read the packet log."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gym_cv2x.errors import InputError, imported
from gym_cv2x.measure.log.columns import CAUSES, Tables
from gym_cv2x.measure.log.packet_log import LogInMemory, PacketLog, copied
from gym_cv2x.measure.metrics import METRICS

MAX_METRICS = MAX_PARTS = 100
MAX_NAME_CHARACTERS = 100
MAX_VALUE = 1e18
WAY_OUT = "Write the metric as a class that is fed in chunks: see gym_cv2x.Metric."
_KEYS_OF_A_RESULT = (
    *("policy", "allow_keep", "may_keep", "centralised", "runs", "setting", "seeds", "scenario"),
    *("adoption", "classes", "score", "score_by_density"),
    *(f"loss_{cause}" for cause in CAUSES),
)


class Metric:
    """A metric of your own that is fed the packet log in chunks, so that any run fits in memory.

    Implement `update` and `result`, and pass the class or an instance in `metrics=`. Each run gets
    a fresh copy. For a small run, a function of the whole `PacketLog` will do instead.
    """

    def update(self, log: PacketLog) -> None:
        """Take in the next part of the run: a `log` of some whole windows."""
        raise NotImplementedError(f"{type(self).__name__} must implement update(log).")

    def result(self) -> Any:
        """A number, a list with one for each of `distances_m`, or a dict of numbers.

        None and NaN stand for "nothing to measure".
        """
        raise NotImplementedError(f"{type(self).__name__} must implement result().")


def is_fed_in_chunks(metric: Any) -> bool:
    return all(callable(getattr(metric, method, None)) for method in ("update", "result"))


def checked_metrics(given: Any, reserved: Iterable[str] = ()) -> dict[str, Any]:
    """By name. A list takes its names from its functions and classes."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        named = [(name, _checked_metric(metric)) for name, metric in given.items()]
    else:
        is_list = isinstance(given, list | tuple)
        metrics = map(_checked_metric, given if is_list else [given])
        named = [(getattr(each, "__name__", type(each).__name__), each) for each in metrics]
    if len(named) > MAX_METRICS:
        raise InputError(f"metrics takes at most {MAX_METRICS}, not {len(named)}.")
    names = [name for name, _ in named]
    for name in names:
        if name == "<lambda>":
            raise InputError(
                'A lambda has no name. Give it one: metrics={"name": lambda log: ...}.'
            )
        _check_name(name, "A metric's name")
        if name in (*METRICS, *_KEYS_OF_A_RESULT, *reserved) or names.count(name) > 1:
            raise InputError(f"A result has another {name!r}. Give your metric another name.")
    return dict(named)


def _checked_metric(metric: Any) -> Any:
    if isinstance(metric, str) and ":" in metric:
        metric = imported(*metric.split(":", 1))
    if isinstance(metric, str) and metric in METRICS:
        raise InputError(f"Every result has {metric}. metrics= takes only your own.")
    if is_fed_in_chunks(metric) or (callable(metric) and not isinstance(metric, type)):
        return metric
    raise InputError(
        f"{metric!r:.60} is not a metric. Give a function of the packet log, or a class with "
        "update(log) and result()."
    )


def _check_name(name: Any, what: str) -> None:
    if not isinstance(name, str) or not 1 <= len(name) <= MAX_NAME_CHARACTERS:
        raise InputError(
            f"{what} must be text of 1 to {MAX_NAME_CHARACTERS} characters: {name!r:.60}."
        )
    if name.endswith(("_ci95", "_difference")):
        raise InputError(f"{what} must not end as {name!r} does, since results add that ending.")


class OwnMeter:
    """The own metrics of one run. `add` each chunk of its log, and then ask for the `values`."""

    def __init__(self, metrics: Mapping[str, Any], about: Mapping[str, Any], bins: int) -> None:
        self._metrics, self._about, self._bins = metrics, about, bins
        self._fed = {
            name: metric() if isinstance(metric, type) else copy.deepcopy(metric)
            for name, metric in metrics.items()
            if is_fed_in_chunks(metric)
        }
        self._whole = LogInMemory(WAY_OUT) if len(self._fed) < len(metrics) else None

    def add(self, chunk: Tables) -> None:
        if self._whole is not None:
            self._whole.add(chunk)
        for index, metric in enumerate(self._fed.values(), 1):
            metric.update(self._log_of(chunk, is_last_use=index == len(self._fed)))

    def values(self) -> dict[str, Any]:
        found = {name: metric.result() for name, metric in self._fed.items()}
        whole = {} if self._whole is None else self._whole.tables()
        for name, function in self._metrics.items():
            if name not in found:
                found[name] = function(self._log_of(whole, len(found) + 1 == len(self._metrics)))
        values = {name: self._plain(name, found[name]) for name in self._metrics}
        parts = [f"{n}_{part}" for n, v in values.items() if isinstance(v, dict) for part in v]
        for part in parts:
            if part in (*values, *METRICS, *_KEYS_OF_A_RESULT) or parts.count(part) > 1:
                raise InputError(f"A table would have two metrics named {part}. Rename yours.")
        return values

    def _log_of(self, tables: Tables, is_last_use: bool) -> PacketLog:
        """No metric meets what another has changed."""
        return PacketLog(copy.deepcopy(self._about), tables if is_last_use else copied(tables))

    def _plain(self, name: str, value: Any) -> Any:
        """As JSON can hold it."""
        if isinstance(value, Mapping) or (hasattr(value, "items") and np.ndim(value) == 1):
            parts = {str(part): _number(name, each) for part, each in value.items()}  # or a Series
            if len(parts) > MAX_PARTS:
                raise InputError(
                    f"The metric {name} has {len(parts):,} parts; the limit is {MAX_PARTS}."
                )
            for part in parts:
                _check_name(f"{name}_{part}", "A metric's name with that of its part")
            return parts
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
            if len(value) != self._bins:
                raise InputError(
                    f"The metric {name} gave {len(value):,} values. A list has one for each of the "
                    f"{self._bins} distances_m. For anything else, return a dict."
                )
            return [_number(name, each) for each in value]
        return _number(name, value)


def _number(name: str, value: Any) -> float | None:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if value is None or type(value).__name__ == "NAType":  # pandas' missing value
        return None
    if not isinstance(value, int | float) or abs(value) > MAX_VALUE:
        raise InputError(
            f"The metric {name} must give a finite number, a list of them or a dict of them, not "
            f"{value!r:.60}."
        )
    return None if math.isnan(value) else float(value)
