"""Does it look like road traffic? One check, after every reader.

Each sign needs enough records to be more than chance, so a handful of rows always passes. So do a
jam, parked cars, a few teleports, and a speed column that does not follow the positions.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from gym_cv2x.errors import InputError
from gym_cv2x.traces.cleaning.columns import STEP_NAMES, plain
from gym_cv2x.traces.cleaning.days import DAY_S
from gym_cv2x.traces.cleaning.records import Cut, Records
from gym_cv2x.traces.cleaning.rows import about_columns, quoted
from gym_cv2x.traces.cleaning.values import number_or_nan
from gym_cv2x.traces.continuity import JUMP_ALLOWANCE_M, TOP_SPEED_M_S
from gym_cv2x.traces.units import METRES, METRES_A_SECOND, TICKS_A_SECOND

FEWEST_RECORDS = 5
FEWEST_STEPS = 6
MOST_RECORDS_LOOKED_AT = 300_000
HARDEST_BRAKING_M_S2 = 10.0
USUAL_SPEED_M_S = 14.0
CREEPING_M_S = 0.06  # what 60 m/s becomes if milliseconds are taken for seconds
CRAWLING_M_S = 4.5  # and 45 m/s if frames at 10 Hz are
AGREEMENT = 1.35  # speeds within this factor are the same: bends and sampling explain that much
CAR_LENGTHS_M = (2.0, 10.0)
SUMMARY_NAMES = ("total", "totals", "subtotal", "grandtotal", "sum", "average", "mean")


class Steps(NamedTuple):
    """From each record to the same vehicle's next one."""

    before: np.ndarray  # the record
    lasts_s: np.ndarray
    speed_m_s: np.ndarray
    is_steady: np.ndarray  # much the same velocity as in the step before or after
    is_impossible: np.ndarray  # a jump, or a change of velocity that no tyre allows


def refuse_without_paths(records: Records, cut: Cut) -> None:
    """The signs that need no unit of length. Records are sorted by vehicle, then time."""
    n_records, n_vehicles = len(records.times_s), len(records.ids)
    first_s, last_s = records.times_s.min(), records.times_s.max()
    if n_records < FEWEST_RECORDS:
        return
    if cut.source_lasts_s == 0:
        refuse(f"it lasts no time: all {n_records:,} records are at {first_s:.15g} s.", cut)
    # Without a header, a coordinate may pass for an id wherever it stands still.
    n_lone = np.count_nonzero(np.bincount(records.vehicles) == 1)
    is_doubtful = cut.rows.columns.guessed and cut.is_whole and n_lone > max(n_vehicles / 2, 4)
    if last_s > first_s and (n_vehicles > 0.9 * n_records or is_doubtful):
        refuse(
            f"its ids hardly recur: {n_records:,} records have {n_vehicles:,} ids, of which "
            f"{n_lone:,} stand in one row only.",
            cut,
        )
    is_short = cut.scale.time_unit == "ms" and max(last_s, cut.source_lasts_s) < 1
    if is_short and (records.times_s != records.times_s.round(3)).any():  # 1,100 read as 1.1
        refuse("it lasts under a second. Do its times have thousands separators?", cut)
    meets_midnight = first_s >= 0 and first_s + DAY_S - 60 < last_s < DAY_S
    if meets_midnight and (abs(records.times_s - DAY_S / 2) > DAY_S / 4).all():
        refuse("its clock starts again at midnight. Add a column of dates.", cut)
    if (row := _summary_row(records)) is not None:
        name = quoted(records.ids[records.vehicles[row]])
        place = f"{cut.rows.counted_in} {records.places[row]}"
        refuse(f"{name} in {place} sums up the other rows, and is no vehicle. Delete it.", cut)


def refuse_impossible_motion(records: Records, xy_m: np.ndarray, cut: Cut) -> None:
    some = slice(MOST_RECORDS_LOOKED_AT)
    vehicles, times_s, xy_m = records.vehicles[some], records.times_s[some], xy_m[some]
    steps = _steps(vehicles, times_s, xy_m)
    if len(steps.before) < FEWEST_STEPS:
        return
    if _time_is_an_id(records.ids, vehicles, times_s, xy_m, steps, cut.rows.columns.guessed):
        at = cut.rows.columns.positions
        swap = f" Try --columns id={at['time']},time={at['id']}." if at else ""
        refuse(f"its time looks like an id: with the two swapped, vehicles drive.{swap}", cut)
    if _is_a_clock_without_colons(times_s, steps):
        refuse("its times skip from 59 to 00, as in HHMMSS. Write them as HH:MM:SS.", cut)
    for sign in _signs_of_wrong_units(steps, records.speeds[some], vehicles, cut):
        refuse(sign, cut)
    if _is_most(steps.is_impossible):
        refuse(
            f"in {steps.is_impossible.mean():.0%} of the steps a vehicle jumps or swerves as none "
            f"can. The median speed is {np.median(steps.speed_m_s):.3g} m/s.",
            cut,
        )


