"""The tables of a sweep."""

import collections
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gym_cv2x.config import Config
from gym_cv2x.experiments.comparison_format import CAUSES
from gym_cv2x.experiments.comparison_tables import Column, label, release_note
from gym_cv2x.experiments.sweep_plan import Plan, RunId, assignments, shown
from gym_cv2x.experiments.tables import Cell, Table, markdown_text, paragraph

if TYPE_CHECKING:
    from gym_cv2x.experiments.sweep_result import Sweep

ROWS_ON_A_PAGE = 48  # LaTeX does not break a table
MOST_FAILURES_SHOWN = 5
MOST_ERROR_CHARACTERS = 300


class Group(NamedTuple):
    """One policy in one setting, over the seeds that it finished."""

    setting: int
    policy: int
    seeds: list[int]
    result: dict[str, Any]  # as in `Comparison.results`

    def estimates(self, plan: Plan) -> Iterator[tuple[str, float | None, Any, Any]]:
        """Metric, distance, mean and half-width."""
        distances_m = plan.settings[self.setting].distances_m
        names = [name for name in self.result if f"{name}_ci95" in self.result]
        means = _values({name: self.result[name] for name in names}, distances_m)
        half_widths = _values({name: self.result[f"{name}_ci95"] for name in names}, distances_m)
        return ((*mean, half[-1]) for mean, half in zip(means, half_widths, strict=True))


def tidy(sweep: "Sweep", *, by_seed: bool) -> Table:
    plan = sweep._plan
    rows: list[Sequence[Cell]] = []
    for group in sweep._groups:
        who = [group.result[name] for name in ("policy", "allow_keep", "centralised")]
        identity = (*plan.labels(group.setting).values(), *who)
        if by_seed:
            distances_m = plan.settings[group.setting].distances_m
            for seed, run in zip(group.seeds, group.result["runs"], strict=True):
                rows += [(*identity, seed, *row) for row in _values(run, distances_m)]
        else:
            rows += [(*identity, len(group.seeds), *row) for row in group.estimates(plan)]
    numbers = ["value"] if by_seed else ["mean", "ci95"]
    header = [*plan.axes, "policy", "may_keep", "centralised", "seed" if by_seed else "seeds"]
    return Table([*header, "metric", "distance_m", *numbers], rows)


def as_text(sweep: "Sweep") -> str:
    notes = "\n".join(map(paragraph, _notes(sweep)))
    table = _tables(sweep)[0].text() if sweep._groups else ""
    return "\n\n".join(filter(None, [paragraph(_common_setting(sweep._plan)), table, notes]))


def as_markdown(sweep: "Sweep") -> str:
    heading, *notes = (
        f"{markdown_text(text)}\n" for text in [_common_setting(sweep._plan), *_notes(sweep)]
    )
    return "\n".join([heading, *(table.markdown() for table in _tables(sweep)), *notes])


def as_latex(sweep: "Sweep") -> str:
    notes = [_common_setting(sweep._plan), *_notes(sweep)]
    pages = [
        dataclasses.replace(table, rows=table.rows[row : row + ROWS_ON_A_PAGE], notes=notes).latex()
        for table in _tables(sweep)
        for row in range(0, len(table.rows), ROWS_ON_A_PAGE)
    ]
    return "\n".join(["% Needs \\usepackage{booktabs}.\n", *pages])


def _values(
    metrics: Mapping[str, Any], distances_m: Sequence[float]
) -> Iterator[tuple[str, float | None, Any]]:
    for name, value in metrics.items():
        if isinstance(value, list):
            yield from zip([name] * len(value), distances_m, value, strict=True)
        elif isinstance(value, dict):
            yield from _values({f"{name}_{part}": value[part] for part in value}, distances_m)
        else:
            yield name, None, value


