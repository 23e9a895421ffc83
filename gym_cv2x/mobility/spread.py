"""How far a typical vehicle must look to find many others, which says whether traffic is thin.

In thin traffic the quietest subchannels have no near user. Distant senders then decide how a policy
ranks them, and the far field is too coarse for that. benchmarks/README.md has the measurements.
"""

import math

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.traces import Trace

# Traffic is thin if a vehicle has fewer others than this nearby: under 80 a km², or 250 a km.
ENOUGH_VEHICLES, WITHIN_M = 1000, 2000.0
# There, each vehicle gets links of its own to this many, as far as the fleet's total allows.
LINKS_PER_VEHICLE, MOST_LINKS = 2000, 50_000_000
_MOST_SAMPLED_VEHICLES = 200


def thin_reach_m(config: Config, trace: Trace | None, n_radios: int) -> float:
    """How far every link must be computed because the traffic is thin; 0 if it is not."""
    is_highway = config.density_per_km is not None  # on which the far field errs even in a jam
    if not is_highway and radius_holding_m(ENOUGH_VEHICLES, config, trace) <= WITHIN_M:
        return 0.0
    return radius_holding_m(min(LINKS_PER_VEHICLE, MOST_LINKS // n_radios), config, trace)


def radius_holding_m(radios: int, config: Config, trace: Trace | None) -> float:
    """The distance within which the median vehicle has so many equipped others.

    On a trace it is taken at the busiest time, and holds at most half of those who are present.
    """
    vehicles = radios / config.equipped_share
    if trace is not None:
        xy_m = max(trace.sampled_positions_m(), key=len)
        rank = min(round(vehicles), len(xy_m) // 2)
        sampled_m = xy_m[:: max(1, len(xy_m) // _MOST_SAMPLED_VEHICLES)]
        radii_m = [np.partition(np.hypot(*(xy_m - own_m).T), rank)[rank] for own_m in sampled_m]
        return float(np.median(radii_m))
    if config.density_per_km is not None:
        return 1000 * vehicles / config.density_per_km / 2
    assert config.density_per_km2 is not None
    return 1000 * math.sqrt(vehicles / config.density_per_km2 / math.pi)
