"""Try other observations, rewards, networks and credit, where an agent's lead is small or none.

    python agents/variations.py [TASK ...] [--work DIR]

Each variation changes one thing in the task's recipe, and goes through both of its stages. All are
scored on seeds that are neither trained on, searched on nor reported, so that one may be chosen
from them. It writes results/tasks-variations.md. After a kill, the same command resumes from DIR.
"""

import argparse
import time
from pathlib import Path
from typing import Any

from evaluate_tasks import without_kind, write_page
from recipes import RESULTS, TASK_RECIPES, aged
from train import trained

import gym_cv2x
from gym_cv2x import TASKS
from gym_cv2x.config.tasks.task import TUNED_BLIND_RULE, TUNED_RULE
from gym_cv2x.report.table import Table

CHOOSING_SEEDS = range(2_000_000, 2_000_003)


def _also_observing(task: str, *features: str) -> dict[str, Any]:
    return {"features": (*TASKS[task].features, *features)}


VARIATIONS: dict[str, dict[str, dict[str, Any]]] = {
    "dsrc-age": {
        "observing its neighbours": _also_observing("dsrc-age", "neighbours"),
        "a lower price in the jam": {"variants": aged(1, 1, 1.25, 1.5, 2.5, 2.5)},
        "a wider network": {"width": 96},
        "credit across decisions": {"gamma": 0.8},
    },
    "nr-feedback": {
        "observing earlier periods": _also_observing("nr-feedback", "recent_power"),
        "lower prices": {"reward": "timely_links:price=2,latency_price=0"},
        "a wider network": {"width": 32},
        "longer credit": {"gamma": 0.92},
    },
    "nr-platoon": {
        "observing heading and phase": _also_observing("nr-platoon", "heading", "slot_phase"),
        "a higher price on destroyed links": {"reward": "group_delivery:price=0.015"},
        "a wider network": {"width": 32},
        "longer credit": {"gamma": 0.9},
    },
}


def table_for(task: str, work: Path) -> Table:
    rules = [name for name in (TUNED_RULE, TUNED_BLIND_RULE) if name in TASKS[task].tuned]
    policies: dict[str, Any] = {name: name for name in rules} | {"the shipped agent": "ppo"}
    for label, changes in VARIATIONS[task].items():
        folder = work / f"{task}-{label.replace(' ', '-')}"
        policies[label] = finished = folder / "searched.safetensors"
        if not finished.exists():
            began_s = time.process_time()
            trained(TASK_RECIPES[task] | changes, 0, folder).save(finished)
            print(f"{task}, {label}: {time.process_time() - began_s:.0f} s", flush=True)
    rivals = {"reference": TUNED_RULE, "baselines": False}
    return without_kind(gym_cv2x.compare(policies, task=task, seeds=CHOOSING_SEEDS, **rivals))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", metavar="TASK", nargs="*", default=list(VARIATIONS))
    parser.add_argument("--work", type=Path, default=Path("runs"), help="default: runs")
    args = parser.parse_args()
    for name in args.tasks:
        table = table_for(name, args.work)
        write_page(RESULTS / "tasks-variations.md", "variations", {name: table}, CHOOSING_SEEDS)
