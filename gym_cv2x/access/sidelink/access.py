"""The sidelink as an `Access`: the Python around the loop of `slots.py`."""

from collections.abc import Collection

import numpy as np

from gym_cv2x.access.ages import forget_senders
from gym_cv2x.access.base import (
    LINK_DETAILS,
    NEIGHBOUR_TABLES,
    SILENT,
    TRANSMISSIONS,
    Rule,
    RunAhead,
)
from gym_cv2x.access.events import Outcome, Transmissions
from gym_cv2x.access.neighbours import NOT_SAVED, NeighbourKeeper, no_tables
from gym_cv2x.access.packets.access import PacketAccess
from gym_cv2x.access.packets.arrivals import cams_per_s
from gym_cv2x.access.packets.channel_view import move_view_on
from gym_cv2x.access.scales import RSRP_FLOOR_DBM
from gym_cv2x.access.sidelink.decisions import (
    BY_RULE,
    apply_actions,
    candidates_of,
    earlier_rssi_of,
)
from gym_cv2x.access.sidelink.feedback.keeper import FeedbackKeeper, needs_feedback_state
from gym_cv2x.access.sidelink.fetching import new_fetch_list
from gym_cv2x.access.sidelink.history import (
    busy_cells_of,
    new_history,
    on_new_tiles,
    start_history_window,
)
from gym_cv2x.access.sidelink.mac.arrivals import follow_vehicles
from gym_cv2x.access.sidelink.mac.grants import LONGEST_COUNTER, counter_scale
from gym_cv2x.access.sidelink.mac.rate_control import RateByDensity
from gym_cv2x.access.sidelink.mac.sensing import CANDIDATE_ROWS, RSSI
from gym_cv2x.access.sidelink.phy.air import Air, air_of
from gym_cv2x.access.sidelink.phy.airtime import new_airtime_log, transmissions_in
from gym_cv2x.access.sidelink.phy.decoding import Thresholds
from gym_cv2x.access.sidelink.phy.jamming import new_jammers
from gym_cv2x.access.sidelink.planning import plan_resources
from gym_cv2x.access.sidelink.pool import pool_of
from gym_cv2x.access.sidelink.sensors import SidelinkSensors, switches_lacking
from gym_cv2x.access.sidelink.slots import MacState, PhyState, run_slots
from gym_cv2x.access.sidelink.state import MAX_COPIES, new_fleet
from gym_cv2x.access.standard import DEFAULT_PERCENT, NOT_MEASURED
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.far_field import by_sender
from gym_cv2x.channel.thresholds import inverse_thresholds
from gym_cv2x.channel.tiles import draw_keys_of
from gym_cv2x.config import Config
from gym_cv2x.kernels.compiling import Fields
from gym_cv2x.kernels.lanes import LANES, aligned_zeros
from gym_cv2x.kernels.streams import Stream, stream_key

_OF_SENDERS = ("sender_distance_m", "sender_approach_mps")
_NO_RSSI = "no RSSI is kept: set is_stepped before the first window"
_NO_TABLES = tuple(no_tables())


