"""Whom a class's packets are for, if not for everyone: the sender's group, or a destination."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gym_cv2x.config.classes import in_class
from gym_cv2x.config.vehicle_class import VehicleClass

NOBODY = -1
ABSENT = -2  # a destination that is not in this episode


class Addressees(NamedTuple):
    """Of one episode. All but `members` have an entry for each row of the fleet, or NOBODY."""

    members: np.ndarray  # [group, member ID]: rows, or NOBODY
    group: np.ndarray
    destination: np.ndarray  # a row, or ABSENT
    destination_class: np.ndarray  # whose nearest vehicle is the destination


def check_addressees(
    classes: Mapping[str, VehicleClass], named: Mapping[str, int], ids: Sequence[str]
) -> None:
    """`named` has the class of each vehicle that no draw decides, by its id."""
    kinds = list(classes.values())
    for index, (name, kind) in enumerate(classes.items()):
        if kind.destination not in (None, *classes) and kind.destination not in ids:
            raise in_class(name, f"Its destination {kind.destination!r} is no class and no id.")
        target = classes.get(kind.destination) or kinds[named.get(kind.destination, 0)]
        if target.jams is not None:
            raise in_class(
                name, f"Its destination {kind.destination!r} jams, and receives nothing."
            )
        if kind.ids == (kind.destination,):
            raise in_class(name, f"Its only member {kind.destination!r} is its own destination.")
        if not isinstance(kind.group, tuple):
            continue
        listed = [member for group in kind.group for member in group]
        if len(set(listed)) < len(listed):
            raise in_class(name, "A vehicle is in two of its groups.")
        for member in sorted({each for each in named if named[each] == index} ^ set(listed)):
            raise in_class(
                name, f"The vehicle {member!r} must be both among its ids or types, and in a group."
            )


def addressees_of(
    classes: Mapping[str, VehicleClass],
    named: Sequence[Sequence[str]],
    ids: Sequence[str],
    vehicle_class: np.ndarray,
) -> Addressees:
    """`named` lists each class's members in the whole traffic, so that a platoon stays together
    whoever is in this episode. `ids` and `vehicle_class` are by row."""
    row_of, names = {each: row for row, each in enumerate(ids)}, list(classes)
    group, destination, destination_class = np.full((3, len(vehicle_class)), NOBODY)
    groups: list[list[int]] = []
    for index, kind in enumerate(classes.values()):
        rows = np.flatnonzero(vehicle_class == index)
        if kind.destination in classes:
            destination_class[rows] = names.index(kind.destination)
        elif kind.destination is not None:
            destination[rows] = row_of.get(kind.destination, ABSENT)
        elif isinstance(kind.group, tuple):
            groups += [[row_of.get(each, NOBODY) for each in listed] for listed in kind.group]
        elif kind.group is not None:
            in_order = [row_of.get(each, NOBODY) for each in named[index]] or rows.tolist()
            groups += [in_order[at : at + kind.group] for at in range(0, len(in_order), kind.group)]
    members = np.full((len(groups), max(map(len, groups), default=0)), NOBODY)
    for index, listed in enumerate(groups):
        members[index, : len(listed)] = listed
        group[[row for row in listed if row != NOBODY]] = index
    return Addressees(members, group, destination, destination_class)
