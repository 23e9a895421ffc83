"""The results of `reproduce` as tables to read."""

import math
from collections.abc import Iterable, Sequence

from gym_cv2x.report.table import Cell, Document, Table, estimate, markdown_text
from gym_cv2x.studies.paper import values as paper
from gym_cv2x.studies.paper.claims import RULE
from gym_cv2x.studies.paper.records import Record

_DISTANCES = [f"{distance_m} m" for distance_m in paper.DISTANCES_M]


def where(records: Sequence[Record], **wanted: object) -> list[Record]:
    return [record for record in records if all(record[key] == wanted[key] for key in wanted)]


def curve_name(k: int, sub_bands: int = 1, variant: str = "service") -> str:
    if sub_bands > 1:
        return f"K = {k}, F = {sub_bands}, {variant}"
    nickname = {paper.GREEDY_K: " (greedy)", paper.RANDOM_K: " (random)"}.get(k, "")
    return f"K = {k}, F = 1{nickname}"


def percent(record: Record, name: str, digits: int = 1, *, signed: bool = False) -> str:
    return estimate(record[name], record[f"{name}_ci95"], scale=100, digits=digits, signed=signed)


def method(results: Record) -> str:
    """One sentence on what was run."""
    seeds = len(results["seeds"])
    return (
        f"{'Quick run, not for publication. ' if results['quick'] else ''}"
        f"Simulated on the traffic '{results['scenario']}': "
        f"{results['vehicles']:,.0f} vehicles, each with "
        f"{results['neighbours'][-1]:.0f} others within {paper.DISTANCES_M[-1]} m; "
        f"{results['config']['duration_s']:g} s; "
        + (f"{seeds} seeds, with 95% intervals." if seeds > 1 else "one seed, so no intervals.")
    )


def tables(results: Record) -> dict[str, Table]:
    """By the name of the records that each shows."""
    return {
        "figure_4": _figure_4(results),
        "claims": _claims(results["claims"]),
        "best_k": _best_k(results["best_k"]),
        "loss": _loss(results["loss"]),
        "mild_shadowing": _mild_shadowing(results["mild_shadowing"]),
    }


def document(results: Record) -> Document:
    return Document(method(results), list(tables(results).values()))


def as_markdown(results: Record, figures: Iterable[str]) -> str:
    parts = ["# The paper, reproduced\n", markdown_text(method(results)) + "\n"]
    parts += [f"## {table.markdown()}" for table in tables(results).values()]
    return "\n".join([*parts, "## Figures\n", *(f"![{name}]({name}.png)\n" for name in figures)])


def as_csv(records: Sequence[Record]) -> str:
    return Table(list(records[0]), [list(record.values()) for record in records]).csv()


def _figure_4(results: Record) -> Table:
    rows: list[list[Cell]] = []
    for curve in paper.FIGURE_4:
        points = where(results["figure_4"], **curve._asdict())
        rows += [
            [curve_name(*curve), "paper", *(estimate(at["paper"], scale=100) for at in points)],
            ["", "ours", *(percent(at, "prr") for at in points)],
            ["", "error", *(estimate(at["error"], scale=100, signed=True) for at in points)],
        ]
    error = percent(results, "mean_absolute_error", 2)
    note = f"Mean absolute error over the {len(results['figure_4'])} values: {error} pp."
    return Table(["Curve", "", *_DISTANCES], rows, "Fig. 4: PRR in %, error in pp", [note], 2)


def _claims(claims: Sequence[Record]) -> Table:
    rows = []
    for claim in claims:
        digits = _digits(claim["paper"]) if claim["unit"] == "%" else 2
        reported = "> 0" if claim["paper"] is None else estimate(claim["paper"], digits=digits)
        ours = estimate(claim["value"], claim["value_ci95"], digits=digits)
        rows.append(
            [claim["claim"], claim["kind"], claim["unit"], reported, ours, claim["verdict"]]
        )
    title = "Claims: PRR service within 300 m and K = 30, unless stated"
    return Table(["Claim", "Kind", "Unit", "Paper", "Ours", "Verdict"], rows, title, [RULE], 3)


def _best_k(records: Sequence[Record]) -> Table:
    rows = []
    for sub_bands in dict.fromkeys(record["sub_bands"] for record in records):
        points = where(records, sub_bands=sub_bands)
        leads = [percent(at, "lead_of_20_to_35", 2, signed=True) for at in points]
        rows += [
            [f"F = {sub_bands}", "best K", *(at["best_k"] for at in points)],
            ["", "lead", *leads],
        ]
    note = "Lead: the PRR service of the best K from 20 to 35, less that of the best other, in pp."
    return Table(["Sub-bands", "", *_DISTANCES], rows, "The best K", [note], 2)


def _loss(records: Sequence[Record]) -> Table:
    rows = []
    for record in records:
        digits = _digits(100 * (record["paper"] or 1))
        reported = estimate(record["paper"], scale=100, digits=digits)
        labels = [f"F = {record['sub_bands']}", record["cause"].replace("_", " ")]
        rows.append([*labels, reported, percent(record, "share", digits)])
    title = "Messages lost within 300 m at K = 30, in %"
    return Table(["Sub-bands", "Cause", "Paper", "Ours"], rows, title, label_columns=2)


def _mild_shadowing(records: Sequence[Record]) -> Table:
    rows = [
        [curve_name(k), *(percent(at, "prr") for at in where(records, k=k))]
        for k in dict.fromkeys(record["k"] for record in records)
    ]
    leads = [percent(at, "over_greedy", signed=True) for at in where(records, k=paper.RANDOM_K)]
    reported = estimate(paper.RANDOM_OVER_GREEDY_AT_MILD_SHADOWING, scale=100, signed=True)
    rows += [["Random less greedy, pp", *leads], ["In the paper", *[""] * len(leads[1:]), reported]]
    return Table(["Scheme", *_DISTANCES], rows, "PRR in % at 3 dB shadowing")


def _digits(value: float) -> int:
    """Decimals that show two significant digits, and at least one."""
    return max(1, 1 - math.floor(math.log10(value)))
