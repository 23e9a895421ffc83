"""How each agent is trained: the keywords of `gym_cv2x.learning.train`."""

from pathlib import Path
from typing import Any

from gym_cv2x import TASKS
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
    task: str, variants: list[dict[str, Any]], reservations: int, gamma: float, **prices: float
) -> dict[str, Any]:
    """Long episodes, so that the agent shapes what it meets."""
    return {
        "task": task,
        "variants": variants,
        "reward": "timely_links:" + ",".join(f"{name}={value}" for name, value in prices.items()),
        **{"warmup_s": 1, "duration_s": 50},
        **{"reservations": reservations, "checkpoint_every": reservations, "rollout": 2048},
        **{"width": 16, "learning_rate": 1e-2, "epochs": 1, "gamma": gamma, "gae_lambda": 0.7},
    }


def _roads(task: str, densest: float = 2.3) -> list[dict[str, Any]]:
    """From below half of the task's density to about double, but never one that is reported on."""
    return [at_density(task, factor) for factor in (0.35, 0.6, 0.85, 1.25, densest)]


# No real town is trained on. These are as thin and as slow as one, and have any map's channel.
_TOWNS = [
    at_density("lte-city", 0.15) | {"speed_kmh": 25, "path_loss": "tr37885_urban"},
    at_density("lte-city", 0.35) | {"speed_kmh": 40, "path_loss": "tr37885_urban"},
    at_density("lte-city", 0.6) | {"speed_kmh": 15},
    *(at_density("lte-city", factor) for factor in (0.8, 1.6)),
]


TASK_RECIPES = {
    "ppo-scratch": _MOVES
    | {"features": (*TopK.features, "released"), "learning_rate": 5e-3, "entropy_bonus": 0}
    | {"reservations": 600_000, "checkpoint_every": 300_000, "rollout": 4096},
    "lte-highway": _for_task("lte-highway", _roads("lte-highway"), 400_000, 0.8, price=2),
    "lte-city": _for_task("lte-city", _TOWNS, 250_000, 0, price=0, latency_price=1),
    "nr-highway": _for_task("nr-highway", _roads("nr-highway"), 400_000, 0.8, price=3),
    "nr-aperiodic": _for_task(
        "nr-aperiodic", _roads("nr-aperiodic"), 300_000, 0, price=0, latency_price=0
    ),
    "nr-congested": _for_task(
        "nr-congested", _roads("nr-congested", 1.9), 350_000, 0.8, price=1, latency_price=1
    ),
}
STANDARD_SIGNALS: dict[str, Any] = {"reception_reports": False}  # which no standard has
SHIPPED = ("ppo", "ppo-keep")


def path_of(name: str, seed: int) -> Path:
    """Seed 0 is the one that ships, whatever the others score."""
    if name in (*SHIPPED, *TASK_RECIPES) and seed == 0:
        return SHIPPED_FOLDER / f"{TASKS['paper-city'].agents.get(name, name)}.safetensors"
    return RESULTS / f"{name}-seed-{seed}.safetensors"