def refuse(evidence: str, cut: Cut) -> NoReturn:
    advice = "" if "--columns" in evidence else about_columns(cut.rows.columns)
    raise InputError(
        f"this does not look like traffic: {evidence}{advice} To read it as it is, give "
        "--no-check (check=False in Python)."
    )


def _summary_row(records: Records) -> int | None:
    """The last row, if it is a spreadsheet's: by its name or, in any language, by its sums."""
    last = int(records.places.argmax())
    vehicle = records.vehicles[last]
    if np.count_nonzero(records.vehicles == vehicle) > 1:
        return None
    own = np.append(records.times_s[last], records.xy[last])
    others = np.append(records.times_s.sum(), records.xy.sum(axis=0)) - own
    holds_sums = own[1:].any() and np.allclose(own, others, rtol=1e-4)
    return last if holds_sums or plain(records.ids[vehicle]) in SUMMARY_NAMES else None


def _steps(vehicles: np.ndarray, times_s: np.ndarray, xy_m: np.ndarray) -> Steps:
    before = np.flatnonzero((np.diff(vehicles) == 0) & (np.diff(times_s) > 0))
    lasts_s = times_s[before + 1] - times_s[before]
    velocity_m_s = (xy_m[before + 1] - xy_m[before]) / lasts_s[:, None]
    speed_m_s = np.hypot(*velocity_m_s.T)
    jumps = speed_m_s > TOP_SPEED_M_S + JUMP_ALLOWANCE_M / lasts_s
    follows, change_m_s = np.diff(before) == 1, np.hypot(*np.diff(velocity_m_s, axis=0).T)
    allowed_m_s = HARDEST_BRAKING_M_S2 * (lasts_s[1:] + lasts_s[:-1]) / 2
    allowed_m_s += 2 * JUMP_ALLOWANCE_M / np.minimum(lasts_s[1:], lasts_s[:-1])  # a GPS fix errs
    swerves = follows & (change_m_s > allowed_m_s) & ~jumps[1:] & ~jumps[:-1]
    steady = follows & (change_m_s < 0.3 * speed_m_s[1:])

    def of_both_steps(pairs: np.ndarray) -> np.ndarray:
        return (np.append(pairs, False) | np.append(False, pairs))[: len(before)]

    return Steps(before, lasts_s, speed_m_s, of_both_steps(steady), jumps | of_both_steps(swerves))


def _is_most(signs: np.ndarray) -> bool:
    """More than half, by two standard deviations of a coin's tosses."""
    return bool(signs.sum() > len(signs) / 2 + math.sqrt(len(signs)))


def _time_is_an_id(
    ids: list[str],
    vehicles: np.ndarray,
    times_s: np.ndarray,
    xy_m: np.ndarray,
    steps: Steps,
    guessed: bool,
) -> bool:
    numbers = np.array([number_or_nan(id_) for id_ in ids[: vehicles.max() + 1]])
    if (times_s % 1).any() or not np.isfinite(numbers).all():
        return False
    spacings = np.diff(np.sort(numbers)).round(6)
    tick_like_a_clock = len(spacings) >= 4 and np.ptp(spacings) == 0 and spacings[0] < 1
    if steps.is_impossible.mean() < 0.3 and not (guessed and tick_like_a_clock):
        return False
    order = np.lexsort((numbers[vehicles], times_s))
    swapped = _steps(times_s[order], numbers[vehicles][order], xy_m[order])
    return len(swapped.before) >= FEWEST_STEPS and swapped.is_impossible.mean() < 0.1


def _is_a_clock_without_colons(times_s: np.ndarray, steps: Steps) -> bool:
    """Then vehicles hardly move in the 40 s that seem to pass after each minute."""
    skips = times_s[steps.before] // 100 != times_s[steps.before + 1] // 100
    if not (times_s % 100 < 60).all() or not 0 < skips.sum() < len(skips) / 2:
        return False
    return bool(steps.speed_m_s[skips].max() < np.median(steps.speed_m_s[~skips]) / 4)


