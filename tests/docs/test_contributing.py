"""The recipes of CONTRIBUTING.md, followed as written on a copy of the package."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "CONTRIBUTING.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["feature", "reward", "metric", "policy"])
def test_a_recipe_touches_one_file_and_then_works(kind, tmp_path):
    section = PAGE.split(f"### A {kind}\n")[1].split("\n### ")[0]
    addition, use = re.findall(r"```python\n(.*?)```", section, re.DOTALL)
    heading, _, code = addition.partition("\n")
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "gym_cv2x", tmp_path / "gym_cv2x", ignore=ignored)

    def run_use():
        command = [sys.executable, "-B", "-c", use]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert run_use().returncode != 0
    with (tmp_path / heading.removeprefix("# Add to ")).open("a", encoding="utf-8") as file:
        file.write(f"\n\n{code}")
    after = run_use()
    assert after.returncode == 0, after.stderr
