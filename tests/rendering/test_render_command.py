"""`gym-cv2x render`."""

import itertools

import numpy as np
import pytest
from PIL import Image, ImageSequence

import gym_cv2x
from gym_cv2x.channel.channel import Channel
from gym_cv2x.cli import main
from gym_cv2x.experiments.run import Run
from gym_cv2x.mobility.scenario import make_scenario
from gym_cv2x.policies.names import make_policy
from gym_cv2x.rendering import animation, maps, scene


def read_gif(path):
    with Image.open(path) as gif:
        frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
        return np.array(frames), gif.info


@pytest.mark.slow
def test_one_can_watch_greedy_herd(tmp_path, has_colour):
    out = tmp_path / "new" / "herd.gif"
    options = ["--every", "4", "--fps", "5", "--set", "duration_s=1"]
    assert main(["render", "topk:30", "greedy", "--out", str(out), *options]) == 0
    frames, info = read_gif(out)
    assert frames.shape == (3, 560, 624, 3)  # after 4, 8 and 10 windows
    assert (info["duration"], info["loop"]) == (200, 0)
    assert (frames[:, 0, 0] == 255).all()
    arcs = has_colour(frames[:, 70:300], maps.HERD_COLOUR)
    assert arcs[..., 300:].sum() > 2 * arcs[..., :300].sum() > 0


def test_herds_against_a_log_of_every_move():
    scenario = make_scenario(
        "highway", None, {"n_vehicles": 60, "subchannels": 20, "wrap_around": False}
    )
    run = Run(Channel(scenario, 0), make_policy("topk:2,keep=0.5"))
    simulator, moved_in = run.episode.access, np.full(60, -1)
    while moved_in.min() < 0:
        before = simulator.subchannel.copy()
        run.episode.run_window()
        moved_in[simulator.subchannel != before] = simulator.window
    positions_m = simulator.channel.positions_m
    expected = {
        (a, b): moved_in[a] == moved_in[b]
        for a, b in itertools.combinations(range(60), 2)
        if simulator.subchannel[a] == simulator.subchannel[b]
        and np.hypot(*(positions_m[a] - positions_m[b])) <= 300
    }
    pairs, is_herd = scene.sharing(simulator)
    assert dict(zip(map(tuple, pairs.tolist()), is_herd, strict=True)) == expected
    assert is_herd.any() and not is_herd.all()


@pytest.mark.slow
def test_it_shows_the_episode_that_compare_runs(monkeypatch):
    screens, lay_out = [], animation._lay_out
    monkeypatch.setattr(animation, "_lay_out", lambda *a: screens.append(lay_out(*a)) or screens[0])
    fields = {"n_vehicles": 40, "duration_s": 1}
    policies = {r"_$\x$": make_policy("random"), "k": make_policy("topk:3,keep=0.8")}
    list(animation.frames(make_scenario(None, None, fields), policies, seed=4, every=10))
    comparison = gym_cv2x.compare(policies, seeds=[4], **fields)
    worlds = [axes for axes in screens[0].figure.axes if axes.get_title()]
    assert worlds[1].get_title() == "k (may keep)"
    for world, result in zip(worlds, comparison.results, strict=True):
        assert world.texts[0].get_text().startswith(f"PRR {result['prr_service'][-1]:.0%},")


@pytest.mark.slow
def test_the_default_is_ten_seconds_or_what_the_trace_has(tmp_path, parked, capsys):
    out = ["--out", str(tmp_path / "a.gif"), "--every", "25"]
    assert main(["render", "random", *out, "--set", "n_vehicles=0"]) == 0
    assert "4 frames" in capsys.readouterr().out
    np.savetxt(tmp_path / "short.tr", parked([(0, 0), (50, 50)], [7, 7]), "%d")
    assert main(["render", "random", *out, "--trace", str(tmp_path / "short.tr")]) == 0
    assert len(read_gif(tmp_path / "a.gif")[0]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "a.mp4"], ".gif file"),
        (["--out", "a.gif/b.gif"], "Cannot make the folder"),
        (["gredy"], "Did you mean 'greedy'"),
        (["random"] * 7, "At most 6 policies"),
        (["--set", "duration_s=200"], "--every 4"),
        (["--every", "0"], "--every must be"),
        (["--fps", "nan"], "--fps must be"),
        (["--seed", "-1"], "--seed must be"),
        (["--trace", "none.tr"], "none.tr"),
    ],
)
def test_mistakes_leave_the_file_alone(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.gif").write_text("earlier")
    assert main(["render", "--out", "a.gif", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
