"""A checkpoint: one safetensors file of weights, with versioned JSON in its header. No pickle."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors
import safetensors.numpy

from gym_cv2x import formats
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.errors import DamagedFileError, InputError, MissingFileError
from gym_cv2x.files import write_atomically

FILE_NAME = "agent.safetensors"
HEADER_COPY_NAME = "agent.json"
CHECKPOINTS_FOLDER = "checkpoints"
MAX_BYTES = 256 * 2**20
_DIGITS = 12
_KEY = "gym-cv2x"


class Checkpoint(NamedTuple):
    description: dict[str, Any]
    arrays: dict[str, np.ndarray]

    def header(self) -> dict[str, Any]:
        """The description, as `read_checkpoint` gives it back."""
        version = 2 if "action" in self.description else 1  # of the ranked view or the sidelink
        if not all(isinstance(each, str) for each in self.description.get("features", ())):
            version = 3  # with a user's own
        if not traits_of(self.description.get("access", {})).has_resources:
            version = 3
        return {**formats.AGENT.header(version), **self.description}

    def write(self, path: Path) -> None:
        header = self.header() | {"sha256": digest(self.arrays)}
        arrays = {name: np.array(array, order="C") for name, array in self.arrays.items()}
        metadata = {_KEY: json.dumps(header, allow_nan=False)}
        write_atomically(path, safetensors.numpy.save(arrays, metadata))


def digest(arrays: dict[str, np.ndarray]) -> str:
    hashed = hashlib.sha256()
    for name in sorted(arrays):
        hashed.update(name.encode() + arrays[name].tobytes())
    return hashed.hexdigest()


def read_checkpoint(path: Path) -> Checkpoint:
    """`path` is the file, or the folder of a training run, or the JSON in that folder."""
    path = path.parent if path.name == HEADER_COPY_NAME else path
    path = path / FILE_NAME if path.is_dir() else path
    try:
        return _read(path)
    except (MissingFileError, DamagedFileError) as error:
        newest = newest_whole_checkpoint(path.parent) if path.name == FILE_NAME else None
        if newest is None:
            raise
        raise type(error)(
            f"{error} The newest whole checkpoint of that run is {newest[0]}. Name that file, or "
            "repeat the run's train command, which restores the folder from it."
        ) from None


def newest_whole_checkpoint(folder: Path) -> tuple[Path, Checkpoint] | None:
    """Of those that a training run keeps in its folder."""
    for path in reversed(numbered_checkpoints(folder)):
        with contextlib.suppress(DamagedFileError):
            return path, _read(path)
    return None


def numbered_checkpoints(folder: Path) -> list[Path]:
    """From the oldest to the newest."""
    return sorted((folder / CHECKPOINTS_FOLDER).glob("[0-9]" * _DIGITS + ".safetensors"))


def path_after(folder: Path, reservations: int) -> Path:
    """Where a training run keeps its checkpoint after so many reservations."""
    return folder / CHECKPOINTS_FOLDER / f"{reservations:0{_DIGITS}d}.safetensors"


def _read(path: Path) -> Checkpoint:
    if not path.is_file():
        raise MissingFileError(f"The checkpoint {path} does not exist.")
    with path.open("rb") as start:
        if start.read(4) == b"PK\x03\x04":
            raise InputError(
                f"{path} is a zip archive, as Stable-Baselines3 and torch save. Loading one runs "
                "its pickles, so gym-cv2x does not: load it yourself and pass it to compare()."
            )
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is not a checkpoint: it is larger than {MAX_BYTES >> 20} MB.")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {})[_KEY])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        kind = header["format"]
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise DamagedFileError(
            f"{path} is damaged, or not a gym-cv2x checkpoint ({error})."
        ) from None
    if not formats.AGENT.is_named_by(header):
        raise InputError(f"{path} holds {kind!r}, not {formats.AGENT.name!r}.")
    formats.AGENT.version_of(header, path)
    if header.pop("sha256", None) != digest(arrays):
        raise DamagedFileError(f"{path} is damaged: its weights do not match their checksum.")
    return Checkpoint(header, arrays)
