"""What a vehicle's sensing history says of each candidate in its selection window.

The result, its *candidates*, is an array [row, resource] with the rows below.
"""

import numpy as np

from gym_cv2x.access.sidelink.history import SensingHistory, add_staged_rssi, cell_in
from gym_cv2x.access.sidelink.mac.intervals import fold_reservations, mark_unheard
from gym_cv2x.access.sidelink.pool import SENSING_MS, Pool
from gym_cv2x.access.sidelink.state import Ue
from gym_cv2x.access.standard import MONITORED, NO_CANDIDATE, NOT_MEASURED, UNMONITORED
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined, subroutine

RSSI = 0  # one period before. Infinite where the resource may not be taken
MEAN_RSSI = 1  # over the last second
RSRP = 2  # the highest of the reservations that overlap it
STATUS = 3  # as in `access/standard.py`
SENDER = 4  # 1 + the vehicle last heard to reserve its loudest cell; 0 if it is not known
EXCLUDED = 5  # 1 where the standard's procedure leaves it out. `selection.py` fills this row
CANDIDATE_ROWS = 6


@subroutine
def sense_candidates(
    pool: Pool,
    history: SensingHistory,
    packets: np.ndarray,
    vehicle: int,
    place: int,
    now: int,
    last_slot: int,
    width: int,
    rri: int,
    priority: int,
    needs_mean: bool,
    candidates: np.ndarray,
) -> None:
    """RSSI, RSRP and status of each candidate of that width, from slot now + T1 to `last_slot`.

    These are the inputs of TS 36.213 §14.1.1.6 and TS 38.214 §8.1.4. `packets` is `Fleet.packets`,
    and `rri` is the interval that the vehicle would reserve with.
    """
    for row, value in ((RSSI, np.inf), (MEAN_RSSI, np.inf), (RSRP, 0.0), (STATUS, NO_CANDIDATE)):
        _fill(candidates[row], value)
    first_slot = now + pool.t1
    slots = last_slot - first_slot + 1

    by_delay = history.scratch[5, :slots]
    _find_unmonitored(pool, history, packets, vehicle, now, rri, by_delay)
    for start in range(pool.subchannels - width + 1):
        _spread_out(by_delay, 1, candidates[STATUS][start:], pool.n_starts, slots)

    # First by cell, from the first of the selection window.
    cells, has_rssi = slots * pool.subchannels, len(history.rssi) > 0
    mean_rssi, rsrp = history.scratch[0, :cells], history.scratch[1, :cells]
    rssi, over_width = history.scratch[2, :cells], history.scratch[3, :cells]
    if has_rssi:
        ring, newest_slot = history.rssi[vehicle].reshape(-1), now - pool.sensing_delay - 1
        add_staged_rssi(pool, history, place, newest_slot, ring)
        if needs_mean:
            # This sum is not used. It brings the ring into the cache in order, which is quickest.
            for group in range(history.rssi.shape[1]):
                history.scratch[0, 0] += history.rssi[vehicle, group, 0]
            _mean_rssi(pool, ring, first_slot, newest_slot, rri, mean_rssi, rsrp)
        _rssi_a_period_before(pool, ring, packets, vehicle, first_slot, newest_slot, rri, rssi)
    if len(pool.planes) > 1:
        fold_reservations(pool, history.reserved, place, now, last_slot, rri, priority, rsrp)
    else:
        _reserved_rsrp(pool, history.reserved, place, now, rsrp)

    # Then by resource.
    for by_cell, row in ((rssi, RSSI), (mean_rssi, MEAN_RSSI), (rsrp, RSRP)):
        if row == RSRP or (has_rssi and (needs_mean or row == RSSI)):
            _combine_cells(by_cell, width, row == RSRP, over_width)
            for start in range(pool.subchannels - width + 1):
                target = candidates[row][start:]
                _spread_out(over_width[start:], pool.subchannels, target, pool.n_starts, slots)
    if has_rssi:
        _allow_all_if_none_was_sensed(candidates)
    if len(history.senders):
        _read_senders(pool, history, place, first_slot, width, candidates)


@inlined
def _fill(values: np.ndarray, value: float) -> None:
    for index in range(len(values)):
        values[index] = value


@inlined
def _spread_out(source: np.ndarray, every: int, target: np.ndarray, step: int, count: int) -> None:
    """target[::step] = source[::every], for so many. Unsigned indices spare a test of the sign."""
    for index in range(count):
        target[np.uint64(index * step)] = source[np.uint64(index * every)]


@inlined
def _copy_from_ring(ring: np.ndarray, first_cell: int, cells: np.ndarray) -> None:
    done = 0
    while done < len(cells):  # in two parts where the ring goes round
        source, target = ring[(first_cell + done) % len(ring) :], cells[done:]
        for cell in range(min(len(source), len(target))):
            target[cell] = source[cell]
        done += len(source)


