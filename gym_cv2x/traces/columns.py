"""Finds the time, id, x and y columns of a table by their usual names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gym_cv2x.errors import InputError
from gym_cv2x.traces.options import ROLES
from gym_cv2x.traces.rows import quoted

LONGITUDES = ("longitude", "lon", "lng", "long")
LATITUDES = ("latitude", "lat")
# Without case or punctuation. Where a table has several, the earliest in the list wins.
USUAL_NAMES = {
    "time": [
        "timesteptime",
        "time",
        "t",
        "simtime",
        "simulationtime",
        "timestamp",
        "datetime",
        "seconds",
        "timestep",
    ],
    "id": [
        "vehicleid",
        "vehid",
        "vid",
        "carid",
        "nodeid",
        "trackid",
        "id",
        "vehicle",
        "veh",
        "car",
        "node",
        "name",
    ],
    "x": [
        *["vehiclex", "x", "posx", "xpos", "positionx", "xposition", "xcoord", "xcoordinate"],
        *LONGITUDES,
    ],
    "y": [
        *["vehicley", "y", "posy", "ypos", "positiony", "yposition", "ycoord", "ycoordinate"],
        *LATITUDES,
    ],
}
DEGREE_UNITS = ("deg", "degrees", "°")
UNITS = {"time": ("s", "sec", "seconds", "utc"), "id": ()} | dict.fromkeys(
    "xy", ("m", "metres", "meters", *DEGREE_UNITS)
)
SUMO_EXTRAS = {"lane": "vehiclelane", "edge": "vehicleedge", "type": "vehicletype"}
HOW_TO_MAP = "Name the columns with --columns time=NAME,id=NAME,x=NAME,y=NAME (columns= in Python)."


@dataclass(frozen=True)
class Columns:
    """Where each role is in a row, and what the names tell of the table."""

    positions: dict[str, int]
    says_degrees: bool = False
    from_sumo: bool = False


def plain(name: object) -> str:
    return re.sub(r"[^\w°]|_", "", str(name).casefold())


def named_roles(names: Sequence[object], chosen: Mapping[str, str | int]) -> dict[str, list[int]]:
    """For each role that the names fill, the positions that fill it equally well."""
    exact, plain_names = [str(name).strip() for name in names], [plain(name) for name in names]
    found = {}
    for role in ROLES:
        choice = chosen.get(role)
        if isinstance(choice, int):
            continue
        if choice in exact:
            found[role] = [i for i, name in enumerate(exact) if name == choice]
            continue
        for usual in USUAL_NAMES[role] if choice is None else [plain(choice)]:
            spellings = {usual, *(usual + unit for unit in UNITS[role])}
            if matches := [i for i, name in enumerate(plain_names) if name in spellings]:
                found[role] = matches
                break
    return found


def columns_by_name(names: Sequence[object], chosen: Mapping[str, str | int]) -> Columns:
    found = named_roles(names, chosen)
    found |= {role: [choice] for role, choice in chosen.items() if isinstance(choice, int)}
    if missing := [role for role in ROLES if role not in found]:
        wanted = ", ".join(
            f"{role} ({chosen[role]!r})" if role in chosen else role for role in missing
        )
        listed = ", ".join(quoted(name) for name in names[:12]) + ", ..." * (len(names) > 12)
        raise InputError(
            f"no column for {wanted} among {listed}. "
            f"A trace has one row for each vehicle and time. {HOW_TO_MAP}"
        )
    for role, matches in found.items():
        if len(matches) > 1:
            raise InputError(
                f"columns {matches[0]} and {matches[1]} (from 0) could both be {role}. "
                f"Choose with --columns {role}={matches[0]} (columns= in Python)."
            )
    positions = _checked({role: found[role][0] for role in ROLES}, len(names))
    plain_names = [plain(name) for name in names]
    x_name, y_name = plain_names[positions["x"]], plain_names[positions["y"]]
    if x_name in LATITUDES or y_name in LONGITUDES:
        raise InputError("x must be the longitude and y the latitude, not the other way round.")
    in_degrees = [
        name in usual or name.endswith(DEGREE_UNITS)
        for name, usual in ((x_name, LONGITUDES), (y_name, LATITUDES))
    ]
    if in_degrees[0] != in_degrees[1]:
        raise InputError(f"only one of {x_name!r} and {y_name!r} is in degrees. {HOW_TO_MAP}")
    from_sumo = plain_names[positions["time"]] == "timesteptime"
    if from_sumo:
        for role, name in SUMO_EXTRAS.items():
            if name in plain_names and plain_names.index(name) not in positions.values():
                positions[role] = plain_names.index(name)
    return Columns(positions, in_degrees[0], from_sumo)


def positions_without_header(chosen: Mapping[str, str | int]) -> dict[str, int]:
    """Time, id, x, y, in that order, unless the user says otherwise."""
    positions = {role: position for position, role in enumerate(ROLES)}
    return positions | {role: choice for role, choice in chosen.items() if isinstance(choice, int)}


def columns_by_position(n_columns: int, chosen: Mapping[str, str | int]) -> Columns:
    for choice in chosen.values():
        if isinstance(choice, str):
            raise InputError(f"there is no header to find {choice!r} in. Give a position from 0.")
    return Columns(_checked(positions_without_header(chosen), n_columns))


def _checked(positions: dict[str, int], n_columns: int) -> dict[str, int]:
    for role, position in positions.items():
        if position >= n_columns:
            raise InputError(
                f"there are {n_columns} columns, so none at position {position} (from 0) for "
                f"{role}. A trace needs time, id, x and y."
            )
    if len(set(positions.values())) < len(positions):
        raise InputError(f"one column is used twice: {positions}. {HOW_TO_MAP}")
    return positions
