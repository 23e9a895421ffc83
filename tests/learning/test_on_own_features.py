"""What is trained on a user's own features runs in `compare`, and is stored without their code."""

import zipfile

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import gym_cv2x
from gym_cv2x import Feature, InputError, Reward
from gym_cv2x.cli import main
from gym_cv2x.learning import FleetPPO, ScorerPolicy, make_fleet_vec_env, train
from gym_cv2x.policies import Agent, ModelPolicy
from gym_cv2x.policies.agents.checkpoint import read_checkpoint

SMALL = {"n_vehicles": 40, "warmup_s": 0.3, "duration_s": 2}
SHORT = {"reservations": 64, "rollout": 64, "checkpoint_every": 64, "width": 4}
MODULE = """
    from gym_cv2x import Feature, Reward
    def offsets(seen):
        return seen.neighbours(3).offset_m.clip(-300, 300) * {}
    near = Feature(offsets, (3, 2), needs=["neighbours"], low=-300, high=300)
    fresh = Reward(lambda held: -held.mean_age_s, ["age"])
"""


def own_features():
    def offsets(seen):  # local, so that no worker could import it
        return seen.neighbours(3).offset_m.clip(-300, 300)

    quiet = Feature(lambda seen: -seen["rsrp"], per_resource=True, needs="rsrp", low=-1, high=0)
    return Feature(offsets, (3, 2), needs=["neighbours"], low=-300, high=300), quiet


OWN = own_features()
FEATURES = ["sensed_power", "unsensed", "own", *OWN, "heading"]


def score(policy, **keywords):
    return gym_cv2x.compare({"a": policy}, seeds=1, **SMALL, **keywords)["a"]["runs"]


def fleet(**keywords):
    return gym.make("CV2X-Mode4-Fleet-v0", features=FEATURES, observe="due", **SMALL, **keywords)


def vec(**keywords):
    return make_fleet_vec_env(4, features=FEATURES, **SMALL, **keywords)


FEW = {"n_steps": 32, "batch_size": 32, "seed": 0}
MODELS = {
    "scorer": lambda: FleetPPO(ScorerPolicy, fleet(), **FEW),
    "ranked": lambda: PPO("MlpPolicy", vec(action="rank", ranks=5), **FEW),
    "dict": lambda: FleetPPO("MultiInputPolicy", fleet(observation_type="dict"), gamma=0.5, **FEW),
    "dict in the VecEnv": lambda: PPO("MultiInputPolicy", vec(observation_type="dict"), **FEW),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_model_runs_as_it_is_and_a_saved_one_asks_for_the_features(name, tmp_path):
    model = MODELS[name]().learn(32)
    expected = score(model)
    model.save(tmp_path / "model")
    assert b"offset_m" not in zipfile.ZipFile(tmp_path / "model.zip").read("data")
    loaded = type(model).load(tmp_path / "model")
    with pytest.raises(InputError, match=r"Feature\(offsets, shape=\(3, 2\).* Pass it again"):
        score(loaded)
    assert score(ModelPolicy(loaded, features=OWN)) == expected
    assert score(ModelPolicy(loaded, features=FEATURES)) == expected
    wider = Feature(OWN[0].function, (6,), low=-300, high=300)
    with pytest.raises(InputError, match=r"not on Feature\(offsets, shape=\(6,\)"):
        ModelPolicy(loaded, features=[wider, OWN[1]])


@pytest.mark.slow
def test_a_model_goes_to_other_processes_and_comes_from_them():
    distributed = pytest.importorskip("distributed")
    model = MODELS["dict"]()
    expected = score(model)
    assert score(model, jobs=2) == expected
    with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        assert score(model, scheduler=cluster) == expected
    env = SubprocVecEnv([lambda: gym.make("CV2X-Mode4-v0", features=FEATURES, **SMALL)], "fork")
    assert score(PPO("MlpPolicy", env, **FEW))[0]["pairs"][-1] > 0
    env.close()


def test_a_dict_model_meets_in_compare_what_it_met_in_training():
    env = VecNormalize(vec(observation_type="dict"))
    model, met = PPO("MultiInputPolicy", env, **FEW), []
    env.reset()
    model.predict = lambda seen, **_: met.append(seen) or (np.zeros(len(seen["own"]), int), None)
    env.venv.play(model)
    env.step(np.zeros(4, int))
    assert {name: values.shape[1:] for name, values in met[0].items()} == {
        name: box.shape for name, box in env.observation_space.items()
    }
    assert abs(met[0]["offsets"]).max() <= 10 and met[0]["unsensed"].min() < 0  # normalised


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"protocol": "nr"}, {"action": "rank"}], ids=str)
def test_a_checkpoint_holds_names_and_shapes(keywords, tmp_path):
    reward = Reward(
        lambda held: -held.energy_j / held.duration_s - held.mean_age_s, ["age", "energy"]
    )
    agent = train(tmp_path, features=FEATURES, reward=reward, **SMALL, **SHORT, **keywords)
    assert agent.description["format_version"] == 3
    assert agent.description["features"][3] == {
        **{"name": "offsets", "shape": [3, 2], "per_resource": False, "bounds": [-300, 300]}
    }
    with pytest.raises(InputError, match=r"trained on Feature\(offsets.*Agent\.load"):
        Agent.load(tmp_path)
    protocol = {"protocol": keywords.get("protocol", "paper")}
    assert score(Agent.load(tmp_path, features=OWN), **protocol) == score(agent, **protocol)


@pytest.mark.slow
def test_the_command_trains_resumes_and_compares(write_module, tmp_path, capsys):
    write_module("mine", MODULE.format(1))
    small = ["--set", *(f"{name}={value}" for name, value in SMALL.items())]
    command = ["train", "--out", "run", "--features", "sensed_power,unsensed,own,mine:near", *small]
    command += ["--reward", "mine:fresh", "--rollout", "64", "--reservations"]
    assert main([*command, "64"]) == 0 and "--features mine:near" in capsys.readouterr().out
    assert main([*command, "128"]) == 0
    assert main(["compare", "run", "--seeds", "1", *small]) == 2
    assert "--features module:attribute" in capsys.readouterr().err
    assert main(["compare", "run", "--features", "mine:near", "--seeds", "1", *small]) == 0
    write_module("mine", MODULE.format(-1))
    assert main([*command, "192"]) == 2 and "its features has changed" in capsys.readouterr().err

    checkpoint = read_checkpoint(tmp_path / "run")
    checkpoint.description["features"][3] = "mine:near"
    checkpoint.write(tmp_path / "edited.safetensors")
    with pytest.raises(InputError, match="Unknown feature 'mine:near'"):  # and it is not imported
        Agent.load(tmp_path / "edited.safetensors")


def test_the_scorer_says_what_it_cannot_read():
    with pytest.raises(InputError, match="MultiInputPolicy"):
        FleetPPO(ScorerPolicy, fleet(observation_type="dict"))
    endless = Feature(lambda seen: seen.time_s, high=np.inf, name="clock")
    with pytest.raises(InputError, match="clock needs a finite low and high"):
        PPO(ScorerPolicy, gym.make("CV2X-Mode4-v0", features=[*FEATURES, endless]))
