"""802.11p as an `Access`: the Python around the loop of `loop.py`."""

from collections.abc import Collection

import numpy as np

from gym_cv2x.access.ages import forget_senders
from gym_cv2x.access.base import LINK_DETAILS, NEIGHBOUR_TABLES, SILENT, Rule, RunAhead
from gym_cv2x.access.csma.loop import CsmaState, run_events
from gym_cv2x.access.csma.sensors import CsmaSensors
from gym_cv2x.access.csma.settings import Settings
from gym_cv2x.access.csma.state import US_PER_MS, WINDOW_US, new_network, rules_of, sizes_of
from gym_cv2x.access.csma.windows import loud_us, on_new_tiles, start_window
from gym_cv2x.access.events import Outcome, Transmissions
from gym_cv2x.access.neighbours import NeighbourKeeper, no_tables
from gym_cv2x.access.packets.access import PacketAccess
from gym_cv2x.access.packets.arrivals import cams_per_s
from gym_cv2x.access.packets.channel_view import view_of
from gym_cv2x.access.tally import MADE
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.far_field import by_sender
from gym_cv2x.channel.tiles import draw_keys_of
from gym_cv2x.config import Config
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.kernels.compiling import Fields
from gym_cv2x.kernels.streams import Stream, generator, stream_key

_NO_TABLES = tuple(no_tables())
_J2945_SHORTEST_GAP_MS = 95


