"""Which links have a building in the way, kept up to date as the vehicles move."""

import numpy as np

from gym_cv2x.channel.tiles import (
    IN_REACH,
    OUTGOING,
    TILE,
    Scale,
    Tiles,
    block_index,
    group_of,
    is_transposed,
    lane_of,
    offset_m,
    squared_m,
)
from gym_cv2x.channel.walls import NO_WALL, Walls, hidden_by, is_indoors, wall_met
from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lane_math import has_lane, lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import LANES, load, spread, store, to_floats

# With the far field, a link beyond the awareness distance only interferes. It is traced this often.
# Every 20 windows is too seldom: a stale line of sight then costs `central` 0.8 pp on Manhattan.
FAR_LINK_WINDOWS = 5
# Links that are tried between two far tiles: past the first 16, only for tiles on long streets.
SAMPLES = 96


class Sight:
    """A link is traced between its ends' anchors. An anchor moves up to its vehicle once that is
    `retrace_m` away, and only then are the vehicle's links traced again.

    Attributes:
        blocked: [block, sender's lane]: a bit for each receiver's lane, set where it is blocked.
    """

    def __init__(
        self, walls: Walls, frame: Fields, vehicles: int, retrace_m: float, prompt_m: float
    ) -> None:
        """`frame` is the origin in metres and the scale of the integer coordinates. Links longer
        than `prompt_m` are traced only every `FAR_LINK_WINDOWS`."""
        self._walls: Fields = tuple(walls)
        self._frame, self._rules = frame, (retrace_m, prompt_m)
        self._anchors = np.zeros((vehicles, 2), np.int32)
        self.blocked = np.zeros((0, LANES), np.uint16)

    def __deepcopy__(self, memo: dict[int, object]) -> "Sight":
        """A copy shares the walls, which never change."""
        made = object.__new__(Sight)
        vars(made).update(vars(self), _anchors=self._anchors.copy(), blocked=self.blocked.copy())
        return made

    def update(self, tiles: Tiles, xy: np.ndarray, presence: np.ndarray, age: int) -> None:
        """`presence` is that of the window before and of this one. The tiles are `age` old."""
        if age == 0:
            self.blocked = np.zeros((len(tiles.pairs), LANES), np.uint16)
        traces_all = age == 0 or (self._rules[1] < np.inf and age % FAR_LINK_WINDOWS == 0)
        world = (tuple(tiles), self._walls, self._frame, self._rules)
        _retrace(*world, xy, presence, traces_all, self._anchors, self.blocked)

    def tiles_in_sight(
        self, track: np.ndarray, presence: np.ndarray, limits_m: Fields, vehicle: np.ndarray
    ) -> np.ndarray:
        """[tile, tile]: whether a sampled link is clear, and of a length within limits."""
        return _sample_lines_of_sight(self._walls, self._frame, track, presence, vehicle, limits_m)


@inlined
def _position_m(frame: Fields, x_units: int, y_units: int) -> tuple[float, float]:
    (left_m, low_m), (unit_m, aspect) = frame
    x, y = np.float64(np.uint32(x_units)), np.float64(np.uint32(y_units))
    return left_m + x * unit_m, low_m + y * unit_m * aspect


@inlined
def _trace(
    walls: Walls,
    frame: Fields,
    start: Fields,
    to_trace: int,
    lines: np.ndarray,
    recent_walls: Fields,
) -> tuple[int, Fields]:
    """Bits for those of the `to_trace` lines that are blocked, and the last two walls met.

    A wall that hides one link hides most of its neighbours, so it is tried on 16 at a time.
    """
    (x, y, dx, dy), (unit_m, aspect) = start, frame[1]
    x_m, y_m = _position_m(frame, x, y)
    dx_m, dy_m = to_floats(dx) * unit_m, to_floats(dy) * (unit_m * aspect)
    are_blocked = to_trace & hidden_by(recent_walls[0], x_m, y_m, dx_m, dy_m)
    if are_blocked != to_trace:
        are_blocked |= to_trace & hidden_by(recent_walls[1], x_m, y_m, dx_m, dy_m)
        store(lines, 0, dx_m)
        store(lines, 1, dy_m)
    untraced = to_trace & ~are_blocked
    while untraced:
        lane = lowest_bit(untraced)
        is_met, wall = wall_met(walls, x_m, y_m, lines[0, lane], lines[1, lane])
        if is_met:
            recent_walls = (wall, recent_walls[0])
            are_blocked |= 1 << lane | untraced & hidden_by(wall, x_m, y_m, dx_m, dy_m)
        untraced = ~are_blocked & without_lowest_bit(untraced)
    return are_blocked, recent_walls


