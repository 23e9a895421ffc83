"""One slot on the air: the power on each subchannel, and who decodes each control message."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.packets.channel_view import power_from, view_of
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.sidelink.history import cell_in
from gym_cv2x.access.sidelink.pool import CONTROL, DATA, Pool
from gym_cv2x.access.sidelink.state import MAX_COPIES
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.tiles import (
    OUTGOING,
    TILE,
    Scale,
    block_index,
    is_transposed,
    lane_of,
    tile_of,
)
from gym_cv2x.kernels.compiling import inlined, inlined_subroutine
from gym_cv2x.kernels.lane_math import has_lane
from gym_cv2x.kernels.lanes import (
    LANES,
    Lanes,
    above,
    aligned_zeros,
    larger,
    load,
    maximum,
    multiply_add,
    prefetch,
    store,
    sum_of,
    where,
)

NAMED_COPIES = 3  # by one of NR's control messages, at most


class Air(NamedTuple):
    """A `ChannelView`, and after its fields room for one slot."""

    vehicle: np.ndarray
    place: np.ndarray
    block: np.ndarray
    near_start: np.ndarray
    near: np.ndarray
    power: np.ndarray
    transposed_power: np.ndarray
    xy: np.ndarray
    scale: Scale
    present_lanes: np.ndarray
    fading_octaves: float
    fading_keys: np.ndarray
    # Of the slot. The columns are the subchannels, as `emission.power_shares` has them.
    total: np.ndarray  # [tile, column, lane]: the power of all senders, without noise
    sending_lanes: np.ndarray  # [tile]: a bit for each lane
    sender_places: np.ndarray  # [sender of the slot]
    power_shares: np.ndarray  # [sender of the slot, column], times its power
    # Of the control message at hand:
    announced_cells: np.ndarray
    control_lanes: np.ndarray  # [near tile]: a bit for each lane that has decoded it


def air_of(channel: Channel, pool: Pool) -> Air:
    tiles, vehicles = len(channel.tiles.vehicle), channel.scenario.n_radios
    columns = pool.power_shares.shape[-1]
    return Air(
        *view_of(channel),
        total=aligned_zeros((tiles, columns, LANES)),
        sending_lanes=np.zeros(tiles, np.int64),
        sender_places=np.empty(vehicles, np.int64),
        power_shares=np.empty((vehicles, columns), np.float32),
        announced_cells=np.empty(2 * MAX_COPIES * pool.subchannels, np.int64),
        control_lanes=np.empty(tiles, np.int64),
    )


@inlined
def control_column(pool: Pool, packet: Packet) -> int:
    """The control message of its next copy lies in the first subchannel of that."""
    return int(packet.starts[packet.copies_sent] + pool.subchannels * (pool.control_part > 0))


@inlined
def control_share(pool: Pool, packet: Packet) -> float:
    """Of the link's power, in that column."""
    even = pool.settings[packet.setting].power / packet.width
    return float(even * pool.densities[packet.width, CONTROL])


@inlined
def least_power_for_control(pool: Pool, packet: Packet, total: Lanes) -> Lanes:
    """S > γ (total − S + noise), solved for the link's power. It must be audible too."""
    of_total = np.float32(1 / (control_share(pool, packet) * (1 + 1 / pool.control_threshold)))
    weakest = np.float32(pool.sensitivity / pool.settings[packet.setting].power)
    return maximum(multiply_add(total, of_total, of_total), weakest)


@inlined
def rsrp_share(pool: Pool, packet: Packet) -> float:
    """Of the link's power, in one resource element of the data: TS 36.214 §5.1.29."""
    even = pool.settings[packet.setting].power / packet.width
    return float(even * pool.densities[packet.width, DATA] / pool.resource_elements)


