"""From what a user types or passes to a `Policy`."""

import importlib
import inspect
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gym_cv2x.config import Config
from gym_cv2x.config.arguments import keywords_in
from gym_cv2x.config.classes import in_class
from gym_cv2x.config.tasks import TASKS, Task, task_or_none
from gym_cv2x.errors import InputError, MissingFileError, imported, unknown_name
from gym_cv2x.policies import rules
from gym_cv2x.policies.agents.agent import Agent, shipped
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.external.function import FunctionPolicy
from gym_cv2x.policies.external.model import ModelPolicy
from gym_cv2x.policies.rules.fixed_setting import SETTING_FIELDS, FixedSetting
from gym_cv2x.policies.rules.table import RULES

for _module in pkgutil.iter_modules(rules.__path__):
    importlib.import_module(f"{rules.__name__}.{_module.name}")

NAMED: dict[str, Callable[..., Policy]] = {
    **RULES,
    "ppo": lambda: shipped("ppo"),
    "ppo-keep": lambda: shipped("ppo-keep"),
}


def make_policy(policy: Any, task: str | Task | None = None) -> Policy:
    """The `Policy` that a name, a file, a function or a model stands for.

    Args:
        policy: A name such as "topk:3,keep=0.8", a checkpoint's path, "module:attribute", a
            function of one observation, or a model with Stable-Baselines3's `predict`.
        task: A task's name. Then "ppo" is its agent, its tuned baselines have names, and a function
            is given the observations of its env.
    """
    task = task if isinstance(task, Task) else task_or_none(task)
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, os.PathLike):
        return Agent.load(policy)
    if isinstance(policy, str):
        return _from_text(policy, task)
    if isinstance(policy, type):
        if issubclass(policy, Policy):
            return policy()
    elif callable(getattr(policy, "predict", None)):
        return ModelPolicy(policy)
    elif callable(policy):
        return FunctionPolicy(policy, task.features) if task else FunctionPolicy(policy)
    raise InputError(
        f"{policy!r} is not a policy: give a name, a function or a model with predict."
    )


def label_of(given: Any, policy: Policy) -> str:
    """What results call a policy: its name as typed, if it was typed."""
    return os.fspath(given) if isinstance(given, str | os.PathLike) else repr(policy)


def _from_text(text: str, task: Task | None) -> Policy:
    if task is not None and (file := {**task.agents, **task.earlier_agents}.get(text)):
        return shipped(text, file)
    if task is not None:
        text = task.aliases.get(text, text)
    name, _, arguments = text.partition(":")
    if name in NAMED:
        return _with_arguments(text, NAMED[name], arguments)
    if text and os.path.exists(text):  # noqa: PTH110 - Path.exists raises on a very long name
        return Agent.load(text)
    if owners := [
        owner
        for owner, each in TASKS.items()
        if text in (*each.aliases, *each.agents, *each.earlier_agents)
    ]:
        raise InputError(
            f"{text} belongs to a task. Name one of these with task= or --task: "
            f"{', '.join(owners)}."
        )
    if "=" in text and text.partition("=")[0] in Config.__dataclass_fields__:
        raise InputError(f"{text} is a parameter, not a policy. Give it after --set.")
    if all(part.isidentifier() for part in [*name.split("."), *arguments.split(".")]):
        return make_policy(imported(name, arguments), task)
    if not arguments and (Path(text).suffix or os.sep in text):
        raise MissingFileError(f"The checkpoint {text} does not exist.")
    raise unknown_name("policy", name, NAMED)


def _with_arguments(text: str, factory: Callable[..., Policy], arguments: str) -> Policy:
    try:
        keywords = keywords_in(arguments, [*inspect.signature(factory).parameters], SETTING_FIELDS)
        fixed = {name: keywords.pop(name) for name in SETTING_FIELDS if name in keywords}
        policy = factory(**keywords)
    except InputError as error:
        raise InputError(f"Policy {text!r}: {error}") from None
    return FixedSetting(policy, **fixed) if fixed else policy


def policies_of_classes(config: Config, task: Task | None) -> dict[str, Policy]:
    """Of the classes that have one of their own, by class."""
    found = {}
    for name, kind in config.vehicle_classes.items():
        try:
            if kind.policy is not None:
                found[name] = make_policy(kind.policy, task)
                found[name].check_runs(config)
        except InputError as error:
            raise in_class(name, error) from None
    return found