@kernel
def _retrace(
    tile_fields: Fields,
    wall_fields: Fields,
    frame: Fields,
    rules: tuple[float, float],
    xy: np.ndarray,
    presence: np.ndarray,
    traces_all: bool,
    anchors: np.ndarray,
    blocked: np.ndarray,
) -> None:
    """Move the anchors, and update `blocked` for the links of which an anchor has moved."""
    tiles, walls, (retrace_m, prompt_m) = Tiles(*tile_fields), Walls(*wall_fields), rules
    vehicle, near_start, near = tiles.vehicle, tiles.near_start, tiles.near
    scale: Scale = frame[1]
    anchor = np.zeros((2, len(vehicle), LANES), np.int32)
    present, moved, arrived, indoors = np.zeros((4, len(vehicle)), np.int64)  # a bit for each lane
    for tile in range(len(vehicle)):
        for lane in range(LANES):
            member = vehicle[tile, lane]
            if member < 0 or not presence[1, member]:
                continue
            x, y = xy[member, 0], xy[member, 1]
            dx_m, dy_m = offset_m(x - anchors[member, 0], y - anchors[member, 1], scale)
            if not presence[0, member] or dx_m * dx_m + dy_m * dy_m > retrace_m * retrace_m:
                anchors[member, 0], anchors[member, 1] = x, y
                moved[tile] |= 1 << lane
            anchor[0, tile, lane], anchor[1, tile, lane] = anchors[member, 0], anchors[member, 1]
            x_m, y_m = _position_m(frame, anchors[member, 0], anchors[member, 1])
            present[tile] |= 1 << lane
            arrived[tile] |= (not presence[0, member]) << lane
            indoors[tile] |= is_indoors(walls, x_m, y_m) << lane

    recent_walls, lines = (NO_WALL, NO_WALL), np.empty((2, LANES), np.float32)
    for tile in range(len(vehicle)):
        for entry in range(near_start[tile], near_start[tile + 1]):
            other, block = near[entry, TILE], block_index(near[entry, OUTGOING])
            is_in_reach = near[entry, IN_REACH] or prompt_m == np.inf
            if is_transposed(near[entry, OUTGOING]) or not (
                traces_all or is_in_reach or arrived[tile] | arrived[other]
            ):
                continue
            for lane in range(LANES):
                if not has_lane(present[tile], lane):
                    continue
                x, y = anchor[0, tile, lane], anchor[1, tile, lane]
                dx, dy = load(anchor, (0, other)) - x, load(anchor, (1, other)) - y
                to_trace = present[other]
                if not (traces_all or has_lane(arrived[tile], lane)):
                    to_trace &= -1 if has_lane(moved[tile], lane) else moved[other]
                    to_trace &= ~(squared_m(dx, dy, scale) > prompt_m * prompt_m) | arrived[other]
                are_blocked = (
                    to_trace if has_lane(indoors[tile], lane) else to_trace & indoors[other]
                )
                if are_blocked != to_trace:
                    met, recent_walls = _trace(
                        walls, frame, (x, y, dx, dy), to_trace & ~are_blocked, lines, recent_walls
                    )
                    are_blocked |= met
                blocked[block, lane] = blocked[block, lane] & ~to_trace | are_blocked


@kernel
def _sample_lines_of_sight(
    wall_fields: Fields,
    frame: Fields,
    track: np.ndarray,
    presence: np.ndarray,
    vehicle: np.ndarray,
    limits_m: tuple[float, float],
) -> np.ndarray:
    """[tile, tile]: whether any of a few links between the two, at a few times, is clear."""
    walls, tiles, (nearest_m, farthest_m) = Walls(*wall_fields), len(vehicle), limits_m
    groups = (tiles + LANES - 1) // LANES  # of 16 tiles, one to a lane
    clear, present = np.zeros((tiles, groups), np.int64), np.zeros(groups, np.int64)
    ends = np.zeros((2, groups, LANES), np.int32)
    recent_walls, lines = (NO_WALL, NO_WALL), np.empty((2, LANES), np.float32)
    sees_far = np.zeros(groups, np.int64)
    for sample in range(SAMPLES):
        lane, window = sample % LANES, sample * 7 % LANES * len(track) // LANES
        tried = sees_far.copy() if sample >= LANES else np.full(groups, -1)
        present[:] = 0
        for other in range(tiles):
            member = vehicle[other, (5 * lane + other + 3 * (sample // LANES)) % LANES]
            present[group_of(other)] |= (member >= 0 and presence[window, member]) << lane_of(other)
            for axis in range(2):
                ends[axis, group_of(other), lane_of(other)] = track[window, member, axis]
        for tile in range(tiles):
            first = vehicle[tile, lane]
            x, y = track[window, first, 0], track[window, first, 1]
            if (
                first < 0
                or not presence[window, first]
                or not has_lane(tried[group_of(tile)], lane_of(tile))
            ):
                continue
            for group in range(tile // LANES + 1):
                dx, dy = load(ends, (0, group)) - x, load(ends, (1, group)) - y
                distance_m2 = squared_m(dx, dy, frame[1])
                to_trace = (distance_m2 > nearest_m**2) & (spread(farthest_m**2) > distance_m2)
                to_trace &= present[group] & tried[group] & ~clear[tile, group]
                if to_trace:
                    met, recent_walls = _trace(
                        walls, frame, (x, y, dx, dy), to_trace, lines, recent_walls
                    )
                    clear[tile, group] |= to_trace & ~met
                    sees_far[group] |= to_trace & ~met
                    sees_far[group_of(tile)] |= (met != to_trace) << lane_of(tile)
    in_sight = np.zeros((tiles, tiles), np.bool_)
    for tile in range(tiles):
        for other in range(tile):
            in_sight[tile, other] = in_sight[other, tile] = has_lane(
                clear[tile, group_of(other)], lane_of(other)
            )
    return in_sight
