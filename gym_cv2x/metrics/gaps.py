"""How long a receiver goes without a message from a sender: inter-packet gap and age."""

import numpy as np

from gym_cv2x.compiling import kernel
from gym_cv2x.radio.decoding import Links, Outcome


class Gaps:
    """Follows each ordered pair for as long as it stays within the awareness distance.

    A gap still open when the pair parts or the episode ends counts with the least length it can
    have. Leaving those out would hide the pairs that never hear each other at all.
    """

    def __init__(self, vehicles: int, bins: int) -> None:
        self._counts = np.zeros((bins, 64), np.int64)  # [distance bin, length in windows]
        self._misses_by_bin = np.zeros(bins, np.int64)
        self._longest_open = 0
        # The open gaps, by sender: rows of (receiver, windows missed, distance bin).
        self._open_start = np.zeros(vehicles + 1, np.int64)
        self._open = np.zeros((0, 3), np.int32)

    def record(self, links: Links, bin_of_link: np.ndarray) -> None:
        if self._longest_open + 3 > self._counts.shape[1]:
            self._counts = np.hstack([self._counts, np.zeros_like(self._counts)])
        still_open = np.empty((links.pairs.sum() - links.decoded.sum(), 3), np.int32)
        sums = (self._counts, self._misses_by_bin)
        self._open_start, self._longest_open = _follow(
            links, bin_of_link, self._open_start, self._open, still_open, *sums
        )
        self._open = still_open

    def counts(self) -> np.ndarray:
        """[distance bin, length in windows]: how many gaps there were, the open ones too."""
        counts = self._counts.copy()
        np.add.at(counts, (self._open[:, 2], self._open[:, 1] + 1), 1)
        return counts

    def misses_by_bin(self) -> np.ndarray:
        """Summed over all links: the windows in a row that its pair had then missed."""
        return self._misses_by_bin


@kernel
def _follow(
    links: Links,
    bin_of_link: np.ndarray,
    was_start: np.ndarray,
    was_open: np.ndarray,
    now_open: np.ndarray,
    counts: np.ndarray,
    misses_by_bin: np.ndarray,
) -> tuple[np.ndarray, int]:
    pairs, first, receivers, outcome = links.pairs, links.first, links.receiver, links.outcome
    missed = np.zeros(len(pairs), np.int32)  # of the sender at hand, by receiver
    now_start = np.zeros(len(pairs) + 1, np.int64)
    rows, longest = 0, 0
    for sender in range(len(pairs)):
        for row in range(was_start[sender], was_start[sender + 1]):
            missed[was_open[row, 0]] = was_open[row, 1]
        for link in range(first[sender], first[sender] + pairs[sender]):
            receiver, distance_bin = receivers[link], bin_of_link[link]
            length, missed[receiver] = missed[receiver] + 1, 0
            if outcome[link] == Outcome.DECODED.value:
                counts[distance_bin, length] += 1
            else:
                now_open[rows, 0], now_open[rows, 1], now_open[rows, 2] = (
                    receiver,
                    length,
                    distance_bin,
                )
                misses_by_bin[distance_bin] += length
                rows, longest = rows + 1, max(longest, length)
        for row in range(was_start[sender], was_start[sender + 1]):
            if missed[was_open[row, 0]]:  # the pair has parted
                counts[was_open[row, 2], was_open[row, 1] + 1] += 1
                missed[was_open[row, 0]] = 0
        now_start[sender + 1] = rows
    return now_start, longest
