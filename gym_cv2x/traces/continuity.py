"""Decides whether a vehicle drove from one of its records to the next, or was absent."""

import numpy as np

TIME_TOLERANCE_S = 1e-6
OVERDUE_STEPS = 1.5
LONG_SILENCE_S = 5.0
LONG_SILENCE_STEPS = 3.0
TOP_SPEED_M_S = 90.0
JUMP_ALLOWANCE_M = 10.0  # SUMO changes lane within one step, however short the step
FEWEST_STEPS_FOR_A_HABIT = 3


def find_breaks(
    vehicles: np.ndarray,
    times_s: np.ndarray,
    ticks: np.ndarray,
    xy_m: np.ndarray,
    max_gap_s: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the records that a gap follows, and those that a teleport follows.

    Records are sorted by vehicle, then time. `ticks` ranks each time among all the trace's times.
    """
    before = np.flatnonzero(vehicles[1:] == vehicles[:-1])
    steps_s = times_s[before + 1] - times_s[before]
    gap, teleport = np.zeros((2, len(vehicles)), bool)
    if max_gap_s is not None:
        gap[before] = steps_s > max_gap_s + TIME_TOLERANCE_S
    elif len(before):
        skips_a_tick = ticks[before + 1] - ticks[before] > 1
        gap[before] = _breaks_habit(vehicles[before], steps_s, skips_a_tick)
    moved_m = np.hypot(*(xy_m[before + 1] - xy_m[before]).T)
    teleport[before] = moved_m > JUMP_ALLOWANCE_M + TOP_SPEED_M_S * steps_s
    return gap, teleport & ~gap


def _breaks_habit(
    vehicles: np.ndarray, steps_s: np.ndarray, skips_a_tick: np.ndarray
) -> np.ndarray:
    _, first, n_steps = np.unique(vehicles, return_index=True, return_counts=True)
    ascending_s = steps_s[np.lexsort((steps_s, vehicles))]
    has_habit = n_steps >= FEWEST_STEPS_FOR_A_HABIT
    usual_step_s = np.where(
        has_habit,
        ascending_s[first + (n_steps - 1) // 2],
        np.quantile(steps_s, 0.5, method="lower"),
    )
    usual_step_s = np.repeat(usual_step_s, n_steps)
    longest_step_s = np.maximum(LONG_SILENCE_S, LONG_SILENCE_STEPS * usual_step_s)
    # A simulator lists every vehicle at every tick, so one that is left out is gone. Loggers with
    # clocks of their own skip the others' ticks all the time, which means nothing.
    skipped_share = np.add.reduceat(skips_a_tick, first, dtype=np.int64) / n_steps
    on_common_clock = np.where(has_habit, skipped_share, skips_a_tick.mean()) <= 1 / 3
    overdue = steps_s > OVERDUE_STEPS * usual_step_s + TIME_TOLERANCE_S
    left_out = skips_a_tick & overdue & np.repeat(on_common_clock, n_steps)
    return left_out | (steps_s > longest_step_s + TIME_TOLERANCE_S)
