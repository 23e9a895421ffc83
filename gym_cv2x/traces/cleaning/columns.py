"""Finds the time, id, x and y columns of a table by their names, and those that bear on them."""

import re
from collections.abc import Callable, Iterator, Sequence

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning import messages
from gym_cv2x.traces.cleaning.data_sets import DataSet, data_set_of
from gym_cv2x.traces.cleaning.rows import Columns, quoted
from gym_cv2x.traces.options import ROLES, ReadOptions
from gym_cv2x.traces.units import DEGREES, FRAMES, WORDS_OF_ROLE, without_unit, words_of

LONGITUDES = ("longitude", "lon", "lng", "long")
LATITUDES = ("latitude", "lat")
# Without case or punctuation. Where a table has several, the earliest in the list wins.
USUAL_NAMES = {
    "time": "timesteptime time t simtime simulationtime timestamp datetime seconds",
    "id": "vehicleid vehid vid carid nodeid trackid id vehicle veh car node name",
    "x": "vehiclex x posx xpos positionx xposition xcoord xcoordinate " + " ".join(LONGITUDES),
    "y": "vehicley y posy ypos positiony yposition ycoord ycoordinate " + " ".join(LATITUDES),
    "date": "date day",
    "type": "stationtype objecttype agenttype type class category objectclass classification "
    "label kind vehicletype vehicleclass actortype roadusertype",
    "speed": "vehiclespeed speed velocity vvel vel v",
    "vx": "vx xvelocity velocityx velx xvel speedx xspeed",
    "vy": "vy yvelocity velocityy vely yvel speedy yspeed",
}
# SUMO's, Vissim's and NGSIM's names for the type of what is a vehicle in any case.
VEHICLE_TYPE_NAMES = ("vtype", "vehtype", "vclass", "vehclass")
STEP_NAMES = ("timestep", "step", "tick")  # seconds to some, and frames to others
FRAME_NAMES = ("frame", "frameid", "framenumber", "frameno", "framenum", "frameidx", "frameindex")
RARER_NAMES = {
    "time": (
        "unixtime",
        "epoch",
        "epochtime",
        "gpstime",
        *STEP_NAMES,
        *FRAME_NAMES,
        *messages.CLOCK_PERIODS_S,
    ),
    "id": (
        *("taxiid", "busid", "objectid", "agentid", "actorid", "trajectoryid", "deviceid"),
        *(messages.STATION_ID, "temporaryid", "tempid", "coredataid"),
    ),
    "x": ("xcenter", "centerx", "easting", "globalx", "localx"),
    "y": ("ycenter", "centery", "northing", "globaly", "localy"),
}
DEGREE_UNITS = ("deg", "degrees", "°")
# These may follow a name with nothing between. A column in another unit comes second to them.
PLAIN_UNITS = {"time": ("s", "sec", "seconds", "utc")} | dict.fromkeys(
    "xy", ("m", "metres", "meters", *DEGREE_UNITS)
)
SUMO_EXTRAS = ("lane", "edge", "type")
HOW_TO_MAP = "Name the columns with --columns time=NAME,id=NAME,x=NAME,y=NAME (columns= in Python)."


def plain(name: object) -> str:
    return re.sub(r"[^\w°]|_", "", str(name).casefold())


def plain_field(name: object) -> str:
    """The same, without the path before a field of a message, as in "cam.header.stationID"."""
    field = plain(re.split(r"[./]", str(name))[-1])
    return field if field in messages.FIELDS else plain(name)


class _Header:
    def __init__(self, names: Sequence[object], options: ReadOptions) -> None:
        self.exact = [str(name).strip() for name in names]
        fields = list(map(plain_field, names))
        self.plain = [
            f if fields.count(f) == 1 else plain(n) for f, n in zip(fields, names, strict=True)
        ]
        if "timesteptime" in self.plain and "vehicleid" not in self.plain:
            # When a person comes first, SUMO's vehicles are in columns called person_*.
            self.plain = [re.sub("^(person|container)", "vehicle", name) for name in self.plain]
        self.data_set: DataSet = data_set_of(self.plain)
        self._options = options

    def find(self, role: str) -> list[int]:
        """The positions that fill the role equally well."""
        return next(filter(None, self._best_first(role)), [])

    def _best_first(self, role: str) -> Iterator[list[int]]:
        def named(name: str) -> list[int]:
            spellings = {name, *(name + unit for unit in PLAIN_UNITS.get(role, ()))}
            return _where(self.plain, spellings.__contains__)

        choice = self._options.chosen.get(role)
        if choice is not None:
            yield [choice] if isinstance(choice, int) else _where(self.exact, choice.__eq__)
            yield named(plain(choice))
            return
        if role == "time" and self._options.frame_rate_hz:
            yield from map(named, (*FRAME_NAMES, *STEP_NAMES))
        yield from map(named, self.data_set.names.get(role, "").split())
        usual = USUAL_NAMES.get(role, "").split()
        yield from map(named, usual)
        stems = [without_unit(name, WORDS_OF_ROLE.get(role, {}))[0] for name in self.exact]
        for name in (*usual, *RARER_NAMES.get(role, ())):
            yield named(name) or _where(stems, name.__eq__)

    def unit_of(self, role: str, position: int) -> str | None:
        name = self.plain[position]
        if role == "time" and name in FRAME_NAMES:
            return FRAMES
        if role == "time" and name in messages.CLOCK_PERIODS_S:
            return "ms"
        if role in ("x", "y") and (name in LONGITUDES + LATITUDES or name.endswith(DEGREE_UNITS)):
            return DEGREES
        stem, unit = without_unit(self.exact[position], WORDS_OF_ROLE.get(role, {}))
        return self.data_set.units.get(name, unit if stem or role == "time" else None)

    def has_degrees_swapped(self, x: int, y: int) -> bool:
        """Whether the names at these positions show that x is the latitude and y the longitude."""
        if self.plain[x] in LATITUDES or self.plain[y] in LONGITUDES:
            return True
        # In metres "lat" may mean lateral, and a swap only mirrors the map.
        if not self._options.coordinates.startswith("degrees") and self.unit_of("x", x) != DEGREES:
            return False
        x_words, y_words = set(words_of(self.exact[x])), set(words_of(self.exact[y]))
        return bool(x_words & {*LATITUDES, "north"} and y_words & {*LONGITUDES, "east"})


