"""Whether what today's code gives still holds all that a release gave."""

import pytest


def assert_holds(found, pinned, where=""):
    """Keys may be added, but none is lost and no value changes."""
    if isinstance(pinned, dict):
        for key in pinned.keys() - {"package_version"}:
            assert_holds(found[key], pinned[key], f"{where}.{key}")
    elif isinstance(pinned, list):
        for index, pair in enumerate(zip(found, pinned, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    elif isinstance(pinned, float):
        assert found == pytest.approx(pinned, rel=1e-6, abs=1e-9), where
    else:
        assert found == pinned, where


def assert_has_keys(found, pinned, where=""):
    """The same for a result whose numbers may differ."""
    if isinstance(pinned, dict):
        for key in pinned:
            assert key in found, f"{where}.{key}"
            assert_has_keys(found[key], pinned[key], f"{where}.{key}")
    elif isinstance(pinned, list):
        for index, pair in enumerate(zip(found, pinned, strict=True)):
            assert_has_keys(*pair, f"{where}[{index}]")
