"""The schedulers. All run on NumPy alone."""

from gym_cv2x.policies.adapters import FunctionPolicy, ModelPolicy
from gym_cv2x.policies.base import Policy
from gym_cv2x.policies.names import make_policy
from gym_cv2x.policies.top_k import Greedy, Random, TopK

__all__ = ["FunctionPolicy", "Greedy", "ModelPolicy", "Policy", "Random", "TopK", "make_policy"]
