"""What a reservation earns."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.access.receptions import NEAR_DECODED, NEAR_PAIRS, OVERDUE
from gym_cv2x.access.sidelink import SidelinkSimulator
from gym_cv2x.arguments import keywords_in
from gym_cv2x.compiling import kernel
from gym_cv2x.config import checked_number
from gym_cv2x.errors import InputError, unknown_name
from gym_cv2x.radio.decoding import Links
from gym_cv2x.radio.silences import check_silences_fit
from gym_cv2x.simulator import Simulator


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


def own_prr(reservation: Reservation) -> Any:
    """With nobody in range nothing is lost, so the reward is 1."""
    return 1 - (reservation.pairs - reservation.decoded) / np.maximum(reservation.pairs, 1)


def neighbourhood_prr(reservation: Reservation) -> Any:
    lost = reservation.neighbourhood_pairs - reservation.neighbourhood_decoded
    return 1 - lost / np.maximum(reservation.neighbourhood_pairs, 1)


def added_links(reservation: Reservation) -> Any:
    """Its own links less those it destroys, on the scale of a PRR."""
    added = reservation.decoded - reservation.destroyed
    return added / np.maximum(reservation.fleet_mean_pairs, 1)


class Pricing(NamedTuple):
    """The numbers of "timely_links:price=2,silence_s=1.5,latency_price=0"."""

    price: float = 0.5  # more for each link that is lost in a long silence
    silence_s: float = 1.5  # from which it is long: the longest reservation, at 10 Hz
    latency_price: float = 2.0  # for each second that its packets wait on average


def timely_links(
    reservation: Reservation, overdue: Any = 0, waited_s: Any = 0, pricing: Pricing | None = None
) -> Any:
    """1 less the links that it loses or destroys, on the scale of a PRR, and less two prices.

    A link is `overdue` if its receiver has not heard its sender for long. `waited_s` is a sum.
    """
    price, _, latency_price = pricing or Pricing()
    lost = reservation.pairs - reservation.decoded + reservation.destroyed + price * overdue
    latency_s = waited_s / np.maximum(reservation.windows, 1)
    return 1 - lost / np.maximum(reservation.fleet_mean_pairs, 1) - latency_price * latency_s


REWARDS: dict[str, Callable[..., Any]] = {
    reward.__name__: reward for reward in (own_prr, neighbourhood_prr, added_links, timely_links)
}
BY_TIME = "by_time"  # after a name: the reward is multiplied by the seconds of its reservation
Reward: TypeAlias = str | Callable[[Reservation], float]


def checked_reward(reward: Reward, vehicles: int) -> Reward:
    """The reward, if it is one, and can follow so many vehicles."""
    plain, _ = _without_weight(reward)
    is_name = isinstance(plain, str) and (plain in REWARDS or _pricing(plain))
    if not (is_name or callable(plain)):
        raise unknown_name("reward", reward, [*REWARDS, *(f"{name}:{BY_TIME}" for name in REWARDS)])
    if _pricing(plain):
        check_silences_fit(vehicles)
    return reward


def _without_weight(reward: Reward) -> tuple[Reward, bool]:
    """For "timely_links:price=2,by_time", that is "timely_links:price=2" and True."""
    if not isinstance(reward, str):
        return reward, False
    name, _, text = reward.partition(":")
    arguments = [argument.strip() for argument in text.split(",")]
    if BY_TIME not in arguments:
        return reward, False
    arguments.remove(BY_TIME)
    return f"{name}:{','.join(arguments)}".removesuffix(":"), True


def _pricing(reward: Reward) -> Pricing | None:
    """None for any reward but `timely_links`."""
    if not isinstance(reward, str) or reward.partition(":")[0] != "timely_links":
        return None
    try:
        given = keywords_in(reward.partition(":")[2], Pricing._fields)
        return Pricing(**{name: checked_number(name, given[name], 0, 1000) for name in given})
    except InputError as error:
        raise InputError(f"Reward {reward!r}: {error}") from None


class Ledger:
    """Counts each vehicle's running reservation, computing only what the reward reads.

    Attributes:
        watched: Flags for the vehicles whose counts must be right: those given, or all.
    """

    def __init__(
        self,
        simulator: Simulator,
        reward: Reward,
        only: np.ndarray | None = None,
        is_drawn: bool = False,
    ) -> None:
        reward, self._is_by_time = _without_weight(reward)
        self._simulator, self._reward = simulator, reward
        self._began_windows = np.full(simulator.scenario.n_radios, float(simulator.elapsed_windows))
        self.watched = np.zeros(simulator.scenario.n_radios, bool)
        self.watched[slice(None) if only is None else only] = True
        self._only_vehicle = -1
        if reward == "own_prr" and only is not None and len(only) == 1 and not is_drawn:
            self._only_vehicle = int(only[0])
        self._pricing = _pricing(reward)
        if self._pricing:
            simulator.follow_silences(self._pricing.silence_s)
        blames = reward not in ("own_prr", "neighbourhood_prr")
        self._reads_neighbours = callable(reward) or reward == "neighbourhood_prr"
        # A `Reservation`, the overdue links that the vehicle lost and destroyed, and its waiting.
        if isinstance(simulator, SidelinkSimulator):
            self._counts = simulator.start_tally(self._only_vehicle, self._reads_neighbours, blames)
        else:
            self._counts = simulator.start_tally(
                self._only_vehicle, self.watched if blames else None
            )

    def begin(self, vehicles: np.ndarray) -> None:
        """Note that these vehicles start a reservation now."""
        if self._is_by_time:
            self._began_windows[vehicles] = self._simulator.elapsed_windows

    def record(self) -> tuple[np.ndarray, np.ndarray]:
        """Call it after each `advance`. Returns each vehicle's pairs and decoded links in that."""
        simulator = self._simulator
        if isinstance(simulator, SidelinkSimulator):
            pairs, decoded = simulator.step_links()
            return pairs, decoded
        if self._reads_neighbours:
            near = self._counts[NEAR_PAIRS], self._counts[NEAR_DECODED]
            _add_neighbourhoods(simulator.decode(list_links=True), *near)
        return simulator.links.pairs, simulator.links.decoded

    @property
    def may_skip_windows(self) -> bool:
        """Whether the simulator counts all that the reward reads, so `record` need not see each."""
        return not self._reads_neighbours

    def settle(self, vehicles: np.ndarray) -> tuple[np.ndarray, Reservation]:
        """The rewards and counts of these vehicles, whose counts then start again."""
        rewards, reservations = self._settle(vehicles)
        if self._is_by_time:
            simulator = self._simulator
            # One that is absent left when this window began.
            ended = np.where(
                simulator.present[vehicles], simulator.elapsed_windows, simulator.window
            )
            windows = np.maximum(ended - self._began_windows[vehicles], 0)
            rewards = rewards * windows * simulator.config.window_s
        return rewards, reservations

    def _settle(self, vehicles: np.ndarray) -> tuple[np.ndarray, Reservation]:
        counts = self._counts[:, vehicles]
        self._counts[:, vehicles] = 0
        *of_reservation, overdue, destroyed_overdue, waited_s = counts
        reservations = Reservation(*of_reservation)
        if self._pricing:
            rewards = timely_links(
                reservations, overdue + destroyed_overdue, waited_s, self._pricing
            )
            return rewards, reservations
        if isinstance(self._reward, str):
            return REWARDS[self._reward](reservations), reservations
        rewards = [self._reward(Reservation(*row)) for row in counts[:OVERDUE].T.tolist()]
        for reward in rewards:
            is_number = isinstance(reward, int | float | np.integer | np.floating)
            if not (is_number and np.isfinite(reward)):
                raise InputError(
                    f"The reward function must return a finite number, not {reward!r}."
                )
        return np.array(rewards, float), reservations


@kernel
def _add_neighbourhoods(links: Links, pairs: np.ndarray, decoded: np.ndarray) -> None:
    own_pairs, own_decoded, first, receiver = links[:4]
    for vehicle in range(len(pairs)):
        near_pairs, near_decoded = own_pairs[vehicle], own_decoded[vehicle]
        for link in range(first[vehicle], first[vehicle] + own_pairs[vehicle]):
            near_pairs += own_pairs[receiver[link]]
            near_decoded += own_decoded[receiver[link]]
        pairs[vehicle] += near_pairs
        decoded[vehicle] += near_decoded
