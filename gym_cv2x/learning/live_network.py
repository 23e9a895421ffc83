"""Stable-Baselines3's usual network, run without torch while it learns.

For two or three vehicles, a call of torch takes several times as long as all the simulation.
"""

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor

from gym_cv2x.observe.layout import Layout
from gym_cv2x.policies.agents.plain import PlainPolicy
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.external.model import ModelPolicy

_USUAL_LAYERS = [torch.nn.Linear, torch.nn.Tanh] * 2


def without_torch(policy: Policy, layout: Layout) -> Policy:
    """A `PlainPolicy` for the "MlpPolicy" of PPO or A2C in this ranked view; else `policy`."""
    if type(policy) is not ModelPolicy or not (layout.is_ranked and policy.takes_as_it_is(layout)):
        return policy
    actor = getattr(policy.model, "policy", None)
    is_usual = (
        type(actor) is ActorCriticPolicy
        and actor.device.type == "cpu"
        and type(actor.pi_features_extractor) is FlattenExtractor
        and list(map(type, actor.mlp_extractor.policy_net)) == _USUAL_LAYERS
    )
    if actor is None or not is_usual:
        return policy
    first, _, hidden, _ = actor.mlp_extractor.policy_net
    # These arrays share their memory with the model's, so the policy follows every update.
    layers = [
        (layer.weight.detach().numpy(), layer.bias.detach().numpy())
        for layer in (first, hidden, actor.action_net)
    ]
    return PlainPolicy(layers, layout, policy.keeps)
