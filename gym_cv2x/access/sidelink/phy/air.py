"""One slot on the air: the power on each subchannel, and who decodes each control message."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.sidelink.history import cell_in
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import MAX_COPIES, Packet
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.tiles import (
    OUTGOING,
    TILE,
    Scale,
    block_index,
    is_transposed,
    lane_of,
    links_from,
    tile_of,
)
from gym_cv2x.kernels.compiling import inlined_subroutine
from gym_cv2x.kernels.lanes import (
    LANES,
    above,
    aligned_zeros,
    larger,
    load,
    maximum,
    multiply_add,
    prefetch,
    store,
)


class Air(NamedTuple):
    """The channel of this window, and room for one slot. `channel/tiles.py` explains the tiles."""

    # As in `Tiles`:
    vehicle: np.ndarray
    place: np.ndarray
    block: np.ndarray
    near_start: np.ndarray
    near: np.ndarray
    # As in `Channel`:
    power: np.ndarray
    transposed_power: np.ndarray
    xy: np.ndarray
    scale: Scale
    present_lanes: np.ndarray  # [tile]: a bit for each lane that counts as a receiver
    # Of the slot:
    total: np.ndarray  # [tile, subchannel, lane]: the power of all senders, without noise
    sending_lanes: np.ndarray  # [tile]: a bit for each lane
    sender_places: np.ndarray  # [sender of the slot]
    power_shares: np.ndarray  # [sender of the slot, subchannel], from `Pool.power_shares`
    announced_cells: np.ndarray  # of the control message at hand


def air_of(channel: Channel, pool: Pool) -> Air:
    tiles, vehicles = channel.tiles, channel.scenario.n_radios
    vehicle, receives = tiles.vehicle.astype(np.int64), channel.present & channel.radios.receives
    return Air(
        vehicle=vehicle,
        place=tiles.place.astype(np.int64),
        block=tiles.block,
        near_start=tiles.near_start,
        near=tiles.near,
        power=channel.power,
        transposed_power=channel.transposed_power(),
        xy=channel.xy,
        scale=channel.model.scale,
        present_lanes=(receives[vehicle] & (vehicle >= 0)) @ (1 << np.arange(LANES)),
        total=aligned_zeros((len(vehicle), pool.subchannels, LANES)),
        sending_lanes=np.zeros(len(vehicle), np.int64),
        sender_places=np.empty(vehicles, np.int64),
        power_shares=np.empty((vehicles, pool.subchannels), np.float32),
        announced_cells=np.empty(2 * MAX_COPIES * pool.subchannels, np.int64),
    )


@inlined_subroutine
def add_near_senders(air: Air, senders: int) -> None:
    """Add the power of the slot's senders to `air.total`, at every tile that is near to them."""
    total, near, near_start, shares = air.total, air.near, air.near_start, air.power_shares
    for sender in range(senders):
        own_tile, lane = tile_of(air.sender_places[sender]), lane_of(air.sender_places[sender])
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
            power = links_from(air.power, air.transposed_power, near[entry, OUTGOING], lane)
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
    for copy in range(packet.copies):
        # LTE's message names both copies. NR's names this one and those to come.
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
    subchannel = packet.starts[packet.copies_sent]  # the message lies in the packet's first
    share = pool.power[packet.setting] / packet.width  # of the link's power, on that subchannel
    weakest = np.float32(pool.sensitivity / pool.power[packet.setting])
    # S > γ (total − S + noise), solved for the link's power: it must exceed this × (total + noise).
    of_total = np.float32(1 / (share * (1 + 1 / pool.control_threshold)))
    per_element = np.float32(share / pool.resource_elements)  # the RSRP: TS 36.214 §5.1.29
    first, end = air.near_start[tile_of(place)], air.near_start[tile_of(place) + 1]
    for entry in range(np.uint64(first), np.uint64(end)):
        tile = near[entry, TILE]
        power = links_from(air.power, air.transposed_power, near[entry, OUTGOING], lane_of(place))
        least = maximum(multiply_add(load(total, (tile, subchannel)), of_total, of_total), weakest)
        if power > least:  # in any lane
            rsrp = above(power, least) * per_element
            for index in range(cells):
                cell = (tile, announced_cells[index])
                store(reserved, cell, larger(load(reserved, cell), rsrp))
