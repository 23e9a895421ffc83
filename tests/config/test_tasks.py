"""A task is frozen, is the same in every view and command, and says when it has been changed."""

import json
import re
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import gym_cv2x
from gym_cv2x import TASKS, InputError
from gym_cv2x.cli import main
from gym_cv2x.policies import TopK, make_policy

FROZEN = json.loads(Path(__file__).with_name("tasks_v0.json").read_text())
BRIEF = {"warmup_s": 0.5, "duration_s": 0.5}
BRIEF_OPTIONS = ["--set", "warmup_s=0.5", "duration_s=0.5"]
FEW = {"n_vehicles": 60, **BRIEF}
every_task = pytest.mark.parametrize("name", FROZEN)
pytestmark = pytest.mark.filterwarnings("ignore:This is no longer the task")


def observed(name):
    """What tasks_v0.json holds. A change to any of it needs a new task beside the old."""
    task = TASKS[name]
    standard = "3gpp" if name != "dsrc-age" else "standard"
    result = gym_cv2x.compare([standard], task=name, baselines=False, seeds=1, **BRIEF)
    env = gym.make(task.env_id).unwrapped
    return {
        "env_id": task.env_id,
        "seeds": list(task.seeds),
        "config": {key: getattr(env.config, key) for key in result.config},
        "features": list(env.layout.features),
        "actions": int(env.action_space.n),
        "prr_service": result[standard]["prr_service"],
    }


@pytest.mark.slow
@every_task
def test_a_task_is_frozen(name):
    found, frozen = json.loads(json.dumps(observed(name))), dict(FROZEN[name])
    assert found.pop("prr_service") == pytest.approx(frozen.pop("prr_service"), abs=0.01)
    config = found.pop("config")  # which a later release may add fields to
    assert frozen.pop("config").items() <= config.items()
    assert found == frozen


def test_every_task_is_pinned_and_cannot_be_edited():
    assert list(TASKS) == list(FROZEN)
    with pytest.raises(TypeError):
        TASKS["lte-city"].fields["awareness_m"] = 50


