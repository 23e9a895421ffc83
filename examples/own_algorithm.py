"""Your own algorithm on the collector, in NumPy alone: REINFORCE learns which rank to pick."""

import gymnasium as gym
import numpy as np

import gym_cv2x
from gym_cv2x.envs import FleetCollector
from gym_cv2x.policies import FunctionPolicy

GROUPS, GROUP_SIZE = 19, 5  # the 95 quietest subchannels, in groups of five
logits = np.zeros(GROUPS)
rng = np.random.default_rng(0)


def probabilities() -> np.ndarray:
    return np.exp(logits) / np.exp(logits).sum()


def act(observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The actions, and what the update must remember about each."""
    count = len(observations)
    groups = rng.choice(GROUPS, count, p=probabilities())
    ranks = groups * GROUP_SIZE + rng.integers(GROUP_SIZE, size=count)
    return observations[:, :100].argsort()[np.arange(count), ranks], groups


env = gym.make("CV2X-Mode4-Fleet-v0", observe="due", reward="added_links")
collector = FleetCollector(env, seed=1000)
for _ in range(20):
    batch = collector.collect(act, 2000)
    advantages = batch.reward - batch.reward.mean()
    logits += 30 * np.bincount(batch.extra.astype(int), advantages, GROUPS) / len(advantages)

print("Chance of each group of five, quietest first:", probabilities().round(2))
learned = FunctionPolicy(lambda observations: act(observations)[0], batched=True)
print(gym_cv2x.compare({"learned": learned, "random": "random"}, seeds=3, duration_s=10))
