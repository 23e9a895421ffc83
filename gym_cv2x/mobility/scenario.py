"""A config joined to its traffic, built-in or recorded, and checked against it."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_cv2x.config import Config, checked_number, make_config
from gym_cv2x.config.tasks import Task
from gym_cv2x.config.vehicle_class import VEHICLE_TYPES
from gym_cv2x.errors import InputError, unknown_name, warn_user
from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.maps import Buildings, load_buildings
from gym_cv2x.mobility import drops, groups, membership
from gym_cv2x.mobility.highway import Highway
from gym_cv2x.mobility.manhattan import Manhattan, block_corners_m
from gym_cv2x.mobility.replay import Replay, windows_available
from gym_cv2x.mobility.spread import thin_reach_m
from gym_cv2x.mobility.stations import WithStations, check_stations, station_ids
from gym_cv2x.mobility.traffic import Traffic
from gym_cv2x.mobility.urban import Urban
from gym_cv2x.traces import Trace, load_trace

DEFAULT_DURATION_S = 40.0
MAX_DRIVEN_AHEAD_S = 3600.0
MAX_AUTO_EXACT_VEHICLES = 1000
MAX_EXACT_VEHICLES = 10_000
MAX_NAMED = 1_000_000  # vehicles in a list of ids
TRAFFIC_FIELDS = ("n_vehicles", "density_per_km2", "density_per_km", "speed_kmh")


class BuiltIn(NamedTuple):
    """How to make a scenario's traffic, and its values for the traffic fields that it uses."""

    traffic: Callable[[Config, int], Traffic]
    defaults: dict[str, float]


_CITY = {"density_per_km2": 145, "speed_kmh": 50}
SCENARIOS = {
    "urban": BuiltIn(Urban, {"n_vehicles": 200, **_CITY}),
    "highway": BuiltIn(Highway, {"n_vehicles": 200, "density_per_km": 100, "speed_kmh": 70}),
    "paper": BuiltIn(Urban, {"n_vehicles": 3000, **_CITY}),
    # TR 36.885 A.1.2: 3 × 3 blocks, with 2.5 s between the vehicles of a lane.
    "manhattan": BuiltIn(Manhattan, {"n_vehicles": 590, "density_per_km2": 606, "speed_kmh": 60}),
}


