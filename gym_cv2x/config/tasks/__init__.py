"""The named tasks. Each is frozen: a change to its setting needs a new name and id beside it."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

from gym_cv2x.config.tasks import one_density, three_densities
from gym_cv2x.config.tasks.task import (
    AGENT,
    CEILING,
    TABLE,
    TUNED_RULE,
    TUNED_STANDARD,
    TUNED_TOP_K,
    Score,
    Task,
)
from gym_cv2x.errors import unknown_name

__all__ = [
    "AGENT",
    "CEILING",
    "TASKS",
    "TUNED_RULE",
    "TUNED_STANDARD",
    "TUNED_TOP_K",
    "Score",
    "Task",
    "no_longer",
    "task_named",
    "task_or_none",
]

TABLE.update({task.name: task for task in (*one_density.TASKS, *three_densities.TASKS)})
TASKS: Mapping[str, Task] = MappingProxyType(TABLE)


def task_named(name: Any) -> Task:
    if not isinstance(name, str) or name not in TASKS:
        raise unknown_name("task", name, TASKS)
    return TASKS[name]


def task_or_none(name: Any) -> Task | None:
    return None if name is None else task_named(name)


def no_longer(name: str, changes: Iterable[str]) -> str:
    """What is said of a task that keywords have changed."""
    return f"This is no longer the task {name}: it differs in {', '.join(changes)}."
