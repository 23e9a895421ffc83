"""The tasks' agents beyond the benchmark's table, as Markdown tables in agents/results.

    gym-cv2x benchmark --out DIR
    python agents/evaluate_tasks.py --benchmark DIR --town TRACE BUILDINGS [--jobs N] [PAGE ...]

Every run has the task's own duration and, except on the page `settled`, its warm-up.
"""

import argparse
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from evaluate import TRAINING_SEEDS, percent, seconds
from recipes import RESULTS, STANDARD_SIGNALS, at_density, path_of

import gym_cv2x
from gym_cv2x import TASKS
from gym_cv2x.config.tasks import TUNED_RULE, TUNED_TOP_K
from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.policies import Policy, make_policy
from gym_cv2x.report.standings import Standings
from gym_cv2x.report.table import Table, estimate

OF_ONE_DENSITY = [name for name, task in TASKS.items() if task.earlier_agents]
OF_THREE_DENSITIES = [name for name, task in TASKS.items() if task.densities]
LONGER_S = 20  # of warm-up
SOURCES = {
    "NACKs": ("nack_share", "nack_power"),
    "warnings": ("warned_share",),
    "reports": ("reported_prr", "reported_use"),
}
# From `python agents/tune.py nr-feedback --standard-signals --only 3gpp-tuned rule-tuned`.
TUNED_WITHOUT_REPORTS = {
    "tuned standard": "3gpp:keep=0.4",
    "best rule": "if-heard:keep=0.9,most_warned=0.8,k=10,middle_db=0,near_db=40",
}


class Misinformed(Policy):
    """An agent that gets some features from another vehicle's earlier choice, in place of its own.

    So they look as it knows them, and tell it nothing.
    """

    def __init__(self, agent: Policy, names: Sequence[str]) -> None:
        self.agent, self.features, self.keeps = agent, agent.features, agent.keeps
        self._earlier: dict[str, list[np.ndarray]] = {name: [] for name in names}

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        shown, shares = dict(seen), rng.random(len(seen["own"]))
        for name, rows in self._earlier.items():
            rows[:] = [*rows[-500:], *np.array(seen[name])]
            shown[name] = np.array([rows[int(share * len(rows))] for share in shares])
        return self.agent.choose(shown, rng)


@dataclasses.dataclass
class Evaluation:
    benchmark: Path | None
    town: tuple[Path, Path] | None
    jobs: int
    n_seeds: int
    tasks: Sequence[str]

    def among(self, tasks: Sequence[str]) -> list[str]:
        return [task for task in tasks if task in self.tasks]

    def run(self, task: str, policies: Any, **changes: Any) -> gym_cv2x.Comparison:
        common = {"baselines": policies is None, "reference": TASKS[task].standard}
        common |= {"seeds": self.n_seeds}
        return gym_cv2x.compare(policies, task=task, jobs=self.jobs, **common | changes)

    def published(self, task: str) -> gym_cv2x.Comparison:
        """The benchmark's runs. None depends on those beside it, so they join any others."""
        if self.benchmark is None:
            raise SystemExit("The pages settled, seeds and feedback need --benchmark.")
        whole = gym_cv2x.Comparison.load(self.benchmark / task)
        first = slice(self.n_seeds)
        entries = [dataclasses.replace(each, runs=each.runs[first]) for each in whole.entries]
        first_seeds = {"seeds": whole.seeds[first], "baseline_runs": whole.baseline_runs[first]}
        return dataclasses.replace(whole, entries=entries, **first_seeds)

    def scores(self, task: str, agents: dict[str, Any], **changes: Any) -> Table:
        """The agents against the tuned standard and the best rule."""
        rivals = (TASKS[task].standard, TASKS[task].tuned_standard, TUNED_RULE)
        return without_kind(self.run(task, {name: name for name in rivals} | agents, **changes))

    def seeds(self) -> dict[str, Table]:
        """Seed 0 is the agent that ships. The others are those whose weights are kept."""
        found = {}
        for task in self.tasks:
            agent = "ppo-scratch" if task == "paper-city" else "ppo"
            recipe = agent if task == "paper-city" else task
            paths = {f"seed {seed}": path_of(recipe, seed) for seed in TRAINING_SEEDS[1:]}
            if not all(path.exists() for path in paths.values()):
                continue
            published = self.published(task)
            entries = {entry.policy: entry for entry in published.entries}
            rivals = [entries[name] for name in (TASKS[task].standard, *TASKS[task].tuned)]
            agents = [dataclasses.replace(entries[agent], policy="seed 0")]
            agents += self.run(task, paths).entries
            found[task] = without_kind(dataclasses.replace(published, entries=rivals + agents))
        return found

    def density(self) -> dict[str, Table]:
        """Half and twice the vehicles on the same map."""
        return {
            f"{task}, {label}": self.scores(task, {"ppo": "ppo"}, **at_density(task, factor))
            for task in self.among(OF_ONE_DENSITY)
            for label, factor in (("half", 0.5), ("double", 2))
        }

    def transfer(self) -> dict[str, Table]:
        """The city's agent in a real town, on the channel that any map can have."""
        if self.town is None:
            raise SystemExit("The page transfer needs --town.")
        trace, buildings = self.town
        changes = {"trace": trace, "buildings": buildings, "path_loss": "tr37885_urban"}
        agents = {name: name for name in ("ppo", "ppo-1.1")}
        return {f"lte-city on {trace.name}": self.scores("lte-city", agents, **changes)}

    def feedback(self) -> dict[str, Table]:
        """What each source is worth to the agent, and what the standard's signals alone give."""
        task, everything = "nr-feedback", [name for names in SOURCES.values() for name in names]
        agent = make_policy("ppo", task)
        policies = {
            f"without {source}": Misinformed(agent, names)
            for source, names in (SOURCES | {"any": everything}).items()
        }
        informed, without = self.published(task)["ppo"], self.run(task, policies)
        rows = [
            [
                result["policy"],
                percent(result, "score", None),
                None if result is informed else _gain(result, informed, "score"),
                seconds(result, "gap_p999_s", -1),
            ]
            for result in (informed, *without.results)
        ]
        policies = {
            "3gpp": "3gpp",
            **TUNED_WITHOUT_REPORTS,
            "agent": path_of(f"{task}-standard", 0),
        }
        return {
            "The agent, with a source's features taken from another vehicle": Table(
                ["policy", "score", "vs ppo", "99.9% gap (s)"], rows
            ),
            "With no reception reports, for which each policy is tuned or trained": without_kind(
                self.run(task, policies, **STANDARD_SIGNALS)
            ),
        }

    def settled(self) -> dict[str, Table]:
        """Scores after a long warm-up. On the tasks of one density, of those that keep most."""
        found = {}
        for task in self.among(OF_THREE_DENSITIES + OF_ONE_DENSITY):
            policies = None if TASKS[task].densities else [TUNED_TOP_K, TUNED_RULE, "ppo"]
            late_s = TASKS[task].fields["warmup_s"] + LONGER_S
            usual, late = self.published(task), self.run(task, policies, warmup_s=late_s)
            score = TASKS[task].score
            form = {"scale": score.scale, "digits": score.digits}
            rows = [
                [
                    label,
                    *(
                        estimate(each[label]["score"], each[label]["score_ci95"], **form)
                        for each in (usual, late)
                    ),
                    _gain(late[label], usual[label], "score", **form),
                ]
                for label in late
            ]
            found[task] = Table(["policy", score.heading, f"after {late_s} s", "change"], rows)
        return found

    def adoption(self) -> dict[str, Table]:
        """Each group is paired with the same vehicles in a fleet that runs `3gpp` throughout."""
        rows = []
        for task in self.among(OF_ONE_DENSITY):
            comparison = self.run(task, ["3gpp", "ppo"], adoption=0.1)
            agent, standard = comparison["ppo"], comparison["3gpp"]
            gains = [_gain(agent, standard, f"prr_{group}") for group in ("adopters", "others")]
            rows.append([task, percent(standard, "prr_service"), *gains])
        header = ["Task", "Score of 3gpp", "Adopters", "The rest"]
        return {"Differences to 3gpp, when 10% run the agent": Table(header, rows)}


