"""`CV2X-Mode4-v0`: one vehicle learns among others."""

from typing import Any

import numpy as np

from gym_cv2x.config import checked_number
from gym_cv2x.envs.base import MAX_EMPTY_EPISODES, Mode4Env
from gym_cv2x.errors import InputError
from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.observe.spaces import vehicle_spaces
from gym_cv2x.policies.scheduler import checked_choices


class VehicleEnv(Mode4Env):
    """One vehicle chooses its subchannels; the others run `background`. A step is a reservation.

    ## Action
    `Discrete(100)`: the subchannel. One that `action_masks()` forbids is replaced by a random
    allowed one, and `info["replaced"]` is true. With `action="rank"`, a place among the `ranks`
    quietest subchannels, after action 0 for keeping if `allow_keep` is set. Under
    `protocol="lte"` or `"nr"`, a resource of the selection window: see docs/sidelink.md.
    Under `"80211p"`, a combination of power, data rate, contention window and period, for one
    decision interval. The defaults below differ there too: see docs/80211p.md.

    ## Observation
    A flat `Box(0, 1)` of `features`, measured in the last window of the reservation. By default
    100 sensed powers, 100 flags for the unsensed subchannels and 100 for the vehicle's own.
    `layout.split(observation)` gives them by name. In the ranked view each feature has one value
    for each action, in the same order.

    ## Reward
    By default the vehicle's PRR service within the awareness distance over the reservation. With
    nobody in range nothing is lost: the reward is 1, and `info["pairs"]` is 0. Its sum grows with
    the number of reservations, so rank policies by the return of `reward="own_prr:by_time"`.

    ## Episode end
    Truncated after `duration_s`, or when the learner leaves a trace (`info["left"]`). It never
    terminates.

    Args:
        task: The name of one of `gym_cv2x.TASKS`. It brings its own defaults for all the rest.
        scenario: Built-in traffic: "urban" (the default), "highway", "paper" or "manhattan".
        trace: Your own traffic, in place of a scenario: anything that `load_trace` takes.
        buildings: A map whose buildings block links: anything that `load_buildings` takes.
        features: What a vehicle observes, in order: the names of built-in features, and your own
            `Feature`s. By default "sensed_power", "unsensed" and "own".
        observation_type: "flat" for a `Box`, or "dict" for a `Dict` with an array for each feature.
        action: "subchannel", or "rank" for a place among the quietest subchannels.
        ranks: How many places there are with `action="rank"`. By default all.
        reward: "own_prr" (the default), "neighbourhood_prr", "added_links", "timely_links",
            "age", a `Reward`, or a function of a `Reservation`. "own_prr:by_time" and its like are
            multiplied by the reservation's length in seconds.
        background: The policy of the other vehicles, and of all during the warm-up: anything that
            `make_policy` takes. By default "topk:30".
        learner_class: The class of `classes` whose vehicles learn. By default any that has no
            policy of its own. The other vehicles run their class's policy, or else `background`.
        render_mode: "rgb_array" or "human".
        **config: Any field of `gym_cv2x.Config`, such as `sub_bands=2` or `protocol="nr"`.
    """

    _OPTIONS = ("learner", "start_s")

    def _set_up(self) -> None:
        spaces = vehicle_spaces(self.layout, self.config.allow_keep)
        self.observation_space, self.action_space = spaces
        self._learner = np.zeros(1, np.int64)  # an array of one, as the episode takes them

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and run its warm-up until the learner must choose.

        Args:
            seed: Gives the traffic and channel of that seed in `compare`.
            options: "start_s" is when the warm-up begins, on the traffic's clock. "learner" is the
                vehicle that acts, by its row or by its id in the trace.

        Returns:
            The observation, and an `info` with the keys that `step` gives.
        """
        for _ in range(MAX_EMPTY_EPISODES if seed is None else 1):
            episode = self._warm_up(seed, options)
            self._learner = np.array([self._wait_for_learner((options or {}).get("learner"))])
            if self.learner_class is None or len(self.due):
                break
        else:
            self._is_over = True
            which = "this env's episodes" if seed is None else f"the episode of seed {seed}"
            raise InputError(f"No vehicle of the class {self.learner_class!r} chooses in {which}.")
        self._last_seen = self._blank  # stays so if nobody is there
        self._ledger = self._new_ledger(self._learner)
        episode.stop_for(self._learner)
        self._start_showing()
        return self._observation(), self._info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Reserve what `action` names, and run until that reservation ends.

        Returns:
            The observation, the reward, False, whether the episode is over, and `info`.
        """
        episode = self.running()
        access, learner = episode.access, int(self._learner[0])
        if isinstance(action, np.ndarray) and action.shape == (1,):
            action = action[0]
        choice = checked_choices(action, (), self.layout.actions).reshape(1)
        choice = self._resolve(self._learner, choice)
        replaced, first_window = False, access.window
        if access.present[learner] and not episode.is_over:
            replaced = bool(episode.apply(self._learner, choice)[0])
            choice[0] = access.subchannel[learner]
            self._ledger.begin(self._learner)
            episode.advance(learner)
            episode.run(self._has_reservation_ended, learner)
        rewards, counts = self._ledger.settle(self._learner)
        left = not access.present[learner]
        self._is_over = left or episode.is_over
        info = self._info() | {
            "subchannel": int(choice[0]),
            "replaced": replaced,
            "windows": access.window - first_window,
            "pairs": int(counts["pairs"][0]),
            "decoded": int(counts["decoded"][0]),
            "left": left,
        }
        self._show_if_human()
        return self._observation(), float(rewards[0]), False, self._is_over, info

    def action_masks(self) -> np.ndarray:
        """The subchannels that it sensed and, with `allow_keep`, its own. Any rank is allowed."""
        return self.layout.masks(self.simulator, self._learner)[0]

    def watched_vehicle(self) -> int:
        """The learner's row."""
        return int(self._learner[0])

    def _wait_for_learner(self, wanted: Any) -> int:
        """Run until the wanted vehicle is due, or else any. Returns its row."""
        episode, access = self.running(), self.simulator
        if wanted is None:
            episode.run(until=lambda: len(self.due))
            candidates = self.due if len(self.due) else np.zeros(1, np.int64)
            return int(generator(access.channel.seed, Stream.LEARNER).choice(candidates, 1)[0])
        self._is_over = True  # unless that vehicle turns up
        ids = self.vehicle_ids()
        if isinstance(wanted, str) and wanted not in ids:
            raise InputError(
                f"The learner {wanted!r} is not an equipped vehicle of this episode. "
                "Choose another, or another start_s."
            )
        row = ids.index(wanted) if isinstance(wanted, str) else wanted
        row = checked_number("learner", row, 0, self.scenario.n_radios - 1, whole=True)
        if not self._learns[row]:
            name = self.vehicle_classes()[row]
            raise InputError(
                f"The learner {wanted!r} is of the class {name!s}, which does not learn."
            )
        episode.run(until=lambda: row in access.due)
        if episode.is_over:
            raise InputError(f"The learner {wanted!r} makes no choice in this episode.")
        self._is_over = False
        return int(row)

    def _has_reservation_ended(self) -> bool:
        access, learner = self.simulator, int(self._learner[0])
        if not access.holding[learner]:  # leaving the trace also ends it
            return True
        may_leave = self.scenario.trace is not None and access.is_window_over
        if may_leave and access.channel.leaving[learner]:
            self._observation()  # kept as its last one, since it is gone after the next window
        return False

    def _observation(self) -> Any:
        """Of a learner that has left, the last that it had: algorithms bootstrap from it."""
        if self.simulator.present[self._learner[0]]:
            self._last_seen = self._observe(self._learner)[0]
        return self.layout.as_given(self._last_seen.copy())

    def _info(self) -> dict[str, Any]:
        learner = int(self._learner[0])
        return {
            "vehicle": learner,
            "time_s": self._time_s(),
            "subchannel": int(self.simulator.subchannel[learner]),
            "replaced": False,
            "windows": 0,
            "pairs": 0,
            "decoded": 0,
            "left": False,
        }
