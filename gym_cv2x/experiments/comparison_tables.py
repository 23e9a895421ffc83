"""The tables of a comparison."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gym_cv2x.config import Config
from gym_cv2x.experiments.comparison_format import CAUSES
from gym_cv2x.experiments.tables import Cell, Table, estimate, markdown_text, paragraph

if TYPE_CHECKING:
    from gym_cv2x.experiments.comparison import Comparison

MAX_DISTANCE_COLUMNS = 6
MAX_LISTED_SEEDS = 8
_FLAGS = {"allow_keep": "may keep", "centralised": "centralised"}
_IDENTITY = ("policy", *_FLAGS)


class Column(NamedTuple):
    """A metric and its interval. By default a share, in percent."""

    heading: str
    metric: str
    part: int | str | None = None  # an index of the distances, or a cause of loss
    digits: int = 1
    scale: float = 100

    def cell(self, result: Mapping[str, Any]) -> str:
        value, half_width = result[self.metric], result[f"{self.metric}_ci95"]
        if self.part is not None:
            value, half_width = value[self.part], half_width[self.part]
        signed = self.metric.endswith("_difference")
        return estimate(value, half_width, scale=self.scale, digits=self.digits, signed=signed)


def label(result: Mapping[str, Any]) -> str:
    """A policy's name, and the advantages it had."""
    flags = ", ".join(words for flag, words in _FLAGS.items() if result[flag])
    return f"{result['policy']} ({flags})" if flags else str(result["policy"])


def as_text(comparison: "Comparison") -> str:
    tables = [table.text() for table in _main_tables(comparison)]
    notes = "\n".join(map(paragraph, _notes(comparison)))
    return "\n\n".join([paragraph(setting(comparison)), *tables, notes])


def as_markdown(comparison: "Comparison") -> str:
    tables = [table.markdown() for table in _all_tables(comparison)]
    notes = [f"{markdown_text(note)}\n" for note in _notes(comparison)]
    return "\n".join([f"{markdown_text(setting(comparison))}\n", *tables, *notes])


def as_latex(comparison: "Comparison") -> str:
    """Each caption is complete, since a paper takes only some of the tables."""
    shared = [setting(comparison), *_notes(comparison)]
    tables = [
        dataclasses.replace(table, notes=[*table.notes, *shared]).latex()
        for table in _all_tables(comparison)
    ]
    return "\n".join(["% Needs \\usepackage{booktabs}.\n", *tables])


def tidy_means(comparison: "Comparison") -> Table:
    """One row for each policy, metric and distance."""
    rows: list[list[Cell]] = []
    for result in comparison._shown:
        names = [name for name in result if f"{name}_ci95" in result]
        means = _flat(comparison, {name: result[name] for name in names})
        half_widths = _flat(comparison, {name: result[f"{name}_ci95"] for name in names})
        identity = [result[name] for name in _IDENTITY]
        rows += [[*identity, *row, ci[-1]] for row, ci in zip(means, half_widths, strict=True)]
    return Table([*_IDENTITY, "metric", "distance_m", "mean", "ci95"], rows)


def tidy_seeds(comparison: "Comparison") -> Table:
    """One row for each policy, seed, metric and distance."""
    rows = [
        [*(result[name] for name in _IDENTITY), seed, *row]
        for result in comparison._shown
        for seed, run in zip(comparison.seeds, result["runs"], strict=True)
        for row in _flat(comparison, run)
    ]
    return Table([*_IDENTITY, "seed", "metric", "distance_m", "value"], rows)


def setting(comparison: "Comparison") -> str:
    """What was run, in a sentence or two."""
    config, sha256 = comparison.config, comparison.trace_sha256
    source = f"Trace {comparison.scenario} (SHA-256 {sha256[:12]})" if sha256 else None
    said = ("duration_s", "warmup_s", "sub_bands", *(["wrap_around"] if sha256 else []))
    defaults = dataclasses.asdict(Config())
    changed = ", ".join(
        f"{name}={value:.12g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in sorted(config.items())
        if name not in said and value != defaults.get(name)
    )
    return (
        f"{source or f'Scenario {comparison.scenario}'}, F = {config['sub_bands']}; "
        f"{config['duration_s']:g} s after {config['warmup_s']:g} s of warm-up; "
        f"{_seeds(comparison.seeds)}{changed and f'; {changed}'}."
    )


def _seeds(seeds: list[int]) -> str:
    if len(seeds) == 1:
        return f"seed {seeds[0]}"
    if seeds == list(range(seeds[0], seeds[0] + len(seeds))):
        return f"{len(seeds)} seeds ({seeds[0]} to {seeds[-1]})"
    more = ", …" if len(seeds) > MAX_LISTED_SEEDS else ""
    return f"{len(seeds)} seeds ({', '.join(map(str, seeds[:MAX_LISTED_SEEDS]))}{more})"


