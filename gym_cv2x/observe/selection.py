"""Lists of features, as users give them: the names of built-in ones, and their own `Feature`s."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from gym_cv2x.access.base import NEIGHBOUR_TABLES
from gym_cv2x.access.protocols import ACCESSES
from gym_cv2x.config import Config
from gym_cv2x.errors import InputError, imported, unknown_name
from gym_cv2x.observe.feature import BuiltInFeature, Feature, MissingCode, from_description
from gym_cv2x.observe.features import DEFAULT_FEATURES, FEATURES
from gym_cv2x.observe.seen import NEIGHBOURS, OWN_STATE

Listed: TypeAlias = str | Feature
# Networks, masks and `Seen` rely on what these mean. Other built-in names are free for users' own.
_RESERVED_NAMES = (*DEFAULT_FEATURES, "released", "memory", NEIGHBOURS)


def feature_of(listed: Listed) -> Feature:
    return FEATURES[listed] if isinstance(listed, str) else listed


def name_of(listed: Listed) -> str:
    return listed if isinstance(listed, str) else listed.name


def own_among(features: Iterable[Any]) -> list[Feature]:
    return [each for each in features if isinstance(each, Feature)]


def checked_features(given: Iterable[Listed]) -> tuple[Listed, ...]:
    """As a tuple, if they are known and distinct. "module:attribute" becomes that `Feature`."""
    given = (given,) if isinstance(given, str | Feature) else given
    if not isinstance(given, Iterable) or isinstance(given, set | frozenset):
        raise InputError(f"features must be a list of names, in order, not {given!r}.")
    features = tuple(map(_checked, given))
    names = tuple(map(name_of, features))
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"features must name at least one feature, and each once, not {names!r}."
            + " Give each lambda a name: Feature(..., name=...)." * (names.count("unnamed") > 1)
        )
    return features


def _checked(listed: Any) -> Listed:
    if isinstance(listed, str) and listed in FEATURES:
        return listed
    if isinstance(listed, str) and ":" in listed:
        listed = imported(*listed.split(":", 1))
    if callable(listed):
        raise InputError(
            f"{getattr(listed, '__name__', listed)} is a function. Say what it gives and reads: "
            "Feature(function, shape=..., needs=[...])."
        )
    if not isinstance(listed, Feature):
        raise unknown_name("feature", listed, FEATURES)
    if listed.name in _RESERVED_NAMES:
        raise InputError(f"Your own feature cannot be named {listed.name}. Give it another name=.")
    for need in listed.needs:
        if isinstance(need, Feature):
            _checked(need)
        elif not isinstance(need, str) or need not in (*FEATURES, *OWN_STATE):
            raise InputError(f"The feature {listed.name}: {unknown_name('need', need, FEATURES)}")
    return listed


def stored_form(features: Iterable[Listed]) -> tuple[Any, ...]:
    """Plain data, without any code."""
    return tuple(each if isinstance(each, str) else each.description() for each in features)


def from_stored_form(stored: Iterable[Any]) -> tuple[Listed, ...]:
    """Nothing is imported: the text may come from a stranger's file."""
    features = [each if isinstance(each, str) else from_description(each) for each in stored]
    for name in features:
        if isinstance(name, str) and name not in FEATURES:
            raise unknown_name("feature", name, FEATURES)
    return checked_features(features)


def with_their_code(
    stored: Sequence[Listed], given: Iterable[Listed], learner: str, how: str
) -> tuple[Listed, ...]:
    """The features that something was trained on, with the user's own taken from `given`."""
    by_name = {each.name: each for each in own_among(checked_features(given))} if given else {}
    own = own_among(stored)
    missing = [f for f in own if f.name not in by_name and isinstance(f.function, MissingCode)]
    if missing:
        raise InputError(
            f"{learner} was trained on {' and '.join(map(repr, missing))}, whose code is never "
            f"stored. Pass it again: {how}."
        )
    for was in own:
        if by_name.get(was.name, was) != was:
            raise InputError(f"{learner} was trained on {was!r}, not on {by_name[was.name]!r}.")
    return tuple(each if isinstance(each, str) else by_name.get(each.name, each) for each in stored)


class AnyProtocolFeatures(tuple[str, ...]):
    """The features of a policy that does without those which a config does not offer."""


def offered_by(where: Config | str, features: Iterable[Listed]) -> tuple[Listed, ...]:
    """Under a config, or under a protocol with its defaults."""
    config = _default_config(where) if isinstance(where, str) else where
    return tuple(each for each in features if not _lacking(each, config))


def features_under(where: Config | str, features: Iterable[Listed]) -> tuple[Listed, ...]:
    """The checked features, less any that are only wanted under another protocol."""
    if isinstance(features, AnyProtocolFeatures):
        return offered_by(where, features)
    return checked_features(features)


def refuse_missing(features: Iterable[Listed], config: Config, reader: str) -> None:
    for each in features:
        if feature_of(each).per_resource and not config.traits.has_resources:
            raise no_resources(f"{reader} reads {name_of(each)} for each resource", config)
        for name, why in _lacking(each, config).items():
            through = f" (through {name_of(each)})" * (name != name_of(each))
            raise InputError(f"{reader} reads the feature {name}{through}, which {why}.")


def no_resources(what: str, config: Config) -> InputError:
    return InputError(
        f"{what}, but under protocol={config.protocol!r} there are none to choose: vehicles "
        "contend for one channel. Its own procedure is the policy standard, and a policy of yours "
        f"can read {', '.join(config.traits.usual_features)}."
    )


def needs_of(features: Iterable[Listed]) -> set[str]:
    """For `Access.switch_on`."""
    built_in = [found for each in features for found in _built_in_behind(each)]
    needs = {sensor for each in built_in for sensor in each.sensors}
    return needs | {NEIGHBOUR_TABLES for each in built_in if each.name == NEIGHBOURS}


@functools.cache
def _default_config(protocol: str) -> Config:
    return Config(protocol=protocol)


def _lacking(listed: Listed, config: Config) -> dict[str, str]:
    """The built-in features behind it that cannot be measured, and why."""
    access, found = ACCESSES[config.protocol], {}
    switches = access.switches_lacking(config)
    for feature in _built_in_behind(listed):
        for sensor in feature.sensors:
            if sensor not in access.sensors_offered():
                found[feature.name] = f"protocol={config.protocol!r} does not have"
            elif sensor in switches:
                found[feature.name] = f"needs {switches[sensor]}"
    return found


def _built_in_behind(listed: Listed) -> Iterator[BuiltInFeature]:
    """Itself if it is built in, and those that it reads."""
    feature = feature_of(listed)
    if isinstance(feature, BuiltInFeature):
        yield feature
    for need in feature.needs:
        if need not in (listed, *OWN_STATE):
            yield from _built_in_behind(need)