def _where(names: list[str], matches: Callable[[str], bool]) -> list[int]:
    return [position for position, name in enumerate(names) if matches(name)]


def roles_named(names: Sequence[object], options: ReadOptions) -> int:
    """How many of time, id, x and y the names fill, less those that are given by position."""
    header, by_position = _Header(names, options), positions_chosen(options)
    return sum(bool(header.find(role)) for role in ROLES if role not in by_position)


def columns_by_name(names: Sequence[object], options: ReadOptions) -> Columns:
    header, chosen = _Header(names, options), options.chosen
    found = {role: header.find(role) for role in (*ROLES, *chosen)}
    if missing := [role for role, matches in found.items() if not matches]:
        raise _missing(missing, header, options)
    for role, matches in found.items():
        if len(matches) > 1:
            raise InputError(
                f"columns {matches[0]} and {matches[1]} (from 0) could both be {role}. "
                f"Choose with --columns {role}={matches[0]} (columns= in Python)."
            )
    positions = _checked({role: matches[0] for role, matches in found.items()}, len(names))
    if header.has_degrees_swapped(positions["x"], positions["y"]):
        raise InputError("x must be the longitude and y the latitude, not the other way round.")
    of_sumo = _sumo_extras(header, positions)
    positions |= {role: place for role, place in (of_sumo or {}).items() if role not in positions}
    for role in (*USUAL_NAMES, *header.data_set.names) if of_sumo is None else ():
        matches = header.find(role)
        if role not in positions and len(matches) == 1 and matches[0] not in positions.values():
            positions[role] = matches[0]
    type_drops_rows = "type" in positions
    if not type_drops_rows:
        positions |= _vehicle_type(header, positions)
    units = {role: header.unit_of(role, position) for role, position in positions.items()}
    id_name = plain(names[positions["id"]])
    return Columns(
        positions,
        {role: header.exact[position] for role, position in positions.items()},
        {role: unit for role, unit in units.items() if unit},
        header.data_set,
        from_sumo=of_sumo is not None,
        starts_with_vehicle=of_sumo is not None and id_name == "vehicleid",
        type_drops_rows=type_drops_rows,
        unused=tuple(filter(None, (header.exact[at] for at in _unused(positions, len(names))))),
    )


def _vehicle_type(header: _Header, positions: dict[str, int]) -> dict[str, int]:
    for name in VEHICLE_TYPE_NAMES:
        matches = _where(header.plain, name.__eq__)
        if len(matches) == 1 and matches[0] not in positions.values():
            return {"type": matches[0]}
    return {}


def _unused(positions: dict[str, int], n_columns: int) -> tuple[int, ...]:
    return tuple(place for place in range(n_columns) if place not in positions.values())


def _missing(roles: list[str], header: _Header, options: ReadOptions) -> InputError:
    chosen, names = options.chosen, header.exact
    wanted = ", ".join(f"{role} ({chosen[role]!r})" if role in chosen else role for role in roles)
    listed = ", ".join(map(quoted, names[:12])) + ", ..." * (len(names) > 12)
    advice = "A trace has one row for each vehicle and time."
    if roles == ["id"]:
        advice = "If this file holds one vehicle, join it with the others and add an id column."
    elif "x" in roles and {"geometry", "geom", "wkt"} & set(header.plain):
        advice = "Split WKT points, such as POINT(x y), into a column for x and one for y."
    return InputError(f"no column for {wanted} among {listed}. {advice} {HOW_TO_MAP}")


def _sumo_extras(header: _Header, positions: dict[str, int]) -> dict[str, int] | None:
    """The columns that tell SUMO's vehicles from its persons. None if the table is not SUMO's."""
    extras = {
        role: place
        for place, name in enumerate(header.plain)
        if (role := name.removeprefix("vehicle")) in SUMO_EXTRAS and place not in positions.values()
    }
    if header.plain[positions["time"]] != "timesteptime" and len(extras) < len(SUMO_EXTRAS):
        return None
    is_of_person = plain(header.exact[positions["id"]]) in ("personid", "containerid")
    if is_of_person and not {"lane", "edge"} <= extras.keys():
        raise InputError(
            "the first record is not a vehicle, and only lane and edge columns would tell which "
            "records are. Have SUMO write XML, or keep persons apart with --person-fcd-output."
        )
    return extras


def positions_chosen(options: ReadOptions) -> dict[str, int]:
    return {role: choice for role, choice in options.columns if isinstance(choice, int)}


def positions_without_header(options: ReadOptions) -> dict[str, int]:
    """Time, id, x, y, in that order, unless the user says otherwise."""
    return {role: position for position, role in enumerate(ROLES)} | positions_chosen(options)


def columns_by_position(n_columns: int, options: ReadOptions) -> Columns:
    for _, choice in options.columns:
        if isinstance(choice, str):
            raise InputError(f"there is no header to find {choice!r} in. Give a position from 0.")
    positions = _checked(positions_without_header(options), n_columns)
    return Columns(positions, guessed=not options.columns, unused=_unused(positions, n_columns))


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
