"""The built-in rewards, by name. docs/environments.md describes each."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from gym_cv2x.access.silences import check_silences_fit
from gym_cv2x.config import Config, checked_number
from gym_cv2x.config.arguments import keywords_in
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.config.tasks import task_or_none
from gym_cv2x.errors import InputError, imported, unknown_name, warn_user
from gym_cv2x.measure.reservation import Reservation
from gym_cv2x.measure.reward import (
    DEFAULT_SILENCE_S,
    NEEDS_OF_A_FUNCTION,
    BuiltInReward,
    PlainFunctionReward,
    Reward,
)

REWARDS: dict[str, Reward] = {}
BY_TIME = "by_time"  # after a name: the reward is multiplied by the seconds of its reservation
MAX_OPTION = 1000
RewardArgument: TypeAlias = str | Reward | Callable[[Reservation], float]
_Function = Callable[..., Any]


def reward(needs: Iterable[str] = ()) -> Callable[[_Function], _Function]:
    """Adds a function to `REWARDS` under its name. Its keyword-only parameters are its options.

    It is given the arrays of many reservations at once.
    """

    def add(function: _Function) -> _Function:
        name, options = function.__name__, function.__kwdefaults__ or {}
        REWARDS[name] = BuiltInReward(function, needs, batched=True, options=options)
        return function

    return add


@reward()
def own_prr(held: Reservation) -> np.ndarray:
    """With nobody in range nothing is lost, so the reward is 1."""
    return 1 - (held.pairs - held.decoded) / np.maximum(held.pairs, 1)


@reward(needs=["neighbourhood"])
def neighbourhood_prr(held: Reservation) -> np.ndarray:
    lost = held.neighbourhood_pairs - held.neighbourhood_decoded
    return 1 - lost / np.maximum(held.neighbourhood_pairs, 1)


@reward(needs=["destroyed", "fleet_links"])
def added_links(held: Reservation) -> np.ndarray:
    """Its own links less those it destroys, on the scale of a PRR."""
    return (held.decoded - held.destroyed) / np.maximum(held.fleet_mean_pairs, 1)


@reward(needs=["destroyed", "fleet_links", "silences", "waiting"])
def timely_links(
    held: Reservation,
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


@reward(needs=["age"])
def age(held: Reservation) -> np.ndarray:
    """A mean over time, so that sending fewer packets cannot raise it."""
    return np.asarray(-held.mean_age_s)


@reward(needs=["age", "age_caused"])
def fleet_age(held: Reservation, *, price: float = 1.5) -> np.ndarray:
    """Minus its own age, and `price` times the age that it adds to others', on the same scale.

    The blame knows only the losses that one sender causes alone, so `price` is above 1.
    """
    receivers = np.maximum(held.pairs / np.maximum(held.packets, 1), 1)
    caused_s = held.age_caused_s2 / (receivers * np.maximum(held.duration_s, 1e-3))
    return np.asarray(-held.mean_age_s - price * caused_s)


@reward(needs=["group", "destroyed"])
def group_delivery(held: Reservation, *, price: float = 0.0) -> np.ndarray:
    """The share of its packets that reach all addressees, less `price` for each link that a packet
    destroys."""
    lost = held.packets - held.delivered + price * held.destroyed
    return np.asarray(1 - lost / np.maximum(held.packets, 1))


def make_reward(given: RewardArgument, vehicles: int) -> Reward:
    """What a function, a `Reward` or a text such as "timely_links:price=2,by_time" stands for."""
    given = users_own(given) or given
    if callable(given):
        given = PlainFunctionReward(given, NEEDS_OF_A_FUNCTION)
    made = given if isinstance(given, Reward) else _named(given)
    if not {"silences", "age", "age_caused"}.isdisjoint(made.needs):
        check_silences_fit(vehicles, made.name)
    return made


def check_reward_fits(made: Reward, config: Config) -> None:
    if "age_caused" in made.needs and not config.traits.has_packet_traffic:
        raise InputError(f"The reward {made.name} needs the packets of LTE, NR or 802.11p.")
    if "group" in made.needs and not config.has_addressees:
        raise InputError(f"The reward {made.name} needs a class with a group or a destination.")
    counts_by_packet = isinstance(made, BuiltInReward) and "age" not in made.needs
    is_rate_chosen = len({setting.rri_ms for setting in config.settings}) > 1 and (
        config.packets == "on_demand" or not config.traits.has_resources
    )
    if counts_by_packet and is_rate_chosen:
        warn_user(
            f"The reward {made.name} counts for each packet, so a vehicle that chooses its rate "
            'gains by silence. Use reward="age", or a Reward that counts for each second.'
        )


def users_own(given: Any) -> Any:
    """The function or `Reward` that is given, or named as "module:attribute"; else None."""
    if isinstance(given, str):
        module, _, attribute = given.partition(":")
        if (
            module in REWARDS
            or attribute == BY_TIME
            or not attribute.replace(".", "").isidentifier()
        ):
            return None
        given = imported(module, attribute)
        if not (callable(given) or isinstance(given, Reward)):
            raise InputError(f"{module}:{attribute} is {given!r:.40}, not a Reward or a function.")
    return given if callable(given) or isinstance(given, Reward) else None


def _named(given: Any) -> Reward:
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
    return dataclasses.replace(named, options=options, by_time=is_by_time)


def fleet_reward_for(keywords: Mapping[str, Any]) -> RewardArgument:
    """From an env's keywords, where a whole fleet learns one policy."""
    task = task_or_none(keywords.get("task"))
    usual = task.fleet_reward or task.reward if task else traits_of(keywords).usual_fleet_reward
    return usual if keywords.get("reward") is None else keywords["reward"]
