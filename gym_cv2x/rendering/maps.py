"""Panels that show where vehicles are: the whole map, and the learner's surroundings."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.transforms import Affine2D

from gym_cv2x.access.events import Outcome
from gym_cv2x.channel.channel import Channel
from gym_cv2x.config.path_loss import LinkState
from gym_cv2x.rendering import ground, scene
from gym_cv2x.rendering.screen import moving
from gym_cv2x.report import style

PRR_COLOURS = mpl.colormaps["viridis"].resampled(20).with_extremes(bad="#BBBBBB")
HERD_COLOUR, SHARING_COLOUR = style.VERMILION, style.PALE_GREY
OUTCOME_STYLES = {
    Outcome.DECODED: (style.BLUE, "o"),
    Outcome.INTERFERENCE: (style.VERMILION, "X"),
    Outcome.PROPAGATION: (style.GREY, "v"),
    Outcome.HALF_DUPLEX: (style.PURPLE, "s"),
    Outcome.RECEIVER_BUSY: (style.ORANGE, "D"),
    Outcome.DROPPED: (style.BLACK, "."),
}
BLOCKED_STYLES: dict[LinkState, dict[str, Any]] = {
    LinkState.NLOS: {"marker": "s", "ms": 10, "label": "behind a building"},
    LinkState.NLOSV: {"marker": "o", "ms": 10, "label": "behind a vehicle"},
}
LEARNER_MARK: dict[str, Any] = {"marker": "*", "ms": 13, "mfc": "white", "mec": "black", "ls": ""}
ROAD_ASPECT = 4  # a world this much longer than wide is stretched, or its lanes would merge
MIN_SIDE_M = 10.0
ARC_POINTS, ARC_HEIGHT = 9, 0.2  # a straight line would hide under the vehicles of its street


class MapPanel:
    """Vehicles coloured by their recent PRR, and arcs between those that share a subchannel."""

    def __init__(self, axes: Axes, recording: scene.Recording) -> None:
        self._recording = recording
        channel = recording.access.channel
        x_min, y_min, x_max, y_max = channel.traffic.bounds_m
        width_m, height_m = scene.extent_m(channel)
        axes.set_xlim(_padded(x_min, x_max))
        axes.set_ylim(_padded(y_min, y_max))
        _frame(axes)
        is_stretched = any(_is_thin(channel))
        axes.set_aspect("auto" if is_stretched else "equal")
        size = f"{width_m:,.0f} m × {height_m:,.0f} m{', stretched' if is_stretched else ''}"
        axes.set_xlabel(size, color=style.GREY, fontsize=8, labelpad=2)

        axes.add_collection(ground.streets(channel))
        axes.add_collection(ground.buildings(channel))
        crowding = min(1, (200 / channel.scenario.n_radios) ** 0.5)
        self._stretch = max(width_m, MIN_SIDE_M) / max(height_m, MIN_SIDE_M) if is_stretched else 1
        self._sharing = moving(axes.plot([], [], color=SHARING_COLOUR, lw=0.4 + 0.5 * crowding)[0])
        self._herds = moving(axes.plot([], [], color=HERD_COLOUR, lw=0.5 + crowding, zorder=3.5)[0])
        self._vehicles = moving(axes.scatter([], [], 2 + 16 * crowding, linewidths=0, zorder=3))
        self._learner = moving(axes.plot([], [], zorder=4, **LEARNER_MARK)[0])

    def update(self) -> None:
        access, learner = self._recording.access, self._recording.learner
        positions_m, present = access.channel.positions_m, access.present
        self._vehicles.set_offsets(positions_m[present])
        self._vehicles.set_color(PRR_COLOURS(self._recording.recent_prr()[present]).tolist())
        pairs, is_herd = scene.sharing(access)
        self._sharing.set_data(self._arcs(pairs[~is_herd]))
        self._herds.set_data(self._arcs(pairs[is_herd]))
        marked = [learner] if learner is not None and present[learner] else []
        self._learner.set_data(positions_m[marked].T)

    def _arcs(self, pairs: np.ndarray) -> np.ndarray:
        channel = self._recording.access.channel
        first_m, second_m = channel.positions_m[pairs.T]
        offsets_m = scene.offsets_m(channel, *pairs.T)
        sideways_m = offsets_m[:, ::-1] * (-self._stretch, 1 / self._stretch)
        along = np.linspace(0, 1, ARC_POINTS)[:, None]
        height = 4 * ARC_HEIGHT * along * (1 - along)
        arcs_m = first_m[:, None] + along * offsets_m[:, None] + height * sideways_m[:, None]
        # An arc that leaves a torus is drawn again where it comes back in.
        around_m = second_m - (first_m + offsets_m)
        leaves = np.abs(around_m).max(axis=1) > 1
        return _one_line(np.concatenate([arcs_m, (arcs_m + around_m[:, None])[leaves]]))


class LinksPanel:
    """What became of the learner's last message at each receiver in range."""

    def __init__(self, axes: Axes, recording: scene.Recording) -> None:
        self._recording, self._axes = recording, axes
        channel, reach_m = recording.access.channel, recording.access.config.awareness_m
        half_x_m, half_y_m = (
            1.05 * (min(max(side_m, MIN_SIDE_M), reach_m) if is_thin else reach_m)
            for side_m, is_thin in zip(scene.extent_m(channel), _is_thin(channel), strict=True)
        )
        axes.set(xlim=(-half_x_m, half_x_m), ylim=(-half_y_m, half_y_m), box_aspect=1)
        _frame(axes)
        axes.add_patch(Circle((0, 0), reach_m, fill=False, color="#BBBBBB", linestyle=":"))
        axes.set_title("The learner's last message")
        axes.set_xlabel(f"Dotted: {reach_m:g} m", color=style.GREY, fontsize=8, labelpad=2)
        self._buildings = moving(axes.add_collection(ground.buildings(channel, tiled=True)))
        self._marks = {}
        for outcome, (colour, marker) in OUTCOME_STYLES.items():
            if outcome not in recording.access.outcomes:
                continue
            lines = axes.plot([], [], color=colour, linewidth=0.6, alpha=0.35)[0]
            size = 5 if outcome == Outcome.DECODED else 7.5
            ends = axes.plot([], [], marker, color=colour, markersize=size, mew=0, zorder=3)[0]
            ends.set_label(outcome_name(outcome))
            self._marks[outcome] = moving(lines), moving(ends)
        self._rings = {
            state: moving(
                axes.plot([], [], mfc="none", mec="black", mew=0.7, ls="", zorder=3.5, **ring)[0]
            )
            for state, ring in BLOCKED_STYLES.items()
            if state in ground.states_of(channel)
        }
        legend_below(axes, columns=2)
        self._learner = moving(axes.plot([0], [0], zorder=4, **LEARNER_MARK)[0])
        self._count = moving(axes.text(0.02, 0.98, "", va="top", transform=axes.transAxes))

    def update(self) -> None:
        access, learner = self._recording.access, self._recording.learner
        assert learner is not None
        links = scene.window_links(access)
        own = links.sender == learner
        offsets_m = scene.offsets_m(access.channel, learner, links.receiver[own])
        outcomes = links.outcome[own]
        for outcome, (lines, ends) in self._marks.items():
            to_m = offsets_m[outcomes == outcome]
            lines.set_data(_one_line(np.stack([np.zeros_like(to_m), to_m], axis=1)))
            ends.set_data(to_m.T)
        states = access.channel.link_states(np.array([learner]))[0, links.receiver[own]]
        for state, rings in self._rings.items():
            rings.set_data(offsets_m[states == state].T)
        shift = Affine2D().translate(*-access.channel.positions_m[learner])
        self._buildings.set_transform(shift + self._axes.transData)
        is_present = bool(access.present[learner])
        self._learner.set_visible(is_present)
        count = f"{np.count_nonzero(outcomes == Outcome.DECODED)} of {len(outcomes)} decoded"
        self._count.set_text(count if is_present else "The learner is not on the road")


