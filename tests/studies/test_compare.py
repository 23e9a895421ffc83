import errno
import json
import os

import numpy as np
import pytest
import reference
from helpers import Broken
from scipy import stats

import gym_cv2x
from gym_cv2x import InputError
from gym_cv2x.cli import main

SMALL = {"n_vehicles": 60, "duration_s": 2}
SMALL_FLAGS = ["--set", "n_vehicles=60", "--set", "duration_s=2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sub_bands", "expected"),
    [
        (
            1,
            {
                "topk:30": [0.985, 0.916, 0.687],
                "random": [0.925, 0.786, 0.570],
                "greedy": [0.892, 0.725, 0.506],
            },
        ),
        (2, {"topk:30": [0.997, 0.955, 0.761]}),
        (3, {"topk:30": [0.999, 0.966, 0.784]}),
    ],
)
def test_cologne_is_within_1_5_pp_of_an_all_pairs_prototype_and_greedy_within_2_5(
    shared, sub_bands, expected
):
    trace = shared / "traces" / "cologne_0700.tr.gz"
    result = gym_cv2x.compare(
        list(expected), trace=trace, equipped_share=0.6, duration_s=20, seeds=6, sub_bands=sub_bands
    )
    for policy, prr in expected.items():
        found = [result[policy]["prr_service"][index] for index in (0, 2, 5)]
        assert found == pytest.approx(prr, abs=0.025 if policy == "greedy" else 0.015)
    if sub_bands == 1:
        assert result["topk:30"]["loss"]["half_duplex"] == pytest.approx(0.0036, abs=0.0005)
        assert result["topk:30"]["loss"]["propagation"] == pytest.approx(0.063, abs=0.003)


def test_intervals_are_students_and_differences_are_paired():
    result = gym_cv2x.compare(["greedy", "topk:30"], seeds=5, **SMALL)
    greedy, baseline = ([run["prr_service"][-1] for run in result[name]["runs"]] for name in result)
    tests = {
        "prr_service": stats.ttest_1samp(greedy, 0),
        "prr_service_difference": stats.ttest_rel(greedy, baseline),
    }
    for name, test in tests.items():
        mean, half_width = result["greedy"][name][-1], result["greedy"][f"{name}_ci95"][-1]
        assert (mean - half_width, mean + half_width) == pytest.approx(test.confidence_interval())


def test_a_result_depends_on_its_policy_and_seed_alone():
    together = gym_cv2x.compare(
        ["random", "topk:3,keep=0.8", "3gpp", "greedy"], seeds=3, first_seed=4, **SMALL
    )
    alone = gym_cv2x.compare("greedy", seeds=[6, 4], **SMALL)
    assert alone["greedy"]["runs"] == together["greedy"]["runs"][::-2]
    assert alone.baseline_runs == together.baseline_runs[::-2]
    assert [result["allow_keep"] for result in together.results] == [False, True, False, False]
    assert together["topk:3,keep=0.8"]["kept_share"] == pytest.approx(0.8, abs=0.07)


def test_the_default_policies_hold_the_agents_where_they_fit_and_say_what_they_read():
    usual, other = (gym_cv2x.compare(seeds=1, subchannels=count, **SMALL) for count in (100, 50))
    assert list(usual) == [*other, "ppo", "ppo-keep"]
    assert "as K = 30 does not: ppo, ppo-keep." in str(usual)
    assert "does not:" not in str(other)


@pytest.mark.slow
def test_a_stored_result_says_which_part_of_a_trace_it_used(tmp_path):
    trace = gym_cv2x.load_trace(reference.driving([(0, 0), (50, 0)]), start_s=2, end_s=8)
    gym_cv2x.compare(["random"], trace=trace, seeds=1, out=tmp_path)
    assert gym_cv2x.Comparison.load(tmp_path).trace_cut == {
        "start_s": 2,
        "end_s": 8,
        "extent_m": [1000, 1000, 1050, 1000],
        "records": 14,
    }


@pytest.mark.parametrize("label", ["topk:30", "K = 30", "K = 30 (reference)"])
def test_an_added_reference_has_the_results_that_it_has_when_listed(label):
    added, listed = (gym_cv2x.compare([name], seeds=2, **SMALL) for name in ("random", "topk:30"))
    assert added[label]["runs"] == listed["topk:30"]["runs"] != added["random"]["runs"]
    assert list(added) == ["random"]


def test_an_unknown_label_suggests_no_other_policy():
    comparison = gym_cv2x.compare(["topk:10"], reference="random", seeds=1, **SMALL)
    with pytest.raises(InputError, match=r"'topk:30'\. Choose from: topk:10, random\.$"):
        comparison["topk:30"]


@pytest.mark.slow
def test_jobs_change_nothing():
    policies = ["greedy", lambda observation: int(observation[:100].argmin())]
    one, two = (gym_cv2x.compare(policies, seeds=3, jobs=jobs, **SMALL) for jobs in (1, 2))
    assert one.to_dict() == two.to_dict()


