"""One slot on the air: the power on each subchannel, and who decodes each control message."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.packets.channel_view import power_from, view_of
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.access.sidelink.history import cell_in
from gym_cv2x.access.sidelink.pool import CONTROL, DATA, Pool
from gym_cv2x.access.sidelink.state import MAX_COPIES
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.tiles import Scale, lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined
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
    store,
    sum_of,
    where,
)

NAMED_COPIES = 3  # by one of NR's control messages, at most


class Air(NamedTuple):
    """A `ChannelView`, and after its fields room for one slot."""

    vehicle: np.ndarray
    place: np.ndarray
    near_start: np.ndarray
    near: np.ndarray
    near_tile: np.ndarray
    in_reach_start: np.ndarray
    in_reach: np.ndarray
    entry_of: np.ndarray
    first_row: np.ndarray
    power: np.ndarray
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
    decoding_tiles: np.ndarray  # those in which any has
    decoded_rsrp: np.ndarray  # [index among those, lane]; 0 where it was not decoded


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
        decoding_tiles=np.empty(tiles, np.int64),
        decoded_rsrp=aligned_zeros((tiles, LANES)),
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
def control_limits(pool: Pool, packet: Packet) -> tuple[np.float32, np.float32]:
    """What `least_power_for_control` needs to know of the packet."""
    of_total = np.float32(1 / (control_share(pool, packet) * (1 + 1 / pool.control_threshold)))
    return of_total, np.float32(pool.sensitivity / pool.settings[packet.setting].power)


@inlined
def least_power_for_control(limits: tuple[np.float32, np.float32], total: Lanes) -> Lanes:
    """S > γ (total − S + noise), solved for the link's power. It must be audible too."""
    of_total, weakest = limits
    return maximum(multiply_add(total, of_total, of_total), weakest)


@inlined
def rsrp_share(pool: Pool, packet: Packet) -> float:
    """Of the link's power, in one resource element of the data: TS 36.214 §5.1.29."""
    even = pool.settings[packet.setting].power / packet.width
    return float(even * pool.densities[packet.width, DATA] / pool.resource_elements)


@inlined
def add_near_sender(air: Air, sender: int, slot: int) -> None:
    """Add the power of one of the slot's senders to `air.total`, at every tile that is near it."""
    total, near_start, shares = air.total, air.near_start, air.power_shares[sender]
    place, own_tile = air.sender_places[sender], tile_of(air.sender_places[sender])
    for entry in range(np.uint64(near_start[own_tile]), np.uint64(near_start[own_tile + 1])):
        tile = air.near_tile[entry]
        power = power_from(air, place, tile, entry, slot)
        for subchannel in range(total.shape[1]):
            before = load(total, (tile, subchannel))
            store(total, (tile, subchannel), multiply_add(power, shares[subchannel], before))


@inlined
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


@inlined
def decode_control(
    pool: Pool, air: Air, reserved: np.ndarray, place: int, packet: Packet, cells: int
) -> None:
    """Each vehicle that decodes this copy's control message notes its RSRP in the first `cells` of
    `air.announced_cells`. That is tried in every near tile, even beyond the awareness distance.

    `apply_half_duplex` must have run.
    """
    total, announced_cells = air.total, air.announced_cells
    column, slot = control_column(pool, packet), packet.slots[packet.copies_sent]
    per_element, limits = np.float32(rsrp_share(pool, packet)), control_limits(pool, packet)
    first, end, n_tiles = air.near_start[tile_of(place)], air.near_start[tile_of(place) + 1], 0
    # First a list of the tiles in which someone decodes it, since a branch on that is slow.
    for entry in range(np.uint64(first), np.uint64(end)):
        tile = air.near_tile[entry]
        power = power_from(air, place, tile, entry, slot)
        least = least_power_for_control(limits, load(total, (tile, column)))
        air.control_lanes[tile] = decoded = power > least
        air.decoding_tiles[np.uint64(n_tiles)] = tile
        store(air.decoded_rsrp, n_tiles, above(power, least) * per_element)
        n_tiles += decoded != 0
    for announced in announced_cells[:cells]:
        for index in range(n_tiles):
            cell = (air.decoding_tiles[index], announced)
            store(reserved, cell, larger(load(reserved, cell), load(air.decoded_rsrp, index)))


@inlined
def has_decoded_control(air: Air, senders_place: int, receiver: int) -> bool:
    """Of the copy for which `decode_control` has just run."""
    place = air.place[receiver]
    is_near = place >= 0 and air.entry_of[tile_of(senders_place), tile_of(place)] >= 0
    return bool(is_near and has_lane(air.control_lanes[tile_of(place)], lane_of(place)))


@inlined
def power_between(air: Air, senders_place: int, place: int, slot: int) -> float:
    """`power_from` for one receiver. It is 0 from the far field."""
    entry = air.entry_of[tile_of(senders_place), tile_of(place)]
    if entry < 0:
        return 0.0
    power = power_from(air, senders_place, tile_of(place), entry, slot)
    return float(sum_of(where(1 << lane_of(place), power, 0.0)))
