import importlib.util

# These tests need the `rl` extra.
collect_ignore_glob = [] if importlib.util.find_spec("sb3_contrib") else ["test_*.py"]
