"""How crowded some traffic is, to tell whether a model is scored far from what it has met."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.mobility.traffic import world_period_m

# The vehicles within the first are those to reach. Those within the second make the noise.
RADII_M = (300, 1500)
FAR_RATIO = 1.5  # a trained policy can collapse at this much fewer or more vehicles
_SEEDS = (0, 1, 2)  # a trace's episodes start at different times
_SAMPLED_VEHICLES = 64

Met = list[list[float]]  # [radius, (fewest, most)]


def crowding_of(scenario: Scenario) -> np.ndarray:
    """For each of `RADII_M`, the mean number of vehicles so near to one, itself included."""
    counts = [np.ones(len(RADII_M))]
    for seed in _SEEDS:
        traffic = scenario.traffic(seed)
        (positions_m,), (present,) = traffic.next_windows(1)
        points_m = positions_m[present]
        offsets_m = abs(points_m[:: 1 + len(points_m) // _SAMPLED_VEHICLES, None] - points_m)
        if traffic.wraps:
            period_m = world_period_m(traffic)
            offsets_m = np.minimum(offsets_m % period_m, -offsets_m % period_m)
        distances_m = np.hypot(offsets_m[..., 0], offsets_m[..., 1])
        counts += list((distances_m[..., None] <= RADII_M).sum(axis=1))
    return np.asarray(np.mean(counts[1:] or counts, axis=0))


def met_in(scenarios: Iterable[Scenario]) -> Met:
    """What training on these meets, as plain data."""
    found = np.array([crowding_of(each) for one in scenarios for each in one.densities or [one]])
    return [[round(float(end), 1) for end in (min(row), max(row))] for row in found.T]


def how_far_from(met: Any, scenario: Scenario) -> str | None:
    """A sentence, if the scenario is far outside of `met`. A damaged record of that is ignored."""
    try:
        ranges = np.array(met, float).reshape(len(RADII_M), 2)
    except (TypeError, ValueError):
        return None
    for each in scenario.densities or [scenario]:
        for radius_m, count, (fewest, most) in zip(RADII_M, crowding_of(each), ranges, strict=True):
            if count < fewest / FAR_RATIO or count > most * FAR_RATIO:
                trained = " to ".join(dict.fromkeys((f"{fewest:.0f}", f"{most:.0f}")))
                return (
                    f"It was trained with {trained} vehicles within {radius_m:,} m, and is scored "
                    f"with {count:.0f}. A model can fail so far from what it has met: score it on "
                    "its own traffic, or train it on a mix with variants=[...]."
                )
    return None
