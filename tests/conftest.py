import contextlib
import errno
import importlib
import os
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

# Keep the user's own cache clean, but compile the kernels only once.
os.environ.setdefault(
    "GYM_CV2X_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "gym-cv2x")
)
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real traces, which their licences keep out of the repository."""
    folder = os.environ.get("GYM_CV2X_SHARED")
    if not folder:
        pytest.skip("set GYM_CV2X_SHARED to the folder that holds traces/")
    return Path(folder)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes far longer than these small sweeps do."""
    monkeypatch.setattr("gym_cv2x.report.sweep.SAVED_FIGURES", {})


@pytest.fixture
def hold_open(monkeypatch):
    """Within `with hold_open(name)`, a file of that name can neither move nor be replaced.

    That is how Windows treats one that a spreadsheet has open.
    """

    @contextlib.contextmanager
    def holding(name):
        def guarded(move):
            def move_unless_held(source, target):
                if any(
                    Path(path).name == name and Path(path).exists() for path in (source, target)
                ):
                    raise PermissionError(errno.EACCES, "It is used by another process")
                return move(source, target)

            return move_unless_held

        with monkeypatch.context() as patch:
            for method in ("rename", "replace"):
                patch.setattr(Path, method, guarded(getattr(Path, method)))
            yield

    return holding


@pytest.fixture
def batches(monkeypatch):
    """The policies and seed of each batch that this process simulates."""
    from gym_cv2x.experiments import workers  # after the cache is set

    calls, run_seed = [], workers.run_seed

    def recording(scenario, policies, seed, *more):
        calls.append((list(map(repr, policies)), seed))
        return run_seed(scenario, policies, seed, *more)

    monkeypatch.setattr(workers, "run_seed", recording)
    return calls


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Writes, or rewrites, a user's module in the current folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(name, source):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
        names.add(name)
        for written in names:
            sys.modules.pop(written, None)
        importlib.invalidate_caches()

    yield write
    for name in names:
        sys.modules.pop(name, None)
