"""What an environment's `render` draws."""

from typing import Any

import numpy as np

from gym_cv2x.access.base import Access
from gym_cv2x.rendering import charts, maps
from gym_cv2x.rendering.scene import Recording
from gym_cv2x.rendering.screen import Screen
from gym_cv2x.rendering.window import Window
from gym_cv2x.report import style

SIZE_PX = (800, 640)  # multiples of 16, which video codecs want


class EnvView:
    """Follows one episode after another. `learner` is None where there is none."""

    def __init__(self, render_mode: str) -> None:
        self._window = Window() if render_mode == "human" else None
        self._recording: Recording | None = None
        self._screen: Screen | None = None

    def record(self, access: Access, learner: int | None) -> None:
        """Take in the window just sent, if this episode has been rendered.

        `RecordVideo` renders a few episodes of many, and the rest should run at full speed.
        """
        if self._recording is not None and self._recording.is_of(access, learner):
            self._recording.record()
        else:
            self._recording = self._screen = None

    def render(self, access: Access, learner: int | None, has_stepped: bool) -> np.ndarray | None:
        """The picture, or None if it goes to a window."""
        if self._window is not None and not self._window.open():
            return None
        if self._recording is None or not self._recording.is_of(access, learner):
            self._recording, self._screen = Recording(access, learner, has_stepped), None
        self._recording.record()
        if self._screen is None:
            self._screen = _lay_out(self._recording)
        if self._window is None:
            return self._screen.frame()
        self._window.show(self._screen.frame())
        return None

    def close(self) -> None:
        self._recording = self._screen = None
        if self._window is not None:
            self._window.close()

    def __getstate__(self) -> dict[str, Any]:
        """A copy keeps the recording, and makes its own figure."""
        return self.__dict__ | {"_screen": None}


@style.styled()
def _lay_out(recording: Recording) -> Screen:
    screen = Screen(*SIZE_PX)
    rows = screen.figure.add_gridspec(2, height_ratios=(2.2, 1))
    # Where the episode so far was not recorded, there is no PRR over time to show.
    top = rows[0].subgridspec(1, 2, width_ratios=(1.15, 1))
    bottom = rows[1].subgridspec(1, 1 if recording.began_late else 2)
    world, messages, subchannels = map(screen.figure.add_subplot, (top[0], top[1], bottom[0]))
    screen.panels.append(maps.MapPanel(world, recording))
    time = subchannels
    if not recording.began_late:
        time = screen.figure.add_subplot(bottom[1])
        screen.panels.append(charts.TimePanel(time, [recording], ["all vehicles"]))
    screen.panels.append(charts.Clock(time, recording))
    if recording.learner is None:
        screen.panels.append(charts.OutcomesPanel(messages, recording))
    else:
        screen.panels.append(maps.LinksPanel(messages, recording))
    screen.panels.append(charts.channel_panel(subchannels, recording))
    world.set_title(style.as_text(recording.access.scenario.name, 36, max_lines=1))
    maps.add_prr_scale([world], recording)
    maps.legend_below(world, 1, handles=maps.arc_keys(recording))
    return screen
