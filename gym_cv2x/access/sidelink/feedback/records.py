"""The state of groups, HARQ, conflict warnings and reception reports, as the kernels want it."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gym_cv2x.access.packets.addressing import ADDRESS_FIELDS
from gym_cv2x.access.packets.records import REAL, WHOLE, record_type
from gym_cv2x.access.sidelink.state import Ue
from gym_cv2x.kernels.compiling import inlined

FEEDBACK_KINDS = ("none", "nack", "ack")
NO_FEEDBACK, NACK_ONLY, ACK_OR_NACK = range(3)
NACK, ACK = range(2)  # the two cyclic shifts of a pair. A warning has the first
# Who sends and who listens goes by *rank*: the priority, plus this for a conflict warning.
WARNING_RANK, NO_RANK = 8, 31
RECENT_COPIES = 8

Peer: TypeAlias = Any
PEER = record_type(
    **ADDRESS_FIELDS,
    priority=WHOLE,
    feedback=WHOLE,  # that it asks for: an index into FEEDBACK_KINDS
    squared_feedback_range_m=REAL,  # 0 if its control message has no range
    source_id=WHOLE,  # the 8 bits that pick its feedback's resource
    power=REAL,  # of its own feedback, over `tx_power_dbm`
    # In the occasion at hand:
    sending_rank=WHOLE,
    listening_rank=WHOLE,
    signals_sent=WHOLE,
    mark=WHOLE,  # scratch, for `find_conflicts`
)
# One feedback, which waits for its occasion.
SIGNAL = record_type(
    occasion=WHOLE,
    sender=np.int32,
    resource=np.int32,  # RB × shift pairs + pair
    next_on_resource=np.int32,
    shift=np.int16,
    rank=np.int16,
)
# A vehicle that will listen in an occasion.
Wait: TypeAlias = Any
WAIT = record_type(
    occasion=WHOLE,
    vehicle=WHOLE,
    rank=WHOLE,
    first_rb=WHOLE,  # of those that belong to the copy, or to the resource in conflict
    arrival_slot=WHOLE,  # of the packet
    copy=WHOLE,
    unconfirmed=WHOLE,  # as in `PACKET`
)
# The next resource that a vehicle's latest control message has reserved.
ANNOUNCEMENT = record_type(
    slot=WHOLE,
    start=WHOLE,
    width=WHOLE,
    sent_slot=WHOLE,
    arrival_slot=WHOLE,
    n_listeners=WHOLE,
)
# What a vehicle has learned of the packets that came since its last choice.
Evidence: TypeAlias = Any
EVIDENCE = record_type(
    since_slot=WHOLE,
    first_copies=REAL,  # for whose feedback it listened
    nacked=REAL,  # of these, with a NACK or without some ACK
    nack_power=REAL,  # a sum over them, on the scale of `scaled_power`
    announcements=REAL,  # for whose warning it listened
    warned=REAL,
    reports=REAL,  # each time that a neighbour's report covered one of its copies
    confirmed=REAL,
)
RECENT_COPY = record_type(slot=WHOLE, subchannels=WHOLE)  # a bit for each


class Feedback(NamedTuple):
    """An array that is empty belongs to a part that is off."""

    # The feedback channel (PSFCH), whose period is in `Pool`:
    gap: int
    harq_rbs: int  # these two are as in `FeedbackRbs`
    conflict_rbs: int
    shift_pairs: int
    subchannel_rbs: int
    threshold: float  # an SINR
    zone_m: float
    conflict_rsrp: float
    peers: np.ndarray  # [vehicle] PEER
    members: np.ndarray  # as in `Addressees`
    signals: np.ndarray  # SIGNAL
    waits: np.ndarray  # WAIT
    counts: np.ndarray  # [(SIGNALS, WAITS)] in use
    first_on_resource: np.ndarray  # [resource]: a signal of the occasion at hand, or −1
    evidence: np.ndarray  # [vehicle] EVIDENCE
    evidence_when_due: np.ndarray
    # For conflict warnings:
    announcements: np.ndarray  # [vehicle] ANNOUNCEMENT
    warning_occasion: np.ndarray  # [vehicle], apart so that it can be scanned quickly
    listeners: np.ndarray  # [vehicle, entry]: 2 × who decoded it, + 1 above `conflict_rsrp`
    # For reception reports:
    decoded_cells: np.ndarray  # [vehicle, slot of a ring]: a bit for each subchannel
    recent_copies: np.ndarray  # [vehicle, entry] RECENT_COPY, the latest first


SIGNALS, WAITS = range(2)


@inlined
def evidence_of(feedback: Feedback, vehicle: int, ue: Ue) -> Evidence:
    """It starts anew with each choice."""
    evidence = feedback.evidence[vehicle]
    if evidence.since_slot != ue.decided_slot:
        evidence.since_slot = ue.decided_slot
        evidence.first_copies = evidence.nacked = evidence.nack_power = 0
        evidence.announcements = evidence.warned = evidence.reports = evidence.confirmed = 0
    return evidence
