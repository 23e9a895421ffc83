"""The tables of a comparison or a sweep, and the words around them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from gym_cv2x.config.classes import WHOLE_FLEET
from gym_cv2x.config.protocols import traits_of
from gym_cv2x.config.tasks.task import PRR
from gym_cv2x.experiments.plan import shown
from gym_cv2x.experiments.results import DIFFERENCE, Group, Results
from gym_cv2x.measure.metric import SCORE
from gym_cv2x.report import notes
from gym_cv2x.report.columns import Column, label_of
from gym_cv2x.report.standings import Standings
from gym_cv2x.report.table import Cell, Document, Table

if TYPE_CHECKING:
    import pandas as pd

SIGNIFICANT_DIGITS = 3  # of the largest value of a user's metric
_LOSSES = "Messages lost (%) within {}, by cause"


_WORST = Column("worst 5% (%)", "prr_worst_5_percent")
_AGE = Column("age (ms)", "age_of_information_s", 0, 1000)
_LONG_GAP = Column("99.9% gap (ms)", "gap_p999_s", 0, 1000)
_SIDELINK = "Latency within {}, the range at which PRR falls to 90%, and what a vehicle uses"
_SIDELINK_COLUMNS = [
    Column("latency (ms)", "latency_mean_s", 1, 1000),
    Column("99% (ms)", "latency_p99_s", 0, 1000),
    Column("dropped (%)", "dropped_share"),
    Column("range (m)", "range_90_m", 0, 1),
    Column("airtime (%)", "airtime_share", 2),
    Column("of the pool (%)", "channel_occupancy_ratio", 2),
    Column("energy (mJ/s)", "energy_j_per_s", 2, 1000),
]
_COPIES = Column("copies sent", "transmissions_per_packet", 2, 1)
_WHOLE_GROUP = Column("whole group (%)", "group_delivery_share")


def tidy(results: Results, *, by_seed: bool, of_sweep: bool) -> Table:
    """A row for each setting, policy, metric and distance; with `by_seed`, for each seed too."""
    axes = results.plan.axes if of_sweep else []
    rows: list[Sequence[Cell]] = []
    has_classes = any(group.classes for group in results.groups)
    for name, group in [
        each for g in results.groups for each in [(WHOLE_FLEET, g), *g.classes.items()]
    ]:
        labels = results.plan.labels(group.setting)
        who = (*(labels[axis] for axis in axes), group.label, group.may_keep, group.centralised)
        who += (name,) * has_classes
        if by_seed:
            measured = [row for row in group if not row.metric.endswith(DIFFERENCE)]
            for index, seed in enumerate(group.seeds):
                rows += [(*who, seed, r.metric, r.distance_m, r.values[index]) for r in measured]
        else:
            who += (len(group.seeds),) * of_sweep
            rows += [(*who, r.metric, r.distance_m, r.mean, r.ci95) for r in group]
    # In a sweep, `allow_keep` may be the name of an axis.
    header = [*axes, "policy", "may_keep" if of_sweep else "allow_keep", "centralised"]
    header += ["class"] * has_classes
    header += ["seed"] if by_seed else ["seeds"] * of_sweep
    header += ["metric", "distance_m", *(["value"] if by_seed else ["mean", "ci95"])]
    return Table(header, rows)


def as_dataframe(table: Table) -> "pd.DataFrame":
    import pandas as pd

    numbers = [name for name in ("distance_m", "mean", "ci95", "value") if name in table.header]
    return pd.DataFrame(table.rows, columns=table.header).astype(dict.fromkeys(numbers, float))


def of_comparison(results: Results) -> Document:
    """Every metric of one setting."""
    (setting,) = results.plan.settings
    reach, reference = f"{setting.distances_m[-1]:g} m", results.plan.reference
    stride = math.ceil(len(setting.distances_m) / notes.MAX_DISTANCE_COLUMNS)

    def by_distance(metric: str, digits: int = 1) -> list[Column]:
        indices = reversed(range(len(setting.distances_m) - 1, -1, -stride))
        return [Column(f"{setting.distances_m[i]:g} m", metric, digits, 100, i) for i in indices]

    def paired(metric: str) -> Column:
        return Column(f"vs {reference}", metric + DIFFERENCE, 2)

    title = f"PRR service (%) within each distance, and the paired difference (pp) at {reach}"
    printed = {title: [*by_distance("prr_service"), paired("prr_service")]}
    printed |= _own_metrics(results, reach)
    if setting.has_others:
        printed[f"PRR service (%) within {reach} by sender, and the paired difference (pp)"] = [
            *(Column("adopters", "prr_adopters"), paired("prr_adopters")),
            *(Column("others", "prr_others"), paired("prr_others")),
        ]
    without_interference = Column("PRR without interference", "prr_no_interference")
    printed[_LOSSES.format(reach)] = [*_loss_columns(results), without_interference]
    title = f"PRR of the worst senders, inter-packet gap and age of information within {reach}"
    printed[f"{title}; channel busy ratio"] = [
        _WORST,
        Column("mean gap (ms)", "gap_mean_s", 0, 1000),
        Column("99% gap (ms)", "gap_p99_s", 0, 1000),
        _LONG_GAP,
        _AGE,
        Column("busy (%)", "channel_busy_ratio"),
        *[Column("kept (%)", "kept_share", 0)] * any(group.may_keep for group in results.groups),
    ]
    if has_packet_traffic(results):
        printed[_SIDELINK.format(reach)] = _SIDELINK_COLUMNS + _feedback_columns(results)
    saved = {
        f"Paired difference to {reference} (pp) of PRR within each distance": by_distance(
            "prr_service_difference", 2
        ),
        "PRR service (%) in the distance bin that ends at each distance": by_distance(
            "prr_service_by_bin"
        ),
    }
    if setting.config["sub_bands"] > 1 or has_packet_traffic(results):
        saved["PRR raw (%) within each distance"] = by_distance("prr_raw")
    others = [_WORST, _AGE, _LONG_GAP]
    others += [_SIDELINK_COLUMNS[0], _SIDELINK_COLUMNS[-1]] * has_packet_traffic(results)
    saved[f"Paired differences to {reference} of other metrics, within {reach}"] = [
        Column(
            each.heading.replace("%)", "pp)"), each.metric + DIFFERENCE, each.digits + 1, each.scale
        )
        for each in others
    ]
    tables = [_table(results, *titled) for titled in (printed | saved).items()]
    scores = Standings(results).tables() if notes.known_task(setting) else []
    scores += _by_class(results, reach)
    heading, said = notes.comparison_heading(results.plan), notes.notes(results)
    said += notes.on_one_setting(setting)
    return Document(heading, scores + tables, said, len(scores) + len(printed))


def of_sweep(results: Results) -> Document:
    """The main metrics of every setting."""
    settings = results.plan.settings
    reaches_m = {setting.distances_m[-1] for setting in settings}
    reach = f"{reaches_m.pop():g} m" if len(reaches_m) == 1 else "awareness_m"
    service = [
        Column("PRR (%)", "prr_service"),
        Column(f"vs {results.plan.reference} (pp)", "prr_service_difference", 2),
    ]
    if any(setting.has_others for setting in settings):
        service += [Column("adopters (%)", "prr_adopters"), Column("others (%)", "prr_others")]
    else:
        service += [_WORST, _AGE]
    tables = [
        _table(results, f"PRR service within {reach}, and its paired difference", service),
        _table(results, _LOSSES.format(reach), _loss_columns(results)),
    ]
    if has_packet_traffic(results):
        columns = _SIDELINK_COLUMNS + _feedback_columns(results)
        tables.insert(1, _table(results, _SIDELINK.format(reach), columns))
    own = _own_metrics(results, reach)
    task = notes.known_task(settings[0])
    if task and task.score != PRR:
        digits, scale = task.score.digits, task.score.scale
        versus = Column(f"vs {results.plan.reference}", SCORE + DIFFERENCE, digits, scale)
        own[f"The task's score: {task.score.heading}"] = [
            Column(SCORE, SCORE, digits, scale),
            versus,
        ]
    tables[1:1] = [_table(results, *titled) for titled in own.items()]
    tables[1:1] = by_class = _by_class(results, reach)
    shown_tables = tables if results.groups else []
    heading, printed = (
        notes.sweep_heading(results.plan),
        1 + len(by_class) + len(own) + has_packet_traffic(results),
    )
    return Document(heading, shown_tables, notes.notes(results), printed)


def classes_with_links(group: Group) -> list[str]:
    """The others only listen or jam, or had no vehicle."""
    return [name for name, own in group.classes.items() if own.rows["pairs"][-1].mean]


def _by_class(results: Results, reach: str) -> list[Table]:
    """None without classes."""
    if not any(group.classes for group in results.groups):
        return []
    versus = Column(f"vs {results.plan.reference}", "prr_service" + DIFFERENCE, 2)
    columns = [Column("PRR (%)", "prr_service"), versus, _AGE, _LONG_GAP]
    columns += [_SIDELINK_COLUMNS[0], _SIDELINK_COLUMNS[4]] * has_packet_traffic(results)
    columns += _feedback_columns(results)
    columns += [each for own in _own_metrics(results, reach).values() for each in own]
    title = "By the sender's class, each within its own range, with the paired difference (pp)"
    return [_table(results, title, columns, by_class=True)]


def _own_metrics(results: Results, reach: str) -> dict[str, list[Column]]:
    """One table's title and columns; or nothing, if the user has no metric."""
    rows = (row for name in results.plan.metrics for g in results.groups for row in g.rows_of(name))
    columns, goes_by_distance = [], False
    for metric in dict.fromkeys(rows):
        last = [group.rows[metric][-1] for group in results.groups if metric in group.rows]
        largest = max(abs(row.mean or 0) for row in last) or 1
        digits = min(max(SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(largest)), 0), 12)
        versus = Column(f"vs {results.plan.reference}", metric + DIFFERENCE, digits + 1, 1)
        columns += [Column(metric, metric, digits, 1), versus]
        goes_by_distance |= last[0].distance_m is not None
    title = "Further metrics, each with its paired difference"
    return {title + f"; lists at {reach}" * goes_by_distance: columns} if columns else {}


