"""What `render` draws, read off its pixels."""

import gymnasium as gym
import numpy as np
import pytest
import shapely

import gym_cv2x  # noqa: F401
from gym_cv2x.access.events import Outcome
from gym_cv2x.rendering import ground, maps, scene
from gym_cv2x.report import style

SINGLE, FLEET = "CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"
MAP, MESSAGES, SUBCHANNELS, TIME = range(4)


def started(env_id, seed=0, **keywords):
    env = gym.make(env_id, render_mode="rgb_array", **{"warmup_s": 0.5} | keywords).unwrapped
    env.reset(seed=seed)
    env.render()
    return env


def pixel(env, frame, panel, point):
    """The colour where that panel's axes put a point."""
    x, y = env._viewer.view._screen.figure.axes[panel].transData.transform(point)
    return frame[int(len(frame) - y), int(x)]


def inside(env, frame, panel):
    box = env._viewer.view._screen.figure.axes[panel].bbox
    return frame[len(frame) - int(box.y1) : len(frame) - int(box.y0), int(box.x0) : int(box.x1)]


def test_vehicles_have_the_colour_of_their_prr(parked, has_colour):
    # Two that hear each other, two on one subchannel, and two with nobody in range.
    points_m = [(0, 0), (0, 100), (0, 800), (0, 900), (900, 0), (900, 900)]
    env = started(FLEET, trace=parked(points_m), shadowing_std_db=0, allow_keep=True)
    for _ in range(30):
        env.step(np.array([0, 1, 2, 2, 3, 4]))
    frame = env.render()
    best, worst, nobody = maps.PRR_COLOURS([1.0, 0.0, np.nan])
    for vehicle, colour in enumerate([best, best, worst, worst, nobody, nobody]):
        assert has_colour(pixel(env, frame, MAP, points_m[vehicle]), colour)
    # Half of the messages arrive, and half duplex loses the rest.
    assert has_colour(pixel(env, frame, TIME, (3.0, 50)), style.BLUE)
    assert has_colour(pixel(env, frame, MESSAGES, (75, 45)), style.BLUE)
    assert has_colour(pixel(env, frame, MESSAGES, (75, 55)), style.PURPLE)
    assert has_colour(pixel(env, frame, MESSAGES, (125, 45)), "white")
    assert has_colour(pixel(env, frame, SUBCHANNELS, (2, 1.5)), style.PALE_GREY)
    assert has_colour(pixel(env, frame, SUBCHANNELS, (4, 1.5)), "white")


def test_a_vehicle_that_left_is_gone(parked, has_colour):
    env = started(FLEET, trace=parked([(0, 0), (90, 90), (40, 50)], until_s=[8, 8, 1]))
    assert not has_colour(pixel(env, env.render(), MAP, (40, 50)), "white")
    for _ in range(15):
        env.step(np.arange(3))
    assert has_colour(pixel(env, env.render(), MAP, (40, 50)), "white")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "outcome"),
    [({}, Outcome.DECODED), ({"tx_power_dbm": -20}, Outcome.PROPAGATION)],
)
def test_the_learners_link_and_spectrum(parked, has_colour, keywords, outcome):
    points_m = np.array([(0, 0), (80, 60)])
    env = started(SINGLE, trace=parked(points_m), shadowing_std_db=0, **keywords)
    info = env.step(41)[-1]
    frame, learner = env.render(), info["vehicle"]
    to_other_m = points_m[1 - learner] - points_m[learner]
    assert has_colour(pixel(env, frame, MESSAGES, to_other_m), maps.OUTCOME_STYLES[outcome][0])
    assert has_colour(pixel(env, frame, MESSAGES, -to_other_m), "white")
    assert has_colour(pixel(env, frame, SUBCHANNELS, (41, -50)), style.GREEN)
    assert has_colour(pixel(env, frame, SUBCHANNELS, (41, -97.4)), "black")  # it was quiet
    if outcome == Outcome.DECODED:  # 23 dBm, two antennas of 3 dB, and 100.1 dB over 100 m
        other = env.simulator.subframes[1 - learner, 0]
        assert has_colour(pixel(env, frame, SUBCHANNELS, (other, -71.1 - 1.5)), style.SKY)
        assert not has_colour(pixel(env, frame, SUBCHANNELS, (other, -71.1 + 1.5)), style.SKY)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["urban", "highway"])
