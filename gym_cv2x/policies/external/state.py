"""All that a user's policy or function can reach: its objects, its code and outside variables.

Objects are opened by Python's own protocol for copying, so no kind of object needs listing. A
pickle will not do: it names a function without its code, and differs from process to process.
"""

import collections
import dis
import enum
import hashlib
import io
import itertools
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_cv2x.policies.agents.agent import Agent
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.external.function import FunctionPolicy

_MAX_DEPTH = 100
_PREDICT_STATE = ("_rng", "_layout", "_locate")  # of a `Policy`; an episode does not use them
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
# Their objects lead to the world outside, so a copy would be cut off from it.
_CONNECTIONS = ("logging", "multiprocessing", "queue", "threading", "tqdm")
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD")


class Unset:
    """The value of a variable that has none yet."""


class Variable(NamedTuple):
    """A place outside the policy's objects where its code may keep something."""

    kind: str  # "global" or "closure" of a function, "attribute" of it or a class, or "module"
    owner: Any  # a module by its name, so that this can be copied
    name: str

    def get(self) -> Any:
        place, name = self.place()
        try:
            return place[name] if isinstance(place, dict) else getattr(place, name)
        except (KeyError, ValueError):
            return Unset

    def set(self, value: Any) -> None:
        place, name = self.place()
        if isinstance(place, dict):
            place[name] = value
            if value is Unset:
                del place[name]
        elif value is Unset:
            delattr(place, name)
        else:
            setattr(place, name, value)

    def place(self) -> tuple[Any, str]:
        if self.kind == "closure":
            index = self.owner.__code__.co_freevars.index(self.name)
            return self.owner.__closure__[index], "cell_contents"
        if self.kind == "module":
            return vars(sys.modules[self.owner]), self.name
        return self.owner.__globals__ if self.kind == "global" else self.owner, self.name


