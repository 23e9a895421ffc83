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
from gym_cv2x.kernels.compiling import kernel_in_place
from gym_cv2x.observe.feature import Feature
from gym_cv2x.observe.features import DEFAULT_FEATURES
from gym_cv2x.observe.layout import Layout
from gym_cv2x.observe.selection import own_among
from gym_cv2x.policies.agents.resource_inputs import resource_inputs

_QUANTILES = np.array([0, 0.02, 0.05, 0.2, 0.5, 0.8])
_NONE_RELEASED = np.zeros((0, 0), np.float32)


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
    unsensed, own = np.greater(seen["unsensed"], False), np.greater(seen["own"], False)
    values = {}
    for name, feature in features.items():
        if name not in ("unsensed", "own"):
            value = np.asarray(seen[name], np.float32)
            values[name] = _level(value) if feature.is_power else value
    level = values["sensed_power"]
    vehicles, subchannels = level.shape

    quantiles = np.sort(level).take(_ranks_of_quantiles(subchannels), axis=1)
    columns, summary = [], [quantiles]
    for name, value in values.items():
        if features[name].per_resource:
            columns.append(value.reshape(vehicles, -1, subchannels))
        else:
            value = value if features[name].is_power else np.sqrt(value) * 3
            summary.append(value.reshape(vehicles, -1))
    released = values.get("released", _NONE_RELEASED)
    if "released" in values:
        summary.append(np.log1p(np.add.reduce(released, axis=1, keepdims=True)))

    end_of_columns = 4 + sum(column.shape[1] for column in columns)
    shape = (vehicles, end_of_columns + 3 * ("released" in values), subchannels)
    inputs = np.empty(shape, np.float32)
    # How much louder each subchannel is than the ordinary ones, and than the quietest.
    inputs[:, 0] = np.tanh(2 * (level - quantiles[:, 3:4]))
    inputs[:, 1] = np.tanh(8 * (level - quantiles[:, 1:2]))
    np.concatenate(columns, axis=1, out=inputs[:, 4:end_of_columns])
    _fill_from_own_subchannel_on(
        level, np.ascontiguousarray(released), own.argmax(axis=1), _by_steps(subchannels), inputs
    )
    return ScorerInputs(inputs.transpose(0, 2, 1), np.concatenate(summary, axis=1), unsensed, own)


@functools.cache
def _ranks_of_quantiles(subchannels: int) -> np.ndarray:
    return (_QUANTILES * subchannels).astype(int)


@functools.cache
def _by_steps(subchannels: int) -> np.ndarray:
    """For each count of steps: a linear, a decaying and a logarithmic scale of it."""
    steps = np.arange(subchannels + 1, dtype=np.float32)
    return np.array(
        [steps * (4 / subchannels) - 1, np.exp(steps * (-10 / subchannels)), np.log1p(steps)]
    )


@kernel_in_place
def _fill_from_own_subchannel_on(
    level: np.ndarray,
    released: np.ndarray,
    own: np.ndarray,
    by_steps: np.ndarray,
    inputs: np.ndarray,
) -> None:
    """Fill in [vehicle, input, subchannel] what lies between each subchannel and its own.

    It goes once round the circle of subchannels. Inputs 2 and 3 say how far it has come, and the
    last three what releases it has passed. No two neighbours share that view, which lets a shared
    policy send them different ways.
    """
    subchannels = np.uint64(level.shape[1])  # unsigned indices spare a test of the sign
    for vehicle in range(len(level)):
        rows, previous = inputs[vehicle], np.uint64(own[vehicle])
        any_release, releases, loudest = rows[-3], rows[-2], rows[-1]
        releases_passed, loudest_release = 0, np.float32(-np.inf)
        for step in range(subchannels):
            here = previous + np.uint64(1)
            here = here if here < subchannels else np.uint64(0)
            rows[2, here], rows[3, here] = by_steps[0, step], by_steps[1, step]
            if len(released):
                releases_passed += released[vehicle, previous] > 0
                released_level = released[vehicle, previous] * level[vehicle, previous]
                loudest_release = max(loudest_release, released_level)
                any_release[here], loudest[here] = min(releases_passed, 1), loudest_release
                releases[here] = by_steps[2, np.uint64(releases_passed)]
            previous = here


def _level(scaled_power: np.ndarray) -> np.ndarray:
    """Power over noise in units of 15 dB, from about −1 to 3: quiet subchannels spread out."""
    over_noise = np.expm1(scaled_power * (POWER_SCALE_DB * math.log(10) / 10))
    return np.minimum(np.log10(over_noise + 0.03) / 1.5, 3)
