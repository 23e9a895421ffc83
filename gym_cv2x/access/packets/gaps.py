"""How long a receiver goes without a message from a sender: gap and age."""

import numpy as np

from gym_cv2x.access.events import Links, Outcome
from gym_cv2x.access.packets.receptions import Timing
from gym_cv2x.kernels.compiling import kernel

# The columns of an open gap. `_WAITED` runs from the last decoded message to the sender's latest.
_RECEIVER, _WAITED, _BIN, _LATENCY = range(4)


class Gaps:
    """Follows each ordered pair for as long as it stays within the awareness distance.

    A gap still open when the pair parts or the episode ends counts with the least length it can
    have. Leaving those out would hide the pairs that never hear each other at all. Times are in ms.

    Attributes:
        ages: [2, distance bin]: the integral of the pairs' ages, and the time that it covers.
    """

    def __init__(self, vehicles: int, bins: int) -> None:
        self._counts = np.zeros((bins, 64), np.int64)  # [distance bin, length]
        self.ages = np.zeros((2, bins))
        self._longest_open = 0
        self._open_start = np.zeros(vehicles + 1, np.int64)  # by sender
        self._open = np.zeros((0, 4), np.int32)
        self._last_sent_ms, self._last_waited_ms = np.full(vehicles, -1), np.zeros(vehicles)

    def record(
        self, links: Links, bin_of_link: np.ndarray, timing: Timing, present: np.ndarray
    ) -> None:
        steps = self._steps(timing, present)
        longest_step, carried = steps[0].max(), len(self._open)
        while self._longest_open + longest_step + 2 > self._counts.shape[1]:
            self._counts = np.hstack([self._counts, np.zeros_like(self._counts)])
        still_open = np.empty((links.pairs.sum() - links.decoded.sum() + carried, 4), np.int32)
        gaps, sums = (self._open_start, self._open, still_open), (self._counts, self.ages)
        self._open_start, self._longest_open = _follow_gaps(links, bin_of_link, steps, *gaps, *sums)
        self._open = still_open[: self._open_start[-1]]

    def counts(self) -> np.ndarray:
        """[distance bin, length in ms]: how many gaps there were, the open ones too."""
        counts = self._counts.copy()
        np.add.at(counts, (self._open[:, _BIN], self._open[:, _WAITED] + 1), 1)
        return counts

    def _steps(self, timing: Timing, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The time since each sender's last message, and how long that one had waited.

        The time is 0 for its first message or if it has gone, and −1 if it is silent.
        """
        sends, last_ms = timing.sent_ms >= 0, self._last_sent_ms
        steps = np.where(sends, np.maximum(timing.sent_ms - last_ms, 1) * (last_ms >= 0), -1)
        waited_ms = self._last_waited_ms
        self._last_sent_ms = np.where(present, np.where(sends, timing.sent_ms, last_ms), -1)
        self._last_waited_ms = np.where(sends, timing.waited_ms, waited_ms)
        return np.where(sends | present, steps, 0), waited_ms


@kernel
def _follow_gaps(
    links: Links,
    bin_of_link: np.ndarray,
    steps: tuple[np.ndarray, np.ndarray],
    was_start: np.ndarray,
    was_open: np.ndarray,
    now_open: np.ndarray,
    counts: np.ndarray,
    ages: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Close or lengthen each pair's gap by one batch of packets, from `was_open` into `now_open`.

    Returns where each sender's rows start in that, and the longest gap that is open.
    """
    pairs, first, receivers, outcome = links.pairs, links.first, links.receiver, links.outcome
    silent_ms = np.zeros(len(pairs), np.int32)  # of the sender at hand, by receiver: `_WAITED`
    latency_us = np.zeros(len(pairs), np.int32)
    now_start = np.zeros(len(pairs) + 1, np.int64)
    rows, longest = 0, 0
    for sender in range(len(pairs)):
        step_ms, last_latency_us = steps[0][sender], int(1000 * steps[1][sender])
        for row in range(was_start[sender], was_start[sender + 1]):
            if step_ms < 0:
                for column in range(4):
                    now_open[rows, column] = was_open[row, column]
                rows, longest = rows + 1, max(longest, was_open[row, _WAITED])
            else:
                silent_ms[was_open[row, _RECEIVER]] = was_open[row, _WAITED]
                latency_us[was_open[row, _RECEIVER]] = was_open[row, _LATENCY]
        for link in range(first[sender], first[sender] + pairs[sender] * (step_ms > 0)):
            receiver, distance_bin = receivers[link], bin_of_link[link]
            silence_ms, silent_ms[receiver] = silent_ms[receiver], 0
            length_ms, known_latency_us = (
                silence_ms + step_ms,
                latency_us[receiver] if silence_ms else last_latency_us,
            )
            # Up to this message, from the age just after the one before.
            ages[0, distance_bin] += step_ms * (silence_ms + known_latency_us / 1000 + step_ms / 2)
            ages[1, distance_bin] += step_ms
            if outcome[link] == Outcome.DECODED.value:
                counts[distance_bin, length_ms] += 1
            else:
                now_open[rows, _RECEIVER], now_open[rows, _WAITED] = receiver, length_ms
                now_open[rows, _BIN], now_open[rows, _LATENCY] = distance_bin, known_latency_us
                rows, longest = rows + 1, max(longest, length_ms)
        for row in range(was_start[sender], was_start[sender + 1]):
            if silent_ms[was_open[row, _RECEIVER]]:  # the pair has parted
                counts[was_open[row, _BIN], was_open[row, _WAITED] + max(step_ms, 1)] += 1
                silent_ms[was_open[row, _RECEIVER]] = 0
        now_start[sender + 1] = rows
    return now_start, longest
