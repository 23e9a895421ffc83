"""The paper's equations, read literally and slowly, in milliwatts and float64."""

import math

import numpy as np

from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.radio.channel import Channel
from gym_cv2x.simulator import Simulator

MASK = (1, 1e-3, 1e-4)
BANDS_IN_USE = {1: (0,), 2: (0, 2), 3: (0, 1, 2)}
THRESHOLD = 2 ** (0.916 / 0.6) - 1
NOISE_MW = 10 ** (-97.37 / 10)


def path_loss_db(distance_m):
    d, f, h = max(distance_m, 3), 5.9, 0.5
    free_space = 20 * math.log10(d) + 46.4 + 20 * math.log10(f / 5)
    if d < 4 * h * h * f * 1e9 / 3e8:
        return max(free_space, 22.7 * math.log10(d) + 27 + 20 * math.log10(f))
    return max(free_space, 40 * math.log10(d) + 7.56 - 34.6 * math.log10(h) + 2.7 * math.log10(f))


def interference_mw(power_mw, subframes, receiver, band, subframe, without=()):
    bands = BANDS_IN_USE[subframes.shape[1]]
    return sum(
        MASK[abs(bands[other_band] - bands[band])] * power_mw[sender, receiver]
        for sender, other_band in zip(*np.nonzero(subframes == subframe), strict=True)
        if sender != receiver and sender not in without
    )


def sensed_mw(power_mw, subframes, vehicle, subchannel):
    """Equation (1)."""
    if subchannel in subframes[vehicle]:
        return math.inf
    return interference_mw(power_mw, subframes, vehicle, 0, subchannel)


def reception(power_mw, subframes, sender, receiver, sensitivity_mw):
    """Equation (2): the fate of one message, and how many of its copies were decoded."""
    signal = power_mw[sender, receiver]
    heard = [
        (band, at) for band, at in enumerate(subframes[sender]) if at not in subframes[receiver]
    ]
    copies = sum(
        signal >= sensitivity_mw
        and signal / (interference_mw(power_mw, subframes, receiver, band, at, [sender]) + NOISE_MW)
        > THRESHOLD
        for band, at in heard
    )
    if copies:
        return "DECODED", copies
    if not heard:
        return "HALF_DUPLEX", 0
    is_too_weak = signal / NOISE_MW <= THRESHOLD or signal < sensitivity_mw
    return "PROPAGATION" if is_too_weak else "INTERFERENCE", 0


def all_receptions(power_mw, subframes, positions_m, present, sensitivity_mw):
    return {
        (sender, receiver): reception(power_mw, subframes, sender, receiver, sensitivity_mw)
        for sender in np.flatnonzero(subframes[:, 0] >= 0)
        for receiver in np.flatnonzero(present)
        if sender != receiver and math.dist(positions_m[sender], positions_m[receiver]) <= 300
    }


def driving(start_m, velocity_mps=0.0, seconds=10):
    """A trace of vehicles that keep their velocity."""
    start_m = np.asarray(start_m, float).reshape(-1, 2) + 1000  # clear of what looks like degrees
    return np.array(
        [
            (time_s, vehicle, *position)
            for time_s in range(seconds + 1)
            for vehicle, position in enumerate(start_m + time_s * np.asarray(velocity_mps))
        ]
    )


def coming_and_going(vehicles=40, seconds=12, seed=0):
    """A trace in which vehicles arrive, leave, and some go missing for a while."""
    rng = np.random.default_rng(seed)
    rows = driving(rng.uniform(0, 500, (vehicles, 2)), rng.normal(0, 6, (vehicles, 2)), seconds)
    time_s, vehicle = rows[:, 0], rows[:, 1].astype(int)
    arrives_s = rng.integers(-seconds, seconds - 2, vehicles)
    leaves_s = np.maximum(arrives_s, 0) + rng.integers(3, 2 * seconds, vehicles)
    is_missing = (vehicle % 5 == 1) & (abs(time_s - seconds // 2) <= 1)
    is_there = (arrives_s[vehicle] <= time_s) & (time_s <= leaves_s[vehicle]) & ~is_missing
    return rows[is_there | (vehicle == 0)]


def simulator_on(trace=None, seed=0, scenario=None, **fields):
    return Simulator(Channel(make_scenario(scenario, trace, fields), seed))
