"""The feedback channel that a config's classes share: whether there is one, and its resources."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gym_cv2x.config.classes import in_class
from gym_cv2x.config.sidelink import Grid, SidelinkFields, mcs
from gym_cv2x.config.sidelink.transport_blocks import NR_DATA_ELEMENTS
from gym_cv2x.config.vehicle_class import VehicleClass
from gym_cv2x.errors import InputError

DEFAULT_PERIOD_SLOTS = 4
HIGHEST_CODE_RATE = 0.95  # TS 38.214 §5.1.3: above this a receiver need not try
ZONES_M, ZONES_IN_A_ROW = (5, 10, 20, 30, 40, 50), 64  # TS 38.331 §5.8.11
_ALLOWED = {
    "feedback_period_slots": (1, 2, 4),
    "feedback_shift_pairs": (1, 2, 3, 6),
    "feedback_zone_m": ZONES_M,
}
POOL_WIDE = ("feedback_period_slots",)  # derived once, and the same for every class

# The features that tell a vehicle whether it is heard.
OF_FEEDBACK = ("nack_share", "nack_power", "warned_share", "reported_prr", "reported_use")


def feedback_of(kind: VehicleClass, config: SidelinkFields) -> str:
    """The config's `ack` is for the classes that have somebody to confirm their packets."""
    if kind.feedback is not None:
        return kind.feedback
    is_meant = kind.sends and (config.feedback != "ack" or kind.has_addressees)
    return config.feedback if is_meant else "none"


def kinds_of_feedback(classes: Mapping[str, VehicleClass], config: SidelinkFields) -> set[str]:
    return {feedback_of(kind, config) for kind in classes.values()} - {"none"}


def has_range(classes: Mapping[str, VehicleClass], config: SidelinkFields) -> bool:
    return any(kind.feedback_range_m or config.feedback_range_m for kind in classes.values())


def filled_in(
    classes: Mapping[str, VehicleClass], config: SidelinkFields, awareness_m: float
) -> dict[str, Any]:
    """The defaults that depend on all classes. What does not fit together is refused."""
    for name, allowed in _ALLOWED.items():
        if getattr(config, name) not in (None, *allowed):
            listed = ", ".join(map(str, allowed))
            raise InputError(f"{name} is one of {listed}, not {getattr(config, name)}.")
    kinds = kinds_of_feedback(classes, config)
    if config.feedback == "ack" and "ack" not in kinds:
        raise InputError(
            "feedback='ack' needs a class with a group or a destination. A broadcast can only "
            "have feedback='nack'."
        )
    if kinds and config.data_needs_control is False:
        raise InputError("feedback needs data_needs_control, since only a control message asks.")
    for name, kind in classes.items():
        _check_class(name, kind, config, awareness_m)
    found: dict[str, Any] = {}
    if kinds or config.conflict_warnings:
        found["feedback_period_slots"] = DEFAULT_PERIOD_SLOTS
    if has_range(classes, config):
        unique = (zone_m for zone_m in ZONES_M if zone_m * (ZONES_IN_A_ROW / 2 - 1) >= awareness_m)
        found["feedback_zone_m"] = next(unique, ZONES_M[-1])
    return found


def _check_class(name: str, kind: VehicleClass, config: SidelinkFields, awareness_m: float) -> None:
    own, range_m = feedback_of(kind, config), kind.feedback_range_m or config.feedback_range_m
    if own == "ack" and not kind.has_addressees:
        raise in_class(name, "feedback='ack' needs a group or a destination.")
    if own != "none" and config.protocol != "nr":
        raise in_class(name, f"feedback has no meaning with protocol={config.protocol!r}.")
    if kind.feedback_range_m and own != "nack":
        raise in_class(name, f"feedback_range_m has no meaning with feedback={own!r}.")
    if own == "nack" and (range_m or 0) > (reach_m := kind.awareness_m or awareness_m):
        raise in_class(
            name,
            f"feedback_range_m={range_m:g} exceeds its awareness_m={reach_m:g}, beyond which no "
            "packet is decoded.",
        )


class FeedbackRbs(NamedTuple):
    """TS 38.213 §16.3.0: how many RBs each subchannel of each slot owns in its occasion."""

    harq: int
    conflict: int


def feedback_rbs(classes: Mapping[str, VehicleClass], config: SidelinkFields) -> FeedbackRbs:
    """The channel takes as much of the band as divides evenly, and its two uses share that."""
    rbs = config.subchannel_rbs // (config.feedback_period_slots or DEFAULT_PERIOD_SLOTS)
    if not kinds_of_feedback(classes, config):
        return FeedbackRbs(0, rbs)
    conflict = rbs // 2 * config.conflict_warnings
    return FeedbackRbs(rbs - conflict, conflict)


def check_group_sizes(classes: Mapping[str, VehicleClass], config: SidelinkFields) -> None:
    """TS 38.321 §5.22.1.3.1: each member needs a resource of its own for its ACK."""
    for name, kind in classes.items():
        if kind.group is not None and feedback_of(kind, config) == "ack":
            size = kind.group if isinstance(kind.group, int) else max(map(len, kind.group))
            resources = feedback_rbs(classes, config).harq * config.feedback_shift_pairs
            if size > resources:
                raise in_class(
                    name,
                    f"A group of {size} is larger than the {resources} feedback resources of a "
                    "packet. Lower feedback_period_slots, or use feedback='nack'.",
                )


def least_copy_gap(config: SidelinkFields, grid: Grid) -> int:
    """In slots: TS 38.321 §5.22.1.1. A grant meets every phase of the occasions, so the worst."""
    return int(config.feedback_period_slots + config.feedback_gap_slots + grid.sensing_delay)


def bits_in_occasion(config: SidelinkFields, scheme: int) -> float | None:
    """Per element, of a block that is sized for a whole slot, in one that ends with feedback.

    None if that code rate is too high to be decoded.
    """
    bits = mcs.bits_per_element(config.protocol, scheme)
    if (config.feedback_period_slots or 0) <= 1:
        return bits
    bits *= NR_DATA_ELEMENTS[False] / NR_DATA_ELEMENTS[True]
    return (
        bits if bits <= HIGHEST_CODE_RATE * mcs.bits_per_symbol(config.protocol, scheme) else None
    )


def cautions(
    classes: Mapping[str, VehicleClass], config: SidelinkFields, grids: tuple[Grid, ...]
) -> Iterator[str]:
    for (name, kind), grid in zip(classes.items(), grids, strict=True):
        if not (kind.sends and config.feedback_period_slots):
            continue
        whose = f"The class {name!r}: " * (len(classes) > 1)
        schemes = [each.mcs for each in grid.settings]
        if grid.fit.schemes is not None:  # the largest packet needs the highest
            schemes = [grid.fit.scheme_on(max(grid.widths[0]), schemes[0], max(grid.sizes))]
        for scheme in [each for each in schemes if bits_in_occasion(config, each) is None][:1]:
            yield (
                f"{whose}At MCS {scheme} a copy is lost in every slot that ends with feedback, "
                f"which is 1 in {config.feedback_period_slots}. Use a wider pool, smaller packets "
                "or feedback_period_slots=1."
            )
        has_copies = any(each.copies > 1 for each in grid.settings)
        gap = least_copy_gap(config, grid)
        if has_copies and kinds_of_feedback(classes, config) and grid.t2 - grid.t1 < gap:
            yield (
                f"{whose}With feedback in the pool, copies lie at least {gap} slots apart, so no "
                "second one fits the selection window. Lower feedback_period_slots or t1_ms."
            )
