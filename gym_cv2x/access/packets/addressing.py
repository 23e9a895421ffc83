"""A packet for a group or a destination has links to those vehicles alone."""

import numpy as np

from gym_cv2x.access.packets.channel_view import AnyView, is_receiving
from gym_cv2x.access.packets.receptions import Receptions
from gym_cv2x.access.packets.records import WHOLE, Packet
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.mobility.groups import NOBODY, Addressees

# Of each vehicle's record among the `peers`. The first three are as in `Addressees`.
ADDRESS_FIELDS = dict.fromkeys(
    ("group", "destination", "destination_class", "vehicle_class"), WHOLE
)


def enter_addressees(peers: np.ndarray, addressees: Addressees, vehicle_class: np.ndarray) -> None:
    for name in ("group", "destination", "destination_class"):
        peers[name] = getattr(addressees, name)
    peers["vehicle_class"] = vehicle_class


@subroutine
def address_packet(
    peers: np.ndarray,
    members: np.ndarray,
    air: AnyView,
    receptions: Receptions,
    vehicle: int,
    packet: Packet,
) -> None:
    """Just after `list_receivers`. A member that is out of range has no link, but is awaited."""
    peer, packet.addressees, packet.unconfirmed = peers[vehicle], 0, 0
    links, destination = receptions.links[packet.first_link :], peer.destination
    if peer.group != NOBODY:
        for member_id, member in enumerate(members[peer.group]):
            if member != vehicle and is_receiving(air, member):
                packet.addressees += 1
                packet.unconfirmed |= 1 << member_id
    elif peer.destination_class != NOBODY:
        destination = _nearest(peers, links[: packet.n_links], peer.destination_class)
    elif destination == NOBODY:
        return
    if destination != vehicle and is_receiving(air, destination):
        packet.addressees = packet.unconfirmed = 1
    kept = 0
    for index in range(packet.n_links):
        receiver = links[index].receiver
        is_member = peer.group != NOBODY and peers[receiver].group == peer.group
        if is_member or receiver == destination:
            links[kept].receiver, links[kept].distance_m = receiver, links[index].distance_m
            kept += 1
    packet.n_links, receptions.links_used[0] = kept, packet.first_link + kept


@inlined
def _nearest(peers: np.ndarray, links: np.ndarray, vehicle_class: int) -> int:
    nearest, nearest_m = NOBODY, np.inf
    for link in links:
        is_nearer = link.distance_m < nearest_m or (
            link.distance_m == nearest_m and link.receiver < nearest
        )
        if is_nearer and peers[link.receiver].vehicle_class == vehicle_class:
            nearest, nearest_m = link.receiver, link.distance_m
    return nearest
