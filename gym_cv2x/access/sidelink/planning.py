"""What a centralised scheduler would give each due vehicle, from true link powers and grants.

A resource's worth is the vehicle's own links that would be decoded there, less the links of that
slot's other senders that it would destroy, or miss by half duplex. Only its first copy is planned.
A sender with a group has links to its members alone, and each of those weighs more.
"""

from typing import Any

import numpy as np

from gym_cv2x.access.packets.channel_view import power_before_fading
from gym_cv2x.access.packets.records import NEVER, REAL, WHOLE, record_type
from gym_cv2x.access.sidelink.mac.sensing import RSSI
from gym_cv2x.access.sidelink.phy.air import Air
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.sidelink.state import MAX_COPIES, Fleet, Ue
from gym_cv2x.channel.tiles import IN_REACH, TILE, lane_of, squared_distances_m, tile_of
from gym_cv2x.kernels.compiling import Fields, inlined, kernel, subroutine
from gym_cv2x.kernels.lanes import Lanes, spread, sum_of, where

USE = record_type(
    **dict.fromkeys(("place", "start", "width", "mcs", "group", "next_in_slot"), WHOLE),
    **dict.fromkeys(("power", "squared_range_m"), REAL),
)
_NONE = -1
_GROUP_WEIGHT = 30.0  # one lost link spoils a group's packet, and a broadcast has about so many
_TIE_LINKS = 0.01  # closer worths than this are drawn among, or else its own resource is kept


