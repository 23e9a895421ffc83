"""One vehicle runs the paper's K = 30 for an episode."""

import gymnasium as gym

from gym_cv2x.policies import TopK

env = gym.make("CV2X-Mode4-v0", scenario="urban", duration_s=10)
policy = TopK(30).seed(0)

observation, info = env.reset(seed=0)
truncated = False
while not truncated:
    action, _ = policy.predict(observation)
    observation, prr, _, truncated, info = env.step(action)
    print(f"{info['time_s']:4.1f} s: subchannel {action:2d}, PRR {prr:.2f}")
