"""The built-in metrics, in the order of a result. docs/metrics.md defines each.

Lists go by `config.distances_m`, and are cumulative unless named `by_bin`.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from gym_cv2x.access.events import Outcome
from gym_cv2x.access.needs import Declared
from gym_cv2x.access.tally import KEPT, MADE, REPLACED
from gym_cv2x.access.totals import Histogram, LinkTotals
from gym_cv2x.config import Config
from gym_cv2x.measure.metric import ADOPTERS, CHOICES, BuiltInMetric

METRICS: dict[str, BuiltInMetric] = {}
WORST_SHARE = 0.05
ByDistance: TypeAlias = list[float | None]
_Function = Callable[[Declared, Config], Any]


def metric(
    needs: Iterable[str], only_if: Callable[[Config], bool] | None = None
) -> Callable[[_Function], _Function]:
    """Adds a function to `METRICS` under its name."""

    def add(function: _Function) -> _Function:
        METRICS[function.__name__] = BuiltInMetric(
            function, function.__name__, tuple(needs), only_if
        )
        return function

    return add


@metric(needs=["links"])
def pairs(totals: Declared, config: Config) -> list[int]:
    return totals["links"].outcomes.sum(axis=1).cumsum().tolist()


@metric(needs=["links"])
def prr_service(totals: Declared, config: Config) -> ByDistance:
    """A link counts as decoded if any copy of its packet was."""
    outcomes = totals["links"].outcomes.cumsum(axis=0)
    return _ratios(outcomes[:, Outcome.DECODED], outcomes.sum(axis=1))


@metric(needs=["links"])
def prr_raw(totals: Declared, config: Config) -> ByDistance:
    """Each copy counts for itself."""
    return _ratios(totals["links"].decoded_copies.cumsum(), totals["links"].sent_copies.cumsum())


@metric(needs=["links"])
def prr_service_by_bin(totals: Declared, config: Config) -> ByDistance:
    outcomes = totals["links"].outcomes
    return _ratios(outcomes[:, Outcome.DECODED], outcomes.sum(axis=1))


@metric(needs=["links"])
def prr_raw_by_bin(totals: Declared, config: Config) -> ByDistance:
    return _ratios(totals["links"].decoded_copies, totals["links"].sent_copies)


@metric(needs=["links"])
def prr_no_interference(totals: Declared, config: Config) -> ByDistance:
    outcomes = totals["links"].outcomes.cumsum(axis=0)
    decodable = outcomes[:, Outcome.DECODED] + outcomes[:, Outcome.INTERFERENCE]
    decodable += outcomes[:, Outcome.RECEIVER_BUSY :].sum(axis=1)  # where there is that cause
    return _ratios(decodable, outcomes.sum(axis=1))


@metric(needs=["links"])
def loss(totals: Declared, config: Config) -> dict[str, float | None]:
    """The share of all links that each cause lost."""
    links, causes = totals["links"].outcomes.sum(axis=0), config.traits.causes_of_loss
    return {cause: ratio(links[Outcome[cause.upper()]], links.sum()) for cause in causes}


@metric(needs=["links"])
def prr_worst_5_percent(totals: Declared, config: Config) -> float | None:
    links = totals["links"]
    had_receivers = links.pairs_by_sender > 0
    prr = np.sort(links.decoded_by_sender[had_receivers] / links.pairs_by_sender[had_receivers])
    worst = prr[: math.ceil(round(WORST_SHARE * len(prr), 9))]
    return ratio(worst.sum(), len(worst))


@metric(needs=["gaps"])
def gap_mean_s(totals: Declared, config: Config) -> ByDistance:
    return _means(totals["gaps"].gaps)


@metric(needs=["gaps"])
def gap_p99_s(totals: Declared, config: Config) -> ByDistance:
    return _percentiles(totals["gaps"].gaps, per_mille=990)


@metric(needs=["gaps"])
def gap_p999_s(totals: Declared, config: Config) -> ByDistance:
    return _percentiles(totals["gaps"].gaps, per_mille=999)


@metric(needs=["gaps"])
def age_of_information_s(totals: Declared, config: Config) -> ByDistance:
    return _ratios(totals["gaps"].age_integral_s.cumsum(), totals["gaps"].weight.cumsum())


@metric(needs=["busy"])
def channel_busy_ratio(totals: Declared, config: Config) -> float | None:
    return ratio(totals["busy"].busy, totals["busy"].sensed)


@metric(needs=["latency"])
def latency_mean_s(totals: Declared, config: Config) -> ByDistance:
    return _means(totals["latency"])


@metric(needs=["latency"])
def latency_p99_s(totals: Declared, config: Config) -> ByDistance:
    return _percentiles(totals["latency"], per_mille=990)


@metric(needs=["links"], only_if=lambda config: config.traits.has_packet_traffic)
def range_90_m(totals: Declared, config: Config) -> float | None:
    return range_m(config.distances_m, prr_service_by_bin(totals, config), 0.9)


@metric(needs=["usage"])
def dropped_share(totals: Declared, config: Config) -> float | None:
    return ratio(totals["usage"].dropped, totals["usage"].packets)


@metric(needs=["usage"])
def airtime_share(totals: Declared, config: Config) -> float | None:
    return ratio(totals["usage"].airtime_s, totals["usage"].vehicle_s)


@metric(needs=["usage"])
def channel_occupancy_ratio(totals: Declared, config: Config) -> float | None:
    return ratio(totals["usage"].occupancy_s, totals["usage"].vehicle_s)


@metric(needs=["usage"])
def energy_j_per_s(totals: Declared, config: Config) -> float | None:
    return ratio(totals["usage"].energy_j, totals["usage"].vehicle_s)


@metric(needs=["packets"])
def transmissions_per_packet(totals: Declared, config: Config) -> float | None:
    return ratio(totals["packets"].copies, totals["packets"].packets)


@metric(needs=["packets"], only_if=lambda config: config.has_addressees)
def group_delivery_share(totals: Declared, config: Config) -> float | None:
    """No copy is sent after its deadline, so what is decoded is in time."""
    return ratio(totals["packets"].delivered, totals["packets"].to_groups)


@metric(needs=[CHOICES])
def kept_share(totals: Declared, config: Config) -> float | None:
    return ratio(totals[CHOICES][KEPT], totals[CHOICES][MADE])


@metric(needs=[CHOICES])
def replaced_share(totals: Declared, config: Config) -> float | None:
    return ratio(totals[CHOICES][REPLACED], totals[CHOICES][MADE])


@metric(needs=["links", ADOPTERS])
def prr_adopters(totals: Declared, config: Config) -> float | None:
    return prr_of(totals["links"], totals[ADOPTERS])


@metric(needs=["links", ADOPTERS])
def prr_others(totals: Declared, config: Config) -> float | None:
    return prr_of(totals["links"], ~totals[ADOPTERS])


def prr_of(links: LinkTotals, senders: np.ndarray) -> float | None:
    """PRR service within the awareness distance, of some vehicles' messages."""
    return ratio(links.decoded_by_sender[senders].sum(), links.pairs_by_sender[senders].sum())


def ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def range_m(
    edges_m: Sequence[float], prr_by_bin: Sequence[float | None], prr: float
) -> float | None:
    """Where the line through the bins' middles first falls below `prr`; at most the last edge."""
    middles_m = np.array(edges_m) - np.diff(edges_m, prepend=0) / 2
    points = [
        (at_m, value)
        for at_m, value in zip(middles_m, prr_by_bin, strict=True)
        if value is not None
    ]
    if not points or points[0][1] < prr:
        return 0.0 if points else None
    for (near_m, near), (far_m, far) in itertools.pairwise(points):
        if far < prr:
            return float(near_m + (far_m - near_m) * (near - prr) / (near - far))
    return edges_m[-1]


def _ratios(parts: np.ndarray, wholes: np.ndarray) -> list[float | None]:
    return [ratio(part, whole) for part, whole in zip(parts, wholes, strict=True)]


def _means(histogram: Histogram) -> ByDistance:
    counts = histogram.counts.cumsum(axis=0)
    return _ratios(counts @ histogram.lengths_s, counts.sum(axis=1))


def _percentiles(histogram: Histogram, per_mille: int) -> ByDistance:
    """For each distance, the least length that at least that share does not exceed."""
    found: ByDistance = []
    for counts in histogram.counts.cumsum(axis=0):
        index = np.searchsorted(1000 * counts.cumsum(), per_mille * counts.sum())
        found.append(round(float(histogram.lengths_s[index]), 9) if counts.any() else None)
    return found
