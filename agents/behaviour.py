"""What the tasks' agents do, as docs/images/behaviour.png and agents/results/tasks-behaviour.md.

python agents/behaviour.py
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from evaluate_tasks import OF_ONE_DENSITY, OF_THREE_DENSITIES
from recipes import RESULTS

import gym_cv2x
from gym_cv2x.channel.channel import Channel
from gym_cv2x.episode import Episode
from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.mobility.scenario import Scenario, make_scenario
from gym_cv2x.observe.features import DISTANCE_SCALE_M
from gym_cv2x.policies import Policy, make_policy
from gym_cv2x.report import style
from gym_cv2x.report.table import Table, estimate

FIGURE = RESULTS.parents[1] / "docs" / "images" / "behaviour.png"
SEEDS = range(3)
NEAR_M = 300
WELL_HEARD = 0.8  # of the reports confirm its copies
PANELS = {
    "delay": "Delay of the resource (% of the deadline)",
    "quieter": "Allowed resources that were quieter (%)",
    "distance_m": "Distance to its last decoded user (m)",
}
Notes = dict[str, np.ndarray]


class Watched(Policy):
    """Notes what the agent chose, beside what a uniform choice would have given."""

    def __init__(self, agent: Policy) -> None:
        self.agent, self.features, self.keeps = agent, agent.features, agent.keeps
        self.notes: dict[str, list[np.ndarray]] = defaultdict(list)

    def choose(self, seen: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        actions = self.agent.choose(seen, rng)
        self.notes["action"].append(actions)
        if "own" not in self.features:  # 802.11p has no resources
            return actions
        power, allowed = seen["sensed_power"], ~seen["unsensed"]
        rows, (setting, column) = np.arange(len(power)), np.divmod(actions, power.shape[1])
        kept, could_keep = seen["own"][rows, column], seen["own"].any(axis=1)
        chosen, moved = power[rows, column, None], (rows[~kept], column[~kept])
        quieter = (((power < chosen) + (power == chosen) / 2) * allowed).sum(axis=1)
        is_near = seen["sender_distance"] * DISTANCE_SCALE_M < NEAR_M
        found = {
            "kept": kept[could_keep],
            "ordinary": setting == 0,
            "delay": 100 * seen["delay"][moved],
            "quieter": (100 * quieter / np.maximum(allowed.sum(axis=1), 1))[~kept],
            "distance_m": DISTANCE_SCALE_M * seen["sender_distance"][moved],
            "near": is_near[moved],
            "near by chance": is_near.mean(axis=1)[~kept],
            "edge": seen["band_position"][moved] % 1 == 0,
            "edge by chance": (seen["band_position"] % 1 == 0).mean(axis=1)[~kept],
        }
        if "reported_prr" in self.features:
            is_heard = seen["reported_prr"] >= WELL_HEARD
            found["kept if heard"], found["kept if not"] = (
                kept[could_keep & is_heard],
                kept[could_keep & ~is_heard],
            )
        for name, values in found.items():
            self.notes[name].append(values)
        return actions


def watch(scenario: Scenario, seed: int) -> Notes:
    """Every choice after the warm-up."""
    task, episode = scenario.task, Episode(Channel(scenario, seed))
    assert task is not None
    watched = Watched(make_policy("ppo", task))
    if task.learner_class:
        episode.hand_to(make_policy(task.standard))
        episode.hand_to(watched, episode.access.radios.of_class(task.learner_class), is_live=True)
    else:
        episode.hand_to(watched, is_live=True)
    for window in range(scenario.windows):
        if window == scenario.warmup_windows:
            watched.notes.clear()
        episode.run_window()
    return {key: np.concatenate(values) for key, values in watched.notes.items()}


def scenario_of(task: str) -> Scenario:
    return make_scenario(None, None, {}, None, gym_cv2x.TASKS[task])


def cell(seeds: list[Notes], name: str, scale: float = 100) -> str | None:
    means = [float(each[name].mean()) for each in seeds if len(each.get(name, ()))]
    return (
        estimate(mean(means), half_width(means), scale=1 if name in PANELS else scale)
        if means
        else None
    )


def by_density() -> Table:
    """Of the tasks with three densities: keeping, and the mean of each field of the setting."""
    shares = {
        **{"kept": "Keeps when it can", "kept if heard": f"if {WELL_HEARD:.0%} report it"},
        **{"kept if not": "if fewer do", "delay": "Mean delay", "quieter": "Quieter resources"},
    }
    fields = {
        "rri_ms": "Period (ms)",
        "power_dbm": "Power (dBm)",
        "copies": "Most copies",
        "data_rate_mbps": "Mbit/s",
    }
    rows = []
    for task in OF_THREE_DENSITIES:
        for density, scenario in zip(
            ("low", "middle", "high"), scenario_of(task).densities, strict=True
        ):
            seeds, config = [watch(scenario, seed) for seed in SEEDS], scenario.config
            for notes, field in itertools.product(seeds, fields):
                values = np.array([getattr(each, field, 0) for each in config.settings])
                if len(set(values)) > 1:
                    notes[field] = values[notes["action"] // config.resources]
            cells = [cell(seeds, name) for name in shares] + [
                cell(seeds, name, 1) for name in fields
            ]
            rows.append([task, density, *cells])
    return Table(["Task", "Density", *shares.values(), *fields.values()], rows, label_columns=2)


def table(notes: dict[str, list[Notes]]) -> Table:
    columns = {
        "kept": "Keeps when it can",
        "ordinary": "Ordinary setting",
        "delay": "Mean delay",
        "quieter": "Quieter resources",
        "edge": "At the band's edge",
        "edge by chance": "by chance",
        "near": f"Shared within {NEAR_M} m",
        "near by chance": "by chance",
    }
    rows = [[task, *(cell(seeds, name) for name in columns)] for task, seeds in notes.items()]
    return Table(["Task", *columns.values()], rows)


@style.styled()
def draw(notes: dict[str, list[Notes]]) -> None:
    figure = style.with_legend(3 * style.PANEL_IN[0], style.PANEL_IN[1], list(notes))
    shares = np.linspace(0, 100, 201)
    for axes, (name, label) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for index, seeds in enumerate(notes.values()):
            values = np.percentile(np.concatenate([each[name] for each in seeds]), shares)
            shown = values < DISTANCE_SCALE_M  # that stands for "none decoded"
            axes.plot(values[shown], shares[shown], markevery=0.15, **style.line_style(index))
        if name != "distance_m":
            axes.plot(shares, shares, ":", color=style.GREY)
        axes.set(xlabel=label, ylabel="Moves at or below (%)", ylim=(0, 102))
    style.write_figure(figure, FIGURE)


if __name__ == "__main__":
    watched = {task: [watch(scenario_of(task), seed) for seed in SEEDS] for task in OF_ONE_DENSITY}
    draw(watched)
    (RESULTS / "tasks-behaviour.md").write_text(
        f"# Tasks: behaviour\n\nIn % unless a column has a unit, ± 95% interval; "
        f"{len(SEEDS)} seeds from 0. The columns on resources are of the vehicles that moved.\n\n"
        f"{table(watched).markdown()}\n{by_density().markdown()}",
        encoding="utf-8",
    )
