"""Writing results into a folder that may hold files already, without losing any."""

import itertools
import json
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from gym_cv2x.errors import WriteError
from gym_cv2x.files import make_folder, write_atomically

EARLIER = "earlier"


def write_keeping_earlier(folder: Path, makers: Mapping[str, Callable[[], str | bytes]]) -> None:
    """Write each named file. One that is there with other content first moves to earlier/N.

    The first file holds the results, and the others show them. If it changes, all move together.
    """
    make_folder(folder)
    shelf: Path | None = None
    moved = []
    try:
        for index, (name, make) in enumerate(makers.items()):
            made = make()
            content = made.encode() if isinstance(made, str) else made
            if _holds(folder / name, content):
                continue
            for old in makers if index == 0 else [name]:
                if os.path.lexists(folder / old):
                    shelf = shelf or _new_shelf(folder / EARLIER)
                    (folder / old).rename(shelf / old)
                    moved.append(old)
            write_atomically(folder / name, content)
    except OSError as error:
        raise error if isinstance(error, WriteError) else WriteError(error, folder) from None
    finally:
        if moved:
            logging.getLogger("gym_cv2x").warning(
                "Moved the earlier %s to %s.", ", ".join(moved), shelf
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
