"""Fig. 4 under other readings of the paper, and in other traffic."""

import warnings
from typing import Any

from common import setting

from gym_cv2x.experiments.results import Results
from gym_cv2x.experiments.runner import Runner
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.report.table import Table, estimate
from gym_cv2x.studies.paper import values as paper
from gym_cv2x.studies.paper.plan import FIGURE_4_SCHEMES, Experiment
from gym_cv2x.studies.paper.records import absolute_error, errors, estimated
from gym_cv2x.studies.paper.tables import percent

READINGS: dict[str, dict[str, Any]] = {
    "The defaults": {},
    "Senders below the sensitivity are not sensed": {"sensing": "gated_senders"},
    "A total below the sensitivity reads as nothing": {"sensing": "gated_total"},
    "Shadowing is drawn for each direction": {"symmetric_shadowing": False},
    "Every other sub-band leaks −40 dB": {"emission_adjacent_db": -40},
    "Only the adjacent sub-band leaks": {"emission_second_db": -200},
    "No sub-band leaks": {"emission_adjacent_db": -200, "emission_second_db": -200},
}
COLOGNE_TRAFFIC: dict[str, dict[str, Any]] = {
    "Less dense": {"equipped_share": 0.55},
    "Denser": {"equipped_share": 0.65},
}
PAPER_TRAFFIC: dict[str, dict[str, Any]] = {
    "Less dense": {"density_per_km2": 135},
    "Denser": {"density_per_km2": 155},
    "As small as the Cologne extract": {"n_vehicles": 600, "wrap_around": False},
}
CURVES = {"Greedy": paper.Curve(1, 1, "service"), "Raw, F = 3": paper.Curve(30, 3, "raw")}
AT_M = (150, 300)
PAPER_SCENARIO_DURATION_S = 15  # gating the senders needs all 9 million links

if __name__ == "__main__":
    run = setting(__doc__)
    warnings.filterwarnings("ignore", "emission_.* has no effect")  # on the curves of a lower F
    config, traffic = run.config, COLOGNE_TRAFFIC
    if run.trace is None:
        config, traffic = {"duration_s": PAPER_SCENARIO_DURATION_S} | config, PAPER_TRAFFIC
    rows = []
    by_default = None
    for name, fields in (READINGS | traffic).items():
        world = make_scenario(run.scenario, run.trace, config | fields)
        experiment = Experiment(world, FIGURE_4_SCHEMES, range(run.seeds))
        outcomes = Runner(run.jobs).run(experiment.work, must_finish=True)
        samples = experiment.samples(Results(experiment.work.plan, outcomes))
        error, signed = absolute_error(samples), errors(samples).mean(axis=0)
        by_default = error if by_default is None else by_default
        summary = estimated("error", error) | estimated("change", error - by_default)
        shown = [
            signed[list(paper.FIGURE_4).index(curve), paper.DISTANCES_M.index(distance_m)]
            for curve in CURVES.values()
            for distance_m in AT_M
        ]
        rows.append(
            [
                name,
                " ".join(f"{field}={str(value).lower()}" for field, value in fields.items()),
                percent(summary, "error", 2),
                percent(summary, "change", 2, signed=True) if fields else "",
                *(estimate(value, scale=100, signed=True) for value in shown),
            ]
        )
    header = ["Reading", "Set", "Mean absolute error", "Change"]
    header += [f"{curve}, {distance_m} m" for curve in CURVES for distance_m in AT_M]
    title = f"Error against Fig. 4 in pp: {world.name}, {world.config.duration_s:g} s"
    table = Table(header, rows, f"{title}, {run.seeds} seeds, 95% intervals", label_columns=2)
    (run.folder / "readings.md").write_text(table.markdown(), encoding="utf-8")
    print(table.text())
