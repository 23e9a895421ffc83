"""Draw the manual's two diagrams in docs/images: `python docs/pictures.py`."""

import itertools
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle

from gym_cv2x.report import style

IMAGES = Path(__file__).parent / "images"
# The grid is a sketch, with far fewer slots than the standard's 100 in an interval.
SUBCHANNELS, WIDTH, INTERVAL = 5, 2, 12
FIRST_SLOT, T1, T2, LAST_SLOT = -24, 2, 11, 23
OTHERS = ((-9, 0), (-7, 3), (-4, 1), (-3, 3))  # each one's latest slot, and its first subchannel
OWN_SLOT, CHOSEN = -6, (7, 0)


def _resource(axes: Axes, slot: int, subchannel: int, **look: object) -> None:
    axes.add_patch(Rectangle((slot, subchannel), 1, WIDTH, **look))


def _span(axes: Axes, start: float, end: float, height: float, text: str) -> None:
    axes.annotate("", (start, height), (end, height), arrowprops={"arrowstyle": "<->"})
    axes.text((start + end) / 2, height + 0.15, text, ha="center", va="bottom")


@style.styled()
def resource_grid() -> Figure:
    figure = style.new_figure(9, 3.3)
    axes = figure.subplots()
    looks = {
        "another vehicle's packet, sensed": {"facecolor": style.SKY},
        "its next use, announced: avoided": {"fill": False, "hatch": "////", "color": style.BLUE},
        "own earlier packet": {"facecolor": style.ORANGE},
        "not sensed: it was sending one RRI before": {"facecolor": style.PALE_GREY},
        "the choice, and its repeat": {"facecolor": style.GREEN},
    }
    sensed, announced, own, unsensed, chosen = looks.values()
    for slot, subchannel in OTHERS:
        _resource(axes, slot - INTERVAL, subchannel, **sensed)
        _resource(axes, slot, subchannel, **sensed)
        _resource(axes, slot + INTERVAL, subchannel, **announced)
    for periods in (-1, 0):
        _resource(axes, OWN_SLOT + periods * INTERVAL, 2, **own)
        _resource(axes, CHOSEN[0] - periods * INTERVAL, CHOSEN[1], **chosen)
    axes.add_patch(Rectangle((OWN_SLOT + INTERVAL, 0), 1, SUBCHANNELS, **unsensed))
    axes.vlines(range(FIRST_SLOT, LAST_SLOT + 1), 0, SUBCHANNELS, color="#E4E4E4", lw=0.6)
    axes.hlines(range(SUBCHANNELS + 1), FIRST_SLOT, LAST_SLOT, color="#E4E4E4", lw=0.6)
    axes.add_patch(Rectangle((T1, 0), T2 + 1 - T1, SUBCHANNELS, fill=False, lw=1.5, zorder=3))
    axes.vlines(0, -0.2, SUBCHANNELS + 0.6, color=style.VERMILION)
    _span(axes, FIRST_SLOT, 0, 5.4, "Sensing window: the last second")
    _span(axes, T1, T2 + 1, 5.4, "Selection window")
    _span(axes, CHOSEN[0] + 0.5, CHOSEN[0] + INTERVAL + 0.5, -0.75, "")
    axes.text(CHOSEN[0] + INTERVAL * 0.6, -0.65, "RRI", va="bottom", ha="center")
    axes.set(xlim=(FIRST_SLOT, LAST_SLOT), ylim=(-1, 6.2), xlabel="Time, in slots")
    axes.set_xticks([0, T1, T2 + 1], ["a packet arrives", "T1", "T2"])
    axes.get_xticklabels()[0].set(ha="right", color=style.VERMILION)
    axes.set_yticks([index + 0.5 for index in range(SUBCHANNELS)], range(SUBCHANNELS))
    axes.set_ylabel("Subchannel")
    axes.grid(False)
    keys = [Rectangle((0, 0), 1, 1, **look) for look in looks.values()]
    figure.legend(keys, looks, loc="outside upper center", ncols=3)
    return figure


@style.styled()
def parts() -> Figure:
    figure = style.new_figure(9, 3.6)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 9), ylim=(0, 3.6))
    figure.set_layout_engine("none")
    axes.axis("off")
    yours, ours = "#FCE9C5", "#DCEEF9"
    boxes = {  # each one's centre, what it holds, and its colour
        "Traffic": (0.85, 1.9, "a scenario or a trace,\nclasses, buildings", yours),
        "Channel": (2.75, 1.9, "path loss,\nshadowing", ours),
        "Protocol": (4.65, 1.9, "the paper's, LTE, NR\nor 802.11p", ours),
        "Features": (3.55, 3.1, "what a vehicle sees", yours),
        "Policy": (5.75, 3.1, "a rule or an agent", yours),
        "Reward": (6.55, 1.9, "of one reservation", yours),
        "Env": (8.2, 1.9, "gym.make, train", ours),
        "Metrics": (4.65, 0.7, "of the whole run", yours),
        "Results": (6.55, 0.7, "compare, sweep", ours),
    }
    patches = {}
    for name, (x, y, holds, colour) in boxes.items():
        box = FancyBboxPatch((x - 0.62, y - 0.3), 1.24, 0.6, "round,pad=0.05", fc=colour, ec="k")
        patches[name] = axes.add_patch(box)
        axes.text(x, y + 0.19, name, ha="center", va="center", weight="bold")
        axes.text(x, y - 0.1, holds, ha="center", va="center", size=8)
    flows = "Traffic Channel Protocol Features Policy Protocol Reward Env"
    for path in (flows.split(), ["Protocol", "Metrics", "Results"], ["Env", "Policy"]):
        for start, end in itertools.pairwise(path):
            arrow = {"arrowstyle": "-|>", "patchA": patches[start], "patchB": patches[end]}
            axes.annotate("", boxes[end][:2], boxes[start][:2], arrowprops=arrow | {"color": "k"})
    for x, y, text in ((4.65, 3.2, "observation"), (5.55, 2.45, "action"), (7.6, 2.55, "learning")):
        axes.text(x, y, text, ha="center", size=8, style="italic")
    axes.text(0.2, 0.5, "You can bring your own\nfor each orange part.", color=style.GREY)
    return figure


if __name__ == "__main__":
    style.write_figure(resource_grid(), IMAGES / "grid.png")
    style.write_figure(parts(), IMAGES / "parts.png")
