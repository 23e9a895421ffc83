"""Keeps parsed cuts in memory and on disk, so that resets and workers do not parse again."""

import contextlib
import hashlib
import io
import json
from pathlib import Path

import numpy as np

from gym_cv2x._version import __version__
from gym_cv2x.files import cache_folder, write_atomically
from gym_cv2x.traces.options import ReadOptions
from gym_cv2x.traces.trace import Content, Trace

FORMAT_VERSION = 7
MOST_IN_MEMORY = 4
MOST_BYTES_ON_DISK = 2_000_000_000
SAMPLED_BYTES = 1 << 18
ARRAYS = ("vehicles", "times_s", "xy_m")

_in_memory: dict[str, Trace] = {}


def key_of(path: Path, options: ReadOptions) -> str:
    """A name for one cut of one state of a file, found without reading all of the file."""
    status = path.stat()
    state = (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
    identity = (FORMAT_VERSION, __version__, str(path.resolve()), path.name, state, options)
    digest = hashlib.sha256(ascii(identity).encode())
    with path.open("rb") as file:  # some file systems keep only coarse times
        digest.update(file.read(SAMPLED_BYTES))
        file.seek(max(status.st_size - SAMPLED_BYTES, 0))
        digest.update(file.read(SAMPLED_BYTES))
    return digest.hexdigest()


def fetch(key: str) -> Trace | None:
    trace = _in_memory.get(key) or _read(key)
    if trace is not None:
        _remember(key, trace)
    return trace


def store(key: str, trace: Trace) -> None:
    _remember(key, trace)
    folder = cache_folder("traces")
    if folder is None:
        return
    header = trace.content.as_dict()
    arrays = {name: header.pop(name) for name in ARRAYS}
    text = json.dumps({"version": FORMAT_VERSION, "sha256": trace.sha256, "content": header})
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    with contextlib.suppress(OSError):  # a full disk only costs the next run some time
        write_atomically(folder / f"{key}.npz", buffer.getvalue())
        _remove_oldest(folder)


def _remember(key: str, trace: Trace) -> None:
    _in_memory.pop(key, None)
    _in_memory[key] = trace
    for stale in list(_in_memory)[:-MOST_IN_MEMORY]:
        _in_memory.pop(stale, None)


def _read(key: str) -> Trace | None:
    folder = cache_folder("traces")
    if folder is None:
        return None
    try:
        with (folder / f"{key}.npz").open("rb") as file, np.load(file, allow_pickle=False) as saved:
            header = json.loads(saved["header"].tobytes())
            content = header["content"] | {name: saved[name] for name in ARRAYS}
        content |= {name: tuple(content[name]) for name in ("ids", "types")}
        trace = Trace(Content(**content))
        intact = (header["version"], header["sha256"]) == (FORMAT_VERSION, trace.sha256)
    except Exception:  # whatever is wrong with the copy, the source is still there to parse
        return None
    return trace if intact else None


def _remove_oldest(folder: Path) -> None:
    newest_first = sorted(folder.glob("*.npz"), key=lambda path: -path.stat().st_mtime_ns)
    total_bytes = 0
    for path in newest_first:
        total_bytes += path.stat().st_size
        if total_bytes > MOST_BYTES_ON_DISK:
            path.unlink(missing_ok=True)
