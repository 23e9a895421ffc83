"""What the scoring network is fed: fixed functions of one vehicle's features.

Stored weights depend on every line here. A change needs a new checkpoint format version.
"""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gym_cv2x.access.scales import POWER_SCALE_DB
from gym_cv2x.errors import InputError
from gym_cv2x.kernels.compiling import kernel
from gym_cv2x.observe.feature import Feature
from gym_cv2x.observe.features import DEFAULT_FEATURES
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.selection import own_among
from gym_cv2x.policies.agents.resource_inputs import resource_inputs

_QUANTILES = np.array([0, 0.02, 0.05, 0.2, 0.5, 0.8])


class ScorerInputs(NamedTuple):
    per_subchannel: np.ndarray  # [vehicle, subchannel, input]
    summary: np.ndarray  # [vehicle, input]
    unsensed: np.ndarray  # [vehicle, subchannel]
    own: np.ndarray


def input_sizes(layout: Layout) -> tuple[int, int]:
    """The inputs for each subchannel, and in the summary."""
    if not set(DEFAULT_FEATURES) <= set(layout.features):
        raise InputError(f"The scoring network needs the features {', '.join(DEFAULT_FEATURES)}.")
    for feature in own_among(layout.features):
        if not math.isfinite(feature.high - feature.low):
            raise InputError(
                f"The scoring network scales each feature by its bounds, so {feature.name} needs a "
                "finite low and high."
            )
    inputs = scorer_inputs(layout.split(layout.bounds[0][None]), layout)
    return inputs.per_subchannel.shape[2], inputs.summary.shape[1]


def scorer_inputs(seen: Mapping[str, np.ndarray], layout: Layout) -> ScorerInputs:
    for own in own_among(layout.features):  # from 0 to 1, as the built-in ones are
        scaled = (seen[own.name] - np.float32(own.low)) / np.float32(own.high - own.low)
        seen = {**seen, own.name: scaled}
    if not layout.traits.has_selection_window:
        return _of_subchannels(seen, layout.by_name)
    inputs, summary = resource_inputs(seen, layout.features)
    return ScorerInputs(inputs.transpose(0, 2, 1), summary, seen["unsensed"] > 0, seen["own"] > 0)


def _of_subchannels(
    seen: Mapping[str, np.ndarray], features: Mapping[str, Feature]
) -> ScorerInputs:
    values = {name: np.asarray(seen[name], np.float32) for name in features}
    values.update({name: _level(values[name]) for name in values if features[name].is_power})
    unsensed, own = values.pop("unsensed") > 0, values.pop("own") > 0
    level = values["sensed_power"]
    vehicles, subchannels = level.shape

    ordered = np.sort(level)
    quantiles = ordered[:, (_QUANTILES * subchannels).astype(int)]
    columns = [np.tanh(2 * (level - quantiles[:, 3:4])), np.tanh(8 * (level - quantiles[:, 1:2]))]
    summary = list(quantiles.T)
    for name, value in values.items():
        if features[name].per_resource:
            columns += list(value.reshape(vehicles, -1, subchannels).swapaxes(0, 1))
        else:
            value = value if features[name].is_power else np.sqrt(value) * 3
            summary += list(value.reshape(vehicles, -1).T)

    released = values.get("released", np.zeros((0, 0), np.float32))
    if "released" in values:
        summary += [np.log1p(released.sum(axis=1))]
    inputs = np.empty(
        (vehicles, subchannels, len(columns) + 2 + 3 * ("released" in values)), np.float32
    )
    tables = _by_steps(subchannels)
    _fill_from_own_subchannel_on(
        np.array(columns), level, np.ascontiguousarray(released), own.argmax(axis=1), tables, inputs
    )
    return ScorerInputs(inputs, np.array(summary).T.copy(), unsensed, own)


@functools.cache
def _by_steps(subchannels: int) -> np.ndarray:
    """For each count of steps: a linear, a decaying and a logarithmic scale of it."""
    steps = np.arange(subchannels + 1, dtype=np.float32)
    return np.array(
        [steps * (4 / subchannels) - 1, np.exp(steps * (-10 / subchannels)), np.log1p(steps)]
    )


@kernel
def _fill_from_own_subchannel_on(
    columns: np.ndarray,
    level: np.ndarray,
    released: np.ndarray,
    own: np.ndarray,
    by_steps: np.ndarray,
    inputs: np.ndarray,
) -> None:
    """Fill `inputs` with the columns, and with what lies between each subchannel and its own.

    It goes once round the circle of subchannels. Inputs 2 and 3 say how far it has come, and the
    last three what releases it has passed. No two neighbours share that view, which lets a shared
    policy send them different ways.
    """
    subchannels = level.shape[1]
    for vehicle in range(len(level)):
        previous, releases_passed, loudest_release = own[vehicle], 0, np.float32(-np.inf)
        for step in range(subchannels):
            subchannel = previous + 1 if previous + 1 < subchannels else 0
            row = inputs[vehicle, subchannel]
            for column in range(len(columns)):
                row[column + 2 * (column > 1)] = columns[column, vehicle, subchannel]
            row[2], row[3] = by_steps[0, step], by_steps[1, step]
            if len(released):
                releases_passed += released[vehicle, previous] > 0
                loudest_release = max(
                    loudest_release, released[vehicle, previous] * level[vehicle, previous]
                )
                row[-3], row[-2], row[-1] = (
                    min(releases_passed, 1),
                    by_steps[2, releases_passed],
                    loudest_release,
                )
            previous = subchannel


def _level(scaled_power: np.ndarray) -> np.ndarray:
    """Power over noise in units of 15 dB, from about −1 to 3: quiet subchannels spread out."""
    over_noise = np.expm1(scaled_power * (POWER_SCALE_DB * math.log(10) / 10))
    return np.minimum(np.log10(over_noise + 0.03) / 1.5, 3)
