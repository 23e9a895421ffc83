"""The scorer's two hidden layers as one kernel, for when hundreds of vehicles choose together.

The layers are so small that NumPy spends longer between its products than in them. The sums here
are in the order of a matrix product's, so they round alike.
"""

from typing import NamedTuple, Self, TypeAlias

import numpy as np

from gym_cv2x.kernels.compiling import Fields, inlined, kernel_in_place, subroutine
from gym_cv2x.kernels.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    load,
    maximum,
    multiply_add,
    spread,
    store,
)

_Pair: TypeAlias = tuple[Lanes, Lanes]  # two groups of units


def in_lanes(values: np.ndarray) -> np.ndarray:
    """[..., unit] as [..., group, lane], with zeros for the units that fill the last two groups."""
    units = values.shape[-1]
    if units % (2 * LANES):
        values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -units % (2 * LANES))])
    shape = (*values.shape[:-1], values.shape[-1] // LANES, LANES)
    return np.ascontiguousarray(values, np.float32).reshape(shape)


class Layer(NamedTuple):
    weight: np.ndarray  # [input, group, lane]
    bias: np.ndarray  # [group, lane]

    @classmethod
    def of(cls, weight: np.ndarray, bias: np.ndarray) -> Self:
        """From torch's [unit, input] and [unit]."""
        by_input = in_lanes(weight.T)
        aligned = aligned_zeros(by_input.shape)
        aligned[:] = by_input
        return cls(aligned, in_lanes(bias))


def hidden_units(
    inputs: np.ndarray, context: np.ndarray, first: Layer, second: Layer
) -> np.ndarray:
    """[vehicle, resource, unit]. `context` [vehicle, unit] is added in the first layer."""
    vehicles, resources, _ = inputs.shape
    # The last vehicle's place is scratch.
    hidden = np.empty((vehicles + 1, resources, *first.bias.shape), np.float32)
    scratch = hidden[-1].reshape(resources, -1)
    layers = (tuple(first), tuple(second))
    _run_layers(np.ascontiguousarray(inputs), in_lanes(context), *layers, scratch, hidden)
    return hidden.reshape(vehicles + 1, resources, -1)[:-1, :, : context.shape[1]]


@kernel_in_place
def _run_layers(
    inputs: np.ndarray,
    context: np.ndarray,
    first: Fields,
    second: Fields,
    scratch: np.ndarray,
    hidden: np.ndarray,
) -> None:
    """`scratch` is the last entry of `hidden`, as [resource, unit]."""
    for vehicle in range(len(inputs)):
        _run_layer(inputs[vehicle], Layer(*first), context[vehicle], hidden[len(inputs)])
        _run_layer(scratch, Layer(*second), context[vehicle, :0], hidden[vehicle])


@subroutine
def _run_layer(inputs: np.ndarray, layer: Layer, context: np.ndarray, outputs: np.ndarray) -> None:
    """max(0, inputs × weight + bias + context).

    It works on four resources and two groups of units at once. Eight sums keep the processor busy
    while each waits for its last term.
    """
    last, zeros = len(inputs) - 1, (spread(0.0), spread(0.0))
    for group in range(0, len(layer.bias), 2):
        bias = _load_pair(layer.bias, group)
        added = _load_pair(context, group) if len(context) else zeros
        for row in range(0, len(inputs), 4):
            rows = (row, min(row + 1, last), min(row + 2, last), min(row + 3, last))
            of_a, of_b = inputs[rows[0]], inputs[rows[1]]
            of_c, of_d = inputs[rows[2]], inputs[rows[3]]
            a = b = c = d = zeros
            for index in range(len(layer.weight)):
                weights = _load_pair(layer.weight[index], group)
                a, b = _add_terms(weights, of_a[index], a), _add_terms(weights, of_b[index], b)
                c, d = _add_terms(weights, of_c[index], c), _add_terms(weights, of_d[index], d)
            _store_units(a, bias, added, outputs[rows[0]], group)
            _store_units(b, bias, added, outputs[rows[1]], group)
            _store_units(c, bias, added, outputs[rows[2]], group)
            _store_units(d, bias, added, outputs[rows[3]], group)


@inlined
def _load_pair(values: np.ndarray, group: int) -> _Pair:
    return load(values, group), load(values, group + 1)


@inlined
def _add_terms(weights: _Pair, value: float, sums: _Pair) -> _Pair:
    return multiply_add(weights[0], value, sums[0]), multiply_add(weights[1], value, sums[1])


@inlined
def _store_units(sums: _Pair, bias: _Pair, added: _Pair, units: np.ndarray, group: int) -> None:
    store(units, group, maximum(sums[0] + bias[0] + added[0], 0.0))
    store(units, group + 1, maximum(sums[1] + bias[1] + added[1], 0.0))
