"""Adds up the measured windows of one episode, and turns the sums into metrics."""

import math
from typing import Any

import numpy as np

from gym_cv2x.compiling import kernel
from gym_cv2x.metrics.gaps import Gaps
from gym_cv2x.radio.decoding import Links, Outcome
from gym_cv2x.radio.lanes import LANES, count_bits, load
from gym_cv2x.radio.spectrum import Spectrum
from gym_cv2x.simulator import Simulator

WORST_SHARE = 0.05


class Meter:
    """Call `record` after each measured window. A metric of no links at all is None."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._config = simulator, simulator.config
        vehicles, bins = simulator.scenario.n_radios, len(self._config.distances_m)
        self.outcomes = np.zeros((bins, len(Outcome)), np.int64)
        self.copies = np.zeros(bins, np.int64)
        self.pairs, self.decoded = np.zeros(vehicles, np.int64), np.zeros(vehicles, np.int64)
        self._gaps = Gaps(vehicles, bins)
        self._busy = self._sensed = 0

    def record(self) -> None:
        simulator, config = self._simulator, self._config
        links = simulator.decode(list_links=True)
        self.pairs += links.pairs
        self.decoded += links.decoded
        self._gaps.record(links, _count(links, config.distance_step_m, self.outcomes, self.copies))
        threshold = config.over_noise(config.busy_threshold_dbm) - 1  # the RSSI includes the noise
        tiles = simulator.channel.tiles
        busy, sensed = _count_busy(simulator.spectrum, tiles.vehicle, simulator.present, threshold)
        self._busy += busy
        self._sensed += sensed

    def prr_of(self, senders: np.ndarray) -> float | None:
        """PRR service within the awareness distance, of some vehicles' messages."""
        return ratio(self.decoded[senders].sum(), self.pairs[senders].sum())

    def metrics(self) -> dict[str, Any]:
        """Lists go by `config.distances_m`, and are cumulative unless named `by_bin`."""
        pairs, decoded = self.outcomes.sum(axis=1), self.outcomes[:, Outcome.DECODED]
        sent_copies = pairs * self._config.sub_bands
        but_for_interference = decoded + self.outcomes[:, Outcome.INTERFERENCE]
        causes = [cause for cause in Outcome if cause != Outcome.DECODED]
        window_s = self._config.window_s
        gaps = self._gaps.counts().cumsum(axis=0)
        lengths_s = window_s * np.arange(gaps.shape[1])
        # Just after a reception the age is 0, so on average over that window it is half of one.
        age_s = window_s * (self._gaps.misses_by_bin() + pairs / 2)
        return {
            "pairs": pairs.cumsum().tolist(),
            "prr_service": _ratios(decoded.cumsum(), pairs.cumsum()),
            "prr_raw": _ratios(self.copies.cumsum(), sent_copies.cumsum()),
            "prr_service_by_bin": _ratios(decoded, pairs),
            "prr_raw_by_bin": _ratios(self.copies, sent_copies),
            "prr_no_interference": _ratios(but_for_interference.cumsum(), pairs.cumsum()),
            "loss": {
                cause.name.lower(): ratio(self.outcomes[:, cause].sum(), pairs.sum())
                for cause in causes
            },
            "prr_worst_5_percent": self._worst_prr(),
            "gap_mean_s": _ratios(gaps @ lengths_s, gaps.sum(axis=1)),
            "gap_p99_s": [_percentile(counts, lengths_s, 990) for counts in gaps],
            "gap_p999_s": [_percentile(counts, lengths_s, 999) for counts in gaps],
            "age_of_information_s": _ratios(age_s.cumsum(), pairs.cumsum()),
            "channel_busy_ratio": ratio(self._busy, self._sensed),
        }

    def _worst_prr(self) -> float | None:
        heard = self.pairs > 0
        prr = np.sort(self.decoded[heard] / self.pairs[heard])
        worst = prr[: math.ceil(round(WORST_SHARE * len(prr), 9))]
        return ratio(worst.sum(), len(worst))


def ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _ratios(parts: np.ndarray, wholes: np.ndarray) -> list[float | None]:
    return [ratio(part, whole) for part, whole in zip(parts, wholes, strict=True)]


def _percentile(counts: np.ndarray, values: np.ndarray, per_mille: int) -> float | None:
    """The least value that at least that share does not exceed."""
    index = np.searchsorted(1000 * counts.cumsum(), per_mille * counts.sum())
    return round(float(values[index]), 9) if counts.any() else None


@kernel
def _count(links: Links, step_m: float, outcomes: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Count the links into distance bins, each closed at its upper edge. Returns their bins."""
    bin_of_link = np.empty(links.pairs.sum(), np.uint8)
    distance_m, outcome, decoded_copies = links.distance_m, links.outcome, links.copies
    for link in range(len(bin_of_link)):
        bin_of_link[link] = min(max(np.ceil(distance_m[link] / step_m) - 1, 0), len(copies) - 1)
    for link in range(len(bin_of_link)):
        outcomes[bin_of_link[link], outcome[link]] += 1
        copies[bin_of_link[link]] += decoded_copies[link]
    return bin_of_link


@kernel
def _count_busy(
    spectrum: Spectrum, vehicle: np.ndarray, present: np.ndarray, threshold: float
) -> tuple[int, int]:
    """TS 36.214 §5.1.30, on every sub-band: sensed subchannels above the threshold, and all."""
    total, sending, _ = spectrum
    busy = sensed = 0
    for tile in range(len(vehicle)):
        there = 0
        for lane in range(LANES):
            there |= (vehicle[tile, lane] >= 0 and present[vehicle[tile, lane]]) << lane
        for band in range(total.shape[1]):
            for index in range(total.shape[2] - 1):
                listening = there & ~np.int64(sending[tile, index])
                busy += count_bits(listening & (load(total, (tile, band, index)) > threshold))
                sensed += count_bits(listening)
    return busy, sensed
