"""Tune a task's baselines for its score, on seeds that are not reported.

    python agents/tune.py [TASK ...] [--only LABEL ...] [--standard-signals] [--go-on]

It prints the policies that `gym_cv2x/config/tasks/` holds as `tuned`. With --go-on a search starts
from those, and looks twice as far.
"""

import argparse
import dataclasses
import inspect
import time
from typing import Any

from recipes import STANDARD_SIGNALS
from searching import Point, Trial, climb, excess, measured

from gym_cv2x import TASKS
from gym_cv2x.config import Config, make_config
from gym_cv2x.config.arguments import keywords_in
from gym_cv2x.config.tasks import Task
from gym_cv2x.config.tasks.task import TUNED_BLIND_RULE
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import make_policy
from gym_cv2x.policies.names import NAMED

KEEPS = (0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95)
GRIDS: dict[str, dict[str, Any]] = {
    "3gpp": {
        "keep": (0, 0.2, 0.4, 0.6, 0.8),
        "rsrp_dbm": (-128, -122, -116, -110, -104, -98, -92, "off"),
        "percent": (20, 35, 50),
    },
    "topk": {"k": (1, 2, 4, 8, 16, 30, 60, 120, 240), "keep": KEEPS},
    "arc": {
        "move_rank": (None, 1, 2, 3, 5),
        "span": (10, 15, 20, 25, 35, 50),
        "released_db": (2, 3.5, 5, 7, 10),
    },
    "cheapest": {
        "periods": (1, 3),
        "mean_share": (0, 0.3, 0.6, 1),
        "k": (1, 10, 25, 50, 100),
        "late_db": (0, 3, 10, 30, 100),
        "keep": KEEPS,
        "reserved_db": (-3, 0, 3, 10, 30),
        "middle_db": (0, 3, 10, 30),
        "near_db": (0, 5, 10, 20, 40),
        "ahead_s": (0.5, 2, 4),
        "unknown_m": (100, 250, 500, 1000),
        "spread_db": (0.1, 0.3, 1, 3),
    },
}
_MORE_COSTS = {"heading_db": (0, 3, 10, 30), "slot_share": (0, 0.1, 0.3, 1, 3)}
_COSTS = {name: values for name, values in GRIDS["cheapest"].items() if name != "periods"}
_PACE = {
    "usual_ms": (15, 20, 25, 30, 35, 42, 50, 60, 70, 85),
    "ms_exponent": (0.3, 0.45, 0.6, 0.75, 0.9, 1.05),
    "usual_dbm": (3, 8, 13, 17, 20, 23, 27),
    "db_per_decade": (-30, -20, -10, 0, 10),
}
_KEEPING = {
    "keep": (0.5, 0.7, 0.8, 0.9, 0.95, 1),
    "least_prr": (0, 0.6, 0.7, 0.8, 0.86, 0.92, 0.96),
    "most_nack_db": (10, 20, 30, 40, 50, 60, 100),
    "most_nacked": (0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1),
    "most_warned": (0.1, 0.3, 0.5, 0.8, 1),
    "used_db": (0, 2, 5, 10, 20, 40),
}


def grid_for(task: Task, name: str, config: Config) -> dict[str, Any]:
    """The parameters of a rule that can matter on this task, each with its values."""
    if name == "standard":
        return {}
    if name == "paced" and not config.traits.has_resources:
        rates = {"usual_mbps": (6, 7.5, 9, 10.5, 12, 15, 18), "dither": (0, 0.05, 0.1, 0.2)}
        return _PACE | rates | {"mbps_exponent": (-0.2, -0.1, 0, 0.1, 0.2, 0.3)}
    if name in ("paced", "if-heard") or (name == "cheapest" and task.densities):
        grid = _COSTS | _MORE_COSTS
        if "heading" not in task.features:
            del grid["heading_db"]
        if name != "if-heard":
            return _PACE | grid if name == "paced" else grid
        unused = ["most_warned"] * (not config.conflict_warnings)
        unused += ["least_prr", "used_db"] * (not config.reception_reports)
        return {
            key: values for key, values in (_KEEPING | grid | _KEEPING).items() if key not in unused
        }
    return {key: v for key, v in GRIDS[name].items() if key != "percent" or config.protocol == "nr"}


