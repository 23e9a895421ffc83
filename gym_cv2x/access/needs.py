"""Features, rewards and metrics declare their needs, and only those are kept up to date."""

from collections.abc import Callable, Collection
from typing import Any

from gym_cv2x.errors import InputError


class Declared:
    """Gives `read(name)` as `declared[name]`, for the names in `needs` alone."""

    __slots__ = ("_needs", "_read", "_reader")

    def __init__(self, read: Callable[[str], Any], needs: Collection[str], reader: str) -> None:
        self._read, self._needs, self._reader = read, needs, reader

    def __getitem__(self, name: str) -> Any:
        if name not in self._needs:
            raise undeclared(self._reader, name, name)
        return self._read(name)


def undeclared(reader: str, name: str, need: str) -> InputError:
    """What was not declared was not counted, and would read as zero."""
    return InputError(f"{reader} reads {name}, so it must have {need!r} among its needs.")
