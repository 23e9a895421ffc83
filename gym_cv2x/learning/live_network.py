"""Stable-Baselines3's usual network, run with NumPy while it learns.

For two or three vehicles, a call of torch takes several times as long as all the simulation.
"""

from collections.abc import Mapping

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor

from gym_cv2x.observe.layout import Layout
from gym_cv2x.policies.agents.network import PREFIX, network_for
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.external.model import ModelPolicy

_USUAL_LAYERS = [torch.nn.Linear, torch.nn.Tanh] * 2


class LiveNetwork(Policy):
    """Its weights share their memory with the model's, so it follows every update."""

    def __init__(self, policy: ModelPolicy, layout: Layout) -> None:
        self.features, self.keeps = policy.features, policy.keeps
        self.action, self.ranks = policy.action, policy.ranks
        actor = policy.model.policy
        first, _, hidden, _ = actor.mlp_extractor.policy_net
        weights = {
            f"{PREFIX}{name}.{part}": getattr(layer, part).detach().numpy()
            for name, layer in (("first", first), ("hidden", hidden), ("score", actor.action_net))
            for part in ("weight", "bias")
        }
        self._network = network_for(weights, layout)

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        return self._network.chances(seen).draw(rng)[0]


def without_torch(policy: Policy, layout: Layout) -> Policy:
    """A `LiveNetwork` for the "MlpPolicy" of PPO or A2C in this ranked view; else `policy`."""
    if type(policy) is not ModelPolicy or not (layout.is_ranked and policy.takes_as_it_is(layout)):
        return policy
    actor = getattr(policy.model, "policy", None)
    is_usual = (
        type(actor) is ActorCriticPolicy
        and actor.device.type == "cpu"
        and type(actor.pi_features_extractor) is FlattenExtractor
        and list(map(type, actor.mlp_extractor.policy_net)) == _USUAL_LAYERS
    )
    return LiveNetwork(policy, layout) if is_usual else policy
