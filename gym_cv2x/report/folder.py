"""Writing results into a folder that may hold files already, without losing any."""

import contextlib
import filecmp
import functools
import itertools
import json
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from gym_cv2x.errors import WriteError
from gym_cv2x.files import make_folder, write_atomically

EARLIER = "earlier"


def write_keeping_earlier(
    folder: Path, makers: Mapping[str, Callable[[], str | bytes]], companions: Iterable[str] = ()
) -> None:
    """Write each named file. One that is there with other content first moves to earlier/N.

    The first file holds the results, and the others show them. If it changes, all move together,
    and so do any `companions`. One of the others that cannot be replaced, as when a spreadsheet
    has it open, stops no other.
    """
    make_folder(folder)
    shelf, (first, *others) = _Shelf(folder), makers
    held: dict[str, OSError] = {}
    try:
        if _replace(folder / first, makers[first](), shelf):
            for name in (*others, *companions):
                with contextlib.suppress(OSError):  # it is tried again below
                    shelf.take(name)
        for name in others:
            content = makers[name]()
            try:
                _replace(folder / name, content, shelf)
            except OSError as error:
                held[name] = error
    except OSError as error:
        raise (
            error if isinstance(error, WriteError) else WriteError(error, folder / first)
        ) from None
    finally:
        shelf.report()
    for name, cause in held.items():
        failure = WriteError(cause, folder / name)
        failure.advice = (
            f"All files are written but {', '.join(held)}, which may still show earlier results. "
            "If another program has it open, close it and repeat the call."
        )
        raise failure


def move_keeping_earlier(source: Path, target: Path) -> None:
    """The same for a whole folder. `source` is left if `target` has the same content already."""
    if _files_in(source) == _files_in(target) and all(
        filecmp.cmp(source / name, target / name, shallow=False) for name in _files_in(source)
    ):
        return
    shelf = _Shelf(target.parent)
    try:
        shelf.take(target.name)
        source.rename(target)
    except OSError as error:
        raise WriteError(error, target) from None
    finally:
        shelf.report()


def _files_in(folder: Path) -> set[Path]:
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def _replace(path: Path, made: str | bytes, shelf: "_Shelf") -> bool:
    """Returns whether the file changed. If it cannot be written, the old one stays."""
    content = made.encode() if isinstance(made, str) else made
    if _holds(path, content):
        return False
    is_shelved = shelf.take(path.name)
    try:
        write_atomically(path, content)
    except OSError:
        if is_shelved:
            shelf.put_back(path.name)
        raise
    return True


class _Shelf:
    """The folder earlier/N, which is made when the first file moves there."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._moved = folder, list[str]()

    @functools.cached_property
    def _path(self) -> Path:
        return _new_shelf(self._folder / EARLIER)

    def take(self, name: str) -> bool:
        """Returns whether there was such a file."""
        if not os.path.lexists(self._folder / name):
            return False
        (self._folder / name).rename(self._path / name)
        self._moved.append(name)
        return True

    def put_back(self, name: str) -> None:
        (self._path / name).rename(self._folder / name)
        self._moved.remove(name)

    def report(self) -> None:
        if self._moved:
            logging.getLogger("gym_cv2x").warning(
                "Moved the earlier %s to %s.", ", ".join(self._moved), self._path
            )


def as_json(content: object) -> str:
    return json.dumps(content, allow_nan=False, indent=1) + "\n"


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _new_shelf(parent: Path) -> Path:
    while os.path.lexists(parent) and not parent.is_dir():  # a user's file has that name
        parent = parent.with_name(f"{parent.name}_")
    shelves = (parent / str(number) for number in itertools.count(1))
    shelf = next(shelf for shelf in shelves if not os.path.lexists(shelf))
    shelf.mkdir(parents=True)
    return shelf