@every_task
def test_every_view_has_the_same_task(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        envs = [
            gym.make(TASKS[name].env_id).unwrapped,
            gym.make("CV2X-Mode4-v0", task=name).unwrapped,
            gym.make("CV2X-Mode4-Fleet-v0", task=name).unwrapped,
        ]
    assert len({(env.config, env.layout, env.reward_rule) for env in envs}) == 1
    assert envs[0].reward_rule == TASKS[name].reward


@pytest.mark.slow
@every_task
def test_a_tasks_env_meets_gymnasiums_contract(name):
    env = gym.make(TASKS[name].env_id, n_vehicles=72, warmup_s=0.5, duration_s=5)
    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize("name", ["paper-city", "nr-congested"])
def test_pettingzoo_and_the_vec_env_take_a_task(name):
    pytest.importorskip("pettingzoo")
    learning = pytest.importorskip("gym_cv2x.learning", exc_type=ImportError)
    single = gym.make(TASKS[name].env_id, **FEW)
    parallel = gym_cv2x.parallel_env(task=name, **FEW)
    assert parallel.action_space("vehicle_0") == single.action_space
    slots = learning.make_fleet_vec_env(num_envs=2, task=name, **FEW | {"duration_s": 3})
    assert slots.reset().shape == (2, *single.observation_space.shape)


def test_an_env_says_what_was_changed():
    with pytest.warns(UserWarning, match="no longer the task lte-highway: it differs in copies"):
        env = gym.make("CV2X-LTE-Highway-v0", copies=2)
    assert (env.unwrapped.config.copies, env.unwrapped.config.n_vehicles) == (2, 246)


def test_the_tasks_own_values_and_the_learners_view_are_no_change():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gym.make("CV2X-LTE-Highway-v0", n_vehicles=246, copies=1, scenario="highway")
        gym.make("CV2X-LTE-Highway-v0", action="rank", ranks=10, reward="own_prr")


@pytest.mark.slow
def test_a_comparison_puts_a_policy_beside_the_baselines_and_the_agent(tmp_path):
    result = gym_cv2x.compare({"mine": TopK(5)}, task="nr-highway", seeds=2, **FEW)
    rules = ["random", "topk:30", "3gpp", "3gpp-tuned", "topk-tuned", "rule-tuned"]
    assert list(result) == [*rules, "ppo", "central", "mine"]
    text = " ".join(str(result).split())
    assert "no longer the task nr-highway: it differs in duration_s, n_vehicles, warmup_s" in text
    assert "warmup_s, seeds." in text
    assert re.search(r"ppo \(may keep\) learned", text)

    def scores(label):
        return np.array([run["prr_service"][-1] for run in result[label]["runs"]])

    row, *_ = [line for line in str(result).splitlines() if re.match(r"mine +other", line)]
    margins = [float(cell.replace("−", "-")) for cell in re.findall(r"[+−-]\d+\.\d", row)]
    expected = [100 * (scores("mine") - scores(rival)).mean() for rival in rules[3::2]]
    assert margins == pytest.approx(expected, abs=0.051)

    result.save(tmp_path)
    assert str(gym_cv2x.Comparison.load(tmp_path)) == str(result)


@pytest.mark.slow
def test_an_unchanged_task_is_named_as_such():
    result = gym_cv2x.compare(["topk:30"], task="lte-highway", baselines=False)
    assert str(result).startswith("Task lte-highway, v0.")
    assert result.seeds == list(range(10))
    assert result.task == {"name": "lte-highway", "version": 0, "changes": []}


def test_a_users_policy_cannot_take_a_baselines_name():
    result = gym_cv2x.compare(
        {"3gpp-tuned": "random"}, task="lte-highway", baselines=False, seeds=1, **FEW
    )
    assert "3gpp-tuned" not in list(result)


@pytest.mark.slow
def test_the_rest_of_a_fleet_runs_the_standard():
    whole, part = (
        gym_cv2x.compare(["3gpp"], task="lte-highway", baselines=False, seeds=1, adoption=share)
        for share in (1, 0.1)
    )
    assert "the others run 3gpp" in " ".join(str(part).split())
    score = whole["3gpp"]["prr_service"][-1]
    assert part["3gpp"]["prr_service"][-1] == pytest.approx(score, abs=0.01)
    assert abs(whole.baseline_runs[0]["prr_service"][-1] - score) > 0.02  # K = 30 would show


@pytest.mark.usefixtures("no_figures")
def test_a_sweep_takes_a_task_and_resumes(tmp_path, batches):
    keywords = {"task": "nr-congested", "copies_choices": "1/2", "seeds": 1, "out": tmp_path}
    keywords |= BRIEF | {"n_vehicles": [40, 60], "baselines": False}
    policies = ["3gpp:power_dbm=13", "rule-tuned", "ppo"]
    first = gym_cv2x.sweep(policies, **keywords)
    assert "no longer the task nr-congested" in str(first)
    batches.clear()
    assert str(gym_cv2x.sweep(policies, **keywords)) == str(first)
    assert not batches
    assert str(gym_cv2x.Sweep.load(tmp_path)) == str(first)


@pytest.mark.slow
def test_the_benchmark_is_its_tasks_comparisons(tmp_path, capsys):
    main(["benchmark", "greedy", "--task", "lte-highway", "--seeds", "1", "--out", str(tmp_path)])
    printed, stored = capsys.readouterr().out, gym_cv2x.Comparison.load(tmp_path / "lte-highway")
    for label, kind in (("3gpp", "rule"), ("greedy", "other")):
        score = f"{100 * stored[label]['prr_service'][-1]:.1f}"
        assert re.search(rf"^{label} +{kind} +\S+ +{score} ", printed, re.M)
    usual, tuned, rule, agent, central = (
        100 * stored[label]["score"]
        for label in ("3gpp", "3gpp-tuned", "rule-tuned", "ppo", "central")
    )
    best_rule = max(rule, 100 * stored["topk-tuned"]["score"])
    cells = [f"{score:.1f}" for score in (usual, tuned, best_rule, agent, central)]
    way = f"{100 * (agent - usual) / (central - usual):.0f}"
    assert re.search(rf"^lte-highway +PRR \(%\) +{' +'.join(cells)} ", printed, re.M)
    assert re.search(rf"^lte-highway +PRR \(%\).* {way}$", printed, re.M)
    assert "it differs in seeds" in printed
    assert {"tables.md", "tables.tex", "figure.png", "figure.pdf"} <= {
        path.name for path in tmp_path.iterdir()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["compare", "topk:4", "--seeds", "1"],
        ["sweep", "topk:4", "--seeds", "1", "--no-baselines"],
        ["render", "--out", "a.gif"],
    ],
    ids=lambda command: command[0],
)
@pytest.mark.filterwarnings("default:This is no longer the task")
def test_a_command_takes_a_task(command, tmp_path, monkeypatch, capsys, recwarn):
    monkeypatch.chdir(tmp_path)
    main([*command, "--task", "lte-city", *BRIEF_OPTIONS])
    said = " ".join([*capsys.readouterr(), *(str(each.message) for each in recwarn)])
    assert "no longer the task lte-city" in said


@pytest.mark.slow
def test_an_agent_trained_on_a_task_runs_on_it(tmp_path):
    learning = pytest.importorskip("gym_cv2x.learning", exc_type=ImportError)
    keywords = FEW | {"task": "nr-congested", "duration_s": 3}
    agent = learning.train(tmp_path, reservations=256, rollout=128, width=4, **keywords)
    assert agent.features == TASKS["nr-congested"].features
    result = gym_cv2x.compare({"mine": tmp_path}, baselines=False, seeds=1, **keywords)
    assert result["mine"]["replaced_share"] == 0


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: gym_cv2x.compare(task="lte-higway"), "lte-highway"),
        (lambda: gym.make("CV2X-Mode4-v0", task=["lte-city"]), "task"),
        (lambda: gym_cv2x.benchmark(tasks=[]), "at least one task"),
        (lambda: gym_cv2x.compare(task="lte-city", baselines=False), "at least one policy"),
        (lambda: make_policy("rule-tuned"), "belongs to a task.*nr-highway"),
        (lambda: gym_cv2x.compare(["arc"], task="lte-city"), "released"),
        (lambda: gym_cv2x.compare(["3gpp:power_dbm=13"], task="lte-city"), "power_choices_dbm"),
    ],
)
def test_bad_input_names_its_cause(call, said):
    with pytest.raises(InputError, match=said):
        call()
