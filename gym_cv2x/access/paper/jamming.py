"""Interferers under the paper's protocol. They send on the primary sub-band, at full power."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.base import SILENT
from gym_cv2x.access.paper.spectrum import Spectrum
from gym_cv2x.channel.tiles import (
    OUTGOING,
    TILE,
    Tiles,
    block_index,
    column_of,
    is_transposed,
    lane_of,
    tile_of,
)
from gym_cv2x.config import Config
from gym_cv2x.config.vehicle_class import LOUDEST
from gym_cv2x.kernels.compiling import Fields, kernel
from gym_cv2x.kernels.lanes import load, multiply_add, store
from gym_cv2x.mobility.membership import Radios


class SubframeJammers(NamedTuple):
    vehicle: np.ndarray
    is_jammed: np.ndarray  # [jammer, subchannel], in this window
    follows: np.ndarray  # [jammer]: whether it follows the loudest
    loudest: np.ndarray  # [jammer]: the subchannel that it found so in the last window, or SILENT


def jammers_of(config: Config, radios: Radios) -> SubframeJammers | None:
    vehicles, classes = np.flatnonzero(~radios.receives), list(config.vehicle_classes.values())
    jams = [classes[index].jams for index in radios.vehicle_class[vehicles]]
    is_jammed = np.zeros((len(jams), config.subchannels), bool)
    for row, subchannels in enumerate(jams):
        is_jammed[row, [] if subchannels == LOUDEST else list(subchannels)] = True
    follows = np.array([each == LOUDEST for each in jams], bool)
    return (
        SubframeJammers(vehicles, is_jammed, follows, np.full(len(jams), SILENT)) if jams else None
    )


@kernel
def aim_jammers(jammer_fields: Fields, place: np.ndarray, spectrum: Fields) -> None:
    """Before any jamming is added, so that two jammers do not follow each other."""
    jammers, total = SubframeJammers(*jammer_fields), Spectrum(*spectrum).total
    for row in np.flatnonzero(jammers.follows):
        own_place, target = place[jammers.vehicle[row]], jammers.loudest[row]
        for subchannel in range(jammers.is_jammed.shape[1]):
            jammers.is_jammed[row, subchannel] = subchannel == target
        jammers.loudest[row], highest = SILENT, 0.0
        for subchannel in range(jammers.is_jammed.shape[1] if own_place >= 0 else 0):
            power = total[tile_of(own_place), 0, subchannel, lane_of(own_place)]
            if power > highest:
                jammers.loudest[row], highest = subchannel, power


@kernel
def add_jamming(
    jammer_fields: Fields,
    tile_fields: Fields,
    power: np.ndarray,
    emission: np.ndarray,
    spectrum: Fields,
) -> None:
    jammers, tiles, total = (
        SubframeJammers(*jammer_fields),
        Tiles(*tile_fields),
        Spectrum(*spectrum).total,
    )
    for row in range(len(jammers.vehicle)):
        place = tiles.place[jammers.vehicle[row]]
        if place < 0:
            continue
        for entry in range(tiles.near_start[tile_of(place)], tiles.near_start[tile_of(place) + 1]):
            tile, reference = tiles.near[entry, TILE], tiles.near[entry, OUTGOING]
            if is_transposed(reference):
                heard = column_of(power, block_index(reference), lane_of(place))
            else:
                heard = load(power, (block_index(reference), lane_of(place)))
            for subchannel in np.flatnonzero(jammers.is_jammed[row]):
                for band in range(len(emission)):
                    cell = (tile, band, subchannel)
                    store(total, cell, multiply_add(heard, emission[0, band], load(total, cell)))
