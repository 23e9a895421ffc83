"""What a training run is, as its checkpoint says, and whether another call goes on with it."""

import contextlib
import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from gym_cv2x._version import __version__
from gym_cv2x.config import LATER_FIELDS, without_later_defaults
from gym_cv2x.config.recipe import Recipe
from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.errors import DamagedFileError, InputError, MissingFileError, warn_user
from gym_cv2x.files import unused_path
from gym_cv2x.kernels.streams import FIRST_DRAWN_SEED
from gym_cv2x.measure.rewards import users_own
from gym_cv2x.mobility.crowding import met_in
from gym_cv2x.observe.layout import access_of
from gym_cv2x.observe.selection import Listed, own_among, stored_form
from gym_cv2x.policies.agents.agent import Agent
from gym_cv2x.policies.agents.checkpoint import (
    FILE_NAME,
    Checkpoint,
    newest_whole_checkpoint,
    numbered_checkpoints,
    path_after,
    read_checkpoint,
)
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.external.function import is_built_in
from gym_cv2x.policies.external.state import State, stated_digest
from gym_cv2x.policies.names import policies_of_classes

TRIAL_WINDOWS = 20
_WITH_OUR_CODE = ("background_sha256", "features_sha256", "imitate_sha256", "trial")


def describe(
    envs: list[FleetEnv], recipe: Recipe, teacher: Policy | None, teacher_label: str | None
) -> dict[str, Any]:
    description: dict[str, Any] = {
        "features": stored_form(envs[0].layout.features),
        "allow_keep": envs[0].config.allow_keep,
        "width": recipe.width,
        "config": dataclasses.asdict(envs[0].config),
        "recipe": dataclasses.asdict(recipe) | {"imitate": teacher_label},
        "envs": list(map(_describe_env, envs)),
        "crowding": met_in(env.scenario for env in envs),
        "package_version": __version__,
    }
    if (task := envs[0].task) and task.densities:
        description["task"] = task.name
    layout = envs[0].layout
    if access := access_of(layout):
        description |= {"access": access, "resources": layout.subchannels}
    if access or layout.is_ranked:
        description |= layout.view
    if teacher is not None and _has_hidden_state(teacher):
        description["recipe"]["imitate_sha256"] = State(teacher).sha256
    return dict(json.loads(json.dumps(description)))  # as it reads back


def last_checkpoint(
    folder: Path, description: dict[str, Any], features: tuple[Listed, ...]
) -> Checkpoint | None:
    """The newest whole one of the run in the folder. Another run than this one is refused."""
    whole = [found] if (found := newest_whole_checkpoint(folder)) else []
    with contextlib.suppress(MissingFileError, DamagedFileError):
        whole.append((folder / FILE_NAME, read_checkpoint(folder)))
    stored = numbered_checkpoints(folder) + list(folder.glob(FILE_NAME))
    if not whole:
        if stored:
            raise InputError(
                f"{folder} holds a run, but all its checkpoints are damaged. Choose a new folder."
            )
        return None
    for path, checkpoint in whole:
        stored_features = checkpoint.description.get("features")
        if isinstance(stored_features, list) and stored_features != description["features"]:
            change = f"features was {stored_features!r}, and is {description['features']!r}"
            raise _another_run(folder, change)
        Agent(checkpoint, str(path), features)  # checks it
        _refuse_another_run(folder, checkpoint, description)
    path, newest = max(whole, key=lambda each: _reservations_of(each[1]))
    # Training will write these again. Damaged ones are moved aside, so that nothing is lost.
    latest = path_after(folder, _reservations_of(newest)).name
    for damaged in [each for each in stored if each.name > latest and each not in dict(whole)]:
        aside = damaged.rename(unused_path(damaged.with_name(f"{damaged.name}.damaged")))
        warn_user(f"{damaged} is damaged, and is now {aside.name}. Training goes on from {path}.")
    return newest


def _reservations_of(checkpoint: Checkpoint) -> int:
    return int(checkpoint.description["curve"][-1]["reservations"])


