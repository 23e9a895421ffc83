"""The paper's and the TRs' equations, read literally and slowly, in milliwatts and float64."""

import math

import numpy as np

from gym_cv2x.access.protocols import access_on
from gym_cv2x.channel.channel import Channel
from gym_cv2x.mobility.scenario import make_scenario

MASK = (1, 1e-3, 1e-4)
BANDS_IN_USE = {1: (0,), 2: (0, 2), 3: (0, 1, 2)}
THRESHOLD = 2 ** (0.916 / 0.6) - 1
NOISE_MW = 10 ** (-97.37 / 10)


def path_loss_db(distance_m):
    d = max(distance_m, 3)
    return max(20 * math.log10(d) + 46.4 + 20 * math.log10(5.9 / 5), b1_db(d))


def b1_db(d, f=5.9, h=0.5):
    if d < 4 * h * h * f * 1e9 / 3e8:
        return 22.7 * math.log10(d) + 27 + 20 * math.log10(f)
    return 40 * math.log10(d) + 7.56 - 34.6 * math.log10(h) + 2.7 * math.log10(f)


def round_corner_db(first_leg_m, second_leg_m):
    """TR 36.885 A.1.4."""

    def one_way(a, b):
        n = max(2.8 - 0.0024 * a, 1.84)
        return b1_db(a) + 17.3 - 12.5 * n + 10 * n * math.log10(b) + 3 * math.log10(5.9)

    a, b = max(first_leg_m, 10), max(second_leg_m, 10)
    return min(one_way(a, b), one_way(b, a))


def tr37885_db(model, state, distance_m, f=5.9):
    """TR 37.885 §6.2.1, with the mean of a vehicle's extra loss."""
    d = max(distance_m, 3)
    if state == "NLOS":
        return 36.85 + 30 * math.log10(d) + 18.9 * math.log10(f)
    extra = 5 + max(0, 15 * math.log10(d) - 41) if state == "NLOSV" else 0
    if model == "tr37885_highway":
        return 32.4 + 20 * math.log10(d) + 20 * math.log10(f) + extra
    return 38.77 + 16.7 * math.log10(d) + 18.2 * math.log10(f) + extra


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


def reception(power_mw, subframes, sender, receiver, sensitivity_mw, decodes=None):
    """Equation (2): the fate of one message, and how many of its copies were decoded.

    `decodes(sinr, sender, receiver, band)` takes the place of the threshold.
    """
    decodes = decodes or (lambda sinr, *_: sinr > THRESHOLD)
    signal = power_mw[sender, receiver]
    heard = [
        (band, at) for band, at in enumerate(subframes[sender]) if at not in subframes[receiver]
    ]
    copies = alone = 0
    for band, at in heard if signal >= sensitivity_mw else ():
        others = interference_mw(power_mw, subframes, receiver, band, at, [sender])
        copies += decodes(signal / (others + NOISE_MW), sender, receiver, band)
        alone += decodes(signal / NOISE_MW, sender, receiver, band)
    if copies:
        return "DECODED", copies
    if not heard:
        return "HALF_DUPLEX", 0
    return "INTERFERENCE" if alone else "PROPAGATION", 0


def all_receptions(power_mw, subframes, positions_m, present, *receiver_rules):
    return {
        (sender, receiver): reception(power_mw, subframes, sender, receiver, *receiver_rules)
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


def simulator_on(trace=None, seed=0, scenario=None, buildings=None, **fields):
    return access_on(Channel(make_scenario(scenario, trace, fields, buildings), seed))


def losses_db(simulator):
    """After one more window, at the default power, gains and noise. Infinite without a link."""
    simulator.advance()
    with np.errstate(divide="ignore"):
        return 23 + 3 + 3 + 97.37 - 10 * np.log10(simulator.channel.power_matrix().astype(float))


def links_of(matrix):
    return matrix[..., *np.triu_indices(matrix.shape[-1], 1)]


def arrange(simulator, subchannels, remaining_windows):
    """Sets up a case on the paper's protocol, which no choice of actions could be sure to give."""
    simulator._timers.subchannel[:] = subchannels
    simulator._timers.remaining_windows[:] = remaining_windows
