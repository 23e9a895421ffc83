"""What each vehicle has measured and decoded, and what that says of its candidate resources.

A cell is one subchannel of one slot, numbered slot × subchannels + subchannel.
"""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.pool import CBR_WINDOW_MS, SENSING_MS, Pool
from gym_cv2x.compiling import bare, bare_inlined, kernel
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.radio.lanes import (
    LANES,
    aligned_zeros,
    copy_transposed,
    load,
    ones_above,
    prefetch,
    spread,
    store,
    where,
)

# The rows of a view, which has a column for each resource of the selection window.
RSSI, MEAN_RSSI, RSRP, STATUS, SENDER, EXCLUDED = range(6)
VIEW_ROWS = 6
MONITORED, UNMONITORED, NO_CANDIDATE = (
    0.0,
    1.0,
    2.0,
)  # the last: past the pool's edge or the deadline
UNKNOWN = 1e30  # a power that was not measured, of a resource that may be taken all the same


class Memory(NamedTuple):
    """Both rings go round by cell. Until 16 cells are full they wait in `staged`."""

    rssi: np.ndarray  # [vehicle, cell // 16, 16], without noise; infinite where it was sending
    staged: np.ndarray  # [tile + 1, cell % 16, lane]; the last is scratch
    reserved: np.ndarray  # [tile, cell, lane]: the highest RSRP that announced it
    senders: np.ndarray  # as `reserved`: 1 + whose message there was decoded. Empty until needed
    busy: np.ndarray  # [(busy, deaf), tile, lane]: cells of this window
    sums: np.ndarray  # scratch


def new_memory(pool: Pool, vehicles: int) -> Memory:
    """For no tiles yet."""
    blocks = (SENSING_MS * pool.slots_per_ms + 1) * pool.subchannels // LANES + 3
    rssi = aligned_zeros((vehicles, blocks, LANES))
    ahead = max(pool.rri, pool.t2 + pool.sensing_delay) + pool.copy_span + 2
    reserved = np.zeros((0, ahead * pool.subchannels, LANES), np.float32)
    sums = np.zeros((4, (pool.t2 + 1) * pool.subchannels), np.float32)
    return Memory(rssi, reserved, reserved, reserved, reserved, sums)


def retiled(
    memory: Memory, old_place: np.ndarray, vehicle: np.ndarray, with_senders: bool
) -> Memory:
    """For new tiles of `vehicle` [tile, lane]. `old_place` is each vehicle's slot in the old."""
    reserved = aligned_zeros((len(vehicle) + 1, *memory.reserved.shape[1:]))  # so never empty
    senders = aligned_zeros(reserved.shape) if with_senders else memory.senders
    source = np.where(vehicle >= 0, old_place[vehicle], -1)
    _move_lanes(memory.reserved, source, reserved)
    if len(memory.senders):
        _move_lanes(memory.senders, source, senders)
    staged, busy = (
        aligned_zeros((len(vehicle) + 1, LANES, LANES)),
        aligned_zeros((2, *vehicle.shape)),
    )
    return memory._replace(staged=staged, reserved=reserved, senders=senders, busy=busy)


@kernel
def _move_lanes(old: np.ndarray, source: np.ndarray, new: np.ndarray) -> None:
    for tile in range(len(source)):
        for lane in range(LANES):
            place = source[tile, lane]
            for cell in range(new.shape[1] if place >= 0 else 0):
                new[tile, cell, lane] = old[place >> 4, cell, place & 15]


