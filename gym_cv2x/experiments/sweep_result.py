"""The result of `sweep`."""

import copy
import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from gym_cv2x.errors import InputError
from gym_cv2x.experiments import sweep_tables as tables
from gym_cv2x.experiments.comparison import Comparison, Entry
from gym_cv2x.experiments.comparison_folder import write_keeping_earlier
from gym_cv2x.experiments.statistics import across
from gym_cv2x.experiments.sweep_plan import Outcome, Plan, RunId
from gym_cv2x.experiments.sweep_store import Store, cannot_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_FORMAT = "gym-cv2x sweep summary"
SUMMARY_VERSION = 1
SAVED_FIGURES = {  # the metric and x of each
    "figure": ("prr_service", None),
    "difference": ("prr_service_difference", None),
    "distance": ("prr_service", "distance_m"),
}


class Sweep:
    """What `sweep` returns and `Sweep.load` reads. Print it for a table."""

    def __init__(self, plan: Plan, outcomes: Mapping[RunId, Outcome]) -> None:
        self._plan, self._outcomes = plan, dict(outcomes)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read a sweep's folder. The sweep may be unfinished, or still running."""
        store = Store.open(Path(folder))
        return cls(store.plan, store.read())

    @property
    def complete(self) -> bool:
        """Whether every run has finished: none failed, and none is still to do."""
        return all("metrics" in self._outcomes.get(run, ()) for run in self._plan.runs())

    @property
    def failures(self) -> list[dict[str, Any]]:
        """Each failed run's value on each axis, `policy`, `seed`, `error` and `traceback`."""
        plan = self._plan
        return [
            plan.labels(run.setting)
            | {"policy": plan.policies[run.policy].label, "seed": run.seed}
            | self._outcomes[run]
            for run in plan.runs()
            if "error" in self._outcomes.get(run, ())
        ]

    def to_dataframe(self, *, by_seed: bool = False) -> pd.DataFrame:
        """One row for each setting, policy, metric and distance; with `by_seed`, each seed too."""
        table = tables.tidy(self, by_seed=by_seed)
        numbers = [name for name in ("distance_m", "mean", "ci95", "value") if name in table.header]
        return pd.DataFrame(table.rows, columns=table.header).astype(dict.fromkeys(numbers, float))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        plan = self._plan
        results = [
            {**plan.labels(group.setting), "setting": group.setting, "seeds": group.seeds}
            | {"may_keep" if key == "allow_keep" else key: v for key, v in group.result.items()}
            for group in self._groups
            if plan.policies[group.policy].listed
        ]
        summary = {
            "format": SUMMARY_FORMAT,
            "format_version": SUMMARY_VERSION,
            "package_version": plan.package_version,
            "axes": plan.axes,
            "settings": [dataclasses.asdict(setting) for setting in plan.settings],
            "seeds": plan.seeds,
            "complete": self.complete,
            "results": results,
            "failures": self.failures,
        }
        return copy.deepcopy(summary)

    def comparison(self, **where: Any) -> Comparison:
        """One setting, such as `sub_bands=2`, as `compare` returns it.

        It holds the policies that finished any run there, on the seeds that all of them finished.
        """
        plan = self._plan
        setting, *others = plan.settings_where(where)
        if others:
            axes = plan.varying_axes([setting, *others])
            raise InputError(f"Name one setting: give a value for {' and '.join(axes)}.")
        groups = [group for group in self._groups if group.setting == setting]
        listed = [group.policy for group in groups if plan.policies[group.policy].listed]
        seeds = self._seeds_finished(setting, [*listed, plan.baseline])
        if not listed or not seeds:
            raise InputError("In this setting, no seed is finished by the policies and K = 30.")
        return copy.deepcopy(self._comparison(setting, listed, seeds))

    def plot(
        self,
        metric: str = "prr_service",
        *,
        x: str | None = None,
        distance_m: float | None = None,
        out: str | os.PathLike[str] | None = None,
        **where: Any,
    ) -> "Figure":
        """A matplotlib figure with 95% intervals, and a panel for each value of the other axes.

        Args:
            metric: Any in the column `metric` of `to_dataframe`.
            x: An axis of the sweep, "policy" or "distance_m". By default the longest axis.
            distance_m: Where to read a metric that goes by distance. By default at `awareness_m`.
            out: A .png or .pdf file to write it to.
            **where: Show only the settings with these values, such as `scenario="urban"`.
        """
        from gym_cv2x.plots.comparison import write_figure
        from gym_cv2x.plots.sweep import plot_sweep

        figure = plot_sweep(self, metric, x, distance_m, where)
        if out is not None:
            write_figure(figure, Path(out).expanduser())
        return figure

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `sweep(out=folder)` does. A folder that holds another sweep is refused."""
        store = Store.begin_or_resume(Path(folder), self._plan)
        stored = store.read(skip_damaged=True)
        for run, outcome in self._outcomes.items():
            if "metrics" not in stored.get(run, ()):
                store.write(run, outcome)
                stored[run] = outcome
        Sweep(self._plan, stored)._publish(store.folder)

    def __repr__(self) -> str:
        return tables.as_text(self)

    def _publish(self, folder: Path) -> None:
        """Write the tables and figures, which can all be made again from the runs."""
        from gym_cv2x.plots import style

        makers: dict[str, Callable[[], str | bytes]] = {
            "seeds.csv": lambda: tables.tidy(self, by_seed=True).csv(),
            "results.csv": lambda: tables.tidy(self, by_seed=False).csv(),
            "tables.md": lambda: tables.as_markdown(self),
            "tables.tex": lambda: tables.as_latex(self),
        }
        for name, (metric, x) in SAVED_FIGURES.items() if self._groups else ():
            try:
                figure = self.plot(metric, x=x)
            except InputError as error:
                logging.getLogger("gym_cv2x").warning("No %s.png was drawn. %s", name, error)
                continue
            for suffix in style.FIGURE_FORMATS:
                makers[f"{name}.{suffix}"] = functools.partial(style.figure_bytes, figure, suffix)
        try:
            write_keeping_earlier(folder, makers)
        except OSError as error:
            raise cannot_write(folder, error) from None

    @functools.cached_property
    def _groups(self) -> list[tables.Group]:
        """Each policy in each setting, if it finished any seed there."""
        return [
            tables.Group(
                setting, policy, seeds, self._comparison(setting, [policy], seeds).results[0]
            )
            for setting in range(len(self._plan.settings))
            for policy in range(len(self._plan.policies))
            if (seeds := self._seeds_finished(setting, [policy]))
        ]

    def _metrics(self, setting: int, policy: int, seed: int) -> Any:
        return self._outcomes.get(RunId(setting, policy, seed), {}).get("metrics")

    def _seeds_finished(self, setting: int, policies: list[int]) -> list[int]:
        return [
            seed
            for seed in self._plan.seeds
            if all(self._metrics(setting, policy, seed) for policy in policies)
        ]

    def _comparison(self, setting: int, policies: list[int], seeds: list[int]) -> Comparison:
        plan, place = self._plan, self._plan.settings[setting]
        entries = []
        for index in policies:
            policy, runs = plan.policies[index], [self._metrics(setting, index, s) for s in seeds]
            may_keep = policy.keeps or place.config["allow_keep"]
            entries.append(Entry(policy.label, may_keep, policy.centralised, runs))
        unknown = across(entries[0].runs[:1], lambda _: None)  # where K = 30 has not finished
        return Comparison(
            scenario=place.scenario,
            trace_sha256=place.trace_sha256,
            config=place.config,
            distances_m=place.distances_m,
            seeds=seeds,
            adoption=place.adoption,
            package_version=plan.package_version,
            entries=entries,
            features={plan.policies[i].label: plan.policies[i].features for i in policies},
            baseline_runs=[self._metrics(setting, plan.baseline, s) or unknown for s in seeds],
        )
