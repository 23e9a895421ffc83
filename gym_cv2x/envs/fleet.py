"""`CV2X-Mode4-Fleet-v0`: every vehicle's choice, one window at a time."""

from typing import Any

import gymnasium as gym
import numpy as np

from gym_cv2x.config.keywords import with_keywords_of
from gym_cv2x.config.tasks.task import PRR
from gym_cv2x.envs.base import Mode4Env
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.measure.ledger import Ledger
from gym_cv2x.observe.spaces import observation_space_of
from gym_cv2x.policies.scheduler import checked_choices

_OF_A_STEP = {
    "replaced": bool,
    "pairs": np.int64,
    "decoded": np.int64,
    "finished": bool,
    "reservation_reward": float,
}


class FleetEnv(Mode4Env):
    """All vehicles choose. A step is one window; arrays have one row a vehicle.

    Under `protocol="lte"` or `"nr"` a step also ends once vehicles are due, with a reward of 0.

    ## Action
    `MultiDiscrete`: a subchannel for each vehicle, used where `info["due"]` was true. One that
    `action_masks()` forbids is replaced by a random allowed one, and flagged in `info["replaced"]`.
    With `action="rank"`, a place among its quietest subchannels.

    ## Observation
    `Box(0, 1, (vehicles, size))`: each row as in `CV2X-Mode4-v0`, and zero for an absent vehicle.
    With `observe="due"` only the rows of due vehicles are filled, which is faster.

    ## Reward
    The fleet's PRR service within the awareness distance in this window; 1 if nobody is in range
    of anybody. `info["reservation_reward"]` holds each vehicle's `reward` where `info["finished"]`.
    Under a task that is not scored by the PRR, it is the sum of those over the number of learners.

    ## Episode end
    Truncated after `duration_s`. It never terminates.

    Args:
        observe: "all", or "due" to fill only the rows of the vehicles that must choose.
        fleets: How many independent fleets it steps together, each in traffic of its own. The rows
            of one follow those of the last. On the sidelink, a few make collecting faster.

    The other arguments are those of `VehicleEnv`. Here `background` runs only the warm-up, and the
    vehicles outside a `learner_class`. Those are never due, nor are those of a class with a policy.
    """

    last_rewards: tuple[float, np.ndarray]  # internal: of the step, and of its reservations
    ledger: Ledger  # internal: of this episode

    @with_keywords_of(Mode4Env.__init__)
    def __init__(self, *, observe: str = "all", fleets: int = 1, **arguments: Any) -> None:
        if observe not in ("all", "due"):
            raise unknown_name("observe", observe, ("all", "due"))
        self.n_fleets = fleets
        super().__init__(**arguments)
        if self.n_fleets > 1 and self.render_mode is not None:
            raise InputError("Several fleets share one map, so they are not drawn. Use fleets=1.")
        self._observes_all = observe == "all"
        self._vehicles = np.arange(self.n_rows)
        rows = len(self._vehicles)
        self.observation_space = observation_space_of(self.layout, rows)
        self.action_space = gym.spaces.MultiDiscrete(np.full(rows, self.layout.actions))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and run its warm-up.

        Args:
            seed: Gives the traffic and channel of that seed in `compare`.
            options: "start_s" is when the warm-up begins, on the traffic's clock.

        Returns:
            The observations, and an `info` whose "due" flags the vehicles that must choose.
        """
        self._warm_up(seed, options)
        self.ledger = self._new_ledger()
        self._start_showing()
        return self._observation(), self._info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Give each due vehicle its entry of `action`, and send one window.

        Returns:
            The observations, the fleet's PRR, False, whether the episode is over, and `info`.
        """
        access = self.running().access
        choices = checked_choices(action, self._vehicles.shape, self.layout.actions)
        due = self.due
        replaced, finished = self.step_due(choices[due])
        rewards = self.ledger.settle(finished)[0]
        pairs, decoded = access.step_links()
        info = self._info() | {"pairs": pairs.copy(), "decoded": decoded.copy()}
        info["replaced"][due], info["finished"][finished] = replaced, True
        info["reservation_reward"][finished] = rewards
        reward = 0.0
        if self.task is not None and self.task.score != PRR:  # so that returns rank as scores do
            reward = float(rewards.sum() / max(self._learns.sum(), 1))
        elif access.is_window_over:
            all_pairs, all_decoded = access.window_totals()
            reward = all_decoded / all_pairs if all_pairs else 1.0
        self.last_rewards = reward, rewards
        self._show_if_human()
        return self._observation(), reward, False, self._is_over, info

    def step_due(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Internal: `step` with the due vehicles' actions alone, and no row for any other.

        Returns which actions were replaced, and whose reservation the `ledger` must now settle.
        """
        episode = self.running()
        access, due = episode.access, self.due
        replaced = episode.apply(due, self._resolve(due, actions))
        self.ledger.begin(due)
        was_holding = access.holding & self._learns
        episode.advance()
        self._is_over = episode.is_over
        finished = (was_holding if self._is_over else was_holding > access.holding).nonzero()[0]
        return replaced, finished

    def observe_due(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """Internal: whose rows `observe="due"` fills, those rows, and whether it is over."""
        # At the end everyone is observed, so that cut-off reservations can be bootstrapped.
        vehicles = np.flatnonzero(self.simulator.present) if self._is_over else self.due
        return vehicles, self._observe(vehicles), self._is_over

    def action_masks(self) -> np.ndarray:
        """[vehicle, action]: the subchannels that it may take. Every rank is allowed."""
        return self.layout.masks(self.simulator, self._vehicles)

    def vehicle_fleets(self) -> np.ndarray:
        """The fleet of each row, from 0 to `fleets` − 1."""
        return self._vehicles // self.scenario.n_radios

    def last_observations(self) -> tuple[np.ndarray, np.ndarray]:
        """The vehicles that leave with the next step, and what they observe now."""
        leaving = np.flatnonzero(self.simulator.channel.leaving & self.simulator.is_window_over)
        nothing = np.zeros((0, self.layout.size), np.float32)
        return leaving, self._observe(leaving) if len(leaving) else nothing

    def _observation(self) -> Any:
        if self._observes_all:
            vehicles = np.flatnonzero(self.simulator.present)
            rows = self._observe(vehicles)
        else:
            vehicles, rows, _ = self.observe_due()
        if len(vehicles) == len(self._vehicles):
            return self.layout.as_given(rows)
        observation = np.zeros((len(self._vehicles), self.layout.size), np.float32)
        if self._blank.any():
            observation[:] = self._blank
        observation[vehicles] = rows
        return self.layout.as_given(observation)

    def _info(self) -> dict[str, Any]:
        access = self.simulator
        due = np.zeros(len(self._vehicles), bool)
        due[self.due] = True
        return {
            **{name: np.zeros(len(due), kind) for name, kind in _OF_A_STEP.items()},
            "present": access.present.copy(),
            "due": due,
            "subchannel": access.subchannel.copy(),
            "time_s": self._time_s(),
        }
