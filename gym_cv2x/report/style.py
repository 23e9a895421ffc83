"""The look of every figure, without pyplot, a display or a lasting change to `rcParams`."""

import contextlib
import functools
import io
import math
import os
import textwrap
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gym_cv2x.errors import InputError, one_line
from gym_cv2x.files import make_folder, write_atomically

# Okabe and Ito's colours, which stay apart under colour blindness; yellow is too pale for lines.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#000000",
)
GREY, PALE_GREY = "#777777", "#C8C8C8"
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.")
FIGURE_FORMATS = ("png", "pdf")
PANEL_IN = (3.5, 2.7)  # one column of a two-column paper
PANELS_IN_A_ROW = 3
LABEL_CHARACTERS = 36

_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2.5,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # IEEE and ACM refuse Type 3 fonts
}
# The user's choice of font stays, since labels in some scripts need it.
_USERS_SETTINGS: tuple[Any, ...] = ("font.family", "font.sans-serif", "font.serif")
# Without a date, the same figure gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Build a figure inside `with styled():`, or in a function under `@styled()`."""
    fonts = {name: mpl.rcParams[name] for name in _USERS_SETTINGS}
    with matplotlib.style.context(["default", _SETTINGS, fonts]):
        yield


class _NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png")


def new_figure(width_in: float, height_in: float) -> Figure:
    """An empty figure that lays itself out, and that pyplot does not know of."""
    figure = _NotebookFigure(figsize=(width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def line_style(index: int) -> dict[str, Any]:
    """Keywords of `plot` or `errorbar` for a series. They differ in grey print too."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index // len(COLOURS) % len(DASHES)],
    }


def as_text(text: str, width: int = 60, max_lines: int = 3) -> str:
    """A user's text, wrapped, so that matplotlib shows it as it is."""
    text = one_line(text)
    if len(text) > width * max_lines:  # paths differ at their ends, so cut out the middle
        half = (width * max_lines - 1) // 2
        text = f"{text[:half]}…{text[-half:]}"
    text = "\n".join(textwrap.wrap(text, width, break_on_hyphens=False)).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text  # legends hide "_name"


@styled()
def figure_bytes(figure: Figure, file_format: str) -> bytes:
    """The content of a "png" or "pdf" file."""
    content = io.BytesIO()
    figure.savefig(content, format=file_format, metadata=_METADATA.get(file_format))
    return content.getvalue()


def figure_files(name: str, plot: Callable[[], Figure]) -> dict[str, Callable[[], bytes]]:
    """A maker of the file in each format, for `write_keeping_earlier`."""

    def file_in(file_format: str) -> bytes:
        return figure_bytes(plot(), file_format)

    return {f"{name}.{each}": functools.partial(file_in, each) for each in FIGURE_FORMATS}


def write_figure(figure: Figure, out: str | os.PathLike[str] | None) -> Figure:
    """Write it to a .png or .pdf file, whole or not at all, unless `out` is None."""
    if out is not None:
        path = Path(out).expanduser()
        file_format = path.suffix.lower().removeprefix(".")
        if file_format not in FIGURE_FORMATS or path.is_dir():
            raise InputError(f"out must name a .png or .pdf file, not {path}.")
        make_folder(path.parent)
        write_atomically(path, figure_bytes(figure, file_format))
    return figure


def with_legend(width_in: float, height_in: float, names: Sequence[str], **look: Any) -> Figure:
    """An empty figure, made taller by a legend of these series above it."""
    entry_in = 0.7 + 0.075 * max(len(line) for name in names for line in name.split("\n"))
    columns = max(1, min(len(names), int(width_in / entry_in)))
    lines = math.ceil(len(names) / columns) * max(name.count("\n") + 1 for name in names)
    figure = new_figure(width_in, height_in + 0.2 * lines)
    entries = [Line2D([], [], **line_style(index) | look) for index in range(len(names))]
    figure.legend(entries, names, loc="outside upper center", ncols=columns)
    return figure
