"""`train`: fleet PPO in a folder, with checkpoints, a learning curve and resuming."""

import dataclasses
import inspect
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger
from tqdm.auto import tqdm

from gym_cv2x.config import refuse_unknown
from gym_cv2x.config.fields import documented
from gym_cv2x.config.recipe import Recipe, split_options
from gym_cv2x.config.tasks.task import PRR
from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.errors import InputError, WriteError, warn_user
from gym_cv2x.experiments.plan import reference_name
from gym_cv2x.files import make_folder, write_atomically
from gym_cv2x.kernels.streams import FIRST_DRAWN_SEED
from gym_cv2x.learning.curve import baseline_of, curve_writers, score_column
from gym_cv2x.learning.fleet_ppo import FleetPPO
from gym_cv2x.learning.resuming import describe, last_checkpoint
from gym_cv2x.learning.scorer import ScorerPolicy
from gym_cv2x.learning.scoring import Judge
from gym_cv2x.learning.snapshot import arrays_of, restore
from gym_cv2x.measure.rewards import RewardArgument, fleet_reward_for
from gym_cv2x.observe.selection import Listed
from gym_cv2x.policies.agents.agent import Agent
from gym_cv2x.policies.agents.checkpoint import (
    CHECKPOINTS_FOLDER,
    FILE_NAME,
    HEADER_COPY_NAME,
    Checkpoint,
    path_after,
)
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.names import label_of, make_policy

CURVE_SEED = FIRST_DRAWN_SEED - 1  # neither trained on nor, unless asked for, reported on
FINAL_RATE_SHARE = 0.05


