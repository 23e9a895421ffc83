"""What `print(compare(...))` shows, against values worked out by hand."""

import dataclasses
import re

import pytest

import gym_cv2x
from gym_cv2x.cli import main

SMALL = {"n_vehicles": 20, "duration_s": 2, "warmup_s": 0.5, "seeds": 2}


def rows_of(comparison, name):
    lines = [line for line in str(comparison).splitlines() if line.startswith(f"{name}  ")]
    return [re.split(r"  +", line)[1:] for line in lines]


def test_each_cell(made_up):
    # t(0.975, 2) = 4.303, so a deviation of 2 pp gives ±4.97, and the paired one of 1 pp ±2.48.
    assert rows_of(made_up(), "mine") == [
        ["99.0 ±0.0", "72.0 ±5.0", "+2.00 ±2.48"],
        ["1.00 ±0.00", "6.00 ±0.00", "21.00 ±4.97", "93.0 ±0.0"],
        ["41.0 ±0.0", "142 ±0", "1100 ±0", "2300 ±0", "207 ±0", "77.0 ±0.0"],
    ]


def test_says_what_was_run(made_up):
    assert str(made_up()).startswith(
        "Scenario urban, F = 2; 4 s after 3 s of warm-up; 3 seeds (5 to 7); noise_dbm=-90."
    )
    traced = dataclasses.replace(
        made_up(), scenario="a.tr", trace_sha256="ab" * 32, seeds=[9, 2, 4]
    )
    assert "Trace a.tr (SHA-256 abababababab)" in str(traced)
    assert "3 seeds (9, 2, 4)" in str(traced)


def test_k_30_is_shown_once(made_up):
    assert rows_of(made_up(), "K = 30 (reference)")[0][1] == "70.0 ±2.5"
    assert list(made_up()) == ["mine"]
    assert "reference" not in str(gym_cv2x.compare(["greedy", "topk:30"], **SMALL))


@pytest.mark.parametrize("flags", [(False, False), (True, False), (False, True), (True, True)])
def test_advantages_are_labelled(made_up, flags):
    text = str(made_up(flags=flags))
    row = next(line for line in text.splitlines() if line.startswith("mine"))
    assert ("may keep" in row, "centralised" in row) == flags
    assert ("May keep:" in text, "Centralised:" in text) == flags


def test_replaced_choices_are_noted(made_up):
    def own_subchannel(observation):
        return int(observation[200:].argmax())

    assert "100% of the choices of x were" in str(gym_cv2x.compare({"x": own_subchannel}, **SMALL))
    assert "0.001% of the choices" in str(made_up(replaced_share=1e-5))
    assert "forbidden" not in str(made_up())


def test_adopters_and_others():
    comparison = gym_cv2x.compare("random", adoption=0.25, **SMALL)
    shown = [float(cell.split()[0].replace("−", "-")) for cell in rows_of(comparison, "random")[1]]
    names = ["prr_adopters", "prr_adopters_difference", "prr_others", "prr_others_difference"]
    assert shown == pytest.approx([100 * comparison["random"][name] for name in names], abs=0.051)
    assert "25% of the vehicles" in str(comparison)


def test_one_seed_claims_no_interval(made_up):
    text = str(made_up(seeds=1))
    assert "±" not in text and "One seed gives no interval" in text


@pytest.mark.slow
def test_no_vehicles_gives_dashes_and_saves(tmp_path):
    comparison = gym_cv2x.compare("topk:30", out=tmp_path, **SMALL | {"n_vehicles": 0})
    assert {cell for row in rows_of(comparison, "topk:30") for cell in row} == {"–"}
    assert "nan" not in (tmp_path / "results.csv").read_text()
    assert gym_cv2x.Comparison.load(tmp_path) == comparison


def test_many_distances_are_thinned_to_fit(made_up):
    text = str(made_up(["topk:3,keep=0.8"], flags=(True, False), bins=12))
    assert re.search(r"policy +50 m +100 m +150 m +200 m +250 m +300 m +vs K = 30\n", text)
    assert "all 12 distances" in text
    assert max(map(len, text.splitlines())) <= 110


@pytest.mark.slow
def test_the_command_prints_what_it_saves(tmp_path, capsys):
    settings = ["--set", "n_vehicles=20", "duration_s=1", "warmup_s=0.5"]
    assert main(["compare", "greedy", "--seeds", "2", "--out", str(tmp_path), *settings]) == 0
    assert capsys.readouterr().out == f"{gym_cv2x.Comparison.load(tmp_path)}\n"