def busy_cells(pool: Pool, memory: Memory, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """TS 36.214 §5.1.30, at a window's end: the cells that were busy, and all that were sensed."""
    busy, deaf = memory.busy.reshape(2, -1)[:, places]
    return busy - deaf, WINDOW_MS * pool.slots_per_ms * pool.subchannels - deaf


@bare
def sliding_busy_ratio(pool: Pool, memory: Memory, vehicle: int, place: int, slot: int) -> float:
    """The CBR that limits a transmission in `slot`: over the 100 ms that ended a little before."""
    past, threshold = memory.rssi[vehicle].reshape(-1), np.float32(pool.busy_threshold)
    _catch_up(pool, memory.staged, past, place, slot - 1)
    cells = CBR_WINDOW_MS * pool.slots_per_ms * pool.subchannels
    first = ((slot - pool.cbr_delay) * pool.subchannels - cells) % len(past)
    above = unsensed = 0
    for part in (past[first : first + cells], past[: max(0, first + cells - len(past))]):
        for cell in range(len(part)):  # in two parts where the ring goes round
            above += part[cell] > threshold
            unsensed += part[cell] == np.inf
    return (above - unsensed) / max(1, cells - unsensed)


@bare_inlined
def deafen(memory: Memory, total: np.ndarray, place: int) -> None:
    """Half duplex: a vehicle that sends in this slot measures and decodes nothing."""
    total[place >> 4, :, place & 15] = np.inf
    memory.busy[1, place >> 4, place & 15] += total.shape[1]


@bare
def remember(pool: Pool, memory: Memory, vehicle: np.ndarray, total: np.ndarray, slot: int) -> None:
    """Take in `total` [tile, subchannel, lane], and forget what was reserved for this slot."""
    rssi, staged, reserved, senders, busy, _ = memory
    subchannels, window_slots = pool.subchannels, WINDOW_MS * pool.slots_per_ms
    first_cell = slot // window_slots * window_slots * subchannels
    row, threshold = slot * subchannels % reserved.shape[1], np.float32(pool.busy_threshold)
    for tile in range(len(vehicle)):
        count = load(busy, (0, tile))
        for subchannel in range(subchannels):
            count = count + ones_above(load(total, (tile, subchannel)), threshold)
            store(reserved, (tile, row + subchannel), spread(0.0))
            prefetch(reserved, (tile, row + subchannel + subchannels))
        for subchannel in range(subchannels if len(senders) else 0):
            store(senders, (tile, row + subchannel), spread(0.0))
        store(busy, (0, tile), count)
    for subchannel in range(subchannels):
        cell = slot * subchannels + subchannel
        for tile in range(len(vehicle)):
            store(staged, (tile, cell % LANES), load(total, (tile, subchannel)))
        # The tiles may change with the window, so its last cells do not wait.
        if cell % LANES < LANES - 1 and cell + 1 < first_cell + window_slots * subchannels:
            continue
        block = cell // LANES % rssi.shape[1]
        is_new = -1 << max(0, first_cell - cell // LANES * LANES)
        for tile in range(len(vehicle)):
            copy_transposed(staged, tile, staged, len(vehicle))
            for lane in range(LANES):
                prefetch(rssi, (vehicle[min(tile + 2, len(vehicle) - 1), lane], block))
                if vehicle[tile, lane] >= 0:
                    at, new = (vehicle[tile, lane], block), load(staged, (len(vehicle), lane))
                    store(rssi, at, new if is_new == -1 else where(is_new, new, load(rssi, at)))


@bare
def reserved_rsrp(
    pool: Pool, memory: Memory, place: int, slot: int, start: int, width: int
) -> float:
    """The highest RSRP that has announced any part of this resource."""
    row, highest = slot * pool.subchannels % memory.reserved.shape[1] + start, np.float32(0)
    for cell in range(row, row + width):
        highest = max(highest, memory.reserved[place >> 4, cell, place & 15])
    return float(highest)


@bare
def look(
    pool: Pool,
    memory: Memory,
    packets: np.ndarray,
    vehicle: int,
    place: int,
    now: int,
    last: int,
    width: int,
    with_mean: bool,
    view: np.ndarray,
) -> None:
    """Fill a view, but for its last row, with the resources from slot now + T1 to `last`."""
    subchannels, first, newest = pool.subchannels, now + pool.t1, now - pool.sensing_delay - 1
    past = memory.rssi[vehicle].reshape(-1)
    _catch_up(pool, memory.staged, past, place, newest)
    cells = (last - first + 1) * subchannels
    mean, rsrp = memory.sums[0, :cells], memory.sums[1, :cells]
    if with_mean:
        for block in range(memory.rssi.shape[1]):
            prefetch(memory.rssi, (vehicle, block))
        _average(pool, past, first, newest, mean, rsrp)
    _read_reserved(pool, memory.reserved, place, now, rsrp)
    for resource in range(view.shape[1]):
        view[RSSI, resource] = view[MEAN_RSSI, resource] = np.inf
        view[RSRP, resource], view[STATUS, resource] = 0, NO_CANDIDATE
    latest, wide, status = memory.sums[2, :cells], memory.sums[3, :cells], view[STATUS]
    period, starts = (
        pool.rri if pool.rri else WINDOW_MS * pool.slots_per_ms,
        subchannels - width + 1,
    )
    for delay in range(last - first + 1):
        before = first + delay - period
        is_unmonitored = before > newest and _sends_in(packets, vehicle, before)
        measured = before
        while measured > newest:
            measured -= period
        cell = measured * subchannels % len(past)
        # TS 36.213 §14.1.1.6 step 5: a reservation made while it was sending would go unheard.
        is_unmonitored |= measured == before and past[cell] == np.inf
        for part in range(subchannels):
            power = past[np.uint64(cell + part - len(past) * (cell + part >= len(past)))]
            latest[np.uint64(delay * subchannels + part)] = np.inf if is_unmonitored else power
        for start in range(starts):
            flag = UNMONITORED if is_unmonitored and pool.rri else MONITORED
            status[np.uint64(delay * pool.starts + start)] = flag
    for by_cell, row in ((latest, RSSI), (mean, MEAN_RSSI), (rsrp, RSRP)):
        _widen(by_cell, width, row == RSRP, wide)
        by_resource = view[np.uint64(row)]
        for start in range(starts):
            for delay in range(last - first + 1):
                value = wide[np.uint64(delay * subchannels + start)]
                by_resource[np.uint64(delay * pool.starts + start)] = value
    any_sensed = False
    for power in view[RSSI]:
        if power < np.inf:
            any_sensed = True
            break
    for resource in range(0 if any_sensed else view.shape[1]):
        if view[STATUS, resource] != NO_CANDIDATE:
            view[RSSI, resource] = UNKNOWN
    if len(memory.senders):
        _read_senders(pool, memory, place, first, width, view)


@bare
def _widen(by_cell: np.ndarray, width: int, is_highest: bool, wide: np.ndarray) -> None:
    """The mean or the highest of `width` cells, from each one on."""
    count = len(by_cell) - width + 1
    for cell in range(count):
        wide[cell] = by_cell[cell]
    for part in range(1, width):
        later = by_cell[part:]
        for cell in range(count):
            # Adding zero keeps LLVM from making a masked store, which is slow.
            highest = max(wide[cell], later[cell]) + np.float32(0)
            wide[cell] = highest if is_highest else wide[cell] + later[cell]
    for cell in range(0 if is_highest else count):
        wide[cell] /= np.float32(width)


@bare
def _read_senders(
    pool: Pool, memory: Memory, place: int, first: int, width: int, view: np.ndarray
) -> None:
    """Of the decoded messages that reserved a part of each resource, the strongest one's sender."""
    reserved, senders = memory.reserved[place >> 4, :, place & 15], memory.senders
    for resource in range(view.shape[1]):
        view[SENDER, resource], strongest = 0, np.float32(0)
        if view[RSRP, resource] > 0:
            delay, start = divmod(resource, pool.starts)
            row = (first + delay) * pool.subchannels % len(reserved) + start
            for cell in range(row, row + width):
                sender = senders[place >> 4, cell, place & 15]
                if sender > 0 and reserved[cell] > strongest:
                    view[SENDER, resource], strongest = sender, reserved[cell]


@bare
def look_back(
    pool: Pool,
    memory: Memory,
    vehicle: int,
    place: int,
    now: int,
    newest: int,
    width: int,
    rssi: np.ndarray,
) -> None:
    """Fill [period, resource] from two periods before each resource on, within the last second."""
    past, period = memory.rssi[vehicle].reshape(-1), pool.rri or WINDOW_MS * pool.slots_per_ms
    _catch_up(pool, memory.staged, past, place, newest)
    rssi[:] = np.inf
    for back in range(len(rssi)):
        for delay in range(pool.t2 - pool.t1 + 1):
            age = (back + 2) * period - pool.t1 - delay
            if not pool.sensing_delay < age < SENSING_MS * pool.slots_per_ms - pool.t1:
                continue
            cell = (now - age) * pool.subchannels % len(past)
            for start in range(pool.subchannels - width + 1):
                total = np.float32(0)
                for at in range(cell + start, cell + start + width):
                    total += past[at - len(past) if at >= len(past) else at]
                rssi[back, delay * pool.starts + start] = total / np.float32(width)


@bare
def _catch_up(pool: Pool, staged: np.ndarray, past: np.ndarray, place: int, newest: int) -> None:
    """Add the cells that are still staged to one vehicle's ring."""
    end = (newest + 1) * pool.subchannels
    window_cells = WINDOW_MS * pool.slots_per_ms * pool.subchannels
    for cell in range(max(end - end % LANES, end - end % window_cells), end):
        past[cell % len(past)] = staged[place >> 4, cell % LANES, place & 15]


@bare
def _sends_in(packets: np.ndarray, vehicle: int, slot: int) -> bool:
    for parity in range(2):
        packet = packets[vehicle, parity]
        for copy in range(packet.copies):
            if packet.slots[copy] == slot:
                return True
    return False


@bare
def _average(
    pool: Pool, past: np.ndarray, first: int, newest: int, mean: np.ndarray, samples: np.ndarray
) -> None:
    """Step 8: the linear mean over 1 s, sampled every 100 ms back, or every RRI if shorter."""
    subchannels, step = pool.subchannels, WINDOW_MS * pool.slots_per_ms
    step = min(pool.rri, step) if pool.rri else step
    oldest = newest + 1 - SENSING_MS * pool.slots_per_ms
    mean[:], samples[:] = 0, 0
    for back in range(step, first + len(mean) // subchannels - oldest, step):
        low = max(0, oldest - first + back) * subchannels
        high = min(len(mean), (newest + 1 - first + back) * subchannels)
        while low < high:  # in two parts where the ring goes round
            at = ((first - back) * subchannels + low) % len(past)
            count = min(high - low, len(past) - at)
            source, sums, counts = past[at : at + count], mean[low:], samples[low:]
            for cell in range(count):
                is_sensed = source[cell] < np.inf
                sums[cell] += source[cell] if is_sensed else np.float32(0)
                counts[cell] += np.float32(is_sensed)
            low += count
    for cell in range(len(mean)):
        mean[cell] = mean[cell] / samples[cell] if samples[cell] else np.float32(np.inf)


@bare
def _read_reserved(
    pool: Pool, reserved: np.ndarray, place: int, now: int, rsrp: np.ndarray
) -> None:
    """Step 6: by cell, of whatever overlaps it or one of its own later occasions."""
    rsrp[:] = 0
    # Whatever is announced for later than a copy can lie is announced an RRI earlier too.
    for later in range(0, pool.copy_span + 1, pool.rri if pool.rri else pool.copy_span + 1):
        ahead = (pool.copy_span - pool.t1 - later) * pool.subchannels if later else len(rsrp)
        row = (now + pool.t1 + later) * pool.subchannels % reserved.shape[1]
        cell, end = 0, min(len(rsrp), ahead)
        while cell < end:  # in two parts where the ring goes round
            part, own = rsrp[cell:end], reserved[place >> 4, row:, place & 15]
            for index in range(min(len(part), len(own))):
                part[index] = max(part[index], own[index])
            cell, row = cell + len(own), 0
