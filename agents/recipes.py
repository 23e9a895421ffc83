"""How each agent is trained: the keywords of `gym_cv2x.learning.train`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from towns import town

from gym_cv2x import TASKS, Reward
from gym_cv2x.measure.reservation import Reservation
from gym_cv2x.measure.rewards import fleet_age
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import TopK
from gym_cv2x.policies.agents.agent import SHIPPED_FOLDER

RESULTS = Path(__file__).parent / "results"

# Built-in scenarios only, and never at a size that results are reported on.
VARIANTS: list[dict[str, Any]] = [
    {"scenario": "urban", "n_vehicles": 400},
    {"scenario": "urban", "n_vehicles": 300, "density_per_km2": 75},
    {"scenario": "urban", "n_vehicles": 400, "density_per_km2": 280},
    {"scenario": "highway", "n_vehicles": 300, "density_per_km": 120, "speed_kmh": 90},
]
_COMMON = {
    "variants": VARIANTS,
    "reward": "added_links",
    "reservations": 1_000_000,
    "checkpoint_every": 200_000,
    "learning_rate": 1e-3,
    "entropy_bonus": 0.01,
}
_MOVES = _COMMON | {"duration_s": 20}
_KEEPS = _COMMON | {"duration_s": 60, "warmup_s": 8, "allow_keep": True}
_FOR_KEEPING = (*TopK.features, "held_time", "speed", "chosen_power")

RECIPES: dict[str, dict[str, Any]] = {
    "ppo": _MOVES | {"features": (*TopK.features, "released"), "imitate": "arc"},
    "ppo-keep": _KEEPS
    | {
        "features": (*_FOR_KEEPING, "released"),
        "imitate": "arc:20,move_rank=2",
        "background": "arc:20,move_rank=2",
    },
    # The same with only what the paper's vehicles have: no control message is read.
    "ppo-sensing": _MOVES | {"features": (*TopK.features, "recent_power"), "imitate": "topk:20"},
    "ppo-keep-sensing": _KEEPS
    | {
        "features": _FOR_KEEPING,
        "imitate": "topk:2,keep=0.85",
        "background": "topk:2,keep=0.85",
    },
}


def at_density(task: str, factor: float) -> dict[str, Any]:
    """The keywords that put so many times the vehicles on the task's own map."""
    config = make_scenario(None, None, {}, None, TASKS[task]).config
    density = "density_per_km" if config.density_per_km else "density_per_km2"
    vehicles = round(factor * (config.n_vehicles or 0))
    return {"n_vehicles": vehicles, density: factor * getattr(config, density)}


def _for_task(
    task: str, variants: Iterable[dict[str, Any]], reservations: int, gamma: float, reward: Any
) -> dict[str, Any]:
    """Long episodes, so that the agent shapes what it meets."""
    return {
        **{"task": task, "variants": variants, "reward": reward, "warmup_s": 1, "duration_s": 50},
        **{"reservations": reservations, "checkpoint_every": reservations, "rollout": 2048},
        **{"width": 16, "learning_rate": 1e-2, "epochs": 1, "gamma": gamma, "gae_lambda": 0.7},
    }


def _timely(**prices: float) -> str:
    return "timely_links:" + ",".join(f"{name}={value}" for name, value in prices.items())


def _roads(task: str, densest: float = 2.1) -> list[dict[str, Any]]:
    """From below half of the task's density to about double, but never one that is reported on."""
    return [at_density(task, factor) for factor in (0.42, 0.7, 0.9, 1.15, densest)]


def _each(field: str, *values: float) -> list[dict[str, Any]]:
    return [{field: value} for value in values]


def aged(*prices: float) -> list[dict[str, Any]]:
    """Six densities, each with its own price for the age that a vehicle causes.

    The denser the traffic, the more losses have no single culprit. Each reward is over the age
    that is usual at its density, so that the noise of the jam does not drown the rest.
    """

    def reward(price: float, usual_s: float) -> Reward:
        def relative_age(held: Reservation) -> np.ndarray:
            return fleet_age(held, price=price) / usual_s

        return Reward(relative_age, needs=["age", "age_caused"], batched=True)

    usual_s = {20: 0.02, 35: 0.025, 80: 0.04, 140: 0.05, 300: 0.08, 450: 0.1}  # by vehicles a km
    return [
        {"density_per_km": density, "reward": reward(price, usual_s[density])}
        for density, price in zip(usual_s, prices, strict=True)
    ]


