"""A plain network of two hidden layers as one kernel, from observations to drawn actions.

On the sidelink it is asked about two or three vehicles at a time, and a NumPy call for each step
would take many times as long as the work.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gym_cv2x.kernels.compiling import Fields, array_maker, kernel
from gym_cv2x.kernels.lanes import LANES, load_run, multiply_add, spread, sum_of
from gym_cv2x.observe.layout import Layout
from gym_cv2x.policies.base import Policy


class PlainPolicy(Policy):
    """It draws by the softmax of its last layer. The two layers before that end in tanh.

    `layers` has the weight [unit, input] and the bias of each. They are not copied, so the policy
    follows whatever changes them.
    """

    def __init__(self, layers: Sequence[Fields], layout: Layout, keeps: bool) -> None:
        self.features, self.keeps = layout.features, keeps
        self.action, self.ranks = layout.view["action"], layout.view["ranks"]
        self._layers, self._inputs = tuple(layers), layout

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        return self.choose_from(self._inputs.join(seen), rng)

    def choose_from(self, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same for flat observations, which are quicker to make than a `Seen`."""
        actions = np.empty(len(observations), np.int64)
        _draw_actions(observations, self._layers, rng.random(len(observations)), actions)
        return actions


@kernel
def _draw_actions(
    observations: np.ndarray, layers: Fields, uniform: np.ndarray, actions: np.ndarray
) -> None:
    for row in range(len(observations)):
        first = _outputs_of(layers[0], observations[row], True)
        second = _outputs_of(layers[1], first, True)
        scores = _outputs_of(layers[2], second, False)
        highest, total = -np.inf, 0.0
        for score in scores:
            highest = max(highest, score)
        for score in scores:
            total += math.exp(score - highest)
        action, cumulative = 0, math.exp(scores[0] - highest)
        while cumulative <= uniform[row] * total and action < len(scores) - 1:
            action += 1
            cumulative += math.exp(scores[action] - highest)
        actions[row] = action


@array_maker
def _outputs_of(layer: Fields, inputs: np.ndarray, ends_in_tanh: bool) -> np.ndarray:
    weight, bias = layer
    outputs, in_whole_runs = np.empty(len(bias), np.float32), len(inputs) - len(inputs) % LANES
    for unit in range(len(bias)):
        sums = spread(0.0)
        for first in range(0, in_whole_runs, LANES):  # 16 inputs at a time
            weights = load_run(weight, unit * len(inputs) + first)
            sums = multiply_add(weights, load_run(inputs, first), sums)
        total = sum_of(sums) + bias[unit]
        for index in range(in_whole_runs, len(inputs)):
            total += weight[unit, index] * inputs[index]
        outputs[unit] = math.tanh(total) if ends_in_tanh else total
    return outputs
