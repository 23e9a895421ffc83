"""LTE-V2X mode 4 and NR-V2X mode 2, slot by slot on the channel of each 100 ms window."""

import numpy as np

from gym_cv2x.access import sensing
from gym_cv2x.access.air import air_of
from gym_cv2x.access.arrivals import start_window
from gym_cv2x.access.grants import LONGEST_COUNTER
from gym_cv2x.access.pool import Rule, new_fleet, pool_of
from gym_cv2x.access.readings import readings_of, senders_of
from gym_cv2x.access.receptions import carry_over, new_receptions, new_scoring, rounds_of, totals_of
from gym_cv2x.access.slots import (
    AIRTIME,
    DROPPED,
    ENERGY,
    OCCUPANCY,
    PACKETS,
    history_of,
    run_slots,
    take_actions,
    views_of,
)
from gym_cv2x.access.timers import SILENT
from gym_cv2x.config.sidelink import WINDOW_MS
from gym_cv2x.radio.channel import Channel
from gym_cv2x.radio.decoding import Links, Outcome, Timing
from gym_cv2x.radio.far_field import by_sender
from gym_cv2x.radio.lanes import LANES, aligned_zeros
from gym_cv2x.radio.silences import new_silences
from gym_cv2x.radio.thresholds import inverse_thresholds
from gym_cv2x.radio.tiles import IN_REACH, draw_keys_of
from gym_cv2x.streams import Stream, stream_key

MOST_BLAMES_PER_LINK = 8  # on average over a packet's links; in practice there is about one


