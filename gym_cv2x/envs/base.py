"""What the single-vehicle and fleet environments share."""

import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.channel.channel import Channel
from gym_cv2x.config import Config, refuse_unknown
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.config.tasks import no_longer, task_or_none
from gym_cv2x.envs.viewer import Viewer
from gym_cv2x.episode import Episode
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.kernels.streams import FIRST_DRAWN_SEED
from gym_cv2x.measure.ledger import Ledger
from gym_cv2x.measure.rewards import RewardArgument, check_reward_fits, make_reward
from gym_cv2x.mobility.fleets import SeveralFleets, checked_fleets
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.observe.features import HELD_SCALE_WINDOWS
from gym_cv2x.observe.layout import access_of
from gym_cv2x.observe.ranking import make_layout
from gym_cv2x.observe.selection import Listed, features_under, needs_of, refuse_missing
from gym_cv2x.policies.idle_options import warn_of_idle_options
from gym_cv2x.policies.names import make_policy, policies_of_classes
from gym_cv2x.traces import Trace
from gym_cv2x.traces.reference import reference_to

MAX_EMPTY_EPISODES = 100  # in a row, before whatever restarts them gives up
OBSERVATION_TYPES = ("flat", "dict")
STATE_COLUMNS = ("x", "y", "present", "subchannel", "remaining", "held")


