"""Where the fate of each packet at each receiver in range is kept, from its first copy on."""

from typing import NamedTuple

import numpy as np

from gym_cv2x.access.events import LinkDetails, Links, Outcome, empty_links
from gym_cv2x.access.packets.channel_view import AnyView
from gym_cv2x.access.packets.records import Packet
from gym_cv2x.channel.tiles import lane_of, squared_m, tile_of
from gym_cv2x.kernels.compiling import Fields, inlined, kernel
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit
from gym_cv2x.kernels.lanes import LANES, aligned_zeros, load, prefetch_address, sqrt, store
from gym_cv2x.mobility.scenario import Scenario

LINK = np.dtype(
    [
        ("receiver", "i4"),
        ("distance_m", "f4"),
        ("later_ticks", "i2"),  # from the end of the first copy to that of the first decoded one
        ("outcome", "u1"),
        ("decoded_copies", "u1"),
    ]
)
# A *run* is those of a packet's links whose receivers share a tile. A processor cannot foresee how
# many there are, so the kernels list the runs without a branch, and then work through the list.
RUN = np.dtype(
    [
        ("tile", "i4"),
        ("entry", "i4"),  # that tile's, among those near the sender's; −1 if it is not
        ("lanes", "i4"),  # a bit for each receiver
        ("end", "i4"),  # after its last link, counted from the packet's first
    ]
)
_LINKS_AHEAD = 128  # how far ahead their memory is fetched
# The columns of `Receptions.finished`.
_FIRST_LINK, _LINKS, _DECODED, _COPIES, _ADDRESSEES, _ARRIVAL, _START, _END = range(8)


class FirstCopy(NamedTuple):
    """When a packet went on the air, in ticks; or, for one that is dropped, when it was."""

    arrival: int  # of the packet
    start: int
    end: int


class Receptions(NamedTuple):
    """Of one window. Each vehicle's first packet to end in it is in batch 0, and so on."""

    links: np.ndarray  # LINK. Each packet's lie together, in order of their receivers' tiles
    sinr: np.ndarray  # [link], as in `LinkDetails`; empty unless switched on
    # [link, 2]: the sum of its undecoded copies' SINRs, and of their SNRs. Each is weighted by the
    # gain of its MCS. Empty without combining.
    combined: np.ndarray
    links_used: np.ndarray  # [1]
    packets_finished: np.ndarray  # [vehicle]
    finished: np.ndarray  # [batch, vehicle, column]
    runs: np.ndarray  # scratch, of RUN
    by_place: np.ndarray  # scratch: a row for each tile, and one more


class Timing(NamedTuple):
    """When the packets of a `Links` were sent."""

    sent_ms: np.ndarray  # [vehicle]: its first copy; −1 if it has no packet here
    waited_ms: np.ndarray  # [vehicle]: from its arrival to the end of that copy
    copies: np.ndarray  # [vehicle]: how many were sent; 1 for a packet that was dropped
    latency_ticks: np.ndarray  # [link]
    addressees: np.ndarray  # [vehicle]: as in `PACKET_FIELDS`


def new_receptions(
    scenario: Scenario, batches: int, links: int, with_sinr: bool, combines: bool
) -> Receptions:
    vehicles = scenario.n_radios
    most_tiles = vehicles // LANES + scenario.fleets  # each fleet's last may be part empty
    return Receptions(
        links=np.empty(links, LINK),
        sinr=np.zeros(links * with_sinr, np.float32),
        combined=np.zeros((links * combines, 2), np.float32),
        links_used=np.zeros(1, np.int64),
        packets_finished=np.zeros(vehicles, np.int64),
        finished=aligned_zeros((batches, vehicles, 8), np.int64),
        runs=np.zeros(vehicles + 1, RUN),
        by_place=aligned_zeros((most_tiles + 1, LANES)),
    )


@kernel
def carry_over(old_fields: Fields, new_fields: Fields, packets: np.ndarray) -> int:
    """Into a new window, copy the links of packets with copies to come. Returns their number."""
    old, new, used = Receptions(*old_fields), Receptions(*new_fields), 0
    for packet in packets.flat:
        if packet.is_waiting and packet.copies_sent:
            for link in range(packet.n_links):
                new.links[used + link] = old.links[packet.first_link + link]
                if len(old.sinr):
                    new.sinr[used + link] = old.sinr[packet.first_link + link]
                for column in range(2 if len(old.combined) else 0):
                    new.combined[used + link, column] = old.combined[
                        packet.first_link + link, column
                    ]
            packet.first_link, used = used, used + packet.n_links
    return used


