"""The largest error of the default channel and of the far field, on paired seeds.

python benchmarks/far_field_models.py [--seeds 8] [--jobs 1] [--town TRACE BUILDINGS] [TABLE ...]

`models` forces the far field under each channel model. `policies` runs every built-in policy
wherever `channel="auto"` takes the far field, and its exit status is 1 if one is off by over
0.5 pp. `thin` runs highways that are just too large for the exact channel.
"""

import argparse
import sys
from typing import Any

import numpy as np
from far_field import POLICIES, cell, errors

import gym_cv2x
from gym_cv2x.mobility.scenario import MAX_EXACT_VEHICLES
from gym_cv2x.report.table import Table, estimate

TOLERANCE = 0.005
CITY = {"scenario": "urban", "n_vehicles": 2000}
HIGHWAY = {"scenario": "highway", "n_vehicles": 2000}
MANHATTAN = {"scenario": "manhattan", "n_vehicles": 2000, "density_per_km2": 145}
MODELS: dict[str, dict[str, Any]] = {
    "City, error curve": CITY | {"decoding": "bler"},
    "City, link_length": CITY | {"shadowing_driver": "link_length"},
    "City, 5 vehicles/km²": CITY | {"density_per_km2": 5},
    "Manhattan, tr36885_urban": MANHATTAN | {"path_loss": "tr36885_urban"},
    "Highway, the default channel": HIGHWAY,
    "Highway, 25 vehicles/km": HIGHWAY | {"density_per_km": 25},
    "Highway, tr37885_highway": HIGHWAY | {"path_loss": "tr37885_highway"},
}
ON_PAPER = ("random", "topk:30", "topk:3", "greedy", "3gpp", "arc", "central", "ppo", "ppo-keep")
ON_SIDELINK = ("random", "topk:30", "topk:3", "greedy", "3gpp", "cheapest")
WHERE_AUTO_IS_FAR: dict[str, dict[str, Any]] = {
    "Paper": {"scenario": "paper"},
    "City, 80/km²": CITY | {"density_per_km2": 80},
    "Manhattan": MANHATTAN | {"path_loss": "tr37885_urban"},
    "City, LTE": CITY | {"protocol": "lte", "duration_s": 4},
    "City, NR": CITY | {"protocol": "nr", "duration_s": 4},
}
GREEDY_SEEDS_FACTOR = 4  # greedy is chaotic, and needs more seeds for the same interval
TITLE = "PRR service, far field less exact, at its worst distance (pp, 95% interval)"


def largest(by_distance: np.ndarray) -> np.ndarray:
    """Of errors [distance, seed], those at the distance where their mean is largest."""
    return by_distance[abs(by_distance.mean(axis=1)).argmax()]


def models(running: dict[str, Any]) -> bool:
    rows = []
    for name, keywords in MODELS.items():
        _, by_policy = errors(POLICIES, {"duration_s": 10} | running | keywords)
        rows.append([name, *(cell(largest(found)) for found in by_policy.values())])
    print(Table(["Setting", *POLICIES], rows, TITLE).markdown())
    return True


def policies(running: dict[str, Any]) -> bool:
    found: dict[str, dict[str, np.ndarray]] = {name: {} for name in (*ON_PAPER, *ON_SIDELINK)}
    for setting, keywords in WHERE_AUTO_IS_FAR.items():
        keywords = {"duration_s": 10} | running | keywords
        names = ON_SIDELINK if "protocol" in keywords else ON_PAPER
        by_policy = errors([name for name in names if name != "greedy"], keywords)[1]
        more_seeds = {"seeds": GREEDY_SEEDS_FACTOR * running["seeds"]}
        for name, by_distance in (by_policy | errors(["greedy"], keywords | more_seeds)[1]).items():
            found[name][setting] = largest(by_distance)
    rows = [
        [name, *(cell(own[each]) if each in own else None for each in WHERE_AUTO_IS_FAR)]
        for name, own in found.items()
    ]
    print(Table(["Policy", *WHERE_AUTO_IS_FAR], rows, TITLE).markdown())
    return all(abs(each.mean()) <= TOLERANCE for own in found.values() for each in own.values())


def thin(running: dict[str, Any]) -> bool:
    """One vehicle more gives other traffic, so these seeds are not paired."""
    rows = []
    for density_per_km in (25, 100):
        road = {"scenario": "highway", "density_per_km": density_per_km, "duration_s": 6} | running
        results = [
            gym_cv2x.compare(["greedy"], n_vehicles=vehicles, **road)["greedy"]
            for vehicles in (MAX_EXACT_VEHICLES, MAX_EXACT_VEHICLES + 1)
        ]
        prr = [(each["prr_service"][-1], each["prr_service_ci95"][-1]) for each in results]
        rows.append([str(density_per_km), *(estimate(*each, scale=100, digits=2) for each in prr)])
    header = ["Vehicles/km", "10,000 vehicles: exact", "10,001 vehicles: a wider far field"]
    print(Table(header, rows, "PRR service of greedy on a highway (%, 95% interval)").markdown())
    return True


if __name__ == "__main__":
    tables = {table.__name__: table for table in (models, policies, thin)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", default=list(tables))
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--town", nargs=2, metavar=("TRACE", "BUILDINGS"))
    parser.add_argument("--only", choices=WHERE_AUTO_IS_FAR, help="one column of `policies`")
    args = parser.parse_args()
    if args.only:
        WHERE_AUTO_IS_FAR = {args.only: WHERE_AUTO_IS_FAR[args.only]}
    if args.town:
        town = {"trace": args.town[0], "buildings": args.town[1], "path_loss": "tr37885_urban"}
        MODELS["The town, tr37885_urban"] = town
    hold = [tables[name]({"seeds": args.seeds, "jobs": args.jobs}) for name in args.tables]
    sys.exit(int(not all(hold)))
