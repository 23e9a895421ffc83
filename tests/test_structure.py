"""What keeps the code open to a stranger, and to a new protocol."""

import ast
import collections
import inspect
import re
from pathlib import Path

import pytest

import gym_cv2x
from gym_cv2x.config.protocols import PROTOCOLS

PACKAGE = Path(gym_cv2x.__file__).parent
TREES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")
}


def asks_which_protocol(node):
    if isinstance(node, ast.ImportFrom):
        return bool(re.match(r"gym_cv2x\.access\.(paper|sidelink|csma)", node.module))
    if not isinstance(node, ast.Compare) or "protocol" not in ast.unparse(node):
        return False
    return any(getattr(part, "value", None) in tuple(PROTOCOLS) for part in ast.walk(node))


@pytest.mark.parametrize(
    "line", ['config.protocol != "nr"', "from gym_cv2x.access.paper.access import PaperAccess"]
)
def test_the_search_for_such_questions_finds_them(line):
    assert any(map(asks_which_protocol, ast.walk(ast.parse(line))))


def test_only_access_and_config_ask_which_protocol_is_running():
    asking = [
        f"{path}:{node.lineno}"
        for path, tree in TREES.items()
        if path.parts[0] not in ("access", "config")
        for node in ast.walk(tree)
        if asks_which_protocol(node)
    ]
    assert asking == []


def test_no_name_stands_for_two_classes():
    nodes = [node for tree in TREES.values() for node in tree.body]
    names = collections.Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_has_more_than_15_files():
    sizes = collections.Counter(path.parent for path in TREES if path.stem != "__init__")
    assert [folder for folder, files in sizes.items() if files > 15] == []


def test_every_env_shows_the_same_keywords():
    shared = inspect.signature(gym_cv2x.envs.VehicleEnv).parameters.keys()
    assert {"task", "features", "config"} <= shared
    of_fleet = {"fleets", *shared}
    assert inspect.signature(gym_cv2x.envs.FleetEnv).parameters.keys() == {"observe", *of_fleet}
    assert inspect.signature(gym_cv2x.parallel_env).parameters.keys() == {"fixed_agents", *of_fleet}