def _towns() -> Iterator[dict[str, Any]]:
    """No real town is trained on. SUMO runs only once these are asked for."""

    def magnified(held: Reservation) -> np.ndarray:
        """So few links are lost in a town that the city's noise would drown them."""
        return 1 - 2 * (held.pairs - held.decoded + held.destroyed) / np.maximum(
            held.fleet_mean_pairs, 1
        )

    reward = Reward(magnified, needs=["destroyed", "fleet_links"], batched=True)
    for seed, trip_every_s in ((1, 0.5), (2, 0.7), (3, 0.35)):
        yield town(seed, trip_every_s) | {"reward": reward}
    yield from (at_density("lte-city", factor) for factor in (0.45, 0.85, 1.7))


STANDARD_SIGNALS: dict[str, Any] = {"reception_reports": False}  # which no standard has
_FEEDBACK = _for_task(
    "nr-feedback",
    _each("density_per_km", 50, 80, 140, 200, 270),
    400_000,
    0.8,
    _timely(price=4, latency_price=0.5),
)
_REPORTED = ("reported_prr", "reported_use")

TASK_RECIPES = {
    "ppo-scratch": _MOVES
    | {"features": (*TopK.features, "released"), "learning_rate": 5e-3, "entropy_bonus": 0}
    | {"reservations": 600_000, "checkpoint_every": 300_000, "rollout": 4096},
    "lte-highway": _for_task("lte-highway", _roads("lte-highway"), 600_000, 0.8, _timely(price=2)),
    "lte-city": _for_task("lte-city", _towns(), 900_000, 0, _timely(price=0, latency_price=0.1)),
    "nr-highway": _for_task("nr-highway", _roads("nr-highway"), 700_000, 0.8, _timely(price=3)),
    "nr-aperiodic": _for_task(
        "nr-aperiodic", _roads("nr-aperiodic"), 350_000, 0, _timely(price=0, latency_price=0)
    ),
    "nr-congested": _for_task(
        "nr-congested", _roads("nr-congested", 1.9), 400_000, 0.8, _timely(price=1, latency_price=1)
    ),
    "nr-feedback": _FEEDBACK,
    "nr-feedback-standard": _FEEDBACK
    | STANDARD_SIGNALS
    | {"features": [name for name in TASKS["nr-feedback"].features if name not in _REPORTED]},
    "nr-age": _for_task("nr-age", aged(1.5, 1.5, 1.5, 1.5, 1.5, 1.5), 500_000, 0.8, None),
    "nr-platoon": _for_task(
        "nr-platoon",
        _each("speed_kmh", 130, 80, 45, 20, 12),
        250_000,
        0.5,
        "group_delivery:price=0.003",
    ),
    "dsrc-age": _for_task("dsrc-age", aged(1, 1, 1.5, 2, 4.2, 4.6), 700_000, 0, None)
    | {"width": 32, "learning_rate": 3e-3, "epochs": 3},
}
# On these tasks the search bounds the silences itself. In the city they come from the buildings.
GAP_BOUNDED = ("lte-highway", "nr-highway", "nr-aperiodic", "nr-congested")
# A small offset hardly moves an agent that is sure of keeping, or of a low data rate. So its search
# looks at these large ones first.
FIRST_OFFSETS: dict[str, dict[str, tuple[int, ...]]] = {
    **{task: {"keep_offset": (0, -2, -4)} for task in (*GAP_BOUNDED, "nr-feedback")},
    "dsrc-age": {"data_rate_mbps": (0, 4, 8)},
}
SHIPPED = ("ppo", "ppo-keep")


def path_of(name: str, seed: int) -> Path:
    """Seed 0 is the one that ships, whatever the others score."""
    if name in (*SHIPPED, "ppo-scratch", *TASKS) and seed == 0:
        return SHIPPED_FOLDER / f"{TASKS['paper-city'].agents.get(name, name)}.safetensors"
    return RESULTS / f"{name}-seed-{seed}.safetensors"


def near_the_task(name: str) -> list[dict[str, Any]]:
    """The settings on which an agent's search is scored. None is one that is reported on."""
    task = TASKS[name]
    if name == "lte-city":
        return [at_density(name, 0.9), town(4, 0.5)]
    beside = [{field: 0.93 * value for field, value in each.items()} for each in task.densities]
    return beside or [at_density(name, 0.95)]
