"""The fleet env under PettingZoo's parallel interface."""

from typing import Any

import numpy as np

from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.errors import InputError, import_extra
from gym_cv2x.observe.spaces import vehicle_spaces
from gym_cv2x.policies.scheduler import checked_choices

ParallelEnv: Any = import_extra("pettingzoo", "multiagent").ParallelEnv
_LOOK_AHEAD_WINDOWS = 100


class FleetParallelEnv(ParallelEnv):
    """Each vehicle is an agent, and a step is one window.

    An agent's action is used where `info["due"]` was true, and may be left out otherwise.
    `info["action_mask"]` is its int8 mask. Its reward comes in the window that ends a reservation,
    and is 0 in the others. It is an agent from its first window to its last, through any gap, and
    is then truncated, with the last observation that it had.

    Args:
        fixed_agents: Every one of `possible_agents` is an agent from the reset to the end, as
            SuperSuit, TorchRL and RLlib need. `info["present"]` says which are on the road.
        **arguments: Those of `CV2X-Mode4-Fleet-v0`.
    """

    def __init__(self, *, fixed_agents: bool = False, **arguments: Any) -> None:
        if not isinstance(fixed_agents, bool):
            raise InputError(f"fixed_agents must be true or false, not {fixed_agents!r}.")
        self._fleet = fleet = FleetEnv(**arguments)
        self._fixed_agents = fixed_agents
        self.metadata = {"name": "cv2x_mode4_v0", **fleet.metadata}
        self.config, self.layout, self.render_mode = fleet.config, fleet.layout, fleet.render_mode
        self.state_space, self.task = fleet.state_space, fleet.task
        self._names = [f"vehicle_{row}" for row in range(fleet.n_rows)]
        self._rows = {name: row for row, name in enumerate(self._names)}
        self.possible_agents = list(self._names)
        self.agents: list[str] = []
        # One action space, so that seeding it for the first agents seeds it for later arrivals too.
        box, choice = vehicle_spaces(fleet.layout, fleet.config.allow_keep)
        self.observation_spaces = dict.fromkeys(self._names, box)
        self.action_spaces = dict.fromkeys(self._names, choice)

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Any], ...]:
        observation, info = self._fleet.reset(seed=seed, options=options)
        self._due = info["due"]
        self._first, self._last = self._lifetimes()
        rows = np.flatnonzero(self._is_alive())
        self.agents = [self._names[row] for row in rows]
        return self._observations(rows, self.layout.flat(observation)), self._infos(rows, info)

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        self._fleet.running()
        was_alive, choices = self._is_alive(), self._fleet_action(actions)
        leaving, last_seen = self._fleet.last_observations()
        observation, _, _, is_over, info = self._fleet.step(choices)
        self._due = info["due"]
        is_alive = self._is_alive()
        rows = np.flatnonzero(was_alive | is_alive)
        truncated = ~is_alive | is_over
        observation = self.layout.flat(observation)
        observation[leaving] = last_seen  # which their last reward is bootstrapped from
        self.agents = [self._names[row] for row in np.flatnonzero(~truncated)]
        return (
            self._observations(rows, observation),
            self._by_agent(rows, info["reservation_reward"].tolist()),
            self._by_agent(rows, [False] * len(self._names)),
            self._by_agent(rows, truncated.tolist()),
            self._infos(rows, info),
        )

    def state(self) -> np.ndarray:
        """All vehicles' positions, presence, subchannels and timers, as in the fleet env."""
        return self._fleet.state()

    def positions_m(self) -> np.ndarray:
        """[vehicle, 2], in the order of `possible_agents`. NaN where absent."""
        return self._fleet.positions_m()

    def vehicle_ids(self) -> list[str]:
        """The trace's id of each vehicle of this episode, in the order of `possible_agents`."""
        return self._fleet.vehicle_ids()

    def vehicle_classes(self) -> np.ndarray:
        """The name of each vehicle's class in this episode, in the order of `possible_agents`."""
        return self._fleet.vehicle_classes()

    def vehicles_observed(self, flat: np.ndarray) -> Any:
        """Internal: as in the fleet env."""
        return self._fleet.vehicles_observed(flat)

    def render(self) -> Any:
        return self._fleet.render()

    def close(self) -> None:
        self._fleet.close()

    def _lifetimes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each vehicle's first and last window as an agent."""
        simulator = self._fleet.simulator
        scenario, now = simulator.scenario, simulator.window
        first = np.full(scenario.n_radios, now)
        if self._fixed_agents or scenario.trace is None:
            return first, np.where(simulator.present | self._fixed_agents, scenario.windows, -1)
        last = np.full(scenario.n_radios, -1)
        traffic = scenario.traffic(simulator.channel.seed)
        for start in range(0, scenario.windows, _LOOK_AHEAD_WINDOWS):
            _, present = traffic.next_windows(min(_LOOK_AHEAD_WINDOWS, scenario.windows - start))
            for window, there in enumerate(present, start):
                if window >= now:
                    first[there & (last < 0)], last[there] = window, window
        # Loops end when `agents` is empty, so one agent bridges each spell with nobody present.
        rows = np.flatnonzero(last >= 0)
        covered_to = now - 1
        for row in rows[np.argsort(first[rows], kind="stable")]:
            first[row] = min(first[row], covered_to + 1)
            covered_to = max(covered_to, last[row])
        # PettingZoo wants every possible agent to end, so those with no vehicle join the last step.
        unused = last < 0
        first[unused] = last[unused] = min(covered_to, scenario.windows - 2)
        return first, last

    def _is_alive(self) -> np.ndarray:
        now = self._fleet.simulator.window
        return (self._first <= now) & (now <= self._last)

    def _fleet_action(self, actions: dict[str, Any]) -> np.ndarray:
        choices = np.full(len(self._names), -1)
        for name, action in actions.items():
            if name not in self._rows:
                raise InputError(f"There is no agent {name!r}.")
            choices[self._rows[name]] = checked_choices(action, (), self.layout.actions)
        for row in np.flatnonzero(self._due & (choices < 0)):
            raise InputError(f"{self._names[row]} is due, and needs an action.")
        return np.maximum(choices, 0)

    def _observations(self, rows: np.ndarray, flat: np.ndarray) -> dict[str, Any]:
        return {self._names[row]: self.layout.as_given(flat[row]) for row in rows}

    def _by_agent(self, rows: np.ndarray, values: Any) -> dict[str, Any]:
        return {self._names[row]: values[row] for row in rows}

    def _infos(self, rows: np.ndarray, info: dict[str, Any]) -> dict[str, Any]:
        masks = self._fleet.action_masks().astype(np.int8)
        keys = [key for key in info if key not in ("time_s", "reservation_reward")]
        columns = {key: info[key].tolist() for key in keys}
        return {
            self._names[row]: {
                "action_mask": masks[row],
                **{key: columns[key][row] for key in keys},
            }
            for row in rows
        }
