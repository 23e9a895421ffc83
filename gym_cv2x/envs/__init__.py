"""The environments: thin views of one simulator."""

from gym_cv2x.envs.collector import FleetCollector, Transitions
from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.envs.single import VehicleEnv
from gym_cv2x.features import Layout
from gym_cv2x.rewards import Reservation

__all__ = ["FleetCollector", "FleetEnv", "Layout", "Reservation", "Transitions", "VehicleEnv"]
