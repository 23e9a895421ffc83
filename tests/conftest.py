import os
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