def _feedback_columns(results: Results) -> list[Column]:
    """Only where there is feedback, or a group."""
    has_feedback = any(each.config.get("feedback_period_slots") for each in results.plan.settings)
    has_groups = any(_WHOLE_GROUP.metric in group.shapes for group in results.groups)
    return [_COPIES] * has_feedback + [_WHOLE_GROUP] * has_groups


def has_packet_traffic(results: Results) -> bool:
    return any(traits_of(each.config).has_packet_traffic for each in results.plan.settings)


def _loss_columns(results: Results) -> list[Column]:
    causes = max(
        (traits_of(setting.config).causes_of_loss for setting in results.plan.settings), key=len
    )
    return [Column(cause.replace("_", " "), f"loss_{cause}", 2) for cause in causes]


def _table(
    results: Results, title: str, columns: Sequence[Column], by_class: bool = False
) -> Table:
    plan = results.plan
    axes = plan.varying_axes(range(len(plan.settings)))
    counted = [] if results.is_complete else ["seeds"]
    groups: list[tuple[list[str], Group]] = [([], group) for group in results.groups]
    if by_class:  # within a setting, the policies of one class stand together
        groups = [
            ([name], g.classes[name]) for g in results.groups for name in classes_with_links(g)
        ]
        groups.sort(key=lambda each: (each[1].setting, each[0]))
    rows: list[list[Cell]] = [
        [
            *(shown(plan.settings[group.setting].value(axis)) for axis in axes),
            *name,
            label_of(group),
            *(len(group.seeds) for _ in counted),
            *(column.cell(group) for column in columns),
        ]
        for name, group in groups
    ]
    header = [
        *axes,
        *["class"] * by_class,
        "policy",
        *counted,
        *(column.heading for column in columns),
    ]
    return Table(header, rows, title, label_columns=len(axes) + by_class + 1)