@inlined
def _rssi_a_period_before(
    pool: Pool,
    ring: np.ndarray,
    packets: np.ndarray,
    vehicle: int,
    first_slot: int,
    newest_slot: int,
    rri: int,
    rssi: np.ndarray,
) -> None:
    """By cell. A slot that is too recent to be known gives way to one whole periods before it."""
    period, subchannels = rri if rri else pool.window_slots, pool.subchannels
    slots = len(rssi) // subchannels
    known_slots = max(0, min(slots, newest_slot + period + 1 - first_slot))
    _copy_from_ring(ring, (first_slot - period) * subchannels, rssi[: known_slots * subchannels])
    for delay in range(known_slots, slots):
        cells = rssi[delay * subchannels : (delay + 1) * subchannels]
        measured_slot = first_slot + delay - period
        if _sends_in(packets, vehicle, measured_slot):
            _fill(cells, np.inf)
            continue
        while measured_slot > newest_slot:
            measured_slot -= period
        _copy_from_ring(ring, measured_slot * subchannels, cells)


@inlined
def _find_unmonitored(
    pool: Pool,
    history: SensingHistory,
    packets: np.ndarray,
    vehicle: int,
    now: int,
    rri: int,
    status: np.ndarray,
) -> None:
    """Step 5, by delay: the slots whose reservations it could not hear, since it was sending."""
    _fill(status, MONITORED)
    first_slot, is_mixed = now + pool.t1, len(pool.planes) > 1
    if is_mixed:  # the planes are in order of their intervals
        low, high = now - pool.planes[len(pool.planes) - 1].rri, now + 1
    else:  # without an interval there is no reservation to have missed
        low, high = first_slot - rri, first_slot - rri + len(status) * (rri > 0)
    ring = history.unmonitored[vehicle]
    index = low % len(ring)
    for slot in range(low, high):
        is_known = slot < now - pool.sensing_delay
        if ring[np.uint64(index)] if is_known else _sends_in(packets, vehicle, slot):
            if is_mixed:
                mark_unheard(pool, slot, now, first_slot + len(status) - 1, rri, status)
            else:
                status[slot - low] = UNMONITORED
        index = index + 1 if index + 1 < len(ring) else 0


@subroutine
def _sends_in(packets: np.ndarray, vehicle: int, slot: int) -> bool:
    for index in range(2):
        packet = packets[vehicle, index]
        for copy in range(packet.copies):
            if packet.slots[copy] == slot:
                return True
    return False


