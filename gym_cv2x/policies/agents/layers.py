"""The scorer's two hidden layers as one kernel, for when hundreds of vehicles choose together.

The layers are so small that NumPy spends longer between its products than in them. The sums here
are in the order of a matrix product's, so they round alike.
"""

from typing import NamedTuple, Self

import numpy as np

from gym_cv2x.kernels.compiling import Fields, kernel_in_place, subroutine
from gym_cv2x.kernels.lanes import LANES, aligned_zeros, load, maximum, multiply_add, spread, store


def in_lanes(values: np.ndarray) -> np.ndarray:
    """[..., unit] as [..., group, lane], with zeros for the units that fill the last group."""
    units = values.shape[-1]
    if units % LANES:
        values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -units % LANES)])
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
    """max(0, inputs × weight + bias + context). Four resources at once share each weight's load."""
    last = len(inputs) - 1
    for group in range(len(layer.bias)):
        bias = load(layer.bias, group)
        added = load(context, group) if len(context) else spread(0.0)
        for row in range(0, len(inputs), 4):
            rows = (row, min(row + 1, last), min(row + 2, last), min(row + 3, last))
            of_a, of_b = inputs[rows[0]], inputs[rows[1]]
            of_c, of_d = inputs[rows[2]], inputs[rows[3]]
            a = b = c = d = spread(0.0)
            for index in range(len(layer.weight)):
                weight = load(layer.weight, (index, group))
                a, b = multiply_add(weight, of_a[index], a), multiply_add(weight, of_b[index], b)
                c, d = multiply_add(weight, of_c[index], c), multiply_add(weight, of_d[index], d)
            store(outputs, (rows[0], group), maximum(a + bias + added, 0.0))
            store(outputs, (rows[1], group), maximum(b + bias + added, 0.0))
            store(outputs, (rows[2], group), maximum(c + bias + added, 0.0))
            store(outputs, (rows[3], group), maximum(d + bias + added, 0.0))
