"""Which links have a building in the way, kept up to date as the vehicles move."""

import numpy as np

from gym_cv2x.compiling import Fields, bare_inlined, inlined, kernel
from gym_cv2x.radio.lane_math import lowest_bit
from gym_cv2x.radio.lanes import LANES, load, spread, store, to_floats
from gym_cv2x.radio.tiles import IN_REACH, OUTGOING, TILE, Scale, Tiles, offset_m, squared_m
from gym_cv2x.radio.walls import NO_WALL, Walls, hidden_by, is_indoors, wall_met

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
        self, walls: Walls, frame: Fields, vehicles: int, retrace_m: float, eager_m: float
    ) -> None:
        """`frame` is the origin in metres and the scale of the integer coordinates. Links longer
        than `eager_m` wait for their turn."""
        self._walls: Fields = tuple(walls)
        self._frame, self._rules = frame, (retrace_m, eager_m)
        self._anchors = np.zeros((vehicles, 2), np.int32)
        self.blocked = np.zeros((0, LANES), np.uint16)

    def __deepcopy__(self, memo: dict[int, object]) -> "Sight":
        """A copy shares the walls, which never change."""
        made = object.__new__(Sight)
        vars(made).update(vars(self), _anchors=self._anchors.copy(), blocked=self.blocked.copy())
        return made

    def update(self, tiles: Tiles, places: np.ndarray, presence: np.ndarray, age: int) -> None:
        """`presence` is that of the window before and of this one. The tiles are `age` old."""
        if age == 0:
            self.blocked = np.zeros((len(tiles.pairs), LANES), np.uint16)
        is_turn = age == 0 or (self._rules[1] < np.inf and age % FAR_LINK_WINDOWS == 0)
        world = (tuple(tiles), self._walls, self._frame, self._rules)
        _update(*world, places, presence, is_turn, self._anchors, self.blocked)

    def tiles_in_sight(
        self, track: np.ndarray, presence: np.ndarray, limits_m: Fields, vehicle: np.ndarray
    ) -> np.ndarray:
        """[tile, tile]: whether a sampled link is clear, and of a length within limits."""
        return _sample(self._walls, self._frame, track, presence, vehicle, limits_m)


@inlined
def _position_m(frame: Fields, x_units: int, y_units: int) -> tuple[float, float]:
    (left_m, low_m), (unit_m, aspect) = frame
    x, y = np.float64(np.uint32(x_units)), np.float64(np.uint32(y_units))
    return left_m + x * unit_m, low_m + y * unit_m * aspect


@bare_inlined
def _trace(
    walls: Walls, frame: Fields, start: Fields, due: int, lines: np.ndarray, recent: Fields
) -> tuple[int, Fields]:
    """Bits for those of the `due` lines that are blocked, and the last two walls that were met.

    A wall that hides one link hides most of its neighbours, so it is tried on 16 at a time.
    """
    (x, y, dx, dy), (unit_m, aspect) = start, frame[1]
    x_m, y_m = _position_m(frame, x, y)
    dx_m, dy_m = to_floats(dx) * unit_m, to_floats(dy) * (unit_m * aspect)
    found = due & hidden_by(recent[0], x_m, y_m, dx_m, dy_m)
    if found != due:
        found |= due & hidden_by(recent[1], x_m, y_m, dx_m, dy_m)
        store(lines, 0, dx_m)
        store(lines, 1, dy_m)
    rest = due & ~found
    while rest:
        lane = lowest_bit(rest)
        is_met, wall = wall_met(walls, x_m, y_m, lines[0, lane], lines[1, lane])
        if is_met:
            recent = (wall, recent[0])
            found |= 1 << lane | rest & hidden_by(wall, x_m, y_m, dx_m, dy_m)
        rest &= (rest - 1) & ~found
    return found, recent


