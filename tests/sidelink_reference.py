"""LTE mode 4 and NR mode 2, read literally: slot by slot, on lists and sets, in float64.

It shares with the kernels only the link powers, the emission mask, the packet widths, and which
random number serves which draw. Powers are multiples of the noise on one subchannel.
"""

import collections
import math
from dataclasses import dataclass, field

import numba
import numpy as np

from gym_cv2x.access.sidelink.emission import power_shares
from gym_cv2x.channel.channel import Channel
from gym_cv2x.channel.thresholds import draw_inverse_threshold, inverse_thresholds
from gym_cv2x.config.mcs import bits_per_symbol
from gym_cv2x.kernels.streams import Stream, draw_bits, stream_key


@numba.njit
def bits(key, time, item):
    return draw_bits(key, time, item)


@numba.njit
def drawn(curve, sender, receiver, band):
    return draw_inverse_threshold(curve, sender, receiver, band)


def pick(options, key, time, item):
    return options[bits(key, time, item) * len(options) >> 32]


@dataclass
class Packet:
    sender: int
    born: int
    resources: list  # of (slot, start); a dropped packet keeps those that it would have had
    width: int
    setting: int
    copies: int
    announces: bool
    fates: dict = field(default_factory=dict)  # by receiver, one for each copy so far
    blamed: set = field(default_factory=set)


@dataclass
class Car:
    arrives_at: int
    is_fresh: bool
    number: int = 0
    grant: list = field(default_factory=list)  # of (slot, start, was it free)
    counter: int = 0
    checks_at: int = -1
    rssi: dict = field(default_factory=dict)  # by slot in which it listened
    heard: list = field(default_factory=list)  # (slot, RSRP, the cells that it names)
    met: list = field(default_factory=list)  # (slot, sender, its cells), of decoded data
    sent: list = field(default_factory=list)  # packets


