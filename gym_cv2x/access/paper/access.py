"""The paper's protocol as an `Access`. `window_loop.py` has the order of a window."""

from collections.abc import Collection

import numpy as np

from gym_cv2x.access.ages import forget_senders, new_ages, restart_means
from gym_cv2x.access.base import NEIGHBOUR_TABLES, SILENT, Access, Rule, RunAhead
from gym_cv2x.access.events import LinkDetails, Links, Outcome, Transmissions, empty_links
from gym_cv2x.access.neighbours import NeighbourKeeper
from gym_cv2x.access.paper import window_loop
from gym_cv2x.access.paper.blame import add_destroyed, mark_overdue
from gym_cv2x.access.paper.counter import PaperCounter
from gym_cv2x.access.paper.decoding import Overheard, Signals, decode, overhear
from gym_cv2x.access.paper.heard import add_latencies, follow_ages, list_details
from gym_cv2x.access.paper.jamming import add_jamming, jammers_of
from gym_cv2x.access.paper.marks import list_marked, marks_for
from gym_cv2x.access.paper.placement import best_subchannels
from gym_cv2x.access.paper.receiver import Receiver
from gym_cv2x.access.paper.sensors import PaperSensors
from gym_cv2x.access.paper.spectrum import (
    add_to_history,
    add_up_spectrum,
    empty_spectrum,
    mean_of_history,
    sense_subchannels,
)
from gym_cv2x.access.paper.standard_choice import Procedure, choose_by_standard, draws_per_choice
from gym_cv2x.access.paper.timers import new_timers, reserve
from gym_cv2x.access.scales import watts
from gym_cv2x.access.silences import new_silences
from gym_cv2x.access.tally import DESTROYED_OVERDUE, LATENCY_S, OVERDUE, TALLY_ROWS, TallyRequest
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.thresholds import inverse_thresholds
from gym_cv2x.config import Config
from gym_cv2x.kernels.compiling import Fields
from gym_cv2x.kernels.lanes import LANES
from gym_cv2x.kernels.ranks import draw_among_lowest
from gym_cv2x.kernels.streams import Stream, stream_key

HISTORY_WINDOWS = 10  # the 1 s that TS 36.213 §14.1.1.6 senses for
_NO_HISTORY = np.zeros((0, HISTORY_WINDOWS, 0, LANES), np.float32)
_NOBODY = np.zeros(0, bool)


