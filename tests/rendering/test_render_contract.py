"""Rendering as Gymnasium and its users rely on it."""

import copy
import os
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import gym_cv2x  # noqa: F401

both_envs = pytest.mark.parametrize("env_id", ["CV2X-Mode4-v0", "CV2X-Mode4-Fleet-v0"])


def make(env_id, render_mode="rgb_array", **keywords):
    env = gym.make(env_id, render_mode=render_mode, n_vehicles=40, warmup_s=0.5, **keywords)
    env.action_space.seed(0)
    return env


@pytest.mark.slow
@both_envs
def test_rendering_never_changes_the_episode(env_id):
    drawn, plain = make(env_id, sub_bands=2), make(env_id, None, sub_bands=2)
    assert data_equivalence(drawn.reset(seed=3), plain.reset(seed=3), exact=True)
    for _ in range(16):
        drawn.render()
        action = plain.action_space.sample()
        assert data_equivalence(drawn.step(action), plain.step(action), exact=True)


@pytest.mark.slow
@both_envs
def test_frames_are_fresh_and_a_reset_forgets(env_id):
    env = make(env_id)
    env.reset(seed=1)
    first = env.render()
    kept = first.copy()
    assert np.array_equal(env.render(), kept)
    env.step(env.action_space.sample())
    assert not np.array_equal(env.render(), kept) and np.array_equal(first, kept)
    env.reset(seed=1)
    assert np.array_equal(env.render(), kept)
    env.close()
    env.close()


@pytest.mark.slow
@both_envs
def test_copies_draw_the_same(env_id):
    env = make(env_id)
    env.reset(seed=2)
    for _ in range(2):
        env.render()
        env.step(env.action_space.sample())
    envs = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    action = env.action_space.sample()
    for each in envs:
        each.step(action)
    assert all(np.array_equal(each.render(), env.render()) for each in envs[1:])


@pytest.mark.slow
def test_it_costs_nothing_until_the_first_render():
    script = (
        "import sys, gymnasium as gym;"
        "env = gym.make('gym_cv2x:CV2X-Mode4-v0', render_mode='rgb_array', n_vehicles=9);"
        "env.reset(seed=0); env.step(0); env.close();"
        "assert not [m for m in sys.modules if m.startswith(('matplotlib', 'gym_cv2x.rendering'))]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_episodes_that_nobody_draws_are_not_recorded():
    env = make("CV2X-Mode4-v0")
    env.reset(seed=0)
    env.render()
    env.reset(seed=1)
    env.step(0)
    assert env.unwrapped._viewer.view._recording is None


@pytest.mark.slow
def test_record_video(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.wrappers.RecordVideo(make("CV2X-Mode4-Fleet-v0", duration_s=0.5), str(tmp_path / "v"))
    env.reset(seed=0)
    while not env.step(env.action_space.sample())[3]:
        pass
    last = env.unwrapped.render()
    env.close()
    with moviepy.VideoFileClip(next((tmp_path / "v").glob("*.mp4"))) as clip:
        assert clip.duration == pytest.approx(0.6)
        assert np.abs(clip.get_frame(0.5).astype(int) - last).mean() < 4


@both_envs
@pytest.mark.parametrize("missing", ["tkinter", "display"])
def test_human_without_a_screen_says_so_once_and_runs(env_id, missing, monkeypatch, caplog):
    if missing == "tkinter":
        monkeypatch.setitem(sys.modules, "tkinter", None)
    elif sys.platform != "linux":
        pytest.skip("only X11 has a display to take away")
    monkeypatch.delenv("DISPLAY", raising=False)
    env = make(env_id, "human")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert env.render() is None
    (message,) = caplog.messages
    assert "cannot open a window" in message and "rgb_array" in message
    env.close()


@pytest.mark.slow
@both_envs
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes_without_a_display(env_id, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    check_env(make(env_id).unwrapped)


@pytest.mark.skipif(not os.environ.get("DISPLAY"), reason="needs a display, such as xvfb-run's")
def test_human_shows_the_frame_and_survives_closing():
    pytest.importorskip("tkinter")
    human, plain = make("CV2X-Mode4-v0", "human"), make("CV2X-Mode4-v0")
    human.reset(seed=0)
    plain.reset(seed=0)
    frame, window = plain.render(), human.unwrapped._viewer.view._window
    row = [window._image.get(x, 500) for x in range(800)]
    assert np.array_equal(row, frame[500]) and window._root.winfo_viewable()
    twin = copy.deepcopy(human)
    twin.step(0)
    twin.close()
    window._root.tk.call(window._root.protocol("WM_DELETE_WINDOW"))
    assert human.step(0)[1] == plain.step(0)[1] and window._root is None
    human.close()
