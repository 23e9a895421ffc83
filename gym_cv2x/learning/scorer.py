"""The network that scores every subchannel with shared weights. `Agent` is its NumPy twin."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn
from torch.nn.functional import logsigmoid

from gym_cv2x.errors import InputError
from gym_cv2x.features import DEFAULT_FEATURES, Layout
from gym_cv2x.policies.agent import layer_sizes
from gym_cv2x.policies.scorer_inputs import input_sizes, scorer_inputs

FORBIDDEN_LOGIT = -1e4  # finite, so that the entropy is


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
            gain = 0.01 if name in ("score", "keep") else 1  # start from uniform choices
            nn.init.normal_(self.actor[name].weight, std=gain * math.sqrt(2 / inputs))  # type: ignore[arg-type]

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        seen = self._layout.split(observations.detach().cpu().numpy())
        per_subchannel, summary, unsensed, own = (
            torch.as_tensor(array, device=observations.device)
            for array in scorer_inputs(seen, self._layout.features)
        )
        actor = self.actor
        first = actor["subchannel"](per_subchannel) + actor["context"](summary)[:, None]
        hidden = actor["hidden"](first.relu_()).relu_()
        scores = actor["score"](hidden)[..., 0].masked_fill(unsensed, FORBIDDEN_LOGIT)
        move = scores.log_softmax(dim=1)
        looks_ahead = hidden if "keep" in actor else hidden.detach()
        prospect = torch.cat([summary, (move.detach().exp()[:, None] @ looks_ahead)[:, 0]], dim=1)
        value = self.critic(prospect.detach())
        if "keep" not in actor:
            return move, value
        keep_logit = actor["keep"](actor["keep_hidden"](prospect).relu_())
        leave = logsigmoid(-keep_logit) * own.any(dim=1, keepdim=True)
        return torch.where(own, logsigmoid(keep_logit), move + leave), value

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return self.forward(observations)[0]

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self.forward(observations)[1]


class ScorerPolicy(ActorCriticPolicy):
    """A policy for `PPO`, `A2C` or `FleetPPO` that learns one rule for all subchannels.

    It never picks a forbidden subchannel, so it needs no `MaskablePPO`. In `policy_kwargs`:

    Args:
        features: Those of the env. They must include the default three.
        allow_keep: That of the env. It adds a head that decides whether to keep.
        width: The units in each hidden layer.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        features: Iterable[str] = DEFAULT_FEATURES,
        allow_keep: bool = False,
        width: int = 32,
        **keywords: Any,
    ) -> None:
        if not isinstance(action_space, spaces.Discrete):
            raise InputError("ScorerPolicy acts for one vehicle. Train a fleet with FleetPPO.")
        self.layout = Layout(tuple(features), int(action_space.n))
        if observation_space.shape != (self.layout.size,):
            raise InputError(
                f"The env's observations have shape {observation_space.shape}. Name its features: "
                'policy_kwargs={"features": env.unwrapped.layout.features}.'
            )
        self.allow_keep, self.width = allow_keep, width
        super().__init__(observation_space, action_space, lr_schedule, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _Network(self.layout, self.width, self.allow_keep)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"features": self.layout.features, "allow_keep": self.allow_keep, "width": self.width}
        return super()._get_constructor_parameters() | own
