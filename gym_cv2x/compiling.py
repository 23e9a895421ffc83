"""The numba decorators, with a cache that is never stale and needs no writable install."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba

from gym_cv2x.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
# A NamedTuple passed as a plain tuple, which numba dispatches on ten times faster. That matters to
# the kernels that run every window.
Fields: TypeAlias = tuple[Any, ...]


@functools.cache
def _kernel_cache() -> Path | None:
    """A folder named after all compiled source: numba itself misses a change in a callee."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"numba" in source or b"gym_cv2x.compiling" in source:
            digest.update(source)
    return cache_folder("kernels", digest.hexdigest()[:16])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    folder = _kernel_cache()
    users_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        return cast(Function, numba.njit(cache=folder is not None, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))
