import numpy as np
import pytest

from gym_cv2x.channel.channel import Channel
from gym_cv2x.mobility.scenario import make_scenario


@pytest.mark.parametrize(
    "fields",
    [
        {"n_vehicles": 50},
        {"n_vehicles": 50, "symmetric_shadowing": False},
        {"n_vehicles": 50, "classes": {"truck": {"share": 0.5, "antenna_height_m": 3}}},
        {"n_vehicles": 1500},
    ],
)
def test_each_senders_rows_are_its_links_before_and_after_the_tiles_change(fields):
    fields = fields | {"protocol": "nr", "duration_s": 15}
    channel, tilings = Channel(make_scenario(None, None, fields), 0), []
    senders = np.arange(0, fields["n_vehicles"], 7)
    for window in range(125):
        channel.advance_to(window)
        if window % 62:
            continue
        rows, place = channel.sender_rows, channel.tiles.place
        entries = rows.entry_of[place[senders, None] // 16, place // 16]
        found = rows.power[rows.first_row[place[senders, None]] + entries, place % 16]
        np.testing.assert_array_equal(found * (entries >= 0), channel.power_matrix(senders))
        tilings.append(channel.tiles)
    assert tilings[0] is not tilings[-1]
