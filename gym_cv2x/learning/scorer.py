"""The network that scores every subchannel with shared weights. `Agent` is its NumPy twin."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from scipy.special import expit
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn
from torch.distributions import Categorical
from torch.nn.functional import logsigmoid

from gym_cv2x.errors import InputError, warn_user
from gym_cv2x.observe.layout import Layout, access_of
from gym_cv2x.observe.selection import (
    AnyProtocolFeatures,
    Listed,
    features_under,
    from_stored_form,
    stored_form,
)
from gym_cv2x.observe.spaces import stamp_on
from gym_cv2x.policies.agents.network import PREFIX, Network, layer_sizes, network_for
from gym_cv2x.policies.agents.scorer_inputs import input_sizes, scorer_inputs

FORBIDDEN_LOGIT = -1e4  # finite, so that the entropy is
_FLAGS = ("unsensed", "own", "released")


def _as_measured(layout: Layout, observations: np.ndarray) -> dict[str, np.ndarray]:
    """The features in their bounds, even where `VecNormalize` has made standard scores of them.

    Such a row has values below them. A flag was set where its score is above 0. The rest cannot be
    undone without the normaliser, so they are squashed, which keeps each one's order.
    """
    seen = layout.split(observations)
    is_normalised = (observations < layout.bounds[0]).any(axis=1)
    if is_normalised.any():
        seen = layout.split(observations.copy())
        for name, values in seen.items():
            scores, feature = values[is_normalised], layout.by_name[name]
            squashed = feature.low + (feature.high - feature.low) * expit(scores - 2)
            values[is_normalised] = scores > 0 if name in _FLAGS else squashed
    return seen


class _Network(nn.Module):
    """From flat observations to log-probabilities and a value."""

    def __init__(self, layout: Layout, width: int, allow_keep: bool) -> None:
        super().__init__()
        self._layout = layout
        sizes = layer_sizes(layout, width, allow_keep)
        self.actor = nn.ModuleDict({name: nn.Linear(*size) for name, size in sizes.items()})
        summary = input_sizes(layout)[1]
        self.critic = nn.Sequential(
            nn.Linear(summary + width, 64),
            nn.Tanh(),
            nn.Linear(64, 64),
            nn.Tanh(),
            nn.Linear(64, 1),
        )
        for name, (inputs, _) in sizes.items():
            gain = 0.01 if name in ("score", "keep", "setting") else 1  # start from uniform choices
            nn.init.normal_(self.actor[name].weight, std=gain * math.sqrt(2 / inputs))  # type: ignore[arg-type]

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        seen = _as_measured(self._layout, observations.detach().cpu().numpy())
        per_subchannel, summary, unsensed, own = (
            torch.as_tensor(array, device=observations.device)
            for array in scorer_inputs(seen, self._layout)
        )
        if not self._layout.traits.has_selection_window:
            per_subchannel = per_subchannel.contiguous()  # how torch rounds depends on the strides
        actor = self.actor
        first = actor["subchannel"](per_subchannel) + actor["context"](summary)[:, None]
        hidden = actor["hidden"](first.relu_()).relu_()
        scores = actor["score"](hidden)[..., 0].masked_fill(unsensed, FORBIDDEN_LOGIT)
        move = scores.log_softmax(dim=1)
        looks_ahead = hidden if "keep" in actor else hidden.detach()
        prospect = torch.cat([summary, (move.detach().exp()[:, None] @ looks_ahead)[:, 0]], dim=1)
        value = self.critic(prospect.detach())
        if "keep" in actor:
            keep_logit = actor["keep"](actor["keep_hidden"](prospect).relu_())
            leave = logsigmoid(-keep_logit) * own.any(dim=1, keepdim=True)
            move = torch.where(own, logsigmoid(keep_logit), move + leave)
        if "setting" in actor:
            scores = actor["setting"](actor["setting_hidden"](prospect).relu_())
            move = torch.cat([move, scores], dim=1)
        return move, value

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return self.forward(observations)[0]

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self.forward(observations)[1]


class _SettingAndResource:
    """As much of a Stable-Baselines3 distribution as is used, for two independent draws."""

    def __init__(self, of_settings: torch.Tensor, of_resources: torch.Tensor) -> None:
        self._parts = Categorical(logits=of_settings), Categorical(logits=of_resources)
        self._resources = of_resources.shape[1]

    def get_actions(self, deterministic: bool = False) -> torch.Tensor:
        setting, resource = (part.mode if deterministic else part.sample() for part in self._parts)
        return setting * self._resources + resource

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        settings, resources = self._parts
        actions, count = actions.long(), self._resources
        return settings.log_prob(actions // count) + resources.log_prob(actions % count)

    def entropy(self) -> torch.Tensor:
        return self._parts[0].entropy() + self._parts[1].entropy()


class ScorerPolicy(ActorCriticPolicy):
    """A policy for `PPO`, `A2C`, `MaskablePPO` or `FleetPPO`: one rule for all subchannels.

    It never picks a forbidden subchannel, with or without masks. In `policy_kwargs`:

    Args:
        features: By default those of the env, in its order. They must include the default three.
        allow_keep: By default that of the env. It adds a head that decides whether to keep.
        width: The units in each hidden layer.
    """

    _masks: Any = None

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        features: Iterable[Listed] | None = None,
        allow_keep: bool | None = None,
        width: int = 32,
        **keywords: Any,
    ) -> None:
        if not isinstance(action_space, spaces.Discrete):
            raise InputError("ScorerPolicy acts for one vehicle. Train a fleet with FleetPPO.")
        of_env, env_keeps = stamp_on(action_space) or (Layout(), None)
        if not of_env.is_scored_by_resource:
            raise InputError(
                "ScorerPolicy chooses subchannels. In the ranked view and under 802.11p, use "
                '"MlpPolicy".'
            )
        if of_env.is_dict:
            raise InputError(
                'ScorerPolicy reads flat observations. For a dict, use "MultiInputPolicy".'
            )
        listed = of_env.features if features is None else features_under(of_env.protocol, features)
        if isinstance(features, AnyProtocolFeatures):  # some may depend on the env's config
            listed = tuple(each for each in features if each in (*listed, *of_env.features))
        features = from_stored_form(stored_form(listed))  # so that no saved policy holds their code
        # A wrapper with a space of its own may have chosen among the features.
        if (observed := stamp_on(observation_space)) and features != observed[0].features:
            raise InputError(
                f"The env observes {observed[0].features}, in that order, and not {features}. "
                "Leave features out of policy_kwargs."
            )
        if allow_keep and env_keeps is False:
            warn_user("The env has no allow_keep=True, so it replaces each choice to keep.")
        resources = int(action_space.n) // max(1, len(of_env.settings))
        self.layout = Layout(features, resources, **access_of(of_env))
        if observation_space.shape != (self.layout.size,):
            raise InputError(
                f"The observations have shape {observation_space.shape}, and ScorerPolicy reads "
                f"the {self.layout.size} values of {features}. If a wrapper gives other features, "
                'name them: policy_kwargs={"features": [...]}. For other values, give the env a '
                'Feature, or use "MlpPolicy".'
            )
        self.allow_keep, self.width = bool(env_keeps if allow_keep is None else allow_keep), width
        super().__init__(observation_space, action_space, lr_schedule, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _Network(self.layout, self.width, self.allow_keep)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def load_state_dict(self, state_dict: Mapping[str, Any], *more: Any, **keywords: Any) -> Any:
        """Weights without the head for keeping, as release 1.1 could save them, never keep."""
        if self.allow_keep and not any(".actor.keep." in name for name in state_dict):
            device, rate = self.device, self.optimizer.param_groups[0]["lr"]
            self.allow_keep = False
            self._build(lambda _: rate)
            self.to(device)
        return super().load_state_dict(state_dict, *more, **keywords)

    def twin(self) -> Network:
        """The same in NumPy, which is far quicker for a few vehicles at a time."""
        actor: Any = self.mlp_extractor.actor
        weights = {PREFIX + name: value.cpu().numpy() for name, value in actor.state_dict().items()}
        return network_for(weights, self.layout)

    # The three calls to which `MaskablePPO` passes masks.

    def forward(self, obs: Any, deterministic: bool = False, action_masks: Any = None) -> Any:
        with self._masked(action_masks):
            return super().forward(obs, deterministic)

    def evaluate_actions(self, obs: Any, actions: Any, action_masks: Any = None) -> Any:
        with self._masked(action_masks):
            return super().evaluate_actions(obs, actions)

    def predict(self, *arguments: Any, action_masks: Any = None, **keywords: Any) -> Any:
        with self._masked(action_masks):
            return super().predict(*arguments, **keywords)

    @contextlib.contextmanager
    def _masked(self, masks: Any) -> Iterator[None]:
        self._masks = masks
        try:
            yield
        finally:
            self._masks = None

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Any:
        columns = self.layout.columns
        of_columns = latent_pi[:, :columns]
        if self._masks is not None:
            masks = torch.as_tensor(self._masks, dtype=torch.bool, device=latent_pi.device)
            masks = masks.reshape(len(latent_pi), -1)[:, :columns]
            of_columns = of_columns.masked_fill(~masks, 2 * FORBIDDEN_LOGIT)
        if self.layout.settings:
            return _SettingAndResource(latent_pi[:, columns:], of_columns)
        return super()._get_action_dist_from_latent(of_columns)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"features": self.layout.features, "allow_keep": self.allow_keep, "width": self.width}
        return super()._get_constructor_parameters() | own


with contextlib.suppress(ImportError):
    from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

    MaskableActorCriticPolicy.register(ScorerPolicy)
