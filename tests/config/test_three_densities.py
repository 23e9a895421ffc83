"""The tasks whose score is a mean over three densities."""

import re

import gymnasium as gym
import numpy as np
import pytest

import gym_cv2x
from gym_cv2x import TASKS, InputError
from gym_cv2x.cli import main
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import Paced, make_policy
from gym_cv2x.report.standings import Standings

NAMES = [name for name, task in TASKS.items() if task.densities]
SMALL = {"n_vehicles": 72, "warmup_s": 2, "duration_s": 2}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:This is no longer the task")]


def run(name, policies, **keywords):
    return gym_cv2x.compare(
        policies, task=name, **{"baselines": False, "seeds": 1} | SMALL | keywords
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_densities_are_at_least_fourfold_apart(name):
    densities = make_scenario(None, None, {}, None, TASKS[name]).densities
    low, middle, high = (
        each.n_radios / np.ptp(each.traffic(0).bounds_m[::2]) for each in densities
    )
    assert low < middle < high and high > 3.999 * low


@pytest.mark.parametrize(
    ("name", "score_of"),
    [
        ("nr-feedback", lambda result: result["prr_service"][-1]),
        ("nr-age", lambda result: result["age_of_information_s"][-1]),
        ("nr-platoon", lambda result: result["classes"]["truck"]["group_delivery_share"]),
        ("dsrc-age", lambda result: result["age_of_information_s"][-1]),
    ],
    ids=NAMES,
)
def test_the_score_is_the_mean_of_three_runs_and_is_stored(name, score_of, tmp_path, no_figures):
    standard = TASKS[name].standard
    whole = run(name, [standard], out=tmp_path)
    parts = [score_of(run(name, [standard], **each)[standard]) for each in TASKS[name].densities]
    assert list(whole[standard]["score_by_density"].values()) == pytest.approx(parts)
    assert whole[standard]["score"] == pytest.approx(np.mean(parts))
    assert str(gym_cv2x.Comparison.load(tmp_path)) == str(whole)


def fleet_return(name, policy, **keywords):
    env = gym.make(
        "CV2X-Mode4-Fleet-v0", task=name, observe="due", **SMALL | keywords, background=policy
    )
    bound, (observation, _), total, is_over = (
        make_policy(policy, name).on(env),
        env.reset(seed=0),
        0,
        False,
    )
    core, actions = env.unwrapped, np.zeros(env.action_space.shape, int)
    while not is_over:
        if len(core.due):
            actions[core.due] = bound.seed(int(core.np_random.integers(2**32))).predict(
                observation[core.due]
            )[0]
        observation, reward, _, is_over, _ = env.step(actions)
        total += reward
    return total


@pytest.mark.parametrize(
    ("name", "policies"),
    [
        ("nr-feedback", ["random", "topk:30", "ppo"]),
        ("nr-age", ["topk:rri_ms=200", "topk:30", "topk:rri_ms=50", "ppo"]),
        ("nr-platoon", ["random", "topk:30", "topk:copies=3"]),
        ("dsrc-age", ["standard:rri_ms=250", "standard", "ppo"]),
    ],
    ids=NAMES,
)
def test_the_return_ranks_policies_as_the_score_does(name, policies):
    """A policy that sends less has a better PRR, and must not have a better return for that."""
    setting = {**TASKS[name].densities[1], "n_vehicles": 144, "warmup_s": 5, "duration_s": 4}
    result = run(name, policies, **setting)
    sign = -1 if TASKS[name].score.is_cost else 1
    scores = [sign * result[label]["score"] for label in policies]
    returns = [fleet_return(name, policy, **setting) for policy in policies]
    assert list(np.argsort(returns)) == list(np.argsort(scores))
    if sign < 0:  # the age over time
        assert np.divide(returns, 4) == pytest.approx(scores, rel=0.25)


def test_an_envs_episodes_take_each_density():
    env = gym.make("CV2X-DSRC-Age-v0", **SMALL).unwrapped
    met = [env.reset(seed=seed) and env.simulator.config.density_per_km for seed in range(3)]
    assert met == [25, 100, 400]


def test_one_episode_cannot_stand_for_three():
    with pytest.raises(InputError, match="give density_per_km one of 25, 100, 400"):
        gym_cv2x.record(task="nr-age")


def marked(result):
    return re.findall(r"^(\S+).*\d †", str(result), re.M)


@pytest.mark.parametrize("reference", ["3gpp", "3gpp-tuned"])
def test_a_baseline_that_is_only_the_reference_scores_as_if_it_were_listed(reference):
    def scores(policies):
        result = run("nr-feedback", policies, reference=reference, duration_s=5)
        (table,) = Standings(result.table).tables()
        return table.header, [row[1:] for row in table.rows]  # without the labels

    assert scores(["random:keep=1"]) == scores(["random:keep=1", reference])


def test_a_policy_with_long_silences_is_marked():
    result = run("nr-feedback", ["3gpp", "central", "random:keep=1"], duration_s=5)
    gap_s = {label: result[label]["gap_p999_s"][-1] for label in result}
    assert gap_s["random:keep=1"] > 1.25 * gap_s["3gpp"] > gap_s["central"]
    assert marked(result) == ["random:keep=1"]


def test_trucks_that_cost_the_cars_too_much_are_marked():
    loud = "3gpp:copies=3,power_dbm=40"
    result = run("nr-platoon", ["3gpp-tuned", "3gpp", loud], power_choices_dbm="23/40")
    cars = {label: result[label]["classes"]["default"]["prr_service"][-1] for label in result}
    assert cars[loud] < cars["3gpp-tuned"] - 0.01 < cars["3gpp"]
    assert marked(result) == [loud]


def test_rules_that_keep_stand_apart_where_the_task_forbids_it():
    lawful, keeping = str(run("paper-city", ["arc", "rule-tuned"])).split(
        "Outside the task's rules"
    )
    assert "rule-tuned" not in lawful.split("PRR (%)")[1]
    assert keeping.splitlines()[3].startswith("rule-tuned (may keep)")


def test_the_paced_rule_takes_the_setting_nearest_to_its_formula():
    env = gym.make("CV2X-DSRC-Age-v0", **SMALL)
    rule = Paced(usual_ms=35, ms_exponent=1, usual_dbm=16, db_per_decade=-14, usual_mbps=9).on(env)
    neighbours = np.array([29, 8, 209])  # a crowding of 1, 0.3 and 7
    chosen = rule.choose({"neighbour_count": neighbours / 250}, np.random.default_rng(0))
    settings = [env.unwrapped.config.settings[index] for index in chosen]
    found = [(each.rri_ms, each.power_dbm, each.data_rate_mbps) for each in settings]
    assert found == [(35, 16, 9), (10, 23, 9), (250, 2, 9)]


@pytest.mark.parametrize("name", NAMES)
def test_an_agent_beats_the_tuned_standard(name):
    task = TASKS[name]
    brief = {"n_vehicles": task.fields["n_vehicles"], "warmup_s": 6, "duration_s": 3, "seeds": [77]}
    result = run(name, ["ppo"], reference=task.tuned_standard, **brief)["ppo"]
    assert (result["score_difference"] < 0) == task.score.is_cost
    assert result["replaced_share"] == 0


def test_training_follows_the_tasks_score(tmp_path):
    learning = pytest.importorskip("gym_cv2x.learning", exc_type=ImportError)
    agent = learning.train(tmp_path, task="dsrc-age", reservations=128, rollout=128, **SMALL)
    seeds = [2**32 - 1]
    result, last = run("dsrc-age", {"mine": agent}, seeds=seeds), agent.description["curve"][-1]
    assert last["score"] == pytest.approx(result["mine"]["score"])
    assert last["baseline_score"] == pytest.approx(result.baseline_runs[0]["score"])
    assert (tmp_path / "curve.csv").read_text().splitlines()[0].endswith("score,baseline_score")


@pytest.mark.parametrize(
    ("name", "start", "scale", "unit"),
    [("nr-feedback", "PRR", 100, "%"), ("nr-age", "Age", 1e3, " ms")],
)
def test_the_command_ends_with_the_tasks_score_beside_its_standard(
    tmp_path, capsys, name, start, scale, unit
):
    pytest.importorskip("gym_cv2x.learning", exc_type=ImportError)
    small = [f"{field}={value}" for field, value in SMALL.items()]
    brief = ["--reservations", "128", "--rollout", "128", "--set", *small]
    main(["train", "--out", str(tmp_path), "--task", name, *brief])
    result = run(name, {"mine": tmp_path, "3gpp": "3gpp"}, seeds=[2**32 - 1])
    mine, standard = (f"{scale * result[each]['score']:.1f}{unit}" for each in ("mine", "3gpp"))
    assert f"{start} on one held-out episode: {mine}; 3gpp: {standard}." in capsys.readouterr().out
