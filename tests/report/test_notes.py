import pytest
import shapely

import gym_cv2x

BRIEF = {"seeds": 1, "n_vehicles": 20, "warmup_s": 0.1, "duration_s": 0.2}


@pytest.mark.parametrize(("protocol", "is_said"), [("paper", True), ("lte", False)])
def test_only_the_papers_protocol_has_a_flag_for_ending_reservations(protocol, is_said):
    text = str(gym_cv2x.compare("3gpp", protocol=protocol, **BRIEF))
    assert ("Hears which reservations are ending" in text) == is_said


@pytest.mark.parametrize(("count", "words"), [(1, "1 building of"), (2, "2 buildings of")])
def test_the_heading_counts_the_buildings(count, words):
    walls = [shapely.box(20 * at, 0, 20 * at + 10, 10) for at in range(count)]
    result = gym_cv2x.compare("random", buildings=walls, path_loss="tr37885_urban", **BRIEF)
    assert f"among {words}" in str(result)