class Mode4Env(gym.Env[Any, Any]):
    """An episode's set-up and warm-up."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012
    _OPTIONS: tuple[str, ...] = ("start_s",)
    _spec: Any = None
    n_fleets = 1  # internal: in one episode. `scenario` is that of each

    def __init__(
        self,
        *,
        task: str | None = None,
        scenario: str | None = None,
        trace: Any = None,
        buildings: Any = None,
        features: Iterable[Listed] | None = None,
        observation_type: str = "flat",
        action: str = "subchannel",
        ranks: int | None = None,
        reward: RewardArgument | None = None,
        background: Any = None,
        learner_class: str | None = None,
        render_mode: str | None = None,
        **config: Any,
    ) -> None:
        refuse_unknown(config, Mode4Env, type(self))
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        if not isinstance(observation_type, str) or observation_type not in OBSERVATION_TYPES:
            raise unknown_name("observation_type", observation_type, OBSERVATION_TYPES)
        self.render_mode = render_mode
        self.task = named = task_or_none(task)
        traits = traits_of(config)
        usual = (traits.usual_features, traits.usual_reward, traits.usual_policy)
        usual = (named.features, named.reward, named.standard) if named else usual
        features = usual[0] if features is None else features
        self.background_policy = make_policy(usual[2] if background is None else background, named)
        self.scenario = make_scenario(scenario, trace, config, buildings, named)
        if named and self.scenario.task_changes:
            warnings.warn(no_longer(named.name, self.scenario.task_changes), stacklevel=3)
        self.config = self.scenario.config
        self.n_fleets = checked_fleets(self.n_fleets, self.scenario)
        if learner_class is None and named and named.learner_class in self.config.vehicle_classes:
            learner_class = named.learner_class
        self.learner_class = _checked_learner_class(learner_class, self.config)
        policies_of_classes(self.config, named)  # to refuse a wrong one now
        features = features_under(self.config, features)
        refuse_missing(features, self.config, "The env")
        self.reward_rule = usual[1] if reward is None else reward
        check_reward_fits(make_reward(self.reward_rule, self.n_rows), self.config)
        view, rows = (action, ranks, self.config.allow_keep), self.n_rows
        more = access_of(self.config) | {"is_dict": observation_type == "dict"}
        self.layout = make_layout(features, self.config.resources, *view, **more)
        self._blank = np.clip(0, *self.layout.bounds).astype(np.float32)  # for an absent vehicle
        # In the ranked view, the subchannel that each action stands for, as last observed.
        self._candidates = np.zeros((rows, self.layout.columns * self.layout.is_ranked), np.int16)
        self.state_space = gym.spaces.Box(0, 1, (rows * len(STATE_COLUMNS),), np.float32)
        self.background_policy.check_runs(self.config)
        warn_of_idle_options(self.background_policy, self.config)
        self._episode: Episode | None = None
        self._observed = np.zeros(0, np.int64), self._blank[None][:0]  # the latest: whose, and what
        self._is_over, self._viewer = False, Viewer()
        self._set_up()

    def _set_up(self) -> None:
        """What a kind of env adds to `__init__`, whose arguments it then shows as its own."""

    @property
    def spec(self) -> Any:
        """Gymnasium's record of how the env was made."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        """With its arguments as plain data, so that Minari and others can store it as JSON."""
        if spec is not None:
            kwargs = dict(spec.kwargs)
            trace = kwargs.get("trace")
            if isinstance(trace, Trace | os.PathLike) or hasattr(trace, "shape"):
                assert self.scenario.trace is not None
                kwargs["trace"] = reference_to(self.scenario.trace)
            if kwargs.get("classes") and all(
                isinstance(c.policy, str | None) for c in self.config.vehicle_classes.values()
            ):
                kwargs["classes"] = str(self.config.classes)
            features = kwargs.get("features")
            is_text = type(features) in (list, tuple) and all(
                type(f) is str for f in features or ()
            )
            if features is not None and not is_text:
                kwargs["features"] = list(self.layout.features)
            plain = {name: _as_plain_data(value) for name, value in kwargs.items()}
            spec = dataclasses.replace(spec, kwargs=plain)
        self._spec = spec

    def positions_m(self) -> np.ndarray:
        """[vehicle, 2] in the last window, in the traffic's coordinates. NaN where absent."""
        return self.simulator.positions_m

    def state(self) -> np.ndarray:
        """What only a centralised critic may see: six values from 0 to 1 for each vehicle in turn.

        They are x and y across the map, 1 for being present, (its subchannel + 1) over their
        number, its remaining windows over the longest reservation, and `held_time`. An absent
        vehicle has zeros.
        """
        access = self.simulator
        low_m, high_m = np.reshape(access.channel.traffic.bounds_m, (2, 2))
        columns = [
            *((access.channel.positions_m - low_m) / np.maximum(high_m - low_m, 1)).T,
            access.present,
            (access.subchannel + 1) / access.period_resources,
            access.remaining_share,
            access.held_windows / HELD_SCALE_WINDOWS,
        ]
        state = np.stack(columns, axis=1).clip(0, 1) * access.present[:, None]
        return state.astype(np.float32).ravel()

    def vehicle_ids(self) -> list[str]:
        """The trace's id of each vehicle of this episode, by row. Rows past them stay empty."""
        return self.simulator.scenario.vehicle_ids(self.simulator.channel.seed)

    def vehicle_classes(self) -> np.ndarray:
        """The name of each row's class in this episode."""
        return self.simulator.class_names(np.arange(self.n_rows))

    def render(self) -> Any:
        """A picture of the last window: an RGB array, or a window on screen for "human"."""
        if self.render_mode is None:
            gym.logger.warn('Nothing is drawn: make the env with render_mode="rgb_array".')
            return None
        self._viewer.follow(self.episode, self.watched_vehicle())
        return self._viewer.render(self.render_mode)

    def close(self) -> None:
        """Close the window on screen, if there is one."""
        self._viewer.close()

    def watched_vehicle(self) -> int | None:
        """The row of the one vehicle that acts. None where all do."""
        return None

    def vehicles_observed(self, flat: np.ndarray) -> tuple[Access, np.ndarray] | None:
        """Internal: whose rows these are, if they are among the latest observations."""
        if self._episode is None:
            return None
        access, (vehicles, rows) = self._episode.access, self._observed
        if len(flat) == self.n_rows and np.array_equal(flat[vehicles], rows):
            return access, np.arange(len(flat))
        if np.array_equal(flat, rows[is_due := np.isin(vehicles, self.due)]):
            return access, vehicles[is_due]
        alike = [vehicles[(rows == row).all(axis=1)] for row in flat]
        return (access, np.concatenate(alike)) if {len(each) for each in alike} == {1} else None

    def packed_layout(self) -> bytes:
        """Internal: with the code of the user's features, for the process that started this one."""
        return bytes(cloudpickle.dumps(self.layout))

    def _start_showing(self) -> None:
        """At the end of `reset`."""
        if self.render_mode is not None:
            self._viewer.follow(self.episode, self.watched_vehicle())
        self._show_if_human()

    def _show_if_human(self) -> None:
        if self.render_mode == "human":
            self.render()

    @property
    def n_rows(self) -> int:
        """Internal: of every array that has one for each vehicle."""
        return self.n_fleets * self.scenario.n_radios

    @property
    def episode(self) -> Episode:
        """Internal: the last one that was started."""
        if self._episode is None:
            raise gym.error.ResetNeeded("Call reset() first.")
        return self._episode

    @property
    def simulator(self) -> Access:
        """Internal: that episode's protocol."""
        return self.episode.access

    @property
    def due(self) -> np.ndarray:
        """Internal: those of the vehicles that can learn which must choose now."""
        due = self.simulator.due
        return due if self.config.classes is None else due[self._learns[due]]

    def _warm_up(self, seed: int | None, options: Mapping[str, Any] | None) -> Episode:
        """Start an episode. The vehicles due in its last warm-up window have yet to choose."""
        options = self._checked(options)
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(FIRST_DRAWN_SEED, 2**62))
        scenario = self.scenario.of_episode(seed)
        if options.get("start_s") is not None:
            scenario = scenario.starting_at(options["start_s"])
        if self.n_fleets > 1:
            scenario = SeveralFleets.of(scenario, self.n_fleets)
        episode = Episode(Channel(scenario, seed))
        access = episode.access
        access.is_stepped = True
        access.switch_on(needs_of(self.layout.features))
        self._hand_to_background(episode)
        episode.run(until=lambda: access.elapsed_windows >= scenario.warmup_windows)
        self._learns = access.radios.sends & ~episode.has_own_policy
        if self.learner_class is not None:
            self._learns = access.radios.of_class(self.learner_class)
        episode.stop_for(self._learns)
        self._episode, self._is_over = episode, False
        return episode

    def _checked(self, options: Mapping[str, Any] | None) -> Mapping[str, Any]:
        if not isinstance(options, Mapping | None):
            raise InputError(f"options must be a dict, not {options!r}.")
        for name in options or ():
            if name not in (*self._OPTIONS, "options"):  # PettingZoo's tests pass the last
                hint = unknown_name("reset option", name, self._OPTIONS)
                warnings.warn(f"{hint} It is ignored.", stacklevel=4)
        return options or {}

    def _hand_to_background(self, episode: Episode) -> None:
        episode.hand_to(self.background_policy)

    def _new_ledger(self, only: np.ndarray | None = None) -> Ledger:
        reward = make_reward(self.reward_rule, self.n_rows)
        return Ledger(self.simulator, reward, only, decodes_all=self.render_mode is not None)

    def running(self) -> Episode:
        """Internal: the episode. It raises if none is running."""
        if self._episode is None or self._is_over:
            when = "The episode is over: call reset()" if self._is_over else "Call reset()"
            raise gym.error.ResetNeeded(f"{when} before step().")
        return self._episode

    def _time_s(self) -> float:
        """Measured time so far."""
        windows = self.simulator.elapsed_windows - self.scenario.warmup_windows
        return round(windows * self.config.window_s, 9)

    def _observe(self, vehicles: np.ndarray) -> np.ndarray:
        rows, candidates = self.layout.observe(self.simulator, vehicles)
        if candidates is not None:
            self._candidates[vehicles] = candidates
        self._observed = vehicles, rows
        return rows

    def _resolve(self, vehicles: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """What the actions of vehicles that were just observed stand for."""
        candidates = self._candidates[vehicles] if self._candidates.size else None
        return self.layout.resolve(candidates, actions)


def _checked_learner_class(name: Any, config: Config) -> str | None:
    classes = config.vehicle_classes
    if name is not None and not (isinstance(name, str) and name in classes):
        raise unknown_name("learner_class", name, classes)
    if name is not None and not classes[name].sends:
        raise InputError(f"The class {name!r} has no packets, so it has nothing to learn.")
    return name


def _as_plain_data(argument: Any) -> Any:
    """Paths, NumPy's values and ranges as JSON has them. Other objects stay as they are."""
    if isinstance(argument, os.PathLike):
        return str(Path(argument).expanduser().absolute())
    if isinstance(argument, np.ndarray | np.generic):
        return argument.tolist()
    if type(argument) in (list, tuple, range):
        return list(map(_as_plain_data, argument))
    return argument
