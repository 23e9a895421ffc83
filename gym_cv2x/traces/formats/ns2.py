"""Reads ns-2 mobility files.

To ns-2, `setdest` starts a drive to a waypoint. SUMO's traceExporter writes one for each vehicle
and step, with the position at that time, and means the vehicle to leave after its last. Its files
are told by that pattern, and read as it means them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning.rows import BATCH_ROWS, RowError, Rows, quoted
from gym_cv2x.traces.formats.ns2_commands import Command, commands_of
from gym_cv2x.traces.formats.waypoints import JUMP_S, Path, refuse_too_many_corners, rows_of_paths
from gym_cv2x.traces.options import ROLES, ReadOptions

SAME_PLACE_M = 0.011  # coordinates are written to the centimetre
LONGEST_PLAIN_STEP_S = 2.0


class NotPositionsError(Exception):
    """A file began like traceExporter's, but must be read again as waypoints."""


def read_waypoints(blocks: Iterable[tuple[int, str]], options: ReadOptions) -> Rows:
    of_node = defaultdict(list)
    for count, command in enumerate(commands_of(blocks)):
        refuse_too_many_corners(count)
        of_node[command.node].append(command)
    if not of_node:
        raise InputError("there are no vehicle records.")
    return rows_of_paths("ns-2 waypoints", list(map(_path, of_node.values())), options)


def _path(commands: list[Command]) -> Path:
    """At one time, a node is first placed and then sent on, whatever the order of the lines."""
    commands.sort(key=lambda each: (each.time_s or 0, each.verb == "setdest", each.is_scheduled))
    start: dict[str, float] = {}
    corners: list[tuple[float, ...]] = []
    switches_s: list[tuple[float, bool]] = []
    for line, time_s, node, verb, values in commands:
        now_s = time_s or 0.0
        if verb in ("on", "off"):
            switches_s.append((now_s, verb == "on"))
        elif corners:
            x, y = _stop_at(corners, now_s)
            if verb != "setdest":
                corners.append((now_s, values[0], y) if verb == "x" else (now_s, x, values[0]))
            elif values[2] > 0:
                takes_s = math.dist((x, y), values[:2]) / values[2]
                corners.append((now_s + takes_s * (takes_s >= JUMP_S), *values[:2]))
        elif verb == "setdest":
            raise RowError(line, f"node {quoted(node)} sets off before it has an X_ and a Y_.")
        elif len(start := start | {verb: values[0]}) == 2:
            corners.append((now_s, start["x"], start["y"]))
    if not corners:
        raise RowError(line, f"node {quoted(node)} never gets both an X_ and a Y_.")
    return Path(node, commands[0].line, np.array(corners), _stays_s(switches_s))


def _stop_at(corners: list[tuple[float, ...]], now_s: float) -> tuple[float, ...]:
    """End the drive that is under way, if any, and give the place."""
    then_s, *place = corners[-1]
    if then_s > now_s:
        corners.pop()
        left_s, *origin = corners[-1]
        share = (now_s - left_s) / (then_s - left_s)
        place = [a + share * (b - a) for a, b in zip(origin, place, strict=True)]
    if corners[-1][0] < now_s:
        corners.append((now_s, *place))
    return tuple(place)


def _stays_s(switches_s: list[tuple[float, bool]]) -> list[tuple[float, float]]:
    """A node is on from the start, unless its first switch turns it on."""
    switches_s.sort()
    starts_on = not (switches_s and switches_s[0][1])
    states = [(-math.inf, starts_on), *switches_s, (math.inf, False)]
    return [(from_s, to_s) for (from_s, is_on), (to_s, _) in pairwise(states) if is_on]


def read_positions(blocks: Iterable[tuple[int, str]]) -> Rows:
    def batches() -> Iterator[pd.DataFrame]:
        unmoved: dict[str, list[Command]] = {}
        last_move = 0
        for block in blocks:
            moves = list(_moves(commands_of([block]), unmoved))
            last_move = moves[-1].line if moves else last_move
            rows = [(move.time_s, move.node, *move.values[:2]) for move in moves]
            yield pd.DataFrame(rows, [move.line for move in moves], list(ROLES))
        for node, (first, *_) in unmoved.items():
            if first.line < last_move:
                raise NotPositionsError  # a node that stands still
            raise RowError(first.line, f"node {quoted(node)} has no 'setdest'. Is it truncated?")

    return Rows("ns-2", batches())


def _moves(commands: Iterable[Command], unmoved: dict[str, list[Command]]) -> Iterator[Command]:
    """Each `setdest`, as long as traceExporter could have written the commands."""
    for command in commands:
        if command.verb == "setdest":
            for placing in unmoved.pop(command.node, ()):
                target = command.values["xy".index(placing.verb)]
                if abs(target - placing.values[0]) > SAME_PLACE_M:
                    raise NotPositionsError
            yield command
        elif command.is_scheduled or command.verb in ("on", "off"):
            raise NotPositionsError
        else:
            unmoved.setdefault(command.node, []).append(command)


def lists_positions(head: str) -> bool:
    """Whether the start of a file is traceExporter's. A waypoint file may start with pauses too."""
    commands = list(islice(commands_of([(1, head)]), BATCH_ROWS))
    try:
        moves = list(_moves(commands, {}))
    except NotPositionsError:
        return False
    legs = _legs(moves)
    if not len(legs.since_s):
        return bool(moves) and _is_in_exporters_order(commands)
    if np.median(legs.takes_s / legs.since_s) > 2 and np.isfinite(np.median(legs.takes_s)):
        return False  # the targets lie far beyond one step
    if np.median(legs.since_s) <= LONGEST_PLAIN_STEP_S:
        return True
    arrives_in_time = (np.isfinite(legs.takes_s) & (legs.takes_s <= 1.01 * legs.until_s)).all()
    took_the_last_step = np.isclose(legs.takes_s, legs.since_s, rtol=0.1).all()
    return _is_in_exporters_order(commands) and bool(took_the_last_step or not arrives_in_time)


class _Legs(NamedTuple):
    """Of each `setdest` whose target is not that of the node's last one."""

    takes_s: np.ndarray  # at its speed
    since_s: np.ndarray  # the last one
    until_s: np.ndarray  # the next one


def _legs(moves: list[Command]) -> _Legs:
    rows = [(move.node, move.time_s, *move.values) for move in moves]
    frame = pd.DataFrame(rows, columns=["node", "time", "x", "y", "speed"]).sort_values("time")
    of_node = frame.astype(dict.fromkeys(("time", "x", "y"), float)).groupby("node")
    change = of_node[["time", "x", "y"]].diff()
    moved_m = np.hypot(change.x, change.y)
    until_s = (-of_node["time"].diff(-1)).fillna(np.inf)
    counts = (moved_m > 0) & (change.time > 0)
    columns = (moved_m / frame.speed, change.time, until_s)
    return _Legs(*(column[counts].to_numpy(float) for column in columns))


def _is_in_exporters_order(commands: list[Command]) -> bool:
    """By time, and with each node placed just before its first `setdest`."""
    times_s = [each.time_s for each in commands if each.time_s is not None]
    pairs = pairwise(commands)
    return times_s == sorted(times_s) and all(a.is_scheduled or a.node == b.node for a, b in pairs)