@subroutine
def _mean_rssi(
    pool: Pool,
    ring: np.ndarray,
    first_slot: int,
    newest_slot: int,
    rri: int,
    mean: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Step 8: the linear mean over 1 s, sampled every 100 ms back, or every RRI if shorter."""
    subchannels = pool.subchannels
    step = min(rri, pool.window_slots) if rri else pool.window_slots
    oldest_slot = newest_slot + 1 - SENSING_MS * pool.slots_per_ms
    mean[:], samples[:] = 0, 0
    for slots_back in range(step, first_slot + len(mean) // subchannels - oldest_slot, step):
        # The cells of the selection window whose sample, so far back, lies within the second.
        low = max(0, oldest_slot - first_slot + slots_back) * subchannels
        high = min(len(mean), (newest_slot + 1 - first_slot + slots_back) * subchannels)
        while low < high:  # in two parts where the ring goes round
            first = ((first_slot - slots_back) * subchannels + low) % len(ring)
            count = min(high - low, len(ring) - first)
            measured, sums, counts = ring[first : first + count], mean[low:], samples[low:]
            for cell in range(count):
                is_sensed = measured[cell] < np.inf
                sums[cell] += measured[cell] if is_sensed else np.float32(0)
                counts[cell] += np.float32(is_sensed)
            low += count
    for cell in range(len(mean)):
        mean[cell] = mean[cell] / samples[cell] if samples[cell] else np.float32(np.inf)


@subroutine
def _reserved_rsrp(
    pool: Pool, reserved: np.ndarray, place: int, now: int, rsrp: np.ndarray
) -> None:
    """Step 6: by cell, of whatever overlaps it, or would overlap one of the grant's later uses."""
    rsrp[:] = 0
    # All vehicles have one RRI, so what is reserved for a later use is reserved for the first too.
    # Only a copy that a control message points to is not, and that lies within `copy_span`.
    for shift in range(0, pool.copy_span + 1, pool.rri if pool.rri else pool.copy_span + 1):
        cells = (pool.copy_span - pool.t1 - shift) * pool.subchannels if shift else len(rsrp)
        first = (now + pool.t1 + shift) * pool.subchannels % reserved.shape[1]
        done, end = 0, min(len(rsrp), cells)
        while done < end:  # in two parts where the ring goes round
            highest, heard = rsrp[done:end], reserved[tile_of(place), first:, lane_of(place)]
            for cell in range(min(len(highest), len(heard))):
                highest[cell] = max(highest[cell], heard[cell])
            done, first = done + len(heard), 0


@subroutine
def _combine_cells(by_cell: np.ndarray, width: int, takes_highest: bool, out: np.ndarray) -> None:
    """The mean, or the highest, of `width` cells from each one on."""
    count = len(by_cell) - width + 1
    for cell in range(count):
        out[cell] = by_cell[cell]
    for offset in range(1, width):
        later = by_cell[offset:]
        for cell in range(count):
            # Adding zero keeps LLVM from making a masked store, which is slow.
            highest = max(out[cell], later[cell]) + np.float32(0)
            out[cell] = highest if takes_highest else out[cell] + later[cell]
    for cell in range(0 if takes_highest else count):
        out[cell] /= np.float32(width)


@inlined
def _allow_all_if_none_was_sensed(candidates: np.ndarray) -> None:
    """A vehicle must be able to choose something, as at the start of an episode."""
    for power in candidates[RSSI]:
        if power < np.inf:
            return
    for resource in range(candidates.shape[1]):
        if candidates[STATUS, resource] != NO_CANDIDATE:
            candidates[RSSI, resource] = NOT_MEASURED


@subroutine
def _read_senders(
    pool: Pool,
    history: SensingHistory,
    place: int,
    first_slot: int,
    width: int,
    candidates: np.ndarray,
) -> None:
    """For each resource, the sender noted in the cell of it that has the highest RSRP."""
    found, slots = candidates[SENDER], candidates.shape[1] // pool.n_starts
    cells = slots * pool.subchannels
    rsrp, sender = history.scratch[0, :cells], history.scratch[1, :cells]  # of one plane, by cell
    # Of all planes so far, by the first cell of a resource:
    loudest, loudest_sender = history.scratch[2, :cells], history.scratch[3, :cells]
    _fill(loudest, 0.0)
    _fill(loudest_sender, 0.0)
    for plane in range(len(pool.planes)):
        _copy_named_reservations(pool, history, place, plane, first_slot, rsrp, sender)
        for offset in range(width):
            later_rsrp, later_sender = rsrp[offset:], sender[offset:]
            for cell in range(cells - offset):  # without a branch, so that it is vectorised
                is_louder = np.float32(later_rsrp[cell] > loudest[cell])
                loudest_sender[cell] += is_louder * (later_sender[cell] - loudest_sender[cell])
                loudest[cell] = max(loudest[cell], later_rsrp[cell]) + np.float32(0)
    _fill(found, 0.0)
    for start in range(pool.subchannels - width + 1):
        _spread_out(loudest_sender[start:], pool.subchannels, found[start:], pool.n_starts, slots)
    for index in range(len(found)):
        found[index] *= np.float32(candidates[RSRP, index] > 0)


@inlined
def _copy_named_reservations(
    pool: Pool,
    history: SensingHistory,
    place: int,
    plane: int,
    first_slot: int,
    rsrp: np.ndarray,
    sender: np.ndarray,
) -> None:
    """By cell of the selection window. The RSRP is 0 where the sender is not known."""
    reserved = history.reserved[tile_of(place), :, lane_of(place)]
    senders, rri = history.senders[tile_of(place), :, lane_of(place)], pool.planes[plane].rri
    _fill(rsrp, 0.0)
    _fill(sender, 0.0)
    for delay in range(len(rsrp) // pool.subchannels):
        ahead = pool.t1 + delay
        if len(pool.planes) > 1 and ahead >= rri + pool.copy_span:  # past the plane's ring
            if rri == 0:
                break
            ahead %= rri
        first = cell_in(pool, plane, first_slot - pool.t1 + ahead)
        for subchannel in range(pool.subchannels):
            cell = np.uint64(delay * pool.subchannels + subchannel)
            in_ring = np.uint64(first + subchannel)
            sender[cell] = named = senders[in_ring]
            rsrp[cell] = reserved[in_ring] * np.float32(named > 0)


@subroutine
def sense_earlier_periods(pool: Pool, ring: np.ndarray, now: int, ue: Ue, rssi: np.ndarray) -> None:
    """Fill [period, resource] from two periods before each resource on, within the last second."""
    period, width = ue.rri or pool.window_slots, pool.widths[ue.first_setting, ue.size_index]
    rssi[:] = np.inf
    for earlier in range(len(rssi)):
        for delay in range(ue.t2 - pool.t1 + 1):
            age = (earlier + 2) * period - pool.t1 - delay
            if not pool.sensing_delay < age < SENSING_MS * pool.slots_per_ms - pool.t1:
                continue
            first = (now - age) * pool.subchannels % len(ring)
            for start in range(pool.subchannels - width + 1):
                total = np.float32(0)
                for cell in range(first + start, first + start + width):
                    total += ring[cell - len(ring) if cell >= len(ring) else cell]
                rssi[earlier, delay * pool.n_starts + start] = total / np.float32(width)