def test_links_take_the_short_way_round_the_torus(scenario):
    simulator = started(FLEET, scenario=scenario, n_vehicles=100).simulator
    links, positions_m = scene.window_links(simulator), simulator.channel.positions_m
    straight_m = np.hypot(*(positions_m[links.receiver] - positions_m[links.sender]).T)
    drawn_m = np.hypot(*scene.offsets_m(simulator.channel, links.sender, links.receiver).T)
    assert straight_m.max() > 500
    assert drawn_m == pytest.approx(links.distance_m, abs=0.01)


@pytest.mark.slow
def test_an_arc_over_the_edge_shows_on_both_sides_and_not_between(has_colour):
    env = started(FLEET, scenario="highway", n_vehicles=100, speed_kmh=0)
    simulator = env.simulator
    x_m = simulator.channel.positions_m[:, 0]
    simulator.subchannel[:], simulator.held_windows[:] = np.arange(100), 1
    simulator.subchannel[np.abs(x_m - 100).argmin()] = np.abs(x_m - 900).argmin()
    herd = has_colour(inside(env, env.render(), MAP), maps.HERD_COLOUR)
    assert [part.any() for part in np.array_split(herd, 3, axis=1)] == [True, False, True]


@pytest.mark.slow
def test_the_curves_are_the_rewards():
    env = started(SINGLE, n_vehicles=30)
    start_s = env._time_s()
    _, reward, _, _, info = env.step(7)
    recording = env._viewer.view._recording
    during = (recording.times_s > start_s + 0.01) & (recording.times_s < info["time_s"] + 0.01)
    assert during.sum() == info["windows"]
    assert recording.learner_prr()[during].mean() == pytest.approx(reward, abs=0.02)

    env = started(FLEET, n_vehicles=30, duration_s=1)
    rewards = [env.step(np.arange(30))[1] for _ in range(10)]
    assert list(env._viewer.view._recording.fleet_prr()) == rewards


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (SINGLE, {"n_vehicles": 0, "duration_s": 1}),
        (FLEET, {"n_vehicles": 0}),
        (SINGLE, {"n_vehicles": 1, "sub_bands": 3, "subchannels": 4, "duration_s": 1e6}),
        (SINGLE, {"trace": [(7e5, 5e6)] * 3}),
        (SINGLE, {"trace": [(0, 0), (0, 100), (0, 2000)], "awareness_m": 5000}),
        (FLEET, {"n_vehicles": 1500, "warmup_s": 0}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_odd_worlds_draw(parked, env_id, keywords):
    if "trace" in keywords:
        keywords = keywords | {"trace": parked(keywords["trace"])}
    env = started(env_id, **keywords)
    env.step(np.zeros(env.action_space.shape, int))
    frame = env.render()
    assert frame.shape == (640, 800, 3) and frame.dtype == np.uint8
    is_empty = (inside(env, frame, MAP)[3:-3, 3:-3] > 225).all()  # streets are paler than that
    assert is_empty == (keywords.get("n_vehicles") == 0)


@pytest.mark.slow
def test_buildings_are_drawn_and_the_links_that_they_block_are_marked(parked, has_colour):
    town = {"buildings": shapely.box(40, -30, 80, 30), "path_loss": "tr37885_urban"}
    trace = parked([(0, 0), (0, 150), (150, 0)])
    env = started(SINGLE, trace=trace, vehicle_blockage=False, **town)
    env.reset(seed=0, options={"learner": 0})
    frame = env.render()
    for panel in (MAP, MESSAGES):
        assert has_colour(pixel(env, frame, panel, (60, 20)), ground.BUILDING_COLOUR)
    (rings,) = env._viewer.view._screen.figure.axes[MESSAGES].findobj(
        lambda drawn: drawn.get_label() == "behind a building" and drawn.get_animated()
    )[:1]
    assert rings.get_xydata().tolist() == [[150, 0]]


def test_streets_are_drawn(has_colour):
    env = started(FLEET, scenario="manhattan", n_vehicles=0)
    assert has_colour(pixel(env, env.render(), MAP, (216.5, 250)), ground.STREET_COLOUR)
