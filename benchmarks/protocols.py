"""A window of `compare` under each protocol, with and without classes and feedback, on one core.

    python benchmarks/protocols.py [--rounds 5]

Every round times every workload once, in CPU time. Each runs the protocol's own procedure.
"""

import argparse
import functools
from typing import Any

# This comes first, since it limits the threads.
from speed import cpu_seconds_each

# isort: split
import numpy as np
from own_study import timed

import gym_cv2x
from gym_cv2x.report.table import Table

FLEETS: dict[str, dict[str, Any]] = {
    "200": {"scenario": "highway", "duration_s": 12},
    "3,000": {"scenario": "paper", "duration_s": 3},
}
# The paper's protocol has one kind of packet, so its classes differ only in their range.
RANGES = {"classes": {"near": {"share": 0.25, "awareness_m": 150}}}
TRAFFIC = {
    "classes": {
        "often": {"share": 0.25, "period_ms": 50},
        "seldom": {"share": 0.5, "period_ms": 200, "tx_power_dbm": 13},
    }
}  # which send as many packets in all as a fleet without classes
REPORTS = {"reception_reports": True}
ALL_FEEDBACK = REPORTS | {"feedback": "nack", "conflict_warnings": True}
CASES: dict[str, dict[str, Any]] = {
    "The paper's": {},
    "The paper's, with classes": RANGES,
    **{
        f"{name}{label}": {"protocol": name.lower(), **fields}
        for name, feedback in (("LTE", REPORTS), ("NR", ALL_FEEDBACK))
        for label, fields in (
            ("", {}),
            (", with classes", TRAFFIC),
            (", with feedback", feedback),
            (", with both", TRAFFIC | feedback),
        )
    },
    "802.11p": {"protocol": "80211p"},
    "802.11p, with classes": {"protocol": "80211p", **TRAFFIC},
}


def window_ms(fields: dict[str, Any]) -> float:
    def run() -> None:
        gym_cv2x.compare(["standard"], reference="standard", seeds=1, warmup_s=0.1, **fields)

    return 1e3 * cpu_seconds_each(run, 1, round(10 * fields["duration_s"]) + 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    workloads = {
        f"{case}/{fleet}": functools.partial(window_ms, FLEETS[fleet] | CASES[case])
        for case in CASES
        for fleet in FLEETS
    }
    ms = timed(workloads, parser.parse_args().rounds)

    def cell(times_ms: np.ndarray) -> str:
        return f"{np.median(times_ms):.3g} ({times_ms.min():.3g} to {times_ms.max():.3g})"

    rows = [[case, *(cell(ms[f"{case}/{fleet}"]) for fleet in FLEETS)] for case in CASES]
    print(Table(["Protocol", *(f"{fleet} vehicles (ms)" for fleet in FLEETS)], rows).text())
