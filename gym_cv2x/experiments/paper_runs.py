"""Runs the paper's schemes. Those of one seed meet the same traffic and shadowing draws."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from gym_cv2x.errors import InputError
from gym_cv2x.experiments import paper_values as paper
from gym_cv2x.experiments.processes import in_processes
from gym_cv2x.experiments.running import Run
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.policies.top_k import TopK
from gym_cv2x.radio.channel import Channel


class Scheme(NamedTuple):
    """Top-K on some sub-bands."""

    k: int
    sub_bands: int = 1
    mild_shadowing: bool = False


# For each scheme, each metric as an array [seed, ...].
Samples = dict[Scheme, dict[str, np.ndarray]]

SWEPT_KS = (1, 2, 5, 10, 15, 20, 25, 30, 35, 40, 50, 60, 80, 100)
# The paper's claim about K stands beside Fig. 3, where F = 3; its other values of K have F = 1.
SWEPT_SUB_BANDS = (1, 3)
SHADOWING_KS = (paper.GREEDY_K, paper.CHOSEN_K, paper.RANDOM_K)
FIGURE_4_SCHEMES = tuple(Scheme(curve.k, curve.sub_bands) for curve in paper.FIGURE_4)
ALL_SCHEMES = (
    *FIGURE_4_SCHEMES,
    *(Scheme(k, sub_bands) for sub_bands in SWEPT_SUB_BANDS for k in SWEPT_KS),
    *(Scheme(k, mild_shadowing=True) for k in SHADOWING_KS),
)
# Where the CDF of Fig. 3 is taken, over the noise: finely along the paper's axis.
POWER_GRID_DB = np.concatenate([np.arange(0, 8, 0.25), np.arange(8, 41)])


def run_schemes(
    world: Scenario,
    schemes: Iterable[Scheme],
    seeds: Sequence[int],
    jobs: int = 1,
    progress: bool | None = None,
) -> Samples:
    """Every scheme on every seed. The result does not depend on `jobs`."""
    sharing_a_channel: dict[tuple[int, bool], list[Scheme]] = {}
    for scheme in dict.fromkeys(schemes):
        sharing_a_channel.setdefault((scheme.sub_bands, scheme.mild_shadowing), []).append(scheme)
    calls = [(world, group, seed) for seed in seeds for group in sharing_a_channel.values()]
    finished = (
        in_processes(_run_together, calls, jobs)
        if jobs > 1
        else (_run_together(*call) for call in calls)
    )
    runs: dict[Scheme, list[dict[str, Any]]] = {}
    total = sum(len(group) for _, group, _ in calls)
    hidden = None if progress is None else not progress
    with tqdm(total=total, unit="episode", disable=hidden, leave=False) as bar:
        for by_scheme in finished:
            for scheme, metrics in by_scheme.items():
                runs.setdefault(scheme, []).append(metrics)
            bar.update(len(by_scheme))
    return {
        scheme: {name: np.array([run[name] for run in by_seed]) for name in by_seed[0]}
        for scheme, by_seed in runs.items()
    }


def _run_together(
    world: Scenario, schemes: Sequence[Scheme], seed: int
) -> dict[Scheme, dict[str, Any]]:
    config = world.config.replace(sub_bands=schemes[0].sub_bands)
    if schemes[0].mild_shadowing:
        config = config.replace(shadowing_std_db=paper.MILD_SHADOWING_DB)
    channel = Channel(dataclasses.replace(world, config=config), seed)
    runs = [Run(channel, TopK(scheme.k)) for scheme in schemes]
    chosen_powers: list[list[np.ndarray]] = [[] for _ in runs]
    vehicle_windows = 0
    for run in runs:
        run.simulator.remember_choices()
    for window in range(world.windows):
        for run in runs:
            run.advance()
        if window >= world.warmup_windows:
            vehicle_windows += int(np.count_nonzero(channel.present))
            for run, powers in zip(runs, chosen_powers, strict=True):
                assert run.simulator.chosen_power is not None
                powers.append(run.simulator.chosen_power[run.simulator.due])
    return {
        scheme: _measured(run, np.concatenate(powers), vehicle_windows)
        for scheme, run, powers in zip(schemes, runs, chosen_powers, strict=True)
    }


def _measured(run: Run, chosen_power: np.ndarray, vehicle_windows: int) -> dict[str, Any]:
    metrics, scenario = run.metrics(), run.simulator.scenario
    if metrics["pairs"][0] == 0 or len(chosen_power) == 0:
        raise InputError(
            f"Too little traffic to redo the paper on {scenario.name}: with seed "
            f"{run.simulator.channel.seed}, no two vehicles came within {paper.DISTANCES_M[0]} m, "
            "or none reselected. Use more vehicles or a longer duration_s."
        )
    over_noise_db = np.sort(10 * np.log10(1 + chosen_power.astype(float)))
    return {
        "service": metrics["prr_service"],
        "raw": metrics["prr_raw"],
        **metrics["loss"],
        "power_cdf": np.searchsorted(over_noise_db, POWER_GRID_DB, "right") / len(over_noise_db),
        "median_power_db": np.median(over_noise_db),
        "vehicles": vehicle_windows / scenario.measured_windows,
        "neighbours": np.array(metrics["pairs"]) / vehicle_windows,
    }
