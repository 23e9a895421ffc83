"""The environments: thin views of one simulator."""

from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.envs.single import VehicleEnv

__all__ = ["FleetEnv", "VehicleEnv"]