class CsmaAccess(PacketAccess):
    """It stops only at a window's end. A vehicle is due there once in each decision interval, and
    its *reservation* is the time until it is due again. There is one resource: the channel.

    Attributes:
        busy_ratios: [vehicle], in the last whole window.
    """

    sensors = CsmaSensors
    outcomes = tuple(Outcome)
    period_resources = band_subchannels = 1

    def __init__(self, channel: Channel) -> None:
        config, vehicles = channel.scenario.config, channel.scenario.n_radios
        gap_ms = min(
            _J2945_SHORTEST_GAP_MS, *(kind.shortest_gap_ms for kind in config.station_kinds)
        )
        most_packets = WINDOW_MS // gap_ms + 3  # with the two that the window before may leave
        self._rules, self._network = (
            rules_of(config, channel.seed),
            new_network(channel, most_packets),
        )
        super().__init__(channel, US_PER_MS, self._network.packets, most_packets)
        self.stations, self.sizes = self._network.stations, sizes_of(config)
        self._settings = Settings(channel, self.stations, self._rules)
        self.choices, self.busy_ratios = np.zeros((3, vehicles), np.int64), np.zeros(vehicles)
        self._decoding_key = stream_key(channel.seed, Stream.DECODING)
        self._interval_windows = config.decision_interval_ms // WINDOW_MS
        # Those there from the start choose at different times.
        self._due_window = generator(channel.seed, Stream.TIMERS).integers(
            self._interval_windows, size=vehicles
        )
        self._holding, self._has_chosen, self._is_delegated = np.zeros((3, vehicles), bool)
        self._state: Fields = ()

    @classmethod
    def packets_per_s(
        cls, config: Config, speeds_mps: np.ndarray, classes: np.ndarray
    ) -> np.ndarray:
        per_s = np.array([1000 / kind.settings[0].rri_ms for kind in config.station_kinds])
        sends_cams = np.array([kind.packets == "cam" for kind in config.station_kinds])
        return np.where(sends_cams[classes], cams_per_s(speeds_mps), per_s[classes])

    def advance(self, ahead: RunAhead | None = None) -> None:
        """It needs no `ahead`: a window takes far longer than the stop after it."""
        self._start_window()
        run_events(self._state, self.window)
        self.busy_ratios = loud_us(self._network, self._tiles.place) / WINDOW_US
        is_due = self._holding & (self._due_window == self.window)
        self._begin(np.flatnonzero(is_due & self._is_delegated))
        self.due = np.flatnonzero(is_due & ~self._is_delegated)
        self._holding[self.due] = False

    @property
    def moment(self) -> int:
        return (self.window + 1) * WINDOW_US

    def choice_ticks(self, vehicles: np.ndarray) -> np.ndarray:
        return np.full(len(vehicles), self.moment)

    @property
    def holding(self) -> np.ndarray:
        return self._holding.copy()

    @property
    def subchannel(self) -> np.ndarray:
        return np.where(self.present & self.radios.sends, 0, SILENT)

    @property
    def setting(self) -> np.ndarray:
        """[vehicle]: its index in `Config.settings`."""
        return self._settings.chosen

    @property
    def held_windows(self) -> np.ndarray:
        return (self._interval_windows - (self._due_window - self.window)) * self._has_chosen

    @property
    def remaining_share(self) -> np.ndarray:
        return (self._due_window - self.window) / self._interval_windows * self._holding

    def own(self, vehicles: np.ndarray) -> np.ndarray:
        return np.full(len(vehicles), -1)

    def are_new(self, vehicles: np.ndarray) -> np.ndarray:
        return np.asarray(~self._has_chosen[vehicles])

    def allowed(self, vehicles: np.ndarray, allow_keep: bool) -> np.ndarray:
        return np.ones((len(vehicles), 1), bool)

    def apply(self, vehicles: np.ndarray, actions: np.ndarray, allow_keep: bool) -> np.ndarray:
        self._settings.choose(vehicles, actions)
        self._begin(vehicles)
        return np.zeros(len(vehicles), bool)

    def apply_rule(self, vehicles: np.ndarray, rule: Rule, rng: np.random.Generator) -> None:
        self._settings.follow(vehicles, rule)
        self._begin(vehicles)

    def delegate(self, vehicles: np.ndarray, rule: Rule | None) -> None:
        self._is_delegated[vehicles] = rule is not None
        if rule is not None:
            self._settings.follow(vehicles, rule)

    def switch_on(self, needs: Collection[str]) -> None:
        """The transmissions are always kept."""
        self._notes_sinr |= LINK_DETAILS in needs  # from the next window on
        if NEIGHBOUR_TABLES in needs and self.neighbours is None:
            self.neighbours = NeighbourKeeper(self.channel, WINDOW_US, saves_lists=False)

    def reserved_resources(
        self, now_ticks: np.ndarray, arrival_ticks: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        return np.full(cells.shape, -1)

    def transmissions(self) -> Transmissions:
        frames = self._network.frames[: self._network.n_frames[0]]
        frames = frames[frames["start_us"] >= self._network.window_start_us]
        zeros = np.zeros(len(frames), np.int64)
        return Transmissions(
            sender=frames["sender"],
            arrival_ms=frames["arrival_us"] / US_PER_MS,
            start_ms=frames["start_us"] / US_PER_MS,
            copy=zeros,
            subchannel=zeros,
            width=zeros + 1,
            reserves=zeros.astype(bool),
            power_dbm=np.round(self.config.tx_power_dbm + 10 * np.log10(frames["power"]), 9),
            mcs=frames["mcs"],
            size_bytes=self.sizes[
                self.radios.vehicle_class[frames["sender"]], frames["size_index"]
            ],
        )

    @property
    def usage_sums(self) -> np.ndarray:
        return self._network.usage

    def busy_counts(self) -> np.ndarray:
        """In µs."""
        return np.rint([self.busy_ratios * WINDOW_US, np.full(len(self.stations), WINDOW_US)])

    def _begin(self, vehicles: np.ndarray) -> None:
        """Their next decision interval."""
        self._holding[vehicles] = self._has_chosen[vehicles] = True
        self._due_window[vehicles] = self.window + self._interval_windows
        self.stations["waited_us"][vehicles] = self.stations["packets_ended"][vehicles] = 0
        self.choices[MADE, vehicles] += 1

    def _start_window(self) -> None:
        channel = self.channel
        self.window += 1
        channel.advance_to(self.window)
        if self._settings.reads_neighbours:
            self.switch_on([NEIGHBOUR_TABLES])
        if channel.tiles is not self._tiles:
            self._fit_tiles()
        was_present, is_present = channel.last_move[1]
        newcomers = np.flatnonzero(is_present & ~was_present)
        self._holding &= is_present
        self._holding[newcomers], self._has_chosen[newcomers] = self.radios.sends[newcomers], False
        if self.window > 0:  # a later one listens for a window, and then chooses
            self._due_window[newcomers] = self.window
        if self.ages is not None:
            forget_senders(self.ages, newcomers)
        self._settings.start_window(newcomers, self.busy_ratios, self.neighbours)
        self._network = self._network._replace(window_start_us=self.window * WINDOW_US)
        if len(self._rules.inverse_thresholds) > 1:
            keys = draw_keys_of(self._tiles.vehicle, self._decoding_key, self.window)
            self._network = self._network._replace(draw_keys=keys)
        self._start_receptions()
        self._state = self._packed()
        start_window(self._state, self.window, *channel.last_move)

    def _fit_tiles(self) -> None:
        old_place, self._tiles = self._tiles.place, self.channel.tiles
        self._network = on_new_tiles(self._network, old_place, self._tiles)
        self._far_senders = by_sender(self.channel.far_field, len(self._tiles.vehicle), 1)
        self._make_room_for_blames()
        if self.neighbours is not None:
            self.neighbours.follow_tiles()

    def _pack_state(self) -> None:
        """Each window packs its own."""

    def _packed(self) -> Fields:
        has_tables = self.neighbours is not None  # which need every packet's links
        scoring = self._scoring._replace(only_sender=-1 if has_tables else self._only_sender)
        return tuple(
            CsmaState(
                rules=tuple(self._rules),
                network=tuple(self._network),
                channel_view=tuple(view_of(self.channel)),
                far_field=tuple(self.channel.far_field),
                far_senders=tuple(self._far_senders),
                receptions=tuple(self._receptions),
                scoring=tuple(scoring),
                neighbour_tables=_NO_TABLES
                if self.neighbours is None
                else tuple(self.neighbours.tables),
            )
        )
