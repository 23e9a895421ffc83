import dataclasses
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.cli import main
from gym_cv2x.cli.train import RECIPE_OPTIONS
from gym_cv2x.learning import train
from gym_cv2x.learning.recipe import Recipe
from gym_cv2x.policies import Agent

ENV = {"n_vehicles": 100, "duration_s": 2, "allow_keep": True}
RECIPE = {"reservations": 1536, "rollout": 256, "checkpoint_every": 512}
FLAGS = [
    *(f"--set={name}={value}" for name, value in ENV.items()),
    *(f"--{name.replace('_', '-')}={value}" for name, value in RECIPE.items()),
]


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    train(folder, **ENV, **RECIPE)
    return folder


def test_a_run_leaves_checkpoints_and_a_curve_with_k_30(whole_run):
    assert [int(path.stem) for path in sorted((whole_run / "checkpoints").iterdir())] == [
        0,
        512,
        1024,
        1536,
    ]
    result = gym_cv2x.compare([str(whole_run), "topk:30"], seeds=[2**32 - 1], **ENV)
    expected = [1536, *(entry["prr_service"][-1] for entry in result.results)]
    assert (whole_run / "curve.csv").read_text().splitlines()[-1] == ",".join(map(str, expected))
    header = whole_run / "agent.json"
    assert json.loads(header.read_text()) == Agent.load(header).description
    assert (whole_run / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_killed_run_resumes_to_the_same_weights(whole_run, tmp_path, capsys):
    command = ["train", "--out", str(tmp_path), *FLAGS]
    with subprocess.Popen(
        [sys.executable, "-m", "gym_cv2x", *command], stderr=subprocess.DEVNULL
    ) as process:
        while not (tmp_path / "checkpoints" / f"{1024:012d}.safetensors").exists():
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert 0 < Agent.load(tmp_path).description["curve"][-1]["reservations"] < 1536
    assert main(command) == 0
    assert "K = 30" in capsys.readouterr().out
    assert Agent.load(tmp_path).sha256 == Agent.load(whole_run).sha256
    assert (tmp_path / "curve.csv").read_text() == (whole_run / "curve.csv").read_text()


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"n_vehicles": 99}, {"reward": "own_prr"}, {"width": 8}]
)
def test_another_run_is_refused_and_nothing_is_lost(whole_run, change):
    before = (whole_run / "agent.safetensors").read_bytes()
    with pytest.raises(InputError, match=f"holds another run: {next(iter(change))} was"):
        train(whole_run, **(ENV | RECIPE | change))
    assert (whole_run / "agent.safetensors").read_bytes() == before


def test_a_run_stored_in_format_1_can_be_extended(tmp_path):
    shutil.copy(Path(__file__).with_name("run_v1.safetensors"), tmp_path / "agent.safetensors")
    agent = train(tmp_path, **ENV, **(RECIPE | {"reservations": 1024, "width": 4}))
    assert [point["reservations"] for point in agent.description["curve"]] == [0, 512, 1024]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--features", "sensed_power,unsensd"], "Did you mean 'unsensed'"),
        (["--features", "speed"], "needs the features"),
        (["--imitate", "arc"], "reads released"),
        (["--vary", "density=1,2"], "Did you mean 'density_per_km"),
        (["--vary", "allow_keep=true,false"], "must share"),
        (["--reservations", "0"], "reservations must be"),
    ],
)
def test_a_mistake_exits_with_status_2_and_writes_nothing(flags, message, tmp_path, capsys):
    assert main(["train", "--out", str(tmp_path / "run"), *flags]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_the_help_states_the_real_defaults():
    stated = {
        name: float(re.search(r"default: ([\d.]+)", text)[1])
        for name, (_, text) in RECIPE_OPTIONS.items()
    }
    assert stated == dataclasses.asdict(Recipe())
