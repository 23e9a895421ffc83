"""The rules that have a name. Every file in this folder is imported, so a new one is found."""

from collections.abc import Callable
from typing import TypeVar

from gym_cv2x.policies.base import Policy

RULES: dict[str, Callable[..., Policy]] = {}
_Class = TypeVar("_Class", bound=type[Policy])


def named(name: str) -> Callable[[_Class], _Class]:
    """Gives a class its name. Its constructor's keywords then work as "name:keyword=value"."""

    def add(kind: _Class) -> _Class:
        RULES[name] = kind
        return kind

    return add
