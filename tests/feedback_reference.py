"""Groups, HARQ, conflict warnings and reception reports, read literally on top of the sidelink."""

import collections
import math
from typing import NamedTuple

import numpy as np
from sidelink_reference import Sidelink, pick

from gym_cv2x.kernels.streams import Stream, generator


class Signal(NamedTuple):
    sender: int
    rank: tuple  # HARQ goes before warnings, and then by priority
    resource: tuple  # the RB, and the pair of shifts
    is_ack: bool


class Announcement(NamedTuple):
    slot: float
    subchannels: range
    sent_slot: int
    born: int
    rsrp: dict  # at those of its receivers that decoded it


class WithFeedback(Sidelink):
    def __init__(self, scenario, seed, *more):
        super().__init__(scenario, seed, *more)
        config, self.ids = self.config, scenario.vehicle_ids(seed)
        self.source_ids = generator(seed, Stream.SOURCE_IDS).integers(256, size=scenario.n_radios)
        self.period = config.feedback_period_slots
        rbs = config.subchannel_rbs // (self.period or 1)
        self.warning_rbs = (
            rbs // 2 if config.kinds_of_feedback else rbs
        ) * config.conflict_warnings
        self.harq_rbs = rbs - self.warning_rbs
        self.signals, self.awaited = collections.defaultdict(list), collections.defaultdict(list)
        self.announcements, self.sent_copies = {}, collections.defaultdict(list)
        self.readings, self.counted = {}, collections.Counter()

    # Whom a packet is for.

    def members(self, vehicle):
        """By their member IDs."""
        kind = self.cars[vehicle].kind
        groups = kind.group
        if isinstance(groups, int):
            groups = [kind.ids[at : at + groups] for at in range(0, len(kind.ids), groups)]
        (own,) = [group for group in groups if self.ids[vehicle] in group]
        return {n: self.ids.index(each) for n, each in enumerate(own) if each in self.ids}

    def addressed(self, packet, in_range):
        kind, xy_m = self.cars[packet.sender].kind, self.channel.positions_m
        if kind.group:
            wanted = self.members(packet.sender)
        elif kind.destination in self.config.vehicle_classes:
            of_class = self.config.vehicle_classes[kind.destination]
            near = [v for v in in_range if self.cars[v].kind is of_class]
            near.sort(key=lambda v: math.dist(xy_m[v], xy_m[packet.sender]))
            wanted = dict(enumerate(near[:1]))
        elif kind.destination:
            wanted = {0: self.ids.index(kind.destination)} if kind.destination in self.ids else {}
        else:
            packet.wanted = packet.unconfirmed = {}
            return in_range
        packet.wanted = {n: v for n, v in wanted.items() if v in self.cars and v != packet.sender}
        packet.unconfirmed = dict(packet.wanted)
        return [v for v in in_range if v in packet.wanted.values()]

    # What a vehicle has learned.

    def select(self, vehicle, car, now, is_usable):
        learned = getattr(car, "learned", collections.Counter())
        candidates = self.candidates(now, now + car.grid.t2, car.grid.widths[0][car.size])
        self.readings[vehicle, now] = {
            "nack_share": learned["nacked"] / max(learned["answered"], 1),
            "nack_power": learned["nack_db"] / 100 / max(learned["answered"], 1),
            "warned_share": learned["warned"] / max(learned["announced"], 1),
            "reported_prr": learned["confirmed"] / learned["reports"] if learned["reports"] else 1,
            "reported_use": [self.reported_use(car, *c, now) for c in candidates],
        }
        car.learned, car.decided_at, was_fresh = collections.Counter(), now, car.is_fresh
        super().select(vehicle, car, now, is_usable)
        follows_rule = self.act(vehicle, now) is None
        car.heeds = follows_rule and self.rule.k == 0
        if car.chosen_at == now or was_fresh:
            car.warned_slot = None

    def reported_slots(self, born):
        end = born - self.grid.sensing_delay
        return range(end - self.window, end)

    def reported_use(self, car, slot, start, now):
        fresh = {v: born for v, born in car.neighbours.items() if born >= now - 2 * self.window}
        using = 0
        for neighbour, born in fresh.items() if self.config.reception_reports else ():
            slots = self.reported_slots(born)
            then = slots[(slot - slots.start) % self.window]
            cells = {(then, start + part) for part in range(car.grid.widths[0][car.size])}
            using += not cells.isdisjoint(self.decoded_cells[neighbour])
        return using / max(len(fresh), 1)

    def read_report(self, packet, copy):
        for receiver, fates in packet.fates.items():
            if "DECODED" in fates and fates.index("DECODED") == copy:
                car = self.cars[receiver]
                for slot, cells in self.sent_copies[receiver][-8:]:
                    if slot in self.reported_slots(packet.born) and slot >= car.decided_at:
                        car.learned["reports"] += 1
                        car.learned["confirmed"] += cells <= self.decoded_cells[packet.sender]

    # The feedback channel.

    def after_air(self, slot, copies, jamming):
        for packet, copy in copies:
            start = packet.resources[copy][1]
            cells = {(slot, start + part) for part in range(packet.width)}
            self.sent_copies[packet.sender].append((slot, cells))
            if self.cars[packet.sender].grid.feedback != "none":
                self.answer(packet, copy)
            if self.config.conflict_warnings:
                self.announce(packet, copy)
            if self.config.reception_reports:
                self.read_report(packet, copy)
        if self.period and slot % self.period == 0:
            self.run_occasion(slot, jamming)

    def resource(self, first_rb, rbs, slot_index, subchannel, number):
        index = number % (rbs * self.config.feedback_shift_pairs)
        return first_rb + (slot_index + subchannel * self.period) * rbs + index % rbs, index // rbs

    def answer(self, packet, copy):
        (slot, start), car, gap = (
            packet.resources[copy],
            self.cars[packet.sender],
            self.config.feedback_gap_slots,
        )
        occasion = next(at for at in range(slot + gap, slot + 9) if at % self.period == 0)
        answered = range(occasion - gap - self.period + 1, occasion - gap + 1)
        resources = [
            self.resource(0, self.harq_rbs, answered.index(slot), start, number)
            for number in self.source_ids[packet.sender] + np.arange(60)
        ]
        self.awaited[occasion].append((packet, copy, car, resources, dict(packet.unconfirmed)))
        rank = (0, car.priority)
        for receiver in packet.fates.keys() & packet.controls.keys():
            has_data = "DECODED" in packet.fates[receiver]
            if car.grid.feedback == "ack":
                (member,) = [n for n, v in packet.wanted.items() if v == receiver]
                self.signals[occasion].append(Signal(receiver, rank, resources[member], has_data))
            elif not has_data and self.is_within_range(packet.sender, receiver):
                self.signals[occasion].append(Signal(receiver, rank, resources[0], False))

    def is_within_range(self, sender, receiver):
        range_m, side_m = self.cars[sender].grid.feedback_range_m, self.config.feedback_zone_m
        if range_m is None:
            return True
        xy_m = self.channel.positions_m - self.channel.traffic.bounds_m[:2]
        x, y = xy_m[sender] // side_m + 0.5
        alike = [(x + 64 * i, y + 64 * j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
        return min(math.dist(xy_m[receiver], side_m * np.array(z)) for z in alike) <= range_m

    def announce(self, packet, copy):
        slot, start = packet.resources[copy]
        following = (slot + packet.rri if packet.announces else math.inf, start)
        at, start = packet.resources[copy + 1] if copy + 1 < packet.copies else following
        rsrp = {v: heard for v, heard in packet.controls.items() if v in packet.fates}
        subchannels = range(start, start + packet.width)
        self.announcements[packet.sender] = Announcement(at, subchannels, slot, packet.born, rsrp)

    def will_send(self, vehicle, slot, now):
        if vehicle in self.announcements and self.announcements[vehicle].slot == slot:
            return True
        car = self.cars.get(vehicle)
        if car is None or not car.sent or car.born + self.grid.t1 > now + self.grid.sensing_delay:
            return False
        coming = [at for p in car.sent[-2:] for at, _ in p.resources[: p.copies] if at > now]
        return min(coming, default=None) == slot

    def find_conflicts(self, slot):
        """Adds the warnings, and returns where each vehicle that might get one listens."""
        served = range(slot + self.grid.t3, slot + self.grid.t3 + self.period)
        known = {
            v: each
            for v, each in sorted(self.announcements.items())
            if v in self.cars
            and each.slot in served
            and each.sent_slot + self.config.feedback_gap_slots <= slot
        }
        claim = {v: (self.cars[v].priority, each.sent_slot, v) for v, each in known.items()}
        loud, listening = self.config.over_noise(self.config.conflict_rsrp_dbm), {}
        for vehicle, own in known.items():
            first_rb = self.harq_rbs * self.period * self.config.pool_subchannels
            where = (served.index(own.slot), own.subchannels[0], self.source_ids[vehicle])
            listening[vehicle] = self.resource(first_rb, self.warning_rbs, *where)
            rivals = [
                its
                for other, its in known.items()
                if its.slot == own.slot
                and set(its.subchannels) & set(own.subchannels)
                and claim[other] < claim[vehicle]
            ]
            for receiver in own.rsrp:
                overlaps = any(its.rsrp.get(receiver, 0) > loud for its in rivals)
                if overlaps or self.will_send(receiver, own.slot, slot):
                    self.counted["overlap" if overlaps else "half duplex"] += 1
                    rank = (1, self.cars[vehicle].priority)
                    self.signals[slot].append(Signal(receiver, rank, listening[vehicle], False))
        return listening

    def run_occasion(self, slot, jamming):
        for_warnings = self.find_conflicts(slot) if self.config.conflict_warnings else {}
        awaited = [each for each in self.awaited.pop(slot, []) if each[0].sender in self.cars]
        to_hear = [(p.sender, (0, car.priority)) for p, _, car, _, _ in awaited]
        to_hear += [(v, (1, self.cars[v].priority)) for v in for_warnings]
        signals, sent = self.signals.pop(slot, []), {}
        for vehicle in {signal.sender for signal in signals} & self.cars.keys():
            own = sorted((s for s in signals if s.sender == vehicle), key=lambda s: s.rank)
            if all(own[0].rank < rank for listener, rank in to_hear if listener == vehicle):
                sent[vehicle] = own[:4]
                self.counted["occasions sent in"] += 1

        def sinr(vehicle, resource, is_ack=False):
            gains = {v: 10 ** ((self.channel.radios.power_dbm[v] - 23) / 10) for v in sent}
            power = sum(
                self.link(sender, vehicle, slot) * gains[sender] / len(own)
                for sender, own in sent.items()
                for signal in own
                if signal[2:] == (resource, is_ack)
            )
            jammed = sum(self.link(v, vehicle, slot) * on[resource[0]] for v, on in jamming.items())
            return power / (1 / self.config.subchannel_rbs + jammed) * (vehicle not in sent)

        for each in awaited:
            self.conclude(*each, sinr, each[0].sender not in sent)
        for vehicle, resource in for_warnings.items():
            car, own = self.cars[vehicle], self.announcements[vehicle]
            is_warned = sinr(vehicle, resource) > 10 ** (self.config.feedback_threshold_db / 10)
            if vehicle not in sent and own.born >= car.decided_at:
                car.learned.update(announced=1, warned=int(is_warned))
            if is_warned and car.heeds:
                car.warned_slot = own.slot
                self.heed_warning(vehicle, car, slot + 1 + self.grid.sensing_delay)

    def conclude(self, packet, copy, car, resources, unconfirmed, sinr, has_listened):
        least, vehicle = 10 ** (self.config.feedback_threshold_db / 10), packet.sender
        nacks = {member: sinr(vehicle, resources[member]) for member in unconfirmed}
        if car.grid.feedback == "ack":
            acks = {member: sinr(vehicle, resources[member], True) for member in unconfirmed}
            nacks = {m: nack for m, nack in nacks.items() if acks[m] <= max(nack, least)}
            packet.unconfirmed = {member: unconfirmed[member] for member in nacks}
        else:
            nacks = {0: sinr(vehicle, resources[0])}
        loudest = max([0, *(nack for nack in nacks.values() if nack > least)])
        is_delivered = not nacks if car.grid.feedback == "ack" else not loudest
        if has_listened and copy == 0 and packet.born >= car.decided_at:
            nack_db = min(100, 10 * math.log10(1 + loudest))
            car.learned.update(answered=1, nacked=int(not is_delivered), nack_db=nack_db)
        if is_delivered and not packet.has_ended:
            self.counted["released"] += 1
            packet.copies = copy + 1
            self.end(packet)

    def heed_warning(self, vehicle, car, now):
        packet, last = car.sent[-1], car.born + car.grid.t2
        others = [copy for copy in car.grant if copy[0] != car.warned_slot]
        if others == car.grant or packet.has_ended or now + self.grid.t1 > last:
            return
        candidates = self.candidates(now, last, car.picked_width)
        free, _, _ = self.survivors(car, candidates, car.picked_width, now, car.rri, car.rule)
        if near := [c for c in self.beside(others, free) if c[0] != car.warned_slot]:
            self.counted["moved"] += 1
            chosen = pick(near, self.key, now, 8 * vehicle + 4 + len(others))
            car.grant, car.checks_at = sorted([*others, (*chosen, True)]), -1
            on_air = now - self.grid.sensing_delay
            past = [each for each in packet.resources[: packet.copies] if each[0] < on_air]
            packet.resources = past + [r for r in self.resources(vehicle, car) if r[0] >= on_air]
            packet.copies = len(packet.resources)
            self.time_next_packet(car)
