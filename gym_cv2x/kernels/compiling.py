"""The numba decorators, with a cache that is never stale and never a reason to fail."""

import contextlib
import functools
import gc
import hashlib
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import llvmlite
import numba
import numpy as np

from gym_cv2x.errors import UnsupportedNumbaError
from gym_cv2x.files import cache_folder, write_atomically
from gym_cv2x.kernels.linking import pipeline_for_helpers

Function = TypeVar("Function", bound=Callable[..., Any])
# A NamedTuple passed as a plain tuple, which numba dispatches on ten times faster. A kernel that
# runs every window takes these, and gives them their names back in its first lines.
Fields: TypeAlias = tuple[Any, ...]
COMPILING = "Compiling for this machine, which takes a minute or two. Later runs reuse the code."


PACKAGE = Path(__file__).parents[1]
# A kernel can depend on any file that it could import: a constant, a callee or a tuple's fields.
# By the order of imports in pyproject.toml, no kernel imports from the first of these groups, and
# those of the simulator import from neither. So a new reward or policy costs little compiling.
ABOVE_ALL_KERNELS = frozenset(
    {"cli", "studies", "learning", "envs", "rendering", "report", "experiments", "episode"}
)
ABOVE_THE_SIMULATOR = ABOVE_ALL_KERNELS | {"policies", "measure", "observe"}
_OF_A_HELPER: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": pipeline_for_helpers(),
}
_OBJECTS_PER_COLLECTION = 100_000
_NUMBA_OPTIONS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


def _edit_times_ns(paths: Iterable[Path]) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in paths}


def _part_of(path: Path) -> str:
    """The folder or module at the top of the package that holds this file."""
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


# Every file that some kernel can depend on, as it was when this process began.
_SOURCES = _edit_times_ns(
    path
    for path in sorted(PACKAGE.rglob("*.py"))
    if _part_of(path) not in ABOVE_ALL_KERNELS and path.stem.isidentifier()
)


@functools.cache
def _kernel_folder(left_out: frozenset[str]) -> Path | None:
    """A folder named after the other `_SOURCES`: numba itself looks only at a kernel's own file."""
    digest = hashlib.sha256()
    for path in _SOURCES:
        if _part_of(path) not in left_out:
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return cache_folder("kernels", digest.hexdigest()[:16])


def _folder_for(function: Callable[..., Any]) -> Path | None:
    """None if the kernel cannot be kept, as one outside the package cannot."""
    path = Path(function.__code__.co_filename)
    if path not in _SOURCES:
        return None
    is_above = _part_of(path) in ABOVE_THE_SIMULATOR
    return _kernel_folder(ABOVE_ALL_KERNELS if is_above else ABOVE_THE_SIMULATOR)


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


@contextlib.contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Numba makes millions of objects, and Python would search them for cycles again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_PER_COLLECTION), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def kernel(function: Function, **more: Any) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    options: dict[str, Any] = {"no_cfunc_wrapper": True, **more}  # nothing calls it from C
    dispatcher: Any = numba.njit(error_model="numpy", **options)(function)
    with contextlib.suppress(AttributeError):  # numba is switched off, or has changed
        compile_for, folder = dispatcher.compile, _folder_for(function)

        def compile_or_explain(signature: Any) -> Any:
            if folder is None:
                _say_once(COMPILING)
            try:
                with _collecting_rarely():
                    return compile_for(signature)
            except UnsupportedNumbaError:  # from a kernel that this one calls
                raise
            except Exception as error:
                raise UnsupportedNumbaError(error) from error

        dispatcher.compile = compile_or_explain
        if folder is not None:
            dispatcher._cache = _KernelCache(function, folder)  # noqa: SLF001
    return cast(Function, dispatcher)


def kernel_in_place(function: Function) -> Function:
    """A kernel that makes no array. It counts no references, and so compiles and runs faster."""
    return kernel(function, _nrt=False)


def subroutine(function: Function, **more: Any) -> Function:
    """Compile a helper that kernels call. It must allocate nothing, so it counts no references."""
    options: dict[str, Any] = {**_OF_A_HELPER, "_nrt": False, **more}
    dispatcher: Any = numba.njit(**options)(function)
    with contextlib.suppress(AttributeError):  # numba is switched off, or has changed
        template_for = dispatcher.get_call_template
        # Otherwise it is compiled again for each constant that it is called with.
        dispatcher.get_call_template = lambda kinds, keywords: template_for(
            tuple(map(numba.types.unliteral, kinds)), keywords
        )
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A subroutine that runs too often to be called: a call copies every field of its tuples."""
    return subroutine(function, forceinline=True)


def array_maker(function: Function) -> Function:
    """The one kind of helper that may make or return an array. It counts references, which would
    slow an inner loop several times over, so call it outside one."""
    return subroutine(function, forceinline=True, _nrt=True)
