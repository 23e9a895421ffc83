"""A user's trained model as a policy."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from gym_cv2x.config import Config
from gym_cv2x.errors import InputError, warn_user
from gym_cv2x.mobility.crowding import met_in
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.ranking import checked_action
from gym_cv2x.observe.selection import Listed, checked_features, name_of, own_among, with_their_code
from gym_cv2x.observe.spaces import met_by
from gym_cv2x.policies.base import layout_of
from gym_cv2x.policies.external.function import (
    FlatPolicy,
    check_shows_masks,
    has_parameter,
    masks_from,
)
from gym_cv2x.policies.external.trained_on import WAY_TO_PASS_ENV, layers_of, trained_on


class ModelPolicy(FlatPolicy):
    """A model with Stable-Baselines3's `predict`, run as it was trained.

    Its actions are sampled, not argmaxed. It gets its action masks, the wrappers and normalisation
    of its env, and, if it is recurrent, a state for each vehicle.

    Args:
        model: Trained for one vehicle, on any view of the simulator.
        features: By default those that it was trained on. A saved model does not hold the code of
            your own `Feature`s, so list those again; the built-in ones may be left out.
        keeps: By default the `allow_keep` that it was trained with.
        env: An env that is wrapped as in training. By default the one that the model holds.
        action: "subchannel" or "rank". By default the view that it was trained in.
        ranks: How many places the ranked view has. By default as in training.

    Attributes:
        assumed: What could not be found out and was assumed, as a sentence; or None.
    """

    assumed: str | None = None

    def __init__(
        self,
        model: Any,
        features: Iterable[Listed] | None = None,
        *,
        keeps: bool | None = None,
        env: Any = None,
        action: str | None = None,
        ranks: int | None = None,
    ) -> None:
        self.model = model
        self._takes_masks = has_parameter(model.predict, "action_masks")
        self._trained = trained = trained_on(model, env, self._takes_masks)
        self.features = self._features_from(features and checked_features(features))
        self.keeps = bool(trained.allow_keep) if keeps is None else keeps
        if action is None and ranks is None:
            action, ranks = (trained.layout or Layout()).view.values()
        self.action, self.ranks = checked_action(action, ranks), ranks
        # In the ranked view and under 802.11p, every action is allowed.
        self._needs_masks = (
            self._takes_masks
            and action != "rank"
            and (trained.layout or Layout()).traits.has_resources
        )
        if self._needs_masks:
            check_shows_masks(self.features, "model")
        self._lstm_shape = getattr(getattr(model, "policy", model), "lstm_hidden_state_shape", None)
        if self._lstm_shape is not None and trained.has_one_step_episodes:
            warn_user(
                f"{self!r} is recurrent, but every step of the fleet's VecEnv ends an episode, so "
                "its memory is never trained. It runs without one, as it does in training. To "
                "train a memory, use CV2X-Mode4-v0, or follow each vehicle with FleetCollector."
            )

        guesses = {
            f"observe {', '.join(map(name_of, self.features))}": not features
            and trained.layout is None,
            "have to move": keeps is None and trained.allow_keep is None,
            "have no wrapper or normalisation to apply": trained.unseen and not features,
        }
        if guessed := [guess for guess, is_made in guesses.items() if is_made]:
            cause = trained.unseen or "its env does not say"
            self.assumed = f"As {cause}, it was assumed to {' and to '.join(guessed)}."
            warnings.warn(
                f"{self!r}: {self.assumed} To settle that, pass it as "
                f"ModelPolicy(model, features=[...], keeps=...) or as {WAY_TO_PASS_ENV}.",
                stacklevel=2,
            )

    def _features_from(self, given: Any) -> tuple[Listed, ...]:
        trained = (self._trained.layout or Layout()).features
        are_all_own = bool(given and own_among(trained)) and len(own_among(given)) == len(given)
        if given and not are_all_own and list(map(name_of, given)) != list(map(name_of, trained)):
            return tuple(given)
        how = "ModelPolicy(model, features=[...])"
        return with_their_code(trained, given, repr(self), how)

    def takes_as_it_is(self, layout: Layout) -> bool:
        """Internal: whether nothing lies between the flat observations of that and the model."""
        trained = self._trained
        is_wrapped = trained.observation_steps or trained.action_steps or trained.normalisers
        return trained.layout == layout and not (is_wrapped or layout.is_dict)

    def met_in_training(self) -> Any:
        if marked := met_by(getattr(self.model, "action_space", None)):
            return marked
        layers = layers_of(getattr(self.model, "get_env", lambda: None)())
        scenario = vars(layers[-1]).get("scenario") if layers else None
        return met_in([scenario]) if isinstance(scenario, Scenario) else None

    def check_runs(self, config: Config) -> None:
        if self._trained.layout is not None:
            self._trained.layout.check_serves(config, repr(self))
        super().check_runs(config)

    def check_fits(self, subchannels: int) -> None:
        trained, size = self._trained, layout_of(self, subchannels).size
        if trained.layout is not None:
            trained.layout.check_fits(subchannels, repr(self))
        shape = getattr(getattr(self.model, "observation_space", None), "shape", (size,))
        if trained.layout is not None and (trained.observation_steps or trained.layout.is_dict):
            shape = (trained.layout.size,)
        if shape != (size,):
            raise InputError(
                f"{self!r} takes observations of shape {shape}, but features={self.features!r} "
                f"give ({size},). Name its features: ModelPolicy(model, features=[...])."
            )

    def initial_memory(self) -> Any:
        if self._trained.has_one_step_episodes:
            return None
        if self._lstm_shape is not None:
            layers, _, units = self._lstm_shape
            return np.zeros((2, layers, units), np.float32)  # the hidden state and the cell
        bases = type(self.model).__mro__
        is_stock = any(base.__module__.startswith("stable_baselines3") for base in bases)
        may_remember = not is_stock and has_parameter(self.model.predict, "state")
        return {"state": None} if may_remember else None

    def _choose_flat(
        self, observations: np.ndarray, seen: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        trained, keywords = self._trained, {}
        if self._needs_masks:
            keywords["action_masks"] = masks_from(seen, self.keeps, trained.layout or Layout())
        is_dict = trained.layout is not None and trained.layout.is_dict
        inputs = self._as_in_training(self._layout_of(seen, is_dict).as_given(observations))
        if hasattr(self.model, "exploration_rate"):
            actions: Any = self._epsilon_greedy(inputs, rng)
        else:
            actions = self._sample(inputs, seen.get("memory"), keywords)
        for step in reversed(trained.action_steps):
            actions = [step(action) for action in actions]
        return np.asarray(actions)

    def _as_in_training(self, observations: Any) -> Any:
        if self._trained.observation_steps:
            if isinstance(observations, dict):
                rows = zip(*observations.values(), strict=True)
                observations = [dict(zip(observations, row, strict=True)) for row in rows]
            for step in self._trained.observation_steps:
                observations = [step(observation) for observation in observations]
            if (space := getattr(self.model, "observation_space", None)) is None:
                observations = np.array(observations)
            else:  # as a vector env stacks them, dicts too
                batch: Any = create_empty_array(space, len(observations))
                observations = concatenate(space, observations, batch)
        for normaliser in self._trained.normalisers:
            observations = normaliser.normalize_obs(observations)
        return observations

    def _sample(self, inputs: Any, memory: Any, keywords: dict[str, Any]) -> Any:
        predict = self.model.predict
        if memory is not None and self._lstm_shape is not None:
            state = tuple(np.ascontiguousarray(memory.transpose(1, 2, 0, 3)))
            actions, state = predict(inputs, state=state, deterministic=False, **keywords)
            memory[:] = np.transpose(state, (2, 0, 1, 3))
            return actions
        if memory is None or all(own["state"] is None for own in memory):
            answer = predict(inputs, deterministic=False, **keywords)
            if memory is None or answer[1] is None:
                return answer[0]
        # A state of unknown form cannot be split among vehicles, so each is asked by itself.
        actions = []
        for row, own in enumerate(memory):
            given = {name: value[row : row + 1] for name, value in keywords.items()}
            if has_parameter(predict, "episode_start"):
                given["episode_start"] = np.array([own["state"] is None])
            one = slice(row, row + 1)
            seen = (
                {k: v[one] for k, v in inputs.items()} if isinstance(inputs, dict) else inputs[one]
            )
            action, own["state"] = predict(seen, state=own["state"], deterministic=False, **given)
            actions.append(action[0])
        return actions

    def _epsilon_greedy(self, inputs: Any, rng: np.random.Generator) -> np.ndarray:
        """DQN's own sampling tosses one coin for a whole batch, and cannot be seeded from here."""
        best = self.model.predict(inputs, deterministic=True)[0]
        explores = rng.random(len(best)) < self.model.exploration_rate
        return np.where(explores, rng.integers(self.model.action_space.n, size=len(best)), best)

    def __getstate__(self) -> dict[str, Any]:
        """For other processes: without the model's envs, log files and buffers."""
        model = self.model
        if unsaved := getattr(model, "_excluded_save_params", None):
            model = copy.copy(model)
            for name in set(unsaved()) - {"policy", "device"}:
                setattr(model, name, None)
        return vars(self) | {"model": model}

    # A copy in this process leaves nothing out, so that it follows a model that is still learning.
    def __copy__(self) -> Self:
        made = object.__new__(type(self))
        vars(made).update(vars(self))
        return made

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        made = copy.copy(self)
        vars(made).update(copy.deepcopy(vars(self), memo))
        return made

    def __repr__(self) -> str:
        return type(self.model).__name__