def without_kind(comparison: gym_cv2x.Comparison) -> Table:
    tables = Standings(comparison.table).tables()
    rows = [[row[0], *row[2:]] for row in tables[0].rows]
    return dataclasses.replace(
        tables[0], header=[tables[0].header[0], *tables[0].header[2:]], rows=rows, label_columns=1
    )


def _gain(
    first: dict[str, Any], second: dict[str, Any], metric: str, scale: float = 100, digits: int = 1
) -> str:
    """A paired difference, at the largest distance if the metric goes by distance."""
    pairs = zip(first["runs"], second["runs"], strict=True)
    differences = [np.ravel(one[metric])[-1] - np.ravel(other[metric])[-1] for one, other in pairs]
    return estimate(
        mean(differences), half_width(differences), scale=scale, digits=digits, signed=True
    )


PAGES: dict[str, Callable[[Evaluation], dict[str, Table]]] = {
    name: getattr(Evaluation, name)
    for name in ("settled", "seeds", "density", "transfer", "feedback", "adoption")
}


def write_page(path: Path, page: str, found: dict[str, Table], seeds: range) -> None:
    """Tables that the file has for the same seeds, and that were not made again, stay."""
    span = f"{seeds[0]:,} to {seeds[-1]:,}"
    heading = f"# Tasks: {page}\n\nMeans over the seeds {span}, ± the 95% interval.\n"
    old_heading, *parts = (path.read_text("utf-8") if path.exists() else "").split("\n## ")
    by_title = dict(part.split("\n", 1) for part in parts if old_heading == heading)
    by_title |= {title: f"\n{table.markdown()}" for title, table in found.items()}
    text = "\n## ".join([heading, *(f"{title}\n{body}" for title, body in by_title.items())])
    path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=f"{', '.join(PAGES)}; or all")
    parser.add_argument("--benchmark", metavar="DIR", type=Path, help="the benchmark's --out")
    parser.add_argument("--town", nargs=2, metavar=("TRACE", "BUILDINGS"), type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seeds", type=int, choices=range(2, 6), default=5)
    parser.add_argument("--out", type=Path, default=RESULTS)
    parser.add_argument("--tasks", nargs="+", metavar="TASK", choices=TASKS, default=list(TASKS))
    args = parser.parse_args()
    for page in args.pages or PAGES:
        found = PAGES[page](
            Evaluation(args.benchmark, args.town, args.jobs, args.seeds, args.tasks)
        )
        write_page(args.out / f"tasks-{page}.md", page, found, range(args.seeds))
