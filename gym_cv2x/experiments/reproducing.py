"""`reproduce`: every experiment of the paper, with its values beside ours."""

import copy
import dataclasses
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gym_cv2x._version import __version__
from gym_cv2x.errors import InputError
from gym_cv2x.experiments import paper_results
from gym_cv2x.experiments import paper_values as paper
from gym_cv2x.experiments.comparing import DEFAULT_SEEDS, checked_seeds
from gym_cv2x.experiments.paper_claims import claims
from gym_cv2x.experiments.paper_results import Record, estimated
from gym_cv2x.experiments.paper_runs import ALL_SCHEMES, Samples, Scheme, run_schemes
from gym_cv2x.experiments.paper_tables import method, tables
from gym_cv2x.experiments.processes import checked_jobs
from gym_cv2x.experiments.tables import Table, markdown_text, paragraph
from gym_cv2x.files import make_folder, write_atomically
from gym_cv2x.mobility.scenario import Scenario, make_scenario

FORMAT = "gym-cv2x reproduction"
FORMAT_VERSION = 1
QUICK_VEHICLES = 400
QUICK_DURATION_S = 4.0
QUICK_SEEDS = 2
SET_BY_THE_PAPER = ("scenario", "sub_bands", "awareness_m", "distance_step_m")


class Reproduction:
    """What `reproduce` returns. Print it for the tables."""

    def __init__(self, results: Record) -> None:
        self._results = results

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and results.json holds. docs/paper.md lists the keys."""
        return copy.deepcopy(self._results)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write results.json, report.md, and each table and figure."""
        from gym_cv2x.plots.paper import figures
        from gym_cv2x.plots.style import save_figure

        results, folder = self._results, Path(folder)
        make_folder(folder)
        write_atomically(folder / "results.json", json.dumps(results, allow_nan=False))
        readable = tables(results)
        for name in (*readable, "figure_3", "prr_against_k"):
            rows = [list(record.values()) for record in results[name]]
            write_atomically(folder / f"{name}.csv", Table(list(results[name][0]), rows).csv())
        for name, table in readable.items():
            captioned = dataclasses.replace(table, notes=[*table.notes, method(results)])
            write_atomically(folder / f"{name}.tex", captioned.latex())
        report = ["# The paper, reproduced\n", markdown_text(method(results)) + "\n"]
        report += [f"## {table.markdown()}" for table in readable.values()]
        report.append("## Figures\n")
        for name, figure in figures(results).items():
            save_figure(figure, folder / name)
            report.append(f"![{name}]({name}.png)\n")
        write_atomically(folder / "report.md", "\n".join(report))

    def __repr__(self) -> str:
        texts = [table.text() for table in tables(self._results).values()]
        return "\n\n".join([paragraph(method(self._results)), *texts])


def reproduce(
    *,
    trace: Any = None,
    quick: bool = False,
    seeds: int | Iterable[int] | None = None,
    first_seed: int = 0,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **config: Any,
) -> Reproduction:
    """Redo Figs. 3 and 4, the sweep of K, the loss split and the comparison at 3 dB shadowing.

    Args:
        trace: Anything that `load_trace` takes. By default, the `paper` scenario.
        quick: Default to 2 seeds, 4 s and, without a trace, 400 vehicles at the same density.
        seeds: How many seeds, counted from `first_seed`; or the seeds themselves. By default 5.
        first_seed: See `seeds`.
        jobs: Processes to run in. The results do not depend on it.
        out: A folder to save the results in.
        progress: Whether to show a progress bar. By default, only on a terminal.
        **config: Any field of `Config` but `sub_bands` and the distances.
    """
    default_seeds = QUICK_SEEDS if quick else DEFAULT_SEEDS
    seed_list = checked_seeds(default_seeds if seeds is None else seeds, first_seed)
    jobs = checked_jobs(jobs)
    world = _scenario(trace, quick, config)
    if out is not None:
        make_folder(Path(out))  # before the work, not after it
    samples = run_schemes(world, ALL_SCHEMES, seed_list, jobs, progress)
    reproduction = Reproduction(_results(world, samples, seed_list, bool(quick)))
    if out is not None:
        reproduction.save(out)
    return reproduction


def _scenario(trace: Any, quick: bool, fields: dict[str, Any]) -> Scenario:
    for field in SET_BY_THE_PAPER:
        if field in fields:
            raise InputError(f"reproduce sets {field} as the paper does. To vary it, use compare.")
    name = "paper" if trace is None else None
    if quick and trace is None and fields.get("n_vehicles") is None:
        fields = fields | {"n_vehicles": QUICK_VEHICLES}
    world = make_scenario(name, trace, fields)
    if quick and fields.get("duration_s") is None:
        duration_s = min(QUICK_DURATION_S, world.config.duration_s or QUICK_DURATION_S)
        duration_s = max(duration_s, world.config.window_s)
        return make_scenario(name, world.trace, fields | {"duration_s": duration_s})
    return world


def _results(world: Scenario, samples: Samples, seeds: list[int], quick: bool) -> Record:
    traffic = samples[Scheme(paper.CHOSEN_K)]
    config = dataclasses.asdict(world.config)
    del config["sub_bands"]  # each record has its own
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "scenario": world.name,
        "trace_sha256": None if world.trace is None else world.trace.sha256,
        "config": config,
        "seeds": seeds,
        "quick": quick,
        "distances_m": list(paper.DISTANCES_M),
        "vehicles": float(traffic["vehicles"].mean()),
        "neighbours": traffic["neighbours"].mean(axis=0).tolist(),
        **estimated("mean_absolute_error", paper_results.absolute_error(samples)),
        "claims": claims(samples),
        "figure_4": paper_results.figure_4(samples),
        "figure_3": paper_results.figure_3(samples, world.config.noise_dbm),
        "prr_against_k": paper_results.prr_against_k(samples),
        "best_k": paper_results.best_ks(samples),
        "loss": paper_results.losses(samples),
        "mild_shadowing": paper_results.mild_shadowing(samples),
    }
