"""The scoring network's layers as one kernel, 16 resources at a time.

The layers are so small that NumPy spends longer between its products than in them. The kernel sums
in another order, so its last bits differ from NumPy's. `network.py` allows for that.
"""

from collections.abc import Mapping

import numpy as np

from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lane_math import scratch_rows
from gym_cv2x.kernels.lanes import (
    LANES,
    Lanes,
    load,
    load_run,
    maximum,
    multiply_add,
    spread,
    store,
)
from gym_cv2x.policies.agents.scorer_inputs import ScorerInputs

_UNITS_AT_ONCE = 8  # their sums do not wait for each other, and share each load of an input


class CompiledScorer:
    """`layers` has the weight [unit, input] and the bias of each layer, by its name."""

    def __init__(self, layers: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> None:
        self._width = len(layers["hidden"][1])
        units = -(-self._width // _UNITS_AT_ONCE) * _UNITS_AT_ONCE

        def padded(values: np.ndarray, *shape: int) -> np.ndarray:
            """The units that fill the last group have no weight, and so no effect."""
            whole = np.zeros(shape, np.float32)
            whole[tuple(map(slice, values.shape))] = values
            return whole

        def by_group(weight: np.ndarray, inputs: int) -> np.ndarray:
            grouped = padded(weight, units, inputs).reshape(-1, _UNITS_AT_ONCE, inputs)
            return grouped.transpose(0, 2, 1).copy()

        (first, first_bias), (context, context_bias) = layers["subchannel"], layers["context"]
        self._weights = (
            padded(context.T, context.shape[1], units),
            padded(first_bias + context_bias, units),
            by_group(first, first.shape[1]),
            by_group(layers["hidden"][0], units),
            padded(layers["hidden"][1], units),
            padded(layers["score"][0][0], units),
        )

    def run(self, inputs: ScorerInputs, keeps_hidden: bool) -> tuple[np.ndarray, np.ndarray]:
        """The scores [vehicle, resource], less their common bias, and [vehicle, resource, unit] of
        the last hidden layer. That has no vehicles unless it `keeps_hidden`."""
        by_input = np.ascontiguousarray(inputs.per_subchannel.transpose(0, 2, 1))
        scores, hidden = _run_layers(by_input, inputs.summary, self._weights, keeps_hidden)
        resources = by_input.shape[2]
        return scores[:, :resources], hidden[:, : self._width, :resources].transpose(0, 2, 1)


@kernel
def _run_layers(
    by_input: np.ndarray, summary: np.ndarray, weights: Fields, keeps_hidden: bool
) -> tuple[np.ndarray, np.ndarray]:
    """From [vehicle, input, resource] to the scores and [vehicle, unit, resource].

    Both go on to the end of the last *run* of 16 resources.
    """
    context_weight, first_bias, first_weight, second_weight, second_bias, score_weight = weights
    (vehicles, n_inputs, resources), units = by_input.shape, len(first_bias)
    runs = -(-resources // LANES)
    scores = np.empty((vehicles, runs, LANES), np.float32)
    hidden = np.empty((vehicles * keeps_hidden, units, runs, LANES), np.float32)
    inputs = scratch_rows(n_inputs, np.float32)
    first, second = scratch_rows(units, np.float32), scratch_rows(units, np.float32)
    context = np.empty(units, np.float32)  # what the first layer adds to each of its resources
    for vehicle in range(vehicles):
        _linear_layer(summary[vehicle], context_weight, first_bias, context)
        for run in range(runs):
            _copy_run(by_input[vehicle], run, inputs)
            _rectified_layer(inputs, first_weight, context, first)
            _rectified_layer(first, second_weight, second_bias, second)
            score = spread(0.0)
            for unit in range(units):
                score = multiply_add(load(second, unit), score_weight[unit], score)
            store(scores, (vehicle, run), score)
            for unit in range(units * keeps_hidden):
                store(hidden, (vehicle, unit, run), load(second, unit))
    padded = runs * LANES
    return scores.reshape(vehicles, padded), hidden.reshape(len(hidden), units, padded)


@inlined
def _linear_layer(
    inputs: np.ndarray, weight: np.ndarray, bias: np.ndarray, outputs: np.ndarray
) -> None:
    """`weight` is [input, unit]."""
    for unit in range(len(bias)):
        outputs[unit] = bias[unit]
    for index in range(len(inputs)):
        for unit in range(len(bias)):
            outputs[unit] += weight[index, unit] * inputs[index]


@inlined
def _copy_run(by_input: np.ndarray, run: int, inputs: np.ndarray) -> None:
    """From [input, resource] to [input, lane]. The last resource fills the last run."""
    first, resources = run * LANES, by_input.shape[1]
    for index in range(len(inputs)):
        if first + LANES <= resources:
            store(inputs, index, load_run(by_input[index], first))
        else:
            for lane in range(LANES):
                inputs[index, lane] = by_input[index, np.uint64(min(first + lane, resources - 1))]


@inlined
def _rectified_layer(
    inputs: np.ndarray, weight: np.ndarray, bias: np.ndarray, outputs: np.ndarray
) -> None:
    """outputs[unit] = max(0, bias[unit] + Σ weight × input). `weight` is [group, input, unit]."""
    for group in range(len(weight)):
        low = high = (spread(0.0), spread(0.0), spread(0.0), spread(0.0))
        for index in range(weight.shape[1]):
            lanes, weights = load(inputs, index), weight[group, index]
            low, high = _add_four(low, lanes, weights, 0), _add_four(high, lanes, weights, 4)
        first_unit = np.uint64(group * _UNITS_AT_ONCE)
        _store_four(low, bias, first_unit, outputs)
        _store_four(high, bias, first_unit + np.uint64(4), outputs)


@inlined
def _add_four(sums: Fields, lanes: Lanes, weights: np.ndarray, first: int) -> Fields:
    return (
        multiply_add(lanes, weights[first], sums[0]),
        multiply_add(lanes, weights[first + 1], sums[1]),
        multiply_add(lanes, weights[first + 2], sums[2]),
        multiply_add(lanes, weights[first + 3], sums[3]),
    )


@inlined
def _store_four(sums: Fields, bias: np.ndarray, first_unit: np.uint64, outputs: np.ndarray) -> None:
    for offset in range(4):
        unit = first_unit + np.uint64(offset)
        store(outputs, unit, maximum(sums[offset] + bias[unit], 0.0))
