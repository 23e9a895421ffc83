"""The grid of each vehicle class on the sidelink, and that of the pool which they share."""

from collections.abc import Mapping
from typing import Any

from gym_cv2x.config import sidelink
from gym_cv2x.config.classes import DEFAULT_CLASS, in_class
from gym_cv2x.config.feedback import POOL_WIDE, feedback_of
from gym_cv2x.config.fields import Derived, numbers_in
from gym_cv2x.config.sidelink import SIDELINK_FIELDS, Grid, SidelinkFields
from gym_cv2x.config.sidelink.widths import DEFAULT_MCS, PacketWidths, sizes_of
from gym_cv2x.config.vehicle_class import DEFAULT_PRIORITY, OF_THE_TRAFFIC, VehicleClass
from gym_cv2x.errors import InputError

MAX_INTERVALS = 16  # in one pool: TS 38.331, sl-ResourceReservePeriodList


def fields_of(kind: VehicleClass, config: SidelinkFields) -> dict[str, Any]:
    """What the user has given for the config and then for the class, with the rest filled in."""
    fields = {name: getattr(config, name) for name in SIDELINK_FIELDS}
    fields = {name: None if isinstance(value, Derived) else value for name, value in fields.items()}
    fields |= {name: getattr(config, name) for name in POOL_WIDE}
    fields["feedback"] = feedback_of(kind, config)
    fields["feedback_range_m"] = kind.feedback_range_m or config.feedback_range_m
    own = {name: value for name, value in kind.given().items() if name in OF_THE_TRAFFIC}
    if "packets" in own or "period_ms" in own:  # the config's times are for other packets
        fields |= {"deadline_ms": None, "rri_ms": None}
    if "period_ms" in own and fields["packets"] in ("cam", "on_demand"):  # which have no period
        fields["packets"] = "periodic"
    if fields["congestion_control"] == "j2945" and own.keys() - {"packet_bytes", "mcs", "copies"}:
        fields["congestion_control"] = False  # a class with times of its own keeps them
    fields |= own
    if fields["packets"] in ("cam", "on_demand"):
        if "period_ms" in own:
            raise InputError(f"period_ms has no meaning with packets={fields['packets']!r}.")
        fields["period_ms"] = None
    if "period_ms" in own:  # its own interval takes the place of the first choice
        fields["rri_ms"] = sidelink.filled_in(_as_fields(fields, rri_choices_ms=None))["rri_ms"]
    if fields["t2_ms"] is not None and (own or config.least_t2_ms is not None):
        # TS 38.214 §8.1.4, step 1: T2 is at least that of its priority, but within its deadline.
        least_ms = by_priority(config.least_t2_ms, kind.priority or DEFAULT_PRIORITY) or 0
        longest = sidelink.filled_in(_as_fields(fields, t2_ms=None))
        intervals_ms = sidelink.intervals_ms_of(_as_fields(longest))
        limits_ms = [longest["deadline_ms"], *filter(None, intervals_ms)]
        fields["t2_ms"] = float(min(max(fields["t2_ms"], least_ms), *limits_ms))
    return _only_fields(sidelink.filled_in(SidelinkFields(**fields)))


def _only_fields(filled: Mapping[str, Any]) -> dict[str, Any]:
    return {name: filled[name] for name in SIDELINK_FIELDS}


def _as_fields(filled: Mapping[str, Any], **changes: Any) -> SidelinkFields:
    return SidelinkFields(**_only_fields(filled) | changes)


def by_priority(listed: Any, priority: int) -> float | None:
    """Of a parameter that has one value for all priorities, or one for each."""
    if listed is None:
        return None
    values = numbers_in(listed)
    return values[0] if len(values) == 1 else values[priority - 1]


def shared_t1_ms(classes: Mapping[str, VehicleClass], config: SidelinkFields) -> float:
    """All start their selection windows alike, so that an action means the same delay to each."""
    return float(
        min(_in_class(name, fields_of, kind, config)["t1_ms"] for name, kind in classes.items())
    )


def grids_of(
    classes: Mapping[str, VehicleClass], config: SidelinkFields, tx_power_dbm: float
) -> tuple[Grid, ...]:
    def grid_of(kind: VehicleClass, is_default: bool) -> Grid:
        fields = _as_fields(fields_of(kind, config), t1_ms=config.t1_ms)
        power_dbm = tx_power_dbm if kind.tx_power_dbm is None else kind.tx_power_dbm
        return sidelink.grid_of(fields, power_dbm, checks_first_choice=is_default)

    grids = tuple(_in_class(n, grid_of, kind, n == DEFAULT_CLASS) for n, kind in classes.items())
    intervals = {rri for grid in grids for rri in grid.intervals if rri}
    if len(intervals) > MAX_INTERVALS:
        raise InputError(f"A pool allows {MAX_INTERVALS} intervals, and this has {len(intervals)}.")
    return grids


def grid_of_pool(grids: tuple[Grid, ...]) -> Grid:
    """The default class's, with a selection window that holds every class's."""
    grid = grids[0]._replace(
        t2=max(each.t2 for each in grids),
        deadline=max(each.deadline for each in grids),
        gap=min(each.gap for each in grids),
        starts=max(each.starts for each in grids),
    )
    sidelink.check_resources(grid)
    return grid


def _in_class(name: str, function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except InputError as error:
        raise error if name == DEFAULT_CLASS else in_class(name, error) from None


def remarks_on_schemes(classes: Mapping[str, VehicleClass], config: SidelinkFields) -> list[str]:
    """Where nobody has asked for the high MCS at which even small packets go."""
    said: dict[str, None] = {}
    for kind in classes.values() if isinstance(config.mcs, Derived) else ():
        fields = _as_fields(fields_of(kind, config))
        fit, sizes = PacketWidths.of(fields), sizes_of(fields)
        is_forced = kind.sends and kind.mcs is None and fields.mcs > DEFAULT_MCS and not fit.schemes
        if is_forced and fit.fewest(fields.mcs - 1, min(sizes)) <= fields.pool_subchannels:
            said[
                f"Packets of {min(sizes):,} bytes go at MCS {fields.mcs}, the lowest at which "
                f"those of {max(sizes):,} fit the pool, and so reach less far than they could. Set "
                "mcs_selection=per_packet to give each the most robust scheme that fits."
            ] = None
    return list(said)
