"""The parameter `classes`: read from a dict, a TOML file or stored text, and checked."""

import dataclasses
import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from gym_cv2x.config.vehicle_class import (
    ADDRESSEES,
    LOUDEST,
    MEMBERSHIPS,
    OF_THE_CONTENTION,
    OF_THE_FEEDBACK,
    OF_THE_TRAFFIC,
    VehicleClass,
)
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.files import read_at_most

DEFAULT_CLASS, WHOLE_FLEET = "default", "all"
MAX_CLASSES = 16
MAX_FILE_BYTES = 2**24
_OF_THE_DEFAULT = ("priority", "antenna_height_m", "vehicle_type")  # the rest are parameters
ONE_CLASS = {DEFAULT_CLASS: VehicleClass()}


class VehicleClasses(str):
    """As text it is JSON, which results store and `classes=` takes again."""

    by_name: dict[str, VehicleClass]  # "default" is the first

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, and a policy in it may be large


def checked_classes(given: Any) -> VehicleClasses | None:
    if isinstance(given, VehicleClasses):
        return given
    if isinstance(given, str) and given.lstrip().startswith("{"):
        given = _parsed(json.loads, given, "classes")
    elif isinstance(given, str | os.PathLike):
        given = _read(Path(given).expanduser())
    if not isinstance(given, Mapping):
        raise InputError(
            f"classes must be a dict of classes by name, or a TOML file, not {given!r:.60}."
        )
    if len(given) > MAX_CLASSES:
        raise InputError(f"There can be at most {MAX_CLASSES} classes, not {len(given):,}.")
    by_name = {name: _checked_class(name, each) for name, each in given.items()}
    if (total := sum(each.share or 0 for each in by_name.values())) > 1 + 1e-9:
        raise InputError(f"The shares of the classes add up to {total:g}, which is more than 1.")
    if not by_name:
        return None
    classes = VehicleClasses(
        json.dumps({n: c.given() for n, c in by_name.items()}, default=_name_of)
    )
    classes.by_name = ONE_CLASS | by_name
    return classes


def _name_of(policy: Any) -> str:
    """Of one that is no text. Results hold a digest of it too."""
    if isinstance(policy, os.PathLike):
        return str(os.fspath(policy))
    return f"<{getattr(policy, '__name__', type(policy).__name__)}>"


def _checked_class(name: Any, given: Any) -> VehicleClass:
    if not isinstance(name, str) or not 1 <= len(name) <= 40 or name == WHOLE_FLEET:
        raise InputError(
            f"A class's name is text of 1 to 40 characters but {WHOLE_FLEET!r}: {name!r:.60}."
        )
    try:
        if isinstance(given, Mapping):
            known = [field.name for field in dataclasses.fields(VehicleClass)]
            for key in given.keys() - known:
                raise unknown_name("field", key, known)
            given = VehicleClass(**given)
        if not isinstance(given, VehicleClass):
            raise InputError(f"It must be a VehicleClass or a dict, not {given!r:.60}.")
        if name == DEFAULT_CLASS:
            for key in sorted(given.given().keys() - _OF_THE_DEFAULT):
                raise InputError(
                    f"It holds the vehicles of no other class, and follows the parameters, so it "
                    f"takes no {key}. It takes {', '.join(_OF_THE_DEFAULT)}."
                )
        elif given.given().keys().isdisjoint(MEMBERSHIPS):
            raise InputError(f"Say who belongs to it, with one of {', '.join(MEMBERSHIPS)}.")
    except InputError as error:
        raise in_class(name, error) from None
    return given


def in_class(name: str, error: object) -> InputError:
    return InputError(f"The class {name!r}: {error}")


def _read(path: Path) -> Any:
    """A table for each class, at the top or under [classes]."""
    content = read_at_most(path, MAX_FILE_BYTES, "file of classes")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    found = _parsed(lambda raw: tomllib.loads(raw.decode(encoding)), content, path)
    if not found:
        raise InputError(f"{path} holds no class. Each is a table, such as [truck].")
    return found["classes"] if found.keys() == {"classes"} else found


def _parsed(parse: Any, content: Any, source: object) -> Any:
    try:
        return parse(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} cannot be read as classes: {error}.") from None


def check_fits(name: str, kind: VehicleClass, config: Any) -> None:
    """Refuse what has no meaning under the config's protocol, or does not fit its parameters."""
    traits, refused = config.traits, list(OF_THE_CONTENTION)
    if not traits.has_packet_traffic:
        refused += [*OF_THE_TRAFFIC, *OF_THE_FEEDBACK, *ADDRESSEES, "priority"]
    elif not traits.has_resources:
        refused = ["mcs", "copies", *OF_THE_FEEDBACK]
        if kind.jams == LOUDEST:
            raise in_class(name, "802.11p has no reservations to follow. To jam it, use jams=[0].")
    for field in refused:
        if field in kind.given():
            raise in_class(name, f"{field} has no meaning with protocol={config.protocol!r}.")
    if (kind.awareness_m or 0) > config.awareness_m:
        raise in_class(
            name,
            f"Its awareness_m must not exceed the config's, {config.awareness_m:g}. Raise that.",
        )
    subchannels = config.pool_subchannels if traits.has_selection_window else config.resources
    if isinstance(kind.jams, tuple) and kind.jams[-1] >= subchannels:
        raise in_class(
            name, f"It jams subchannel {kind.jams[-1]}, but they are 0 to {subchannels - 1}."
        )
