"""Which vehicle belongs to which class, and the radio that it has thereby."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gym_cv2x.config import Config
from gym_cv2x.config.classes import in_class
from gym_cv2x.config.vehicle_class import VEHICLE_TYPES, VehicleClass
from gym_cv2x.errors import InputError, unknown_name, warn_user
from gym_cv2x.kernels.streams import Stream, generator

NO_TYPE = 0  # in place of TR 37.885's
_HEIGHTS_M = np.array(
    [(np.nan, np.nan), *((t.antenna_height_m, t.height_m) for t in VEHICLE_TYPES.values())]
)


class Radios(NamedTuple):
    """Of one episode. Each array has an entry for each row of the fleet."""

    names: tuple[str, ...]  # of the classes
    vehicle_class: np.ndarray  # an index into those
    sends: np.ndarray  # whether it has packets
    receives: np.ndarray  # whether it counts as a receiver, which a jammer does not
    power_dbm: np.ndarray
    awareness_m: np.ndarray
    antenna_height_m: np.ndarray  # NaN for the path loss's own
    body_heights_m: np.ndarray  # of the vehicles that can block a link; NaN for a car's

    def of_class(self, name: str) -> np.ndarray:
        return np.asarray(self.vehicle_class == self.names.index(name))


def named_members(
    classes: Mapping[str, VehicleClass], ids: Sequence[str], types: Sequence[str]
) -> dict[str, int]:
    """The index of the class of each vehicle that is named by its id or its type."""
    found: dict[str, int] = {}
    known_ids, names = set(ids), list(classes)
    for index, (name, kind) in enumerate(classes.items()):
        for each in kind.ids or ():
            if each not in known_ids:
                example = f", like {ids[0]!r}" if len(ids) else ""
                raise in_class(
                    name, f"No vehicle has the id {each!r}. Ids are the traffic's own{example}."
                )
        if kind.types and not len(types):
            raise in_class(
                name, "This traffic has no types. They come from a trace's type column, or a drop."
            )
        for each in kind.types or ():
            if each not in types:
                raise in_class(name, unknown_name("type", each, sorted(set(types))))
        typed = (
            [i for i, each in zip(ids, types, strict=True) if each in kind.types]
            if kind.types
            else []
        )
        for member in kind.ids or typed:
            if found.setdefault(member, index) != index:
                both = f"{names[found[member]]!r} and {name!r}"
                raise InputError(f"The vehicle {member!r} is in two classes, {both}.")
    shares = sum(kind.share or 0 for kind in classes.values())
    if shares and shares + len(found) / max(len(ids), 1) > 1 + 1e-9:
        raise InputError(
            f"The shares of the classes add up to {shares:g}, and {len(found):,} of the "
            f"{len(ids):,} vehicles are in other classes already. Together that is more than 1."
        )
    return found


def radios_of(
    config: Config, named: np.ndarray, vehicle_types: np.ndarray, rows: int, seed: int
) -> Radios:
    """`named` has the class of each vehicle of the episode by its id or type, or else 0.

    `vehicle_types` has TR 37.885's type of each, or NO_TYPE. Stations take the last of the `rows`.
    """
    classes, vehicles = list(config.vehicle_classes.values()), len(named)
    vehicle_class = np.zeros(rows, np.int64)
    vehicle_class[:vehicles] = named
    if any(kind.share for kind in classes):
        free = generator(seed, Stream.CLASSES).permutation(np.flatnonzero(named == 0))
        ends = np.rint(np.cumsum([kind.share or 0 for kind in classes]) * vehicles).astype(int)
        for index, members in enumerate(np.split(free, ends)[:-1]):
            vehicle_class[members] = index
    stations = np.repeat(np.arange(len(classes)), [len(kind.positions_m or ()) for kind in classes])
    vehicle_class[rows - len(stations) :] = stations

    def by_row(values: list[float | bool | None], if_none: float) -> np.ndarray:
        return np.array([if_none if value is None else value for value in values])[vehicle_class]

    own_types = by_row([kind.vehicle_type for kind in classes], NO_TYPE)
    own_types[:vehicles] = np.where(
        own_types[:vehicles] == NO_TYPE, vehicle_types, own_types[:vehicles]
    )
    antenna_m = by_row([kind.antenna_height_m for kind in classes], np.nan)
    return Radios(
        names=tuple(config.vehicle_classes),
        vehicle_class=vehicle_class,
        sends=by_row([kind.sends for kind in classes], True),
        receives=by_row([kind.jams is None for kind in classes], True),
        power_dbm=by_row([kind.tx_power_dbm for kind in classes], config.tx_power_dbm),
        awareness_m=by_row([kind.awareness_m for kind in classes], config.awareness_m),
        antenna_height_m=np.where(np.isnan(antenna_m), _HEIGHTS_M[own_types, 0], antenna_m),
        body_heights_m=_HEIGHTS_M[own_types[:vehicles], 1],
    )


def warn_of_empty_classes(radios: Radios) -> None:
    for index, name in list(enumerate(radios.names))[1:]:
        if index not in radios.vehicle_class:
            warn_user(
                f"The class {name!r} has no vehicle in this episode, so it has no results there."
            )
