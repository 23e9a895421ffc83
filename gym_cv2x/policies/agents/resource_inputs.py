"""What the scoring network is fed on the sidelink, however many resources there are.

Stored weights depend on every line here. A change needs a new checkpoint format version.
"""

import functools
from collections.abc import Mapping

import numpy as np

from gym_cv2x.kernels.compiling import inlined, kernel
from gym_cv2x.observe.selection import Listed, feature_of, name_of

_QUANTILES = np.array([0, 0.02, 0.05, 0.2, 0.5, 0.8])


def resource_inputs(
    seen: Mapping[str, np.ndarray], features: tuple[Listed, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """[vehicle, input, resource], and the summary [vehicle, input]."""
    by_resource, by_vehicle, powers = _in_order(features)
    vehicles, resources = seen["own"].shape
    rows = [seen[name].reshape(vehicles, -1, resources) for name in by_resource]
    values = [np.zeros((0, vehicles)), *(seen[name].reshape(vehicles, -1).T for name in by_vehicle)]
    vehicle_values = np.ascontiguousarray(np.concatenate(values, dtype=np.float32))
    sorted_power = np.sort(np.asarray(seen["sensed_power"], np.float32))
    return _scaled_inputs(
        np.concatenate(rows, axis=1, dtype=np.float32), powers, vehicle_values, sorted_power
    )


@functools.lru_cache
def _in_order(features: tuple[Listed, ...]) -> tuple[list[str], list[str], int]:
    """The features by resource, from `sensed_power` to `own`; the others; and the rows of power."""
    by_name = {name_of(each): feature_of(each) for each in features}
    by_vehicle = [name for name in by_name if not by_name[name].per_resource]
    between = sorted(set(by_name) - {"sensed_power", "unsensed", "own", *by_vehicle})
    by_resource = [
        "sensed_power",
        *sorted(between, key=lambda name: not by_name[name].is_power),
        "own",
    ]
    powers = [by_name[name] for name in by_resource if by_name[name].is_power]
    return by_resource, by_vehicle, sum(power.values_per_resource for power in powers)


@inlined
def _squashed(value: np.float32) -> np.float32:
    """Like 2 tanh, but cheaper."""
    return np.float32(2) * value / (np.float32(1) + abs(value))


@kernel
def _scaled_inputs(
    seen: np.ndarray, power_rows: int, vehicle_values: np.ndarray, sorted_power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All from −2 to 2. Powers become roots of decibels, which spreads out the quiet ones.

    `seen` is [vehicle, row, resource]: the rows of power first, and `own` last. The summary holds
    the quantiles of the sensed power, the features by vehicle, and the inputs of its own resource.
    """
    vehicles, rows, resources = len(seen), seen.shape[1] - 1, seen.shape[2]
    two, four = np.float32(2), np.float32(4)
    inputs = np.empty((vehicles, rows + 2, resources), np.float32)
    summary = np.zeros((vehicles, len(_QUANTILES) + len(vehicle_values) + rows + 1), np.float32)
    for vehicle in range(vehicles):
        own_inputs, own_summary, of_own_resource = (
            inputs[vehicle],
            summary[vehicle],
            summary[vehicle, -rows - 1 :],
        )
        for row in range(rows):
            for resource in range(resources):
                value = seen[vehicle, row, resource]
                own_inputs[row, resource] = (
                    four * (np.sqrt(value) if row < power_rows else value) - two
                )
        for index, share in enumerate(_QUANTILES):
            own_summary[index] = 4 * np.sqrt(sorted_power[vehicle, int(share * resources)]) - 2
        for index in range(len(vehicle_values)):
            own_summary[len(_QUANTILES) + index] = 3 * np.sqrt(vehicle_values[index, vehicle]) - 1.5
        # How much louder each resource is than the quietest ones, and than the ordinary ones.
        quiet, ordinary = own_summary[1], own_summary[3]
        for resource in range(resources):
            own_inputs[rows, resource] = _squashed(four * (own_inputs[0, resource] - quiet))
            own_inputs[rows + 1, resource] = _squashed(two * (own_inputs[0, resource] - ordinary))
        for resource in range(resources):
            if seen[vehicle, rows, resource] > 0:
                of_own_resource[rows] = 1
                for row in range(rows):
                    of_own_resource[row] = own_inputs[row, resource] / 2
    return inputs, summary
