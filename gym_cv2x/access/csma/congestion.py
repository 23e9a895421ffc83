"""Congestion control from each vehicle's channel busy ratio (CBR), which it takes every 100 ms.

ETSI's DCC (TS 102 687) sets the gap between two packets. SAE J2945/1 sets the power here, and the
rate in `packets/density.py`.
"""

import numpy as np

from gym_cv2x.kernels.streams import Stream, generator

CONTROLS = (None, "reactive", "adaptive", "j2945")
NO_CONTROL, REACTIVE, ADAPTIVE, J2945 = range(4)

# Annex A: by [frames up to 0.5 ms, longer ones], the CBR from which each state holds, and its gap.
SHORT_FRAME_US = 500
STATE_FROM_CBR = np.array([[0.3, 0.4, 0.5, 0.65], [0.3, 0.4, 0.5, 0.6]])
STATE_GAP_MS = np.array([[50, 100, 200, 250, 1000], [100, 200, 400, 500, 1000]])
# §5.4, for the duty cycle δ.
ALPHA, BETA, TARGET_CBR, STEP_RANGE, DUTY_RANGE = (
    0.016,
    0.0012,
    0.68,
    (-0.00025, 0.0005),
    (0.0006, 0.03),
)
# EN 302 571 §4.2.10. Its further limit above a CBR of 62% is not applied. Adaptive DCC keeps to it
# once settled, and on top of that it would make the CBR swing from window to window.
LEAST_GAP_MS = 25
J2945_CBR, J2945_POWER_DBM, J2945_JITTER_MS, J2945_LATE_MS = (0.5, 0.8), (20.0, 10.0), 5, 25


class CongestionControl:
    """The state of all three, with an entry for each vehicle.

    Attributes:
        duty_cycle: Adaptive DCC's δ.
        power_dbm: J2945/1's.
    """

    def __init__(self, vehicles: int, seed: int = 0) -> None:
        self._rng = generator(seed, Stream.BACKOFF)
        self._cbr, self._adaptive_cbr, self._j2945_cbr = np.zeros((3, vehicles))
        self._state = np.zeros(vehicles, np.int64)
        self.duty_cycle, self.power_dbm = np.zeros((2, vehicles))
        self.restart(np.arange(vehicles))

    def restart(self, vehicles: np.ndarray) -> None:
        for values in (self._cbr, self._adaptive_cbr, self._j2945_cbr, self._state):
            values[vehicles] = 0
        # Vehicles with equal duty cycles would have equal gaps, and stay bunched as those grow.
        self.duty_cycle[vehicles] = np.mean(DUTY_RANGE) * self._rng.uniform(0.8, 1.2, len(vehicles))
        self.power_dbm[vehicles] = J2945_POWER_DBM[0]

    def update(self, cbr: np.ndarray, frame_us: np.ndarray, window: int) -> None:
        """With the CBR of a window that has ended, and each vehicle's longest frame."""
        wanted = (cbr[:, None] >= STATE_FROM_CBR[(frame_us > SHORT_FRAME_US) * 1]).sum(axis=1)
        self._state += np.sign(wanted - self._state)  # one step at a time
        if window % 2:  # every 200 ms
            self._adaptive_cbr += ((cbr + self._cbr) / 2 - self._adaptive_cbr) / 2
            step = (BETA * (TARGET_CBR - self._adaptive_cbr)).clip(*STEP_RANGE)
            self.duty_cycle = ((1 - ALPHA) * self.duty_cycle + step).clip(*DUTY_RANGE)
        self._j2945_cbr += (cbr - self._j2945_cbr) / 2
        self.power_dbm += (
            np.interp(self._j2945_cbr, J2945_CBR, J2945_POWER_DBM) - self.power_dbm
        ) / 2
        self._cbr = cbr.copy()

    def gates(self, controls: np.ndarray, frame_us: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least gap in ms, and that as a multiple of a packet's airtime; 0 without DCC."""
        is_reactive, is_adaptive = controls == REACTIVE, controls == ADAPTIVE
        by_state_ms = STATE_GAP_MS[(frame_us > SHORT_FRAME_US) * 1, self._state]
        duty_cycle = np.where(is_adaptive, self.duty_cycle, DUTY_RANGE[1])
        per_airtime = (is_reactive | is_adaptive) / duty_cycle
        return by_state_ms * is_reactive + LEAST_GAP_MS * is_adaptive, per_airtime
