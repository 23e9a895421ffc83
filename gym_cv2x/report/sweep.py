"""The result of `sweep`."""

import copy
import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from gym_cv2x import formats
from gym_cv2x.errors import InputError, WriteError
from gym_cv2x.experiments.plan import Plan, RunId, RunOutcome
from gym_cv2x.experiments.results import Results
from gym_cv2x.experiments.store import RUNS_ARE_SAFE, Store
from gym_cv2x.report import tables
from gym_cv2x.report.comparison import Comparison
from gym_cv2x.report.folder import write_keeping_earlier

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SAVED_FIGURES = {  # the metric and x of each
    "figure": ("prr_service", None),
    "difference": ("prr_service_difference", None),
    "distance": ("prr_service", "distance_m"),
    "age": ("age_of_information_s", None),  # only of protocols whose rate and latency can vary
}


class Sweep:
    """What `sweep` returns and `Sweep.load` reads. Print it for a table."""

    def __init__(self, plan: Plan, outcomes: Mapping[RunId, RunOutcome]) -> None:
        self._table = Results(plan, outcomes)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read a sweep's folder. The sweep may be unfinished, or still running."""
        store = Store.open(Path(folder).expanduser())
        return cls(store.plan, store.read())

    @property
    def complete(self) -> bool:
        """Whether every run has finished: none failed, and none is still to do."""
        return self._table.is_complete

    @property
    def failures(self) -> list[dict[str, Any]]:
        """Each failed run's value on each axis, `policy`, `seed`, `error` and `traceback`."""
        plan = self._table.plan
        return [
            plan.labels(run.setting)
            | {"policy": plan.policies[run.policy].label, "seed": run.seed}
            | self._table.outcomes[run]
            for run in plan.runs()
            if "error" in self._table.outcomes.get(run, ())
        ]

    def to_dataframe(self, *, by_seed: bool = False) -> "pd.DataFrame":
        """One row for each setting, policy, metric and distance; with `by_seed`, each seed too."""
        return tables.as_dataframe(tables.tidy(self._table, by_seed=by_seed, of_sweep=True))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        plan = self._table.plan
        results = [
            {**plan.labels(group.setting), "setting": group.setting, "seeds": group.seeds}
            | {"may_keep" if key == "allow_keep" else key: v for key, v in group.summary().items()}
            for group in self._table.groups
            if plan.policies[group.policy].listed
        ]
        summary = {
            **formats.SWEEP_SUMMARY.header(),
            "package_version": plan.package_version,
            "axes": plan.axes,
            "settings": [dataclasses.asdict(setting) for setting in plan.settings],
            "seeds": plan.seeds,
            "reference": plan.reference,
            "complete": self.complete,
            "results": results,
            "failures": self.failures,
            "assumptions": {each.label: each.assumed for each in plan.policies if each.assumed},
        }
        return copy.deepcopy(summary)

    def comparison(self, **where: Any) -> Comparison:
        """The setting that `where` names, such as `sub_bands=2`, as `compare` returns it.

        It holds the policies that finished any run there, on the seeds that all of them finished.
        """
        plan = self._table.plan
        setting, *others = plan.settings_where(where)
        if others:
            axes = plan.varying_axes([setting, *others])
            raise InputError(f"Name one setting: give a value for {' and '.join(axes)}.")
        return Comparison.of(self._table, setting)

    def plot(
        self,
        metric: str = "prr_service",
        *,
        x: str | None = None,
        distance_m: float | None = None,
        vehicle_class: str | None = None,
        out: str | os.PathLike[str] | None = None,
        **where: Any,
    ) -> "Figure":
        """A matplotlib figure with 95% intervals, and a panel for each value of the other axes.

        Args:
            metric: Any in the column `metric` of `to_dataframe`.
            x: An axis of the sweep, "policy" or "distance_m". By default the longest axis.
            distance_m: Where to read a metric that goes by distance. By default at `awareness_m`.
            vehicle_class: Draw only the packets of this class.
            out: A .png or .pdf file to write it to.
            **where: Show only the settings with these values, such as `scenario="urban"`.
        """
        from gym_cv2x.report.style import write_figure
        from gym_cv2x.report.sweep_figure import plot_sweep

        table = self._table.of_class(vehicle_class)
        return write_figure(plot_sweep(table, metric, x, distance_m, where), out)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `sweep(out=folder)` does. A folder that holds another sweep is refused."""
        store = Store.resuming(Path(folder).expanduser(), self._table.plan)
        outcomes = store.merge(self._table.outcomes)
        is_all = outcomes == self._table.outcomes
        _publish(self._table if is_all else Results(store.plan, outcomes), store.folder)

    def __repr__(self) -> str:
        return tables.of_sweep(self._table).text()


def _publish(results: Results, folder: Path) -> None:
    """Write the tables and figures, which can all be made again from the runs."""
    from gym_cv2x.report import style
    from gym_cv2x.report.sweep_figure import plot_sweep

    document = tables.of_sweep(results)
    makers: dict[str, Callable[[], str | bytes]] = {
        "seeds.csv": lambda: tables.tidy(results, by_seed=True, of_sweep=True).csv(),
        "results.csv": lambda: tables.tidy(results, by_seed=False, of_sweep=True).csv(),
        "tables.md": document.markdown,
        "tables.tex": document.latex,
    }
    for name, (metric, x) in SAVED_FIGURES.items() if results.groups else ():
        if name == "age" and not tables.has_packet_traffic(results):
            continue
        try:
            figure = plot_sweep(results, metric, x, None, {})
        except InputError as error:
            logging.getLogger("gym_cv2x").warning("No %s.png was drawn. %s", name, error)
            continue
        for suffix in style.FIGURE_FORMATS:
            makers[f"{name}.{suffix}"] = functools.partial(style.figure_bytes, figure, suffix)
    try:
        write_keeping_earlier(folder, makers)
    except WriteError as error:
        error.advice = f"{error.advice} {RUNS_ARE_SAFE}".strip()
        raise
