"""What vehicle classes cost for each packet, on one core.

    python benchmarks/classes.py [--rounds 9]

Each figure is the CPU time of `compare` for each packet that is sent, over that of the same fleet
without classes.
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
    "paper, 200": {"duration_s": 60},
    "paper, 3,000": {"scenario": "paper", "duration_s": 4},
    "LTE, 200": {"scenario": "highway", "protocol": "lte", "duration_s": 10},
    "NR, 200": {"scenario": "highway", "protocol": "nr", "duration_s": 10},
    "NR, 3,000": {"scenario": "paper", "protocol": "nr", "duration_s": 1.5},
}
OF_THE_PAPER = {
    "ranges": [{"awareness_m": 100}, {"awareness_m": 200}, {"awareness_m": 250}],
    "powers and heights": [{"tx_power_dbm": 13}, {"antenna_height_m": 3}, {"awareness_m": 250}],
}
_TRAFFIC = [{"period_ms": 50}, {"period_ms": 200, "tx_power_dbm": 13}, {"packet_bytes": 100}]
OF_THE_SIDELINK = {
    "intervals, sizes and powers": _TRAFFIC,
    "the same with priorities": [each | {"priority": 2 * n + 1} for n, each in enumerate(_TRAFFIC)],
    "heights": [{"antenna_height_m": height_m} for height_m in (1.6, 3, 5)],
}


def seconds_per_packet(fleet: dict[str, Any], kinds: list[dict[str, Any]]) -> float:
    """Three classes of a quarter each, and the default one."""
    fields = fleet | {"classes": {str(n): each | {"share": 0.25} for n, each in enumerate(kinds)}}
    if any("priority" in each for each in kinds):
        fields |= {"rsrp_offsets_db": list(range(64)), "preemption": fleet["protocol"] == "nr"}
    policy = "3gpp" if "protocol" in fleet else "topk:30"
    packets = sum(100 / each.get("period_ms", 100) for each in [*kinds, {}]) / (len(kinds) + 1)
    return cpu_seconds_each(
        lambda: gym_cv2x.compare([policy], reference=policy, seeds=1, warmup_s=0, **fields), 1
    ) / float(packets)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    rounds, figures = parser.parse_args().rounds, {}
    for name, fleet in FLEETS.items():
        mixes = OF_THE_SIDELINK if "protocol" in fleet else OF_THE_PAPER
        s = timed(
            {
                mix: functools.partial(seconds_per_packet, fleet, kinds)
                for mix, kinds in {"plain": [], **mixes}.items()
            },
            rounds,
        )
        figures |= {f"{name}: {mix}": s[mix] / s["plain"] for mix in mixes}
    print(table_of(figures.items()).text())
