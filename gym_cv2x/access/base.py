"""What every protocol offers. Nothing outside `access/` and `config/` asks which one is running."""

import abc
import functools
import inspect
from collections.abc import Collection
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from gym_cv2x.access.ages import Ages
from gym_cv2x.access.events import LinkDetails, Links, Outcome, Transmissions
from gym_cv2x.access.neighbours import NeighbourKeeper
from gym_cv2x.access.standard import DEFAULT_PERCENT, DEFAULT_RSRP_DBM
from gym_cv2x.access.tally import TallyRequest
from gym_cv2x.access.totals import Counter
from gym_cv2x.channel.channel import Channel
from gym_cv2x.config import Config
from gym_cv2x.kernels.streams import Stream, generator, stream_key

SILENT = -1  # in place of a subchannel
# For `switch_on`, beside the names of sensors:
TRANSMISSIONS, LINK_DETAILS, NEIGHBOUR_TABLES = "transmissions", "link_details", "neighbour_tables"


class Rule(NamedTuple):
    """A way of choosing that the kernels follow by themselves. `Rule()` is the standard's."""

    k: int = 0  # among this many quietest; 0 for the standard's procedure
    keep: float = 0.0  # the probability of keeping the resource
    rsrp_dbm: float | None = DEFAULT_RSRP_DBM  # the first threshold; None excludes nothing by it
    percent: int = DEFAULT_PERCENT
    setting: int = 0  # its index in `Config.settings`
    congestion_control: str | None = None  # its own: one of those that a config names


class RunAhead(NamedTuple):
    """Lets `advance` go on through stops at which only vehicles that follow a rule are due."""

    most_windows: int
    watched: int  # the vehicle whose reservation's end, or departure, it must stop for
    rule: Rule
    rng: np.random.Generator


class SensorTable(NamedTuple):
    """The readings of many sensors, where a protocol takes them together. They are float32."""

    by_resource: np.ndarray  # [sensor, vehicle, resource]
    by_vehicle: np.ndarray  # [sensor, vehicle]


OwnAccess = TypeVar("OwnAccess", bound="Access")


class Sensors(Generic[OwnAccess]):
    """What some present vehicles measure at one stop. Each public method is a sensor.

    A sensor gives an array with a row for each vehicle, and most have a column for each resource.
    The features of `observe/features.py` are made of them.
    """

    table: SensorTable | None = None
    by_resource: ClassVar[tuple[str, ...]] = ()  # the sensors in that, in its order
    by_vehicle: ClassVar[tuple[str, ...]] = ()

    def __init__(self, access: OwnAccess, vehicles: np.ndarray) -> None:
        self._access, self._vehicles = access, vehicles

    def speed_mps(self) -> np.ndarray:
        return self._access.channel.speeds_mps(self._vehicles)


