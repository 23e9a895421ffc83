"""`reproduce`: every experiment of the paper, with its values beside ours."""

import copy
import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from gym_cv2x import formats
from gym_cv2x._version import __version__
from gym_cv2x.errors import InputError
from gym_cv2x.experiments.planning import DEFAULT_SEEDS, checked_seeds
from gym_cv2x.experiments.results import Results
from gym_cv2x.experiments.runner import Runner
from gym_cv2x.mobility.scenario import Scenario, make_scenario
from gym_cv2x.report.folder import as_json, write_keeping_earlier
from gym_cv2x.studies.paper import records
from gym_cv2x.studies.paper import values as paper
from gym_cv2x.studies.paper.claims import claims
from gym_cv2x.studies.paper.plan import ALL_SCHEMES, Experiment, Samples, Scheme
from gym_cv2x.studies.paper.records import Record, estimated
from gym_cv2x.studies.paper.tables import as_csv, as_markdown, document, tables

QUICK_VEHICLES = 200
QUICK_DURATION_S = 4.0
QUICK_SEEDS = 2
SET_BY_THE_PAPER = ("scenario", "sub_bands", "awareness_m", "distance_step_m")


class Reproduction:
    """What `reproduce` returns. Print it for the tables."""

    def __init__(self, results: Record) -> None:
        self._results = results

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and results.json holds. docs/formats.md lists the keys."""
        return copy.deepcopy(self._results)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON, report, tables and figures. What they replace moves to earlier/N."""
        from gym_cv2x.report.style import FIGURE_FORMATS
        from gym_cv2x.studies.paper.figures import FIGURES, figure_file

        results, readable = self._results, tables(self._results)
        makers: dict[str, Callable[[], str | bytes]] = {
            "results.json": lambda: as_json(results),
            "report.md": lambda: as_markdown(results, FIGURES),
            "tables.tex": lambda: document(results).latex(),
        }
        for name in dict.fromkeys([*readable, *FIGURES]):
            makers[f"{name}.csv"] = partial(as_csv, results[name])
        for name, file_format in itertools.product(FIGURES, FIGURE_FORMATS):
            makers[f"{name}.{file_format}"] = partial(figure_file, results, name, file_format)
        write_keeping_earlier(Path(folder).expanduser(), makers)

    def __repr__(self) -> str:
        return document(self._results).text()


def reproduce(
    *,
    trace: Any = None,
    buildings: Any = None,
    quick: bool = False,
    seeds: int | Iterable[int] | None = None,
    first_seed: int = 0,
    jobs: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **config: Any,
) -> Reproduction:
    """Redo Figs. 3 and 4, the sweep of K, the loss split and the comparison at 3 dB shadowing.

    Args:
        trace: Anything that `load_trace` takes. By default, the `paper` scenario.
        buildings: As for `compare`.
        quick: Default to 2 seeds, 4 s and, without a trace, 200 vehicles at the same density.
        seeds: How many seeds, counted from `first_seed`; or the seeds themselves. By default 5.
        first_seed: Where a number of `seeds` begins.
        jobs: Processes to run in. The results do not depend on it.
        scheduler: Run on Dask instead, as for `compare`.
        out: A folder to save the results in. After an interruption, the same call resumes.
        progress: Whether to show a progress bar. By default, only on a terminal.
        **config: Any field of `Config` but `sub_bands` and the distances.

    Returns:
        The paper's values and claims beside ours. Print it for the tables.
    """
    default_seeds = QUICK_SEEDS if quick else DEFAULT_SEEDS
    seed_list = checked_seeds(default_seeds if seeds is None else seeds, first_seed)
    runner, world = Runner(jobs, scheduler, progress), _scenario(trace, buildings, quick, config)
    experiment = Experiment(world, ALL_SCHEMES, seed_list)

    def check(results: Results) -> Reproduction:
        return Reproduction(_results(world, experiment.samples(results), seed_list, bool(quick)))

    return runner.run_whole(experiment.work, check, out)


def _scenario(trace: Any, buildings: Any, quick: bool, fields: dict[str, Any]) -> Scenario:
    for field in SET_BY_THE_PAPER:
        if field in fields:
            raise InputError(f"reproduce sets {field} as the paper does. To vary it, use compare.")
    name = "paper" if trace is None else None
    if quick and trace is None and fields.get("n_vehicles") is None:
        fields = fields | {"n_vehicles": QUICK_VEHICLES}
    world = make_scenario(name, trace, fields, buildings)
    if world.config.traits.has_selection_window:
        raise InputError("reproduce runs the paper's protocol. For the sidelink, use validate.")
    if quick and fields.get("duration_s") is None:
        duration_s = min(QUICK_DURATION_S, world.config.duration_s or QUICK_DURATION_S)
        duration_s = max(duration_s, world.config.window_s)
        return make_scenario(name, world.trace, fields | {"duration_s": duration_s}, buildings)
    return world


def _results(world: Scenario, samples: Samples, seeds: list[int], quick: bool) -> Record:
    traffic = samples[Scheme(paper.CHOSEN_K)]
    config = dataclasses.asdict(world.config)
    del config["sub_bands"]  # each record has its own
    return {
        **formats.REPRODUCTION.header(),
        "package_version": __version__,
        "scenario": world.name,
        "trace_sha256": None if world.trace is None else world.trace.sha256,
        "buildings": world.describe_buildings(),
        "config": config,
        "seeds": seeds,
        "quick": quick,
        "distances_m": list(paper.DISTANCES_M),
        "vehicles": float(traffic["vehicles"].mean()),
        "neighbours": traffic["neighbours"].mean(axis=0).tolist(),
        **estimated("mean_absolute_error", records.absolute_error(samples)),
        "claims": claims(samples),
        "figure_4": records.figure_4(samples),
        "figure_3": records.figure_3(samples, world.config.noise_dbm),
        "prr_against_k": records.prr_against_k(samples),
        "best_k": records.best_ks(samples),
        "loss": records.losses(samples),
        "mild_shadowing": records.mild_shadowing(samples),
    }
