"""What a reward reads of a finished reservation."""

from typing import Any, NamedTuple, Self

from gym_cv2x.access.needs import undeclared

# What a reward may read only if it declares that need.
COUNTED_FOR = {
    "age": ("mean_age_s",),
    "energy": ("energy_j",),
    "latency": ("mean_latency_s",),
    "destroyed": ("destroyed",),
    "neighbourhood": ("neighbourhood_pairs", "neighbourhood_decoded"),
    "fleet_links": ("fleet_mean_pairs",),
    # The links that it lost or destroyed, whose receiver had not heard the sender for `silence_s`.
    "silences": ("overdue", "destroyed_overdue"),
    "age_caused": ("age_caused_s2",),
    "group": ("delivered",),
    "waiting": ("waited_s",),  # from each packet's arrival to its first copy
}
_NEED_OF = {count: need for need, counts in COUNTED_FOR.items() for count in counts}


class _Counts(NamedTuple):
    """The fields that a `Reservation` unpacks into. Programs rely on there being these seven."""

    pairs: Any
    decoded: Any
    windows: Any
    destroyed: Any
    neighbourhood_pairs: Any
    neighbourhood_decoded: Any
    fleet_mean_pairs: Any


def _if_counted(name: str) -> Any:
    """In place of a field that is None where it was not counted."""
    index = _Counts._fields.index(name)

    def read(reservation: "Reservation") -> Any:
        if reservation[index] is None:
            raise AttributeError(name)  # so that `__getattr__` explains
        return reservation[index]

    return property(read)


class Reservation(_Counts):
    """What happened in one reservation of one vehicle. A reward function's input.

    Links are those within the awareness distance. A word in brackets is the need that a `Reward`
    must declare to read that value.

    Attributes:
        pairs: Its links: its packets times the receivers in range.
        decoded: How many of those links were decoded.
        packets: Its packets, the dropped ones too.
        windows: The same as `packets`. On the paper's protocol there is one in each window.
        duration_s: From the choice to the next one, or to the vehicle's or the episode's end.
        vehicle_class: The name of the vehicle's class.
        energy_j: ("energy") What it has sent: its power times its airtime.
        mean_age_s: ("age") How old its last decoded packet was at a receiver, on average over the
            receivers and over `duration_s`. It is 0 with nobody in range.
        mean_latency_s: ("latency") From a packet's arrival to its decoding, on average over the
            decoded links. It is the longest possible if all were lost, and 0 if there were none.
        destroyed: ("destroyed") The links of others that would have been decoded without it.
        neighbourhood_pairs: ("neighbourhood") Its own links, and those of the vehicles in range.
        neighbourhood_decoded: ("neighbourhood") How many of those were decoded.
        fleet_mean_pairs: ("fleet_links") The links that the average sender had in that time.
        age_caused_s2: ("age_caused") What the links that it destroyed added to their receivers'
            ages, in s, summed over the receivers and multiplied by the time that it lasted.
        delivered: ("group") Its packets that its whole group, or its destination, decoded.
        **more: The values that are no field of the tuple, such as `duration_s`.
    """

    destroyed = _if_counted("destroyed")
    neighbourhood_pairs = _if_counted("neighbourhood_pairs")
    neighbourhood_decoded = _if_counted("neighbourhood_decoded")
    fleet_mean_pairs = _if_counted("fleet_mean_pairs")

    def __new__(
        cls,
        pairs: Any,
        decoded: Any,
        windows: Any,
        destroyed: Any = None,
        neighbourhood_pairs: Any = None,
        neighbourhood_decoded: Any = None,
        fleet_mean_pairs: Any = None,
        **more: Any,
    ) -> Self:
        of_others = (destroyed, neighbourhood_pairs, neighbourhood_decoded, fleet_mean_pairs)
        reservation = tuple.__new__(cls, (pairs, decoded, windows, *of_others))
        reservation.__dict__ = more
        return reservation

    @property
    def packets(self) -> Any:
        return self.windows

    def __getattr__(self, name: str) -> Any:
        if name in _NEED_OF:
            raise undeclared(vars(self).get("reader", "The reward"), name, _NEED_OF[name])
        raise AttributeError(f"A reservation has no {name!r}.")
