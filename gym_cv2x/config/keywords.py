"""Lets a function that passes its keywords on show them as its own, so they are listed once."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


def with_keywords_of(*takers: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """In `help` and `inspect.signature`, the last parameter, `**`, becomes those of `takers`."""

    def show(function: _Function) -> _Function:
        signature = inspect.signature(function)
        own = list(signature.parameters.values())[:-1]
        passed_on = [
            parameter
            for taker in takers
            for parameter in inspect.signature(taker).parameters.values()
            if parameter.name not in ("self", *(each.name for each in own))
        ]
        function.__signature__ = signature.replace(parameters=own + passed_on)  # type: ignore[attr-defined]
        return function

    return show