def add_prr_scale(axes: list[Axes], recording: scene.Recording) -> None:
    """The colour bar of these maps."""
    recent_s = scene.RECENT_WINDOWS * recording.access.config.window_s
    scale = ScalarMappable(Normalize(0, 100), PRR_COLOURS)
    label = f"PRR of its messages, last {recent_s:g} s (%)"
    axes[0].figure.colorbar(scale, ax=axes, label=label, shrink=0.85, aspect=28, pad=0.02)


def arc_keys(recording: scene.Recording) -> list[Line2D]:
    """The legend's entries for the arcs on a map."""
    if not recording.has_resources:
        return []
    return [
        Line2D([], [], color=SHARING_COLOUR, label="in range, on the same subchannel"),
        Line2D([], [], color=HERD_COLOUR, label="a herd: they moved there together"),
    ]


def legend_below(axes: Axes, columns: int, **entries: Any) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.04), ncols=columns, **entries)


def outcome_name(outcome: Outcome) -> str:
    name = outcome.name.lower().replace("_", " ")
    return name if outcome == Outcome.DECODED else f"lost: {name}"


def _frame(axes: Axes) -> None:
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set(visible=True, color="#CCCCCC")


def _is_thin(channel: Channel) -> tuple[bool, bool]:
    """Along x, and along y."""
    width_m, height_m = (max(side_m, MIN_SIDE_M) for side_m in scene.extent_m(channel))
    return height_m > ROAD_ASPECT * width_m, width_m > ROAD_ASPECT * height_m


def _padded(low_m: float, high_m: float) -> tuple[float, float]:
    middle_m, half_m = (low_m + high_m) / 2, 0.515 * max(high_m - low_m, MIN_SIDE_M)
    return middle_m - half_m, middle_m + half_m


def _one_line(paths: np.ndarray) -> np.ndarray:
    """[path, point, 2] as the x and y of one line broken by NaN, which is far quicker to draw."""
    breaks = np.full((len(paths), 1, 2), np.nan)
    return np.concatenate([paths, breaks], axis=1).reshape(-1, 2).T
