"""LTE mode 4 and NR mode 2, read literally: slot by slot, on lists and sets, in float64.

It shares with the kernels only the link powers, the emission mask, each class's grid, and which
random number serves which draw. Powers are multiples of the noise on one subchannel.
"""

import collections
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numba
import numpy as np

from gym_cv2x.access.sidelink.emission import power_shares
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.fading import faded
from gym_cv2x.channel.thresholds import draw_inverse_threshold, inverse_thresholds
from gym_cv2x.config.fields import numbers_in
from gym_cv2x.config.sidelink.mcs import bits_per_symbol
from gym_cv2x.kernels.lanes import load, spread, sum_of
from gym_cv2x.kernels.streams import Stream, draw_bits, stream_key


@numba.njit
def bits(key, time, item):
    return draw_bits(key, time, item)


@numba.njit
def drawn(curve, sender, receiver, band):
    return draw_inverse_threshold(curve, sender, receiver, band)


@numba.njit
def fading_octaves(key, window, slot, sender, receiver):
    link_key = draw_bits(key, window, 2 * sender) + draw_bits(key, window, 2 * receiver + 1)
    keys = load(np.zeros((1, 16), np.int32), 0) + link_key
    return math.log2(sum_of(faded(spread(1.0), keys, slot, 1.0)) / 16)


def pick(options, key, time, item):
    return options[bits(key, time, item) * len(options) >> 32]


@dataclass
class Packet:
    sender: int
    born: int
    resources: list  # of (slot, start); a dropped packet keeps those that it would have had
    width: int
    setting: tuple  # its power, MCS and copies
    copies: int
    announces: bool
    rri: int
    mcs: int
    has_ended: bool = False
    controls: dict = field(default_factory=dict)  # the RSRP at whoever decoded the latest copy's
    combined: dict = field(default_factory=dict)  # by receiver: the sums of SINRs and of SNRs
    fates: dict = field(default_factory=dict)  # by receiver, one for each copy so far
    blamed: set = field(default_factory=set)


class Message(NamedTuple):
    """A decoded control message."""

    slot: int
    rsrp: float
    cells: set  # (slot, subchannel) of the copies that it names
    rri: int  # 0 if it reserves no further use
    priority: int

    @property
    def with_next_use(self):
        return self.cells | {(slot + self.rri, subchannel) for slot, subchannel in self.cells}


@dataclass
class Car:
    arrives_at: int
    is_fresh: bool
    number: int
    kind: object  # its VehicleClass
    grid: object
    rri: int
    wanted_rri: int = 0  # by the density
    densities: list = field(default_factory=list)  # smoothed, one for each window
    grant: list = field(default_factory=list)  # of (slot, start, was it free)
    counter: int = 0
    checks_at: int = -1
    is_announced: bool = False
    rssi: dict = field(default_factory=dict)  # by slot in which it listened
    heard: list = field(default_factory=list)  # of Message
    met: list = field(default_factory=list)  # (slot, sender, its cells), of decoded data
    neighbours: dict = field(default_factory=dict)  # when each one's last decoded packet was born
    sent: list = field(default_factory=list)  # packets

    @property
    def priority(self):
        return self.kind.priority or 5


