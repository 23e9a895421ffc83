"""What an experiment consists of, as plain data: settings × policies × seeds."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from gym_cv2x.config import without_later_defaults
from gym_cv2x.errors import InputError, unknown_name

DEFAULT_REFERENCE = "K = 30"
UNLISTED = " (reference)"  # after the label of a reference that is not among the policies
MAX_RUNS = 100_000  # of a sweep


class RunId(NamedTuple):
    """One policy in one setting on one seed. The first two are positions in the plan."""

    setting: int
    policy: int
    seed: int


# {"metrics": {...}} if the run finished, or {"error": "...", "traceback": "..."}.
RunOutcome = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class RunSetting:
    """One point of the grid: all that a run depends on but its policy and its seed."""

    scenario: str
    trace_sha256: str | None
    adoption: float
    config: dict[str, Any]
    distances_m: list[float]
    trace_cut: dict[str, Any] | None = None  # what the digest covers: times, extent and records
    buildings: dict[str, Any] | None = None  # the name, count and sha256 of those near the traffic
    task: dict[str, Any] | None = None  # its name and version, and the keywords that were changed
    # Their ids if they were named, and then `adoption` is their share; or the name of their class.
    adopters: list[str] | str | None = None
    background: dict[str, str] | None = None  # the others' policy and its sha256, if it was given
    # By class, the sha256 of its own policy and of its members in a trace, if it has either.
    class_digests: dict[str, str] | None = None
    notes: list[str] | None = None  # what a reader of its results should know

    @property
    def has_others(self) -> bool:
        """Whether some vehicles may not run the policy."""
        return self.adoption < 1 or self.adopters is not None

    def identity(self) -> dict[str, Any]:
        """A trace counts by its content, so that its file may move or change its name."""
        traffic = {"trace": self.trace_sha256} if self.trace_sha256 else {"scenario": self.scenario}
        traffic |= {"buildings": self.buildings["sha256"]} if self.buildings else {}
        traffic |= {"task": self.task["name"]} if self.task else {}
        traffic |= {"adopters": str(self.adopters)} if self.adopters else {}
        traffic |= {
            f"the policy or the members of {name}": sha256[:16]
            for name, sha256 in (self.class_digests or {}).items()
        }
        if self.background:
            traffic["background"] = "{policy} (sha256 {sha256:.16})".format(**self.background)
        return {**traffic, "adoption": self.adoption, **without_later_defaults(self.config)}

    def value(self, axis: str) -> Any:
        return getattr(self, axis) if axis in ("scenario", "adoption") else self.config[axis]


@dataclasses.dataclass(frozen=True)
class Contender:
    """A policy of the plan. The reference always runs, but is `listed` only if it was asked for."""

    label: str
    sha256: str  # of all its state; empty where that is not known
    keeps: bool
    centralised: bool
    is_baseline: bool
    listed: bool
    features: list[str] = dataclasses.field(default_factory=list)  # that it observes
    assumed: str | None = None  # what could not be found out about it
    sealed_as: str | None = None  # the digest in the seals of its runs, if it is another
    remark: str | None = None  # what a reader of its results should know


@dataclasses.dataclass(frozen=True)
class Plan:
    """Every policy runs in every setting on every seed, unless the pair is `left_out`."""

    package_version: str
    axes: list[str]  # "scenario", then what else was given a list of values
    settings: list[RunSetting]
    policies: list[Contender]
    seeds: list[int]
    left_out: list[list[int]] = dataclasses.field(default_factory=list)  # [setting, policy]
    metrics: dict[str, str] = dataclasses.field(default_factory=dict)  # own ones, and their sha256
    reference: str = DEFAULT_REFERENCE  # what headings call it

    def runs(self) -> Iterator[RunId]:
        """Seed by seed, so that a sweep that stops early has covered the whole grid."""
        indices = (range(len(self.settings)), range(len(self.policies)))
        for seed, *pair in itertools.product(self.seeds, *indices):
            if pair not in self.left_out:
                yield RunId(pair[0], pair[1], seed)

    @functools.cached_property
    def baseline(self) -> int:
        return [policy.is_baseline for policy in self.policies].index(True)

    def labels(self, setting: int) -> dict[str, Any]:
        """A setting's value on each axis."""
        return {axis: self.settings[setting].value(axis) for axis in self.axes}

    def settings_where(self, where: Mapping[str, Any]) -> list[int]:
        """The settings that have these values on these axes."""
        for axis in where:
            if axis not in self.axes:
                raise unknown_name("axis", axis, self.axes)
        chosen = [
            index
            for index, setting in enumerate(self.settings)
            if all(setting.value(axis) == value for axis, value in where.items())
        ]
        if not chosen:
            raise InputError(f"This sweep has no setting with {assignments(where)}.")
        return chosen

    def varying_axes(self, settings: Iterable[int]) -> list[str]:
        """The axes that tell these settings apart."""
        chosen = [self.settings[index] for index in settings]
        return [axis for axis in self.axes if len({one.value(axis) for one in chosen}) > 1]

    def describe(self, run: RunId) -> str:
        setting = assignments(self.labels(run.setting))
        return f"{self.policies[run.policy].label} ({setting}, seed {run.seed})"


def reference_name(policy: str) -> str:
    """What headings call the policy of that name."""
    return DEFAULT_REFERENCE if policy == "topk:30" else policy


def assignments(values: Mapping[str, Any]) -> str:
    """Such as "urban, sub_bands=2"."""
    return ", ".join(
        shown(value) if name in ("scenario", "policy") else f"{name}={shown(value)}"
        for name, value in values.items()
    )


def shown(value: Any) -> str:
    """A value as one types it after --set."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)
