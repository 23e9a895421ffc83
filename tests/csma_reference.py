"""802.11p, slow and literal: a timer for every AIFS and slot, and each SINR from a list of frames.

It shares the channel's link powers and the random numbers with the kernels, and nothing else.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from sidelink_reference import bits

from gym_cv2x.access.events import Outcome
from gym_cv2x.kernels.streams import Stream, stream_key

WINDOW_US, SLOT_US, SIFS_US, NOTICE_US, ACK_US = 100_000, 13, 32, 4, 88
MIDDLE_DB = {3: -1.99, 4.5: -0.49, 6: 1.08, 9: 3.58, 12: 6.94, 18: 10.74, 24: 15.14, 27: 17.24}


@dataclass(eq=False)
class Frame:
    sender: int
    arrival_us: int
    start_us: int
    end_us: int
    power: float
    threshold: float
    is_noticed: bool = False
    receivers: list = field(default_factory=list)
    occupied: set = field(default_factory=set)


@dataclass(eq=False)
class Station:
    row: int
    kind: object
    next_arrival_us: float = math.inf
    count: int = 0
    draws: int = 0
    packet: tuple | None = None  # its arrival and its size
    is_released: bool = False
    gate_us: int = 0
    counter: int | None = None
    timer: tuple | None = None  # when it runs out, and whether it is of a slot
    is_ready: bool = False
    is_busy: bool = False
    idle_from_us: float = -math.inf
    has_failed: bool = False
    sends_until_us: int = -1
    frame: Frame | None = None  # that it is receiving
    signal: float = 0.0
    worst_sinr: float = 0.0
    is_loud: bool = False
    loud_us: int = 0


class Reference:
    """For periodic packets. `gate_us` is the least time between two that pass to the MAC."""

    def __init__(self, channel, settings, gate_us=0):
        self.channel, self.config, self.settings = channel, channel.scenario.config, settings
        kinds = [self.config.station_kinds[index] for index in channel.radios.vehicle_class]
        self.stations, self.gate_us = list(map(Station, range(len(kinds)), kinds)), gate_us
        self.keys = [stream_key(channel.seed, each) for each in (Stream.PACKETS, Stream.BACKOFF)]
        self.frames, self.now, self.present = [], 0, np.zeros(len(kinds), bool)

    def run_window(self, window):
        """The outcomes by (sender, arrival, start, receiver), and each station's busy time."""
        self.now, self.outcomes, end_us = window * WINDOW_US, {}, (window + 1) * WINDOW_US
        self.channel.advance_to(window)
        self.power = self.channel.power_matrix().astype(float)
        for station in self.stations:
            station.loud_us = 0
            if self.channel.present[station.row] != self.present[station.row]:
                self.switch(station, window)
        self.present = self.channel.present.copy()
        self.sense()
        while True:
            events = [(end_us, -1, 0, None), *self.events()]
            time_us, _, row, handle = min(events, key=lambda event: event[:3])
            for station in self.stations:
                station.loud_us += station.is_loud * (time_us - self.now)
            self.now = time_us
            if handle is None:
                return self.outcomes, np.array([each.loud_us for each in self.stations])
            if handle(self.stations[row]):
                self.sense()

    def events(self):
        for frame in self.frames:
            if frame.is_noticed:
                yield frame.end_us, 1, frame.sender, self.end
            else:
                yield frame.start_us + NOTICE_US, 2, frame.sender, self.notice
        for station in self.stations:
            yield station.next_arrival_us, 3, station.row, self.arrive
            if station.timer:
                yield station.timer[0], 0, station.row, self.tick
            if station.packet and not station.is_released:
                yield max(station.gate_us, self.now), 4, station.row, self.release
            if station.is_ready:
                yield self.now, 5, station.row, self.try_to_send

    def setting(self, station):
        return station.kind.settings[self.settings[station.row]]

    def switch(self, station, window):
        self.frames = [frame for frame in self.frames if frame.sender != station.row]
        for other in self.stations:
            if other.frame not in self.frames:
                other.frame = None
        vars(station).update(
            vars(Station(station.row, station.kind, count=station.count, draws=station.draws))
        )
        if self.channel.present[station.row] and self.channel.radios.sends[station.row]:
            period_us = 1000 * self.setting(station).rri_ms
            phase_us = bits(self.keys[0], window, 4 * station.row) * period_us >> 32
            station.next_arrival_us = (window + (window > 0)) * WINDOW_US + phase_us

    # The MAC.

    def arrive(self, station):
        station.next_arrival_us += 1000 * self.setting(station).rri_ms
        if station.packet:
            self.drop(station)
        sizes = station.kind.sizes
        first = bits(self.keys[0], 0, 4 * station.row + 2) * len(sizes) >> 32
        station.packet = self.now, sizes[(first + station.count) % len(sizes)]
        station.count += 1

    def release(self, station):
        station.is_released, station.gate_us = True, self.now + self.gate_us
        if station.counter is None and station.is_busy:
            self.draw(station)
        elif station.counter is None:
            aifs_us = SIFS_US + SLOT_US * station.kind.aifs_slots
            station.timer = max(self.now, station.idle_from_us + aifs_us), False

    def draw(self, station):
        values = self.setting(station).contention_window + 1
        station.counter = bits(self.keys[1], station.draws, station.row) * values >> 32
        station.draws += 1

    def tick(self, station):
        if station.timer[1]:
            station.counter -= 1
        station.timer = (self.now + SLOT_US, True) if station.counter else None
        station.is_ready = not station.counter

    def try_to_send(self, station):
        station.is_ready, station.counter = False, None
        if not station.is_released:
            return False
        (arrival_us, size_bytes), setting = station.packet, self.setting(station)
        is_late = self.now - arrival_us > 1000 * station.kind.deadline_ms
        if is_late:
            self.drop(station)
        station.packet, station.is_released = None, False
        if is_late:
            return False
        n_bits = 16 + 8 * (size_bytes + self.config.header_bytes) + 6
        end_us = self.now + 32 + 8 + 8 * math.ceil(n_bits / (8 * setting.data_rate_mbps))
        power = 10 ** ((setting.power_dbm - self.config.tx_power_dbm) / 10)
        threshold = 10 ** ((MIDDLE_DB[setting.data_rate_mbps] + 2) / 10)
        self.frames.append(Frame(station.row, arrival_us, self.now, end_us, power, threshold))
        station.sends_until_us, station.frame, station.has_failed = end_us, None, False
        self.draw(station)
        return True

    def drop(self, station):
        for receiver in self.in_range(station.row):
            self.outcomes[station.row, station.packet[0], self.now, receiver] = Outcome.DROPPED

    def sense(self):
        config = self.config
        for station in self.stations:
            total, is_sending = self.total(station.row), station.sends_until_us > self.now
            if station.frame:
                others = self.total(station.row, but=station.frame)
                station.worst_sinr = min(station.worst_sinr, station.signal / (others + 1))
            station.is_loud = is_sending or total + 1 > config.over_noise(config.busy_threshold_dbm)
            is_busy = is_sending or total > config.over_noise(config.energy_detection_dbm)
            is_busy |= bool(station.frame) and self.is_sensed(station.signal)
            if is_busy and not station.is_busy:
                if station.counter is None and (station.timer or station.is_ready):
                    self.draw(station)
                station.timer, station.is_ready = None, False
            elif station.is_busy and not is_busy:
                eifs_us = (SIFS_US + ACK_US) * (station.has_failed and config.eifs)
                station.idle_from_us, station.has_failed = self.now + eifs_us, False
                if station.counter is not None:
                    station.timer = (
                        station.idle_from_us + SIFS_US + SLOT_US * station.kind.aifs_slots,
                        False,
                    )
            station.is_busy = is_busy

    # The receivers.

    def in_range(self, sender):
        radios, positions_m = self.channel.radios, self.channel.positions_m
        near = np.hypot(*(positions_m - positions_m[sender]).T) <= radios.awareness_m[sender]
        return [
            row for row in np.flatnonzero(near & self.present & radios.receives) if row != sender
        ]

    def total(self, row, but=None):
        radios, frames = (
            self.channel.radios,
            [f for f in self.frames if f.is_noticed and f is not but],
        )
        jamming = sum(
            self.power[jammer, row]
            * 10 ** ((radios.power_dbm[jammer] - self.config.tx_power_dbm) / 10)
            for jammer in np.flatnonzero(~radios.receives & self.present)
        )
        return jamming + sum(frame.power * self.power[frame.sender, row] for frame in frames)

    def is_sensed(self, power):
        return power > self.config.over_noise(self.config.carrier_sense_dbm)

    def can_catch(self, power, interference):
        is_clear = power / (interference + 1) > 10 ** (self.config.preamble_sinr_db / 10)
        return is_clear and power > self.config.over_noise(self.config.sensitivity_dbm)

    def notice(self, sender):
        (frame,) = [each for each in self.frames if each.sender == sender.row]
        capture_db = math.inf if self.config.capture_db is None else self.config.capture_db
        for station in self.stations:
            power, held = frame.power * self.power[sender.row, station.row], station.frame
            if held and not (
                (frame.start_us - held.start_us <= NOTICE_US and power > station.signal)
                or power > station.signal * 10 ** (capture_db / 10)
                or (self.is_sensed(power) and not self.is_sensed(station.signal))
            ):
                frame.occupied.add(station.row)
                continue
            listens = self.present[station.row] and self.channel.radios.receives[station.row]
            if (
                listens
                and station.sends_until_us <= self.now
                and self.can_catch(power, self.total(station.row))
            ):
                station.frame, station.signal, station.worst_sinr = frame, power, math.inf
        frame.is_noticed, frame.receivers = True, self.in_range(sender.row)
        return True

    def end(self, sender):
        (frame,) = [each for each in self.frames if each.sender == sender.row]
        self.frames.remove(frame)
        for station in self.stations:
            stayed, is_there = station.frame is frame, self.present[station.row]
            power = station.signal if stayed else frame.power * self.power[sender.row, station.row]
            if stayed and station.worst_sinr > frame.threshold:
                outcome = Outcome.DECODED
            elif station.sends_until_us > frame.start_us + NOTICE_US:
                outcome = Outcome.HALF_DUPLEX
            elif not (is_there and power > frame.threshold and self.can_catch(power, 0)):
                outcome = Outcome.PROPAGATION
            else:
                outcome = (
                    Outcome.RECEIVER_BUSY if station.row in frame.occupied else Outcome.INTERFERENCE
                )
            if stayed:
                station.frame = None
                if self.is_sensed(power):
                    station.has_failed = outcome != Outcome.DECODED
            if station.row in frame.receivers:
                self.outcomes[sender.row, frame.arrival_us, frame.start_us, station.row] = outcome
        return True