def _main_tables(comparison: "Comparison") -> list[Table]:
    reach = f"{comparison.distances_m[-1]:g} m"
    by_distance = [
        *_by_distance(comparison, "prr_service"),
        Column("vs K = 30", "prr_service_difference", -1, 2),
    ]
    adoption = [
        Column("adopters", "prr_adopters"),
        Column("vs K = 30", "prr_adopters_difference", None, 2),
        Column("others", "prr_others"),
        Column("vs K = 30", "prr_others_difference", None, 2),
    ]
    losses = [
        *(Column(cause.replace("_", " "), "loss", cause, 2) for cause in CAUSES),
        Column("PRR without interference", "prr_no_interference", -1),
    ]
    service = [
        Column("worst 5% (%)", "prr_worst_5_percent"),
        Column("mean gap (ms)", "gap_mean_s", -1, 0, 1000),
        Column("99% gap (ms)", "gap_p99_s", -1, 0, 1000),
        Column("99.9% gap (ms)", "gap_p999_s", -1, 0, 1000),
        Column("age (ms)", "age_of_information_s", -1, 0, 1000),
        Column("busy (%)", "channel_busy_ratio"),
    ]
    if any(result["allow_keep"] for result in comparison.results):
        service.append(Column("kept (%)", "kept_share", None, 0))
    prr_title = f"PRR service (%) within each distance, and the paired difference (pp) at {reach}"
    tables = [
        _table(comparison, prr_title, by_distance),
        _table(comparison, f"Messages lost (%) within {reach}, by cause", losses),
        _table(
            comparison,
            f"PRR of the worst senders, inter-packet gap and age of information within {reach}; "
            "channel busy ratio",
            service,
        ),
    ]
    if comparison.adoption < 1:
        title = f"PRR service (%) within {reach} by sender, and the paired difference (pp)"
        tables.insert(1, _table(comparison, title, adoption))
    return tables


def _all_tables(comparison: "Comparison") -> list[Table]:
    titles = {
        "prr_service_difference": "Paired difference to K = 30 (pp) of PRR within each distance",
        "prr_service_by_bin": "PRR service (%) in the distance bin that ends at each distance",
    }
    if comparison.config["sub_bands"] > 1:
        titles["prr_raw"] = "PRR raw (%) within each distance"
    return _main_tables(comparison) + [
        _table(comparison, title, _by_distance(comparison, metric))
        for metric, title in titles.items()
    ]


def _table(comparison: "Comparison", title: str, columns: Sequence[Column]) -> Table:
    rows = [
        [label(result), *(column.cell(result) for column in columns)]
        for result in comparison._shown
    ]
    return Table(["policy", *(column.heading for column in columns)], rows, title)


def _by_distance(comparison: "Comparison", metric: str) -> list[Column]:
    distances_m = comparison.distances_m
    stride = math.ceil(len(distances_m) / MAX_DISTANCE_COLUMNS)
    digits = 2 if metric.endswith("_difference") else 1
    return [
        Column(f"{distances_m[index]:g} m", metric, index, digits)
        for index in reversed(range(len(distances_m) - 1, -1, -stride))
    ]


def release_note(features: Mapping[str, list[str]]) -> list[str]:
    """Names the policies that know more than K = 30 does, if there are any."""
    readers = ", ".join(policy for policy in features if "released" in features[policy])
    return [f"Hears which reservations are ending, as K = 30 does not: {readers}."] * bool(readers)


def _notes(comparison: "Comparison") -> list[str]:
    results = comparison._shown
    notes = [
        "Means over the seeds, each ± the half-width of its 95% interval (Student's t)."
        if len(comparison.seeds) > 1
        else "One seed gives no interval."
    ]
    if comparison.adoption < 1:
        notes.append(
            f"{100 * comparison.adoption:g}% of the vehicles, the adopters, run the policy, and "
            "the others run K = 30. Columns not named for either cover the whole fleet."
        )
    if any(result["allow_keep"] for result in results):
        notes.append("May keep: allowed to stay on its subchannel, which the paper forbids.")
    if any(result["centralised"] for result in results):
        notes.append("Centralised: reads more than a vehicle could measure.")
    notes += release_note(comparison.features or {})
    notes += [
        f"{100 * result['replaced_share']:.3g}% of the choices of {result['policy']} were "
        "forbidden, and were replaced by random allowed ones."
        for result in results
        if result["replaced_share"]
    ]
    if any(None in run["prr_service"] for run in comparison.baseline_runs):
        notes.append(
            "Some seeds had no two vehicles within some distance, and are left out there. "
            "A dash: no seed had."
        )
    if len(comparison.distances_m) > MAX_DISTANCE_COLUMNS:
        notes.append(f"The JSON and CSV hold all {len(comparison.distances_m)} distances.")
    return notes


def _flat(comparison: "Comparison", metrics: Mapping[str, Any]) -> Iterator[list[Cell]]:
    """Rows of metric, distance and value."""
    for name, value in metrics.items():
        if isinstance(value, dict):
            for part, item in value.items():
                yield [f"{name}_{part}", None, item]
        elif isinstance(value, list):
            for distance_m, item in zip(comparison.distances_m, value, strict=True):
                yield [name, distance_m, item]
        else:
            yield [name, None, value]
