"""How fast 802.11p runs on one core, and in how much memory.

    python benchmarks/csma.py

Each row is `compare standard` with all metrics, in a process of its own.
"""

from typing import Any

# This comes first, since it limits the threads.
from speed import cpu_seconds_each

# isort: split
from memory import in_new_process, own_peak_mb

import gym_cv2x
from gym_cv2x.report.table import Table

DURATION_S = 8
FLEETS: list[dict[str, Any]] = [
    {"scenario": scenario, "n_vehicles": vehicles}
    for scenario in ("paper", "highway")
    for vehicles in (300, 3000, 30_000)
]


def measured(fleet: dict[str, Any]) -> tuple[float, float]:
    """The CPU time for each simulated second, and the peak memory in MB."""

    def run(duration_s: float) -> None:
        gym_cv2x.compare(
            ["standard"], protocol="80211p", seeds=1, warmup_s=0, duration_s=duration_s, **fleet
        )

    run(0.1)
    return cpu_seconds_each(lambda: run(DURATION_S), 1) / (DURATION_S + 0.1), own_peak_mb()


if __name__ == "__main__":
    in_new_process(measured, FLEETS[0] | {"channel": "far_field"})  # which compiles
    rows = []
    for fleet in FLEETS:
        cpu_s, peak_mb = in_new_process(measured, fleet)
        rows.append(
            [
                fleet["scenario"],
                f"{fleet['n_vehicles']:,}",
                f"{100 * cpu_s:.1f}",
                f"{1 / cpu_s:.1f}",
                f"{peak_mb:,.0f}",
            ]
        )
    print(Table(["scenario", "vehicles", "ms a window", "× real time", "peak MB"], rows).text())
