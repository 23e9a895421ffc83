"""How many of a trace's links its buildings block, for `trace info`."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gym_cv2x.channel.walls import are_blocked, walls_of
from gym_cv2x.maps import Buildings
from gym_cv2x.maps.placing import placed_on
from gym_cv2x.traces import Trace

EDGES_M = (0, 50, 100, 200, 300, 500)
MOST_VEHICLES_AT_A_TIME = 3000  # a sample of a larger fleet has the same shares


def survey(buildings: Buildings, trace: Trace) -> dict[str, Any]:
    """Unordered pairs of vehicles by distance, summed over the trace's sampled times."""
    placed = placed_on(buildings, trace)
    walls, rng = tuple(walls_of(placed, trace.extent_m)), np.random.default_rng(0)
    pairs, blocked = np.zeros((2, len(EDGES_M) - 1), np.int64)
    indoors = []
    for places_m in trace.sampled_positions_m():
        xy_m = rng.permutation(places_m)[:MOST_VEHICLES_AT_A_TIME]
        starts_m, ends_m = xy_m[KDTree(xy_m).query_pairs(EDGES_M[-1], output_type="ndarray").T]
        band = np.searchsorted(EDGES_M[1:-1], np.hypot(*(ends_m - starts_m).T))
        pairs += np.bincount(band, minlength=len(pairs))
        blocked += np.bincount(band[are_blocked(walls, starts_m, ends_m)], minlength=len(pairs))
        indoors.append(are_blocked(walls, xy_m, xy_m))
    bands = zip(EDGES_M, EDGES_M[1:], pairs.tolist(), blocked.tolist(), strict=False)
    return {
        "name": placed.name,
        "count": len(placed),
        "left_out": buildings.left_out,
        "share_indoors": float(np.concatenate(indoors).mean()),
        "blocked": [
            dict(zip(("from_m", "to_m", "pairs", "blocked"), b, strict=True)) for b in bands
        ],
    }
