"""Each claim of the paper as one measured number, and whether its interval bears the claim out."""

import math
from collections.abc import Iterator

import numpy as np

from gym_cv2x.studies.paper import values as paper
from gym_cv2x.studies.paper.plan import SWEPT_SUB_BANDS, Samples, Scheme
from gym_cv2x.studies.paper.records import Record, best_k, estimated

TOLERANCE_PP = 2.0
RELATIVE_TOLERANCE = 0.25  # or every claim about a small number would hold
BEST_K_DISTANCES_M = (50, 150, 300)
RULE = (
    "A claim holds if our whole 95% interval is above zero, for an order; or, for a size, within "
    f"{TOLERANCE_PP:g} pp and within {RELATIVE_TOLERANCE:.0%} of the paper's value. It fails if "
    "none of the interval is, and is unclear otherwise."
)


def verdict(value: float, half_width: float | None, low: float, high: float) -> str:
    """Whether the interval lies between `low` and `high`. One seed gives none, and no verdict."""
    if half_width is None:
        return "unclear"
    if low < value - half_width and value + half_width < high:
        return "holds"
    return "fails" if value + half_width < low or high < value - half_width else "unclear"


def claims(samples: Samples) -> list[Record]:
    """PRR is service within 300 m, and K is 30, unless the claim says otherwise."""
    return [*_selection(samples), *_retransmissions(samples), *_losses(samples)]


def _order(claim: str, by_seed: np.ndarray, reported: float | None, unit: str = "pp") -> Record:
    """A claim that something is above zero."""
    record = {"claim": claim, "kind": "order", "unit": unit, "paper": reported}
    ours = estimated("value", by_seed)
    return record | ours | {"verdict": verdict(ours["value"], ours["value_ci95"], 0, math.inf)}


def _size(claim: str, by_seed: np.ndarray, reported: float, unit: str = "pp") -> Record:
    """A claim that something has the paper's value."""
    record = {"claim": claim, "kind": "size", "unit": unit, "paper": reported}
    ours = estimated("value", by_seed)
    tolerance = min(TOLERANCE_PP, RELATIVE_TOLERANCE * reported)
    bounds = (reported - tolerance, reported + tolerance)
    return record | ours | {"verdict": verdict(ours["value"], ours["value_ci95"], *bounds)}


def _percent(samples: Samples, scheme: Scheme, variant: str = "service") -> np.ndarray:
    return 100 * samples[scheme][variant][:, -1]


def _in_figure_4(claim: str, samples: Samples, higher: paper.Curve, lower: paper.Curve) -> Record:
    ours = [_percent(samples, Scheme(k, bands), variant) for k, bands, variant in (higher, lower)]
    reported = 100 * (paper.FIGURE_4[higher][-1] - paper.FIGURE_4[lower][-1])
    return _order(claim, ours[0] - ours[1], reported)


def _selection(samples: Samples) -> Iterator[Record]:
    schemes = [Scheme(k, paper.FIGURE_3_SUB_BANDS) for k in paper.FIGURE_3_KS]
    steps_db = np.diff([samples[scheme]["median_power_db"] for scheme in schemes], axis=0)
    claim = "Fig. 3: median power rises with K (least step)"
    yield _order(claim, steps_db.min(axis=0), None, "dB")

    for sub_bands in SWEPT_SUB_BANDS:
        for distance_m in BEST_K_DISTANCES_M:
            claim = f"K of 20 to 35 beats any other, F = {sub_bands}, {distance_m} m"
            yield _order(claim, 100 * best_k(samples, sub_bands, distance_m)[1], None)

    ks = (paper.GREEDY_K, paper.CHOSEN_K, paper.RANDOM_K)
    greedy, chosen, random = (paper.Curve(k, 1, "service") for k in ks)
    yield _in_figure_4("K = 30 beats random", samples, chosen, random)
    yield _in_figure_4("K = 30 beats greedy", samples, chosen, greedy)
    yield _in_figure_4("Random beats greedy", samples, random, greedy)
    lead = _percent(samples, Scheme(paper.RANDOM_K, mild_shadowing=True)) - _percent(
        samples, Scheme(paper.GREEDY_K, mild_shadowing=True)
    )
    reported = 100 * paper.RANDOM_OVER_GREEDY_AT_MILD_SHADOWING
    yield _size("Lead of random over greedy at 3 dB shadowing", lead, reported)


def _retransmissions(samples: Samples) -> Iterator[Record]:
    for sub_bands, gain in paper.GAIN_OF_SUB_BAND.items():
        more, fewer = (Scheme(paper.CHOSEN_K, bands) for bands in (sub_bands, sub_bands - 1))
        claim = f"Gain of F = {sub_bands} over F = {sub_bands - 1}"
        yield _size(claim, _percent(samples, more) - _percent(samples, fewer), 100 * gain)
    alone = paper.Curve(paper.CHOSEN_K, 1, "service")  # with one copy, raw and service are one
    for sub_bands in paper.GAIN_OF_SUB_BAND:
        claim = f"PRR raw is higher at F = 1 than at F = {sub_bands}"
        yield _in_figure_4(claim, samples, alone, paper.Curve(paper.CHOSEN_K, sub_bands, "raw"))


def _losses(samples: Samples) -> Iterator[Record]:
    for cause in paper.LOSS[1]:
        for sub_bands, reported in paper.LOSS.items():
            if cause in reported:
                claim = f"Lost to {cause.replace('_', ' ')}, F = {sub_bands}"
                ours = samples[Scheme(paper.CHOSEN_K, sub_bands)][cause]
                yield _size(claim, 100 * ours, 100 * reported[cause], "%")
