"""A model's weights and optimiser as plain arrays, and back."""

import numpy as np
import torch

from gym_cv2x.learning.fleet_ppo import FleetPPO

_OPTIMISER = "optimiser."


def arrays_of(model: FleetPPO) -> dict[str, np.ndarray]:
    network = model.policy.mlp_extractor
    tensors = dict(network.state_dict())
    for name, parameter in network.named_parameters():
        for moment, value in model.policy.optimizer.state.get(parameter, {}).items():
            tensors[f"{_OPTIMISER}{name}.{moment}"] = value
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


def restore(model: FleetPPO, arrays: dict[str, np.ndarray]) -> None:
    network = model.policy.mlp_extractor
    network.load_state_dict({name: torch.tensor(arrays[name]) for name in network.state_dict()})
    for name, parameter in network.named_parameters():
        prefix = f"{_OPTIMISER}{name}."
        model.policy.optimizer.state[parameter] = {
            key.removeprefix(prefix): torch.tensor(array)
            for key, array in arrays.items()
            if key.startswith(prefix)
        }
