import subprocess
import sys

import pytest

import gym_cv2x


@pytest.mark.slow
def test_every_submodule_is_reachable_and_none_is_imported_early():
    script = """
import sys, gym_cv2x
assert not {"numba", "pandas", "torch", "matplotlib", "gym_cv2x.traces"} & sys.modules.keys()
gym_cv2x.traces.Trace, gym_cv2x.policies.TopK, gym_cv2x.envs.Layout, gym_cv2x.comparing.compare
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    with pytest.raises(AttributeError, match="no attribute 'trace'"):
        _ = gym_cv2x.trace
