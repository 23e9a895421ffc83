"""`validate`: rerun other simulators' published settings, and put our PRR beside theirs."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_cv2x import formats
from gym_cv2x._version import __version__
from gym_cv2x.experiments.planning import checked_seeds
from gym_cv2x.experiments.runner import saved
from gym_cv2x.experiments.statistics import half_width
from gym_cv2x.files import make_folder
from gym_cv2x.report.folder import as_json, write_keeping_earlier
from gym_cv2x.report.table import Document, Table, estimate
from gym_cv2x.studies.comparing import compare
from gym_cv2x.studies.validation.cases import SELECTION_CASES, Case
from gym_cv2x.studies.validation.copies import COPIES_CASES
from gym_cv2x.studies.validation.csma import CSMA_CASES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CASES = (*SELECTION_CASES, *COPIES_CASES, *CSMA_CASES)
BUSY_TOLERANCE = 0.2  # of the published busy ratio


@dataclasses.dataclass(frozen=True, repr=False)
class Validation:
    """Print it for a table. `curves` holds, for each case, their PRR and ours by distance."""

    seeds: list[int]
    curves: list[dict[str, Any]]

    @property
    def holds(self) -> bool:
        """Whether every curve is within its tolerance, but for those marked `is_weak`."""
        return all(curve["holds"] or curve["is_weak"] for curve in self.curves)

    def to_dict(self) -> dict[str, Any]:
        header = {
            **formats.VALIDATION.header(),
            "package_version": __version__,
        }
        return header | dataclasses.asdict(self)

    def plot(self) -> "Figure":
        from gym_cv2x.report import style

        rows = math.ceil(len(self.curves) / style.PANELS_IN_A_ROW)
        size_in = (style.PANELS_IN_A_ROW * style.PANEL_IN[0], rows * style.PANEL_IN[1])
        with style.styled():
            figure = style.with_legend(*size_in, ["gym-cv2x, with 95% intervals", "published"])
            for index, curve in enumerate(self.curves):
                axes = figure.add_subplot(rows, style.PANELS_IN_A_ROW, index + 1)
                ours, ci95, theirs = 100 * np.array(
                    [curve[k] for k in ("prr", "prr_ci95", "published")], float
                )
                axes.errorbar(
                    curve["distances_m"], ours, ci95, zorder=3, ms=3, **style.line_style(0)
                )
                axes.plot(curve["distances_m"], theirs, **style.line_style(1))
                axes.set(xlabel="Distance (m)", ylabel="PRR (%)", ylim=(0, 102))
                axes.set_title(curve["name"], fontsize=9)
            credits = dict.fromkeys(f"{curve['credit']}." for curve in self.curves)
            figure.supxlabel("\n".join(credits), fontsize=8, color=style.GREY)
        return figure

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON, the table and the figure. What they would replace moves to earlier/N."""
        from gym_cv2x.report.style import figure_files

        makers: dict[str, Callable[[], str | bytes]] = {
            "results.json": lambda: as_json(self.to_dict()),
            "report.md": lambda: self._document().markdown(),
            **figure_files("figure", self.plot),
        }
        write_keeping_earlier(Path(folder).expanduser(), makers)

    def __repr__(self) -> str:
        return self._document().text()

    def _document(self) -> Document:
        header = [
            "Case",
            "To (m)",
            "Mean",
            "Mean size",
            "Largest",
            "At (m)",
            "Tolerance",
            "Busy (%): ours, theirs",
            "Holds",
        ]
        rows = [
            [
                curve["name"],
                f"{curve['judged_to_m']:g}",
                estimate(
                    curve["mean_difference"], curve["mean_difference_ci95"], scale=100, signed=True
                ),
                estimate(curve["mean_absolute_difference"], scale=100),
                estimate(curve["largest_difference"], scale=100, signed=True),
                f"{curve['largest_at_m']:g}",
                " and ".join(f"{100 * limit:g}" for limit in curve["tolerance"]),
                _busy_ratios(curve),
                "yes" if curve["holds"] else "NO",
            ]
            for curve in self.curves
        ]
        table = Table(header, rows, "Our PRR less the published one (pp), over its distances")
        notes = [
            "The tolerances are for the mean size of the difference, and for the largest. A busy "
            f"ratio must be within {BUSY_TOLERANCE:.0%} of theirs."
        ]
        if missed := sum(curve["is_weak"] and not curve["holds"] for curve in self.curves):
            notes.append(
                f"{missed} of the curves with copies miss theirs. That source is a weak check, and "
                "does not decide the exit status."
            )
        notes += dict.fromkeys(f"{curve['credit']}." for curve in self.curves)
        heading = f"Validation on {len(self.seeds)} seeds from {self.seeds[0]}; ± a 95% interval."
        return Document(heading, [table], notes, 1)


