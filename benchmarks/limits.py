"""How far each kernel is from what this machine's memory and arithmetic allow.

    python benchmarks/limits.py [--rounds 20]

A kernel's limit is the longer of two times: that of its vector operations at the machine's rate of
multiply-adds, and that of streaming its bytes at the rate for so much data. The operations are
counted from the source, for 16 links at a time, and are good to about 20%.
"""

import argparse
import time
from collections.abc import Callable

# This comes first, since it limits the threads.
from speed import Windows

# isort: split
import numpy as np
from city import AS_PAPER
from sidelink import Slots

from gym_cv2x.kernels.compiling import kernel
from gym_cv2x.kernels.lanes import LANES, aligned_zeros, load, multiply_add, spread, store
from gym_cv2x.report.table import Table


@kernel
def multiply_adds(rows: np.ndarray, count: int) -> None:
    """Five chains of 16 lanes keep the arithmetic units busy."""
    a, b, c, d, e = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3), load(rows, 4)
    half = spread(0.5)
    for _ in range(count // 5):
        a, b = multiply_add(a, half, half), multiply_add(b, half, half)
        c, d = multiply_add(c, half, half), multiply_add(d, half, half)
        e = multiply_add(e, half, half)
    store(rows, 0, a + b + c + d + e)


@kernel
def stream(rows: np.ndarray) -> None:
    for row in range(len(rows)):
        store(rows, row, load(rows, row) + 1.0)


def seconds_of(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def limit_s(operations: float, rows_moved: float, rows_held: int) -> tuple[float, float]:
    """For the arithmetic, and for the memory."""
    rows = aligned_zeros((rows_held, LANES))
    each_s = min(seconds_of(lambda: multiply_adds(rows, 10**6)) for _ in range(5)) / 10**6
    row_s = min(seconds_of(lambda: stream(rows)) for _ in range(5)) / rows_held
    return operations * each_s, rows_moved * row_s


def stages_s(windows: Windows, rounds: int) -> np.ndarray:
    """The channel; the spectrum or the slots; decoding; and the metrics."""
    channel, episode, access = windows.channel, windows.episode, windows.episode.access
    counter, found = access.counter(access.totals_offered), []
    for _ in range(rounds):
        steps = [lambda: channel.advance_to(access.window + 1), episode.advance]
        steps += [access.window_totals, counter.record]
        found.append([seconds_of(step) for step in steps])
        episode.choose()
    return np.median(found, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20)
    rounds = parser.parse_args().rounds
    paper, city, lte = Windows(), Windows(**AS_PAPER), Slots(protocol="lte")
    paper_s, city_s, lte_s = (stages_s(each, rounds) for each in (paper, city, lte))
    stored, of_city = (LANES * len(each.channel.tiles.pairs) for each in (paper, city))
    heard, of_lte = (LANES * len(each.channel.tiles.near) for each in (paper, lte))
    in_reach = LANES * len(paper.episode.access.marks.receivers_tile)
    cells = 500 * len(lte.channel.tiles.vehicle)  # 100 slots of 5 subchannels
    # For each kernel: its time, its operations, the rows that it moves, and those that it holds.
    kernels = {
        "Path loss and shadowing": (paper_s[0], 72 * stored, 2 * stored, 2 * stored),
        "Summing the spectrum": (paper_s[1], 5 * heard, heard, 2 * stored),
        "Decoding": (paper_s[2], 20 * in_reach, 2 * in_reach, 2 * stored),
        "Metrics": (paper_s[3], 22 * in_reach, 2 * in_reach, 2 * stored),
        "The channel among buildings": (city_s[0], 72 * of_city, 2 * of_city, 2 * of_city),
        "LTE's slots": (lte_s[1], 10 * of_lte + 8 * cells, 2 * of_lte + 3 * cells, 12 * cells),
    }
    table = []
    for name, (taken_s, *work) in kernels.items():
        limits_s = limit_s(*work)
        times = (f"{1e3 * each_s:.2f}" for each_s in (taken_s, *limits_s))
        table.append([name, *times, f"{taken_s / max(limits_s):.1f}"])
    header = ["3,000 vehicles", "ms", "Arithmetic (ms)", "Memory (ms)", "Over the limit"]
    print(Table(header, table).text())