def train(
    out: str | os.PathLike[str],
    *,
    task: str | None = None,
    features: Iterable[Listed] | None = None,
    action: str = "subchannel",
    ranks: int | None = None,
    reward: RewardArgument | None = None,
    variants: Iterable[Mapping[str, Any]] = ({},),
    fleets: int = 1,
    imitate: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Agent:
    """Train one policy for the whole fleet. The same call resumes a run that was cut off.

    Args:
        out: The run's folder.
        task: A named task, whose setting, features and reward are then the defaults.
        features: What the agent observes: names, and your own `Feature`s. The checkpoint holds only
            the name, shape and bounds of those, so `Agent.load` asks for them again.
        action: "subchannel", or "rank" for the ranked view, where the network is a plain one.
        ranks: How many places the ranked view has. By default all.
        reward: As for the envs; by default "added_links". With its own PRR, a fleet that may keep
            learns to hurt itself.
        variants: One env is trained on for each of these changes to the env's keywords.
        fleets: How many independent fleets each env steps together. On the sidelink, a few make
            collecting faster.
        imitate: A policy to copy first, as a start.
        progress: Whether to show a progress bar. By default, only on a terminal.
        **options: `scenario` or `trace`, `buildings`, `learner_class` and `background`, as for the
            envs; any field of `Config`; and the options of the training itself,
            such as `reservations` and `seed`.
    """
    recipe, keywords = split_options(options)
    refuse_unknown(
        keywords.keys() - {"scenario", "trace", "buildings", "background", "learner_class"},
        Recipe,
        train,
    )
    keywords |= {
        "task": task,
        "features": list(features) if isinstance(features, Iterator) else features,
        "action": action,
        "ranks": ranks,
        "fleets": fleets,
        "reward": reward,
    }
    keywords["reward"] = fleet_reward_for(keywords)
    envs = [FleetEnv(observe="due", **(keywords | dict(variant))) for variant in variants]
    if not envs:
        raise InputError("variants must hold at least one dict of changes; it may be empty.")
    teacher = None if imitate is None else make_policy(imitate, task).on(envs[0])
    description = describe(
        envs, recipe, teacher, None if teacher is None else label_of(imitate, teacher)
    )
    model = _new_model(envs, recipe)
    folder = Path(out).expanduser()
    make_folder(folder / CHECKPOINTS_FOLDER)
    curve: list[dict[str, Any]] = []
    features = envs[0].layout.features
    if last := last_checkpoint(folder, description, features):
        restore(model, last.arrays)
        curve = list(last.description["curve"])
        _show(folder, last)  # for a run that was cut off just after that checkpoint

    rollouts = math.ceil(recipe.reservations / recipe.rollout)
    rollouts_per_checkpoint = math.ceil(recipe.checkpoint_every / recipe.rollout)
    judge = Judge.of(envs[0])
    baseline = baseline_of(description)
    first_point = curve[0] if curve else _point(judge, make_policy(baseline), "baseline_")
    of_baseline = {name: first_point[name] for name in first_point if name.startswith("baseline_")}

    def save(done: int) -> Checkpoint:
        arrays = arrays_of(model)
        point = _point(judge, Agent(Checkpoint(description, arrays), features=features))
        curve.append({"reservations": done * recipe.rollout} | point | of_baseline)
        path = path_after(folder, done * recipe.rollout)
        if path.exists():
            raise InputError(f"Another run has just written {path}. Give each run its own folder.")
        checkpoint = Checkpoint(description | {"curve": list(curve)}, arrays)
        checkpoint.write(path)
        _show(folder, checkpoint)
        return checkpoint

    if last is None:
        if teacher is not None:
            model.imitate(teacher, recipe.imitation_reservations)
        last = save(0)
    first = curve[-1]["reservations"] // recipe.rollout
    hidden = None if progress is None else not progress
    span = {"initial": first * recipe.rollout, "total": rollouts * recipe.rollout}
    with tqdm(unit=" reservations", unit_scale=True, disable=hidden, **span) as bar:
        if first and not bar.disable:
            status = "is already complete" if first >= rollouts else "resumes"
            bar.write(f"The run {status} after {span['initial']:,} reservations.", sys.stderr)
        for done in range(first, rollouts):
            if done % rollouts_per_checkpoint == 0:
                # New episodes after each checkpoint, so that a resumed run is the same run.
                model.restart(int(np.random.default_rng([recipe.seed, done]).integers(2**32)))
                shown = score_column(curve[-1])
                names = {judge.score.name: shown, reference_name(baseline): f"baseline_{shown}"}
                bar.set_postfix({name: curve[-1][key] for name, key in names.items()})
            rate = recipe.learning_rate * max(FINAL_RATE_SHARE, 1 - done / rollouts)
            model.lr_schedule = lambda _, rate=rate: rate  # type: ignore[misc]
            model.learn(recipe.rollout, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
            bar.update(recipe.rollout)
            if (done + 1) % rollouts_per_checkpoint == 0 or done + 1 == rollouts:
                last = save(done + 1)
    return Agent(Checkpoint(last.header(), last.arrays), os.fspath(folder), features)


train.__doc__ = f"{inspect.getdoc(train)}\n{documented(dataclasses.fields(Recipe))}"


def _point(judge: Judge, policy: Policy, prefix: str = "") -> dict[str, Any]:
    """Of the curve. It has a score only where that is not the PRR."""
    prr, score = judge.measured(policy, CURVE_SEED)
    return {f"{prefix}prr": prr} | ({} if judge.score == PRR else {f"{prefix}score": score})


def _show(folder: Path, checkpoint: Checkpoint) -> None:
    """Write the files that repeat the latest checkpoint. One that is held open stops nothing."""
    writers: dict[str, Callable[[Path], None]] = {
        FILE_NAME: checkpoint.write,
        HEADER_COPY_NAME: lambda path: write_atomically(
            path, json.dumps(checkpoint.header(), indent=1)
        ),
        **curve_writers(checkpoint.description),
    }
    for name, write in writers.items():
        try:
            write(folder / name)
        except WriteError as error:
            warn_user(
                f"{error} It is out of date, but the checkpoints are safe and training goes on. If "
                "another program has it open, close it. The same call then writes it again."
            )


def _new_model(envs: list[FleetEnv], recipe: Recipe) -> FleetPPO:
    is_plain = not envs[0].layout.is_scored_by_resource
    model = FleetPPO(
        "MlpPolicy" if is_plain else ScorerPolicy,
        envs,
        n_steps=recipe.rollout,
        batch_size=recipe.rollout // math.ceil(recipe.rollout / 256),
        learning_rate=recipe.learning_rate,
        n_epochs=recipe.epochs,
        gamma=recipe.gamma,
        gae_lambda=recipe.gae_lambda,
        ent_coef=recipe.entropy_bonus,
        policy_kwargs={"net_arch": [recipe.width] * 2} if is_plain else {"width": recipe.width},
        seed=recipe.seed,
        device="cpu",  # the network is too small for a GPU to help
    )
    model.set_logger(Logger(None, []))
    return model
