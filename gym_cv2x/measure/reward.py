"""What a reward is: a function of a reservation's counts. `rewards.py` has the built-in ones."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.access import tally
from gym_cv2x.access.needs import undeclared
from gym_cv2x.errors import InputError, unknown_name

# Each count's row of the tally: those that any reward may read, and those of each need.
_ALWAYS_COUNTED = {"pairs": tally.PAIRS, "decoded": tally.DECODED, "windows": tally.PACKETS}
COUNTED_FOR = {
    "destroyed": {"destroyed": tally.DESTROYED},
    "neighbourhood": {
        "neighbourhood_pairs": tally.NEIGHBOURHOOD_PAIRS,
        "neighbourhood_decoded": tally.NEIGHBOURHOOD_DECODED,
    },
    "fleet_links": {"fleet_mean_pairs": tally.FLEET_MEAN_PAIRS},
    # The links that it lost or destroyed, whose receiver had not heard the sender for `silence_s`.
    "silences": {"overdue": tally.OVERDUE, "destroyed_overdue": tally.DESTROYED_OVERDUE},
    "waiting": {"waited_s": tally.WAITED_S},
}
DEFAULT_SILENCE_S = 1.5  # the longest reservation, at 10 Hz


class Reservation(NamedTuple):
    """One vehicle's counts, summed over the windows of a reservation. A reward function's input.

    Attributes:
        pairs: Its links: its messages times the receivers within the awareness distance.
        decoded: How many of those links were decoded.
        windows: Its messages. On the paper's protocol there is one in each window.
        destroyed: The links of others that would have been decoded had it been silent.
        neighbourhood_pairs: Its own links, and those of the vehicles within the awareness distance.
        neighbourhood_decoded: How many of those were decoded.
        fleet_mean_pairs: The links that the average sender had in that time.
    """

    pairs: Any
    decoded: Any
    windows: Any
    destroyed: Any
    neighbourhood_pairs: Any
    neighbourhood_decoded: Any
    fleet_mean_pairs: Any


class Held:
    """The counts of some finished reservations, as arrays by the names in `COUNTED_FOR`."""

    def __init__(self, reward: "Reward", columns_of_tally: np.ndarray) -> None:
        self._reader = reward.name
        for name, row in reward.rows:
            setattr(self, name, columns_of_tally[row])

    def __getattr__(self, name: str) -> np.ndarray:
        for need, counts in COUNTED_FOR.items():
            if name in counts:
                raise undeclared(self._reader, name, need)
        raise AttributeError(f"A reservation has no count {name!r}.")


@dataclasses.dataclass(frozen=True)
class Reward:
    """What reservations earn.

    Attributes:
        function: Of a `Held` and of `options`. It gives an array.
        needs: Keys of `COUNTED_FOR`.
        options: Its keywords, as in "timely_links:price=2".
        is_by_time: Whether it is multiplied by the reservation's length in seconds.
    """

    function: Callable[..., Any]
    name: str
    needs: tuple[str, ...] = ()
    options: Mapping[str, float] = dataclasses.field(default_factory=dict)
    is_by_time: bool = False

    def __post_init__(self) -> None:
        for need in self.needs:
            if need not in COUNTED_FOR:
                raise unknown_name("need", need, COUNTED_FOR)

    @functools.cached_property
    def rows(self) -> list[tuple[str, int]]:
        """The counts that it may read, each with its row of the tally."""
        groups = [_ALWAYS_COUNTED, *(COUNTED_FOR[need] for need in self.needs)]
        return [count for group in groups for count in group.items()]

    def request(self, watched: np.ndarray, only_sender: int) -> tally.TallyRequest:
        """What the protocol must count. Every need takes the others' packets too."""
        silence_s = self.options.get("silence_s", DEFAULT_SILENCE_S)
        return tally.TallyRequest(
            watched,
            only_sender=-1 if self.needs else only_sender,
            blames="destroyed" in self.needs or "silences" in self.needs,
            counts_neighbourhoods="neighbourhood" in self.needs,
            long_silence_s=silence_s if "silences" in self.needs else None,
        )


def reward_from_function(function: Callable[[Reservation], float]) -> Reward:
    """A user's function of one `Reservation`. It may read all of that."""
    needs = ("destroyed", "neighbourhood", "fleet_links")
    return Reward(functools.partial(_one_at_a_time, function), "The reward function", needs)


def _one_at_a_time(function: Callable[[Reservation], float], held: Held) -> np.ndarray:
    columns = [getattr(held, name).tolist() for name in Reservation._fields]
    rewards = [function(Reservation(*counts)) for counts in zip(*columns, strict=True)]
    for reward in rewards:
        is_number = isinstance(reward, int | float | np.integer | np.floating)
        if not (is_number and np.isfinite(reward)):
            raise InputError(f"The reward function must return a finite number, not {reward!r}.")
    return np.array(rewards, float)
