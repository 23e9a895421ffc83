"""The look of every figure, without pyplot, a display or a lasting change to `rcParams`."""

import contextlib
import io
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from gym_cv2x.experiments.tables import one_line
from gym_cv2x.files import write_atomically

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
GREY = "#777777"
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.")
FIGURE_FORMATS = ("png", "pdf")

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


def save_figure(figure: Figure, stem: Path) -> None:
    """Write STEM.png and STEM.pdf, each whole or not at all."""
    for file_format in FIGURE_FORMATS:
        path = stem.with_name(f"{stem.name}.{file_format}")
        write_atomically(path, figure_bytes(figure, file_format))
