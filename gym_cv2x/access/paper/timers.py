"""The reservations of the paper's protocol: who sends where, who is due, and what they get."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.base import SILENT
from gym_cv2x.access.tally import KEPT, MADE, REPLACED
from gym_cv2x.config import Config
from gym_cv2x.kernels.compiling import Fields, kernel
from gym_cv2x.kernels.streams import Stream, draw_below, generator, stream_key

_DRAWS_PER_VEHICLE = 4  # one for each sub-band, and a spare


class Timers(NamedTuple):
    """Each vehicle's reservation. Subchannel n of a sub-band is sent in subframe n."""

    subchannel: np.ndarray  # [vehicle], on the primary sub-band
    remaining_windows: np.ndarray  # [vehicle]
    held_windows: np.ndarray  # [vehicle]: on this subchannel, through any keeping
    subframes: np.ndarray  # [vehicle, sub-band]: where it sent in this window
    choices: np.ndarray  # as in `Access`
    has_packets: np.ndarray  # [vehicle]
    subchannels: int
    shortest_windows: int
    longest_windows: int
    # The keys of the random streams:
    copy_key: int
    length_key: int
    fallback_key: int


def new_timers(config: Config, has_packets: np.ndarray, seed: int) -> Timers:
    """In their steady state, where a running reservation is more often a long one.

    With every vehicle reselecting at once, K = 30 would be worse than random.
    """
    rng, vehicles = generator(seed, Stream.TIMERS), len(has_packets)
    lengths = np.arange(config.reservation_min_windows, config.reservation_max_windows + 1)
    length = rng.choice(lengths, vehicles, p=lengths / lengths.sum())
    held_windows = rng.integers(length)
    return Timers(
        subchannel=rng.integers(config.subchannels, size=vehicles),
        remaining_windows=length - held_windows,
        held_windows=held_windows,
        subframes=np.full((vehicles, config.sub_bands), SILENT),
        choices=np.zeros((3, vehicles), np.int64),
        has_packets=has_packets,
        subchannels=config.subchannels,
        shortest_windows=config.reservation_min_windows,
        longest_windows=config.reservation_max_windows,
        copy_key=stream_key(seed, Stream.RETRANSMISSIONS),
        length_key=stream_key(seed, Stream.TIMERS),
        fallback_key=stream_key(seed, Stream.FALLBACK),
    )


@kernel
def start_window(timer_fields: Fields, present: np.ndarray, window: int) -> np.ndarray:
    """Fill `subframes`, count the timers down, and return who is due at the window's end.

    An absent vehicle loses its reservation, so on arrival it listens for a window and is then due.
    """
    timers = Timers(*timer_fields)
    subchannel, subframes = timers.subchannel, timers.subframes
    remaining, held = timers.remaining_windows, timers.held_windows
    due, count = np.empty(len(present), np.int64), 0
    for vehicle in range(len(present)):
        takes_part = present[vehicle] and timers.has_packets[vehicle]
        if not takes_part:
            subchannel[vehicle], remaining[vehicle], held[vehicle] = SILENT, 0, 0
        sends = subchannel[vehicle] != SILENT
        subframes[vehicle, 0] = subchannel[vehicle]
        for band in range(1, subframes.shape[1]):  # the blind copies go anywhere
            draw = _DRAWS_PER_VEHICLE * vehicle + band
            blind = draw_below(timers.copy_key, window, draw, timers.subchannels)
            subframes[vehicle, band] = blind if sends else SILENT
        remaining[vehicle] -= sends
        held[vehicle] += sends
        if takes_part and remaining[vehicle] <= 0:
            due[count] = vehicle
            count += 1
    return due[:count]


@kernel
def reserve(
    timer_fields: Fields, window: int, vehicles: np.ndarray, chosen: np.ndarray, allow_keep: bool
) -> np.ndarray:
    """Start reservations. Returns which choices were forbidden, and replaced at random."""
    timers = Timers(*timer_fields)
    subchannel, subframes, choices = timers.subchannel, timers.subframes, timers.choices
    lengths = timers.longest_windows - timers.shortest_windows + 1
    replaced = np.zeros(len(vehicles), np.bool_)
    for row in range(len(vehicles)):
        vehicle, choice, attempt = vehicles[row], chosen[row], 0
        while not (allow_keep and choice == subframes[vehicle, 0] != SILENT):
            is_sensed = 0 <= choice < timers.subchannels
            for band in range(subframes.shape[1]):
                is_sensed &= choice != subframes[vehicle, band]
            if is_sensed:
                break
            draw = vehicle + attempt * len(subchannel)
            choice = draw_below(timers.fallback_key, window, draw, timers.subchannels)
            attempt += 1
        replaced[row] = attempt > 0
        choices[MADE, vehicle] += 1
        choices[KEPT, vehicle] += choice == subchannel[vehicle]
        choices[REPLACED, vehicle] += attempt > 0
        if choice != subchannel[vehicle]:
            subchannel[vehicle], timers.held_windows[vehicle] = choice, 0
        longer_by = draw_below(timers.length_key, window, vehicle, lengths)
        timers.remaining_windows[vehicle] = timers.shortest_windows + longer_by
    return replaced
