"""The feedback channel (PSFCH): TS 38.213 §16.2.3, §16.2.4.2 and §16.3.0.

Every few slots end with an *occasion*. In it a vehicle either sends *signals*, each a cyclic shift
on one RB, or listens. Shifts are taken to be orthogonal. Signals on the same one add up in power,
whichever packets they are about, so a sender can mistake another's feedback for its own.
"""

import numpy as np

from gym_cv2x.access.packets.channel_view import is_receiving
from gym_cv2x.access.packets.usage import POWER_TICKS, TICKS
from gym_cv2x.access.sidelink.feedback.records import NO_RANK, SIGNALS, WAITS, Feedback, Wait
from gym_cv2x.access.sidelink.phy.air import Air, power_between
from gym_cv2x.access.sidelink.phy.airtime import AirtimeLog
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.access.tally import ENERGY_J
from gym_cv2x.kernels.compiling import inlined, subroutine
from gym_cv2x.kernels.lane_math import lowest_bit, without_lowest_bit

MOST_AT_ONCE = 4  # that a vehicle sends: the least capability in TS 38.306
SHARE_OF_SLOT = 2 / 14  # its symbol, and a copy of that for the receiver's gain control


@inlined
def resource_among(feedback: Feedback, first_rb: int, rbs: int, number: int) -> int:
    """`number` is the sender's source ID plus the member's. They go by RB first, then by pair."""
    pair, rb = divmod(number % (rbs * feedback.shift_pairs), rbs)
    return (first_rb + rb) * feedback.shift_pairs + pair


@inlined
def add_signal(
    feedback: Feedback, occasion: int, sender: int, resource: int, shift: int, rank: int
) -> None:
    signal = feedback.signals[feedback.counts[SIGNALS]]
    signal.occasion, signal.sender, signal.resource = occasion, sender, resource
    signal.shift, signal.rank = shift, rank
    feedback.counts[SIGNALS] += 1


@inlined
def add_wait(feedback: Feedback, occasion: int, vehicle: int, rank: int, first_rb: int) -> Wait:
    wait = feedback.waits[feedback.counts[WAITS]]
    wait.occasion, wait.vehicle, wait.rank, wait.first_rb = occasion, vehicle, rank, first_rb
    feedback.counts[WAITS] += 1
    return wait


@subroutine
def send_signals(
    pool: Pool, feedback: Feedback, air: Air, log: AirtimeLog, tally: np.ndarray, slot: int
) -> None:
    """Put this occasion's signals on their resources, the most urgent first.

    A vehicle sends if it has one that is more urgent than all that it waits for. The standard has
    no rule for a tie, and here it then listens.
    """
    peers, signals, ranks = feedback.peers, feedback.signals[: feedback.counts[SIGNALS]], 0
    for wait in feedback.waits[: feedback.counts[WAITS]]:
        if wait.occasion == slot:
            peers[wait.vehicle].listening_rank = min(peers[wait.vehicle].listening_rank, wait.rank)
    for signal in signals:
        if signal.occasion == slot and is_receiving(air, signal.sender):
            peers[signal.sender].sending_rank = min(peers[signal.sender].sending_rank, signal.rank)
            ranks |= 1 << signal.rank
    while ranks:
        rank, ranks = lowest_bit(ranks), without_lowest_bit(ranks)
        for index, signal in enumerate(signals):
            if signal.occasion != slot or signal.rank != rank:
                continue
            peer = peers[signal.sender]
            if peer.sending_rank >= peer.listening_rank or peer.signals_sent == MOST_AT_ONCE:
                continue
            if peer.signals_sent == 0:
                log.sums[peer.vehicle_class, TICKS] += SHARE_OF_SLOT
                log.sums[peer.vehicle_class, POWER_TICKS] += SHARE_OF_SLOT * peer.power
                joules = pool.settings[0].copy_energy_j * SHARE_OF_SLOT * peer.power
                tally[ENERGY_J, signal.sender] += joules
            peer.signals_sent += 1
            signal.next_on_resource = feedback.first_on_resource[signal.resource]
            feedback.first_on_resource[signal.resource] = index


@subroutine
def sinr_on(
    feedback: Feedback, air: Air, jammers: tuple[int, int], wait: Wait, resource: int, shift: int
) -> float:
    """At a vehicle that listens. `jammers` is their range among the slot's senders."""
    place, power, jamming = air.place[wait.vehicle], 0.0, 0.0
    index = feedback.first_on_resource[resource]
    while index >= 0:
        signal = feedback.signals[index]
        peer, index = feedback.peers[signal.sender], signal.next_on_resource
        if signal.shift == shift:  # its sender's power is shared among all its signals
            link = power_between(air, air.place[signal.sender], place, wait.occasion)
            power += link * peer.power / peer.signals_sent
    subchannel = resource // feedback.shift_pairs // feedback.subchannel_rbs
    for jammer in range(*jammers):
        link = power_between(air, air.sender_places[jammer], place, wait.occasion)
        jamming += link * air.power_shares[jammer, subchannel]
    return power * feedback.subchannel_rbs / (1 + jamming)  # the noise is 1 on a whole subchannel


@subroutine
def close_occasion(feedback: Feedback, slot: int) -> None:
    """Forget its signals and waits. Those of later ones stay in order."""
    signals, waits, peers = feedback.signals, feedback.waits, feedback.peers
    n_signals, n_waits = feedback.counts[SIGNALS], feedback.counts[WAITS]
    feedback.counts[:] = 0
    for signal in signals[:n_signals]:
        if signal.occasion == slot:
            feedback.first_on_resource[signal.resource] = -1
            peers[signal.sender].sending_rank, peers[signal.sender].signals_sent = NO_RANK, 0
        else:
            signals[feedback.counts[SIGNALS]] = signal
            feedback.counts[SIGNALS] += 1
    for wait in waits[:n_waits]:
        if wait.occasion == slot:
            peers[wait.vehicle].listening_rank = NO_RANK
        else:
            waits[feedback.counts[WAITS]] = wait
            feedback.counts[WAITS] += 1
