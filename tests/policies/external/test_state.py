import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from gym_cv2x.policies import TopK, make_policy
from gym_cv2x.policies.external.state import State

HELPER = "def shift():\n    return 100\n"
MINE = """
import dataclasses, functools, logging, threading
import numpy as np, pandas as pd
import helper
from gym_cv2x.policies import Policy

LIMIT, WEIGHTS, OPTIONS, NAMES = 101, np.full(3, 102), {"k": 103}, {"a", "b", "c", "d"}
log, lock, rng, calls = logging.getLogger("mine"), threading.Lock(), np.random.default_rng(114), 0
TABLE = pd.DataFrame({"a": [115], "b": ["x"]})

@functools.cache
def cached():
    return 104

def scale(factor):
    return lambda: factor

@dataclasses.dataclass(slots=True)
class Gain:
    value: float

closure, bound, gain = scale(105), functools.partial(max, 106), Gain(107)

def function(observation, extra=108):
    global calls
    calls += 1
    return [LIMIT, WEIGHTS, OPTIONS, NAMES, log, lock, rng, gain, function, 109,
            TABLE, cached(), closure(), bound(0), helper.shift()]

class Base(Policy):
    width = 110
    @staticmethod
    def static():
        return 111
    @property
    def size(self):
        return 112

class Mine(Base):
    def __init__(self):
        super().__init__()
        self.depth, self.itself = 113, self
    def choose(self, seen, rng):
        return function(seen)
"""


def sha256(policy):
    return State(make_policy(policy)).sha256


@pytest.fixture
def digest_of(write_module):
    def digest(edit=str):
        write_module("helper", edit(HELPER))
        write_module("mine", edit(MINE))
        return sha256("mine:Mine")

    return digest


@pytest.mark.parametrize("number", range(100, 116))
def test_any_number_that_a_policy_can_reach_counts(digest_of, number):
    assert digest_of() != digest_of(lambda source: source.replace(str(number), "999"))


def test_comments_other_code_and_running_it_do_not_count(digest_of):
    before = digest_of()
    assert before == digest_of(lambda source: f"# A comment.\n\nUNUSED = 1\n{source}")
    for _ in range(50):  # enough for Python to specialise the bytecode
        sys.modules["mine"].function(None)
    assert before != sha256("mine:Mine")
    sys.modules["mine"].calls = 0
    assert before == sha256("mine:Mine")


@pytest.mark.slow
def test_another_process_finds_the_same_digest(digest_of):
    expected = digest_of()
    code = "import mine; from gym_cv2x.policies.external.state import State\n"
    code += "print(State(mine.Mine()).sha256)"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment)
    assert printed.strip() == expected


def test_built_in_policies_count_by_their_arguments_and_not_by_use():
    names = ["topk:3", "topk:4", "topk:3,keep=0.5", "3gpp", "3gpp:rsrp_dbm=-100", "central"]
    assert len(set(map(sha256, names))) == len(names)
    assert sha256(TopK(3).seed(1)) == sha256("topk:3")


def test_a_policy_with_a_digest_of_its_own_stands_for_itself():
    first, second = TopK(1), TopK(2)
    first.sha256 = second.sha256 = "abc"
    assert sha256(first) == sha256(second)
    second.sha256 = "abd"
    assert sha256(first) != sha256(second)


@pytest.mark.filterwarnings("ignore:Model. As its env")
def test_the_weights_of_a_model_count():
    class Model:
        def __init__(self, weights):
            self.layers = [{"weights": np.array(weights)}]

        def predict(self, observations, deterministic):
            return observations @ self.layers[0]["weights"], None

    assert sha256(Model([1.0, 2.0])) == sha256(Model([1.0, 2.0])) != sha256(Model([1.0, 2.1]))


def test_the_weights_of_a_stable_baselines_model_count():
    ppo = pytest.importorskip("stable_baselines3").PPO
    same, again, other = (ppo("MlpPolicy", "CV2X-Mode4-v0", seed=seed) for seed in (0, 0, 1))
    again.predict(np.zeros(300))
    assert sha256(same) == sha256(again) != sha256(other)


def test_how_much_a_dqn_explores_counts():
    dqn = pytest.importorskip("stable_baselines3").DQN
    model = dqn("MlpPolicy", gym.make("CV2X-Mode4-v0"), buffer_size=1)
    before = sha256(model)
    model.exploration_rate = 1.0
    assert sha256(model) != before
