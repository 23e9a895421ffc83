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
    "time": "timesteptime time t simtime simulationtime timestamp datetime seconds timestep",
    "id": "vehicleid vehid vid carid nodeid trackid id vehicle veh car node name",
    "x": "vehiclex x posx xpos positionx xposition xcoord xcoordinate " + " ".join(LONGITUDES),
    "y": "vehicley y posy ypos positiony yposition ycoord ycoordinate " + " ".join(LATITUDES),
}
DEGREE_UNITS = ("deg", "degrees", "°")
UNITS = {"time": ("s", "sec", "seconds", "utc"), "id": ()} | dict.fromkeys(
    "xy", ("m", "metres", "meters", *DEGREE_UNITS)
)
SUMO_EXTRAS = ("lane", "edge", "type")
HOW_TO_MAP = "Name the columns with --columns time=NAME,id=NAME,x=NAME,y=NAME (columns= in Python)."


@dataclass(frozen=True)
class Columns:
    """Where each role is in a row, and what the names tell of the table."""

    positions: dict[str, int]
    says_degrees: bool = False
    from_sumo: bool = False
    starts_with_vehicle: bool = False  # SUMO names the columns after its first record's kind


def plain(name: object) -> str:
    return re.sub(r"[^\w°]|_", "", str(name).casefold())


def _plain_names(names: Sequence[object]) -> list[str]:
    plain_names = [plain(name) for name in names]
    if "timesteptime" in plain_names and "vehicleid" not in plain_names:
        # When a person comes first, SUMO's vehicles are in columns called person_*.
        return [re.sub("^(person|container)", "vehicle", name) for name in plain_names]
    return plain_names


def named_roles(names: Sequence[object], chosen: Mapping[str, str | int]) -> dict[str, list[int]]:
    """For each role that the names fill, the positions that fill it equally well."""
    exact, plain_names = [str(name).strip() for name in names], _plain_names(names)
    found = {}
    for role in ROLES:
        choice = chosen.get(role)
        if isinstance(choice, int):
            continue
        if choice in exact:
            found[role] = [i for i, name in enumerate(exact) if name == choice]
            continue
        for usual in USUAL_NAMES[role].split() if choice is None else [plain(choice)]:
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
    says_degrees = _says_degrees(plain(names[positions["x"]]), plain(names[positions["y"]]))
    extras = {
        role: place
        for place, name in enumerate(_plain_names(names))
        if (role := name.removeprefix("vehicle")) in SUMO_EXTRAS and place not in positions.values()
    }
    if plain(names[positions["time"]]) != "timesteptime" and len(extras) < len(SUMO_EXTRAS):
        return Columns(positions, says_degrees)
    id_name = plain(names[positions["id"]])
    if id_name in ("personid", "containerid") and not {"lane", "edge"} <= extras.keys():
        raise InputError(
            "the first record is not a vehicle, and only lane and edge columns would tell which "
            "records are. Have SUMO write XML, or keep persons apart with --person-fcd-output."
        )
    return Columns(positions | extras, says_degrees, True, id_name == "vehicleid")


def _says_degrees(x_name: str, y_name: str) -> bool:
    if x_name in LATITUDES or y_name in LONGITUDES:
        raise InputError("x must be the longitude and y the latitude, not the other way round.")
    in_degrees = [
        name in usual or name.endswith(DEGREE_UNITS)
        for name, usual in ((x_name, LONGITUDES), (y_name, LATITUDES))
    ]
    if in_degrees[0] != in_degrees[1]:
        raise InputError(f"only one of {x_name!r} and {y_name!r} is in degrees. {HOW_TO_MAP}")
    return in_degrees[0]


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
