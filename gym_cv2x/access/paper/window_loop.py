"""What happens in a window of the paper's protocol, in order. Every episode runs this loop.

At 200 vehicles, Python's share of a window is over a third, so the envs run the loop compiled.
Elsewhere Python runs the same lines, which saves compiling every kernel into it.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.access.base import SILENT
from gym_cv2x.access.events import Links
from gym_cv2x.access.paper.blame import add_destroyed
from gym_cv2x.access.paper.decoding import Signals, decode
from gym_cv2x.access.paper.heard import note_neighbours
from gym_cv2x.access.paper.jamming import add_jamming, aim_jammers
from gym_cv2x.access.paper.receiver import Receiver
from gym_cv2x.access.paper.spectrum import add_to_history, add_up_spectrum, sense_subchannels
from gym_cv2x.access.paper.standard_choice import choose_by_standard
from gym_cv2x.access.paper.timers import Timers, reserve, start_window
from gym_cv2x.access.tally import (
    DECODED,
    DESTROYED,
    ENERGY_J,
    FLEET_MEAN_PAIRS,
    NEIGHBOURHOOD_DECODED,
    NEIGHBOURHOOD_PAIRS,
    PACKETS,
    PAIRS,
)
from gym_cv2x.channel.propagation import propagate
from gym_cv2x.channel.tiles import Tiles
from gym_cv2x.kernels.compiling import Fields, kernel
from gym_cv2x.kernels.ranks import draw_among_lowest


class Motion(NamedTuple):
    """What moves the channel on. The names are those of `Channel`."""

    model: Fields  # of `Propagation`
    far_field: Fields
    track: np.ndarray
    presence: np.ndarray
    shadowing: np.ndarray
    key: int


class Bookkeeping(NamedTuple):
    """An array that is empty is not kept."""

    history: np.ndarray  # as `add_to_history` takes it
    tally: np.ndarray
    only_sender: int
    suspects: np.ndarray  # flags for those who are blamed
    marks: Fields
    pairs: np.ndarray  # of this window's `Links`
    decoded: np.ndarray
    message_energy_j: np.ndarray  # [vehicle]


class Stretch(NamedTuple):
    """The windows to send."""

    first_window: int
    first_row: int  # of `Motion.track`
    must_propagate: bool  # false if another episode has already moved the channel there
    most_windows: int = 1
    # Between windows, the due vehicles follow a rule:
    watched: int = 0  # for as long as this vehicle is there and holds a reservation
    k: int = 0  # top-K, unless there is a `Procedure`
    draws_per_choice: int = 0
    may_keep: bool = False


def send_windows(
    stretch_fields: Fields,
    motion_fields: Fields,
    states: Fields | None,
    signal_fields: Fields,
    curve: Fields | None,
    timer_fields: Fields,
    bookkeeping_fields: Fields,
    neighbour_tables: Fields | None,
    jammers: Fields | None,
    procedure: Fields | None,
    rng: Any,
) -> tuple[int, np.ndarray]:
    """Returns how many windows were sent, and who is due after the last. Without `rng` it is one.

    What may be None is an argument of its own, so that numba leaves its branch out.
    """
    stretch, motion, signals = (
        Stretch(*stretch_fields),
        Motion(*motion_fields),
        Signals(*signal_fields),
    )
    timers, kept = Timers(*timer_fields), Bookkeeping(*bookkeeping_fields)
    tiles, emission = Tiles(*signals.tiles), Receiver(*signals.receiver).emission
    subframes, spectrum, power = timers.subframes, signals.spectrum, signals.power
    windows, row, window = 1, stretch.first_row, stretch.first_window
    while True:
        if stretch.must_propagate:
            positions = (signals.tiles, motion.track, motion.presence, row)
            links = (signals.xy, motion.shadowing, power)
            propagate(*positions, motion.model, states, motion.key, window, *links, None)
        present = motion.presence[row]
        due = start_window(timer_fields, present, window)
        senders = (signals.tiles, power, motion.far_field, subframes)
        add_up_spectrum(*senders, emission, 0.0, window, spectrum)
        if jammers is not None:
            aim_jammers(jammers, tiles.place, spectrum)
            add_jamming(jammers, signals.tiles, power, emission, spectrum)
        if len(kept.history):
            add_to_history(spectrum, tiles.vehicle, present, window, kept.history)
        counts = (kept.pairs, kept.decoded)
        if len(kept.tally) or neighbour_tables is not None:
            decode(signal_fields, curve, present, kept.only_sender, kept.marks, *counts)
        if neighbour_tables is not None:
            note_neighbours(signal_fields, kept.marks, neighbour_tables, window)
        if len(kept.tally):
            _add_to_tally(*counts, subframes, kept.message_energy_j, kept.tally)
            if len(kept.suspects):
                blamed = (kept.suspects, kept.tally[DESTROYED])
                add_destroyed(signal_fields, curve, subframes, kept.marks, *blamed)

        if rng is None:
            return windows, due
        if windows >= stretch.most_windows or timers.remaining_windows[stretch.watched] <= 0:
            return windows, due
        if not motion.presence[row + 1, stretch.watched]:
            return windows, due
        uniform = np.empty(len(due) * stretch.draws_per_choice)
        for index in range(len(uniform)):
            uniform[index] = rng.random()
        if procedure is None:
            sensed = np.empty((len(due), timers.subchannels), np.float32)
            sense_subchannels(spectrum, tiles.place, due, sensed, np.empty(sensed.shape, np.bool_))
            chosen = draw_among_lowest(sensed, stretch.k, uniform.reshape(len(due), 2))
        else:
            known = (signal_fields, kept.history, window, subframes)
            chosen = choose_by_standard(*known, due, due, procedure, uniform)
        reserve(timer_fields, window, due, chosen, stretch.may_keep)
        windows, row, window = windows + 1, row + 1, window + 1


send_windows_compiled = kernel(send_windows)


@kernel
def _add_to_tally(
    pairs: np.ndarray,
    decoded: np.ndarray,
    subframes: np.ndarray,
    message_energy_j: np.ndarray,
    tally: np.ndarray,
) -> None:
    all_pairs = senders = 0
    for vehicle in range(len(pairs)):
        all_pairs, senders = all_pairs + pairs[vehicle], senders + (subframes[vehicle, 0] != SILENT)
    mean_pairs = all_pairs / max(1, senders)
    for vehicle in range(len(pairs)):
        sends = subframes[vehicle, 0] != SILENT
        tally[PAIRS, vehicle] += pairs[vehicle]
        tally[DECODED, vehicle] += decoded[vehicle]
        tally[PACKETS, vehicle] += sends
        tally[FLEET_MEAN_PAIRS, vehicle] += sends * mean_pairs
        tally[ENERGY_J, vehicle] += sends * message_energy_j[vehicle]


@kernel
def add_neighbourhoods(links: Links, tally: np.ndarray) -> None:
    """Add to each vehicle's tally the links of itself and of those in its range."""
    for vehicle in range(len(links.pairs)):
        pairs, decoded = links.pairs[vehicle], links.decoded[vehicle]
        for link in range(links.first[vehicle], links.first[vehicle] + links.pairs[vehicle]):
            pairs += links.pairs[links.receiver[link]]
            decoded += links.decoded[links.receiver[link]]
        tally[NEIGHBOURHOOD_PAIRS, vehicle] += pairs
        tally[NEIGHBOURHOOD_DECODED, vehicle] += decoded
