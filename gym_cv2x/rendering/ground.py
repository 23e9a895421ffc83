"""What does not move: streets and buildings."""

import itertools

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path

from gym_cv2x.channel.channel import Channel
from gym_cv2x.config.path_loss import LinkState
from gym_cv2x.traces import Trace

BUILDING_COLOUR, STREET_COLOUR = "#E8DCC8", "#E9E9E9"
MOST_DRAWN_STEPS = 50_000


def streets(channel: Channel) -> LineCollection:
    """A scenario's own, or where the vehicles of a trace drive."""
    trace = channel.scenario.trace
    lines_m = channel.traffic.streets_m if trace is None else _driven_m(trace)
    width = 3 * min(1, 1500 / max(np.ptp(np.reshape(channel.traffic.bounds_m, (2, 2)), 0).max(), 1))
    return LineCollection(list(lines_m), colors=STREET_COLOUR, linewidths=max(width, 1), zorder=0.8)


def buildings(channel: Channel, *, tiled: bool = False) -> PathCollection:
    """With `tiled`, also as they repeat round a torus."""
    paths = []
    if channel.scenario.buildings is not None:
        import shapely

        rings = shapely.get_rings(channel.scenario.buildings.polygons)
        corners_m, ring = shapely.get_coordinates(rings, return_index=True)
        codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
        shifts_m = np.zeros((1, 2))
        if tiled and channel.period_m is not None:
            shifts_m = np.array(list(itertools.product((-1, 0, 1), repeat=2))) * channel.period_m
        paths = [Path(corners_m + shift_m, codes) for shift_m in shifts_m]
    return PathCollection(paths, facecolors=BUILDING_COLOUR, edgecolors="none", zorder=0.9)


def states_of(channel: Channel) -> list[LinkState]:
    """The ways in which a link of this channel can be blocked."""
    by_vehicles = channel.scenario.config.blocks_by_vehicles
    return [LinkState.NLOS] * (channel.scenario.buildings is not None) + [
        LinkState.NLOSV
    ] * by_vehicles


def _driven_m(trace: Trace) -> np.ndarray:
    first = np.flatnonzero(trace.drives_on)
    first = first[:: len(first) // MOST_DRAWN_STEPS + 1]
    return np.stack([trace.content.xy_m[first], trace.content.xy_m[first + 1]], axis=1)
