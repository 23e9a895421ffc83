"""The shipped agents, and reading checkpoints."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import reference
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.policies import Agent, make_policy
from gym_cv2x.policies.agents.agent import SHIPPED_FOLDER
from gym_cv2x.policies.agents.checkpoint import Checkpoint, read_checkpoint

SHIPPED = SHIPPED_FOLDER / "ppo.safetensors"


@pytest.mark.slow
def test_on_cologne_the_agents_gain_over_4_5_and_6_5_pp_and_over_1_pp_nearby(shared):
    trace = shared / "traces" / "cologne_0700.tr.gz"
    result = gym_cv2x.compare(
        ["ppo", "ppo-keep"], trace=trace, equipped_share=0.6, warmup_s=15, duration_s=10, seeds=3
    )
    for agent, gain in (("ppo", 0.045), ("ppo-keep", 0.065)):
        assert result[agent]["prr_service_difference"][-1] > gain
        assert result[agent]["prr_service_difference"][0] > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["urban", "highway"])
def test_the_agents_beat_k_30_within_their_rules(scenario):
    result = gym_cv2x.compare(
        ["ppo", "ppo-keep"], scenario=scenario, seeds=2, warmup_s=10, duration_s=10
    )
    for agent in result.results:
        assert agent["prr_service_difference"][-1] > 0.02
        assert agent["replaced_share"] == 0
    assert (result["ppo"]["allow_keep"], result["ppo"]["kept_share"]) == (False, 0)
    assert result["ppo-keep"]["allow_keep"]


@pytest.mark.slow
def test_they_run_without_torch():
    script = """
import sys, gym_cv2x
gym_cv2x.compare(seeds=1, duration_s=1)["ppo-keep"]
print("torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.mark.slow
def test_the_evaluation_script_runs_every_stored_agent(tmp_path):
    trace = tmp_path / "cars.tr"
    np.savetxt(trace, reference.driving([(20 * x, 0) for x in range(20)], 0, 17), "%g")
    script = Path(__file__).parents[3] / "agents" / "evaluate.py"
    options = [
        "--cologne",
        trace,
        "--bologna",
        trace,
        "--out",
        tmp_path,
        "--seeds",
        "2",
        "--duration-s",
        "1",
    ]
    subprocess.run([sys.executable, script, "seeds", "adoption", *options], check=True)
    assert (tmp_path / "seeds.md").read_text("utf-8").count("| ppo") == 8
    assert (tmp_path / "adoption.md").read_text("utf-8").count("| ppo") == 4


def test_choices_follow_the_probabilities():
    agent = make_policy("ppo-keep")
    env = gym.make("CV2X-Mode4-v0", features=agent.features, allow_keep=True)
    observation, _ = env.reset(seed=0)
    expected = agent.probabilities(env.unwrapped.layout.split(observation[None]))[0]
    choices = agent.seed(0).predict(np.tile(observation, (4000, 1)))[0]
    assert np.bincount(choices, minlength=100) / 4000 == pytest.approx(expected, abs=0.03)


def test_an_agent_that_does_not_fit_the_env_is_refused():
    with pytest.raises(InputError, match="trained on 100 subchannels, not 50"):
        gym_cv2x.compare(["ppo"], subchannels=50)
    with pytest.raises(InputError, match="does not observe"):
        make_policy("ppo").on(gym.make("CV2X-Mode4-v0"))


def test_saving_and_loading_changes_nothing(tmp_path):
    agent = make_policy("ppo")
    agent.save(tmp_path / "copy")
    copy = make_policy(str(tmp_path / "copy"))
    assert (copy.sha256, copy.description) == (agent.sha256, agent.description)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade gym-cv2x"),
        ({"features": ["sensed_power", "unsensed", "own"]}, "do not fit"),
        ({"features": ["telepathy"]}, "Unknown feature"),
        ({"allow_keep": True}, "do not fit"),
        ({"config": None}, "does not describe an agent"),
        ({"config": {"subchannels": 10**12}}, "subchannels must be"),
    ],
)
def test_a_checkpoint_with_a_wrong_description_is_refused(change, message, tmp_path):
    description, arrays = read_checkpoint(SHIPPED)
    Checkpoint(description | change, arrays).write(tmp_path / "agent.safetensors")
    with pytest.raises(InputError, match=message):
        Agent.load(tmp_path)


def test_files_of_other_kinds_are_refused_and_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    foreign = safetensors.numpy.save({"weight": np.ones(3)})
    for content in (b"", pickle.dumps(Trap()), json.dumps({"a": 1}).encode(), foreign):
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(InputError, match="not a gym-cv2x checkpoint"):
            Agent.load(tmp_path / "file")
    assert not (tmp_path / "sprung").exists()


@settings(max_examples=150)
@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(0, 255))
def test_any_damage_is_refused_or_harmless(tmp_path_factory, place, flip):
    content = bytearray(SHIPPED.read_bytes())
    index = int(place * len(content))
    content[index] ^= flip
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content if flip else content[:index])
    try:
        agent = Agent.load(path)
    except InputError:
        return
    assert agent.sha256 == make_policy("ppo").sha256


@pytest.mark.slow
def test_the_script_of_the_stock_learners_runs(tmp_path):
    pytest.importorskip("stable_baselines3")
    trace = tmp_path / "cars.tr"
    np.savetxt(trace, reference.driving([(20 * x, 0) for x in range(20)], 0, 17), "%g")
    script = Path(__file__).parents[3] / "agents" / "stock.py"
    options = ["--cologne", trace, "--out", tmp_path, "--quick"]
    subprocess.run([sys.executable, script, *options], check=True)
    assert "| PPO | action=rank ranks=10" in (tmp_path / "stock.md").read_text("utf-8")