class SidelinkSimulator:
    """`advance` stops at a window's end, or before the choice of a due vehicle could matter.

    A vehicle is due when a packet comes that its grant cannot carry.
    """

    outcomes = tuple(Outcome)

    def __init__(self, channel: Channel) -> None:
        self.channel, self.scenario = channel, channel.scenario
        self.config = config = channel.scenario.config
        rows, seed = self.scenario.n_radios, channel.seed
        self.pool = pool = pool_of(config, seed)
        self.fleet, self._memory = new_fleet(pool, rows), sensing.new_memory(pool, rows)
        self.choices = self.fleet.choices
        self.window, self.moment, self.is_window_over = -1, 0, True
        self.tie_key, self.decoding_key = (
            stream_key(seed, s) for s in (Stream.TIES, Stream.DECODING)
        )
        self.due, self._due = np.zeros(0, np.int64), np.zeros(rows, np.int64)
        self._views = np.zeros((rows + 1, sensing.VIEW_ROWS, config.resources), np.float32)
        self._window_slots = WINDOW_MS * pool.slots_per_ms
        self._period = pool.rri or self._window_slots
        self.places = self._period * pool.subchannels
        inverses = inverse_thresholds(config)
        if inverses is None:
            inverses = np.array([10 ** (-config.sinr_threshold_db / 10)], np.float32)
        self._scoring, self._blames = new_scoring(rows, inverses), False
        self._rounds = self._window_slots // config.grid.gap + 2  # of packets that end in a window
        self._receptions = self._earlier = new_receptions(rows, self._rounds, 0)
        self._tiles, self._usage = channel.tiles, np.zeros(5)
        self._remembers_senders = False
        self.delegate(np.ones(rows, bool), None)

    @property
    def present(self) -> np.ndarray:
        return self.channel.present

    @property
    def elapsed_windows(self) -> float:
        return self.moment / self._window_slots

    @property
    def holding(self) -> np.ndarray:
        return self.fleet.cars["holding"].copy()

    @property
    def subchannel(self) -> np.ndarray:
        """Each grant's first resource: (slot within the RRI) × subchannels + subchannel."""
        cars = self.fleet.cars
        place = cars["slots"][:, 0] % self._period * self.pool.subchannels + cars["picks"][:, 0]
        return np.where(cars["copies"] > 0, place, SILENT)

    @property
    def held_windows(self) -> np.ndarray:
        cars = self.fleet.cars
        held = np.maximum(self.window - cars["chosen_at"] // self._window_slots, 0)
        return np.where(cars["copies"] > 0, held, 0)

    @property
    def remaining_share(self) -> np.ndarray:
        return np.asarray(self.fleet.cars["counter"] / (LONGEST_COUNTER * self.pool.counter_scale))

    def advance(self) -> None:
        if self.is_window_over:
            self._start_window()
        self.moment, count = run_slots(
            self._state, self._stage, self.moment, self._views, self._due, self._usage
        )
        self.due = np.sort(self._due[:count])
        self.is_window_over = self.moment % self._window_slots == 0

    def look(self, vehicles: np.ndarray) -> np.ndarray:
        """[vehicle, row, resource], with the rows that `sensing` names."""
        return views_of(self._state, self._air.place_of, self.moment, self._views, vehicles)

    def readings(
        self, views: np.ndarray, vehicles: np.ndarray, rsrp_floor: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """From what `look` gave, the rows that `readings` names."""
        return readings_of(self._state[:2], self.window, views, vehicles, rsrp_floor)

    def remember_senders(self) -> None:
        """From now on, note whose messages reserve each resource, as `senders` needs."""
        if self.window >= 0 and not self._remembers_senders:
            self._memory = self._memory._replace(senders=aligned_zeros(self._memory.reserved.shape))
            self._set_stage()
        self._remembers_senders = True

    def senders(self, views: np.ndarray, vehicles: np.ndarray) -> np.ndarray:
        """[(distance in m, speed of approach in m/s), vehicle, resource]. See `senders_of`."""
        channel, both = self.channel, slice(self.channel.row - 1, self.channel.row + 1)
        motion = (channel.track[both], channel.presence[both], channel.model.scale)
        return senders_of(views, vehicles, *motion)

    def history(self, vehicles: np.ndarray, periods: int) -> np.ndarray:
        """[vehicle, period, resource]: the RSSI from two periods before on. Infinite if unknown."""
        found = np.empty((len(vehicles), periods, self.config.resources), np.float32)
        history_of(self._state, self._air.place_of, self.moment, vehicles, found)
        return found

    def own(self, vehicles: np.ndarray) -> np.ndarray:
        """The resource that each due vehicle could keep, or −1."""
        cars = self.fleet.cars
        return np.where(cars["is_due"][vehicles], cars["own"][vehicles], -1)

    def are_new(self, vehicles: np.ndarray) -> np.ndarray:
        return np.asarray(self.fleet.cars["copies"][vehicles] == 0)

    def allowed(self, vehicles: np.ndarray, allow_keep: bool) -> np.ndarray:
        """[vehicle, resource]: the candidates that it sensed and, with `allow_keep`, its own."""
        allowed, own = np.isfinite(self.look(vehicles)[:, sensing.RSSI]), self.own(vehicles)
        allowed[own >= 0, own[own >= 0]] |= allow_keep
        return np.asarray(allowed)

    def assign(self, vehicles: np.ndarray, choices: np.ndarray, allow_keep: bool) -> np.ndarray:
        """Start new grants, from setting × resources + resource. Returns which were replaced."""
        return take_actions(self._state, self._views, vehicles, choices, bool(allow_keep))

    def assign_by_rule(self, vehicles: np.ndarray, rule: Rule) -> None:
        self._set_rule(vehicles, rule)
        self.assign(vehicles, np.full(len(vehicles), -1), False)

    def delegate(self, vehicles: np.ndarray, rule: Rule | None) -> None:
        """These vehicles follow the rule from now on, and are never due. None takes that back."""
        self._set_rule(vehicles, rule or Rule())
        self.fleet.cars["is_automatic"][vehicles] = rule is not None

    def start_tally(self, only_sender: int, counts_neighbours: bool, blames: bool) -> np.ndarray:
        """The ledger's counts by vehicle, from zero. The caller clears what it reads."""
        self._scoring = self._scoring._replace(
            only_sender=only_sender, counts_neighbours=counts_neighbours
        )
        self._scoring.tally[:] = 0
        if blames and not self._blames:
            self._blames = True
            self._prepare_blame()
        if self.window >= 0:
            self._set_stage()
        return self._scoring.tally

    def follow_silences(self, long_s: float) -> None:
        """From now on, count the lost links whose receiver has heard nothing for that long."""
        if len(self._scoring.silences) == 0:
            self._scoring = self._scoring._replace(silences=new_silences(len(self.fleet.cars)))
        slots = max(1, round(long_s * 1000 * self.pool.slots_per_ms))
        self._scoring = self._scoring._replace(long_silence=slots)
        if self.window >= 0:
            self._set_stage()

    def step_links(self) -> np.ndarray:
        """[(pairs, decoded), vehicle] of the packets that ended in the last `advance`."""
        return self._scoring.step

    def window_totals(self) -> tuple[int, int]:
        return totals_of(self._receptions)

    def window_links(self) -> list[tuple[Links, Timing]]:
        """Of the packets that ended in the last whole window."""
        receptions = self._receptions if self.is_window_over else self._earlier
        return rounds_of(receptions, self.pool.slots_per_ms, self.present)

    def busy_counts(self) -> tuple[int, int]:
        """The cells of this window that present vehicles found busy, and all that they sensed."""
        busy, sensed = sensing.busy_cells(self.pool, self._memory, self._tiles.slot[self.present])
        return int(busy.sum(dtype=float)), int(sensed.sum(dtype=float))

    def usage(self) -> np.ndarray:
        """Of all vehicles in this window: seconds on air, their share of the pool, and joules."""
        seconds = self._usage / (1000 * self.pool.slots_per_ms)
        watts = 10 ** (self.config.tx_power_dbm / 10 - 3)
        return np.array(
            [seconds[AIRTIME], seconds[OCCUPANCY] / self.pool.subchannels, seconds[ENERGY] * watts]
        )

    def packet_counts(self) -> np.ndarray:
        """Of this window: those that were dropped, and all."""
        return self._usage[[DROPPED, PACKETS]]

    def spectrum_of(self, vehicle: int) -> np.ndarray:
        """The power that it last sensed in each of the `places`; infinite where it was sending."""
        end, past = self.moment * self.pool.subchannels, self._memory.rssi[vehicle].ravel()
        end -= 0 if self.is_window_over else end % LANES  # those are still staged
        return np.roll(past.take(np.arange(end - self.places, end), mode="wrap"), end)

    def _set_rule(self, vehicles: np.ndarray, rule: Rule) -> None:
        threshold = (
            sensing.UNKNOWN if rule.rsrp_dbm is None else self.config.over_noise(rule.rsrp_dbm)
        )
        values = {"k": rule.k, "keep": rule.keep, "threshold": threshold, "percent": rule.percent}
        for name, value in (values | {"rule_setting": rule.setting}).items():
            self.fleet.cars[name][vehicles] = value

    def _start_window(self) -> None:
        channel, fleet, pool = self.channel, self.fleet, self.pool
        if self._memory.busy.size:
            busy, sensed = sensing.busy_cells(pool, self._memory, self._tiles.slot)
            fleet.cars["busy_ratio"] = busy / np.maximum(sensed, 1)
        self.window += 1
        channel.advance_to(self.window)
        if channel.row == 1:
            self._memory = sensing.retiled(
                self._memory, self._tiles.slot, channel.tiles.vehicle, self._remembers_senders
            )
            self._tiles = channel.tiles
            self._far_senders = by_sender(
                channel.far_field, len(channel.tiles.vehicle), pool.subchannels
            )
            self._prepare_blame()
        both = slice(channel.row - 1, channel.row + 1)
        motion = (channel.track[both], channel.presence[both], channel.model.scale)
        self._memory.rssi[start_window(tuple(pool), tuple(fleet), self.window, *motion)] = np.inf
        self._memory.busy[:], self._usage[:] = 0, 0

        in_reach = int(self._tiles.near[:, IN_REACH].sum()) * LANES**2
        spare, old = self._earlier, self._receptions
        room = self._rounds * in_reach + int(old.used[0])
        if spare is old or len(spare.links) < room:
            spare = new_receptions(len(fleet.cars), self._rounds, room + room // 4)
        spare.rounds[:], spare.ended[:] = 0, 0
        spare.used[0] = carry_over(old.links, spare.links, fleet.packets)
        self._receptions, self._earlier = spare, old
        if len(self._scoring.inverses) > 1:
            keys = draw_keys_of(self._tiles.vehicle, self.decoding_key, self.window)
            self._scoring = self._scoring._replace(keys=keys)
        self._air = air_of(channel, pool)
        self._set_stage()

    def _set_stage(self) -> None:
        """As plain tuples, which numba dispatches on far faster."""
        self._state = tuple(map(tuple, (self.pool, self.fleet, self._memory)))
        far = (self.channel.far_field, self._far_senders)
        self._stage = tuple(map(tuple, (self._air, self._receptions, self._scoring, *far)))

    def _prepare_blame(self) -> None:
        tiles, blamed = self._tiles, self._scoring.blamed
        if not self._blames or len(tiles.vehicle) == 0:
            return
        sender = np.repeat(np.arange(len(tiles.vehicle)), np.diff(tiles.near_start))
        most = (
            MOST_BLAMES_PER_LINK * LANES * int(np.bincount(sender, tiles.near[:, IN_REACH]).max())
        )
        if most > blamed.shape[1]:
            grown = np.zeros((len(self.fleet.cars), most), np.int64)
            noted = int(self.fleet.packets["blamed"].max())
            if noted:
                grown[:, :noted] = blamed[:, :noted]
            blamed = grown
        self._scoring = self._scoring._replace(blamed=blamed)
