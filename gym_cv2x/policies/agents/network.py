"""An agent's layers, run with NumPy."""

import abc
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gym_cv2x.kernels.compiling import kernel
from gym_cv2x.observe.layout import Layout
from gym_cv2x.policies.agents.compiled_scorer import CompiledScorer
from gym_cv2x.policies.agents.scorer_inputs import ScorerInputs, input_sizes, scorer_inputs

PREFIX = "actor."
_ZERO = np.float32(0)
# Rounding moves a cumulative chance by about 1e-6, so it does not tip a draw that clears this.
SAFE_MARGIN = 2e-5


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
        return self.drawn_by(self.uniform_numbers(rng))[:2]

    def uniform_numbers(self, rng: np.random.Generator) -> np.ndarray:
        """[(column, setting), vehicle]."""
        return rng.random((1 if self.settings is None else 2, len(self.columns)))

    def drawn_by(self, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """As `draw`, and by how much the closest draw missed another action."""
        actions, chances, margin = _invert(np.ascontiguousarray(self.columns), uniform[0])
        if self.settings is None:
            return actions, chances, margin
        settings, of_settings, other = _invert(np.ascontiguousarray(self.settings), uniform[1])
        actions += settings * self.columns.shape[1]
        return actions, chances * of_settings, min(margin, other)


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

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        return self.chances(seen).draw(rng)[0]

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
        return self._chances_in_numpy(scorer_inputs(seen, self._layout))

    def _chances_in_numpy(self, inputs: ScorerInputs) -> Chances:
        hidden = self._hidden(inputs)
        return self._chances_from(inputs, self._scores(hidden), hidden)

    def _chances_from(
        self, inputs: ScorerInputs, scores: np.ndarray, hidden: np.ndarray
    ) -> Chances:
        move = _softmax(np.where(inputs.unsensed, -np.inf, scores))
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
    """The same where hundreds of vehicles choose together: each layer is one product."""

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """The same actions as `chances(seen).draw(rng)`, but faster.

        The compiled layers round in their own way. So where a draw falls so close to the edge
        between two actions that this could tip it, NumPy decides, and seeded results stay the same.
        """
        inputs = scorer_inputs(seen, self._layout)
        chances = self._compiled_chances(inputs)
        uniform = chances.uniform_numbers(rng)
        actions, _, margin = chances.drawn_by(uniform)
        if margin > SAFE_MARGIN:
            return actions
        return self._chances_in_numpy(inputs).drawn_by(uniform)[0]

    def _compiled_chances(self, inputs: ScorerInputs) -> Chances:
        return self._chances_from(inputs, *self._compiled.run(inputs, self._needs_prospect))

    @functools.cached_property
    def _compiled(self) -> CompiledScorer:
        return CompiledScorer(self._layers)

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
        rows = np.ascontiguousarray(inputs).reshape(-1, inputs.shape[2])
        outputs = (rows @ weight.T).reshape(*inputs.shape[:2], -1)
        _add_and_rectify(outputs, bias, context)
        return outputs


def network_for(weights: Mapping[str, np.ndarray], layout: Layout) -> Network:
    if not layout.is_scored_by_resource:
        return _PlainNetwork(weights, layout)
    return (_Scorer if layout.traits.has_selection_window else _BatchScorer)(weights, layout)


@kernel
def _invert(chances: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """For each row, the first action whose cumulative chance exceeds the draw, and its chance.

    Last comes the least distance of any draw from either end of its action's share.
    """
    drawn, had = np.zeros(len(chances), np.int64), np.empty(len(chances), chances.dtype)
    least_margin = 1.0
    for row in range(len(chances)):
        total = cumulative = margin = 0.0
        for action in range(chances.shape[1]):
            total += chances[row, action]
        for action in range(chances.shape[1]):
            cumulative += chances[row, action]
            if cumulative > uniform[row] * total:
                drawn[row], to_spare = action, cumulative - uniform[row] * total
                margin = min(to_spare, chances[row, action] - to_spare)
                break
        had[row], least_margin = chances[row, drawn[row]], min(least_margin, margin)
    return drawn, had, least_margin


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
