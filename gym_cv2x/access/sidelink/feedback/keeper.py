"""The Python around the kernels of feedback: it makes their arrays, and lets those grow."""

import numpy as np

from gym_cv2x.access.packets.addressing import enter_addressees
from gym_cv2x.access.packets.records import NEVER
from gym_cv2x.access.sidelink.feedback import records
from gym_cv2x.access.sidelink.feedback.records import Feedback
from gym_cv2x.access.sidelink.feedback.reports import ring_slots
from gym_cv2x.access.sidelink.pool import Pool
from gym_cv2x.channel.channel import Channel
from gym_cv2x.config import Config
from gym_cv2x.config.feedback import feedback_rbs
from gym_cv2x.kernels.streams import Stream, generator
from gym_cv2x.mobility.groups import NOBODY

SOURCE_IDS = 256
# Of one vehicle, at most: its copies whose feedback is still to come, and its announcement.
MOST_OUTSTANDING = 5


def needs_feedback_state(config: Config) -> bool:
    return bool(config.feedback_period_slots or config.reception_reports or config.has_addressees)


class FeedbackKeeper:
    def __init__(self, channel: Channel, pool: Pool, ues: np.ndarray) -> None:
        config, vehicles = channel.scenario.config, len(ues)
        self._pool, self._ues = pool, ues
        rbs, addressees = (
            feedback_rbs(config.vehicle_classes, config),
            channel.scenario.addressees(channel.seed),
        )
        peers = np.zeros(vehicles, records.PEER)
        classes = ues["vehicle_class"]
        enter_addressees(peers, addressees, classes)
        peers["priority"], peers["mark"] = ues["priority"], NOBODY
        peers["sending_rank"] = peers["listening_rank"] = records.NO_RANK
        kinds = [records.FEEDBACK_KINDS.index(grid.feedback) for grid in config.grids]
        peers["feedback"] = np.take(kinds, classes)
        ranges_m = [grid.feedback_range_m or 0 for grid in config.grids]
        peers["squared_feedback_range_m"] = np.take(ranges_m, classes) ** 2
        peers["source_id"] = generator(channel.seed, Stream.SOURCE_IDS).integers(
            SOURCE_IDS, size=vehicles
        )
        peers["power"] = pool.settings["power"][ues["first_setting"]]
        warned, reporting = vehicles * config.conflict_warnings, vehicles * config.reception_reports
        resources = pool.subchannels * config.subchannel_rbs * config.feedback_shift_pairs
        self.state = Feedback(
            gap=config.feedback_gap_slots,
            harq_rbs=int(rbs.harq),
            conflict_rbs=int(rbs.conflict),
            shift_pairs=config.feedback_shift_pairs,
            subchannel_rbs=int(config.subchannel_rbs),
            threshold=10 ** (config.feedback_threshold_db / 10),
            zone_m=float(config.feedback_zone_m or 0),
            conflict_rsrp=config.over_noise(config.conflict_rsrp_dbm),
            peers=peers,
            members=addressees.members,
            signals=np.zeros(0, records.SIGNAL),
            waits=np.zeros(vehicles * MOST_OUTSTANDING, records.WAIT),
            counts=np.zeros(2, np.int64),
            first_on_resource=np.full(resources, -1),
            evidence=np.zeros(vehicles, records.EVIDENCE),
            evidence_when_due=np.zeros(vehicles, records.EVIDENCE),
            announcements=np.zeros(warned, records.ANNOUNCEMENT),
            warning_occasion=np.full(warned, NEVER),
            listeners=np.zeros((warned, 0), np.int32),
            decoded_cells=np.zeros((reporting, ring_slots(pool)), np.int32),
            recent_copies=np.zeros((reporting, records.RECENT_COPIES), records.RECENT_COPY),
        )
        self.state.announcements["slot"], self.state.recent_copies["slot"] = NEVER, -NEVER

    def make_room(self, most_links: int) -> None:
        """For packets with so many links. Memory that is never written costs nothing."""
        old = self.state
        most_signals = len(old.waits) * most_links * (self._pool.feedback_period > 0)
        if most_signals > len(old.signals):
            signals = np.zeros(most_signals, records.SIGNAL)
            signals[: old.counts[records.SIGNALS]] = old.signals[: old.counts[records.SIGNALS]]
            listeners = np.zeros((len(old.listeners), most_links), np.int32)
            listeners[:, : old.listeners.shape[1]] = old.listeners
            self.state = old._replace(signals=signals, listeners=listeners)

    def start_window(self, window: int, newcomers: np.ndarray) -> None:
        cells, slots = self.state.decoded_cells, self._pool.window_slots
        first = window * slots % cells.shape[1]
        cells[:, first : first + slots] = 0
        self.state.evidence[newcomers] = 0

    def evidence_of(self, vehicles: np.ndarray) -> np.ndarray:
        """EVIDENCE: as it was when each became due, or else as it is now."""
        found = self.state.evidence_when_due.take(vehicles)
        is_due = self._ues["is_due"][vehicles]
        if not is_due.all():  # a policy asks only about due ones, and records are slow to merge
            now = self.state.evidence[vehicles]
            now[now["since_slot"] != self._ues["decided_slot"][vehicles]] = 0
            found[~is_due] = now[~is_due]
        return found
