"""Interferers on the sidelink. Each spreads its power evenly over the subchannels that it jams."""

import numpy as np

from gym_cv2x.access.sidelink.history import cell_in
from gym_cv2x.access.sidelink.phy.air import Air
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.channel.tiles import lane_of, tile_of
from gym_cv2x.config import Config
from gym_cv2x.config.vehicle_class import LOUDEST
from gym_cv2x.kernels.compiling import subroutine
from gym_cv2x.kernels.lane_math import has_lane
from gym_cv2x.kernels.lanes import count_bits
from gym_cv2x.mobility.membership import Radios

# `subchannels` has a bit for each; it is 0 for one that follows the loudest reservation.
JAMMER = np.dtype([("vehicle", np.int64), ("subchannels", np.int64), ("power", np.float64)])


def new_jammers(config: Config, radios: Radios) -> np.ndarray:
    vehicles, classes = np.flatnonzero(~radios.receives), list(config.vehicle_classes.values())
    jams = [classes[index].jams for index in radios.vehicle_class[vehicles]]
    jammers = np.zeros(len(vehicles), JAMMER)
    jammers["vehicle"] = vehicles
    jammers["subchannels"] = [0 if each == LOUDEST else sum(1 << s for s in each) for each in jams]
    jammers["power"] = 10 ** ((radios.power_dbm[vehicles] - config.tx_power_dbm) / 10)
    return jammers


@subroutine
def put_jammers_on_air(
    pool: Pool, jammers: np.ndarray, reserved: np.ndarray, air: Air, slot: int, n_senders: int
) -> int:
    """List them after the slot's senders. Returns how many are on the air in all.

    `reserved` is that of `SensingHistory`: a jammer reads control messages even while it jams.
    """
    for jammer in jammers:
        place, subchannels = air.place[jammer.vehicle], jammer.subchannels
        if place < 0:
            continue
        loudest = np.float32(0)
        for plane in range(0 if jammer.subchannels else len(pool.planes)):
            for subchannel in range(pool.subchannels):
                rsrp = reserved[
                    tile_of(place), cell_in(pool, plane, slot) + subchannel, lane_of(place)
                ]
                if rsrp > loudest:
                    loudest, subchannels = rsrp, 0
                subchannels |= (rsrp > 0 and rsrp == loudest) << subchannel
        if subchannels:
            air.sender_places[n_senders], share = place, jammer.power / count_bits(subchannels)
            for column in range(air.power_shares.shape[1]):
                is_jammed = has_lane(subchannels, column % pool.subchannels)
                air.power_shares[n_senders, column] = share * is_jammed
            n_senders += 1
    return n_senders
