"""Compiles the kernels that most tests use, so that pytest's workers do not each compile them.

python .ci/warm_up.py paper|nr
"""

import sys

import gymnasium as gym

import gym_cv2x
from gym_cv2x.observe.features import FEATURES
from gym_cv2x.observe.selection import offered_by

protocol = sys.argv[1]
small = {"protocol": protocol, "n_vehicles": 40, "warmup_s": 0.5, "duration_s": 3}
features = offered_by(protocol, FEATURES)
for channel in ({}, {"decoding": "bler", "channel": "far_field"}):
    gym_cv2x.compare(["topk:30", "3gpp"], seeds=1, jobs=1, **small, **channel)
    gym_cv2x.record(**small, **channel)
    for background, action in (("topk:30", "subchannel"), ("3gpp", "rank")):
        view = {"background": background, "action": action, "features": features}
        env = gym.make("CV2X-Mode4-v0", reward="timely_links", **view, **small, **channel)
        env.reset(seed=0)
        env.step(0)
