"""The schedulers. All run on NumPy alone."""

from gym_cv2x.policies.agents.agent import Agent
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.centralised import CentralisedPolicy, WholeFleet
from gym_cv2x.policies.external.function import FunctionPolicy
from gym_cv2x.policies.external.model import ModelPolicy
from gym_cv2x.policies.names import make_policy
from gym_cv2x.policies.rules.arc import Arc
from gym_cv2x.policies.rules.central import Central
from gym_cv2x.policies.rules.cheapest import Cheapest
from gym_cv2x.policies.rules.if_heard import KeepIfHeard
from gym_cv2x.policies.rules.paced import CentralPaced, Paced
from gym_cv2x.policies.rules.release14 import Release14
from gym_cv2x.policies.rules.standard import Standard
from gym_cv2x.policies.rules.top_k import Greedy, Random, TopK

__all__ = [
    "Agent",
    "Arc",
    "Central",
    "CentralPaced",
    "CentralisedPolicy",
    "Cheapest",
    "FunctionPolicy",
    "Greedy",
    "KeepIfHeard",
    "ModelPolicy",
    "Paced",
    "Policy",
    "Random",
    "Release14",
    "Standard",
    "TopK",
    "WholeFleet",
    "make_policy",
]
