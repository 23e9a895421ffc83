"""The environments: thin views of one episode."""

from gym_cv2x.envs.collector import FleetCollector
from gym_cv2x.envs.fleet import FleetEnv
from gym_cv2x.envs.single import VehicleEnv
from gym_cv2x.envs.transitions import Transitions
from gym_cv2x.envs.vector.shared import SharedPolicyEnv
from gym_cv2x.measure.reservation import Reservation
from gym_cv2x.observe.layout import Layout

__all__ = [
    "FleetCollector",
    "FleetEnv",
    "Layout",
    "Reservation",
    "SharedPolicyEnv",
    "Transitions",
    "VehicleEnv",
]