@inlined_subroutine
def add_near_senders(air: Air, senders: int, slot: int) -> None:
    """Add the power of the slot's senders to `air.total`, at every tile that is near to them."""
    total, near, near_start, shares = air.total, air.near, air.near_start, air.power_shares
    for sender in range(senders):
        place, own_tile = air.sender_places[sender], tile_of(air.sender_places[sender])
        # Meanwhile, the next sender's links are fetched from memory.
        next_place = air.sender_places[min(sender + 1, senders - 1)]
        next_entry, next_end = near_start[tile_of(next_place)], near_start[tile_of(next_place) + 1]
        for entry in range(np.uint64(near_start[own_tile]), np.uint64(near_start[own_tile + 1])):
            coming = near[np.uint64(min(next_entry, next_end - 1)), OUTGOING]
            next_entry += 1
            if is_transposed(coming):
                prefetch(air.transposed_power, (block_index(coming), lane_of(next_place)))
            else:
                prefetch(air.power, (block_index(coming), lane_of(next_place)))

            tile = near[entry, TILE]
            power = power_from(air, place, tile, near[entry, OUTGOING], slot)
            for subchannel in range(total.shape[1]):
                before = load(total, (tile, subchannel))
                added = multiply_add(power, shares[sender, subchannel], before)
                store(total, (tile, subchannel), added)


@inlined_subroutine
def list_announced_cells(pool: Pool, packet: Packet, cells: np.ndarray) -> int:
    """Fill `cells` with those that the control message (SCI) of the packet's next copy reserves.

    They are its later copies and, if it reserves, the grant's next use. Returns how many they are.
    """
    count, this_copy = 0, packet.copies_sent
    for copy in range(min(packet.copies, this_copy + NAMED_COPIES)):
        # LTE's message names both copies. NR's names this one and the next two.
        names_next_use = packet.reserves and (pool.is_lte or copy >= this_copy)
        for periods_ahead in range(0 if copy > this_copy else 1, 2 if names_next_use else 1):
            slot = packet.slots[copy] + periods_ahead * packet.rri
            plane = packet.plane if periods_ahead else packet.copy_plane
            first = cell_in(pool, plane, slot) + packet.starts[copy]
            for offset in range(packet.width):
                cells[count] = first + offset
                count += 1
    return count


@inlined_subroutine
def decode_control(
    pool: Pool, air: Air, reserved: np.ndarray, place: int, packet: Packet, cells: int
) -> None:
    """Each vehicle that decodes this copy's control message notes its RSRP in the first `cells` of
    `air.announced_cells`. That is tried in every near tile, even beyond the awareness distance.

    `apply_half_duplex` must have run.
    """
    total, near, announced_cells = air.total, air.near, air.announced_cells
    column, slot = control_column(pool, packet), packet.slots[packet.copies_sent]
    per_element = np.float32(rsrp_share(pool, packet))
    first, end = air.near_start[tile_of(place)], air.near_start[tile_of(place) + 1]
    for entry in range(np.uint64(first), np.uint64(end)):
        tile = near[entry, TILE]
        power = power_from(air, place, tile, near[entry, OUTGOING], slot)
        least = least_power_for_control(pool, packet, load(total, (tile, column)))
        air.control_lanes[tile] = decoded = power > least
        if decoded:
            rsrp = above(power, least) * per_element
            for index in range(cells):
                cell = (tile, announced_cells[index])
                store(reserved, cell, larger(load(reserved, cell), rsrp))


@inlined_subroutine
def has_decoded_control(air: Air, senders_place: int, receiver: int) -> bool:
    """Of the copy for which `decode_control` has just run."""
    place = air.place[receiver]
    is_near = place >= 0 and air.block[tile_of(senders_place), tile_of(place)] >= 0
    return bool(is_near and has_lane(air.control_lanes[tile_of(place)], lane_of(place)))


@inlined_subroutine
def power_between(air: Air, senders_place: int, place: int, slot: int) -> float:
    """`power_from` for one receiver. It is 0 from the far field."""
    reference = air.block[tile_of(senders_place), tile_of(place)]
    if reference < 0:
        return 0.0
    power = power_from(air, senders_place, tile_of(place), reference, slot)
    return float(sum_of(where(1 << lane_of(place), power, 0.0)))
