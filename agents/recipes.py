"""How each agent is trained: the keywords of `gym_cv2x.learning.train`."""

from pathlib import Path
from typing import Any

from gym_cv2x.policies import TopK
from gym_cv2x.policies.agent import SHIPPED_FOLDER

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
SHIPPED = ("ppo", "ppo-keep")


def path_of(name: str, seed: int) -> Path:
    """Seed 0 is the one that ships, whatever the others score."""
    if name in SHIPPED and seed == 0:
        return SHIPPED_FOLDER / f"{name}.safetensors"
    return RESULTS / f"{name}-seed-{seed}.safetensors"
