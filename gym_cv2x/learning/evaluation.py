"""A callback that scores a model as `compare` does, while it trains."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback, EventCallback

from gym_cv2x.config import checked_number
from gym_cv2x.config.tasks.task import PRR
from gym_cv2x.errors import InputError
from gym_cv2x.experiments.planning import checked_seeds
from gym_cv2x.experiments.statistics import mean
from gym_cv2x.files import make_folder
from gym_cv2x.kernels.streams import FIRST_DRAWN_SEED
from gym_cv2x.learning.scoring import Judge
from gym_cv2x.policies.external.model import ModelPolicy


class FleetEvalCallback(EventCallback):
    """Scores the model by the PRR of a fleet in which every vehicle runs it, and keeps the best.

    It serves any Stable-Baselines3 algorithm on any of our envs. The score is logged as `eval/prr`.
    Under a task with another score it is that, as `eval/score`, and an age is negative.

    Args:
        env: Any of our envs, whose traffic, channel and times are used. By default the model's.
        eval_freq: The timesteps between two evaluations.
        seeds: How many, from just below 2³²: no training draws those, and no task reports on them.
            Or the seeds themselves.
        best_model_save_path: A folder for `best_model.zip`, and for any `VecNormalize` beside it.
        callback_on_new_best: Such as `StopTrainingOnRewardThreshold`.
        callback_after_eval: Such as `StopTrainingOnNoModelImprovement`.
        verbose: 1 prints each score.

    Attributes:
        scores: The score by timestep.
        best_mean_reward, last_mean_reward: The best and the last score, under the names that
            Stable-Baselines3's callbacks read.
    """

    def __init__(
        self,
        env: Any = None,
        *,
        eval_freq: int = 10_000,
        seeds: int | Iterable[int] = 3,
        best_model_save_path: str | os.PathLike[str] | None = None,
        callback_on_new_best: BaseCallback | None = None,
        callback_after_eval: BaseCallback | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(callback_after_eval, verbose)
        self.eval_freq: int = checked_number("eval_freq", eval_freq, 1, 10**12, whole=True)
        self.seeds = checked_seeds(seeds)
        if not isinstance(seeds, Iterable):
            self.seeds = [FIRST_DRAWN_SEED - 1 - index for index in self.seeds]
        self.scores: dict[int, float] = {}
        self.best_mean_reward = self.last_mean_reward = -math.inf
        self._given = None if env is None else Judge.of(env)
        self._folder, self._on_new_best = best_model_save_path, callback_on_new_best

    def _init_callback(self) -> None:
        fleets = getattr(self.model, "fleets", None)  # of a FleetPPO
        self._judge = self._given or Judge.of(fleets[0] if fleets else self.training_env)
        self._policy = ModelPolicy(self.model)  # it follows the model as that changes
        self._policy.check_runs(self._judge.scenario.config)
        self._evaluated_at = self.model.num_timesteps
        if self._folder is not None:
            make_folder(Path(self._folder))
        if self._on_new_best is not None:
            self._on_new_best.parent = self
            self._on_new_best.init_callback(self.model)

    def _on_step(self) -> bool:
        if self.num_timesteps // self.eval_freq == self._evaluated_at // self.eval_freq:
            return True
        self._evaluated_at = self.num_timesteps
        self.last_mean_reward = self.scores[self.num_timesteps] = self._score()
        score = self._judge.score
        self.logger.record("eval/prr" if score == PRR else "eval/score", self.last_mean_reward)
        self.logger.dump(self.num_timesteps)
        if self.verbose:
            shown = f"{score.scale * abs(self.last_mean_reward):.1f}{score.unit}"
            print(f"After {self.num_timesteps:,} timesteps: {score.name} {shown}")
        if self.last_mean_reward > self.best_mean_reward:
            self.best_mean_reward = self.last_mean_reward
            self._save()
            if self._on_new_best is not None and not self._on_new_best.on_step():
                return False
        return self._on_event()

    def _score(self) -> float:
        score = mean([self._judge.measured(self._policy, seed)[1] for seed in self.seeds])
        if score is None:
            raise InputError("No two vehicles come within range, so the model has no score.")
        return -score if self._judge.score.is_cost else score

    def _save(self) -> None:
        if self._folder is not None:
            self.model.save(Path(self._folder, "best_model"))
            if normaliser := self.model.get_vec_normalize_env():
                normaliser.save(str(Path(self._folder, "best_vecnormalize.pkl")))
