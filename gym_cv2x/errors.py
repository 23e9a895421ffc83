"""The errors that a user's mistake raises. The command line prints them without a traceback."""

import difflib
import functools
import importlib
import importlib.metadata
import inspect
import logging
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

TESTED_NUMBA = "0.68"
CLOSE_ENOUGH = 0.75  # the share of their letters that two names have in common, in order
MOST_NAMES_LISTED = 40
_PASSED_THROUGH = ("gym_cv2x", "gymnasium", "stable_baselines3", "dataclasses")


class InputError(ValueError):
    """A parameter, action, file or policy that cannot be used. The message names the cause."""


class MissingFileError(InputError, FileNotFoundError):
    """A file that the user named does not exist."""


class DamagedFileError(InputError):
    """A file that should be one of ours is not whole."""


class MissingExtraError(ImportError):
    """A feature needs an optional dependency. The message names the install command."""


class UnsupportedNumbaError(ImportError):
    """The installed numba cannot build the kernels. The message names one that can."""

    def __str__(self) -> str:
        cause = str(self.args[0]).strip().partition("\n")[0]
        return (
            f"numba {importlib.metadata.version('numba')} cannot compile the simulator ({cause}). "
            f'Install one that is known to: pip install "numba=={TESTED_NUMBA}.*"'
        )


class WriteError(OSError):
    """A file cannot be written. The message names it, and `advice` says what is safe.

    Attributes:
        result: What `compare`, `sweep` or `reproduce` would have returned, if it had finished.
    """

    result: Any = None
    advice = ""

    def __init__(self, cause: OSError, path: object = None) -> None:
        super().__init__(cause.errno, cause.strerror, str(path))

    def __str__(self) -> str:
        return f"Cannot write {self.filename}: {self.strerror}. {self.advice}".strip()

    def __reduce__(self) -> tuple[Any, ...]:
        return WriteError, (OSError(self.errno, self.strerror), self.filename)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with a known one if that is close."""
    known = list(known)
    if nearest := _close_name(str(name).lower(), known):
        hint = f" Did you mean {nearest!r}?"
    elif len(known) <= MOST_NAMES_LISTED:
        hint = f" Choose from: {', '.join(known)}."
    else:
        hint = f" The manual lists the {len(known)} that there are."
    return InputError(f"Unknown {kind} {name!r}.{hint}")


def _close_name(name: str, known: list[str]) -> str | None:
    """One that a slip of the finger leads to; or else one that it is a part of, or abbreviates."""
    by_lower = {each.lower(): each for each in known}
    parts = [
        each
        for each in by_lower
        if f"_{name}_" in f"_{each}_"
        or (len(name) > 2 and each.startswith(name))
        or (name.startswith(each) and len(name) <= len(each) + 2 and len(each) > 1)
    ]
    close = difflib.get_close_matches(name, by_lower, n=1, cutoff=CLOSE_ENOUGH)
    close = close or difflib.get_close_matches(name, parts, n=1, cutoff=0)
    return by_lower[close[0]] if close else None


def one_line(text: str) -> str:
    """With line breaks, terminal codes and other unprintable characters spelt out, as in `\\n`."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def warn_user(message: str) -> None:
    """Warn from the user's own line. Python then shows the message once for that line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def plain_warning(message: object, *_: object, **__: object) -> str:
    """For `warnings.formatwarning`: without the source line, which means nothing to a user."""
    return f"gym-cv2x: warning: {one_line(str(message))}\n"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f'This needs {module}, which is not installed. Run: pip install "gym-cv2x[{extra}]"'
        ) from error


def imported(module: str, attribute: str) -> Any:
    """What a user named as "module:attribute"."""
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"{module!r} is not the name of a module. Leave out any folder and .py.")
    try:
        found = importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"Cannot import '{module}:{attribute}': {error}.") from None
    try:
        return functools.reduce(getattr, attribute.split("."), found)
    except AttributeError:
        names = [name for name in dir(found) if not name.startswith("_")]
        raise unknown_name(f"attribute of {module}", attribute, names) from None


@functools.lru_cache(maxsize=4)  # each env loads its trace and its map again
def say_once(message: str) -> None:
    """On standard error, for what is no fault but must not go unseen."""
    logging.getLogger("gym_cv2x").warning("%s", message)
