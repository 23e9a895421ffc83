"""The `Access` of each protocol. A new one needs a row here, and one in `config/protocols.py`."""

from gym_cv2x.access.base import Access
from gym_cv2x.access.csma.access import CsmaAccess
from gym_cv2x.access.paper.access import PaperAccess
from gym_cv2x.access.sidelink.access import SidelinkAccess
from gym_cv2x.channel.channel import Channel

ACCESSES: dict[str, type[Access]] = {
    "paper": PaperAccess,
    "lte": SidelinkAccess,
    "nr": SidelinkAccess,
    "80211p": CsmaAccess,
}


def access_on(channel: Channel) -> Access:
    """A new episode of the channel's protocol. Several can share a channel, in lockstep."""
    return ACCESSES[channel.scenario.config.protocol](channel)
