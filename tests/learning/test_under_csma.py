"""Training under 802.11p."""

import shlex

import pytest
from stable_baselines3 import PPO

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.cli import main
from gym_cv2x.learning import ScorerPolicy, make_fleet_vec_env, train
from gym_cv2x.policies import Agent

ROAD = {"protocol": "80211p", "scenario": "highway", "n_vehicles": 60, "density_per_km": 30}
ROAD |= {"rri_choices_ms": [400, 100, 30], "warmup_s": 1.5, "duration_s": 10, "awareness_m": 150}


def age_s(policy):
    return gym_cv2x.compare({"it": policy}, seeds=1, **ROAD)["it"]["age_of_information_s"][-1]


def test_stock_ppo_learns_to_send_often_on_an_empty_road():
    fleet = make_fleet_vec_env(32, **ROAD)
    model = PPO("MlpPolicy", fleet, n_steps=8, learning_rate=1e-2, seed=0)
    fleet.play(model)
    assert age_s(model.learn(1024)) < 0.05 < 0.2 < age_s("standard")
    with pytest.raises(InputError, match="was trained under protocol='80211p'"):
        gym_cv2x.compare([model], protocol="nr")
    with pytest.raises(InputError, match="MlpPolicy"):
        PPO(ScorerPolicy, fleet)


def test_so_does_train_and_its_checkpoint_runs(tmp_path):
    train(tmp_path, reservations=4096, rollout=512, learning_rate=2e-2, **ROAD)
    agent = Agent.load(tmp_path)
    assert agent.description["format_version"] == 3 and age_s(agent) < 0.05


@pytest.mark.slow
def test_the_command_that_train_suggests_runs(tmp_path, monkeypatch, capsys, no_figures):
    monkeypatch.chdir(tmp_path)
    setting = "--scenario highway --set protocol=80211p n_vehicles=30 warmup_s=0.5 duration_s=2"
    assert main(shlex.split(f"train --out 'my run' --reservations 64 --rollout 64 {setting}")) == 0
    suggested = capsys.readouterr().out.split("With intervals: gym-cv2x ")[1]
    assert not main([*shlex.split(suggested), "--seeds", "1"])
    assert "n_vehicles=30" in (printed := capsys.readouterr().out) and "my run" in printed