@dataclasses.dataclass(frozen=True)
class Scenario:
    """Everything about an episode but its seed and its policies."""

    name: str
    config: Config  # with the scenario's own values filled in
    trace: Trace | None
    n_radios: int  # rows of every per-vehicle array: the most equipped vehicles, and stations
    buildings: Buildings | None = None  # in the traffic's metres
    start_s: float | None = None  # when the warm-up begins, on the traffic's clock
    task: Task | None = None  # that it was made from
    task_changes: tuple[str, ...] = ()  # the keywords in which it differs from that
    # Under a task with several densities, the scenario of each. A run is an episode of every one.
    densities: tuple["Scenario", ...] = ()

    @functools.cached_property
    def warmup_windows(self) -> int:
        """At least one, since nobody can decide before having sensed."""
        return _warmup_windows(self.config)

    @property
    def measured_windows(self) -> int:
        assert self.config.duration_s is not None
        return self.config.windows_in(self.config.duration_s)

    @functools.cached_property
    def windows(self) -> int:
        return self.warmup_windows + self.measured_windows

    @property
    def fleets(self) -> int:
        """In one episode. Only a `SeveralFleets` has more than one."""
        return 1

    @property
    def windows_of_a_run(self) -> int:
        return self.windows * max(1, len(self.densities))

    def of_episode(self, seed: int) -> "Scenario":
        """An env's episodes take the densities in turn."""
        return self.densities[seed % len(self.densities)] if self.densities else self

    def refuse_several_densities(self, what: str) -> None:
        if self.task and self.densities:
            (name,) = self.task.densities[0]
            values = ", ".join(f"{each[name]:g}" for each in self.task.densities)
            raise InputError(
                f"{what} is of one episode, and the task {self.task.name} runs three. Name one: "
                f"give {name} one of {values}."
            )

    @property
    def has_exact_channel(self) -> bool:
        """Whether every link is computed, or only the near ones and a far field."""
        config = self.config
        if config.channel != "auto":
            return config.channel == "exact"
        is_small = self.n_radios <= MAX_AUTO_EXACT_VEHICLES
        if is_small or config.sensing == "gated_senders" or _far_field_errs(config):
            return True
        return self.thin_reach_m > 0 and self.n_radios <= MAX_EXACT_VEHICLES

    @functools.cached_property
    def thin_reach_m(self) -> float:
        """How far `channel="auto"` computes every link because the traffic is thin; else 0."""
        if self.config.channel != "auto" or self.n_radios <= MAX_AUTO_EXACT_VEHICLES:
            return 0.0
        if _needs_every_link(self.config) or not self.config.traits.has_resources:
            return 0.0
        if self.trace is not None and self.buildings is not None:  # which hide distant senders
            return 0.0
        return thin_reach_m(self.config, self.trace, self.n_radios)

    def describe_buildings(self) -> dict[str, Any] | None:
        """As results store them. A scenario's own follow from its config, and are left out."""
        if self.buildings is None or (self.trace is None and self.name == "manhattan"):
            return None
        buildings = self.buildings
        return {"name": buildings.name, "count": len(buildings), "sha256": buildings.sha256}

    def starting_at(self, start_s: Any) -> "Scenario":
        """The same, with its start given instead of drawn."""
        earliest_s, latest_s = 0.0, MAX_DRIVEN_AHEAD_S
        if self.trace is not None:
            spare_windows = windows_available(self.trace, self.config) - self.windows
            earliest_s = self.trace.start_s
            latest_s = round(earliest_s + spare_windows * self.config.window_s, 6)
        start_s = checked_number("start_s", start_s, earliest_s, latest_s)
        return dataclasses.replace(self, start_s=start_s)

    def traffic(self, seed: int) -> Traffic:
        """The equipped vehicles of one episode, and then any stations."""
        everyone = (
            SCENARIOS[self.name].traffic(self.config, seed)
            if self.trace is None
            else Replay(self.trace, self.config, self.windows, seed, self.start_s)
        )
        if self.trace is None and self.start_s:
            for _ in range(self.config.windows_in(self.start_s)):
                everyone.next_windows(1)
        rows = self.n_radios - len(self.station_ids)
        if self.config.equipped_share < 1 or everyone.n_vehicles != rows:
            everyone = _Equipped(everyone, self._equipped(everyone.n_vehicles, seed), rows)
        return WithStations(everyone, self.config.vehicle_classes) if self.station_ids else everyone

    def radios(self, seed: int) -> membership.Radios:
        """The class of each row in one episode, and what follows from it."""
        is_plain = self.config.classes is None and self.config.drop is None
        ids, drop = [] if is_plain else self._moving_ids(seed), self.config.drop
        named = np.array([self.named_members.get(each, 0) for each in ids], np.int64)
        vehicle_types = np.full(len(ids), membership.NO_TYPE)
        if drop is not None:
            vehicle_types = drops.types_in(drop, self.config.n_vehicles or 0)[list(map(int, ids))]
        return membership.radios_of(self.config, named, vehicle_types, self.n_radios, seed)

    @functools.cached_property
    def named_members(self) -> dict[str, int]:
        """By id, the index of the class of those vehicles that no draw decides."""
        types = list(self.trace.types if self.trace else ())
        if self.config.drop is not None:
            numbers = drops.types_in(self.config.drop, self.config.n_vehicles or 0)
            types = [VEHICLE_TYPES[number].name for number in numbers]
        ids = self.all_ids()[: -len(self.station_ids) or None]
        return membership.named_members(self.config.vehicle_classes, ids, types)

    def addressees(self, seed: int) -> groups.Addressees:
        """Whom each row's packets are for, in one episode."""
        rows = (self.vehicle_ids(seed), self.radios(seed).vehicle_class)
        return groups.addressees_of(self.config.vehicle_classes, self._named_in_order(), *rows)

    def _named_in_order(self) -> list[list[str]]:
        """For each class, the members that no draw decides."""
        named, ids = self.named_members, self.all_ids()
        return [
            list(kind.ids or (each for each in ids if named.get(each) == index))
            for index, kind in enumerate(self.config.vehicle_classes.values())
        ]

    def members_in_trace(self) -> dict[str, list[int]]:
        """By class, the trace's vehicles that it names. A trace's digest covers no ids or types."""
        names, found = list(self.config.vehicle_classes), collections.defaultdict(list)
        for number, each in enumerate(self.trace.ids if self.trace and self.config.classes else ()):
            if each in self.named_members:
                found[names[self.named_members[each]]].append(number)
        return dict(found)

    @functools.cached_property
    def station_ids(self) -> list[str]:
        return station_ids(self.config.vehicle_classes)

    def vehicle_ids(self, seed: int) -> list[str]:
        """By row, up to the last that is ever present: ids or numbers, and then stations."""
        ids = self._moving_ids(seed)
        empty_rows = self.n_radios - len(self.station_ids) - len(ids) if self.station_ids else 0
        return [*ids, *[""] * empty_rows, *self.station_ids]

    def _moving_ids(self, seed: int) -> list[str]:
        if self.trace is None:
            return [str(number) for number in self._equipped(self.config.n_vehicles or 0, seed)]
        vehicles = Replay(self.trace, self.config, self.windows, seed, self.start_s).vehicles
        return [
            self.trace.ids[vehicle] for vehicle in vehicles[self._equipped(len(vehicles), seed)]
        ]

    def checked_ids(self, name: str, given: Any) -> list[str]:
        """Some vehicles that a user names: by their ids in the trace, or by their numbers."""
        is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
        named = list(itertools.islice(given, MAX_NAMED + 1)) if is_list else [given]
        if not 1 <= len(named) <= MAX_NAMED:
            raise InputError(f"{name} must list from 1 to {MAX_NAMED:,} vehicles.")
        known = set(self.all_ids())
        for each in named:
            is_id = isinstance(each, str | int | np.integer) and not isinstance(each, bool)
            if not is_id or str(each) not in known:
                ids = f"numbered from 0 to {(self.config.n_vehicles or 0) - 1}"
                ids = ids if self.trace is None else f"named as in the trace, like {min(known)!r}"
                raise InputError(f"{name} lists {each!r}, but the vehicles are {ids}.")
        return sorted(set(map(str, named)))

    def all_ids(self) -> Sequence[str]:
        """Of every vehicle that some episode may hold."""
        if self.trace is None:
            return [*map(str, range(self.config.n_vehicles or 0)), *self.station_ids]
        return [*self.trace.ids, *self.station_ids]

    def flags_of(self, ids: Iterable[str], seed: int) -> np.ndarray:
        """[vehicle]: whether it is one of these, in the episode of that seed."""
        wanted, flags, in_episode = set(ids), np.zeros(self.n_radios, bool), self.vehicle_ids(seed)
        flags[: len(in_episode)] = [each in wanted for each in in_episode]
        return flags

    def _equipped(self, vehicles: int, seed: int) -> np.ndarray:
        shuffled = generator(seed, Stream.EQUIPMENT).permutation(vehicles)
        return np.sort(shuffled[: round(self.config.equipped_share * vehicles)])


