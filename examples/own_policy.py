"""Your own scheduler as a function, run by every vehicle, against K = 30.

From this folder the command line takes it too: gym-cv2x compare own_policy:quietest_of_eight
"""

import numpy as np

import gym_cv2x
from gym_cv2x.envs import Layout

LAYOUT = Layout()


def quietest_of_eight(observation: np.ndarray, rng: np.random.Generator) -> int:
    seen = LAYOUT.split(observation)
    candidates = rng.choice(np.flatnonzero(seen["unsensed"] == 0), 8, replace=False)
    return int(candidates[seen["sensed_power"][candidates].argmin()])


if __name__ == "__main__":
    print(gym_cv2x.compare([quietest_of_eight, "topk:30"], seeds=3, duration_s=10))