STARTS: dict[str, Point] = {
    "topk": {"k": 16, "keep": 0.7},
    "cheapest": {"k": 25, "keep": 0.5, "near_db": 10},
    "paced": {"usual_ms": 35, "ms_exponent": 0.75, "k": 10, "keep": 0.7, "near_db": 10},
}
# The seeds of each trial, and how many steps away the search looks. The rules' trials cost most.
EFFORT = {"3gpp": (3, 8), "standard": (3, 8), "topk": (2, 2)}
RULE_EFFORT = (2, 1)


def tuned(
    task: Task, rule: str, changes: dict[str, Any], tuned_standard: str | None, goes_on: bool
) -> str:
    name, _, arguments = rule.partition(":")
    config = make_config({**task.fields, **changes})
    grid, (seeds, reach) = grid_for(task, name, config), EFFORT.get(name, RULE_EFFORT)
    if task.fields["warmup_s"] > 10:  # each seed has three long runs
        seeds -= 1
    default = make_policy(name)
    usual = {key: each.default for key, each in inspect.signature(NAMED[name]).parameters.items()}
    usual |= {key: getattr(default, key) for key in _COSTS if name == "if-heard"}
    for index, field in enumerate(config.settings[0]._fields if config.settings else ()):
        if name != "paced":
            grid[field] = tuple(dict.fromkeys(setting[index] for setting in config.settings))
            usual[field] = grid[field][0]

    def text(point: Point) -> str:
        changed = [
            f"{key}={v if v == 'off' else format(v, 'g')}"
            for key, v in point.items()
            if v != usual[key]
        ]
        return f"{name}:{','.join(changed)}".removesuffix(":")

    def trials_of(*policies: str) -> list[Trial]:
        return measured(task, list(map(make_policy, policies)), seeds, **changes)

    standard, rival = trials_of(task.standard, tuned_standard or task.standard)

    def worth(points: list[Point]) -> list[float]:
        bounds = (standard, rival if tuned_standard else None)
        return [t.worth - excess(task, t, *bounds) for t in trials_of(*map(text, points))]

    began_s, start = time.process_time(), usual | STARTS.get(name, {})
    if task.learner_class and tuned_standard:  # one copy would be far from the best
        start |= {"copies": grid["copies"][-1]}
    if "usual_mbps" in grid and tuned_standard:  # from 6 Mbit/s the search stalls at a low rate
        start |= {"usual_mbps": 18, "usual_ms": 25, "ms_exponent": 0.6}
    if goes_on:
        start, reach = usual | keywords_in(arguments, list(usual)), 2 * reach
    best, trials = climb(grid, {key: start[key] for key in grid}, worth, reach)
    scenario = make_scenario(None, None, changes, None, task)
    simulated_s = trials * seeds * scenario.windows_of_a_run * config.window_s
    spent = (
        f"{trials} trials, {simulated_s:,.0f} simulated s, {time.process_time() - began_s:.0f} s"
    )
    score = task.score.scale * trials_of(text(best))[0].score
    print(f"{task.name}: {text(best)}  ({score:.1f} {task.score.unit}; {spent})", flush=True)
    return text(best)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", metavar="TASK", nargs="*", default=list(TASKS))
    parser.add_argument("--only", nargs="+", metavar="LABEL", help="such as rule-tuned")
    parser.add_argument("--standard-signals", action="store_true", help="no reception reports")
    parser.add_argument("--go-on", action="store_true", help="start from the tuned policy")
    args = parser.parse_args()
    for task in map(TASKS.__getitem__, args.tasks):
        found, changes = dict(task.tuned), STANDARD_SIGNALS if args.standard_signals else {}
        for label in (label for label in task.tuned if label in (args.only or task.tuned)):
            rival = None if label == task.tuned_standard else found[task.tuned_standard]
            # No rule without feedback keeps the bound on the gap, so that one is free of it.
            bound = None if label == TUNED_BLIND_RULE else task.longest_gap
            bounded = dataclasses.replace(task, longest_gap=bound)
            found[label] = tuned(bounded, found[label], changes, rival, args.go_on)
