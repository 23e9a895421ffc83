"""What the finer models of the link and feedback cost, on one core.

    python benchmarks/feedback.py [--rounds 9]

Each figure is the CPU time of `compare 3gpp` under NR, over that with none of them.
"""

import argparse
import functools
from typing import Any

# This comes first, since it limits the threads.
from speed import cpu_seconds_each, table_of

# isort: split
from own_study import timed

import gym_cv2x

FLEETS: dict[str, dict[str, Any]] = {
    "nr-highway": {"task": "nr-highway", "baselines": False, "duration_s": 8},
    "paper, 3,000": {"scenario": "paper", "protocol": "nr", "duration_s": 1},
}
PARTS: dict[str, dict[str, Any]] = {
    "a scheme for each packet": {"mcs_selection": "per_packet"},
    "combining": {"combining": "chase"},
    "NACKs": {"feedback": "nack"},
    "conflict warnings": {"conflict_warnings": True},
    "reception reports": {"reception_reports": True},
}
ALL_PARTS = {name: value for part in PARTS.values() for name, value in part.items()}
PARTS |= {"all five": ALL_PARTS, "fading": {"fading_std_db": 3}}
PARTS["all five, and fading"] = ALL_PARTS | PARTS["fading"]


def seconds(fields: dict[str, Any]) -> float:
    """With two copies, so that there is something to combine."""
    keywords = {"reference": "3gpp", "seeds": 1, "warmup_s": 0, "copies": 2, **fields}
    return cpu_seconds_each(lambda: gym_cv2x.compare(["3gpp"], **keywords), 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    rounds, figures = parser.parse_args().rounds, {}
    for name, fleet in FLEETS.items():
        parts: dict[str, dict[str, Any]] = {"plain": {}, **PARTS}
        s = timed({n: functools.partial(seconds, fleet | p) for n, p in parts.items()}, rounds)
        figures |= {f"{name}: {part}": s[part] / s["plain"] for part in PARTS}
    print(table_of(figures.items()).text())
