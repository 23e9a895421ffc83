"""PPO for one policy that a whole fleet shares."""

import math
from typing import Any, Self

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.utils import obs_as_tensor

from gym_cv2x.envs.collector import FleetCollector
from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.envs.followed import EpisodeEnd
from gym_cv2x.envs.rows import as_batch, as_rows
from gym_cv2x.envs.transitions import Transitions, with_observations
from gym_cv2x.errors import InputError
from gym_cv2x.kernels.streams import FIRST_DRAWN_SEED
from gym_cv2x.learning.one_vehicle import OneVehicle
from gym_cv2x.learning.scorer import ScorerPolicy
from gym_cv2x.observe.spaces import stamp_on
from gym_cv2x.policies.base import Policy

_CHUNK = 512  # rows that a forward pass takes at once, to stay in the cache


class FleetPPO(PPO):
    """PPO on completed reservations. A timestep is one reservation of one vehicle.

    The model predicts for one vehicle, so it can be passed to `compare`. For the log and for
    callbacks, an episode is one of the whole fleet, and its reward is the mean of its reservations.

    Args:
        policy: `ScorerPolicy`, or "MlpPolicy", which needs the ranked view to learn. For
            `observation_type="dict"`, "MultiInputPolicy" or your own.
        env: A `CV2X-Mode4-Fleet-v0`, or a list of them to draw on equally. Wrappers that change
            each row of the observation, each action or each reward are applied.
        **keywords: Those of `PPO`. `n_steps` counts reservations, and `gamma` discounts them.
    """

    def __init__(self, policy: Any, env: Any, **keywords: Any) -> None:
        vehicle: Any = None if env is None else _as_one_vehicle(env)
        self.fleets: list[Any] = [] if vehicle is None else vehicle.fleets
        self._collectors: list[FleetCollector] = []
        self._episode_ends: list[EpisodeEnd] = []  # in the last rollout
        defaults: dict[str, Any] = {
            "n_steps": 8192,
            "batch_size": 256,
            "n_epochs": 2,
            "gamma": 0.0,
            "learning_rate": 3e-3,
        }
        super().__init__(policy, vehicle, **(defaults | keywords))

    @classmethod
    def load(cls, path: Any, env: Any = None, *more: Any, **keywords: Any) -> Self:
        """Read a saved model. To go on training it, give its fleet `env`, or a list of them."""
        model = super().load(path, None, *more, **keywords)
        if env is not None:
            model.set_env(env)
        return model

    def set_env(self, env: Any, force_reset: bool = True) -> None:
        """Train on this fleet `env`, or list of them, from now on."""
        vehicle, trained = _as_one_vehicle(env), stamp_on(self.action_space)
        if trained not in (None, (vehicle.layout, vehicle.config.allow_keep)):
            raise InputError(
                f"The model was trained on {trained[0]} with allow_keep={trained[1]}. "
                "Make the env in the same way."
            )
        super().set_env(vehicle, force_reset)
        self.fleets, self._collectors = vehicle.fleets, []

    def _setup_learn(self, *arguments: Any, **keywords: Any) -> tuple[int, BaseCallback]:
        if not self.fleets:
            raise InputError("This model has no env. Load it with FleetPPO.load(path, env=...).")
        timesteps, callback = super()._setup_learn(*arguments, **keywords)
        _refuse_evaluation_on_a_fleet(callback)
        return timesteps, callback

    def restart(self, seed: int | None) -> None:
        """Start new episodes. What follows depends only on weights, optimiser and `seed`."""
        self.set_random_seed(seed)
        # Drawn, so that training never meets the small seeds that results are reported on.
        seeds = np.random.default_rng(seed).integers(FIRST_DRAWN_SEED, 2**62, len(self.fleets))
        self._collectors = list(map(FleetCollector, self.fleets, seeds.tolist()))

    def imitate(self, teacher: Policy, reservations: int) -> None:
        """Copy `teacher` while it runs the fleet for so many `reservations`, before `learn`."""
        self.policy.set_training_mode(True)
        for _ in range(math.ceil(reservations / self.n_steps)):
            batch = self._collect(teacher)
            order = torch.randperm(self.n_steps).numpy()
            for rows in np.array_split(order, max(1, self.n_steps // 128)):
                observations, actions = map(
                    self._tensor, (batch.observation[rows], batch.action[rows])
                )
                values, log_probabilities, _ = self.policy.evaluate_actions(observations, actions)
                errors = values[:, 0] - self._tensor(batch.reward[rows]).float()
                self.policy.optimizer.zero_grad()
                (self.vf_coef * errors.square() - log_probabilities).mean().backward()
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()

    def collect_rollouts(
        self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        self.policy.set_training_mode(False)
        callback.on_rollout_start()
        batch, log_probabilities, values = self._play()
        next_values = self._values(batch.next_observation) if self.gamma else 0.0
        advantages = advantages_along(
            batch.reward + self.gamma * next_values - values,
            batch.following,
            self.gamma * self.gae_lambda,
        )
        rollout_buffer.reset()
        columns = {
            "actions": batch.action[:, None],
            "rewards": batch.reward,
            "values": values,
            "log_probs": log_probabilities,
            "advantages": advantages,
            "returns": advantages + values,
        }
        observations = batch.observation[:n_rollout_steps]
        for name in observations.dtype.names or ():  # those of a dict
            rollout_buffer.observations[name][:, 0] = observations[name]
        columns |= {} if observations.dtype.names else {"observations": observations}
        for name, column in columns.items():
            getattr(rollout_buffer, name)[:, 0] = column[:n_rollout_steps]
        rollout_buffer.pos, rollout_buffer.full = n_rollout_steps, True
        self.logger.record("rollout/reservation_reward", batch.reward.mean())
        if not self.ep_info_buffer:  # until an episode has ended
            self.logger.record("rollout/ep_rew_mean", batch.reward.mean())
        callback.update_locals(locals())
        ends = _by_last_row(self._episode_ends, n_rollout_steps)
        # Callbacks count their calls, so each timestep gets one, as in any other algorithm.
        for row in range(n_rollout_steps):
            self.num_timesteps += 1
            one = slice(row, row + 1)
            infos: list[dict[str, Any]] = [{}]
            if end := ends.get(row):
                infos[0]["episode"] = {"r": end.mean_reward, "l": end.reservations}
                self._update_info_buffer(infos)
                self._episode_num += 1
            step = {"rewards": batch.reward[one], "dones": np.array([row in ends]), "infos": infos}
            callback.update_locals(step | {"actions": batch.action[one]})
            if not callback.on_step():
                return False
        callback.on_rollout_end()
        return True

    def _collect(self, policy: Any) -> Transitions:
        """At least `n_steps` reservations, in equal shares from the envs. Dicts become records."""
        if not self._collectors:
            # A model that goes on after loading must not meet its first episodes again.
            self.restart(None if self.seed is None else (self.seed + self.num_timesteps) % 2**32)
        parts, rows, self._episode_ends = [], 0, []
        for index, collector in enumerate(self._collectors, 1):
            wanted = self.n_steps * index // len(self._collectors) - rows
            part = with_observations(collector.collect(policy, max(1, wanted)), as_rows)
            part.following[part.following >= 0] += rows
            parts.append(part)
            self._episode_ends += [e._replace(rows=rows + e.rows) for e in collector.episode_ends]
            rows += len(part.reward)
        return Transitions(*map(np.concatenate, zip(*parts, strict=True)))

    @torch.no_grad()
    def _play(self) -> tuple[Transitions, np.ndarray, np.ndarray]:
        """A rollout, its actions' log-probabilities, and its values."""
        policy: Any = self.policy
        if not isinstance(policy, ScorerPolicy) or not policy.layout.traits.has_selection_window:
            batch = self._collect(self._act)
            return batch, batch.extra[:, 0], batch.extra[:, 1]
        # On the sidelink only two or three vehicles are due together.
        twin, rng = policy.twin(), np.random.default_rng(int(torch.randint(2**62, ())))

        def act(observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            chances = twin.chances(policy.layout.split(observations))
            actions, chance = chances.draw(rng)
            return actions, np.concatenate([np.log(chance)[:, None], chances.prospect], axis=1)

        batch = self._collect(act)
        values = policy.mlp_extractor.critic(self._tensor(batch.extra[:, 1:]).float())  # type: ignore[operator]
        return batch, batch.extra[:, 0], values[:, 0].cpu().numpy()

    @torch.no_grad()
    def _act(self, observations: Any) -> tuple[np.ndarray, np.ndarray]:
        actions, values, log_probabilities = self.policy(self._tensor(observations))
        return actions.cpu().numpy(), torch.stack(
            [log_probabilities, values[:, 0]], 1
        ).cpu().numpy()

    @torch.no_grad()
    def _values(self, observations: np.ndarray) -> np.ndarray:
        firsts = range(0, len(observations), _CHUNK)
        chunks = (self._tensor(observations[first : first + _CHUNK]) for first in firsts)
        return (
            torch.cat([self.policy.predict_values(chunk)[:, 0] for chunk in chunks]).cpu().numpy()
        )

    def _tensor(self, values: Any) -> Any:
        return obs_as_tensor(values if isinstance(values, dict) else as_batch(values), self.device)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "fleets", "_collectors", "_episode_ends"]


def _as_one_vehicle(env: Any) -> OneVehicle:
    """`env` may also be what `get_env` gave."""
    held = getattr(getattr(env, "envs", [None])[0], "unwrapped", None)
    return held if isinstance(held, OneVehicle) else OneVehicle(env)


def _by_last_row(ends: list[EpisodeEnd], rows: int) -> dict[int, EpisodeEnd]:
    """A batch can be longer than its rollout. An episode that ends past that ends with it."""
    found = {}
    for end in reversed(ends):
        rows = min(rows, end.rows) - 1
        found[rows] = end
    return found


def _refuse_evaluation_on_a_fleet(callback: BaseCallback) -> None:
    for each in getattr(callback, "callbacks", ()):
        _refuse_evaluation_on_a_fleet(each)
    if isinstance(callback, EvalCallback):
        envs = getattr(callback.eval_env, "envs", ())
        if any(isinstance(env.unwrapped, FleetEnv | OneVehicle) for env in envs):
            raise InputError(
                "EvalCallback steps one vehicle, and cannot step a fleet. Use "
                "gym_cv2x.learning.FleetEvalCallback, which scores the whole fleet."
            )


def advantages_along(errors: np.ndarray, following: np.ndarray, decay: float) -> np.ndarray:
    """Generalised advantage estimation along each vehicle's own chain of reservations."""
    advantages = errors.astype(float)
    for row in np.flatnonzero(following >= 0)[::-1] if decay else ():
        advantages[row] += decay * advantages[following[row]]
    return advantages