@inlined
def list_receivers(air: AnyView, receptions: Receptions, place: int, packet: Packet) -> int:
    """Make a link to each vehicle in range when the first copy is sent, or the last is dropped.

    It lists their runs too, and returns how many those are.
    """
    links, used, xy = receptions.links, receptions.links_used[0], air.xy
    own_tile, own_lane = tile_of(place), lane_of(place)
    # A placeholder: the lowest-numbered cause of loss, which any copy's outcome then replaces.
    outcome = Outcome.HALF_DUPLEX.value if packet.copies else Outcome.DROPPED.value
    packet.first_link = used
    x, y, range_m2 = xy[0, own_tile, own_lane], xy[1, own_tile, own_lane], packet.squared_range_m
    runs, n_runs, distances_m = receptions.runs, 0, receptions.by_place
    for entry in air.in_reach[air.in_reach_start[own_tile] : air.in_reach_start[own_tile + 1]]:
        tile, run = air.near_tile[entry], runs[np.uint64(n_runs)]
        distance_m2 = squared_m(load(xy, (0, tile)) - x, load(xy, (1, tile)) - y, air.scale)
        in_range = air.present_lanes[tile] & ~(distance_m2 > range_m2)
        in_range &= ~((tile == own_tile) << own_lane)  # not itself
        run.tile, run.entry, run.lanes = tile, entry, in_range
        store(distances_m, tile, sqrt(distance_m2))
        n_runs += in_range != 0
    for run in runs[:n_runs]:
        prefetch_address(links.ctypes.data + (used + _LINKS_AHEAD) * links.itemsize)
        tile, in_range = np.uint32(run.tile), np.int64(run.lanes)
        while in_range:
            lane, link = np.uint64(lowest_bit(in_range)), links[np.uint64(used)]
            link.receiver, link.distance_m = air.vehicle[tile, lane], distances_m[tile, lane]
            link.outcome, link.decoded_copies, link.later_ticks = outcome, 0, 0
            in_range, used = without_lowest_bit(in_range), used + 1
        run.end = used - packet.first_link
    packet.n_links, receptions.links_used[0] = used - packet.first_link, used
    return n_runs


@inlined
def list_runs(air: AnyView, senders_place: int, links: np.ndarray, runs: np.ndarray) -> int:
    """Of one packet's links, as the tiles are now. Returns how many they are.

    A receiver that has left the road is in tile −1.
    """
    n_runs, tile, lanes = 0, -2, 0
    for index in range(len(links)):
        place = air.place[np.uint32(links[index].receiver)]
        is_same_run, tile = tile_of(place) == tile, tile_of(place)
        n_runs += not is_same_run
        lanes = lanes * is_same_run | 1 << lane_of(place)
        run = runs[np.uint64(n_runs - 1)]
        run.tile, run.lanes, run.end = tile, lanes, index + 1
    for run in runs[:n_runs]:
        run.entry = air.entry_of[tile_of(senders_place), run.tile] if run.tile >= 0 else -1
    return n_runs


@inlined
def prefetch_finished(receptions: Receptions, vehicle: int) -> None:
    """Fetch the memory that `note_finished` will most likely write."""
    prefetch_address(receptions.finished[0, vehicle].ctypes.data)


@inlined
def note_finished(
    receptions: Receptions, vehicle: int, packet: Packet, first_copy: FirstCopy, decoded: int
) -> None:
    """Add a packet to those that ended in this window."""
    row = receptions.finished[receptions.packets_finished[vehicle], vehicle]
    row[_FIRST_LINK], row[_LINKS], row[_DECODED] = packet.first_link, packet.n_links, decoded
    row[_COPIES], row[_ADDRESSEES] = packet.copies, packet.addressees
    row[_ARRIVAL], row[_START], row[_END] = first_copy
    receptions.packets_finished[vehicle] += 1


def totals_of(receptions: Receptions) -> tuple[int, int]:
    """The links of the window, and those that were decoded."""
    finished = receptions.finished
    return int(finished[..., _LINKS].sum()), int(finished[..., _DECODED].sum())


def batches_of(receptions: Receptions, ticks_per_ms: int) -> list[tuple[Links, Timing]]:
    """The window's packets, in one batch or more that hold at most one of each vehicle."""
    batches, packets = [], receptions.packets_finished
    for index, batch in enumerate(receptions.finished[: max(1, packets.max())]):
        has_packet = packets > index
        first_link, pairs, decoded, copies, addressees, arrival, start, end = np.multiply(
            batch.T, has_packet, order="C"
        )
        counts = {"pairs": pairs, "decoded": decoded, "first": pairs.cumsum() - pairs}
        links, latency = empty_links(0, pairs.sum())._replace(**counts), np.empty(pairs.sum(), "i4")
        _gather_links(receptions.links, first_link, end - arrival, links, latency)
        sent_ms = np.where(has_packet, start // ticks_per_ms, -1)
        waited_ms = (end - arrival) / ticks_per_ms
        copies = np.maximum(copies, has_packet)
        batches.append((links, Timing(sent_ms, waited_ms, copies, latency, addressees)))
    return batches


def details_of(receptions: Receptions, ticks_per_ms: int) -> list[tuple[Links, LinkDetails]]:
    detailed = []
    for (links, timing), batch in zip(
        batches_of(receptions, ticks_per_ms), receptions.finished, strict=False
    ):
        shift = np.repeat(batch[:, _FIRST_LINK] - links.first, links.pairs)
        details = LinkDetails(
            arrival_ms=np.where(timing.sent_ms >= 0, batch[:, _ARRIVAL] / ticks_per_ms, np.nan),
            start_ms=batch[:, _START] / ticks_per_ms,
            copies=batch[:, _COPIES].copy(),
            sinr=receptions.sinr[np.arange(len(shift)) + shift],
            latency_ticks=timing.latency_ticks,
            ticks_per_s=1000 * ticks_per_ms,
        )
        detailed.append((links, details))
    return detailed


@kernel
def _gather_links(
    records: np.ndarray,
    first_record: np.ndarray,
    least_latency: np.ndarray,
    links: Links,
    latency_ticks: np.ndarray,
) -> None:
    """Copy each vehicle's LINK records into the columns of `links`."""
    pairs, _, first, receiver, distance_m, outcome, copies = links
    for vehicle in range(len(pairs)):
        for index in range(pairs[vehicle]):
            record, link = records[first_record[vehicle] + index], first[vehicle] + index
            receiver[link], distance_m[link] = record.receiver, record.distance_m
            outcome[link], copies[link] = record.outcome, record.decoded_copies
            latency_ticks[link] = least_latency[vehicle] + record.later_ticks
