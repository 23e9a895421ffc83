"""The fleet as a PettingZoo parallel env. Needs the `multiagent` extra."""

import statistics

import gym_cv2x
from gym_cv2x.policies import TopK

env = gym_cv2x.parallel_env(n_vehicles=100, duration_s=10)
policy = TopK(30).seed(0)

observations, infos = env.reset(seed=0)
earned = []
while env.agents:
    due = [agent for agent in env.agents if infos[agent]["due"]]
    actions = {agent: policy.predict(observations[agent])[0] for agent in due}
    observations, rewards, _, _, infos = env.step(actions)
    earned += [rewards[agent] for agent in rewards if infos[agent]["finished"]]

print(f"{len(earned)} reservations, mean PRR {statistics.mean(earned):.3f}")
