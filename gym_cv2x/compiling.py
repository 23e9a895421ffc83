"""The numba decorators, with a cache that is never stale and never a reason to fail."""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import llvmlite
import numba
import numpy as np

from gym_cv2x.errors import UnsupportedNumbaError
from gym_cv2x.files import cache_folder, write_atomically

Function = TypeVar("Function", bound=Callable[..., Any])
# A NamedTuple passed as a plain tuple, which numba dispatches on ten times faster. That matters to
# the kernels that run every window.
Fields: TypeAlias = tuple[Any, ...]
COMPILING = "Compiling for this machine, which can take up to a minute. Later runs reuse the code."


PACKAGE = Path(__file__).parent
# No kernel can depend on these, by the order of imports in pyproject.toml. So a change to them
# costs no compiling. A change to any other file may: a constant, a callee or a tuple's fields.
ABOVE_THE_KERNELS = {
    *("cli", "learning", "envs", "rendering"),
    *("validation", "paper", "report", "experiments"),
}
_NUMBA_OPTIONS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


def _edit_times_ns(paths: Iterable[Path]) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in paths}


# Every file that a kernel can depend on, as it was when this process began.
_SOURCES = _edit_times_ns(
    path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.relative_to(PACKAGE).parts[0] not in ABOVE_THE_KERNELS and path.stem.isidentifier()
)


@functools.cache
def _kernel_folder() -> Path | None:
    """A folder named after all of `_SOURCES`: numba itself looks only at a kernel's own file."""
    digest = hashlib.sha256()
    for path in _SOURCES:
        digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return cache_folder("kernels", digest.hexdigest()[:16])


def _is_in_the_key(function: Callable[..., Any]) -> bool:
    return Path(function.__code__.co_filename) in _SOURCES


def _is_source_unchanged() -> bool:
    """If not, this process may hold a mix of old and new code, as after a notebook's reload."""
    try:
        return _edit_times_ns(_SOURCES) == _SOURCES
    except FileNotFoundError:
        return False


@functools.cache
def _say_once(message: str) -> None:
    logging.getLogger("gym_cv2x").warning("%s", message)


class _KernelCache:
    """In place of numba's cache, which stops at a damaged file and shuns a read-only folder.

    Each compiled form is one file, behind its checksum. The calls into numba are internal ones, so
    any error at all only means that the kernel is compiled again.
    """

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._name, self.cache_path = f"{function.__module__}.{function.__name__}", folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core import compiler, serialize

            context.refresh()
            content = self._path(signature, context.codegen()).read_bytes()
            checksum, code = content[:32], content[32:]
            if checksum == hashlib.sha256(code).digest() and _is_source_unchanged():
                rebuild = compiler.CompileResult._rebuild  # noqa: SLF001
                return rebuild(context, *serialize.loads(code))
        _say_once(COMPILING)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            from numba.core import serialize

            has_addresses = compiled.library.has_dynamic_globals  # which hold in one process only
            if _is_source_unchanged() and not has_addresses:
                code = serialize.dumps(compiled._reduce())  # noqa: SLF001
                path = self._path(signature, compiled.codegen)
                write_atomically(path, hashlib.sha256(code).digest() + code)
        except Exception as error:
            cause = getattr(error, "strerror", f"numba {numba.__version__} has changed")
            _say_once(
                f"The compiled simulator cannot be kept in {self.cache_path} ({cause}), so the "
                "next run compiles it again."
            )

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (numba.__version__, llvmlite.__version__, np.__version__, sys.version_info[:2])
        options = [getattr(numba.config, name, None) for name in _NUMBA_OPTIONS]
        built_for = (signature, codegen.magic_tuple(), versions, options)
        digest = hashlib.sha256(repr(built_for).encode()).hexdigest()
        return self.cache_path / f"{self._name}-{digest[:16]}.nbc"


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    options: dict[str, Any] = {"no_cfunc_wrapper": True}  # nothing calls it from C
    dispatcher: Any = numba.njit(error_model="numpy", **options)(function)
    with contextlib.suppress(AttributeError):  # numba is switched off, or has changed
        compile_for = dispatcher.compile

        def compile_or_explain(signature: Any) -> Any:
            if _kernel_folder() is None:
                _say_once(COMPILING)
            try:
                return compile_for(signature)
            except UnsupportedNumbaError:  # from a kernel that this one calls
                raise
            except Exception as error:
                raise UnsupportedNumbaError(error) from error

        dispatcher.compile = compile_or_explain
        if _is_in_the_key(function) and (folder := _kernel_folder()):
            dispatcher._cache = _KernelCache(function, folder)  # noqa: SLF001
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))


def bare(function: Function, **more: Any) -> Function:
    """Compile a larger helper that allocates nothing, and so need not count references."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    dispatcher: Any = numba.njit(error_model="numpy", **options, **more)(function)
    with contextlib.suppress(AttributeError):  # numba is switched off, or has changed
        template_for = dispatcher.get_call_template
        # Otherwise it is compiled again for each constant that it is called with.
        dispatcher.get_call_template = lambda kinds, keywords: template_for(
            tuple(map(numba.types.unliteral, kinds)), keywords
        )
    return cast(Function, dispatcher)


def bare_inlined(function: Function) -> Function:
    """Both, for what runs once a packet: a call would copy every field of its tuples."""
    return bare(function, forceinline=True)