class SidelinkAccess(PacketAccess):
    """A vehicle is due when a packet comes that its grant cannot carry. Its `moment` is a slot."""

    sensors = SidelinkSensors
    outcomes = tuple(Outcome)[: Outcome.RECEIVER_BUSY]
    announces_leave_to_keep = can_plan = True
    _air: Air

    def __init__(self, channel: Channel) -> None:
        config, vehicles = channel.scenario.config, channel.scenario.n_radios
        self.pool = pool = pool_of(config, channel.seed)
        self._fleet = new_fleet(pool, config, channel.radios)
        most_packets = pool.window_slots // pool.shortest_gap + 2
        super().__init__(channel, pool.slots_per_ms, self._fleet.packets, most_packets)
        self._history = new_history(pool, 0, False)  # until it is known who reads it
        self.band_subchannels = pool.subchannels
        self._jammers = new_jammers(config, self.radios)
        has_feedback = needs_feedback_state(config)
        self.feedback = FeedbackKeeper(channel, pool, self._fleet.ues) if has_feedback else None
        self._rate_control: RateByDensity | None = None
        by_density = np.array([grid.rate_by_density for grid in config.grids])
        self._must_follow_density = by_density[self.radios.vehicle_class]
        sizes = np.array([np.resize(grid.sizes, pool.widths.shape[1]) for grid in config.grids])
        self._size_shares = sizes / sizes.max()  # [class, size], for the feature
        self._rsrp_floor = config.over_noise(RSRP_FLOOR_DBM)  # where the feature `rsrp` reads 0
        self._ues, self.choices, self._slot = self._fleet.ues, self._fleet.choices, 0
        self._period_slots = pool.rri or pool.window_slots
        self.period_resources = self._period_slots * pool.subchannels
        self._fetches = new_fetch_list()
        self._has_cams = any(grid.packets == "cam" for grid in config.grids)
        self._busy_ratios = np.zeros(vehicles, np.float32)  # over the last whole window
        self._due_buffer = np.zeros(vehicles, np.int64)
        self.candidates_of_due = np.zeros(
            (vehicles + 1, CANDIDATE_ROWS, config.resources), np.float32
        )

        inverses = inverse_thresholds(config)
        if inverses is None:
            inverses = np.array([10 ** (-config.sinr_threshold_db / 10)], np.float32)
        self._thresholds = Thresholds(inverses, np.zeros((2, 0, LANES), np.int32))
        self._decoding_key = stream_key(channel.seed, Stream.DECODING)
        self._log, self._notes_senders = new_airtime_log(len(config.grids), 0), False
        self.delegate(np.ones(vehicles, bool), None)
        if by_density.any():
            self._control_rates()

    @classmethod
    def packets_per_s(
        cls, config: Config, speeds_mps: np.ndarray, classes: np.ndarray
    ) -> np.ndarray:
        per_s = np.array([1000 * grid.slots_per_ms / grid.period for grid in config.grids])
        sends_cams = np.array([grid.packets == "cam" for grid in config.grids])
        return np.where(sends_cams[classes], cams_per_s(speeds_mps), per_s[classes])

    @classmethod
    def switches_lacking(cls, config: Config) -> dict[str, str]:
        return switches_lacking(config)

    def advance(self, ahead: RunAhead | None = None) -> None:
        """It needs no `ahead`: vehicles that were delegated never stop it."""
        if self.neighbours is not None:
            self.neighbours.tables.saved_span[self.due] = NOT_SAVED
        if self.is_window_over:
            self._start_window()
        due = self._due_buffer
        self._slot, count = run_slots(
            self._mac, self._phy, self._feedback, self._slot, self.candidates_of_due, due
        )
        self.due = due[:count].copy()
        self.due.sort()
        self.is_window_over = self._slot % self.pool.window_slots == 0

    @property
    def moment(self) -> int:
        return self._slot

    def choice_ticks(self, vehicles: np.ndarray) -> np.ndarray:
        now = self._slot + self.pool.sensing_delay
        return np.where(self._ues["is_due"][vehicles], self.arrival_slots(vehicles), now)

    @property
    def holding(self) -> np.ndarray:
        return self._ues["is_holding"].copy()

    @property
    def subchannel(self) -> np.ndarray:
        """Each grant's first resource: (slot within the RRI) × subchannels + subchannel."""
        slot = self._ues["grant_slots"][:, 0] % self._period_slots
        resource = slot * self.pool.subchannels + self._ues["candidate_starts"][:, 0]
        return np.where(self._ues["grant_copies"] > 0, resource, SILENT)

    @property
    def held_windows(self) -> np.ndarray:
        held = np.maximum(self.window - self._ues["selected_slot"] // self.pool.window_slots, 0)
        return np.where(self._ues["grant_copies"] > 0, held, 0)

    @property
    def remaining_share(self) -> np.ndarray:
        longest = LONGEST_COUNTER * counter_scale(self._ues["rri"], self.pool.slots_per_ms)
        return np.asarray(self._ues["reselection_counter"] / longest)

    def own(self, vehicles: np.ndarray) -> np.ndarray:
        return np.where(self._ues["is_due"][vehicles], self._ues["own_resource"][vehicles], -1)

    def are_new(self, vehicles: np.ndarray) -> np.ndarray:
        return np.asarray(self._ues["grant_copies"][vehicles] == 0)

    def arrival_slots(self, vehicles: np.ndarray) -> np.ndarray:
        """Of each one's latest packet. A due vehicle's selection window counts from there."""
        return self._ues["arrival_slot"][vehicles]

    def allowed(self, vehicles: np.ndarray, allow_keep: bool) -> np.ndarray:
        allowed, own = np.isfinite(self.candidates(vehicles)[:, RSSI]), self.own(vehicles)
        allowed[own >= 0, own[own >= 0]] |= allow_keep
        return np.asarray(allowed)

    def apply(self, vehicles: np.ndarray, actions: np.ndarray, allow_keep: bool) -> np.ndarray:
        replaced, candidates = np.zeros(len(vehicles), bool), self.candidates_of_due
        apply_actions(self._mac, candidates, vehicles, actions, bool(allow_keep), replaced)
        return replaced

    def apply_rule(self, vehicles: np.ndarray, rule: Rule, rng: np.random.Generator) -> None:
        """It draws as the slot loop does, and not from `rng`."""
        self._set_rule(vehicles, rule)
        self.apply(vehicles, np.full(len(vehicles), BY_RULE), False)

    def delegate(self, vehicles: np.ndarray, rule: Rule | None) -> None:
        self._set_rule(vehicles, rule or Rule())
        self._ues["is_delegated"][vehicles] = rule is not None
        has_begun_without_rssi = self.window >= 0 and not len(self._history.rssi)
        assert not (has_begun_without_rssi and self._reads_rssi()), _NO_RSSI

    def best_actions(
        self, vehicles: np.ndarray, settings: np.ndarray, allow_keep: bool, rng: np.random.Generator
    ) -> np.ndarray:
        resources, threshold = self.config.resources, 10 ** (self.config.sinr_threshold_db / 10)
        known = (self._mac[0], self._mac[1], tuple(self._air), threshold, self.candidates_of_due)
        uniform = rng.random((len(vehicles), resources))
        groups = np.full(len(self._ues), -1)
        if self.feedback is not None:  # which there is wherever a class has a group
            groups[:] = self.feedback.state.peers["group"]
        chosen = plan_resources(*known, groups, vehicles, settings, bool(allow_keep), uniform)
        return np.asarray(settings * resources + chosen)

    def switch_on(self, needs: Collection[str]) -> None:
        if not self._notes_senders and any(name in needs for name in _OF_SENDERS):
            self._notes_senders = True
            if self.window >= 0:  # else the first tiles will bring them
                senders = aligned_zeros(self._history.reserved.shape)
                self._history = self._history._replace(senders=senders)
        if TRANSMISSIONS in needs and not len(self._log.copies):
            most_copies = self.scenario.n_radios * self._most_packets * MAX_COPIES
            self._log = self._log._replace(copies=new_airtime_log(0, most_copies).copies)
        self._notes_sinr |= LINK_DETAILS in needs  # from the next window on
        reads_tables = NEIGHBOUR_TABLES in needs or "reported_use" in needs
        if reads_tables and self.neighbours is None:
            self.neighbours = NeighbourKeeper(self.channel, self.ticks_per_window, saves_lists=True)
        self._pack_state()

    def reserved_resources(
        self, now_ticks: np.ndarray, arrival_ticks: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        """The use of that grant which falls in the selection window, if the packet reserved."""
        pool = self.pool
        cell, plane = np.divmod(cells, len(pool.planes))
        (waited, start), rri = np.divmod(cell, pool.subchannels), pool.planes["rri"][plane]
        delay = (arrival_ticks + waited - now_ticks - pool.t1) % np.maximum(rri, 1)
        resource = delay * pool.n_starts + np.minimum(start, pool.n_starts - 1)
        return np.where((cells >= 0) & (delay <= pool.t2 - pool.t1), resource, -1)

    def candidates(self, vehicles: np.ndarray) -> np.ndarray:
        """[vehicle, row, resource], with the rows of `sensing.py`."""
        if all(self._ues["is_due"][vehicles].tolist()):  # so that the loop has kept theirs
            return self.candidates_of_due.take(self._ues["candidates_row"][vehicles], axis=0)
        assert len(self._history.rssi), _NO_RSSI
        return candidates_of(
            self._mac, self._air.place, self._slot, self.candidates_of_due, vehicles
        )

    def earlier_rssi(self, vehicles: np.ndarray, periods: int) -> np.ndarray:
        """[vehicle, period, resource], from two periods before on. Infinite where it is unknown."""
        assert len(self._history.rssi) or not len(vehicles), _NO_RSSI
        found = np.empty((len(vehicles), periods, self.config.resources), np.float32)
        earlier_rssi_of(self._mac, self._air.place, self._slot, vehicles, found)
        return found

    @property
    def pool_and_ues(self) -> tuple[Fields, np.ndarray]:
        """For the sensors."""
        return self._mac[0], self._ues

    def spectrum_of(self, vehicle: int) -> np.ndarray:
        end, ring = self._slot * self.pool.subchannels, self._history.rssi[vehicle].ravel()
        end -= 0 if self.is_window_over else end % LANES  # those are still staged
        return np.roll(ring.take(np.arange(end - self.period_resources, end), mode="wrap"), end)

    def transmissions(self) -> Transmissions:
        assert len(self._log.copies), "switch them on first"
        return transmissions_in(self._log, self.config)

    @property
    def usage_sums(self) -> np.ndarray:
        return self._log.sums

    def busy_counts(self) -> np.ndarray:
        """In cells."""
        if len(self._tiles.vehicle) == 0:
            return np.zeros((2, self.scenario.n_radios))
        return np.array(busy_cells_of(self.pool, self._history, self._tiles.place))

    def _set_rule(self, vehicles: np.ndarray, rule: Rule) -> None:
        is_off, own_percent = rule.rsrp_dbm is None, self._ues["own_percent"][vehicles]
        follows_density = rule.congestion_control == "j2945"
        if follows_density:
            self._control_rates()
        fields = {
            "rule_k": rule.k,
            "rule_setting": rule.setting,
            "keep_probability": rule.keep,
            "min_percent": own_percent if rule.percent == DEFAULT_PERCENT else rule.percent,
            "follows_density": follows_density,
            "rsrp_threshold": NOT_MEASURED
            if is_off
            else self.config.over_noise(rule.rsrp_dbm or 0),
        }
        for name, value in fields.items():
            self._ues[name][vehicles] = value

    def _reads_rssi(self) -> bool:
        """NR's own procedure goes by reservations alone: TS 38.214 §8.1.4 has no step on RSSI."""
        if self.pool.is_lte or self.pool.controls_congestion or self.is_stepped:
            return True
        return bool((~self._ues["is_delegated"] | (self._ues["rule_k"] > 0)).any())

    def _control_rates(self) -> None:
        self._rate_control = self._rate_control or RateByDensity(self.channel)
        self.switch_on([NEIGHBOUR_TABLES])

    def _start_window(self) -> None:
        """Move the channel and the vehicles on by 100 ms, and clear what is counted by window."""
        channel, pool = self.channel, self.pool
        if self.window >= 0:
            busy, sensed = self.busy_counts()
            self._busy_ratios[:] = busy / np.maximum(sensed, 1)
        else:
            self._history = new_history(pool, self.scenario.n_radios, self._reads_rssi())
        self.window += 1
        channel.advance_to(self.window)
        if channel.tiles is not self._tiles:
            self._fit_tiles()
        self._air = move_view_on(self._air, channel)
        newcomers = follow_vehicles(
            tuple(pool), tuple(self._fleet), self._has_cams, self.window, *channel.last_move
        )
        start_history_window(pool, self._history, self.window, newcomers)
        self._busy_ratios[newcomers] = 0
        if self.feedback is not None:
            self.feedback.start_window(self.window, newcomers)
        if self.ages is not None:
            forget_senders(self.ages, newcomers)
        if self._rate_control is not None and self.neighbours is not None:
            follows = self._ues["follows_density"] | self._must_follow_density
            self._rate_control.update(self.neighbours, self._ues, follows & self.radios.sends)
        self._log.sums[:], self._log.n_copies[:] = 0, 0
        self._start_receptions(may_span_windows=pool.copy_span > 0)
        if len(self._thresholds.inverses) > 1:
            keys = draw_keys_of(self._tiles.vehicle, self._decoding_key, self.window)
            self._thresholds = self._thresholds._replace(draw_keys=keys)
        self._pack_state()

    def _fit_tiles(self) -> None:
        """After the channel has sorted its vehicles anew."""
        old_place, self._tiles = self._tiles.place, self.channel.tiles
        vehicle, self._air = self._tiles.vehicle, air_of(self.channel, self.pool)
        self._history = on_new_tiles(self._history, old_place, vehicle, self._notes_senders)
        self._far_senders = by_sender(
            self.channel.far_field, len(vehicle), self.pool.power_shares.shape[-1]
        )
        if self.feedback is not None:
            self.feedback.make_room(self._most_links())
        self._make_room_for_blames()
        if self.neighbours is not None:
            self.neighbours.follow_tiles()

    def _pack_state(self) -> None:
        if self.window < 0:
            return
        tables, only_sender = _NO_TABLES, self._only_sender
        if self.neighbours is not None:  # which need every packet decoded
            tables, only_sender = tuple(self.neighbours.tables), -1
        self._feedback = None if self.feedback is None else tuple(self.feedback.state)
        if self.feedback is not None:  # as does feedback
            only_sender = -1
        if only_sender != self._scoring.only_sender:
            self._scoring = self._scoring._replace(only_sender=only_sender)
        self._mac: Fields = tuple(
            MacState(tuple(self.pool), tuple(self._fleet), tuple(self._history))
        )
        scales = (self._rsrp_floor, self._size_shares)
        self.for_readings: Fields = (
            self._mac[0],
            self._ues,
            self.window,
            *scales,
            self._busy_ratios,
            self.channel.last_move,
        )
        self._phy: Fields = tuple(
            PhyState(
                air=tuple(self._air),
                far_field=tuple(self.channel.far_field),
                far_senders=tuple(self._far_senders),
                thresholds=tuple(self._thresholds),
                receptions=tuple(self._receptions),
                scoring=tuple(self._scoring),
                airtime_log=tuple(self._log),
                neighbour_tables=tables,
                fetch_list=tuple(self._fetches),
                jammers=self._jammers,
            )
        )
