"""Where cached data lives, and how files are written so that a crash never leaves half of one."""

import contextlib
import os
import time
import uuid
from pathlib import Path

from gym_cv2x.errors import InputError, MissingFileError, WriteError

REPLACE_WAITS_S = (0.01, 0.1, 0.5, 1.0) if os.name == "nt" else ()


def cache_folder(*parts: str) -> Path | None:
    """The folder for data that can be made again, or None. It may be full or read-only."""
    try:
        user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("GYM_CV2X_CACHE") or Path(user_cache, "gym-cv2x"), *parts)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:  # a full disk names no file, and other errors name the partial one
        raise WriteError(error, path) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _replace(source: Path, target: Path) -> None:
    """Windows refuses while another process, such as a virus scanner, has either file open."""
    for wait_s in REPLACE_WAITS_S:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait_s)
    source.replace(target)


def unused_path(path: Path) -> Path:
    """`path`, with as many underscores after it as it takes to name no file."""
    while os.path.lexists(path):
        path = path.with_name(f"{path.name}_")
    return path


def make_folder(folder: Path) -> None:
    """Make a folder for results, or say why they could not be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in the folder {folder}.")


def read_at_most(path: Path, most_bytes: int, kind: str) -> bytes:
    """A user's file, whole. `kind` says what it is, as in "result"."""
    try:
        if path.stat().st_size > most_bytes:
            raise InputError(f"{path} is larger than a {kind} may be, {most_bytes >> 20:,} MiB.")
        return path.read_bytes()
    except FileNotFoundError:
        raise MissingFileError(f"The {kind} {path} does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
