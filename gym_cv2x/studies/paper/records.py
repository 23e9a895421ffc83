"""From the samples of each scheme to flat records, with the paper's values beside ours."""

from typing import Any

import numpy as np

from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.studies.paper import values as paper
from gym_cv2x.studies.paper.plan import (
    POWER_GRID_DB,
    SHADOWING_KS,
    SWEPT_KS,
    SWEPT_SUB_BANDS,
    Samples,
    Scheme,
)

Record = dict[str, Any]


def estimated(name: str, by_seed: np.ndarray) -> Record:
    """The mean as NAME, and the half-width of its 95% interval as NAME_ci95."""
    values = by_seed.tolist()
    return {name: mean(values), f"{name}_ci95": half_width(values)}


def errors(samples: Samples) -> np.ndarray:
    """[seed, curve, distance]: our PRR less that of Fig. 4."""
    by_curve = [
        samples[Scheme(curve.k, curve.sub_bands)][curve.variant] - values
        for curve, values in paper.FIGURE_4.items()
    ]
    return np.stack(by_curve, axis=1)


def absolute_error(samples: Samples) -> np.ndarray:
    """[seed]: values whose mean is the mean absolute error of the mean curves.

    Each error takes the sign of its mean. Each seed's own absolute value would add its noise.
    """
    signed = errors(samples)
    return np.asarray((signed * np.sign(signed.mean(axis=0))).mean(axis=(1, 2)))


def figure_4(samples: Samples) -> list[Record]:
    mean_errors = errors(samples).mean(axis=0)
    return [
        {
            **curve._asdict(),
            "distance_m": distance_m,
            "paper": values[at],
            **estimated("prr", samples[Scheme(curve.k, curve.sub_bands)][curve.variant][:, at]),
            "error": float(mean_errors[row, at]),
        }
        for row, (curve, values) in enumerate(paper.FIGURE_4.items())
        for at, distance_m in enumerate(paper.DISTANCES_M)
    ]


def figure_3(samples: Samples, noise_dbm: float) -> list[Record]:
    """The CDF, over all selections, of the power sensed on the subchannel that was then chosen."""
    return [
        {
            "k": k,
            "power_pw": float(10 ** ((noise_dbm + over_noise_db + 90) / 10)),
            **estimated("cdf", samples[Scheme(k, paper.FIGURE_3_SUB_BANDS)]["power_cdf"][:, at]),
        }
        for k in paper.FIGURE_3_KS
        for at, over_noise_db in enumerate(POWER_GRID_DB)
    ]


def prr_against_k(samples: Samples) -> list[Record]:
    records = []
    for sub_bands in SWEPT_SUB_BANDS:
        chosen = samples[Scheme(paper.CHOSEN_K, sub_bands)]["service"]
        for at, distance_m in enumerate(paper.DISTANCES_M):
            for k in SWEPT_KS:
                prr = samples[Scheme(k, sub_bands)]["service"][:, at]
                place = {"sub_bands": sub_bands, "distance_m": distance_m, "k": k}
                over_k_30 = estimated("over_k_30", prr - chosen[:, at])
                records.append(place | estimated("prr", prr) | over_k_30)
    return records


def best_k(samples: Samples, sub_bands: int, distance_m: int) -> tuple[int, np.ndarray]:
    """The best K, and [seed] the PRR of the best in the paper's range less the best outside it."""
    at = paper.DISTANCES_M.index(distance_m)
    prr = {k: samples[Scheme(k, sub_bands)]["service"][:, at] for k in SWEPT_KS}
    ranked = sorted(prr, key=lambda k: -prr[k].mean())
    low, high = paper.BEST_K_RANGE
    inside = next(k for k in ranked if low <= k <= high)
    outside = next(k for k in ranked if not low <= k <= high)
    return ranked[0], prr[inside] - prr[outside]


def best_ks(samples: Samples) -> list[Record]:
    records = []
    for sub_bands in SWEPT_SUB_BANDS:
        for distance_m in paper.DISTANCES_M:
            k, lead = best_k(samples, sub_bands, distance_m)
            place = {"sub_bands": sub_bands, "distance_m": distance_m, "best_k": k}
            records.append(place | estimated("lead_of_20_to_35", lead))
    return records


def losses(samples: Samples) -> list[Record]:
    return [
        {
            "sub_bands": sub_bands,
            "cause": cause,
            "paper": reported.get(cause),
            **estimated("share", samples[Scheme(paper.CHOSEN_K, sub_bands)][cause]),
        }
        for sub_bands, reported in paper.LOSS.items()
        for cause in paper.LOSS[1]
    ]


def mild_shadowing(samples: Samples) -> list[Record]:
    prr = {k: samples[Scheme(k, mild_shadowing=True)]["service"] for k in SHADOWING_KS}
    return [
        {
            "k": k,
            "distance_m": distance_m,
            **estimated("prr", prr[k][:, at]),
            **estimated("over_greedy", (prr[k] - prr[paper.GREEDY_K])[:, at]),
        }
        for k in SHADOWING_KS
        for at, distance_m in enumerate(paper.DISTANCES_M)
    ]
