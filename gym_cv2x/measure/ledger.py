"""Each vehicle's running reservation, and what it earns when it ends."""

import numpy as np

from gym_cv2x.access import tally
from gym_cv2x.access.ages import mean_ages, restart_means
from gym_cv2x.access.base import Access
from gym_cv2x.measure.reservation import COUNTED_FOR
from gym_cv2x.measure.reward import DEFAULT_SILENCE_S, Reward

# The values of a `Reservation` that are rows of the tally as they are.
_ALWAYS_COUNTED = {"pairs": tally.PAIRS, "decoded": tally.DECODED, "windows": tally.PACKETS}
_ROWS = {
    "destroyed": tally.DESTROYED,
    "neighbourhood_pairs": tally.NEIGHBOURHOOD_PAIRS,
    "neighbourhood_decoded": tally.NEIGHBOURHOOD_DECODED,
    "fleet_mean_pairs": tally.FLEET_MEAN_PAIRS,
    "overdue": tally.OVERDUE,
    "destroyed_overdue": tally.DESTROYED_OVERDUE,
    "waited_s": tally.WAITED_S,
    "energy_j": tally.ENERGY_J,
    "age_caused_s2": tally.AGE_CAUSED_S2,
    "delivered": tally.DELIVERED,
}
# The other needs take everyone's packets to be decoded.
_OF_ITS_OWN_PACKETS = {"energy", "latency", "group"}


class Ledger:
    """Has the protocol count what a reward needs: for the vehicles in `only`, or for all.

    With `decodes_all`, the others' packets are decoded even if the reward does not need them.

    Attributes:
        watched: Flags for the vehicles whose counts must be right. Clear those that are done.
    """

    def __init__(
        self,
        access: Access,
        reward: Reward,
        only: np.ndarray | None = None,
        decodes_all: bool = False,
    ) -> None:
        self._access, self._reward, needs = access, reward, set(reward.needs)
        self._began_windows = np.full(access.scenario.n_radios, float(access.elapsed_windows))
        self.watched = np.zeros(access.scenario.n_radios, bool)
        self.watched[slice(None) if only is None else only] = True
        counted = [name for need in reward.needs for name in COUNTED_FOR[need] if name in _ROWS]
        self._rows = _ALWAYS_COUNTED | {name: _ROWS[name] for name in counted}
        decodes_all |= not needs <= _OF_ITS_OWN_PACKETS
        silence_s = reward.options.get("silence_s", DEFAULT_SILENCE_S)
        request = tally.TallyRequest(
            self.watched,
            only_sender=-1 if decodes_all or only is None or len(only) != 1 else int(only[0]),
            blames=not needs.isdisjoint(("destroyed", "silences", "age_caused")),
            counts_neighbourhoods="neighbourhood" in needs,
            long_silence_s=silence_s if "silences" in needs else None,
            counts_latency="latency" in needs,
            follows_ages="age" in needs or "age_caused" in needs,
        )
        self._request, self._tally = request, access.start_tally(request)
        self._is_timed = reward.by_time or not reward.reads_only_counts

    def begin(self, vehicles: np.ndarray) -> None:
        """Note that these vehicles start a reservation now."""
        access = self._access
        if self._is_timed:
            self._began_windows[vehicles] = access.elapsed_windows
        if access.ages is not None:
            restart_means(access.ages, vehicles, access.elapsed_windows * access.ticks_per_window)

    def settle(self, vehicles: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The rewards of these vehicles, and the values of their reservations, which end."""
        counts = self.close(vehicles)
        values = self._values_of(counts)
        if self._is_timed:
            values |= self._timed_values(vehicles, counts)
        return self._reward.earned(values), values

    def close(self, vehicles: np.ndarray) -> np.ndarray:
        """End these vehicles' reservations without a reward. Returns their columns of the tally."""
        counts = self._tally.take(vehicles, axis=1)
        self._tally[:, vehicles] = 0
        return counts

    @property
    def can_wait(self) -> bool:
        """Whether `rewards_of` gives at any later time what `settle` would have given."""
        return not self._is_timed

    def rewards_of(self, counts: np.ndarray) -> np.ndarray:
        """For what `close` gave. Many reservations at once take hardly longer than one."""
        return self._reward.earned(self._values_of(counts))

    def _values_of(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        return {name: counts[row] for name, row in self._rows.items()}

    def _timed_values(self, vehicles: np.ndarray, counts: np.ndarray) -> dict[str, np.ndarray]:
        access, config = self._access, self._access.config
        # One that is absent left when this window began.
        ended = np.where(access.present[vehicles], access.elapsed_windows, access.window * 1.0)
        values = {
            "duration_s": np.maximum(ended - self._began_windows[vehicles], 0) * config.window_s,
            "vehicle_class": access.class_names(vehicles),
        }
        if self._request.counts_latency:
            pairs, decoded = counts[tally.PAIRS], counts[tally.DECODED]
            mean_s = counts[tally.LATENCY_S] / np.maximum(decoded, 1)
            values["mean_latency_s"] = np.where(
                decoded, mean_s, config.longest_latency_s * (pairs > 0)
            )
        if self._request.follows_ages:
            assert access.ages is not None
            ticks = mean_ages(access.ages.sums, vehicles, ended * access.ticks_per_window)
            values["mean_age_s"] = ticks * config.window_s / access.ticks_per_window
        return values