def test_nothing_is_counted_in_the_warm_up():
    result = gym_cv2x.compare(
        ["random"], trace=reference.driving([(0, 0), (50, 0), (120, 0)]), duration_s=2, seeds=1
    )
    assert result["random"]["pairs"] == [40, 80, 120, 120, 120, 120]


def test_adoption_splits_the_fleet():
    result = gym_cv2x.compare(["random"], adoption=0.2, seeds=3, duration_s=5)["random"]
    assert result["prr_adopters"] + 0.02 < result["prr_others"]
    mixed = 0.2 * result["prr_adopters"] + 0.8 * result["prr_others"]
    assert result["prr_service"][-1] == pytest.approx(mixed, abs=0.005)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "traffic",
    [
        {"n_vehicles": 0},
        {"n_vehicles": 1},
        {"n_vehicles": 2},
        {"trace": reference.driving(np.zeros((20, 2)))},
    ],
)
def test_degenerate_fleets_give_no_nan(traffic):
    policies = ["topk:30", "greedy", "3gpp", "central", "arc", "ppo", "ppo-keep"]
    result = gym_cv2x.compare(policies, seeds=2, duration_s=2, sub_bands=2, **traffic)
    assert "nan" not in json.dumps(result.to_dict()).lower() + str(result).lower()
    assert (result["greedy"]["prr_service"][-1] is None) == (traffic.get("n_vehicles", 2) < 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": []}, "at least one"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [1, 1]}, "each once"),
        ({"seeds": range(10**9)}, "from 1 to 100,000 seeds"),
        ({"seeds": [-1]}, "A seed must be"),
        ({"seeds": [1], "first_seed": 3}, "first_seed goes with"),
        ({"jobs": 0}, "jobs must be"),
        ({"adoption": 10}, "adoption must be"),
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"scenaro": "urban"}, "Did you mean 'scenario'"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        gym_cv2x.compare(**arguments)


@pytest.mark.parametrize("words", ["--duration_s 4", "--duration-s=4"])
def test_a_parameter_given_as_a_flag_is_sent_to_set(words, capsys):
    with pytest.raises(SystemExit):
        main(["compare", "greedy", *words.split()])
    assert "--set duration_s=VALUE" in capsys.readouterr().err


def test_the_command_prints_only_json(capsys, tmp_path, monkeypatch):
    (tmp_path / "chatty.py").write_text("def policy(observation):\n    print('hi')\n    return 5\n")
    monkeypatch.chdir(tmp_path)
    assert (
        main(
            [
                "compare",
                "greedy",
                "chatty:policy",
                "--seeds",
                "2",
                "--first-seed",
                "3",
                "--json",
                *SMALL_FLAGS,
            ]
        )
        == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert [result["policy"] for result in printed["results"]] == ["greedy", "chatty:policy"]
    assert printed["results"][0] == gym_cv2x.compare(["greedy"], seeds=[3, 4], **SMALL)["greedy"]
    assert printed["distances_m"] == [50, 100, 150, 200, 250, 300]
    assert gym_cv2x.Config(**printed["config"]).n_vehicles == 60


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["gready"], "Did you mean 'greedy'"),
        (["--set", "subbands=2"], "Did you mean 'sub_bands'"),
        (["--set", "sub_bands=two"], "sub_bands must be"),
        (["--set", "seeds=2"], "Unknown parameter 'seeds'"),
        (["--set", "sub_bands"], "NAME=VALUE"),
        (["--trace", "missing.tr"], "missing.tr"),
        (["--start", "10"], "--start needs --trace"),
        (["--seeds", "0"], "seeds must be"),
        (["--out", __file__], "Cannot make the folder"),
    ],
)
def test_a_mistake_exits_with_status_2(flags, message, capsys):
    assert main(["compare", *flags]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_the_error_of_a_policy_reaches_the_caller(jobs):
    with pytest.raises(ZeroDivisionError, match="no luck"):
        gym_cv2x.compare([Broken()], jobs=jobs, **SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["compare greedy", "reproduce"])
def test_a_full_disk_costs_no_table_and_is_named(command, tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert main([*command.split(), "--seeds", "2", "--out", str(tmp_path), *SMALL_FLAGS]) == 2
    printed = capsys.readouterr()
    assert "greedy" in printed.out and "300 m" in printed.out
    assert f"Cannot write {tmp_path / 'results.json'}: No space left" in printed.err
    with pytest.raises(OSError) as failure:
        gym_cv2x.compare("greedy", out=tmp_path, **SMALL)
    assert failure.value.result == gym_cv2x.compare("greedy", **SMALL)


def test_a_warning_is_one_plain_line(write_module, capsys):
    write_module(
        "wary", "import warnings\ndef policy(_):\n    warnings.warn('Mind')\n    return 5\n"
    )
    assert main(["compare", "wary:policy", "--seeds", "1", *SMALL_FLAGS]) == 0
    assert set(capsys.readouterr().err.splitlines()) == {"gym-cv2x: warning: Mind"}


def test_policies_may_follow_options(capsys):
    assert main(["compare", "greedy", *SMALL_FLAGS, "3gpp", "--seeds", "1", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["results"]) == 2
