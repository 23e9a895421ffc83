"""The one loop."""

import numpy as np
import pytest

from gym_cv2x.channel.channel import Channel
from gym_cv2x.episode import Episode
from gym_cv2x.measure.observer import Observer
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies import TopK


class Diary(Observer):
    def __init__(self, access):
        self.access, self.entries = access, []

    def after_advance(self):
        self.entries.append(("advanced", self.access.holding[self.access.due].any()))

    def after_choices(self):
        self.entries.append(("chose", self.access.holding[self.access.due].all()))


def episode_of(protocol):
    fields = {"protocol": protocol, "n_vehicles": 40, "warmup_s": 0.1, "duration_s": 3}
    episode = Episode(Channel(make_scenario(None, None, fields), 0))
    episode.access.is_stepped = True
    episode.hand_to(TopK(5))
    return episode


@pytest.mark.parametrize("protocol", ["paper", "nr"])
def test_an_observer_hears_of_every_stop_twice_and_changes_nothing(protocol):
    plain, observed = episode_of(protocol), episode_of(protocol)
    observed.observers.append(diary := Diary(observed.access))
    observed.stop_for(slice(None))
    for episode in (plain, observed):
        episode.run(until=lambda: False, watched=0)
        episode.choose()
        episode.choose()
    stops = len(diary.entries) // 2
    assert stops >= 30 and diary.entries == [("advanced", False), ("chose", True)] * stops
    np.testing.assert_array_equal(plain.access.subchannel, observed.access.subchannel)
    assert plain.is_over and plain.access.elapsed_windows == 31


def test_without_observers_the_kernels_run_through_a_whole_reservation():
    episode, stops = episode_of("paper"), []
    episode.run(until=lambda: stops.append(episode.access.window), watched=0)
    assert len(stops) < 10