@kernel
def _update(
    tile_fields: Fields,
    wall_fields: Fields,
    frame: Fields,
    rules: tuple[float, float],
    places: np.ndarray,
    presence: np.ndarray,
    is_turn: bool,
    anchors: np.ndarray,
    blocked: np.ndarray,
) -> None:
    tiles, walls, (retrace_m, eager_m) = Tiles(*tile_fields), Walls(*wall_fields), rules
    vehicle, near_start, near = tiles.vehicle, tiles.near_start, tiles.near
    scale: Scale = frame[1]
    anchor = np.zeros((2, len(vehicle), LANES), np.int32)
    there, moved, arrived, indoors = np.zeros((4, len(vehicle)), np.int64)  # a bit for each lane
    for tile in range(len(vehicle)):
        for lane in range(LANES):
            member = vehicle[tile, lane]
            if member < 0 or not presence[1, member]:
                continue
            x, y = places[member, 0], places[member, 1]
            dx_m, dy_m = offset_m(x - anchors[member, 0], y - anchors[member, 1], scale)
            if not presence[0, member] or dx_m * dx_m + dy_m * dy_m > retrace_m * retrace_m:
                anchors[member, 0], anchors[member, 1] = x, y
                moved[tile] |= 1 << lane
            anchor[0, tile, lane], anchor[1, tile, lane] = anchors[member, 0], anchors[member, 1]
            x_m, y_m = _position_m(frame, anchors[member, 0], anchors[member, 1])
            there[tile] |= 1 << lane
            arrived[tile] |= (not presence[0, member]) << lane
            indoors[tile] |= is_indoors(walls, x_m, y_m) << lane

    recent, lines = (NO_WALL, NO_WALL), np.empty((2, LANES), np.float32)
    for a in range(len(vehicle)):
        for entry in range(near_start[a], near_start[a + 1]):
            b, block = near[entry, TILE], near[entry, OUTGOING] >> 1
            is_eager = near[entry, IN_REACH] or eager_m == np.inf
            if near[entry, OUTGOING] & 1 or not (is_turn or is_eager or arrived[a] | arrived[b]):
                continue
            for lane in range(LANES):
                if not there[a] >> lane & 1:
                    continue
                x, y = anchor[0, a, lane], anchor[1, a, lane]
                dx, dy = load(anchor, (0, b)) - x, load(anchor, (1, b)) - y
                due = there[b]
                if not (is_turn or arrived[a] >> lane & 1):
                    due &= -1 if moved[a] >> lane & 1 else moved[b]
                    due &= ~(squared_m(dx, dy, scale) > eager_m * eager_m) | arrived[b]
                found = due if indoors[a] >> lane & 1 else due & indoors[b]
                if found != due:
                    met, recent = _trace(walls, frame, (x, y, dx, dy), due & ~found, lines, recent)
                    found |= met
                blocked[block, lane] = blocked[block, lane] & ~due | found


@kernel
def _sample(
    wall_fields: Fields,
    frame: Fields,
    track: np.ndarray,
    presence: np.ndarray,
    vehicle: np.ndarray,
    limits_m: tuple[float, float],
) -> np.ndarray:
    walls, tiles, (nearest_m, farthest_m) = Walls(*wall_fields), len(vehicle), limits_m
    groups = (tiles + LANES - 1) // LANES  # of 16 tiles, one to a lane
    clear, there = np.zeros((tiles, groups), np.int64), np.zeros(groups, np.int64)
    ends = np.zeros((2, groups, LANES), np.int32)
    recent, lines = (NO_WALL, NO_WALL), np.empty((2, LANES), np.float32)
    sees_far = np.zeros(groups, np.int64)
    for sample in range(SAMPLES):
        lane, window = sample % LANES, sample * 7 % LANES * len(track) // LANES
        tried = sees_far.copy() if sample >= LANES else np.full(groups, -1)
        there[:] = 0
        for b in range(tiles):
            member = vehicle[b, (5 * lane + b + 3 * (sample // LANES)) % LANES]
            there[b >> 4] |= (member >= 0 and presence[window, member]) << (b & 15)
            for axis in range(2):
                ends[axis, b >> 4, b & 15] = track[window, member, axis]
        for a in range(tiles):
            first = vehicle[a, lane]
            x, y = track[window, first, 0], track[window, first, 1]
            if first < 0 or not presence[window, first] or not tried[a >> 4] >> (a & 15) & 1:
                continue
            for group in range(a // LANES + 1):
                dx, dy = load(ends, (0, group)) - x, load(ends, (1, group)) - y
                apart = squared_m(dx, dy, frame[1])
                due = (apart > nearest_m**2) & (spread(farthest_m**2) > apart)
                due &= there[group] & tried[group] & ~clear[a, group]
                if due:
                    met, recent = _trace(walls, frame, (x, y, dx, dy), due, lines, recent)
                    clear[a, group] |= due & ~met
                    sees_far[group] |= due & ~met
                    sees_far[a >> 4] |= (met != due) << (a & 15)
    in_sight = np.zeros((tiles, tiles), np.bool_)
    for a in range(tiles):
        for b in range(a):
            in_sight[a, b] = in_sight[b, a] = clear[a, b >> 4] >> (b & 15) & 1
    return in_sight
