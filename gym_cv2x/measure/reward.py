"""What a reward is: a function of a `Reservation`. `rewards.py` has the built-in ones."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.measure.reservation import COUNTED_FOR, Reservation

DEFAULT_SILENCE_S = 1.5  # the longest reservation, at 10 Hz
# What a plain function may read. The other needs would slow every such function down.
NEEDS_OF_A_FUNCTION = ("destroyed", "neighbourhood", "fleet_links", "energy")


@dataclasses.dataclass(frozen=True)
class Reward:
    """What a reservation earns. It goes wherever the name of a built-in reward goes.

    A reservation that ends before any time has passed earns 0, and `function` is not asked.

    Args:
        function: `function(held)` gives a finite number. `held` is a `Reservation`.
        needs: What it reads beyond `pairs`, `decoded`, `packets`, `duration_s` and `vehicle_class`:
            any of "age", "energy", "latency", "destroyed", "neighbourhood", "fleet_links",
            "age_caused" and "group".
        name: For messages. By default that of `function`.
        by_time: Whether to multiply it by `duration_s`, so that the return is a sum over time.
        batched: Whether `held` holds arrays for many reservations, for which it gives an array.
        options: Keywords to pass to `function`.
    """

    function: Callable[..., Any]
    needs: Iterable[str] = ()
    _: dataclasses.KW_ONLY
    name: str = ""
    by_time: bool = False
    batched: bool = False
    options: Mapping[str, float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"A Reward takes a function of a Reservation, not {self.function!r}.")
        is_one = isinstance(self.needs, str) or not isinstance(self.needs, Iterable)
        needs: tuple[Any, ...] = (self.needs,) if is_one else tuple(self.needs)
        for need in needs:
            if not isinstance(need, str) or need not in COUNTED_FOR:
                raise unknown_name("need", need, COUNTED_FOR)
        name = self.name or getattr(self.function, "__name__", type(self.function).__name__)
        vars(self).update(needs=needs, name="function" if name == "<lambda>" else name)

    def earned(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Internal: for the reservations of which these are the values, by name."""
        reader, shape = f"The reward {self.name}", values["pairs"].shape
        if shape == (0,):
            return np.zeros(0)
        if not self._asks_without_time and not values["duration_s"].all():
            rewards, lasted = np.zeros(shape), values["duration_s"] > 0
            rewards[lasted] = self.earned({name: each[lasted] for name, each in values.items()})
            return rewards
        if self.batched:
            given = self.function(Reservation(**values, reader=reader), **self.options)
            rewards = self._checked(given, shape)
        else:
            rows = zip(*(each.tolist() for each in values.values()), strict=True)
            each_held = (
                Reservation(**dict(zip(values, r, strict=True)), reader=reader) for r in rows
            )
            rewards = np.array([self._number(self.function(h, **self.options)) for h in each_held])
        return rewards * values["duration_s"] if self.by_time else rewards

    @property
    def reads_only_counts(self) -> bool:
        """Internal: whether it does without the times and the class, which saves finding them."""
        return False

    @property
    def _asks_without_time(self) -> bool:
        return False

    def _number(self, given: Any) -> float:
        if isinstance(given, np.ndarray) and given.ndim == 0:  # as `np.where` gives
            given = given.item()
        if not (isinstance(given, int | float | np.integer | np.floating) and np.isfinite(given)):
            raise InputError(f"The reward {self.name} must return a finite number, not {given!r}.")
        return float(given)

    def _checked(self, given: Any, shape: tuple[int, ...]) -> np.ndarray:
        rewards = np.asarray(given)
        if (
            rewards.shape != shape
            or rewards.dtype.kind not in "biuf"
            or not np.isfinite(rewards).all()
        ):
            raise InputError(
                f"The reward {self.name} must return {shape[0]} finite numbers, not {given!r:.80}."
            )
        return rewards.astype(float)


class PlainFunctionReward(Reward):
    """A function that was given as it is. It is asked about every reservation."""

    @property
    def _asks_without_time(self) -> bool:
        return True


class BuiltInReward(PlainFunctionReward):
    """What it gives needs no check. To read `duration_s`, it needs "age", "energy" or "latency"."""

    @property
    def reads_only_counts(self) -> bool:
        return {"age", "energy", "latency"}.isdisjoint(self.needs)

    def _checked(self, given: Any, shape: tuple[int, ...]) -> np.ndarray:
        return given