class Sidelink:
    """`act(vehicle, slot)` gives an action, or None for the rule."""

    def __init__(self, scenario, seed, rule, act=lambda *_: None):
        self.channel, self.rule, self.act = Channel(scenario, seed), rule, act
        self.config = config = scenario.config
        self.grid, self.is_lte = config.grid, config.protocol == "lte"
        self.second = 1000 * self.grid.slots_per_ms
        self.window = self.second // 10
        self.period = config.period_ms * self.grid.slots_per_ms
        streams = (Stream.PACKETS, Stream.TIMERS, Stream.DECODING)
        self.traffic_key, self.key, self.decoding_key = (stream_key(seed, s) for s in streams)
        band = (config.pool_subchannels, config.subchannel_rbs, config.in_band_emission)
        self.shares = [
            power_shares(config.protocol, bits_per_symbol(config.protocol, each.mcs), *band)
            * 10 ** ((each.power_dbm - config.tx_power_dbm) / 10)
            for each in self.grid.settings
        ]
        self.cars, self.ended, self.views, self.replacements = {}, [], {}, 0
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
                    self.reevaluate(vehicle, car, slot + delay)
                if car.arrives_at == slot + delay:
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
                phase = pick(range(self.period), self.traffic_key, window, 4 * vehicle)
                first = (window + (window > 0)) * self.window + self.grid.sensing_delay + phase
                self.cars[vehicle] = Car(first, window == 0, numbers.get(vehicle, 0))

    # What a vehicle knows in slot `now`.

    def knows(self, slot, now):
        return slot < now - self.grid.sensing_delay

    def was_deaf(self, car, slot, now):
        sends = any(slot == at for p in car.sent for at, _ in p.resources[: p.copies])
        return sends or (self.knows(slot, now) and slot not in car.rssi)

    def rsrp(self, car, slot, start, width, now):
        """The highest of a decoded message that names this resource or a later occasion of it."""
        slots = range(slot, slot + 40, self.grid.rri) if self.grid.rri else [slot]
        slots = [at for at in slots if at == slot or at < now + self.span]
        cells = {(at, sub) for at in slots for sub in range(start, start + width)}
        named = (r for at, r, names in car.heard if self.knows(at, now) and cells & names)
        return max(named, default=0)

    def mean_rssi(self, car, slot, start, width, now):
        step, newest = (
            min(self.grid.rri or self.window, self.window),
            now - self.grid.sensing_delay - 1,
        )
        slots = [at for at in range(slot - step, newest - self.second, -step) if at <= newest]
        samples = [car.rssi[at][start : start + width].mean() for at in slots if at in car.rssi]
        return np.mean(samples) if samples else math.inf

    def last_rssi(self, car, slot, start, width, now):
        period = self.grid.rri or self.window
        if self.was_deaf(car, slot - period, now):
            return math.inf
        at = next(at for at in range(slot - period, -(10**6), -period) if self.knows(at, now))
        return car.rssi[at][start : start + width].mean() if at in car.rssi else math.inf

    def history(self, car, slot, start, width, now):
        """The RSSI from two to five periods before."""
        slots = [slot - back * (self.grid.rri or self.window) for back in range(2, 6)]
        known = {at: car.rssi[at] for at in slots if at in car.rssi and self.knows(at, now)}
        return [
            known[at][start : start + width].mean() if at in known else math.inf for at in slots
        ]

    def holding(self, car, slot, start, width, now):
        """Whose decoded message last named each of its cells for which a reservation was heard."""
        met = [each for each in car.met[-60:] if self.knows(each[0], now)]
        last = {cell: sender for _, sender, cells in met for cell in cells}
        heard = {c for at, _, cells in car.heard if self.knows(at, now) for c in cells}
        cells = {(slot, sub) for sub in range(start, start + width)} & heard
        return {last[cell] for cell in cells if cell in last}

    @property
    def span(self):
        return 15 if self.is_lte else 31

    def candidates(self, now, last, width):
        starts = range(self.config.pool_subchannels - width + 1)
        return [(slot, start) for slot in range(now + self.grid.t1, last + 1) for start in starts]

    def survivors(self, car, candidates, width, now, rsrp_dbm, percent):
        """Steps 5 to 7, and how many had to remain."""
        rri, needed = self.grid.rri, math.ceil(percent * len(candidates) / 100)
        monitored = [c for c in candidates if not (rri and self.was_deaf(car, c[0] - rri, now))]
        monitored = monitored if len(monitored) >= needed else candidates
        rsrp = {c: self.rsrp(car, *c, width, now) for c in monitored}
        while True:
            limit = math.inf if rsrp_dbm is None else self.config.over_noise(rsrp_dbm)
            remaining = [c for c in monitored if rsrp[c] <= limit]
            if len(remaining) >= needed:
                return remaining, needed
            rsrp_dbm += 3

    # The MAC.

    def on_packet(self, vehicle, car, now):
        grid, sizes = self.grid, range(len(self.grid.sizes))
        if self.config.packets == "aperiodic":
            uniform = (bits(self.traffic_key, car.number, 4 * vehicle + 1) + 0.5) / 2**32
            car.arrives_at += self.period // 2 + round(-math.log(uniform) * self.period / 2)
            size = pick(sizes, self.traffic_key, car.number, 4 * vehicle + 2)
        else:
            car.arrives_at += self.period
            size = (car.number + pick(sizes, self.traffic_key, 0, 4 * vehicle + 2)) % len(sizes)
        car.number, car.born, car.size = car.number + 1, now, size
        while grid.rri and car.grant and car.grant[0][0] < now + grid.t1:
            car.grant = [(slot + grid.rri, *rest) for slot, *rest in car.grant]
        is_usable = bool(grid.rri and car.grant) and (
            grid.widths[car.setting][size] <= car.width
            and car.grant[-1][0] <= now + grid.deadline
            and now - (car.last_used + grid.rri) < self.second
        )
        if not (is_usable and car.counter):
            self.select(vehicle, car, now, is_usable)
        self.send(vehicle, car, now)

    def select(self, vehicle, car, now, is_usable):
        grid, width = self.grid, self.grid.widths[0][car.size]
        candidates = self.candidates(now, now + grid.t2, width)
        action = None if car.is_fresh else self.act(vehicle, now)
        rule = (
            self.rule if action is None else self.rule._replace(keep=0, rsrp_dbm=-110, percent=20)
        )
        free, needed = self.survivors(car, candidates, width, now, rule.rsrp_dbm, rule.percent)
        last = {c: self.last_rssi(car, *c, width, now) for c in candidates}
        sensed = [c for c in candidates if last[c] < math.inf] or candidates
        mean = {c: self.mean_rssi(car, *c, width, now) for c in candidates}
        draw, setting = (self.key, now, 8 * vehicle), 0
        car.rule, car.may_keep = rule, action is not None and self.config.allow_keep
        if car.is_fresh:
            chosen = pick(free := candidates, *draw)
        elif action is not None:
            rsrp = {c: self.rsrp(car, *c, width, now) for c in candidates}
            self.views[vehicle, now] = (last, mean, rsrp, set(candidates) - set(free))
            self.histories[vehicle, now] = [self.history(car, *c, width, now) for c in candidates]
            self.holders[vehicle, now] = [self.holding(car, *c, width, now) for c in candidates]
            setting, resource = divmod(action, grid.resources)
            chosen = (now + grid.t1 + resource // grid.starts, resource % grid.starts)
            own = tuple(car.grant[0][:2]) if is_usable else None
            if car.may_keep and chosen == own and own in candidates:
                assert setting == car.setting, "the reference keeps a grant only as it is"
                car.counter = self.counter(vehicle, now)
                return
            chosen = chosen if chosen in sensed else pick(sensed, *draw)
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
        self.add_copies(vehicle, car, free, now, grid.settings[setting].copies)
        car.counter = self.counter(vehicle, now, car.is_fresh)
        if not car.is_fresh:
            self.plan_check(car, now)
        car.is_fresh = False

    def add_copies(self, vehicle, car, free, now, copies):
        while len(car.grant) < copies:
            near = [c for c in free if all(0 < abs(c[0] - g[0]) <= self.span for g in car.grant)]
            if not near:
                return
            chosen = pick(near, self.key, now, 8 * vehicle + 4 + len(car.grant))
            car.grant = sorted([*car.grant, (*chosen, True)])

    def counter(self, vehicle, now, is_running=False):
        scale = math.ceil(100 / max(20, self.config.rri_ms))
        counters = range(5 * scale, 15 * scale + 1)
        if is_running:
            counters = sorted(left for whole in counters for left in range(1, whole + 1))
        return pick(counters, self.key, now, 8 * vehicle + 1) if self.grid.rri else 1

    def plan_check(self, car, now):
        at = car.grant[0][0] - self.grid.reevaluation_lead
        car.checks_at = at if self.grid.reevaluation_lead and at >= now + self.grid.t1 else -1

    def reevaluate(self, vehicle, car, now):
        candidates = self.candidates(now, car.born + self.grid.t2, car.picked_width)
        rule, copies = car.rule, len(car.grant)
        free, _ = self.survivors(
            car, candidates, car.picked_width, now, rule.rsrp_dbm, rule.percent
        )
        car.grant = [g for g in car.grant if not g[2] or g[:2] in free]
        if len(car.grant) < copies:
            self.replacements += 1
            self.add_copies(vehicle, car, free, now, copies)
            packet = car.sent[-1]
            packet.resources, packet.copies = (
                self.resources(vehicle, car),
                min(packet.copies, len(car.grant)),
            )
            self.plan_check(car, now)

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
        if car.counter == 0 and self.grid.rri and keeps:
            car.counter = self.counter(vehicle + len(self.destroyed), now)
        announces = bool(self.grid.rri) and (car.counter > 0 or car.may_keep)
        resources = self.resources(vehicle, car)
        car.sent.append(Packet(vehicle, now, resources, car.width, car.setting, copies, announces))

    def is_within_cr_limit(self, car, width, slot):
        delay = 4 if self.is_lte else {15: 2, 30: 2, 60: 4}[self.config.subcarrier_khz]
        measured = range(slot - delay - self.window, slot - delay)
        rssi = np.array([car.rssi[at] for at in measured if at in car.rssi]) + 1
        is_busy = rssi > self.config.over_noise(self.config.busy_threshold_dbm)
        cbr = is_busy.sum() / max(rssi.size, 1)
        limit = 0.003 if cbr > 0.8 else 0.006 if cbr > 0.65 else 0.03 if cbr > 0.3 else 1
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
        for receiver, suspect in packet.blamed:
            self.destroyed[suspect] += "DECODED" not in packet.fates[receiver]

    # The air.

    def transmit(self, slot):
        waiting = [p for car in self.cars.values() for p in car.sent[-2:]]
        xy_m = self.channel.positions_m
        for packet in waiting if self.config.congestion_control else ():
            self.control_congestion(packet, slot)
        for packet in (p for p in waiting if p.resources[0][0] == slot):
            others = [v for v in self.cars if v != packet.sender]
            near = [v for v in others if math.dist(xy_m[v], xy_m[packet.sender]) <= 300]
            packet.fates = {v: [] if packet.copies else ["DROPPED"] for v in near}
            self.ended += [packet] * (packet.copies == 0)
        on_air = {
            p.sender: (p, copy, self.shares[p.setting][p.width, start].astype(float))
            for p in waiting
            for copy, (at, start) in enumerate(p.resources[: p.copies])
            if at == slot
        }
        nothing = np.zeros(self.config.pool_subchannels)
        for receiver, car in self.cars.items():
            parts = {v: self.power[v, receiver] * shares for v, (*_, shares) in on_air.items()}
            if receiver not in on_air:
                car.rssi[slot] = sum(parts.values(), nothing)
            for packet, copy, _ in on_air.values():
                if receiver != packet.sender:
                    self.receive(packet, copy, receiver, parts)
        for packet, copy, _ in on_air.values():
            for fates in packet.fates.values():  # of a receiver that has left
                fates += ["PROPAGATION"] * (copy + 1 - len(fates))
            if copy + 1 == packet.copies:
                self.end(packet)

    def receive(self, packet, copy, receiver, parts):
        config, (slot, start) = self.config, packet.resources[copy]
        own, is_deaf = slice(start, start + packet.width), receiver in parts
        signal = parts[packet.sender][own].sum()
        others = {v: part for v, part in parts.items() if v != packet.sender}
        is_audible = signal >= config.over_noise(config.sensitivity_dbm)
        control_sinr = signal / packet.width / (1 + sum(part[start] for part in others.values()))
        named = packet.resources[0 if self.is_lte else copy : packet.copies]
        named = named + [(at + self.grid.rri, s) for at, s in named if packet.announces]
        cells = {(at, s + part) for at, s in named for part in range(packet.width)}
        if is_audible and not is_deaf and control_sinr > 10 ** (config.control_threshold_db / 10):
            elements = 12 * config.subchannel_rbs * packet.width
            heard = self.cars[receiver].heard
            heard[:] = [each for each in heard if each[0] > slot - self.grid.rri - 40]
            heard.append((slot, signal / elements, cells))
        threshold = 10 ** (config.sinr_threshold_db / 10)
        if config.decoding == "bler":
            curve = (inverse_thresholds(config), self.decoding_key, slot // self.window)
            threshold = 1 / drawn(curve, packet.sender, receiver, slot % self.window)
        mcs = self.grid.settings[packet.setting].mcs
        threshold *= 10 ** ((config.needed_sinr_db(mcs) - config.needed_sinr_db(config.mcs)) / 10)

        def decodes(senders):
            interference = sum(others[v][own].sum() for v in senders)
            is_clear = signal / (interference + packet.width) > threshold
            return is_audible and is_clear and receiver not in senders

        self.cars[receiver].met += [(slot, packet.sender, cells)] * bool(decodes(others))
        if receiver not in packet.fates:
            return
        if decodes(others):
            packet.fates[receiver].append("DECODED")
        else:
            cause = "HALF_DUPLEX" if is_deaf else "INTERFERENCE" if decodes([]) else "PROPAGATION"
            packet.fates[receiver].append(cause)
            packet.blamed |= {(receiver, v) for v in others if decodes(others.keys() - {v})}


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
