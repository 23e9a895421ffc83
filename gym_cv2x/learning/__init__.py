"""Training, on Stable-Baselines3. Everything that imports torch is here."""

from gym_cv2x.errors import import_extra

import_extra("stable_baselines3", "rl")

from gym_cv2x.learning.evaluation import FleetEvalCallback  # noqa: E402
from gym_cv2x.learning.fleet_ppo import FleetPPO  # noqa: E402
from gym_cv2x.learning.fleet_vec_env import FleetVecEnv, make_fleet_vec_env  # noqa: E402
from gym_cv2x.learning.scorer import ScorerPolicy  # noqa: E402
from gym_cv2x.learning.training import train  # noqa: E402

__all__ = [
    "FleetEvalCallback",
    "FleetPPO",
    "FleetVecEnv",
    "ScorerPolicy",
    "make_fleet_vec_env",
    "train",
]
