import itertools

import pytest


@pytest.fixture(scope="module", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GYM_CV2X_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    """Puts text or bytes in a new file, whose name says nothing of its format."""
    folder = tmp_path_factory.mktemp("traces")
    numbers = itertools.count()

    def write_file(content):
        path = folder / f"trace{next(numbers)}.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file
