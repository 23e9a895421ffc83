"""Panels of a picture that are charts: spectrum, subchannel use, outcomes and PRR over time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gym_cv2x.access.base import SILENT, Access
from gym_cv2x.observe.measuring import measure
from gym_cv2x.rendering import scene
from gym_cv2x.rendering.maps import HERD_COLOUR, OUTCOME_STYLES, outcome_name
from gym_cv2x.rendering.screen import moving
from gym_cv2x.report import style

SPECTRUM_RANGE_DB = 60


class SpectrumPanel:
    """What the learner sensed in the last window, and the subchannel that it sent on."""

    def __init__(self, axes: Axes, recording: scene.Recording) -> None:
        self._recording = recording
        config = recording.access.config
        self._floor_dbm = config.noise_dbm - 3
        self._top_dbm = config.noise_dbm + SPECTRUM_RANGE_DB
        edges = _subchannel_axis(axes, recording.access)
        axes.set(ylim=(self._floor_dbm, self._top_dbm), ylabel="Sensed by the learner (dBm)")
        self._sensed = _bars(axes, edges, style.SKY, "sensed", self._floor_dbm)
        self._unsensed = _bars(axes, edges, style.PALE_GREY, "unsensed", self._floor_dbm)
        self._chosen = moving(axes.plot([], [], color=style.GREEN, lw=2.7, label="chosen")[0])
        self._then = moving(axes.plot([], [], "Dk", zorder=3, label="when chosen")[0])
        _legend_above(axes, 4)

    def update(self) -> None:
        access, learner = self._recording.access, self._recording.learner
        assert learner is not None
        power = np.full(access.period_resources, np.nan)
        if access.present[learner]:
            power = access.spectrum_of(learner)
        unsensed = np.isinf(power)
        sensed_dbm = np.nan_to_num(self._dbm(power), nan=self._floor_dbm)
        self._sensed.set_data(sensed_dbm)
        self._unsensed.set_data(np.where(unsensed, self._top_dbm, sensed_dbm), baseline=sensed_dbm)
        subchannel = access.subchannel[learner]
        x = np.nan if subchannel == SILENT else subchannel
        self._chosen.set_data([x, x], [self._floor_dbm, self._top_dbm])
        self._then.set_data([x], self._dbm(np.array([self._recording.power_when_chosen])))

    def _dbm(self, power: np.ndarray) -> np.ndarray:
        """With the noise, as a vehicle measures it; NaN where unsensed."""
        dbm = self._recording.access.config.noise_dbm + 10 * np.log10(1 + power)
        return np.where(np.isfinite(dbm), np.minimum(dbm, self._top_dbm), np.nan)


class UsePanel:
    """How many vehicles hold each subchannel, and how many of them are in a herd."""

    def __init__(self, axes: Axes, recording: scene.Recording) -> None:
        self._recording = recording
        access = recording.access
        edges = _subchannel_axis(axes, access)
        # The scale is fixed, so that frames and policies compare; taller bars are cut off.
        even = access.scenario.n_radios / access.period_resources
        axes.set(ylim=(0, math.ceil(even + 5 * math.sqrt(even)) + 1), ylabel="Vehicles")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        self._all = _bars(axes, edges, style.PALE_GREY, "all")
        self._herded = _bars(axes, edges, HERD_COLOUR, "in a herd")
        _legend_above(axes, 2)

    def update(self) -> None:
        access = self._recording.access
        self._all.set_data(scene.holders_by_subchannel(access, access.present))
        self._herded.set_data(scene.holders_by_subchannel(access, scene.sharing(access).herded))


class BusyPanel:
    """Where there are no subchannels: the vehicles by how busy they found the channel."""

    def __init__(self, axes: Axes, recording: scene.Recording) -> None:
        self._recording, self._edges = recording, np.linspace(0, 100, 21)
        axes.set(
            xlim=(0, 100), ylim=(0, 100), xlabel="Channel busy ratio (%)", ylabel="Vehicles (%)"
        )
        self._all = _bars(axes, self._edges, style.PALE_GREY, "all")
        self._learner = moving(axes.plot([], [], color=style.GREEN, lw=2.7)[0])
        if recording.learner is not None:
            self._learner.set_label("learner")
        _legend_above(axes, 2)

    def update(self) -> None:
        access, learner = self._recording.access, self._recording.learner
        vehicles = np.flatnonzero(access.present)
        percents = 100 * measure(access, ["busy_ratio"], vehicles)["busy_ratio"]
        self._all.set_data(100 * np.histogram(percents, self._edges)[0] / max(len(vehicles), 1))
        own = percents[vehicles == learner]
        self._learner.set_data(own.repeat(2), [0, 100] * len(own))


class OutcomesPanel:
    """What became of all messages of the last window, by distance."""

    def __init__(self, axes: Axes, recording: scene.Recording) -> None:
        self._recording = recording
        self._edges_m = np.array([0, *recording.access.config.distances_m])
        axes.set(xlim=(0, self._edges_m[-1]), ylim=(0, 100), xlabel="Distance (m)")
        axes.set_ylabel("Messages of the last window (%)")
        self._bars = {
            outcome: _bars(axes, self._edges_m, colour, outcome_name(outcome))
            for outcome, (colour, _) in OUTCOME_STYLES.items()
            if outcome in recording.access.outcomes
        }
        _legend_above(axes, 2)

    def update(self) -> None:
        links = scene.window_links(self._recording.access)
        bins = np.searchsorted(self._edges_m[1:-1], links.distance_m)  # closed above, as in PRR
        below = np.zeros(len(self._edges_m) - 1)
        total = np.maximum(np.bincount(bins, minlength=len(below)), 1)
        for outcome, bars in self._bars.items():
            count = np.bincount(bins[links.outcome == outcome], minlength=len(below))
            bars.set_data(below + 100 * count / total, baseline=below)
            below = below + 100 * count / total


class TimePanel:
    """PRR within the awareness distance over the episode: of each fleet, and of any learner."""

    def __init__(
        self, axes: Axes, recordings: Sequence[scene.Recording], names: Sequence[str]
    ) -> None:
        self._times_s = recordings[0].times_s
        reach_m = recordings[0].access.config.awareness_m
        axes.set(xlim=(0, self._times_s[-1]), ylim=(0, 102), xlabel="Time (s)")
        axes.set_ylabel(f"PRR, {reach_m:g} m (%)")
        self._lines = []
        for index, (recording, name) in enumerate(zip(recordings, names, strict=True)):
            fleet = axes.plot([], [], label=name, zorder=3, **style.line_style(index))[0]
            self._lines.append((moving(fleet), recording.fleet_prr))
            if recording.learner is not None:
                own = axes.plot([], [], "*-", color=style.ORANGE, lw=1, ms=8, label="learner")[0]
                self._lines.append((moving(own), recording.learner_prr))
        _legend_above(axes, len(self._lines))

    def update(self) -> None:
        for line, read_prr in self._lines:
            prr = read_prr()
            line.set_data(self._times_s, 100 * prr)
            line.set_markevery(np.flatnonzero(np.isfinite(prr))[-1:].tolist())


class Clock:
    """The measured time, in a corner of a chart."""

    def __init__(self, axes: Axes, recording: scene.Recording) -> None:
        self._recording = recording
        self._text = moving(axes.text(0.99, 0.04, "", ha="right", transform=axes.transAxes))

    def update(self) -> None:
        self._text.set_text(f"{self._recording.time_s:.1f} s")


def _subchannel_axis(axes: Axes, access: Access) -> np.ndarray:
    """Returns the edges of the bars."""
    subchannels, has_slots = access.period_resources, access.config.traits.has_selection_window
    label = "Subchannels of each slot of the period" if has_slots else "Subchannel"
    axes.set(xlim=(-1.5, subchannels + 0.5), xlabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(False, axis="x")
    return np.arange(subchannels + 1) - 0.5


def _bars(axes: Axes, edges: np.ndarray, colour: str, label: str, base: float = 0) -> Any:
    """A `StepPatch`, whose declared types forbid the baseline for each bar that it takes."""
    heights = np.full(len(edges) - 1, base)
    look: dict[str, Any] = {"color": colour, "label": label, "linewidth": 0, "antialiased": False}
    return moving(axes.stairs(heights, edges, baseline=base, fill=True, **look))


def _legend_above(axes: Axes, columns: int) -> None:
    spacing = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1, "borderaxespad": 0}
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, **spacing)


def channel_panel(axes: Axes, recording: scene.Recording) -> Any:
    """How the channel is used, as the learner senses it if there is one."""
    if not recording.has_resources:
        return BusyPanel(axes, recording)
    return (UsePanel if recording.learner is None else SpectrumPanel)(axes, recording)
