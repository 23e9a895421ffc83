"""The channel of one window, for kernels that put one packet at a time on the air."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.fading import faded
from gym_cv2x.channel.tiles import Scale, lane_of, tile_of
from gym_cv2x.kernels.compiling import inlined
from gym_cv2x.kernels.lane_math import has_lane
from gym_cv2x.kernels.lanes import LANES, Lanes, load

_NO_KEYS = np.zeros((2, 0, LANES), np.int32)
AnyView: TypeAlias = Any  # a `ChannelView`, or a tuple that has its fields among others


class ChannelView(NamedTuple):
    """`channel/tiles.py` explains the tiles."""

    # As in `Tiles`:
    vehicle: np.ndarray
    place: np.ndarray
    near_start: np.ndarray
    near: np.ndarray
    # As in `SenderRows`:
    near_tile: np.ndarray
    in_reach_start: np.ndarray
    in_reach: np.ndarray
    entry_of: np.ndarray
    first_row: np.ndarray
    power: np.ndarray
    # As in `Channel`:
    xy: np.ndarray
    scale: Scale
    present_lanes: np.ndarray  # [tile]: a bit for each lane that counts as a receiver
    fading_octaves: float
    fading_keys: np.ndarray  # empty without fading


def view_of(channel: Channel) -> ChannelView:
    tiles = channel.tiles
    return ChannelView(
        vehicle=tiles.vehicle.astype(np.int64),
        place=tiles.place.astype(np.int64),
        near_start=tiles.near_start,
        near=tiles.near,
        **channel.sender_rows._asdict(),
        xy=channel.xy,
        scale=channel.model.scale,
        present_lanes=_present_lanes(channel),
        fading_octaves=channel.fading_octaves,
        fading_keys=channel.fading_keys() if channel.fading_octaves else _NO_KEYS,
    )


def move_view_on(view: AnyView, channel: Channel) -> AnyView:
    """To this window, from an earlier one on the same tiles."""
    view.present_lanes[:] = _present_lanes(channel)
    return view._replace(fading_keys=channel.fading_keys()) if channel.fading_octaves else view


def _present_lanes(channel: Channel) -> np.ndarray:
    vehicle, receives = channel.tiles.vehicle, channel.present & channel.radios.receives
    bits = np.packbits(receives.take(vehicle) & (vehicle >= 0), bitorder="little")
    return bits.view("<u2").astype(np.int64)


@inlined
def power_before_fading(air: AnyView, place: int, entry: int) -> Lanes:
    return load(air.power, air.first_row[place] + np.int64(entry))


@inlined
def power_from(air: AnyView, place: int, tile: int, entry: int, moment: int) -> Lanes:
    """At the 16 receivers of a tile, if the vehicle at `place` sends with `tx_power_dbm`.

    `entry` is that tile's in `air.near`. `moment` names the transmission, for its fading.
    """
    power = power_before_fading(air, place, entry)
    if air.fading_octaves:
        keys = load(air.fading_keys, (1, tile)) + air.fading_keys[0, tile_of(place), lane_of(place)]
        power = faded(power, keys, moment, air.fading_octaves)
    return power


@inlined
def is_receiving(air: AnyView, vehicle: int) -> bool:
    """Whether that is the row of a vehicle that is present, and no jammer."""
    place = air.place[vehicle] if vehicle >= 0 else -1
    return bool(place >= 0 and has_lane(air.present_lanes[tile_of(place)], lane_of(place)))
