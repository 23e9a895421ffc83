"""The kernel cache is never stale and never a reason to fail, and a bad numba says so."""

import errno
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from gym_cv2x.errors import UnsupportedNumbaError
from gym_cv2x.kernels import compiling, linking


def doubled(value):
    return 2 * value


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, whose key is taken to cover this file too."""
    monkeypatch.setenv("GYM_CV2X_CACHE", str(tmp_path))
    folder_without = compiling._kernel_folder.__wrapped__
    monkeypatch.setattr(compiling, "_folder_for", lambda _: folder_without(frozenset()))
    compiling._say_once.cache_clear()
    return folder_without(frozenset())


def is_loaded():
    """Runs the kernel as a new process would, and says whether it came from the cache."""
    kernel = compiling.kernel(doubled)
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda code: code[:900], lambda code: code.replace(b"ELF", b"ELK")]
)
def test_a_damaged_file_is_compiled_again_and_replaced(folder, damage):
    assert [is_loaded(), is_loaded()] == [False, True]
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()) + b".")
    assert [is_loaded(), is_loaded()] == [False, True]


def test_compiling_is_announced_once_and_loading_is_not(folder, caplog):
    assert not is_loaded() and caplog.messages == [compiling.COMPILING]
    compiling._say_once.cache_clear()
    assert is_loaded() and len(caplog.messages) == 1


def test_a_full_disk_is_mentioned_once(folder, monkeypatch, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert [is_loaded(), is_loaded()] == [False, False]
    assert caplog.text.count("No space left") == 1 and not list(folder.iterdir())


def test_a_read_only_cache_is_used(folder, tmp_path, monkeypatch):
    assert not is_loaded()
    for path in tmp_path.rglob("*"):
        path.chmod(0o555)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write all the same
    assert is_loaded()


def test_a_numba_whose_cache_calls_have_changed_still_compiles(folder, monkeypatch, caplog):
    assert not is_loaded()
    for name in ("_reduce", "_rebuild"):
        monkeypatch.delattr(f"numba.core.compiler.CompileResult.{name}")
    assert not is_loaded() and "has changed" in caplog.text


def test_a_kernel_that_numba_cannot_compile_names_a_numba_that_can(folder):
    with pytest.raises(UnsupportedNumbaError, match=r'cannot compile .* pip install "numba=='):
        compiling.kernel(lambda: os.getpid())()


def test_the_command_names_a_numba_that_lacks_what_the_lanes_need():
    script = (
        "import numba.extending, sys; del numba.extending.register_model;"
        "from gym_cv2x.cli import main; sys.exit(main(['compare']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "register_model" in done.stderr and "pip install" in done.stderr


PAIR = "from typing import NamedTuple\nclass Pair(NamedTuple):\n    {}: int\n    {}: int\n"
FIRST_OF = """
from gym_cv2x.kernels.compiling import kernel
from gym_cv2x.pair import Pair

@kernel
def first_of(fields):
    return Pair(*fields).first
"""


@pytest.fixture
def edited_package(tmp_path):
    """Runs Python on a copy of the package, in which a kernel reads a tuple of another file."""
    package = tmp_path / "gym_cv2x"
    shutil.copytree(compiling.PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "pair.py").write_text(PAIR.format("first", "second"))
    (package / "first_of.py").write_text(FIRST_OF)
    environment = os.environ | {"GYM_CV2X_CACHE": str(tmp_path / "cache")}

    def run(before=""):
        script = f"import gym_cv2x.first_of as kernels\n{before}\n"
        script += "print(kernels.first_of((1, 2)), len(kernels.first_of.stats.cache_hits))"
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return package, run


@pytest.mark.slow
def test_swapping_the_fields_of_a_tuple_in_a_file_without_numba_compiles_again(edited_package):
    package, run = edited_package
    assert run() == ["1", "0"]
    (package / "report" / "notes.py").write_text("# No kernel can depend on this.")
    (package / "measure" / "rewards.py").write_text("# Nor can the simulator's on this.")
    assert run() == ["1", "1"]
    (package / "pair.py").write_text(PAIR.format("second", "first"))
    assert run() == ["2", "0"]


@pytest.mark.slow
def test_a_module_that_is_edited_and_reloaded_neither_reads_nor_spoils_the_cache(edited_package):
    package, run = edited_package
    assert run() == ["1", "0"]
    reload = f"""
import importlib, pathlib, gym_cv2x.pair
pathlib.Path(gym_cv2x.pair.__file__).write_text({PAIR.format("second", "first")!r})
importlib.reload(gym_cv2x.pair), importlib.reload(kernels)"""
    assert run(reload) == ["2", "0"]
    (package / "pair.py").write_text(PAIR.format("first", "second"))
    assert run() == ["1", "1"]


def test_the_folders_that_the_key_leaves_out_are_above_every_kernel():
    settings = tomllib.loads((compiling.PACKAGE.parent / "pyproject.toml").read_text("utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    level = {name: index for index, layer in enumerate(layers) for name in layer.split(" | ")}
    with_kernels = {
        path.relative_to(compiling.PACKAGE).with_suffix("").parts[0]
        for path in compiling.PACKAGE.rglob("*.py")
        if "@kernel" in path.read_text("utf-8")
    }
    assert max(map(level.get, compiling.ABOVE_ALL_KERNELS)) < min(map(level.get, with_kernels))
    of_the_simulator = with_kernels - compiling.ABOVE_THE_SIMULATOR
    lowest_left_out = max(map(level.get, compiling.ABOVE_THE_SIMULATOR))
    assert lowest_left_out < min(map(level.get, of_the_simulator))


def test_a_kernel_outside_the_package_is_not_cached():
    assert [is_loaded(), is_loaded()] == [False, False]


def test_numbas_own_options_are_part_of_the_key(folder, monkeypatch):
    assert not is_loaded()
    monkeypatch.setattr("numba.config.BOUNDSCHECK", 1)
    assert not is_loaded()


@pytest.mark.parametrize("has_the_steps", [True, False])
def test_a_helper_is_linked_in_whether_or_not_numba_lets_us_skip_its_machine_code(
    has_the_steps, monkeypatch
):
    monkeypatch.setattr(linking, "_STEPS", linking._STEPS if has_the_steps else ("_renamed",))
    pipeline = linking.pipeline_for_helpers.__wrapped__()
    assert (pipeline.__name__ == "LinkOnlyPipeline") == has_the_steps
    monkeypatch.setitem(compiling._OF_A_HELPER, "pipeline_class", pipeline)
    helper = compiling.subroutine(doubled)
    assert compiling.kernel(lambda value: helper(value) + helper(0.5))(20) == 41
