"""What each protocol offers, as far as code outside `access/` needs to know it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

NR_PERCENTS = (20, 35, 50)  # the values of X in TS 38.214 §8.1.4


class ProtocolTraits(NamedTuple):
    """Ask for a trait, never for a protocol's name: then a new protocol needs only a row below."""

    title: str | None  # in headings; None where the number of sub-bands stands in its place
    # Whether a vehicle chooses among the resources after its packet's arrival, so that only a few
    # choose at a time. If not, all choose among the same subchannels at a window's end.
    has_selection_window: bool
    has_packet_traffic: bool  # packets arrive, wait, and may be dropped
    standard_policy: str | None  # the name of its own procedure
    ranks_by_rssi: bool  # whether that has steps 8 and 9 of TS 36.213 §14.1.1.6
    percents: tuple[int, ...]  # the shares of the candidates that it may be told to leave
    # If not, vehicles contend for one channel, and an action is a setting alone.
    has_resources: bool = True
    # What stands in where a user names none:
    usual_policy: str = "topk:30"  # as the reference, and for the other vehicles
    usual_features: tuple[str, ...] = ("sensed_power", "unsensed", "own")
    usual_reward: str = "own_prr"  # of one vehicle
    usual_fleet_reward: str = "added_links"  # of a policy that all share

    @property
    def causes_of_loss(self) -> tuple[str, ...]:
        return (
            "half_duplex",
            "propagation",
            "interference",
            *["dropped"] * self.has_packet_traffic,
            *["receiver_busy"] * (not self.has_resources),
        )

    @property
    def resource_noun(self) -> str:
        return "resources" if self.has_selection_window else "subchannels"


_SIDELINK: dict[str, Any] = {"has_selection_window": True, "has_packet_traffic": True}
PROTOCOLS = {
    "paper": ProtocolTraits(
        title=None,
        has_selection_window=False,
        has_packet_traffic=False,
        standard_policy=None,
        ranks_by_rssi=True,
        percents=(20,),
    ),
    "lte": ProtocolTraits(
        "LTE-V2X mode 4", **_SIDELINK, standard_policy="3gpp", ranks_by_rssi=True, percents=(20,)
    ),
    "nr": ProtocolTraits(
        "NR-V2X mode 2",
        **_SIDELINK,
        standard_policy="3gpp",
        ranks_by_rssi=False,
        percents=NR_PERCENTS,
    ),
    "80211p": ProtocolTraits(
        "IEEE 802.11p",
        has_selection_window=False,
        has_packet_traffic=True,
        standard_policy="standard",
        ranks_by_rssi=False,
        percents=(),
        has_resources=False,
        usual_policy="standard",
        usual_features=("busy_ratio", "waiting_time", "neighbour_count", "neighbours"),
        usual_reward="age",
        usual_fleet_reward="fleet_age",
    ),
}
DEFAULT_PROTOCOL = "paper"


def traits_of(fields: Mapping[str, Any]) -> ProtocolTraits:
    """For a stored config, or for keywords. A later release's protocol reads as a sidelink."""
    name = str(fields.get("protocol", DEFAULT_PROTOCOL))
    return PROTOCOLS.get(name) or PROTOCOLS["nr"]._replace(title=name)
