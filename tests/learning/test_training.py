import dataclasses
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import snapshot

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.cli import main
from gym_cv2x.config.recipe import Recipe
from gym_cv2x.learning import train
from gym_cv2x.policies import Agent

pytestmark = pytest.mark.slow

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
    printed = capsys.readouterr()
    assert "K = 30" in printed.out and "The run resumes after" in printed.err
    assert Agent.load(tmp_path).sha256 == Agent.load(whole_run).sha256
    assert (tmp_path / "curve.csv").read_text() == (whole_run / "curve.csv").read_text()
    assert main(command) == 0
    assert "already complete after 1,536 reservations" in capsys.readouterr().err


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"n_vehicles": 99}, {"reward": "own_prr"}, {"width": 8}, {"fleets": 2}]
)
def test_another_run_is_refused_and_nothing_is_lost(whole_run, change):
    before = (whole_run / "agent.safetensors").read_bytes()
    with pytest.raises(InputError, match=f"holds another run: {next(iter(change))} was"):
        train(whole_run, **(ENV | RECIPE | change))
    assert (whole_run / "agent.safetensors").read_bytes() == before


def test_a_run_on_several_fleets_learns_from_them_and_is_scored_on_one(whole_run, tmp_path):
    assert main(["train", "--out", str(tmp_path), "--fleets", "3", *FLAGS]) == 0
    agent, of_one = Agent.load(tmp_path), Agent.load(whole_run)
    assert agent.description["envs"][0]["fleets"] == 3 and agent.sha256 != of_one.sha256
    assert agent.description["crowding"] == of_one.description["crowding"]
    assert agent.description["curve"][0] == of_one.description["curve"][0]
    with pytest.raises(InputError, match="fleets was 3, and is 1"):
        train(tmp_path, **ENV, **RECIPE)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-9])


@pytest.mark.filterwarnings("ignore:.* is damaged, and is now")
@pytest.mark.parametrize("harm", [Path.unlink, cut_short])
def test_a_run_goes_on_from_its_newest_whole_checkpoint(whole_run, tmp_path, harm):
    run = shutil.copytree(whole_run, tmp_path / "run")
    *earlier, last = sorted((run / "checkpoints").iterdir())
    harm(run / "agent.safetensors"), harm(last)
    with pytest.raises(InputError, match=rf"newest whole checkpoint .*{earlier[-1].name}"):
        Agent.load(run)
    before = snapshot(earlier)
    with pytest.raises(InputError, match="holds another run: seed was"):
        train(run, **ENV, **RECIPE, seed=1)
    assert train(run, **ENV, **RECIPE).sha256 == Agent.load(whole_run).sha256
    assert Agent.load(run).sha256 == Agent.load(whole_run).sha256 and snapshot(earlier) == before
    assert len(list(run.rglob("*.damaged"))) == 2 * (harm is cut_short)


def test_a_folder_with_no_whole_checkpoint_is_not_overwritten(whole_run, tmp_path):
    run = shutil.copytree(whole_run, tmp_path / "run")
    for path in run.rglob("*.safetensors"):
        cut_short(path)
    with pytest.raises(InputError, match="all its checkpoints are damaged"):
        train(run, **ENV, **RECIPE)


def test_a_checkpoint_that_another_run_writes_meanwhile_is_not_overwritten(tmp_path):
    theirs = tmp_path / "checkpoints" / f"{512:012d}.safetensors"

    def reward(counts):
        if (tmp_path / "agent.json").exists():
            theirs.write_text("theirs")
        return 0.0

    with pytest.raises(InputError, match="Another run has just written"):
        train(tmp_path, reward=reward, **ENV, **RECIPE)
    assert theirs.read_text() == "theirs"


