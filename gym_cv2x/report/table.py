"""One table as plain text, CSV, Markdown or LaTeX. Whatever its cells hold stays text."""

import csv
import dataclasses
import io
import re
import sys
import textwrap
import unicodedata
from collections.abc import Sequence

from gym_cv2x.errors import one_line

Cell = str | int | float | None
MISSING = "–"
TERMINAL_COLUMNS = 110
ROWS_ON_A_PAGE = 48  # LaTeX does not break a table

_IN_ASCII = {"±": "+/-", MISSING: "-", "−": "-", "×": "x", "…": "...", "≤": "<=", "²": "2"}
_IN_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # In braces, or else `\\` and `\midrule` would take them for the start of an option.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    MISSING: "--",
    "−": "$-$",
    "×": r"$\times$",
    "…": r"\dots{}",
    "≤": r"$\le$",
    "²": "$^2$",
}


@dataclasses.dataclass(frozen=True)
class Table:
    """Give CSV plain numbers, and the other forms cells from `estimate`. None is a dash."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    title: str = ""
    notes: Sequence[str] = ()
    label_columns: int = 1  # aligned left; the rest are aligned right

    def text(self) -> str:
        """For standard output. Columns that do not fit the terminal continue in a block below."""
        grid = [[for_terminal(cell) for cell in row] for row in self._cells()]
        widths = [max(map(_columns, column)) for column in zip(*grid, strict=True)]
        grid.insert(1, ["-" * width for width in widths])
        blocks = [
            "\n".join(
                "  ".join(self._pad(row[i], widths[i], i) for i in shown).rstrip() for row in grid
            )
            for shown in self._blocks(widths)
        ]
        parts = [paragraph(self.title), "\n\n".join(blocks), *map(paragraph, self.notes)]
        return "\n".join(filter(None, parts))

    def csv(self) -> str:
        """Numbers in full, None as an empty cell, and no title or notes."""
        content = io.StringIO()
        rows = ([_not_a_formula(cell) for cell in row] for row in [self.header, *self.rows])
        csv.writer(content, lineterminator="\n").writerows(rows)
        return content.getvalue()

    def markdown(self) -> str:
        grid = [[markdown_text(cell) for cell in row] for row in self._cells()]
        grid.insert(1, [":--" if side == "l" else "--:" for side in self._sides()])
        table = "\n".join(f"| {' | '.join(row)} |" for row in grid)
        parts = [markdown_text(self.title), table, *map(markdown_text, self.notes)]
        return "\n\n".join(filter(None, parts)) + "\n"

    def latex(self) -> str:
        """A `table*` to `\\input`, with the notes in its caption. It needs `booktabs`."""
        header, *rows = [" & ".join(map(latex_text, row)) + r" \\" for row in self._cells()]
        sentences = [part.removesuffix(".") + "." for part in (self.title, *self.notes) if part]
        lines = [
            r"\begin{table*}",
            r"\centering\footnotesize",
            *([rf"\caption{{{latex_text(' '.join(sentences))}}}\smallskip"] if sentences else []),
            rf"\begin{{tabular}}{{{self._sides()}}}",
            r"\toprule",
            header,
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table*}",
        ]
        return "\n".join(lines) + "\n"

    def _cells(self) -> list[list[str]]:
        return [[_shown(cell) for cell in row] for row in [self.header, *self.rows]]

    def _sides(self) -> str:
        return ("l" * self.label_columns).ljust(len(self.header), "r")

    def _pad(self, cell: str, width: int, column: int) -> str:
        padding = " " * (width - _columns(cell))
        return cell + padding if column < self.label_columns else padding + cell

    def _blocks(self, widths: Sequence[int]) -> list[list[int]]:
        labels = list(range(self.label_columns))
        blocks = [labels.copy()]
        for column in range(self.label_columns, len(widths)):
            needed = sum(widths[i] + 2 for i in blocks[-1]) + widths[column]
            if needed > TERMINAL_COLUMNS and blocks[-1] != labels:
                blocks.append(labels.copy())
            blocks[-1].append(column)
        return blocks


@dataclasses.dataclass(frozen=True)
class Document:
    """Tables under a line that says what was run, and above their notes."""

    heading: str
    tables: Sequence[Table]
    notes: Sequence[str] = ()
    printed: int | None = None  # how many of the tables the text shows

    def text(self) -> str:
        tables = [table.text() for table in self.tables[: self.printed]]
        notes = "\n".join(map(paragraph, self.notes))
        return "\n\n".join(filter(None, [paragraph(self.heading), *tables, notes]))

    def markdown(self) -> str:
        heading, *notes = (f"{markdown_text(text)}\n" for text in [self.heading, *self.notes])
        return "\n".join([heading, *(table.markdown() for table in self.tables), *notes])

    def latex(self) -> str:
        """Each caption is complete, since a paper takes only some of the tables."""
        pages = [
            dataclasses.replace(
                table,
                rows=table.rows[row : row + ROWS_ON_A_PAGE],
                notes=[*table.notes, self.heading, *self.notes],
            ).latex()
            for table in self.tables
            for row in range(0, len(table.rows), ROWS_ON_A_PAGE)
        ]
        return "\n".join(["% Needs \\usepackage{booktabs}.\n", *pages])


def estimate(
    value: float | None,
    half_width: float | None = None,
    *,
    scale: float = 1,
    digits: int = 1,
    signed: bool = False,
) -> str:
    """Such as "68.7 ±0.4". Without a half-width, only the value; without a value, a dash."""
    if value is None:
        return MISSING
    text = f"{scale * value:{'+' if signed else ''}z.{digits}f}".replace("-", "−")
    return text if half_width is None else f"{text} ±{scale * half_width:.{digits}f}"


def for_terminal(text: str) -> str:
    """One line that standard output can encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    spelt = (c if c.encode(encoding, "ignore") else _IN_ASCII.get(c, c) for c in one_line(text))
    return "".join(spelt).encode(encoding, "backslashreplace").decode(encoding)


def paragraph(text: str) -> str:
    """`for_terminal`, wrapped to the terminal's width. A policy's name stays whole, to copy."""
    return textwrap.fill(for_terminal(text), TERMINAL_COLUMNS, break_on_hyphens=False)


def markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]<>|~$&#]", r"\\\g<0>", one_line(text))
    # At the start of a paragraph these would open a list.
    return re.sub(r"^( *\d*)([-+.)])(?= )", r"\1\\\2", escaped)


def latex_text(text: str) -> str:
    unligated = re.sub("-(?=-)", "-\0", one_line(text))  # "--" would become one long dash
    return "".join(_IN_LATEX.get(c, c) for c in unligated).replace("\0", "{}")


def _shown(cell: Cell) -> str:
    return MISSING if cell is None else f"{cell:g}" if isinstance(cell, float) else str(cell)


def _columns(text: str) -> int:
    """Width on a terminal."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def _not_a_formula(cell: Cell) -> Cell:
    """A spreadsheet runs text that starts with = + - or @, unless an apostrophe comes first."""
    if not isinstance(cell, str):
        return cell
    # Where the list separator is a semicolon, a spreadsheet also starts a cell after each of those.
    return re.sub(r'(^|;)(?=[ "]*[=+\-@])', r"\1'", one_line(cell))
