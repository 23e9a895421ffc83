"""A study of one's own: attention over neighbours, with own feature, reward and metric (`rl`)."""

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

import gym_cv2x
from gym_cv2x import Feature, Reward
from gym_cv2x.learning import FleetPPO

ROAD = {"protocol": "nr", "scenario": "highway", "n_vehicles": 100, "density_per_km": 80}


def holder_distance(seen: gym_cv2x.Seen) -> np.ndarray:
    """For each resource, how far away the nearest neighbour that has reserved it is."""
    near = seen.neighbours(48)
    distance = np.ones((len(near.heard), seen.config.resources + 1))  # the last is for "none"
    rows = np.arange(len(distance))[:, None]
    np.minimum.at(distance, (rows, near.resource), near.distance_m / 400)
    return distance[:, :-1]


def fresh_and_fair(held: gym_cv2x.envs.Reservation) -> float:
    """A low age and latency, less a price for the links of others that it destroys."""
    harm = (held.pairs - held.decoded + held.destroyed) / max(held.fleet_mean_pairs, 1)
    return -held.mean_age_s - 5 * held.mean_latency_s - harm


def in_time(log: gym_cv2x.PacketLog) -> float:
    """The share of the links within 150 m that are decoded within 50 ms."""
    return (log.receptions.query("distance_m <= 150").latency_s <= 0.05).mean()


class Attention(BaseFeaturesExtractor):
    """What the vehicle sees of its candidates asks which of its neighbours matter."""

    def __init__(self, space: gym.spaces.Dict) -> None:
        inputs = sum(box.shape[0] for name, box in space.items() if name != "neighbours")
        super().__init__(space, inputs + 16)
        self.query, self.token = torch.nn.Linear(inputs, 16), torch.nn.Linear(8, 16)

    def forward(self, seen: dict[str, torch.Tensor]) -> torch.Tensor:
        own = torch.cat([4 * seen[name] - 2 for name in sorted(seen) if name != "neighbours"], 1)
        tokens, is_heard = self.token(seen["neighbours"]).tanh(), seen["neighbours"][..., 0]
        scores = (tokens * self.query(own)[:, None]).sum(2) / 4 - 1e4 * (1 - is_heard)
        return torch.cat([own, (scores.softmax(1)[..., None] * tokens).sum(1)], 1)


features = ["sensed_power", "delay", "neighbours"]
features += [Feature(holder_distance, per_resource=True, needs=["neighbours"])]
reward = Reward(fresh_and_fair, needs=["age", "latency", "destroyed", "fleet_links"])
view = {"observation_type": "dict", "action": "rank", "ranks": 12, "allow_keep": True}
view["observe"] = "due"  # only the vehicles that must choose, which is faster
env = gym.make("CV2X-Mode4-Fleet-v0", features=features, reward=reward, **view, **ROAD)
network = {"features_extractor_class": Attention}
model = FleetPPO("MultiInputPolicy", env, policy_kwargs=network, n_steps=2048, n_epochs=4, seed=0)
model.learn(30_000)

policies = {"attention": model, "3gpp, tuned": "3gpp:keep=0.8,rsrp_dbm=-128"}
ROAD |= {"warmup_s": 10, "duration_s": 10}  # policies that keep their resource settle slowly
result = gym_cv2x.compare(policies, reference="3gpp", metrics=[in_time], out="study", **ROAD)
result.plot("in_time", "in_time_difference", "age", out="study/in_time.pdf")
print(result)  # study/tables.tex has these tables in LaTeX
