import numpy as np
import pytest

from gym_cv2x import Feature
from gym_cv2x.channel.channel import Channel
from gym_cv2x.episode import Episode
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.observe.features import FEATURES
from gym_cv2x.observe.layout import access_of
from gym_cv2x.observe.ranking import make_layout
from gym_cv2x.observe.selection import needs_of, offered_by
from gym_cv2x.policies import Release14


@pytest.mark.parametrize("view", [("subchannel", None), ("rank", 5), ("rank", 40)])
@pytest.mark.parametrize("protocol", ["lte", "nr"])
def test_an_observation_from_the_table_is_that_of_the_features_one_by_one(protocol, view):
    # On a thinner road the quietest resources are all silent, and a ranked row is mostly zeros.
    scenario = make_scenario("highway", None, {"protocol": protocol, "n_vehicles": 400})
    config, episode = scenario.config, Episode(Channel(scenario, 0))
    own = Feature(lambda seen: 1 - seen["rsrp"], per_resource=True, needs=["rsrp"], name="mine")
    features = [*np.random.default_rng(0).permutation(offered_by(config, FEATURES)).tolist(), own]
    layout = make_layout(features, config.resources, *view, True, **access_of(config))
    access = episode.access
    access.switch_on(needs_of(features))
    episode.hand_to(Release14())
    episode.stop_for(slice(None))
    for _ in range(150):
        episode.advance()
        # A copy is not known to be due, and so has its candidates looked up the long way.
        for vehicles in (access.due, np.arange(0, 400, 45)):
            expected = layout.join(layout.measure(access, vehicles.copy())[0])
            np.testing.assert_array_equal(layout.observe(access, vehicles)[0], expected)
    assert layout.split(expected)["slot_power"].any()
    # The quietest resources have no sender.
    assert layout.is_ranked or (layout.split(expected)["sender_distance"] < 1).any()