class Sidelink:
    """`act(vehicle, slot)` gives an action, or None for the rule."""

    vehicles_per_100_ms = 25  # SAE J2945/1

    def __init__(self, scenario, seed, rule, act=lambda *_: None):
        self.channel, self.rule, self.act = Channel(scenario, seed), rule, act
        self.config = config = scenario.config
        self.grid, self.is_lte = config.grid, config.protocol == "lte"
        self.second = 1000 * self.grid.slots_per_ms
        self.window = self.second // 10
        streams = (Stream.PACKETS, Stream.TIMERS, Stream.DECODING)
        self.traffic_key, self.key, self.decoding_key = (stream_key(seed, s) for s in streams)
        self.fading_key = stream_key(seed, Stream.FADING)
        self.decoded_cells = collections.defaultdict(set)  # by receiver
        self.classes = list(zip(config.vehicle_classes.values(), config.grids, strict=True))
        senders = [(kind, grid) for kind, grid in self.classes if kind.sends]
        self.intervals = {rri for _, grid in senders for rri in grid.intervals}
        priorities = {kind.priority or 5 for kind, _ in senders} if config.preemption else {5}
        self.is_mixed = len(self.intervals) * len(priorities) > 1 or config.rsrp_offsets_db
        self.cars, self.ended, self.views, self.positions_m = {}, [], {}, []
        self.replacements = self.preemptions = 0
        self.histories, self.holders = {}, {}
        self.dropped_copies = collections.Counter()  # by the copies before it, and those left
        self.destroyed = np.zeros(scenario.n_radios, int)

    def run(self, windows):
        delay = self.grid.sensing_delay
        for slot in range(windows * self.window):
            if slot % self.window == 0:
                self.start_window(slot // self.window)
            for vehicle, car in self.cars.items():
                if car.checks_at == slot + delay:
                    self.check(vehicle, car, slot + delay)
                if car.arrives_at == slot + delay and car.kind.sends:
                    self.on_packet(vehicle, car, slot + delay)
            self.transmit(slot)
        return self

    def start_window(self, window):
        self.channel.advance_to(window)
        self.power, numbers = (
            self.channel.power_matrix().astype(float),
            self.__dict__.setdefault("numbers", {}),
        )
        for vehicle, is_there in enumerate(self.channel.present):
            if not is_there and vehicle in self.cars:
                numbers[vehicle] = self.cars.pop(vehicle).number
            elif is_there and vehicle not in self.cars:
                kind, grid = self.classes[self.channel.radios.vehicle_class[vehicle]]
                phase = pick(range(grid.period), self.traffic_key, window, 4 * vehicle)
                first = (window + (window > 0)) * self.window + self.grid.sensing_delay + phase
                number = numbers.get(vehicle, 0)
                self.cars[vehicle] = Car(first, window == 0, number, kind, grid, grid.rri)
        self.positions_m.append(self.channel.positions_m.copy())
        for vehicle, car in self.cars.items():
            if car.grid.rate_by_density or self.rule.congestion_control:
                self.follow_density(vehicle, car, window)

    def follow_density(self, vehicle, car, window):
        made_in = {sender: born // self.window for sender, born in car.neighbours.items()}
        density = sum(
            math.dist(self.positions_m[then][sender], self.positions_m[window][vehicle]) <= 100
            for sender, then in made_in.items()
            if then >= window - 10
        )
        if len(car.densities) >= 10:
            density = 0.05 * density + 0.95 * car.densities[-1]
        car.densities.append(density)
        wanted = self.window * min(max(density / self.vehicles_per_100_ms, 1), 6)
        car.wanted_rri = min(
            car.grid.intervals,
            key=lambda rri: abs(rri - wanted) - 0.1 * wanted * (rri == car.wanted_rri),
        )

    # What a vehicle knows in slot `now`.

    def knows(self, slot, now):
        return slot < now - self.grid.sensing_delay

    def was_deaf(self, car, slot, now):
        sends = any(slot == at for p in car.sent[-2:] for at, _ in p.resources[: p.copies])
        return sends or (self.knows(slot, now) and slot not in car.rssi)

    def repeats(self, rri, now, last):
        """The values of q. With one interval, no repetition after the first can add anything."""
        horizon = self.window if self.is_lte else last - now
        return range(1, math.ceil(horizon / rri) + 1 if self.is_mixed and rri < horizon else 2)

    def reservations(self, car, now, last, below_priority=9):
        """Step 6: by cell, the highest RSRP that is expected there, less its pair's offset."""
        offsets_db = np.resize(numbers_in(self.config.rsrp_offsets_db or 0), 64)
        expected = collections.defaultdict(float)
        for message in car.heard:
            if self.knows(message.slot, now) and message.priority < below_priority:
                offset_db = offsets_db[8 * (car.priority - 1) + message.priority - 1]
                for slot, subchannel in message.cells:
                    is_recent = message.rri and now - slot <= message.rri
                    for q in [0, *(self.repeats(message.rri, now, last) if is_recent else [])]:
                        cell = (slot + q * message.rri, subchannel)
                        expected[cell] = max(expected[cell], message.rsrp / 10 ** (offset_db / 10))
        return expected

    def uses(self, slot, rri):
        """y + j × its own interval, for as far ahead as anything is reserved."""
        return range(slot, slot + max(self.intervals) + 2 * self.window, rri) if rri else [slot]

    def rsrp(self, expected, slot, start, width, rri):
        cells = [(at, sub) for at in self.uses(slot, rri) for sub in range(start, start + width)]
        return max(expected.get(cell, 0) for cell in cells)

    def unheard_slots(self, car, now, last):
        """Step 5: what a message of any allowed interval would reserve, had it been missed."""
        return {
            slot + q * rri
            for rri in self.intervals - {0}
            for slot in range(now - rri, now + 1)
            if self.was_deaf(car, slot, now)
            for q in self.repeats(rri, now, last)
        }

    def mean_rssi(self, car, slot, start, width, now, rri):
        step, newest = min(rri or self.window, self.window), now - self.grid.sensing_delay - 1
        slots = [at for at in range(slot - step, newest - self.second, -step) if at <= newest]
        samples = [car.rssi[at][start : start + width].mean() for at in slots if at in car.rssi]
        return np.mean(samples) if samples else math.inf

    def last_rssi(self, car, slot, start, width, now, rri):
        period = rri or self.window
        if self.was_deaf(car, slot - period, now):
            return math.inf
        at = next(at for at in range(slot - period, -(10**6), -period) if self.knows(at, now))
        return car.rssi[at][start : start + width].mean() if at in car.rssi else math.inf

    def history(self, car, slot, start, width, now):
        """The RSSI from two to five periods before."""
        slots = [slot - back * (car.rri or self.window) for back in range(2, 6)]
        known = {at: car.rssi[at] for at in slots if at in car.rssi and self.knows(at, now)}
        return [
            known[at][start : start + width].mean() if at in known else math.inf for at in slots
        ]

    def holding(self, car, slot, start, width, now):
        """Whose decoded message last named each of its cells for which a reservation was heard."""
        met = [each for each in car.met[-60:] if self.knows(each[0], now)]
        last = {cell: sender for _, sender, cells in met for cell in cells}
        heard = {c for each in car.heard if self.knows(each.slot, now) for c in each.with_next_use}
        cells = {(slot, sub) for sub in range(start, start + width)} & heard
        return {last[cell] for cell in cells if cell in last}

    @property
    def span(self):
        return 15 if self.is_lte else 31

    def candidates(self, now, last, width):
        starts = range(self.config.pool_subchannels - width + 1)
        return [(slot, start) for slot in range(now + self.grid.t1, last + 1) for start in starts]

    def survivors(self, car, candidates, width, now, rri, rule):
        """Steps 5 to 7: what remains, how many had to, and the threshold in the end."""
        last, rsrp_dbm, percent = candidates[-1][0], rule.rsrp_dbm, rule.percent
        if percent == 20 and self.config.percent_by_priority:
            percent = np.resize(numbers_in(self.config.percent_by_priority), 8)[car.priority - 1]
        needed, unheard = (
            math.ceil(percent * len(candidates) / 100),
            self.unheard_slots(car, now, last),
        )
        monitored = [c for c in candidates if unheard.isdisjoint(self.uses(c[0], rri))]
        monitored = monitored if len(monitored) >= needed else candidates
        expected = self.reservations(car, now, last)
        rsrp = {c: self.rsrp(expected, *c, width, rri) for c in monitored}
        while True:
            limit = math.inf if rsrp_dbm is None else self.config.over_noise(rsrp_dbm)
            remaining = [c for c in monitored if rsrp[c] <= limit]
            if len(remaining) >= needed:
                return remaining, needed, limit
            rsrp_dbm += 3

    # The MAC.

    def on_packet(self, vehicle, car, now):
        grid, sizes = car.grid, range(len(car.grid.sizes))
        if grid.packets == "aperiodic":
            uniform = (bits(self.traffic_key, car.number, 4 * vehicle + 1) + 0.5) / 2**32
            car.arrives_at += grid.period // 2 + round(-math.log(uniform) * grid.period / 2)
            size = pick(sizes, self.traffic_key, car.number, 4 * vehicle + 2)
        else:
            car.arrives_at += grid.period
            size = (car.number + pick(sizes, self.traffic_key, 0, 4 * vehicle + 2)) % len(sizes)
        car.number, car.born, car.size = car.number + 1, now, size
        while car.rri and car.grant and car.grant[0][0] < now + grid.t1:
            car.grant = [(slot + car.rri, *rest) for slot, *rest in car.grant]
        is_usable = bool(car.rri and car.grant) and (
            self.scheme_for(car) is not None
            and car.grant[-1][0] <= now + grid.deadline
            and now - (car.last_used + car.rri) < self.second
            and car.wanted_rri in (0, car.rri)
        )
        goes_on = is_usable and car.counter
        if not goes_on:
            self.select(vehicle, car, now, is_usable)
        self.send(vehicle, car, now)
        if goes_on:
            self.heed_warning(vehicle, car, now)
        if goes_on and self.config.preemption:
            self.plan_check(car, now, is_announced=True)
            if car.checks_at < 0:
                self.check(vehicle, car, now)

    def scheme_for(self, car):
        """Of its latest packet on its grant; None if that is too narrow."""
        grid, size_bytes = car.grid, car.grid.sizes[car.size]
        if self.config.mcs_selection == "fixed":
            fits = grid.widths[car.setting][car.size] <= car.width
            return grid.settings[car.setting].mcs if fits else None
        fitting = [
            m for m in grid.fit.schemes if grid.fit.block_bits(m, car.width) >= 8 * size_bytes
        ]
        return min(fitting, default=None)

    def heed_warning(self, vehicle, car, now):
        """`feedback_reference.py` has this, and all else of feedback."""

    def interval_with(self, car, setting):
        chosen_ms = car.grid.settings[setting].rri_ms
        return car.wanted_rri or (chosen_ms * car.grid.slots_per_ms if chosen_ms else car.grid.rri)

    def select(self, vehicle, car, now, is_usable):
        grid, width, rri = car.grid, car.grid.widths[0][car.size], car.wanted_rri or car.rri
        action = None if car.is_fresh else self.act(vehicle, now)
        rule = self.rule if action is None else type(self.rule)()
        if action is None:
            setting = rule.setting
            width, rri = (
                max(width, grid.widths[setting][car.size]),
                self.interval_with(car, setting),
            )
        candidates = self.candidates(now, now + grid.t2, width)
        free, needed, _ = self.survivors(car, candidates, width, now, rri, rule)
        last = {c: self.last_rssi(car, *c, width, now, rri) for c in candidates}
        sensed = [c for c in candidates if last[c] < math.inf] or candidates
        mean = {c: self.mean_rssi(car, *c, width, now, rri) for c in candidates}
        draw = (self.key, now, 8 * vehicle)
        car.rule, car.may_keep = rule, action is not None and self.config.allow_keep
        if car.is_fresh:
            chosen = pick(free := candidates, *draw)
        elif action is not None:
            expected = self.reservations(car, now, now + grid.t2)
            rsrp = {c: self.rsrp(expected, *c, width, rri) for c in candidates}
            self.views[vehicle, now] = (last, mean, rsrp, set(candidates) - set(free))
            self.histories[vehicle, now] = [self.history(car, *c, width, now) for c in candidates]
            self.holders[vehicle, now] = [self.holding(car, *c, width, now) for c in candidates]
            setting, resource = divmod(action, self.grid.resources)
            chosen = (now + grid.t1 + resource // self.grid.starts, resource % self.grid.starts)
            own = tuple(car.grant[0][:2]) if is_usable else None
            is_own = car.may_keep and chosen == own and own in candidates
            if is_own and self.interval_with(car, setting) == car.rri:
                assert setting == car.setting, "the reference keeps a grant only as it is"
                car.counter = self.counter(vehicle, now, car.rri)
                self.plan_check(car, now, is_announced=True)
                return
            chosen = chosen if chosen in sensed or is_own else pick(sensed, *draw)
        elif rule.k:
            limit = sorted(last[c] for c in sensed)[: rule.k][-1]
            chosen = pick([c for c in sensed if last[c] <= limit * (1 + 1e-5)], *draw)
        else:
            if self.is_lte:
                limit = sorted(mean[c] for c in free)[needed - 1]
                free = [c for c in free if mean[c] <= limit * (1 + 1e-5)]  # the mask makes ties
            chosen = pick(free, *draw)
        car.setting, car.width, car.picked_width = setting, grid.widths[setting][car.size], width
        car.grant, car.chosen_at, car.last_used = [(*chosen, chosen in free)], now, now
        car.rri = self.interval_with(car, setting)
        self.add_copies(vehicle, car, free, now, grid.settings[setting].copies)
        car.counter = self.counter(vehicle, now, car.rri, car.is_fresh)
        if not car.is_fresh:
            self.plan_check(car, now, is_announced=False)
        car.is_fresh = False

    def beside(self, copies, free):
        config, least = self.config, 1
        if config.kinds_of_feedback:  # the latest occasion, and the time to act on it
            least = (
                config.feedback_gap_slots + config.feedback_period_slots + self.grid.sensing_delay
            )
        return [c for c in free if all(least <= abs(c[0] - g[0]) <= self.span for g in copies)]

    def add_copies(self, vehicle, car, free, now, copies):
        while len(car.grant) < copies:
            near = self.beside(car.grant, free)
            if not near:
                return
            chosen = pick(near, self.key, now, 8 * vehicle + 4 + len(car.grant))
            car.grant = sorted([*car.grant, (*chosen, True)])

    def counter(self, vehicle, now, rri, is_running=False):
        scale = math.ceil(100 / max(20, rri / self.grid.slots_per_ms))
        counters = range(5 * scale, 15 * scale + 1)
        if is_running:
            counters = sorted(left for whole in counters for left in range(1, whole + 1))
        return pick(counters, self.key, now, 8 * vehicle + 1) if rri else 1

    def plan_check(self, car, now, is_announced):
        is_checked = self.config.preemption if is_announced else self.grid.reevaluation_lead
        at, car.is_announced = car.grant[0][0] - self.grid.t3, is_announced
        car.checks_at = at if is_checked and at >= now + self.grid.t1 else -1

    def check(self, vehicle, car, now):
        """Re-evaluation or, of a grant that has been announced, pre-emption."""
        last, width, copies = car.born + car.grid.t2, car.picked_width, len(car.grant)
        if car.grant[0][0] > last:
            return
        candidates = self.candidates(now, last, width)
        free, _, limit = self.survivors(car, candidates, width, now, car.rri, car.rule)
        if car.is_announced:
            higher = self.reservations(car, now, last, below_priority=car.priority)
            car.grant = [
                (slot, start, was_free)
                for slot, start, was_free in car.grant
                if slot > last or self.rsrp(higher, slot, start, width, car.rri) <= limit
            ]
        else:
            car.grant = [g for g in car.grant if not g[2] or g[:2] in free]
        if len(car.grant) < copies:
            self.replacements += not car.is_announced
            self.preemptions += car.is_announced
            self.add_copies(vehicle, car, free, now, copies)
            packet = car.sent[-1]
            packet.resources = self.resources(vehicle, car)
            packet.copies = min(packet.copies, len(car.grant))
            self.time_next_packet(car)
            if not car.is_announced:
                self.plan_check(car, now, is_announced=False)

    def time_next_packet(self, car):
        if car.grid.packets == "on_demand":
            car.arrives_at = car.grant[0][0] + car.rri - self.grid.t1
        elif car.wanted_rri:
            car.arrives_at = car.born + car.rri

    def resources(self, vehicle, car):
        room, picked_room = (
            self.config.pool_subchannels - w for w in (car.width, car.picked_width)
        )
        anywhere = pick(range(room + 1), self.key, car.chosen_at, 8 * vehicle + 3)
        return [
            (slot, int(start * room / picked_room + 0.5) if picked_room else anywhere)
            for slot, start, _ in car.grant
        ]

    def send(self, vehicle, car, now):
        copies, car.counter, car.last_used = len(car.grant), car.counter - 1, now
        keeps = bits(self.key, now, 8 * vehicle + 2) / 2**32 < car.rule.keep
        if car.counter == 0 and car.rri and keeps:
            car.counter = self.counter(vehicle + len(self.destroyed), now, car.rri)
        announces = bool(car.rri) and (car.counter > 0 or car.may_keep)
        how = (
            car.width,
            car.grid.settings[car.setting],
            copies,
            announces,
            car.rri,
            self.scheme_for(car),
        )
        car.sent.append(Packet(vehicle, now, self.resources(vehicle, car), *how))
        self.time_next_packet(car)

    def is_within_cr_limit(self, car, width, slot):
        delay = 4 if self.is_lte else {15: 2, 30: 2, 60: 4}[self.config.subcarrier_khz]
        measured = range(slot - delay - self.window, slot - delay)
        rssi = np.array([car.rssi[at] for at in measured if at in car.rssi]) + 1
        is_busy = rssi > self.config.over_noise(self.config.busy_threshold_dbm)
        cbr = is_busy.sum() / max(rssi.size, 1)
        limits = {1: (1, 0.02, 0.02), 3: (0.03, 0.006, 0.003), 6: (0.02, 0.004, 0.002)}
        low, middle, high = limits[max(first for first in limits if first <= car.priority)]
        limit = high if cbr > 0.8 else middle if cbr > 0.65 else low if cbr > 0.3 else 1
        sent = [(at, p.width) for p in car.sent for at, _ in p.resources[: p.copies]]
        used = sum(each for at, each in sent if slot - self.second < at < slot)
        return (used + width) / (self.second * self.config.pool_subchannels) <= limit

    def control_congestion(self, packet, slot):
        """Takes out its copy in this slot, if that would exceed the limit."""
        slots = [at for at, _ in packet.resources[: packet.copies]]
        car = self.cars[packet.sender]
        if slot in slots and not self.is_within_cr_limit(car, packet.width, slot):
            packet.copies -= 1
            self.dropped_copies[slots.index(slot), packet.copies] += 1
            if packet.copies:
                del packet.resources[slots.index(slot)]
            if packet.copies and slot == slots[-1]:
                self.end(packet)

    def end(self, packet):
        self.ended.append(packet)
        packet.has_ended = True
        for receiver, suspect in packet.blamed:
            self.destroyed[suspect] += "DECODED" not in packet.fates[receiver]

    # The air.

    def shares(self, packet, start):
        """Of the config's power, on each RB."""
        config, rbs = self.config, self.config.subchannel_rbs
        band = (config.pool_subchannels, rbs, config.in_band_emission)
        shares = power_shares(config.protocol, bits_per_symbol(config.protocol, packet.mcs), *band)
        shares = np.repeat(shares[packet.width, start].astype(float) / rbs, rbs)
        if config.control_boost:
            assert not config.in_band_emission, "the reference does not know that RB by RB"
            control, data = self.rbs_of(packet, start)
            valid = [2**i * 3**j * 5**k for i in range(7) for j in range(4) for k in range(3)]
            data_rbs = max(size for size in valid if size <= packet.width * rbs - 2)
            data_share = data_rbs / (data_rbs + 2 * 10**0.3)
            shares[control], shares[data] = (1 - data_share) / 2, data_share / len(shares[data])
        return shares * 10 ** ((packet.setting.power_dbm - config.tx_power_dbm) / 10)

    def rbs_of(self, packet, start):
        """Those on which its control message is judged, and its data."""
        rbs = self.config.subchannel_rbs
        first, end = start * rbs, (start + packet.width) * rbs
        if self.config.control_boost:
            return slice(first, first + 2), slice(first + 2, end)
        return slice(first, first + rbs), slice(first, end)

    def link(self, sender, receiver, slot):
        draw = (self.fading_key, slot // self.window, slot, sender, receiver)
        fading_db = self.config.fading_std_db and self.config.fading_std_db * fading_octaves(*draw)
        return self.power[sender, receiver] * 10 ** (fading_db / 10)

    def addressed(self, packet, in_range):
        return in_range

    def after_air(self, slot, copies, jamming):
        pass

    def jamming(self, car, slot):
        is_jammed = np.zeros(self.config.pool_subchannels)
        if car.kind.jams == "loudest":
            for subchannel in range(len(is_jammed)):
                naming = [each for each in car.heard if (slot, subchannel) in each.with_next_use]
                is_jammed[subchannel] = max((each.rsrp for each in naming), default=0)
            is_jammed = (is_jammed > 0) & (is_jammed == is_jammed.max())
        else:
            is_jammed[list(car.kind.jams)] = 1
        power_dbm = car.kind.given().get("tx_power_dbm", self.config.tx_power_dbm)
        gain = 10 ** ((power_dbm - self.config.tx_power_dbm) / 10)
        is_jammed = np.repeat(is_jammed, self.config.subchannel_rbs)
        return gain * is_jammed / max(is_jammed.sum(), 1)

    def transmit(self, slot):
        waiting = [p for car in self.cars.values() for p in car.sent[-2:]]
        xy_m = self.channel.positions_m
        for packet in waiting if self.config.congestion_control is True else ():
            self.control_congestion(packet, slot)
        for packet in (p for p in waiting if p.resources[0][0] == slot and not p.has_ended):
            others = [v for v, c in self.cars.items() if v != packet.sender and not c.kind.jams]
            range_m = self.cars[packet.sender].kind.awareness_m or self.config.awareness_m
            near = [v for v in others if math.dist(xy_m[v], xy_m[packet.sender]) <= range_m]
            packet.fates = {
                v: [] if packet.copies else ["DROPPED"] for v in self.addressed(packet, near)
            }
            if packet.copies == 0:
                self.end(packet)
        on_air = {
            p.sender: (p, copy, self.shares(p, start))
            for p in waiting
            for copy, (at, start) in enumerate(p.resources[: p.copies])
            if at == slot
        }
        for packet, _, _ in on_air.values():
            packet.controls = {}
        nothing = np.zeros(self.config.pool_subchannels * self.config.subchannel_rbs)
        jamming = {v: self.jamming(car, slot) for v, car in self.cars.items() if car.kind.jams}
        emitted = {v: shares for v, (*_, shares) in on_air.items()} | jamming
        for receiver, car in self.cars.items():
            parts = {v: self.link(v, receiver, slot) * shares for v, shares in emitted.items()}
            if car.kind.jams:  # it hears, even while it jams
                del parts[receiver]
            if receiver not in on_air:
                by_rb = sum(parts.values(), nothing)
                car.rssi[slot] = by_rb.reshape(self.config.pool_subchannels, -1).sum(axis=1)
            for packet, copy, _ in on_air.values():
                if receiver != packet.sender:
                    self.receive(packet, copy, receiver, parts)
        for packet, copy, _ in on_air.values():
            for fates in packet.fates.values():  # of a receiver that has left
                fates += ["PROPAGATION"] * (copy + 1 - len(fates))
            if copy + 1 == packet.copies:
                self.end(packet)
        self.after_air(slot, [on_air[sender][:2] for sender in sorted(on_air)], jamming)

    def threshold(self, packet, slot, receiver):
        """That of the config's MCS, and by how much this copy's differs."""
        config, threshold = self.config, 10 ** (self.config.sinr_threshold_db / 10)
        if config.decoding == "bler":
            curve = (inverse_thresholds(config), self.decoding_key, slot // self.window)
            threshold = 1 / drawn(curve, packet.sender, receiver, slot % self.window)
        needed = 10 ** (config.needed_sinr_db(packet.mcs) / 10)
        if config.feedback_period_slots in (2, 4) and slot % config.feedback_period_slots == 0:
            needed = (1 + needed) ** (120 / 90) - 1  # as many bits in fewer elements
        return threshold, needed / 10 ** (config.needed_sinr_db(config.mcs) / 10)

    def receive(self, packet, copy, receiver, parts):
        config, (slot, start), car = self.config, packet.resources[copy], self.cars[receiver]
        (control, data), own = self.rbs_of(packet, start), parts[packet.sender]
        others = {v: part for v, part in parts.items() if v != packet.sender}
        power = own[control.start : data.stop].sum()
        is_audible = power >= config.over_noise(config.sensitivity_dbm)
        threshold, factor = self.threshold(packet, slot, receiver)

        def sinr(rbs, senders):
            noise = (rbs.stop - rbs.start) / config.subchannel_rbs
            return own[rbs].sum() / (noise + sum(others[v][rbs].sum() for v in senders))

        def has_control(senders):
            is_clear = sinr(control, senders) > 10 ** (config.control_threshold_db / 10)
            return is_audible and is_clear and receiver not in senders

        def is_usable(senders):
            is_received = is_audible and receiver not in senders
            return has_control(senders) if config.needs_control else is_received

        def decodes(senders, earlier):
            return is_usable(senders) and earlier + sinr(data, senders) / factor > threshold

        named = packet.resources[0 if self.is_lte else copy : min(packet.copies, copy + 3)]
        cells = {(at, s + part) for at, s in named for part in range(packet.width)}
        rsrp, priority = own[data].mean() / 12, self.cars[packet.sender].priority
        message = Message(slot, rsrp, cells, packet.rri * packet.announces, priority)
        if has_control(others):
            car.heard = [each for each in car.heard if each.slot > slot - each.rri - 40] + [message]
            packet.controls[receiver] = rsrp
        if decodes(others, 0):
            car.met.append((slot, packet.sender, message.with_next_use))
            self.decoded_cells[receiver] |= {(slot, start + part) for part in range(packet.width)}
        if receiver not in packet.fates:
            return
        earlier, alone = packet.combined.get(receiver, (0, 0))
        if is_decoded := decodes(others, earlier):
            packet.fates[receiver].append("DECODED")
            car.neighbours[packet.sender] = packet.born
        else:
            cause = "INTERFERENCE" if decodes([], alone) else "PROPAGATION"
            packet.fates[receiver].append("HALF_DUPLEX" if receiver in parts else cause)
            suspects = [v for v in others if not self.cars[v].kind.jams]
            packet.blamed |= {
                (receiver, v) for v in suspects if decodes(others.keys() - {v}, earlier)
            }
        if config.combining == "chase" and receiver not in parts:
            earlier += is_usable(others) * sinr(data, others) / factor
            alone += is_usable([]) * sinr(data, []) / factor
            packet.combined[receiver] = (0 if is_decoded else earlier, alone)


def overdue_counts(packets, long, vehicles):
    """Of the links lost after `long` slots of silence: each sender's, and who destroyed them."""
    own, destroyed, since = np.zeros(vehicles), np.zeros(vehicles), {}
    for packet in packets:
        before, is_lost = since.get(packet.sender, {}), lambda r: "DECODED" not in packet.fates[r]  # noqa: B023
        now = {r: before.get(r, packet.born) if is_lost(r) else packet.born for r in packet.fates}
        since[packet.sender], late = now, {r for r in now if packet.born - now[r] >= long}
        own[packet.sender] += len(late)
        for receiver, suspect in packet.blamed:
            destroyed[suspect] += receiver in late
    return own, destroyed


def fate_of(packet, receiver):
    """Its outcome, how many copies were decoded, and the latency in slots of a decoded one."""
    fates = packet.fates[receiver]
    if "DECODED" in fates:
        slot = packet.resources[fates.index("DECODED")][0]
        return "DECODED", fates.count("DECODED"), slot + 1 - packet.born
    causes = ("DROPPED", "INTERFERENCE", "PROPAGATION", "HALF_DUPLEX")
    return next(cause for cause in causes if cause in fates), 0, None