class _Equipped:
    """Some of the vehicles, then rows that are never present."""

    def __init__(self, everyone: Traffic, equipped: np.ndarray, rows: int) -> None:
        self._everyone, self._equipped = everyone, equipped
        self.n_vehicles, self.bounds_m, self.wraps = rows, everyone.bounds_m, everyone.wraps
        self.aspect, self.streets_m = everyone.aspect, everyone.streets_m

    def next_windows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        all_positions_m, all_present = self._everyone.next_windows(count)
        positions_m = np.zeros((count, self.n_vehicles, 2))
        present = np.zeros((count, self.n_vehicles), bool)
        positions_m[:, : len(self._equipped)] = all_positions_m[:, self._equipped]
        present[:, : len(self._equipped)] = all_present[:, self._equipped]
        return positions_m, present


def make_scenario(
    name: str | None,
    trace: Any,
    fields: Mapping[str, Any],
    buildings: Any = None,
    task: Task | None = None,
) -> Scenario:
    """The scenario that the keywords of `gym.make` or `compare` describe."""
    if task is not None:
        return _of_task(task, name, trace, fields, buildings)
    is_manhattan = isinstance(name, str) and name == "manhattan"
    config = make_config({"path_loss": "tr36885_urban", **fields} if is_manhattan else fields)
    if config.drop is not None and (name != "highway" or trace is not None):
        raise InputError("drop applies only to scenario 'highway'.")
    if trace is None:
        name = "urban" if name is None else name
        if not isinstance(name, str) or name not in SCENARIOS:
            raise unknown_name("scenario", name, SCENARIOS)
        defaults = SCENARIOS[name].defaults
        if config.drop is not None:  # which sets the density, and for B the speeds too
            speed = {} if config.drop == "B" else {"speed_kmh": drops.DEFAULT_SPEED_KMH}
            defaults = {"n_vehicles": defaults["n_vehicles"], **speed}
        config = _with_traffic_fields(config, defaults, f"scenario {name!r}")
        config = config.replace(duration_s=config.duration_s or DEFAULT_DURATION_S)
        vehicles = config.n_vehicles or 0
    elif name is not None:
        raise InputError("Give a scenario or a trace, not both.")
    else:
        config = _with_traffic_fields(config, {}, "a trace (equipped_share thins its traffic)")
        trace = load_trace(trace)
        name, windows = trace.name, _windows_to_replay(trace, config)
        config = config.replace(duration_s=round(windows * config.window_s, 9), wrap_around=False)
        vehicles = trace.most_vehicles_within((_warmup_windows(config) + windows) * config.window_s)
    n_radios = max(1, round(config.equipped_share * vehicles)) + len(
        station_ids(config.vehicle_classes)
    )
    scenario = Scenario(name, config, trace, n_radios)
    _check_size(scenario)
    _check_classes(scenario)
    return dataclasses.replace(scenario, buildings=_buildings_of(scenario, buildings))


