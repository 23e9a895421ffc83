"""What the tasks' agents do, as docs/images/behaviour.png and agents/results/tasks-behaviour.md.

python agents/behaviour.py
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from evaluate_tasks import OF_SIDELINK
from recipes import RESULTS

import gym_cv2x
from gym_cv2x.channel.channel import Channel
from gym_cv2x.episode import Episode
from gym_cv2x.experiments.statistics import half_width, mean
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.observe.features import DISTANCE_SCALE_M
from gym_cv2x.policies import Policy, make_policy
from gym_cv2x.report import style
from gym_cv2x.report.table import Table, estimate

FIGURE = RESULTS.parents[1] / "docs" / "images" / "behaviour.png"
SEEDS = range(3)
NEAR_M = 300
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
        for name, values in found.items():
            self.notes[name].append(values)
        return actions


def watch(name: str, seed: int) -> Notes:
    """Every choice after the warm-up."""
    task = gym_cv2x.TASKS[name]
    scenario = make_scenario(None, None, {}, None, task)
    episode, watched = Episode(Channel(scenario, seed)), Watched(make_policy("ppo", task))
    episode.hand_to(watched, is_live=True)
    for window in range(scenario.windows):
        if window == scenario.warmup_windows:
            watched.notes.clear()
        episode.run_window()
    return {key: np.concatenate(values) for key, values in watched.notes.items()}


def table(notes: dict[str, list[Notes]]) -> Table:
    def cell(seeds: list[Notes], name: str) -> str:
        means = [float(each[name].mean()) for each in seeds if len(each[name])]
        return estimate(mean(means), half_width(means), scale=1 if name in PANELS else 100)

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
    watched = {task: [watch(task, seed) for seed in SEEDS] for task in OF_SIDELINK}
    draw(watched)
    (RESULTS / "tasks-behaviour.md").write_text(
        f"# Tasks: behaviour\n\nIn %, ± 95% interval; {len(SEEDS)} seeds from 0, 20 s after 10 s "
        "of warm-up. The columns from the delay on cover the choices in which a vehicle moved.\n\n"
        + table(watched).markdown(),
        encoding="utf-8",
    )
