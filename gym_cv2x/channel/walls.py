"""The walls of buildings in a grid of cells, and whether a straight line meets one."""

import functools
import itertools
import math
from typing import NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lane_math import lowest_bit
from gym_cv2x.kernels.lanes import LANES, Lanes, aligned_zeros, count_bits, load, spread
from gym_cv2x.maps import Buildings

MAX_CELLS = 4_000_000
_MARGIN_M = 0.01  # a wall this near a cell is in it too, so that no rounding lets a line slip by
_PROBE = (0.5007071, 0.5003183)  # a point of each cell, at which no drawn wall is likely to end
Wall: TypeAlias = tuple[float, float, float, float]  # x0, y0, x1, y1 in metres
NO_WALL = (0.0, 0.0, 0.0, 0.0)


class Walls(NamedTuple):
    """A cell's walls come 16 to a pack, in metres from its corner, where float32 is fine enough."""

    origin_m: tuple[float, float]
    cell_m: float
    first_pack: np.ndarray  # [cell + 1], where a cell is column × rows + row
    packs: np.ndarray  # [pack, (x0, y0, x1, y1), lane]: the building is to the left of each
    buildings_at_probe: np.ndarray  # [column, row]


@functools.lru_cache(maxsize=2)
def walls_of(
    buildings: Buildings, bounds_m: tuple[float, ...], period_m: tuple[float, float] | None = None
) -> Walls:
    """For lines that start within `bounds_m`. On a torus they may run on for half a period."""
    import shapely

    polygons, (low_m, high_m) = buildings.polygons, np.reshape(bounds_m, (2, 2))
    if period_m is not None:
        low_m, high_m = low_m - np.divide(period_m, 2), high_m + np.divide(period_m, 2)
        shifts_m = np.array(list(itertools.product((-1, 0, 1), repeat=2))) * period_m
        polygons = np.hstack([shapely.transform(polygons, shift.__add__) for shift in shifts_m])
    low_m, high_m = np.floor(low_m) - 1, np.ceil(high_m) + 1
    polygons = polygons[shapely.intersects(polygons, shapely.box(*low_m, *high_m))]
    corners_m, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    ends_m = np.hstack([corners_m[:-1] - low_m, corners_m[1:] - low_m])[ring[:-1] == ring[1:]]

    cell_m = _cell_size_m(ends_m, high_m - low_m)
    shape = np.ceil((high_m - low_m) / cell_m).astype(np.int64)
    counts = np.zeros(shape.prod(), np.int64)
    _file_walls(ends_m, cell_m, shape, counts, np.zeros((0, 4, LANES), np.float32))
    first_pack = np.append(0, np.cumsum(-(-counts // LANES)))
    packs = aligned_zeros((max(1, first_pack[-1]), 4, LANES))  # a wall of no length meets nothing
    _file_walls(ends_m, cell_m, shape, LANES * first_pack[:-1], packs)

    at_probe = np.zeros(len(counts), np.int32)
    probes_m = low_m + (np.indices(shape).reshape(2, -1).T + _PROBE) * cell_m
    _, covered = shapely.STRtree(shapely.points(probes_m)).query(polygons, "contains")
    np.add.at(at_probe, covered, 1)
    return Walls(tuple(low_m.tolist()), cell_m, first_pack, packs, at_probe.reshape(shape))


def _cell_size_m(ends_m: np.ndarray, size_m: np.ndarray) -> float:
    """The largest power of two at which a cell that has walls holds about one pack of them."""
    middles_m = (ends_m[:, :2] + ends_m[:, 2:]) / 2
    smallest = max(3, math.ceil(math.log2(size_m.prod() / MAX_CELLS) / 2))
    for cell_m in 2.0 ** np.arange(10, smallest, -1):
        occupied = np.unique(np.floor(middles_m / cell_m) @ (2**24, 1))
        if len(ends_m) <= 0.75 * LANES * len(occupied):
            return float(cell_m)
    return float(2**smallest)


@kernel
def _file_walls(
    ends_m: np.ndarray, cell_m: float, shape: np.ndarray, next_index: np.ndarray, packs: np.ndarray
) -> None:
    """Put each wall at the `next_index` of each cell that it touches. Without packs, only count."""
    half_m = cell_m / 2 + _MARGIN_M
    for x0, y0, x1, y1 in ends_m:
        columns = int((min(x0, x1) - _MARGIN_M) // cell_m), int((max(x0, x1) + _MARGIN_M) // cell_m)
        rows = int((min(y0, y1) - _MARGIN_M) // cell_m), int((max(y0, y1) + _MARGIN_M) // cell_m)
        for column in range(max(columns[0], 0), min(columns[1] + 1, shape[0])):
            for row in range(max(rows[0], 0), min(rows[1] + 1, shape[1])):
                left_m, low_m = column * cell_m, row * cell_m
                cross_product = (x1 - x0) * (low_m + cell_m / 2 - y0) - (y1 - y0) * (
                    left_m + cell_m / 2 - x0
                )
                if abs(cross_product) > half_m * (abs(x1 - x0) + abs(y1 - y0)):
                    continue
                cell = column * shape[1] + row
                if len(packs):
                    pack, lane = next_index[cell] // LANES, next_index[cell] % LANES
                    packs[pack, 0, lane], packs[pack, 1, lane] = x0 - left_m, y0 - low_m
                    packs[pack, 2, lane], packs[pack, 3, lane] = x1 - left_m, y1 - low_m
                next_index[cell] += 1


@inlined
def _crossings(x0: Lanes, y0: Lanes, x1: Lanes, y1: Lanes, dx: Lanes, dy: Lanes) -> tuple[int, int]:
    """Bits for where a line from the origin touches a wall, and for where it starts on its left."""
    # By their signs: the side of the line that each of the wall's corners is on.
    side_0, side_1 = y0 * dx - x0 * dy, y1 * dx - x1 * dy
    along_x, along_y = x1 - x0, y1 - y0
    # And the side of the wall that each end of the line is on.
    start = x0 * along_y - y0 * along_x
    end = (x0 - dx) * along_y - (y0 - dy) * along_x
    is_apart = (side_0 * side_1 > 0.0) | (start * end > 0.0)
    return ~is_apart & (side_0 * side_0 + side_1 * side_1 > 0.0), start > 0.0


@inlined
def _crossings_with_pack(
    packs: np.ndarray, pack: int, x: float, y: float, dx: float, dy: float
) -> tuple[int, int]:
    """For one line from (x, y), and the walls of a pack."""
    x0, y0 = load(packs, (pack, 0)) - x, load(packs, (pack, 1)) - y
    x1, y1 = load(packs, (pack, 2)) - x, load(packs, (pack, 3)) - y
    return _crossings(x0, y0, x1, y1, dx, dy)


@inlined
def hidden_by(wall: Wall, x_m: float, y_m: float, dx_m: Lanes, dy_m: Lanes) -> int:
    """Bits for those of 16 lines from one point that meet this wall."""
    x0, y0 = spread(wall[0] - x_m), spread(wall[1] - y_m)
    return _crossings(x0, y0, spread(wall[2] - x_m), spread(wall[3] - y_m), dx_m, dy_m)[0]


@inlined
def wall_met(walls: Walls, x_m: float, y_m: float, dx_m: float, dy_m: float) -> tuple[bool, Wall]:
    """Whether a line meets a wall, and one. From cell to cell, after Amanatides and Woo (1987)."""
    (left_m, low_m), cell_m, first_pack, packs, at_probe = walls
    columns, rows = at_probe.shape
    x, y = x_m - left_m, y_m - low_m
    column, row = int(x * (1 / cell_m)), int(y * (1 / cell_m))
    x, y = x - column * cell_m, y - row * cell_m
    right, up = (1 if dx_m > 0 else -1), (1 if dy_m > 0 else -1)
    while 0 <= column < columns and 0 <= row < rows:
        for pack in range(first_pack[column * rows + row], first_pack[column * rows + row + 1]):
            met = _crossings_with_pack(packs, pack, x, y, dx_m, dy_m)[0]
            if met:
                lane, x, y = lowest_bit(met), x_m - x, y_m - y
                x0, y0 = x + packs[pack, 0, lane], y + packs[pack, 1, lane]
                return True, (x0, y0, x + packs[pack, 2, lane], y + packs[pack, 3, lane])
        to_x_m, to_y_m = (cell_m - x if dx_m > 0 else x), (cell_m - y if dy_m > 0 else y)
        if to_x_m >= abs(dx_m) and to_y_m >= abs(dy_m):
            break
        if to_y_m >= abs(dy_m) or (to_x_m < abs(dx_m) and to_x_m * abs(dy_m) < to_y_m * abs(dx_m)):
            column, x = column + right, x - right * cell_m
        else:
            row, y = row + up, y - up * cell_m
    return False, NO_WALL


@inlined
def is_indoors(walls: Walls, x_m: float, y_m: float) -> bool:
    """Counts the buildings that are entered and left on the way from the cell's probe."""
    (left_m, low_m), cell_m, first_pack, packs, at_probe = walls
    column, row = int((x_m - left_m) / cell_m), int((y_m - low_m) / cell_m)
    x, y, cell = _PROBE[0] * cell_m, _PROBE[1] * cell_m, column * at_probe.shape[1] + row
    dx, dy = x_m - left_m - column * cell_m - x, y_m - low_m - row * cell_m - y
    buildings_around = at_probe[column, row]
    for pack in range(first_pack[cell], first_pack[cell + 1]):
        crossed, from_inside = _crossings_with_pack(packs, pack, x, y, dx, dy)
        buildings_around += count_bits(crossed & ~from_inside) - count_bits(crossed & from_inside)
    return bool(buildings_around > 0)


@kernel
def are_blocked(wall_fields: Fields, starts_m: np.ndarray, ends_m: np.ndarray) -> np.ndarray:
    """For each line, whether it touches a building. Its start must lie in the walls' bounds."""
    walls = Walls(*wall_fields)
    blocked = np.empty(len(starts_m), np.bool_)
    for line in range(len(blocked)):
        x_m, y_m = starts_m[line, 0], starts_m[line, 1]
        dx_m, dy_m = ends_m[line, 0] - x_m, ends_m[line, 1] - y_m
        blocked[line] = wall_met(walls, x_m, y_m, dx_m, dy_m)[0] or is_indoors(walls, x_m, y_m)
    return blocked
