"""The errors that a user's mistake raises. The command line prints them without a traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A parameter, action, file or policy that cannot be used. The message names the cause."""


class MissingFileError(InputError, FileNotFoundError):
    """A file that the user named does not exist."""


class MissingExtraError(ImportError):
    """A feature needs an optional dependency. The message names the install command."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name), known, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f'This needs {module}, which is not installed. Run: pip install "gym-cv2x[{extra}]"'
        ) from error
