"""What a task is, and how it is scored."""

import dataclasses
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

TUNED_STANDARD, TUNED_TOP_K, TUNED_RULE = "3gpp-tuned", "topk-tuned", "rule-tuned"
TUNED_OWN_PROCEDURE, TUNED_BLIND_RULE = "standard-tuned", "blind-tuned"
CEILING, AGENT = "central", "ppo"


class Score(NamedTuple):
    """The metric by which a task ranks policies, within `awareness_m`."""

    metric: str
    name: str
    unit: str
    scale: float  # which gives that unit
    digits: int = 1
    is_cost: bool = False  # whether less is better
    vehicle_class: str | None = None  # whose packets alone count

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})"

    def of(self, run: Mapping[str, Any]) -> float | None:
        """From one run's metrics. None if a changed task no longer has it."""
        if self.vehicle_class is not None:
            run = run.get("classes", {}).get(self.vehicle_class, {})
        value = run.get(self.metric)
        return value[-1] if isinstance(value, list) else value


PRR = Score("prr_service", "PRR", "%", 100)
AGE = Score("age_of_information_s", "age", "ms", 1000, is_cost=True)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Task:
    """A setting in which results can be compared between papers.

    A policy's `score` is taken while the whole fleet runs it, or the whole `learner_class`. It is a
    mean over `seeds`, and over `densities` if there are any. The fields `allow_keep` and
    `…_choices` say which actions are allowed.

    Attributes:
        fields: Those of `Config` that differ from the defaults.
        densities: For each of three, the fields that differ from those.
        features, reward: What its envs give unless you ask for others.
        fleet_reward: In place of `reward` where the whole fleet learns one policy.
        standard: The policy of the vehicles that do not run yours.
        plain_rules: The baselines that are not tuned.
        tuned: What the names of the tuned baselines stand for.
        ceiling: The centralised policy that `central` stands for; or None.
        agents: The names of its shipped agents, and their files.
        earlier_agents: The same for those of an earlier release, which run only when named.
        longest_gap: A policy is marked if its 99.9th percentile of the gap is more than so many
            times that of `standard`.
        others_may_lose: A policy is marked if the PRR of the vehicles outside `learner_class` is
            more than this below what it is beside the tuned standard.
    """

    name: str
    env_id: str
    summary: str
    scenario: str
    fields: Mapping[str, Any]
    features: tuple[str, ...]
    tuned: Mapping[str, str]
    agents: Mapping[str, str]
    reward: str = "timely_links"
    standard: str = "3gpp"
    seeds: range = range(10)
    version: int = 0
    score: Score = PRR
    densities: tuple[Mapping[str, float], ...] = ()
    fleet_reward: str | None = None
    learner_class: str | None = None
    plain_rules: tuple[str, ...] = ("random", "topk:30", "3gpp")
    ceiling: str | None = None
    earlier_agents: Mapping[str, str] = dataclasses.field(default_factory=dict)
    longest_gap: float | None = None
    others_may_lose: float | None = None

    def __post_init__(self) -> None:
        for name in ("fields", "tuned", "agents", "earlier_agents"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))
        object.__setattr__(self, "densities", tuple(map(MappingProxyType, self.densities)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)

    @property
    def rules(self) -> tuple[str, ...]:
        """The names of the baselines that are not learned."""
        return (*self.plain_rules, *self.tuned)

    @property
    def tuned_standard(self) -> str:
        """The name of the protocol's own procedure at its best single setting."""
        return TUNED_STANDARD if TUNED_STANDARD in self.tuned else TUNED_OWN_PROCEDURE

    @property
    def aliases(self) -> dict[str, str]:
        """Internal: the names that stand for a rule under this task."""
        ceiling = {CEILING: self.ceiling} if self.ceiling else {}
        return {**self.tuned, TUNED_OWN_PROCEDURE: self.tuned[self.tuned_standard], **ceiling}


TABLE: dict[str, Task] = {}  # which `__init__.py` fills


def _named(name: str) -> Task:
    return TABLE[name]