def _of_task(
    task: Task, name: str | None, trace: Any, fields: Mapping[str, Any], buildings: Any
) -> Scenario:
    """Other traffic replaces the task's own, with all of its traffic fields and its densities."""
    name = task.scenario if name is None and trace is None else name
    dropped = () if name == task.scenario else (*TRAFFIC_FIELDS, "drop")
    of_drop = ("density_per_km", "speed_kmh") if fields.get("drop") else ()
    kept = {key: value for key, value in task.fields.items() if key not in (*dropped, *of_drop)}
    scenario = make_scenario(name, trace, kept | dict(fields), buildings)
    frozen = make_scenario(task.scenario, None, task.fields).config
    changes = [key for key in fields if getattr(scenario.config, key) != getattr(frozen, key)]
    changes += ["scenario" if trace is None else "trace"] * bool(dropped)
    changes += ["buildings"] * (buildings is not None)
    fixed = fields.keys() & {key for density in task.densities for key in density}
    named = dataclasses.replace(scenario, task=task, task_changes=tuple(sorted({*changes, *fixed})))
    if dropped or fixed or "drop" in changes:
        return named
    others = (
        make_scenario(name, trace, kept | {**each, **fields}, buildings) for each in task.densities
    )
    densities = (
        dataclasses.replace(each, task=task, task_changes=named.task_changes) for each in others
    )
    return dataclasses.replace(named, densities=tuple(densities))


def _buildings_of(scenario: Scenario, given: Any) -> Buildings | None:
    config, is_manhattan = scenario.config, scenario.trace is None and scenario.name == "manhattan"
    if config.path_loss == "tr36885_urban" and not is_manhattan:
        raise InputError(
            "path_loss='tr36885_urban' measures its way round the corners of scenario 'manhattan'. "
            "For other streets use 'tr37885_urban'."
        )
    if given is None and not is_manhattan:
        for name in ("nlos_shadowing_std_db", "retrace_m"):
            if getattr(config, name) != getattr(Config, name):
                raise InputError(f"{name} has no meaning without buildings.")
        return None
    if not config.has_nlos:
        raise InputError(
            f"path_loss={str(config.path_loss)!r} ignores buildings, and there are some. "
            "Use 'tr37885_urban', or a function of the distance and the state."
        )
    from gym_cv2x.maps import placing  # Shapely is slow to import

    if is_manhattan:
        if given is not None:
            raise InputError("Scenario 'manhattan' has buildings of its own.")
        return placing.blocks(block_corners_m(config))
    if scenario.trace is None:
        return placing.near(load_buildings(given), scenario.traffic(0).bounds_m)
    return placing.placed_on(load_buildings(given), scenario.trace)


def _far_field_errs(config: Config) -> bool:
    """Where benchmarks/README.md does not show it to be within 0.3 pp for greedy."""
    is_on_streets = config.path_loss in ("tr36885_urban", "tr37885_highway")
    misleads_greedy = is_on_streets or config.shadowing_driver == "link_length"
    return (misleads_greedy and config.traits.has_resources) or _needs_every_link(config)