def _tables(sweep: "Sweep") -> list[Table]:
    settings = sweep._plan.settings
    reaches_m = {setting.distances_m[-1] for setting in settings}
    reach = f"{reaches_m.pop():g} m" if len(reaches_m) == 1 else "awareness_m"
    service = [
        Column("PRR (%)", "prr_service", -1),
        Column("vs K = 30 (pp)", "prr_service_difference", -1, 2),
    ]
    if any(setting.adoption < 1 for setting in settings):
        service += [Column("adopters (%)", "prr_adopters"), Column("others (%)", "prr_others")]
    else:
        service += [
            Column("worst 5% (%)", "prr_worst_5_percent"),
            Column("age (ms)", "age_of_information_s", -1, 0, 1000),
        ]
    losses = [Column(cause.replace("_", " "), "loss", cause, 2) for cause in CAUSES]
    return [
        _table(sweep, f"PRR service within {reach}, and its paired difference", service),
        _table(sweep, f"Messages lost (%) within {reach}, by cause", losses),
    ]


def _table(sweep: "Sweep", title: str, columns: Sequence[Column]) -> Table:
    plan = sweep._plan
    axes = plan.varying_axes(range(len(plan.settings)))
    counted = [] if sweep.complete else ["seeds"]
    rows: list[list[Cell]] = [
        [
            *(shown(plan.settings[group.setting].value(axis)) for axis in axes),
            label(group.result),
            *(len(group.seeds) for _ in counted),
            *(c.cell(group.result) if c.metric in group.result else None for c in columns),
        ]
        for group in sweep._groups
    ]
    header = [*axes, "policy", *counted, *(column.heading for column in columns)]
    return Table(header, rows, title, label_columns=len(axes) + 1)


def _common_setting(plan: Plan) -> str:
    """What all runs share, where it is not the default."""
    defaults = dataclasses.asdict(Config()) | {"adoption": 1.0}
    first = plan.settings[0]
    common = {
        name: first.value(name)
        for name in ["scenario", "adoption", *first.config]
        if first.value(name) != defaults.get(name)
        and all(setting.value(name) == first.value(name) for setting in plan.settings)
    }
    seeds = plan.seeds
    in_a_row = max(seeds) - min(seeds) + 1 == len(seeds)
    counted = f"{len(seeds)} seeds ({'' if in_a_row else 'among '}{min(seeds)} to {max(seeds)})"
    traces = {s.scenario: s.trace_sha256[:12] for s in plan.settings if s.trace_sha256}
    parts = [
        assignments(common),
        counted if len(seeds) > 1 else f"seed {seeds[0]}",
        *(f"{name} has SHA-256 {sha256}" for name, sha256 in traces.items()),
    ]
    return f"Sweep: {'; '.join(filter(None, parts))}."


def _notes(sweep: "Sweep") -> list[str]:
    notes = [
        "Means over the seeds; ± is the half-width of the 95% interval (Student's t)."
        if len(sweep._plan.seeds) > 1
        else "One seed gives no interval."
    ]
    replacing = [group.result for group in sweep._groups if group.result["replaced_share"]]
    if replacing:
        policies = ", ".join(dict.fromkeys(result["policy"] for result in replacing))
        most = max(result["replaced_share"] for result in replacing)
        notes.append(
            f"Up to {100 * most:.3g}% of the choices of {policies} were forbidden, and were "
            "replaced by random allowed ones."
        )
    notes += release_note({policy.label: policy.features for policy in sweep._plan.policies})
    return notes + list(_unfinished(sweep))


def _unfinished(sweep: "Sweep") -> Iterator[str]:
    plan, outcomes = sweep._plan, sweep._outcomes
    runs = list(plan.runs())
    if len(outcomes) < len(runs):
        yield f"{len(runs) - len(outcomes):,} of {len(runs):,} runs are still to do."
    alike: dict[tuple[int, str], list[RunId]] = collections.defaultdict(list)
    for run in runs:
        if "error" in outcomes.get(run, ()):
            alike[run.policy, outcomes[run]["error"]].append(run)
    if alike:
        yield f"{sum(map(len, alike.values())):,} of {len(runs):,} runs failed, and are left out:"
    for (_, error), (first, *others) in list(alike.items())[:MOST_FAILURES_SHOWN]:
        more = f" and {len(others):,} more" if others else ""
        yield f"{plan.describe(first)}{more}: {error[:MOST_ERROR_CHARACTERS]}"
    if len(alike) > MOST_FAILURES_SHOWN:
        yield "The others are listed in Sweep.failures."
