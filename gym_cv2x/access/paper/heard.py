"""What a window's receptions leave behind on request: entries of neighbour tables, and ages."""

import numpy as np

from gym_cv2x.access.ages import Ages, begin_packet, note_link
from gym_cv2x.access.events import Links, Outcome
from gym_cv2x.access.neighbours import NeighbourTables, note_decoded
from gym_cv2x.access.paper.decoding import NOISE, Signals, own_share
from gym_cv2x.access.paper.marks import COPIES, HIGH, IN_RANGE, LOW, Marks
from gym_cv2x.access.paper.receiver import Receiver
from gym_cv2x.access.paper.spectrum import Spectrum
from gym_cv2x.access.silences import end_message
from gym_cv2x.channel.tiles import Tiles, block_index, column_of, is_transposed
from gym_cv2x.kernels.compiling import Fields, kernel
from gym_cv2x.kernels.lane_math import lowest_bit, scratch_block, without_lowest_bit
from gym_cv2x.kernels.lanes import LANES, copy_transposed, load, maximum, spread, store, where

_NEVER = 2**15 - 1  # in place of a latency


@kernel
def note_neighbours(
    signal_fields: Fields, mark_fields: Fields, table_fields: Fields, window: int
) -> None:
    """Enter each message in the tables of those who decoded it. Its cell is its subchannel."""
    signals, marks = Signals(*signal_fields), Marks(*mark_fields)
    tables, subframe = NeighbourTables(*table_fields), Spectrum(*signals.spectrum).subframe
    per_element = np.float32(1 / Receiver(*signals.receiver).resource_elements)
    bits, power, transposed = marks.bits, signals.power, scratch_block(np.float32)
    arrival = window - tables.first_tick
    for tile in range(len(marks.first_block) - 1):
        for block in range(marks.first_block[tile], marks.first_block[tile + 1]):
            reference, senders = marks.reference[block], 0
            for lane in range(LANES):
                senders |= (bits[block, IN_RANGE, lane] != 0) << lane
            if senders and is_transposed(reference):
                copy_transposed(power, block_index(reference), transposed, 0)
            entry = tables.block[tile, marks.receivers_tile[block]]
            while senders:
                lane, senders = lowest_bit(senders), without_lowest_bit(senders)
                lost = np.int64(bits[block, LOW, lane] | bits[block, HIGH, lane])
                decoded = np.int64(bits[block, IN_RANGE, lane]) & ~lost
                if is_transposed(reference):
                    rsrp = load(transposed, (0, lane)) * per_element
                else:
                    rsrp = load(power, (block_index(reference), lane)) * per_element
                cell = subframe[tile, 0, lane]
                note_decoded(tables.entries, entry, lane, decoded, arrival, rsrp, cell)


@kernel
def list_details(
    signal_fields: Fields, marks: Marks, sinr: np.ndarray, latency_slots: np.ndarray
) -> None:
    """Fill those two of `LinkDetails`, in the order of `list_marked`. A message arrives as its
    window begins."""
    signals = Signals(*signal_fields)
    total, sending, subframe = Spectrum(*signals.spectrum)
    emission, bits, link = Receiver(*signals.receiver).emission, marks.bits, 0
    found = np.empty((3, 3, LANES), np.float32)  # [band, (signal, the rest, latency), lane]
    for tile in range(len(Tiles(*signals.tiles).vehicle)):
        for lane in range(LANES):
            for block in range(marks.first_block[tile], marks.first_block[tile + 1]):
                in_range, other = np.int64(bits[block, IN_RANGE, lane]), marks.receivers_tile[block]
                if not in_range:
                    continue
                index = block_index(marks.reference[block])
                if is_transposed(marks.reference[block]):
                    signal = column_of(signals.power, index, lane)
                else:
                    signal = load(signals.power, (index, lane))
                for band in range(len(emission)):
                    at = subframe[tile, band, lane]
                    own = signal * own_share(emission, subframe, tile, lane, band)
                    others = maximum(load(total, (other, band, at)) - own, 0.0)
                    store(found, (band, 0), where(np.int64(sending[other, at]), 0.0, signal))
                    store(found, (band, 1), others + NOISE)
                    is_decoded = np.int64(bits[block, COPIES + band, lane])
                    store(found, (band, 2), where(is_decoded, spread(at + 1.0), _NEVER))
                while in_range:
                    its_lane, in_range = lowest_bit(in_range), without_lowest_bit(in_range)
                    best, first = np.float32(0), np.float32(_NEVER)
                    for band in range(len(emission)):
                        best = max(best, found[band, 0, its_lane] / found[band, 1, its_lane])
                        first = min(first, found[band, 2, its_lane])
                    sinr[link], latency_slots[link] = best, first
                    link += 1


@kernel
def add_latencies(
    links: Links, latency_slots: np.ndarray, slot_s: float, latency_s: np.ndarray
) -> None:
    """Add those of each sender's decoded links to its entry of `latency_s`."""
    for sender in range(len(links.pairs)):
        for link in range(links.first[sender], links.first[sender] + links.pairs[sender]):
            if links.outcome[link] == Outcome.DECODED.value:
                latency_s[sender] += latency_slots[link] * slot_s


@kernel
def follow_ages(links: Links, senders: np.ndarray, window: int, ages: Ages) -> None:
    """As in the paper's metric, a message counts as decoded when its window begins."""
    for sender in senders:
        pairs, sums = ages.pairs[sender], ages.sums[sender]
        begin_packet(sums, float(window))
        for link in range(links.first[sender], links.first[sender] + links.pairs[sender]):
            decoded_after = 0 if links.outcome[link] == Outcome.DECODED.value else -1
            note_link(pairs, sums, sender, links.receiver[link], window, 1, decoded_after)
        end_message(pairs, sender, window)