def _needs_every_link(config: Config) -> bool:
    """The far field knows no fading, no other antenna and no higher power than the config's."""
    classes = config.vehicle_classes.values()
    has_heights = any(kind.antenna_height_m or kind.vehicle_type for kind in classes)
    is_unlike = any(kind.jams or kind.tx_power_dbm is not None for kind in classes)
    is_louder = config.loudest_dbm > config.tx_power_dbm
    return bool(
        config.drop
        or config.fading_std_db
        or has_heights
        or is_louder
        or (is_unlike and not config.traits.has_packet_traffic)
    )


def _check_classes(scenario: Scenario) -> None:
    config = scenario.config
    if config.channel == "far_field" and _needs_every_link(config):
        raise InputError(
            "The far field cannot take a drop, fading, antenna heights or powers above "
            "tx_power_dbm, nor on the paper's protocol other powers or jammers. "
            "Use channel='exact'."
        )
    if config.classes is None and config.drop is None:
        return
    _ = scenario.named_members  # which checks them
    radios = scenario.radios(0)
    if config.has_addressees:
        groups.check_addressees(config.vehicle_classes, scenario.named_members, scenario.all_ids())
    if scenario.station_ids:
        bounds_m = (
            scenario.trace.extent_m
            if scenario.trace
            else SCENARIOS[scenario.name].traffic(config, 0).bounds_m
        )
        check_stations(config.vehicle_classes, bounds_m, config.awareness_m)
    if scenario.trace is None:  # on a trace it depends on the episode
        membership.warn_of_empty_classes(radios)
    heights_m = radios.antenna_height_m
    if config.path_loss in ("winner_b1", "tr36885_urban") and (heights_m < 1.1).any():
        raise InputError(
            f"WINNER+ B1 counts antenna heights from 1 m above the ground, and one is at "
            f"{np.nanmin(heights_m):g} m. Use path_loss='tr37885_highway' or 'tr37885_urban'."
        )
    is_given = any(
        kind.antenna_height_m or kind.vehicle_type for kind in config.vehicle_classes.values()
    )
    if is_given and not config.heeds_antenna_heights:
        warn_user(
            "Antenna heights have no effect except under WINNER+ B1 and TR 37.885's blockage."
        )


def _warmup_windows(config: Config) -> int:
    return max(1, config.windows_in(config.warmup_s))


def _with_traffic_fields(config: Config, defaults: Mapping[str, float], source: str) -> Config:
    given = [field for field in TRAFFIC_FIELDS if getattr(config, field) is not None]
    for field in given:
        if field not in defaults:
            others = f" It takes {', '.join(defaults)}." if defaults else ""
            raise InputError(f"{field} does not apply to {source}.{others}")
    return config.replace(**{field: defaults[field] for field in defaults if field not in given})


def _windows_to_replay(trace: Trace, config: Config) -> int:
    available = windows_available(trace, config) - _warmup_windows(config)
    wanted = config.windows_in(config.duration_s or DEFAULT_DURATION_S)
    if available < (wanted if config.duration_s else 1):
        duration = f"duration_s={config.duration_s:g}" if config.duration_s else "one window"
        raise InputError(
            f"The trace {trace.name} lasts {trace.end_s - trace.start_s:g} s: too short for "
            f"warmup_s={config.warmup_s:g} and {duration}."
        )
    return min(wanted, available)


def _check_size(scenario: Scenario) -> None:
    n_radios, config = scenario.n_radios, scenario.config
    limit, reason = config.most_vehicles
    if n_radios > limit:
        raise InputError(
            f"An episode would hold {n_radios:,} equipped vehicles; the limit is {limit:,} {reason}"
        )
    if scenario.has_exact_channel and n_radios > MAX_EXACT_VEHICLES:
        why = (
            " Under this radio model the far field holds for K = 30, but errs by several points "
            "for a policy that herds. To accept that, set channel='far_field'."
        ) * (config.channel == "auto" and _far_field_errs(config) and not _needs_every_link(config))
        raise InputError(
            f"The exact channel takes at most {MAX_EXACT_VEHICLES:,} vehicles, not {n_radios:,}."
            f"{why}"
        )