@pytest.mark.parametrize("name", ["curve.csv", "agent.safetensors"])
def test_a_file_that_is_held_open_does_not_end_the_training(whole_run, tmp_path, hold_open, name):
    with hold_open(name), pytest.warns(UserWarning, match=f"{name}.* training goes on"):
        agent = train(tmp_path, **ENV, **RECIPE)
    assert agent.description == Agent.load(whole_run).description
    assert (tmp_path / "curve.png").read_bytes() == (whole_run / "curve.png").read_bytes()
    train(tmp_path, **ENV, **RECIPE)
    assert (tmp_path / "curve.csv").read_text() == (whole_run / "curve.csv").read_text()
    assert Agent.load(tmp_path).sha256 == agent.sha256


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


def test_the_help_states_the_real_defaults(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--help"])
    printed = " ".join(capsys.readouterr().out.split())
    for name, value in dataclasses.asdict(Recipe()).items():
        stated = re.search(rf" --{name.replace('_', '-')} [NX] [^(]*\(default: (.*?)\)", printed)
        assert float(stated[1]) == value


SHORT = {"n_vehicles": 100, "duration_s": 2, "reservations": 256, "rollout": 256, "width": 4}


def weighted(weight):
    return lambda counts: weight * counts.decoded


def test_a_reward_of_the_same_name_resumes_only_if_it_is_the_same(tmp_path):
    train(tmp_path, reward=weighted(0.01), **SHORT)
    for other in (weighted(-0.01), lambda counts: 0.0):
        with pytest.raises(InputError, match=r"holds another run: .*reward"):
            train(tmp_path, reward=other, **SHORT)
    longer = train(tmp_path, reward=weighted(0.01), **SHORT | {"reservations": 512})
    assert longer.description["curve"][-1]["reservations"] == 512


def test_a_reward_that_reads_a_changed_file_is_refused(tmp_path):
    weight = tmp_path / "weight"

    def reward(counts):
        return float(weight.read_text()) * counts.decoded

    weight.write_text("0.01")
    train(tmp_path, reward=reward, **SHORT)
    weight.write_text("0.02")
    with pytest.raises(InputError, match="gives other results"):
        train(tmp_path, reward=reward, **SHORT)


@pytest.mark.parametrize("role", ["background", "imitate"])
def test_another_policy_of_the_same_name_is_refused(tmp_path, role):
    def ranked(rank):
        return lambda observation: observation[:100].argsort()[rank]

    train(tmp_path, **{role: ranked(0)}, imitation_reservations=256, **SHORT)
    with pytest.raises(InputError, match=f"its {role} has changed"):
        train(tmp_path, **{role: ranked(9)}, imitation_reservations=256, **SHORT)


def decoded_share(counts):
    return counts.decoded / max(counts.pairs, 1)


def test_a_run_of_release_1_0_with_its_own_reward_goes_on_with_a_warning(tmp_path):
    stored = Path(__file__).with_name("run_v1_own_reward.safetensors")
    shutil.copy(stored, tmp_path / "agent.safetensors")
    with pytest.warns(UserWarning, match="taken to be unchanged"):
        agent = train(tmp_path, reward=decoded_share, **SHORT | {"reservations": 512})
    assert [point["reservations"] for point in agent.description["curve"]] == [0, 256, 512]


def test_an_agent_of_the_ranked_view_is_stored_resumed_and_compared_in_it(tmp_path):
    flags = [*FLAGS, "--action", "rank", "--ranks", "5", "--imitate", "topk:2,keep=0.5"]
    flags += ["--imitation-reservations", "8000"]
    assert main(["train", "--out", str(tmp_path), *flags]) == 0
    agent = Agent.load(tmp_path)
    assert (agent.action, agent.ranks, agent.description["format_version"]) == ("rank", 5, 2)
    first = gym_cv2x.compare([tmp_path / "checkpoints" / f"{0:012d}.safetensors"], seeds=1, **ENV)
    assert first.results[0]["kept_share"] == pytest.approx(0.5, abs=0.1)
    assert main(["train", "--out", str(tmp_path), *flags, "--reservations", "2048"]) == 0
    assert Agent.load(tmp_path).sha256 != agent.sha256
    for view in ({}, {"action": "rank", "ranks": 6}):
        with pytest.raises(InputError, match=r"another run: (action|ranks) was"):
            train(tmp_path, **ENV, **RECIPE, **view)