class PaperAccess(Access):
    """`advance` sends one whole window, and those whose reservation ends with it are then due.

    Attributes:
        chosen_rssi: [vehicle]: what it sensed where it last moved to. None until switched on.
    """

    sensors = PaperSensors
    totals_offered = frozenset({"links", "gaps", "busy", "packets"})
    outcomes = tuple(Outcome)[: Outcome.DROPPED]
    can_plan = True
    ticks_per_window = 1

    def __init__(self, channel: Channel) -> None:
        super().__init__(channel)
        config, vehicles = self.config, self.scenario.n_radios
        self.receiver, self._timers = (
            Receiver.of(config),
            new_timers(config, self.radios.sends, channel.seed),
        )
        self.choices, self.period_resources = self._timers.choices, config.subchannels
        self._inverse_thresholds = inverse_thresholds(config)
        self._decoding_key = stream_key(channel.seed, Stream.DECODING)
        self.spectrum = self._sensed = empty_spectrum(0, config.sub_bands, config.subchannels)
        self._tiles, self.marks = channel.tiles, marks_for(channel.tiles, config.sub_bands)
        self._links, self._decoded_window, self._listed_window = empty_links(vehicles, 0), -1, -1
        self._message_energy_j = config.sub_bands * config.subframe_s * watts(self.radios.power_dbm)
        jammers = jammers_of(config, self.radios)
        self._jammers = None if jammers is None else tuple(jammers)
        self._procedures: dict[Rule, Fields] = {}
        # Kept only once asked for: see `switch_on` and `start_tally`.
        self._history, self._tally = _NO_HISTORY, np.zeros((0, vehicles))
        self._request = TallyRequest(_NOBODY)
        self.chosen_rssi: np.ndarray | None = None
        self._silences: np.ndarray | None = None

    @classmethod
    def packets_per_s(
        cls, config: Config, speeds_mps: np.ndarray, classes: np.ndarray
    ) -> np.ndarray:
        return np.full(len(speeds_mps), 1 / config.window_s)

    def advance(self, ahead: RunAhead | None = None) -> None:
        channel = self.channel
        self.window += 1
        if channel.has_later_pass:  # which the loop does not run
            channel.advance_to(self.window)
        must_propagate = channel.move_to(self.window)
        if channel.tiles is not self._tiles:
            self._fit_tiles()
        states, curve = channel.states, self._curve
        is_plain = not channel.has_later_pass and self._jammers is None
        is_compiled = self.is_stepped and is_plain and states is None and curve is None
        stretch = window_loop.Stretch(self.window, channel.row, must_propagate)
        if ahead is None or not is_compiled or self._has_work_after_window:
            procedure, rng = None, None
        else:
            rule, within_tiling = ahead.rule, len(channel.track) - channel.row
            stretch = stretch._replace(
                most_windows=min(ahead.most_windows, within_tiling),
                watched=ahead.watched,
                k=rule.k,
                draws_per_choice=draws_per_choice(rule),
                may_keep=rule.keep > 0,
            )
            procedure, rng = None if rule.k else self._procedure(rule), ahead.rng
        send = window_loop.send_windows_compiled if is_compiled else window_loop.send_windows
        windows, self.due = send(
            tuple(stretch),
            self._motion,
            states,
            self._signals,
            curve,
            tuple(self._timers),
            self._bookkeeping,
            None if self.neighbours is None else tuple(self.neighbours.tables),
            self._jammers,
            procedure,
            rng,
        )
        channel.row += windows - 1
        channel.window = self.window = self.window + windows - 1
        if self.neighbours is not None or (len(self._tally) and self._request.only_sender < 0):
            self._decoded_window = self.window
        if self._has_work_after_window:
            self._work_after_window()

    @property
    def moment(self) -> int:
        return self.window

    @property
    def elapsed_windows(self) -> float:
        return self.window + 1

    def choice_ticks(self, vehicles: np.ndarray) -> np.ndarray:
        return np.full(len(vehicles), self.window + 1)

    @property
    def holding(self) -> np.ndarray:
        return np.asarray(self._timers.remaining_windows > 0)

    @property
    def subchannel(self) -> np.ndarray:
        return self._timers.subchannel

    @property
    def subframes(self) -> np.ndarray:
        """[vehicle, sub-band]: where it sent in this window, or `SILENT`."""
        return self._timers.subframes

    @property
    def held_windows(self) -> np.ndarray:
        return self._timers.held_windows

    @property
    def remaining_share(self) -> np.ndarray:
        return np.asarray(self._timers.remaining_windows / self._timers.longest_windows)

    def own(self, vehicles: np.ndarray) -> np.ndarray:
        return self.subframes[vehicles, 0]

    def are_new(self, vehicles: np.ndarray) -> np.ndarray:
        return np.asarray(self.subchannel[vehicles] == SILENT)

    def allowed(self, vehicles: np.ndarray, allow_keep: bool) -> np.ndarray:
        allowed = np.ones((len(vehicles), self.config.subchannels + 1), bool)  # SILENT is the last
        rows, sent = np.arange(len(vehicles)), self.subframes[vehicles]
        allowed[rows[:, None], sent] = False
        allowed[rows, sent[:, 0]] = allow_keep
        return np.ascontiguousarray(allowed[:, :-1])

    def apply(self, vehicles: np.ndarray, actions: np.ndarray, allow_keep: bool) -> np.ndarray:
        replaced = reserve(tuple(self._timers), self.window, vehicles, actions, allow_keep)
        if self.chosen_rssi is not None:
            moved = vehicles[self.held_windows[vehicles] == 0]
            power, _ = self.sensed_power(moved)
            self.chosen_rssi[moved] = power[np.arange(len(moved)), self.subchannel[moved]]
        return replaced

    def apply_rule(self, vehicles: np.ndarray, rule: Rule, rng: np.random.Generator) -> None:
        uniform = rng.random(len(vehicles) * draws_per_choice(rule))
        if rule.k:
            power, _ = self.sensed_power(vehicles)
            chosen = draw_among_lowest(power, rule.k, uniform.reshape(-1, 2))
        else:
            assert len(self._history), "switch on mean_power first"
            known = (self._signals, self._history, self.window, self.subframes, self.due)
            chosen = choose_by_standard(*known, vehicles, self._procedure(rule), uniform)
        self.apply(vehicles, chosen, rule.keep > 0)

    def best_actions(
        self, vehicles: np.ndarray, settings: np.ndarray, allow_keep: bool, rng: np.random.Generator
    ) -> np.ndarray:
        reserved = np.where(self.holding, self.subchannel, SILENT)
        reserved[vehicles] = SILENT
        allowed = self.allowed(vehicles, allow_keep)
        return best_subchannels(self.channel, self.receiver, reserved, vehicles, allowed, rng)

    def switch_on(self, needs: Collection[str]) -> None:
        vehicles = self.scenario.n_radios
        if ("recent_power" in needs or "mean_power" in needs) and not len(self._history):
            parts = -(-self.config.subchannels // LANES)
            self._history = np.full((vehicles, HISTORY_WINDOWS, parts, LANES), np.inf, np.float32)
        if "chosen_rssi" in needs and self.chosen_rssi is None:
            self.chosen_rssi = np.full(vehicles, np.inf, np.float32)
        if NEIGHBOUR_TABLES in needs and self.neighbours is None:
            self.neighbours = NeighbourKeeper(self.channel, 1, saves_lists=False)

    def reserved_resources(
        self, now_ticks: np.ndarray, arrival_ticks: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        return cells

    def sensed_power(self, vehicles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Equation (1) for present vehicles: power, infinite where unsensed, and where that is."""
        shape = (len(vehicles), self.config.subchannels)
        power, unsensed = np.empty(shape, np.float32), np.empty(shape, bool)
        sense_subchannels(tuple(self._sensed), self._tiles.place, vehicles, power, unsensed)
        if self.config.sensing == "gated_total":
            power[power < self.receiver.sensitivity] = 0
        return power, unsensed

    def spectrum_of(self, vehicle: int) -> np.ndarray:
        return np.asarray(self.sensed_power(np.array([vehicle]))[0][0])

    def history(self, vehicles: np.ndarray) -> np.ndarray:
        """Sensed power [vehicle, windows ago, subchannel], infinite where unsensed."""
        assert len(self._history), "switch on recent_power first"
        newest_first = (self.window - np.arange(HISTORY_WINDOWS)) % HISTORY_WINDOWS
        ring = self._history.reshape(*self._history.shape[:2], -1)
        return ring[vehicles[:, None], newest_first, : self.config.subchannels]

    def mean_power(self, vehicles: np.ndarray) -> np.ndarray:
        """The mean of `history` over the windows in which each subchannel was sensed."""
        assert len(self._history), "switch on mean_power first"
        parts = self._history.shape[2]
        means = np.empty((len(vehicles), parts, LANES), np.float32)
        mean_of_history(self._history, vehicles, self.window, means)
        return means.reshape(len(vehicles), parts * LANES)[:, : self.config.subchannels]

    def overhear(self, vehicles: np.ndarray, threshold_db: float | None = None) -> Overheard:
        """The sender that each vehicle decodes on each subchannel: as data, or at a threshold."""
        threshold, curve = self.receiver.sinr_threshold, self._curve
        if threshold_db is not None:
            threshold, curve = 10 ** (threshold_db / 10), None
        shape = (len(vehicles), self.config.subchannels)
        heard = tuple(np.empty(shape, kind) for kind in (np.int32, np.float32, np.float32))
        overhear(self._signals, threshold, curve, vehicles, heard)
        return Overheard(*heard)

    def start_tally(self, request: TallyRequest) -> np.ndarray:
        self._request, self._tally = request, np.zeros((TALLY_ROWS, self.scenario.n_radios))
        if request.long_silence_s is not None and self._silences is None:
            self._silences = new_silences(self.scenario.n_radios)
        if request.follows_ages:
            self.ages = self.ages or new_ages(self.scenario.n_radios)
            restart_means(self.ages, slice(None), self.elapsed_windows)
        return self._tally

    def step_links(self) -> tuple[np.ndarray, np.ndarray]:
        return self._links.pairs, self._links.decoded

    def decode(self) -> Links:
        """Equation (2) for this window: `marks`, and the counts by vehicle of the result."""
        if self._decoded_window != self.window:
            self._decoded_window = self.window
            counts = (self._links.pairs, self._links.decoded)
            decode(self._signals, self._curve, self.present, -1, tuple(self.marks), *counts)
        return self._links

    def window_totals(self) -> tuple[int, int]:
        links = self.decode()
        return int(links.pairs.sum()), int(links.decoded.sum())

    def window_links(self) -> list[Links]:
        """The next window overwrites them."""
        if self._listed_window != self.window:
            self._listed_window, count = self.window, int(self.decode().pairs.sum())
            if count > len(self._links.receiver):
                self._links = Links(*self._links[:3], *empty_links(0, count + count // 4)[3:])
            positions = (self.channel.xy, self.channel.model.scale)
            list_marked(self._tiles.vehicle, *positions, self.marks, tuple(self._links))
        return [self._links]

    def detailed_links(self) -> list[tuple[Links, LinkDetails]]:
        (links,), config, primary = self.window_links(), self.config, self.subframes[:, 0]
        count, sends = int(links.pairs.sum()), primary != SILENT
        sinr, latency_slots = np.empty(count, np.float32), np.empty(count, np.int16)
        list_details(self._signals, self.marks, sinr, latency_slots)
        arrival_ms = np.where(sends, 1000 * self.window * config.window_s, np.nan)
        details = LinkDetails(
            arrival_ms=arrival_ms,
            start_ms=arrival_ms + 1000 * config.subframe_s * primary,
            copies=sends * config.sub_bands,
            sinr=sinr,
            latency_ticks=latency_slots,
            ticks_per_s=1 / config.subframe_s,
        )
        return [(links, details)]

    def transmissions(self) -> Transmissions:
        """Each sub-band has one copy."""
        sender, band = np.nonzero(self.subframes != SILENT)
        config, subchannel, ones = self.config, self.subframes[sender, band], np.ones_like(band)
        window_ms = 1000 * self.window * config.window_s * ones
        return Transmissions(
            sender=sender,
            arrival_ms=window_ms,
            start_ms=window_ms + 1000 * config.subframe_s * subchannel,
            copy=band,
            subchannel=subchannel,
            width=ones,
            reserves=(band == 0) & self.holding[sender],
            power_dbm=self.radios.power_dbm[sender],
            mcs=-ones,
            size_bytes=-ones,
        )

    def counter(self, needs: Collection[str]) -> PaperCounter:
        return PaperCounter(self, needs)

    @property
    def _has_work_after_window(self) -> bool:
        """Whether Python must see each window. Few episodes need it, so the loop leaves it out."""
        return (
            self._request.long_silence_s is not None
            or self._request.counts_neighbourhoods
            or self._request.counts_latency
            or self._request.follows_ages
            or self.chosen_rssi is not None
            or self.config.sensing != "ungated"
        )

    def _work_after_window(self) -> None:
        channel, request, tally = self.channel, self._request, self._tally
        if self.config.sensing == "gated_senders":
            senders = (tuple(self._tiles), channel.power, tuple(channel.far_field), self.subframes)
            gate = (self.receiver.emission, self.receiver.sensitivity)
            add_up_spectrum(*senders, *gate, self.window, tuple(self._sensed))
            if self._jammers is not None:
                add_jamming(
                    self._jammers, *senders[:2], self.receiver.emission, tuple(self._sensed)
                )
        if self.config.sensing != "ungated" and len(self._history):
            sensed = (tuple(self._sensed), self._tiles.vehicle)
            add_to_history(*sensed, self.present, self.window, self._history)
            if self.config.sensing == "gated_total":
                self._history[self._history < self.receiver.sensitivity] = 0
        if request.counts_neighbourhoods:
            window_loop.add_neighbourhoods(self.window_links()[0], tally)
        if request.counts_latency:
            ((listed, details),) = self.detailed_links()
            add_latencies(listed, details.latency_ticks, self.config.subframe_s, tally[LATENCY_S])
        if request.follows_ages:
            assert self.ages is not None
            sends = self.subframes[:, 0] != SILENT
            forget_senders(self.ages, np.flatnonzero(self.present & ~sends))
            follow_ages(self.window_links()[0], np.flatnonzero(sends), self.window, self.ages)
        if request.long_silence_s is not None:
            assert self._silences is not None
            self.decode()
            long_windows = max(1, self.config.windows_in(request.long_silence_s))
            overdue = self.marks._replace(bits=np.zeros_like(self.marks.bits))
            links = (self._tiles.vehicle, self.marks, self.window, long_windows, overdue)
            tally[OVERDUE] += mark_overdue(self._silences, *links)
            blamed = (tuple(overdue), self._suspects, tally[DESTROYED_OVERDUE])
            if request.blames:
                add_destroyed(self._signals, self._curve, self.subframes, *blamed)

    def _fit_tiles(self) -> None:
        """After the channel has sorted its vehicles anew."""
        channel, config, tiles = self.channel, self.config, self.channel.tiles
        self._tiles, self.marks = tiles, marks_for(tiles, config.sub_bands)
        if self.neighbours is not None:
            self.neighbours.follow_tiles()
        if len(tiles.vehicle) > len(self.spectrum.total):
            shape = (len(tiles.vehicle), config.sub_bands, config.subchannels)
            self.spectrum = self._sensed = empty_spectrum(*shape)
            if config.sensing == "gated_senders":
                self._sensed = empty_spectrum(*shape)
        links = (tuple(tiles), channel.power, channel.xy, channel.model.scale)
        ranges_m2 = (self.radios.awareness_m[tiles.vehicle] ** 2).astype(np.float32)
        receivers = (tuple(self.receiver), ranges_m2, self.radios.receives)
        self._signals: Fields = tuple(Signals(*links, tuple(self.spectrum), *receivers))
        self._motion: Fields = tuple(
            window_loop.Motion(
                tuple(channel.model),
                tuple(channel.far_field),
                channel.track,
                channel.presence,
                channel.shadowing,
                channel.key,
            )
        )

    @property
    def _bookkeeping(self) -> Fields:
        return tuple(
            window_loop.Bookkeeping(
                self._history if self.config.sensing == "ungated" else _NO_HISTORY,
                self._tally,
                self._request.only_sender if self.neighbours is None else -1,
                self._suspects,
                tuple(self.marks),
                self._links.pairs,
                self._links.decoded,
                self._message_energy_j,
            )
        )

    @property
    def _suspects(self) -> np.ndarray:
        return self._request.watched if self._request.blames else _NOBODY

    @property
    def _curve(self) -> Fields | None:
        """What the kernels need to draw this window's thresholds; None if there is only one."""
        if self._inverse_thresholds is None:
            return None
        return self._inverse_thresholds, self._decoding_key, self.window

    def _procedure(self, rule: Rule) -> Fields:
        if rule not in self._procedures:
            self._procedures[rule] = tuple(Procedure.of(rule, self.config))
        return self._procedures[rule]
