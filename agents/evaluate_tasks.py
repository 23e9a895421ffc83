"""The tasks' agents beyond the benchmark's table, as Markdown tables in agents/results.

    python agents/evaluate_tasks.py --town TRACE BUILDINGS [--jobs N] [PAGE ...]

Every run has the task's own seeds and duration and, but on the page `settled`, its warm-up.
"""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from evaluate import TRAINING_SEEDS, percent
from recipes import RESULTS, at_density, path_of

import gym_cv2x
from gym_cv2x.config.tasks import TUNED_RULE, TUNED_STANDARD
from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.report import tables
from gym_cv2x.report.table import Table, estimate

OF_SIDELINK = [name for name, task in gym_cv2x.TASKS.items() if "protocol" in task.fields]
SETTLED_S = 60
RIVALS = ["3gpp", TUNED_STANDARD, TUNED_RULE]


@dataclasses.dataclass
class Evaluation:
    town: tuple[Path, Path] | None
    jobs: int

    def run(self, task: str, policies: Any, **changes: Any) -> gym_cv2x.Comparison:
        return gym_cv2x.compare(policies, task=task, baselines=False, jobs=self.jobs, **changes)

    def scores(self, task: str, agents: dict[str, Any], **changes: Any) -> Table:
        """The agents against the standard and the best rule."""
        comparison = self.run(task, {name: name for name in RIVALS} | agents, **changes)
        table = tables.of_task(comparison.table)
        rows = [[row[0], *row[2:]] for row in table.rows]  # without the kind
        return Table([table.header[0], *table.header[2:]], rows)

    def seeds(self) -> dict[str, Table]:
        """Each training seed."""
        recipes = {"paper-city": "ppo-scratch"} | {task: task for task in OF_SIDELINK}
        return {
            task: self.scores(task, {f"seed {s}": path_of(recipe, s) for s in TRAINING_SEEDS})
            for task, recipe in recipes.items()
        }

    def density(self) -> dict[str, Table]:
        """Half and twice the vehicles on the same map."""
        return {
            f"{task}, {label}": self.scores(task, {"ppo": "ppo"}, **at_density(task, factor))
            for task in OF_SIDELINK
            for label, factor in (("half", 0.5), ("double", 2))
        }

    def transfer(self) -> dict[str, Table]:
        """The city's agent in a real town, on the channel that any map can have."""
        if self.town is None:
            raise SystemExit("The page transfer needs --town.")
        trace, buildings = self.town
        changes = {"trace": trace, "buildings": buildings, "path_loss": "tr37885_urban"}
        return {f"lte-city on {trace.name}": self.scores("lte-city", {"ppo": "ppo"}, **changes)}

    def settled(self) -> dict[str, Table]:
        """Every baseline and agent after a long warm-up, beside its score."""
        header = ["policy", "score", f"after {SETTLED_S} s", "change"]
        header += [f"vs {rival}, after {SETTLED_S} s" for rival in (TUNED_STANDARD, TUNED_RULE)]
        found = {}
        for task in gym_cv2x.TASKS:
            usual = gym_cv2x.compare(task=task, jobs=self.jobs)
            late = gym_cv2x.compare(task=task, jobs=self.jobs, warmup_s=SETTLED_S)
            rows = [
                [
                    label,
                    *(percent(each[label], "prr_service") for each in (usual, late)),
                    _gain(late[label], usual[label], "prr_service"),
                    *(
                        None if label == rival else _gain(late[label], late[rival], "prr_service")
                        for rival in (TUNED_STANDARD, TUNED_RULE)
                    ),
                ]
                for label in usual
            ]
            found[task] = Table(header, rows)
        return found

    def adoption(self) -> dict[str, Table]:
        """Each group is paired with the same vehicles in a fleet that runs `3gpp` throughout."""
        rows = []
        for task in OF_SIDELINK:
            for share in (0.1, 0.5):
                comparison = self.run(task, ["3gpp", "ppo"], adoption=share)
                agent, standard = comparison["ppo"], comparison["3gpp"]
                gains = [_gain(agent, standard, f"prr_{group}") for group in ("adopters", "others")]
                rows.append([task, f"{share:.0%}", percent(standard, "prr_service"), *gains])
        header = ["Task", "Adoption", "Score of 3gpp", "Adopters", "The rest"]
        return {"Differences to 3gpp": Table(header, rows, label_columns=2)}


def _gain(first: dict[str, Any], second: dict[str, Any], metric: str) -> str:
    """A paired difference, at the largest distance if the metric goes by distance."""
    pairs = zip(first["runs"], second["runs"], strict=True)
    differences = [np.ravel(one[metric])[-1] - np.ravel(other[metric])[-1] for one, other in pairs]
    return estimate(mean(differences), half_width(differences), scale=100, signed=True)


PAGES: dict[str, Callable[[Evaluation], dict[str, Table]]] = {
    method.__name__: method
    for method in (
        Evaluation.settled,
        Evaluation.seeds,
        Evaluation.density,
        Evaluation.transfer,
        Evaluation.adoption,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=f"{', '.join(PAGES)}; or all")
    parser.add_argument("--town", nargs=2, metavar=("TRACE", "BUILDINGS"), type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=RESULTS)
    args = parser.parse_args()
    for page in args.pages or PAGES:
        parts = [
            f"# Tasks: {page}\n\nPRR service in %, paired differences in pp, ± 95% interval; "
            "10 seeds from 0, 20 s after 10 s of warm-up unless a column says otherwise.\n"
        ]
        found = PAGES[page](Evaluation(args.town, args.jobs))
        parts += [f"## {title}\n\n{table.markdown()}" for title, table in found.items()]
        (args.out / f"tasks-{page}.md").write_text("\n".join(parts), encoding="utf-8")