class Access(abc.ABC):
    """One episode of a protocol on a channel. It knows nothing of Gymnasium or of policies.

    Call `advance`, read what you need, `apply` an action for each vehicle in `due`, and repeat.
    Vehicles are row numbers. Powers are multiples of the noise, and do not include it. An action is
    (the index of a setting in `Config.settings`) × `Config.resources` + a resource.

    Attributes:
        window: The 100 ms that it is in, from 0.
        is_window_over: Whether `advance` stopped at their end.
        due: The vehicles that must choose now, in order.
        choices: [(MADE, KEPT, REPLACED), vehicle]: the choices so far.
        period_resources: How many values `subchannel` can take.
        is_stepped: Set it, before the first window, where a learner steps the episode. Its many
            small windows repay more compiling, and it may look at any vehicle's sensing.
        tie_key: Of the draws that order resources of equal power.
        ticks_per_window: A *tick* is the protocol's unit for the arrival of packets.
        neighbours: The vehicles' neighbour tables. None until switched on.
        ages: Of the senders' information. None until a tally asks for them.
    """

    sensors: ClassVar[type[Sensors]]
    totals_offered: ClassVar[frozenset[str]]  # the names of `Counter.totals`
    outcomes: ClassVar[tuple[Outcome, ...]]
    # Whether leave to keep changes what a vehicle's last packet announces, even if it then moves.
    announces_leave_to_keep: ClassVar[bool] = False
    can_plan: ClassVar[bool] = False  # whether it has `best_actions`

    choices: np.ndarray
    period_resources: int
    ticks_per_window: int
    neighbours: NeighbourKeeper | None = None
    ages: Ages | None = None

    def __init__(self, channel: Channel) -> None:
        self.channel, self.scenario = channel, channel.scenario
        self.config, self.radios = channel.scenario.config, channel.radios
        self.window, self.is_window_over, self.is_stepped = -1, True, False
        self.due = np.zeros(0, np.int64)
        self.tie_key = stream_key(channel.seed, Stream.TIES)

    @classmethod
    @functools.cache
    def sensors_offered(cls) -> frozenset[str]:
        methods = inspect.getmembers(cls.sensors, inspect.isfunction)
        return frozenset(name for name, _ in methods if not name.startswith("_"))

    @classmethod
    def switches_lacking(cls, config: Config) -> dict[str, str]:
        """Those of its sensors that are off under this config, and what would switch each on."""
        return {}

    @classmethod
    @abc.abstractmethod
    def packets_per_s(
        cls, config: Config, speeds_mps: np.ndarray, classes: np.ndarray
    ) -> np.ndarray:
        """About how many each vehicle that has packets sends, by its speed and its class."""

    # Time.

    @abc.abstractmethod
    def advance(self, ahead: RunAhead | None = None) -> None:
        """Run to the next stop: a window's end, or the last moment at which the due can choose."""

    @property
    @abc.abstractmethod
    def moment(self) -> int:
        """A number for this stop, which grows with each."""

    @property
    @abc.abstractmethod
    def elapsed_windows(self) -> float:
        """The time so far."""

    @abc.abstractmethod
    def choice_ticks(self, vehicles: np.ndarray) -> np.ndarray:
        """When each has become due, or else the moment at which it could now."""

    # Each vehicle's state.

    @property
    def present(self) -> np.ndarray:
        return self.channel.present

    @property
    def positions_m(self) -> np.ndarray:
        """[vehicle, 2], in the traffic's coordinates; NaN where absent. The array is new."""
        return np.where(self.present[:, None], self.channel.positions_m, np.nan)

    def class_names(self, vehicles: np.ndarray) -> np.ndarray:
        return np.take(self.radios.names, self.radios.vehicle_class[vehicles])

    @property
    @abc.abstractmethod
    def holding(self) -> np.ndarray:
        """[vehicle]: whether its reservation is running. The array is the caller's."""

    @property
    @abc.abstractmethod
    def subchannel(self) -> np.ndarray:
        """[vehicle]: where in its period it sends, below `period_resources`; or `SILENT`."""

    @property
    @abc.abstractmethod
    def held_windows(self) -> np.ndarray:
        """[vehicle]: how long it has been there, through any keeping."""

    @property
    @abc.abstractmethod
    def remaining_share(self) -> np.ndarray:
        """[vehicle]: what is left of its reservation, over the longest that there is."""

    # Decisions.

    @abc.abstractmethod
    def own(self, vehicles: np.ndarray) -> np.ndarray:
        """The resource that each due vehicle could keep, or −1."""

    @abc.abstractmethod
    def are_new(self, vehicles: np.ndarray) -> np.ndarray:
        """Whether each has made no choice since it arrived."""

    @abc.abstractmethod
    def allowed(self, vehicles: np.ndarray, allow_keep: bool) -> np.ndarray:
        """[vehicle, resource]: those that it sensed and, with `allow_keep`, its own."""

    @abc.abstractmethod
    def apply(self, vehicles: np.ndarray, actions: np.ndarray, allow_keep: bool) -> np.ndarray:
        """Start reservations for due vehicles. Returns whose was forbidden, and drawn instead."""

    @abc.abstractmethod
    def apply_rule(self, vehicles: np.ndarray, rule: Rule, rng: np.random.Generator) -> None:
        """The same, with the actions that a rule chooses."""

    def delegate(self, vehicles: np.ndarray, rule: Rule | None) -> None:  # noqa: B027
        """Say that these flagged vehicles follow a rule from now on; None takes that back.

        A protocol may then serve them without a stop, so that they are never due. Each chooses as
        it would through `apply_rule`.
        """

    def best_actions(
        self, vehicles: np.ndarray, settings: np.ndarray, allow_keep: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """For each due vehicle in turn, the action with which the fleet decodes most links.

        Each action has that vehicle's one of `settings`, which are 0 where there are no choices.
        """
        raise NotImplementedError

    # What vehicles measure.

    @abc.abstractmethod
    def switch_on(self, needs: Collection[str]) -> None:
        """From now on, keep what these sensors need, and the other things that are named above."""

    def sense(self, vehicles: np.ndarray) -> Sensors:
        return self.sensors(self, vehicles)

    @functools.cached_property
    def features_rng(self) -> np.random.Generator:
        """For features that draw, such as an error of measurement."""
        return generator(self.channel.seed, Stream.FEATURES)

    @abc.abstractmethod
    def reserved_resources(
        self, now_ticks: np.ndarray, arrival_ticks: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        """For entries of a neighbour table: the resource on which each sender is to be expected,
        as a vehicle that chooses at that moment numbers it; or −1."""

    def spectrum_of(self, vehicle: int) -> np.ndarray:
        """The power that it last sensed on each of `period_resources`; infinite where it sent.

        Only a protocol that has resources has it.
        """
        raise NotImplementedError

    # What happened.

    @abc.abstractmethod
    def start_tally(self, request: TallyRequest) -> np.ndarray:
        """[row, vehicle], which each `advance` adds to, from zero. Clear what you have read."""

    @abc.abstractmethod
    def step_links(self) -> tuple[np.ndarray, np.ndarray]:
        """[vehicle] of the tally's pairs and decoded links, in the last `advance` alone."""

    @abc.abstractmethod
    def window_totals(self) -> tuple[int, int]:
        """At a window's end: the links of the packets that ended in it, and the decoded ones."""

    @abc.abstractmethod
    def window_links(self) -> list[Links]:
        """Of the packets that ended in the last whole window, in one batch or more."""

    @abc.abstractmethod
    def detailed_links(self) -> list[tuple[Links, LinkDetails]]:
        """At a window's end: `window_links`, and their details. They must have been switched on."""

    @abc.abstractmethod
    def transmissions(self) -> Transmissions:
        """Those of this window so far. Switch them on first, and ask before the due choose."""

    @abc.abstractmethod
    def counter(self, needs: Collection[str]) -> Counter:
        """A new one, for these of `totals_offered`."""