def validate(
    *,
    seeds: int | Iterable[int] = 10,
    first_seed: int = 0,
    jobs: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Validation:
    """Run the standard's procedure with the settings of other simulators' published results.

    Args:
        seeds: How many seeds, counted from `first_seed`; or the seeds themselves.
        out: A folder for the table and the figure.

    The other arguments are those of `compare`.

    Returns:
        Their PRR and ours, by distance. Print it for a table; `holds` says whether they agree.
    """
    seed_list = checked_seeds(seeds, first_seed)
    if out is not None:
        make_folder(Path(out).expanduser())
    running = {"seeds": seed_list, "jobs": jobs, "scheduler": scheduler, "progress": progress}
    return saved(Validation(seed_list, [_curve(case, running) for case in CASES]), out)


def _curve(case: Case, running: dict[str, Any]) -> dict[str, Any]:
    comparison = compare([case.policy], reference=case.policy, **case.keywords, **running)
    by_seed = []
    for run in comparison[case.policy]["runs"]:
        pairs, prr = np.diff(run["pairs"], prepend=0), np.array(run["prr_service_by_bin"], float)
        if "links" in run:  # the case counts only some receivers
            pairs = np.array(run["links"])
            prr = run["decoded"] / np.maximum(pairs, 1)
        by_seed.append([np.average(prr[bins], weights=pairs[bins]) for bins in case.bins])
    is_judged = case.distances_m <= case.judged_to_m
    differences = (np.array(by_seed) - case.prr)[:, is_judged]
    difference = differences.mean(axis=0)
    sizes, worst = (abs(difference).mean(), abs(difference).max()), abs(difference).argmax()
    busy = [comparison[case.policy][f"channel_busy_ratio{ending}"] for ending in ("", "_ci95")]
    is_as_busy = case.busy_ratio is None or abs(busy[0] / case.busy_ratio - 1) <= BUSY_TOLERANCE
    return {
        **{name: getattr(case, name) for name in ("name", "credit", "policy", "judged_to_m")},
        "is_weak": case.is_weak,
        "config": comparison.config,
        "distances_m": case.distances_m.tolist(),
        "published": case.prr.tolist(),
        "prr": np.mean(by_seed, axis=0).tolist(),
        "prr_ci95": [half_width(at.tolist()) for at in np.transpose(by_seed)],
        "mean_difference": float(difference.mean()),
        "mean_difference_ci95": half_width(differences.mean(axis=1).tolist()),
        "mean_absolute_difference": float(sizes[0]),
        "largest_difference": float(difference[worst]),
        "largest_at_m": float(case.distances_m[worst]),
        "tolerance": list(case.tolerance),
        **{
            "busy_ratio": busy[0],
            "busy_ratio_ci95": busy[1],
            "published_busy_ratio": case.busy_ratio,
        },
        "holds": bool(np.less_equal(sizes, case.tolerance).all() and is_as_busy),
    }


def _busy_ratios(curve: dict[str, Any]) -> str | None:
    if curve.get("published_busy_ratio") is None:
        return None
    ours = estimate(curve["busy_ratio"], curve["busy_ratio_ci95"], scale=100)
    return f"{ours}, {100 * curve['published_busy_ratio']:.1f}"