def _refuse_another_run(folder: Path, checkpoint: Checkpoint, description: dict[str, Any]) -> None:
    was, now = _settings(checkpoint.description), _settings(description)
    version = checkpoint.description.get("package_version")
    if version != __version__:  # a difference in these may then lie in our own code
        was = {
            name: value
            for name, value in was.items()
            if not name.startswith(_WITH_OUR_CODE) or _is_same(value, now.get(name))
        }
    # A setting that an earlier version did not have is not a difference.
    for name in (name for name in was if not _is_same(was[name], now.get(name))):
        if "_sha256" in name and not name.startswith("trace"):
            change = (
                f"the code or state of its {name.replace('_sha256', '')} has changed (to decide "
                "that yourself, give it a sha256 attribute from the start)"
            )
        elif name.startswith("trial"):
            change = "its reward, features or background gives other results than it did"
        else:
            change = f"{name} was {was[name]!r}, and is {now.get(name)!r}"
        raise _another_run(folder, change)
    if "critic.0.weight" not in checkpoint.arrays:
        raise InputError(
            f"{folder} holds an agent without its training state. Choose a new folder."
        )
    if any("_sha256" in name or name.startswith("trial") for name in now.keys() - was.keys()):
        warn_user(
            f"{folder} was begun with gym-cv2x {version}, so its functions and policies cannot "
            "be checked in full. They are taken to be unchanged; if they are not, choose a "
            "new folder."
        )


def _another_run(folder: Path, change: str) -> InputError:
    return InputError(
        f"{folder} holds another run: {change}. Give what it was begun with, or choose a new "
        "folder."
    )


def _describe_env(env: FleetEnv) -> dict[str, Any]:
    reward, background = env.reward_rule, env.background_policy
    described: dict[str, Any] = {
        "scenario": env.scenario.name,
        "trace_sha256": env.scenario.trace and env.scenario.trace.sha256,
        "reward": reward
        if isinstance(reward, str)
        else getattr(reward, "__qualname__", None) or getattr(reward, "name", "function"),
        "buildings": (env.scenario.describe_buildings() or {}).get("sha256"),
        "background": repr(background),
        **({"learner_class": env.learner_class} if env.learner_class else {}),
        **({"fleets": env.n_fleets} if env.n_fleets > 1 else {}),
        **dataclasses.asdict(env.config),
    }
    # A name does not say what a user's code does. Its state shows most changes, and a trial those
    # that lie elsewhere, such as in a file.
    own: dict[str, Any] = {"reward": users_own(reward)} if users_own(reward) else {}
    if features := own_among(env.layout.features):
        own["features"] = features
    own |= {"background": background} if _has_hidden_state(background) else {}
    if of_classes := policies_of_classes(env.config, env.task):
        own["policy of a class"] = of_classes
    if members := env.scenario.members_in_trace():
        described["members of the classes"] = State(members).sha256
    described |= {f"{name}_sha256": State(value).sha256 for name, value in own.items()}
    if not all(map(stated_digest, own.values())):
        described["trial"] = _trial(env)
    return described


def _has_hidden_state(policy: Policy) -> bool:
    """Whether its name leaves anything out."""
    return isinstance(policy, Agent) or not is_built_in(policy)


def _trial(env: FleetEnv) -> float:
    """A weighted sum of the rewards, and of own features, at the start of one fixed episode."""
    env.reset(seed=FIRST_DRAWN_SEED)
    rng, total = np.random.default_rng(0), 0.0
    for _ in range(TRIAL_WINDOWS):
        observation, *_, is_over, info = env.step(rng.integers(env.action_space.nvec))  # type: ignore[attr-defined]
        total += float(info["reservation_reward"] @ rng.random(len(info["due"])))
        for feature in own_among(env.layout.features):
            values = observation[:, env.layout.slices[feature.name]]
            total += float((values * rng.random(values.shape)).sum())
        if is_over:
            break
    return total


def _is_same(was: Any, now: Any) -> bool:
    are_numbers = isinstance(was, float) and isinstance(now, float)
    return math.isclose(was, now, rel_tol=1e-12) if are_numbers else bool(was == now)


def _settings(description: dict[str, Any]) -> dict[str, Any]:
    """What a resumed run must share with the run so far. It may go on for longer."""
    envs = description.get("envs", [])
    settings = {"features": description["features"], "the number of variants": len(envs)}
    settings |= {
        "action": description.get("action", "subchannel"),
        "ranks": description.get("ranks"),
    }
    for number, stored in enumerate(envs):
        later = ["buildings", "learner_class", "members of the classes", *LATER_FIELDS]
        env = dict.fromkeys(later) | {"fleets": 1} | without_later_defaults(stored)
        settings |= {
            f"{name} of variant {number + 1}" if number else name: env[name] for name in env
        }
    settings |= {"gae_lambda": Recipe.gae_lambda, "epochs": Recipe.epochs}  # as in release 1.0
    return settings | description.get("recipe", {}) | {"reservations": None}
