"""How each station sends: by its chosen setting, within what congestion control allows."""

import numpy as np

from gym_cv2x.access.base import Rule
from gym_cv2x.access.csma import congestion
from gym_cv2x.access.csma.congestion import CONTROLS, J2945, CongestionControl
from gym_cv2x.access.csma.state import US_PER_MS, WINDOW_US, Rules
from gym_cv2x.access.neighbours import NeighbourKeeper
from gym_cv2x.access.packets.density import Density
from gym_cv2x.channel.channel import Channel
from gym_cv2x.config.csma.rates import DATA_RATES_MBPS


class Settings:
    """A choice takes effect when the next window starts, which is at once.

    Attributes:
        chosen: [vehicle]: an index into its class's settings.
    """

    def __init__(self, channel: Channel, stations: np.ndarray, rules: Rules) -> None:
        self._channel, self._stations, kinds = (
            channel,
            stations,
            channel.scenario.config.station_kinds,
        )
        self._classes, self._longest_frames_us = (
            channel.radios.vehicle_class,
            rules.frame_us.max(axis=1),
        )
        # Each is [class, setting].
        self._powers_dbm, rates_mbps, self._contention_windows, self._periods_ms = np.array(
            [kind.settings for kind in kinds]
        ).transpose(2, 0, 1)
        self._mcs = np.asarray(np.searchsorted(DATA_RATES_MBPS, rates_mbps))
        self._imposed = np.array([CONTROLS.index(kind.congestion_control) for kind in kinds])[
            self._classes
        ]
        self._controls, self.chosen = self._imposed.copy(), np.zeros(len(stations), np.int64)
        self._congestion, self._density = (
            CongestionControl(len(stations), channel.seed),
            Density(channel, WINDOW_US),
        )
        self._has_changed = True

    @property
    def reads_neighbours(self) -> bool:
        return bool((self._controls == J2945).any())

    def choose(self, vehicles: np.ndarray, settings: np.ndarray | int, control: int = 0) -> None:
        """The config's congestion control goes before a policy's own."""
        imposed = self._imposed[vehicles]
        self.chosen[vehicles], self._controls[vehicles] = (
            settings,
            np.where(imposed, imposed, control),
        )
        self._has_changed = True

    def follow(self, vehicles: np.ndarray, rule: Rule) -> None:
        self.choose(vehicles, rule.setting, CONTROLS.index(rule.congestion_control))

    def start_window(
        self, newcomers: np.ndarray, busy_ratios: np.ndarray, neighbours: NeighbourKeeper | None
    ) -> None:
        """Set the stations' fields. `busy_ratios` are of the window before."""
        if not (self._has_changed or self._controls.any()):
            return
        stations, channel, own = self._stations, self._channel, (self._classes, self.chosen)
        stations["mcs"], stations["contention_window"] = (
            self._mcs[own],
            self._contention_windows[own],
        )
        power_dbm, period_us = self._powers_dbm[own], self._periods_ms[own] * US_PER_MS
        stations["least_gap_us"] = stations["gap_per_airtime"] = stations["jitter_us"] = 0
        if self._controls.any():
            frame_us = self._longest_frames_us[self._classes, stations["mcs"]]
            if channel.window > 0:
                self._congestion.update(busy_ratios, frame_us, channel.window - 1)
            self._congestion.restart(newcomers)
            gap_ms, stations["gap_per_airtime"] = self._congestion.gates(self._controls, frame_us)
            stations["least_gap_us"] = gap_ms * US_PER_MS
        if self.reads_neighbours:
            assert neighbours is not None
            vehicles, period_ms = self._density.update(
                neighbours, (self._controls == J2945) & channel.radios.sends
            )
            period_us[vehicles] = period_ms * US_PER_MS
            power_dbm[vehicles] = np.minimum(power_dbm, self._congestion.power_dbm)[vehicles]
            stations["jitter_us"][vehicles] = congestion.J2945_JITTER_MS * US_PER_MS
        stations["power"] = 10 ** ((power_dbm - channel.scenario.config.tx_power_dbm) / 10)
        self._set_periods(period_us.astype(np.int64))
        self._has_changed = False

    def _set_periods(self, period_us: np.ndarray) -> None:
        """A new period counts from the last packet, so vehicles that change together stay apart."""
        stations, now_us = self._stations, self._channel.window * WINDOW_US
        is_running = (stations["arrival_us"] >= 0) & self._channel.last_move[1].all(axis=0)
        vehicles = np.flatnonzero((period_us != stations["packet_period"]) & is_running)
        last_us, new_us = stations["arrival_us"][vehicles], period_us[vehicles]
        next_us = last_us + new_us * np.maximum(1, -((last_us - now_us) // new_us))
        # J2945/1 only brings forward a packet that would be much too late.
        is_late = (
            stations["next_arrival_us"][vehicles] - next_us >= congestion.J2945_LATE_MS * US_PER_MS
        )
        moves = is_late | (self._controls[vehicles] != J2945)
        stations["next_arrival_us"][vehicles[moves]] = next_us[moves]
        stations["packet_period"] = period_us
