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
    level = _level(np.asarray(seen["sensed_power"], np.float32))
    vehicles, subchannels = level.shape
    quantiles = np.sort(level).take(_ranks_of_quantiles(subchannels), axis=1)
    # How much louder each subchannel is than the ordinary ones, and than the quietest.
    louder = _louder_than(level, quantiles)
    columns, summary = [np.tanh(louder, out=louder)], [quantiles]
    for name, feature in features.items():
        if name in ("unsensed", "own"):
            continue
        value = np.asarray(seen[name], np.float32)
        if feature.is_power:
            value = level if name == "sensed_power" else _level(value)
        if feature.per_resource:
            columns.append(value.reshape(vehicles, -1, subchannels))
        else:
            value = value if feature.is_power else np.sqrt(value) * 3
            summary.append(value.reshape(vehicles, -1))
    released = _NONE_RELEASED
    if "released" in features:
        released = np.ascontiguousarray(seen["released"], np.float32)
        summary.append(np.log1p(np.add.reduce(released, axis=1, keepdims=True)))
    unsensed, own = (np.asarray(seen[name]) > 0 for name in ("unsensed", "own"))
    inputs = _with_view_from_own_subchannel(
        np.concatenate(columns, axis=1), level, released, own.argmax(axis=1), _by_steps(subchannels)
    )
    return ScorerInputs(inputs, np.concatenate(summary, axis=1), unsensed, own)


@functools.cache
def _ranks_of_quantiles(subchannels: int) -> np.ndarray:
    return (_QUANTILES * subchannels).astype(int)


@kernel
def _louder_than(level: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """[vehicle, 2, subchannel]."""
    louder = np.empty((len(level), 2, level.shape[1]), np.float32)
    for vehicle in range(len(level)):
        ordinary, quiet = quantiles[vehicle, 3], quantiles[vehicle, 1]
        for subchannel in range(level.shape[1]):
            louder[vehicle, 0, subchannel] = np.float32(2) * (level[vehicle, subchannel] - ordinary)
            louder[vehicle, 1, subchannel] = np.float32(8) * (level[vehicle, subchannel] - quiet)
    return louder


@functools.cache
def _by_steps(subchannels: int) -> np.ndarray:
    """For each count of steps: a linear, a decaying and a logarithmic scale of it."""
    steps = np.arange(subchannels + 1, dtype=np.float32)
    return np.array(
        [steps * (4 / subchannels) - 1, np.exp(steps * (-10 / subchannels)), np.log1p(steps)]
    )


@kernel
def _with_view_from_own_subchannel(
    columns: np.ndarray,
    level: np.ndarray,
    released: np.ndarray,
    own: np.ndarray,
    by_steps: np.ndarray,
) -> np.ndarray:
    """[vehicle, subchannel, input]: the columns, and what lies between each subchannel and its own.

    It goes once round the circle of subchannels. Inputs 2 and 3 say how far it has come, and the
    last three what releases it has passed. No two neighbours share that view, which lets a shared
    policy send them different ways.
    """
    vehicles, n_columns, subchannels = columns.shape
    inputs = np.empty((vehicles, subchannels, n_columns + 2 + 3 * (len(released) > 0)), np.float32)
    # Unsigned indices spare numba its test for negative ones.
    any_release, releases = np.uint64(n_columns + 2), np.uint64(n_columns + 3)
    loudest = np.uint64(n_columns + 4)
    for vehicle in range(vehicles):
        for column in range(n_columns):
            target = np.uint64(column + 2 * (column > 1))
            for subchannel in range(subchannels):
                inputs[vehicle, subchannel, target] = columns[vehicle, column, subchannel]
        previous, releases_passed, loudest_release = np.uint64(own[vehicle]), 0, np.float32(-np.inf)
        for step in range(subchannels):
            here = np.uint64(np.int64(previous) + 1 if previous < np.uint64(subchannels - 1) else 0)
            inputs[vehicle, here, 2] = by_steps[0, step]
            inputs[vehicle, here, 3] = by_steps[1, step]
            if len(released):
                releases_passed += released[vehicle, previous] > 0
                released_level = released[vehicle, previous] * level[vehicle, previous]
                loudest_release = max(loudest_release, released_level)
                inputs[vehicle, here, any_release] = min(releases_passed, 1)
                inputs[vehicle, here, releases] = by_steps[2, np.uint64(releases_passed)]
                inputs[vehicle, here, loudest] = loudest_release
            previous = here
    return inputs


def _level(scaled_power: np.ndarray) -> np.ndarray:
    """Power over noise in units of 15 dB, from about −1 to 3: quiet subchannels spread out."""
    level = scaled_power * (POWER_SCALE_DB * math.log(10) / 10)
    np.expm1(level, out=level)  # the power over the noise
    level += 0.03
    np.log10(level, out=level)
    level /= 1.5
    return np.minimum(level, 3, out=level)
