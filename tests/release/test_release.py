"""A program written against a release finds its names, and gets its numbers."""

import importlib
import json
import pickle
from pathlib import Path

import pytest
from release import observed
from release.checks import assert_has_keys, assert_holds

import gym_cv2x

pytestmark = pytest.mark.filterwarnings("ignore:This is no longer the task")


def read(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text())


PINNED = {release: read(release) for release in observed.RESULTS}  # never rewrite these files
# Methods of `Policy` that their docstrings called internal. They took the simulator's own types.
NEVER_PUBLIC = ("choose_in_simulator", "window_rule", "sidelink_rule")


def each(part):
    cases = [(release, name) for release in PINNED for name in PINNED[release].get(part, ())]
    return pytest.mark.parametrize(("release", "name"), cases)


@each("results")
def test_seeded_results_stay(release, name):
    if name.endswith("slots"):
        pytest.importorskip("stable_baselines3")
    if name.endswith("parallel"):
        pytest.importorskip("pettingzoo")
    found, pinned = observed.RESULTS[release][name](), PINNED[release]["results"][name]
    if name == "rules":  # 1.0's `3gpp` took a released subchannel for reserved, so it is corrected
        at = observed.RULES.index("3gpp")
        prr = [each["results"][at]["prr_service"] for each in (found, pinned)]
        assert prr[0] == pytest.approx(prr[1], abs=0.02)
        found["results"][at] = pinned["results"][at]
        found["features"]["3gpp"].remove("released")
    if name in observed.CORRECTED:
        assert_has_keys(found, pinned)
        assert read("corrected")[name] != pinned, "it is as released, so it is no correction"
        pinned = read("corrected")[name]
    assert_holds(found, pinned)


@each("names")
def test_names_and_parameters_stay(release, name):
    if name == ".learning":
        pytest.importorskip("stable_baselines3")
    found = observed.names(name)
    for member, pinned in PINNED[release]["names"][name].items():
        if member.rpartition(".")[2] in NEVER_PUBLIC:
            continue
        assert {parameter for parameter, _ in pinned} <= dict(found[member]).keys(), member
        positional = [parameter for parameter in pinned if parameter[1]]
        assert found[member][: len(positional)] == positional, member


@each("flags")
def test_flags_stay(release, name):
    assert set(PINNED[release]["flags"][name]) <= set(observed.flags(name))


@each("spaces")
def test_env_ids_and_their_spaces_stay(release, name):
    env_id, arguments = observed.SPACES[name]
    assert observed.spaces(env_id, **arguments) == PINNED[release]["spaces"][name]


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("comparing", "benchmark"),
        ("comparing", "compare"),
        ("comparing", "sweep"),
        ("paper.reproducing", "reproduce"),
        ("validation.validating", "validate"),
        ("path_loss", "LinkState"),
        ("config.parameters", "Config"),
        ("errors", "InputError"),
        ("report.comparison", "Comparison"),
        ("report.sweep", "Sweep"),
    ],
)
def test_names_import_from_where_the_api_page_of_1_1_had_them(module, name):
    assert getattr(importlib.import_module(f"gym_cv2x.{module}"), name) is getattr(gym_cv2x, name)


def test_a_layout_that_1_1_pickled_loads():
    """Stable-Baselines3 stores a model's attributes so."""
    assert pickle.loads(b"cgym_cv2x.features\nLayout\n.") is gym_cv2x.envs.Layout