@kernel
def plan_resources(
    pool_fields: Fields,
    fleet_fields: Fields,
    air_fields: Fields,
    threshold: float,
    of_due: np.ndarray,
    groups: np.ndarray,
    vehicles: np.ndarray,
    settings: np.ndarray,
    allow_keep: bool,
    uniform: np.ndarray,
) -> np.ndarray:
    """For each in turn, which sees the choices before it. `uniform` is [vehicle, resource].

    Each sends with its one of `settings`, which the resources that are returned leave out.
    `groups` has each vehicle's, or a negative number.
    """
    pool, fleet, air = Pool(*pool_fields), Fleet(*fleet_fields), Air(*air_fields)
    chosen, setting_of = np.full(len(fleet.ues), _NONE), np.zeros(len(fleet.ues), np.int64)
    uses = np.zeros(len(fleet.ues) * MAX_COPIES * (pool.t2 // pool.shortest_gap + 2) + 1, USE)
    first_in_slot = np.empty(pool.t2 - pool.t1 + 1, np.int64)
    member_lanes = np.zeros((groups.max() + 1, len(air.vehicle)), np.int64)  # [group, tile]
    for member, place in enumerate(air.place):
        if groups[member] >= 0 and place >= 0:
            member_lanes[groups[member], tile_of(place)] |= 1 << lane_of(place)
    for row, vehicle in enumerate(vehicles):
        ue, own, best = fleet.ues[vehicle], uses[-1], -np.inf
        setting = setting_of[vehicle] = ue.first_setting + settings[row]
        _list_uses(pool, fleet, air, groups, vehicle, chosen, setting_of, uses, first_in_slot)
        own.group = groups[vehicle]
        # Its own resource is often the best. Tried first, it cuts the others' sums short.
        for step in range(of_due.shape[2]):
            resource = (max(ue.own_resource, 0) + step) % of_due.shape[2]
            keeps = allow_keep and resource == ue.own_resource
            if keeps or of_due[ue.candidates_row, RSSI, resource] < np.inf:
                width = ue.grant_width if keeps else pool.widths[setting, ue.size_index]
                start = resource % pool.n_starts
                _describe(pool, ue, air.place[vehicle], start, width, setting, own)
                first = first_in_slot[resource // pool.n_starts]
                tie = _TIE_LINKS * (1 if keeps else uniform[row, resource])
                worth = tie + _worth(
                    pool, air, threshold, member_lanes, uses, first, own, best - tie
                )
                if worth > best:
                    best, chosen[vehicle] = worth, resource
    return chosen[vehicles]


@inlined
def _describe(
    pool: Pool, ue: Ue, place: int, start: int, width: int, setting: int, use: Any
) -> None:
    use.place, use.start, use.width = place, min(start, pool.subchannels - width), width
    use.mcs = max(0, pool.mcs_on[setting, ue.size_index, width])
    use.power, use.squared_range_m = pool.settings[setting].power, ue.squared_range_m


@subroutine
def _list_uses(
    pool: Pool,
    fleet: Fleet,
    air: Air,
    groups: np.ndarray,
    vehicle: int,
    chosen: np.ndarray,
    setting_of: np.ndarray,
    uses: np.ndarray,
    first_in_slot: np.ndarray,
) -> None:
    """What the near vehicles will send in its selection window, as a chain for each slot.

    A grant counts as used every time. Aperiodic packets leave many uses empty, but nobody can tell
    which, and the grant that is being planned will meet them all.
    """
    first_in_slot[:], count = _NONE, 0
    first_slot, own_tile = fleet.ues[vehicle].arrival_slot + pool.t1, tile_of(air.place[vehicle])
    for other in range(len(fleet.ues)):
        ue, place, is_planned = fleet.ues[other], air.place[other], chosen[other] != _NONE
        if other == vehicle or place < 0 or air.entry_of[own_tile, tile_of(place)] < 0:
            continue
        if ue.is_due and not is_planned and ue.own_resource < 0:
            continue
        for copy in range(1 if is_planned else ue.grant_copies):
            slot, start = ue.grant_slots[copy], ue.candidate_starts[copy]
            width, setting = ue.grant_width, ue.setting
            if is_planned and chosen[other] != ue.own_resource:
                delay, start = divmod(chosen[other], pool.n_starts)
                slot, setting = ue.arrival_slot + pool.t1 + delay, setting_of[other]
                width = pool.widths[setting, ue.size_index]
            delay = slot - first_slot
            while delay < len(first_in_slot) and count < len(uses) - 1:
                if delay >= 0:
                    _describe(pool, ue, place, start, width, setting, uses[count])
                    uses[count].group = groups[other]
                    uses[count].next_in_slot, first_in_slot[delay] = first_in_slot[delay], count
                    count += 1
                delay += ue.rri if ue.rri else NEVER


@inlined
def _received(pool: Pool, air: Air, use: Any, band: Any, tile: int) -> Lanes:
    """The power of one use at a tile, on the subchannels of the use `band`."""
    entry, share = air.entry_of[tile_of(use.place), tile], 0.0
    if entry < 0:
        return spread(0.0)
    for subchannel in range(band.start, band.start + band.width):
        share += pool.power_shares[
            pool.schemes[use.mcs].modulation, use.width, use.start, subchannel
        ]
    return power_before_fading(air, use.place, entry) * (share * use.power)


@inlined
def _lane_at(use: Any, tile: int) -> int:
    """Its sender's bit, if that is in the tile."""
    return int((tile_of(use.place) == tile) << lane_of(use.place))


@inlined
def _chance(needed_over_sinr: Lanes) -> Lanes:
    """Softer than an error curve, since the shadowing changes while the grant lasts."""
    return 1.0 / (needed_over_sinr * needed_over_sinr + 1.0)


@inlined
def _worth(
    pool: Pool,
    air: Air,
    threshold: float,
    member_lanes: np.ndarray,
    uses: np.ndarray,
    first: int,
    own: Any,
    to_beat: float,
) -> float:
    """In links. `first` begins the chain of the slot's other uses.

    Its own links come first, and each other use can only lower the sum. So it stops, with a sum
    that is too high, once that is below `to_beat`.
    """
    worth, index, own.next_in_slot = spread(0.0), len(uses) - 1, first
    while index != _NONE:
        use, is_own = uses[index], index == len(uses) - 1
        senders_tile, needed = tile_of(use.place), threshold / pool.schemes[use.mcs].gain[0]
        weight = _GROUP_WEIGHT if use.group >= 0 else 1.0
        for entry in range(air.near_start[senders_tile], air.near_start[senders_tile + 1]):
            tile = air.near[entry, TILE]
            if not air.near[entry, IN_REACH] or air.entry_of[tile_of(own.place), tile] < 0:
                continue
            distance_m2 = squared_distances_m(
                air.xy, air.scale, senders_tile, lane_of(use.place), tile
            )
            listening = (
                air.present_lanes[tile]
                & ~(distance_m2 > use.squared_range_m)
                & ~_lane_at(use, tile)
            )
            if use.group >= 0:
                listening &= member_lanes[use.group, tile]
            if not listening:
                continue
            others, other = spread(use.width), first  # the noise is 1 on each subchannel
            while other != _NONE:
                if other != index:
                    others = others + _received(pool, air, uses[other], use, tile)
                    listening &= ~_lane_at(uses[other], tile)
                other = uses[other].next_in_slot
            scale = needed / _received(pool, air, use, use, tile)
            gained = _chance(others * scale)
            if not is_own:
                with_own = _chance((others + _received(pool, air, own, use, tile)) * scale)
                gained = where(_lane_at(own, tile), 0.0, with_own) - gained
            worth = worth + where(listening, gained * weight, 0.0)
        index = use.next_in_slot if sum_of(worth) >= to_beat else _NONE
    return float(sum_of(worth))