def _signs_of_wrong_units(
    steps: Steps, stated: np.ndarray, vehicles: np.ndarray, cut: Cut
) -> Iterator[str]:
    columns, (shortest_m, longest_m) = cut.rows.columns, CAR_LENGTHS_M
    if cut.usual_length_m < shortest_m or cut.usual_length_m > longest_m:
        unit = "m" if cut.usual_length_m < shortest_m else "ft"
        yield f"its cars would be {cut.usual_length_m:.1f} m long. Try --length-unit {unit}."
    moving = steps.speed_m_s > 0
    if moving.sum() < FEWEST_STEPS:
        return
    usual_m_s, top_m_s = np.quantile(steps.speed_m_s[moving], [0.5, 0.99])
    ratio = _over_stated_speed(steps, stated, is_velocity="speed" not in columns.positions)
    error = None if ratio is None else _unexplained(ratio, usual_m_s, cut)
    if error is not None and abs(math.log(error)) > math.log(AGREEMENT):
        name = quoted(columns.names.get("speed") or columns.names.get("vx") or "speed")
        yield (
            f"by their positions, vehicles drive at {usual_m_s:.3g} m/s, which is {error:.3g} "
            f"times what the column {name} says. {_mend(error, cut, is_exact=True)}"
        )
    of_drivers = np.isin(vehicles[steps.before], vehicles[steps.before][moving])
    races = _is_most((steps.is_steady & (steps.speed_m_s > TOP_SPEED_M_S))[of_drivers])
    drives = _is_most(steps.is_steady[moving])  # unlike the noise of a parked car's GPS
    # A format with units of its own may hold any jam. Agreeing speeds show that steps are seconds.
    may_be_frames = error is None and plain(columns.names.get("time")) in STEP_NAMES
    may_be_frames &= cut.scale.ticks_a_second == 1 and not (steps.lasts_s % 1).any()
    has_own_units = columns.from_sumo or not columns.positions
    slowest_m_s = 0 if has_own_units else CRAWLING_M_S if may_be_frames else CREEPING_M_S
    if races or (drives and top_m_s < slowest_m_s):
        yield (
            f"vehicles that move do so at {usual_m_s:.3g} m/s, and up to {top_m_s:.3g} m/s. "
            + _mend(usual_m_s / USUAL_SPEED_M_S, cut, is_exact=False)
        )


def _over_stated_speed(steps: Steps, stated: np.ndarray, is_velocity: bool) -> float | None:
    """The factor from the source's speeds to those of its positions, if there is one."""
    stated = (stated[steps.before] / 2 + stated[steps.before + 1] / 2).astype(float)
    known = np.isfinite(stated) & (stated > 0)
    if known.sum() < FEWEST_STEPS:
        return None
    known &= stated >= np.quantile(stated[known], 0.9) / 4  # slow steps are mostly rounding
    low, middle, high = np.quantile(steps.speed_m_s[known] / stated[known], [0.2, 0.5, 0.8])
    is_constant = stated[known].max() < 1.05 * stated[known].min()  # perhaps the speed limit
    return float(middle) if high < 1.25 * low and (is_velocity or not is_constant) else None


def _unexplained(ratio: float, usual_m_s: float, cut: Cut) -> float:
    """What is left of the ratio in the likeliest unit of the speed column."""
    columns = cut.rows.columns
    if unit := columns.units.get("speed" if "speed" in columns.positions else "vx"):
        return ratio / METRES_A_SECOND[unit]
    units_m_s = [1.0, cut.scale.metres, METRES_A_SECOND["km/h"]]
    if "speed" in columns.positions:
        units_m_s += [METRES_A_SECOND["mph"], METRES_A_SECOND["kn"]]
    if usual_m_s > CRAWLING_M_S:
        units_m_s.append(0.01)  # as in a CAM
    agreeing = (ratio / each for each in units_m_s if 1 / AGREEMENT < ratio / each < AGREEMENT)
    return next(agreeing, ratio)


def _mend(error: float, cut: Cut, is_exact: bool) -> str:
    """The options that would take the factor `error` out of the speeds."""
    if not cut.rows.columns.positions:
        return "Was it made for vehicles?"
    ticks_a_second, metres = cut.scale.ticks_a_second / error, cut.scale.metres / error
    tolerance = math.log(AGREEMENT if is_exact else 4)
    options = [
        f"{option} {unit}"
        for option, wanted, units in (
            ("--time-unit", ticks_a_second, TICKS_A_SECOND),
            ("--length-unit", metres, METRES),
        )
        for unit, size in units.items()
        if abs(math.log(wanted / size)) < tolerance
    ]
    if 1 < ticks_a_second < 300:
        options.insert(
            0, f"--frame-rate {round(ticks_a_second)}" if is_exact else "--frame-rate HZ"
        )
    if options:
        return f"That would fit {' or '.join(options)}."
    return "Other units need --time-unit, --frame-rate or --length-unit."
