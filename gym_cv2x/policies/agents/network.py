"""An agent's layers, run with NumPy."""

import abc
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gym_cv2x.kernels.compiling import kernel
from gym_cv2x.observe.layout import Layout
from gym_cv2x.policies.agents.scorer_inputs import ScorerInputs, input_sizes, scorer_inputs

PREFIX = "actor."
_ZERO = np.float32(0)


def layer_sizes(layout: Layout, width: int, allow_keep: bool) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each linear layer."""
    if not layout.is_scored_by_resource:
        return {
            "first": (layout.size, width),
            "hidden": (width, width),
            "score": (width, layout.actions),
        }
    per_subchannel, summary = input_sizes(layout)
    sizes = {
        "subchannel": (per_subchannel, width),
        "context": (summary, width),
        "hidden": (width, width),
        "score": (width, 1),
    }
    for head, outputs in (("keep", int(allow_keep)), ("setting", len(layout.settings))):
        if outputs:
            sizes |= {f"{head}_hidden": (summary + width, width), head: (width, outputs)}
    return sizes


class Chances(NamedTuple):
    """Of some vehicles' choices. The setting is drawn apart from the resource."""

    columns: np.ndarray  # [vehicle, resource]; in the ranked view, [vehicle, action]
    settings: np.ndarray | None = None  # [vehicle, setting]
    prospect: np.ndarray | None = None  # what the heads and the critic see

    def of_actions(self) -> np.ndarray:
        if self.settings is None:
            return self.columns
        return (self.settings[:, :, None] * self.columns[:, None]).reshape(len(self.columns), -1)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """An action for each vehicle, and the chance that it had."""
        actions, chances = _draw(self.columns, rng)
        if self.settings is None:
            return actions, chances
        settings, of_settings = _draw(self.settings, rng)
        return settings * self.columns.shape[1] + actions, chances * of_settings


class Network(abc.ABC):
    """The layers of one agent. `network_for` gives the kind that suits a layout."""

    def __init__(self, weights: Mapping[str, np.ndarray], layout: Layout) -> None:
        names = {key.removeprefix(PREFIX).partition(".")[0] for key in weights}
        self._layers = {
            name: (weights[f"{PREFIX}{name}.weight"], weights[f"{PREFIX}{name}.bias"])
            for name in sorted(names)
        }
        self._layout = layout

    @abc.abstractmethod
    def chances(self, seen: Mapping[str, np.ndarray]) -> Chances: ...

    def _linear(self, layer: str, inputs: np.ndarray) -> np.ndarray:
        weight, bias = self._layers[layer]
        outputs = inputs @ weight.T
        outputs += bias
        return outputs


class _PlainNetwork(Network):
    """For the ranked view and for 802.11p: two hidden layers."""

    def chances(self, seen: Mapping[str, np.ndarray]) -> Chances:
        hidden = np.tanh(self._linear("first", self._layout.join(seen)))
        return Chances(_softmax(self._linear("score", np.tanh(self._linear("hidden", hidden)))))


class _Scorer(Network):
    """Scores every resource with shared weights. It is quickest for a few vehicles with many."""

    def chances(self, seen: Mapping[str, np.ndarray]) -> Chances:
        inputs = scorer_inputs(seen, self._layout)
        hidden = self._hidden(inputs)
        move = _softmax(np.where(inputs.unsensed, -np.inf, self._scores(hidden)))
        if not self._needs_prospect:
            return Chances(move)
        prospect = np.concatenate([inputs.summary, (move[:, None] @ hidden)[:, 0]], axis=1)
        if "keep" in self._layers:
            keep = inputs.own * (1 + np.tanh(self._head("keep", prospect) / 2)) / 2  # the logistic
            move = keep + (1 - keep.sum(axis=1, keepdims=True)) * move
        settings = _softmax(self._head("setting", prospect)) if self._layout.settings else None
        return Chances(move, settings, prospect)

    @property
    def _needs_prospect(self) -> bool:
        """Training plays with this network, and its critic reads the prospect."""
        return True

    def _hidden(self, inputs: ScorerInputs) -> np.ndarray:
        """[vehicle, resource, unit], computed with the resources last."""
        weight, bias = self._layers["subchannel"]
        first = weight @ inputs.per_subchannel.transpose(0, 2, 1)
        first += (self._linear("context", inputs.summary) + bias)[:, :, None]
        weight, bias = self._layers["hidden"]
        second = weight @ _relu(first)
        second += bias[:, None]
        return _relu(second).transpose(0, 2, 1)

    def _scores(self, hidden: np.ndarray) -> np.ndarray:
        return self._linear("score", hidden)[..., 0]

    def _head(self, name: str, prospect: np.ndarray) -> np.ndarray:
        return self._linear(name, _relu(self._linear(f"{name}_hidden", prospect)))


class _BatchScorer(_Scorer):
    """The same where hundreds of vehicles choose together: each layer is one product.

    NumPy computes the matrix products. On some processors a kernel of our own would round them
    differently, and so change seeded results.
    """

    @property
    def _needs_prospect(self) -> bool:
        return "keep" in self._layers

    def _hidden(self, inputs: ScorerInputs) -> np.ndarray:
        context = self._linear("context", inputs.summary)
        first = self._rectified("subchannel", inputs.per_subchannel, context)
        return self._rectified("hidden", first, np.zeros_like(context))

    def _scores(self, hidden: np.ndarray) -> np.ndarray:
        return self._linear("score", hidden.reshape(-1, hidden.shape[2])).reshape(hidden.shape[:2])

    def _rectified(self, layer: str, inputs: np.ndarray, context: np.ndarray) -> np.ndarray:
        weight, bias = self._layers[layer]
        outputs = (inputs.reshape(-1, inputs.shape[2]) @ weight.T).reshape(*inputs.shape[:2], -1)
        _add_and_rectify(outputs, bias, context)
        return outputs


def network_for(weights: Mapping[str, np.ndarray], layout: Layout) -> Network:
    if not layout.is_scored_by_resource:
        return _PlainNetwork(weights, layout)
    return (_Scorer if layout.traits.has_selection_window else _BatchScorer)(weights, layout)


def _draw(chances: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    return _invert(np.ascontiguousarray(chances), rng.random(len(chances)))


@kernel
def _invert(chances: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the first action whose cumulative chance exceeds the draw, and its chance."""
    drawn, had = np.zeros(len(chances), np.int64), np.empty(len(chances), chances.dtype)
    for row in range(len(chances)):
        total = cumulative = 0.0
        for action in range(chances.shape[1]):
            total += chances[row, action]
        for action in range(chances.shape[1]):
            cumulative += chances[row, action]
            if cumulative > uniform[row] * total:
                drawn[row] = action
                break
        had[row] = chances[row, drawn[row]]
    return drawn, had


def _softmax(scores: np.ndarray) -> np.ndarray:
    weights = scores - np.maximum.reduce(scores, axis=1, keepdims=True)
    np.exp(weights, out=weights)
    weights /= np.add.reduce(weights, axis=1, keepdims=True)
    return weights


@kernel
def _add_and_rectify(outputs: np.ndarray, bias: np.ndarray, context: np.ndarray) -> None:
    """In one pass, where NumPy's three take longer than the product before them."""
    for vehicle in range(outputs.shape[0]):
        for resource in range(outputs.shape[1]):
            for unit in range(outputs.shape[2]):
                value = outputs[vehicle, resource, unit] + bias[unit] + context[vehicle, unit]
                outputs[vehicle, resource, unit] = _ZERO if value < _ZERO else value


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, _ZERO, out=values)
