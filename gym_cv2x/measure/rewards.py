"""The built-in rewards, by name. docs/environments.md describes each."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from gym_cv2x.access.silences import check_silences_fit
from gym_cv2x.config import checked_number
from gym_cv2x.config.arguments import keywords_in
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.measure.reward import (
    DEFAULT_SILENCE_S,
    Held,
    Reservation,
    Reward,
    reward_from_function,
)

REWARDS: dict[str, Reward] = {}
BY_TIME = "by_time"  # after a name: the reward is multiplied by the seconds of its reservation
MAX_OPTION = 1000
RewardArgument: TypeAlias = str | Callable[[Reservation], float]
_Function = Callable[..., Any]


def reward(needs: Iterable[str] = ()) -> Callable[[_Function], _Function]:
    """Adds a function to `REWARDS` under its name. Its keyword-only parameters are its options."""

    def add(function: _Function) -> _Function:
        name, options = function.__name__, function.__kwdefaults__ or {}
        REWARDS[name] = Reward(function, name, tuple(needs), options)
        return function

    return add


@reward()
def own_prr(held: Held) -> np.ndarray:
    """With nobody in range nothing is lost, so the reward is 1."""
    return 1 - (held.pairs - held.decoded) / np.maximum(held.pairs, 1)


@reward(needs=["neighbourhood"])
def neighbourhood_prr(held: Held) -> np.ndarray:
    lost = held.neighbourhood_pairs - held.neighbourhood_decoded
    return 1 - lost / np.maximum(held.neighbourhood_pairs, 1)


@reward(needs=["destroyed", "fleet_links"])
def added_links(held: Held) -> np.ndarray:
    """Its own links less those it destroys, on the scale of a PRR."""
    return (held.decoded - held.destroyed) / np.maximum(held.fleet_mean_pairs, 1)


@reward(needs=["destroyed", "fleet_links", "silences", "waiting"])
def timely_links(
    held: Held,
    *,
    price: float = 0.5,
    silence_s: float = DEFAULT_SILENCE_S,
    latency_price: float = 2.0,
) -> np.ndarray:
    """1 less the links that it loses or destroys, on the scale of a PRR, and less two prices.

    A link costs `price` more if it is lost after a silence of `silence_s`, which the protocol's
    tally applies. Each second that its packets wait on average costs `latency_price`.
    """
    overdue = held.overdue + held.destroyed_overdue
    lost = held.pairs - held.decoded + held.destroyed + price * overdue
    latency_s = held.waited_s / np.maximum(held.windows, 1)
    return 1 - lost / np.maximum(held.fleet_mean_pairs, 1) - latency_price * latency_s


def make_reward(given: RewardArgument, vehicles: int) -> Reward:
    """What a function, or a text such as "timely_links:price=2,by_time", stands for."""
    if callable(given):
        return reward_from_function(given)
    name, _, text = given.partition(":") if isinstance(given, str) else ("", "", "")
    arguments = [argument.strip() for argument in text.split(",")] if text else []
    is_by_time = BY_TIME in arguments
    if is_by_time:
        arguments.remove(BY_TIME)
    if name not in REWARDS or (arguments and not REWARDS[name].options):
        raise unknown_name("reward", given, [*REWARDS, *(f"{name}:{BY_TIME}" for name in REWARDS)])
    named, options = REWARDS[name], dict(REWARDS[name].options)
    try:
        for option, value in keywords_in(",".join(arguments), list(options)).items():
            options[option] = checked_number(option, value, 0, MAX_OPTION)
    except InputError as error:
        raise InputError(f"Reward {given!r}: {error}") from None
    if "silences" in named.needs:
        check_silences_fit(vehicles)
    return dataclasses.replace(named, options=options, is_by_time=is_by_time)
