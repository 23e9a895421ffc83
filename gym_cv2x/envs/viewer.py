"""Lets `render` follow an env's episodes. It imports no plotting until something is drawn."""

from typing import TYPE_CHECKING, Any

from gym_cv2x.episode import Episode
from gym_cv2x.measure.observer import Observer

if TYPE_CHECKING:
    from gym_cv2x.rendering.env_view import EnvView


class Viewer(Observer):
    """Passes each stop of the episode on to the picture, once `render` has made one."""

    def __init__(self) -> None:
        self.view: EnvView | None = None

    def follow(self, episode: Episode, learner: int | None) -> None:
        if self not in episode.observers:
            episode.observers.append(self)
            self._access, self._learner, self._has_stepped = episode.access, learner, False

    def after_advance(self) -> None:
        self._has_stepped = True
        if self.view is not None:
            self.view.record(self._access, self._learner)

    def render(self, render_mode: str) -> Any:
        if self.view is None:
            from gym_cv2x.rendering.env_view import EnvView

            self.view = EnvView(render_mode)
        return self.view.render(self._access, self._learner, self._has_stepped)

    def close(self) -> None:
        if self.view is not None:
            self.view.close()
            self.view = None