class State:
    """What `root` reaches. Installed libraries count by name, and files are not read.

    Attributes:
        sha256: Differs if any of it does. An object with a `sha256` of its own stands for itself.
        variables: The outside variables that the user's code reads.
        logs: Outside lists that it only adds to, and that so cannot change what it does.
        shared: Objects that are not to be copied: files, locks, envs, Stable-Baselines3's models.
        has_iterator: Whether one of them is used up as it runs, as a generator is.
        own_modules: The user's modules that it needs.
    """

    def __init__(self, root: Any) -> None:
        self.shared: list[Any] = []
        self.own_modules: set[ModuleType] = set()
        self._known: dict[int, tuple[Any, bytes]] = {}  # holds each value, so no id is used twice
        self._found: list[Variable] = []
        self._places: set[tuple[int, str]] = set()
        self._names_read: set[str] = set()
        self._names_added_to: set[str] = set()
        digest = hashlib.sha256(self._digest(root, 0))
        values = [self._digest(variable.get(), 0) for variable in self._found]  # the list grows
        self.variables: list[Variable] = []
        self.logs: list[Variable] = []
        only_added_to = self._names_added_to - self._names_read
        for variable, value in zip(self._found, values, strict=True):
            is_list = isinstance(variable.get(), list | set | collections.deque)
            is_log = is_list and variable.name in only_added_to
            (self.logs if is_log else self.variables).append(variable)
            if not is_log and stated_digest(root) is None:
                digest.update(variable.name.encode() + value)
        self.sha256 = digest.hexdigest()
        self.has_iterator = any(
            isinstance(value, Iterator) and not isinstance(value, io.IOBase)
            for value in self.shared
        )

    def _digest(self, value: Any, depth: int) -> bytes:
        if value is None or type(value) in (str, int, float, bool):
            return ascii(value).encode() + b","
        if isinstance(value, bytes):
            return hashlib.sha256(value).digest()
        if id(value) not in self._known and depth < _MAX_DEPTH:
            self._known[id(value)] = value, b"itself"
            parts = [self._digest(part, depth + 1) for part in self._parts(value)]
            content = b"".join(sorted(parts) if type(value) in (set, frozenset) else parts)
            stated = stated_digest(value)
            content = stated.encode() if stated else type(value).__name__.encode() + content
            self._known[id(value)] = value, hashlib.sha256(content).digest()
        return self._known.get(id(value), (value, b"too deep"))[1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple, set, frozenset):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(itertools.chain(*value.items()))
        match value:
            case np.ndarray() | np.generic() if type(value).__module__ == "numpy":
                content = value.tolist() if value.dtype.hasobject else value.tobytes()
                return [str(value.dtype), value.shape, content]
            case CodeType():
                return [value.co_code, value.co_names, value.co_consts]
            case ModuleType():
                self._is_own(value.__name__)
                self.shared.append(value)
                return [value.__name__]
            case MethodType():
                return [value.__self__, value.__func__]
            case property():
                return [value.fget]
            case staticmethod() | classmethod():
                return [value.__func__]
            case FunctionType() if self._is_own(value.__globals__.get("__name__")):
                self._find_variables(value)
                return [value.__code__]
            case type() if self._is_own(value.__module__):
                return self._parts_of_class(value)
            case type() | FunctionType():
                return [value.__module__, value.__qualname__, vars(value).get("__wrapped__")]
        return self._parts_of_object(value)

    def _parts_of_class(self, kind: type) -> list[Any]:
        parts: list[Any] = [kind.__bases__]
        for name, member in sorted(vars(kind).items()):
            # Python adds and updates members of its own, such as a class's line number.
            if name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType):
                continue
            if hasattr(type(member), "__get__") or issubclass(kind, enum.Enum):
                parts += [name, member]
            else:
                self._add(Variable("attribute", kind, name))
        return parts

    def _parts_of_object(self, value: Any) -> list[Any]:
        kind, attributes = type(value), getattr(value, "__dict__", {})
        packages = {str(base.__module__).partition(".")[0] for base in kind.__mro__}
        if "__wrapped__" in attributes:  # a cached or compiled function
            self.shared.append(value)
            return [attributes["__wrapped__"]]
        if "torch" in packages and hasattr(kind, "detach"):  # its pickle holds an address
            return [value.detach().cpu().double().numpy()]
        if isinstance(value, Policy):
            used = {name: item for name, item in attributes.items() if name not in _PREDICT_STATE}
            return [kind, *sorted(used.items())]
        if "stable_baselines3" in packages:  # they hold clocks and buffers, and predict alters none
            self.shared.append(value)
            weights = value.state_dict() if hasattr(kind, "state_dict") else None
            read = ("policy", "exploration_rate", "obs_rms", "clip_obs", "mean", "var")
            return [kind, weights, *map(attributes.get, read)]
        if not isinstance(value, gym.Env) and packages.isdisjoint(_CONNECTIONS):
            try:
                recipe = value.__reduce_ex__(4)
                if isinstance(recipe, str):
                    return [kind, recipe]
                return [kind, *recipe[:3], *(list(items or ()) for items in recipe[3:5])]
            except Exception:  # what cannot be copied raises all kinds
                pass
        self.shared.append(value)
        return [kind]

    def _find_variables(self, function: FunctionType) -> None:
        steps = [step for step in _instructions(function.__code__) if step.opname != "EXTENDED_ARG"]
        for step, after in itertools.pairwise(steps):
            if step.opname in _LOADS:
                adds = after.opname in _LOADS[2:] and after.argval in ("append", "extend", "add")
                (self._names_added_to if adds else self._names_read).add(step.argval)
        outside = [
            Variable("global", function, step.argval)
            for step in steps
            if step.opname == "STORE_GLOBAL"
            or (step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__)
        ]
        outside += [Variable("closure", function, name) for name in function.__code__.co_freevars]
        attributes = {step.argval for step in steps if step.opname.endswith(("_ATTR", "_METHOD"))}
        for variable in outside:
            self._add(variable)
            module = variable.get()
            if isinstance(module, ModuleType) and module.__name__ in sys.modules:
                for name in sorted(attributes & vars(module).keys()) if _is_users(module) else ():
                    self._add(Variable("module", module.__name__, name))
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            self._add(Variable("attribute", function, name))

    def _add(self, variable: Variable) -> None:
        place, name = variable.place()
        if (id(place), name) not in self._places:
            self._places.add((id(place), name))
            self._found.append(variable)

    def _is_own(self, module_name: str | None) -> bool:
        module = sys.modules.get(module_name or "")
        if module is None or module_name == "__main__":
            return True
        if not _is_users(module):
            return False
        self.own_modules.add(module)
        return True


def stated_digest(value: Any) -> str | None:
    """The `sha256` by which a user vouches for a policy. An agent's omits a subclass's code."""
    if isinstance(value, FunctionPolicy) and not hasattr(value, "sha256"):
        value = value.function
    is_users = isinstance(value, Policy | FunctionType) and not isinstance(value, Agent)
    stated = getattr(value, "sha256", None) if is_users else None
    return stated if isinstance(stated, str) else None


def _is_users(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    if package == "gym_cv2x" or package in sys.stdlib_module_names:
        return False
    path = Path(getattr(module, "__file__", None) or "")
    return "site-packages" not in path.parts and not any(map(path.is_relative_to, _INSTALLED))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
