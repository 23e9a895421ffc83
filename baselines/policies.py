"""Compare the baseline policies on every metric."""

import tempfile
from pathlib import Path
from typing import Any

from common import keep, setting

from gym_cv2x import compare

POLICIES = [
    "topk:30",
    "greedy",
    "random",
    "3gpp",
    "3gpp:keep=0.8",
    "topk:3,keep=0.8",
    "central",
    "central:keep=1",
]
FILES = {"policies.md": "tables.md", "policies.csv": "results.csv", "policies.png": "figure.png"}
WARMUP_S = 15  # a vehicle that keeps with probability 0.8 moves every 5 s, so it settles slowly

if __name__ == "__main__":
    run = setting(__doc__)
    config: dict[str, Any] = {"warmup_s": WARMUP_S} | run.config
    with tempfile.TemporaryDirectory() as scratch:
        comparison = compare(
            POLICIES,
            scenario=run.scenario,
            trace=run.trace,
            seeds=run.seeds,
            jobs=run.jobs,
            out=scratch,
            **config,
        )
        print(comparison)
        keep(Path(scratch), run.folder, FILES)
