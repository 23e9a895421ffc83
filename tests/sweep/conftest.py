import importlib
import sys
import textwrap

import pytest

from gym_cv2x.experiments import sweep_result, sweep_workers


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes far longer than these small sweeps do."""
    monkeypatch.setattr(sweep_result, "SAVED_FIGURES", {})


@pytest.fixture
def batches(monkeypatch):
    """The policies and seed of each batch that this process simulates."""
    calls, run_seed = [], sweep_workers.run_seed

    def recording(scenario, policies, seed, adoption):
        calls.append((list(map(repr, policies)), seed))
        return run_seed(scenario, policies, seed, adoption)

    monkeypatch.setattr(sweep_workers, "run_seed", recording)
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
