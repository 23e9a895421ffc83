"""Policies side by side on the same traffic and channel, as a GIF."""

import io
import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from PIL import Image

from gym_cv2x.channel.channel import Channel
from gym_cv2x.errors import InputError
from gym_cv2x.experiments.run import Run
from gym_cv2x.mobility.scenario import Scenario
from gym_cv2x.policies.base import Policy
from gym_cv2x.rendering import charts, ground, maps, scene
from gym_cv2x.rendering.screen import Screen, moving
from gym_cv2x.report import style
from gym_cv2x.report.columns import label

MAX_POLICIES = 6
MAX_FRAMES = 500  # Pillow holds them all: about 450 MB for six policies
COLUMN_PX, MARGIN_PX, HEIGHT_PX = 256, 112, 560
LABEL_CHARACTERS = 28


class RunningScore:
    """Under a policy's name: its PRR so far, and how many vehicles are in a herd now."""

    def __init__(self, axes: Axes, run: Run) -> None:
        self._run = run
        self._text = moving(axes.text(0.5, 1.02, "", ha="center", transform=axes.transAxes))

    def update(self) -> None:
        access = self._run.episode.access
        prr = self._run.meter.prr_of(np.arange(access.scenario.n_radios))
        herded = len(scene.sharing(access).herded)
        so_far = "–" if prr is None else f"{prr:.0%}"
        self._text.set_text(
            f"PRR {so_far}"
            + f", vehicles in herds: {herded:,}" * access.config.traits.has_resources
        )


def count_frames(scenario: Scenario, policies: Mapping[str, Policy], every: int) -> int:
    """How many frames there will be, if that animation can be made."""
    if len(policies) > MAX_POLICIES:
        raise InputError(f"At most {MAX_POLICIES} policies fit side by side, not {len(policies)}.")
    count = math.ceil(scenario.measured_windows / every)
    if count > MAX_FRAMES:
        raise InputError(
            f"That would be {count:,} frames, and the limit is {MAX_FRAMES}. Shorten duration_s, "
            f"or use --every {math.ceil(scenario.measured_windows / MAX_FRAMES)}."
        )
    return count


def frames(
    scenario: Scenario, policies: Mapping[str, Policy], seed: int, every: int = 1
) -> Iterator[np.ndarray]:
    """The episode that `compare` runs for this seed: every so many windows, and the last."""
    channel = Channel(scenario, seed)
    runs = [Run(channel, policy) for policy in policies.values()]
    recordings = [scene.Recording(run.episode.access) for run in runs]
    for run, recording in zip(runs, recordings, strict=True):
        run.episode.observers.append(recording)
    screen = _lay_out(policies, runs, recordings)
    for measured in range(1 - scenario.warmup_windows, scenario.measured_windows + 1):
        for run in runs:
            run.episode.run_window()
        if measured > 0 and (measured % every == 0 or measured == scenario.measured_windows):
            yield screen.frame()


def gif_bytes(pictures: Iterator[np.ndarray], frames_per_s: float) -> bytes:
    """One palette for all frames keeps colours steady, and lets a frame store only what changed."""
    palette = _palette()
    images = (
        Image.fromarray(picture).quantize(palette=palette, dither=Image.Dither.NONE)
        for picture in pictures
    )
    content = io.BytesIO()
    delay_ms = 10 * round(100 / frames_per_s)  # GIF counts in hundredths of a second
    next(images).save(
        content, "GIF", save_all=True, append_images=images, duration=delay_ms, loop=0
    )
    return content.getvalue()


@style.styled()
def _lay_out(
    policies: Mapping[str, Policy], runs: list[Run], recordings: list[scene.Recording]
) -> Screen:
    screen = Screen(MARGIN_PX + COLUMN_PX * len(runs), HEIGHT_PX)
    grid = screen.figure.add_gridspec(3, len(runs), height_ratios=(3, 0.85, 1.05))
    names, worlds = [], []
    for column, (name, policy) in enumerate(policies.items()):
        run, recording = runs[column], recordings[column]
        allow_keep = policy.keeps or run.episode.access.config.allow_keep
        title = label(name, allow_keep, policy.centralised)
        world, use = (screen.figure.add_subplot(grid[row, column]) for row in (0, 1))
        world.set_title(style.as_text(title, LABEL_CHARACTERS, 2), pad=17, weight="bold")
        screen.panels += [
            maps.MapPanel(world, recording),
            RunningScore(world, run),
            charts.channel_panel(use, recording),
        ]
        use.legend_ = None  # the maps' legend explains the colours
        if column:
            use.set_ylabel("")
        names.append(style.as_text(name, LABEL_CHARACTERS, max_lines=1))
        worlds.append(world)
    time = screen.figure.add_subplot(grid[2, :])
    screen.panels += [charts.TimePanel(time, recordings, names), charts.Clock(time, recordings[0])]
    maps.add_prr_scale(worlds, recordings[0])
    screen.figure.legend(
        handles=maps.arc_keys(recordings[0]), loc="outside upper center", ncols=len(runs)
    )
    return screen


def _palette() -> Image.Image:
    """The colours that the panels use, and their blends with the white background."""
    white = np.ones(3)
    inks = [np.array(to_rgb(colour)) for colour in style.COLOURS]
    tints = [ink + (white - ink) * part for ink, part in itertools.product(inks, (0, 0.35, 0.7))]
    greys = [white * level for level in (0.18, 0.47, 0.58, 0.78, 0.89)]
    greys += [np.array(to_rgb(colour)) for colour in (ground.BUILDING_COLOUR, ground.STREET_COLOUR)]
    scale = maps.PRR_COLOURS(np.arange(maps.PRR_COLOURS.N))[:, :3]
    palette = Image.new("P", (1, 1))
    palette.putpalette(
        np.rint(255 * np.vstack([white, tints, greys, scale])).astype("u1").tobytes()
    )
    return palette
