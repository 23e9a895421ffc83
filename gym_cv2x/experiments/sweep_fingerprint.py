"""A digest of a policy, so that a sweep is never resumed with a changed one.

A pickle will not do: it names a function without its code, and differs from process to process.
"""

import dis
import functools
import hashlib
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gym_cv2x.policies.base import Policy

_MAX_DEPTH = 40
_PREDICT_STATE = ("_rng", "_layout")  # of a `Policy`; a run does not use them
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


class Fingerprint:
    """Covers arguments and weights, the user's own code, and the globals that this code reads.

    An object with a `sha256` attribute stands for itself. Installed libraries count by name.

    Attributes:
        sha256: The digest.
        own_modules: The user's modules that the policy needs.
    """

    def __init__(self, policy: Policy) -> None:
        self.own_modules: set[ModuleType] = set()
        self._known: dict[int, tuple[Any, bytes]] = {}  # holds each value, so no id is used twice
        self._digest(type(policy), 0)  # finds its module even if it has a `sha256`
        self.sha256 = self._digest(policy, 0).hex()

    def _digest(self, value: Any, depth: int) -> bytes:
        if value is None or isinstance(value, str | int | float):
            return hashlib.sha256(ascii(value).encode()).digest()
        if isinstance(value, bytes):
            return hashlib.sha256(value).digest()
        if id(value) not in self._known and depth < _MAX_DEPTH:
            self._known[id(value)] = value, b"itself"
            parts = [self._digest(part, depth + 1) for part in self._parts(value)]
            ordered = sorted(parts) if isinstance(value, set | frozenset) else parts
            digest = hashlib.sha256(type(value).__name__.encode() + b"".join(ordered)).digest()
            self._known[id(value)] = value, digest
        return self._known.get(id(value), (value, b"too deep"))[1]

    def _parts(self, value: Any) -> list[Any]:
        match value:
            case Mapping():
                return list(value.items())
            case list() | tuple() | set() | frozenset():
                return list(value)
            case np.ndarray() | np.generic():
                content = value.tolist() if value.dtype.hasobject else value.tobytes()
                return [str(value.dtype), value.shape, content]
            case CodeType():
                return [value.co_code, value.co_names, value.co_consts]
            case ModuleType():
                self._is_own(value.__name__)
                return [value.__name__]
            case MethodType():
                return [value.__self__, value.__func__]
            case functools.partial():
                return [value.func, value.args, value.keywords]
            case property():
                return [value.fget]
            case FunctionType() if self._is_own(value.__module__):
                defaults = [value.__defaults__, value.__kwdefaults__]
                return [value.__code__, *defaults, *_read_by(value), vars(value).get("__wrapped__")]
            case type() if self._is_own(value.__module__):
                return [value.__bases__, *sorted(filter(_is_written_by_user, vars(value).items()))]
            case type() | FunctionType():
                return [value.__module__, value.__qualname__]
        return self._parts_of_object(value)

    def _parts_of_object(self, value: Any) -> list[Any]:
        kind = type(value)
        package = str(kind.__module__).partition(".")[0]
        if isinstance(getattr(value, "sha256", None), str):
            return [value.sha256]
        if hasattr(value, "__wrapped__"):  # a static, cached or compiled function
            return [value.__wrapped__]
        if hasattr(kind, "get_parameters") and hasattr(kind, "predict"):  # Stable-Baselines3
            return [kind, value.get_parameters()]
        if hasattr(kind, "normalize_obs"):  # and its VecNormalize
            return [kind, getattr(value, "obs_rms", None)]
        if hasattr(kind, "state_dict"):  # a torch module
            return [kind, value.state_dict()]
        if package == "torch" and hasattr(kind, "detach"):
            return [value.detach().cpu().double().numpy()]
        if package in sys.stdlib_module_names and package not in ("types", "argparse"):
            return [kind, re.sub(" at 0x[0-9a-fA-F]+", "", repr(value))]
        slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
        state = {name: getattr(value, name, None) for name in slots} | getattr(
            value, "__dict__", {}
        )
        skipped = _PREDICT_STATE if isinstance(value, Policy) else ()
        return [kind, *sorted(item for item in state.items() if item[0] not in skipped)]

    def _is_own(self, module_name: str | None) -> bool:
        module = sys.modules.get(module_name or "")
        if module is None or module_name == "__main__":
            return True
        if not _is_users(module):
            return False
        self.own_modules.add(module)
        return True


def _is_users(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    if package == "gym_cv2x" or package in sys.stdlib_module_names:
        return False
    path = Path(getattr(module, "__file__", None) or "")
    return "site-packages" not in path.parts and not any(map(path.is_relative_to, _INSTALLED))


def _is_written_by_user(member: tuple[str, Any]) -> bool:
    """Python adds and updates members of its own, such as a class's line number."""
    name, value = member
    return isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))


def _read_by(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """The variables from outside that a function reads. Those it assigns are its scratch space."""
    steps = list(_instructions(function.__code__))
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
    loaded = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    outside = {name: function.__globals__.get(name) for name in loaded}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            outside[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    for name in sorted(outside.keys() - assigned):
        value = outside[name]
        yield name, value
        if isinstance(value, ModuleType) and _is_users(value):
            members = vars(value)
            yield from ((used, members[used]) for used in sorted(attributes & members.keys()))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
